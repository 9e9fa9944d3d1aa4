//! The profile of a 3964(R) partner. The keys and their defaults are those of the CM PtP's `P3964_Config`.

use std::time::Duration;

use mbspec_wire::p3964::Variant;
use mbspec_wire::{Line, Parity};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Problem;
use crate::dialogue::{Settings, profile_file};

profile_file!(PartnerFile {
    #[serde(default)]
    procedure: Procedure,
});

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Procedure {
    /// True is 3964R, and false plain 3964. As the family says if left out.
    pub bcc: Option<bool>,
    /// The device's. mbspec takes the other.
    pub priority: Priority,
    #[schemars(range(min = 1, max = 65_535))]
    pub character_delay_ms: u32,
    #[schemars(range(min = 1, max = 65_535))]
    pub acknowledgment_delay_ms: u32,
    #[schemars(range(min = 1))]
    pub connection_attempts: u8,
    #[schemars(range(min = 1))]
    pub transmission_attempts: u8,
    /// In bytes, before doubling.
    #[schemars(range(min = 1, max = 4096))]
    pub longest_block: u16,
    pub program: Program,
}

impl Default for Procedure {
    fn default() -> Self {
        Self {
            bcc: None,
            priority: Priority::High,
            character_delay_ms: 220,
            acknowledgment_delay_ms: 2000,
            connection_attempts: 6,
            transmission_attempts: 6,
            longest_block: 1024,
            program: Program::Echo,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Priority {
    Low,
    High,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Program {
    /// It sends back each block that it takes.
    Echo,
    ReceiveOnly,
}

impl Procedure {
    pub fn character_delay(&self) -> Duration {
        Duration::from_millis(self.character_delay_ms.into())
    }

    pub fn acknowledgment_delay(&self) -> Duration {
        Duration::from_millis(self.acknowledgment_delay_ms.into())
    }
}

impl PartnerFile {
    pub fn variant(&self) -> Variant {
        if self.procedure.bcc.unwrap_or(self.family != "3964") { Variant::WithBcc } else { Variant::Plain }
    }
}

impl Settings for PartnerFile {
    const USUAL_PARITY: Parity = Parity::Even;
    const USUAL_TIMEOUT_MS: u32 = 1000;

    fn check(&self, line: Line) -> Result<(), Problem> {
        let shortest = self.procedure.character_delay().min(self.procedure.acknowledgment_delay());
        Problem::unless(shortest >= line.characters(4), || {
            Problem::new(
                "procedure",
                "its delays are too short for this baud rate",
                "give each at least the time of four characters",
            )
        })
    }
}
