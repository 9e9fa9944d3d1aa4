//! Modbus/TCP frames, which their header's length delimits.

use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_wire::{Framing, pdu};

use super::Backend;
use crate::device::Reason;

pub(super) struct Receiver {
    backend: Backend,
    unread: Vec<u8>,
    /// When the first of the unread bytes came.
    begun: Duration,
    closed: bool,
}

impl Receiver {
    pub(super) fn new(backend: Backend) -> Self {
        Self { backend, unread: Vec::new(), begun: Duration::ZERO, closed: false }
    }
}

impl Station for Receiver {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let (Signal::Bytes(bytes), false) = (signal, self.closed) else { return };
        if self.unread.is_empty() {
            self.begun = now;
        }
        self.unread.extend_from_slice(bytes);
        let mut rest = self.unread.as_slice();
        while let (Some(length), false) = (pdu::word(rest, 4).map(usize::from), self.closed) {
            let (frame, decoded) = match rest.get(..6 + length) {
                _ if !self.backend.wiring().reception.header_lengths.contains(&length) => {
                    (rest, Err(Reason::HeaderLength))
                }
                Some(frame) => (frame, Framing::Tcp.decode(frame).map_err(|_| Reason::ProtocolId)),
                None => break,
            };
            self.closed = self.backend.deliver(now, frame, decoded, actions);
            (rest, self.begun) = (&rest[frame.len()..], now);
        }
        self.unread.drain(..self.unread.len() - rest.len());
    }

    fn alarm(&self) -> Option<Duration> {
        let timeout = self.backend.wiring().reception.receive_timeout?;
        (!self.unread.is_empty() && !self.closed).then(|| self.begun + timeout)
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        self.closed = self.backend.deliver(now, &self.unread, Err(Reason::Timeout), actions);
        self.unread.clear();
    }
}
