//! The findings of a run, sorted by the bug or habit behind them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use mbspec_record::explain::{Diagnosis, Explain, FindingAt};
use mbspec_record::text::counted;
use mbspec_record::{CaseRecord, Finding, Reader, RecordError, Verdict};

use crate::ReportError;
use crate::findings::rerun;
use crate::overview::{Overview, place};

/// A cause has an example for each of this many of its requirements.
const EXAMPLES: usize = 4;

/// One bug or one habit, with all that it has broken.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Cause<P: Explain> {
    /// A sentence without its full stop.
    pub title: String,
    /// What it counts as, so a warning if it is waived.
    pub verdict: Verdict,
    /// Set if waivers accept all its findings.
    pub waiver: Option<String>,
    /// The one of the first example comes first.
    pub requirements: Vec<Broken>,
    /// In the order of the reports.
    pub cases: Vec<String>,
    /// The plainest first. Each has just the one finding.
    pub examples: Vec<CaseRecord<P>>,
    /// The command that shows the first example again.
    pub rerun: String,
}

/// A requirement that a cause breaks.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Broken {
    pub id: String,
    /// "fail", "warn" or "waived".
    pub label: String,
    /// In how many of the cause's cases.
    pub cases: usize,
    /// The document and section, and how firmly they say it. Empty if the record does not have the requirement.
    pub source: String,
    pub wording: String,
}

impl<P: Explain> Cause<P> {
    /// "fail", "warn" or "waived".
    pub fn label(&self) -> String {
        label(self.verdict, self.waiver.as_ref())
    }

    /// Such as "12 cases, 3 requirements".
    pub fn extent(&self) -> String {
        format!("{}, {}", counted(self.cases.len(), "case"), counted(self.requirements.len(), "requirement"))
    }
}

fn label(verdict: Verdict, waiver: Option<&String>) -> String {
    if waiver.is_some() { "waived".to_owned() } else { verdict.to_string() }
}

/// What is kept of each finding while the causes are made.
struct Entry {
    case: String,
    requirement: String,
    verdict: Verdict,
    waiver: Option<String>,
}

impl Entry {
    fn counts_as(&self) -> Verdict {
        if self.waiver.is_some() { Verdict::Warn } else { self.verdict }
    }

    fn weight(&self) -> (bool, Verdict) {
        (self.waiver.is_none(), self.verdict)
    }
}

impl<P: Explain> Overview<P> {
    /// The worst first. An overview from a single reader has none until [`Self::with_causes`].
    pub fn causes(&self) -> &[Cause<P>] {
        &self.causes
    }

    /// Such as "cause 1" or "causes 1, 3", if any breaks the requirement.
    pub(crate) fn causes_of(&self, requirement: &str) -> Option<String> {
        let breaks = |cause: &Cause<P>| cause.requirements.iter().any(|broken| broken.id == requirement);
        let numbers: Vec<String> = (1..)
            .zip(&self.causes)
            .filter(|(_, cause)| breaks(cause))
            .map(|(number, _): (usize, _)| number.to_string())
            .collect();
        (!numbers.is_empty())
            .then(|| format!("{} {}", if numbers.len() == 1 { "cause" } else { "causes" }, numbers.join(", ")))
    }

    /// The position among [`Self::causes`] of a finding's cause.
    pub(crate) fn cause_of(&self, finding: FindingAt) -> Option<usize> {
        self.cause_positions.get(&finding).copied()
    }

    /// Reads the record twice more if it has findings. The memory that this takes grows with their number.
    pub fn with_causes(mut self, open: impl Fn() -> Result<Reader<P>, RecordError>) -> Result<Self, ReportError> {
        if self.groups.is_empty() {
            return Ok(self);
        }
        let (mut diagnoses, entries) = self.diagnose(open()?)?;
        self.add_unclaimed(&mut diagnoses, &entries);
        for diagnosis in &mut diagnoses {
            diagnosis.findings.sort_by_key(|at| Reverse(entries[at].weight()));
        }
        diagnoses
            .sort_by_key(|diagnosis| Reverse((entries[&diagnosis.findings[0]].weight(), diagnosis.findings.len())));

        let examples: Vec<Vec<FindingAt>> =
            diagnoses.iter().map(|diagnosis| first_of_each_requirement(diagnosis, &entries)).collect();
        let wanted = examples.iter().flat_map(|findings| findings.iter().take(EXAMPLES));
        let mut fetched = fetch(open()?, wanted.copied().collect())?;
        for (position, (diagnosis, firsts)) in diagnoses.into_iter().zip(examples).enumerate() {
            self.cause_positions.extend(diagnosis.findings.iter().map(|&at| (at, position)));
            let mut cases: Vec<String> = diagnosis.findings.iter().map(|at| entries[at].case.clone()).collect();
            cases.sort_by(|one, other| place::<P>(one).cmp(&place::<P>(other)));
            cases.dedup();
            let (worst, examples): (_, Vec<_>) =
                (&entries[&diagnosis.findings[0]], firsts.iter().filter_map(|at| fetched.remove(at)).collect());
            let findings: Vec<&Entry> = diagnosis.findings.iter().map(|at| &entries[at]).collect();
            self.causes.push(Cause {
                title: diagnosis.title,
                verdict: worst.counts_as(),
                waiver: worst.waiver.clone(),
                requirements: firsts.iter().map(|at| self.broken_in(&entries[at], &findings)).collect(),
                cases,
                rerun: examples.first().map(|case| rerun(&self.header, case)).unwrap_or_default(),
                examples,
            });
        }
        Ok(self)
    }

    fn diagnose(&self, mut reader: Reader<P>) -> Result<(Vec<Diagnosis>, BTreeMap<FindingAt, Entry>), RecordError> {
        let (mut entries, mut failure, mut number) = (BTreeMap::new(), None, 0);
        let mut cases = std::iter::from_fn(|| {
            let case = reader.next()?.map_err(|error| failure = Some(error)).ok()?;
            for (index, Finding { requirement, verdict, waiver, .. }) in case.findings.iter().cloned().enumerate() {
                entries.insert(
                    FindingAt::new(number, index),
                    Entry { case: case.id.clone(), requirement, verdict, waiver },
                );
            }
            number += 1;
            Some((case, reader.observed.take()))
        });
        let diagnoses = P::causes(&self.profile, &mut cases);
        cases.for_each(drop);
        failure.map_or(Ok((diagnoses, entries)), Err)
    }

    /// Leaves each finding in exactly one diagnosis. Those that the protocol has not placed go by habit or requirement.
    fn add_unclaimed(&self, diagnoses: &mut Vec<Diagnosis>, entries: &BTreeMap<FindingAt, Entry>) {
        let mut unclaimed: BTreeMap<&FindingAt, &Entry> = entries.iter().collect();
        for diagnosis in diagnoses.iter_mut() {
            diagnosis.findings.retain(|at| unclaimed.remove(at).is_some());
        }
        diagnoses.retain(|diagnosis| !diagnosis.findings.is_empty());
        let mut by_title: BTreeMap<String, Vec<FindingAt>> = BTreeMap::new();
        for (&at, entry) in unclaimed {
            let title = match (self.habit_of(&entry.case), self.coverage(&entry.requirement)) {
                (Some(habit), _) => habit.description.clone(),
                (None, Some(coverage)) => format!("Not met: {}", coverage.requirement.wording.trim_end_matches('.')),
                (None, None) => format!("Not met: {}", entry.requirement),
            };
            by_title.entry(title).or_default().push(at);
        }
        diagnoses.extend(by_title.into_iter().map(|(title, findings)| Diagnosis::new(title, findings)));
    }

    /// `entry` is the gravest of its requirement among `findings`.
    fn broken_in(&self, entry: &Entry, findings: &[&Entry]) -> Broken {
        let own = findings.iter().filter(|other| other.requirement == entry.requirement);
        let cases = own.map(|other| &other.case).collect::<BTreeSet<_>>().len();
        let subject = self.subject(&entry.case, &entry.requirement, entry.verdict);
        let source = if subject.source.is_empty() {
            String::new()
        } else {
            format!("{} ({})", subject.source, subject.strength)
        };
        let wording = self.coverage(&entry.requirement).map(|coverage| coverage.requirement.wording.clone());
        Broken {
            id: entry.requirement.clone(),
            label: label(entry.verdict, entry.waiver.as_ref()),
            cases,
            source,
            wording: wording.unwrap_or_default(),
        }
    }
}

fn first_of_each_requirement(diagnosis: &Diagnosis, entries: &BTreeMap<FindingAt, Entry>) -> Vec<FindingAt> {
    let mut firsts: Vec<FindingAt> = Vec::new();
    for at in &diagnosis.findings {
        if firsts.iter().all(|first| entries[first].requirement != entries[at].requirement) {
            firsts.push(*at);
        }
    }
    firsts
}

/// The case of each finding, with that finding alone.
fn fetch<P: Explain>(
    reader: Reader<P>,
    wanted: Vec<FindingAt>,
) -> Result<BTreeMap<FindingAt, CaseRecord<P>>, RecordError> {
    let (mut fetched, last) = (BTreeMap::new(), wanted.iter().map(|at| at.case).max().unwrap_or(0));
    for (number, case) in reader.without_exchanges_of_passes().enumerate().take(last + 1) {
        let case = case?;
        for at in wanted.iter().filter(|at| at.case == number) {
            let findings = case.findings.get(at.finding).cloned().into_iter().collect();
            fetched.insert(*at, CaseRecord { findings, ..case.clone() });
        }
    }
    Ok(fetched)
}
