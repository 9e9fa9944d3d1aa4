//! One exchange at a time on a link, and what the exchanges have shown of the device.

mod contact;
mod line_errors;
mod pacing;
mod reply;
mod send;
mod tempo;
mod timing;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mbspec_link::{Carrier, Connection, Echo, Link, LinkError, Medium, Supervisor, Traits, Transceiver};
use mbspec_profile::Profile;
use mbspec_profile::habits::{Delay, Habits};
use mbspec_suites::{Expect, Step};
use mbspec_wire::{EventCode, Unit, pdu};

use crate::micros;
use crate::modbus_slave::hang::{Sent, Watch};
use crate::modbus_slave::judge::{Answer, answer};
use crate::modbus_slave::mapping::Channel;
use crate::modbus_slave::record::{Exchange, Purpose};
use crate::rig::Commands;
use crate::s7::Plc;
use crate::{Interrupt, RunError};
use line_errors::Reception;
pub(crate) use line_errors::SPOILT_BY_LINE;
pub(crate) use pacing::{GoodWrite, Pacing, is_good_broadcast};
use tempo::Tempo;
pub use timing::Latencies;
use timing::Timing;

/// The first pause before a request is repeated to a busy device. It doubles up to the longest.
pub(crate) const BUSY_PAUSE: Duration = Duration::from_millis(10);
pub(crate) const LONGEST_BUSY_PAUSE: Duration = Duration::from_millis(320);
/// Busy replies beyond this many in one case are not recorded.
const MOST_SET_ASIDE: usize = 64;

type Trace = Box<dyn FnMut(&Exchange)>;

/// What the command line wires in.
#[derive(Default)]
pub struct Hooks {
    /// Gives the diagnostic events logged since it was last called.
    pub observer: Option<Box<dyn FnMut() -> Vec<EventCode>>>,
    pub trace: Option<Trace>,
    /// Set from outside to end the run.
    pub stop: Arc<AtomicBool>,
    /// Whether the adapter hears itself, if the rig file says.
    pub echo: Option<bool>,
    /// Keep the silence between frames on a pty too.
    pub keep_frame_gap: bool,
    /// For a device that has stopped answering.
    pub commands: Commands,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// Silence is taken from a short window where it passes.
    Brisk,
    /// Always the profile's whole timeout.
    Patient,
    /// A short wait even for a reply, because its absence will only lead to another try.
    Tentative,
    /// As `Patient`, but with no look for surplus bytes, which the next exchange would meet anyway.
    Streaming,
}

pub struct Session<'a> {
    link: Transceiver<'a>,
    pub profile: &'a Profile,
    pub(crate) interrupt: Interrupt,
    /// From this time on, the work in hand is broken off as by an interrupt.
    pub(crate) deadline: Option<Duration>,
    hooks: Hooks,
    pub(crate) timing: Timing,
    tempo: Tempo,
    pub(crate) pacing: Pacing,
    pub(crate) watch: Watch,
    /// The busy replies to requests that were then repeated, until somebody records them.
    pub(crate) set_aside: Vec<Exchange>,
    /// The probe that the device last left unanswered through every try.
    last_silence: Option<Exchange>,
    /// The probes that the device has answered come first.
    probes: Vec<(Vec<u8>, Expect)>,
    /// The connection on which a reply is due that no step has waited for.
    unawaited: Option<u8>,
    has_seen_close: bool,
    cut_replies: u32,
    /// Set once surplus has turned up late, so that from then on it is found with its own exchange.
    pub(crate) lingers: bool,
    /// How much longer than asked the last step's pauses took.
    pub(crate) overshoot: Duration,
    transaction: u16,
    reception: Reception,
    /// How often the adapter has been out and come back.
    pub(crate) replugs: u32,
    /// What would have undone the case during which it went.
    pub(crate) unplayed_rescue: Vec<Step>,
    pub(crate) plc: Option<Channel>,
}

impl<'a> Session<'a> {
    pub fn new(link: Box<dyn Link + 'a>, profile: &'a Profile, hooks: Hooks) -> Self {
        let carrier = if profile.framing.is_serial() { Carrier::SerialLine } else { Carrier::Stream };
        Self {
            link: Transceiver::new(link, carrier),
            profile,
            interrupt: Interrupt::new(hooks.stop.clone()),
            deadline: None,
            hooks,
            timing: Timing::default(),
            tempo: Tempo::default(),
            pacing: Pacing::new(profile.habits().clone()),
            watch: Watch::default(),
            set_aside: Vec::new(),
            last_silence: None,
            probes: mbspec_suites::probes(profile),
            unawaited: None,
            has_seen_close: false,
            cut_replies: 0,
            lingers: false,
            overshoot: Duration::ZERO,
            transaction: 0,
            reception: Reception::Clean,
            replugs: 0,
            unplayed_rescue: Vec::new(),
            plc: None,
        }
    }

    /// For the mapping suite.
    pub fn see_plc(&mut self, plc: Box<dyn Plc>) {
        self.plc = Some(Channel::new(plc));
    }

    pub fn traits(&self) -> Traits {
        self.link.traits()
    }

    pub fn now(&self) -> Duration {
        self.link.now()
    }

    pub fn echoes(&self) -> bool {
        self.link.echo() == Echo::Present
    }

    pub fn has_observer(&self) -> bool {
        self.hooks.observer.is_some()
    }

    pub fn latencies(&self) -> &Latencies {
        &self.timing.latencies
    }

    /// How long the line must be quiet before nothing more is expected.
    pub fn window(&self) -> Duration {
        self.timing.window(self.profile, self.link.traits(), 0)
    }

    /// Whether the link takes bytes at once, and passes them on to a line, as a serial device server does.
    fn has_line_behind(&self) -> bool {
        let is_relayed = match self.link.traits().medium {
            Medium::Line => false,
            Medium::Pty => self.hooks.keep_frame_gap,
            Medium::Network => true,
        };
        is_relayed && self.profile.framing.is_serial()
    }

    /// How long so many bytes are still on their way once the link has taken them.
    fn time_behind_link(&self, bytes: usize) -> Duration {
        if self.has_line_behind() { self.profile.line.characters(bytes) } else { Duration::ZERO }
    }

    /// Those that the profile declares, and those found since.
    pub fn habits(&self) -> &Habits {
        &self.pacing.habits
    }

    pub(crate) fn supervisor(&mut self) -> Option<&mut dyn Supervisor> {
        self.link.supervisor()
    }

    pub(crate) fn commands(&self) -> Commands {
        self.hooks.commands.clone()
    }

    pub fn check_interrupted(&self) -> Result<(), RunError> {
        if self.deadline.is_some_and(|deadline| self.now() > deadline) {
            return Err(RunError::Interrupted);
        }
        self.interrupt.check()
    }

    /// For putting values back, which a second Ctrl-C must not cut short.
    pub fn ignore_interrupts(&mut self) {
        self.interrupt.ignore();
    }

    pub(crate) fn pause(&mut self, time: Duration) {
        self.link.pause_until(self.link.now() + time);
    }

    pub(crate) fn pause_until(&mut self, time: Duration) {
        self.link.pause_until(time);
    }

    /// Gives the device the usual time to carry out the last broadcast.
    pub(crate) fn wait_out_turnaround(&mut self) {
        if let Some(sent) = self.pacing.last_broadcast {
            self.link.pause_until(sent + Delay::USUAL_TURNAROUND);
        }
    }

    /// A step that sends one request to `unit`.
    pub fn step_to(&mut self, unit: Unit, request: &[u8], expect: Expect) -> Step {
        self.transaction = self.transaction.wrapping_add(1);
        Step::new(self.profile.framing.encode(self.transaction, unit, request), expect)
    }

    /// Plays a step and adds its exchange to `log`, also when the link fails in the middle of it.
    pub fn exchange(
        &mut self,
        step: &Step,
        wait: Wait,
        purpose: Option<Purpose>,
        log: &mut Vec<Exchange>,
    ) -> Result<(), LinkError> {
        let (mut busy_until, mut pause) = (None, BUSY_PAUSE);
        loop {
            self.exchange_once(step, wait, purpose, log)?;
            let allowed = self.habits().delay(Delay::BusyAtTimes);
            if allowed.is_zero()
                || step.expect.pipelined
                || self.now() > *busy_until.get_or_insert(self.now() + allowed)
            {
                return Ok(());
            }
            let Some(busy) = log.pop_if(|last| answer(self.profile.framing, last) == Answer::Busy) else {
                return Ok(());
            };
            if self.set_aside.len() < MOST_SET_ASIDE {
                self.set_aside.push(Exchange { purpose: Some(Purpose::Doubtful), ..busy });
            }
            self.pause(pause);
            pause = LONGEST_BUSY_PAUSE.min(2 * pause);
        }
    }

    fn exchange_once(
        &mut self,
        step: &Step,
        wait: Wait,
        purpose: Option<Purpose>,
        log: &mut Vec<Exchange>,
    ) -> Result<(), LinkError> {
        let now = micros(self.now());
        let mut exchange = Exchange {
            sent: step.bytes(),
            received: Vec::new(),
            closed: false,
            late: Vec::new(),
            start_us: now,
            sent_us: now,
            reply_us: None,
            end_us: now,
            shortcut: false,
            connection: step.connection,
            events: None,
            purpose,
            expect: step.expect.clone(),
        };
        let line_errors = self.link.line_errors();
        let result = self.transmit(step, wait, &mut exchange).and_then(|()| self.listen(step, wait, &mut exchange));
        exchange.end_us = micros(self.now());
        self.weigh_line_errors(step, line_errors, &mut exchange);
        if purpose == Some(Purpose::Save) && (result.is_err() || self.reception == Reception::Spoilt) {
            // It is made again, and is not held against the device.
            exchange.purpose = Some(Purpose::Doubtful);
        }
        exchange.events = self.hooks.observer.as_mut().map(|observer| observer());
        if self.habits().closes_after_reply() && !exchange.received.is_empty() && !self.profile.framing.is_serial() {
            // The close is part of the reply, whether or not it has reached us yet.
            exchange.closed = false;
            self.hang_up(step.connection);
        }
        if step.expect.recovery && !self.profile.framing.is_serial() && is_out_of_step(&exchange) {
            // It could take the bytes of further requests for a write.
            self.hang_up(step.connection);
        }
        if let Some(trace) = &mut self.hooks.trace {
            trace(&exchange);
        }
        if result.is_ok() {
            self.learn_from(step, &exchange);
        }
        log.push(exchange);
        result
    }

    fn learn_from(&mut self, step: &Step, exchange: &Exchange) {
        let answer = answer(self.profile.framing, exchange);
        let is_answered = matches!(answer, Answer::Served(_) | Answer::Refused | Answer::Busy)
            && exchange.received.len() <= self.profile.framing.frame_len(pdu::LONGEST);
        self.pacing.note(self.profile.framing, exchange, answer);
        self.tempo.note(step, exchange);
        self.has_seen_close |= exchange.closed;
        let sent = Sent::new(step, exchange);
        if is_answered || self.shows_life(exchange) {
            self.watch.note_answered(self.profile.framing, sent);
        } else {
            self.watch.note_unanswered(sent);
        }
    }

    pub(crate) fn hang_up(&mut self, connection: u8) {
        if self.unawaited.take_if(|unawaited| *unawaited == connection).is_some() {
            self.link.reset(Connection(connection));
        }
        self.link.hang_up(Connection(connection));
    }

    /// Closes every connection but the first, and selects that one.
    pub(crate) fn close_extra_connections(&mut self, highest: u8) {
        for connection in 1..=highest {
            self.hang_up(connection);
        }
        self.link.select(Connection::default());
    }

    pub(crate) fn has_seen_close(&self) -> bool {
        self.has_seen_close
    }

    /// Whether this step will open a new connection.
    pub(crate) fn reconnects_for(&self, step: &Step) -> bool {
        step.reconnect || self.link.is_closed(Connection(step.connection))
    }
}

/// Whether a TCP request got no reply with its own transaction id.
fn is_out_of_step(exchange: &Exchange) -> bool {
    exchange.received.get(..2) != exchange.sent.get(..2)
}
