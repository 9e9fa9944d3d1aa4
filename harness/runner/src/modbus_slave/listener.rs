//! What the test of a Modbus slave tells its caller as it goes.

use std::time::Duration;

use mbspec_profile::habits::{Habit, Habits};

use crate::Progress;
use crate::modbus_slave::record::{CaseRecord, Observed};
use crate::modbus_slave::{ModbusSlave, Session};

/// Hears how a run is going.
pub trait Listener {
    /// The device has answered, and nothing has been written yet.
    fn found(&mut self, _session: &Session<'_>) {}

    /// `steps` is how many exchanges the plan had for it.
    fn case(&mut self, _record: &CaseRecord, _steps: usize) {}

    /// An experiment has shown a habit, or a new figure for one. The run allows for it from now on.
    fn habit(&mut self, _habit: &Habit) {}

    /// The device hangs, and the run has no means to restart it.
    fn ask_for_restart(&mut self) -> Operator {
        Operator::Absent
    }

    fn adapter(&mut self, _news: &AdapterNews) {}

    fn restoring(&mut self) {}
}

/// Of an adapter that has gone in the middle of a run.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum AdapterNews {
    /// For this long.
    Awaited(Duration),
    /// As this port, and with the same device behind it.
    Back(String),
}

impl std::fmt::Display for AdapterNews {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Awaited(time) => {
                write!(formatter, "The adapter is gone. Plug it in again; the run waits {} s for it.", time.as_secs())
            }
            Self::Back(port) => write!(formatter, "The adapter is back as {port}, and the run goes on."),
        }
    }
}

/// Whether there is somebody at the bench.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operator {
    Asked,
    Absent,
}

pub(crate) struct Unattended;

impl Listener for Unattended {}

impl Progress<ModbusSlave> for dyn Listener + '_ {
    fn case(&mut self, case: &CaseRecord, observed: Option<&Observed>, steps: usize) {
        for habit in observed.and_then(Observed::habits).map(Habits::list).unwrap_or_default() {
            self.habit(&habit);
        }
        Listener::case(self, case, steps);
    }
}
