//! Playing one turn: giving the job, answering its requests, and waiting for its result.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_profile::master::{Job, MasterProfile};
use mbspec_record::text::duration;
use mbspec_suites::master::{Answer, Pacing, Rule, Turn};
use mbspec_suites::{Content, Piece};
use mbspec_wire::{Adu, Framing, Unit};

use super::receiver::{Heard, Receiver};
use super::record::{Attempt, Exchange};
use super::requests::good_reply;
use crate::driver::{Driver, News, nonsense};
use crate::micros;
use crate::{Interrupt, RunError};

/// A result is looked for this often at first, and ever less often as the wait grows.
const SHORTEST_SLICE: Duration = Duration::from_micros(200);
const LONGEST_SLICE: Duration = Duration::from_millis(20);
/// For what is still on its way when a job has ended, in either direction.
const SETTLING: Duration = Duration::from_millis(25);
/// For a close or a broadcast, which may come after the result.
const LONG_SETTLING: Duration = Duration::from_millis(300);
/// On top of twice the timeout, before a master is taken to hang. A pause in an ASCII reply may last a second.
const GRACE: Duration = Duration::from_millis(2500);
/// A master that asks so often for one job is taken to hang.
const MOST_ATTEMPTS: usize = 40;

pub(super) struct Player<'a> {
    pub(super) profile: &'a MasterProfile,
    pub(super) receiver: Receiver<'a>,
    pub(super) driver: Box<dyn Driver<Job> + 'a>,
    pub(super) interrupt: Interrupt,
    /// Whether requests may be answered at all.
    pub(super) may_answer: bool,
    /// The units that a master with no driver has asked for, and that we are not.
    pub(super) strangers: Vec<Unit>,
    /// The good reply that the turn before did not get, while its connection lasts.
    pub(super) unanswered: Option<Adu>,
}

/// A turn while it is being played.
struct Play<'t> {
    turn: &'t Turn,
    seed: u32,
    exchange: Exchange,
    attempts: Vec<Attempt>,
    unsent: VecDeque<Piece>,
    /// When the last thing happened, which the next piece's pause runs from.
    last_event: Duration,
    is_over: bool,
    /// The good reply to the last request.
    good: Option<Adu>,
}

impl Player<'_> {
    pub(super) fn now(&self) -> Duration {
        self.receiver.link.now()
    }

    /// `seed` decides the reply's data. The master may take `start_up` longer than usual to send its request.
    pub(super) fn play(&mut self, turn: &Turn, seed: u32, start_up: Duration) -> Result<Exchange, RunError> {
        let start = self.now();
        let exchange = Exchange {
            first: Attempt::default(),
            repeats: Vec::new(),
            job: turn.job.clone(),
            reported: None,
            missing: None,
            closed_before: false,
            closed: false,
            start_us: micros(start),
            end_us: micros(start),
            expect: turn.expect.clone(),
        };
        let mut play = Play {
            turn,
            seed,
            exchange,
            attempts: Vec::new(),
            unsent: VecDeque::new(),
            last_event: start,
            is_over: false,
            good: None,
        };
        if let Some(job) = &turn.job {
            self.check_silent()?;
            self.driver.give(job);
        }
        while !self.is_finished(&play) {
            self.interrupt.check()?;
            let slice = ((self.now() - play.last_event) / 8).clamp(SHORTEST_SLICE, LONGEST_SLICE);
            let due = play.unsent.front().map(|piece| play.last_event + piece.pause);
            match self.receiver.listen(due.unwrap_or(Duration::MAX).min(self.now() + slice))? {
                Heard::Frame(frame, at) => self.answer(&mut play, frame, at)?,
                Heard::Closed if play.attempts.is_empty() => {
                    (play.exchange.closed_before, self.unanswered) = (true, None)
                }
                Heard::Closed => {
                    play.exchange.closed = true;
                    play.unsent.clear();
                }
                Heard::Nothing => {}
            }
            self.send_due_pieces(&mut play)?;
            if !play.is_over {
                self.look_for_end(&mut play, start_up)?;
            }
        }
        let is_unanswered = turn.expect.answer == Answer::Silence && !play.exchange.closed;
        self.unanswered = if is_unanswered { play.good } else { None };
        let mut attempts = play.attempts.into_iter();
        Ok(Exchange { first: attempts.next().unwrap_or_default(), repeats: attempts.collect(), ..play.exchange })
    }

    fn check_silent(&mut self) -> Result<(), RunError> {
        match self.driver.news() {
            News::Result(_) => Err(RunError::NoDevice(
                "the driver gave a result when it had no job. It must print one line for each".into(),
            )),
            News::Nonsense(line) => Err(nonsense(&line)),
            News::Trouble(why) => Err(RunError::NoDevice(why)),
            News::None | News::Ended => Ok(()),
        }
    }

    fn is_finished(&self, play: &Play<'_>) -> bool {
        let (expect, is_broadcast) = (&play.turn.expect, play.turn.expect.rule == Rule::Broadcast);
        let has_request = !play.attempts.is_empty();
        let settling = match expect.rule {
            Rule::Closes if !play.exchange.closed => LONG_SETTLING,
            Rule::StaysOpen => LONG_SETTLING / 3,
            _ if is_broadcast && !has_request && play.exchange.reported.as_ref().is_some_and(|it| it.is_success()) => {
                LONG_SETTLING
            }
            // The next job follows at once, so that the master's own pauses show. So does a poller's next request.
            _ if has_request && (expect.answer == Answer::Good || is_broadcast || play.turn.job.is_none()) => {
                Duration::ZERO
            }
            _ => SETTLING + self.receiver.link.traits().latency,
        };
        let is_heard_out = play.turn.job.is_none() || !self.receiver.is_within_a_frame();
        let has_settled = is_heard_out && self.now() >= play.last_event + settling;
        play.exchange.missing.is_some() || play.is_over && play.unsent.is_empty() && has_settled
    }

    /// On a bus, only what is for our units, for all, or of the job is ours to judge.
    fn is_ours(&mut self, play: &Play<'_>, frame: &[u8]) -> bool {
        let (profile, framing) = (self.profile, self.profile.framing);
        if play.turn.job.is_some() || !framing.is_serial() {
            return true;
        }
        let Some(unit) = framing.peek(frame).map(|adu| adu.unit) else { return false };
        if unit == Unit::BROADCAST {
            // A turn with a bad answer waits for a request that it can give that answer to.
            return play.turn.expect.answer == Answer::Good && framing.decode(frame).is_ok();
        }
        if !profile.has_unit(unit) && framing.decode(frame).is_ok() && !self.strangers.contains(&unit) {
            self.strangers.push(unit);
        }
        profile.has_unit(unit)
    }

    fn answer(&mut self, play: &mut Play<'_>, frame: Vec<u8>, at: Duration) -> Result<(), RunError> {
        if !self.is_ours(play, &frame) {
            return Ok(());
        }
        let (profile, number) = (self.profile, play.attempts.len() as u32);
        let is_for_us = |request: &Adu| match &play.turn.job {
            _ if !profile.framing.is_serial() => true,
            _ if request.unit == Unit::BROADCAST => false,
            job => profile.has_unit(request.unit) || job.as_ref().is_some_and(|job| job.unit == request.unit.0),
        };
        let (data, seed) = (play.turn.expect.data, play.seed.wrapping_add(number.wrapping_mul(7919)));
        let request = profile.framing.decode(&frame).ok().filter(is_for_us).filter(|_| self.may_answer);
        play.good = request.map(|request| Adu { pdu: good_reply(&request, data, seed), ..request });
        let good = play.good.as_ref().map(|good| good.pdu.clone()).unwrap_or_default();
        play.attempts.push(Attempt { received: frame, sent: Vec::new(), good, received_us: micros(at), sent_us: 0 });
        play.last_event = self.now();
        let answer = match play.turn.expect.answer {
            _ if play.is_over => Answer::Silence,
            Answer::Late => Answer::Silence,
            Answer::SilenceAtFirst if number < profile.retries => Answer::Silence,
            answer => answer,
        };
        self.queue(play, answer);
        if let (Answer::EarlierFirst, Some(earlier)) = (answer, self.unanswered.take()) {
            let frame = profile.framing.encode(earlier.transaction, earlier.unit, &earlier.pdu);
            play.unsent.push_front(Piece::new(Duration::ZERO, Content::Frame(frame)));
        }
        if answer == Answer::Close {
            self.receiver.hang_up()?;
        }
        Ok(())
    }

    fn queue(&self, play: &mut Play<'_>, answer: Answer) {
        let pacing = Pacing::new(self.profile.framing, self.profile.line, self.profile.timeout);
        play.unsent = play.good.iter().flat_map(|good| answer.pieces(pacing, good)).collect();
    }

    fn send_due_pieces(&mut self, play: &mut Play<'_>) -> Result<(), RunError> {
        // A master that has begun to send again is not talked over.
        while !(self.receiver.is_within_a_frame() && self.profile.framing != Framing::Tcp)
            && let Some(piece) = play.unsent.pop_front_if(|piece| play.last_event + piece.pause <= self.now())
        {
            if let Some(attempt) = play.attempts.last_mut() {
                attempt.sent.extend_from_slice(piece.bytes());
                attempt.sent_us = micros(self.now());
            }
            self.receiver.send(&piece)?;
            play.last_event = self.now();
            if play.unsent.is_empty() && play.turn.expect.answer.closes() {
                self.receiver.hang_up()?;
            }
        }
        Ok(())
    }

    fn look_for_end(&mut self, play: &mut Play<'_>, start_up: Duration) -> Result<(), RunError> {
        let waited = self.now() - play.last_event;
        let limit = 2 * self.profile.timeout + GRACE + if play.attempts.is_empty() { start_up } else { Duration::ZERO };
        match self.driver.news() {
            News::Nonsense(line) => return Err(nonsense(&line)),
            News::Trouble(why) => return Err(RunError::NoDevice(why)),
            News::Result(reported) => play.exchange.reported = Some(reported),
            News::Ended => play.exchange.missing = Some(format!("it crashed. {}", self.driver.report())),
            News::None if play.turn.job.is_none() && !play.attempts.is_empty() => {}
            News::None if waited > limit || play.attempts.len() >= MOST_ATTEMPTS => {
                let what = match (&play.turn.job, waited > limit) {
                    (None, _) => format!("it stopped polling: no request came for {}", duration(limit)),
                    (_, true) => format!("it hangs: no result came for {}", duration(limit)),
                    (_, false) => format!("it hangs: it sent {MOST_ATTEMPTS} requests for one job"),
                };
                play.exchange.missing =
                    Some([what, self.driver.report()].join(". ").trim_end_matches([' ', '.']).to_owned());
            }
            News::None => return Ok(()),
        }
        (play.is_over, play.exchange.end_us) = (true, micros(self.now()));
        match play.turn.expect.answer {
            Answer::Late if !play.exchange.closed => self.queue(play, Answer::Good),
            Answer::Dripping | Answer::OtherUnitsOnly => play.unsent.clear(),
            _ => {}
        }
        if play.unsent.is_empty() || play.turn.expect.answer == Answer::Late {
            play.last_event = self.now();
        }
        Ok(())
    }
}
