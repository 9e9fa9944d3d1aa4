//! Playing one case: shortcuts, the second try when they leave doubt, and getting back in step afterwards.

use std::time::Duration;

use mbspec_link::LinkError;
use mbspec_profile::habits::Delay;
use mbspec_record::{Reason, ReasonKind};
use mbspec_suites::{Case, Outcome, Step, Verdict};
use mbspec_wire::pdu;

use crate::RunError;
use crate::modbus_slave::judge::{Deviation, Judge, Kind, hear};
use crate::modbus_slave::listener::Unattended;
use crate::modbus_slave::record::{self, CaseRecord, Exchange, Purpose};
use crate::modbus_slave::session::{SPOILT_BY_LINE, is_good_broadcast};
use crate::modbus_slave::{Judging, Session, Wait};

/// Between the two reads that show whether a value changes by itself.
const RECHECK_PAUSE: Duration = Duration::from_millis(300);
const TRIES_PAST_LINE_ERRORS: usize = 2;

pub struct Player<'s, 'a> {
    pub session: &'s mut Session<'a>,
    pub judging: &'s Judging,
    /// Take no shortcuts.
    pub patient: bool,
    /// The case before, which surplus bytes that turn up late still count against.
    pub previous: Option<CaseRecord>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum End {
    /// Every step was played, and the device is in step.
    Whole,
    /// A step went wrong, and the device may be out of step.
    Broken,
    /// A step went wrong after a shortcut.
    Doubtful(Doubt),
    /// Our own pause was too long to show anything.
    Mistimed,
    /// The line spoilt a reply.
    Spoilt,
}

/// What a patient second try is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Doubt {
    /// Our haste could explain the deviation, so the second try counts.
    OurHaste,
    /// The reply was wrong in any case. The second try may show better why, but cannot make the case pass.
    WrongAnyway,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Pace {
    WithShortcuts,
    Patient,
}

impl Player<'_, '_> {
    /// The error, if any, means that no further case can be played.
    pub fn play(&mut self, case: &Case, setup_exchanges: Vec<Exchange>) -> (CaseRecord, Option<RunError>) {
        let (mut record, error) = self.play_once(case, setup_exchanges);
        match error.as_ref().and_then(|error| self.session.examine_hang(error, &mut Unattended)) {
            Some(mut incident) => {
                let observed = incident.file_under(&mut record, self.session);
                self.judging.conclude_with(&mut record, Some(&observed));
                (record, incident.error)
            }
            None => (record, error),
        }
    }

    /// As [`Self::play`], but a device that stops answering is left to the caller.
    pub(crate) fn play_once(&mut self, case: &Case, setup_exchanges: Vec<Exchange>) -> (CaseRecord, Option<RunError>) {
        let mut record = CaseRecord { upkeep: setup_exchanges, ..self.judging.new_record(case) };
        let begun = self.session.now();
        let mut error = self.play_into(case, &mut record).err();
        match error {
            Some(RunError::Link(LinkError::CannotDisturb)) => {
                let unfinished = std::mem::take(&mut record.exchanges);
                record::set_aside(&mut record, unfinished);
                record.reason =
                    Some(Reason::new(ReasonKind::BeyondLink, "the port's driver cannot make this line error"));
                error = self.session.resynchronise(None, &mut record.upkeep).err();
            }
            Some(RunError::Link(_)) => self.session.unplayed_rescue.clone_from(&case.rescue),
            _ => {}
        }
        self.session.close_extra_connections(case.steps.iter().map(|step| step.connection).max().unwrap_or(0));
        record.upkeep.append(&mut self.session.set_aside);
        record.reason = error.as_ref().map(|error| Reason::new(ReasonKind::Rig, error.to_string())).or(record.reason);
        record.duration_us = (self.session.now() - begun).as_micros() as u64;
        self.judging.conclude(&mut record);
        (record, error)
    }

    fn play_into(&mut self, case: &Case, record: &mut CaseRecord) -> Result<(), RunError> {
        let pace = if self.patient { Pace::Patient } else { Pace::WithShortcuts };
        match self.attempt(case, pace, record)? {
            End::Whole => {
                if let Some(silence) = record.exchanges.iter().find(|exchange| exchange.received.is_empty()) {
                    self.session.timing.note_quick_recovery(silence.expect.blame.0);
                }
                Ok(())
            }
            End::Broken => Ok(()),
            End::Doubtful(doubt) => self.try_patiently(case, doubt, record),
            End::Mistimed => self.try_patiently(case, Doubt::OurHaste, record),
            End::Spoilt => self.try_past_line_errors(case, record),
        }
    }

    /// Leaves the try that counts in the record's exchanges, and sets the other aside.
    fn try_patiently(&mut self, case: &Case, doubt: Doubt, record: &mut CaseRecord) -> Result<(), RunError> {
        let mut set_aside = std::mem::take(&mut record.exchanges);
        let second = self.attempt(case, Pace::Patient, record);
        match (&second, doubt) {
            (Ok(End::Whole), Doubt::WrongAnyway) => std::mem::swap(&mut record.exchanges, &mut set_aside),
            (Ok(End::Whole), Doubt::OurHaste) => {
                let is_hasty = |exchange: &&Exchange| exchange.shortcut && exchange.expect.passes_silence();
                if let Some(hasty) = set_aside.iter().rfind(is_hasty) {
                    record.slow_recovery = true;
                    self.session.timing.note_slow_recovery(hasty.expect.blame.0);
                }
            }
            (Ok(End::Mistimed), _) => {
                set_aside.append(&mut record.exchanges);
                let text = "this machine was too busy to keep the pause that the case needs";
                record.reason = Some(Reason::new(ReasonKind::BeyondLink, text));
            }
            (Ok(End::Spoilt), _) => record.reason = Some(Reason::new(ReasonKind::Rig, SPOILT_BY_LINE)),
            (Ok(End::Broken | End::Doubtful(_)) | Err(_), _) => {}
        }
        record::set_aside(record, set_aside);
        second.map(drop)
    }

    /// A case that the line spoils every time ends in error, which blames nobody.
    fn try_past_line_errors(&mut self, case: &Case, record: &mut CaseRecord) -> Result<(), RunError> {
        for _ in 0..TRIES_PAST_LINE_ERRORS {
            let spoilt = std::mem::take(&mut record.exchanges);
            record::set_aside(record, spoilt);
            if self.attempt(case, Pace::Patient, record)? != End::Spoilt {
                return Ok(());
            }
        }
        record.reason = Some(Reason::new(ReasonKind::Rig, SPOILT_BY_LINE));
        Ok(())
    }

    /// Plays the steps, and leaves the device in step whatever happens to them.
    fn attempt(&mut self, case: &Case, pace: Pace, record: &mut CaseRecord) -> Result<End, RunError> {
        let end = self.steps(case, pace, record);
        if matches!(end, Ok(End::Whole) | Err(RunError::Link(_))) {
            return end;
        }
        self.session.close_extra_connections(case.steps.iter().map(|step| step.connection).max().unwrap_or(0));
        for step in &case.rescue {
            self.session.exchange(step, Wait::Patient, Some(Purpose::Rescue), &mut record.upkeep)?;
        }
        let end = end?;
        self.session.resynchronise(record.exchanges.last_mut(), &mut record.upkeep)?;
        if record.exchanges.last().is_some_and(|exchange| exchange.closed && self.session.profile.framing.is_serial()) {
            record.reason = Some(Reason::new(ReasonKind::Rig, "the serial device server closed the connection"));
        }
        Ok(end)
    }

    fn steps(&mut self, case: &Case, pace: Pace, record: &mut CaseRecord) -> Result<End, RunError> {
        let profile = self.session.profile;
        let mut judge = Judge::with_counters(profile.framing, &profile.supplement.counter);
        // The step, if any, whose silence or close the device may not yet be done with.
        let mut hasty: Option<&Step> = None;
        let mut end = End::Whole;
        for step in &case.steps {
            self.session.check_interrupted()?;
            if pace == Pace::Patient {
                self.session.wait_out_turnaround();
            } else if hasty.is_none() && self.session.reconnects_for(step) {
                hasty = Some(step);
            }
            let wait = match pace {
                Pace::Patient => Wait::Patient,
                Pace::WithShortcuts if hasty.is_some() && step.expect.wants_service() => Wait::Tentative,
                Pace::WithShortcuts => Wait::Brisk,
            };
            self.session.exchange(step, wait, None, &mut record.exchanges)?;
            if self.session.is_spoilt_by_line() {
                return Ok(End::Spoilt);
            }
            let Some((exchange, earlier)) = record.exchanges.split_last_mut() else { break };
            let mut heard = hear(profile.framing, &exchange.sent, &exchange.received);
            if heard.before + heard.after > 0 {
                self.hand_back_surplus(exchange, heard.before, earlier);
                heard = hear(profile.framing, &exchange.sent, &exchange.received);
            }
            let deviations = judge.step_as_heard(exchange, heard);
            let Some(wrong) = deviations.into_iter().find(|deviation| deviation.kind != Kind::Zeros) else {
                hasty = if exchange.shortcut { Some(step) } else { None };
                end = End::Whole;
                continue;
            };
            if case.needs.resolution.is_some_and(|allowed| self.session.overshoot > allowed) {
                return Ok(End::Mistimed);
            }
            if let Some(doubt) = hasty.and_then(|hasty| self.doubt(hasty, exchange, &wrong)) {
                return Ok(End::Doubtful(doubt));
            }
            if pace == Pace::WithShortcuts && self.is_right_after_turnaround(step, record)? {
                return Ok(End::Doubtful(Doubt::OurHaste));
            }
            if let Kind::Drift(recall) = wrong.kind {
                self.recheck(case.steps.get(recall.step), &mut record.upkeep)?;
                return Ok(End::Broken);
            }
            // After a warning the case goes on, unless the device may be out of step.
            if wrong.blame.1 == Verdict::Fail || wrong.kind == Kind::Framing || step.expect.pipelined {
                return Ok(End::Broken);
            }
            hasty = None;
            end = if wrong.kind == Kind::Unanswered { End::Broken } else { End::Whole };
        }
        Ok(end)
    }

    /// `None` if the deviation has nothing to do with the shortcut that was taken at `hasty`.
    fn doubt(&self, hasty: &Step, exchange: &Exchange, wrong: &Deviation) -> Option<Doubt> {
        let framing = self.session.profile.framing;
        let reply = hear(framing, &exchange.sent, &exchange.received).frame;
        let Some((function, reply)) = reply.and_then(|reply| Some((pdu::function(&reply.pdu)?, reply))) else {
            return Some(Doubt::OurHaste);
        };
        let is_for_this = framing.peek(&exchange.sent).and_then(|sent| pdu::function(&sent.pdu))
            == Some(function.without_exception());
        let is_busy = function.is_exception() && matches!(reply.pdu.get(1), Some(5 | 6));
        let suited = |outcome: &Outcome| match outcome {
            Outcome::Anything => true,
            Outcome::Exception(_) | Outcome::AnyException => function.is_exception(),
            _ => outcome.is_service() && !function.is_exception(),
        };
        let could_be_late_answer = hasty.expect.passes_silence()
            && (hasty.expect.blame.1 == Verdict::Warn
                || hasty.expect.accept.iter().chain(&hasty.expect.tolerate).any(suited));
        match wrong.kind {
            Kind::Drift(_) | Kind::Torn => None,
            Kind::Reply if is_for_this && !function.is_exception() && exchange.expect.blame != wrong.blame => None,
            Kind::Events => Some(Doubt::OurHaste),
            _ if is_busy || could_be_late_answer => Some(Doubt::OurHaste),
            _ => Some(Doubt::WrongAnyway),
        }
    }

    /// Whether a read that was wrong soon after a broadcast is right once the device has had the usual time for it.
    fn is_right_after_turnaround(&mut self, step: &Step, record: &mut CaseRecord) -> Result<bool, RunError> {
        let framing = self.session.profile.framing;
        let Some((read, earlier)) = record.exchanges.split_last() else { return Ok(false) };
        let Some(broadcast) = earlier.iter().rfind(|exchange| is_good_broadcast(framing, exchange)) else {
            return Ok(false);
        };
        let is_early = Duration::from_micros(read.start_us - broadcast.sent_us) < Delay::USUAL_TURNAROUND;
        if !is_early || !step.expect.wants_service() || !step.aims(framing).is_empty() {
            return Ok(false);
        }
        self.session.wait_out_turnaround();
        self.session.exchange(step, Wait::Patient, Some(Purpose::Doubtful), &mut record.upkeep)?;
        let mut judge = Judge::new(framing);
        let again = earlier.iter().chain(record.upkeep.last()).map(|exchange| judge.step(exchange)).last();
        Ok(again.is_some_and(|deviations| deviations.iter().all(|deviation| deviation.kind == Kind::Zeros)))
    }

    /// Bytes before a good reply are the surplus of the exchange before, if we did not wait for any there.
    fn hand_back_surplus(&mut self, last: &mut Exchange, leading: usize, earlier: &mut [Exchange]) {
        if last.expect.accept.contains(&Outcome::Anything) || self.session.lingers {
            return;
        }
        self.session.lingers = true;
        let is_first = earlier.is_empty();
        let before = earlier.last_mut().or_else(|| self.previous.as_mut()?.exchanges.last_mut());
        let Some(before) = before.filter(|before| !before.received.is_empty()) else { return };
        let is_repeat = last.received.len() > before.received.len()
            && last.received.starts_with(&before.received)
            && before.sent != last.sent;
        before.received.extend(last.received.drain(..if is_repeat { before.received.len() } else { leading }));
        if is_first && let Some(previous) = &mut self.previous {
            self.judging.conclude(previous);
        }
    }

    fn recheck(&mut self, source: Option<&Step>, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let framing = self.session.profile.framing;
        for pause in [Duration::ZERO, RECHECK_PAUSE] {
            let Some(step) = source.filter(|step| step.aims(framing).is_empty()) else { break };
            self.session.pause(pause);
            self.session.exchange(step, Wait::Patient, Some(Purpose::Recheck), log)?;
        }
        Ok(())
    }
}
