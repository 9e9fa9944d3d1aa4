//! The first line of a record: the device, the rig, and what the run set out to do.

use serde::{Deserialize, Serialize};

/// Each depth has all the cases of the one before, unchanged.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display, strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Depth {
    /// Each requirement once.
    Quick,
    /// Every requirement at every edge, with every function that it applies to.
    Full,
    /// Also every address, every quantity and every block boundary.
    Exhaustive,
}
