//! What the user allows a run to send. Each protocol works out what its frames need.

use std::collections::BTreeSet;
use std::fmt;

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

    /// The reason to hold back what needs these permissions, if any of them was not given.
    pub fn lacking(&self, needed: impl IntoIterator<Item = Allow>) -> Option<String> {
        let missing: Self = needed.into_iter().filter(|&allow| !self.has(allow)).collect();
        if missing.is_empty() { None } else { Some(format!("needs --allow {missing}")) }
    }
}
