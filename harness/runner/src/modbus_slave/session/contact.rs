//! Finding the device at the start, and finding it again after a case has gone wrong.

use std::time::Duration;

use mbspec_link::{Arriving, Connection, Echo, LinkError, Reattachment};
use mbspec_profile::Rule;
use mbspec_suites::{Blame, Expect, Outcome, Step, Verdict};
use mbspec_wire::{Function, Unit, pdu};

use super::{Session, Wait};
use crate::RunError;
use crate::modbus_slave::judge::{Judge, hear, reply_start};
use crate::modbus_slave::record::{Exchange, Purpose};

const TRIES: usize = 3;
/// A device that has been deaf for this long, and through all tries, is taken to be gone.
const DEAF_FOR: Duration = Duration::from_secs(5);
/// A device may still be starting for this long after its port or connection was opened.
const WAKING_FOR: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Probed {
    Right,
    Wrong,
    Silent,
}

impl Session<'_> {
    /// Whether the bytes are our device's, even if wrong: that is for the cases to judge.
    pub(super) fn shows_life(&self, exchange: &Exchange) -> bool {
        let (framing, sent) = (self.profile.framing, &exchange.sent);
        let is_like_a_reply = |bytes: &[u8]| {
            let function = |pdu: &[u8]| pdu::function(pdu).map(Function::without_exception);
            let is_garbled_reply = || {
                let seen = framing.peek(&bytes[reply_start(framing, sent, bytes)..]).zip(framing.peek(sent));
                seen.is_some_and(|(reply, request)| {
                    reply.pdu.len() > 2 && function(&reply.pdu) == function(&request.pdu)
                })
            };
            let is_bounded = bytes.len() <= framing.frame_len(pdu::LONGEST);
            is_bounded && (hear(framing, sent, bytes).frame.is_some() || is_garbled_reply())
        };
        is_like_a_reply(&exchange.received) || is_like_a_reply(&exchange.late)
    }

    /// What arrives while nothing is sent, for `quiet` after the last byte.
    pub fn overhear(&mut self, quiet: Duration) -> Result<Vec<u8>, LinkError> {
        let mut arriving = self.link.start_listening();
        self.drain(&mut arriving, quiet)?;
        if arriving.is_closed() {
            self.link.mark_closed(Connection::default());
        }
        if let Some(observer) = &mut self.hooks.observer {
            observer();
        }
        Ok(arriving.bytes().to_vec())
    }

    fn try_probe(&mut self, position: usize, wait: Wait, log: &mut Vec<Exchange>) -> Result<Probed, LinkError> {
        let step = self.probe(position);
        self.exchange(&step, wait, Some(Purpose::Probe), log)?;
        let Some(exchange) = log.last().filter(|exchange| self.shows_life(exchange)) else {
            return Ok(Probed::Silent);
        };
        let deviations = Judge::new(self.profile.framing).step(exchange);
        let is_wrong = deviations.iter().any(|deviation| deviation.blame.1 == Verdict::Fail);
        Ok(if is_wrong { Probed::Wrong } else { Probed::Right })
    }

    /// Finds the device with reads, and learns whether the adapter echoes.
    pub fn open(&mut self, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let ready_at = self.link.dial(Connection::default()).map(|opened| self.pacing.ready_at(opened))?;
        self.overhear(Duration::ZERO)?;
        for position in 0.. {
            self.check_interrupted()?;
            // With a long timeout, two tries keep the wait for an absent device short.
            let tries = if self.profile.timeout >= Duration::from_secs(2) { TRIES - 1 } else { TRIES };
            if (position >= tries && self.now() >= ready_at + WAKING_FOR) || self.has_program_ended() {
                break;
            }
            if position >= tries && log.last().is_some_and(|probe| probe.closed || !probe.received.is_empty()) {
                self.pause(DEAF_FOR / 10);
            }
            if self.try_probe(position, Wait::Patient, log)? != Probed::Silent {
                if position > 0 {
                    // A device that was not listening yet may answer the earlier probes too.
                    self.overhear(self.profile.timeout)?;
                }
                self.prefer_probe(position);
                self.last_silence = None;
                self.link.settle_echo();
                self.check_parity(log)?;
                return match self.hooks.echo.filter(|&stated| stated != self.echoes()) {
                    Some(stated) => Err(RunError::NoDevice(format!(
                        "the rig file says echo = {stated}, but the adapter shows otherwise. Is it the right adapter?"
                    ))),
                    None => Ok(()),
                };
            }
            self.link.look_for_echo_again();
        }
        self.last_silence = log.last().cloned();
        let program = self.supervisor().map_or_else(String::new, |program| format!(". {}", program.report()));
        Err(RunError::NoDevice(self.absence(log) + &program))
    }

    fn check_parity(&mut self, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        while self.is_flagged() {
            if self.has_other_parity() {
                return Err(RunError::NoDevice(format!(
                    "the device answers, but each reply has parity or framing errors, so it is not set to {}. Try another --parity",
                    self.profile.line
                )));
            }
            self.try_probe(0, Wait::Patient, log)?;
        }
        Ok(())
    }

    pub(crate) fn reattach(&mut self) -> Result<Reattachment, LinkError> {
        self.link.reattach()
    }

    /// Gets back in step with the device once the adapter is back.
    pub(crate) fn rejoin(&mut self) -> Result<(), RunError> {
        self.start_afresh();
        self.watch.take_suspects(self.profile.framing);
        // Half a request may lie in the device.
        self.overhear(self.profile.timeout)?;
        for step in self.unplayed_rescue.clone() {
            self.exchange(&step, Wait::Patient, Some(Purpose::Rescue), &mut Vec::new())?;
        }
        self.unplayed_rescue.clear();
        self.resynchronise(None, &mut Vec::new())
    }

    /// Puts the probe at this position first.
    pub(crate) fn prefer_probe(&mut self, position: usize) {
        let position = position % self.probes.len();
        self.probes.rotate_left(position);
    }

    /// The probe at this position, wrapping round.
    pub(crate) fn probe(&mut self, position: usize) -> Step {
        let (request, expect) = self.probes[position % self.probes.len()].clone();
        self.step_to(self.profile.unit, &request, expect)
    }

    pub(crate) fn probes(&self) -> impl Iterator<Item = &(Vec<u8>, Expect)> {
        self.probes.iter()
    }

    pub(crate) fn drop_probes_that_hang(&mut self) {
        let (framing, unit) = (self.profile.framing, self.profile.unit);
        let is_safe = |(request, expect): &&(Vec<u8>, Expect)| {
            self.watch.hung_like(framing, &Step::new(framing.encode(0, unit, request), expect.clone())).is_none()
        };
        let safe: Vec<(Vec<u8>, Expect)> = self.probes.iter().filter(is_safe).cloned().collect();
        if !safe.is_empty() {
            self.probes = safe;
        }
    }

    fn has_program_ended(&mut self) -> bool {
        self.supervisor().is_some_and(|program| program.has_ended())
    }

    /// Whether the last search for the device has ended without it.
    pub(crate) fn is_unresponsive(&self) -> bool {
        self.last_silence.is_some()
    }

    /// Whether that search met neither noise, nor a serial device server that closes its connections.
    pub(crate) fn is_merely_silent(&self) -> bool {
        self.last_silence.as_ref().is_some_and(|probe| {
            probe.received.iter().all(|&byte| byte == 0) && !(probe.closed && self.profile.framing.is_serial())
        })
    }

    /// For a device that has just been restarted.
    pub(crate) fn start_afresh(&mut self) {
        self.link.start_afresh();
    }

    /// Learns whether the adapter echoes, whether or not a device is there.
    pub fn detect_echo(&mut self) -> Result<bool, LinkError> {
        if self.link.echo() == Echo::Unknown {
            self.try_probe(0, Wait::Patient, &mut Vec::new())?;
        }
        self.link.settle_echo();
        Ok(self.echoes())
    }

    /// Sends a read to `unit`. Gives the sender of any good frame that comes, and how long that took.
    pub fn knock(&mut self, unit: Unit) -> Result<Option<(Unit, Duration)>, LinkError> {
        let expect = Expect::new(Outcome::Anything, Blame(Rule::Recovers, Verdict::Fail));
        let (step, mut log) = (self.step_to(unit, &self.probes[0].0.clone(), expect), Vec::new());
        self.exchange(&step, Wait::Patient, Some(Purpose::Probe), &mut log)?;
        let answer = |exchange: &Exchange| {
            if exchange.received == exchange.sent {
                return None;
            }
            let frame = hear(self.profile.framing, &exchange.sent, &exchange.received).frame?;
            Some((frame.unit, Duration::from_micros(exchange.reply_us?)))
        };
        Ok(log.first().and_then(answer))
    }

    fn absence(&self, log: &[Exchange]) -> String {
        let profile = self.profile;
        let (unit, timeout) = (profile.unit, profile.timeout.as_millis());
        let has_noise =
            log.iter().any(|exchange| exchange.received.iter().chain(&exchange.late).any(|&byte| byte != 0));
        match (profile.framing.is_serial(), has_noise) {
            (false, true) => {
                "no device: what comes back is not Modbus/TCP. For a serial device server, use --rtu-over-tcp"
                    .to_owned()
            }
            (false, false) if log.iter().all(|exchange| exchange.closed) => {
                "no device: the server closes each connection without an answer. Does it have a free one?".to_owned()
            }
            (false, false) => format!(
                "no device: the server takes the connection, but unit {unit} does not answer within {timeout} ms. Check the unit id"
            ),
            (true, true) => format!(
                "no device: bytes arrive, but they are no reply. Check that {} is right, that A and B are not swapped, and that no other master is on the bus",
                profile.line
            ),
            (true, false) if self.echoes() => format!(
                "no device: the adapter hears only its own echo, and unit {unit} does not answer. Check the wiring, the unit and {}",
                profile.line
            ),
            (true, false) => format!(
                "no device: unit {unit} does not answer at {} within {timeout} ms. Check power, wiring (A and B), unit, baud rate and parity; `mbspec doctor` with this target and --search tries them",
                profile.line
            ),
        }
    }

    /// Gets back in step after `last` has gone wrong. A reply to it that turns up meanwhile is added to it as late.
    pub(crate) fn resynchronise(
        &mut self,
        mut last: Option<&mut Exchange>,
        log: &mut Vec<Exchange>,
    ) -> Result<(), RunError> {
        let (framing, begun) = (self.profile.framing, self.now());
        let function_in =
            |bytes: &[u8]| framing.peek(bytes).and_then(|adu| pdu::function(&adu.pdu)).map(Function::without_exception);
        let asked = last.as_ref().and_then(|exchange| function_in(&exchange.sent));
        let first = self.probes.iter().position(|(request, _)| pdu::function(request) != asked).unwrap_or(0);
        self.last_silence = None;
        for attempt in 0.. {
            // A new connection is given a second try, and then time, in case the server is deaf at first.
            if !framing.is_serial() && (attempt == 0 || attempt == 2) {
                self.link.mark_closed(Connection::default());
            }
            // A device that only loses one request after abuse is back at the second try, so the first is brief.
            let wait = if attempt == 0 { Wait::Tentative } else { Wait::Patient };
            let probed = self.try_probe(first + attempt / 2, wait, log)?;
            let late_reply =
                log.last().filter(|probe| function_in(&probe.sent) != asked && function_in(&probe.received) == asked);
            if let (Some(last), Some(probe)) = (last.as_mut(), late_reply)
                && last.received.is_empty()
                && last.late.is_empty()
                && !last.shortcut
            {
                last.late.clone_from(&probe.received);
            }
            if probed != Probed::Silent {
                // With more than one request outstanding, more than one reply may be on its way.
                let is_alone = attempt == 0 && (probed == Probed::Right || late_reply.is_none());
                let quiet = if is_alone { self.window() } else { self.profile.timeout };
                if self.overhear(quiet)?.len() < Arriving::MOST_BYTES {
                    return Ok(());
                }
            }
            if (attempt >= TRIES && self.now() - begun >= DEAF_FOR) || self.has_program_ended() {
                break;
            }
            if log.last().is_some_and(|probe| probe.closed || !probe.received.is_empty()) {
                self.pause(self.profile.timeout.max(DEAF_FOR / 10));
            }
            if attempt > 0 {
                self.check_interrupted()?;
            }
        }
        self.last_silence = log.last().cloned();
        let babbles = log.last().is_some_and(|probe| !probe.received.is_empty());
        Err(RunError::NoDevice(if babbles {
            "the device sends bytes that are no reply, and does not stop".to_owned()
        } else {
            "the device has stopped answering. Was a cable pulled or the power lost?".to_owned()
        }))
    }
}
