//! Baselines: every case's responses as text, with all masked that two runs of the same firmware need not share.

mod compare;
mod file;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use mbspec_record::explain::Snapshot;
use mbspec_record::text::printable;
use mbspec_record::{CaseRecord, Reader, Sender, Verdict};

use crate::ReportError;
pub use file::LIMIT_MEBIBYTES;
pub use mbspec_record::{Change, Comparison};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Baseline<P: Snapshot> {
    /// The profile's name.
    pub device: String,
    pub framing: P::Framing,
    /// Of the mbspec that made its cases. `None` if that is not known, or they are not all from one.
    version: Option<String>,
    /// By case id: `> sent`, `< received` and `! broken requirement` lines.
    cases: BTreeMap<String, Vec<String>>,
}

impl<P: Snapshot> Baseline<P> {
    /// The cases of a run that came to a verdict.
    pub fn of_run(folder: &Path) -> Result<Self, ReportError> {
        let reader = Reader::<P>::open(folder)?;
        let mut baseline = Self::empty(&P::device(&reader.header.profile).name, reader.header.rig.framing);
        baseline.version = Some(printable(&reader.header.version));
        for case in reader {
            baseline.add(&case?);
        }
        Ok(baseline)
    }

    pub fn empty(device: &str, framing: P::Framing) -> Self {
        Self {
            device: printable(device).split_whitespace().collect::<Vec<_>>().join(" "),
            framing,
            version: Some(env!("CARGO_PKG_VERSION").to_owned()),
            cases: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, case: &CaseRecord<P>) {
        // What an experiment sends depends on the timing of the moment.
        if matches!(case.verdict, Verdict::Skip | Verdict::Error) || !case.is_planned() {
            return;
        }
        let frames = case.exchanges.iter().flat_map(|exchange| P::lines(self.framing, exchange));
        let frames =
            frames.map(|(sender, line)| format!("{} {line}", if sender == Sender::Tester { '>' } else { '<' }));
        // The findings stand in for the data that is masked, such as a neighbour that a write has spoilt.
        let broken: BTreeSet<String> = case
            .findings
            .iter()
            .filter(|finding| !finding.of_line)
            .map(|finding| format!("! {}", printable(&finding.requirement)))
            .collect();
        self.cases.insert(printable(&case.id), frames.chain(broken).collect());
    }

    pub fn len(&self) -> usize {
        self.cases.len()
    }

    pub fn is_empty(&self) -> bool {
        self.cases.is_empty()
    }

    pub fn is_for_same_device(&self, other: &Self) -> bool {
        self.framing == other.framing && self.device.to_lowercase() == other.device.to_lowercase()
    }

    /// Takes over the cases of `run`, drops those that are `gone`, and keeps the rest.
    pub fn update(&mut self, run: Self, gone: &[String]) {
        for id in gone {
            self.cases.remove(id);
        }
        if self.cases.keys().all(|id| run.cases.contains_key(id)) {
            self.version = run.version;
        } else if self.version != run.version {
            self.version = None;
        }
        self.cases.extend(run.cases);
    }
}
