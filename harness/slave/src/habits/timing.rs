//! Habits of time: when the slave is deaf, busy or slow, and when a write lands.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_wire::{Table, Unit, write_aims};

use super::Habit;
use crate::faults::Firmware;
use crate::slave::{Answer, Input, Slave};

const BUSY: u8 = 6;
/// How often a slow scan or a busy spell comes round, unless it is too long for that.
const PERIOD: Duration = Duration::from_secs(1);

/// When a frame came.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    /// Of its connection or port.
    pub(crate) opened: Duration,
    pub(crate) began: Duration,
    pub(crate) ended: Duration,
}

impl Moment {
    fn is_within(self, time: Duration, since: Duration) -> bool {
        !time.is_zero() && self.began < since + time
    }
}

struct Landing {
    at: Duration,
    table: Table,
    address: u32,
    value: u16,
}

/// What a register or coil reads as until a late write lands.
struct Shown {
    table: Table,
    address: u32,
    value: u16,
}

#[derive(Default)]
struct Figures {
    deaf_after_reply: Duration,
    deaf_after_write: Duration,
    deaf_after_connect: Duration,
    busy_after_write: Duration,
    busy_at_times: Duration,
    late_write: Duration,
    late_broadcast: Duration,
    slow_scan: Duration,
    closes: bool,
}

#[derive(Default)]
pub(crate) struct Timing {
    figures: Figures,
    last_reply_end: Duration,
    /// The end of the last write that was carried out, or of its reply.
    last_write_end: Option<Duration>,
    is_answering_write: bool,
    landings: VecDeque<Landing>,
}

/// What is left at `now` of a spell that takes up the end of each period.
fn rest_of_spell(spell: Duration, now: Duration) -> Duration {
    if spell.is_zero() {
        return Duration::ZERO;
    }
    let period = PERIOD.max(4 * spell);
    let rest = period - Duration::from_nanos((now.as_nanos() % period.as_nanos()) as u64);
    if rest <= spell { rest } else { Duration::ZERO }
}

impl Timing {
    pub(crate) fn new(habits: &[Habit]) -> Self {
        let mut figures = Figures::default();
        for habit in habits {
            match *habit {
                Habit::DeafAfterReply(time) => figures.deaf_after_reply = time,
                Habit::DeafAfterWrite(time) => figures.deaf_after_write = time,
                Habit::DeafAfterConnect(time) => figures.deaf_after_connect = time,
                Habit::BusyAfterWrite(time) => figures.busy_after_write = time,
                Habit::BusyAtTimes(time) => figures.busy_at_times = time,
                Habit::LateWrite(time) => figures.late_write = time,
                Habit::LateBroadcast(time) => figures.late_broadcast = time,
                Habit::SlowScan(time) => figures.slow_scan = time,
                Habit::ClosesAfterReply => figures.closes = true,
                Habit::UnlistedConstant(_) | Habit::Adjusts { .. } => {}
            }
        }
        Self { figures, ..Self::default() }
    }

    pub(crate) fn answer(&mut self, firmware: &mut Firmware, input: &Input<'_>, moment: Moment) -> Answer {
        self.land_writes(&mut firmware.slave, moment.began);
        self.is_answering_write = false;
        if self.is_deaf(moment) {
            return Answer::default();
        }
        let is_ours = input.damage.is_none() && firmware.slave.addressing(input.adu.unit).is_some();
        let mut answer = if is_ours && self.is_busy(moment) {
            firmware.exception(input, BUSY)
        } else if is_ours && input.function().writes() {
            self.write(firmware, input, moment)
        } else {
            firmware.answer(input)
        };
        answer.delay += rest_of_spell(self.figures.slow_scan, moment.ended);
        answer.closes |= self.figures.closes && !answer.frame.is_empty() && !firmware.slave.framing.is_serial();
        answer
    }

    pub(crate) fn note_reply_end(&mut self, end: Duration) {
        self.last_reply_end = end;
        if self.is_answering_write {
            self.last_write_end = Some(end);
        }
    }

    pub(crate) fn land_writes(&mut self, slave: &mut Slave, now: Duration) {
        while let Some(landing) = self.landings.pop_front_if(|landing| landing.at <= now) {
            slave.poke(landing.table, landing.address, landing.value);
        }
    }

    fn is_soon_after_write(&self, moment: Moment, time: Duration) -> bool {
        self.last_write_end.is_some_and(|end| moment.is_within(time, end))
    }

    fn is_deaf(&self, moment: Moment) -> bool {
        (!self.last_reply_end.is_zero() && moment.is_within(self.figures.deaf_after_reply, self.last_reply_end))
            || moment.is_within(self.figures.deaf_after_connect, moment.opened)
            || self.is_soon_after_write(moment, self.figures.deaf_after_write)
    }

    fn is_busy(&self, moment: Moment) -> bool {
        !rest_of_spell(self.figures.busy_at_times, moment.ended).is_zero()
            || self.is_soon_after_write(moment, self.figures.busy_after_write)
    }

    /// Carries a write out. If it is to land late, what it did is taken back until then.
    fn write(&mut self, firmware: &mut Firmware, input: &Input<'_>, moment: Moment) -> Answer {
        let is_broadcast = input.adu.unit == Unit::BROADCAST && firmware.slave.framing.is_serial();
        let delay =
            self.figures.late_write.max(if is_broadcast { self.figures.late_broadcast } else { Duration::ZERO });
        let aims = if delay.is_zero() { Vec::new() } else { write_aims(&input.adu.pdu) };
        let mut shown = Vec::new();
        for (table, span) in aims {
            for address in span.addresses() {
                if let Some(value) = firmware.slave.peek(table, address) {
                    shown.push(Shown { table, address, value });
                }
            }
        }
        // It works on what the earlier writes will have left.
        for landing in &self.landings {
            if shown.iter().any(|each| each.table == landing.table && each.address == landing.address) {
                firmware.slave.poke(landing.table, landing.address, landing.value);
            }
        }
        let answer = firmware.answer(input);
        for Shown { table, address, value: old } in shown {
            let value = firmware.slave.peek(table, address).unwrap_or(old);
            self.landings.push_back(Landing { at: moment.ended + delay, table, address, value });
            firmware.slave.poke(table, address, old);
        }
        if answer.reason.is_none() {
            (self.last_write_end, self.is_answering_write) = (Some(moment.ended), true);
        }
        answer
    }
}
