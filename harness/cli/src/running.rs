//! The beginning and the end of `mbspec run`, which are the same for any protocol.

use std::path::{Path, PathBuf};

use mbspec_record::explain::{Explain, Snapshot};
use mbspec_record::{Depth, FORMAT, Header, Options, Protocol, Reason, RigFacts, Selection, Target, Writer};
use mbspec_reports::ReportError;
use mbspec_reports::overview::Overview;
use mbspec_reports::render::write_reports;
use mbspec_runner::RunError;
use mbspec_runner::rig::RigFile;

use crate::args::{RecordArgs, RunArgs};
use crate::baseline::BaselineFile;
use crate::exit::{Failure, Outcome, Status};
use crate::shell::shell_word;
use crate::target::Wiring;
use crate::{console, inputs, summary};

/// For a plan with nothing to play.
pub(crate) fn no_case(selected: u64, first_skip: Option<&Reason>) -> Failure {
    Failure::input(match first_skip {
        Some(reason) => format!("no case selected: all {selected} would be skipped ({})", reason.text),
        None => "no case selected: the patterns, the depth and the shard leave none".to_owned(),
    })
}

pub(crate) fn begin_record<P: Protocol>(
    args: &RecordArgs,
    family: impl std::fmt::Display,
) -> Result<(PathBuf, Writer<P>), Failure> {
    let folder = inputs::output_folder(args.out.as_deref(), family)?;
    let writer = Writer::create(&folder)
        .map_err(|error| Failure::rig(format!("cannot write in {}: {error}", folder.display())))?;
    Ok((folder, writer))
}

/// `restore` may be run in another folder. On Windows a port has a name, and no path.
pub(crate) fn from_anywhere(target: &Target) -> Target {
    match target {
        Target::Port(path) if cfg!(unix) => Target::Port(std::path::absolute(path).unwrap_or_else(|_| path.clone())),
        other => other.clone(),
    }
}

/// With every switch off.
pub(crate) fn options<P: Protocol>(depth: Depth, allow: P::Permissions, selection: Selection) -> Options<P> {
    Options { depth, allow, selection, fail_fast: false, patient: false, strict: false, soak_seed: None }
}

/// With nothing yet of the plan, the command line or the people at the bench.
pub(crate) fn header<P: Protocol>(profile: P::ProfileFile, rig: RigFacts<P>, options: Options<P>) -> Header<P> {
    Header {
        format: FORMAT,
        tool: "mbspec".to_owned(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        started: jiff::Timestamp::now(),
        profile,
        rig,
        options,
        rerun: String::new(),
        selected: 0,
        requirements: Vec::new(),
        upkeep: Vec::new(),
    }
}

/// Adds what the command line and the people at the bench have to say.
pub(crate) fn complete_header<P: Protocol<RigFile = RigFile>>(header: &mut Header<P>, args: &RunArgs, wiring: &Wiring) {
    let mut rerun = format!("mbspec run {}", shell_word(&args.cases.profile));
    rerun.extend(args.driver.iter().map(|driver| format!(" --driver {}", shell_word(&driver.text))));
    rerun += &wiring.flags(&args.permissions);
    rerun.extend((args.cases.depth != Depth::Full).then(|| format!(" --depth {}", args.cases.depth)));
    rerun.extend(args.strict.then_some(" --strict"));
    (header.options.fail_fast, header.options.strict, header.rerun) = (args.fail_fast, args.strict, rerun);
    describe_bench(&mut header.rig, &args.record, wiring);
}

pub(crate) fn describe_bench<P: Protocol<RigFile = RigFile>>(
    facts: &mut RigFacts<P>,
    args: &RecordArgs,
    wiring: &Wiring,
) {
    let rig = wiring.rig.as_ref();
    facts.fault.clone_from(&wiring.reference.fault);
    facts.station = args.station.clone().or_else(|| rig?.station.clone());
    facts.operator = args.operator.clone().or_else(|| rig?.operator.clone());
    facts.file = rig.cloned();
}

/// Writes the reports, and prints the causes and the totals. `trouble` is what kept the run from finishing.
pub(crate) fn show_reports<P: Explain>(folder: &Path, trouble: Option<&RunError>) -> Result<Overview<P>, Failure> {
    let overview = write_reports::<P>(folder, false).map_err(no_reports)?;
    summary::print(&overview);
    tell_trouble(trouble);
    Ok(overview)
}

pub(crate) fn no_reports(error: ReportError) -> Failure {
    Failure::rig(format!("the reports could not be made: {error}"))
}

pub(crate) fn tell_trouble(trouble: Option<&RunError>) {
    match trouble {
        Some(RunError::Interrupted) if console::is_pipe_closed() => {}
        Some(error) => console::error(format!("the run did not finish: {error}")),
        None => {}
    }
}

pub(crate) fn conclude<P: Snapshot>(
    overview: &Overview<P>,
    baseline: Option<BaselineFile<P>>,
    folder: &Path,
) -> Outcome {
    if let Some(baseline) = baseline {
        baseline.finish(folder, overview)?;
    }
    if overview.counts.total() > 0 {
        summary::verdict(overview);
    }
    Ok(sign_off(overview, folder))
}

/// The last lines of a run, and its exit status.
pub(crate) fn sign_off<P: Explain>(overview: &Overview<P>, folder: &Path) -> Status {
    summary::point_to_report(folder);
    summary::causes(overview);
    let status = summary::status(overview);
    if status == Status::NothingFailed && overview.counts.judged() == 0 { Status::BadInput } else { status }
}
