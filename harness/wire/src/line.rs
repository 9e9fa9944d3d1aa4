//! Serial settings and the time that characters take.

use std::fmt;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display, strum::EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Line {
    pub baud: u32,
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl Line {
    #[inline]
    pub fn bit_times(&self, bits: u64) -> Duration {
        Duration::from_nanos(bits.saturating_mul(1_000_000_000) / u64::from(self.baud.max(1)))
    }

    #[inline]
    pub fn characters(&self, count: usize) -> Duration {
        let bits = 1 + u64::from(self.data_bits) + u64::from(self.parity != Parity::None) + u64::from(self.stop_bits);
        self.bit_times(bits * count as u64)
    }

    /// The silence between frames: 3.5 characters, and the recommended 1.75 ms above 19200 baud.
    pub fn frame_gap(&self) -> Duration {
        if self.baud > 19200 { Duration::from_micros(1750) } else { self.characters(7) / 2 }
    }

    /// The longest silence within a frame: 1.5 characters, and the recommended 750 µs above 19200 baud.
    pub fn character_gap(&self) -> Duration {
        if self.baud > 19200 { Duration::from_micros(750) } else { self.characters(3) / 2 }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(f, "{} baud {}{parity}{}", self.baud, self.data_bits, self.stop_bits)
    }
}
