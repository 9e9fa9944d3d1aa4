//! `[ac500]`: the parameters of an ABB AC500.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ac500 {
    /// The CPU's major version. In version 1, FC 07 always returns 0.
    #[serde(default = "first_version")]
    pub version: u8,
    /// The Ethernet coupler's firmware, which sets the bit limit on TCP.
    #[serde(default)]
    pub coupler_firmware: CouplerFirmware,
    /// %MW0.n, at addresses from 0000 hex.
    pub segment0: Segment,
    /// %MW1.n, at addresses from 8000 hex. Absent if left out.
    pub segment1: Option<Segment>,
}

fn first_version() -> u8 {
    1
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum CouplerFirmware {
    /// This version or an earlier one.
    #[serde(rename = "V01.033")]
    UpTo33,
    /// This version or a later one.
    #[default]
    #[serde(rename = "V01.041")]
    From41,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Segment {
    /// How many words of it the CPU has.
    #[schemars(range(max = 32768))]
    pub words: u16,
    pub read_protected: Option<Words>,
    pub write_protected: Option<Words>,
}

/// Word numbers within the segment, both included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Words {
    pub from: u16,
    pub to: u16,
}
