//! How long cases take on a bench, with saving and putting back what they write.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_profile::habits::{Delay, Habits};
use mbspec_profile::{Operation, Profile, Rule};
use mbspec_wire::{Function, Span, Table};
use rangemap::RangeSet;

use crate::script::read_of;
use crate::{Case, Op, Outcome, Step};

/// The bytes of a request and its reply, other than their data and framing.
const READ_OVERHEAD: usize = 7;
const WRITE_OVERHEAD: usize = 11;
/// The backup reads over gaps of this size.
const BRIDGED_BYTES: usize = 32;
/// It reads about so much data beside what is written.
const NEIGHBOURING_BITS: u32 = 48;
/// It confirms so much with one request.
const SHORT_BYTES: usize = 32;
/// The PDU of a reply whose length cannot be foretold.
const USUAL_REPLY: usize = 8;

/// Whether characters take time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transfer {
    AtBaudRate,
    Instant,
}

/// How fast a device and its link are.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Speed {
    pub reply_time: Duration,
    /// The wait that shows silence.
    pub silence: Duration,
    pub transfer: Transfer,
    pub habits: Habits,
}

impl Speed {
    /// Of a device that has no habits, on the profile's line.
    pub fn new(profile: &Profile, reply_time: Duration) -> Self {
        let transfer = if profile.framing.is_serial() { Transfer::AtBaudRate } else { Transfer::Instant };
        Self { reply_time, silence: reply_time * 3 / 2, transfer, habits: Habits::default() }
    }

    /// `frames` is 1 for a request and 2 with its reply. A device may want a longer gap after a request than the usual one.
    fn on_line(&self, profile: &Profile, characters: usize, frames: usize) -> Duration {
        let gaps = [profile.gaps.between_frames, profile.gaps.between_frames.min(profile.line.frame_gap())];
        match self.transfer {
            Transfer::AtBaudRate => profile.line.characters(characters) + gaps.iter().take(frames).sum::<Duration>(),
            Transfer::Instant => Duration::ZERO,
        }
    }

    fn pause_after(&self, operation: Operation) -> Duration {
        let mut delays = vec![Delay::AfterReply];
        if self.habits.closes_after_reply() {
            delays.push(Delay::AfterConnect);
        }
        if operation == Operation::Write {
            delays.extend([Delay::AfterWrite, Delay::BusyAfterWrite, Delay::WriteShows]);
        }
        delays.into_iter().map(|delay| self.habits.delay(delay)).max().unwrap_or_default()
    }

    /// What the device's habits add to a step.
    pub fn habit_pause(&self, profile: &Profile, step: &Step) -> Duration {
        if self.habits.is_empty() {
            return Duration::ZERO;
        }
        let operation = if step.aims(profile.framing).is_empty() { Operation::Read } else { Operation::Write };
        let mut pause = self.pause_after(operation);
        if step.reconnect {
            pause = pause.max(self.habits.delay(Delay::AfterConnect));
        }
        if operation == Operation::Write && step.expect.passes_silence() {
            pause = pause.max(self.habits.delay(Delay::AfterBroadcast));
        }
        pause
    }

    fn of_step(&self, profile: &Profile, step: &Step) -> Duration {
        let sent: usize = step.pieces.iter().map(|piece| piece.bytes().len()).sum();
        let pauses: Duration = step.pieces.iter().map(|piece| piece.pause).sum();
        let request = self.on_line(profile, sent, 1);
        let reply = |length: usize| {
            self.reply_time + self.on_line(profile, sent + profile.framing.frame_len(length), 2) - request
        };
        let answer = match step.expect.accept.first() {
            Some(Outcome::Silence) if step.patient => profile.timeout,
            Some(Outcome::Silence | Outcome::Anything) => self.silence,
            Some(Outcome::Pdu(pattern)) => reply(pattern.bytes().len()),
            Some(Outcome::Exception(_) | Outcome::AnyException) => reply(2),
            _ => {
                let read = step.readings(profile.framing).first().and_then(|request| read_of(&request.pdu));
                reply(read.map_or(USUAL_REPLY, |(table, span)| 2 + table.data_len(span.count())))
            }
        };
        let lingering = if step.linger { self.silence } else { Duration::ZERO };
        pauses + request + answer + step.extra_wait + lingering + self.habit_pause(profile, step)
    }

    pub fn of_case(&self, profile: &Profile, case: &Case) -> Duration {
        case.steps.iter().map(|step| self.of_step(profile, step)).sum()
    }

    /// Reading or writing `count` addresses, in as many requests as it takes.
    fn of_transfer(&self, profile: &Profile, op: Op, count: u32) -> Duration {
        let most = if op.function.is_single() { 1 } else { profile.limits.of(op.function).sure.max(1) };
        let framing = profile.framing;
        let requests = count.div_ceil(most);
        let overhead = if op.operation() == Operation::Read { READ_OVERHEAD } else { WRITE_OVERHEAD };
        let each = self.on_line(profile, framing.frame_len(overhead) + framing.frame_len(0), 2)
            + self.reply_time
            + self.pause_after(op.operation());
        let data = framing.frame_len(op.table.data_len(count)) - framing.frame_len(0);
        requests * each + self.on_line(profile, data, 0)
    }
}

#[derive(Debug, Clone, Default)]
struct Spans(BTreeMap<Table, RangeSet<u32>>);

impl Spans {
    fn add(&mut self, table: Table, span: Span) {
        if span.count() > 0 {
            self.0.entry(table).or_default().insert(span.addresses());
        }
    }

    /// Each run of addresses that one operation can reach, joined over gaps of up to `bridged` bytes.
    fn runs(&self, profile: &Profile, operation: Operation, bridged: usize) -> Vec<(Table, Span)> {
        let mut runs: Vec<(Table, Span)> = Vec::new();
        for (&table, spans) in &self.0 {
            let pieces = spans.iter().flat_map(|span| profile.map.pieces(table, span.clone().into()));
            let mut last_block = None;
            for (area, part) in pieces.filter(|(area, _)| area.serves(operation)) {
                let is_near = |last: &Span| table.data_len(part.start - last.end) <= bridged;
                match runs.last_mut() {
                    Some((_, last)) if last_block == Some(&area.block) && is_near(last) => last.end = part.end,
                    _ => runs.push((table, part)),
                }
                last_block = Some(&area.block);
            }
        }
        runs
    }
}

/// What some cases will take beside their own time. It follows the runner's backup roughly.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Forecast {
    aims: Spans,
    /// The aims of the writes that are to be carried out.
    written: Spans,
}

impl Forecast {
    /// With this case as well.
    pub fn with(&self, profile: &Profile, case: &Case) -> Self {
        let mut forecast = self.clone();
        for step in case.all_steps() {
            let is_carried_out = step.expect.wants_service() || step.expect.blame.0 == Rule::BroadcastApplied;
            for (table, span) in step.aims(profile.framing) {
                forecast.aims.add(table, span);
                if is_carried_out {
                    forecast.written.add(table, span);
                }
            }
        }
        forecast
    }

    pub fn writes(&self) -> bool {
        !self.aims.0.is_empty()
    }

    pub fn saving(&self, profile: &Profile, speed: &Speed) -> Duration {
        let read = |table: Table, count: u32| speed.of_transfer(profile, Op::reading(table), count);
        // Each is read twice with its neighbours, the second time in two parts unless it is short.
        let twice = |(table, span): (Table, Span)| {
            let count = span.count() + NEIGHBOURING_BITS.div_ceil(table.value_bits());
            let parts = if table.data_len(count) <= SHORT_BYTES { 1 } else { 2 };
            read(table, count) + parts * read(table, count.div_ceil(parts))
        };
        // What cannot be read is tried once, in case the profile is wrong.
        let tried = |(&table, spans): (&Table, &RangeSet<u32>)| {
            let pieces = spans.iter().flat_map(|span| profile.map.pieces(table, span.clone().into()));
            read(table, 1) * pieces.filter(|(area, _)| !area.serves(Operation::Read)).count() as u32
        };
        let readable = self.aims.runs(profile, Operation::Read, BRIDGED_BYTES);
        readable.into_iter().map(twice).chain(self.aims.0.iter().map(tried)).sum()
    }

    /// Where nothing has gone wrong.
    pub fn restoring(&self, profile: &Profile, speed: &Speed) -> Duration {
        let write = |(table, span): (Table, Span)| {
            let &function = Function::writing(table).iter().find(|&&function| profile.serves(function))?;
            Some(speed.of_transfer(profile, Op { function, table }, span.count()))
        };
        let read = |(table, span): (Table, Span)| speed.of_transfer(profile, Op::reading(table), span.count());
        let writes = self.written.runs(profile, Operation::Write, 0).into_iter().filter_map(write);
        writes.chain(self.aims.runs(profile, Operation::Write, 0).into_iter().map(read)).sum()
    }
}
