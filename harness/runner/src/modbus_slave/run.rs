//! A whole run: find the device, play the cases, put everything back, and keep the record as it goes.

use mbspec_link::Medium;
use mbspec_profile::habits::Habit;
use mbspec_record::RECORD_FILE;

use crate::RunError;
use crate::modbus_slave::conductor::Conductor;
use crate::modbus_slave::habits::Study;
use crate::modbus_slave::record::{CaseRecord, Exchange, Header, Summary, Writer};
use crate::modbus_slave::recorder::{Recorder, record_failed};
use crate::modbus_slave::{Backup, Bench, Judging, Session, hear};

/// Hears how a run is going.
pub trait Listener {
    /// The device has answered, and nothing has been written yet.
    fn found(&mut self, _session: &Session<'_>) {}

    /// `steps` is how many exchanges the plan had for it.
    fn case(&mut self, _record: &CaseRecord, _steps: usize) {}

    /// An experiment has shown a habit, or a new figure for one. The run allows for it from now on.
    fn habit(&mut self, _habit: &Habit) {}

    /// The device hangs, and the run has no means to restart it. Returns whether somebody has been asked to.
    fn ask_for_restart(&mut self) -> bool {
        false
    }

    fn restoring(&mut self) {}
}

pub(crate) struct Unattended;

impl Listener for Unattended {}

pub struct Run<'a> {
    pub session: Session<'a>,
    pub header: Header,
    pub writer: Writer,
    pub keeper: Backup,
}

pub struct Ending {
    pub summary: Summary,
    /// What kept the run from finishing.
    pub trouble: Option<RunError>,
}

impl Run<'_> {
    pub fn play(mut self, bench: &Bench<'_>, listener: &mut dyn Listener) -> Ending {
        let (mut summary, mut study) = (Summary::default(), Study::default());
        let error = self
            .begin(&mut study, &mut summary, listener)
            .and_then(|()| self.cases(bench, &mut study, &mut summary, listener))
            .err();
        self.end(summary, error, listener)
    }

    /// Finds the device, begins the record, and learns the habits that show at once.
    pub(crate) fn begin(
        &mut self,
        study: &mut Study,
        summary: &mut Summary,
        listener: &mut dyn Listener,
    ) -> Result<(), RunError> {
        let (profile, log) = (self.session.profile, &mut self.header.upkeep);
        let (found, incident) = match self.session.open(log) {
            Err(error) => self.session.open_after_restart(error, log),
            found => (found, None),
        };
        let is_there = found.is_ok();
        let discoveries = found.and_then(|()| study.first_impression(&mut self.session, log));
        self.header.rig.echo = self.session.echoes();
        let has_zeros = |probe: &Exchange| hear(profile.framing, &probe.sent, &probe.received).zeros;
        self.header.rig.lineless =
            self.session.traits().medium == Medium::Pty && !self.header.upkeep.iter().any(has_zeros);
        self.writer.begin(&self.header, &profile.supplement).map_err(record_failed)?;
        if is_there {
            listener.found(&self.session);
        }
        let (judging, rerun) = (&Judging::of_run(profile, &self.header), &self.header.rerun);
        let mut recorder = Recorder { writer: &mut self.writer, listener, judging, counts: &mut summary.counts, rerun };
        if let Some(mut incident) = incident {
            recorder.hang(&mut self.session, &mut incident, None)?;
        }
        match discoveries {
            Ok(discoveries) => discoveries.into_iter().try_for_each(|discovery| recorder.habit(discovery, None)),
            Err(error) if is_there => recorder.recover(&mut self.session, error),
            Err(error) => Err(error),
        }
    }

    fn cases(
        &mut self,
        bench: &Bench<'_>,
        study: &mut Study,
        summary: &mut Summary,
        listener: &mut dyn Listener,
    ) -> Result<(), RunError> {
        let (judging, rerun) = (&Judging::of_run(self.session.profile, &self.header), &self.header.rerun);
        let mut recorder = Recorder { writer: &mut self.writer, listener, judging, counts: &mut summary.counts, rerun };
        let options = &self.header.options;
        let done = Conductor::new(&mut self.session, &mut self.keeper, study, &mut recorder, options).play(bench)?;
        if options.fail_fast && recorder.has_failure() && (done as u64) < self.header.selected {
            summary.stopped = Some("--fail-fast stopped it at the first failure".to_owned());
        }
        Ok(())
    }

    /// Puts the values back, whatever has happened, and closes the record.
    pub(crate) fn end(
        mut self,
        mut summary: Summary,
        mut error: Option<RunError>,
        listener: &mut dyn Listener,
    ) -> Ending {
        summary.reply_times = self.session.latencies().by_function();
        self.session.ignore_interrupts();
        summary.restored = self.keeper.abandon();
        if self.keeper.has_touched() && !matches!(error, Some(RunError::Link(_))) {
            let failure = self.restore(&mut summary, error.as_ref(), listener).err();
            error = error.or(failure);
        }
        summary.stopped = error.as_ref().map(RunError::to_string).or(summary.stopped);
        summary.duration_us = self.session.now().as_micros() as u64;
        // After a failed write the record may end within a line, and a further one would make it unreadable.
        if !matches!(error, Some(RunError::Disk { what: RECORD_FILE, .. })) {
            let closed = self.writer.end(&summary, error.is_none());
            error = error.or(closed.err().map(record_failed));
        }
        Ending { summary, trouble: error }
    }

    /// `stop` is what broke the run off, if anything did.
    fn restore(
        &mut self,
        summary: &mut Summary,
        stop: Option<&RunError>,
        listener: &mut dyn Listener,
    ) -> Result<(), RunError> {
        if stop.is_some() {
            self.keeper.doubt();
            if self.session.is_unresponsive() {
                return Ok(());
            }
            // It broke off in the middle of something.
            self.session.resynchronise(None, &mut summary.upkeep)?;
        }
        listener.restoring();
        let (judging, rerun) = (&Judging::of_run(self.session.profile, &self.header), &self.header.rerun);
        let mut recorder = Recorder { writer: &mut self.writer, listener, judging, counts: &mut summary.counts, rerun };
        loop {
            let (restored, error) = self.keeper.restore(&mut self.session, &mut summary.upkeep);
            summary.restored = restored;
            match error {
                Some(error) if stop.is_none() => recorder.recover(&mut self.session, error)?,
                error => return error.map_or(Ok(()), Err),
            }
            self.keeper.doubt();
        }
    }
}
