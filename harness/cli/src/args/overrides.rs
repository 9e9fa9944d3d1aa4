//! What the command line changes in a profile, of whichever protocol.

use mbspec_profile::Overrides;

use super::{LineArgs, RecordArgs};
use crate::exit::Failure;
use crate::inputs;

impl LineArgs {
    pub(crate) fn overrides(&self) -> Overrides {
        Overrides {
            unit: self.unit,
            baud: self.baud,
            parity: self.parity,
            stop_bits: self.stop_bits,
            ..Overrides::default()
        }
    }
}

impl RecordArgs {
    /// Checks that `--out` is free, and adds what the command line says of the device to `overrides`.
    pub(crate) fn prepare(&self, overrides: Overrides) -> Result<Overrides, Failure> {
        if let Some(folder) = &self.out {
            inputs::check_holds_no_run(folder)?;
        }
        Ok(Overrides { firmware: self.firmware.clone(), serial_number: self.serial_number.clone(), ..overrides })
    }
}
