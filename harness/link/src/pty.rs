//! A virtual serial pair.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, FdFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, QueueSelector};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio::runtime::Runtime;

use crate::host::Channel;
use crate::port::PTY_TRAITS;
use crate::stream::{self, CHUNK, Clock, SHORT_WAIT};
use crate::{Arrival, Link, LinkError, Traits};

/// A pseudo-terminal. Masters open [`Self::path`] like any port, and a station is served at the other end.
pub struct Pty {
    far_end: File,
    /// Held open, or the far end would read errors whenever no master has the port.
    near_end: OwnedFd,
    path: PathBuf,
}

impl Pty {
    pub fn new() -> Result<Self, LinkError> {
        Self::create().map_err(LinkError::system("create a pseudo-terminal"))
    }

    fn create() -> io::Result<Self> {
        let far_end = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        rustix::io::fcntl_setfd(&far_end, FdFlags::CLOEXEC)?;
        rustix::fs::fcntl_setfl(&far_end, OFlags::NONBLOCK)?;
        pty::grantpt(&far_end)?;
        pty::unlockpt(&far_end)?;
        let path = PathBuf::from(OsString::from_vec(pty::ptsname(&far_end, Vec::new())?.into_bytes()));
        let near_end = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut settings = termios::tcgetattr(&near_end)?;
        settings.make_raw();
        termios::tcsetattr(&near_end, OptionalActions::Now, &settings)?;
        Ok(Self { far_end: far_end.into(), near_end, path })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Must be called within a runtime.
    pub(crate) fn into_channel(self) -> io::Result<FarEnd> {
        Ok(FarEnd {
            reader: Receiver::from_file_unchecked(self.far_end.try_clone()?)?,
            writer: self.far_end,
            near_end: self.near_end,
        })
    }

    /// Makes the far end ours, for a program that speaks first and may be started again.
    pub fn into_link(self) -> Result<Box<dyn Link>, LinkError> {
        let Self { far_end, near_end, path } = self;
        // It is opened anew before this one closes.
        let mut link = Released { far_end, name: path.display().to_string() }.into_link()?;
        link.found = termios::tcgetattr(&near_end).ok();
        drop(near_end);
        Ok(Box::new(link))
    }

    /// For when we are the master, and a program opens [`Self::path`] as the device.
    pub(crate) fn release(self) -> Released {
        Released { far_end: self.far_end, name: self.path.display().to_string() }
    }
}

/// A pty whose near end we have let go of, so that it shows when a program opens it.
pub(crate) struct Released {
    far_end: File,
    name: String,
}

impl Released {
    /// Anything that the program has sent by then is dropped.
    pub(crate) fn is_attached(&mut self) -> bool {
        !io::Read::read(&mut self.far_end, &mut [0; CHUNK]).is_err_and(|error| is_unattached(&error))
    }

    pub(crate) fn into_link(self) -> Result<PtyLink, LinkError> {
        // A program that opens its port anew must not look like a hang-up. If it has locked the port, it will not.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let (near_end, runtime) = (rustix::fs::open(&self.name, flags, Mode::empty()).ok(), stream::runtime()?);
        let watch = async { Receiver::from_file_unchecked(self.far_end.try_clone()?) };
        let reader = runtime.block_on(watch).map_err(LinkError::system("watch the pseudo-terminal"))?;
        Ok(PtyLink {
            reader,
            writer: self.far_end,
            found: None,
            near_end,
            name: self.name,
            clock: Clock::start(),
            runtime,
        })
    }
}

pub(crate) struct PtyLink {
    reader: Receiver,
    writer: File,
    near_end: Option<OwnedFd>,
    /// Set if the pty serves one start of a program after another.
    found: Option<termios::Termios>,
    name: String,
    clock: Clock,
    runtime: Runtime,
}

/// What the far end of a pty gets while nobody has the near end open.
fn is_unattached(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

impl Link for PtyLink {
    fn traits(&self) -> Traits {
        PTY_TRAITS
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.clock.pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        match self.writer.write_all(bytes) {
            // The program is not reading. On a line those bytes would be gone too.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock || is_unattached(&error) => Ok(()),
            other => other.map_err(|error| LinkError::lost(&self.name, error)),
        }
    }

    /// Clears what a program that has ended leaves behind: its lock, its settings and unread bytes.
    fn hang_up(&mut self) {
        if let (Some(near_end), Some(found)) = (&self.near_end, &self.found) {
            let _ = termios::ioctl_tiocnxcl(near_end);
            let _ = termios::tcsetattr(near_end, OptionalActions::Now, found);
            let _ = termios::tcflush(near_end, QueueSelector::IOFlush);
        }
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        loop {
            match self.runtime.block_on(self.clock.receive(&mut self.reader, into, deadline)) {
                Ok(Arrival::Closed) => {}
                Err(error) if is_unattached(&error) => {}
                other => return other.map_err(|error| LinkError::lost(&self.name, error)),
            }
            if self.now() >= deadline {
                return Ok(Arrival::Quiet);
            }
            self.clock.pause_until(deadline.min(self.now() + SHORT_WAIT));
        }
    }
}

pub(crate) struct FarEnd {
    /// To tokio, a non-blocking pty reads like a pipe.
    reader: Receiver,
    writer: File,
    near_end: OwnedFd,
}

impl Channel for FarEnd {
    async fn read(&mut self, buffer: &mut [u8; CHUNK]) -> io::Result<usize> {
        self.reader.read(buffer).await
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self.writer.write_all(bytes) {
            // No master is reading. On a line those bytes would be gone too.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                Ok(termios::tcflush(&self.near_end, QueueSelector::IFlush)?)
            }
            other => other,
        }
    }
}
