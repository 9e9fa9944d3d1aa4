//! The sections of a profile that [`ProfileFile`] lacks. Programs may build that one field by field, so it cannot grow.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::file::ProfileFile;
use crate::habits::{Habits, is_default};
use crate::{Alias, Counter, Names, PlcView, document};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Supplement {
    /// No frame may try to write to an address that the profile does not list.
    #[serde(default, skip_serializing_if = "is_default")]
    pub protect_unlisted: bool,
    /// What single registers and bits are called.
    #[serde(default, skip_serializing_if = "is_default")]
    pub names: Names,
    #[serde(default, skip_serializing_if = "is_default")]
    pub habits: Habits,
    /// Values of several registers that only count up. They are never written, and a torn read of one fails.
    #[serde(default, skip_serializing_if = "is_default")]
    pub counter: Vec<Counter>,
    /// Family modbus: addresses that lead to the same registers or coils as others.
    #[serde(default, skip_serializing_if = "is_default")]
    pub alias: Vec<Alias>,
    /// Families cp341 and cp441-2: how the CPU's program calls the MODBUS function block.
    #[serde(default, skip_serializing_if = "is_default")]
    pub modbus_fb: Option<ModbusFb>,
    /// Family modbus: it is an ABB AC31 or S90.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ac31: Option<crate::family::ac31::Ac31>,
    /// Whether `[modbus_slave]` has `event_counter = true`, which [`ProfileFile`] cannot tell from the key's default.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(skip)]
    pub states_event_counter: bool,
    /// Whether `MB_HOLD_REG` has neither `db` nor `byte`, which [`ProfileFile`] cannot tell from MW 0.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(skip)]
    pub hold_reg_is_unplaced: bool,
    /// No key, but a fact of the run. The mapping suite exists only where it is set, since programs that were written
    /// for the first release know neither that suite nor the PLC's side.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(skip)]
    pub plc_view: Option<PlcView>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ModbusFb {
    /// Whether I/O access errors are masked. If they are not, a write to outputs that do not exist stops the CPU.
    #[serde(default, rename = "OB_MASK")]
    pub ob_mask: bool,
}

impl Supplement {
    const KEYS: [&str; 7] = ["protect_unlisted", "names", "habits", "counter", "alias", "modbus_fb", "ac31"];

    /// Moves its keys out of a whole profile.
    pub(crate) fn split_off(whole: &mut Value) -> Value {
        let taken = Self::KEYS.into_iter().filter_map(|key| Some((key, whole.as_object_mut()?.remove(key)?)));
        let mut taken: Value = taken.collect();
        if whole["modbus_slave"]["event_counter"] == true {
            taken["states_event_counter"] = true.into();
        }
        if let Some(keys) = whole["modbus_slave"]["MB_HOLD_REG"].as_object() {
            taken["hold_reg_is_unplaced"] = (!keys.contains_key("db") && !keys.contains_key("byte")).into();
        }
        taken
    }

    /// With the facts of `other` that no key states.
    pub(crate) fn with_facts_of(self, other: &Self) -> Self {
        let Self { states_event_counter, hold_reg_is_unplaced, plc_view, .. } = *other;
        Self { states_event_counter, hold_reg_is_unplaced, plc_view, ..self }
    }
}

/// The JSON Schema of a whole profile.
pub fn schema() -> Value {
    let (mut whole, added) = (document::schema::<ProfileFile>(), document::schema::<Supplement>());
    for key in Supplement::KEYS {
        whole["properties"][key] = added["properties"][key].clone();
    }
    whole
}
