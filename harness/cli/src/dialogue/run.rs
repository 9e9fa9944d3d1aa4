//! `mbspec run` for a protocol that is tested in dialogues.

use std::time::Duration;

use mbspec_profile::dialogue::Head;
use mbspec_record::text::{counted, duration, printable};
use mbspec_record::{Depth, Selection, Target};
use mbspec_runner::Interrupt;
use mbspec_runner::dialogue::{Backup, Bench, CaseRecord, Dialogue, Framing, Header, Permits, Plan, Run, Subject};
use mbspec_suites::dialogue::{Conditions, Permit, Profile, Room};

use super::Furnished;
use super::wiring::Connection;
use crate::args::{AllowArgs, RunArgs};
use crate::baseline::BaselineFile;
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome};
use crate::inputs::ProfileText;
use crate::progress::Progress;
use crate::running;
use crate::target::Wiring;
use crate::watcher::Watcher;

/// A rehearsal that would wait longer than this on the reference device's timers goes on a virtual clock.
const LONGEST_REHEARSAL: Duration = Duration::from_secs(6);

pub(super) fn header<R: Room>(
    bench: &Bench<'_, R>,
    connection: &Connection,
    selection: Selection,
    plan: Plan<R>,
) -> Header<R> {
    let options = running::options(bench.depth, bench.permits.clone(), selection);
    let header = running::header(bench.profile.file.clone(), connection.facts(), options);
    Header { selected: plan.selected, requirements: plan.coverage, ..header }
}

fn permits(given: &AllowArgs) -> Permits {
    given.words().iter().filter_map(|word| word.parse::<Permit>().ok()).collect()
}

struct Tracer<R: Room> {
    watcher: Watcher,
    /// Set if every frame is to be printed.
    traced: Option<Subject<R>>,
}

impl<R: Room> mbspec_runner::Progress<Dialogue<R>> for Tracer<R> {
    fn case(&mut self, case: &CaseRecord<R>, observed: Option<&()>, steps: usize) {
        if let Some(subject) = &self.traced {
            let mut exchanges: Vec<_> = case.upkeep.iter().chain(&case.exchanges).collect();
            exchanges.sort_by_key(|exchange| exchange.start_us);
            for exchange in exchanges {
                let first_byte_us = exchange
                    .arrivals
                    .iter()
                    .find(|arrival| arrival.0 > 0)
                    .map_or(exchange.start_us, |arrival| arrival.1);
                for (label, bytes, meaning) in subject.tell(exchange) {
                    let (mark, at_us) = if matches!(label, "Received" | "Reported") {
                        ('<', first_byte_us)
                    } else {
                        ('>', exchange.start_us)
                    };
                    console::note(format!("{:11.6} {mark} {bytes}    {meaning}", at_us as f64 / 1e6).trim_end());
                }
            }
        }
        self.watcher.case(case, observed, steps);
    }
}

fn bench<'p, R: Room>(args: &RunArgs, wiring: &Wiring, profile: &'p Profile<R>) -> Bench<'p, R> {
    let mut conditions = Conditions::default();
    (conditions.breaks, conditions.driven) = (true, true);
    let mut bench = Bench::new(profile, args.cases.depth, conditions);
    if wiring.target.needs_permission() || args.driver.is_some() || !args.permissions.allow.is_empty() {
        bench.permits = permits(&args.permissions);
    }
    bench.other_units = wiring.rig.as_ref().map(|rig| rig.other_units.clone()).unwrap_or_default();
    bench
}

fn playable<R: Room>(bench: &Bench<'_, R>, selection: &Selection) -> Result<Plan<R>, Failure> {
    let plan = bench.plan(selection);
    if plan.playable == 0 {
        return Err(running::no_case(plan.selected, plan.first_skip.as_ref()));
    }
    Ok(plan)
}

pub(super) fn run<R: Furnished>(args: &RunArgs, source: &ProfileText) -> Outcome {
    let (mut wiring, record) = (Wiring::new(&args.target, &args.reference)?, &args.record);
    let profile = &super::parse::<R>(source, &record.prepare(args.target.line.overrides())?)?;
    let baseline = BaselineFile::<Dialogue<R>>::load(args, profile.file.name(), Framing::Serial)?;
    let selection = Selection { shard: args.shard, ..super::list::selection::<R>(profile, &args.cases)? };

    if matches!(wiring.target, Target::Tcp(_)) {
        return Err(super::wiring::needs_a_line::<R>());
    }
    // Before anything is started, as if the link could do everything.
    let mut bench = bench::<R>(args, &wiring, profile);
    let whole = bench.plan(&Selection { shard: None, ..selection.clone() }).estimate;
    playable(&bench, &selection)?;
    if wiring.target == Target::Virtual && args.driver.is_none() && !args.reference.paced && whole > LONGEST_REHEARSAL {
        console::note(format!(
            "Its timers would take {} on a virtual serial pair, so the line is simulated. --paced keeps the pair.",
            duration(whole)
        ));
        (wiring.target, wiring.args.simulated) = (Target::Simulated, true);
    }
    let interrupt = Interrupt::new(console::catch_signals());
    let connection = Connection::open::<R>(&wiring, args.driver.as_ref(), profile)?;
    bench.conditions = connection.conditions();
    let (plan, subject) = (playable(&bench, &selection)?, Subject::new(profile.clone(), bench.conditions));
    let (folder, mut writer) = running::begin_record(record, profile.file.family())?;
    if let Some(baseline) = &baseline {
        baseline.compare_at_end(&mut writer, &folder, subject.clone());
    }
    announce(&bench, &connection, &plan);

    let watcher = Watcher::new(Progress::new(plan.estimate.as_micros() as u64, !args.target.trace).within(args.budget));
    let mut header = header(&bench, &connection, selection, plan);
    running::complete_header(&mut header, args, &wiring);
    header.rig.target = running::from_anywhere(&header.rig.target);
    let (mut live, _host) = connection.into_live(profile, bench.permits.clone());
    live.interrupt = interrupt;
    let mut run = Run::new(&bench, live);
    (run.backup, run.budget) = (Backup::kept_in(&folder), args.budget);
    let ending = run.play(header, writer, &mut Tracer { watcher, traced: args.target.trace.then_some(subject) });

    // Values that were not put back are reported whatever else fails.
    let overview = running::show_reports::<Dialogue<R>>(&folder, ending.trouble.as_ref());
    super::restore::tell(ending.summary.restored.cells, &ending.summary.restored.lost, &folder);
    running::conclude(&overview?, baseline, &folder)
}

fn announce<R: Room>(bench: &Bench<'_, R>, connection: &Connection, plan: &Plan<R>) {
    console::styled(&[(BOLD, &printable(bench.profile.file.name()))]);
    console::line(format!("{}, {}", R::NAME, connection.description));
    let skipped = if plan.selected > plan.playable {
        format!(", and {} to skip", plan.selected - plan.playable)
    } else {
        String::new()
    };
    let time = if connection.target == Target::Simulated {
        String::new()
    } else {
        format!(", in about {}", duration(plan.estimate))
    };
    console::line(format!("{} at depth {}{time}{skipped}.", counted(plan.playable, "case"), bench.depth));
    let may_broadcast_writes = bench.permits.lacking(&[Permit::Writes, Permit::Broadcast]).is_none();
    let has_one =
        R::cases(bench.profile, Depth::Full).iter().any(|case| case.needs == [Permit::Writes, Permit::Broadcast]);
    if connection.target.is_outside() && may_broadcast_writes && has_one {
        console::warning("a broadcast write reaches every device on the bus, and only this one is restored");
    }
}
