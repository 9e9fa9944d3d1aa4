//! ASCII frames, from a colon to CR and the delimiter.

use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_wire::{FrameError, Framing};

use super::{Backend, LONGEST_FRAME};
use crate::device::Reason;

pub(super) struct Receiver {
    backend: Backend,
    /// Empty between frames.
    frame: Vec<u8>,
    damage: Option<Reason>,
    last_heard: Duration,
}

impl Receiver {
    pub(super) fn new(backend: Backend) -> Self {
        Self { backend, frame: Vec::new(), damage: None, last_heard: Duration::ZERO }
    }

    fn finish(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let reason = |error| if error == FrameError::TooShort { Reason::Incomplete } else { Reason::Checksum };
        let decoded = match self.damage.take() {
            Some(damage) => Err(damage),
            None => Framing::Ascii.decode(&self.frame).map_err(reason),
        };
        self.backend.deliver(now, &self.frame, decoded, actions);
        self.frame.clear();
    }

    fn take(&mut self, now: Duration, byte: u8, actions: &mut Vec<Action>) {
        if byte == b':' {
            if !self.frame.is_empty() {
                self.damage = Some(Reason::Incomplete);
                self.finish(now, actions);
            }
            self.frame.push(byte);
        } else if self.frame.last() == Some(&b'\r') && byte == self.backend.reference.core().delimiter() {
            self.frame.push(b'\n');
            self.finish(now, actions);
        } else if (1..LONGEST_FRAME).contains(&self.frame.len()) {
            self.frame.push(byte);
        }
    }
}

impl Station for Receiver {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let characters = if let Signal::Bytes(bytes) = signal { bytes.len() } else { 1 };
        let silence = now.saturating_sub(self.last_heard + self.backend.arrival_time(characters));
        if !self.frame.is_empty() && silence > self.backend.wiring().reception.longest_gap {
            self.damage = Some(Reason::Gap);
        }
        self.last_heard = now;
        match signal {
            Signal::Bytes(bytes) => {
                for &byte in bytes {
                    self.take(now, byte, actions);
                }
            }
            _ if self.frame.is_empty() => {}
            Signal::BadCharacter(_) | Signal::Break => self.damage = Some(Reason::Character),
        }
    }

    fn alarm(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Duration, _: &mut Vec<Action>) {}
}
