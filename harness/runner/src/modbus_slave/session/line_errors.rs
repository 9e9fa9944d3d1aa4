//! What to make of bytes among which the driver has counted a parity or framing error.

use mbspec_suites::{Content, Step};

use super::Session;
use crate::modbus_slave::judge::hear;
use crate::modbus_slave::record::Exchange;

/// A driver that is switched on or off makes a character or two. More are not a glitch.
const LONGEST_GLITCH: usize = 3;
/// So many replies in a row with a good checksum and a line error are not chance.
const FLAGGED_FOR_WRONG_PARITY: u32 = 3;

pub(crate) const SPOILT_BY_LINE: &str = "characters came with parity or framing errors, so the reply cannot be judged. Check the \
                                         line's biasing and termination, and that no other station sends";

/// How the last exchange's bytes came over the line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Reception {
    #[default]
    Clean,
    /// The frame is good all the same, as it has been so many times in a row.
    Flagged(u32),
    /// What the device sent cannot be told.
    Spoilt,
}

fn makes_line_error(step: &Step) -> bool {
    step.pieces.iter().any(|piece| matches!(piece.content, Content::BadCharacter(_) | Content::Break))
}

impl Session<'_> {
    /// `errors_before` is the driver's count before the step. A glitch is recorded as 00, as a port would hand it over.
    pub(super) fn weigh_line_errors(&mut self, step: &Step, errors_before: u32, exchange: &mut Exchange) {
        let earlier = std::mem::take(&mut self.reception);
        if self.link.line_errors() == errors_before || makes_line_error(step) {
            return;
        }
        let heard = hear(self.profile.framing, &exchange.sent, &exchange.received);
        let length = exchange.received.len();
        if heard.is_clean() && !heard.zeros {
            let in_a_row = if let Reception::Flagged(count) = earlier { count } else { 0 };
            self.reception = Reception::Flagged(in_a_row.saturating_add(1));
        } else if heard.frame.is_some() && heard.before + heard.after <= LONGEST_GLITCH {
            exchange.received[..heard.before].fill(0);
            exchange.received[length - heard.after..].fill(0);
        } else if length <= LONGEST_GLITCH && step.expect.passes_silence() {
            exchange.received.fill(0);
        } else if length > 0 {
            self.reception = Reception::Spoilt;
        }
    }

    /// Whether the last exchange says nothing of the device.
    pub(crate) fn is_spoilt_by_line(&self) -> bool {
        self.reception == Reception::Spoilt
    }

    /// Whether the last reply was a good frame of characters with line errors.
    pub(super) fn is_flagged(&self) -> bool {
        matches!(self.reception, Reception::Flagged(_))
    }

    /// A device that checks no parity answers at any, and only the driver's count shows that its own is another.
    pub(super) fn has_other_parity(&self) -> bool {
        matches!(self.reception, Reception::Flagged(FLAGGED_FOR_WRONG_PARITY..))
    }
}
