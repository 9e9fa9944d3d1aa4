//! EventTracePtP, the CM PtP's own recording of its line: data record 62, as in its manual's A.1.

mod events;
mod timeline;

pub use events::kind;
pub use timeline::{Flow, Framed, Happening, Splitting, timeline};

use crate::pdu::word;

pub const MOST_ENTRIES: usize = 1000;
const HEAD: usize = 206;
const ENTRY: usize = 6;
const PIECE_HEAD: usize = 6;
const FIRMWARE: usize = 8;
const MODULE_ID: usize = 12;
/// Their layout is in another manual.
const SETTINGS: [(&str, usize, usize); 7] = [
    ("port", 16, 44),
    ("send", 44, 76),
    ("receive", 76, 144),
    ("3964(R)", 144, 160),
    ("special functions", 160, 172),
    ("RS-232 signals", 172, 184),
    ("error codes", 184, 204),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// It wraps after about 71 minutes.
    pub time_us: u32,
    pub kind: u8,
    pub info: u8,
}

impl Entry {
    pub fn new(time_us: u32, kind: u8, info: u8) -> Self {
        Self { time_us, kind, info }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    head: Vec<u8>,
    /// Oldest first.
    pub entries: Vec<Entry>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    #[error("it has {0} bytes, and even a trace with no events has 206: it is cut short, or no trace")]
    NoHead(usize),
    #[error("it is cut short: its {events} events need {needed} bytes, and it has {length}")]
    CutShort { events: usize, needed: usize, length: usize },
    #[error("it is cut short: its pieces have {length} of the trace's {needed} bytes")]
    PiecesMissing { needed: usize, length: usize },
    #[error("it is no EventTracePtP record: {0}")]
    Foreign(&'static str),
}

/// With firmware V2.0.0, and no settings.
pub fn encode(entries: &[Entry]) -> Vec<u8> {
    let mut bytes = vec![0; HEAD - 2];
    bytes[FIRMWARE..][..2].copy_from_slice(&[b'V', 2]);
    bytes.extend((entries.len() as u16).to_be_bytes());
    for entry in entries {
        bytes.extend(entry.time_us.to_be_bytes());
        bytes.extend([entry.kind, entry.info]);
    }
    bytes
}

/// The total size, if a piece for this place in the trace begins here.
fn piece_at(bytes: &[u8], place: usize) -> Option<usize> {
    let (own_place, total) = (usize::from(word(bytes, 0)?), usize::from(word(bytes, 2)?));
    let is_piece = own_place == place
        && total >= HEAD
        && (total - HEAD).is_multiple_of(ENTRY)
        && bytes.get(4)? & 0xF3 == 3
        && *bytes.get(5)? == 0;
    is_piece.then_some(total)
}

/// The pieces as they were read, one after the other. How many bytes each holds is open, so each ends where the next begins.
fn assemble(mut bytes: &[u8], total: usize) -> Result<Vec<u8>, TraceError> {
    let mut trace = Vec::new();
    while let Some(data) = bytes.get(PIECE_HEAD..) {
        let length = (1..data.len())
            .find(|&length| piece_at(&data[length..], trace.len() + length) == Some(total))
            .unwrap_or(data.len());
        trace.extend(&data[..length]);
        bytes = &data[length..];
    }
    // The total may count one piece's head.
    if trace.len() + PIECE_HEAD < total {
        Err(TraceError::PiecesMissing { needed: total, length: trace.len() })
    } else {
        Ok(trace)
    }
}

impl Trace {
    /// Of the assembled trace, or of its pieces with their heads.
    pub fn decode(bytes: &[u8]) -> Result<Self, TraceError> {
        let Some(total) = piece_at(bytes, 0).filter(|_| bytes.len() <= 2 * (HEAD + ENTRY * MOST_ENTRIES) + 4096) else {
            return Self::assembled(bytes);
        };
        // The first four bytes of a whole trace are reserved, and could look like a piece's head.
        assemble(bytes, total)
            .and_then(|trace| Self::assembled(&trace))
            .or_else(|error| Self::assembled(bytes).map_err(|_| error))
    }

    fn assembled(bytes: &[u8]) -> Result<Self, TraceError> {
        let (head, rest) = bytes.split_at_checked(HEAD).ok_or(TraceError::NoHead(bytes.len()))?;
        let events = usize::from(word(head, HEAD - 2).unwrap_or(0));
        if head[6..8] != [0, 0] || !(head[FIRMWARE].is_ascii_alphabetic() || head[FIRMWARE] == 0) {
            return Err(TraceError::Foreign("it does not begin with a version and a firmware"));
        }
        if events > MOST_ENTRIES {
            return Err(TraceError::Foreign("it would have over 1000 events"));
        }
        let cut_short = TraceError::CutShort { events, needed: HEAD + ENTRY * events, length: bytes.len() };
        let (entries, padding) = rest.split_at_checked(ENTRY * events).ok_or(cut_short)?;
        // A buffer may be saved whole, with zeros after the events.
        if padding.iter().any(|&byte| byte != 0) || rest.len() > ENTRY * MOST_ENTRIES + PIECE_HEAD {
            return Err(TraceError::Foreign("more follows its last event"));
        }
        if bytes.iter().all(|&byte| byte == 0) {
            return Err(TraceError::Foreign("it is all zeros"));
        }
        let entry =
            |&[a, b, c, d, kind, info]: &[u8; ENTRY]| Entry { time_us: u32::from_be_bytes([a, b, c, d]), kind, info };
        Ok(Self { head: head.to_vec(), entries: entries.as_chunks().0.iter().map(entry).collect() })
    }

    /// Such as V2.0.0.
    pub fn firmware(&self) -> String {
        let letter = if self.head[FIRMWARE] == 0 { '?' } else { self.head[FIRMWARE].into() };
        format!("{letter}{}.{}.{}", self.head[FIRMWARE + 1], self.head[FIRMWARE + 2], self.head[FIRMWARE + 3])
    }

    pub fn module_id(&self) -> &[u8] {
        &self.head[MODULE_ID..][..4]
    }

    /// Each record's name and bytes.
    pub fn settings(&self) -> impl Iterator<Item = (&'static str, &[u8])> {
        SETTINGS.into_iter().map(|(name, from, to)| (name, &self.head[from..to]))
    }
}
