//! A second descriptor of a port, for what the port crates do not reach. It leaves the port as it was found.

use std::fs::File;
use std::io;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, InputModes, OptionalActions, Termios};

use crate::{LinkError, PortSettings};

pub(super) struct Control {
    pub(super) file: File,
    found: Termios,
    is_pty: bool,
}

impl Control {
    /// Opening it first also tells exactly why a port will not open.
    pub(super) fn open(settings: &PortSettings) -> Result<Self, LinkError> {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let name = settings.path.display().to_string();
        let file: File = match rustix::fs::open(&settings.path, flags, Mode::empty()) {
            Ok(descriptor) => descriptor.into(),
            Err(Errno::ISDIR) => return Err(LinkError::NotAPort(name)),
            Err(Errno::NOENT | Errno::NODEV | Errno::NXIO | Errno::NOTDIR) => return Err(LinkError::NoSuchPort(name)),
            Err(Errno::ACCESS | Errno::PERM) => return Err(LinkError::Denied(name)),
            Err(Errno::BUSY) => return Err(LinkError::Busy(name)),
            Err(error) => return Err(LinkError::Unsupported { port: name, action: "be opened", source: error.into() }),
        };
        let found = termios::tcgetattr(&file).map_err(|_| LinkError::NotAPort(name))?;
        Ok(Self { file, found, is_pty: settings.is_pty() })
    }

    /// Has a character with a parity error handed over as it came, and not as 00 or not at all.
    pub(super) fn pass_spoilt_characters(&self) -> io::Result<()> {
        let mut settings = termios::tcgetattr(&self.file)?;
        settings.input_modes -= InputModes::INPCK | InputModes::IGNPAR;
        Ok(termios::tcsetattr(&self.file, OptionalActions::Now, &settings)?)
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        // The last frame must leave at its own baud rate. Nobody may ever read a pty empty.
        let when = if self.is_pty { OptionalActions::Now } else { OptionalActions::Drain };
        // An adapter that has been pulled out has no settings left.
        let _ = termios::tcsetattr(&self.file, when, &self.found);
    }
}
