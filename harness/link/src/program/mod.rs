//! A link to a program that we start as the device, over a pty or a loopback port.

mod piped;
mod process;

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::time::Duration;

use crate::stream::Clock;
use crate::{Arrival, Connection, Link, LinkError, Supervisor, TcpLink, Traits};
pub use piped::{Output, PipedProgram};
use process::Process;
pub use process::watch_over_group;

/// In the command, it stands for the pty's path or the port's number.
pub const PORT_PLACEHOLDER: &str = "{port}";
/// A build with a sanitizer, or a script, may take this long to open its port.
const START_UP: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attachment {
    Pty,
    Loopback,
}

/// One start of the program.
struct Started {
    // First, so that the program is ended before its port goes away.
    process: Process,
    link: Box<dyn Link>,
    /// What our clock read when that link's read zero.
    offset: Duration,
    place: String,
}

pub struct ProgramLink {
    command: Vec<String>,
    watchdog: Vec<String>,
    attachment: Attachment,
    clock: Clock,
    started: Started,
}

/// Tries `attach` until the program has opened its port.
fn wait_for<T>(process: &mut Process, place: &str, mut attach: impl FnMut() -> Option<T>) -> Result<T, LinkError> {
    let clock = Clock::start();
    while !process.has_ended() && clock.now() < START_UP {
        if let Some(attached) = attach() {
            return Ok(attached);
        }
        std::thread::sleep(POLL);
    }
    let action = format!("reach the program on {place}, which it has not opened");
    Err(LinkError::system(action)(io::Error::other(process.report())))
}

impl ProgramLink {
    /// `watchdog` is a command that calls [`watch_over_group`]. It ends the program even if we are killed.
    pub fn start(command: Vec<String>, attachment: Attachment, watchdog: Vec<String>) -> Result<Self, LinkError> {
        let clock = Clock::start();
        let started = Self::launch(&command, &watchdog, attachment, clock)?;
        Ok(Self { command, watchdog, attachment, clock, started })
    }

    /// The pty's path, or the address that the program listens on.
    pub fn place(&self) -> &str {
        &self.started.place
    }

    /// Each start gets a port of its own, so that nothing of the last is left in it.
    fn launch(
        command: &[String],
        watchdog: &[String],
        attachment: Attachment,
        clock: Clock,
    ) -> Result<Started, LinkError> {
        let spawn = |port: &str| {
            let words: Vec<String> = command.iter().map(|word| word.replace(PORT_PLACEHOLDER, port)).collect();
            Process::spawn(&words, watchdog)
        };
        let (process, link, place): (Process, Box<dyn Link>, String) = match attachment {
            #[cfg(unix)]
            Attachment::Pty => {
                let pty = crate::Pty::new()?;
                let place = pty.path().display().to_string();
                let mut pty = pty.release();
                let mut process = spawn(&place)?;
                wait_for(&mut process, &place, || pty.is_attached().then_some(()))?;
                // Most programs set the port up and clear it right after opening it.
                std::thread::sleep(10 * POLL);
                (process, Box::new(pty.into_link()?), place)
            }
            #[cfg(not(unix))]
            Attachment::Pty => {
                let advice = "Windows has no ptys. Start it yourself on one port of a virtual pair, and give the other as --port";
                return Err(LinkError::system("give the program a serial port")(io::Error::other(advice)));
            }
            Attachment::Loopback => {
                let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|listener| listener.local_addr());
                let address = free.map_err(LinkError::system("find a free port on loopback"))?;
                let (mut process, place) = (spawn(&address.port().to_string())?, address.to_string());
                let link = wait_for(&mut process, &place, || TcpLink::connect(&place).ok())?;
                (process, Box::new(link), place)
            }
        };
        Ok(Started { offset: clock.now().saturating_sub(link.now()), process, link, place })
    }

    /// A program that has ended is a device that does not answer, and no fault of the link.
    fn unless_ended<T>(&mut self, result: Result<T, LinkError>, otherwise: T) -> Result<T, LinkError> {
        if result.is_err() && self.has_ended() { Ok(otherwise) } else { result }
    }
}

impl Link for ProgramLink {
    fn traits(&self) -> Traits {
        self.started.link.traits()
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.clock.pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        if self.has_ended() {
            return Ok(());
        }
        let sent = self.started.link.send(bytes);
        self.unless_ended(sent, ())
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        let arrival = self.started.link.receive(into, deadline.saturating_sub(self.started.offset));
        self.unless_ended(arrival, Arrival::Quiet)
    }

    fn select(&mut self, connection: Connection) {
        self.started.link.select(connection);
    }

    fn dial(&mut self) -> Result<(), LinkError> {
        if self.has_ended() {
            return Ok(());
        }
        let dialled = self.started.link.dial();
        self.unless_ended(dialled, ())
    }

    fn hang_up(&mut self) {
        self.started.link.hang_up();
    }

    fn reset(&mut self) {
        self.started.link.reset();
    }

    fn supervisor(&mut self) -> Option<&mut dyn Supervisor> {
        Some(self)
    }
}

impl Supervisor for ProgramLink {
    fn has_ended(&mut self) -> bool {
        self.started.process.has_ended()
    }

    fn report(&mut self) -> String {
        self.started.process.report()
    }

    fn restart(&mut self) -> Result<(), LinkError> {
        self.started.process.end();
        self.started = Self::launch(&self.command, &self.watchdog, self.attachment, self.clock)?;
        Ok(())
    }
}
