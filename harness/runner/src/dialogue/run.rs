//! A whole run: finding the device, playing the cases, starting it again when it is lost, and restoring.

use std::time::Duration;

use mbspec_record::text::duration;
use mbspec_record::{Reason, ReasonKind, Verdict, Writer};
use mbspec_suites::dialogue::{Case, Certainty, Deviation, Exchange, Role, Room, Stop, Wire, converse};

use super::explain::conclude;
use super::plan::Placed;
use super::{Backup, Bench, CaseRecord, Dialogue, Header, Live, Supplement};
use crate::run::{Ending, Tester};
use crate::{Interrupt, Played, Progress, Recording, RunError, Schedule};

/// A deviation that rests on a time must show in so many tries.
const TRIES: usize = 3;
/// A program may take this long to start.
const START_UP: Duration = Duration::from_secs(10);
/// Each crash or hang costs seconds, and by then the device has shown what it is.
const MOST_LOSSES: usize = 20;

#[non_exhaustive]
pub struct Run<'a, R: Room> {
    pub bench: &'a Bench<'a, R>,
    pub live: Live<'a, R>,
    pub backup: Backup,
    /// Cases that would end after this are skipped.
    pub budget: Option<Duration>,
}

impl<'a, R: Room> Run<'a, R> {
    pub fn new(bench: &'a Bench<'a, R>, live: Live<'a, R>) -> Self {
        Self { bench, live, backup: Backup::default(), budget: None }
    }

    pub fn play(
        self,
        header: Header<R>,
        writer: Writer<Dialogue<R>>,
        progress: &mut dyn Progress<Dialogue<R>>,
    ) -> Ending<Dialogue<R>> {
        crate::run::run(Conductor { run: self, progress, lost_at: None, losses: 0 }, header, writer)
    }
}

struct Conductor<'a, 'p, R: Room> {
    run: Run<'a, R>,
    progress: &'p mut dyn Progress<Dialogue<R>>,
    /// The case after which the device could not be found again.
    lost_at: Option<String>,
    losses: usize,
}

impl<R: Room> Conductor<'_, '_, R> {
    fn greet(&mut self, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let live = &mut self.run.live;
        let is_starting = live.driver.is_some() || live.link.supervisor().is_some();
        let end = live.link.now() + if is_starting { START_UP } else { Duration::ZERO };
        let what = loop {
            let known = log.len();
            match live.talk(log, R::greet)?.outcome {
                Ok(()) => return Ok(()),
                Err(Stop::Forbidden(why)) => break why,
                Err(Stop::Babble) => break "the line is never quiet".to_owned(),
                Err(_) if live.link.now() < end && !live.has_ended()? => log.truncate(known),
                Err(_) if log[known..].iter().all(|exchange| exchange.received.is_empty()) => {
                    break "nothing came from it".to_owned();
                }
                Err(_) => break format!("what came from it is not {}", R::NAME),
            }
        };
        let program = live.program().map_or_else(String::new, |program| format!(". {program}"));
        Err(RunError::NoDevice(format!("no {} was found: {what}. {}{program}", R::DEVICE, R::ADVICE)))
    }

    fn find_again(&mut self, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let Some(case) = self.lost_at.take() else { return Ok(()) };
        self.losses += 1;
        if self.losses > MOST_LOSSES {
            return Err(RunError::NoDevice(format!("the {} has crashed or hung {MOST_LOSSES} times", R::DEVICE)));
        }
        if self.run.live.restart()? {
            return self.greet(log);
        }
        match self.run.live.talk(log, R::recover)?.outcome {
            Ok(()) => Ok(()),
            Err(_) => Err(RunError::NoDevice(format!(
                "the {} has not worked since {case}. Reset it, and run again with --skip {case}",
                R::DEVICE
            ))),
        }
    }

    fn conduct(&mut self, case: &Case<R::Script>, record: &mut CaseRecord<R>) -> Result<Vec<Deviation>, RunError> {
        self.find_again(&mut record.upkeep)?;
        let Run { live, backup, .. } = &mut self.run;
        if case.role == Role::Risky {
            backup.restore(live, &mut record.upkeep)?;
        }
        let mut tries = 0;
        loop {
            record.upkeep.append(&mut record.exchanges);
            if let Some(item) = backup.cover(live, &mut record.upkeep, &R::changes(live.profile, &case.script))? {
                record.reason =
                    Some(Reason::new(ReasonKind::Unsaved, format!("{item} could not be read, and so not saved")));
                return Ok(Vec::new());
            }
            let talked = live.talk(&mut record.exchanges, |profile, talk| converse::<R>(profile, case, talk))?;
            if let Err(Stop::Forbidden(why)) = talked.outcome {
                record.reason = Some(Reason::new(ReasonKind::NotAllowed, why));
            }
            if talked.deviations.iter().any(|deviation| deviation.rule == R::SURVIVES) {
                self.lost_at = Some(case.id.clone());
                return Ok(talked.deviations);
            }
            backup.put_back(live, &mut record.upkeep)?;
            tries += 1;
            if tries == TRIES
                || talked.deviations.iter().map(|deviation| deviation.certainty).max() != Some(Certainty::Timed)
            {
                return Ok(talked.deviations);
            }
        }
    }

    fn out_of_time(&self, case: &Case<R::Script>) -> Option<Reason> {
        let budget = self.run.budget.filter(|&budget| self.now() + case.estimate > budget)?;
        Some(Reason::new(ReasonKind::NotAllowed, format!("it does not fit into the --budget of {}", duration(budget))))
    }
}

impl<R: Room> Tester for Conductor<'_, '_, R> {
    type Protocol = Dialogue<R>;
    type Found = Result<(), RunError>;

    fn find_device(&mut self, header: &mut Header<R>) -> Self::Found {
        self.greet(&mut header.upkeep)
    }

    fn supplement(&self) -> Supplement {
        Supplement { conditions: self.run.bench.conditions }
    }

    fn test(&mut self, found: Self::Found, recording: &mut Recording<Dialogue<R>>) -> Result<(), RunError> {
        found?;
        let (bench, header) = (self.run.bench, &recording.header);
        let mut schedule = Schedule::new(header, &header.options.selection, self.run.live.interrupt.clone());
        let end = schedule.walk(&Placed::new(bench), |case, skip| {
            let (mut record, begun) = (CaseRecord::new(case.id.clone(), case.rule.id::<R>()), self.now());
            record.reason = skip.or_else(|| self.out_of_time(case));
            // Progress goes by time, since a case that waits out timers takes a hundred times as long as another.
            let steps = if record.reason.is_none() { case.estimate.as_micros() as usize } else { 0 };
            let played = if record.reason.is_none() { self.conduct(case, &mut record) } else { Ok(Vec::new()) };
            match &played {
                Err(RunError::Interrupted) => return Err(RunError::Interrupted),
                Err(error) => record.reason = Some(Reason::new(ReasonKind::Rig, error.to_string())),
                Ok(_) => {}
            }
            record.duration_us = (self.now() - begun).as_micros() as u64;
            conclude(&recording.header, &mut record, played.as_deref().unwrap_or_default());
            let standing =
                if record.verdict == Verdict::Fail { Played::SomethingFailed } else { Played::NothingFailed };
            recording.case(record, None, steps, self.progress)?;
            played.map(|_| standing)
        })?;
        recording.summary.stopped = schedule.why_stopped(end);
        Ok(())
    }

    fn restore(&mut self, _: Option<&RunError>, recording: &mut Recording<Dialogue<R>>) -> Result<(), RunError> {
        let summary = &mut recording.summary;
        let revived = if self.run.backup.lost().is_empty() { Ok(()) } else { self.find_again(&mut summary.upkeep) };
        let Run { live, backup, .. } = &mut self.run;
        let restored = backup.restore(live, &mut summary.upkeep);
        (summary.restored.cells, summary.restored.lost) = (backup.touched(), backup.lost());
        live.driver = None;
        revived.and(restored)
    }

    fn interrupt(&mut self) -> &mut Interrupt {
        &mut self.run.live.interrupt
    }

    fn now(&self) -> Duration {
        self.run.live.link.now()
    }
}
