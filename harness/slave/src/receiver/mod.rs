//! Receivers: they find frames in timed bytes and schedule the replies.

mod ascii;
mod mbap;
mod rtu;

use std::sync::Arc;
use std::time::Duration;

use mbspec_link::{Action, Station};
use mbspec_profile::Profile;
use mbspec_wire::{Adu, Framing, Line, Unit};

use crate::Reference;
use crate::device::Reason;
use crate::family::Reception;
use crate::habits::Moment;
use crate::slave::Input;

/// No request is longer. What exceeds it is dropped, which keeps a receiver's memory bounded.
const LONGEST_FRAME: usize = 600;

/// How far a receiver can trust the times that it is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// The simulated bus: silences alone decide, as in the manuals.
    Exact,
    /// A pty or a socket: a frame ends at its good checksum, and a silence only clears away the rest.
    Instant,
    /// As `Instant`, but replies come when they would on a line at the profile's baud rate.
    Imitated,
    /// A physical port, whose adapter may hold bytes back this long.
    Buffered(Duration),
}

impl Pace {
    /// The shortest silence that the receiver can tell from a hiccup.
    pub fn resolution(self) -> Duration {
        match self {
            Self::Exact => Duration::ZERO,
            Self::Instant | Self::Imitated => Duration::from_millis(10),
            // An adapter hands over full packets, which take a while to fill at low baud rates.
            Self::Buffered(latency) => 2 * latency + Duration::from_millis(10),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Wiring {
    pub(crate) framing: Framing,
    pub(crate) line: Line,
    pub(crate) reception: Reception,
    pub(crate) reply_time: Duration,
    /// In place of the one that suits the link.
    pub(crate) pace: Option<Pace>,
}

impl Wiring {
    pub(crate) fn new(profile: &Profile, reception: Reception, reply_time: Duration) -> Self {
        Self { framing: profile.framing, line: profile.line, reception, reply_time, pace: None }
    }
}

pub(crate) fn build(reference: Reference, pace: Pace, ticket: Arc<()>, opened: Duration) -> Box<dyn Station> {
    let pace = reference.wiring.pace.unwrap_or(pace);
    let character_time = reference.wiring.line.characters(1);
    let (framing, backend) = (
        reference.wiring.framing,
        Backend {
            reference,
            pace,
            opened,
            reply_at: Duration::ZERO,
            character_time,
            line_free: Duration::ZERO,
            _ticket: ticket,
        },
    );
    match framing {
        Framing::Rtu | Framing::RtuExtended => Box::new(rtu::Receiver::new(backend)),
        Framing::Ascii => Box::new(ascii::Receiver::new(backend)),
        Framing::Tcp => Box::new(mbap::Receiver::new(backend)),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Connection {
    Open,
    Closed,
}

/// All that follows once a receiver has a frame.
struct Backend {
    reference: Reference,
    pace: Pace,
    /// When the connection or the port was opened.
    opened: Duration,
    /// When the last reply is due to begin.
    reply_at: Duration,
    character_time: Duration,
    /// For `Pace::Imitated`: when the imagined line falls idle.
    line_free: Duration,
    _ticket: Arc<()>,
}

impl Backend {
    fn wiring(&self) -> &Wiring {
        &self.reference.wiring
    }

    /// How long `count` characters took to arrive.
    fn arrival_time(&self, count: usize) -> Duration {
        match count {
            _ if self.pace != Pace::Exact => Duration::ZERO,
            1 => self.character_time,
            _ => self.wiring().line.characters(count),
        }
    }

    fn deliver(
        &mut self,
        now: Duration,
        frame: &[u8],
        decoded: Result<Adu, Reason>,
        actions: &mut Vec<Action>,
    ) -> Connection {
        let Wiring { framing, line, reply_time, .. } = *self.wiring();
        let input = match decoded {
            Ok(adu) => {
                Input { frame, adu, damage: (framing.is_serial() && now < self.reply_at).then_some(Reason::Overlap) }
            }
            Err(reason) => {
                let mut adu =
                    framing.peek(frame).unwrap_or(Adu { transaction: 0, unit: Unit(u16::MAX), pdu: Vec::new() });
                adu.pdu.truncate(adu.pdu.len().saturating_sub(framing.checksum_len()));
                Input { frame, adu, damage: Some(reason) }
            }
        };
        let began = now.saturating_sub(self.arrival_time(frame.len()));
        let moment = Moment { opened: self.opened, began, ended: now };
        let answer = self.reference.core().answer(&input, moment);
        let mut at = now + reply_time + answer.delay;
        match self.pace {
            Pace::Exact | Pace::Instant => {}
            Pace::Buffered(_) => at += self.wiring().reception.end_of_frame,
            Pace::Imitated => {
                self.line_free = now.max(self.line_free) + line.characters(frame.len()) + line.frame_gap();
                if !answer.frame.is_empty() {
                    at = self.line_free + reply_time + answer.delay + line.characters(answer.frame.len());
                    self.line_free = at + line.frame_gap();
                }
            }
        }
        if !answer.frame.is_empty() {
            self.reply_at = at;
            self.reference.core().note_reply_end(at + self.arrival_time(answer.frame.len()));
            actions.push(Action::Send { at, bytes: answer.frame });
        }
        if answer.closes {
            actions.push(Action::Close);
            Connection::Closed
        } else {
            Connection::Open
        }
    }
}
