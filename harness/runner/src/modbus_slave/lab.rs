//! What every experiment uses: plain requests, within the run's permissions and behind its backup.

use mbspec_suites::{Blame, Expect, Outcome, Step, Verdict, rule_of};
use mbspec_wire::{Function, Span, Table, Unit, packing, pdu};

use crate::RunError;
use crate::modbus_slave::judge::{Answer, answer};
use crate::modbus_slave::record::{Exchange, Purpose};
use crate::modbus_slave::{Backup, Session, Wait};

pub(super) struct Lab<'x, 'a> {
    pub(super) session: &'x mut Session<'a>,
    /// Without it nothing is written.
    pub(super) backup: Option<&'x mut Backup>,
    pub(super) log: Vec<Exchange>,
    /// Whether the case has read back all that it wrote.
    pub(super) have_writes_landed: bool,
}

impl Lab<'_, '_> {
    fn exchange(&mut self, step: &Step, wait: Wait) -> Result<Answer, RunError> {
        self.session.check_interrupted()?;
        let framing = self.session.profile.framing;
        let is_unsafe = match &mut self.backup {
            Some(backup) => backup.guard(self.session, [step].into_iter(), &mut self.log)?.is_some(),
            None => !step.aims(framing).is_empty(),
        };
        if is_unsafe || self.session.watch.hung_like(framing, step).is_some() {
            return Ok(Answer::Refused);
        }
        self.session.exchange(step, wait, Some(Purpose::Probe), &mut self.log)?;
        Ok(self.log.last().map_or(Answer::Nothing, |exchange| answer(framing, exchange)))
    }

    /// With a short wait, since an experiment provokes many a silence.
    pub(super) fn send(&mut self, step: &Step) -> Result<Answer, RunError> {
        self.exchange(step, Wait::Tentative)
    }

    pub(super) fn probe(&mut self, position: usize) -> Result<Answer, RunError> {
        let step = self.session.probe(position);
        self.send(&step)
    }

    /// A broadcast counts as served. A write has the whole timeout, since storing may take long.
    pub(super) fn ask(&mut self, unit: Unit, request: &[u8]) -> Result<Answer, RunError> {
        let function = pdu::function(request).unwrap_or(Function(0));
        if unit == Unit::BROADCAST && self.session.profile.framing.is_serial() {
            let blame = Blame(mbspec_profile::Rule::BroadcastApplied, Verdict::Fail);
            let step = self.session.step_to(unit, request, Expect::new(Outcome::Silence, blame));
            let is_silent = self.exchange(&step, Wait::Brisk)? == Answer::Nothing;
            return Ok(if is_silent { Answer::Served(Vec::new()) } else { Answer::Refused });
        }
        let step = self.good_step(unit, request);
        self.exchange(&step, if function.writes() { Wait::Brisk } else { Wait::Tentative })
    }

    /// Where a silence must be sure.
    pub(super) fn ask_patiently(&mut self, request: &[u8]) -> Result<Answer, RunError> {
        let step = self.good_step(self.session.profile.unit, request);
        self.exchange(&step, Wait::Patient)
    }

    fn good_step(&mut self, unit: Unit, request: &[u8]) -> Step {
        let rule = rule_of(pdu::function(request).unwrap_or(Function(0)));
        self.session.step_to(unit, request, Expect::new(Outcome::Served, Blame(rule, Verdict::Fail)))
    }

    /// The values, or what came in their place.
    pub(super) fn read(&mut self, table: Table, span: Span) -> Result<Result<Vec<u16>, Answer>, RunError> {
        let head = pdu::read_reply_head(table, span.count());
        Ok(match self.ask(self.session.profile.unit, &pdu::read(table, span))? {
            Answer::Served(reply) => match reply.strip_prefix(&head[..]) {
                Some(data) if data.len() == table.data_len(span.count()) => {
                    Ok(packing::unpack(table, data, span.count()))
                }
                _ => Err(Answer::Garbled),
            },
            other => Err(other),
        })
    }
}
