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
use mbspec_suites::{Blame, Expect, Outcome, Pattern, Verdict, refusal_of, rule_of};
use mbspec_wire::{Function, packing, pdu};

use crate::modbus_slave::habits::{Discovery, Study};
use crate::modbus_slave::judge::{Counts, Deviation, Judge, Kind, counts_in};
use crate::modbus_slave::record::{CaseRecord, Exchange};
use crate::modbus_slave::recorder::Recorder;
use crate::modbus_slave::session::SPOILT_BY_LINE;
use crate::modbus_slave::{Backup, Judging, Listener, ModbusSlave, Session, Wait, replug};
use crate::{Recording, RunError};
pub use deck::Deck;
use deck::Request;
use model::Model;
use shrink::Trial;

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

pub(crate) struct Soak<'s, 'a> {
    session: &'s mut Session<'a>,
    backup: &'s mut Backup,
    study: &'s mut Study,
    recording: &'s mut Recording<ModbusSlave>,
    deck: &'s Deck<'s>,
    extent: &'s Extent,
    totals: SoakTotals,
    /// The exchanges that saved values.
    setup_exchanges: Vec<Exchange>,
    /// The requirements whose failure has been shrunk.
    shrunk: BTreeSet<Rule>,
}

/// The requirements of the device, none with cases of its own.
pub fn coverage(profile: &Profile) -> Vec<crate::modbus_slave::record::Coverage> {
    crate::modbus_slave::plan::coverage(profile, &BTreeMap::new())
}

impl<'s, 'a> Soak<'s, 'a> {
    pub(crate) fn new(
        session: &'s mut Session<'a>,
        backup: &'s mut Backup,
        study: &'s mut Study,
        recording: &'s mut Recording<ModbusSlave>,
        deck: &'s Deck<'s>,
        extent: &'s Extent,
    ) -> Self {
        let (totals, setup_exchanges, shrunk) = (SoakTotals::default(), Vec::new(), BTreeSet::new());
        Self { session, backup, study, recording, deck, extent, totals, setup_exchanges, shrunk }
    }

    pub(crate) fn end(self, listener: &mut dyn SoakListener) {
        (self.recording.summary.soak, self.recording.summary.upkeep) = (Some(self.totals), self.setup_exchanges);
        listener.ended(self.session);
    }

    pub(crate) fn requests(&mut self, listener: &mut dyn SoakListener) -> Result<(), RunError> {
        let mut sequence = Sequence::default();
        let begun = self.session.now();
        for position in 0.. {
            self.totals.duration_us = (self.session.now() - begun).as_micros() as u64;
            listener.progress(self.totals, self.session);
            let number = match self.extent {
                Extent::Count(count) if position < *count => position,
                Extent::Time(time) if u128::from(self.totals.duration_us) < time.as_micros() => position,
                Extent::Replay(numbers) if position < numbers.len() as u64 => numbers[position as usize],
                _ => break,
            };
            let played = self.request(number, &mut sequence);
            if matches!(played, Err(RunError::Interrupted)) {
                return Err(RunError::Interrupted);
            }
            self.totals.requests += 1;
            if let Some(wrong) = played.transpose() {
                self.deviated(number, wrong, &mut sequence, listener)?;
            }
            if self.totals.failures >= if self.recording.header.options.fail_fast { 1 } else { MOST_FAILURES } {
                self.recording.summary.stopped =
                    Some(format!("it stopped after {}", counted(self.totals.failures, "failure")));
                break;
            }
        }
        Ok(())
    }

    /// Records what went wrong with a request: a habit, a hang, a failure or a warning.
    fn deviated(
        &mut self,
        number: u64,
        wrong: Result<Deviation, RunError>,
        sequence: &mut Sequence,
        listener: &mut dyn SoakListener,
    ) -> Result<(), RunError> {
        let wrong = match wrong.map_err(|error| replug::get_over(error, self.session, self.backup, listener)) {
            Ok(deviation) => Ok(deviation),
            Err(Err(error)) => Err(error),
            Err(Ok(())) => {
                // The last write may have been carried out or not.
                *sequence = Sequence::default();
                return Ok(());
            }
        };
        let (profile, is_spoilt) = (self.session.profile, self.session.is_spoilt_by_line());
        let judging = &Judging::of_run(profile, &self.recording.header);
        let rule = wrong.as_ref().map_or(Rule::Recovers, |deviation| deviation.blame.0);
        let mut case = CaseRecord::new(format!("soak/request-{number}"), judging.requirement_id(rule));
        case.exchanges = sequence.take_history();
        judging.conclude(&mut case);
        let is_in_step =
            case.verdict != Verdict::Fail && case.exchanges.last().is_some_and(|last| !last.received.is_empty());
        let mut found = wrong.map(|_| None);
        if !is_in_step && found.is_ok() {
            sequence.model = Model::default();
            found = self.get_back_in_step(&mut case);
        }
        case.reason = found.as_ref().err().map(|error| Reason::new(ReasonKind::Rig, error.to_string()));
        if is_spoilt {
            case.reason.get_or_insert_with(|| Reason::new(ReasonKind::Rig, SPOILT_BY_LINE));
        }
        judging.conclude(&mut case);
        if case.verdict == Verdict::Fail {
            // Once for each requirement, since shrinking takes bench time.
            let is_new =
                matches!(found, Ok(None)) && !matches!(self.extent, Extent::Replay(_)) && self.shrunk.insert(rule);
            let short = if is_new { self.shrink(number, rule) } else { None };
            case.replay = Some(self.replay_command(number, short));
        }
        let replay = self.replay_command(number, None);
        let mut recorder = Recorder { recording: self.recording, listener, judging };
        let error = match found {
            Ok(Some(discovery)) => return recorder.habit(discovery, None),
            Ok(None) => None,
            Err(error) => Some(error),
        };
        if let Some(mut incident) = error.as_ref().and_then(|error| self.session.examine_hang(error, recorder.listener))
        {
            (sequence.model, case.replay) = (Model::default(), Some(replay));
            self.totals.failures += 1;
            let own = incident.is_in(&case).then_some((case, 0));
            recorder.hang(self.session, &mut incident, own)?;
            return incident.error.map_or(Ok(()), Err);
        }
        self.totals.failures += u64::from(case.verdict == Verdict::Fail);
        self.totals.warnings += u64::from(case.verdict == Verdict::Warn);
        if case.verdict != Verdict::Warn || self.totals.warnings <= MOST_WARNINGS {
            recorder.case(case, None, 0)?;
        }
        error.map_or(Ok(()), Err)
    }

    fn get_back_in_step(&mut self, case: &mut CaseRecord) -> Result<Option<Discovery>, RunError> {
        self.backup.doubt();
        self.backup.suspect(self.session.profile, case.exchanges.iter())?;
        self.session.resynchronise(case.exchanges.last_mut(), &mut case.upkeep)?;
        let mut log = Vec::new();
        let found = self.study.explain(self.session, Some(self.backup), case, &mut log);
        case.upkeep.append(&mut log);
        found
    }

    fn replay_command(&self, number: u64, short: Option<Vec<u64>>) -> String {
        let numbers = short.or(if let Extent::Replay(numbers) = self.extent { Some(numbers.clone()) } else { None });
        match numbers {
            Some(numbers) => format!(
                "{} --replay {}",
                self.recording.header.rerun,
                numbers.iter().map(u64::to_string).collect::<Vec<_>>().join(",")
            ),
            None => format!("{} --count {}", self.recording.header.rerun, number + 1),
        }
    }

    fn shrink(&mut self, number: u64, rule: Rule) -> Option<Vec<u64>> {
        let failing = self.deck.request(number)?;
        let wrote_there = |&earlier: &u64| {
            self.deck.request(earlier).is_some_and(|other| {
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
                return Trial::Impossible;
            }
            // Three times over, so that a fault which comes and goes is not pinned on the wrong requests.
            for _ in 0..3 {
                match self.first_broken(numbers) {
                    Ok(broken) if broken == Some(rule) => {}
                    Ok(_) => return Trial::Passes,
                    Err(_) => return Trial::Impossible,
                }
            }
            Trial::Fails
        })
    }

    /// Plays these requests until one breaks a rule.
    fn first_broken(&mut self, numbers: &[u64]) -> Result<Option<Rule>, RunError> {
        let mut sequence = Sequence::default();
        for &number in numbers {
            if let Some(deviation) = self.request(number, &mut sequence)?
                && deviation.kind != Kind::Zeros
            {
                self.session.resynchronise(None, &mut Vec::new())?;
                return Ok(Some(deviation.blame.0));
            }
        }
        Ok(None)
    }

    /// Plays one request, and gives the gravest thing wrong with its reply.
    fn request(&mut self, number: u64, sequence: &mut Sequence) -> Result<Option<Deviation>, RunError> {
        self.session.check_interrupted()?;
        let profile = self.session.profile;
        let Some(mut request) = self.deck.request(number) else { return Ok(None) };
        request.allow_for(profile, self.session.habits());
        let pdu = request.pdu();
        let mut step = self.session.step_to(
            profile.unit,
            &pdu,
            Expect::new(Outcome::Served, Blame(Rule::Recovers, Verdict::Fail)),
        );
        if let Some((table, span)) = self.backup.guard(self.session, [&step].into_iter(), &mut self.setup_exchanges)? {
            return Err(RunError::NoDevice(format!(
                "{table} {span} has no backup that could be put back, so it cannot be written; `mbspec run` shows why"
            )));
        }
        if !request.rules.is_empty() {
            let Some(refusal) = refusal_of(profile, &pdu, &request.rules) else { return Ok(None) };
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
        let may_be_refused = request.rules.is_empty() && profile.may_refuse_across(request.op.table, request.span);
        if may_be_refused {
            step.expect.tolerate.push(Outcome::AnyException);
        }
        if sequence.history.len() >= 4 * HISTORY {
            sequence.history.drain(..3 * HISTORY);
        }
        self.session.exchange(&step, Wait::Streaming, None, &mut sequence.history)?;
        self.session.set_aside.clear();
        let Some(exchange) = sequence.history.last() else { return Ok(None) };
        self.backup.note_writes(profile, [exchange].into_iter());
        let counters = &profile.supplement.counter;
        let mut judge = Judge::with_counters(profile.framing, counters);
        std::mem::swap(&mut judge.counts, &mut sequence.counts);
        let wrong = judge.step(exchange).into_iter().max_by_key(|deviation| deviation.blame.1);
        std::mem::swap(&mut judge.counts, &mut sequence.counts);
        if may_be_refused && wrong.is_some() {
            // The model has taken the write for done.
            sequence.model = Model::default();
        }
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
        model.learn(profile, op.table, span, &packing::pack(op.table, &kept), true);
        match op.function {
            Function::READ_WRITE => model.reply(profile, op.table, span, vec![op.function.0, 2 * span.count() as u8]),
            _ => Pattern::exact(pdu::write_reply(pdu)),
        }
    };
    let spare_bits =
        if values.is_empty() && profile.has_zero_spare_bits() { op.table.spare_bits(span.count()) } else { 0 };
    Expect { spare_bits, ..Expect::new(Outcome::Pdu(pattern), Blame(rule_of(op.function), Verdict::Fail)) }
}
