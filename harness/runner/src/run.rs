//! A whole run: find the device, play the cases, put everything back, and keep the record as it goes.

use std::ops::ControlFlow;

use mbspec_link::Medium;
use mbspec_suites::{Case, Outcome, Verdict};

use crate::record::{CaseRecord, Exchange, Header, Hindrance, RECORD_FILE, Reason, Summary, Writer};
use crate::{Bench, Judging, Keeper, Player, Session, Trouble, hear};

/// Hears how a run is going.
pub trait Listener {
    /// The device has answered, and nothing has been written yet.
    fn found(&mut self, _session: &Session<'_>) {}

    /// `steps` is how many exchanges the plan had for it.
    fn case(&mut self, _record: &CaseRecord, _steps: usize) {}

    fn restoring(&mut self) {}
}

pub struct Run<'a> {
    pub session: Session<'a>,
    pub header: Header,
    pub writer: Writer,
    pub keeper: Keeper,
}

pub struct Ending {
    pub summary: Summary,
    /// What kept the run from finishing.
    pub trouble: Option<Trouble>,
}

pub(crate) fn record_failed(source: std::io::Error) -> Trouble {
    Trouble::Disk { what: RECORD_FILE, source }
}

impl Run<'_> {
    pub fn play(mut self, bench: &Bench<'_>, listener: &mut dyn Listener) -> Ending {
        let mut summary = Summary::default();
        let trouble = self.begin(listener).and_then(|()| self.cases(bench, &mut summary, listener)).err();
        self.end(summary, trouble, listener)
    }

    pub(crate) fn begin(&mut self, listener: &mut dyn Listener) -> Result<(), Trouble> {
        let found = self.session.open(&mut self.header.upkeep);
        self.header.rig.echo = self.session.echoes();
        let has_zeros = |probe: &Exchange| hear(self.session.profile.framing, &probe.sent, &probe.received).zeros;
        self.header.rig.lineless =
            self.session.traits().medium == Medium::Pty && !self.header.upkeep.iter().any(has_zeros);
        self.writer.write(&self.header).map_err(record_failed)?;
        found.map(|()| listener.found(&self.session))
    }

    fn cases(&mut self, bench: &Bench<'_>, summary: &mut Summary, listener: &mut dyn Listener) -> Result<(), Trouble> {
        let options = &self.header.options;
        let judging = Judging::of_run(self.session.profile, &self.header);
        let mut player =
            Player { session: &mut self.session, judging: &judging, patient: options.patient, previous: None };
        // Each case is held back until the next has begun, because late surplus bytes count against it.
        let mut held_steps = 0;
        let mut emit = |record: Option<CaseRecord>, steps: usize| {
            let Some(record) = record else { return Ok(()) };
            self.writer.write(&record).map_err(record_failed)?;
            summary.counts.add(record.verdict);
            listener.case(&record, steps);
            Ok(())
        };
        let (mut result, mut failed_fast) = (Ok(()), false);
        bench.cases(|case, hindrance| {
            let steps = if hindrance.is_some() { 0 } else { case.steps.len() };
            let (record, trouble) = guarded(&mut player, &mut self.keeper, &case, hindrance);
            let failed = |record: &CaseRecord| record.verdict == Verdict::Fail;
            failed_fast = options.fail_fast && (failed(&record) || player.previous.as_ref().is_some_and(failed));
            // A case that was broken off by a signal says nothing either way.
            let record = Some(record).filter(|record| failed(record) || !matches!(trouble, Some(Trouble::Interrupted)));
            let written =
                emit(std::mem::replace(&mut player.previous, record), std::mem::replace(&mut held_steps, steps));
            result = trouble.map_or(written, Err);
            if result.is_err() || failed_fast { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let written =
            if matches!(result, Err(Trouble::Disk { .. })) { Ok(()) } else { emit(player.previous, held_steps) };
        if failed_fast && summary.counts.total() < self.header.selected {
            summary.stopped = Some("--fail-fast stopped it at the first failure".to_owned());
        }
        result.and(written)
    }

    /// Puts the values back, whatever has happened, and closes the record.
    pub(crate) fn end(
        mut self,
        mut summary: Summary,
        mut trouble: Option<Trouble>,
        listener: &mut dyn Listener,
    ) -> Ending {
        summary.reply_times = self.session.latencies().by_function();
        self.session.ignore_interrupts();
        let is_reachable = match &trouble {
            Some(Trouble::Link(_) | Trouble::NoDevice(_)) => false,
            // The run broke off in the middle of something.
            Some(_) if self.keeper.has_touched() => self.session.resynchronise(None, &mut summary.upkeep).is_ok(),
            _ => true,
        };
        if is_reachable && self.keeper.has_touched() {
            listener.restoring();
            let (restored, failure) = self.keeper.restore(&mut self.session, &mut summary.upkeep);
            (summary.restored, trouble) = (restored, trouble.or(failure));
        } else {
            summary.restored = self.keeper.abandon();
        }
        summary.stopped = trouble.as_ref().map(Trouble::to_string).or(summary.stopped);
        summary.duration_us = self.session.now().as_micros() as u64;
        // After a failed write the record may end within a line, and a further one would make it unreadable.
        if !matches!(trouble, Some(Trouble::Disk { what: RECORD_FILE, .. })) {
            let closed = self.writer.end(&summary, trouble.is_none());
            trouble = trouble.or(closed.err().map(record_failed));
        }
        Ending { summary, trouble }
    }
}

/// Plays a case once the cells that it aims at are safe.
fn guarded(
    player: &mut Player<'_, '_>,
    keeper: &mut Keeper,
    case: &Case,
    hindrance: Option<Reason>,
) -> (CaseRecord, Option<Trouble>) {
    let profile = player.session.profile;
    let mut upkeep = Vec::new();
    let unsaved = |(table, span)| {
        Reason::new(
            Hindrance::Unsaved,
            format!("{table} {span} could not be read, so a write there could not be undone"),
        )
    };
    let hindrance = match hindrance {
        None => keeper.guard(player.session, &case.aims(profile.framing), &mut upkeep).map(|cells| cells.map(unsaved)),
        some => Ok(some),
    };
    let (reason, trouble) = match hindrance {
        Ok(Some(reason)) => (reason, None),
        Err(trouble) => (Reason::new(Hindrance::Rig, trouble.to_string()), Some(trouble)),
        Ok(None) => {
            let (record, trouble) = player.play(case, upkeep);
            // Where the manual is silent, a case passes even if its write was taken.
            let is_open = |exchange: &Exchange| {
                !exchange.expect.wants_service() && exchange.expect.accept.contains(&Outcome::Served)
            };
            let is_as_expected = record.verdict == Verdict::Pass && !record.exchanges.iter().any(is_open);
            let noted = if is_as_expected { Ok(()) } else { keeper.suspect(profile, &record) };
            return (record, trouble.or(noted.err()));
        }
    };
    let mut record = CaseRecord {
        reason: Some(reason),
        upkeep,
        ..CaseRecord::new(case.id.clone(), player.judging.requirement_id(case.rule))
    };
    player.judging.conclude(&mut record);
    (record, trouble)
}
