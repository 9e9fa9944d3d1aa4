//! Whether one planted fault gives one cause, and two give two.

use std::collections::BTreeSet;
use std::io::Cursor;
use std::sync::Arc;

use mbspec_profile::Profile;
use mbspec_record::Reader;
use mbspec_record::text::counted;
use mbspec_reports::overview::Overview;
use mbspec_runner::modbus_slave::ModbusSlave;
use mbspec_runner::rig::RigFile;
use mbspec_slave::{Fault, Options};

use super::side_by_side;
use super::trials::{ProfileResult, REPLY_TIME, Trial};
use crate::console;
use crate::modbus_slave::simulation;
use crate::modbus_slave::wiring::{self, Quirks};

const PAIRS: usize = 120;
const SEED: u64 = 1;
/// Of the single faults, and of the pairs, at least this many in a hundred must give the right number of causes.
const LEAST_PERCENT: usize = 90;

/// A whole run with planted faults.
struct Outcome<'p> {
    host: &'p ProfileResult,
    faults: Vec<&'static Fault>,
    /// The cases with a finding.
    cases: BTreeSet<String>,
    titles: Vec<String>,
    /// False if the fault has ended the run.
    is_whole: bool,
}

impl Outcome<'_> {
    fn is_right(&self) -> bool {
        self.titles.len() == self.faults.len()
    }

    /// They break different rules, and neither hides all that the other does.
    fn is_unrelated_to(&self, other: &Self) -> bool {
        self.host.name == other.host.name
            && self.is_whole
            && other.is_whole
            && self.faults[0].breaks != other.faults[0].breaks
            && !self.cases.is_subset(&other.cases)
            && !other.cases.is_subset(&self.cases)
    }
}

fn play<'p>(host: &'p ProfileResult, faults: &[&'static Fault]) -> Outcome<'p> {
    let profile: &Profile = &host.profile;
    let options = Options { reply_time: REPLY_TIME, ..Options::default() };
    let slave = wiring::simulated(
        profile,
        &RigFile::default(),
        options,
        &Quirks { faults: faults.to_vec(), ..Quirks::default() },
    );
    let record: Arc<[u8]> = simulation::record(profile, slave).into();
    let open = || Reader::<ModbusSlave>::from_source(Cursor::new(record.clone()));
    let read = || Overview::from_reader(open()?, String::new())?.with_causes(open);
    let mut outcome =
        Outcome { host, faults: faults.to_vec(), cases: BTreeSet::new(), titles: Vec::new(), is_whole: false };
    match read() {
        Ok(overview) => {
            outcome.cases = overview.causes().iter().flat_map(|cause| cause.cases.clone()).collect();
            outcome.titles = overview.causes().iter().map(|cause| cause.title.clone()).collect();
            outcome.is_whole = overview.unfinished().is_none();
        }
        Err(error) => console::warning(error),
    }
    outcome
}

/// Each fault is tried on the first profile that catches it. Returns what is wrong.
pub(super) fn try_causes(results: &[ProfileResult]) -> Vec<String> {
    let host_of = |fault: &'static Fault| {
        let catches = |(tried, trial): &(&Fault, Trial)| tried.name == fault.name && matches!(trial, Trial::Caught(_));
        Some((results.iter().find(|result| result.trials.iter().any(catches))?, fault))
    };
    let singles =
        side_by_side(&Fault::all().filter_map(host_of).collect::<Vec<_>>(), |&(host, fault)| play(host, &[fault]));
    let mut unrelated = Vec::new();
    for (index, one) in singles.iter().enumerate() {
        let others = singles[..index].iter().filter(|other| one.is_unrelated_to(other));
        unrelated.extend(others.map(|other| (one.host, [other.faults[0], one.faults[0]])));
    }
    let chosen = fastrand::Rng::with_seed(SEED).choose_multiple(unrelated, PAIRS);
    let pairs = side_by_side(&chosen, |(host, faults)| play(host, faults));
    [
        count(&singles, "single faults give exactly one cause"),
        count(&pairs, "pairs of unrelated faults give exactly two causes"),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// Prints the share that is right, and returns it if it is too small.
fn count(outcomes: &[Outcome<'_>], claim: &str) -> Option<String> {
    for outcome in outcomes.iter().filter(|outcome| !outcome.is_right()) {
        let names: Vec<&str> = outcome.faults.iter().map(|fault| fault.name).collect();
        console::line(format!(
            "{} on {} gives {}: {}",
            names.join(" with "),
            outcome.host.name,
            counted(outcome.titles.len(), "cause"),
            outcome.titles.join(" | ")
        ));
    }
    let right = outcomes.iter().filter(|outcome| outcome.is_right()).count();
    let line = format!("{right} of {} {claim}", outcomes.len());
    console::line(&line);
    (100 * right < LEAST_PERCENT * outcomes.len()).then(|| format!("only {line}"))
}
