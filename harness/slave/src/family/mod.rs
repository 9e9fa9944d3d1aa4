//! One file a family.

mod ac500;
mod cm_ptp;
mod cp341;
mod modbus;
mod modbus_pn;

use std::ops::RangeInclusive;
use std::time::Duration;

use mbspec_profile::Profile;
use mbspec_wire::Unit;

use crate::device::Device;
use crate::memory::Memory;

/// How a family's receiver finds frames.
#[derive(Debug, Clone)]
pub(crate) struct Reception {
    /// The silence that ends an RTU frame.
    pub(crate) end_of_frame: Duration,
    /// A longer silence within a frame spoils it.
    pub(crate) longest_gap: Duration,
    /// Set where a frame begins at this address or at 0, and ends as soon as it is whole.
    pub(crate) hunts_for: Option<Unit>,
    /// The values that an MBAP length field may have.
    pub(crate) header_lengths: RangeInclusive<usize>,
    pub(crate) receive_timeout: Option<Duration>,
    pub(crate) connections: usize,
    pub(crate) serves_any_unit: bool,
}

impl Reception {
    fn standard(profile: &Profile) -> Self {
        let ascii_gap = Duration::from_millis(profile.file.line.character_timeout_ms.unwrap_or(1000).into());
        Self {
            end_of_frame: profile.line.frame_gap(),
            longest_gap: if profile.framing.is_rtu() { profile.line.character_gap() } else { ascii_gap },
            hunts_for: None,
            header_lengths: 2..=260,
            receive_timeout: None,
            connections: usize::MAX,
            serves_any_unit: false,
        }
    }

    fn ending_after(self, silence: Duration) -> Self {
        Self { end_of_frame: silence, longest_gap: silence, ..self }
    }
}

type Built = (Box<dyn Device>, Reception);

pub(crate) fn build(profile: &Profile, seed: u64) -> Built {
    let (file, memory, standard) = (&profile.file, Memory::new(seed), Reception::standard(profile));
    // A checked profile has the section of its own family and no other.
    if let Some(driver) = &file.driver {
        cp341::build(profile, driver, memory, standard)
    } else if let Some(instruction) = &file.modbus_slave {
        cm_ptp::build(profile, instruction, memory, standard)
    } else if let Some(plc) = &file.ac500 {
        ac500::build(profile, plc, memory, standard)
    } else if let Some(block) = &file.modbuspn {
        modbus_pn::build(profile, block, memory, standard)
    } else {
        modbus::build(profile, memory, standard)
    }
}
