//! A program as the driver of a master.

use mbspec_link::{Output, PipedProgram};
use mbspec_profile::reported::Reported;
use mbspec_runner::RunError;
use mbspec_runner::driver::{Driver, News};

use crate::exit::Failure;
use crate::target::{explain_start, watchdog};

/// A program that prints nothing but blank lines must not keep us here.
const LINES_AT_A_LOOK: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lines {
    AreResults,
    /// It is the program of `--exec`, which polls by itself.
    MeanNothing,
}

pub(crate) struct Program {
    command: Vec<String>,
    watchdog: Vec<String>,
    lines: Lines,
    running: Option<PipedProgram>,
}

impl Program {
    pub(crate) fn start(command: Vec<String>, lines: Lines) -> Result<Self, Failure> {
        let (watchdog, option) = (watchdog()?, if lines == Lines::AreResults { "--driver" } else { "--exec" });
        let running = Some(PipedProgram::start(&command, &watchdog).map_err(|error| explain_start(error, option))?);
        Ok(Self { command, watchdog, lines, running })
    }
}

impl<Job: serde::Serialize> Driver<Job> for Program {
    fn give(&mut self, job: &Job) {
        if let (Some(program), Ok(line)) = (&mut self.running, serde_json::to_string(job)) {
            program.tell(line);
        }
    }

    fn news(&mut self) -> News {
        for _ in 0..LINES_AT_A_LOOK {
            match self.running.as_mut().map_or(Output::Ended, PipedProgram::poll) {
                Output::Line(line) if line.is_empty() || self.lines == Lines::MeanNothing => {}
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
