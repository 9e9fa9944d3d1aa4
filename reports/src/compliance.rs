//! What a run shows about each requirement, and the one verdict that follows.

use std::collections::BTreeSet;

use mbspec_record::explain::Explain;
use mbspec_record::text::counted;
use mbspec_record::{Basis, Coverage, Depth, Level, Verdict};

use crate::overview::{Group, Overview};

/// The first two are the terms of Modbus over Serial Line V1.02, section 1.4.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum Compliance {
    #[strum(to_string = "unconditionally compliant")]
    Unconditional,
    #[strum(to_string = "conditionally compliant")]
    Conditional,
    #[strum(to_string = "not compliant")]
    Not,
    #[strum(to_string = "incomplete")]
    Incomplete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub(crate) enum Standing {
    #[strum(to_string = "met")]
    Met,
    #[strum(to_string = "warning")]
    Warned,
    #[strum(to_string = "waived")]
    Waived,
    #[strum(to_string = "departs by habit")]
    Habit,
    #[strum(to_string = "not met")]
    Failed,
    #[strum(to_string = "partly tested")]
    Partly,
    #[strum(to_string = "not tested")]
    Untested,
}

impl Standing {
    /// The verdict whose colour it takes.
    pub(crate) fn tone(self) -> Verdict {
        match self {
            Self::Met => Verdict::Pass,
            Self::Warned | Self::Waived | Self::Habit => Verdict::Warn,
            Self::Failed => Verdict::Fail,
            Self::Partly | Self::Untested => Verdict::Skip,
        }
    }
}

impl Compliance {
    pub(crate) fn tone(self) -> Verdict {
        match self {
            Self::Unconditional => Verdict::Pass,
            Self::Conditional => Verdict::Warn,
            Self::Not => Verdict::Fail,
            Self::Incomplete => Verdict::Skip,
        }
    }
}

impl<P: Explain> Overview<P> {
    /// The requirements that have cases for this device, or findings.
    pub(crate) fn applicable(&self) -> impl Iterator<Item = &Coverage<P>> {
        self.header.requirements.iter().filter(|coverage| {
            coverage.cases > 0
                || coverage.kept_out
                || self.groups.iter().any(|group| group.requirement == coverage.requirement.id)
        })
    }

    /// How many of a requirement's cases this link could have run, and the run did not bring to a verdict on it.
    fn unshown(&self, coverage: &Coverage<P>) -> u64 {
        if self.section.set_aside.contains(&coverage.requirement.id) {
            return 0;
        }
        let shown = self
            .tallies
            .get(&coverage.requirement.id)
            .map_or(0, |tally| tally.counts.judged().saturating_sub(tally.blocked));
        coverage.cases.saturating_sub(self.beyond_rig(coverage)).saturating_sub(shown) + u64::from(coverage.kept_out)
    }

    fn beyond_rig(&self, coverage: &Coverage<P>) -> u64 {
        coverage.beyond_link.saturating_add(self.section.beyond_rig.get(&coverage.requirement.id).copied().unwrap_or(0))
    }

    pub(crate) fn standing(&self, coverage: &Coverage<P>) -> Standing {
        let groups = || self.groups.iter().filter(|group| group.requirement == coverage.requirement.id);
        let untried = self.unshown(coverage) + self.beyond_rig(coverage);
        if groups().any(|group| group.verdict == Verdict::Fail && group.waiver.is_none()) {
            Standing::Failed
        } else if groups().any(|group| group.waiver.is_some()) {
            Standing::Waived
        } else if groups().next().is_some() {
            Standing::Warned
        } else if self.section.departed_from.contains(&coverage.requirement.id) {
            Standing::Habit
        } else if untried >= coverage.cases {
            Standing::Untested
        } else if untried > 0 {
            Standing::Partly
        } else {
            Standing::Met
        }
    }

    /// How many requirements have a finding of this kind.
    fn broken(&self, is_of_kind: fn(&Group<P>) -> bool) -> usize {
        let groups = self.groups.iter().filter(|group| is_of_kind(group));
        groups.map(|group| &group.requirement).collect::<BTreeSet<_>>().len()
    }

    /// The requirements of this level that the link could have tested further. One that is left open counts as a should.
    fn not_fully_tested(&self, level: Level) -> impl Iterator<Item = &Coverage<P>> {
        let level_of = |coverage: &Coverage<P>| {
            if coverage.requirement.basis == Basis::Open { Level::Should } else { coverage.requirement.level }
        };
        self.applicable().filter(move |coverage| level_of(coverage) == level && self.unshown(coverage) > 0)
    }

    /// The verdict, and a sentence that says why.
    pub fn compliance(&self) -> (Compliance, String) {
        if let Some(why) = self.why_not_compliant() {
            return (Compliance::Not, why);
        }
        if let Some(why) = self.why_incomplete() {
            return (Compliance::Incomplete, why);
        }
        if let Some(why) = self.why_conditional() {
            return (Compliance::Conditional, why);
        }

        (Compliance::Unconditional, "Every must- and should-requirement that this link can test was met.".to_owned())
    }

    fn unfinished_sentence(&self) -> Option<String> {
        let why = self.unfinished()?;
        Some(format!("The run is unfinished: {why}{}", if why.ends_with(['.', '?']) { "" } else { "." }))
    }

    fn why_not_compliant(&self) -> Option<String> {
        let failed = self.broken(|group| group.verdict == Verdict::Fail && group.waiver.is_none());
        if failed > 0 {
            let unfinished = self.unfinished_sentence().unwrap_or_default();
            let causes = match self.causes().iter().filter(|cause| cause.verdict == Verdict::Fail).count() {
                causes @ 1.. if causes < failed => format!(", owing to {}", counted(causes, "cause")),
                _ => String::new(),
            };
            let sentences = format!("The device did not meet {}{causes}. {unfinished}", counted(failed, "requirement"));
            return Some(sentences.trim_end().to_owned());
        }
        let waived = self.broken(|group| group.verdict == Verdict::Fail);
        (waived > 0).then(|| {
            let unmet = counted(waived, "must-requirement");
            format!("The device did not meet {unmet}. The tester has accepted each deviation with a waiver.")
        })
    }

    /// It names what is missing, and the step that supplies it.
    fn why_incomplete(&self) -> Option<String> {
        if let Some(why) = self.unfinished_sentence() {
            let missing = self.header.selected.saturating_sub(self.counts.total().saturating_sub(self.unplanned));
            let missing = if missing > 0 { format!(" It lacks {}.", counted(missing, "case")) } else { String::new() };
            return Some(format!("{why}{missing} Run it to its end, or join all its shards."));
        }
        if self.header.options.soak_seed.is_some() {
            return Some(
                "Nothing failed, but a soak run does not go through the requirements. `mbspec run` does.".to_owned(),
            );
        }
        match (self.not_fully_tested(Level::Must).count(), self.counts.error) {
            (0, 0) => None,
            (0, errors) => Some(format!(
                "Nothing failed, but {} ended in an error of the rig. See to those that the report lists, and run again.",
                counted(errors, "case")
            )),
            (open, _) => Some(format!(
                "Nothing failed, but the run did not fully test {} that this link can test. {}",
                counted(open, "must-requirement"),
                self.steps_for(self.not_fully_tested(Level::Must))
            )),
        }
    }

    fn why_conditional(&self) -> Option<String> {
        if !self.groups.is_empty() {
            let warned = counted(self.broken(|_| true), "requirement");
            return Some(format!(
                "Every stated must-requirement that this link can test was met; {warned} had a warning."
            ));
        }
        let departures = self.habits().iter().filter(|habit| habit.departs).count();
        if departures > 0 {
            return Some(format!(
                "The device departs from the standard by {} that its profile declares. With that allowed for, every \
                 must-requirement that this link can test was met.",
                counted(departures, "habit")
            ));
        }
        let open = self.not_fully_tested(Level::Should).count();
        if open > 0 {
            let open = counted(open, "other");
            return Some(format!(
                "Every must-requirement that this link can test was met; the run did not fully test {open}."
            ));
        }
        (self.header.options.depth == Depth::Quick).then(|| {
            "Every requirement that this link can test was met, but a quick run tries each in only a few cases."
                .to_owned()
        })
    }
}
