//! Record in; JUnit, baseline, HTML, PDF and capture out. It looks at nothing but `run.jsonl`, and knows no protocol.

pub mod baselines;
mod capture;
pub mod causes;
mod checksums;
mod compliance;
mod facts;
pub mod findings;
mod following;
mod html;
pub mod join;
mod json;
mod junit;
pub mod overview;
mod pdf;
mod released;
pub mod render;
mod subject;
mod untested;
pub mod verify;

use std::io;
use std::path::PathBuf;

use mbspec_record::RecordError;

pub use capture::write_capture;
pub use compliance::Compliance;
pub use pdf::Fonts;
#[allow(deprecated)]
pub use released::*;
pub use subject::Subject;
pub use verify::Verification;

pub const JUNIT_FILE: &str = "junit.xml";
pub const FINDINGS_FILE: &str = "findings.json";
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
