//! `--baseline` and `--update-baseline`.

use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use mbspec_record::explain::Snapshot;
use mbspec_record::{BaselineResult, BaselineUse, Writer};
use mbspec_reports::baselines::{Baseline, LIMIT_MEBIBYTES};
use mbspec_reports::overview::Overview;

use crate::args::RunArgs;
use crate::exit::Failure;
use crate::{console, inputs, summary};

/// More changes than this are listed by their ids alone.
const SHOWN_CHANGES: usize = 20;

pub(crate) struct BaselineFile<P: Snapshot> {
    path: PathBuf,
    usage: BaselineUse,
    baseline: Rc<Baseline<P>>,
}

impl<P: Snapshot> BaselineFile<P> {
    /// The one that `args` name, if they name one. It is read before the run, so that no bench time is spent in vain.
    pub(crate) fn load(args: &RunArgs, device: &str, framing: P::Framing) -> Result<Option<Self>, Failure> {
        let Some(path) = args.baseline.clone() else { return Ok(None) };
        let usage = if args.update_baseline { BaselineUse::Update } else { BaselineUse::Compare };
        let baseline = read(&path, usage, Baseline::empty(device, framing))?;
        Ok(Some(Self { path, usage, baseline: Rc::new(baseline) }))
    }

    /// Has the run in `folder` compared with it before its record is closed.
    pub(crate) fn compare_at_end(&self, writer: &mut Writer<P>, folder: &Path, profile: P::Profile)
    where
        P::Profile: 'static,
    {
        let (baseline, folder) = (self.baseline.clone(), folder.to_owned());
        let (file, usage) = (self.path.display().to_string(), self.usage);
        writer.compare_at_end(move || {
            let run = Baseline::of_run(&folder).map_err(io::Error::other)?;
            Ok(BaselineResult::new(file, usage, baseline.compare(&run, &profile), baseline.revised(&run)))
        });
    }

    /// Takes over the run in `folder` if it is to be updated, and prints the comparison.
    pub(crate) fn finish(self, folder: &Path, overview: &Overview<P>) -> Result<(), Failure> {
        let Some(result) = &overview.baseline else { return Ok(()) };
        let mut baseline = Rc::unwrap_or_clone(self.baseline);
        if !baseline.is_empty() {
            summary::changes(&result.comparison, &result.not_compared, SHOWN_CHANGES);
        }
        let counts = if baseline.is_empty() { format!("{} new", result.comparison.new.len()) } else { result.counts() };
        let mut done = "";
        if self.usage == BaselineUse::Update
            && let run = Baseline::of_run(folder)?
            && !run.is_empty()
        {
            baseline.update(run, &result.comparison.gone);
            baseline.save(&self.path)?;
            done = " updated";
        }
        console::line(format!("Baseline {}{done}: {counts}", self.path.display()));
        Ok(())
    }
}

/// `fresh` is an empty one for the device in hand.
fn read<P: Snapshot>(path: &Path, usage: BaselineUse, fresh: Baseline<P>) -> Result<Baseline<P>, Failure> {
    let is_absent = std::fs::metadata(path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
    let text = if is_absent { String::new() } else { inputs::read_text(path, LIMIT_MEBIBYTES)? };
    if text.trim().is_empty() {
        let name = path.display();
        return match usage {
            BaselineUse::Update => Ok(fresh),
            _ if is_absent => {
                Err(Failure::input(format!("there is no baseline {name}. Add --update-baseline to make it")))
            }
            _ => Err(Failure::input(format!(
                "the baseline {name} is empty. Fetch it from version control again, or add --update-baseline to fill it"
            ))),
        };
    }
    let baseline = Baseline::parse(&path.display().to_string(), &text)?;
    if !baseline.is_for_same_device(&fresh) {
        let (name, device, framing) = (path.display(), &baseline.device, baseline.framing);
        let other = format!("{name} is the baseline of {device:?} over {framing}, not of this profile and link");
        if usage == BaselineUse::Update {
            let advice = "Give another file, or correct its `device` line if the profile was renamed";
            return Err(Failure::input(format!("{other}. {advice}")));
        }
        console::warning(other);
    }
    Ok(baseline)
}
