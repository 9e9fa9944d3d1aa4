//! Testing a Modbus master or client: mbspec is the slave, answers well and badly, and judges what it sends and reports.

mod causes;
mod explain;

mod judge;
mod plan;
mod player;
mod receiver;
pub mod record;
mod requests;
mod run;
mod words;

use mbspec_profile::master::{Job, Reported};

use crate::RunError;
pub use explain::{Polls, Subject};
pub use plan::{Bench, Plan};
pub use record::ModbusMaster;
pub use run::Run;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    None,
    Result(Reported),
    /// A line that is no result.
    Nonsense(String),
    Ended,
}

/// What gives a master its jobs and reports its results. The defaults are for a master that polls by itself.
pub trait Driver {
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
