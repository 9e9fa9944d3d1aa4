//! Sending a step: its connection, the pause that the device needs, and then its pieces.

use std::time::Duration;

use mbspec_link::{Connection, Disturbance, LinkError};
use mbspec_suites::{Content, Piece, Step};

use super::{Session, Wait};
use crate::micros;
use crate::modbus_slave::record::Exchange;

/// A server with a single connection may need this long to free it.
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);

/// Pieces with no pause between them go in one write, or the system would put one there.
fn joins_the_one_before(piece: &Piece) -> bool {
    piece.pause.is_zero() && matches!(piece.content, Content::Frame(_) | Content::Rest(_))
}

fn has_bad_character_within(step: &Step) -> bool {
    let mut pairs = step.pieces.array_windows().map(|[first, second]| (&first.content, &second.content));
    pairs.any(|pair| matches!(pair, (Content::BadCharacter(_), Content::Rest(_))))
}

impl Session<'_> {
    pub(super) fn transmit(&mut self, step: &Step, wait: Wait, exchange: &mut Exchange) -> Result<(), LinkError> {
        self.get_ready(step, wait)?;
        self.overshoot = Duration::ZERO;
        if self.link.traits().is_physical() && has_bad_character_within(step) {
            exchange.start_us = micros(self.now());
            self.link.send_with_wrong_parity(&exchange.sent)?;
            exchange.sent_us = micros(self.now());
            return Ok(());
        }
        let mut unsent = Vec::new();
        for (index, piece) in step.pieces.iter().enumerate() {
            let overshoot = self.pause_before(piece);
            if index == 0 {
                exchange.start_us = micros(self.now());
            } else {
                self.overshoot = self.overshoot.max(overshoot);
            }
            match piece.content {
                Content::BadCharacter(byte) => self.link.disturb(Disturbance::BadCharacter(byte))?,
                Content::Break => self.link.disturb(Disturbance::Break)?,
                Content::Frame(_) | Content::Rest(_) => {
                    unsent.extend_from_slice(piece.bytes());
                    if !step.pieces.get(index + 1).is_some_and(joins_the_one_before) {
                        self.link.send(&unsent)?;
                        if index + 1 < step.pieces.len() && self.has_line_behind() {
                            // The pause before the next piece must be one on the line.
                            self.pause(self.time_behind_link(unsent.len()));
                        }
                        unsent.clear();
                    }
                }
            }
        }
        exchange.sent_us = micros(self.now());
        Ok(())
    }

    fn get_ready(&mut self, step: &Step, wait: Wait) -> Result<(), LinkError> {
        self.link.select(Connection(step.connection));
        if self.reconnects_for(step) {
            self.hang_up(step.connection);
            if wait == Wait::Patient {
                self.pause(self.profile.timeout.min(RECONNECT_PAUSE));
            }
        }
        if !step.pieces.is_empty() {
            let opened = self.link.dial(Connection(step.connection))?;
            let ready_at = self.pacing.ready_at(opened);
            if ready_at > self.now() {
                self.link.pause_until(ready_at);
            }
        }
        Ok(())
    }

    /// Returns how much longer the pause took than the piece asks for.
    fn pause_before(&mut self, piece: &Piece) -> Duration {
        if piece.pause.is_zero() {
            return Duration::ZERO;
        }
        let due = self.now() + piece.pause;
        self.link.pause_until(due);
        self.now().saturating_sub(due)
    }
}
