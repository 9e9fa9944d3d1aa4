//! Each habit on the reference slave: that a run finds it, and that no fault hides behind it.

use mbspec_profile::Profile;
use mbspec_record::{Selection, Verdict};
use mbspec_runner::modbus_slave::habit_objection;
use mbspec_runner::modbus_slave::record::CaseRecord;
use mbspec_runner::rig::RigFile;
use mbspec_slave::{Fault, Habit, Options};

use super::trials::{REPLY_TIME, catches};
use crate::modbus_slave::faults::applies;
use crate::modbus_slave::simulation::{self, Simulation};
use crate::modbus_slave::wiring::{self, Quirks};

pub(super) struct HabitResult {
    pub(super) trials: usize,
    pub(super) caught: usize,
    pub(super) problems: Vec<String>,
}

/// `profile` knows nothing of the habit.
pub(super) fn try_habit(profile_name: &str, profile: &Profile, name: &str, habit: &Habit) -> HabitResult {
    let run = |known: &Profile, fault: Option<&'static Fault>, selection, is_wanted: &dyn Fn(&CaseRecord) -> bool| {
        let options = Options { fault, reply_time: REPLY_TIME, ..Options::default() };
        let slave = wiring::simulated(
            profile,
            &RigFile::default(),
            options,
            &Quirks { habits: vec![habit.clone()], ..Quirks::default() },
        );
        simulation::run(known, slave, selection, is_wanted)
    };
    let mut result = HabitResult { trials: 0, caught: 0, problems: Vec::new() };
    let mut expect_clean = |simulation: &Simulation, which: &str| match &simulation.case {
        Some(case) => {
            result.problems.push(format!("with {name}, the {which} run on {profile_name} does not pass {}", case.id))
        }
        None if !simulation.is_whole => {
            result.problems.push(format!("with {name}, the {which} run on {profile_name} does not finish"))
        }
        None => {}
    };
    let first = run(profile, None, Selection::default(), &|case| case.is_planned() && case.verdict >= Verdict::Warn);
    expect_clean(&first, "first");
    let mut declared = profile.clone();
    for found in &first.habits {
        declared.supplement.habits.add(found);
    }
    expect_clean(&run(&declared, None, Selection::default(), &|case| case.verdict >= Verdict::Warn), "second");

    let can_show = |fault: &&Fault| {
        applies(fault, profile)
            && habit_objection(declared.habits(), profile.framing, fault.breaks).is_none()
            && !fault.is_undone_by(habit)
            && !fault.is_allowed_for(profile)
    };
    for fault in Fault::all().filter(can_show) {
        let own = profile.manual().citations().filter(|citation| citation.clause.rule == fault.breaks);
        let only = own.map(|citation| profile.manual().id_of(citation.name)).collect();
        let selection = Selection { only, ..Selection::default() };
        let is_caught = |case: &CaseRecord| !case.id.starts_with("habit/") && catches(case, fault, profile);
        result.trials += 1;
        match run(&declared, Some(fault), selection, &is_caught).case {
            Some(_) => result.caught += 1,
            None => result.problems.push(format!("{} survives behind {name} on {profile_name}", fault.name)),
        }
    }
    result
}
