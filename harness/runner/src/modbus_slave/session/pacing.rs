//! When the next request may go, going by the device's habits.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_profile::habits::{Delay, Habits};
use mbspec_wire::{Effect, Framing, Unit, effect_of, pdu};

use crate::modbus_slave::judge::Answer;
use crate::modbus_slave::record::Exchange;

/// A good write that the device has confirmed, or was to carry out in silence.
#[derive(Debug, Clone)]
pub(crate) struct GoodWrite {
    pub(crate) unit: Unit,
    pub(crate) request: Vec<u8>,
}

/// Times are on the link's clock.
#[derive(Default)]
pub(crate) struct Pacing {
    /// Declared or found.
    pub(crate) habits: Habits,
    pub(crate) last_good_write: Option<GoodWrite>,
    /// The last normal reply of each function that reads, which a gateway may replay.
    pub(crate) last_data: BTreeMap<u8, Vec<u8>>,
    pub(crate) last_write: Option<Duration>,
    pub(crate) last_broadcast: Option<Duration>,
    last_reply: Option<Duration>,
}

/// Whether this is a write to all slaves that they are meant to carry out.
pub(crate) fn is_good_broadcast(framing: Framing, exchange: &Exchange) -> bool {
    [Rule::BroadcastApplied, Rule::BroadcastReachesAll].contains(&exchange.expect.blame.0)
        && framing.is_serial()
        && framing.peek(&exchange.sent).is_some_and(|request| request.unit == Unit::BROADCAST)
}

impl Pacing {
    pub(crate) fn new(habits: Habits) -> Self {
        Self { habits, ..Self::default() }
    }

    /// `opened` is when the connection or the port was opened.
    pub(crate) fn ready_at(&self, opened: Duration) -> Duration {
        if self.habits.is_empty() {
            return opened;
        }
        let pauses = [
            (Some(opened), Delay::AfterConnect),
            (self.last_reply, Delay::AfterReply),
            (self.last_write, Delay::AfterWrite),
            (self.last_write, Delay::BusyAfterWrite),
            (self.last_write, Delay::WriteShows),
            (self.last_broadcast, Delay::AfterBroadcast),
        ];
        let ends = pauses.into_iter().filter_map(|(since, delay)| Some(since? + self.habits.delay(delay)));
        ends.max().unwrap_or_default()
    }

    pub(crate) fn note(&mut self, framing: Framing, exchange: &Exchange, answer: Answer) {
        let has_reply = !exchange.received.is_empty() || !exchange.late.is_empty();
        let ended = Duration::from_micros(if has_reply { exchange.end_us } else { exchange.sent_us });
        if has_reply {
            self.last_reply = Some(ended);
        }
        let Ok(request) = framing.decode(&exchange.sent) else { return };
        if effect_of(&request.pdu) != Effect::Writes {
            if let Answer::Served(reply) = answer {
                self.last_data.extend(pdu::function(&reply).map(|function| (function.0, reply)));
            }
            return;
        }
        self.last_write = Some(ended);
        if framing.is_serial() && request.unit == Unit::BROADCAST {
            self.last_broadcast = Some(ended);
        }
        let is_confirmed = exchange.expect.wants_service() && matches!(answer, Answer::Served(_));
        if is_confirmed || is_good_broadcast(framing, exchange) {
            self.last_good_write = Some(GoodWrite { unit: request.unit, request: request.pdu });
        }
    }
}
