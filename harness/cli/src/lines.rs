//! From a profile's line to a port's settings.

use std::path::Path;

use mbspec_link::{DataBits, PortSettings, StopBits};
use mbspec_runner::rig::RigFile;
use mbspec_wire::{Line, Parity};

pub(crate) fn line_settings(path: &Path, line: Line, rig: Option<&RigFile>) -> PortSettings {
    PortSettings {
        path: path.to_owned(),
        baud: line.baud,
        data_bits: if line.data_bits == 7 { DataBits::Seven } else { DataBits::Eight },
        parity: match line.parity {
            Parity::None => mbspec_link::Parity::None,
            Parity::Even => mbspec_link::Parity::Even,
            Parity::Odd => mbspec_link::Parity::Odd,
        },
        stop_bits: if line.stop_bits == 2 { StopBits::Two } else { StopBits::One },
        direction: rig.map(|rig| rig.adapter.direction()).unwrap_or_default(),
    }
}
