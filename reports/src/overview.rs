//! One pass over a record, keeping the totals and a few examples. Its size does not grow with the number of cases.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use mbspec_record::explain::{Explain, FindingAt, Section};
use mbspec_record::text::counted;
use mbspec_record::{
    BaselineResult, CaseRecord, Counts, Coverage, Depth, Device, Finding, Header, RECORD_FILE, Reader, Reason,
    ReasonKind, ReplyTimes, Selection, Summary, Verdict, Waiver,
};

use crate::causes::Cause;
use crate::{ReportError, checksums};

/// The cases of a finding that are kept in full, and the further ones that are kept by id.
const EXAMPLES: usize = 3;
const IDS: usize = 200;
const LARGEST_EXAMPLE: usize = 64;

/// A broken requirement, with the cases that showed it.
#[derive(Debug, Clone)]
pub struct Group<P: Explain> {
    pub requirement: String,
    pub verdict: Verdict,
    pub waiver: Option<String>,
    pub count: u64,
    /// Each with just the one finding.
    pub examples: Vec<CaseRecord<P>>,
    pub ids: Vec<String>,
}

impl<P: Explain> Group<P> {
    fn of(finding: &Finding) -> Self {
        let (requirement, waiver) = (finding.requirement.clone(), finding.waiver.clone());
        Self { requirement, verdict: finding.verdict, waiver, count: 0, examples: Vec::new(), ids: Vec::new() }
    }

    fn add(&mut self, case: &CaseRecord<P>, finding: &Finding) {
        if self.ids.last() == Some(&case.id) {
            return;
        }
        self.count += 1;
        if self.ids.len() < IDS {
            self.ids.push(case.id.clone());
        }
        let position = self.examples.partition_point(|example| place::<P>(&example.id) <= place::<P>(&case.id));
        if position < 2 * EXAMPLES {
            let mut example = CaseRecord { findings: vec![finding.clone()], ..case.clone() };
            example.upkeep.truncate(if finding.in_upkeep { finding.exchange + 1 } else { 0 });
            example.exchanges.truncate(LARGEST_EXAMPLE.max(finding.exchange + 1));
            self.examples.insert(position, example);
            self.thin_examples();
        }
    }

    /// Beyond the first few, an example must say something new.
    fn thin_examples(&mut self) {
        let mut messages: Vec<String> = Vec::new();
        self.examples.retain(|example| {
            let message = example.findings.first().map(|finding| finding.message.clone()).unwrap_or_default();
            let is_kept = messages.len() < EXAMPLES || (messages.len() < 2 * EXAMPLES && !messages.contains(&message));
            if is_kept {
                messages.push(message);
            }
            is_kept
        });
    }
}

/// Where a case stands in reports, whenever it was played.
pub(crate) fn place<P: Explain>(id: &str) -> (usize, &str) {
    (suite_position::<P>(id.split('/').next().unwrap_or_default()), id)
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    /// The cases filed under the requirement.
    pub(crate) counts: Counts,
    /// Those among them that another requirement's failure broke off.
    pub(crate) blocked: u64,
    pub(crate) skipped_beyond_link: u64,
    pub(crate) reasons: BTreeMap<Reason, u64>,
}

impl Tally {
    fn add<P: Explain>(&mut self, case: &CaseRecord<P>) {
        self.counts.add(case.verdict);
        let failures = || case.findings.iter().filter(|finding| finding.verdict == Verdict::Fail);
        let is_blocked =
            failures().next().is_some() && failures().all(|finding| finding.requirement != case.requirement);
        self.blocked += u64::from(is_blocked);
        if let Some(reason) = &case.reason {
            self.skipped_beyond_link += u64::from(reason.kind == ReasonKind::BeyondLink);
            if self.reasons.len() < IDS || self.reasons.contains_key(reason) {
                *self.reasons.entry(reason.clone()).or_default() += 1;
            }
        }
    }
}

/// Where a suite stands in reports.
pub(crate) fn suite_position<P: Explain>(name: &str) -> usize {
    P::SUITES.iter().position(|&suite| suite == name).unwrap_or(P::SUITES.len())
}

/// What has become of a waiver.
#[derive(Debug, Clone, Copy, Default)]
struct WaiverUse {
    /// The cases that it covers which were judged.
    covered: u64,
    /// Those among them that had a deviation for it to accept.
    needed: u64,
}

pub struct Overview<P: Explain> {
    pub header: Header<P>,
    pub profile: P::Profile,
    pub summary: Option<Summary<P>>,
    /// Whether the record ends with its summary.
    pub has_summary: bool,
    pub baseline: Option<BaselineResult>,
    pub sha256: String,
    pub counts: Counts,
    /// In the protocol's order, and then those of habits and hangs.
    pub suites: Vec<(String, Counts)>,
    /// The gravest first.
    pub groups: Vec<Group<P>>,
    pub slow_recoveries: u64,
    pub reply_times: BTreeMap<String, ReplyTimes>,
    /// What the protocol has kept from the cases.
    pub notes: P::Notes,
    pub(crate) device: Device,
    pub(crate) section: Section,
    /// For each record that reports a habit, that habit's key.
    pub(crate) habit_keys: BTreeMap<String, &'static str>,
    /// The records that the run added for habits and hangs.
    pub(crate) unplanned: u64,
    pub(crate) tallies: BTreeMap<String, Tally>,
    pub(crate) causes: Vec<Cause<P>>,
    pub(crate) cause_positions: BTreeMap<FindingAt, usize>,
    waiver_uses: Vec<WaiverUse>,
}

impl<P: Explain> Overview<P> {
    pub fn read(folder: &Path) -> Result<Self, ReportError> {
        Self::from_reader(Reader::open(folder)?, checksums::of_record(folder)?)?.with_causes(|| Reader::open(folder))
    }

    pub fn from_reader(reader: Reader<P>, sha256: String) -> Result<Self, ReportError> {
        Self::with_each_case(reader, sha256, |_, _| Ok(()))
    }

    /// Shows each case to `visit` as well, to spare it a pass of its own.
    pub(crate) fn with_each_case(
        mut reader: Reader<P>,
        sha256: String,
        mut visit: impl FnMut(&Self, &CaseRecord<P>) -> Result<(), ReportError>,
    ) -> Result<Self, ReportError> {
        let header = reader.header.clone();
        let profile = P::profile(&header.profile, &reader.supplement).map_err(|problem| {
            ReportError::Input(format!("{RECORD_FILE}, line 1: its profile is damaged\n{problem}"))
        })?;
        let mut overview = Self {
            device: P::device(&header.profile),
            waiver_uses: vec![WaiverUse::default(); P::waivers(&header.profile).len()],
            header,
            profile,
            summary: None,
            has_summary: false,
            baseline: None,
            sha256,
            counts: Counts::default(),
            suites: Vec::new(),
            groups: Vec::new(),
            slow_recoveries: 0,
            reply_times: BTreeMap::new(),
            notes: P::Notes::default(),
            section: Section::default(),
            habit_keys: BTreeMap::new(),
            unplanned: 0,
            tallies: BTreeMap::new(),
            causes: Vec::new(),
            cause_positions: BTreeMap::new(),
        };
        while let Some(case) = reader.next() {
            let case = case?;
            if let Some(key) = P::note(&overview.profile, &mut overview.notes, &case, reader.observed.as_ref()) {
                overview.habit_keys.entry(case.id.clone()).or_insert(key);
            }
            overview.note_case(&case);
            visit(&overview, &case)?;
            reader.give_back(case);
        }
        (overview.summary, overview.has_summary, overview.baseline) =
            (reader.summary, reader.finished, reader.baseline);
        overview.section = P::section(&overview.profile, &overview.notes, &overview.header, overview.summary.as_ref());
        overview.reply_times.clone_from(&overview.section.reply_times);
        overview.suites.sort_by_key(|(name, _)| suite_position::<P>(name));
        for group in &mut overview.groups {
            group.ids.sort_by(|one, other| place::<P>(one).cmp(&place::<P>(other)));
        }
        overview.groups.sort_by_key(|group| (group.waiver.is_some(), std::cmp::Reverse(group.verdict)));
        Ok(overview)
    }

    fn note_case(&mut self, case: &CaseRecord<P>) {
        self.counts.add(case.verdict);
        self.slow_recoveries += u64::from(case.slow_recovery);
        let suite = self.suites.iter().position(|(name, _)| name == case.suite()).unwrap_or_else(|| {
            self.suites.push((case.suite().to_owned(), Counts::default()));
            self.suites.len() - 1
        });
        self.suites[suite].1.add(case.verdict);
        for finding in &case.findings {
            self.group_for(case, finding).add(case, finding);
        }
        if case.is_planned() {
            self.tallies.entry(case.requirement.clone()).or_default().add(case);
            self.note_waiver_uses(case);
        } else {
            self.unplanned += 1;
        }
    }

    fn note_waiver_uses(&mut self, case: &CaseRecord<P>) {
        for (waiver, uses) in P::waivers(&self.header.profile).iter().zip(&mut self.waiver_uses) {
            let covers = |requirement: &str| waiver.covers(P::SUITES, &case.id, requirement);
            let is_needed = case.findings.iter().any(|finding| covers(&finding.requirement));
            uses.covered += u64::from(is_needed || (case.reason.is_none() && covers(&case.requirement)));
            uses.needed += u64::from(is_needed);
        }
    }

    fn group_for(&mut self, case: &CaseRecord<P>, finding: &Finding) -> &mut Group<P> {
        // A habit is a finding of its own, whatever else breaks the same requirement.
        let habit = self.habit_keys.get(&case.id);
        let is_its = |group: &Group<P>| {
            (&group.requirement, group.verdict, &group.waiver)
                == (&finding.requirement, finding.verdict, &finding.waiver)
                && group.ids.first().is_none_or(|first| self.habit_keys.get(first) == habit)
        };
        let position = self.groups.iter().position(is_its).unwrap_or_else(|| {
            self.groups.push(Group::of(finding));
            self.groups.len() - 1
        });
        &mut self.groups[position]
    }

    pub fn coverage(&self, requirement: &str) -> Option<&Coverage<P>> {
        self.header.requirements.iter().find(|coverage| coverage.requirement.id == requirement)
    }

    /// Each reason for which cases were skipped, with their number. Those beyond the link are taken together.
    pub fn skips(&self) -> BTreeMap<String, u64> {
        let reasons = self.tallies.values().flat_map(|tally| tally.reasons.keys());
        let beyond: BTreeSet<&Reason> = reasons.filter(|reason| reason.kind == ReasonKind::BeyondLink).collect();
        let has_many_beyond = beyond.len() > 2;
        let mut skips = BTreeMap::new();
        for (reason, count) in self.tallies.values().flat_map(|tally| &tally.reasons) {
            let text = match reason.kind {
                ReasonKind::BeyondLink if !has_many_beyond => &reason.text,
                ReasonKind::BeyondLink => "this link cannot test them; the report says why",
                ReasonKind::Unsaved => {
                    "they write where there is no backup that could be put back; the report says where"
                }
                ReasonKind::NotAllowed => &reason.text,
                ReasonKind::Rig => continue,
            };
            *skips.entry(text.to_owned()).or_default() += count;
        }
        skips
    }

    /// Why the run is not whole, if it is not.
    pub fn unfinished(&self) -> Option<String> {
        let stopped = self.summary.as_ref().and_then(|summary| summary.stopped.clone());
        stopped.or_else(|| (!self.has_summary).then(|| "the record ends without a summary".to_owned()))
    }

    /// Each waiver, with what became of it in words, and whether it is stale.
    pub fn waivers(&self) -> impl Iterator<Item = (&Waiver, String, bool)> {
        let options = &self.header.options;
        let has_all_cases = options.depth != Depth::Quick && options.soak_seed.is_none();
        let is_whole = has_all_cases
            && self.unfinished().is_none()
            && options.selection == Selection::default()
            && self.counts.skip == self.tallies.values().map(|tally| tally.skipped_beyond_link).sum::<u64>();
        P::waivers(&self.header.profile).iter().zip(&self.waiver_uses).map(move |(waiver, uses)| {
            match (uses.covered, uses.needed) {
                (0, _) if is_whole => (waiver, "no longer applies: it covers no case that was run".to_owned(), true),
                (0, _) => (waiver, "not checked: none of its cases were run".to_owned(), false),
                (covered, 0) if is_whole => {
                    (waiver, format!("no longer applies: its {} showed no deviation", counted(covered, "case")), true)
                }
                (covered, 0) => (
                    waiver,
                    format!(
                        "unused in this partial run, which had {} of it; a full one shows whether it no longer applies",
                        counted(covered, "case")
                    ),
                    false,
                ),
                (_, needed) => (waiver, format!("applied to {}", counted(needed, "case")), false),
            }
        })
    }
}
