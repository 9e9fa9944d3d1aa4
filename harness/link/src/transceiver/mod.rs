//! A link as a protocol uses it: it knows which connections are open, and takes an adapter's echo out of what arrives.

mod arriving;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::{Arrival, Connection, Disturbance, Link, LinkError, Medium, Reattachment, Supervisor, Traits};
pub use arriving::Arriving;
use arriving::EchoEnd;

/// What the bytes pass over. A serial line may lie behind a network link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Carrier {
    /// An adapter may hear itself, and an idle line may float and give 00 bytes.
    SerialLine,
    /// What arrives is what the device sent.
    Stream,
}

/// Whether the adapter hears itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Echo {
    /// Nothing has come back yet.
    Unknown,
    Present,
    Absent,
}

/// From whether the adapter hears itself, if that is known.
impl From<Option<bool>> for Echo {
    fn from(echoes: Option<bool>) -> Self {
        match echoes {
            None => Self::Unknown,
            Some(true) => Self::Present,
            Some(false) => Self::Absent,
        }
    }
}

pub struct Transceiver<'a> {
    link: Box<dyn Link + 'a>,
    traits: Traits,
    carrier: Carrier,
    echo: Echo,
    /// What has been sent since we last began to listen.
    sent: Vec<u8>,
    /// Bytes that belong to the next arrival.
    carried: Vec<u8>,
    /// When each open connection was opened.
    opened: BTreeMap<Connection, Duration>,
    /// Those that must be opened anew before they are used.
    closed: BTreeSet<Connection>,
}

impl<'a> Transceiver<'a> {
    pub fn new(link: Box<dyn Link + 'a>, carrier: Carrier) -> Self {
        Self {
            traits: link.traits(),
            link,
            carrier,
            echo: if carrier == Carrier::SerialLine { Echo::Unknown } else { Echo::Absent },
            sent: Vec::new(),
            carried: Vec::new(),
            opened: BTreeMap::new(),
            closed: BTreeSet::new(),
        }
    }

    pub fn traits(&self) -> Traits {
        self.traits
    }

    pub fn now(&self) -> Duration {
        self.link.now()
    }

    pub fn pause_until(&mut self, time: Duration) {
        self.link.pause_until(time);
    }

    pub fn supervisor(&mut self) -> Option<&mut dyn Supervisor> {
        self.link.supervisor()
    }

    /// Directs sending and listening at this connection.
    pub fn select(&mut self, connection: Connection) {
        self.link.select(connection);
    }

    /// Opens the selected `connection` unless it is open, and tells since when it is.
    pub fn dial(&mut self, connection: Connection) -> Result<Duration, LinkError> {
        if let Some(&opened) = self.opened.get(&connection) {
            return Ok(opened);
        }
        self.link.dial()?;
        Ok(*self.opened.entry(connection).or_insert(self.link.now()))
    }

    /// Selects the connection, and closes it.
    pub fn hang_up(&mut self, connection: Connection) {
        self.link.select(connection);
        self.link.hang_up();
        self.closed.remove(&connection);
        self.carried.clear();
        if self.traits.medium == Medium::Network {
            self.opened.remove(&connection);
        }
    }

    /// Selects the connection, and ends it with a reset if the link can. [`Self::hang_up`] must follow.
    pub fn reset(&mut self, connection: Connection) {
        self.link.select(connection);
        self.link.reset();
    }

    /// For a device that has been restarted: to it, even a serial port is newly opened.
    pub fn start_afresh(&mut self) {
        self.hang_up(Connection::default());
        self.opened.clear();
    }

    pub fn mark_closed(&mut self, connection: Connection) {
        self.closed.insert(connection);
    }

    pub fn is_closed(&self, connection: Connection) -> bool {
        self.closed.contains(&connection)
    }

    pub fn echo(&self) -> Echo {
        self.echo
    }

    /// For when an echo would have come by now.
    pub fn settle_echo(&mut self) {
        if self.echo == Echo::Unknown {
            self.echo = Echo::Absent;
        }
    }

    /// For when what came in place of an echo may have been noise.
    pub fn look_for_echo_again(&mut self) {
        if self.echo == Echo::Absent && self.carrier == Carrier::SerialLine {
            self.echo = Echo::Unknown;
        }
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        let result = self.link.send(bytes);
        self.expect_echo(bytes, result)
    }

    pub fn disturb(&mut self, disturbance: Disturbance) -> Result<(), LinkError> {
        let result = self.link.disturb(disturbance);
        // A port hands over a character with an error as 00.
        self.expect_echo(&[0], result)
    }

    pub fn send_with_wrong_parity(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        let result = self.link.send_with_wrong_parity(bytes);
        self.expect_echo(bytes, result)
    }

    pub fn line_errors(&self) -> u32 {
        self.link.line_errors()
    }

    pub fn reattach(&mut self) -> Result<Reattachment, LinkError> {
        self.sent.clear();
        self.link.reattach()
    }

    fn expect_echo(&mut self, bytes: &[u8], result: Result<(), LinkError>) -> Result<(), LinkError> {
        match result {
            Ok(()) => self.sent.extend_from_slice(bytes),
            Err(_) => self.sent.clear(),
        }
        result
    }

    /// Begins with the bytes that were carried over.
    pub fn start_listening(&mut self) -> Arriving {
        let (raw, sent) = (std::mem::take(&mut self.carried), std::mem::take(&mut self.sent));
        let echo_end = if self.echo == Echo::Absent || sent.is_empty() { EchoEnd::At(0) } else { EchoEnd::Pending };
        let first_at = if raw.is_empty() { None } else { Some(self.now()) };
        Arriving { raw, sent, echo_end, first_at, closed: false }
    }

    /// Takes in what comes next. Once the connection has closed or too much has come, all is quiet.
    pub fn receive(&mut self, arriving: &mut Arriving, deadline: Duration) -> Result<Arrival, LinkError> {
        self.receive_due(arriving, 1, deadline)
    }

    /// As [`Self::receive`], where `count` more bytes are due, and it does not matter when each of them comes.
    pub fn receive_due(
        &mut self,
        arriving: &mut Arriving,
        count: usize,
        deadline: Duration,
    ) -> Result<Arrival, LinkError> {
        let room = Arriving::MOST_BYTES.saturating_sub(arriving.raw.len());
        if arriving.closed || room == 0 {
            return Ok(Arrival::Quiet);
        }
        let arrival = self.link.receive_due(&mut arriving.raw, count.min(room), deadline)?;
        arriving.closed = arrival == Arrival::Closed;
        if arriving.echo_end == EchoEnd::Pending && arrival == Arrival::Bytes {
            self.find_echo(arriving);
        }
        let has_begun = |bytes: &[u8]| self.stray_zeros(bytes) < bytes.len();
        if arriving.first_at.is_none() && (has_begun(arriving.bytes()) || arriving.closed) {
            arriving.first_at = Some(self.now());
        }
        Ok(arrival)
    }

    /// Takes in all that comes until the link has been quiet for `quiet`, or until `limit` if it never is.
    pub fn drain(&mut self, arriving: &mut Arriving, quiet: Duration, limit: Duration) -> Result<(), LinkError> {
        while self.now() < limit && self.receive(arriving, self.now() + quiet)? == Arrival::Bytes {}
        Ok(())
    }

    /// Keeps the first `length` of the device's bytes, and the rest for the next arrival.
    pub fn carry_over(&mut self, arriving: &mut Arriving, length: usize) {
        let surplus = arriving.bytes().len().saturating_sub(length);
        self.carried = arriving.raw.split_off(arriving.raw.len() - surplus);
    }

    /// Half an echo from an adapter that is not known to make any was no echo.
    pub fn stop_listening(&self, arriving: &mut Arriving) {
        if arriving.echo_end == EchoEnd::Pending && self.echo == Echo::Unknown {
            arriving.echo_end = EchoEnd::At(0);
        }
    }

    fn stray_zeros(&self, bytes: &[u8]) -> usize {
        match self.carrier {
            Carrier::SerialLine => bytes.iter().take_while(|&&byte| byte == 0).count(),
            Carrier::Stream => 0,
        }
    }

    fn find_echo(&mut self, arriving: &mut Arriving) {
        let end = match arriving.end_of_matching_echo(self.stray_zeros(&arriving.raw)) {
            Some(end) => end,
            // An echo that a collision has garbled is still as long as what was sent.
            None if self.echo == Echo::Present => arriving.sent.len(),
            None => 0,
        };
        if end > arriving.raw.len() {
            return;
        }
        arriving.echo_end = EchoEnd::At(end);
        if self.echo == Echo::Unknown {
            self.echo = if end > 0 { Echo::Present } else { Echo::Absent };
        }
    }
}
