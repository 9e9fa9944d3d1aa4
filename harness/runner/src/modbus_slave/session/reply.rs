//! Waiting for a reply, just long enough.

use std::time::Duration;

use mbspec_link::{Arrival, Arriving, Connection, LinkError, Medium};
use mbspec_profile::habits::Delay;
use mbspec_suites::Step;
use mbspec_wire::pdu;

use super::{Session, Wait};
use crate::micros;
use crate::modbus_slave::judge::{hear, reply_len, reply_start};
use crate::modbus_slave::record::Exchange;

/// An adapter or relay may hand over a reply this slowly, and no slower.
const SLOWEST_BYTE: Duration = Duration::from_millis(20);
/// The wait for a reply, or for the rest of one, once there is reason to think that none will come.
const SHORT_PATIENCE: Duration = Duration::from_millis(100);
/// After this many replies that never became whole, the next are not given the full timeout.
const CUT_REPLIES_WAITED_FOR: u32 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timeliness {
    InTime,
    /// It began after the timeout.
    Late,
}

/// What is being waited for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    FirstByte,
    /// The timeout is over. A reply that is only late must not be taken for the answer to the next request.
    LateReply,
    Rest(Timeliness),
    /// The reply is as long as it says, and more may follow it.
    Surplus(Timeliness),
    Nothing(Timeliness),
}

impl Session<'_> {
    /// Fills in what `exchange` has received, also when the link fails.
    pub(super) fn listen(&mut self, step: &Step, wait: Wait, exchange: &mut Exchange) -> Result<(), LinkError> {
        if step.expect.is_not_awaited() {
            self.unawaited = Some(step.connection);
            // The reply comes all the same, and the device may want its pause after it.
            let pause = self.habits().delay(Delay::AfterReply);
            if !pause.is_zero() {
                self.pause(self.window() + pause);
            }
            return Ok(());
        }
        self.unawaited.take_if(|connection| *connection == step.connection);
        let sent_at = self.now();
        let mut arriving = self.link.start_listening();
        let result = self.await_reply(step, wait, &mut arriving, exchange);
        self.link.stop_listening(&mut arriving);
        if matches!(result, Ok(Timeliness::Late)) {
            exchange.late = arriving.bytes().to_vec();
        } else {
            exchange.received = arriving.bytes().to_vec();
        }
        exchange.closed = arriving.is_closed();
        if arriving.is_closed() {
            self.link.mark_closed(Connection(step.connection));
        }
        if let Some(first_at) = arriving.first_at() {
            self.note_reply_time(exchange, first_at.saturating_sub(sent_at));
        }
        result.map(drop)
    }

    fn await_reply(
        &mut self,
        step: &Step,
        wait: Wait,
        arriving: &mut Arriving,
        exchange: &mut Exchange,
    ) -> Result<Timeliness, LinkError> {
        let timeout = self.profile.timeout;
        let whole = timeout + step.extra_wait + self.transit(step, exchange.sent.len());
        let patience = self.patience(step, wait, exchange.sent.len()).unwrap_or(whole).min(whole);
        let mut state = Awaiting::FirstByte;
        loop {
            state = match state {
                Awaiting::FirstByte => {
                    self.await_first_byte(arriving, patience)?;
                    exchange.shortcut = arriving.first_at().is_none()
                        && patience < timeout + self.time_behind_link(exchange.sent.len());
                    match arriving.first_at() {
                        Some(_) => Awaiting::Rest(Timeliness::InTime),
                        None if patience < whole || step.expect.passes_silence() => {
                            Awaiting::Nothing(Timeliness::InTime)
                        }
                        None => Awaiting::LateReply,
                    }
                }
                Awaiting::LateReply => {
                    self.await_first_byte(arriving, timeout / 2)?;
                    if arriving.first_at().is_some() && !arriving.bytes().is_empty() {
                        Awaiting::Rest(Timeliness::Late)
                    } else {
                        Awaiting::Nothing(Timeliness::InTime)
                    }
                }
                Awaiting::Rest(timeliness) => {
                    self.await_rest(&exchange.sent, arriving)?;
                    Awaiting::Surplus(timeliness)
                }
                Awaiting::Surplus(timeliness) => {
                    self.await_surplus(step, wait, &exchange.sent, arriving)?;
                    Awaiting::Nothing(timeliness)
                }
                Awaiting::Nothing(timeliness) => return Ok(timeliness),
            };
        }
    }

    /// The wait for the first byte, if a shorter one than the timeout will do. `sent` is the request's length.
    fn patience(&self, step: &Step, wait: Wait, sent: usize) -> Option<Duration> {
        match wait {
            Wait::Patient | Wait::Streaming => None,
            _ if step.patient => None,
            _ if step.expect.passes_silence() => {
                let window = self.timing.silence(self.profile, self.link.traits(), sent, step.expect.blame.0);
                Some(self.time_behind_link(sent) + window)
            }
            Wait::Tentative => Some(4 * self.window() + SHORT_PATIENCE + step.extra_wait + self.transit(step, sent)),
            Wait::Brisk => None,
        }
    }

    /// What the wait for a reply must allow besides the device's own time.
    fn transit(&self, step: &Step, sent: usize) -> Duration {
        let line = &self.profile.line;
        match self.link.traits().medium {
            Medium::Line => line.characters(1) + self.link.traits().latency,
            _ if !self.profile.framing.is_serial() => Duration::ZERO,
            // A gateway or a relay may have a line behind it, and pass the reply on only when it is whole.
            _ => {
                let on_the_line = step.estimate(self.profile, Duration::ZERO).saturating_sub(step.extra_wait);
                line.characters(sent) + on_the_line.min(line.characters(520))
            }
        }
    }

    fn await_first_byte(&mut self, arriving: &mut Arriving, patience: Duration) -> Result<(), LinkError> {
        let deadline = self.now() + patience;
        while arriving.first_at().is_none() && self.link.receive(arriving, deadline)? == Arrival::Bytes {}
        Ok(())
    }

    /// Waits until the reply is as long as it says. A pause within it proves nothing: adapters deliver in bursts.
    fn await_rest(&mut self, sent: &[u8], arriving: &mut Arriving) -> Result<(), LinkError> {
        let (profile, begun, traits) = (self.profile, self.now(), self.link.traits());
        let two_characters = profile.line.characters(2);
        loop {
            let bytes = &arriving.bytes()[reply_start(profile.framing, sent, arriving.bytes())..];
            let due = reply_len(profile.framing, sent, bytes).map_or(1, |length| length.saturating_sub(bytes.len()));
            if due == 0 || arriving.is_closed() {
                return Ok(());
            }
            let expects_no_more = self.cut_replies >= CUT_REPLIES_WAITED_FOR
                || (traits.medium != Medium::Line && profile.framing.decode(bytes).is_ok());
            let patience = if expects_no_more { SHORT_PATIENCE.min(profile.timeout) } else { profile.timeout };
            let next_by = self.now() + patience + traits.latency + two_characters;
            let all_by = begun + profile.timeout + (SLOWEST_BYTE + two_characters) * bytes.len() as u32;
            if self.link.receive_due(arriving, due, next_by.min(all_by))? != Arrival::Bytes {
                self.cut_replies += 1;
                return Ok(());
            }
        }
    }

    /// Listens on after the reply: through the silence between frames, or longer if there is cause.
    fn await_surplus(
        &mut self,
        step: &Step,
        wait: Wait,
        sent: &[u8],
        arriving: &mut Arriving,
    ) -> Result<(), LinkError> {
        let profile = self.profile;
        if step.expect.pipelined && !step.pieces.is_empty() {
            let length = reply_len(profile.framing, sent, arriving.bytes()).unwrap_or(usize::MAX);
            self.link.carry_over(arriving, length);
            return Ok(());
        }
        let is_paced =
            self.has_line_behind() || (profile.framing.is_serial() && self.link.traits().medium == Medium::Line);
        if wait == Wait::Streaming && !is_paced {
            return Ok(());
        }
        let gap = if profile.framing.is_rtu() { profile.line.frame_gap() } else { profile.line.characters(3) / 2 };
        let quiet = if step.linger || self.lingers {
            self.window()
        } else if is_paced {
            gap
        } else {
            Duration::ZERO
        };
        self.drain(arriving, quiet)?;
        if !arriving.is_closed() && !hear(profile.framing, sent, arriving.bytes()).is_clean() && quiet < self.window() {
            self.drain(arriving, self.window())?;
        }
        Ok(())
    }

    /// Takes in all that comes until the line has been quiet for `quiet`, or for a bounded time if it never is.
    pub(super) fn drain(&mut self, arriving: &mut Arriving, quiet: Duration) -> Result<(), LinkError> {
        let limit = self.now() + quiet + self.profile.timeout + self.profile.line.characters(300);
        self.link.drain(arriving, quiet, limit)
    }

    /// `waited` runs from the end of the request to when the first byte had come in whole.
    fn note_reply_time(&mut self, exchange: &mut Exchange, waited: Duration) {
        let (framing, is_line) = (self.profile.framing, self.link.traits().medium == Medium::Line);
        let took = waited.saturating_sub(if is_line { self.profile.line.characters(1) } else { Duration::ZERO });
        exchange.reply_us = Some(micros(took));
        let reply = framing.peek(&exchange.received[reply_start(framing, &exchange.sent, &exchange.received)..]);
        if let Some(function) = reply.and_then(|reply| pdu::function(&reply.pdu))
            && function.name().is_some()
        {
            self.timing.note(function, exchange.sent.len() + exchange.received.len(), took);
        }
    }
}
