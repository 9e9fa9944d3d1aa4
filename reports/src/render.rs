//! Writing all the reports of a run from its record.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use mbspec_record::explain::Explain;
use mbspec_record::{Copies, RECORD_FILE, Reader};

use crate::following::{Ending, Growth};
use crate::overview::Overview;
use crate::{
    CAPTURE_FILE, FINDINGS_FILE, Fonts, HTML_FILE, JUNIT_FILE, PDF_FILE, ReportError, capture, checksums, html, json,
    junit, pdf, unwritable,
};

/// Makes the reports beside the record in `folder`, and their checksums.
pub fn write_reports<P: Explain>(folder: &Path, with_pdf: bool) -> Result<Overview<P>, ReportError> {
    write_reports_in(&mut Fonts::default(), folder, with_pdf)
}

/// As [`write_reports`], with these fonts for the certificate.
pub fn write_reports_in<P: Explain>(
    fonts: &mut Fonts,
    folder: &Path,
    with_pdf: bool,
) -> Result<Overview<P>, ReportError> {
    let reader = Reader::open(folder)?;
    let (sum, overview) = beside(|| checksums::of_record(folder), || capture::write(reader, &capture_draft(folder)));
    // A certificate that is already there must not be left saying something else than the other reports.
    finish(folder, overview, sum, (with_pdf || folder.join(PDF_FILE).exists()).then_some(fonts))
}

/// Calls `run`, which writes the record that has been created in `folder`, and makes the reports meanwhile.
///
/// It keeps a second core busy, so it is for runs that wait for no device. `copies` are those of the record's writer.
pub fn write_reports_during<P: Explain, T>(
    folder: &Path,
    copies: Option<Copies<P>>,
    run: impl FnOnce() -> T,
) -> (T, Result<Overview<P>, ReportError>)
where
    Overview<P>: Send,
    Copies<P>: Send,
{
    let growth = &Growth::default();
    let (overview, result) = beside(
        || capture::write(growth.follow(folder)?.with_copies(copies), &capture_draft(folder)),
        || {
            let _ending = Ending(growth);
            run()
        },
    );
    (result, finish(folder, overview, Ok(growth.checksum()), None))
}

/// Does the first job on another thread.
fn beside<A: Send, B>(other: impl FnOnce() -> A + Send, own: impl FnOnce() -> B) -> (A, B) {
    std::thread::scope(|scope| {
        let other = scope.spawn(other);
        let own = own();
        (other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), own)
    })
}

/// The new capture replaces the old one only once the record has proved whole.
fn capture_draft(folder: &Path) -> PathBuf {
    folder.join(CAPTURE_FILE).with_added_extension("new")
}

fn finish<P: Explain>(
    folder: &Path,
    overview: Result<Overview<P>, ReportError>,
    record_sum: Result<String, ReportError>,
    certificate: Option<&mut Fonts>,
) -> Result<Overview<P>, ReportError> {
    let (draft, capture) = (capture_draft(folder), folder.join(CAPTURE_FILE));
    let made = overview.and_then(|overview| {
        let mut overview = overview.with_causes(|| Reader::open(folder))?;
        overview.sha256 = record_sum?;
        let (sum, names) =
            beside(|| checksums::of_file(&draft), || render_pages(&overview, folder, folder, certificate));
        let names = names?;
        let sum = sum.and_then(|sum| fs::rename(&draft, &capture).map(|()| sum)).map_err(unwritable(&capture))?;
        checksums::write(folder, &names, &[(RECORD_FILE, &overview.sha256), (CAPTURE_FILE, &sum)])?;
        Ok(overview)
    });
    made.inspect_err(|_| _ = fs::remove_file(&draft))
}

/// Returns the names of the files, the record's first. With `certificate`, that is made too, in those fonts.
pub(crate) fn render<P: Explain>(
    overview: &Overview<P>,
    record: &Path,
    into: &Path,
    certificate: Option<&mut Fonts>,
) -> Result<Vec<&'static str>, ReportError> {
    capture::write(Reader::<P>::open(record)?, &into.join(CAPTURE_FILE))?;
    render_pages(overview, record, into, certificate)
}

/// As [`render`], but leaves the capture to the caller.
fn render_pages<P: Explain>(
    overview: &Overview<P>,
    record: &Path,
    into: &Path,
    certificate: Option<&mut Fonts>,
) -> Result<Vec<&'static str>, ReportError> {
    let failed = |name: &str| unwritable(into.join(name));
    let create = |name: &str| File::create(into.join(name)).map(BufWriter::new).map_err(failed(name));
    let mut junit = junit::Junit::begin(overview, create(JUNIT_FILE)?).map_err(failed(JUNIT_FILE))?;
    let mut html = html::Page::begin(overview, create(HTML_FILE)?).map_err(failed(HTML_FILE))?;
    for (number, case) in Reader::open(record)?.without_exchanges_of_passes().enumerate() {
        let case = case?;
        junit.case(number, &case).map_err(|error| failed(JUNIT_FILE)(error))?;
        html.case(number, &case).map_err(|error| failed(HTML_FILE)(error))?;
    }
    junit.finish().and_then(|mut file| file.flush()).map_err(failed(JUNIT_FILE))?;
    html.finish().and_then(|mut file| file.flush()).map_err(failed(HTML_FILE))?;
    fs::write(into.join(FINDINGS_FILE), json::findings(overview)).map_err(failed(FINDINGS_FILE))?;
    let with_pdf = certificate.is_some();
    if let Some(fonts) = certificate {
        pdf::certificate(overview, fonts)
            .and_then(|bytes| fs::write(into.join(PDF_FILE), bytes))
            .map_err(failed(PDF_FILE))?;
    }
    Ok([RECORD_FILE, JUNIT_FILE, HTML_FILE, FINDINGS_FILE, CAPTURE_FILE]
        .into_iter()
        .chain(with_pdf.then_some(PDF_FILE))
        .collect())
}
