//! A soak run: seeded random requests, each judged against the profile and the writes before it.

mod deck;
mod model;
mod shrink;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mbspec_profile::habits::Habits;
use mbspec_profile::text::counted;
use mbspec_profile::{Operation, Profile, Rule};
use mbspec_record::{Reason, ReasonKind, SoakTotals};
use mbspec_suites::{Blame, Expect, Outcome, Pattern, Verdict, refusal, rule_of};
use mbspec_wire::{Function, cells, pdu};

use crate::RunError;
use crate::modbus_slave::habits::{Discovery, Study};
use crate::modbus_slave::judge::{Counts, Deviation, Judge, Kind, counts_in};
use crate::modbus_slave::record::{CaseRecord, Exchange, Summary};
use crate::modbus_slave::recorder::Recorder;
use crate::modbus_slave::{Ending, Judging, Listener, Run, Session, Wait};
pub use deck::Deck;
use deck::Request;
use model::Model;

/// The exchanges that are kept before each failure.
const HISTORY: usize = 8;
/// The run stops at this many failures, which keeps its record bounded.
pub(crate) const MOST_FAILURES: u64 = 100;
/// Warnings beyond this many are only counted.
const MOST_WARNINGS: u64 = 20;
const SHRINK_TIME: Duration = Duration::from_secs(60);
const SHRINK_TRIALS: u32 = 300;
/// How far back to look for the writes that a wrong value should have come from.
const SUSPECT_REACH: u64 = 100_000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Extent {
    Count(u64),
    /// On the link's clock.
    Time(Duration),
    /// Just the requests with these numbers.
    Replay(Vec<u64>),
}

pub trait SoakListener: Listener {
    fn progress(&mut self, totals: SoakTotals, session: &Session<'_>);

    fn ended(&mut self, session: &Session<'_>);
}

/// The state of one sequence of requests.
#[derive(Default)]
struct Sequence {
    model: Model,
    history: Vec<Exchange>,
    /// The exchanges that saved values.
    upkeep: Vec<Exchange>,
    counts: Counts,
    /// The exchange that last read each counter, which a torn read is judged against.
    counter_reads: BTreeMap<usize, Exchange>,
}

impl Sequence {
    /// The last exchanges, as a case shows them.
    fn take_history(&mut self) -> Vec<Exchange> {
        let mut exchanges = self.history.split_off(self.history.len().saturating_sub(HISTORY + 1));
        let begun = exchanges.first().map_or(0, |first| first.start_us);
        exchanges.extend(std::mem::take(&mut self.counter_reads).into_values().filter(|read| read.start_us < begun));
        exchanges.sort_by_key(|exchange| exchange.start_us);
        exchanges.dedup();
        self.history.clear();
        self.counts = Counts::default();
        exchanges
    }
}

/// What a soak run keeps from one request to the next.
#[derive(Default)]
struct Soak {
    sequence: Sequence,
    study: Study,
    summary: Summary,
    totals: SoakTotals,
    /// The requirements whose failure has been shrunk.
    shrunk: BTreeSet<Rule>,
}

/// The requirements of the device, none with cases of its own.
pub fn coverage(profile: &Profile) -> Vec<crate::modbus_slave::record::Coverage> {
    crate::modbus_slave::plan::coverage(profile, &BTreeMap::new())
}

impl Run<'_> {
    pub fn soak(mut self, deck: &Deck<'_>, extent: &Extent, listener: &mut dyn SoakListener) -> Ending {
        let mut soak = Soak::default();
        self.keeper.expect_random_values();
        let begun = self.begin(&mut soak.study, &mut soak.summary, listener);
        let error = begun.and_then(|()| self.requests(deck, extent, &mut soak, listener)).err();
        (soak.summary.soak, soak.summary.upkeep) = (Some(soak.totals), soak.sequence.upkeep);
        listener.ended(&self.session);
        self.end(soak.summary, error, listener)
    }

    fn requests(
        &mut self,
        deck: &Deck<'_>,
        extent: &Extent,
        soak: &mut Soak,
        listener: &mut dyn SoakListener,
    ) -> Result<(), RunError> {
        let begun = self.session.now();
        for position in 0.. {
            soak.totals.duration_us = (self.session.now() - begun).as_micros() as u64;
            listener.progress(soak.totals, &self.session);
            let number = match extent {
                Extent::Count(count) if position < *count => position,
                Extent::Time(time) if u128::from(soak.totals.duration_us) < time.as_micros() => position,
                Extent::Replay(numbers) if position < numbers.len() as u64 => numbers[position as usize],
                _ => break,
            };
            let played = self.request(deck, number, &mut soak.sequence);
            if matches!(played, Err(RunError::Interrupted)) {
                return Err(RunError::Interrupted);
            }
            soak.totals.requests += 1;
            if let Some(wrong) = played.transpose() {
                self.deviated(deck, extent, (number, wrong), soak, listener)?;
            }
            if soak.totals.failures >= if self.header.options.fail_fast { 1 } else { MOST_FAILURES } {
                soak.summary.stopped = Some(format!("it stopped after {}", counted(soak.totals.failures, "failure")));
                break;
            }
        }
        Ok(())
    }

    /// Records what went wrong with a request: a habit, a hang, a failure or a warning.
    fn deviated(
        &mut self,
        deck: &Deck<'_>,
        extent: &Extent,
        (number, wrong): (u64, Result<Deviation, RunError>),
        soak: &mut Soak,
        listener: &mut dyn SoakListener,
    ) -> Result<(), RunError> {
        let (profile, rerun) = (self.session.profile, self.header.rerun.clone());
        let judging = &Judging::of_run(profile, &self.header);
        let rule = wrong.as_ref().map_or(Rule::Recovers, |deviation| deviation.blame.0);
        let mut case = CaseRecord::new(format!("soak/request-{number}"), judging.requirement_id(rule));
        case.exchanges = soak.sequence.take_history();
        judging.conclude(&mut case);
        let is_in_step =
            case.verdict != Verdict::Fail && case.exchanges.last().is_some_and(|last| !last.received.is_empty());
        let mut found = wrong.map(|_| None);
        if !is_in_step && found.is_ok() {
            soak.sequence.model = Model::default();
            found = self.get_back_in_step(&mut case, &mut soak.study);
        }
        case.reason = found.as_ref().err().map(|error| Reason::new(ReasonKind::Rig, error.to_string()));
        judging.conclude(&mut case);
        if case.verdict == Verdict::Fail {
            // Once for each requirement, since shrinking takes bench time.
            let is_new = matches!(found, Ok(None)) && !matches!(extent, Extent::Replay(_)) && soak.shrunk.insert(rule);
            let short = if is_new { self.shrunk(deck, number, rule) } else { None };
            case.replay = Some(self.replay_command(extent, number, short));
        }
        let replay = self.replay_command(extent, number, None);
        let counts = &mut soak.summary.counts;
        let mut recorder = Recorder { writer: &mut self.writer, listener, judging, counts, rerun: &rerun };
        let error = match found {
            Ok(Some(discovery)) => return recorder.habit(discovery, None),
            Ok(None) => None,
            Err(error) => Some(error),
        };
        if let Some(mut incident) = error.as_ref().and_then(|error| self.session.examine_hang(error, recorder.listener))
        {
            (soak.sequence.model, case.replay) = (Model::default(), Some(replay));
            soak.totals.failures += 1;
            let own = incident.is_in(&case).then_some((case, 0));
            recorder.hang(&mut self.session, &mut incident, own)?;
            return incident.error.map_or(Ok(()), Err);
        }
        soak.totals.failures += u64::from(case.verdict == Verdict::Fail);
        soak.totals.warnings += u64::from(case.verdict == Verdict::Warn);
        if case.verdict != Verdict::Warn || soak.totals.warnings <= MOST_WARNINGS {
            recorder.case(&case, None, 0)?;
        }
        error.map_or(Ok(()), Err)
    }

    fn get_back_in_step(&mut self, case: &mut CaseRecord, study: &mut Study) -> Result<Option<Discovery>, RunError> {
        self.keeper.doubt();
        self.keeper.suspect(self.session.profile, case.exchanges.iter())?;
        self.session.resynchronise(case.exchanges.last_mut(), &mut case.upkeep)?;
        let mut log = Vec::new();
        let found = study.explain(&mut self.session, Some(&mut self.keeper), case, &mut log);
        case.upkeep.append(&mut log);
        found
    }

    fn replay_command(&self, extent: &Extent, number: u64, short: Option<Vec<u64>>) -> String {
        let numbers = short.or(if let Extent::Replay(numbers) = extent { Some(numbers.clone()) } else { None });
        match numbers {
            Some(numbers) => format!(
                "{} --replay {}",
                self.header.rerun,
                numbers.iter().map(u64::to_string).collect::<Vec<_>>().join(",")
            ),
            None => format!("{} --count {}", self.header.rerun, number + 1),
        }
    }

    fn shrunk(&mut self, deck: &Deck<'_>, number: u64, rule: Rule) -> Option<Vec<u64>> {
        let failing = deck.request(number)?;
        let wrote_there = |&earlier: &u64| {
            deck.request(earlier).is_some_and(|other| {
                !other.values.is_empty()
                    && other.op.table == failing.op.table
                    && other.span.widened(8).overlap(failing.span).is_some()
            })
        };
        let mut suspects: Vec<u64> =
            (number.saturating_sub(SUSPECT_REACH)..number).rev().filter(wrote_there).take(16).collect();
        suspects.reverse();
        let (deadline, mut trials) = (self.session.now() + SHRINK_TIME, 0..SHRINK_TRIALS);
        shrink::shrink(number, &suspects, &mut |numbers| {
            if trials.next().is_none() || self.session.now() >= deadline {
                return None;
            }
            // Three times over, so that a fault which comes and goes is not pinned on the wrong requests.
            for _ in 0..3 {
                if !self.shows(deck, numbers, rule).ok()? {
                    return Some(false);
                }
            }
            Some(true)
        })
    }

    fn shows(&mut self, deck: &Deck<'_>, numbers: &[u64], rule: Rule) -> Result<bool, RunError> {
        let mut sequence = Sequence::default();
        for &number in numbers {
            if let Some(deviation) =
                self.request(deck, number, &mut sequence)?.filter(|deviation| deviation.kind != Kind::Zeros)
            {
                self.session.resynchronise(None, &mut Vec::new())?;
                return Ok(deviation.blame.0 == rule);
            }
        }
        Ok(false)
    }

    /// Plays one request, and gives the gravest thing wrong with its reply.
    fn request(
        &mut self,
        deck: &Deck<'_>,
        number: u64,
        sequence: &mut Sequence,
    ) -> Result<Option<Deviation>, RunError> {
        self.session.check_interrupted()?;
        let profile = self.session.profile;
        let Some(mut request) = deck.request(number) else { return Ok(None) };
        request.allow_for(profile, self.session.habits());
        let pdu = request.pdu();
        let mut step = self.session.step_to(
            profile.unit,
            &pdu,
            Expect::new(Outcome::Served, Blame(Rule::Recovers, Verdict::Fail)),
        );
        if let Some((table, span)) = self.keeper.guard(&mut self.session, [&step].into_iter(), &mut sequence.upkeep)? {
            return Err(RunError::NoDevice(format!(
                "{table} {span} has no backup that could be put back, so it cannot be written; `mbspec run` shows why"
            )));
        }
        if !request.rules.is_empty() {
            let Some(refusal) = refusal(profile, &request.rules) else { return Ok(None) };
            step.expect = refusal;
        }
        if self.session.watch.hung_like(profile.framing, &step).is_some() {
            return Ok(None);
        }
        let is_unlisted = |rule: &Rule| [Rule::Unmapped, Rule::PastEnd].contains(rule);
        if request.rules.is_empty() {
            step.expect = service(&mut sequence.model, profile, self.session.habits(), &request, &pdu);
        } else if request.values.is_empty()
            && request.rules.iter().all(is_unlisted)
            && self.session.habits().unlisted_reads_as(request.op.table).is_some()
        {
            step.expect.accept.push(Outcome::Served);
        }
        if sequence.history.len() >= 4 * HISTORY {
            sequence.history.drain(..3 * HISTORY);
        }
        self.session.exchange(&step, Wait::Streaming, None, &mut sequence.history)?;
        self.session.set_aside.clear();
        let Some(exchange) = sequence.history.last() else { return Ok(None) };
        self.keeper.note_writes(profile, [exchange].into_iter());
        let counters = &profile.supplement.counter;
        let mut judge = Judge::with_counters(profile.framing, counters);
        std::mem::swap(&mut judge.counts, &mut sequence.counts);
        let wrong = judge.step(exchange).into_iter().max_by_key(|deviation| deviation.blame.1);
        std::mem::swap(&mut judge.counts, &mut sequence.counts);
        if wrong.is_none()
            && request.values.is_empty()
            && request.rules.is_empty()
            && let Some(reply) = judge.last_reply()
        {
            let data = &reply[reply.len() - request.op.table.data_len(request.span.count())..];
            sequence.model.learn(profile, request.op.table, request.span, data, false);
            let read = counts_in(counters, &pdu, reply).into_iter().map(|(index, _)| (index, exchange.clone()));
            sequence.counter_reads.extend(read);
        }
        Ok(wrong)
    }
}

/// What a good request must be answered with.
fn service(model: &mut Model, profile: &Profile, habits: &Habits, request: &Request, pdu: &[u8]) -> Expect {
    let Request { op, span, ref values, .. } = *request;
    let pattern = if op.operation() == Operation::Read {
        model.reply(profile, op.table, span, pdu::read_reply_head(op.table, span.count()))
    } else {
        let kept = habits.all_stored(op.table, span.start, values);
        model.learn(profile, op.table, span, &cells::pack(op.table, &kept), true);
        match op.function {
            Function::READ_WRITE => model.reply(profile, op.table, span, vec![op.function.0, 2 * span.count() as u8]),
            _ => Pattern::exact(pdu::write_reply(pdu)),
        }
    };
    let spare_bits = if values.is_empty() {
        (op.table.data_len(span.count()) as u32 * 8 - span.count() * op.table.cell_bits()) as u8
    } else {
        0
    };
    Expect { spare_bits, ..Expect::new(Outcome::Pdu(pattern), Blame(rule_of(op.function), Verdict::Fail)) }
}
