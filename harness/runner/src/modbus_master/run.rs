//! The test of a master as a whole run: finding it, playing the cases, and starting it again when it is lost.

use std::time::Duration;

use mbspec_link::{Echo, Link};
use mbspec_profile::master::Job;
use mbspec_record::text::duration;
use mbspec_record::{Reason, ReasonKind, Verdict, Writer};
use mbspec_suites::master::{Answer, Attachment, Case, Due, Turn};

use super::judge::{Certainty, Judge, is_disconnected, is_right};
use super::player::Player;
use super::receiver::Receiver;
use super::record::{CaseRecord, Exchange, Header, Supplement};
use super::words;
use super::{Bench, ModbusMaster};
use crate::driver::Driver;
use crate::run::{Ending, Tester};
use crate::{Allow, Cases, Interrupt, Played, Progress, Recording, RunError, Schedule};

/// A script may take this long to start, and somebody at the bench this long to start a master.
const DRIVER_START_UP: Duration = Duration::from_secs(15);
const FIRST_POLL: Duration = Duration::from_secs(30);
/// Its polls are learnt for no longer than this.
const LEARNING: Duration = Duration::from_secs(20);
const LEAST_POLLS: usize = 8;
/// A deviation that rests on a time must show in so many tries.
const TRIES: usize = 3;
/// Each crash or hang costs seconds, and by then the master has shown what it is.
const MOST_LOSSES: usize = 30;

#[non_exhaustive]
pub struct Run<'a> {
    pub bench: Bench<'a>,
    pub link: Box<dyn Link + 'a>,
    pub driver: Box<dyn Driver<Job> + 'a>,
    pub echo: Echo,
    pub interrupt: Interrupt,
    /// Cases that would end after this are skipped.
    pub budget: Option<Duration>,
}

impl<'a> Run<'a> {
    pub fn new(bench: Bench<'a>, link: Box<dyn Link + 'a>, driver: Box<dyn Driver<Job> + 'a>) -> Self {
        Self { bench, link, driver, echo: Echo::Absent, interrupt: Interrupt::default(), budget: None }
    }

    pub fn play(
        self,
        header: Header,
        writer: Writer<ModbusMaster>,
        progress: &mut dyn Progress<ModbusMaster>,
    ) -> Ending<ModbusMaster> {
        let Self { bench, link, driver, echo, interrupt, budget } = self;
        let (profile, may_answer) = (bench.profile, bench.permissions.has(Allow::Writes));
        let receiver = Receiver::new(link, profile.framing, profile.line, echo);
        let player =
            Player { profile, receiver, driver, interrupt, may_answer, strangers: Vec::new(), unanswered: None };
        let tester =
            MasterTester { bench, player, budget, progress, is_lost: false, losses: 0, longest_pause: Duration::ZERO };
        crate::run::run(tester, header, writer)
    }
}

struct MasterTester<'a, 'p> {
    bench: Bench<'a>,
    player: Player<'a>,
    budget: Option<Duration>,
    progress: &'p mut dyn Progress<ModbusMaster>,
    /// The master has crashed, hangs or is out of step, so the next case needs it started again.
    is_lost: bool,
    losses: usize,
    /// Between two of its own polls.
    longest_pause: Duration,
}

/// Gives each turn data of its own, which is the same in every run.
fn seed(id: &str, turn: usize) -> u32 {
    id.bytes().fold(turn as u32, |seed, byte| seed.wrapping_mul(31).wrapping_add(byte.into()))
}

fn lacks_status(exchange: &Exchange) -> bool {
    !exchange.expect.statuses.is_empty() && exchange.reported.as_ref().is_some_and(|it| it.status.is_none())
}

/// A driver need only know the eight functions that read and write tables.
fn is_foreign_to_the_driver(exchange: &Exchange) -> bool {
    exchange.first.received.is_empty() && exchange.job.as_ref().is_some_and(|job| job.table().is_none())
}

/// Whether the rest of a case's turns can be left out.
fn has_shown_all(exchanges: &[Exchange]) -> bool {
    let has_recovered = |exchange: &Exchange| exchange.expect.due == Due::Recovery && is_right(exchange);
    match exchanges {
        [.., last] if last.missing.is_some() => true,
        // Two good jobs in a row show that nothing is left over.
        [.., before, last] if has_recovered(before) && has_recovered(last) => true,
        // Each further job of a long row might cost a timeout.
        [.., last] => last.expect.due == Due::Right && last.expect.answer == Answer::Good && !is_right(last),
        [] => false,
    }
}

impl MasterTester<'_, '_> {
    /// Waits for the master's first request.
    fn greet(&mut self, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let (profile, attachment) = (self.bench.profile, self.bench.attachment);
        let start_up = if attachment == Attachment::Driver { DRIVER_START_UP } else { FIRST_POLL };
        let exchange = self.player.play(&Turn::first(profile, attachment), 0, start_up)?;
        let absence = match (&exchange.reported, &exchange.missing) {
            _ if !exchange.first.received.is_empty() => None,
            (Some(reported), _) => Some(format!(
                "the driver reported {} for the first job, and no request came. Does it use the link that it was given?",
                words::result(reported)
            )),
            (None, Some(why)) if attachment == Attachment::Driver => Some(format!(
                "the driver did not start. {}",
                why.split_once(". ").map_or(&why[..], |(_, report)| report)
            )),
            (None, _) => Some(self.no_polls()),
        };
        self.is_lost = exchange.missing.is_some();
        log.push(exchange);
        absence.map_or(Ok(()), |why| Err(RunError::NoDevice(why)))
    }

    fn no_polls(&mut self) -> String {
        let strangers: Vec<String> = self.player.strangers.iter().take(8).map(ToString::to_string).collect();
        let advice = match &strangers[..] {
            [] => {
                "Start the master, and check the wiring and the line settings. For a library, give --driver".to_owned()
            }
            units => format!(
                "It asks for unit {}: give --unit, or list those that mbspec may answer as in `units`",
                units.join(", ")
            ),
        };
        let text = format!(
            "no master has polled unit {} within {}. {advice}. {}",
            self.bench.profile.unit,
            duration(FIRST_POLL),
            self.player.driver.report()
        );
        text.trim_end_matches([' ', '.']).to_owned()
    }

    fn start_again(&mut self, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        if self.losses >= MOST_LOSSES {
            return Err(RunError::NoDevice(format!("the master has crashed or hung {MOST_LOSSES} times")));
        }
        self.player.driver.stop();
        self.player.receiver.hang_up()?;
        self.player.driver.start()?;
        self.greet(log)?;
        if self.is_lost {
            return Err(RunError::NoDevice(
                "the master crashes or hangs on a plain job with a good reply, each time that it is started".into(),
            ));
        }
        Ok(())
    }

    fn attempt(&mut self, case: &Case, record: &mut CaseRecord) -> Result<(), RunError> {
        if self.is_lost {
            self.start_again(&mut record.upkeep)?;
        }
        let begun = self.player.now();
        for (number, turn) in case.turns.iter().enumerate() {
            let patience = if case.id == "polls/learn" { FIRST_POLL } else { 3 * self.longest_pause };
            let exchange = self.player.play(turn, seed(&case.id, number), patience)?;
            if turn.job.is_none() {
                self.longest_pause = self
                    .longest_pause
                    .max(Duration::from_micros(exchange.first.received_us.saturating_sub(exchange.start_us)));
            }
            let is_out_of_time = turn.job.is_none() && number >= LEAST_POLLS && self.player.now() > begun + LEARNING;
            record.exchanges.push(exchange);
            if is_out_of_time || has_shown_all(&record.exchanges) {
                break;
            }
        }
        let Some((last, earlier)) = record.exchanges.split_last() else { return Ok(()) };
        self.losses += usize::from(last.missing.is_some());
        let is_in_step = match last.expect.due {
            Due::Right | Due::Recovery => is_right(last),
            _ => !is_disconnected(earlier, last),
        };
        self.is_lost = last.missing.is_some() || !is_in_step;
        Ok(())
    }

    fn conduct(&mut self, case: &Case, judge: &Judge<'_>, record: &mut CaseRecord) -> Result<(), RunError> {
        for tries in 1..=TRIES {
            record.upkeep.append(&mut record.exchanges);
            self.attempt(case, record)?;
            let certainties: Vec<Certainty> =
                judge.deviations(record).iter().map(|deviation| deviation.certainty).collect();
            match certainties.iter().max() {
                None | Some(Certainty::Sure) => break,
                Some(Certainty::Void) if tries == TRIES => {
                    record.reason = Some(Reason::new(
                        ReasonKind::BeyondLink,
                        "mbspec could not answer within the master's timeout",
                    ));
                }
                Some(_) => {}
            }
        }
        if record.exchanges.iter().any(lacks_status) && judge.deviations(record).is_empty() {
            record.reason = Some(Reason::new(ReasonKind::BeyondLink, "the driver reports no \"status\""));
        }
        if record.exchanges.first().is_some_and(is_foreign_to_the_driver) {
            record.reason = Some(Reason::new(ReasonKind::BeyondLink, "the driver does not take jobs of this function"));
        }
        Ok(())
    }

    fn out_of_time(&self, case: &Case) -> Option<Reason> {
        let budget = self.budget.filter(|&budget| self.player.now() + self.bench.estimate(case) > budget)?;
        Some(Reason::new(ReasonKind::NotAllowed, format!("it does not fit into the --budget of {}", duration(budget))))
    }
}

impl Tester for MasterTester<'_, '_> {
    type Protocol = ModbusMaster;
    type Found = Result<(), RunError>;

    fn find_device(&mut self, header: &mut Header) -> Self::Found {
        self.greet(&mut header.upkeep)
    }

    fn supplement(&self) -> Supplement {
        Supplement { attachment: self.bench.attachment }
    }

    fn test(&mut self, found: Self::Found, recording: &mut Recording<ModbusMaster>) -> Result<(), RunError> {
        found?;
        let (bench, header) = (self.bench.clone(), &recording.header);
        let (judge, mut schedule) = (
            Judge::new(bench.profile, header),
            Schedule::new(header, &header.options.selection, self.player.interrupt.clone()),
        );
        let end = schedule.walk(&bench, |case, skip| {
            let (mut record, begun) = (CaseRecord::new(case.id.clone(), bench.requirement(case)), self.player.now());
            record.reason = skip.or_else(|| self.out_of_time(case));
            let steps = if record.reason.is_none() { case.turns.len() } else { 0 };
            let played = if record.reason.is_none() { self.conduct(case, &judge, &mut record) } else { Ok(()) };
            match &played {
                Err(RunError::Interrupted) => return Err(RunError::Interrupted),
                Err(error) => record.reason = Some(Reason::new(ReasonKind::Rig, error.to_string())),
                Ok(()) => {}
            }
            record.duration_us = (self.player.now() - begun).as_micros() as u64;
            judge.conclude(&recording.header, &mut record);
            let standing =
                if record.verdict == Verdict::Fail { Played::SomethingFailed } else { Played::NothingFailed };
            recording.case(record, None, steps, self.progress)?;
            played.map(|()| standing)
        })?;
        recording.summary.stopped = schedule.why_stopped(end);
        Ok(())
    }

    /// A master has nothing to put back.
    fn restore(&mut self, _: Option<&RunError>, _: &mut Recording<ModbusMaster>) -> Result<(), RunError> {
        self.player.driver.stop();
        Ok(())
    }

    fn interrupt(&mut self) -> &mut Interrupt {
        &mut self.player.interrupt
    }

    fn now(&self) -> Duration {
        self.player.now()
    }
}
