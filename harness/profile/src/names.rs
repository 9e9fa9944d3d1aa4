//! What single registers and bits are called, for findings and diffs.

use std::collections::BTreeMap;

use mbspec_wire::Table;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// For each table, names by their address on the wire.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Names {
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub coils: BTreeMap<u16, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub discrete: BTreeMap<u16, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub holding: BTreeMap<u16, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub input: BTreeMap<u16, String>,
}

impl Names {
    pub fn of(&self, table: Table, address: u32) -> Option<&str> {
        let names = match table {
            Table::Coils => &self.coils,
            Table::Discrete => &self.discrete,
            Table::Holding => &self.holding,
            Table::Input => &self.input,
            Table::File(_) => return None,
        };
        names.get(&u16::try_from(address).ok()?).map(String::as_str)
    }
}
