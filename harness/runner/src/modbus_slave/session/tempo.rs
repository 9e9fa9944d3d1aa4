//! How long exchanges have taken, for foretelling how long further ones will.

use std::time::Duration;

use mbspec_suites::{Speed, Step, Transfer};

use super::Session;
use crate::modbus_slave::record::Exchange;

/// The sums over the plain exchanges that were answered.
#[derive(Debug, Default)]
pub(super) struct Tempo {
    exchanges: u64,
    characters: usize,
    time: Duration,
}

impl Tempo {
    pub(super) fn note(&mut self, step: &Step, exchange: &Exchange) {
        if step.pieces.len() == 1 && !step.linger && !exchange.received.is_empty() {
            self.exchanges += 1;
            self.characters += exchange.sent.len() + exchange.received.len();
            self.time += Duration::from_micros(exchange.end_us - exchange.start_us);
        }
    }
}

impl Session<'_> {
    /// A pty or a TCP port may have a line behind it. It has none if the exchanges were quicker than their characters.
    pub(crate) fn speed(&self) -> Speed {
        let (profile, tempo) = (self.profile, &self.tempo);
        let mean = |time: Duration| time.div_f64(tempo.exchanges.max(1) as f64);
        let (whole, on_line) = (mean(tempo.time), mean(profile.line.characters(tempo.characters)));
        let mut speed = Speed::new(profile, whole);
        if speed.transfer == Transfer::AtBaudRate && whole >= on_line {
            speed.reply_time = (whole - on_line).saturating_sub(2 * profile.gaps.between_frames);
        } else {
            speed.transfer = Transfer::Instant;
        }
        speed.silence = self.window();
        speed.habits.clone_from(self.habits());
        speed
    }
}
