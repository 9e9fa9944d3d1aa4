//! What may be sent. The guard goes by a step's bytes, so no generator can talk its way past it.

use std::collections::BTreeSet;
use std::fmt;

use mbspec_profile::Profile;
use mbspec_suites::Step;
use mbspec_wire::{Effect, Unit, effect_of};
use serde::{Deserialize, Serialize};
use strum::VariantArray;

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Allow {
    Writes,
    Broadcast,
    Intrusive,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Permissions(BTreeSet<Allow>);

impl FromIterator<Allow> for Permissions {
    fn from_iter<I: IntoIterator<Item = Allow>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

impl fmt::Display for Permissions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<String> = self.0.iter().map(Allow::to_string).collect();
        f.write_str(&if words.is_empty() { "none".to_owned() } else { words.join(",") })
    }
}

impl Permissions {
    pub fn all() -> Self {
        Allow::VARIANTS.iter().copied().collect()
    }

    pub fn has(&self, allow: Allow) -> bool {
        self.0.contains(&allow)
    }

    pub fn iter(&self) -> impl Iterator<Item = Allow> {
        self.0.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Why these steps may not be sent, if they may not. `other_units` are other people's devices on the bus.
    pub fn objection<'a>(
        &self,
        profile: &Profile,
        other_units: &[Unit],
        steps: impl IntoIterator<Item = &'a Step>,
    ) -> Option<String> {
        let mut needed = BTreeSet::new();
        for step in steps {
            for reading in step.readings(profile.framing) {
                // On TCP a unit other than these could be a slave behind a gateway, unless the server takes them all.
                let is_server = [Unit::BROADCAST, Unit::SERVER].contains(&reading.unit)
                    || profile.clause(mbspec_profile::Rule::AnyUnit).is_some();
                let is_ours = reading.unit == profile.unit || (!profile.framing.is_serial() && is_server);
                let is_foreign = !is_ours && reading.unit != Unit::BROADCAST;
                // A gateway passes a write to unit 0 on to all its slaves.
                let is_to_all = reading.unit == Unit::BROADCAST
                    && profile.unit != Unit::BROADCAST
                    && effect_of(&reading.pdu) == Effect::Writes;
                if !is_ours || is_to_all {
                    needed.insert(Allow::Broadcast);
                }
                match effect_of(&reading.pdu) {
                    Effect::Writes if is_foreign => {
                        return Some(format!("it would write to unit {}, which is never allowed", reading.unit));
                    }
                    Effect::Writes => _ = needed.insert(Allow::Writes),
                    Effect::Intrusive => _ = needed.insert(Allow::Intrusive),
                    Effect::Harmless => {}
                }
                if is_foreign && other_units.contains(&reading.unit) {
                    return Some(format!("unit {} is another device on this bus", reading.unit));
                }
            }
            for (table, span) in step.aims(profile.framing) {
                if let Some((_, part)) = profile.map.pieces(table, span).find(|(area, _)| area.keep_out) {
                    return Some(format!("it aims a write at {table} {part}, which is keep_out"));
                }
            }
        }
        let missing = Self(needed.difference(&self.0).copied().collect());
        (!missing.is_empty()).then(|| format!("needs --allow {missing}"))
    }
}
