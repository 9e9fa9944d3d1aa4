//! What a finding is about, as its heading says it.

use mbspec_record::explain::{Explain, HabitNote};
use mbspec_record::{Requirement, Verdict};

use crate::overview::{Group, Overview};

/// The heading of a finding.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subject {
    pub title: String,
    /// The document and section. Empty if the record does not have the requirement.
    pub source: String,
    /// How firmly that source says so.
    pub strength: String,
}

impl<P: Explain> Overview<P> {
    /// Declared or found.
    pub fn habits(&self) -> &[HabitNote] {
        &self.section.habits
    }

    /// The habit that this record reports, with the last figure that the run found for it.
    pub(crate) fn habit_of(&self, case: &str) -> Option<&HabitNote> {
        let key = self.habit_keys.get(case)?;
        self.habits().iter().find(|habit| habit.key == *key)
    }

    /// What a finding of `case` is about: a habit, or else the requirement that was broken.
    pub(crate) fn subject(&self, case: &str, requirement: &str, verdict: Verdict) -> Subject {
        let requirement = self.coverage(requirement).map(|coverage| &coverage.requirement);
        let habit = self.habit_of(case);
        let strength = match requirement {
            Some(_) if habit.is_some() && verdict == Verdict::Warn => "not stated for such a habit".to_owned(),
            Some(requirement) => requirement.strength(),
            None => String::new(),
        };
        let title = match habit {
            Some(habit) => format!("{}.", habit.description),
            None => requirement.map(|requirement| requirement.wording.clone()).unwrap_or_default(),
        };
        Subject { title, source: requirement.map(Requirement::source).unwrap_or_default(), strength }
    }

    pub fn subject_of(&self, group: &Group<P>) -> Subject {
        self.subject(group.ids.first().map_or("", String::as_str), &group.requirement, group.verdict)
    }
}
