//! Checking that a run's folder says what the run found.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hasher};
use std::ops::ControlFlow;
use std::path::Path;

use mbspec_profile::Profile;
use mbspec_profile::text::counted;
use mbspec_record::{RECORD_FILE, ReasonKind};
use mbspec_runner::modbus_slave::Judging;
use mbspec_runner::modbus_slave::record::{CaseRecord, Purpose, Reader};
use mbspec_suites::{Case, Expect, Needs, Setup, Suite, Verdict, generate};

use crate::{Overview, PDF_FILE, ReportError, checksums, render};

/// More differences than this are counted, not listed.
const LISTED: usize = 50;

#[derive(Debug, Default)]
pub struct Verification {
    /// What was checked and found right, or could not be checked.
    pub notes: Vec<String>,
    pub differences: Vec<String>,
    pub unlisted: u64,
}

impl Verification {
    fn differs(&mut self, what: String) {
        if self.differences.len() < LISTED { self.differences.push(what) } else { self.unlisted += 1 }
    }

    /// Runs one check, and notes `passed` if it found nothing.
    fn check<T>(
        &mut self,
        passed: impl FnOnce(T) -> String,
        check: impl FnOnce(&mut Self) -> Result<T, ReportError>,
    ) -> Result<(), ReportError> {
        let before = (self.differences.len(), self.unlisted);
        let result = check(self)?;
        self.notes.extend((before == (self.differences.len(), self.unlisted)).then(|| passed(result)));
        Ok(())
    }
}

pub fn verify(folder: &Path) -> Result<Verification, ReportError> {
    let mut result = Verification::default();
    result.check(|count| format!("the checksums of {count} files are right"), |result| Ok(sums(folder, result)))?;
    let overview = match Overview::read(folder) {
        // A record that no longer even reads has been changed, if its checksum says so too.
        Err(error) if result.differences.iter().any(|difference| difference.starts_with(RECORD_FILE)) => {
            result.differs(error.to_string());
            return Ok(result);
        }
        other => other?,
    };
    result.check(
        |count| format!("judging the frames of {} again gives the recorded verdicts", counted(count, "case")),
        |result| verdicts(folder, &overview, result),
    )?;
    if overview.header.version != env!("CARGO_PKG_VERSION") {
        result.notes.push(format!(
            "the cases and reports are those of mbspec {}, so they were not made again and compared",
            overview.header.version
        ));
        return Ok(result);
    }
    if overview.header.options.soak_seed.is_none() {
        result.check(
            |()| "the cases are those that the profile gives".to_owned(),
            |result| cases(folder, &overview, result),
        )?;
    }
    result.check(
        |count| format!("{count} reports are what the record gives"),
        |result| reports(folder, &overview, result),
    )?;
    Ok(result)
}

fn sums(folder: &Path, result: &mut Verification) -> usize {
    let listed = checksums::read(folder).unwrap_or_default();
    if listed.iter().all(|(name, _)| name != RECORD_FILE) {
        result.differs(format!("{} is missing, or does not list {RECORD_FILE}", checksums::FILE));
    }
    for (name, sum) in &listed {
        let is_plain =
            Path::new(name).file_name().is_some_and(|file| file == name.as_str()) && folder.join(name).is_file();
        match checksums::of_file(&folder.join(name)).ok().filter(|_| is_plain) {
            Some(actual) if actual == *sum => {}
            Some(_) => result.differs(format!("{name} does not match its checksum")),
            None => result.differs(format!("{name} is missing")),
        }
    }
    listed.len()
}

fn verdicts(folder: &Path, overview: &Overview, result: &mut Verification) -> Result<u64, ReportError> {
    let judging = Judging::of_run(&overview.profile, &overview.header);
    let mut reader = Reader::open(folder)?;
    while let Some(case) = reader.next() {
        let case = case?;
        let mut again = case.clone();
        judging.conclude_with(&mut again, reader.observed.as_ref());
        let gist = |case: &CaseRecord| {
            case.findings
                .iter()
                .map(|finding| (finding.requirement.clone(), finding.verdict, finding.waiver.clone()))
                .collect::<Vec<_>>()
        };
        if again.verdict != case.verdict {
            result.differs(format!(
                "line {}, {}: recorded as {}, but its frames give {}",
                reader.line(),
                case.id,
                case.verdict,
                again.verdict
            ));
        } else if gist(&again) != gist(&case) {
            result.differs(format!(
                "line {}, {}: its frames give other findings than those recorded",
                reader.line(),
                case.id
            ));
        }
    }
    if let Some(summary) = overview.summary.as_ref().filter(|summary| summary.counts != overview.counts) {
        result.differs(format!("the summary says {}, but the cases give {}", summary.counts, overview.counts));
    }
    Ok(overview.counts.total())
}

/// Steps boiled down to a number, so that a large record need not be kept in memory.
fn fingerprint<'a>(steps: impl Iterator<Item = (Vec<u8>, &'a Expect)>) -> u64 {
    let mut hasher = DefaultHasher::new();
    steps.for_each(|step| hasher.write(&serde_json::to_vec(&step).unwrap_or_default()));
    hasher.finish()
}

struct Recorded {
    requirement: String,
    steps: usize,
    fingerprint: u64,
    /// Whether it claims to have played every step.
    is_whole: bool,
    is_beyond_link: bool,
}

impl Recorded {
    fn is_true_to(&self, case: &Case, profile: &Profile) -> bool {
        let steps = case.steps.iter().take(self.steps).map(|step| (step.bytes(), &step.expect));
        self.requirement == profile.manual().requirement_id(case.rule)
            && self.fingerprint == fingerprint(steps)
            && (!self.is_whole || self.steps == case.steps.len())
            && (case.needs != Needs::default() || !self.is_beyond_link)
    }
}

/// The profile as it stood after each habit that changes cases. Each is also tried alone, as a shard may have had it.
fn adapted_profiles(overview: &Overview) -> Vec<Profile> {
    let (mut profiles, mut with_all): (Vec<Profile>, Profile) = (Vec::new(), overview.profile.clone());
    for (_, habit) in overview.found_habits.iter().filter(|(_, habit)| habit.changes_cases()) {
        let mut alone = overview.profile.clone();
        alone.supplement.habits.add(habit);
        with_all.supplement.habits.add(habit);
        for profile in [alone, with_all.clone()] {
            if profiles.iter().all(|other| other.habits() != profile.habits()) {
                profiles.push(profile);
            }
        }
    }
    profiles
}

fn cases(folder: &Path, overview: &Overview, result: &mut Verification) -> Result<(), ReportError> {
    let mut recorded = HashMap::new();
    for case in Reader::open(folder)? {
        let case = case?;
        if !case.is_planned() {
            continue;
        }
        let entry = Recorded {
            steps: case.exchanges.len(),
            fingerprint: fingerprint(case.exchanges.iter().map(|exchange| (exchange.sent.clone(), &exchange.expect))),
            is_whole: case.verdict == Verdict::Pass
                && case.upkeep.iter().all(|exchange| exchange.purpose != Some(Purpose::Recheck)),
            is_beyond_link: case.reason.is_some_and(|reason| reason.kind == ReasonKind::BeyondLink),
            requirement: case.requirement,
        };
        if recorded.insert(case.id.clone(), entry).is_some() {
            result.differs(format!("{} is recorded twice", case.id));
        }
    }
    let (header, profile) = (&overview.header, &overview.profile);
    let must_hold_all = overview.unfinished().is_none() && header.options.selection.shard.is_none();
    // A case that was played after a habit had been found allows for it.
    let mut adapted = HashSet::new();
    for profile in &adapted_profiles(overview) {
        generate(Setup { profile, depth: header.options.depth, twins: &header.rig.twins }, |case| {
            if recorded.get(&case.id).is_some_and(|entry| entry.is_true_to(&case, profile)) {
                adapted.insert(case.id);
            }
            ControlFlow::Continue(())
        });
    }
    let mut counts = BTreeMap::<_, (u64, u64)>::new();
    generate(Setup { profile, depth: header.options.depth, twins: &header.rig.twins }, |case| {
        let (requirement, asks_more) = (profile.manual().requirement_id(case.rule), case.needs != Needs::default());
        let (all, demanding) = counts.entry(case.rule).or_default();
        (*all, *demanding) = (*all + 1, *demanding + u64::from(asks_more));
        match recorded.remove(&case.id) {
            Some(entry) if !entry.is_true_to(&case, profile) && !adapted.contains(&case.id) => {
                result.differs(format!("{}: its requests or expectations are not the profile's", case.id))
            }
            None if must_hold_all && header.options.selection.takes(Suite::NAMES, &case.id, &requirement) => {
                result.differs(format!("{} is missing from the record", case.id))
            }
            _ => {}
        }
        ControlFlow::Continue(())
    });
    recorded.into_keys().for_each(|id| result.differs(format!("{id} is not a case of this profile")));
    let planned = overview.counts.total() - overview.unplanned;
    if overview.unfinished().is_none() && planned != header.selected {
        result.differs(format!("the run selected {} cases, but the record holds {planned}", header.selected));
    }
    for clause in profile.manual().clauses() {
        let (requirement, (all, demanding)) = (
            mbspec_suites::requirement(profile.manual(), clause),
            counts.get(&clause.rule).copied().unwrap_or_default(),
        );
        if !overview.coverage(&requirement.id).is_some_and(|stated| {
            stated.requirement == requirement && stated.cases == all && stated.beyond_link <= demanding
        }) {
            result.differs(format!("line 1 misstates requirement {}", requirement.id));
        }
    }
    Ok(())
}

fn reports(folder: &Path, overview: &Overview, result: &mut Verification) -> Result<usize, ReportError> {
    let scratch = tempfile::tempdir().map_err(crate::unwritable(std::env::temp_dir()))?;
    let names = render(overview, folder, scratch.path(), folder.join(PDF_FILE).exists())?;
    let present: Vec<&str> =
        names.into_iter().filter(|&name| name != RECORD_FILE && folder.join(name).exists()).collect();
    for name in present.iter().filter(|name| {
        checksums::of_file(&folder.join(name)).ok() != checksums::of_file(&scratch.path().join(name)).ok()
    }) {
        result.differs(format!("{name} is not what the record gives"));
    }
    Ok(present.len())
}
