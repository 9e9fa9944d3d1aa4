//! What a source asks of a device, how firmly, and what a tester has accepted instead.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::pattern_covers;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Level {
    Must,
    Should,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Basis {
    /// The manual says so.
    Stated,
    /// Our best reading.
    Inferred,
    /// The manual is silent: the device need only survive.
    Open,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Requirement {
    /// Such as `cp341.crosses-block`.
    pub id: String,
    pub wording: String,
    pub document: String,
    pub section: String,
    pub level: Level,
    pub basis: Basis,
}

impl Requirement {
    pub fn source(&self) -> String {
        format!("{}, section {}", self.document, self.section)
    }

    /// Such as `must, stated`.
    pub fn strength(&self) -> String {
        if self.basis == Basis::Open { self.basis.to_string() } else { format!("{}, {}", self.level, self.basis) }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Waiver {
    /// A requirement id, such as "modbus.byte-count".
    pub requirement: Option<String>,
    /// Case ids, as a pattern of --only.
    pub cases: Option<String>,
    /// Why the deviation is accepted. Every report shows it.
    pub reason: String,
}

impl Waiver {
    /// Whether it accepts a deviation from `requirement` in `case`. `suites` are those of the case's protocol.
    pub fn covers(&self, suites: &[&str], case: &str, requirement: &str) -> bool {
        let is_listed =
            |patterns: &String| patterns.split(',').any(|pattern| pattern_covers(suites, pattern, case, requirement));
        self.requirement.as_ref().is_none_or(|id| id.eq_ignore_ascii_case(requirement))
            && self.cases.as_ref().is_none_or(is_listed)
    }

    /// What it covers, in words.
    pub fn scope(&self) -> String {
        [self.requirement.as_deref(), self.cases.as_deref()].into_iter().flatten().collect::<Vec<_>>().join(" in ")
    }
}
