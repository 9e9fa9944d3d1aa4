//! Checking that a run's folder says what the run found.

use std::path::Path;

use mbspec_record::explain::{Recheck, RunExtent};
use mbspec_record::text::counted;
use mbspec_record::{CaseRecord, RECORD_FILE, Reader};

use crate::overview::Overview;
use crate::render::render;
use crate::{Fonts, PDF_FILE, ReportError, checksums};

/// More differences than this are counted, not listed.
const LISTED: usize = 50;

#[derive(Debug, Default)]
pub struct Verification {
    /// What was checked and found right, or could not be checked.
    pub notes: Vec<String>,
    pub differences: Vec<String>,
    pub unlisted: u64,
}

impl Verification {
    fn differs(&mut self, what: String) {
        if self.differences.len() < LISTED { self.differences.push(what) } else { self.unlisted += 1 }
    }

    /// Runs one check, and notes `passed` if it found nothing.
    fn check<T>(
        &mut self,
        passed: impl FnOnce(T) -> String,
        check: impl FnOnce(&mut Self) -> Result<T, ReportError>,
    ) -> Result<(), ReportError> {
        let before = (self.differences.len(), self.unlisted);
        let result = check(self)?;
        if before == (self.differences.len(), self.unlisted) {
            self.notes.push(passed(result));
        }
        Ok(())
    }
}

pub fn verify<P: Recheck>(folder: &Path) -> Result<Verification, ReportError> {
    let mut result = Verification::default();
    result.check(|count| format!("the checksums of {count} files are right"), |result| Ok(sums(folder, result)))?;
    let overview = match Overview::<P>::read(folder) {
        // A record that no longer even reads has been changed, if its checksum says so too.
        Err(error) if result.differences.iter().any(|difference| difference.starts_with(RECORD_FILE)) => {
            result.differs(error.to_string());
            return Ok(result);
        }
        other => other?,
    };
    result.check(
        |count| format!("judging the frames of {} again gives the recorded verdicts", counted(count, "case")),
        |result| verdicts(folder, &overview, result),
    )?;
    if overview.header.version != env!("CARGO_PKG_VERSION") {
        result.notes.push(format!(
            "the cases and reports are those of mbspec {}, so they were not made again and compared",
            overview.header.version
        ));
        return Ok(result);
    }
    if overview.header.options.soak_seed.is_none() {
        result.check(
            |()| "the cases are those that the profile gives".to_owned(),
            |result| cases(folder, &overview, result),
        )?;
    }
    result.check(
        |count| format!("{count} reports are what the record gives"),
        |result| reports(folder, &overview, result),
    )?;
    Ok(result)
}

fn sums(folder: &Path, result: &mut Verification) -> usize {
    let listed = checksums::read(folder).unwrap_or_default();
    if listed.iter().all(|(name, _)| name != RECORD_FILE) {
        result.differs(format!("{} is missing, or does not list {RECORD_FILE}", checksums::FILE));
    }
    for (name, sum) in &listed {
        let is_plain =
            Path::new(name).file_name().is_some_and(|file| file == name.as_str()) && folder.join(name).is_file();
        let actual = if is_plain { checksums::of_file(&folder.join(name)).ok() } else { None };
        match actual {
            Some(actual) if actual == *sum => {}
            Some(_) => result.differs(format!("{name} does not match its checksum")),
            None => result.differs(format!("{name} is missing")),
        }
    }
    listed.len()
}

fn verdicts<P: Recheck>(folder: &Path, overview: &Overview<P>, result: &mut Verification) -> Result<u64, ReportError> {
    let judge = P::judge(&overview.profile, &overview.header);
    let mut reader = Reader::<P>::open(folder)?;
    while let Some(case) = reader.next() {
        let case = case?;
        let mut again = case.clone();
        judge(&mut again, reader.observed.as_ref());
        let gist = |case: &CaseRecord<P>| {
            case.findings
                .iter()
                .map(|finding| (finding.requirement.clone(), finding.verdict, finding.waiver.clone()))
                .collect::<Vec<_>>()
        };
        if again.verdict != case.verdict {
            result.differs(format!(
                "line {}, {}: recorded as {}, but its frames give {}",
                reader.line(),
                case.id,
                case.verdict,
                again.verdict
            ));
        } else if gist(&again) != gist(&case) {
            result.differs(format!(
                "line {}, {}: its frames give other findings than those recorded",
                reader.line(),
                case.id
            ));
        }
    }
    if let Some(summary) = overview.summary.as_ref().filter(|summary| summary.counts != overview.counts) {
        result.differs(format!("the summary says {}, but the cases give {}", summary.counts, overview.counts));
    }
    Ok(overview.counts.total())
}

fn cases<P: Recheck>(folder: &Path, overview: &Overview<P>, result: &mut Verification) -> Result<(), ReportError> {
    let (header, is_finished) = (&overview.header, overview.unfinished().is_none());
    let extent =
        if is_finished && header.options.selection.shard.is_none() { RunExtent::Whole } else { RunExtent::Part };
    let cases = Reader::open(folder)?;
    P::compare_cases(&overview.profile, &overview.notes, header, extent, cases, &mut |what| result.differs(what))?;
    let planned = overview.counts.total() - overview.unplanned;
    if is_finished && planned != header.selected {
        result.differs(format!("the run selected {} cases, but the record holds {planned}", header.selected));
    }
    Ok(())
}

fn reports<P: Recheck>(folder: &Path, overview: &Overview<P>, result: &mut Verification) -> Result<usize, ReportError> {
    let scratch = tempfile::tempdir().map_err(crate::unwritable(std::env::temp_dir()))?;
    let mut fonts = Fonts::default();
    let names = render(overview, folder, scratch.path(), folder.join(PDF_FILE).exists().then_some(&mut fonts))?;
    let mut compared = 0;
    for name in names.into_iter().filter(|&name| name != RECORD_FILE && folder.join(name).exists()) {
        if checksums::of_file(&folder.join(name)).ok() == checksums::of_file(&scratch.path().join(name)).ok() {
            compared += 1;
        } else if name == PDF_FILE && !fonts.are_our_own() {
            result.notes.push(format!("{name} needs a font besides ours, so it was checked by its checksum alone"));
        } else {
            result.differs(format!("{name} is not what the record gives"));
        }
    }
    Ok(compared)
}
