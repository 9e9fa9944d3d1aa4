//! What a master is told to do, as one line of JSON to its driver.

use mbspec_wire::{Function, Table};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Job {
    pub unit: u16,
    pub function: u8,
    /// For FC 08, the sub-function.
    pub address: u16,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<Vec<u16>>,
    /// The same job as the inputs of a CM PtP's `Modbus_Master`.
    #[serde(default, flatten)]
    pub inputs: Option<BlockInputs>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub struct BlockInputs {
    pub mode: u8,
    pub data_addr: u32,
    pub data_len: u32,
}

impl BlockInputs {
    pub fn new(mode: u8, data_addr: u32, data_len: u32) -> Self {
        Self { mode, data_addr, data_len }
    }
}

impl Job {
    pub fn read(unit: u16, function: Function, address: u16, count: u32) -> Self {
        Self { unit, function: function.0, address, count: Some(count), values: None, inputs: None }
    }

    pub fn write(unit: u16, function: Function, address: u16, values: Vec<u16>) -> Self {
        Self { unit, function: function.0, address, count: None, values: Some(values), inputs: None }
    }

    pub fn function(&self) -> Function {
        Function(self.function)
    }

    pub fn table(&self) -> Option<Table> {
        self.function().table()
    }

    pub fn values(&self) -> &[u16] {
        self.values.as_deref().unwrap_or_default()
    }

    pub fn quantity(&self) -> u32 {
        self.count.unwrap_or(self.values().len() as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_has_only_the_keys_of_its_kind() {
        let job = serde_json::to_string(&Job::read(1, Function(3), 0, 2)).unwrap();
        assert_eq!(job, r#"{"unit":1,"function":3,"address":0,"count":2}"#);
    }
}
