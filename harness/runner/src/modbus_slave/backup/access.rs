//! Single reads and writes for safe keeping, on a device that may be faulty, busy or behind a gateway that replays.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_suites::{Blame, Expect, Op, Outcome, Pattern, Step, Verdict, requests, rule_of};
use mbspec_wire::{Function, Span, Table, packing, pdu};

use super::Saved;
use crate::RunError;
use crate::modbus_slave::judge::{Answer, answer, hear};
use crate::modbus_slave::record::{Exchange, Purpose};
use crate::modbus_slave::session::{BUSY_PAUSE, LONGEST_BUSY_PAUSE};
use crate::modbus_slave::{Session, Wait};

/// How many refusals one span may cost while it is split in search of what the device will take.
const SPLITS: u32 = 24;
/// Before a request that got no answer is sent again. It trebles each time.
const RETRY_PAUSE: Duration = Duration::from_millis(40);

/// How far to go for one request.
#[derive(Debug, Clone, Copy)]
struct Patience {
    tries: u32,
    /// Each costs a timeout, so a span is given up after this many.
    silences: u32,
    busy: Duration,
}

impl Patience {
    fn of(purpose: Purpose) -> Self {
        match purpose {
            Purpose::Restore => Self { tries: 5, silences: 15, busy: Duration::from_secs(60) },
            Purpose::Precaution => Self { tries: 1, silences: 3, busy: Duration::from_secs(5) },
            _ => Self { tries: 2, silences: 4, busy: Duration::from_secs(5) },
        }
    }
}

/// Whether a read gave values, or a write was confirmed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Attempt {
    Succeeded,
    Failed,
}

pub(super) struct Access<'x, 'a> {
    pub(super) session: &'x mut Session<'a>,
    log: &'x mut Vec<Exchange>,
    purpose: Purpose,
    silences: u32,
    /// A device that has stayed busy through all our patience is not waited for at length again.
    stays_busy: bool,
    /// Whether the last reply was a good frame that answered another request.
    is_after_replay: bool,
    /// Whether a reply has been lost, garbled or meant for another request.
    pub(super) has_misbehaved: bool,
}

impl<'x, 'a> Access<'x, 'a> {
    pub(super) fn new(session: &'x mut Session<'a>, log: &'x mut Vec<Exchange>, purpose: Purpose) -> Self {
        Self { session, log, purpose, silences: 0, stays_busy: false, is_after_replay: false, has_misbehaved: false }
    }

    /// Also renews the patience.
    pub(super) fn begin(&mut self, purpose: Purpose) {
        (self.purpose, self.silences) = (purpose, 0);
    }

    pub(super) fn has_patience(&self) -> bool {
        self.silences < Patience::of(self.purpose).silences
    }

    fn step(&mut self, request: &[u8], outcome: Outcome) -> Step {
        let function = pdu::function(request).unwrap_or(Function(0));
        let mut expect = Expect::new(outcome, Blame(rule_of(function), Verdict::Fail));
        if self.purpose == Purpose::Precaution {
            expect.accept.insert(0, Outcome::AnyException);
            expect.blame.0 = Rule::Unmapped;
        }
        self.session.step_to(self.session.profile.unit, request, expect)
    }

    /// One exchange. Gets back in step after anything but a clean answer.
    fn exchange(&mut self, step: &Step) -> Result<Answer, RunError> {
        let framing = self.session.profile.framing;
        self.session.exchange(step, Wait::Patient, Some(self.purpose), self.log)?;
        let Some(exchange) = self.log.last_mut() else { return Ok(Answer::Nothing) };
        let answer = match (answer(framing, exchange), step.expect.accept.last()) {
            (Answer::Served(reply), Some(Outcome::Pdu(pattern))) if !pattern.matches(&reply) => Answer::Garbled,
            (answer, _) => answer,
        };
        if answer == Answer::Busy {
            // The standard lets a device say so, and the request is repeated.
            exchange.purpose = Some(Purpose::Doubtful);
        }
        let is_clean = hear(framing, &exchange.sent, &exchange.received).is_clean();
        self.is_after_replay = is_clean && answer == Answer::Garbled && !self.is_after_replay;
        if self.is_after_replay {
            // A probe each time could keep in step with a gateway that replays every second reply.
            self.has_misbehaved = true;
            self.session.overhear(self.session.window())?;
        } else if !is_clean || answer == Answer::Garbled {
            self.has_misbehaved |= self.purpose != Purpose::Precaution;
            self.silences += u32::from(answer == Answer::Nothing);
            let mut probes = Vec::new();
            let found = self.session.resynchronise(self.log.last_mut(), &mut probes);
            self.log.append(&mut probes);
            found?;
        }
        Ok(answer)
    }

    /// Repeats the request while the device is busy, and a few times if the answer is lost.
    fn ask(&mut self, step: &Step) -> Result<Answer, RunError> {
        if self.session.watch.hung_like(self.session.profile.framing, step).is_some() {
            return Ok(Answer::Refused);
        }
        let patience = Patience::of(self.purpose);
        let busy_until = self.session.now() + if self.stays_busy { LONGEST_BUSY_PAUSE } else { patience.busy };
        let (mut tries, mut busy_pause) = (1, BUSY_PAUSE);
        loop {
            self.session.check_interrupted()?;
            match self.exchange(step)? {
                Answer::Busy if self.session.now() < busy_until => {
                    self.session.pause(busy_pause);
                    busy_pause = LONGEST_BUSY_PAUSE.min(2 * busy_pause);
                }
                Answer::Nothing | Answer::Garbled if tries < patience.tries && self.has_patience() => {
                    self.session.pause(RETRY_PAUSE * 3u32.pow(tries - 1));
                    tries += 1;
                }
                answer => {
                    self.stays_busy |= answer == Answer::Busy;
                    return Ok(answer);
                }
            }
        }
    }

    /// One read, if its reply cannot be a replay of the one before.
    pub(super) fn read_once(&mut self, table: Table, span: Span, into: &mut Saved) -> Result<Attempt, RunError> {
        let (function, head) = (Function::reading(table), pdu::read_reply_head(table, span.count()));
        let data_at = head.len();
        let mut step =
            self.step(&pdu::read(table, span), Outcome::Pdu(Pattern::with_free(head, table.data_len(span.count()))));
        if self.session.profile.may_refuse_across(table, span) {
            step.expect.tolerate.push(Outcome::AnyException);
        }
        for _ in 0..Patience::of(self.purpose).tries.max(3) {
            let before = self.session.pacing.last_data.get(&function.0).cloned();
            let Answer::Served(reply) = self.ask(&step)? else { break };
            if before.as_ref() == Some(&reply)
                && let Some(other) = self.read_unlike(&reply)
            {
                self.ask(&other)?;
                continue;
            }
            let values = packing::unpack(table, &reply[data_at..], span.count());
            into.extend(span.addresses().map(|address| (table, address)).zip(values));
            return Ok(Attempt::Succeeded);
        }
        Ok(Attempt::Failed)
    }

    /// A read of the same function whose reply is of another length.
    fn read_unlike(&mut self, reply: &[u8]) -> Option<Step> {
        let is_unlike = |(request, expect): &&(Vec<u8>, Expect)| match expect.accept.first() {
            Some(Outcome::Pdu(pattern)) => request.first() == reply.first() && pattern.bytes().len() != reply.len(),
            _ => false,
        };
        let (request, expect) = self.session.probes().find(is_unlike).cloned()?;
        Some(self.session.step_to(self.session.profile.unit, &request, expect))
    }

    fn halves(&self, table: Table, span: Span) -> Option<[Span; 2]> {
        let map = &self.session.profile.map;
        let step = map.area_at(table, span.start).map_or(1, |area| area.step());
        // A device may refuse to span areas, so an edge between them is the best place to cut.
        let edges: Vec<u32> = map.pieces(table, span).skip(1).map(|(_, part)| part.start).collect();
        let middle = edges.get(edges.len() / 2).copied().unwrap_or(span.start + span.count() / step / 2 * step);
        (middle > span.start).then(|| [Span::from(span.start..middle), Span::from(middle..span.end)])
    }

    /// Has `attempt` try `span`, and the halves of what it fails at. Returns the parts at which it succeeded.
    fn in_parts(
        &mut self,
        table: Table,
        span: Span,
        mut attempt: impl FnMut(&mut Self, Span) -> Result<Attempt, RunError>,
    ) -> Result<Vec<Span>, RunError> {
        let (mut open, mut done, mut failures) = (vec![span], Vec::new(), 0);
        self.silences = 0;
        while let Some(part) = open.pop() {
            if failures >= SPLITS || !self.has_patience() {
                break;
            }
            if attempt(self, part)? == Attempt::Succeeded {
                done.push(part);
            } else {
                failures += 1;
                open.extend(self.halves(table, part).into_iter().flatten().rev());
            }
        }
        Ok(done)
    }

    /// Reads what one request should give. What the device will not give, even in parts, is left out.
    pub(super) fn read(&mut self, table: Table, span: Span, into: &mut Saved) -> Result<(), RunError> {
        self.in_parts(table, span, |access, part| access.read_once(table, part, into)).map(drop)
    }

    pub(super) fn write_once(&mut self, op: Op, start: u32, values: &[u16]) -> Result<Attempt, RunError> {
        let step = self.step(&pdu::write(op.function, op.table, start, values), Outcome::Served);
        Ok(if matches!(self.ask(&step)?, Answer::Served(_)) { Attempt::Succeeded } else { Attempt::Failed })
    }

    /// Writes the saved values of `span` with one function. Returns the parts that the device confirmed.
    pub(super) fn write(&mut self, op: Op, span: Span, saved: &Saved) -> Result<Vec<Span>, RunError> {
        let mut parts = requests(self.session.profile, op, span);
        // Addresses that should have refused our write but took it may take this one too.
        let strays: Vec<Span> = span
            .addresses()
            .filter(|&address| !parts.iter().any(|part| part.contains(address)))
            .map(|address| Span::at(address, 1))
            .collect();
        parts.extend(strays);
        let (mut confirmed, mut refusals) = (Vec::new(), 0);
        for part in parts {
            let taken = self.in_parts(op.table, part, |access, part| {
                let values: Option<Vec<u16>> =
                    part.addresses().map(|address| saved.get(&(op.table, address)).copied()).collect();
                values.map_or(Ok(Attempt::Failed), |values| access.write_once(op, part.start, &values))
            })?;
            refusals += u32::from(taken.is_empty());
            confirmed.extend(taken);
            if refusals >= SPLITS || !self.has_patience() {
                break;
            }
        }
        Ok(confirmed)
    }
}
