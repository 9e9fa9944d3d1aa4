//! RTU frames, which silence delimits.

use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_wire::{Length, Unit};

use super::{Backend, LONGEST_FRAME, Pace};
use crate::device::Reason;

pub(super) struct Receiver {
    backend: Backend,
    frame: Vec<u8>,
    damage: Option<Reason>,
    last_heard: Duration,
    end_of_frame: Duration,
}

impl Receiver {
    pub(super) fn new(backend: Backend) -> Self {
        let mut end_of_frame = backend.wiring().reception.end_of_frame.max(backend.pace.resolution());
        if let Pace::Buffered(_) = backend.pace {
            end_of_frame = end_of_frame.max(backend.wiring().line.frame_gap() + backend.pace.resolution());
        }
        Self { backend, frame: Vec::new(), damage: None, last_heard: Duration::ZERO, end_of_frame }
    }

    fn is_idle(&self) -> bool {
        self.frame.is_empty() && self.damage.is_none()
    }

    fn finish(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let framing = self.backend.wiring().framing;
        let is_cut_short = || match framing.request_len(&self.frame) {
            Length::Exactly(length) => self.frame.len() < length,
            Length::Pending => true,
            Length::Unknown => false,
        };
        let decoded = match self.damage.take() {
            Some(damage) => Err(damage),
            None => framing
                .decode(&self.frame)
                .map_err(|_| if is_cut_short() { Reason::Incomplete } else { Reason::Checksum }),
        };
        self.backend.deliver(now, &self.frame, decoded, actions);
        self.frame.clear();
    }

    /// Ends the frame without waiting for silence, if it is whole and its CRC is good.
    fn finish_early(&mut self, now: Duration, needs_exact_length: bool, actions: &mut Vec<Action>) {
        let framing = self.backend.wiring().framing;
        let is_whole = match framing.request_len(&self.frame) {
            Length::Exactly(length) => self.frame.len() == length || (!needs_exact_length && self.frame.len() > length),
            Length::Unknown => !needs_exact_length,
            Length::Pending => false,
        };
        if is_whole
            && self.damage.is_none()
            && let Ok(adu) = framing.decode(&self.frame)
        {
            self.backend.deliver(now, &self.frame, Ok(adu), actions);
            self.frame.clear();
        }
    }

    fn take(&mut self, now: Duration, bytes: &[u8], actions: &mut Vec<Action>) {
        let Some(own) = self.backend.wiring().reception.hunts_for else {
            self.frame.extend(bytes.iter().take(LONGEST_FRAME - self.frame.len()));
            return;
        };
        for &byte in bytes {
            let begins = [own, Unit::BROADCAST].contains(&Unit(byte.into()));
            if (begins || !self.frame.is_empty()) && self.frame.len() < LONGEST_FRAME {
                self.frame.push(byte);
                // It still lets the line fall silent before it replies.
                let is_exact = self.backend.pace == Pace::Exact;
                let gap = if is_exact { self.backend.wiring().line.frame_gap() } else { Duration::ZERO };
                self.finish_early(now + gap, true, actions);
            }
        }
    }
}

impl Station for Receiver {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let characters = if let Signal::Bytes(bytes) = signal { bytes.len() } else { 1 };
        let silence = now.saturating_sub(self.last_heard + self.backend.arrival_time(characters));
        let (exact, reception) = (self.backend.pace == Pace::Exact, &self.backend.wiring().reception);
        let suppresses = reception.hunts_for.is_some();
        if !self.is_idle() && silence >= self.end_of_frame {
            self.finish(now, actions);
        } else if !self.is_idle() && exact && silence > reception.longest_gap {
            self.damage.get_or_insert(Reason::Gap);
        }
        self.last_heard = now;
        match signal {
            Signal::Bytes(bytes) => self.take(now, bytes, actions),
            _ if suppresses && self.frame.is_empty() => {}
            Signal::BadCharacter(_) => self.damage = Some(Reason::Character),
            Signal::Break => self.damage = Some(Reason::Break),
        }
        if !exact {
            self.finish_early(now, false, actions);
        }
    }

    fn alarm(&self) -> Option<Duration> {
        (!self.is_idle()).then(|| self.last_heard + self.end_of_frame)
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        self.finish(now, actions);
    }

    fn only_collects(&self, character: Duration) -> bool {
        self.backend.pace == Pace::Exact
            && self.backend.wiring().reception.hunts_for.is_none()
            && character == self.backend.character_time
            && !self.end_of_frame.is_zero()
    }
}
