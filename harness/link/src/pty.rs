//! A virtual serial pair.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::FdFlags;
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, QueueSelector};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;

use crate::LinkError;
use crate::host::Channel;
use crate::stream::CHUNK;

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
