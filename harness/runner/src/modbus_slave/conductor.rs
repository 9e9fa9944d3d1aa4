//! Bringing each case to a verdict on a real device: the backup before it, and a habit or a hang behind its failure.

use std::time::Duration;

use mbspec_profile::Profile;
use mbspec_profile::habits::{Delay, Habit};
use mbspec_record::{Reason, ReasonKind};
use mbspec_suites::{Case, Depth, MappingCheck, Setup, Transfer, Verdict};

use crate::modbus_slave::budget::Budget;
use crate::modbus_slave::habits::{self, Study};
use crate::modbus_slave::mapping::{self, Subject};
use crate::modbus_slave::narrowing::Narrowing;
use crate::modbus_slave::record::{self, CaseRecord, Exchange, Observed, Purpose};
use crate::modbus_slave::recorder::Recorder;
use crate::modbus_slave::{Backup, Bench, Player, Session, replug};
use crate::{Order, Played, RunError, Schedule, Walk};

/// Each further try of a case follows a new habit, a hang that was not its own, or a busy spell.
const MOST_TRIES: usize = 16;
const TRIES_AMID_BUSY_SPELLS: usize = 10;
const SPELL_DODGE: Duration = Duration::from_millis(37);

/// A backup that would take longer is made in two parts, the first for about as many cases as fill `FIRST_PART`.
const VERY_LONG_BACKUP: Duration = Duration::from_secs(30);
const FIRST_PART: Duration = Duration::from_secs(75);
const UNEXPLAINED: &str = "it went wrong, and the budget ran out before an experiment could show whether a habit of the \
                           device is the cause. Run it again with --only";

/// What has come of one try of a case.
enum Try {
    Recorded,
    Again,
    /// A habit has changed the cases, the one in hand among them.
    CasesChanged,
}

enum BrokenOff {
    Recorded,
    /// A habit may be behind it.
    Unexplained,
}

/// The backup's reads before a case met the same habit as the case did.
fn excuse_missed_saves(record: &mut CaseRecord) {
    for exchange in &mut record.upkeep {
        if exchange.purpose == Some(Purpose::Save) && (exchange.received.is_empty() || exchange.closed) {
            exchange.purpose = Some(Purpose::Doubtful);
        }
    }
}

pub(crate) struct Conductor<'c, 'r, 'a> {
    session: &'c mut Session<'a>,
    backup: &'c mut Backup,
    study: &'c mut Study,
    recorder: &'c mut Recorder<'r>,
    narrowing: Narrowing,
    budget: Option<Budget>,
    /// Each case is held back until the next has begun, because late surplus bytes count against it.
    held: Option<CaseRecord>,
    held_steps: usize,
    /// The exchanges so far of the case in hand that are not its steps.
    setup_exchanges: Vec<Exchange>,
    /// What the case in hand has seen of the PLC's memory.
    sighting: Option<Observed>,
    /// Set if the case in hand had gone wrong when it was broken off.
    broken_off: Option<BrokenOff>,
}

impl<'c, 'r, 'a> Conductor<'c, 'r, 'a> {
    pub(crate) fn new(
        session: &'c mut Session<'a>,
        backup: &'c mut Backup,
        study: &'c mut Study,
        recorder: &'c mut Recorder<'r>,
    ) -> Self {
        Self {
            session,
            backup,
            study,
            recorder,
            narrowing: Narrowing::default(),
            budget: None,
            held: None,
            held_steps: 0,
            setup_exchanges: Vec::new(),
            sighting: None,
            broken_off: None,
        }
    }

    /// Plays the cases until they end or `--fail-fast` does.
    pub(crate) fn play(mut self, bench: &Bench<'_>, budget: Option<Duration>) -> Result<(), RunError> {
        let header = &self.recorder.recording.header;
        let mut schedule = Schedule::new(header, bench.selection, self.session.interrupt.clone());
        if let Some(limit) = budget {
            let budget = Budget::plan(limit, bench, self.session, header.selected);
            self.backup.narrow_to(budget.aims());
            (self.budget, schedule) = (Some(budget), schedule.in_order(Order::ByRank));
        } else if self.has_very_long_backup() {
            self.backup.begin_with(Budget::plan(self.session.now() + FIRST_PART, bench, self.session, 0).aims());
        }
        if let Some(channel) = &mut self.session.plc {
            let written = bench.plc_memory().into_iter().filter(|&(check, _)| check == MappingCheck::Write);
            channel.note_surroundings(bench.setup.profile, written.map(|(_, place)| place));
        }
        let mut end = schedule.walk(bench, |case, skip| self.conduct(case, skip));
        while matches!(end, Ok(Walk::CasesChanged)) {
            let mut profile: Profile = bench.setup.profile.clone();
            profile.supplement.habits = self.session.habits().clone();
            // Depth quick would choose anew, and the schedule knows which cases are due.
            let setup = Setup { profile: &profile, depth: bench.setup.depth.max(Depth::Full), ..bench.setup };
            let adapted = Bench { setup, ..*bench };
            end = schedule.walk(&adapted, |case, skip| self.conduct(case, skip));
        }
        // Where there are values to put back, that will show whether the device is still there.
        if matches!(end, Ok(Walk::Finished)) && !self.backup.has_touched() {
            end = self.last_look().map(|()| Walk::Finished);
        }
        let flushed = if matches!(end, Err(RunError::Disk { .. })) { Ok(()) } else { self.flush() };
        self.recorder.recording.summary.stopped = schedule.why_stopped(end?);
        flushed
    }

    fn has_very_long_backup(&self) -> bool {
        let profile = self.session.profile;
        let reading_twice = profile.line.characters(2 * self.backup.bytes(profile));
        self.session.speed().transfer == Transfer::AtBaudRate && reading_twice > VERY_LONG_BACKUP
    }

    /// The last request may have been answered, and have hung the device all the same.
    fn last_look(&mut self) -> Result<(), RunError> {
        let (step, mut log) = (self.session.probe(0), Vec::new());
        let asked = self.session.exchange(&step, crate::modbus_slave::Wait::Tentative, Some(Purpose::Probe), &mut log);
        if asked.is_ok() && log.iter().any(|probe| !probe.received.is_empty()) {
            return Ok(());
        }
        match asked.map_err(RunError::from).and_then(|()| self.session.resynchronise(None, &mut log)) {
            Ok(()) => Ok(()),
            Err(error) => self.recover(error, None).map(drop),
        }
    }

    fn conduct(&mut self, case: &Case, reason: Option<Reason>) -> Result<Played, RunError> {
        for tries in 1.. {
            let outcome = match reason.clone().or_else(|| self.objection(case)) {
                Some(reason) => self.skip(case, reason)?,
                None => self.attempt_in_time(case, tries)?,
            };
            match outcome {
                Try::Recorded => break,
                Try::Again => {}
                Try::CasesChanged => return Ok(Played::CasesChanged),
            }
        }
        if let Some(budget) = &mut self.budget {
            budget.note_recorded();
        }
        let has_held_failure = self.held.as_ref().is_some_and(|held| held.verdict == Verdict::Fail);
        Ok(if has_held_failure || self.recorder.recording.has_failure() {
            Played::SomethingFailed
        } else {
            Played::NothingFailed
        })
    }

    /// Why what is known of the device by now keeps this case from being played, if it does.
    fn objection(&self, case: &Case) -> Option<Reason> {
        let framing = self.session.profile.framing;
        let hang = case.all_steps().find_map(|step| self.session.watch.hung_like(framing, step));
        if MappingCheck::of(&case.id).is_some() && self.session.plc.is_none() {
            return Some(Reason::new(ReasonKind::BeyondLink, mapping::NO_CHANNEL));
        }
        hang.map(|id| Reason::new(ReasonKind::NotAllowed, format!("it would hang the device as {id} did")))
            .or_else(|| habits::habit_objection(self.session.habits(), framing, case.rule))
    }

    fn unplayed(&mut self, case: &Case, reason: Reason) -> CaseRecord {
        let mut record = self.recorder.judging.new_record(case);
        (record.reason, record.upkeep) = (Some(reason), std::mem::take(&mut self.setup_exchanges));
        self.recorder.judging.conclude(&mut record);
        record
    }

    fn skip(&mut self, case: &Case, reason: Reason) -> Result<Try, RunError> {
        let record = self.unplayed(case, reason);
        self.hold(record, 0)
    }

    /// With a budget, a case is only begun if it should fit, and is broken off if it does not after all.
    fn attempt_in_time(&mut self, case: &Case, tries: usize) -> Result<Try, RunError> {
        let Some(budget) = &mut self.budget else { return self.attempt(case, tries) };
        let no_time = budget.reason();
        match budget.admit(case, self.session) {
            Ok(deadline) => self.session.deadline = Some(deadline),
            Err(reason) => return self.skip(case, reason),
        }
        let outcome = self.attempt(case, tries);
        self.session.deadline = None;
        if !matches!(outcome, Err(RunError::Interrupted)) || self.session.check_interrupted().is_err() {
            return outcome;
        }
        if let Err(error) = self.session.resynchronise(None, &mut self.setup_exchanges) {
            self.recover(error, None)?;
        }
        match self.broken_off.take() {
            Some(BrokenOff::Recorded) => Ok(Try::Recorded),
            Some(BrokenOff::Unexplained) => self.skip(case, Reason::new(ReasonKind::Rig, UNEXPLAINED)),
            None => self.skip(case, no_time),
        }
    }

    fn attempt(&mut self, case: &Case, tries: usize) -> Result<Try, RunError> {
        let profile = self.session.profile;
        match self.backup.guard(self.session, case.all_steps(), &mut self.setup_exchanges) {
            Ok(None) => {}
            Ok(Some((table, span))) => {
                let text = format!("{table} {span} has no backup that could be put back, so it is not written");
                return self.skip(case, Reason::new(ReasonKind::Unsaved, text));
            }
            Err(error) => {
                let record = self.unplayed(case, Reason::new(ReasonKind::Rig, error.to_string()));
                return self.recover(error, Some((record, case.steps.len())));
            }
        }
        let (mut record, error) = self.play_steps(case);
        // A mapping case that only reads and shows nothing is no sign of an unreliable device.
        let is_idle =
            record.verdict == Verdict::Skip && self.sighting.is_some() && case.aims(profile.framing).is_empty();
        let noted = if is_idle { Ok(()) } else { self.backup.note(profile, &record) };
        match error.or(noted.err()) {
            // No later backup may save a pattern that is still in the PLC.
            Some(error) if self.backup.owes_plc() => return self.hold(record, case.steps.len()).and(Err(error)),
            Some(error) => return self.recover(error, Some((record, case.steps.len()))),
            None if self.is_right_on_the_wire(&record) => return self.hold(record, case.steps.len()),
            None => {}
        }
        if tries < MOST_TRIES && record.reason.is_none() {
            let mut log = Vec::new();
            let explained = self.study.explain(self.session, Some(self.backup), &record, &mut log);
            record.upkeep.append(&mut log);
            match explained {
                Ok(None) => {}
                Ok(Some(discovery)) => {
                    let changes_cases = discovery.habit.changes_cases();
                    if matches!(discovery.habit, Habit::ClosesAfterReply | Habit::Timing(..)) {
                        excuse_missed_saves(&mut record);
                    }
                    self.flush()?;
                    self.recorder.habit(discovery, Some(&case.id))?;
                    self.set_aside(record);
                    return Ok(if changes_cases { Try::CasesChanged } else { Try::Again });
                }
                Err(RunError::Interrupted) => {
                    self.broken_off = Some(BrokenOff::Unexplained);
                    self.set_aside(record);
                    return Err(RunError::Interrupted);
                }
                Err(error) => {
                    self.hold(record, case.steps.len())?;
                    self.recover(error, None)?;
                    return Ok(Try::Recorded);
                }
            }
        }
        let has_spells = !self.session.habits().delay(Delay::BusyAtTimes).is_zero();
        let is_doubtful =
            has_spells && !record.findings.is_empty() && habits::is_spoilt_by_busy_spells(profile.framing, &record);
        if is_doubtful && tries < TRIES_AMID_BUSY_SPELLS {
            // Spells may come round as regularly as the tries would.
            self.session.pause(SPELL_DODGE * tries as u32);
            self.set_aside(record);
            return Ok(Try::Again);
        }
        let narrowed = self.narrowing.narrow(self.session, self.backup, &mut record);
        self.hold(record, case.steps.len())?;
        if let Err(error) = narrowed {
            self.broken_off = matches!(error, RunError::Interrupted).then_some(BrokenOff::Recorded);
            self.recover(error, None)?;
        }
        Ok(Try::Recorded)
    }

    fn play_steps(&mut self, case: &Case) -> (CaseRecord, Option<RunError>) {
        let (judging, patient) = (self.recorder.judging, self.recorder.recording.header.options.patient);
        let (setup_exchanges, mut channel) = (std::mem::take(&mut self.setup_exchanges), self.session.plc.take());
        let subject = Subject::of(self.session.profile, case);
        let mut player = Player { session: self.session, judging, patient, previous: self.held.take() };
        let played = match (subject, &mut channel) {
            (Some(subject), Some(channel)) => {
                let mapped = mapping::play(&mut player, self.backup, channel, (case, subject), setup_exchanges);
                self.sighting = mapped.observed;
                (mapped.record, mapped.error)
            }
            _ => player.play_once(case, setup_exchanges),
        };
        (self.held, self.session.plc) = (player.previous, channel);
        played
    }

    /// Whether it is a mapping case in which nothing but the PLC's side is wrong, so that no habit can be the cause.
    fn is_right_on_the_wire(&self, record: &CaseRecord) -> bool {
        let Some(Observed::Plc(sighting)) = &self.sighting else { return false };
        let judging = self.recorder.judging;
        record.findings.len() == usize::from(judging.mapping_finding(record, sighting).is_some())
    }

    /// Carries a try that does not count over to the next.
    fn set_aside(&mut self, mut record: CaseRecord) {
        self.sighting = None;
        let exchanges = std::mem::take(&mut record.exchanges);
        record::set_aside(&mut record, exchanges);
        self.setup_exchanges = record.upkeep;
    }

    /// Gets over `error` if a lost adapter returns, or a restart ends a hang. `in_hand` is the case that it broke off.
    fn recover(&mut self, error: RunError, in_hand: Option<(CaseRecord, usize)>) -> Result<Try, RunError> {
        self.backup.doubt();
        // Getting the device back comes before any budget.
        self.session.deadline = None;
        let Err(error) = replug::get_over(error, self.session, self.backup, self.recorder.listener) else {
            return match in_hand {
                // A wrong reply from before the loss stands.
                Some((record, steps)) if record.verdict == Verdict::Fail => self.hold(record, steps),
                Some((record, _)) => {
                    self.set_aside(record);
                    Ok(Try::Again)
                }
                None => Ok(Try::Again),
            };
        };
        let Some(mut incident) = self.session.examine_hang(&error, self.recorder.listener) else {
            // A case that was broken off by a signal says nothing, unless it has failed in a way that no habit explains.
            let says_something = |record: &CaseRecord| {
                !matches!(error, RunError::Interrupted)
                    || (record.verdict == Verdict::Fail && !habits::may_explain(self.session.profile.framing, record))
            };
            match in_hand {
                Some((record, steps)) if says_something(&record) => {
                    self.broken_off = Some(BrokenOff::Recorded);
                    self.hold(record, steps)?;
                }
                Some((record, _)) => {
                    self.broken_off = (record.verdict == Verdict::Fail).then_some(BrokenOff::Unexplained);
                    self.set_aside(record);
                }
                None => {}
            }
            return Err(error);
        };
        let (culprit, outcome) = match in_hand {
            Some((record, steps)) if incident.is_in(&record) => (Some((record, steps)), Try::Recorded),
            innocent => {
                if let Some((mut record, _)) = innocent {
                    // The hang has its own record, so the backup's silence is not held against this case.
                    record.upkeep.retain(|exchange| !exchange.received.is_empty());
                    self.set_aside(record);
                }
                (self.held.take_if(|held| incident.is_in(held)).map(|held| (held, self.held_steps)), Try::Again)
            }
        };
        self.flush()?;
        self.recorder.hang(self.session, &mut incident, culprit)?;
        incident.error.map_or(Ok(outcome), Err)
    }

    fn hold(&mut self, record: CaseRecord, steps: usize) -> Result<Try, RunError> {
        self.flush()?;
        if let Some(sighting) = self.sighting.take() {
            // It could not be concluded again without its sighting.
            return self.recorder.case(record, Some(sighting), steps).map(|()| Try::Recorded);
        }
        (self.held, self.held_steps) = (Some(record), steps);
        Ok(Try::Recorded)
    }

    fn flush(&mut self) -> Result<(), RunError> {
        self.held.take().map_or(Ok(()), |record| self.recorder.case(record, None, self.held_steps))
    }
}
