//! The ways to answer a request, well and badly. Each is made from the good reply alone.

use std::time::Duration;

use mbspec_wire::{Adu, Framing, Line, Unit};
use serde::{Deserialize, Serialize};
use strum::{EnumMessage, VariantNames};

use crate::{Content, Piece};

/// Any link shows a pause of this length.
const CLEAR_PAUSE: Duration = Duration::from_millis(30);
/// Beyond the largest frame of a CM PtP.
pub(super) const FLOOD: usize = 4200;

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    EnumMessage,
    VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Answer {
    #[strum(message = "the good reply")]
    Good,
    /// With the length of the first.
    #[strum(message = "the good reply in two pieces")]
    Split(u16),
    #[strum(message = "the good reply, a byte at a time")]
    Bytewise,
    #[strum(message = "the good reply, shortly before the timeout")]
    JustInTime,
    #[strum(message = "an exception")]
    Exception(u8),
    #[strum(message = "no reply")]
    Silence,
    #[strum(message = "a reply to the last retry alone")]
    SilenceAtFirst,
    #[strum(message = "the good reply, after the timeout")]
    Late,
    #[strum(message = "the good reply, twice")]
    Doubled,
    #[strum(message = "the reply's first bytes, one by one, for longer than the timeout")]
    Dripping,
    #[strum(message = "the good reply, with a long pause in its middle")]
    Paused,
    #[strum(message = "the checksum's first byte is wrong")]
    ChecksumLow,
    #[strum(message = "the CRC's second byte is wrong")]
    ChecksumHigh,
    #[strum(message = "one bit of the data is changed, and the checksum is not")]
    FlippedBit,
    #[strum(message = "one character has a parity error")]
    ParityError,
    #[strum(message = "an exception with a wrong checksum")]
    ExceptionChecksum,
    #[strum(message = "the reply lacks its last byte")]
    CutByOne,
    #[strum(message = "the reply stops in its middle")]
    CutInHalf,
    #[strum(message = "only the reply's first byte")]
    CutToOneByte,
    #[strum(message = "an exception that lacks its last byte")]
    CutException,
    #[strum(message = "the good reply, and two bytes more")]
    Surplus,
    #[strum(message = "600 bytes that begin like the reply")]
    Babble,
    #[strum(message = "4200 bytes that begin like the reply")]
    Flood,
    #[strum(message = "the reply comes from another unit")]
    OtherUnit,
    #[strum(message = "an exception from another unit")]
    OtherUnitException,
    #[strum(message = "another unit's reply, and then the good one")]
    OtherUnitFirst,
    #[strum(message = "the reply has another function")]
    OtherFunction,
    #[strum(message = "another function's exception")]
    OtherException,
    #[strum(message = "a well-formed reply with too few values")]
    TooFew,
    #[strum(message = "a well-formed reply with too many values")]
    TooMany,
    #[strum(message = "the byte count is more than the data")]
    CountHigh,
    #[strum(message = "the byte count is less than the data")]
    CountLow,
    #[strum(message = "a byte count of 0, and no data")]
    NoData,
    #[strum(message = "a good frame whose PDU is a byte short")]
    ShortBody,
    #[strum(message = "a good frame whose PDU has a byte too many")]
    LongBody,
    #[strum(message = "the echoed address has another low byte")]
    EchoAddress,
    #[strum(message = "the echoed address has another high byte")]
    EchoAddressHigh,
    #[strum(message = "the echoed value or quantity has another low byte")]
    EchoValue,
    #[strum(message = "the echoed value or quantity has another high byte")]
    EchoValueHigh,
    #[strum(message = "the transaction id is the one before")]
    OtherTransaction,
    #[strum(message = "the transaction id has another high byte")]
    OtherTransactionHigh,
    #[strum(message = "another transaction's reply, and then the good one")]
    OtherTransactionFirst,
    #[strum(message = "protocol id 1")]
    ProtocolId,
    #[strum(message = "protocol id 256")]
    ProtocolIdHigh,
    #[strum(message = "the header's length is 1 too small")]
    LengthShort,
    #[strum(message = "the header's length is 1 too large")]
    LengthLong,
    #[strum(message = "the header's length is 0")]
    LengthZero,
    #[strum(message = "the header's length is 256 too large")]
    LengthHuge,
    #[strum(message = "the connection is closed, with no reply")]
    Close,
    #[strum(message = "the connection is closed within the reply")]
    CloseInReply,
    #[strum(message = "the good reply, and the connection is closed")]
    CloseAfterReply,
}

/// What an answer's pauses go by.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Pacing {
    pub framing: Framing,
    pub line: Line,
    /// The master's.
    pub timeout: Duration,
}

impl Pacing {
    pub fn new(framing: Framing, line: Line, timeout: Duration) -> Self {
        Self { framing, line, timeout }
    }

    /// Between pieces of a good reply.
    fn tolerated(self) -> Duration {
        if self.framing.is_rtu() { self.line.character_gap() / 2 } else { Duration::from_millis(2) }
    }

    /// Between two frames.
    fn clear(self) -> Duration {
        CLEAR_PAUSE.min(self.timeout / 4).max(self.line.frame_gap() * 2)
    }
}

/// The reply with other data, as another unit or transaction would have it.
fn decoy(good: &Adu) -> Adu {
    let mut decoy = good.clone();
    if is_read(&good.pdu) {
        for byte in decoy.pdu.iter_mut().skip(2) {
            *byte ^= 0x5A;
        }
    }
    decoy
}

fn is_read(reply: &[u8]) -> bool {
    matches!(reply.first(), Some(1..=4 | 23))
}

/// A function whose reply has the same shape.
fn sibling(function: u8) -> u8 {
    match function {
        15 | 16 => 31 - function,
        1..=6 if function % 2 == 1 => function + 1,
        1..=6 => function - 1,
        _ => 3,
    }
}

fn flip(bytes: &mut [u8], index: usize, mask: u8) {
    if let Some(byte) = bytes.get_mut(index) {
        *byte ^= mask;
    }
}

impl Answer {
    /// As `serve --reply` takes them.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::VARIANTS.iter().copied().filter(|name| !["split", "silence-at-first"].contains(name))
    }

    pub fn description(self) -> &'static str {
        self.get_message().unwrap_or_default()
    }

    pub fn suits(self, framing: Framing) -> bool {
        match self {
            Self::ChecksumLow | Self::FlippedBit | Self::ParityError | Self::ExceptionChecksum => framing.is_serial(),
            Self::ChecksumHigh => framing.is_rtu(),
            Self::OtherTransaction
            | Self::OtherTransactionHigh
            | Self::OtherTransactionFirst
            | Self::ProtocolId
            | Self::ProtocolIdHigh => !framing.is_serial(),
            Self::LengthShort | Self::LengthLong | Self::LengthZero | Self::LengthHuge => !framing.is_serial(),
            Self::Close | Self::CloseInReply | Self::CloseAfterReply => !framing.is_serial(),
            _ => true,
        }
    }

    /// Whether the connection is closed after its pieces.
    pub fn closes(self) -> bool {
        matches!(self, Self::Close | Self::CloseInReply | Self::CloseAfterReply)
    }

    /// Whether a master that keeps its connection can no longer tell where frames begin.
    pub fn breaks_a_stream(self) -> bool {
        let is_cut =
            matches!(self, Self::CutByOne | Self::CutInHalf | Self::CutToOneByte | Self::CutException | Self::Dripping);
        let has_more =
            matches!(self, Self::Surplus | Self::Babble | Self::Flood | Self::ProtocolId | Self::ProtocolIdHigh);
        is_cut || has_more || matches!(self, Self::LengthShort | Self::LengthLong | Self::LengthZero | Self::LengthHuge)
    }

    /// Whether it has the shape of an exception, which the master must not pass on.
    pub fn is_false_exception(self) -> bool {
        matches!(self, Self::ExceptionChecksum | Self::CutException | Self::OtherUnitException | Self::OtherException)
    }

    /// The frame's fields, before it is encoded.
    fn reword(self, good: &Adu) -> Adu {
        let (mut adu, function) = (good.clone(), good.pdu.first().copied().unwrap_or(0) & 0x7F);
        let (pdu, one_value) = (&mut adu.pdu, if matches!(function, 1 | 2) { 1 } else { 2 });
        let recount = |pdu: &mut Vec<u8>, length: usize| {
            pdu.resize(2 + length, 0x3C);
            pdu[1] = length as u8;
        };
        let data = pdu.len().saturating_sub(2);
        match self {
            Self::Exception(code) => *pdu = vec![function | 0x80, code],
            Self::ExceptionChecksum | Self::CutException | Self::OtherUnitException => *pdu = vec![function | 0x80, 2],
            Self::OtherException => *pdu = vec![sibling(function) | 0x80, 2],
            Self::OtherFunction => flip(pdu, 0, function ^ sibling(function)),
            Self::TooFew => recount(pdu, data.saturating_sub(one_value)),
            Self::TooMany => recount(pdu, data + one_value),
            Self::NoData => recount(pdu, 0),
            Self::CountHigh | Self::CountLow if data > 0 => {
                pdu[1] = if self == Self::CountHigh { data + one_value } else { data.saturating_sub(one_value) } as u8;
            }
            Self::ShortBody => pdu.truncate(pdu.len().saturating_sub(1).max(1)),
            Self::LongBody => pdu.push(0x3C),
            Self::EchoAddress => flip(pdu, 2, 1),
            Self::EchoAddressHigh => flip(pdu, 1, 1),
            Self::EchoValue | Self::EchoValueHigh if function == 5 => flip(pdu, 3, 0xFF),
            Self::EchoValue => flip(pdu, 4, 1),
            Self::EchoValueHigh => flip(pdu, 3, 1),
            _ => {}
        }
        match self {
            Self::OtherUnit | Self::OtherUnitException => {
                adu.unit = Unit(if good.unit.0 & 0xFF > 1 { good.unit.0 - 1 } else { good.unit.0 + 1 })
            }
            Self::OtherTransaction => adu.transaction = good.transaction.wrapping_sub(1),
            Self::OtherTransactionHigh => adu.transaction ^= 0x4000,
            _ => {}
        }
        adu
    }

    /// The one frame that most answers are.
    fn frame(self, framing: Framing, good: &Adu) -> Vec<u8> {
        let adu = self.reword(good);
        let mut binary = framing.to_binary(&framing.encode(adu.transaction, adu.unit, &adu.pdu));
        let (length, checksum_at) = (binary.len(), binary.len() - framing.checksum_len());
        let stated = |binary: &mut Vec<u8>, length: usize| {
            _ = binary.splice(4..6.min(binary.len()), (length as u16).to_be_bytes())
        };
        match self {
            Self::ChecksumLow | Self::ExceptionChecksum => flip(&mut binary, checksum_at, 0x01),
            Self::ChecksumHigh => flip(&mut binary, length - 1, 0x80),
            Self::FlippedBit => flip(&mut binary, checksum_at - 1, 0x01),
            Self::ProtocolId => flip(&mut binary, 3, 1),
            Self::ProtocolIdHigh => flip(&mut binary, 2, 1),
            Self::LengthShort if !framing.is_serial() => stated(&mut binary, length - 7),
            Self::LengthLong if !framing.is_serial() => stated(&mut binary, length - 5),
            Self::LengthZero if !framing.is_serial() => stated(&mut binary, 0),
            Self::LengthHuge if !framing.is_serial() => stated(&mut binary, 0x100 + length - 6),
            _ => {}
        }
        let mut frame = framing.to_wire(binary);
        // An ASCII frame's checksum is before its CR LF, and a cut CRC that lacks only a 00 would still be good.
        let last =
            if framing == Framing::Ascii { 3 } else { 1 + usize::from(framing.is_rtu() && frame.last() == Some(&0)) };
        match self {
            Self::CutByOne | Self::CutException => frame.truncate(frame.len() - last),
            Self::CutInHalf | Self::CloseInReply => frame.truncate(frame.len() * 2 / 3),
            Self::CutToOneByte => frame.truncate(1),
            Self::Surplus => frame.extend([0xA5, 0x3C]),
            Self::Babble | Self::Flood => {
                frame.truncate(if framing == Framing::Ascii { 5 } else { framing.head_len() + 1 });
                frame.resize(
                    if self == Self::Flood { FLOOD } else { 600 },
                    if framing == Framing::Ascii { b'F' } else { 0xFF },
                );
            }
            _ => {}
        }
        frame
    }

    /// Each with the pause before it. For [`Self::Late`] and [`Self::SilenceAtFirst`] they are those of a good reply.
    pub fn pieces(self, pacing: Pacing, good: &Adu) -> Vec<Piece> {
        let frame = self.frame(pacing.framing, good);
        let first = if pacing.framing.is_serial() { pacing.line.frame_gap() } else { Duration::ZERO };
        let whole = |pause: Duration, frame: Vec<u8>| Piece::new(pause, Content::Frame(frame));
        let split = |at: usize, pause: Duration| {
            let (head, tail) = frame.split_at(at.clamp(1, frame.len() - 1));
            vec![whole(first, head.to_vec()), Piece::new(pause, Content::Rest(tail.to_vec()))]
        };
        let bytewise = |pause: Duration| {
            let rest = frame[1..].iter().map(|&byte| Piece::new(pause, Content::Rest(vec![byte])));
            [whole(first, frame[..1].to_vec())].into_iter().chain(rest).collect::<Vec<Piece>>()
        };
        let after = |stranger: Self| {
            vec![whole(first, stranger.frame(pacing.framing, &decoy(good))), whole(pacing.clear(), frame.clone())]
        };
        match self {
            Self::Silence | Self::Close => Vec::new(),
            Self::Split(at) => {
                split(at.into(), if pacing.framing.is_rtu() { pacing.tolerated() } else { pacing.clear() })
            }
            Self::Paused => split(frame.len() / 2, (pacing.timeout / 3).max(pacing.line.frame_gap())),
            Self::Bytewise => bytewise(pacing.tolerated()),
            // Its last byte never comes.
            Self::Dripping => bytewise(pacing.timeout / 3).into_iter().take(7.min(frame.len() - 2)).collect(),
            Self::JustInTime => {
                let before_the_end =
                    (pacing.timeout / 4).max(Duration::from_millis(60)) + pacing.line.characters(frame.len());
                vec![whole(pacing.timeout.saturating_sub(before_the_end).max(first), frame)]
            }
            Self::Doubled => vec![whole(first, frame.clone()), whole(pacing.clear(), frame)],
            Self::OtherUnitFirst => after(Self::OtherUnit),
            Self::OtherTransactionFirst => after(Self::OtherTransaction),
            Self::ParityError => {
                let (head, tail) = frame.split_at(frame.len() / 2);
                let rest = [Content::BadCharacter(tail[0]), Content::Rest(tail[1..].to_vec())];
                [whole(first, head.to_vec())]
                    .into_iter()
                    .chain(rest.map(|content| Piece::new(Duration::ZERO, content)))
                    .collect()
            }
            _ => vec![whole(first, frame)],
        }
    }
}
