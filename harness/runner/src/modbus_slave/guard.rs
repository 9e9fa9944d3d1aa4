//! Which permissions a step needs. The guard goes by its bytes, so no generator can talk its way past it.

use std::collections::BTreeSet;

use mbspec_profile::{Area, Profile};
use mbspec_suites::{Case, MappingCheck, Step};
use mbspec_wire::{Effect, Unit, effect_of};

use crate::rig::RigFile;
use crate::{Allow, Permissions};

const MAY_STOP_CPU: &str = "a write to outputs that the CPU lacks may stop it, and needs OB_MASK = true under [modbus_fb], or --allow intrusive";

impl RigFile {
    pub fn other_units(&self) -> Vec<Unit> {
        self.other_units.iter().copied().map(Unit).collect()
    }
}

impl Permissions {
    /// Why this case may not be played, if it may not.
    pub fn objection_to(&self, profile: &Profile, other_units: &[Unit], case: &Case) -> Option<String> {
        let sets_plc = MappingCheck::of(&case.id) == Some(MappingCheck::Set);
        self.objection(profile, other_units, case.all_steps())
            .or_else(|| self.lacking(sets_plc.then_some(Allow::Writes)))
    }

    /// Why these steps may not be sent, if they may not. `other_units` are other people's devices on the bus.
    pub fn objection<'a>(
        &self,
        profile: &Profile,
        other_units: &[Unit],
        steps: impl IntoIterator<Item = &'a Step>,
    ) -> Option<String> {
        let mut needed = BTreeSet::new();
        let takes_any_unit = profile.clause(mbspec_profile::Rule::AnyUnit).is_some();
        let may_stop_cpu = self.has(Allow::Intrusive);
        for step in steps {
            // It could take the place of a live client.
            if !profile.framing.is_serial() && step.connection >= profile.connections {
                needed.insert(Allow::Intrusive);
            }
            for reading in step.each_reading(profile.framing) {
                // On TCP a unit other than these could be a slave behind a gateway, unless the server takes them all.
                let is_server = [Unit::BROADCAST, Unit::SERVER].contains(&reading.unit) || takes_any_unit;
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
                    return Some(format!(
                        "unit {} is another device on this bus, so it needs a bus without that one",
                        reading.unit
                    ));
                }
            }
            for (table, span) in step.aims(profile.framing) {
                if let Some(part) = profile.kept_out(table, span) {
                    if !profile.map.area_at(table, part.start).is_some_and(Area::is_mapped)
                        && profile.supplement.protect_unlisted
                    {
                        return Some(format!(
                            "it aims a write at {table} {part}, which is not listed, and the profile has protect_unlisted"
                        ));
                    }
                    return Some(format!("it aims a write at {table} {part}, which is keep_out"));
                }
                if !may_stop_cpu && profile.write_may_stop_cpu(table, span) {
                    return Some(MAY_STOP_CPU.to_owned());
                }
            }
        }
        self.lacking(needed)
    }
}
