//! The module's own recording of its line, around any reference device.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_wire::event_trace::{self, Entry, MOST_ENTRIES, kind};

/// Its clones share one ring.
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Ring>>);

#[derive(Default)]
struct Ring {
    entries: VecDeque<Entry>,
    last: Duration,
}

impl Ring {
    fn add(&mut self, at: Duration, kind: u8, info: u8) {
        let (before, now) = (self.last.as_micros(), self.last.max(at).as_micros());
        self.last = self.last.max(at);
        if now >> 32 != before >> 32 {
            self.entries.push_back(Entry::new(0, kind::CLOCK_WRAPPED, 0));
        }
        self.entries.push_back(Entry::new(now as u32, kind, info));
        self.entries.drain(..self.entries.len().saturating_sub(MOST_ENTRIES));
    }
}

impl Recorder {
    fn ring(&self) -> MutexGuard<'_, Ring> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn around(&self, device: Box<dyn Station>) -> Box<dyn Station> {
        self.ring().add(Duration::ZERO, kind::RECORDING_BEGAN, 0);
        Box::new(Recorded { device, recorder: self.clone() })
    }

    /// As data record 62 gives it, once its pieces are put together.
    pub fn trace(&self) -> Vec<u8> {
        event_trace::encode(self.ring().entries.make_contiguous())
    }

    fn sent(&self, now: Duration, actions: &[Action]) {
        let mut ring = self.ring();
        for action in actions {
            if let Action::Send { at, bytes } = action {
                let events = bytes.iter().map(|&byte| (kind::BYTE_SENT, byte));
                for (kind, info) in
                    [(kind::SENDING_BEGAN, 0)].into_iter().chain(events).chain([(kind::SENDING_ENDED, 0)])
                {
                    ring.add(now.max(*at), kind, info);
                }
            }
        }
    }
}

struct Recorded {
    device: Box<dyn Station>,
    recorder: Recorder,
}

impl Station for Recorded {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let (kind, bytes) = match &signal {
            Signal::Bytes(bytes) => (kind::BYTE_RECEIVED, *bytes),
            Signal::BadCharacter(byte) => (kind::PARITY_ERROR, std::slice::from_ref(byte)),
            Signal::Break => (kind::FRAMING_ERROR, &[0][..]),
        };
        for &byte in bytes {
            self.recorder.ring().add(now, kind, byte);
        }
        let known = actions.len();
        self.device.hear(now, signal, actions);
        self.recorder.sent(now, &actions[known..]);
    }

    fn alarm(&self) -> Option<Duration> {
        self.device.alarm()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let known = actions.len();
        self.device.wake(now, actions);
        self.recorder.sent(now, &actions[known..]);
    }
}
