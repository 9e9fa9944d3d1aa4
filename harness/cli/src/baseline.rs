//! `--baseline` and `--update-baseline`.

use std::path::{Path, PathBuf};

use mbspec_record::explain::Snapshot;
use mbspec_reports::baselines::{Baseline, LIMIT_MEBIBYTES};

use crate::args::RunArgs;
use crate::exit::{Failure, Status};
use crate::{console, inputs, summary};

/// More changes than this are listed by their ids alone.
const SHOWN_CHANGES: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Compare,
    Update,
}

pub(crate) struct BaselineFile<P: Snapshot> {
    path: PathBuf,
    purpose: Purpose,
    baseline: Baseline<P>,
}

impl<P: Snapshot> BaselineFile<P> {
    /// The one that `args` name, if they name one. It is read before the run, so that no bench time is spent in vain.
    pub(crate) fn load(args: &RunArgs, device: &str, framing: P::Framing) -> Result<Option<Self>, Failure> {
        let Some(path) = args.baseline.clone() else { return Ok(None) };
        let purpose = if args.update_baseline { Purpose::Update } else { Purpose::Compare };
        let baseline = read(&path, purpose, Baseline::empty(device, framing))?;
        Ok(Some(Self { path, purpose, baseline }))
    }

    /// Compares the run in `folder` with it, or takes that run over. It fails only a run that it was to be compared with.
    pub(crate) fn apply(self, folder: &Path, profile: &P::Profile) -> Result<Status, Failure> {
        let (Self { path, purpose, mut baseline }, run) = (self, Baseline::of_run(folder)?);
        let comparison = baseline.compare(&run, profile);
        let counts = if baseline.is_empty() {
            format!("{} new", run.len())
        } else {
            summary::comparison(&comparison, &baseline.revised(&run), SHOWN_CHANGES)
        };
        let is_updated = purpose == Purpose::Update && !run.is_empty();
        if is_updated {
            baseline.update(run, &comparison.gone);
            baseline.save(&path)?;
        }
        console::line(format!("Baseline {}{}: {counts}", path.display(), if is_updated { " updated" } else { "" }));
        if purpose == Purpose::Update || comparison.is_unchanged() {
            return Ok(Status::NothingFailed);
        }
        if comparison.shares_nothing() {
            console::line("No case of this run is in the baseline, so nothing was shown to be unchanged.");
        }
        Ok(Status::Failed)
    }
}

/// `fresh` is an empty one for the device in hand.
fn read<P: Snapshot>(path: &Path, purpose: Purpose, fresh: Baseline<P>) -> Result<Baseline<P>, Failure> {
    let is_blank = std::fs::metadata(path).map_or(true, |metadata| metadata.is_file() && metadata.len() == 0);
    if is_blank {
        return match purpose {
            Purpose::Update => Ok(fresh),
            Purpose::Compare => Err(Failure::input(format!(
                "there is no baseline {}. Add --update-baseline to make it",
                path.display()
            ))),
        };
    }
    let baseline = Baseline::parse(&path.display().to_string(), &inputs::read_text(path, LIMIT_MEBIBYTES)?)?;
    if !baseline.is_for_same_device(&fresh) {
        let (name, device, framing) = (path.display(), &baseline.device, baseline.framing);
        let other = format!("{name} is the baseline of {device:?} over {framing}, not of this profile and link");
        if purpose == Purpose::Update {
            let advice = "Give another file, or correct its `device` line if the profile was renamed";
            return Err(Failure::input(format!("{other}. {advice}")));
        }
        console::warning(other);
    }
    Ok(baseline)
}
