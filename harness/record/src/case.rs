//! A case as it was played and judged.

use serde::{Deserialize, Serialize};

/// In rising order of weight.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Verdict {
    Pass,
    Skip,
    Warn,
    /// The rig's fault, not the device's.
    Error,
    Fail,
}
