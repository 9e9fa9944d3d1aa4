//! What `run` and `soak` share: starting a record, saying what will be written, and closing with the reports.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use mbspec_profile::habits::{self, Habit};
use mbspec_profile::{Area, Operation, PlcView, Profile};
use mbspec_record::Target;
use mbspec_record::text::printable;
use mbspec_reports::ReportError;
use mbspec_reports::overview::Overview;
use mbspec_reports::render::{write_reports, write_reports_during};
use mbspec_runner::modbus_slave::record::{Coverage, Header, Options, RigFacts};
use mbspec_runner::modbus_slave::{Addresses, Backup, Ending, Journal, ModbusSlave, Operator, Run};

use super::wiring::Connection;
use super::{header, profiles};
use crate::args::RecordArgs;
use crate::console::{self, BOLD};
use crate::exit::Failure;
use crate::inputs::{ProfileText, SUGGESTED_FILE};
use crate::progress::Progress;
use crate::target::Wiring;
use crate::{running, summary};

type Reports = Result<Overview<ModbusSlave>, ReportError>;

pub(super) fn load_profile(source: &ProfileText, wiring: &Wiring, record: &RecordArgs) -> Result<Profile, Failure> {
    profiles::parse(source, &record.prepare(wiring.overrides())?)
}

/// What the header says of the work ahead.
pub(super) struct Intent {
    pub(super) options: Options,
    pub(super) rerun: String,
    pub(super) selected: u64,
    pub(super) requirements: Vec<Coverage>,
    pub(super) aims: Addresses,
}

pub(super) struct Recording<'a> {
    pub(super) run: Run<'a>,
    pub(super) folder: PathBuf,
    pub(super) host: Option<mbspec_link::Host>,
}

pub(super) fn begin<'a>(
    wiring: &Wiring,
    connection: Connection<'a>,
    record: &RecordArgs,
    intent: Intent,
) -> Result<Recording<'a>, Failure> {
    let Connection { session, description, origin, twins, host } = connection;
    let profile = session.profile;
    let (folder, writer) = running::begin_record(record, profile.family())?;
    let device =
        if wiring.target.is_outside() { format!("unit {}", profile.unit) } else { "the reference slave".to_owned() };
    console::styled(&[(BOLD, &printable(&profile.file.name))]);
    console::line(format!("{}, {device}, {description}", profile.framing));
    if wiring.target.needs_permission() {
        announce_writes(profile, &intent.aims, &folder);
    }
    let bare = header::bare(&session, wiring.target.clone(), intent.options);
    let mut facts = RigFacts { link: description, twins, ..bare.rig };
    running::describe_bench(&mut facts, record, wiring);
    let Intent { rerun, selected, requirements, aims, .. } = intent;
    let header = Header { rig: facts, rerun, selected, requirements, ..bare };
    let journal =
        Journal::new(&folder, profile.file.clone(), running::from_anywhere(&wiring.target), wiring.rig.clone());
    let backup = Backup::new(
        journal.describing(profile.supplement.clone(), origin).with_plc(wiring.plc_endpoint(profile)),
        aims,
    );
    Ok(Recording { run: Run { session, header, writer, keeper: backup }, folder, host })
}

fn announce_writes(profile: &Profile, aims: &Addresses, folder: &Path) {
    if aims.is_empty() {
        let is_all = profile.supplement.plc_view != Some(PlcView::S7);
        return console::line(if is_all { "It will write nothing." } else { "It will write nothing by Modbus." });
    }
    let listed = |is_wanted: fn(&Area) -> bool| {
        let pieces = aims.spans().flat_map(|(table, span)| profile.map.pieces(table, span));
        let addresses: Addresses =
            pieces.filter(|(area, _)| is_wanted(area)).map(|(area, part)| (area.table, part)).collect();
        let spans: Vec<String> = addresses.spans().map(|(table, span)| profile.map.describe(table, span)).collect();
        let more = if spans.len() > 24 { format!(" and {} more", spans.len() - 24) } else { String::new() };
        (!spans.is_empty()).then(|| spans[..spans.len().min(24)].join(", ") + &more)
    };
    if let Some(addresses) = listed(|area| area.serves(Operation::Write)) {
        console::line(format!("It will write test patterns to {addresses}."));
    }
    if let Some(addresses) = listed(|area| !area.serves(Operation::Write)) {
        console::line(format!("It will aim writes, which the device must refuse, at {addresses}."));
    }
    warn_of_cpu_stop(profile, aims);
    console::line(format!("The values are saved in {} first, and put back at the end or on Ctrl-C.", folder.display()));
}

pub(super) fn warn_of_cpu_stop(profile: &Profile, aims: &Addresses) {
    let has_outputs = |(table, span)| profile.map.pieces(table, span).any(|(area, _)| area.is_output());
    if aims.spans().any(|(table, span)| profile.write_may_stop_cpu(table, span)) {
        console::warning(
            "it will write to outputs that the CPU does not have. THE CPU GOES TO STOP unless the function block's OB_MASK \
             is TRUE. If it is, say so with OB_MASK = true under [modbus_fb]",
        );
    } else if profile.has_unmasked_outputs() && aims.spans().any(has_outputs) {
        console::warning(
            "a write to an output that has no module stops the CPU, unless the function block's OB_MASK is TRUE. Mark such \
             outputs keep_out, or set OB_MASK = true under [modbus_fb]",
        );
    }
}

/// Has `play` carry out `run`, and writes its reports. Nothing runs beside a run on a real clock.
pub(super) fn with_reports<'a>(
    target: &Target,
    folder: &Path,
    mut run: Run<'a>,
    play: impl FnOnce(Run<'a>) -> Ending,
) -> (Ending, Reports) {
    if *target == Target::Simulated {
        return write_reports_during(folder, run.writer.write_beside(), || play(run));
    }
    let ending = play(run);
    (ending, write_reports(folder, false))
}

/// Prints what was found. Values that were not put back are reported whatever else fails.
pub(super) fn finish(
    source: &ProfileText,
    profile: &Profile,
    folder: &Path,
    ending: &Ending,
    reports: Reports,
) -> Result<Overview<ModbusSlave>, Failure> {
    if let Ok(overview) = &reports {
        summary::print(overview);
        suggest(source, overview, folder);
    }
    let restored = &ending.summary.restored;
    if restored.cells > 0 && restored.lost.is_empty() {
        let doubt =
            if ending.summary.counts.fail > 0 { ", as far as the reads of a faulty device can show" } else { "" };
        console::line(format!(
            "All {} registers and coils that were written hold their earlier values again{doubt}.",
            restored.cells
        ));
    }
    running::tell_trouble(ending.trouble.as_ref());
    super::restore::lost_values(profile, &restored.lost, folder, ending.trouble.is_some());
    reports.map_err(running::no_reports)
}

/// Writes the user's profile again, with the habits that the run found.
fn suggest(source: &ProfileText, overview: &Overview<ModbusSlave>, folder: &Path) {
    let (found, path) = (overview.notes.undeclared_habits(), folder.join(SUGGESTED_FILE));
    if found.is_empty() {
        return;
    }
    let text = habits::declare(&source.text, found).map_err(|error| error.to_string());
    match text.and_then(|text| std::fs::write(&path, text).map_err(|error| error.to_string())) {
        Ok(()) => console::line(format!("Your profile with these habits declared: {}", path.display())),
        Err(error) => console::warning(format!("cannot write {}: {error}", path.display())),
    }
}

/// What a run says while it goes, other than its progress.
pub(super) fn announce_habit(progress: &Progress, habit: &Habit) {
    progress.aside(|| console::line(format!("Found a habit, and adapting to it. {habit}.")));
}

/// There is somebody to ask if there is a terminal.
pub(super) fn ask_for_restart(progress: &Progress) -> Operator {
    if !(std::io::stdin().is_terminal() && std::io::stderr().is_terminal()) {
        return Operator::Absent;
    }
    progress.aside(|| console::note("The device hangs. Please restart the device now. The run goes on as soon as it answers; Ctrl-C ends the run."));
    Operator::Asked
}
