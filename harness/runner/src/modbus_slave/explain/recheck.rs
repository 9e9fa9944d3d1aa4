//! Whether a record holds the cases that its profile gives, with the verdicts that its frames give.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{DefaultHasher, Hasher};
use std::ops::ControlFlow;

use mbspec_profile::Profile;
use mbspec_record::explain::{Recheck, RunExtent};
use mbspec_record::{ReasonKind, RecordError, Verdict};
use mbspec_suites::{Case, Depth, Expect, Needs, Setup, Suite, generate};

use super::Notes;
use crate::modbus_slave::plan::{CaseCount, coverage};
use crate::modbus_slave::record::{CaseRecord, Header, Observed, Purpose};
use crate::modbus_slave::{Judging, ModbusSlave};

impl Recheck for ModbusSlave {
    fn judge(profile: &Profile, header: &Header) -> impl Fn(&mut CaseRecord, Option<&Observed>) {
        let judging = Judging::of_run(profile, header);
        move |case, observed| judging.conclude_with(case, observed)
    }

    fn compare_cases(
        profile: &Profile,
        notes: &Notes,
        header: &Header,
        extent: RunExtent,
        cases: impl Iterator<Item = Result<CaseRecord, RecordError>>,
        differs: &mut dyn FnMut(String),
    ) -> Result<(), RecordError> {
        let mut recorded = HashMap::new();
        for case in cases {
            let case = case?;
            if case.is_planned() && recorded.insert(case.id.clone(), Recorded::of(&case)).is_some() {
                differs(format!("{} is recorded twice", case.id));
            }
        }
        let setup = Setup { profile, depth: header.options.depth, twins: &header.rig.twins };
        let adapted = true_to_a_found_habit(setup, notes, &recorded);
        let mut counts: BTreeMap<String, CaseCount> = BTreeMap::new();
        generate(setup, |case| {
            let requirement = profile.manual().requirement_in(&case.id, case.rule);
            let is_due =
                extent == RunExtent::Whole && header.options.selection.takes(Suite::NAMES, &case.id, &requirement);
            match recorded.remove(&case.id) {
                Some(entry) if !entry.is_true_to(&case, profile) && !adapted.contains(&case.id) => {
                    differs(format!("{}: its requests or expectations are not the profile's", case.id));
                }
                None if is_due => differs(format!("{} is missing from the record", case.id)),
                _ => {}
            }
            let count = counts.entry(requirement).or_default();
            count.all += 1;
            count.beyond_link += u64::from(case.needs != Needs::default());
            ControlFlow::Continue(())
        });
        for id in recorded.keys() {
            differs(format!("{id} is not a case of this profile"));
        }
        // As on a link that can do nothing special, so that no more of them can have been beyond the run's.
        for due in coverage(profile, &counts) {
            let stated = header.requirements.iter().find(|stated| stated.requirement.id == due.requirement.id);
            let is_true = stated.is_some_and(|stated| {
                stated.requirement == due.requirement
                    && stated.cases == due.cases
                    && stated.beyond_link <= due.beyond_link
            });
            if !is_true {
                differs(format!("line 1 misstates requirement {}", due.requirement.id));
            }
        }
        Ok(())
    }
}

/// The ids of the cases that were played after a habit had been found, and allow for it.
fn true_to_a_found_habit(setup: Setup<'_>, notes: &Notes, recorded: &HashMap<String, Recorded>) -> HashSet<String> {
    let mut ids = HashSet::new();
    for profile in &adapted_profiles(setup.profile, notes) {
        generate(Setup { profile, depth: setup.depth.max(Depth::Full), ..setup }, |case| {
            if recorded.get(&case.id).is_some_and(|entry| entry.is_true_to(&case, profile)) {
                ids.insert(case.id);
            }
            ControlFlow::Continue(())
        });
    }
    ids
}

/// Steps boiled down to a number, so that a large record need not be kept in memory.
fn fingerprint<'a>(steps: impl Iterator<Item = (Vec<u8>, &'a Expect)>) -> u64 {
    let mut hasher = DefaultHasher::new();
    for step in steps {
        hasher.write(&serde_json::to_vec(&step).unwrap_or_default());
    }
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
    fn of(case: &CaseRecord) -> Self {
        Self {
            requirement: case.requirement.clone(),
            steps: case.exchanges.len(),
            fingerprint: fingerprint(case.exchanges.iter().map(|exchange| (exchange.sent.clone(), &exchange.expect))),
            is_whole: case.verdict == Verdict::Pass
                && case.upkeep.iter().all(|exchange| exchange.purpose != Some(Purpose::Recheck)),
            is_beyond_link: case.reason.as_ref().is_some_and(|reason| reason.kind == ReasonKind::BeyondLink),
        }
    }

    fn is_true_to(&self, case: &Case, profile: &Profile) -> bool {
        let steps = case.steps.iter().take(self.steps).map(|step| (step.bytes(), &step.expect));
        self.requirement == profile.manual().requirement_in(&case.id, case.rule)
            && self.fingerprint == fingerprint(steps)
            && (!self.is_whole || self.steps == case.steps.len())
            && (case.needs != Needs::default() || !self.is_beyond_link)
    }
}

/// The profile as it stood after each habit that changes cases. Each is also tried alone, as a shard may have had it.
fn adapted_profiles(declared: &Profile, notes: &Notes) -> Vec<Profile> {
    let (mut profiles, mut with_all): (Vec<Profile>, Profile) = (Vec::new(), declared.clone());
    for habit in notes.found_habits.iter().filter(|habit| habit.changes_cases()) {
        let mut alone = declared.clone();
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
