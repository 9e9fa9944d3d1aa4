//! `mbspec run` for a master.

use mbspec_profile::master::MasterProfile;
use mbspec_record::text::{counted, printable};
use mbspec_record::{Selection, Target};
use mbspec_runner::Interrupt;
use mbspec_runner::modbus_master::record::{CaseRecord, Header};
use mbspec_runner::modbus_master::{Bench, ModbusMaster, Plan, Run, Subject};
use mbspec_suites::master::Attachment;

use super::wiring::Connection;
use crate::args::RunArgs;
use crate::baseline::BaselineFile;
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome};
use crate::inputs::ProfileText;
use crate::progress::Progress;
use crate::running;
use crate::target::Wiring;
use crate::watcher::Watcher;

pub(super) fn header(bench: &Bench<'_>, connection: &Connection, selection: Selection, plan: Plan) -> Header {
    let options = running::options(bench.depth, bench.permissions.clone(), selection);
    let header = running::header(bench.profile.file.clone(), connection.facts(bench.profile), options);
    Header { selected: plan.selected, requirements: plan.coverage, ..header }
}

struct Tracer<'p> {
    watcher: Watcher,
    /// Set if every frame is to be printed.
    traced: Option<&'p MasterProfile>,
}

impl mbspec_runner::Progress<ModbusMaster> for Tracer<'_> {
    fn case(&mut self, case: &CaseRecord, observed: Option<&()>, steps: usize) {
        for exchange in case.upkeep.iter().chain(&case.exchanges).filter(|_| self.traced.is_some()) {
            for frame in mbspec_record::Exchange::frames(exchange) {
                let mark = if frame.sender == mbspec_record::Sender::Tester { '>' } else { '<' };
                console::note(format!(
                    "{:11.6} {mark} {}",
                    frame.at_us as f64 / 1e6,
                    mbspec_wire::hex::spaced(frame.bytes)
                ));
            }
            if let Some(Ok(reported)) = exchange.reported.as_ref().map(serde_json::to_string) {
                console::note(format!("{:11.6}   {reported}", exchange.end_us as f64 / 1e6));
            }
        }
        self.watcher.case(case, observed, steps);
    }
}

pub(super) fn run(args: &RunArgs, source: &ProfileText) -> Outcome {
    let (wiring, record) = (Wiring::new(&args.target, &args.reference)?, &args.record);
    let profile = &super::parse(source, &record.prepare(wiring.overrides())?)?;
    let baseline = BaselineFile::<ModbusMaster>::load(args, &profile.file.name, profile.framing)?;
    let mut connection = Connection::open(&wiring, args.driver.as_ref(), profile)?;
    let selection =
        Selection { shard: args.shard, ..super::list::check_patterns(profile, connection.attachment, &args.cases)? };

    let mut bench = Bench::new(profile, args.cases.depth, connection.attachment, connection.link.traits());
    if connection.target.needs_permission() || !args.permissions.allow.is_empty() {
        bench.permissions = args.permissions.permissions();
    }
    bench.other_units =
        connection.is_shared.then(|| wiring.rig.as_ref().map(|rig| rig.other_units()).unwrap_or_default());
    let plan = bench.plan(&selection);
    if plan.playable == 0 {
        return Err(if bench.permissions.has(mbspec_runner::Allow::Writes) {
            running::no_case(plan.selected, plan.first_skip.as_ref())
        } else {
            Failure::input(
                "no case selected: answering a master needs --allow writes, since its program gets our values",
            )
        });
    }
    let interrupt = Interrupt::new(console::catch_signals());
    let driver = connection.start()?;
    let (folder, mut writer) = running::begin_record(record, profile.family())?;
    if let Some(baseline) = &baseline {
        baseline.compare_at_end(&mut writer, &folder, Subject::new(profile.clone(), connection.attachment));
    }
    announce(&bench, &connection, &plan);

    let watcher = Watcher::new(Progress::new(plan.turns, !args.target.trace).within(args.budget));
    let mut header = header(&bench, &connection, selection, plan);
    running::complete_header(&mut header, args, &wiring);
    let mut run = Run::new(bench, connection.link, driver);
    (run.echo, run.interrupt, run.budget) = (connection.echo, interrupt, args.budget);
    let ending = run.play(header, writer, &mut Tracer { watcher, traced: args.target.trace.then_some(profile) });

    let overview = running::show_reports::<ModbusMaster>(&folder, ending.trouble.as_ref())?;
    for poll in overview.notes.list() {
        console::line(format!("It polls {poll}"));
    }
    running::conclude(&overview, baseline, &folder)
}

fn announce(bench: &Bench<'_>, connection: &Connection, plan: &Plan) {
    let profile = bench.profile;
    console::styled(&[(BOLD, &printable(&profile.file.name))]);
    let master = if connection.target == Target::Simulated { "the reference master, " } else { "" };
    console::line(format!("{}, {master}mbspec as unit {}, {}", profile.framing, profile.unit, connection.description));
    let skipped = if plan.selected > plan.playable {
        format!(", and {} to skip", plan.selected - plan.playable)
    } else {
        String::new()
    };
    console::line(format!("{} at depth {}{skipped}.", counted(plan.playable, "case"), bench.depth));
    if connection.attachment == Attachment::PollsItself {
        console::line(
            "Waiting for the master's own polls. With --allow writes they are answered with zeros, and now and then badly.",
        );
    } else if connection.is_shared && bench.permissions.has(mbspec_runner::Allow::Broadcast) {
        console::warning("the master's broadcast writes reach every slave on the bus, and nothing restores them");
    }
}
