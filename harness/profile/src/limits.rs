//! How much one request may carry, and how long the silences around it may be.

use std::time::Duration;

use mbspec_wire::{Function, Line, pdu};

use crate::Rule;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limit {
    pub most: u32,
    /// Lower than `most` where the manual contradicts itself: a refusal between the two only gives a warning.
    pub sure: u32,
    /// The rule that a larger quantity breaks.
    pub over: Rule,
}

impl Limit {
    pub(crate) const fn new(most: u32, over: Rule) -> Self {
        Self { most, sure: most, over }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    pub read_bits: Limit,
    pub read_registers: Limit,
    pub write_bits: Limit,
    pub write_registers: Limit,
    pub longest_pdu: usize,
}

impl Limits {
    pub const STANDARD: Self = Self::new([2000, 125, 1968, 123], Rule::TooMany);

    pub(crate) const fn new([read_bits, read_registers, write_bits, write_registers]: [u32; 4], over: Rule) -> Self {
        Self {
            read_bits: Limit::new(read_bits, over),
            read_registers: Limit::new(read_registers, over),
            write_bits: Limit::new(write_bits, over),
            write_registers: Limit::new(write_registers, over),
            longest_pdu: pdu::LONGEST,
        }
    }

    /// For FC 23, the limit of its write.
    pub fn of(&self, function: Function) -> Limit {
        match function {
            Function::READ_COILS | Function::READ_DISCRETE => self.read_bits,
            Function::READ_HOLDING | Function::READ_INPUT => self.read_registers,
            Function::WRITE_COILS => self.write_bits,
            Function::WRITE_REGISTERS => self.write_registers,
            Function::READ_WRITE => {
                let own = [self.write_registers, self.read_registers].into_iter().filter(|limit| limit.most < 121);
                own.min_by_key(|limit| limit.most).unwrap_or(Limit::new(121, Rule::TooMany))
            }
            // The standard's tables and flowcharts disagree on FC 20 and 21; these fit both.
            Function::READ_FILE => Limit::new(121, Rule::TooMany),
            Function::WRITE_FILE => Limit::new(119, Rule::TooMany),
            _ => Limit::new(1, Rule::TooMany),
        }
    }
}

/// The silences that a serial device goes by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Gaps {
    /// Up to this, a pause within a frame does no harm.
    pub tolerated: Duration,
    /// From this on, it spoils the frame.
    pub spoils: Duration,
    /// From this on, what follows is a new frame.
    pub between_frames: Duration,
}

impl Gaps {
    /// For a device with one threshold.
    pub(crate) fn at(limit: Duration) -> Self {
        Self { tolerated: limit, spoils: limit, between_frames: limit }
    }

    /// Above 19200 baud the fixed times are only recommended, so a device may go by characters as well.
    pub(crate) fn standard(line: &Line) -> Self {
        Self { tolerated: line.characters(3) / 2, spoils: line.character_gap(), between_frames: line.frame_gap() }
    }
}
