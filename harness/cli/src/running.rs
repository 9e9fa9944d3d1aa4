//! The beginning and the end of `mbspec run`, which are the same for any protocol.

use std::path::{Path, PathBuf};

use mbspec_record::explain::{Explain, Snapshot};
use mbspec_record::{Depth, FORMAT, Header, Options, Protocol, RigFacts, Selection, Writer};
use mbspec_reports::overview::Overview;
use mbspec_reports::render::write_reports;
use mbspec_runner::RunError;

use crate::args::{RecordArgs, RunArgs};
use crate::baseline::BaselineFile;
use crate::exit::{Failure, Outcome, Status};
use crate::shell::shell_word;
use crate::target::Wiring;
use crate::{console, inputs, summary};

pub(crate) fn begin_record<P: Protocol>(
    args: &RecordArgs,
    family: impl std::fmt::Display,
) -> Result<(PathBuf, Writer<P>), Failure> {
    let folder = inputs::output_folder(args.out.as_deref(), family)?;
    let writer = Writer::create(&folder)
        .map_err(|error| Failure::rig(format!("cannot write in {}: {error}", folder.display())))?;
    Ok((folder, writer))
}

/// With nothing yet of the plan, the command line or the people at the bench.
pub(crate) fn header<P: Protocol>(
    profile: P::ProfileFile,
    rig: RigFacts<P>,
    depth: Depth,
    allow: P::Permissions,
    selection: Selection,
) -> Header<P> {
    Header {
        format: FORMAT,
        tool: "mbspec".to_owned(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        started: jiff::Timestamp::now(),
        profile,
        rig,
        options: Options { depth, allow, selection, fail_fast: false, patient: false, strict: false, soak_seed: None },
        rerun: String::new(),
        selected: 0,
        requirements: Vec::new(),
        upkeep: Vec::new(),
    }
}

/// Adds what the command line and the people at the bench have to say.
pub(crate) fn complete_header<P: Protocol>(header: &mut Header<P>, args: &RunArgs, wiring: &Wiring) {
    let (rig, mut rerun) = (wiring.rig.as_ref(), format!("mbspec run {}", shell_word(&args.cases.profile)));
    rerun.extend(args.driver.iter().map(|driver| format!(" --driver {}", shell_word(&driver.text))));
    rerun += &wiring.flags(&args.permissions);
    rerun.extend((args.cases.depth != Depth::Full).then(|| format!(" --depth {}", args.cases.depth)));
    rerun.extend(args.strict.then_some(" --strict"));
    (header.options.fail_fast, header.options.strict, header.rerun) = (args.fail_fast, args.strict, rerun);
    header.rig.fault.clone_from(&wiring.reference.fault);
    header.rig.station = args.record.station.clone().or_else(|| rig?.station.clone());
    header.rig.operator = args.record.operator.clone().or_else(|| rig?.operator.clone());
}

/// Writes the reports, and prints the causes and the totals. `trouble` is what kept the run from finishing.
pub(crate) fn show_reports<P: Explain>(folder: &Path, trouble: Option<&RunError>) -> Result<Overview<P>, Failure> {
    let overview = write_reports::<P>(folder, false)
        .map_err(|error| Failure::rig(format!("the reports could not be made: {error}")))?;
    summary::print(&overview);
    match trouble {
        Some(RunError::Interrupted) if console::is_pipe_closed() => {}
        Some(error) => console::error(format!("the run did not finish: {error}")),
        None => {}
    }
    Ok(overview)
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
    summary::point_to_report(folder);
    summary::causes(overview);
    let status = summary::status(overview);
    Ok(if status == Status::NothingFailed && overview.counts.judged() == 0 { Status::BadInput } else { status })
}
