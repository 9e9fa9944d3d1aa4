//! Exit statuses, and errors that know theirs.

use std::fmt::Display;

use mbspec_link::LinkError;
use mbspec_profile::Diagnostic;
use mbspec_record::RecordError;
use mbspec_reports::ReportError;
use mbspec_runner::RunError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    NothingFailed = 0,
    /// A case failed, or a baseline or a verification differs.
    Failed = 1,
    /// Bad arguments or files, or no case selected.
    BadInput = 2,
    /// Nothing failed, but the device could not be reached or the run did not finish.
    Unfinished = 3,
}

#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) status: Status,
    pub(crate) message: String,
}

pub(crate) type Outcome = Result<Status, Failure>;

impl Failure {
    pub(crate) fn input(message: impl Display) -> Self {
        Self { status: Status::BadInput, message: message.to_string() }
    }

    pub(crate) fn rig(message: impl Display) -> Self {
        Self { status: Status::Unfinished, message: message.to_string() }
    }
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Self::input(error)
    }
}

impl From<RecordError> for Failure {
    fn from(error: RecordError) -> Self {
        Self::input(error)
    }
}

impl From<LinkError> for Failure {
    fn from(error: LinkError) -> Self {
        Self::rig(error)
    }
}

impl From<RunError> for Failure {
    fn from(error: RunError) -> Self {
        Self::rig(error)
    }
}

impl From<ReportError> for Failure {
    fn from(error: ReportError) -> Self {
        if matches!(error, ReportError::Write { .. }) { Self::rig(error) } else { Self::input(error) }
    }
}
