//! Opening and driving a serial port, for the master and for a served station alike.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serialport::{ClearBuffer, DataBits, Parity, SerialPort, StopBits};
use tokio_serial::SerialStream;

use crate::direction::Transmitter;
use crate::stream::{self, Clock};
use crate::{Direction, LinkError, Medium, Traits, adapters};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PortSettings {
    pub path: PathBuf,
    pub baud: u32,
    pub data_bits: DataBits,
    pub parity: Parity,
    pub stop_bits: StopBits,
    pub direction: Direction,
}

/// Assumed of an adapter that does not tell: the default of the most common chip.
const USUAL_LATENCY: Duration = Duration::from_millis(16);
/// What USB polling and the scheduler add to any time on a physical port.
const JITTER: Duration = Duration::from_millis(3);
/// A pause on a pty shows reliably from about this length, also under load.
const PTY_RESOLUTION: Duration = Duration::from_millis(20);
pub(crate) const PTY_TRAITS: Traits =
    Traits { medium: Medium::Pty, resolution: PTY_RESOLUTION, latency: Duration::ZERO, disturbs: false };

impl PortSettings {
    pub(crate) fn is_pty(&self) -> bool {
        let is_pty = |path: &Path| path.starts_with("/dev/pts") || path.to_string_lossy().starts_with("/dev/ttys0");
        self.path.canonicalize().is_ok_and(|path| is_pty(&path))
    }

    /// What a link on this port can do. The latency is the driver's at this moment.
    pub fn traits(&self) -> Traits {
        if self.is_pty() {
            return PTY_TRAITS;
        }
        let latency = adapters::latency_timer(&self.path).unwrap_or(USUAL_LATENCY);
        Traits { medium: Medium::Line, resolution: JITTER + latency, latency, disturbs: false }
    }

    fn character(&self) -> Duration {
        let bits = 1 + u8::from(self.data_bits) + u8::from(self.parity != Parity::None) + u8::from(self.stop_bits);
        Duration::from_secs(bits.into()) / self.baud.max(1)
    }
}

pub(crate) struct Port {
    pub(crate) stream: SerialStream,
    pub(crate) name: String,
    pub(crate) clock: Clock,
    direction: Direction,
    /// Zero on a pty.
    character: Duration,
}

impl Port {
    /// Must be called within a runtime.
    pub(crate) fn open(settings: &PortSettings) -> Result<Self, LinkError> {
        let name = settings.path.display().to_string();
        let unsupported = |action, source| LinkError::Unsupported { port: name.clone(), action, source };
        #[cfg(unix)]
        let control = unix::open_control(&settings.path, &name)?;
        let builder = serialport::new(&name, settings.baud)
            .data_bits(settings.data_bits)
            .parity(settings.parity)
            .stop_bits(settings.stop_bits);
        let mut stream = SerialStream::open(&builder).map_err(|error| match error.kind() {
            serialport::ErrorKind::Io(io::ErrorKind::NotFound) => LinkError::NoSuchPort(name.clone()),
            // On Unix we have just opened it ourselves, so this is the lock. Windows says the same of an absent port.
            serialport::ErrorKind::NoDevice if cfg!(unix) || error.description.contains("denied") => {
                LinkError::Busy(name.clone())
            }
            serialport::ErrorKind::NoDevice => LinkError::NoSuchPort(name.clone()),
            _ => unsupported("take these settings", error.into()),
        })?;
        let is_pty = settings.is_pty();
        #[cfg(unix)]
        if is_pty {
            // A pty keeps the exclusive flag after a kill, which would lock `restore` out. The file lock is enough.
            rustix::termios::ioctl_tiocnxcl(&control).map_err(|error| unsupported("be shared", error.into()))?;
        }
        #[cfg(target_os = "linux")]
        // Many drivers lack the flag, and `traits` reports the latency that results.
        let _ = crate::ioctl::set_low_latency(&control);
        match settings.direction {
            Direction::Automatic => {}
            Direction::Rts { inverted, .. } => stream
                .write_request_to_send(inverted)
                .map_err(|error| unsupported("switch RTS, as the rig file's `direction` asks", error.into()))?,
            #[cfg(target_os = "linux")]
            Direction::Kernel { before, after, inverted } => {
                crate::ioctl::enable_rs485(&control, before, after, inverted)
                    .map_err(|error| unsupported("use the kernel's RS-485 mode", error))?;
            }
            #[cfg(not(target_os = "linux"))]
            Direction::Kernel { .. } => {
                return Err(unsupported("use the kernel's RS-485 mode", io::ErrorKind::Unsupported.into()));
            }
        }
        stream.clear(ClearBuffer::Input).map_err(|error| unsupported("be cleared", error.into()))?;
        let character = if is_pty { Duration::ZERO } else { settings.character() };
        Ok(Self { stream, name, clock: Clock::start(), direction: settings.direction, character })
    }

    pub(crate) async fn transmit(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (direction, character) = (self.direction, self.character);
        direction.transmit(self, bytes, character).await
    }
}

impl Transmitter for Port {
    fn set_rts(&mut self, level: bool) -> io::Result<()> {
        Ok(self.stream.write_request_to_send(level)?)
    }

    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        stream::write(&mut self.stream, bytes).await
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.clock.pause_until(time);
    }
}

#[cfg(unix)]
mod unix {
    use std::fs::File;
    use std::path::Path;

    use rustix::fs::{Mode, OFlags};
    use rustix::io::Errno;

    use crate::LinkError;

    /// A second descriptor, for ioctls. Opening it first also tells exactly why a port will not open.
    pub(super) fn open_control(path: &Path, name: &str) -> Result<File, LinkError> {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let name = name.to_owned();
        match rustix::fs::open(path, flags, Mode::empty()) {
            Ok(descriptor) if rustix::termios::isatty(&descriptor) => Ok(descriptor.into()),
            Ok(_) | Err(Errno::ISDIR) => Err(LinkError::NotAPort(name)),
            Err(Errno::NOENT | Errno::NODEV | Errno::NXIO | Errno::NOTDIR) => Err(LinkError::NoSuchPort(name)),
            Err(Errno::ACCESS | Errno::PERM) => Err(LinkError::Denied(name)),
            Err(Errno::BUSY) => Err(LinkError::Busy(name)),
            Err(error) => Err(LinkError::Unsupported { port: name, action: "be opened", source: error.into() }),
        }
    }
}
