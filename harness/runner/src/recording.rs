//! The record of a run while it is being written.

use mbspec_record::{CaseRecord, Header, Protocol, RECORD_FILE, Summary, Writer};

use crate::RunError;

/// Hears how a run is going.
pub trait Progress<P: Protocol> {
    /// The case is about to go into the record. `steps` is its share of the plan, as a rule in exchanges.
    fn case(&mut self, case: &CaseRecord<P>, observed: Option<&P::Observed>, steps: usize);
}

#[non_exhaustive]
pub struct Recording<P: Protocol> {
    /// As it stands in the record.
    pub header: Header<P>,
    /// It becomes the last line. The counts, the duration and an error that stops the run are filled in here.
    pub summary: Summary<P>,
    writer: Writer<P>,
}

fn unwritable(source: std::io::Error) -> RunError {
    RunError::Disk { what: RECORD_FILE, source }
}

impl<P: Protocol> Recording<P> {
    pub(crate) fn new(header: Header<P>, writer: Writer<P>) -> Self {
        Self { header, summary: Summary::default(), writer }
    }

    pub(crate) fn begin(&mut self, supplement: &P::Supplement) -> Result<(), RunError> {
        self.writer.begin(&self.header, supplement).map_err(unwritable)
    }

    /// Adds a case that has its verdict.
    pub fn case(
        &mut self,
        case: CaseRecord<P>,
        observed: Option<P::Observed>,
        steps: usize,
        progress: &mut (impl Progress<P> + ?Sized),
    ) -> Result<(), RunError> {
        self.summary.counts.add(case.verdict);
        progress.case(&case, observed.as_ref(), steps);
        self.writer.take_case(case, observed).map_err(unwritable)
    }

    pub fn has_failure(&self) -> bool {
        self.summary.counts.fail > 0
    }

    /// Writes the last line. `stop` is what kept the run from finishing, if anything did.
    pub(crate) fn end(&mut self, stop: Option<&RunError>) -> Result<(), RunError> {
        if let Some(error) = stop {
            self.summary.stopped = Some(error.to_string());
        }
        // After a failed write the record may end within a line, and a further one would make it unreadable.
        if matches!(stop, Some(RunError::Disk { what: RECORD_FILE, .. })) {
            return Ok(());
        }
        self.writer.end(&self.summary, stop.is_none()).map_err(unwritable)
    }
}
