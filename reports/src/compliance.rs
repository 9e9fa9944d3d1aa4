//! What a run shows about each requirement, and the one verdict that follows.

use mbspec_profile::text::counted;
use mbspec_profile::{Basis, Level};
use mbspec_runner::modbus_slave::record::Coverage;
use mbspec_suites::Verdict;

use crate::Overview;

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

impl Overview {
    /// The requirements that have cases for this device, or findings.
    pub(crate) fn applicable(&self) -> impl Iterator<Item = &Coverage> {
        self.header.requirements.iter().filter(|coverage| {
            coverage.cases > 0
                || coverage.kept_out
                || self.groups.iter().any(|group| group.requirement == coverage.requirement.id)
        })
    }

    /// How many of a requirement's cases this link could have run, and the run did not bring to a verdict on it.
    fn unshown(&self, coverage: &Coverage) -> u64 {
        if self.is_set_aside(coverage) {
            return 0;
        }
        let shown = self
            .tallies
            .get(&coverage.requirement.id)
            .map_or(0, |tally| tally.counts.judged().saturating_sub(tally.blocked));
        coverage.cases.saturating_sub(coverage.beyond_link).saturating_sub(shown) + u64::from(coverage.kept_out)
    }

    pub(crate) fn standing(&self, coverage: &Coverage) -> Standing {
        let groups = || self.groups.iter().filter(|group| group.requirement == coverage.requirement.id);
        let untried = self.unshown(coverage) + coverage.beyond_link;
        match () {
            _ if groups().any(|group| group.verdict == Verdict::Fail && group.waiver.is_none()) => Standing::Failed,
            _ if groups().any(|group| group.waiver.is_some()) => Standing::Waived,
            _ if groups().next().is_some() => Standing::Warned,
            _ if self.is_departed_from(coverage) => Standing::Habit,
            _ if untried >= coverage.cases => Standing::Untested,
            _ if untried > 0 => Standing::Partly,
            _ => Standing::Met,
        }
    }

    /// The verdict, and a sentence that says why.
    pub fn compliance(&self) -> (Compliance, String) {
        let is_must = |coverage: &Coverage| {
            coverage.requirement.level == Level::Must && coverage.requirement.basis != Basis::Open
        };
        let open = |must: bool| {
            self.applicable().filter(|coverage| is_must(coverage) == must && self.unshown(coverage) > 0).count()
        };
        let broken = |wanted: fn(&crate::Group) -> bool| {
            self.groups
                .iter()
                .filter(|group| wanted(group))
                .map(|group| &group.requirement)
                .collect::<std::collections::BTreeSet<_>>()
                .len()
        };
        let (failed, waived) = (
            broken(|group| group.verdict == Verdict::Fail && group.waiver.is_none()),
            broken(|group| group.verdict == Verdict::Fail),
        );
        let unfinished = self
            .unfinished()
            .map(|why| format!("The run is unfinished: {why}{}", if why.ends_with(['.', '?']) { "" } else { "." }));
        if failed > 0 {
            (
                Compliance::Not,
                format!(
                    "The device did not meet {}. {}",
                    counted(failed, "requirement"),
                    unfinished.unwrap_or_default()
                )
                .trim_end()
                .to_owned(),
            )
        } else if waived > 0 {
            (
                Compliance::Not,
                format!(
                    "The device did not meet {}. The tester has accepted each deviation with a waiver.",
                    counted(waived, "must-requirement")
                ),
            )
        } else if let Some(why) = unfinished {
            (Compliance::Incomplete, why)
        } else if self.header.options.soak_seed.is_some() {
            (Compliance::Incomplete, "Nothing failed, but a soak run does not go through the requirements.".to_owned())
        } else if open(true) > 0 || self.counts.error > 0 {
            (
                Compliance::Incomplete,
                format!(
                    "Nothing failed, but the run did not fully test {} that this link can test.{}",
                    counted(open(true).max(1), "must-requirement"),
                    if self.applicable().any(|coverage| coverage.kept_out) {
                        " Some need an area that is not keep_out."
                    } else {
                        ""
                    }
                ),
            )
        } else if !self.groups.is_empty() {
            (
                Compliance::Conditional,
                format!(
                    "Every stated must-requirement that this link can test was met; {} had a warning.",
                    counted(broken(|_| true), "requirement")
                ),
            )
        } else if let departures @ 1.. = self.habits().iter().filter(|habit| habit.departs).count() {
            (
                Compliance::Conditional,
                format!(
                    "The device departs from the standard by {} that its profile declares. With that allowed for, every must-requirement that this link can test was met.",
                    counted(departures, "habit")
                ),
            )
        } else if open(false) > 0 {
            (
                Compliance::Conditional,
                format!(
                    "Every must-requirement that this link can test was met; the run did not fully test {}.",
                    counted(open(false), "other")
                ),
            )
        } else {
            (
                Compliance::Unconditional,
                format!(
                    "Every must- and should-requirement that this link can test was met{}.",
                    if self.header.options.depth == mbspec_suites::Depth::Quick { ", in one case each" } else { "" }
                ),
            )
        }
    }

    /// What was not tested, and why.
    pub(crate) fn untested(&self) -> Vec<(String, String)> {
        let mut list = Vec::new();
        for coverage in self.applicable() {
            let tally = self.tallies.get(&coverage.requirement.id).cloned().unwrap_or_default();
            let absent = coverage.cases.saturating_sub(tally.counts.total());
            let why_absent = match (self.unfinished(), self.header.options.selection.shard) {
                (Some(_), _) => "filtered out, or not reached before the run stopped".to_owned(),
                (None, Some(shard)) => format!("filtered out, or not in shard {shard}"),
                (None, None) => "filtered out by --only or --skip".to_owned(),
            };
            let reasons = tally.reasons.iter().map(|(reason, &count)| (reason.text.clone(), count));
            let all = reasons.chain([
                (why_absent, absent),
                ("broken off by the failure of another requirement".to_owned(), tally.blocked),
            ]);
            let parts: Vec<String> = all
                .filter(|&(_, count)| count > 0)
                .map(|(why, count)| format!("{count} of {}: {why}", counted(coverage.cases, "case")))
                .chain(coverage.kept_out.then(|| "it could only be tried on addresses that are keep_out".to_owned()))
                .collect();
            list.extend((!parts.is_empty()).then(|| (coverage.requirement.id.clone(), parts.join("; "))));
        }
        let map = &self.profile.map;
        let spared = |why: &str, is_spared: fn(&mbspec_profile::Area) -> bool| {
            let areas: Vec<String> = map
                .areas()
                .filter(|area| area.table.takes_writes() && is_spared(area))
                .map(|area| format!("{} {}", area.table, area.span))
                .collect();
            let more = if areas.len() > 12 { format!(" and {} more", areas.len() - 12) } else { String::new() };
            (!areas.is_empty())
                .then(|| (format!("Writes to {}{more}", areas[..areas.len().min(12)].join(", ")), why.to_owned()))
        };
        list.extend(spared("the profile marks them keep_out", |area| area.keep_out));
        list.extend(spared("they cannot be read, and the profile gives no value to put back", |area| {
            area.write.is_empty() && !area.keep_out && !area.is_restorable()
        }));
        list.extend(self.profile.manual().untestable.iter().map(|rule| {
            (format!("{} (section {})", rule.rule, rule.section), format!("not testable on the wire: {}", rule.reason))
        }));
        list
    }
}
