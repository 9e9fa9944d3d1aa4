//! What a driver reports of a job, as one line of JSON.

use serde::{Deserialize, Serialize};
use serde_json::Value;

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
    fn a_result_is_just_one_of_four_things() {
        let reported = Reported::parse(r#"{"exception":2,"status":"8383"}"#).unwrap();
        assert_eq!(reported, Reported::new(Report::Exception(2), Some("8383".into())));
        for nonsense in ["ready", "{}", r#"{"values":"7"}"#, r#"{"ok":true,"error":"no"}"#, r#"{"values":[1.5]}"#] {
            assert_eq!(Reported::parse(nonsense), None, "{nonsense}");
        }
    }
}
