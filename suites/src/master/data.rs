//! The values in a job and in the good reply to a read.

use mbspec_wire::{Framing, Function, Unit, packing};
use serde::{Deserialize, Serialize};

const EDGES: [u16; 14] =
    [0, 1, 0x00FF, 0x0100, 0x7FFF, 0x8000, 0x8001, 0xFF00, 0xFFFF, 0x0D0A, 0x3A3A, 0x1113, 0x1010, 0];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Data {
    /// No other reply has it, so that a stale one shows.
    #[default]
    Unique,
    Zeros,
    Ones,
    /// The ends of signed and unsigned ranges, and the control characters of terminals and protocols.
    EdgeValues,
    BytesUp,
    BytesDown,
    /// It begins with the CRC of the frame so far.
    OwnChecksum,
    /// It begins with a whole exception reply.
    InnerFrame,
}

/// Values that differ in every byte from those of another `seed`, and have no symmetry.
pub(super) fn pattern(function: Function, seed: u32, count: u32) -> Vec<u16> {
    let word = |index: u32| (seed.wrapping_mul(40_503).wrapping_add(index + 1).wrapping_mul(0x9E37_79B1) >> 15) as u16;
    let holds_bits = function.table().is_some_and(|table| table.holds_bits());
    (0..count).map(|index| if holds_bits { word(index / 16) >> (index % 16) & 1 } else { word(index) }).collect()
}

impl Data {
    /// `count` values for a frame of this unit and function. `seed` decides what the kind leaves open.
    pub fn values(self, unit: Unit, function: Function, seed: u32, count: u32) -> Vec<u16> {
        let unique = pattern(function, seed, count);
        let Some(table) = function.table() else { return unique };
        let mut bytes = packing::pack(table, &unique);
        let opening: Vec<u8> = match self {
            Self::Unique => return unique,
            Self::Zeros => vec![0; bytes.len()],
            Self::Ones => vec![0xFF; bytes.len()],
            Self::EdgeValues => EDGES.into_iter().flat_map(u16::to_be_bytes).collect(),
            Self::BytesUp => (0..=0xFF).collect(),
            Self::BytesDown => (0..=0xFF).rev().collect(),
            Self::OwnChecksum => Framing::Rtu.encode(0, unit, &[function.0, bytes.len() as u8]).split_off(3),
            Self::InnerFrame => Framing::Rtu.encode(0, unit, &[function.0 | 0x80, 2]),
        };
        for (byte, opening) in bytes.iter_mut().zip(opening) {
            *byte = opening;
        }
        packing::unpack(table, &bytes, count)
    }
}
