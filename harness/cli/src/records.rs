//! `mbspec report`, `verify` and `diff`: the commands that work from records alone.

use std::path::Path;
use std::time::Duration;

use mbspec_record::explain::{Explain, Recheck, Snapshot};
use mbspec_record::text::{counted, duration, printable};
use mbspec_record::{Header, RECORD_FILE, Reader, Verdict};
use mbspec_reports::baselines::Baseline;
use mbspec_reports::join::join;
use mbspec_reports::overview::Overview;
use mbspec_reports::render::write_reports_in;
use mbspec_reports::{Fonts, PDF_FILE};

use crate::args::ReportArgs;
use crate::console::{self, BOLD, PLAIN, tone};
use crate::exit::{Failure, Outcome, Status};
use crate::{inputs, summary};

/// A median that moves by less than this, or by less than a fifth, is not pointed out.
const NOTICEABLE_SHIFT_US: u64 = 1000;

pub(crate) fn report<P: Explain>(args: &ReportArgs) -> Outcome {
    let mut fonts = args.font.as_deref().map(Fonts::with).transpose()?.unwrap_or_default();
    let is_same = |one: &Path, other: &Path| {
        one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
    };
    let folder = match (&args.dirs[..], args.out.as_deref()) {
        ([dir], None) => dir.clone(),
        ([dir], Some(out)) if is_same(dir, out) => dir.clone(),
        ([dir], Some(out)) => {
            Overview::<P>::read(dir)?;
            let folder = inputs::output_folder(Some(out), "")?;
            std::fs::copy(dir.join(RECORD_FILE), folder.join(RECORD_FILE))
                .map_err(|error| Failure::rig(format!("cannot write in {}: {error}", folder.display())))?;
            folder
        }
        (dirs, out) => join(dirs, |header: &Header<P>| inputs::output_folder(out, P::device(&header.profile).family))?,
    };
    let overview = write_reports_in::<P>(&mut fonts, &folder, args.pdf)?;
    warn_of_missing_characters(&fonts);
    console::line(match overview.summary.as_ref().and_then(|summary| summary.soak.as_ref()) {
        Some(soak) => format!("A soak of {}: {} failed", counted(soak.requests, "request"), soak.failures),
        None => format!("{}: {}", counted(overview.counts.total(), "case"), overview.counts),
    });
    let others = overview.header.options.selection.shard.filter(|shard| shard.count > 1).map(|shard| {
        let missing: Vec<String> = (1..=shard.count)
            .filter(|&index| index != shard.index)
            .map(|index| format!("{index}/{}", shard.count))
            .collect();
        format!("this is shard {shard} alone; missing: shard {}", missing.join(", "))
    });
    if let Some(others) = &others {
        console::warning(others);
    }
    if let Some(why) = overview.unfinished() {
        console::warning(format!("the run is unfinished: {why}"));
    }
    if let Some(baseline) = &overview.baseline {
        console::line(printable(&format!("Baseline {}: {}", baseline.file, baseline.counts())));
    }
    summary::verdict(&overview);
    summary::point_to_report(&folder);
    if args.pdf {
        console::line(format!("Certificate: {}", folder.join(PDF_FILE).display()));
    }
    summary::causes(&overview);
    Ok(match summary::status(&overview) {
        Status::NothingFailed if others.is_some() => Status::Unfinished,
        status => status,
    })
}

fn warn_of_missing_characters(fonts: &Fonts) {
    let missing = fonts.missing();
    let named =
        missing.iter().take(summary::LISTED).map(|&character| format!("{character} (U+{:04X})", u32::from(character)));
    if !missing.is_empty() {
        console::warning(format!(
            "no font has {}, so the certificate shows the codes. Give one with --pdf --font FILE",
            named.collect::<Vec<_>>().join(", ")
        ));
    }
}

pub(crate) fn verify<P: Recheck>(dir: &Path) -> Outcome {
    if !dir.join(RECORD_FILE).exists() {
        Reader::<P>::open(dir)?;
    }
    let result = mbspec_reports::verify::verify::<P>(dir)?;
    for note in &result.notes {
        console::styled(&[(tone(Verdict::Pass), &"ok       "), (PLAIN, note)]);
    }
    for difference in &result.differences {
        console::styled(&[(tone(Verdict::Fail), &"differs  "), (PLAIN, difference)]);
    }
    if result.unlisted > 0 {
        console::line(format!("and {} more", result.unlisted));
    }
    if let Ok(overview) = Overview::<P>::read(dir) {
        if let Some(why) = overview.unfinished() {
            console::warning(format!("the run is unfinished: {why}"));
        }
        console::line(if result.differences.is_empty() {
            "The folder is true to its run, which came to this:"
        } else {
            "The folder is not true to its run, so do not rely on what its record says:"
        });
        summary::verdict(&overview);
        summary::causes(&overview);
    }
    Ok(if result.differences.is_empty() { Status::NothingFailed } else { Status::Failed })
}

pub(crate) fn diff<P: Snapshot>(before: &Path, after: &Path) -> Outcome {
    let (earlier, later) = (Overview::<P>::read(before)?, Overview::<P>::read(after)?);
    let (old, new) = (Baseline::<P>::of_run(before)?, Baseline::<P>::of_run(after)?);
    if !old.is_for_same_device(&new) {
        console::warning(format!(
            "the runs are of different devices or links: {:?} over {}, and {:?} over {}",
            old.device, old.framing, new.device, new.framing
        ));
    }
    let comparison = old.compare(&new, &later.profile);
    let revised = old.revised(&new);
    summary::changes(&comparison, &revised, usize::MAX);
    if earlier.reply_times.keys().any(|function| later.reply_times.contains_key(function)) {
        reply_times(&earlier, &later);
    }
    console::line(comparison.counts(revised.len()));
    if comparison.shares_nothing() {
        console::line("The runs have no case in common, so nothing was shown to be unchanged.");
    }
    Ok(if comparison.is_unchanged() { Status::NothingFailed } else { Status::Failed })
}

fn reply_times<P: Explain>(earlier: &Overview<P>, later: &Overview<P>) {
    let time = |microseconds| duration(Duration::from_micros(microseconds));
    console::styled(&[(BOLD, &format!("{:<12}{:<26}{}", "reply time", "median", "99th percentile"))]);
    for (function, old, new) in
        earlier.reply_times.iter().filter_map(|(function, old)| Some((function, old, later.reply_times.get(function)?)))
    {
        let is_noticeable = old.median_us.abs_diff(new.median_us) >= NOTICEABLE_SHIFT_US.max(old.median_us / 5);
        let remark = if !is_noticeable {
            ""
        } else if new.median_us > old.median_us {
            "slower"
        } else {
            "faster"
        };
        let [median, tail] = [(old.median_us, new.median_us), (old.p99_us, new.p99_us)]
            .map(|(old, new)| format!("{} -> {}", time(old), time(new)));
        console::styled(&[(PLAIN, &format!("{function:<12}{median:<26}{tail:<26}")), (tone(Verdict::Warn), &remark)]);
    }
}
