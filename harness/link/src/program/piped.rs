//! A program that is talked to in lines, over its standard input and output.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{ChildStdin, ChildStdout, Stdio};
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};

use super::process::Process;
use crate::LinkError;

/// A longer line is handed over in parts.
const LONGEST_LINE: u64 = 64 << 10;
/// While so many lines lie unread, the program's further ones wait in its pipe.
const UNREAD_LINES: usize = 8;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    NothingYet,
    Line(String),
    Ended,
}

/// Dropping it closes the program's input, and then ends the program and all that it has started.
pub struct PipedProgram {
    /// Lines for it. A thread writes them, so that a program which does not read holds nobody up.
    input: Option<SyncSender<String>>,
    output: Receiver<String>,
    process: Process,
}

fn pass_lines_on(stdout: ChildStdout, lines: &SyncSender<String>) {
    let mut reader = BufReader::new(stdout);
    loop {
        let mut line = Vec::new();
        let is_over = !matches!(reader.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line), Ok(1..));
        if is_over || lines.send(String::from_utf8_lossy(&line).trim().to_owned()).is_err() {
            return;
        }
    }
}

fn write_lines(mut stdin: ChildStdin, lines: &Receiver<String>) {
    while let Ok(line) = lines.recv()
        && stdin.write_all(format!("{line}\n").as_bytes()).is_ok()
    {}
}

impl PipedProgram {
    /// `watchdog` is as for [`crate::ProgramLink::start`].
    pub fn start(command: &[String], watchdog: &[String]) -> Result<Self, LinkError> {
        let mut process = Process::spawn_with(command, watchdog, Stdio::piped)?;
        let ((input, unwritten), (read, output)) = (mpsc::sync_channel(UNREAD_LINES), mpsc::sync_channel(UNREAD_LINES));
        if let Some((stdin, stdout)) = process.take_pipes() {
            std::thread::spawn(move || write_lines(stdin, &unwritten));
            std::thread::spawn(move || pass_lines_on(stdout, &read));
        }
        Ok(Self { input: Some(input), output, process })
    }

    /// A line that the program cannot take is dropped, which shows as its silence.
    pub fn tell(&mut self, line: String) {
        if let Some(input) = &self.input {
            let _ = input.try_send(line);
        }
    }

    pub fn poll(&mut self) -> Output {
        match self.output.try_recv() {
            Ok(line) => Output::Line(line),
            Err(TryRecvError::Empty) => Output::NothingYet,
            Err(TryRecvError::Disconnected) => Output::Ended,
        }
    }

    /// Whether it is running or how it ended, and the last of its standard error, in sentences.
    pub fn report(&mut self) -> String {
        if self.poll() == Output::Ended {
            self.process.await_end();
        }
        self.process.report()
    }
}

impl Drop for PipedProgram {
    fn drop(&mut self) {
        self.input = None;
        self.process.await_end();
    }
}
