//! `mbspec run` for a master.

use mbspec_profile::Overrides;
use mbspec_profile::master::MasterProfile;
use mbspec_record::text::{counted, printable};
use mbspec_record::{Depth, FORMAT, Options, Selection, Target, Writer};
use mbspec_reports::render::write_reports;
use mbspec_runner::modbus_master::record::{CaseRecord, Header};
use mbspec_runner::modbus_master::{Bench, ModbusMaster, Plan, Run, Subject};
use mbspec_runner::{Interrupt, Permissions, RunError};
use mbspec_suites::master::Attachment;

use super::wiring::Connection;
use crate::args::RunArgs;
use crate::baseline::BaselineFile;
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::{self, ProfileText};
use crate::progress::Progress;
use crate::shell::shell_word;
use crate::summary;
use crate::target::Wiring;
use crate::watcher::Watcher;

/// With nothing yet of the command line or the people at the bench.
pub(super) fn header(bench: &Bench<'_>, connection: &Connection, selection: Selection, plan: Plan) -> Header {
    let allow = bench.permissions.clone();
    Header {
        format: FORMAT,
        tool: "mbspec".to_owned(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        started: jiff::Timestamp::now(),
        profile: bench.profile.file.clone(),
        rig: connection.facts(bench.profile),
        options: Options {
            depth: bench.depth,
            allow,
            selection,
            fail_fast: false,
            patient: false,
            strict: false,
            soak_seed: None,
        },
        rerun: String::new(),
        selected: plan.selected,
        requirements: plan.coverage,
        upkeep: Vec::new(),
    }
}

fn rerun(args: &RunArgs, wiring: &Wiring, permissions: &Permissions) -> String {
    let mut words = format!("mbspec run {}", shell_word(&args.cases.profile));
    words.extend(args.driver.iter().map(|driver| format!(" --driver {}", shell_word(&driver.text))));
    words += &wiring.flags(&crate::args::AllowArgs {
        allow: if args.permissions.allow.is_empty() { Vec::new() } else { vec![permissions.clone()] },
    });
    words.extend((args.cases.depth != Depth::Full).then(|| format!(" --depth {}", args.cases.depth)));
    words.extend(args.strict.then_some(" --strict"));
    words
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
    if let Some(folder) = &record.out {
        inputs::check_holds_no_run(folder)?;
    }
    let overrides = Overrides {
        firmware: record.firmware.clone(),
        serial_number: record.serial_number.clone(),
        ..wiring.overrides()
    };
    let profile = &super::parse(source, &overrides)?;
    let baseline = BaselineFile::<ModbusMaster>::load(args, &profile.file.name, profile.framing)?;
    let mut connection = Connection::open(&wiring, args.driver.as_ref(), profile)?;
    let selection =
        Selection { shard: args.shard, ..super::list::check_patterns(profile, connection.attachment, &args.cases)? };

    let mut bench = Bench::new(profile, args.cases.depth, connection.attachment, connection.link.traits());
    if connection.target.needs_permission() || !args.permissions.allow.is_empty() {
        bench.permissions = args.permissions.allow.iter().flat_map(Permissions::iter).collect();
    }
    bench.other_units =
        connection.is_shared.then(|| wiring.rig.as_ref().map(|rig| rig.other_units()).unwrap_or_default());
    let plan = bench.plan(&selection);
    if plan.playable == 0 {
        let why = match plan.first_skip {
            _ if !bench.permissions.has(mbspec_runner::Allow::Writes) => {
                "answering a master needs --allow writes, since its program gets our values".to_owned()
            }
            Some(reason) => format!("all {} would be skipped ({})", plan.selected, reason.text),
            None => "the patterns, the depth and the shard leave none".to_owned(),
        };
        return Err(Failure::input(format!("no case selected: {why}")));
    }
    let interrupt = Interrupt::new(console::catch_signals());
    let driver = connection.start()?;
    let folder = inputs::output_folder(record.out.as_deref(), profile.family())?;
    let mut writer = Writer::create(&folder)
        .map_err(|error| Failure::rig(format!("cannot write in {}: {error}", folder.display())))?;
    if let Some(baseline) = &baseline {
        baseline.compare_at_end(&mut writer, &folder, Subject::new(profile.clone(), connection.attachment));
    }
    announce(&bench, &connection, &plan);

    let watcher = Watcher::new(Progress::new(plan.turns, !args.target.trace).within(args.budget));
    let (mut header, rig) = (header(&bench, &connection, selection, plan), wiring.rig.as_ref());
    (header.options.fail_fast, header.options.strict, header.rerun) =
        (args.fail_fast, args.strict, rerun(args, &wiring, &bench.permissions));
    (header.rig.fault, header.rig.file) = (wiring.reference.fault.clone(), wiring.rig.clone());
    header.rig.station = record.station.clone().or_else(|| rig?.station.clone());
    header.rig.operator = record.operator.clone().or_else(|| rig?.operator.clone());
    let mut run = Run::new(bench, connection.link, driver);
    (run.echo, run.interrupt, run.budget) = (connection.echo, interrupt, args.budget);
    let ending = run.play(header, writer, &mut Tracer { watcher, traced: args.target.trace.then_some(profile) });

    let overview = write_reports::<ModbusMaster>(&folder, false)
        .map_err(|error| Failure::rig(format!("the reports could not be made: {error}")))?;
    summary::print(&overview);
    for poll in overview.notes.list() {
        console::line(format!("It polls {poll}"));
    }
    match &ending.trouble {
        Some(RunError::Interrupted) if console::is_pipe_closed() => {}
        Some(error) => console::error(format!("the run did not finish: {error}")),
        None => {}
    }
    if let Some(baseline) = baseline {
        baseline.finish(&folder, &overview)?;
    }
    if overview.counts.total() > 0 {
        summary::verdict(&overview);
    }
    summary::point_to_report(&folder);
    summary::causes(&overview);
    let status = summary::status(&overview);
    Ok(if status == Status::NothingFailed && overview.counts.judged() == 0 { Status::BadInput } else { status })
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
