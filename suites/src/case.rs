//! A case: what to send, and what the link must be able to do.

use std::time::Duration;

use mbspec_profile::{Profile, Rule};
use mbspec_wire::{Adu, Framing, Function, Span, Table, write_aims};

use crate::{Expect, Outcome};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Suite {
    Function,
    Boundary,
    DbCrossing,
    Exception,
    Broadcast,
    Framing,
    Timing,
    Tcp,
}

impl Suite {
    /// As case ids begin with them: the variants in order, and then the suites that this enum cannot gain.
    pub const NAMES: &[&str] =
        &["function", "boundary", "db-crossing", "exception", "broadcast", "framing", "timing", "tcp", "mapping"];
}

/// What a case needs beyond sending bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Needs {
    /// The link must time at least this finely.
    pub resolution: Option<Duration>,
    /// Characters must take time, as they do not on a pty.
    pub line: bool,
    /// Bad characters, BREAK or collisions.
    pub disturbance: bool,
    /// A view into the device: of its diagnostic events or, for a mapping case, of the PLC's memory.
    pub observer: bool,
    /// More slaves with the same profile on the bus.
    pub twins: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Content {
    /// Bytes that a receiver may take for the start of a frame.
    Frame(Vec<u8>),
    /// More of the same frame.
    Rest(Vec<u8>),
    BadCharacter(u8),
    Break,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Piece {
    /// The silence before it.
    pub pause: Duration,
    pub content: Content,
}

impl Piece {
    pub fn new(pause: Duration, content: Content) -> Self {
        Self { pause, content }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.content {
            Content::Frame(bytes) | Content::Rest(bytes) => bytes,
            Content::BadCharacter(byte) => std::slice::from_ref(byte),
            Content::Break => &[],
        }
    }
}

fn joined(pieces: &[Piece]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for piece in pieces {
        bytes.extend_from_slice(piece.bytes());
    }
    bytes
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Step {
    /// Empty to wait for a further reply to the step before.
    pub pieces: Vec<Piece>,
    pub expect: Expect,
    /// Which of several TCP connections.
    pub connection: u8,
    /// Close that connection and open a new one first.
    pub reconnect: bool,
    /// Keep listening after the reply, to show that nothing follows it.
    pub linger: bool,
    /// No shortcut to silence is safe here.
    pub patient: bool,
    /// On top of the profile's timeout.
    pub extra_wait: Duration,
}

impl Step {
    pub fn new(frame: Vec<u8>, expect: Expect) -> Self {
        Self::in_pieces(vec![Piece::new(Duration::ZERO, Content::Frame(frame))], expect)
    }

    pub(crate) fn in_pieces(pieces: Vec<Piece>, expect: Expect) -> Self {
        Self {
            pieces,
            expect,
            connection: 0,
            reconnect: false,
            linger: false,
            patient: false,
            extra_wait: Duration::ZERO,
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        joined(&self.pieces)
    }

    /// Every request that a receiver could take these bytes for, checksum or no checksum.
    pub fn readings(&self, framing: Framing) -> Vec<Adu> {
        self.each_reading(framing).collect()
    }

    /// As [`Self::readings`], one by one.
    pub fn each_reading(&self, framing: Framing) -> impl Iterator<Item = Adu> {
        let starts = self.pieces.iter().enumerate().filter(|(_, piece)| matches!(piece.content, Content::Frame(_)));
        let read = move |(first, _)| {
            let mut adu = match &self.pieces[first..] {
                [whole] => framing.peek(whole.bytes())?,
                pieces => framing.peek(&joined(pieces))?,
            };
            // What is too short to hold a request besides its checksum could be read with the checksum as a field.
            if adu.pdu.len() >= 3 + framing.checksum_len() {
                adu.pdu.truncate(adu.pdu.len() - framing.checksum_len());
            }
            Some(adu)
        };
        starts.filter_map(read)
    }

    /// Every address that these bytes could write.
    pub fn aims(&self, framing: Framing) -> Vec<(Table, Span)> {
        // Most steps are one frame that shows at a glance that it does not write.
        if let [whole] = &self.pieces[..]
            && framing != Framing::Ascii
            && whole.bytes().get(framing.head_len()).is_none_or(|&code| !Function(code).writes())
        {
            return Vec::new();
        }
        let mut readings = self.each_reading(framing);
        let mut aims = readings.next().map(|adu| write_aims(&adu.pdu)).unwrap_or_default();
        for adu in readings {
            aims.extend(write_aims(&adu.pdu));
        }
        aims
    }

    /// How long line and device are busy with it, plus the waits that it asks for.
    pub fn estimate(&self, profile: &Profile, reply_time: Duration) -> Duration {
        let reply = match self.expect.accept.first() {
            Some(Outcome::Pdu(pattern)) => pattern.bytes().len(),
            _ => 5,
        };
        let characters =
            self.pieces.iter().map(|piece| piece.bytes().len()).sum::<usize>() + profile.framing.frame_len(reply);
        let on_line = profile.line.characters(characters) + 2 * profile.gaps.between_frames;
        let pauses: Duration = self.pieces.iter().map(|piece| piece.pause).sum();
        pauses + self.extra_wait + reply_time + if profile.framing.is_serial() { on_line } else { Duration::ZERO }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Case {
    /// A stable path such as `db-crossing/fc03/db800-db801`.
    pub id: String,
    pub rule: Rule,
    pub steps: Vec<Step>,
    /// Sent unjudged if the steps break off, to bring the device out of a mode that they put it in.
    pub rescue: Vec<Step>,
    pub needs: Needs,
}

impl Case {
    pub fn all_steps(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().chain(&self.rescue)
    }

    pub fn aims(&self, framing: Framing) -> Vec<(Table, Span)> {
        self.all_steps().flat_map(|step| step.aims(framing)).collect()
    }

    pub fn estimate(&self, profile: &Profile, reply_time: Duration) -> Duration {
        self.steps.iter().map(|step| step.estimate(profile, reply_time)).sum()
    }
}
