//! One exchange at a time on a link: sending, waiting just long enough, and taking the adapter's echo out.

mod contact;
mod pacing;
mod timing;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mbspec_link::{Arrival, Connection, Disturbance, Link, LinkError, Medium, Supervisor, Traits};
use mbspec_profile::Profile;
use mbspec_profile::habits::{Delay, Habits};
use mbspec_suites::{Content, Expect, Step};
use mbspec_wire::{EventCode, Function, Unit};

use crate::hang::{Sent, Watch};
use crate::judge::{Answer, answer, hear, leading_zeros, reply_len, reply_start};
use crate::record::{Exchange, Purpose};
use crate::rig::Commands;
pub(crate) use pacing::{GoodWrite, Pacing, is_good_broadcast};
pub use timing::Latencies;
use timing::Timing;

/// No reply is longer. A device that babbles is cut off here.
const MOST_RECEIVED: usize = 2048;
/// An adapter or relay may hand over a reply this slowly, and no slower.
const SLOWEST_BYTE: Duration = Duration::from_millis(20);
/// The wait for the rest of a frame once there is reason to think that none will come.
const SHORT_PATIENCE: Duration = Duration::from_millis(100);
/// After this many replies that never became whole, the next are not given the full timeout.
const CUT_REPLIES_WAITED_FOR: u32 = 3;
/// The first pause before a request is repeated to a busy device. It doubles up to the longest.
pub(crate) const BUSY_PAUSE: Duration = Duration::from_millis(10);
pub(crate) const LONGEST_BUSY_PAUSE: Duration = Duration::from_millis(320);
/// Busy replies beyond this many in one case are not recorded.
const MOST_SET_ASIDE: usize = 64;

/// What keeps a run from going on.
#[derive(Debug, thiserror::Error)]
pub enum Trouble {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("{0}")]
    NoDevice(String),
    #[error("interrupted")]
    Interrupted,
    #[error("cannot write {what}: {source}")]
    Disk { what: &'static str, source: std::io::Error },
}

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
    /// Keep the silence between frames even where no line needs it.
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
    link: Box<dyn Link + 'a>,
    pub profile: &'a Profile,
    hooks: Hooks,
    traits: Traits,
    pub(crate) timing: Timing,
    pub(crate) pacing: Pacing,
    pub(crate) watch: Watch,
    /// The busy replies to requests that were then repeated, until somebody records them.
    pub(crate) set_aside: Vec<Exchange>,
    /// The probe that the device last left unanswered through every try.
    last_silence: Option<Exchange>,
    /// `None` until the first read has shown it.
    echo: Option<bool>,
    /// The probes that the device has answered come first.
    probes: Vec<(Vec<u8>, Expect)>,
    /// When each open connection was opened. A serial port is connection 0.
    opened: BTreeMap<u8, Duration>,
    closed: BTreeSet<u8>,
    has_seen_close: bool,
    /// Bytes that came behind a pipelined reply.
    carried: Vec<u8>,
    cut_replies: u32,
    /// Set once surplus has turned up late, so that from then on it is found with its own exchange.
    pub(crate) lingers: bool,
    /// How much longer than asked the last step's pauses took.
    pub(crate) overshoot: Duration,
    transaction: u16,
}

fn micros(time: Duration) -> u64 {
    time.as_micros() as u64
}

/// What has arrived of a reply.
struct Arriving {
    raw: Vec<u8>,
    /// What the adapter would echo.
    echo: Vec<u8>,
    /// `raw` from here on is the device's. `None` while an echo may still be coming in.
    start: Option<usize>,
    first_at: Option<Duration>,
    closed: bool,
}

impl Arriving {
    fn bytes(&self) -> &[u8] {
        self.start.map_or(&[], |start| &self.raw[start..])
    }
}

impl<'a> Session<'a> {
    pub fn new(link: Box<dyn Link + 'a>, profile: &'a Profile, hooks: Hooks) -> Self {
        let (traits, echo) = (link.traits(), (!profile.framing.is_serial()).then_some(false));
        let (timing, probes, closed) = (Timing::default(), mbspec_suites::probes(profile), BTreeSet::new());
        Self {
            link,
            profile,
            hooks,
            traits,
            timing,
            pacing: Pacing::new(profile.habits().clone()),
            watch: Watch::default(),
            set_aside: Vec::new(),
            last_silence: None,
            opened: BTreeMap::new(),
            echo,
            probes,
            closed,
            has_seen_close: false,
            carried: Vec::new(),
            cut_replies: 0,
            lingers: false,
            overshoot: Duration::ZERO,
            transaction: 0,
        }
    }

    pub fn traits(&self) -> Traits {
        self.traits
    }

    pub fn now(&self) -> Duration {
        self.link.now()
    }

    pub fn echoes(&self) -> bool {
        self.echo == Some(true)
    }

    pub fn has_observer(&self) -> bool {
        self.hooks.observer.is_some()
    }

    pub fn latencies(&self) -> &Latencies {
        &self.timing.latencies
    }

    /// How long the line must be quiet before nothing more is expected.
    pub fn window(&self) -> Duration {
        self.timing.window(self.profile, self.traits, 0)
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

    pub fn check_interrupted(&self) -> Result<(), Trouble> {
        if self.hooks.stop.load(Ordering::Relaxed) { Err(Trouble::Interrupted) } else { Ok(()) }
    }

    /// For putting values back, which a second Ctrl-C must not cut short.
    pub fn ignore_interrupts(&mut self) {
        self.hooks.stop = Arc::default();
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
        let result =
            self.transmit(step, wait, &mut exchange).and_then(|echo| self.listen(step, wait, echo, &mut exchange));
        exchange.end_us = micros(self.now());
        exchange.events = self.hooks.observer.as_mut().map(|observer| observer());
        if self.habits().closes_after_reply() && !exchange.received.is_empty() && !self.profile.framing.is_serial() {
            // The close is part of the reply, whether or not it has reached us yet.
            exchange.closed = false;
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
        self.pacing.note(self.profile.framing, exchange);
        self.has_seen_close |= exchange.closed;
        let sent = Sent { step: step.clone(), exchange: exchange.clone() };
        if self.shows_life(exchange) {
            self.watch.note_answered(self.profile.framing, sent);
        } else {
            self.watch.note_unanswered(sent);
        }
    }

    pub(crate) fn hang_up(&mut self, connection: u8) {
        self.link.select(Connection(connection));
        self.link.hang_up();
        self.closed.remove(&connection);
        self.carried.clear();
        if self.traits.medium == Medium::Network {
            self.opened.remove(&connection);
        }
    }

    /// Opens the selected connection unless it is open, and tells since when it is.
    fn dial(&mut self, connection: u8) -> Result<Duration, LinkError> {
        if let Some(&opened) = self.opened.get(&connection) {
            return Ok(opened);
        }
        self.link.dial()?;
        Ok(*self.opened.entry(connection).or_insert(self.link.now()))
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
        step.reconnect || self.closed.contains(&step.connection)
    }

    /// Returns what an adapter that hears itself would hand back.
    fn transmit(&mut self, step: &Step, wait: Wait, exchange: &mut Exchange) -> Result<Vec<u8>, LinkError> {
        self.link.select(Connection(step.connection));
        if self.reconnects_for(step) {
            self.hang_up(step.connection);
            if wait == Wait::Patient {
                // A server with a single connection may need a moment to free it.
                self.pause(self.profile.timeout.min(2 * SHORT_PATIENCE));
            }
        }
        if !step.pieces.is_empty() {
            let opened = self.dial(step.connection)?;
            let ready_at = self.pacing.ready_at(opened);
            if ready_at > self.now() {
                self.link.pause_until(ready_at);
            }
        }
        self.overshoot = Duration::ZERO;
        let (mut echo, mut unsent) = (Vec::new(), 0);
        for (index, piece) in step.pieces.iter().enumerate() {
            let due = self.now() + piece.pause;
            if !piece.pause.is_zero() {
                self.link.pause_until(due);
            }
            if index == 0 {
                exchange.start_us = micros(self.now());
            } else if !piece.pause.is_zero() {
                self.overshoot = self.overshoot.max(self.now().saturating_sub(due));
            }
            match piece.content {
                Content::BadCharacter(byte) => self.link.disturb(Disturbance::BadCharacter(byte))?,
                Content::Break => self.link.disturb(Disturbance::Break)?,
                Content::Frame(_) | Content::Rest(_) => {
                    echo.extend_from_slice(piece.bytes());
                    // Pieces with no pause between them go in one write, or the system would put one there.
                    let joins_next = step.pieces.get(index + 1).is_some_and(|next| {
                        next.pause.is_zero() && matches!(next.content, Content::Frame(_) | Content::Rest(_))
                    });
                    if !joins_next {
                        self.link.send(&echo[unsent..])?;
                        unsent = echo.len();
                    }
                    continue;
                }
            }
            echo.push(0);
            unsent = echo.len();
        }
        exchange.sent_us = micros(self.now());
        Ok(echo)
    }

    /// Returns whether more came.
    fn receive(&mut self, arriving: &mut Arriving, deadline: Duration) -> Result<bool, LinkError> {
        let arrival = if arriving.closed || arriving.raw.len() >= MOST_RECEIVED {
            Arrival::Quiet
        } else {
            self.link.receive(&mut arriving.raw, deadline)?
        };
        arriving.closed |= arrival == Arrival::Closed;
        if arriving.start.is_none() && arrival == Arrival::Bytes {
            let zeros = leading_zeros(self.profile.framing, &arriving.raw);
            let begins_echo =
                |&offset: &usize| arriving.raw[offset..].iter().zip(&arriving.echo).all(|(heard, sent)| heard == sent);
            // An echo that a collision has garbled is still as long as what was sent.
            arriving.start = match (0..=zeros).find(begins_echo).or((self.echo == Some(true)).then_some(0)) {
                Some(offset) => Some(offset + arriving.echo.len()).filter(|&end| end <= arriving.raw.len()),
                None => Some(0),
            };
            self.echo = self.echo.or(arriving.start.map(|start| start > 0));
        }
        let has_begun = leading_zeros(self.profile.framing, arriving.bytes()) < arriving.bytes().len();
        if arriving.first_at.is_none() && (has_begun || arriving.closed) {
            arriving.first_at = Some(self.now());
        }
        Ok(arrival == Arrival::Bytes)
    }

    /// Takes in all that comes until the line has been quiet for `quiet`, or for a bounded time if it never is.
    fn drain(&mut self, arriving: &mut Arriving, quiet: Duration) -> Result<(), LinkError> {
        let limit = self.now() + quiet + self.profile.timeout + self.profile.line.characters(300);
        while self.now() < limit && self.receive(arriving, self.now() + quiet)? {}
        Ok(())
    }

    /// What the wait for a reply must allow besides the device's own time.
    fn transit(&self, step: &Step, sent: usize) -> Duration {
        let line = &self.profile.line;
        match self.traits.medium {
            Medium::Line => line.characters(1) + self.traits.latency,
            _ if !self.profile.framing.is_serial() => Duration::ZERO,
            // A gateway or a relay may have a line behind it, and pass the reply on only when it is whole.
            _ => {
                line.characters(sent)
                    + step
                        .estimate(self.profile, Duration::ZERO)
                        .saturating_sub(step.extra_wait)
                        .min(line.characters(520))
            }
        }
    }

    fn listen(&mut self, step: &Step, wait: Wait, echo: Vec<u8>, exchange: &mut Exchange) -> Result<(), LinkError> {
        let (profile, sent_at) = (self.profile, self.now());
        let start = (self.echo == Some(false) || echo.is_empty()).then_some(0);
        let raw = std::mem::take(&mut self.carried);
        let mut arriving = Arriving { first_at: (!raw.is_empty()).then_some(sent_at), raw, echo, start, closed: false };
        let result = self.await_reply(step, wait, &mut arriving, exchange);
        if arriving.start.is_none() && self.echo.is_none() {
            arriving.start = Some(0);
        }
        let character = if self.traits.medium == Medium::Line { profile.line.characters(1) } else { Duration::ZERO };
        let took = arriving.first_at.map(|at| at.saturating_sub(sent_at + character));
        (exchange.reply_us, exchange.closed) = (took.map(micros), arriving.closed);
        self.closed.extend(arriving.closed.then_some(step.connection));
        let is_late = result.as_ref().is_ok_and(|&is_late| is_late);
        let start = arriving.start.unwrap_or(arriving.raw.len());
        arriving.raw.drain(..start);
        *if is_late { &mut exchange.late } else { &mut exchange.received } = arriving.raw;
        let function = profile.framing.peek(
            exchange
                .received
                .get(reply_start(profile.framing, &exchange.sent, &exchange.received)..)
                .unwrap_or_default(),
        );
        if let (Some(took), Some(function)) = (
            took,
            function
                .and_then(|adu| adu.pdu.first().copied().map(Function))
                .filter(|function| function.name().is_some()),
        ) {
            self.timing.note(function, exchange.sent.len() + exchange.received.len(), took);
        }
        result.map(|_| ())
    }

    /// Returns whether what came was late.
    fn await_reply(
        &mut self,
        step: &Step,
        wait: Wait,
        arriving: &mut Arriving,
        exchange: &mut Exchange,
    ) -> Result<bool, LinkError> {
        let (profile, sent) = (self.profile, exchange.sent.len());
        let whole = profile.timeout + step.extra_wait + self.transit(step, sent);
        let patience = match wait {
            Wait::Brisk | Wait::Tentative if step.patient => whole,
            Wait::Brisk | Wait::Tentative if step.expect.passes_silence() => {
                self.timing.silence(profile, self.traits, sent, step.expect.blame.0)
            }
            Wait::Tentative => {
                (4 * self.window() + SHORT_PATIENCE + step.extra_wait + self.transit(step, sent)).min(whole)
            }
            _ => whole,
        };
        let deadline = self.now() + patience;
        while arriving.first_at.is_none() && self.receive(arriving, deadline)? {}
        let mut is_late = false;
        if arriving.first_at.is_none() {
            exchange.shortcut = patience < profile.timeout;
            if patience < whole || step.expect.passes_silence() {
                return Ok(false);
            }
            // A reply that is only late must not be taken for the answer to the next request.
            let grace = self.now() + profile.timeout / 2;
            while arriving.first_at.is_none() && self.receive(arriving, grace)? {}
            is_late = arriving.first_at.is_some() && !arriving.bytes().is_empty();
            if !is_late {
                return Ok(false);
            }
        }
        self.await_rest(&exchange.sent, arriving)?;
        self.settle(step, wait, &exchange.sent, arriving).map(|()| is_late)
    }

    /// Waits until the reply is as long as it says. A pause within it proves nothing: adapters deliver in bursts.
    fn await_rest(&mut self, sent: &[u8], arriving: &mut Arriving) -> Result<(), LinkError> {
        let (profile, begun) = (self.profile, self.now());
        loop {
            let bytes = &arriving.bytes()[reply_start(profile.framing, sent, arriving.bytes())..];
            let missing = reply_len(profile.framing, sent, bytes).map(|length| length.saturating_sub(bytes.len()));
            if missing == Some(0) || arriving.closed {
                return Ok(());
            }
            let expects_no_more = self.cut_replies >= CUT_REPLIES_WAITED_FOR
                || (self.traits.medium != Medium::Line && profile.framing.decode(bytes).is_ok());
            let pause = if expects_no_more { SHORT_PATIENCE.min(profile.timeout) } else { profile.timeout }
                + self.traits.latency
                + profile.line.characters(2);
            let limit = begun + profile.timeout + (SLOWEST_BYTE + profile.line.characters(2)) * bytes.len() as u32;
            if !self.receive(arriving, limit.min(self.now() + pause))? {
                self.cut_replies += 1;
                return Ok(());
            }
        }
    }

    /// Listens on after the reply: through the silence between frames, or longer if there is cause.
    fn settle(&mut self, step: &Step, wait: Wait, sent: &[u8], arriving: &mut Arriving) -> Result<(), LinkError> {
        let profile = self.profile;
        if step.expect.pipelined && !step.pieces.is_empty() {
            let length =
                reply_len(profile.framing, sent, arriving.bytes()).unwrap_or(usize::MAX).min(arriving.raw.len());
            self.carried = arriving.raw.split_off(length);
            return Ok(());
        }
        let is_paced = profile.framing.is_serial() && (self.traits.medium == Medium::Line || self.hooks.keep_frame_gap);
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
        if quiet < self.window() && !arriving.closed && !hear(profile.framing, sent, arriving.bytes()).is_clean() {
            self.drain(arriving, self.window())?;
        }
        Ok(())
    }
}
