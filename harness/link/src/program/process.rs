//! The program's process, with all that it starts, and what it writes to standard error.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::LinkError;

const KEPT_BYTES: usize = 32 << 10;
const LAST_LINES: usize = 25;
/// A sanitizer names the fault first and then goes on at length, so its report is shown from the top.
const SANITIZER_LINES: usize = 60;
const LONGEST_LINE: usize = 300;
/// For the program to end by itself once asked, as one that writes coverage data needs to.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Process {
    child: Child,
    /// Leads the program's process group, and ends the group once its standard input closes.
    #[cfg_attr(windows, expect(dead_code))]
    watchdog: Option<Child>,
    errors: Arc<Mutex<VecDeque<u8>>>,
    reader: Option<JoinHandle<()>>,
}

/// Waits for the end of standard input, and then kills this process's group. Only its leader does so.
pub fn watch_over_group() {
    // An error ends the wait as well.
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    #[cfg(unix)]
    if rustix::process::getpgrp() == rustix::process::getpid() {
        let _ = rustix::process::kill_current_process_group(rustix::process::Signal::KILL);
    }
}

fn command(words: &[String]) -> Command {
    let mut command = Command::new(words.first().map_or("", String::as_str));
    command.args(words.iter().skip(1)).stdout(Stdio::null());
    command
}

fn keep_tail(mut stderr: ChildStderr, tail: &Mutex<VecDeque<u8>>) {
    let mut buffer = [0; 4096];
    while let Ok(count @ 1..) = stderr.read(&mut buffer) {
        let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend(&buffer[..count]);
        let excess = tail.len().saturating_sub(KEPT_BYTES);
        tail.drain(..excess);
    }
}

fn wait_briefly(mut is_over: impl FnMut() -> bool) {
    let begun = Instant::now();
    while !is_over() && begun.elapsed() < GRACE {
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn last_words(errors: &str) -> String {
    let lines: Vec<&str> = errors.lines().filter(|line| !line.trim().is_empty()).collect();
    let sanitizer = lines.iter().rposition(|line| line.contains("Sanitizer") && line.contains("ERROR"));
    let first = sanitizer.unwrap_or(lines.len().saturating_sub(LAST_LINES));
    let shown = lines[first..].iter().take(SANITIZER_LINES);
    shown.map(|line| format!("\n  {}", line.chars().take(LONGEST_LINE).collect::<String>())).collect()
}

impl Process {
    pub(super) fn spawn(words: &[String], watchdog: &[String]) -> Result<Self, LinkError> {
        Self::spawn_with(words, watchdog, Stdio::null)
    }

    /// `streams` gives its standard input and output.
    pub(super) fn spawn_with(words: &[String], watchdog: &[String], streams: fn() -> Stdio) -> Result<Self, LinkError> {
        let mut program = command(words);
        program.stdin(streams()).stdout(streams()).stderr(Stdio::piped());
        let mut watchdog = join_new_group(&mut program, watchdog).map_err(LinkError::system("start a watchdog"))?;
        let mut child = program.spawn().map_err(|error| {
            // Waiting closes its input, which ends it.
            let _ = watchdog.as_mut().map(Child::wait);
            LinkError::system(format!("start {}", program.get_program().display()))(error)
        })?;
        let errors: Arc<Mutex<VecDeque<u8>>> = Arc::default();
        let tail = errors.clone();
        let reader = child.stderr.take().map(|stderr| std::thread::spawn(move || keep_tail(stderr, &tail)));
        Ok(Self { child, watchdog, errors, reader })
    }

    pub(super) fn take_pipes(&mut self) -> Option<(ChildStdin, ChildStdout)> {
        self.child.stdin.take().zip(self.child.stdout.take())
    }

    /// Gives it a moment to end by itself.
    pub(super) fn await_end(&mut self) {
        wait_briefly(|| self.has_ended());
    }

    pub(super) fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    pub(super) fn report(&mut self) -> String {
        let state = match self.child.try_wait() {
            Ok(Some(status)) => {
                wait_briefly(|| self.reader.as_ref().is_none_or(JoinHandle::is_finished));
                let how = status
                    .code()
                    .map_or_else(|| status.to_string().replace(':', ""), |code| format!("exit status {code}"));
                format!("The program ended with {how}")
            }
            _ => "The program was still running".to_owned(),
        };
        let mut errors = self.errors.lock().unwrap_or_else(PoisonError::into_inner);
        match last_words(&String::from_utf8_lossy(errors.make_contiguous())) {
            words if words.is_empty() => format!("{state}, and wrote nothing to standard error"),
            words => format!("{state}. Its last standard error:{words}"),
        }
    }

    /// Errors only say that there was nothing left to end.
    pub(super) fn end(&mut self) {
        #[cfg(unix)]
        if let Some(mut watchdog) = self.watchdog.take() {
            use rustix::process::{Pid, Signal, kill_process_group};
            // Until the watchdog has been waited for, the group's id cannot pass to anyone else.
            let group = Pid::from_child(&watchdog);
            let _ = kill_process_group(group, Signal::TERM);
            wait_briefly(|| self.has_ended());
            let _ = kill_process_group(group, Signal::KILL);
            let _ = watchdog.wait();
        }
        // A script's interpreter is a child of what we started, and would keep the port.
        if cfg!(windows) && !self.has_ended() {
            let tree = ["taskkill", "/T", "/F", "/PID", &self.child.id().to_string()].map(str::to_owned);
            let _ = command(&tree).stderr(Stdio::null()).status();
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end();
    }
}

/// Starts the watchdog in a group of its own, which also keeps Ctrl-C from the program until its values are back.
#[cfg(unix)]
fn join_new_group(program: &mut Command, watchdog: &[String]) -> io::Result<Option<Child>> {
    use std::os::unix::process::CommandExt;
    let leader = command(watchdog).stdin(Stdio::piped()).stderr(Stdio::null()).process_group(0).spawn()?;
    program.process_group(leader.id().cast_signed());
    Ok(Some(leader))
}

/// Here too, a group of its own keeps Ctrl-C from the program. There is no watchdog.
#[cfg(windows)]
fn join_new_group(program: &mut Command, _: &[String]) -> io::Result<Option<Child>> {
    use std::os::windows::process::CommandExt;
    const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
    program.creation_flags(CREATE_NEW_PROCESS_GROUP);
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_sanitizer_report_keeps_its_first_line() {
        let errors = format!("booting\n==7==ERROR: AddressSanitizer: overflow\n{}", "shadow bytes\n".repeat(90));
        assert!(last_words(&errors).starts_with("\n  ==7==ERROR: AddressSanitizer: overflow\n  shadow"));
        assert_eq!(last_words(&"log\n".repeat(99)).lines().count(), LAST_LINES + 1);
    }
}
