//! How a run compared with its baseline. It stands in the last line, under the key `baseline`.

use serde::{Deserialize, Serialize};

use crate::is_default;

/// The first place at which a case differs. Each text is a baseline's line with its meaning.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub id: String,
    pub request: Option<String>,
    pub before: String,
    pub now: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Comparison {
    pub same: usize,
    pub changed: Vec<Change>,
    /// Run now, and not before.
    pub new: Vec<String>,
    /// No longer cases of the profile.
    pub gone: Vec<String>,
    /// Still cases of the profile, but skipped or left out this time.
    pub not_run: Vec<String>,
}

impl Comparison {
    pub fn shares_nothing(&self) -> bool {
        self.same == 0 && self.changed.is_empty()
    }

    /// With no case in common, nothing is shown to be unchanged.
    pub fn is_unchanged(&self) -> bool {
        self.same > 0 && self.changed.is_empty()
    }

    /// In words. `revised` is how many cases could not be compared.
    pub fn counts(&self, revised: usize) -> String {
        let revised = if revised == 0 { String::new() } else { format!(", {revised} not compared") };
        let [changed, new, gone, not_run] = [self.changed.len(), self.new.len(), self.gone.len(), self.not_run.len()];
        format!("{} unchanged, {changed} changed, {new} new, {gone} gone, {not_run} not run{revised}", self.same)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum BaselineUse {
    Compare,
    /// The run was to replace the baseline, so no change counts against it.
    Update,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BaselineResult {
    /// As the command line named it.
    pub file: String,
    #[serde(rename = "use")]
    pub usage: BaselineUse,
    #[serde(flatten)]
    pub comparison: Comparison,
    /// The cases that the baseline's version of mbspec sent or judged differently.
    #[serde(default, skip_serializing_if = "is_default")]
    pub not_compared: Vec<String>,
}

impl BaselineResult {
    pub fn new(file: String, usage: BaselineUse, comparison: Comparison, not_compared: Vec<String>) -> Self {
        Self { file, usage, comparison, not_compared }
    }

    /// Whether it fails the run. One that judged no case has failed for another reason.
    pub fn fails(&self) -> bool {
        let Comparison { changed, new, .. } = &self.comparison;
        let has_cases = !(changed.is_empty() && new.is_empty() && self.not_compared.is_empty());
        self.usage == BaselineUse::Compare && has_cases && !self.comparison.is_unchanged()
    }

    pub fn counts(&self) -> String {
        self.comparison.counts(self.not_compared.len())
    }

    /// Takes in that of another shard of the same run.
    pub fn join(&mut self, other: Self) {
        let (own, others) = (&mut self.comparison, other.comparison);
        own.same = own.same.saturating_add(others.same);
        own.changed.extend(others.changed);
        own.new.extend(others.new);
        let still_not_run: std::collections::BTreeSet<String> = others.not_run.into_iter().collect();
        own.not_run.retain(|id| still_not_run.contains(id));
        self.not_compared.extend(other.not_compared);
    }
}
