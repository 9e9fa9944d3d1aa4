//! A Freeport port whose program sends each frame back, as in the CM PtP manual's 4.3.3 and 4.3.4.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::dialogue::Checked;
use mbspec_profile::freeport::{PortFile, Position, Receive};

use crate::Pacing;
use crate::outbox::Outbox;

faults! {
    TopBitLost: "frames", "the top bit of each byte is lost";
    NewestFirst: "in-order", "the newest frame is delivered first";
    ZeroIsNoStart: "start-any", "the byte 00 starts no frame";
    BreakNotNeeded: "start-break", "a frame starts with no break";
    HalfTheIdleLine: "start-idle", "half the set quiet will do";
    StartCharacterRestarts: "start-character", "the start character within a frame begins it anew";
    LastPositionIgnored: "start-sequence", "a start sequence's last position is not compared";
    StartDropped: "start-kept", "the start bytes are left out of the frame";
    SoonestSequenceWins: "earliest-sequence", "the start sequence that is complete first wins";
    DoubleGap: "end-gap", "the character gap is twice as long as set";
    TimeoutFromLastByte: "end-timeout", "the message timeout starts anew at each byte";
    ShortFixedDelivered: "end-fixed", "a frame under the fixed length is delivered";
    MaximumOneMore: "end-max", "a frame may be one byte over the maximum";
    LengthIsSigned: "end-length", "the top bit of the length field's low byte is lost";
    EndSearchForgets: "end-sequence", "a byte that spoils the end sequence cannot begin it anew";
    TimerDropsFrame: "short-frame", "a frame that a timer cuts short is dropped";
    ParityIgnored: "line-error", "a character with a parity error is taken as it is";
    NoLimit: "too-long", "a frame may have any length";
    LastDelimiterCounts: "send-delimiter", "sending stops at the last delimiter, and not the first";
    NoIdleLine: "send-idle", "it sends with no idle line";
    XoffIgnored: "xoff", "XOFF does not halt it";
    XoffIsData: "xon-is-no-data", "XON and XOFF stay in the frame";
    HangsOnLongFrame: "survives", "a frame over the module's limit makes it hang";
}

const MOST_FRAMES: usize = 255;

enum State {
    /// With the bytes that may yet become a start.
    Searching(Vec<u8>),
    /// With how many of its bytes were the start, and when that was met.
    InFrame {
        bytes: Vec<u8>,
        start_length: usize,
        since: Duration,
    },
    Hung,
}

enum Match {
    Whole(usize),
    SoFar,
    None,
}

pub struct Port {
    profile: Checked<PortFile>,
    faults: Vec<Fault>,
    pacing: Pacing,
    state: State,
    /// When the last character ended, and whether it was a break.
    last_heard: Option<Duration>,
    after_break: bool,
    /// For the program, oldest first.
    frames: VecDeque<Vec<u8>>,
    /// When the program's next frame may begin to go out.
    send_at: Option<Duration>,
    outbox: Outbox,
    /// Set by XOFF: when a job that waits for XON fails, once there is one.
    halted: Option<Option<Duration>>,
}

impl Port {
    pub fn new(profile: &Checked<PortFile>, faults: &[Fault], pacing: Pacing) -> Self {
        let (state, outbox) = (State::Searching(Vec::new()), Outbox::new(pacing, profile.line));
        let (profile, faults) = (profile.clone(), faults.to_vec());
        Self {
            profile,
            faults,
            pacing,
            state,
            last_heard: None,
            after_break: false,
            frames: VecDeque::new(),
            send_at: None,
            outbox,
            halted: None,
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }

    fn receive(&self) -> &Receive {
        &self.profile.file.receive
    }

    fn bits(&self, bits: u16) -> Duration {
        self.profile.line.bit_times(bits.into())
    }

    fn match_start(&self, bytes: &[u8]) -> Match {
        let receive = self.receive();
        if receive.start_character.is_none() && receive.start_sequences.is_empty() {
            return if bytes[0] == 0 && self.has(Fault::ZeroIsNoStart) { Match::None } else { Match::Whole(0) };
        }
        let mut best = if receive.start_character == Some(bytes[0]) { Match::Whole(1) } else { Match::None };
        for sequence in &receive.start_sequences {
            let length =
                sequence.len() - sequence.iter().rev().take_while(|position| position.byte().is_none()).count();
            let compared = length - usize::from(length > 1 && self.has(Fault::LastPositionIgnored));
            best = match best {
                _ if !sequence[..compared].iter().zip(bytes).all(|(position, &byte)| position.takes(byte)) => best,
                Match::Whole(shorter) if shorter <= length => best,
                _ if bytes.len() >= length => Match::Whole(length),
                _ => Match::SoFar,
            };
        }
        best
    }

    fn search(&mut self, mut held: Vec<u8>, now: Duration) {
        if self.has(Fault::SoonestSequenceWins)
            && let Some(later) =
                (0..held.len()).find(|&first| matches!(self.match_start(&held[first..]), Match::Whole(_)))
        {
            held.drain(..later);
        }
        while !held.is_empty() {
            match self.match_start(&held) {
                Match::Whole(start_length) => {
                    let rest = held.split_off(start_length.max(1));
                    self.go_on(held, start_length, now, now);
                    return rest.into_iter().for_each(|byte| self.take(byte, Duration::ZERO, now));
                }
                Match::SoFar => break,
                Match::None if self.needs_announcement() => held.clear(),
                Match::None => _ = held.remove(0),
            }
        }
        self.state = State::Searching(held);
    }

    fn needs_announcement(&self) -> bool {
        self.receive().line_break || self.receive().idle_line_bits.is_some()
    }

    fn has_end_sequence(&self, body: &[u8]) -> bool {
        let sequence = &self.receive().end_sequence;
        if self.has(Fault::EndSearchForgets) {
            let step = |met: usize, &byte: &u8| {
                if sequence.get(met).is_some_and(|position| position.takes(byte)) { met + 1 } else { 0 }
            };
            return !sequence.is_empty() && body.iter().fold(0, step) == sequence.len();
        }
        let fits = |(position, &byte): (&Position, &u8)| position.takes(byte);
        !sequence.is_empty() && body.len() >= sequence.len() && sequence.iter().rev().zip(body.iter().rev()).all(fits)
    }

    fn stated_length(&self, bytes: &[u8]) -> Option<u64> {
        let field = self.receive().length_field?;
        let digits = bytes.get(field.offset.into()..usize::from(field.offset) + usize::from(field.size))?;
        let add = |value: u64, &byte: &u8| value * 256 + u64::from(byte);
        let value = if field.low_byte_first { digits.iter().rev().fold(0, add) } else { digits.iter().fold(0, add) };
        let value = if self.has(Fault::LengthIsSigned) { value & !0x80 } else { value };
        Some(value + u64::from(field.offset) + u64::from(field.size) + u64::from(field.uncounted))
    }

    /// Looks at a frame that has just got a byte.
    fn go_on(&mut self, bytes: Vec<u8>, start_length: usize, since: Duration, now: Duration) {
        let (receive, length) = (self.receive(), bytes.len() as u64);
        let most = receive.max_length.map(|most| u64::from(most) + u64::from(self.has(Fault::MaximumOneMore)));
        let mut lengths = [receive.fixed_length.map(u64::from), most, self.stated_length(&bytes)].into_iter().flatten();
        if lengths.any(|limit| length >= limit) || self.has_end_sequence(&bytes[start_length..]) {
            self.end(bytes, start_length, now);
        } else if bytes.len() < receive.longest() * if self.has(Fault::NoLimit) { 2 } else { 1 } {
            self.state = State::InFrame { bytes, start_length, since };
        } else {
            self.state = if self.has(Fault::HangsOnLongFrame) { State::Hung } else { State::Searching(Vec::new()) };
        }
    }

    fn end(&mut self, mut bytes: Vec<u8>, start_length: usize, now: Duration) {
        self.state = State::Searching(Vec::new());
        if self.receive().fixed_length.is_some_and(|fixed| bytes.len() < fixed.into())
            && !self.has(Fault::ShortFixedDelivered)
        {
            return;
        }
        bytes.drain(..if self.has(Fault::StartDropped) { start_length } else { 0 });
        if self.frames.len() == MOST_FRAMES {
            self.frames.pop_front();
        }
        self.frames.push_back(bytes);
        self.plan_sending(now);
    }

    fn plan_sending(&mut self, now: Duration) {
        let idle = if self.has(Fault::NoIdleLine) { 0 } else { self.profile.file.send.idle_line_bits };
        let cycle = if self.has(Fault::NewestFirst) { self.profile.line.characters(200) } else { Duration::ZERO };
        if self.send_at.is_none() && self.outbox.alarm().is_none() && !self.frames.is_empty() {
            self.send_at = Some(now.max(self.outbox.free_at) + self.bits(idle) + cycle);
        }
    }

    fn send_next(&mut self) {
        let Some(mut frame) =
            (if self.has(Fault::NewestFirst) { self.frames.pop_back() } else { self.frames.pop_front() })
        else {
            return;
        };
        let send = &self.profile.file.send;
        if !send.end_delimiter.is_empty() {
            let mut ends = (1..=frame.len()).filter(|&end| frame[..end].ends_with(&send.end_delimiter));
            let Some(end) = (if self.has(Fault::LastDelimiterCounts) { ends.next_back() } else { ends.next() }) else {
                return;
            };
            frame.truncate(end);
        }
        frame.extend(&send.append);
        self.outbox.push(&frame);
    }

    fn take(&mut self, byte: u8, quiet: Duration, now: Duration) {
        let (receive, idle_share) = (self.receive(), if self.has(Fault::HalfTheIdleLine) { 2 } else { 1 });
        let has_break = !receive.line_break || self.after_break || self.has(Fault::BreakNotNeeded);
        let is_announced = has_break && receive.idle_line_bits.is_none_or(|bits| quiet > self.bits(bits) / idle_share);
        let restarts = self.has(Fault::StartCharacterRestarts) && receive.start_character == Some(byte);
        match std::mem::replace(&mut self.state, State::Searching(Vec::new())) {
            State::Searching(held) if held.is_empty() && !is_announced => {}
            State::Searching(held) => self.search([held, vec![byte]].concat(), now),
            State::InFrame { .. } if restarts => self.search(vec![byte], now),
            State::InFrame { mut bytes, start_length, since } => {
                bytes.push(byte);
                self.go_on(bytes, start_length, if self.has(Fault::TimeoutFromLastByte) { now } else { since }, now);
            }
            State::Hung => self.state = State::Hung,
        }
    }

    fn character(&mut self, byte: u8, now: Duration) {
        if let Some(flow) = self.profile.file.xon_xoff.filter(|flow| byte == flow.xon || byte == flow.xoff) {
            self.halted = (byte == flow.xoff && !self.has(Fault::XoffIgnored)).then_some(self.halted.flatten());
            if !self.has(Fault::XoffIsData) || !matches!(self.state, State::InFrame { .. }) {
                return;
            }
        }
        let quiet = self
            .last_heard
            .map_or(Duration::MAX, |last| now.saturating_sub(last + self.pacing.character(self.profile.line)));
        self.take(if self.has(Fault::TopBitLost) { byte & 0x7F } else { byte }, quiet, now);
        (self.last_heard, self.after_break) = (Some(now), false);
    }

    /// When a timer ends the frame, or cancels a start.
    fn deadline(&self) -> Option<Duration> {
        let (receive, factor) = (self.receive(), if self.has(Fault::DoubleGap) { 2 } else { 1 });
        let gap = receive
            .gap_bits()
            .zip(self.last_heard)
            .map(|(bits, last)| last + self.bits(bits) * factor + self.pacing.slack());
        match &self.state {
            State::InFrame { since, .. } => gap
                .into_iter()
                .chain(receive.message_timeout_ms.map(|ms| *since + Duration::from_millis(ms.into())))
                .min(),
            State::Searching(held) if !held.is_empty() => gap,
            _ => None,
        }
    }

    fn run_timers(&mut self, now: Duration, actions: &mut Vec<Action>) {
        if self.send_at.take_if(|at| *at <= now).is_some() {
            self.send_next();
        }
        let wait = Duration::from_millis(self.profile.file.xon_xoff.unwrap_or_default().wait_ms.into());
        match &mut self.halted {
            None => self.outbox.pump(now, actions),
            Some(fails_at) if fails_at.is_some_and(|at| at <= now) => {
                *fails_at = None;
                self.outbox.clear();
            }
            Some(fails_at) if self.outbox.alarm().is_some() => _ = fails_at.get_or_insert(now + wait),
            Some(_) => {}
        }
        self.plan_sending(now);
    }
}

impl Station for Port {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        match signal {
            Signal::Bytes(bytes) => bytes.iter().for_each(|&byte| self.character(byte, now)),
            Signal::BadCharacter(byte) if self.has(Fault::ParityIgnored) => self.character(byte, now),
            _ if matches!(self.state, State::Hung) => {}
            _ => {
                (self.state, self.last_heard, self.after_break) =
                    (State::Searching(Vec::new()), Some(now), signal == Signal::Break)
            }
        }
        self.run_timers(now, actions);
    }

    fn alarm(&self) -> Option<Duration> {
        let sending = self.halted.unwrap_or(self.outbox.alarm());
        [self.deadline(), self.send_at, sending].into_iter().flatten().min()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            let is_short = self.receive().length_field.is_some() || !self.receive().end_sequence.is_empty();
            match std::mem::replace(&mut self.state, State::Searching(Vec::new())) {
                State::InFrame { .. } if is_short && self.has(Fault::TimerDropsFrame) => {}
                State::InFrame { bytes, start_length, .. } => self.end(bytes, start_length, now),
                _ => {}
            }
        }
        self.run_timers(now, actions);
    }
}
