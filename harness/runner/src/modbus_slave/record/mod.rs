//! What the test of a Modbus slave puts into a record.

mod observed;
pub(crate) mod sighting;

use mbspec_profile::file::ProfileFile;
use mbspec_profile::{Rule, Supplement};
use mbspec_record::{Device, Frame, Protocol, Sender, Waiver};
use mbspec_suites::{Expect, Suite};
use mbspec_wire::{EventCode, Framing, Span, Table, Unit, hex};
use serde::{Deserialize, Serialize};

use crate::Permissions;
use crate::is_default;
use crate::rig::RigFile;
pub use observed::{Hang, Observed, Repeat};
pub use sighting::Sighting;

pub type Header = mbspec_record::Header<ModbusSlave>;
pub type Options = mbspec_record::Options<ModbusSlave>;
pub type RigFacts = mbspec_record::RigFacts<ModbusSlave>;
pub type Coverage = mbspec_record::Coverage<ModbusSlave>;
pub type CaseRecord = mbspec_record::CaseRecord<ModbusSlave>;
pub type Restored = mbspec_record::Restored<ModbusSlave>;
pub type Summary = mbspec_record::Summary<ModbusSlave>;
pub type Reader = mbspec_record::Reader<ModbusSlave>;
pub type Writer = mbspec_record::Writer<ModbusSlave>;

/// mbspec is the master, and the device a slave or server.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModbusSlave;

impl Protocol for ModbusSlave {
    const SUITES: &[&str] = Suite::NAMES;

    type ProfileFile = ProfileFile;
    type Supplement = Supplement;
    type Framing = Framing;
    type Unit = Unit;
    type Rule = Rule;
    type Permissions = Permissions;
    type RigFile = RigFile;
    type Exchange = Exchange;
    type Observed = Observed;
    type Lost = Lost;

    fn device(profile: &ProfileFile) -> Device {
        let mut device = Device::new(profile.name.clone(), profile.family.to_string());
        device.firmware.clone_from(&profile.device.firmware);
        device.serial_number.clone_from(&profile.device.serial_number);
        device
    }

    fn waivers(profile: &ProfileFile) -> &[Waiver] {
        &profile.waiver
    }

    fn set_serial_number(profile: &mut ProfileFile, serial_number: Option<String>) {
        profile.device.serial_number = serial_number;
    }
}

/// What an exchange outside a case's own steps was for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// Finding the device, finding it again, or finding out how it wants to be treated.
    Probe,
    Save,
    /// Trying to save addresses that the profile says cannot be read.
    Precaution,
    Restore,
    /// A try that left doubt and was played again.
    Doubtful,
    /// Seeing whether a value changes by itself.
    Recheck,
    Rescue,
}

/// Times are microseconds on the link's clock.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exchange {
    #[serde(with = "hex")]
    pub sent: Vec<u8>,
    /// Without the adapter's echo. Empty for silence.
    #[serde(with = "hex")]
    pub received: Vec<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub closed: bool,
    /// What came after the timeout.
    #[serde(default, with = "hex", skip_serializing_if = "is_default")]
    pub late: Vec<u8>,
    pub start_us: u64,
    /// When the last byte had left.
    pub sent_us: u64,
    /// From then until the reply began or the connection closed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reply_us: Option<u64>,
    pub end_us: u64,
    /// Whether silence was taken from a short window.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shortcut: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub connection: u8,
    /// Absent where events cannot be seen.
    #[serde(default, skip_serializing_if = "is_default")]
    pub events: Option<Vec<EventCode>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub purpose: Option<Purpose>,
    pub expect: Expect,
}

impl mbspec_record::Exchange for Exchange {
    fn start_us(&self) -> u64 {
        self.start_us
    }

    fn frames(&self) -> Vec<Frame<'_>> {
        let answered_us = self.sent_us.saturating_add(self.reply_us.unwrap_or(0));
        let mut frames = vec![
            Frame::new(Sender::Tester, self.start_us, self.connection, &self.sent),
            Frame::new(Sender::Device, answered_us, self.connection, &self.received),
            Frame::new(Sender::Device, answered_us, self.connection, &self.late),
        ];
        frames.retain(|frame| !frame.bytes.is_empty());
        frames
    }

    fn delay(&mut self, microseconds: u64) {
        for time in [&mut self.start_us, &mut self.sent_us, &mut self.end_us] {
            *time = time.saturating_add(microseconds);
        }
    }
}

/// Keeps the exchanges of a try that does not count.
pub(crate) fn set_aside(case: &mut CaseRecord, exchanges: Vec<Exchange>) {
    for exchange in exchanges {
        case.upkeep.push(Exchange { purpose: Some(Purpose::Doubtful), ..exchange });
    }
}

/// Addresses that do not hold their saved values.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lost {
    pub table: Table,
    pub span: Span,
    /// Empty if the device took a write to addresses that could not be read first.
    pub saved: Vec<u16>,
}
