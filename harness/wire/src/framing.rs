//! The envelopes around a PDU: RTU, RTU with a two-byte address, ASCII and MBAP.

use crc::{CRC_16_MODBUS, Crc, Table};
use serde::{Deserialize, Serialize};

use crate::{Length, Unit, hex, pdu};

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MODBUS);

/// The CRC in wire order, low byte first.
pub fn crc16(bytes: &[u8]) -> [u8; 2] {
    CRC.checksum(bytes).to_le_bytes()
}

fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_sub(byte))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
pub enum Framing {
    #[strum(to_string = "RTU")]
    Rtu,
    #[strum(to_string = "RTU with extended addressing")]
    RtuExtended,
    #[strum(to_string = "ASCII")]
    Ascii,
    #[strum(to_string = "Modbus/TCP")]
    Tcp,
}

/// A frame that passed its checks.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Adu {
    /// Zero except on TCP.
    pub transaction: u16,
    pub unit: Unit,
    pub pdu: Vec<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("it is too short to be a frame")]
    TooShort,
    #[error("its checksum is wrong")]
    Checksum,
    #[error("it is not a colon, pairs of upper-case hex digits and CR LF")]
    Characters,
    #[error("its protocol id is {0}, not 0")]
    Protocol(u16),
    #[error("its length field says {stated} where {actual} bytes follow")]
    HeaderLength { stated: usize, actual: usize },
}

impl Framing {
    pub fn is_serial(self) -> bool {
        self != Self::Tcp
    }

    pub fn is_rtu(self) -> bool {
        matches!(self, Self::Rtu | Self::RtuExtended)
    }

    /// The bytes before the PDU; for ASCII, once the hex is decoded.
    pub fn head_len(self) -> usize {
        match self {
            Self::Rtu | Self::Ascii => 1,
            Self::RtuExtended => 2,
            Self::Tcp => 7,
        }
    }

    /// The bytes after the PDU; for ASCII, once the hex is decoded.
    pub fn checksum_len(self) -> usize {
        match self {
            Self::Rtu | Self::RtuExtended => 2,
            Self::Ascii => 1,
            Self::Tcp => 0,
        }
    }

    /// The bytes on the wire for a PDU of this length.
    pub fn frame_len(self, pdu_len: usize) -> usize {
        let binary = self.head_len() + pdu_len + self.checksum_len();
        if self == Self::Ascii { 2 * binary + 3 } else { binary }
    }

    pub fn encode(self, transaction: u16, unit: Unit, pdu: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(pdu.len() + 9);
        match self {
            Self::Tcp => frame.extend([transaction, 0, pdu.len() as u16 + 1].into_iter().flat_map(u16::to_be_bytes)),
            Self::RtuExtended => frame.push((unit.0 >> 8) as u8),
            Self::Rtu | Self::Ascii => {}
        }
        frame.push(unit.0 as u8);
        frame.extend_from_slice(pdu);
        match self {
            Self::Rtu | Self::RtuExtended => frame.extend(crc16(&frame)),
            Self::Ascii => frame.push(lrc(&frame)),
            Self::Tcp => {}
        }
        self.to_wire(frame)
    }

    /// Spells a binary frame for the wire, which only ASCII does differently.
    pub fn to_wire(self, binary: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Ascii => [b':'].into_iter().chain(binary.into_iter().flat_map(hex::digits)).chain(*b"\r\n").collect(),
            _ => binary,
        }
    }

    /// The reverse of [`Self::to_wire`], as far as the frame can be read. Nothing is checked.
    pub fn to_binary(self, frame: &[u8]) -> Vec<u8> {
        match self {
            Self::Ascii => frame.strip_prefix(b":").unwrap_or(frame).chunks(2).map_while(hex::byte).collect(),
            _ => frame.to_vec(),
        }
    }

    /// The address and all that follows it, checksum included, as a careless receiver would take them.
    #[inline]
    pub fn peek(self, frame: &[u8]) -> Option<Adu> {
        if self == Self::Ascii { self.split(&self.to_binary(frame)) } else { self.split(frame) }
    }

    #[inline]
    fn split(self, binary: &[u8]) -> Option<Adu> {
        let (transaction, unit) = match self {
            Self::Rtu | Self::Ascii => (0, (*binary.first()?).into()),
            Self::RtuExtended => (0, pdu::word(binary, 0)?),
            Self::Tcp => (pdu::word(binary, 0)?, (*binary.get(6)?).into()),
        };
        Some(Adu { transaction, unit: Unit(unit), pdu: binary[self.head_len()..].to_vec() })
    }

    #[inline]
    pub fn decode(self, frame: &[u8]) -> Result<Adu, FrameError> {
        if frame.len() < self.frame_len(1) {
            return Err(FrameError::TooShort);
        }
        self.check(frame)?;
        let mut adu = self.peek(frame).ok_or(FrameError::TooShort)?;
        adu.pdu.truncate(adu.pdu.len() - self.checksum_len());
        Ok(adu)
    }

    fn check(self, frame: &[u8]) -> Result<(), FrameError> {
        match self {
            Self::Rtu | Self::RtuExtended if crc16(frame) != [0, 0] => Err(FrameError::Checksum),
            Self::Rtu | Self::RtuExtended => Ok(()),
            Self::Ascii => {
                let binary = self.to_binary(frame);
                let sum_is_wrong = lrc(&binary) != 0;
                if self.to_wire(binary) != frame {
                    Err(FrameError::Characters)
                } else if sum_is_wrong {
                    Err(FrameError::Checksum)
                } else {
                    Ok(())
                }
            }
            Self::Tcp => match (pdu::word(frame, 2).unwrap_or(0), pdu::word(frame, 4).map_or(0, usize::from)) {
                (0, stated) if stated + 6 == frame.len() => Ok(()),
                (0, stated) => Err(FrameError::HeaderLength { stated, actual: frame.len() - 6 }),
                (protocol, _) => Err(FrameError::Protocol(protocol)),
            },
        }
    }

    /// The length of the reply frame that begins with `bytes`.
    pub fn reply_len(self, bytes: &[u8]) -> Length {
        self.len_by(bytes, pdu::reply_len)
    }

    /// The length of the request frame that begins with `bytes`.
    pub fn request_len(self, bytes: &[u8]) -> Length {
        self.len_by(bytes, pdu::request_len)
    }

    fn len_by(self, bytes: &[u8], pdu_len: fn(&[u8]) -> Length) -> Length {
        let end = match self {
            Self::Tcp => pdu::word(bytes, 4).map(|length| 6 + usize::from(length)),
            Self::Ascii => bytes.iter().position(|&byte| byte == b'\n').map(|index| index + 1),
            Self::Rtu | Self::RtuExtended => {
                return pdu_len(bytes.get(self.head_len()..).unwrap_or_default()).plus(self.frame_len(0));
            }
        };
        end.map_or(Length::Pending, Length::Exactly)
    }
}
