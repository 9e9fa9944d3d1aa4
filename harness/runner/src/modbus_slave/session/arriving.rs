//! Taking in bytes, and telling the device's from the adapter's echo.

use std::time::Duration;

use mbspec_link::{Arrival, LinkError};

use super::Session;
use crate::modbus_slave::judge::leading_zeros;

/// No reply is longer. A device that babbles is cut off here.
pub(super) const MOST_RECEIVED: usize = 2048;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Echo {
    /// What has come so far could still be its beginning.
    Pending,
    /// The device's own bytes begin here: at 0 if there was no echo.
    EndsAt(usize),
}

/// What has arrived since a step was sent.
pub(super) struct Arriving {
    pub(super) raw: Vec<u8>,
    /// What the adapter would echo.
    sent: Vec<u8>,
    pub(super) echo: Echo,
    /// When the device's first byte came, or its close.
    pub(super) first_at: Option<Duration>,
    pub(super) closed: bool,
}

impl Arriving {
    /// The device's own bytes.
    pub(super) fn bytes(&self) -> &[u8] {
        match self.echo {
            Echo::Pending => &[],
            Echo::EndsAt(end) => &self.raw[end..],
        }
    }
}

impl Session<'_> {
    /// Begins with the bytes that came behind a pipelined reply. `sent` is what an adapter would echo.
    pub(super) fn start_listening(&mut self, sent: Vec<u8>) -> Arriving {
        let raw = std::mem::take(&mut self.carried);
        let echo = if self.echo == Some(false) || sent.is_empty() { Echo::EndsAt(0) } else { Echo::Pending };
        let first_at = if raw.is_empty() { None } else { Some(self.now()) };
        Arriving { raw, sent, echo, first_at, closed: false }
    }

    /// Takes in what comes next. Once the connection has closed or too much has come, all is quiet.
    pub(super) fn receive(&mut self, arriving: &mut Arriving, deadline: Duration) -> Result<Arrival, LinkError> {
        if arriving.closed || arriving.raw.len() >= MOST_RECEIVED {
            return Ok(Arrival::Quiet);
        }
        let arrival = self.link.receive(&mut arriving.raw, deadline)?;
        arriving.closed = arrival == Arrival::Closed;
        if arriving.echo == Echo::Pending && arrival == Arrival::Bytes {
            arriving.echo = self.echo_in(arriving);
            if let Echo::EndsAt(end) = arriving.echo {
                self.echo.get_or_insert(end > 0);
            }
        }
        let has_begun = leading_zeros(self.profile.framing, arriving.bytes()) < arriving.bytes().len();
        if arriving.first_at.is_none() && (has_begun || arriving.closed) {
            arriving.first_at = Some(self.now());
        }
        Ok(arrival)
    }

    fn echo_in(&self, arriving: &Arriving) -> Echo {
        let zeros = leading_zeros(self.profile.framing, &arriving.raw);
        let begins_echo =
            |&offset: &usize| arriving.raw[offset..].iter().zip(&arriving.sent).all(|(heard, sent)| heard == sent);
        let end = match (0..=zeros).find(begins_echo) {
            Some(offset) => offset + arriving.sent.len(),
            // An echo that a collision has garbled is still as long as what was sent.
            None if self.echoes() => arriving.sent.len(),
            None => 0,
        };
        if end <= arriving.raw.len() { Echo::EndsAt(end) } else { Echo::Pending }
    }

    /// Takes in all that comes until the line has been quiet for `quiet`, or for a bounded time if it never is.
    pub(super) fn drain(&mut self, arriving: &mut Arriving, quiet: Duration) -> Result<(), LinkError> {
        let limit = self.now() + quiet + self.profile.timeout + self.profile.line.characters(300);
        while self.now() < limit && self.receive(arriving, self.now() + quiet)? == Arrival::Bytes {}
        Ok(())
    }
}
