//! Finding out by experiment how the device wants to be treated.
//!
//! A deviation only suggests a habit. What proves it is a plain experiment that brings the deviation about again
//! and again, and never once the habit is allowed for. A fault that comes and goes does not pass that test.

mod adjustments;
mod pauses;
mod timing;
mod unlisted;

use std::collections::BTreeMap;

use mbspec_link::Medium;
use mbspec_profile::Rule;
use mbspec_profile::habits::{Delay, Habit, Habits};
use mbspec_record::{Reason, ReasonKind};
use mbspec_suites::{Outcome, Verdict};
use mbspec_wire::{Framing, Function, Unit, pdu};

use crate::RunError;
use crate::modbus_slave::judge::{Answer, Judge, answer, verdict_on};
use crate::modbus_slave::lab::Lab;
use crate::modbus_slave::record::{CaseRecord, Exchange, Observed};
use crate::modbus_slave::session::is_good_broadcast;
use crate::modbus_slave::{Backup, Session};
use pauses::Suspicion;

/// This many deviations of a kind are always looked into. If that finds nothing, only the 4th, 8th, 16th and so on.
const ALWAYS_STUDIED: u32 = 2;
/// A device whose habits keep changing has none.
const MOST_DISCOVERIES: u32 = 40;

/// The kinds of deviation that a habit can cause.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Symptom {
    NoAnswer,
    Busy,
    WrongData,
    UnlistedRead,
    /// The request after a broadcast went wrong, but not when it came later.
    SlowTurnaround,
}

/// A habit that an experiment has shown.
pub(crate) struct Discovery {
    pub(crate) habit: Habit,
    /// Whether the run has reported it before, with another figure.
    is_revision: bool,
    /// The exchanges that suggested it, the deviating one last.
    evidence: Vec<Exchange>,
    experiment: Vec<Exchange>,
    number: u32,
}

impl Discovery {
    /// A record of its own, not yet concluded.
    pub(crate) fn into_record(self, requirement: String, rerun: String) -> (CaseRecord, Observed) {
        let name = self.habit.key().trim_end_matches("_ms").replace('_', "-");
        let ordinal = if self.number > 1 { format!("/{}", self.number) } else { String::new() };
        let mut record = CaseRecord::new(format!("{}{name}{ordinal}", CaseRecord::HABIT), requirement);
        let span = self.experiment.first().zip(self.experiment.last());
        record.duration_us = span.map_or(0, |(first, last)| last.end_us - first.start_us);
        (record.exchanges, record.upkeep, record.replay) = (self.evidence, self.experiment, Some(rerun));
        let habits = Habits::from(&self.habit);
        (record, if self.is_revision { Observed::HabitRevised(habits) } else { Observed::Habit(habits) })
    }
}

#[derive(Default)]
pub(crate) struct Study {
    /// How often each symptom has been met since a study of it last found something, by the function behind it.
    unexplained: BTreeMap<(Symptom, Option<Function>), u32>,
    /// For each key, how often it has been found and the gravest verdict that it has had.
    reported: BTreeMap<&'static str, (u32, Verdict)>,
}

/// Why the device's habits leave nothing for the cases of this rule to show, if they do.
pub fn habit_objection(habits: &Habits, framing: Framing, rule: Rule) -> Option<Reason> {
    let needs_lasting_connection = [Rule::OpenAfterException, Rule::IdleConnection, Rule::TwoInOneSegment];
    let text = if habits.closes_after_reply() && !framing.is_serial() && needs_lasting_connection.contains(&rule) {
        "the device closes the connection after each reply"
    } else if rule == Rule::TwoInOneSegment && !habits.delay(Delay::AfterReply).is_zero() {
        "the device needs a pause after each reply"
    } else {
        return None;
    };
    Some(Reason::new(ReasonKind::NotAllowed, text))
}

/// Whether a busy spell can spoil this case in a way that repeating one request does not mend.
pub(crate) fn is_spoilt_by_busy_spells(framing: Framing, case: &CaseRecord) -> bool {
    case.exchanges.iter().any(|exchange| {
        is_good_broadcast(framing, exchange)
            || exchange.expect.pipelined
            || matches!(exchange.expect.accept.first(), Some(Outcome::Shape(_)))
    })
}

/// The case's first deviation, if a habit could have caused it, with the exchanges that end in it.
fn symptom(framing: Framing, case: &CaseRecord) -> Option<(Symptom, &[Exchange])> {
    let Some(finding) = case.findings.iter().find(|finding| !finding.in_upkeep && !finding.of_line) else {
        // A case has each kind of finding once, so one in the backup may stand for the same in the steps.
        let mut in_backup = case.findings.iter().filter_map(|finding| case.exchange_of(finding));
        if let Some(closed) = in_backup.find(|exchange| exchange.closed) {
            return Some((Symptom::NoAnswer, std::slice::from_ref(closed)));
        }
        let broadcast = case.exchanges.iter().rposition(|exchange| is_good_broadcast(framing, exchange))?;
        return case.slow_recovery.then_some((Symptom::SlowTurnaround, &case.exchanges[..=broadcast]));
    };
    let exchange = case.exchanges.get(finding.exchange)?;
    let is_read = framing.peek(&exchange.sent).is_some_and(|request| matches!(request.pdu.first(), Some(1..=4)));
    let symptom = match answer(framing, exchange) {
        Answer::Nothing => Symptom::NoAnswer,
        Answer::Busy => Symptom::Busy,
        _ if exchange.closed => Symptom::NoAnswer,
        Answer::Served(_) if exchange.expect.wants_service() => Symptom::WrongData,
        Answer::Served(_) if is_read && [Rule::Unmapped, Rule::PastEnd].contains(&exchange.expect.blame.0) => {
            Symptom::UnlistedRead
        }
        Answer::Served(_) | Answer::Refused | Answer::Garbled => return None,
    };
    Some((symptom, &case.exchanges[..=finding.exchange]))
}

/// The first request of an experiment that the device missed or was busy for, after the write before it.
fn first_lapse(framing: Framing, experiment: &[Exchange]) -> Option<Vec<Exchange>> {
    let is_lapse = |exchange: &Exchange| {
        exchange.expect.wants_service() && matches!(answer(framing, exchange), Answer::Nothing | Answer::Busy)
    };
    let pair = experiment.array_windows::<2>().find(|[before, request]| !is_lapse(before) && is_lapse(request))?;
    Some(pair.iter().map(|exchange| Exchange { purpose: None, ..exchange.clone() }).collect())
}

/// Whether only an experiment could tell if the case's deviation is a fault.
pub(crate) fn may_explain(framing: Framing, case: &CaseRecord) -> bool {
    symptom(framing, case).is_some()
}

impl Study {
    /// Finds the habits that spoil every exchange. `log` has the probes that found the device, and gets one more.
    pub(crate) fn first_impression(
        &mut self,
        session: &mut Session<'_>,
        log: &mut Vec<Exchange>,
    ) -> Result<Vec<Discovery>, RunError> {
        let (framing, mut found) = (session.profile.framing, Vec::new());
        let was_slow_to_wake = log.len() > 1 && session.traits().medium == Medium::Network;
        // A close may come with one reply, and too late to be seen with the next.
        let mut has_odd_start = was_slow_to_wake || log.iter().any(|exchange| exchange.closed);
        loop {
            let step = session.probe(1);
            session.exchange(&step, crate::modbus_slave::Wait::Tentative, Some(crate::record::Purpose::Probe), log)?;
            let is_odd = |exchange: &Exchange| {
                exchange.closed || matches!(answer(framing, exchange), Answer::Nothing | Answer::Busy)
            };
            let first = if std::mem::take(&mut has_odd_start) { 0 } else { log.len() - 1 };
            let Some(odd) = log[first..].iter().position(is_odd).map(|position| first + position) else {
                return Ok(found);
            };
            let symptom = if answer(framing, &log[odd]) == Answer::Busy { Symptom::Busy } else { Symptom::NoAnswer };
            let evidence = log[odd.saturating_sub(1)..=odd].to_vec();
            match self.experiment(session, None, symptom, &evidence, log)? {
                Some(discovery) => found.push(discovery),
                None => return Ok(found),
            }
        }
    }

    /// Looks whether a habit explains what went wrong in `case`. The exchanges of a study that finds none go to `log`.
    pub(crate) fn explain(
        &mut self,
        session: &mut Session<'_>,
        backup: Option<&mut Backup>,
        case: &CaseRecord,
        log: &mut Vec<Exchange>,
    ) -> Result<Option<Discovery>, RunError> {
        let framing = session.profile.framing;
        let Some((symptom, evidence)) = symptom(framing, case) else { return Ok(None) };
        let functions = evidence.iter().rev().filter_map(|exchange| pdu::function(&framing.peek(&exchange.sent)?.pdu));
        let key = (symptom, functions.clone().find(|function| function.writes()).or(functions.clone().next()));
        let count = self.unexplained.entry(key).or_default();
        *count += 1;
        if *count > ALWAYS_STUDIED && !count.is_power_of_two() {
            return Ok(None);
        }
        let discovery = self.experiment(session, backup, symptom, evidence, log)?;
        if discovery.is_some() {
            self.unexplained.remove(&key);
        }
        Ok(discovery)
    }

    /// For `discover`, which has no cases to go by.
    pub(crate) fn explain_busy(
        &mut self,
        session: &mut Session<'_>,
        exchange: &Exchange,
    ) -> Result<Option<Discovery>, RunError> {
        let evidence = std::slice::from_ref(exchange);
        self.experiment(session, None, Symptom::Busy, evidence, &mut Vec::new())
    }

    fn experiment(
        &mut self,
        session: &mut Session<'_>,
        mut backup: Option<&mut Backup>,
        symptom: Symptom,
        evidence: &[Exchange],
        log: &mut Vec<Exchange>,
    ) -> Result<Option<Discovery>, RunError> {
        if self.reported.values().map(|&(count, _)| count).sum::<u32>() >= MOST_DISCOVERIES {
            return Ok(None);
        }
        let profile = session.profile;
        let mut lab = Lab {
            session,
            backup: backup.as_deref_mut(),
            log: Vec::new(),
            have_writes_landed: symptom == Symptom::SlowTurnaround,
        };
        let result = lab.habit_behind(symptom, evidence);
        if let Ok(Some(habit)) = &result {
            lab.session.pacing.habits.add(habit);
        }
        // A request that went unanswered at the end of a trial may still get its reply.
        let is_in_step = lab
            .log
            .last()
            .is_none_or(|last| !matches!(answer(profile.framing, last), Answer::Nothing | Answer::Garbled));
        let result = result.and_then(|habit| {
            if is_in_step { Ok(habit) } else { lab.session.resynchronise(None, &mut lab.log).map(|()| habit) }
        });
        let mut experiment = lab.log;
        let noted = backup.map_or(Ok(()), |backup| backup.suspect(profile, experiment.iter()));
        match result.and_then(|habit| noted.map(|()| habit)) {
            Ok(Some(habit)) => {
                let (count, gravest) = self.reported.entry(habit.key()).or_insert((0, Verdict::Pass));
                let is_revision = *count > 0 && verdict_on(&habit) <= *gravest;
                (*count, *gravest) = (*count + 1, verdict_on(&habit).max(*gravest));
                let shown =
                    if symptom == Symptom::SlowTurnaround { first_lapse(profile.framing, &experiment) } else { None };
                let evidence = shown.unwrap_or_else(|| evidence.to_vec());
                Ok(Some(Discovery { habit, is_revision, evidence, experiment, number: *count }))
            }
            other => {
                log.append(&mut experiment);
                other.map(|_| None)
            }
        }
    }
}

impl Lab<'_, '_> {
    fn habit_behind(&mut self, symptom: Symptom, evidence: &[Exchange]) -> Result<Option<Habit>, RunError> {
        type Experiment<'e> = &'e dyn Fn(&mut Lab<'_, '_>) -> Result<Option<Habit>, RunError>;
        let Some(deviating) = evidence.last() else { return Ok(None) };
        let framing = self.session.profile.framing;
        let write = self.session.pacing.last_good_write.clone();
        let broadcast = write.as_ref().filter(|write| framing.is_serial() && write.unit == Unit::BROADCAST);
        let suspicion = match symptom {
            Symptom::WrongData if self.is_right_later(evidence)? => Suspicion::Strong,
            _ => Suspicion::Slight,
        };
        let experiments: &[Experiment<'_>] = match symptom {
            Symptom::NoAnswer => &[
                &|lab| lab.close_after_reply(),
                &|lab| lab.pause_after_reply_or_connect(),
                &|lab| lab.pause_after_write(write.as_ref()),
                &|lab| lab.turnaround(broadcast, suspicion),
            ],
            Symptom::Busy => {
                &[&|lab| lab.pause_after_write(write.as_ref()), &|lab| lab.turnaround(broadcast, suspicion), &|lab| {
                    lab.busy_at_times(deviating)
                }]
            }
            Symptom::WrongData => &[
                &|lab| lab.write_delay(write.as_ref(), suspicion),
                &|lab| lab.turnaround(broadcast, suspicion),
                &|lab| lab.adjustments(write.as_ref(), deviating),
            ],
            Symptom::SlowTurnaround => &[
                &|lab| lab.pause_after_write(write.as_ref()),
                &|lab| lab.write_delay(write.as_ref(), suspicion),
                &|lab| lab.turnaround(broadcast, suspicion),
            ],
            Symptom::UnlistedRead => &[&|lab| lab.unlisted_constants()],
        };
        for experiment in experiments {
            if let Some(habit) = experiment(self)? {
                return Ok(Some(habit));
            }
        }
        Ok(None)
    }

    /// Whether the read that ends `evidence` gives what it should, now that some time has passed.
    fn is_right_later(&mut self, evidence: &[Exchange]) -> Result<bool, RunError> {
        let framing = self.session.profile.framing;
        let Some((read, earlier)) = evidence.split_last() else { return Ok(false) };
        let step = mbspec_suites::Step::new(read.sent.clone(), read.expect.clone());
        if self.session.pacing.last_good_write.is_none() || !step.aims(framing).is_empty() {
            return Ok(false);
        }
        self.send(&step)?;
        let mut judge = Judge::new(framing);
        let again = earlier.iter().chain(self.log.last()).map(|exchange| judge.step(exchange)).last();
        Ok(again.is_some_and(|deviations| deviations.is_empty()))
    }
}
