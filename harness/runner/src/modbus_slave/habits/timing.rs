//! The experiments on time and connections.

use std::time::Duration;

use mbspec_link::Medium;
use mbspec_profile::habits::{Delay, Habit};
use mbspec_profile::{Operation, Stability};
use mbspec_suites::{Op, Step, foreseeable, requests};
use mbspec_wire::{Function, Span, Table, Unit, pdu, write_aims};

use super::pauses::{LONGEST_PAUSE, LONGEST_WAIT, Suspicion, Trial};
use crate::RunError;
use crate::modbus_slave::judge::Answer;
use crate::modbus_slave::lab::Lab;
use crate::modbus_slave::record::Exchange;
use crate::modbus_slave::session::GoodWrite;

const CLOSES_NEEDED: usize = 3;
/// Only a limit, which costs nothing while the device is not busy.
const LEAST_BUSY_LIMIT: Duration = Duration::from_secs(1);

/// Addresses that are written with a low and a high value in turn, to see when each write shows.
struct Seesaw {
    function: Function,
    table: Table,
    span: Span,
    written: [Vec<u16>; 2],
    /// What reads show of each in the end, which differs if the device clamps or rounds.
    shown: [Vec<u16>; 2],
    side: usize,
}

/// A device's refusal is an answer, as far as its hearing goes.
fn heard(answer: &Answer) -> Trial {
    match answer {
        Answer::Served(_) | Answer::Refused => Trial::Succeeded,
        Answer::Nothing | Answer::Busy | Answer::Garbled => Trial::Missed,
    }
}

impl Lab<'_, '_> {
    /// Waits until the device has got over whatever went before.
    fn is_ready(&mut self) -> Result<bool, RunError> {
        self.wait_until(LONGEST_PAUSE, |lab| Ok(heard(&lab.probe(0)?) == Trial::Succeeded))
    }

    pub(super) fn close_after_reply(&mut self) -> Result<Option<Habit>, RunError> {
        let has_closed = self.session.has_seen_close();
        if self.session.profile.framing.is_serial() || self.session.habits().closes_after_reply() || !has_closed {
            return Ok(None);
        }
        let mut closes = 0;
        for _ in 0..2 * CLOSES_NEEDED {
            self.session.hang_up(0);
            if !self.is_ready()? {
                continue;
            }
            let is_closed = |lab: &Self| lab.log.last().is_some_and(|exchange| exchange.closed);
            if !is_closed(self) && (self.probe(1)? != Answer::Nothing || !is_closed(self)) {
                return Ok(None);
            }
            closes += 1;
            if closes == CLOSES_NEEDED {
                return Ok(Some(Habit::ClosesAfterReply));
            }
        }
        Ok(None)
    }

    /// Either pause would also serve for the other in its experiment, so the one that can be had alone comes first.
    pub(super) fn pause_after_reply_or_connect(&mut self) -> Result<Option<Habit>, RunError> {
        let mut delays = [Delay::AfterReply, Delay::AfterConnect];
        if self.session.habits().closes_after_reply() {
            delays.reverse();
        }
        for delay in delays {
            let reconnects = delay == Delay::AfterConnect;
            if (reconnects && self.session.traits().medium != Medium::Network) || (!reconnects && !self.is_ready()?) {
                continue;
            }
            let mut attempt = |lab: &mut Lab<'_, '_>| {
                if reconnects {
                    lab.session.hang_up(0);
                } else if heard(&lab.probe(0)?) == Trial::Missed {
                    return Ok(Trial::Missed);
                }
                Ok(heard(&lab.probe(1)?))
            };
            if let Some(time) = self.measure(delay, Suspicion::Slight, &mut attempt)? {
                return Ok(Some(Habit::Timing(delay, time)));
            }
        }
        Ok(None)
    }

    /// Finds a device that is deaf or busy after a write, with the very write that went before the deviation.
    pub(super) fn pause_after_write(&mut self, write: Option<&GoodWrite>) -> Result<Option<Habit>, RunError> {
        let Some(write) = write else { return Ok(None) };
        let (unit, mut was_busy) = (self.session.profile.unit, false);
        let mut attempt = |lab: &mut Lab<'_, '_>| {
            if !lab.is_ready()? {
                return Ok(Trial::Pointless);
            }
            let answer = match lab.ask(unit, &write.request)? {
                Answer::Served(_) => lab.probe(1)?,
                Answer::Refused => return Ok(Trial::Pointless),
                missed => missed,
            };
            was_busy |= answer == Answer::Busy;
            Ok(heard(&answer))
        };
        let is_known_busy = !self.session.habits().delay(Delay::BusyAfterWrite).is_zero();
        let tried = if is_known_busy { Delay::BusyAfterWrite } else { Delay::AfterWrite };
        let time = self.measure(tried, Suspicion::Slight, &mut attempt)?;
        Ok(time.map(|time| Habit::Timing(if was_busy { Delay::BusyAfterWrite } else { Delay::AfterWrite }, time)))
    }

    /// The standard lets a device be busy at any time, so all there is to show is that it stops being so.
    pub(super) fn busy_at_times(&mut self, refused: &Exchange) -> Result<Option<Habit>, RunError> {
        let (step, begun) = (Step::new(refused.sent.clone(), refused.expect.clone()), self.session.now());
        let is_repeatable = self.session.profile.framing.decode(&refused.sent).is_ok();
        let ends = if is_repeatable {
            self.wait_until(LONGEST_PAUSE, |lab| Ok(heard(&lab.send(&step)?) == Trial::Succeeded))?
        } else {
            refused.expect.pipelined && self.is_ready()?
        };
        let given = self.session.habits().delay(Delay::BusyAtTimes);
        let time = Duration::from_secs((given + 2 * (self.session.now() - begun)).as_secs_f64().round() as u64)
            .max(LEAST_BUSY_LIMIT);
        Ok((ends && time > given).then_some(Habit::Timing(Delay::BusyAtTimes, time)))
    }

    pub(super) fn write_delay(
        &mut self,
        write: Option<&GoodWrite>,
        suspicion: Suspicion,
    ) -> Result<Option<Habit>, RunError> {
        let Some(mut seesaw) = write.and_then(|write| self.seesaw(write)) else { return Ok(None) };
        let unit = self.session.profile.unit;
        let is_known = !self.session.habits().delay(Delay::WriteShows).is_zero();
        if suspicion == Suspicion::Slight && !is_known && self.shows_at_once(&mut seesaw)? {
            return Ok(None);
        }
        self.time_to_show(seesaw, unit, Delay::WriteShows, Suspicion::Strong)
    }

    pub(super) fn turnaround(
        &mut self,
        write: Option<&GoodWrite>,
        suspicion: Suspicion,
    ) -> Result<Option<Habit>, RunError> {
        let Some(seesaw) = write.and_then(|write| self.seesaw(write)) else { return Ok(None) };
        self.session.timing.forget_broadcast_recoveries();
        self.time_to_show(seesaw, Unit::BROADCAST, Delay::AfterBroadcast, suspicion)
    }

    /// On the addresses of `write`, as far as they can be read back.
    fn seesaw(&self, write: &GoodWrite) -> Option<Seesaw> {
        let (mut profile, function) = (self.session.profile.clone(), pdu::function(&write.request)?);
        profile.supplement.habits = self.session.habits().clone();
        let &(table, aim) = write_aims(&write.request).first()?;
        let span = requests(&profile, Op::reading(table), aim).first()?.overlap(aim)?;
        let mut written = [Vec::new(), Vec::new()];
        for address in span.addresses() {
            let area = profile.map.area_at(table, address)?;
            if !area.serves(Operation::Read) || area.stability != Stability::Stable {
                return None;
            }
            // The high one is also high for a register that is signed.
            let (low, high) =
                (*area.values.start(), (*area.values.end()).min(0x7FFF.max(area.values.start().saturating_add(1))));
            written[0].push(foreseeable(&profile, table, address, low));
            written[1].push(foreseeable(&profile, table, address, high));
        }
        Some(Seesaw { function, table, span, shown: written.clone(), written, side: 0 })
    }

    /// Writes the other side's values.
    fn tip(&mut self, seesaw: &mut Seesaw, unit: Unit) -> Result<Answer, RunError> {
        seesaw.side = 1 - seesaw.side;
        let request = pdu::write(seesaw.function, seesaw.table, seesaw.span.start, &seesaw.written[seesaw.side]);
        self.ask(unit, &request)
    }

    /// A quick look, which spares a device with another error the long waits of the full experiment.
    fn shows_at_once(&mut self, seesaw: &mut Seesaw) -> Result<bool, RunError> {
        let mut readings = Vec::new();
        for _ in 0..4 {
            self.tip(seesaw, self.session.profile.unit)?;
            readings.push(self.read(seesaw.table, seesaw.span)?.unwrap_or_default());
        }
        Ok(matches!(&readings[..], [high, low, again, low_again] if high > low && (high, low) == (again, low_again)))
    }

    fn time_to_show(
        &mut self,
        mut seesaw: Seesaw,
        unit: Unit,
        delay: Delay,
        suspicion: Suspicion,
    ) -> Result<Option<Habit>, RunError> {
        let (table, span) = (seesaw.table, seesaw.span);
        // An earlier write that lands now would pass for the one in hand.
        if !self.have_writes_landed
            && let Some(last_write) = self.session.pacing.last_write
        {
            self.session.pause_until(last_write + LONGEST_WAIT);
        }
        // The first of these may find its value there already, and so be taken to have landed before it has.
        for _ in 0..3 {
            if !matches!(self.tip(&mut seesaw, self.session.profile.unit)?, Answer::Served(_)) {
                return Ok(None);
            }
            let shown = &mut seesaw.shown[seesaw.side];
            let expected = shown.clone();
            self.wait_until(LONGEST_WAIT, |lab| {
                *shown = lab.read(table, span)?.unwrap_or_default();
                Ok(*shown == expected)
            })?;
        }
        if seesaw.shown[0] == seesaw.shown[1] {
            return Ok(None);
        }
        let mut attempt = |lab: &mut Lab<'_, '_>| {
            if !matches!(lab.tip(&mut seesaw, unit)?, Answer::Served(_)) {
                return Ok(Trial::Pointless);
            }
            let shows = |lab: &mut Lab<'_, '_>| Ok(lab.read(table, span)?.as_ref() == Ok(&seesaw.shown[seesaw.side]));
            if shows(lab)? {
                return Ok(Trial::Succeeded);
            }
            Ok(if lab.wait_until(LONGEST_WAIT, shows)? { Trial::Missed } else { Trial::Pointless })
        };
        Ok(self.measure(delay, suspicion, &mut attempt)?.map(|time| Habit::Timing(delay, time)))
    }
}
