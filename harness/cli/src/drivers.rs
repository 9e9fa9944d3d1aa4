//! What stands behind the runner's `Driver`: the reference master, a program, or nothing.

use mbspec_link::{Output, PipedProgram};
use mbspec_master::Master;
use mbspec_profile::master::{Job, Reported};
use mbspec_runner::RunError;
use mbspec_runner::modbus_master::{Driver, News};
use mbspec_suites::master::Attachment;

use crate::exit::Failure;
use crate::target::{explain_start, watchdog};

/// A program that prints nothing but blank lines must not keep us here.
const LINES_AT_A_LOOK: usize = 16;

pub(super) struct Reference(pub(super) Master);

impl Driver for Reference {
    fn give(&mut self, job: &Job) {
        self.0.give(job);
    }

    fn news(&mut self) -> News {
        if self.0.has_crashed() { News::Ended } else { self.0.take_result().map_or(News::None, News::Result) }
    }

    fn report(&mut self) -> String {
        "It is the reference master".to_owned()
    }

    fn stop(&mut self) {
        self.0.restart();
    }
}

pub(super) struct Nobody;

impl Driver for Nobody {}

/// A driver, or with `--exec` a program that polls by itself and whose output means nothing.
pub(super) struct Program {
    command: Vec<String>,
    watchdog: Vec<String>,
    attachment: Attachment,
    running: Option<PipedProgram>,
}

impl Program {
    pub(super) fn start(command: Vec<String>, attachment: Attachment) -> Result<Self, Failure> {
        let (watchdog, option) = (watchdog()?, if attachment == Attachment::Driver { "--driver" } else { "--exec" });
        let running = Some(PipedProgram::start(&command, &watchdog).map_err(|error| explain_start(error, option))?);
        Ok(Self { command, watchdog, attachment, running })
    }
}

impl Driver for Program {
    fn give(&mut self, job: &Job) {
        if let (Some(program), Ok(line)) = (&mut self.running, serde_json::to_string(job)) {
            program.tell(line);
        }
    }

    fn news(&mut self) -> News {
        for _ in 0..LINES_AT_A_LOOK {
            match self.running.as_mut().map_or(Output::Ended, PipedProgram::poll) {
                Output::Line(line) if line.is_empty() || self.attachment != Attachment::Driver => {}
                Output::Line(line) => return Reported::parse(&line).map_or(News::Nonsense(line), News::Result),
                Output::Ended => return News::Ended,
                _ => break,
            }
        }
        News::None
    }

    fn report(&mut self) -> String {
        self.running.as_mut().map(PipedProgram::report).unwrap_or_default()
    }

    fn stop(&mut self) {
        self.running = None;
    }

    fn start(&mut self) -> Result<(), RunError> {
        self.running = Some(PipedProgram::start(&self.command, &self.watchdog)?);
        Ok(())
    }
}
