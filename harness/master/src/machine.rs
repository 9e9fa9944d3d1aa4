//! The master's states, as in Modbus over Serial Line V1.02, figure 7.

use std::time::Duration;

use mbspec_link::{Action, Signal};
use mbspec_profile::master::{Job, Report, Reported};
use mbspec_wire::{Framing, Length, Unit};

use crate::failure::Failure;
use crate::request::{Request, request};
use crate::{Fault, Setup, reply};

const USUAL_TURNAROUND: Duration = Duration::from_millis(100);
const ASCII_PAUSE: Duration = Duration::from_secs(1);
/// The largest frame of a CM PtP.
const BUFFER: usize = 4096;

struct Pending {
    request: Request,
    sent: u32,
    begun: Option<Duration>,
}

enum State {
    Idle,
    /// Until the line has been quiet for long enough.
    Ready(Pending),
    Waiting {
        pending: Pending,
        until: Duration,
    },
    Turnaround {
        until: Duration,
    },
    Crashed,
}

pub(crate) struct Machine {
    setup: Setup,
    state: State,
    pub(crate) result: Option<Reported>,
    transaction: u16,
    inbox: Vec<u8>,
    damage: Option<Failure>,
    last_failure: Option<Failure>,
    /// When the last character on the line ended.
    last_heard: Duration,
    is_deaf: bool,
    /// It has closed the connection itself, so the link's end is no news.
    is_closing: bool,
}

impl Machine {
    pub(crate) fn new(setup: Setup) -> Self {
        Self {
            setup,
            state: State::Idle,
            result: None,
            transaction: 0,
            inbox: Vec::new(),
            damage: None,
            last_failure: None,
            last_heard: Duration::ZERO,
            is_deaf: false,
            is_closing: false,
        }
    }

    pub(crate) fn restart(&mut self) {
        *self = Self { last_heard: self.last_heard, ..Self::new(self.setup.clone()) };
    }

    pub(crate) fn has_crashed(&self) -> bool {
        matches!(self.state, State::Crashed)
    }

    pub(crate) fn give(&mut self, job: &Job) {
        match request(&self.setup, job) {
            _ if self.has_crashed() => {}
            Ok(request) => self.state = State::Ready(Pending { request, sent: 0, begun: None }),
            Err(failure) => self.result = Some(failure.reported(&self.setup, job.function)),
        }
    }

    /// The silence that ends a reply, if one does.
    fn frame_end(&self) -> Option<Duration> {
        let (profile, setup) = (&self.setup.profile, &self.setup);
        let is_whole =
            matches!(profile.framing.reply_len(&self.inbox), Length::Exactly(length) if length <= self.inbox.len());
        match profile.framing {
            _ if self.inbox.is_empty() || setup.has(Fault::HangsOnCutReply) && !is_whole => None,
            _ if setup.has(Fault::FirstPieceIsAll) => Some(Duration::from_micros(100)),
            Framing::Tcp => setup.has(Fault::CutReplyPadded).then_some(profile.timeout / 2),
            Framing::Ascii => Some(ASCII_PAUSE),
            _ if setup.has(Fault::NoFrameGap) && is_whole && profile.framing.decode(&self.inbox).is_ok() => {
                Some(Duration::ZERO)
            }
            _ if setup.has(Fault::GapsIgnored) && !is_whole => Some(profile.timeout / 2),
            _ => Some(profile.line.frame_gap() + setup.slack),
        }
    }

    pub(crate) fn alarm(&self) -> Option<Duration> {
        let profile = &self.setup.profile;
        let keeps_gap = profile.framing.is_serial() && !self.setup.has(Fault::NoFrameGap);
        match &self.state {
            State::Idle | State::Crashed => None,
            State::Ready(_) => {
                Some(self.last_heard + if keeps_gap { profile.line.frame_gap() } else { Duration::ZERO })
            }
            State::Turnaround { until } => Some(*until),
            State::Waiting { pending, until } => {
                // On a line the timeout ends when a reply begins.
                let is_stopped =
                    !self.inbox.is_empty() && (profile.framing.is_serial() || self.setup.has(Fault::HangsOnCutReply));
                let is_unlimited = self.setup.has(Fault::HangsOnCutReply) || self.setup.has(Fault::OneRetryMore);
                let limit = if is_unlimited { None } else { profile.job_time_limit() };
                let blocked = pending.begun.zip(limit).map(|(begun, limit)| begun + limit);
                let frame_end = self.frame_end().map(|silence| self.last_heard + silence);
                [(!is_stopped).then_some(*until), frame_end, blocked].into_iter().flatten().min()
            }
        }
    }

    pub(crate) fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        if self.alarm().is_none_or(|alarm| now < alarm) {
            return;
        }
        let (profile, has_frame_ended) =
            (&self.setup.profile, self.frame_end().is_some_and(|silence| now >= self.last_heard + silence));
        let retries = profile.retries
            + u32::from(self.setup.has(Fault::OneRetryMore) || self.setup.has(Fault::RepeatsWhileWaiting));
        match std::mem::replace(&mut self.state, State::Idle) {
            State::Ready(pending) => self.send(pending, now, actions),
            State::Turnaround { .. } => self.result = Some(Reported::new(Report::Ok(true), None)),
            waiting @ State::Waiting { .. } if has_frame_ended => {
                self.state = waiting;
                self.take_frame(self.inbox.len(), actions);
            }
            State::Waiting { pending, until } if now < until => {
                self.finish(&pending.request, Err(Failure::Blocked), actions)
            }
            State::Waiting { pending, .. } if pending.sent <= retries => self.state = State::Ready(pending),
            State::Waiting { pending, .. } => {
                self.finish(&pending.request, Err(Failure::Timeout), actions);
            }
            other @ (State::Idle | State::Crashed) => self.state = other,
        }
    }

    fn send(&mut self, mut pending: Pending, now: Duration, actions: &mut Vec<Action>) {
        let (setup, profile) = (&self.setup, &self.setup.profile);
        if pending.sent == 0 {
            self.transaction = self.transaction.wrapping_add(if setup.has(Fault::IdsGoByTwo) { 2 } else { 1 });
        }
        let mut binary = profile.framing.to_binary(&profile.framing.encode(
            self.transaction,
            Unit(pending.request.unit),
            &pending.request.pdu,
        ));
        if setup.has(Fault::LongRequestSpoilt) && binary.len() > 30 {
            binary[3] ^= 1;
        }
        let frame = profile.framing.to_wire(binary);
        let end = now + if profile.framing.is_serial() { profile.line.characters(frame.len()) } else { Duration::ZERO };
        actions.push(Action::Send { at: now, bytes: frame });
        if !setup.has(Fault::KeepsLeftovers) {
            self.inbox.clear();
        }
        (self.damage, self.last_heard, pending.sent, pending.begun) =
            (None, end, pending.sent + 1, pending.begun.or(Some(now)));
        let is_hasty = setup.has(Fault::HalfTheTimeout) || setup.has(Fault::RepeatsWhileWaiting) && pending.sent == 1;
        self.state = if pending.request.unit == 0 && profile.framing.is_serial() && !setup.has(Fault::AwaitsBroadcast) {
            let turnaround = profile.file.turnaround_ms.map_or(USUAL_TURNAROUND, |ms| Duration::from_millis(ms.into()));
            State::Turnaround { until: end + if setup.has(Fault::NoTurnaround) { Duration::ZERO } else { turnaround } }
        } else {
            State::Waiting { pending, until: end + profile.timeout / if is_hasty { 2 } else { 1 } }
        };
    }

    pub(crate) fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let (setup, line, framing) = (&self.setup, self.setup.profile.line, self.setup.profile.framing);
        let pause = now.saturating_sub(self.last_heard + line.characters(1) + setup.slack);
        self.last_heard = now;
        if self.is_deaf || !matches!(self.state, State::Waiting { .. }) && !setup.has(Fault::KeepsLeftovers) {
            return;
        }
        if framing.is_rtu()
            && !self.inbox.is_empty()
            && pause > line.character_gap()
            && !setup.has(Fault::GapsIgnored)
            && !setup.has(Fault::KeepsLeftovers)
        {
            self.damage = Some(Failure::Checksum);
        }
        match signal {
            Signal::Bytes(bytes) if framing == Framing::Ascii => {
                for &byte in bytes {
                    if byte == b':' && !setup.has(Fault::ColonIgnored) && !setup.has(Fault::KeepsLeftovers) {
                        self.inbox.clear();
                    }
                    let is_other_letter = byte.is_ascii_alphabetic() && !byte.is_ascii_hexdigit();
                    self.inbox.push(if is_other_letter && setup.has(Fault::AnyLetterIsZero) { b'0' } else { byte });
                }
            }
            Signal::Bytes(bytes) => self.inbox.extend_from_slice(bytes),
            Signal::BadCharacter(byte) if setup.has(Fault::ParityIgnored) => self.inbox.push(byte),
            Signal::BadCharacter(_) | Signal::Break => {
                self.inbox.push(0);
                self.damage = Some(Failure::Parity);
            }
        }
        if self.inbox.len() > 300 && setup.has(Fault::OverflowsOnLongReply) {
            self.state = State::Crashed;
        } else if self.inbox.len() > BUFFER {
            self.inbox.truncate(BUFFER);
            self.damage = Some(Failure::Overflow);
        }
        while matches!(self.state, State::Waiting { .. })
            && let Some(length) = self.delimited()
        {
            self.take_frame(length, actions);
        }
    }

    /// The length of a frame that ends by its own bytes, and not by silence.
    fn delimited(&self) -> Option<usize> {
        let (framing, inbox) = (self.setup.profile.framing, &self.inbox);
        let length = match (framing, framing.reply_len(inbox)) {
            (Framing::Tcp, _) if self.setup.has(Fault::LengthUnchecked) => {
                match mbspec_wire::pdu::reply_len(inbox.get(7..)?) {
                    Length::Exactly(length) => 7 + length,
                    _ => return None,
                }
            }
            // The header alone shows that this can be no reply.
            (Framing::Tcp, Length::Exactly(length)) if !(9..=260).contains(&length) => 6,
            (Framing::Tcp | Framing::Ascii, Length::Exactly(length)) => length,
            _ => return None,
        };
        (length <= inbox.len()).then_some(length)
    }

    fn take_frame(&mut self, length: usize, actions: &mut Vec<Action>) {
        let (frame, damage): (Vec<u8>, _) = (self.inbox.drain(..length).collect(), self.damage.take());
        let State::Waiting { pending, until } = std::mem::replace(&mut self.state, State::Idle) else { return };
        let (setup, request, framing) = (&self.setup, &pending.request, self.setup.profile.framing);
        let padded = || {
            let mut data = framing.peek(&frame)?.pdu.get(2..)?.to_vec();
            data.resize(2 * request.quantity as usize, 0);
            Some(reply::values(setup, request, &data))
        };
        let is_cut = matches!(framing.reply_len(&frame), Length::Pending)
            || matches!(framing.reply_len(&frame), Length::Exactly(length) if length > frame.len());
        let outcome = match damage {
            Some(damage) => Some(Err(damage)),
            None if is_cut && setup.has(Fault::CutReplyPadded) && request.function() == 3 => {
                padded().or(Some(Err(Failure::Length)))
            }
            None => reply::outcome(setup, request, self.transaction, &frame),
        };
        match outcome {
            Some(outcome) => self.finish(&pending.request, outcome, actions),
            None => self.state = State::Waiting { pending, until },
        }
    }

    fn finish(&mut self, request: &Request, outcome: Result<Report, Failure>, actions: &mut Vec<Action>) {
        let (setup, failure) = (&self.setup, outcome.as_ref().err().copied());
        let has_timed_out = matches!(failure, Some(Failure::Timeout | Failure::Blocked));
        self.is_deaf |= has_timed_out && setup.has(Fault::DeafAfterTimeout);
        if self.closes_after(failure) {
            actions.push(Action::Close);
            self.is_closing = true;
            self.inbox.clear();
        }
        let outcome = match std::mem::replace(&mut self.last_failure, failure) {
            Some(last @ Failure::Exception(_)) if has_timed_out && setup.has(Fault::ExceptionLingers) => Err(last),
            _ => outcome,
        };
        self.result = Some(match outcome {
            Ok(report) => Reported::new(report, None),
            Err(failure) => failure.reported(setup, request.function()),
        });
    }

    fn closes_after(&self, failure: Option<Failure>) -> bool {
        let (setup, profile) = (&self.setup, &self.setup.profile);
        if profile.framing != Framing::Tcp || setup.has(Fault::NeverCloses) {
            return false;
        }
        let after_each_job =
            setup.has(Fault::ConnectsForEachJob) || profile.file.modbuspn.is_some_and(|block| block.disconnect);
        after_each_job || failure.is_some_and(|failure| failure.closes() || setup.has(Fault::AlwaysCloses))
    }

    pub(crate) fn connection_ended(&mut self) {
        self.inbox.clear();
        if std::mem::take(&mut self.is_closing) {
            return;
        }
        match std::mem::replace(&mut self.state, State::Idle) {
            State::Waiting { .. } if self.setup.has(Fault::CloseIsSuccess) => {
                self.result = Some(Reported::new(Report::Ok(true), None))
            }
            State::Waiting { pending, .. } => {
                self.result = Some(Failure::Closed.reported(&self.setup, pending.request.function()))
            }
            other => self.state = other,
        }
    }
}
