//! Timed bytes over a serial port, a pty pair, TCP or a simulated bus. Knows nothing of any protocol.
//!
//! A [`Link`] is mbspec's end. It blocks, so that the same caller runs on a real clock and on a virtual one.
//! A [`Station`] is the other end: bytes and time in, bytes out.

mod adapters;
mod direction;
mod echo;
mod error;
mod host;
#[cfg(target_os = "linux")]
mod ioctl;
mod listening;
mod port;
mod program;
#[cfg(unix)]
mod pty;
mod serial;
mod simulated;
mod station;
mod stream;
mod tcp;
mod transceiver;

use std::time::Duration;

pub use adapters::{Adapter, UsbIdentity, adapters, find_by_serial_number};
pub use direction::Direction;
pub use echo::EchoFilter;
pub use error::LinkError;
pub use host::Host;
pub use listening::ListeningLink;
pub use port::PortSettings;
pub use program::{Attachment, Output, PORT_PLACEHOLDER, PipedProgram, ProgramLink, watch_over_group};

#[cfg(unix)]
pub use pty::Pty;
pub use serial::SerialLink;
pub use serialport::{DataBits, Parity, StopBits};
pub use simulated::{Bus, BusSettings, MOST_STATIONS, Network};
pub use station::{Acceptor, Action, Signal, Station};
pub use tcp::TcpLink;
pub use transceiver::{Arriving, Carrier, Echo, Transceiver};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    /// Characters take time and silences mean something: a physical line or the simulated bus.
    Line,
    /// A pseudo-terminal: bytes pass at once, whatever the baud rate.
    Pty,
    Network,
}

/// What a link can do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Traits {
    pub medium: Medium,
    /// How far a pause or a measured time may be off.
    pub resolution: Duration,
    /// How long received bytes may lie in an adapter before they are handed over.
    pub latency: Duration,
    /// Whether it can send a [`Disturbance`].
    pub disturbs: bool,
}

impl Traits {
    /// Whether it is a real port, whose times jitter, and which cannot show what its adapter has put on the line.
    pub fn is_physical(self) -> bool {
        self.medium == Medium::Line && self.resolution > self.latency
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    Bytes,
    /// The deadline passed.
    Quiet,
    /// The far end closed the connection or would not take it.
    Closed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Disturbance {
    /// This byte with a wrong parity or stop bit.
    BadCharacter(u8),
    Break,
}

/// What came of looking for a lost adapter.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reattachment {
    /// The link has no adapter that could be known again.
    Impossible,
    NotYet,
    /// It is open again, as this port.
    Done(String),
}

/// One of the connections that a network link holds at once.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Connection(pub u8);

pub trait Link {
    fn traits(&self) -> Traits;

    /// The time since the link was opened, on its own clock.
    fn now(&self) -> Duration;

    fn pause_until(&mut self, time: Duration);

    /// Returns once the last byte has left, as far as the link can tell.
    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError>;

    /// Appends what arrives next, waiting until `deadline` at most.
    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError>;

    /// As [`Self::receive`], where `count` more bytes are due. A link that can see them coming may wait for them all.
    fn receive_due(&mut self, into: &mut Vec<u8>, _count: usize, deadline: Duration) -> Result<Arrival, LinkError> {
        self.receive(into, deadline)
    }

    fn disturb(&mut self, _disturbance: Disturbance) -> Result<(), LinkError> {
        Err(LinkError::CannotDisturb)
    }

    /// For a real port, which takes too long over a change of parity to spoil one character within a frame.
    fn send_with_wrong_parity(&mut self, _bytes: &[u8]) -> Result<(), LinkError> {
        Err(LinkError::CannotDisturb)
    }

    /// The first call lets go of an adapter that has been lost. Each later one looks whether it is back.
    fn reattach(&mut self) -> Result<Reattachment, LinkError> {
        Ok(Reattachment::Impossible)
    }

    /// How many characters have come with a parity or framing error, if the driver counts them. It wraps round.
    fn line_errors(&self) -> u32 {
        0
    }

    /// Directs the following calls at this connection. It is opened when first sent on.
    fn select(&mut self, _connection: Connection) {}

    /// Opens the selected connection now, unless it is open.
    fn dial(&mut self) -> Result<(), LinkError> {
        Ok(())
    }

    /// Closes the selected connection, so that the next send opens a new one.
    fn hang_up(&mut self) {}

    /// As [`Self::hang_up`], but with a reset, as a client's end does when the client crashes.
    fn reset(&mut self) {
        self.hang_up();
    }

    /// Set if the far end is a program that the link has started.
    fn supervisor(&mut self) -> Option<&mut dyn Supervisor> {
        None
    }
}

/// Watches over the program at the far end of a link.
pub trait Supervisor {
    fn has_ended(&mut self) -> bool;

    /// Whether it is running or how it ended, and the last of its standard error, in sentences.
    fn report(&mut self) -> String;

    /// Ends it, and starts it anew.
    fn restart(&mut self) -> Result<(), LinkError>;
}
