//! Bytes on their way out.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_link::Action;
use mbspec_wire::Line;

/// What a device's link makes of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pacing {
    /// The simulated bus. A device sends a character at a time, so that it can break off.
    Exact,
    /// A pty or a socket.
    Instant,
    /// A port, whose times may be off by this much.
    Buffered(Duration),
}

impl Pacing {
    pub(crate) fn character(self, line: Line) -> Duration {
        if self == Self::Instant { Duration::ZERO } else { line.characters(1) }
    }

    pub(crate) fn slack(self) -> Duration {
        if let Self::Buffered(slack) = self { slack } else { Duration::ZERO }
    }
}

pub(crate) struct Outbox {
    pacing: Pacing,
    character: Duration,
    bytes: VecDeque<u8>,
    /// When all that has been handed to the link will have left.
    pub(crate) free_at: Duration,
}

impl Outbox {
    pub(crate) fn new(pacing: Pacing, line: Line) -> Self {
        Self { pacing, character: pacing.character(line), bytes: VecDeque::new(), free_at: Duration::ZERO }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }

    /// When [`Self::pump`] has more to do.
    pub(crate) fn alarm(&self) -> Option<Duration> {
        (!self.bytes.is_empty()).then_some(self.free_at)
    }

    pub(crate) fn pump(&mut self, now: Duration, actions: &mut Vec<Action>) {
        if self.alarm().is_some_and(|alarm| alarm <= now) {
            let count = if self.pacing == Pacing::Exact { 1 } else { self.bytes.len() };
            actions.push(Action::Send { at: now, bytes: self.bytes.drain(..count).collect() });
            self.free_at = now + self.character * count as u32;
        }
    }
}
