//! `mbspec run`.

use std::time::Duration;

use mbspec_link::Medium;
use mbspec_profile::habits::Habit;
use mbspec_record::text::{counted, duration};
use mbspec_record::{Selection, Target};
use mbspec_runner::modbus_slave::record::{CaseRecord, Options};
use mbspec_runner::modbus_slave::{AdapterNews, Bench, Ending, Listener, ModbusSlave, Operator, Plan, Session};
use mbspec_runner::{Allow, RunError};
use mbspec_suites::{Depth, Setup};

use super::list::check_patterns;
use super::plc;
use super::recording::{self, Intent, Recording};
use crate::args::RunArgs;
use crate::baseline::BaselineFile;
use crate::console;
use crate::exit::{Failure, Outcome};
use crate::inputs::ProfileText;
use crate::progress::Progress;
use crate::shell::shell_word;
use crate::target::Wiring;
use crate::watcher::Watcher;
use crate::{running, summary};

/// For the estimate, which is given before the device has been asked anything.
const ASSUMED_REPLY_TIME: Duration = Duration::from_millis(10);
const ASSUMED_SILENCE: Duration = Duration::from_millis(25);

pub(super) fn run(args: &RunArgs, source: &ProfileText) -> Outcome {
    if args.driver.is_some() {
        return Err(Failure::input(format!(
            "--driver is for a master, and {} is a slave's profile; try modbus-master",
            source.name
        )));
    }
    let mut wiring = Wiring::new(&args.target, &args.reference)?;
    let profile = &plc::seen(recording::load_profile(source, &wiring, &args.record)?, wiring.plc_view());
    let baseline = BaselineFile::<ModbusSlave>::load(args, &profile.file.name, profile.framing)?;
    let (depth, selection) = check_patterns(profile, &args.cases)?;
    let selection = Selection { shard: args.shard, ..selection };
    let (permissions, other_units) =
        (wiring.permissions(&args.permissions), wiring.rig.as_ref().map(|rig| rig.other_units()).unwrap_or_default());

    let mut connection = wiring.connect(profile, &permissions)?;
    let (twins, traits, has_observer) =
        (connection.twins.clone(), connection.session.traits(), connection.session.has_observer());
    let setup = Setup { profile, depth, twins: &twins };
    let bench =
        Bench { setup, traits, has_observer, leave: &permissions, other_units: &other_units, selection: &selection };
    let plan = bench.plan();
    if plan.playable == 0 {
        return Err(running::no_case(plan.selected, plan.first_skip.as_ref()));
    }
    let mut in_plc = Vec::new();
    if let Some(endpoint) = wiring.plc_endpoint(profile) {
        in_plc = bench.plc_memory();
        if !in_plc.is_empty() {
            connection.session.see_plc(wiring.connect_plc(&endpoint)?);
            connection.description += &format!("; {endpoint}");
        }
    }
    let options = Options {
        depth: setup.depth,
        allow: permissions.clone(),
        selection: selection.clone(),
        fail_fast: args.fail_fast,
        patient: args.patient,
        strict: args.strict,
        soak_seed: None,
    };
    let intent = Intent {
        rerun: rerun(args, &wiring),
        options,
        selected: plan.selected,
        requirements: plan.coverage.clone(),
        aims: plan.aims.clone(),
    };
    let Recording { mut run, folder, host } = recording::begin(&wiring, connection, &args.record, intent)?;
    if let Some(baseline) = &baseline {
        baseline.compare_at_end(&mut run.writer, &folder, profile.clone());
    }
    plc::announce(&in_plc);
    announce(&bench, &plan, &wiring.target, args);

    let (ending, reports) = recording::with_reports(&wiring.target, &folder, run, |run| {
        let mut watcher = Watcher::new(Progress::new(plan.exchanges, !args.target.trace).within(args.budget));
        let ending = match args.budget {
            Some(budget) => run.play_within(budget, &bench, &mut watcher),
            None => run.play(&bench, &mut watcher),
        };
        drop((watcher, host));
        ending
    });
    let overview = recording::finish(source, profile, &folder, &ending, reports)?;
    if let Some(budget) = args.budget {
        judge_budget(budget, &ending);
    }
    if let Some(baseline) = baseline {
        baseline.finish(&folder, &overview)?;
    }
    if !matches!(ending.trouble, Some(RunError::NoDevice(_))) || overview.counts.total() > 0 {
        summary::verdict(&overview);
    }
    Ok(running::sign_off(&overview, &folder))
}

fn judge_budget(budget: Duration, ending: &Ending) {
    let (taken, counts) = (Duration::from_micros(ending.summary.duration_us), ending.summary.counts);
    if ending.trouble.is_none() && counts.total() == counts.skip {
        console::error(format!("no case fits into a --budget of {}. Give it more time", duration(budget)));
    } else if taken > budget {
        console::warning(format!(
            "the run took {}, which is over its budget. Finding a silent device and restoring are never cut short",
            duration(taken)
        ));
    }
}

fn rerun(args: &RunArgs, wiring: &Wiring) -> String {
    let switches = [
        (args.cases.depth == Depth::Exhaustive, " --depth exhaustive"),
        (args.patient, " --patient"),
        (args.strict, " --strict"),
    ];
    let switches: String = switches.into_iter().filter(|&(set, _)| set).map(|(_, flag)| flag).collect();
    format!("mbspec run {}{}{switches}", shell_word(&args.cases.profile), wiring.flags(&args.permissions))
}

fn announce(bench: &Bench<'_>, plan: &Plan, target: &Target, args: &RunArgs) {
    let profile = bench.setup.profile;
    let skipped = plan.selected - plan.playable;
    let cases = format!(
        "{} at depth {}{}",
        counted(plan.playable, "case"),
        bench.setup.depth,
        if skipped > 0 { format!(", and {skipped} to skip") } else { String::new() }
    );
    if bench.leave.has(Allow::Broadcast)
        && bench.leave.has(Allow::Writes)
        && profile.framing.is_serial()
        && target.needs_permission()
    {
        console::warning("broadcast writes reach every slave on the bus, and only this one is restored");
    }
    if let Some(budget) = args.budget {
        return console::line(format!(
            "{cases}. It will play the most telling ones that fit into {}.",
            duration(budget)
        ));
    }
    if !target.needs_permission() {
        return console::line(format!("{cases}."));
    }
    let has_line = bench.traits.medium == Medium::Line || matches!(target, Target::RtuOverTcp(_));
    // Each written address is read to be saved, read again, written back and read to be checked.
    let kept = plan
        .aims
        .spans()
        .flat_map(|(table, span)| profile.map.pieces(table, span))
        .filter(|(area, _)| area.serves(mbspec_profile::Operation::Write));
    let keeping =
        profile.line.characters(4 * kept.map(|(area, part)| area.table.data_len(part.count())).sum::<usize>());
    let silences = if args.patient { profile.timeout } else { ASSUMED_SILENCE } * plan.silences as u32;
    let estimate = if has_line { plan.line_time + keeping } else { plan.waits }
        + ASSUMED_REPLY_TIME * plan.exchanges as u32
        + silences;
    console::line(format!(
        "{cases}. It should take about {} if the device replies in {}.",
        duration(Duration::from_secs(estimate.as_secs() + 1)),
        duration(ASSUMED_REPLY_TIME)
    ));
}

impl Listener for Watcher {
    fn found(&mut self, session: &Session<'_>) {
        if session.echoes() {
            self.progress.aside(|| console::line("The adapter hears itself; its echo is removed."));
        }
    }

    fn habit(&mut self, habit: &Habit) {
        recording::announce_habit(&self.progress, habit);
    }

    fn adapter(&mut self, news: &AdapterNews) {
        self.progress.aside(|| console::line(news));
    }

    fn ask_for_restart(&mut self) -> Operator {
        recording::ask_for_restart(&self.progress)
    }

    fn case(&mut self, record: &CaseRecord, steps: usize) {
        mbspec_runner::Progress::case(self, record, None, steps);
    }

    fn restoring(&mut self) {
        self.progress.aside(|| console::line("Putting the saved values back."));
    }
}
