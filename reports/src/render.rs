//! Writing all the reports of a run in one pass over its record.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use mbspec_record::explain::Explain;
use mbspec_record::{RECORD_FILE, Reader};

use crate::overview::Overview;
use crate::{
    CAPTURE_FILE, HTML_FILE, JUNIT_FILE, PDF_FILE, ReportError, capture, checksums, html, junit, pdf, unwritable,
};

/// Makes the reports beside the record in `folder`, and their checksums.
pub fn write_reports<P: Explain>(folder: &Path, with_pdf: bool) -> Result<Overview<P>, ReportError> {
    let overview = Overview::read(folder)?;
    // A certificate that is already there must not be left saying something else than the other reports.
    let files = render(&overview, folder, folder, with_pdf || folder.join(PDF_FILE).exists())?;
    checksums::write(folder, &files)?;
    Ok(overview)
}

/// Returns the names of the files, the record's first.
pub(crate) fn render<P: Explain>(
    overview: &Overview<P>,
    record: &Path,
    into: &Path,
    with_pdf: bool,
) -> Result<Vec<&'static str>, ReportError> {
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
