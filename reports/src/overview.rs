//! One pass over a record, keeping the totals and a few examples. Its size does not grow with the number of cases.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use mbspec_profile::file::Waiver;
use mbspec_profile::habits::{Habit, Habits};
use mbspec_profile::text::counted;
use mbspec_profile::{Overrides, Profile};
use mbspec_record::{Counts, RECORD_FILE, Reason, ReasonKind, RecordError, ReplyTimes};
use mbspec_runner::modbus_slave::record::{CaseRecord, Coverage, Exchange, Header, Observed, Reader, Summary};
use mbspec_runner::modbus_slave::{Latencies, hear};
use mbspec_suites::{Suite, Verdict};
use mbspec_wire::{Table, pdu};

use crate::explain::addressed;
use crate::{ReportError, checksums};

/// The cases of a finding that are kept in full, and the further ones that are kept by id.
const EXAMPLES: usize = 3;
const IDS: usize = 200;
const LARGEST_EXAMPLE: usize = 64;

/// One cause: a broken requirement with the cases that showed it.
#[derive(Debug, Clone)]
pub struct Group {
    pub requirement: String,
    pub verdict: Verdict,
    pub waiver: Option<String>,
    pub count: u64,
    /// Each with just the one finding.
    pub examples: Vec<CaseRecord>,
    pub ids: Vec<String>,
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

pub struct Overview {
    pub header: Header,
    pub profile: Profile,
    pub summary: Option<Summary>,
    /// Whether the record ends with its summary.
    pub has_summary: bool,
    pub sha256: String,
    pub counts: Counts,
    /// In the order of the run.
    pub suites: Vec<(String, Counts)>,
    /// The gravest first.
    pub groups: Vec<Group>,
    pub slow_recoveries: u64,
    pub reply_times: BTreeMap<String, ReplyTimes>,
    /// Each with the id of the record that reports it.
    pub(crate) found_habits: Vec<(String, Habit)>,
    /// The records that the run added for habits and hangs.
    pub(crate) unplanned: u64,
    pub(crate) tallies: BTreeMap<String, Tally>,
    /// For each waiver: the cases that it covers which were judged, and those among them that needed it.
    waiver_uses: Vec<(u64, u64)>,
    /// The first and last addresses of requests, and the first of those that went wrong.
    pub(crate) edges_tested: BTreeSet<(Table, u32)>,
    pub(crate) failed_at: BTreeMap<(Table, u32), u64>,
}

impl Overview {
    pub fn read(folder: &Path) -> Result<Self, ReportError> {
        let path = folder.join(RECORD_FILE);
        let reader = Reader::open(folder)?;
        let sha256 = checksums::of_file(&path).map_err(|source| RecordError::Unreadable { path, source })?;
        Self::from_reader(reader, sha256)
    }

    pub fn from_reader(mut reader: Reader, sha256: String) -> Result<Self, ReportError> {
        let header = reader.header.clone();
        let profile = profile_of(&reader)?;
        let waiver_uses = vec![(0, 0); profile.file.waiver.len()];
        let mut overview = Self {
            header,
            profile,
            summary: None,
            has_summary: false,
            sha256,
            counts: Counts::default(),
            suites: Vec::new(),
            groups: Vec::new(),
            slow_recoveries: 0,
            reply_times: BTreeMap::new(),
            found_habits: Vec::new(),
            unplanned: 0,
            tallies: BTreeMap::new(),
            waiver_uses,
            edges_tested: BTreeSet::new(),
            failed_at: BTreeMap::new(),
        };
        let mut latencies = Latencies::default();
        while let Some(case) = reader.next() {
            let case = case?;
            let found = reader.observed.as_ref().and_then(Observed::habits).map(Habits::list).unwrap_or_default();
            overview.found_habits.extend(found.into_iter().map(|habit| (case.id.clone(), habit)));
            case.exchanges.iter().for_each(|exchange| overview.note_exchange(exchange, &mut latencies));
            overview.note_case(&case);
        }
        // A soak run's record holds only its failures, so there the summary has the times.
        overview.reply_times = reader
            .summary
            .as_ref()
            .filter(|summary| summary.soak.is_some())
            .map_or_else(|| latencies.by_function(), |summary| summary.reply_times.clone());
        (overview.summary, overview.has_summary) = (reader.summary, reader.finished);
        overview.groups.sort_by_key(|group| (group.waiver.is_some(), std::cmp::Reverse(group.verdict)));
        Ok(overview)
    }

    fn note_exchange(&mut self, exchange: &Exchange, latencies: &mut Latencies) {
        let framing = self.profile.framing;
        let function =
            hear(framing, &exchange.sent, &exchange.received).frame.and_then(|frame| pdu::function(&frame.pdu));
        if let (Some(function), Some(took)) = (function.filter(|function| function.name().is_some()), exchange.reply_us)
        {
            latencies.add(function, took);
        }
        if let Some((table, span)) = addressed(framing, &exchange.sent) {
            let is_edge = |&address: &u32| {
                self.profile
                    .map
                    .area_at(table, address)
                    .is_some_and(|area| address == area.span.start || address == area.span.last())
            };
            self.edges_tested
                .extend([span.start, span.last()].into_iter().filter(is_edge).map(|address| (table, address)));
        }
    }

    fn note_case(&mut self, case: &CaseRecord) {
        self.counts.add(case.verdict);
        self.slow_recoveries += u64::from(case.slow_recovery);
        if !self.suites.iter().any(|(name, _)| name == case.suite()) {
            self.suites.push((case.suite().to_owned(), Counts::default()));
        }
        self.suites
            .iter_mut()
            .filter(|(name, _)| name == case.suite())
            .for_each(|(_, counts)| counts.add(case.verdict));

        for index in 0..case.findings.len() {
            self.note_finding(case, index);
        }
        if !case.is_planned() {
            self.unplanned += 1;
            return;
        }
        let tally = self.tallies.entry(case.requirement.clone()).or_default();
        tally.counts.add(case.verdict);
        let fails = || case.findings.iter().filter(|finding| finding.verdict == Verdict::Fail);
        tally.blocked +=
            u64::from(fails().next().is_some() && fails().all(|finding| finding.requirement != case.requirement));
        if let Some(reason) = &case.reason {
            tally.skipped_beyond_link += u64::from(reason.kind == ReasonKind::BeyondLink);
            if tally.reasons.len() < IDS || tally.reasons.contains_key(reason) {
                *tally.reasons.entry(reason.clone()).or_default() += 1;
            }
        }
        for (waiver, (covered, needed)) in self.profile.file.waiver.iter().zip(&mut self.waiver_uses) {
            let is_needed =
                case.findings.iter().any(|finding| waiver.covers(Suite::NAMES, &case.id, &finding.requirement));
            *covered += u64::from(
                is_needed || (case.reason.is_none() && waiver.covers(Suite::NAMES, &case.id, &case.requirement)),
            );
            *needed += u64::from(is_needed);
        }
    }

    fn note_finding(&mut self, case: &CaseRecord, index: usize) {
        let finding = &case.findings[index];
        let place = case.exchange_of(finding).and_then(|exchange| addressed(self.profile.framing, &exchange.sent));
        if let Some(area) = place
            .filter(|_| finding.verdict == Verdict::Fail)
            .and_then(|(table, span)| self.profile.map.area_at(table, span.start))
        {
            *self.failed_at.entry((area.table, area.span.start)).or_default() += 1;
        }
        // A habit is a finding of its own, whatever else breaks the same requirement.
        let key_of = |id: &str| self.found_habits.iter().find(|(own, _)| own == id).map(|(_, habit)| habit.key());
        let is_its = |group: &Group| {
            (&group.requirement, group.verdict, &group.waiver)
                == (&finding.requirement, finding.verdict, &finding.waiver)
                && group.ids.first().is_none_or(|first| key_of(first) == key_of(&case.id))
        };
        if !self.groups.iter().any(is_its) {
            let (requirement, waiver) = (finding.requirement.clone(), finding.waiver.clone());
            self.groups.push(Group {
                requirement,
                verdict: finding.verdict,
                waiver,
                count: 0,
                examples: Vec::new(),
                ids: Vec::new(),
            });
        }
        let Some(group) =
            self.groups.iter_mut().find(|group| is_its(group)).filter(|group| group.ids.last() != Some(&case.id))
        else {
            return;
        };
        group.count += 1;
        group.ids.extend((group.ids.len() < IDS).then(|| case.id.clone()));
        // Examples that say different things are worth more than the first few.
        let is_new =
            group.examples.iter().flat_map(|example| &example.findings).all(|other| other.message != finding.message);
        if group.examples.len() < EXAMPLES || (is_new && group.examples.len() < 2 * EXAMPLES) {
            let mut example = CaseRecord { findings: vec![finding.clone()], ..case.clone() };
            example.upkeep.truncate(if finding.in_upkeep { finding.exchange + 1 } else { 0 });
            example.exchanges.truncate(LARGEST_EXAMPLE.max(finding.exchange + 1));
            group.examples.push(example);
        }
    }

    pub fn coverage(&self, requirement: &str) -> Option<&Coverage> {
        self.header.requirements.iter().find(|coverage| coverage.requirement.id == requirement)
    }

    /// Each reason for which cases were skipped, with their number. Those beyond the link are taken together.
    pub fn skips(&self) -> BTreeMap<String, u64> {
        let mut skips = BTreeMap::new();
        for (reason, count) in self.tallies.values().flat_map(|tally| &tally.reasons) {
            let text = match reason.kind {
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
        let has_all_cases = options.depth != mbspec_suites::Depth::Quick && options.soak_seed.is_none();
        let is_whole = has_all_cases
            && self.unfinished().is_none()
            && options.selection == Default::default()
            && self.counts.skip == self.tallies.values().map(|tally| tally.skipped_beyond_link).sum::<u64>();
        self.profile.file.waiver.iter().zip(&self.waiver_uses).map(move |(waiver, &uses)| match uses {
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
        })
    }
}

fn profile_of(reader: &Reader) -> Result<Profile, ReportError> {
    let damaged = |problem| ReportError::Input(format!("{RECORD_FILE}, line 1: its profile is damaged\n{problem}"));
    Profile::from_parts(RECORD_FILE, &reader.header.profile, &reader.supplement, &Overrides::default()).map_err(damaged)
}
