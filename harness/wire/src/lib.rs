//! Modbus as bytes: PDUs, framing, checksums and character times. No I/O and no clock.
//!
//! Builders take their fields as given, so a malformed frame is as easy to make as a good one.

mod address;
mod codes;
mod dissect;
mod effect;
pub mod event_trace;
mod framing;
pub mod hex;
mod line;
pub mod p3964;
pub mod packing;
pub mod pdu;
mod released;
pub mod uss;

pub use address::{ADDRESS_SPACE, Span, Table, Unit};
pub use codes::{EventCode, ExceptionCode, Function, SubFunction};
pub use dissect::{Direction, Field, dissect, summarise};
pub use effect::{Effect, effect_of, write_aims};
pub use framing::{Adu, FrameError, Framing, crc16};
pub use line::{Line, Parity};
pub use pdu::Length;

#[allow(deprecated)]
pub use released::*;

/// The block check character of 3964R and USS.
pub fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}
