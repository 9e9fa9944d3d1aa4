//! Modbus/TCP frames, which their header's length delimits.

use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_wire::{Framing, pdu};

use super::{Backend, Connection};
use crate::device::Reason;

pub(super) struct Receiver {
    backend: Backend,
    unread: Vec<u8>,
    /// When the first of the unread bytes came.
    begun: Duration,
    connection: Connection,
}

impl Receiver {
    pub(super) fn new(backend: Backend) -> Self {
        Self { backend, unread: Vec::new(), begun: Duration::ZERO, connection: Connection::Open }
    }
}

impl Station for Receiver {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let Signal::Bytes(bytes) = signal else { return };
        if self.connection == Connection::Closed {
            return;
        }
        if self.unread.is_empty() {
            self.begun = now;
        }
        self.unread.extend_from_slice(bytes);
        let mut rest = self.unread.as_slice();
        while self.connection == Connection::Open
            && let Some(length) = pdu::word(rest, 4).map(usize::from)
        {
            let (frame, decoded) = match rest.get(..6 + length) {
                _ if !self.backend.wiring().reception.header_lengths.contains(&length) => {
                    (rest, Err(Reason::HeaderLength))
                }
                Some(frame) => (frame, Framing::Tcp.decode(frame).map_err(|_| Reason::ProtocolId)),
                None => break,
            };
            self.connection = self.backend.deliver(now, frame, decoded, actions);
            (rest, self.begun) = (&rest[frame.len()..], now);
        }
        self.unread.drain(..self.unread.len() - rest.len());
    }

    fn alarm(&self) -> Option<Duration> {
        let timeout = self.backend.wiring().reception.receive_timeout?;
        (!self.unread.is_empty() && self.connection == Connection::Open).then(|| self.begun + timeout)
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        self.connection = self.backend.deliver(now, &self.unread, Err(Reason::Timeout), actions);
        self.unread.clear();
    }
}
