//! What gives a master of any protocol its jobs, and reports its results.

use mbspec_profile::reported::Reported;
use mbspec_record::text::printable;

use crate::RunError;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    None,
    Result(Reported),
    /// A line that is no result.
    Nonsense(String),
    Ended,
    /// The way to the master is broken, which is the rig's trouble.
    Trouble(String),
}

/// The defaults are for a master that polls by itself.
pub trait Driver<Job> {
    fn give(&mut self, _job: &Job) {}

    /// Does not wait.
    fn news(&mut self) -> News {
        News::None
    }

    /// Whether it is running or how it ended, and its last output, in sentences.
    fn report(&mut self) -> String {
        String::new()
    }

    fn stop(&mut self) {}

    /// After [`Self::stop`].
    fn start(&mut self) -> Result<(), RunError> {
        Ok(())
    }
}

pub(crate) fn nonsense(line: &str) -> RunError {
    let line: String = printable(line).chars().take(200).collect();
    RunError::NoDevice(format!(
        "the driver printed `{line}`, which is no result. Its standard output takes one JSON object for each job, with \
         \"values\", \"ok\", \"exception\" or \"error\"; anything else belongs on standard error"
    ))
}
