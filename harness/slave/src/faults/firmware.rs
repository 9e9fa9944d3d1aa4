//! The clean slave with its faults around it, and the tools that faults are made with.

use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::Profile;
use mbspec_wire::{Adu, ExceptionCode, Function, Span, Table, Unit, packing, pdu};

use super::Fault;
use crate::device::Reason;
use crate::slave::{Answer, Input, Slave};

pub(crate) struct Firmware {
    pub(crate) slave: Slave,
    pub(crate) profile: Profile,
    /// The outermost is last. Each is taken out while it is at work.
    planted: Vec<Planted>,
    /// The state of the fault that is at work.
    pub(super) count: u64,
    pub(super) armed: bool,
}

struct Planted {
    fault: &'static Fault,
    count: u64,
    armed: bool,
}

/// What a request of the eight basic functions says, however its lengths disagree.
pub(super) struct Access {
    pub(super) table: Table,
    pub(super) span: Span,
    /// As many as the request has data for. Empty for a read.
    pub(super) values: Vec<u16>,
}

impl Input<'_> {
    pub(super) fn access(&self) -> Option<Access> {
        let (function, request) = (self.function(), &self.adu.pdu);
        if !Function::BASIC.contains(&function) {
            return None;
        }
        let table = function.table()?;
        let (start, word) = (pdu::word(request, 1)?.into(), pdu::word(request, 3)?);
        Some(match function.0 {
            5 | 6 => Access { table, span: Span::at(start, 1), values: vec![word.min(table.largest_value())] },
            15 | 16 => Access {
                table,
                span: Span::at(start, word.into()),
                values: packing::unpack(table, request.get(6..)?, word.into()),
            },
            _ => Access { table, span: Span::at(start, word.into()), values: Vec::new() },
        })
    }

    pub(super) fn word(&self, offset: usize) -> Option<u16> {
        pdu::word(&self.adu.pdu, offset)
    }

    pub(super) fn is_broadcast(&self) -> bool {
        self.adu.unit == Unit::BROADCAST && self.damage.is_none()
    }
}

impl Firmware {
    pub(crate) fn new(slave: Slave, profile: &Profile) -> Self {
        Self { slave, profile: profile.clone(), planted: Vec::new(), count: 0, armed: false }
    }

    pub(crate) fn plant(&mut self, fault: &'static Fault) {
        self.planted.push(Planted { fault, count: 0, armed: false });
    }

    /// Called by a fault, it gives the answer of all that lies within that fault.
    pub(crate) fn answer(&mut self, input: &Input<'_>) -> Answer {
        let Some(mut planted) = self.planted.pop() else { return self.slave.answer(input) };
        self.swap_state(&mut planted);
        let intercept = planted.fault.intercept(input.function());
        let answer = intercept.and_then(|intercept| intercept(self, input)).unwrap_or_else(|| self.answer(input));
        self.swap_state(&mut planted);
        self.planted.push(planted);
        answer
    }

    fn swap_state(&mut self, planted: &mut Planted) {
        std::mem::swap(&mut self.count, &mut planted.count);
        std::mem::swap(&mut self.armed, &mut planted.armed);
    }

    /// The clean answer, changed by `change` if its reason for refusing is `reason`. `None` is a served request.
    pub(super) fn on(
        &mut self,
        input: &Input<'_>,
        reason: Option<Reason>,
        change: impl FnOnce(&mut Self, Answer) -> Option<Answer>,
    ) -> Option<Answer> {
        let answer = self.answer(input);
        Some(if answer.reason == reason { change(self, answer.clone()).unwrap_or(answer) } else { answer })
    }

    /// The clean answer to a changed request.
    pub(super) fn as_if(&mut self, input: &Input<'_>, change: impl FnOnce(&mut Adu)) -> Answer {
        let mut changed = Input { damage: None, ..input.clone() };
        change(&mut changed.adu);
        self.answer(&changed)
    }

    pub(super) fn reply(&self, input: &Input<'_>, reply: &[u8]) -> Answer {
        let is_silent = self.slave.framing.is_serial() && input.adu.unit == Unit::BROADCAST;
        let frame = if is_silent {
            Vec::new()
        } else {
            self.slave.framing.encode(input.adu.transaction, input.adu.unit, reply)
        };
        Answer { frame, ..Answer::default() }
    }

    pub(crate) fn exception(&self, input: &Input<'_>, code: u8) -> Answer {
        self.reply(input, &pdu::exception(input.function(), ExceptionCode(code)))
    }

    /// Changes the reply in an answer, and frames it rightly again. `None` if there is none or `change` gives up.
    pub(super) fn reframe(&self, answer: Answer, change: impl FnOnce(&mut Adu) -> Option<()>) -> Option<Answer> {
        let mut adu = self.slave.framing.decode(&answer.frame).ok()?;
        change(&mut adu)?;
        Some(Answer { frame: self.slave.framing.encode(adu.transaction, adu.unit, &adu.pdu), ..answer })
    }

    /// Changes the PDU of a normal reply. Where `change` gives `None`, the reply stays as it was.
    pub(super) fn edit(
        &mut self,
        input: &Input<'_>,
        change: impl FnOnce(&mut Vec<u8>) -> Option<()>,
    ) -> Option<Answer> {
        self.on(input, None, |firmware, answer| firmware.reframe(answer, |adu| change(&mut adu.pdu)))
    }

    /// Changes the bytes of any reply.
    pub(super) fn mangle(&mut self, input: &Input<'_>, change: impl FnOnce(&mut Vec<u8>)) -> Option<Answer> {
        let mut answer = self.answer(input);
        if !answer.frame.is_empty() {
            change(&mut answer.frame);
        }
        Some(answer)
    }

    /// Does something more after a request that was served.
    pub(super) fn after(&mut self, input: &Input<'_>, more: impl FnOnce(&mut Self, Access)) -> Option<Answer> {
        self.on(input, None, |firmware, _| {
            more(firmware, input.access()?);
            None
        })
    }

    pub(super) fn store(&mut self, table: Table, start: u32, values: &[u16]) {
        for (address, &value) in (start..).zip(values) {
            self.slave.poke(table, address, value);
        }
    }

    /// Carries a request out as far as its addresses exist, with no check at all.
    pub(super) fn pretend(&mut self, input: &Input<'_>) -> Answer {
        let request = &input.adu.pdu;
        let reply = match input.access() {
            Some(Access { table, span, .. }) if !input.function().writes() => {
                let values: Vec<u16> = span
                    .head(2048 / table.value_bits())
                    .addresses()
                    .map(|address| self.slave.peek(table, address).unwrap_or(0))
                    .collect();
                pdu::with_data(vec![request[0]], &packing::pack(table, &values))
            }
            Some(Access { table, span, values }) => {
                self.store(table, span.start, &values);
                request[..5].to_vec()
            }
            None if matches!(input.function().0, 1..=4 | 20 | 23) => vec![request[0], 2, 0, 0],
            None => request.clone(),
        };
        self.reply(input, &reply)
    }

    /// Serves what the clean slave refuses for `reason`.
    pub(super) fn overlook(&mut self, input: &Input<'_>, reason: Reason) -> Option<Answer> {
        self.on(input, Some(reason), |firmware, _| Some(firmware.pretend(input)))
    }

    /// Refuses for `reason` with another code.
    pub(super) fn miscode(&mut self, input: &Input<'_>, reason: Reason, code: u8) -> Option<Answer> {
        self.on(input, Some(reason), |firmware, answer| {
            Some(Answer { event: answer.event, ..firmware.exception(input, code) })
        })
    }

    /// Refuses a good request of which `is_hit` holds.
    pub(super) fn refuse_if(
        &mut self,
        input: &Input<'_>,
        code: u8,
        is_hit: impl FnOnce(&Self, &Access) -> bool,
    ) -> Option<Answer> {
        let is_ours = input.damage.is_none() && self.slave.addressing(input.adu.unit).is_some();
        let access = input.access()?;
        (is_ours && is_hit(self, &access)).then(|| self.exception(input, code))
    }

    /// Loses the request that follows one of which `is_cause` holds.
    pub(super) fn deaf_after(&mut self, input: &Input<'_>, is_cause: impl FnOnce(&Answer) -> bool) -> Option<Answer> {
        if self.armed && input.damage.is_none() && input.adu.unit == self.slave.unit {
            self.armed = false;
            return Some(Answer::default());
        }
        let answer = self.answer(input);
        self.armed |= is_cause(&answer);
        Some(answer)
    }

    /// True for every `period`th call.
    pub(super) fn every(&mut self, period: u64) -> bool {
        self.count += 1;
        self.count.is_multiple_of(period)
    }
}

/// A receiver whose input passes through `filter` first.
pub(super) struct Filtered<F> {
    pub(super) inner: Box<dyn Station>,
    pub(super) filter: F,
}

/// Takes the receiver, the time, the signal and the actions, and does with them what the fault does.
pub(super) trait Filter:
    FnMut(&mut dyn Station, Duration, Signal<'_>, &mut Vec<Action>) + Send + 'static
{
}
impl<F: FnMut(&mut dyn Station, Duration, Signal<'_>, &mut Vec<Action>) + Send + 'static> Filter for F {}

pub(super) fn filtered(inner: Box<dyn Station>, filter: impl Filter) -> Box<dyn Station> {
    Box::new(Filtered { inner, filter })
}

impl<F: Filter> Station for Filtered<F> {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        (self.filter)(self.inner.as_mut(), now, signal, actions);
    }

    fn alarm(&self) -> Option<Duration> {
        self.inner.alarm()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        self.inner.wake(now, actions);
    }
}
