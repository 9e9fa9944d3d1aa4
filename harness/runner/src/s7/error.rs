//! What goes wrong on the S7 channel, each with what to change. None of it is the device's fault.

use std::io;

use mbspec_profile::{Memory, PlcBits};

use super::frames::Refusal;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PlcError {
    #[error(
        "cannot connect to the PLC at {address}: {source}. Check `s7` under [plc] in the rig file, the cable, and that \
         no firewall blocks the port"
    )]
    Unreachable { address: String, source: io::Error },
    #[error(
        "the PLC at {address} does not accept a connection to rack {rack}, slot {slot}. Set `rack` and `slot` under \
         [plc] to the CPU's place in the hardware configuration: slot 2 on an S7-300, 0 or 1 on an S7-1200 or S7-1500. \
         If they are right, the CPU has no free connection"
    )]
    NotAccepted { address: String, rack: u8, slot: u8 },
    #[error(
        "the CPU refuses S7 access (error {0:04X}). In its properties, under Protection & Security, switch on \"Permit \
         access with PUT/GET communication from remote partner\", and load the hardware configuration"
    )]
    PutGetOff(u16),
    #[error("the PLC has no {0}. {advice}", advice = advice(.0))]
    Absent(PlcBits),
    #[error("the PLC does not give {0}. {advice}", advice = advice(.0))]
    OutOfRange(PlcBits),
    #[error(
        "the CPU denies access to {0}. Permit PUT/GET with full access in its protection settings, and switch off the \
         DB's write protection and \"Optimized block access\""
    )]
    Denied(PlcBits),
    #[error(
        "lost the S7 connection to {address}: {source}. Check the cable, and that the CPU is on and has a free connection"
    )]
    Lost { address: String, source: io::Error },
    #[error(
        "the CPU refuses the S7 request with code {0:04X}. Check its protection level, and that PUT/GET is permitted"
    )]
    Refused(u16),
    #[error("what answers at {0} does not speak the S7 protocol. Check `s7` under [plc]; a CPU listens on port 102")]
    NotS7(String),
}

fn advice(place: &PlcBits) -> &'static str {
    match place.memory {
        Memory::DataBlock(_) => {
            "If the DB is optimised, switch off \"Optimized block access\" in its attributes and load it again. \
             Otherwise check its number and length, and that [plc] names the right CPU"
        }
        _ => "Give the sizes of the CPU's memory in the profile, and check that [plc] names the right CPU",
    }
}

impl PlcError {
    pub(super) fn of(refusal: Refusal, address: &str, place: PlcBits) -> Self {
        match refusal {
            Refusal::Malformed => Self::NotS7(address.to_owned()),
            Refusal::Item(0x03) => Self::Denied(place),
            Refusal::Item(0x05) => Self::OutOfRange(place),
            Refusal::Item(0x0A) | Refusal::Job(0xD209) => Self::Absent(place),
            Refusal::Item(code) => Self::Refused(code.into()),
            Refusal::Job(code) => Self::of_job(code),
        }
    }

    pub(super) fn of_job(code: u16) -> Self {
        if matches!(code, 0x8104 | 0x8304) { Self::PutGetOff(code) } else { Self::Refused(code) }
    }

    /// Whether it concerns just the memory that was asked for, and the channel works.
    pub fn is_about_place(&self) -> bool {
        matches!(self, Self::Absent(_) | Self::OutOfRange(_) | Self::Denied(_))
    }
}
