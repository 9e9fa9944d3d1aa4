//! What the profiles of all protocols that are tested in dialogues have in common.

use std::time::Duration;

use mbspec_record::{Recorded, Waiver};
use mbspec_wire::{Line, Parity};
use schemars::JsonSchema;

use crate::document::Document;
use crate::file::{DeviceSection, LineSection};
use crate::{Diagnostic, Overrides, Problem};

/// The keys that every such profile has. `profile_file!` gives a type both the keys and this trait.
pub trait Head {
    fn name(&self) -> &str;
    fn family(&self) -> &str;
    fn set_family(&mut self, family: String);
    fn device(&self) -> &DeviceSection;
    fn waivers(&self) -> &[Waiver];
    fn sections(&mut self) -> (&mut LineSection, &mut DeviceSection);
}

/// A profile as it is written.
pub trait Settings: Head + Recorded + JsonSchema + Send + Sync {
    const USUAL_PARITY: Parity;
    /// For `line.response_timeout_ms`.
    const USUAL_TIMEOUT_MS: u32;

    fn check(&self, line: Line) -> Result<(), Problem>;

    /// For a device that has an address.
    fn unit(&mut self) -> Option<&mut u16> {
        None
    }
}

macro_rules! profile_file {
    ($name:ident { $($(#[$attribute:meta])* $key:ident: $kind:ty,)* }) => {
        #[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            pub format: u32,
            /// The device, as reports name it.
            pub name: String,
            pub family: String,
            #[serde(default)]
            pub line: $crate::file::LineSection,
            $($(#[$attribute])* pub $key: $kind,)*
            #[serde(default)]
            pub device: $crate::file::DeviceSection,
            #[serde(default)]
            pub waiver: Vec<mbspec_record::Waiver>,
        }

        impl $crate::dialogue::Head for $name {
            fn name(&self) -> &str {
                &self.name
            }

            fn family(&self) -> &str {
                &self.family
            }

            fn set_family(&mut self, family: String) {
                self.family = family;
            }

            fn device(&self) -> &$crate::file::DeviceSection {
                &self.device
            }

            fn waivers(&self) -> &[mbspec_record::Waiver] {
                &self.waiver
            }

            fn sections(&mut self) -> (&mut $crate::file::LineSection, &mut $crate::file::DeviceSection) {
                (&mut self.line, &mut self.device)
            }
        }
    };
}
pub(crate) use profile_file;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked<F> {
    /// As written, with the overrides applied.
    pub file: F,
    pub line: Line,
    /// The longest that the device, or its program, may take to begin an answer.
    pub timeout: Duration,
}

impl<F: Settings> Checked<F> {
    /// `origin` names the file in messages.
    pub fn parse(origin: &str, text: &str, overrides: &Overrides) -> Result<Self, Diagnostic> {
        let (mut file, mut document): (F, _) = Document::parse("profile", origin, text)?;
        file.set_family(crate::document::family_of(text).unwrap_or_default());
        match (overrides.unit, file.unit()) {
            (Some(given), Some(unit)) => {
                *unit = given;
                document.forget("unit");
            }
            (Some(_), None) => return Err(Diagnostic(format!("--unit has no meaning for family {}", file.family()))),
            (None, _) => {}
        }
        let (line, device) = file.sections();
        (line.baud, line.parity) = (overrides.baud.or(line.baud), overrides.parity.or(line.parity));
        line.stop_bits = overrides.stop_bits.or(line.stop_bits);
        device.firmware = overrides.firmware.clone().or(device.firmware.take());
        device.serial_number = overrides.serial_number.clone().or(device.serial_number.take());
        let timeout = Duration::from_millis(line.response_timeout_ms.unwrap_or(F::USUAL_TIMEOUT_MS).into());
        let has_ascii_key = line.character_timeout_ms.is_some();
        let line = Line {
            baud: line.baud.unwrap_or(9600),
            data_bits: line.data_bits.unwrap_or(8),
            parity: line.parity.unwrap_or(F::USUAL_PARITY),
            stop_bits: line.stop_bits.unwrap_or(1),
        };
        let checked = if has_ascii_key {
            Err(Problem::new("line.character_timeout_ms", "this key is for Modbus ASCII", "remove it"))
        } else if !matches!(line.data_bits, 7 | 8) {
            Err(Problem::new("line.data_bits", "a character cannot have so many data bits", "write 7 or 8"))
        } else {
            file.check(line)
        };
        checked.map(|()| Self { file, line, timeout }).map_err(|problem| document.explain(&problem))
    }

    /// For a profile kept in a record. It goes through TOML again, so that an edited one meets the same checks.
    pub fn from_file(origin: &str, file: &F) -> Result<Self, Diagnostic> {
        let unreadable =
            |error: toml::ser::Error| Diagnostic(format!("the profile in {origin} cannot be read: {error}"));
        Self::parse(origin, &toml::to_string(file).map_err(unreadable)?, &Overrides::default())
    }
}
