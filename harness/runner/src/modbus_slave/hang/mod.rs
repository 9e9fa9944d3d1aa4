//! A device that has stopped answering: whether it hangs, which request did it, and getting it back.

mod watch;

use std::io::ErrorKind;
use std::time::Duration;

use mbspec_link::LinkError;
use mbspec_wire::pdu;

use crate::RunError;
use crate::modbus_slave::record::{CaseRecord, Exchange, Hang, Observed, Purpose, Repeat};
use crate::modbus_slave::{Listener, Operator, Session, Wait};
pub(crate) use watch::{PAGE, Sent, Watch};

/// A run stops at this many hangs, since each costs a restart.
const MOST_HANGS: usize = 12;
/// Between a suspected request and the look whether the device is still there.
const TIME_TO_DIE: Duration = Duration::from_millis(80);
const OPERATOR_TIME: Duration = Duration::from_secs(15 * 60);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Restart {
    /// By us, so that another needs nobody at the bench.
    Automatic,
    ByOperator,
    Failed,
}

/// A hang, and all that was done about it.
pub(crate) struct Incident {
    culprit: Sent,
    /// The other requests that were suspected.
    context: Vec<Exchange>,
    repeat: Repeat,
    program: Option<String>,
    has_crashed: bool,
    /// The exchanges that found the device again, and that confirmed the hang.
    log: Vec<Exchange>,
    /// Set if the run cannot go on.
    pub(crate) error: Option<RunError>,
}

impl Incident {
    pub(crate) fn is_in(&self, case: &CaseRecord) -> bool {
        self.position_in(case).is_some()
    }

    fn position_in(&self, case: &CaseRecord) -> Option<usize> {
        case.exchanges.iter().position(|exchange| exchange.start_us == self.culprit.exchange.start_us)
    }

    /// A record of its own, for a request that was no step of a case. `send` is the command that sends one request.
    pub(crate) fn own_record(&self, session: &Session<'_>, requirement: String, send: &str) -> CaseRecord {
        let Exchange { sent, purpose, .. } = &self.culprit.exchange;
        let request = session.profile.framing.decode(sent).map(|adu| adu.pdu).unwrap_or_default();
        let purpose = match purpose {
            Some(Purpose::Save | Purpose::Precaution) => "backup",
            Some(Purpose::Restore) => "restore",
            Some(_) => "probe",
            None => "earlier-case",
        };
        let function = pdu::function(&request).map_or_else(String::new, |function| function.slug());
        let id = format!("{}{}/{purpose}/{function}", CaseRecord::HANG, session.watch.hangs() + 1);
        let mut record = CaseRecord::new(id, requirement);
        record.replay = Some(format!("{send} {}", mbspec_wire::hex::spaced(&request)));
        let before = self.context.iter().rfind(|exchange| exchange.start_us < self.culprit.exchange.start_us);
        record.exchanges = before.into_iter().chain([&self.culprit.exchange]).cloned().collect();
        for exchange in &mut record.exchanges {
            // They point at steps that this record does not have.
            exchange.expect.recalls.clear();
        }
        record
    }

    /// Files the hang under `case`, and spares the device such requests from now on.
    pub(crate) fn file_under(&mut self, case: &mut CaseRecord, session: &mut Session<'_>) -> Observed {
        if self.repeat == Repeat::DidNotHang {
            session.watch.note_unexplained_hang();
        } else {
            session.watch.spare(session.profile.framing, &self.culprit.step(), &case.id);
            session.drop_probes_that_hang();
        }
        if session.watch.hangs() >= MOST_HANGS && self.error.is_none() {
            self.error = Some(RunError::NoDevice(format!("the device has hung {MOST_HANGS} times")));
        }
        case.reason = None;
        case.upkeep.append(&mut self.log);
        let exchange = self.position_in(case).unwrap_or_default();
        Observed::Hang(Hang {
            exchange,
            repeat: self.repeat,
            program: self.program.take(),
            has_crashed: self.has_crashed,
        })
    }
}

impl Session<'_> {
    /// Looks into the error that has stopped a run. `None` if it is not a hang.
    pub(crate) fn examine_hang(&mut self, error: &RunError, listener: &mut dyn Listener) -> Option<Incident> {
        if !self.is_gone(error) {
            return None;
        }
        let (suspects, likeliest) = self.watch.take_suspects(self.profile.framing);
        let is_link_intact = self.is_link_intact(error);
        let mut incident = Incident {
            culprit: suspects.get(likeliest)?.clone(),
            context: suspects.iter().map(|sent| sent.exchange.clone()).collect(),
            repeat: Repeat::NotTried,
            program: self.supervisor().map(|program| program.report()),
            has_crashed: self.supervisor().is_some_and(|program| program.has_ended()),
            log: Vec::new(),
            error: None,
        };
        let mut restart = self.restart(&mut incident.log, listener);
        // What a restart does not cure, on a link that may be broken, could be anybody's fault.
        if restart != Restart::Automatic && !is_link_intact {
            return None;
        }
        if self.watch.is_like_a_confirmed_hang(self.profile.framing, &incident.culprit) {
            incident.repeat = Repeat::LikeEarlier;
        } else if restart == Restart::Automatic {
            match self.first_that_hangs(&suspects, &mut incident.log) {
                Ok(Some(position)) => {
                    (incident.culprit, incident.repeat) = (suspects[position].clone(), Repeat::HungAgain);
                    self.watch.note_confirmed(self.profile.framing, &suspects[..position], &incident.culprit);
                    restart = self.restart(&mut incident.log, listener);
                }
                Ok(None) => incident.repeat = Repeat::DidNotHang,
                Err(error) => incident.error = Some(error),
            }
        }
        if restart == Restart::Failed {
            incident.error = Some(self.check_interrupted().err().unwrap_or_else(|| self.cannot_restart()));
        }
        Some(incident)
    }

    /// For a device that has not answered the very first request: that may be what hung it, or it hung before.
    pub(crate) fn open_after_restart(
        &mut self,
        error: RunError,
        log: &mut Vec<Exchange>,
    ) -> (Result<(), RunError>, Option<Incident>) {
        if !self.is_unresponsive() || !self.is_link_intact(&error) || !self.can_restart() {
            return (Err(error), None);
        }
        self.prefer_probe(1);
        match self.examine_hang(&error, &mut crate::modbus_slave::listener::Unattended) {
            Some(incident) if incident.error.is_none() => {
                log.clear();
                (self.open(log), (incident.repeat == Repeat::HungAgain).then_some(incident))
            }
            _ => (Err(error), None),
        }
    }

    fn can_restart(&mut self) -> bool {
        self.supervisor().is_some() || self.commands().in_order().next().is_some()
    }

    fn is_gone(&self, error: &RunError) -> bool {
        match error {
            RunError::NoDevice(_) => self.is_unresponsive(),
            // On Modbus/TCP it is the device itself that no longer takes connections.
            RunError::Link(LinkError::Unreachable { source, .. }) => {
                !self.profile.framing.is_serial() && source.kind() != ErrorKind::NetworkUnreachable
            }
            RunError::Link(_) | RunError::Interrupted | RunError::Disk { .. } => false,
        }
    }

    fn is_link_intact(&mut self, error: &RunError) -> bool {
        self.supervisor().is_some() || (matches!(error, RunError::NoDevice(_)) && self.is_merely_silent())
    }

    fn cannot_restart(&mut self) -> RunError {
        RunError::NoDevice(if self.can_restart() {
            "the device hangs, and a restart did not bring it back".to_owned()
        } else {
            "the device hangs. Restart it. A `reset` command in the rig file, with --allow intrusive, lets a run go on"
                .to_owned()
        })
    }

    /// Tries each means, mildest first, until the device answers.
    fn restart(&mut self, log: &mut Vec<Exchange>, listener: &mut dyn Listener) -> Restart {
        let commands = self.commands();
        if self.supervisor().is_some_and(|program| program.restart().is_ok()) && self.is_back(log) {
            return Restart::Automatic;
        }
        for command in commands.in_order() {
            if commands.succeeds(command) {
                self.pause(commands.start_up());
                if self.is_back(log) {
                    return Restart::Automatic;
                }
            }
        }
        if self.supervisor().is_some()
            || self.check_interrupted().is_err()
            || listener.ask_for_restart() == Operator::Absent
        {
            return Restart::Failed;
        }
        let deadline = self.now() + OPERATOR_TIME;
        while self.now() < deadline && self.check_interrupted().is_ok() {
            // Only the try that finds it is worth keeping.
            let mut probes = Vec::new();
            if self.is_back(&mut probes) {
                log.append(&mut probes);
                return Restart::ByOperator;
            }
            self.pause(Duration::from_millis(200));
        }
        Restart::Failed
    }

    fn is_back(&mut self, log: &mut Vec<Exchange>) -> bool {
        self.start_afresh();
        self.watch.take_suspects(self.profile.framing);
        self.resynchronise(None, log).is_ok()
    }

    /// Sends the suspects again one by one, and looks after each whether the device is still there.
    fn first_that_hangs(&mut self, suspects: &[Sent], log: &mut Vec<Exchange>) -> Result<Option<usize>, RunError> {
        for (position, suspect) in suspects.iter().enumerate() {
            let sent = self.exchange(&suspect.step(), Wait::Brisk, Some(Purpose::Probe), log).map_err(RunError::from);
            self.close_extra_connections(suspect.exchange.connection);
            self.pause(TIME_TO_DIE);
            match sent.and_then(|()| self.resynchronise(None, log)) {
                Ok(()) => {}
                Err(error) if self.is_gone(&error) => return Ok(Some(position)),
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }
}
