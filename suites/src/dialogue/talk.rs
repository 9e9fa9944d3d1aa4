//! What a script can do: send, wait, and say what is wrong.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_profile::reported::Reported;
use mbspec_wire::Line;
use serde::Serialize;

use super::{Arrival, Conditions, Exchange, Rule, Signal, Wire};

/// A device that sends more than this in one case is babbling. The longest case has a fifth of it.
const MOST_BYTES: usize = 100_000;
const CHUNK: usize = 4096;

/// Why a script ends early.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It has deviated, or done something that is open, so its state is not known.
    Unsettled,
    Babble,
    /// The guard does not let a frame through, for this reason.
    Forbidden(String),
    /// The wire cannot go on, and knows why.
    Broken,
}

pub type Outcome = Result<(), Stop>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Certainty {
    /// A busy machine could explain it, so it stands only if it shows every time.
    Timed,
    Sure,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deviation {
    pub rule: &'static Rule,
    pub message: String,
    pub exchange: usize,
    pub certainty: Certainty,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heard {
    pub byte: u8,
    pub at: Duration,
}

pub struct Talk<'w> {
    wire: &'w mut dyn Wire,
    pub conditions: Conditions,
    pub line: Line,
    earlier: Vec<Exchange>,
    current: Exchange,
    deviations: Vec<Deviation>,
    inbox: VecDeque<Heard>,
    /// The last time in the transcript, so that a replay has the same.
    now: Duration,
    heard: usize,
    certainty: Certainty,
    /// Set once the script has ended: the exchange that it ended in.
    recovering_from: Option<usize>,
}

fn time(microseconds: u64) -> Duration {
    Duration::from_micros(microseconds)
}

impl<'w> Talk<'w> {
    pub fn new(wire: &'w mut dyn Wire, conditions: Conditions, line: Line) -> Self {
        let start_us = wire.start_us();
        Self {
            wire,
            conditions,
            line,
            earlier: Vec::new(),
            current: Exchange { start_us, sent_us: start_us, ..Exchange::default() },
            deviations: Vec::new(),
            inbox: VecDeque::new(),
            now: time(start_us),
            heard: 0,
            certainty: Certainty::Sure,
            recovering_from: None,
        }
    }

    pub fn finish(mut self) -> (Vec<Exchange>, Vec<Deviation>) {
        self.earlier.push(self.current);
        (self.earlier, self.deviations)
    }

    pub(crate) fn now(&self) -> Duration {
        self.now
    }

    /// See [`Conditions::latest`].
    pub(crate) fn latest(&self, timer: Duration) -> Duration {
        self.conditions.latest(self.line, timer)
    }

    /// Long enough to show that no further byte follows directly.
    pub(crate) fn short_quiet(&self) -> Duration {
        self.line.characters(3) + self.conditions.slack()
    }

    fn begin(&mut self, exchange: Exchange) {
        let loose = self.current.loose;
        self.now = time(exchange.sent_us);
        self.earlier.push(std::mem::replace(&mut self.current, Exchange { loose, ..exchange }));
    }

    /// Returns when it began.
    pub(crate) fn send(&mut self, bytes: &[u8]) -> Result<Duration, Stop> {
        self.send_as(Signal::Bytes, bytes)
    }

    pub(crate) fn send_as(&mut self, signal: Signal, bytes: &[u8]) -> Result<Duration, Stop> {
        let (start_us, sent_us) = self.wire.send(signal, bytes)?;
        self.begin(Exchange { sent: bytes.to_vec(), signal, start_us, sent_us, ..Exchange::default() });
        Ok(time(start_us))
    }

    /// Returns how many bytes came.
    fn listen(&mut self, deadline: Duration, most: usize) -> Result<usize, Stop> {
        let known = self.current.received.len();
        let arrival @ Arrival(count, first_us, last_us) =
            self.wire.listen(&mut self.current.received, deadline, most)?;
        let step = time(last_us.saturating_sub(first_us)) / count.saturating_sub(1).max(1) as u32;
        let bytes = (0..).zip(&self.current.received[known..]);
        self.inbox.extend(bytes.map(|(index, &byte)| Heard { byte, at: time(first_us) + step * index }));
        self.current.arrivals.push(arrival);
        (self.now, self.heard) = (time(last_us), self.heard + count);
        if self.heard > MOST_BYTES { Err(Stop::Babble) } else { Ok(count) }
    }

    pub(crate) fn next(&mut self, within: Duration) -> Result<Option<Heard>, Stop> {
        if self.inbox.is_empty() {
            self.listen(self.now + within, CHUNK)?;
        }
        Ok(self.inbox.pop_front())
    }

    /// Returns as soon as `count` bytes wait to be taken, so that a script can cut in. False if they do not come.
    pub(crate) fn await_bytes(&mut self, count: usize, gap: Duration) -> Result<bool, Stop> {
        while self.inbox.len() < count {
            if self.listen(self.now + gap, count - self.inbox.len())? == 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What comes meanwhile waits to be taken.
    pub(crate) fn pause(&mut self, length: Duration) -> Outcome {
        let end = self.now + length;
        while self.listen(end, CHUNK)? > 0 && self.now < end {}
        Ok(())
    }

    pub(crate) fn peek(&self) -> Option<Heard> {
        self.inbox.front().copied()
    }

    /// All that has come and was not taken yet.
    pub(crate) fn take_waiting(&mut self) -> Vec<u8> {
        self.inbox.drain(..).map(|heard| heard.byte).collect()
    }

    /// All that comes until the line has been quiet for `gap`, or `limit` has passed.
    pub(crate) fn gather(&mut self, gap: Duration, limit: Duration) -> Result<Vec<u8>, Stop> {
        let end = self.now + limit;
        while self.listen(self.now + gap, CHUNK)? > 0 && self.now < end {}
        Ok(self.take_waiting())
    }

    pub(crate) fn give(&mut self, job: &impl Serialize) -> Outcome {
        let job = serde_json::to_value(job).map_err(|_| Stop::Broken)?;
        let at_us = self.wire.give(&job)?;
        self.begin(Exchange { job: Some(job), start_us: at_us, sent_us: at_us, ..Exchange::default() });
        Ok(())
    }

    /// It does not wait.
    pub(crate) fn result(&mut self) -> Result<Option<Reported>, Stop> {
        let Some((reported, at_us)) = self.wire.result()? else { return Ok(None) };
        self.begin(Exchange {
            reported: Some(reported.clone()),
            start_us: at_us,
            sent_us: at_us,
            ..Exchange::default()
        });
        Ok(Some(reported))
    }

    /// From here on, a baseline has only the snapshots.
    pub(crate) fn loosen(&mut self) {
        self.current.loose = true;
    }

    pub(crate) fn snapshot(&mut self, sent: String, received: String) {
        if self.recovering_from.is_none() {
            self.current.snapshot = Some((sent, received));
        }
    }

    /// From here on, every deviation may come of a pause of ours that the device saw otherwise.
    pub(crate) fn rests_on_time(&mut self) {
        self.certainty = Certainty::Timed;
    }

    fn add(&mut self, rule: &'static Rule, certainty: Certainty, message: String) {
        if self.recovering_from.is_none() {
            self.deviations.push(Deviation { rule, message, exchange: self.earlier.len(), certainty });
        }
    }

    /// A deviation after which the script can go on.
    pub(crate) fn note(&mut self, rule: &'static Rule, message: impl Into<String>) {
        self.add(rule, self.certainty, message.into());
    }

    /// A deviation that ends the script.
    pub(crate) fn fail<T>(&mut self, rule: &'static Rule, message: impl Into<String>) -> Result<T, Stop> {
        self.note(rule, message);
        Err(Stop::Unsettled)
    }

    /// The same for one that rests on a measured time.
    pub(crate) fn fail_on_time<T>(&mut self, rule: &'static Rule, message: impl Into<String>) -> Result<T, Stop> {
        self.add(rule, Certainty::Timed, message.into());
        Err(Stop::Unsettled)
    }

    /// Returns whether the device has been babbling.
    pub(super) fn begin_recovery(&mut self) -> bool {
        let was_babbling = self.heard > MOST_BYTES;
        (self.recovering_from, self.heard) = (Some(self.earlier.len()), 0);
        self.loosen();
        was_babbling
    }

    pub(super) fn note_loss(&mut self, rule: &'static Rule, symptom: &str) {
        self.current.program = self.wire.program();
        let message =
            self.current.program.as_ref().map_or_else(|| symptom.to_owned(), |program| format!("{symptom}. {program}"));
        let exchange = self.recovering_from.unwrap_or(self.earlier.len());
        self.deviations.insert(0, Deviation { rule, message, exchange, certainty: Certainty::Sure });
    }
}
