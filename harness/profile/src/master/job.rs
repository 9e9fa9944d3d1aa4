//! What a master is told to do, and what it reports. Each is one line of JSON to or from a driver.

use mbspec_wire::{Function, Table};
use serde::{Deserialize, Serialize};
use serde_json::Value;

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

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Report {
    /// Wide, so that a register which comes out signed is a finding.
    Values(Vec<i64>),
    Ok(bool),
    Exception(i64),
    Error(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reported {
    #[serde(flatten)]
    pub report: Report,
    /// The vendor's own, in hex.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
}

const LONGEST_TEXT: usize = 300;

impl Reported {
    pub fn new(report: Report, status: Option<String>) -> Self {
        Self { report, status }
    }

    /// `None` unless the line is an object with just one of the four results.
    pub fn parse(line: &str) -> Option<Self> {
        let object: serde_json::Map<String, Value> = serde_json::from_str(line).ok()?;
        let given = |key: &str| object.get(key).filter(|value| !value.is_null());
        let number = |value: &Value| value.as_i64().or(value.as_bool().map(i64::from));
        let text = |value: &Value| Some(value.as_str()?.chars().take(LONGEST_TEXT).collect());
        let report = match (given("values"), given("ok").and_then(Value::as_bool), given("exception"), given("error")) {
            (Some(values), None | Some(true), None, None) => {
                Report::Values(values.as_array()?.iter().map(number).collect::<Option<_>>()?)
            }
            (None, Some(true), None, None) => Report::Ok(true),
            (None, None | Some(false), Some(code), None) => Report::Exception(code.as_i64()?),
            (None, None | Some(false), None, Some(error)) => Report::Error(text(error)?),
            _ => return None,
        };
        let status = given("status").map_or(Some(None), |status| text(status).map(Some))?;
        Some(Self { report, status })
    }

    pub fn is_success(&self) -> bool {
        matches!(self.report, Report::Values(_) | Report::Ok(_))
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

    #[test]
    fn a_result_is_just_one_of_four_things() {
        let reported = Reported::parse(r#"{"exception":2,"status":"8383"}"#).unwrap();
        assert_eq!(reported, Reported::new(Report::Exception(2), Some("8383".into())));
        for nonsense in ["ready", "{}", r#"{"values":"7"}"#, r#"{"ok":true,"error":"no"}"#, r#"{"values":[1.5]}"#] {
            assert_eq!(Reported::parse(nonsense), None, "{nonsense}");
        }
    }
}
