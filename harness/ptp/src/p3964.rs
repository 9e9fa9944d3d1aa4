//! A 3964(R) partner, as in the CM PtP manual's 4.4.5 and 4.4.6.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::dialogue::Checked;
use mbspec_profile::p3964::{PartnerFile, Priority, Procedure, Program};
use mbspec_wire::p3964::{DLE, ETX, NAK, STX, Variant};

use crate::Pacing;
use crate::outbox::Outbox;

faults! {
    DeafAfterStrayByte: "connects", "the STX after a stray byte is not heard";
    LimitOneShort: "accepts", "a block of the very longest length is refused";
    BccDleAwaitsTwin: "accepts", "a BCC of 10 hex is taken for half of a doubled DLE";
    ZeroEndsData: "delivers", "the data is copied as a string, so it ends at a zero";
    DeliversUnfinished: "delivers-only-good", "a block that stops is delivered as far as it came";
    BccHighBitIgnored: "wrong-bcc", "only 7 bits of the BCC are compared";
    DelayFromBlockStart: "pauses", "the character delay does not start anew at each byte";
    NoDelayBeforeBcc: "character-delay", "it waits ten times as long for the BCC";
    DoubleCharacterDelay: "character-delay", "the character delay is twice as long as set";
    ParityIgnored: "line-error", "a character with a parity error is taken as it is";
    LoneDleDropped: "lone-dle", "a DLE that is not doubled is left out";
    LoneDleSilent: "lone-dle-nak", "a block with a lone DLE gets no answer";
    NoLimit: "too-long", "a block may have any length";
    ShortBlockWait: "takes-repeat", "a repeat after 2 s is refused";
    StrayNakAtOnce: "stray-byte", "a stray byte gets its NAK at once";
    NakForNak: "stays-quiet", "a NAK in the idle state is taken for a stray byte";
    SendsDleOnce: "sends-block", "a DLE in the data is not doubled";
    HalfAcknowledgmentDelay: "awaits-dle", "it waits for DLE half as long as set";
    NakEndsJob: "connects-again", "a NAK to its STX ends the job";
    CountNotReset: "connection-attempts", "failed connection attempts count on into the next block";
    AnyByteAcknowledges: "sends-again", "any byte but NAK is taken for the block's DLE";
    NoLastNak: "transmission-attempts", "it gives a block up with no NAK";
    OneAttemptMore: "counting", "the set attempts are repeats, after the first";
    DeafWhileSending: "nak-in-block", "it does not listen while it sends";
    NoWaitAfterByte: "byte-in-block", "after a byte during its block, it sends NAK at once";
    PrioritySwapped: "priority", "it acts with the other priority";
    ConflictEndsJob: "after-conflict", "with high priority, a conflict ends its job";
    HangsOnEmptyBlock: "survives", "an empty block makes it hang";
}

/// The program's cycle.
const ECHO_TIME: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Data,
    AfterDle,
    Bcc,
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    Damaged,
    LoneDle,
}

struct Block {
    data: Vec<u8>,
    sum: u8,
    phase: Phase,
    flaw: Option<Flaw>,
}

enum State {
    Idle,
    /// A byte came that was no STX.
    Stray,
    Receiving(Block),
    Connecting,
    Sending,
    /// A byte came during its block.
    Disturbed,
    AwaitingDle,
    Hung,
}

pub struct Partner {
    procedure: Procedure,
    variant: Variant,
    faults: Vec<Fault>,
    state: State,
    /// When the state's time runs out.
    until: Option<Duration>,
    outbox: Outbox,
    /// The blocks to send back, the one in hand first.
    jobs: VecDeque<Vec<u8>>,
    failed_connections: u16,
    failed_transmissions: u16,
    /// When it last refused a block.
    refused_at: Option<Duration>,
    is_deaf: bool,
}

impl Partner {
    pub fn new(profile: &Checked<PartnerFile>, faults: &[Fault], pacing: Pacing) -> Self {
        Self {
            procedure: profile.file.procedure,
            variant: profile.file.variant(),
            faults: faults.to_vec(),
            state: State::Idle,
            until: None,
            outbox: Outbox::new(pacing, profile.line),
            jobs: VecDeque::new(),
            failed_connections: 0,
            failed_transmissions: 0,
            refused_at: None,
            is_deaf: false,
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }

    fn enter(&mut self, state: State, now: Duration) {
        let cdt = self.procedure.character_delay() * if self.has(Fault::DoubleCharacterDelay) { 2 } else { 1 };
        let adt = self.procedure.acknowledgment_delay() / if self.has(Fault::HalfAcknowledgmentDelay) { 2 } else { 1 };
        self.until = match &state {
            State::Idle => (!self.jobs.is_empty()).then_some(now + ECHO_TIME),
            State::Stray if self.has(Fault::StrayNakAtOnce) => Some(now),
            State::Disturbed if self.has(Fault::NoWaitAfterByte) => Some(now),
            State::Receiving(block) if block.phase == Phase::Bcc && self.has(Fault::NoDelayBeforeBcc) => {
                Some(now + 10 * cdt)
            }
            State::Receiving(block) if block.sum != 0 && self.has(Fault::DelayFromBlockStart) => self.until,
            State::Stray | State::Receiving(_) | State::Disturbed => Some(now + cdt),
            State::Connecting | State::AwaitingDle => Some(now + adt),
            State::Sending | State::Hung => None,
        };
        self.state = state;
    }

    fn answer(&mut self, byte: u8, state: State, now: Duration) {
        self.outbox.push(&[byte]);
        self.enter(state, now);
    }

    fn begin_receiving(&mut self, now: Duration) {
        self.answer(DLE, State::Receiving(Block { data: Vec::new(), sum: 0, phase: Phase::Data, flaw: None }), now);
    }

    fn receive(&mut self, mut block: Block, byte: u8, now: Duration) {
        let is_bcc_good = (block.sum ^ byte) & if self.has(Fault::BccHighBitIgnored) { 0x7F } else { 0xFF } == 0;
        block.sum ^= byte;
        match (block.phase, byte) {
            (Phase::Bcc, DLE) if self.has(Fault::BccDleAwaitsTwin) => {}
            (Phase::Bcc, _) => {
                return self
                    .end_block(Block { flaw: block.flaw.or((!is_bcc_good).then_some(Flaw::Damaged)), ..block }, now);
            }
            (Phase::AfterDle, ETX) if self.variant == Variant::Plain => return self.end_block(block, now),
            (Phase::AfterDle, ETX) => block.phase = Phase::Bcc,
            (Phase::Data, DLE) => block.phase = Phase::AfterDle,
            (phase, _) => {
                if phase == Phase::AfterDle && byte != DLE && !self.has(Fault::LoneDleDropped) {
                    block.flaw = Some(Flaw::LoneDle);
                }
                // One byte over the limit shows that it is too long.
                block.data.extend((block.data.len() <= self.procedure.longest_block.into()).then_some(byte));
                block.phase = Phase::Data;
            }
        }
        self.enter(State::Receiving(block), now);
    }

    fn end_block(&mut self, block: Block, now: Duration) {
        let limit = usize::from(self.procedure.longest_block) + usize::from(self.has(Fault::NoLimit))
            - usize::from(self.has(Fault::LimitOneShort));
        match block.flaw {
            _ if block.data.is_empty() && self.has(Fault::HangsOnEmptyBlock) => self.enter(State::Hung, now),
            Some(Flaw::LoneDle) if self.has(Fault::LoneDleSilent) => self.enter(State::Idle, now),
            None if (1..=limit).contains(&block.data.len()) => {
                self.deliver(block.data);
                self.answer(DLE, State::Idle, now);
            }
            _ => self.refuse(now),
        }
    }

    fn refuse(&mut self, now: Duration) {
        self.refused_at = Some(now);
        self.answer(NAK, State::Idle, now);
    }

    fn deliver(&mut self, mut data: Vec<u8>) {
        if self.has(Fault::ZeroEndsData) {
            data.truncate(data.iter().skip(1).position(|&byte| byte == 0).map_or(data.len(), |at| at + 1));
        }
        // The module's buffer has room for 255 blocks.
        if self.procedure.program == Program::Echo && !data.is_empty() && self.jobs.len() < 255 {
            self.jobs.push_back(data);
        }
    }

    fn send_block(&mut self, now: Duration) {
        let mut block = Vec::new();
        for &byte in self.jobs.front().into_iter().flatten() {
            block.extend(if byte == DLE && !self.has(Fault::SendsDleOnce) {
                &[DLE, DLE][..]
            } else {
                std::slice::from_ref(&byte)
            });
        }
        block.extend([DLE, ETX]);
        if self.variant == Variant::WithBcc {
            block.push(block.iter().fold(0, |sum, byte| sum ^ byte));
        }
        self.outbox.push(&block);
        if !self.has(Fault::CountNotReset) {
            self.failed_connections = 0;
        }
        self.enter(State::Sending, now);
    }

    fn end_job(&mut self, now: Duration) {
        self.jobs.pop_front();
        self.failed_transmissions = 0;
        self.enter(State::Idle, now);
    }

    fn connection_failed(&mut self, now: Duration) {
        self.failed_connections += 1;
        if self.failed_connections
            < u16::from(self.procedure.connection_attempts) + u16::from(self.has(Fault::OneAttemptMore))
        {
            return self.answer(STX, State::Connecting, now);
        }
        self.failed_connections = 0;
        self.outbox.push(&[NAK]);
        self.end_job(now);
    }

    fn transmission_failed(&mut self, now: Duration) {
        self.failed_transmissions += 1;
        if self.failed_transmissions < self.procedure.transmission_attempts.into() {
            return self.answer(STX, State::Connecting, now);
        }
        self.outbox.push(if self.has(Fault::NoLastNak) { &[] } else { &[NAK] });
        self.end_job(now);
    }

    /// `None` is a damaged character.
    fn take(&mut self, character: Option<u8>, now: Duration) {
        let gives_way = (self.procedure.priority == Priority::Low) != self.has(Fault::PrioritySwapped);
        match (std::mem::replace(&mut self.state, State::Idle), character) {
            (State::Idle, Some(STX)) if std::mem::take(&mut self.is_deaf) => {}
            (State::Idle, Some(STX)) => match self.refused_at.take() {
                Some(at) if self.has(Fault::ShortBlockWait) && (2..4).contains(&(now - at).as_secs()) => {
                    self.answer(NAK, State::Idle, now)
                }
                _ => self.begin_receiving(now),
            },
            (State::Idle, Some(NAK)) if !self.has(Fault::NakForNak) => {}
            (State::Idle | State::Stray, _) => self.enter(State::Stray, now),
            (State::Receiving(block), Some(byte)) => self.receive(block, byte, now),
            (State::Receiving(block), None) => {
                self.enter(State::Receiving(Block { flaw: Some(Flaw::Damaged), ..block }), now)
            }
            (State::Connecting, Some(DLE)) => self.send_block(now),
            (State::Connecting, Some(STX)) if gives_way => self.begin_receiving(now),
            (State::Connecting, Some(STX)) if self.has(Fault::ConflictEndsJob) => self.end_job(now),
            (State::Connecting, Some(STX)) => self.state = State::Connecting,
            (State::Connecting, Some(NAK)) if self.has(Fault::NakEndsJob) => self.end_job(now),
            (State::Connecting, _) => self.connection_failed(now),
            (State::Sending, _) if self.has(Fault::DeafWhileSending) => self.state = State::Sending,
            (State::Sending | State::Disturbed, character) => {
                self.outbox.clear();
                if character == Some(NAK) { self.transmission_failed(now) } else { self.enter(State::Disturbed, now) }
            }
            (State::AwaitingDle, Some(DLE)) => self.end_job(now),
            (State::AwaitingDle, Some(byte)) if byte != NAK && self.has(Fault::AnyByteAcknowledges) => {
                self.end_job(now)
            }
            (State::AwaitingDle, _) => self.transmission_failed(now),
            (State::Hung, _) => self.state = State::Hung,
        }
    }

    fn time_out(&mut self, now: Duration) {
        match std::mem::replace(&mut self.state, State::Idle) {
            State::Idle => self.answer(STX, State::Connecting, now),
            State::Stray => {
                self.is_deaf = self.has(Fault::DeafAfterStrayByte);
                self.answer(NAK, State::Idle, now);
            }
            State::Receiving(block) => {
                if self.has(Fault::DeliversUnfinished) {
                    self.deliver(block.data);
                }
                self.refuse(now);
            }
            State::Connecting => self.connection_failed(now),
            State::Disturbed => {
                self.outbox.push(&[NAK]);
                self.transmission_failed(now);
            }
            State::AwaitingDle => self.transmission_failed(now),
            other @ (State::Sending | State::Hung) => self.state = other,
        }
    }

    fn pump(&mut self, now: Duration, actions: &mut Vec<Action>) {
        self.outbox.pump(now, actions);
        if matches!(self.state, State::Sending) && self.outbox.alarm().is_none() {
            self.enter(State::AwaitingDle, self.outbox.free_at);
        }
    }
}

impl Station for Partner {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        match signal {
            Signal::Bytes(bytes) => {
                for &byte in bytes {
                    self.take(Some(byte), now);
                    self.pump(now, actions);
                }
            }
            Signal::BadCharacter(byte) if self.has(Fault::ParityIgnored) => self.take(Some(byte), now),
            Signal::BadCharacter(_) | Signal::Break => self.take(None, now),
        }
        self.pump(now, actions);
    }

    fn alarm(&self) -> Option<Duration> {
        self.until.into_iter().chain(self.outbox.alarm()).min()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        if self.until.take_if(|until| *until <= now).is_some() {
            self.time_out(now);
        }
        self.pump(now, actions);
    }
}
