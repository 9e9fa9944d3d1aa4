//! Writing cases into the record as they are concluded, and telling the listener.

use crate::modbus_slave::habits::Discovery;
use crate::modbus_slave::hang::Incident;
use crate::modbus_slave::record::{CaseRecord, Observed};
use crate::modbus_slave::{Backup, Judging, Listener, ModbusSlave, Session, replug};
use crate::{Recording, RunError};

pub(crate) struct Recorder<'r> {
    pub(crate) recording: &'r mut Recording<ModbusSlave>,
    pub(crate) listener: &'r mut dyn Listener,
    pub(crate) judging: &'r Judging,
}

/// The command that sends one request to the device of `rerun`, which has options besides that only a run takes.
fn send_command(rerun: &str) -> String {
    let words = rerun.splitn(3, ' ').nth(2).unwrap_or_default();
    let of_run_alone = [" --depth ", " --patient", " --strict", " --refusals", " --functions ", " --seed "];
    let end = of_run_alone.iter().filter_map(|option| words.rfind(option)).min().unwrap_or(words.len());
    format!("mbspec send {}", &words[..end])
}

impl Recorder<'_> {
    /// `steps` is how many exchanges the plan had for it.
    pub(crate) fn case(&mut self, case: CaseRecord, observed: Option<Observed>, steps: usize) -> Result<(), RunError> {
        self.recording.case(case, observed, steps, self.listener)
    }

    /// `case` is the one in which it showed, if any.
    pub(crate) fn habit(&mut self, discovery: Discovery, case: Option<&str>) -> Result<(), RunError> {
        let mut rerun = self.recording.header.rerun.clone();
        if let Some(id) = case {
            rerun = format!("{rerun} --only {id}");
        }
        let requirement = self.judging.requirement_id(discovery.habit.rule());
        let (mut record, observed) = discovery.into_record(requirement, rerun);
        self.judging.conclude_with(&mut record, Some(&observed));
        self.case(record, Some(observed), 0)
    }

    /// Files a hang under the case whose step it was, or else under a record of its own.
    pub(crate) fn hang(
        &mut self,
        session: &mut Session<'_>,
        incident: &mut Incident,
        case: Option<(CaseRecord, usize)>,
    ) -> Result<(), RunError> {
        let (mut record, steps) = case.unwrap_or_else(|| {
            let requirement = self.judging.requirement_id(mbspec_profile::Rule::Recovers);
            (incident.own_record(session, requirement, &send_command(&self.recording.header.rerun)), 0)
        });
        let observed = incident.file_under(&mut record, session);
        self.judging.conclude_with(&mut record, Some(&observed));
        self.case(record, Some(observed), steps)
    }

    /// Gets over `error` outside any case, if a lost adapter returns or a restart ends a hang.
    pub(crate) fn recover(
        &mut self,
        session: &mut Session<'_>,
        backup: &mut Backup,
        error: RunError,
    ) -> Result<(), RunError> {
        let Err(error) = replug::get_over(error, session, backup, self.listener) else { return Ok(()) };
        let Some(mut incident) = session.examine_hang(&error, self.listener) else { return Err(error) };
        self.hang(session, &mut incident, None)?;
        incident.error.map_or(Ok(()), Err)
    }
}
