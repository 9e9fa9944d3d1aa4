//! The bytes and pauses of each answer, made from the good reply alone.

use std::time::Duration;

use mbspec_wire::{Adu, Framing, Line};

use super::Answer;
use crate::{Content, Piece};

/// The standard allows a second.
const LONGEST_ASCII_PAUSE: Duration = Duration::from_millis(900);
/// Any link shows a pause of this length.
const CLEAR_PAUSE: Duration = Duration::from_millis(30);
/// Beyond the largest frame of a CM PtP.
pub(super) const FLOOD: usize = 4200;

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
            Self::OtherUnit | Self::OtherUnitException => adu.unit = Self::other_unit(good.unit),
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
            Self::NotHex => {
                // In place of a 0 the LRC is still right for a parser that reads any other letter as 0.
                let at = frame.iter().rposition(|&digit| digit == b'0').unwrap_or(1);
                frame[at] = b'G';
            }
            Self::OddDigit => frame.insert(frame.len() - 2, b'0'),
            Self::NoCarriageReturn => {
                frame.truncate(frame.len() - 2);
                frame.extend(b"X\n");
            }
            Self::Restarted => frame = [&frame[..frame.len().min(7)], &frame].concat(),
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

    /// Each with the pause before it. Where an answer depends on another turn, they are those of a good reply.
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
            Self::FarApart => split(frame.len() / 2, (pacing.timeout * 11 / 20).min(LONGEST_ASCII_PAUSE)),
            Self::OtherUnitsOnly => {
                vec![whole(pacing.timeout * 2 / 5, Self::OtherUnit.frame(pacing.framing, &decoy(good))); 4]
            }
            Self::OtherTransactionJoined => {
                vec![whole(first, [Self::OtherTransaction.frame(pacing.framing, &decoy(good)), frame].concat())]
            }
            Self::EarlierFirst => vec![whole(pacing.clear(), frame)],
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
