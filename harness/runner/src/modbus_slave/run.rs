//! The test of a Modbus slave as a whole run: finding the device, cases or a soak, and putting everything back.

use std::time::Duration;

use mbspec_link::Medium;
use mbspec_profile::Supplement;

use crate::modbus_slave::conductor::Conductor;
use crate::modbus_slave::habits::{Discovery, Study};
use crate::modbus_slave::hang::Incident;
use crate::modbus_slave::record::{Exchange, Header, Writer};
use crate::modbus_slave::recorder::Recorder;
use crate::modbus_slave::soak::{Deck, Extent, Soak, SoakListener};
use crate::modbus_slave::{Backup, Bench, Judging, Listener, ModbusSlave, Session, hear};
use crate::run::{self, Tester};
use crate::{Interrupt, Recording, RunError};

pub type Ending = run::Ending<ModbusSlave>;

pub struct Run<'a> {
    pub session: Session<'a>,
    pub header: Header,
    pub writer: Writer,
    pub keeper: Backup,
}

impl Run<'_> {
    pub fn play(self, bench: &Bench<'_>, listener: &mut dyn Listener) -> Ending {
        self.carry_out(Work::Cases { bench, budget: None, listener })
    }

    /// Plays the cases that fit into `budget`, with restoring, and skips the others. It counts from the link's opening.
    pub fn play_within(self, budget: Duration, bench: &Bench<'_>, listener: &mut dyn Listener) -> Ending {
        self.carry_out(Work::Cases { bench, budget: Some(budget), listener })
    }

    pub fn soak(mut self, deck: &Deck<'_>, extent: &Extent, listener: &mut dyn SoakListener) -> Ending {
        self.keeper.expect_random_values();
        self.carry_out(Work::Soak { deck, extent, listener })
    }

    fn carry_out(self, work: Work<'_>) -> Ending {
        let Self { session, header, writer, keeper: backup } = self;
        run::run(SlaveTester { session, backup, study: Study::default(), work }, header, writer)
    }
}

enum Work<'w> {
    Cases { bench: &'w Bench<'w>, budget: Option<Duration>, listener: &'w mut dyn Listener },
    Soak { deck: &'w Deck<'w>, extent: &'w Extent, listener: &'w mut dyn SoakListener },
}

impl Work<'_> {
    fn listener(&mut self) -> &mut dyn Listener {
        match self {
            Self::Cases { listener, .. } => *listener,
            Self::Soak { listener, .. } => *listener,
        }
    }
}

struct SlaveTester<'a, 'w> {
    session: Session<'a>,
    backup: Backup,
    study: Study,
    work: Work<'w>,
}

/// What came of the first requests.
struct Search {
    /// The very first request hung the device.
    hang: Option<Incident>,
    contact: Contact,
}

enum Contact {
    Absent(RunError),
    /// With the habits that show at once, or what broke off the look for them.
    Present(Result<Vec<Discovery>, RunError>),
}

impl SlaveTester<'_, '_> {
    /// Records what the first requests have shown. An error means that there is no device to test.
    fn record_search(&mut self, search: Search, recording: &mut Recording<ModbusSlave>) -> Result<(), RunError> {
        let (judging, listener) = (&Judging::of_run(self.session.profile, &recording.header), self.work.listener());
        if matches!(search.contact, Contact::Present(_)) {
            listener.found(&self.session);
        }
        let mut recorder = Recorder { recording, listener, judging };
        if let Some(mut incident) = search.hang {
            recorder.hang(&mut self.session, &mut incident, None)?;
        }
        match search.contact {
            Contact::Absent(error) => return Err(error),
            Contact::Present(Err(error)) => recorder.recover(&mut self.session, &mut self.backup, error)?,
            Contact::Present(Ok(discoveries)) => {
                for discovery in discoveries {
                    recorder.habit(discovery, None)?;
                }
            }
        }
        Ok(())
    }
}

impl Tester for SlaveTester<'_, '_> {
    type Protocol = ModbusSlave;
    type Found = Search;

    fn find_device(&mut self, header: &mut Header) -> Search {
        let (framing, log) = (self.session.profile.framing, &mut header.upkeep);
        let (opened, hang) = match self.session.open(log) {
            Err(error) => self.session.open_after_restart(error, log),
            Ok(()) => (Ok(()), None),
        };
        let contact = match opened {
            Ok(()) => Contact::Present(self.study.first_impression(&mut self.session, log)),
            Err(error) => Contact::Absent(error),
        };
        let has_zeros = |probe: &Exchange| hear(framing, &probe.sent, &probe.received).zeros;
        header.rig.lineless = self.session.traits().medium == Medium::Pty && !log.iter().any(has_zeros);
        header.rig.echo = self.session.echoes();
        Search { hang, contact }
    }

    fn supplement(&self) -> Supplement {
        self.session.profile.supplement.clone()
    }

    fn test(&mut self, search: Search, recording: &mut Recording<ModbusSlave>) -> Result<(), RunError> {
        let found = self.record_search(search, recording);
        let Self { session, backup, study, work } = self;
        let judging = &Judging::of_run(session.profile, &recording.header);
        let result = match work {
            Work::Cases { bench, budget, listener } => found.and_then(|()| {
                Conductor::new(session, backup, study, &mut Recorder { recording, listener: *listener, judging })
                    .play(bench, *budget)
            }),
            Work::Soak { deck, extent, listener } => {
                let mut soak = Soak::new(session, backup, study, recording, deck, extent);
                let result = found.and_then(|()| soak.requests(*listener));
                soak.end(*listener);
                result
            }
        };
        recording.summary.reply_times = session.latencies().by_function();
        result
    }

    fn restore(&mut self, stop: Option<&RunError>, recording: &mut Recording<ModbusSlave>) -> Result<(), RunError> {
        recording.summary.restored = self.backup.abandon();
        if !self.backup.has_touched() || matches!(stop, Some(RunError::Link(_))) {
            return Ok(());
        }
        if stop.is_some() {
            self.backup.doubt();
            if self.session.is_unresponsive() {
                return Ok(());
            }
            // It broke off in the middle of something.
            self.session.resynchronise(None, &mut recording.summary.upkeep)?;
        }
        let (judging, listener) = (&Judging::of_run(self.session.profile, &recording.header), self.work.listener());
        listener.restoring();
        let mut recorder = Recorder { recording, listener, judging };
        loop {
            let summary = &mut recorder.recording.summary;
            let (restored, error) = self.backup.restore(&mut self.session, &mut summary.upkeep);
            summary.restored = restored;
            match error {
                None => break,
                Some(error) if stop.is_some() => return Err(error),
                Some(error) => recorder.recover(&mut self.session, &mut self.backup, error)?,
            }
            self.backup.doubt();
        }
        match self.session.plc.take().filter(|_| !self.backup.owes_plc()) {
            Some(mut channel) => self.backup.undo_spills(channel.plc.as_mut(), &mut |time| self.session.pause(time)),
            None => Ok(()),
        }
    }

    fn interrupt(&mut self) -> &mut Interrupt {
        &mut self.session.interrupt
    }

    fn now(&self) -> Duration {
        self.session.now()
    }
}
