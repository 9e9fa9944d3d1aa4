//! `[driver]`: the parameters of the loadable slave driver of a CP 341 or CP 441-2.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The driver's parameters, as in its parameter assignment tool.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Driver {
    /// "normal" or "interference-suppression".
    pub mode: Option<String>,
    /// The multiplier of the character delay time, 1 to 10.
    pub multiplier: Option<u16>,
    /// The base DB of FC 03, 06 and 16.
    pub holding_base_db: u16,
    /// The base DB of FC 04.
    pub input_base_db: u16,
    /// The ranges of FC 01, 05 and 15.
    #[serde(default)]
    pub coils: CoilRanges,
    /// The ranges of FC 02.
    #[serde(default)]
    pub inputs: InputRanges,
    #[serde(default)]
    pub write_limits: WriteLimits,
    /// DB number = its length in words. Any other DB does not exist.
    #[serde(default)]
    pub data_blocks: BTreeMap<u16, u16>,
    /// How much memory the CPU has. What is left out is taken to be there.
    #[serde(default)]
    pub cpu: Cpu,
    /// The instance DB of the communications function block.
    pub instance_db: Option<u16>,
    #[serde(default)]
    pub function_block: FunctionBlock,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Normal,
    InterferenceSuppression,
}

impl Driver {
    /// `None` for a word that names no mode. It is text in the file so that the error can carry its event code.
    pub fn operating_mode(&self) -> Option<Mode> {
        match self.mode.as_deref().unwrap_or("normal").to_lowercase().replace([' ', '_'], "-").as_str() {
            "normal" => Some(Mode::Normal),
            "interference-suppression" | "suppression" => Some(Mode::InterferenceSuppression),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FunctionBlock {
    #[default]
    Running,
    NotRunning,
    NotInitialised,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BitRange {
    pub from: u16,
    pub to: u16,
    /// "Commence at": a byte for M, Q and I, a number for T and C.
    pub start: u16,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "UPPERCASE")]
pub struct CoilRanges {
    pub m: Option<BitRange>,
    pub q: Option<BitRange>,
    pub t: Option<BitRange>,
    pub c: Option<BitRange>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "UPPERCASE")]
pub struct InputRanges {
    pub m: Option<BitRange>,
    pub i: Option<BitRange>,
}

/// DB numbers, or bytes of M and Q. max = 0, or no entry, shuts the whole area.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MinMax {
    pub min: u16,
    pub max: u16,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "UPPERCASE")]
pub struct WriteLimits {
    pub db: MinMax,
    pub m: MinMax,
    pub q: MinMax,
}

/// Bytes of M, Q and I; numbers of T and C.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "UPPERCASE")]
pub struct Cpu {
    #[schemars(range(max = 65536))]
    pub m: Option<u32>,
    #[schemars(range(max = 65536))]
    pub q: Option<u32>,
    #[schemars(range(max = 65536))]
    pub i: Option<u32>,
    #[schemars(range(max = 65536))]
    pub t: Option<u32>,
    #[schemars(range(max = 65536))]
    pub c: Option<u32>,
}
