//! Opening and driving a serial port, for the master and for a served station alike.

#[cfg(unix)]
mod control;
#[cfg(target_os = "linux")]
mod driver;
#[cfg(target_os = "linux")]
mod rivals;

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serialport::{DataBits, Parity, SerialPort, StopBits};
use tokio_serial::SerialStream;

use crate::direction::Transmitter;
use crate::stream::{self, Clock};
use crate::{Direction, LinkError, Medium, Traits, adapters};
#[cfg(target_os = "linux")]
pub(crate) use driver::Driver;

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
pub(crate) const JITTER: Duration = Duration::from_millis(3);
/// A pause on a pty shows reliably from about this length, also under load.
const PTY_RESOLUTION: Duration = Duration::from_millis(20);
/// A receiver bears about twice this difference in baud rate, and the device's clock may use up the other half.
const BAUD_TOLERANCE_PERCENT: u64 = 2;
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
        Traits { medium: Medium::Line, resolution: JITTER + latency, latency, disturbs: true }
    }

    pub(crate) fn character(&self) -> Duration {
        let bits = 1 + u8::from(self.data_bits) + u8::from(self.parity != Parity::None) + u8::from(self.stop_bits);
        Duration::from_secs(bits.into()) / self.baud.max(1)
    }
}

pub(crate) struct Port {
    // These two come first, so that the settings are put back while we still hold the lock.
    #[cfg(target_os = "linux")]
    _tuning: driver::Tuning<std::fs::File>,
    #[cfg(unix)]
    control: control::Control,
    pub(crate) stream: SerialStream,
    pub(crate) name: String,
    pub(crate) clock: Clock,
    direction: Direction,
    /// Zero on a pty.
    character: Duration,
}

const KERNEL_MODE: &str = "use the kernel's RS-485 mode";

fn cannot<E: Into<io::Error>>(port: &str, action: &'static str) -> impl FnOnce(E) -> LinkError {
    move |error| LinkError::Unsupported { port: port.to_owned(), action, source: error.into() }
}

fn open_stream(settings: &PortSettings, name: &str) -> Result<SerialStream, LinkError> {
    // macOS refuses any other rate on a pty.
    let baud = if cfg!(target_os = "macos") && settings.is_pty() { 0 } else { settings.baud };
    let builder =
        serialport::new(name, baud).data_bits(settings.data_bits).parity(settings.parity).stop_bits(settings.stop_bits);
    SerialStream::open(&builder).map_err(|error| match error.kind() {
        serialport::ErrorKind::NoDevice if is_locked(name) => LinkError::Busy(name.to_owned()),
        serialport::ErrorKind::NoDevice | serialport::ErrorKind::Io(io::ErrorKind::NotFound) => {
            LinkError::NoSuchPort(name.to_owned())
        }
        _ => cannot(name, "take these settings")(error),
    })
}

/// The port crate says "no device" of a locked port and of an absent one, and which it is only in the user's language.
fn is_locked(name: &str) -> bool {
    // On Unix we have just opened it ourselves.
    if cfg!(unix) {
        return true;
    }
    let path = if name.starts_with('\\') { name.to_owned() } else { format!(r"\\.\{name}") };
    let opened = std::fs::OpenOptions::new().read(true).write(true).open(path);
    opened.is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
}

/// A driver that cannot do a rate may take another without a word.
fn check_baud_rate(wanted: u32, taken: u32) -> io::Result<()> {
    if u64::from(wanted.abs_diff(taken)) * 100 <= u64::from(wanted) * BAUD_TOLERANCE_PERCENT {
        return Ok(());
    }
    Err(io::Error::other(format!("its driver made {taken} baud of {wanted}. Use another rate, or another adapter")))
}

impl Port {
    /// Must be called within a runtime.
    pub(crate) fn open(settings: &PortSettings, clock: Clock) -> Result<Self, LinkError> {
        let (name, is_pty) = (settings.path.display().to_string(), settings.is_pty());
        #[cfg(target_os = "linux")]
        match &rivals::rivals(&settings.path)[..] {
            [] => {}
            rivals => return Err(LinkError::Busy(format!("{name}, held open by {},", rivals.join(" and ")))),
        }
        #[cfg(unix)]
        let control = control::Control::open(settings)?;
        let mut stream = open_stream(settings, &name)?;
        #[cfg(unix)]
        if is_pty {
            // A pty keeps the exclusive flag after a kill, which would lock `restore` out. The file lock is enough.
            rustix::termios::ioctl_tiocnxcl(&control.file).map_err(cannot(&name, "be shared"))?;
        }
        // On macOS the port crate only repeats what it was told.
        if !cfg!(target_os = "macos")
            && let Ok(taken) = stream.baud_rate()
        {
            check_baud_rate(settings.baud, taken).map_err(cannot(&name, "run at this baud rate"))?;
        }
        #[cfg(target_os = "linux")]
        let mut tuning = driver::Tuning::with_low_latency(control.file.try_clone().map_err(cannot(&name, "be tuned"))?);
        match settings.direction {
            Direction::Automatic => {}
            Direction::Rts { inverted, .. } => stream
                .write_request_to_send(inverted)
                .map_err(cannot(&name, "switch RTS, as the rig file's `direction` asks"))?,
            #[cfg(target_os = "linux")]
            Direction::Kernel { before, after, inverted } => {
                tuning.enable_rs485(before, after, inverted).map_err(cannot(&name, KERNEL_MODE))?;
            }
            #[cfg(not(target_os = "linux"))]
            Direction::Kernel { .. } => {
                let advice = "only Linux has one. Leave `direction` out of the rig file, or write direction = \"rts\"";
                return Err(cannot(&name, KERNEL_MODE)(io::Error::new(io::ErrorKind::Unsupported, advice)));
            }
        }
        // Windows opens a port empty, and clearing it there would abort the read that is always pending.
        if cfg!(unix) {
            stream.clear(serialport::ClearBuffer::Input).map_err(cannot(&name, "be cleared"))?;
        }
        Ok(Self {
            #[cfg(target_os = "linux")]
            _tuning: tuning,
            #[cfg(unix)]
            control,
            stream,
            name,
            clock,
            direction: settings.direction,
            character: if is_pty { Duration::ZERO } else { settings.character() },
        })
    }

    /// FTDI's driver would turn a whole USB packet into 00 bytes for one spoilt character.
    pub(crate) fn pass_spoilt_characters(&self) -> Result<(), LinkError> {
        #[cfg(unix)]
        self.control.pass_spoilt_characters().map_err(cannot(&self.name, "take these settings"))?;
        Ok(())
    }

    /// Holds the line low for `length`. False if the driver will not.
    pub(crate) fn hold_break(&mut self, length: Duration) -> io::Result<bool> {
        let (direction, clock) = (self.direction, self.clock);
        direction.switch_on(self)?;
        let is_held = self.stream.set_break().is_ok();
        clock.pause_until(clock.now() + length);
        let cleared = if is_held { self.stream.clear_break() } else { Ok(()) };
        direction.switch_off(self, clock.now())?;
        // A port that has gone fails here too, and a driver without BREAK does not.
        self.stream.bytes_to_read()?;
        Ok(cleared.map(|()| is_held)?)
    }

    /// Zero where the driver does not count them.
    pub(crate) fn line_errors(&self) -> u32 {
        #[cfg(target_os = "linux")]
        return crate::ioctl::line_errors(&self.control.file).unwrap_or(0);
        #[cfg(not(target_os = "linux"))]
        0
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_that_the_driver_changed_by_more_than_a_receiver_bears_is_refused() {
        assert!(check_baud_rate(115_200, 115_384).is_ok());
        let error = check_baud_rate(187_500, 230_400).unwrap_err();
        assert!(error.to_string().contains("made 230400 baud of 187500"), "{error}");
    }
}
