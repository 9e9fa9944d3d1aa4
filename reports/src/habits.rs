//! The device's habits, declared or found, as the reports list them.

use mbspec_profile::Rule;
use mbspec_profile::habits::{Habit, Habits};
use mbspec_runner::modbus_slave::record::{CaseRecord, Coverage};
use mbspec_suites::{Requirement, Verdict};

use crate::{Group, Overview};

/// One habit, as a report shows it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct HabitNote {
    /// A sentence without its full stop.
    pub description: String,
    /// Its key, whether the profile declares it, and what the standard makes of it.
    pub standing: String,
    pub departs: bool,
}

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

impl Overview {
    /// Those that the profile declares, as the run has revised and added to them.
    pub(crate) fn habits_in_force(&self) -> Habits {
        let mut habits = self.profile.habits().clone();
        for (_, habit) in &self.found_habits {
            habits.add(habit);
        }
        habits
    }

    /// What the run found and the profile does not declare, in the order found.
    pub fn undeclared_habits(&self) -> Vec<Habit> {
        self.found_habits.iter().map(|(_, habit)| habit.clone()).collect()
    }

    pub fn habits(&self) -> Vec<HabitNote> {
        let (declared, found) = (self.profile.habits().list(), self.undeclared_habits());
        let note = |habit: Habit| {
            let has_key = |other: &Habit| other.key() == habit.key();
            let source = match (declared.iter().any(has_key), found.iter().any(has_key)) {
                (true, false) => "declared in the profile",
                (true, true) => "declared in the profile, but this run found more",
                (false, _) => "found by this run, and not declared in the profile",
            };
            let departs = habit.departs_from_standard();
            let standard = if departs { "departs from the standard" } else { "the standard allows it" };
            HabitNote {
                description: habit.to_string(),
                standing: format!("{}: {source}; {standard}", habit.key()),
                departs,
            }
        };
        self.habits_in_force().list().into_iter().map(note).collect()
    }

    /// The habit that this record reports, with the last figure that the run found for it.
    fn habit_of(&self, case: &CaseRecord) -> Option<Habit> {
        let (_, first) = self.found_habits.iter().find(|(id, _)| *id == case.id)?;
        self.habits_in_force().list().into_iter().find(|habit| habit.key() == first.key())
    }

    /// What a finding of `case` is about: a habit, or else the requirement that was broken.
    pub(crate) fn subject(&self, case: Option<&CaseRecord>, requirement: &str, verdict: Verdict) -> Subject {
        let requirement = self.coverage(requirement).map(|coverage| &coverage.requirement);
        let habit = case.and_then(|case| self.habit_of(case));
        let strength = match requirement {
            Some(_) if habit.is_some() && verdict == Verdict::Warn => "not stated for such a habit".to_owned(),
            Some(requirement) => requirement.strength(),
            None => String::new(),
        };
        let wording = requirement.map(|requirement| requirement.wording.clone());
        let source = requirement.map(Requirement::source).unwrap_or_default();
        Subject { title: habit.map(|habit| format!("{habit}.")).or(wording).unwrap_or_default(), source, strength }
    }

    pub fn subject_of(&self, group: &Group) -> Subject {
        self.subject(group.examples.first(), &group.requirement, group.verdict)
    }

    /// Whether a habit has left this requirement's cases nothing to show.
    pub(crate) fn is_set_aside(&self, coverage: &Coverage) -> bool {
        mbspec_runner::modbus_slave::habit_objection(&self.habits_in_force(), self.profile.framing, coverage.rule)
            .is_some()
    }

    /// Whether the requirement was met only because the run allowed for a habit that departs from it.
    pub(crate) fn is_departed_from(&self, coverage: &Coverage) -> bool {
        let departs = |habit: &Habit| {
            let rule = if coverage.rule == Rule::PastEnd { Rule::Unmapped } else { coverage.rule };
            habit.departs_from_standard() && habit.rule() == rule
        };
        self.is_set_aside(coverage) || self.habits_in_force().list().iter().any(departs)
    }
}
