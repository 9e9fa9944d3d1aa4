//! Record in; JUnit, baseline, HTML, PDF and capture out. Nothing here looks at anything but `run.jsonl`.

pub mod baseline;
mod capture;
mod checksums;
mod compliance;
pub mod explain;
mod facts;
mod habits;
mod html;
mod join;
mod junit;
mod overview;
mod pdf;
mod verify;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use mbspec_record::{RECORD_FILE, RecordError};
use mbspec_runner::modbus_slave::record::Reader;

pub use compliance::Compliance;
pub use habits::{HabitNote, Subject};
pub use join::join;
pub use overview::{Group, Overview};
pub use verify::{Verification, verify};

pub const JUNIT_FILE: &str = "junit.xml";
pub const HTML_FILE: &str = "report.html";
pub const CAPTURE_FILE: &str = "capture.pcapng";
pub const PDF_FILE: &str = "certificate.pdf";

#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error(transparent)]
    Record(#[from] RecordError),
    /// What was given cannot be used.
    #[error("{0}")]
    Input(String),
    #[error("cannot write {path}: {source}")]
    Write { path: PathBuf, source: io::Error },
}

fn unwritable(path: impl Into<PathBuf>) -> impl Fn(io::Error) -> ReportError {
    let path = path.into();
    move |source| ReportError::Write { path: path.clone(), source }
}

/// Makes the reports beside the record in `folder`, and their checksums.
pub fn write_reports(folder: &Path, with_pdf: bool) -> Result<Overview, ReportError> {
    let overview = Overview::read(folder)?;
    // A certificate that is already there must not be left saying something else than the other reports.
    let files = render(&overview, folder, folder, with_pdf || folder.join(PDF_FILE).exists())?;
    checksums::write(folder, &files)?;
    Ok(overview)
}

/// Returns the names of the files, the record's first.
fn render(overview: &Overview, record: &Path, into: &Path, with_pdf: bool) -> Result<Vec<&'static str>, ReportError> {
    let failed = |name: &str| unwritable(into.join(name));
    let create = |name: &str| File::create(into.join(name)).map(BufWriter::new).map_err(failed(name));
    let mut junit = junit::Junit::begin(overview, create(JUNIT_FILE)?).map_err(failed(JUNIT_FILE))?;
    let mut capture = capture::Capture::begin(overview, create(CAPTURE_FILE)?).map_err(failed(CAPTURE_FILE))?;
    let mut html = html::Page::begin(overview, create(HTML_FILE)?).map_err(failed(HTML_FILE))?;
    for case in Reader::open(record)? {
        let case = case?;
        junit.case(&case).map_err(|error| failed(JUNIT_FILE)(error))?;
        capture.case(&case).map_err(|error| failed(CAPTURE_FILE)(error))?;
        html.case(&case).map_err(|error| failed(HTML_FILE)(error))?;
    }
    junit.finish().and_then(|mut file| file.flush()).map_err(failed(JUNIT_FILE))?;
    capture.finish().and_then(|mut file| file.flush()).map_err(failed(CAPTURE_FILE))?;
    html.finish().and_then(|mut file| file.flush()).map_err(failed(HTML_FILE))?;
    if with_pdf {
        pdf::certificate(overview)
            .and_then(|bytes| std::fs::write(into.join(PDF_FILE), bytes))
            .map_err(failed(PDF_FILE))?;
    }
    Ok([RECORD_FILE, JUNIT_FILE, HTML_FILE, CAPTURE_FILE].into_iter().chain(with_pdf.then_some(PDF_FILE)).collect())
}
