//! A soak run: seeded random requests, each judged against the profile and the writes before it.

mod draw;
mod model;
mod shrink;

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_profile::text::counted;
use mbspec_profile::{Operation, Rule};
use mbspec_suites::{Blame, Expect, Outcome, Pattern, Verdict, refusal, rule_of};
use mbspec_wire::{Function, cells, pdu, write_aims};

use crate::judge::{Deviation, Judge, Kind};
use crate::record::{CaseRecord, Exchange, Hindrance, Reason, SoakTotals, Summary};
use crate::run::record_failed;
use crate::{Ending, Judging, Listener, Run, Session, Trouble, Wait};
pub use draw::Deck;
use draw::Request;
use model::Model;

/// The exchanges that are kept before each failure.
const HISTORY: usize = 8;
/// The run stops at this many failures, which keeps its record bounded.
pub(crate) const MOST_FAILURES: u64 = 100;
/// Warnings beyond this many are only counted.
const MOST_WARNINGS: u64 = 20;
const SHRINK_TIME: Duration = Duration::from_secs(60);
const SHRINK_TRIALS: u32 = 300;
/// How far back to look for the writes that a wrong value should have come from.
const SUSPECT_REACH: u64 = 100_000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Extent {
    Count(u64),
    /// On the link's clock.
    Time(Duration),
    /// Just the requests with these numbers.
    Replay(Vec<u64>),
}

pub trait SoakListener: Listener {
    fn progress(&mut self, totals: SoakTotals, session: &Session<'_>);

    fn ended(&mut self, session: &Session<'_>);
}

/// The state of one sequence of requests.
#[derive(Default)]
struct Sequence {
    model: Model,
    history: Vec<Exchange>,
    /// The exchanges that saved values.
    upkeep: Vec<Exchange>,
}

/// The requirements of the device, none with cases of its own.
pub fn coverage(profile: &mbspec_profile::Profile) -> Vec<crate::record::Coverage> {
    crate::plan::coverage(profile, &std::collections::BTreeMap::new())
}

impl Run<'_> {
    pub fn soak(mut self, deck: &Deck<'_>, extent: &Extent, listener: &mut dyn SoakListener) -> Ending {
        let (mut summary, mut totals) = (Summary::default(), SoakTotals::default());
        let trouble =
            self.begin(listener).and_then(|()| self.requests(deck, extent, &mut summary, &mut totals, listener)).err();
        summary.soak = Some(totals);
        listener.ended(&self.session);
        self.end(summary, trouble, listener)
    }

    fn requests(
        &mut self,
        deck: &Deck<'_>,
        extent: &Extent,
        summary: &mut Summary,
        totals: &mut SoakTotals,
        listener: &mut dyn SoakListener,
    ) -> Result<(), Trouble> {
        let judging = Judging::of_run(self.session.profile, &self.header);
        let (begun, mut sequence, mut shrunk) = (self.session.now(), Sequence::default(), BTreeSet::new());
        for position in 0.. {
            totals.duration_us = (self.session.now() - begun).as_micros() as u64;
            listener.progress(*totals, &self.session);
            let number = match extent {
                Extent::Count(count) => Some(position).filter(|position| position < count),
                Extent::Time(time) => Some(position).filter(|_| u128::from(totals.duration_us) < time.as_micros()),
                Extent::Replay(numbers) => numbers.get(position as usize).copied(),
            };
            let Some(number) = number else { break };
            let played = self.request(deck, number, &mut sequence);
            totals.requests += u64::from(!matches!(played, Err(Trouble::Interrupted)));
            let (rule, mut trouble) = match played {
                Ok(None) => continue,
                Ok(Some(deviation)) => (deviation.blame.0, None),
                Err(Trouble::Interrupted) => return Err(Trouble::Interrupted),
                Err(trouble) => (Rule::Recovers, Some(trouble)),
            };
            let mut case = CaseRecord::new(format!("soak/request-{number}"), judging.requirement_id(rule));
            case.exchanges = sequence.history.drain(..).rev().take(HISTORY + 1).rev().collect();
            judging.conclude(&mut case);
            let is_in_step =
                case.verdict != Verdict::Fail && case.exchanges.last().is_some_and(|last| !last.received.is_empty());
            if !is_in_step && trouble.is_none() {
                sequence.model = Model::default();
                trouble = self
                    .session
                    .resynchronise(case.exchanges.last_mut(), &mut case.upkeep)
                    .err()
                    .or_else(|| self.keeper.suspect(self.session.profile, &case).err());
            }
            case.reason = trouble.as_ref().map(|trouble| Reason::new(Hindrance::Rig, trouble.to_string()));
            judging.conclude(&mut case);
            totals.failures += u64::from(case.verdict == Verdict::Fail);
            totals.warnings += u64::from(case.verdict == Verdict::Warn);
            if case.verdict == Verdict::Fail {
                // Once for each requirement, since shrinking takes bench time.
                let is_new = trouble.is_none() && !matches!(extent, Extent::Replay(_)) && shrunk.insert(rule);
                let short = if is_new { self.shrunk(deck, number, rule) } else { None };
                case.replay = Some(self.replay_command(extent, number, short));
            }
            if case.verdict != Verdict::Warn || totals.warnings <= MOST_WARNINGS {
                self.writer.write(&case).map_err(record_failed)?;
                summary.counts.add(case.verdict);
                listener.case(&case, 0);
            }
            trouble.map_or(Ok(()), Err)?;
            if totals.failures >= if self.header.options.fail_fast { 1 } else { MOST_FAILURES } {
                summary.stopped = Some(format!("it stopped after {}", counted(totals.failures, "failure")));
                break;
            }
        }
        summary.upkeep = sequence.upkeep;
        Ok(())
    }

    fn replay_command(&self, extent: &Extent, number: u64, short: Option<Vec<u64>>) -> String {
        let numbers = short.or(if let Extent::Replay(numbers) = extent { Some(numbers.clone()) } else { None });
        match numbers {
            Some(numbers) => format!(
                "{} --replay {}",
                self.header.rerun,
                numbers.iter().map(u64::to_string).collect::<Vec<_>>().join(",")
            ),
            None => format!("{} --count {}", self.header.rerun, number + 1),
        }
    }

    fn shrunk(&mut self, deck: &Deck<'_>, number: u64, rule: Rule) -> Option<Vec<u64>> {
        let failing = deck.request(number)?;
        let wrote_there = |&earlier: &u64| {
            deck.request(earlier).is_some_and(|other| {
                !other.values.is_empty()
                    && other.op.table == failing.op.table
                    && other.span.widened(8).overlap(failing.span).is_some()
            })
        };
        let mut suspects: Vec<u64> =
            (number.saturating_sub(SUSPECT_REACH)..number).rev().filter(wrote_there).take(16).collect();
        suspects.reverse();
        let (deadline, mut trials) = (self.session.now() + SHRINK_TIME, 0..SHRINK_TRIALS);
        shrink::shrink(number, &suspects, &mut |numbers| {
            trials.next().filter(|_| self.session.now() < deadline)?;
            // Three times over, so that a fault which comes and goes is not pinned on the wrong requests.
            for _ in 0..3 {
                if !self.shows(deck, numbers, rule).ok()? {
                    return Some(false);
                }
            }
            Some(true)
        })
    }

    fn shows(&mut self, deck: &Deck<'_>, numbers: &[u64], rule: Rule) -> Result<bool, Trouble> {
        let mut sequence = Sequence::default();
        for &number in numbers {
            if let Some(deviation) =
                self.request(deck, number, &mut sequence)?.filter(|deviation| deviation.kind != Kind::Zeros)
            {
                self.session.resynchronise(None, &mut Vec::new())?;
                return Ok(deviation.blame.0 == rule);
            }
        }
        Ok(false)
    }

    /// Plays one request, and gives the gravest thing wrong with its reply.
    fn request(&mut self, deck: &Deck<'_>, number: u64, sequence: &mut Sequence) -> Result<Option<Deviation>, Trouble> {
        self.session.check_interrupted()?;
        let profile = self.session.profile;
        let Some(request) = deck.request(number) else { return Ok(None) };
        let pdu = request.pdu();
        if let Some((table, span)) = self.keeper.guard(&mut self.session, &write_aims(&pdu), &mut sequence.upkeep)? {
            return Err(Trouble::NoDevice(format!(
                "{table} {span} could not be read, so a write there could not be undone; `mbspec run` shows why"
            )));
        }
        let Some(expect) = expectation(&mut sequence.model, profile, &request, &pdu) else { return Ok(None) };
        if sequence.history.len() >= 4 * HISTORY {
            sequence.history.drain(..3 * HISTORY);
        }
        let step = self.session.step_to(profile.unit, &pdu, expect);
        self.session.exchange(&step, Wait::Streaming, None, &mut sequence.history)?;
        let mut judge = Judge::new(profile.framing);
        let wrong = sequence
            .history
            .last()
            .and_then(|exchange| judge.step(exchange).into_iter().max_by_key(|deviation| deviation.blame.1));
        if let Some(reply) =
            judge.last_reply().filter(|_| wrong.is_none() && request.values.is_empty() && request.rules.is_empty())
        {
            let data = &reply[reply.len() - request.op.table.data_len(request.span.count())..];
            sequence.model.learn(profile, request.op.table, request.span, data, false);
        }
        Ok(wrong)
    }
}

fn expectation(model: &mut Model, profile: &mbspec_profile::Profile, request: &Request, pdu: &[u8]) -> Option<Expect> {
    let Request { op, span, ref values, ref rules } = *request;
    if !rules.is_empty() {
        return refusal(profile, rules);
    }
    let pattern = if op.operation() == Operation::Read {
        model.reply(profile, op.table, span, pdu::read_reply_head(op.table, span.count()))
    } else {
        model.learn(profile, op.table, span, &cells::pack(op.table, values), true);
        match op.function {
            Function::READ_WRITE => model.reply(profile, op.table, span, vec![op.function.0, 2 * span.count() as u8]),
            _ => Pattern::exact(pdu::write_reply(pdu)),
        }
    };
    let spare_bits = if values.is_empty() {
        (op.table.data_len(span.count()) as u32 * 8 - span.count() * op.table.cell_bits()) as u8
    } else {
        0
    };
    Some(Expect { spare_bits, ..Expect::new(Outcome::Pdu(pattern), Blame(rule_of(op.function), Verdict::Fail)) })
}
