//! A profile as it is written. The doc comments here are what an editor shows through the JSON Schema.

pub(crate) mod ac500;
pub(crate) mod cm_ptp;
pub(crate) mod cp341;
pub(crate) mod modbus_pn;

use std::collections::BTreeMap;

pub use mbspec_record::Waiver;
use mbspec_wire::{Parity, Span, Table};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Problem;

fn yes() -> bool {
    true
}

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    JsonSchema,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Family {
    Modbus,
    Cp341,
    #[serde(rename = "cp441-2")]
    #[strum(to_string = "cp441-2")]
    Cp441,
    CmPtp,
    Ac500,
    ModbusPn,
}

/// An mbspec device profile.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ProfileFile {
    /// Always 1.
    pub format: u32,
    /// The device, as reports name it.
    pub name: String,
    pub family: Family,
    /// The slave address.
    pub unit: Option<u16>,
    /// "rtu" if left out, and "tcp" for modbus-pn.
    pub framing: Option<FramingName>,
    /// Family modbus: the function codes served, in decimal.
    pub functions: Option<Vec<u8>>,
    /// Family modbus: the sub-functions of FC 08 that are served. [0] if left out.
    pub diagnostics: Option<Vec<u16>>,
    /// Family modbus: what FC 07 returns, if that is fixed.
    pub exception_status: Option<u8>,
    /// Family modbus: the bytes that FC 17 returns before its run indicator.
    pub server_id: Option<Vec<u8>>,
    /// Family modbus: "input" if FC 04 shows the holding registers, "discrete" if FC 02 shows the coils.
    #[serde(default)]
    pub mirrored: Vec<TableName>,
    #[serde(default)]
    pub line: LineSection,
    #[serde(default)]
    pub tcp: TcpSection,
    #[serde(default)]
    pub device: DeviceSection,
    /// Family modbus: quantity limits below the standard's.
    pub limits: Option<LimitsSection>,
    /// Family modbus: what FC 43/14 returns.
    pub identification: Option<Identification>,
    /// Families cp341 and cp441-2.
    pub driver: Option<cp341::Driver>,
    /// Family cm-ptp.
    pub modbus_slave: Option<cm_ptp::ModbusSlave>,
    /// Family ac500.
    pub ac500: Option<ac500::Ac500>,
    /// Family modbus-pn.
    pub modbuspn: Option<modbus_pn::ModbusPn>,
    /// Family modbus: the addresses that exist. Other families: marks on addresses that their parameters give.
    #[serde(default)]
    pub area: Vec<AreaEntry>,
    /// Family modbus: the files of FC 20 and 21.
    #[serde(default)]
    pub file: Vec<FileEntry>,
    /// Family modbus: the queues of FC 24.
    #[serde(default)]
    pub fifo: Vec<FifoEntry>,
    /// Values that the device holds when a run begins.
    #[serde(default)]
    pub known: Vec<KnownEntry>,
    /// Accepted deviations.
    #[serde(default)]
    pub waiver: Vec<Waiver>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum FramingName {
    Rtu,
    Ascii,
    Tcp,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LineSection {
    #[schemars(range(min = 50, max = 12_000_000))]
    pub baud: Option<u32>,
    /// 8, and 7 for ASCII framing, if left out.
    pub data_bits: Option<u8>,
    pub parity: Option<Parity>,
    #[schemars(range(min = 1, max = 2))]
    pub stop_bits: Option<u8>,
    /// The longest that the device may take to begin a reply, on any link.
    #[schemars(range(min = 1, max = 60_000))]
    pub response_timeout_ms: Option<u32>,
    /// ASCII framing: the longest pause within a frame. 1000 if left out.
    #[schemars(range(min = 1, max = 60_000))]
    pub character_timeout_ms: Option<u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TcpSection {
    /// How many connections the tests may hold at once. 2 if left out, and 1 for modbus-pn.
    #[schemars(range(min = 1, max = 64))]
    pub connections: Option<u8>,
}

/// What reports say about the unit under test.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceSection {
    pub firmware: Option<String>,
    pub serial_number: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LimitsSection {
    #[schemars(range(min = 1, max = 2000))]
    pub read_bits: Option<u16>,
    #[schemars(range(min = 1, max = 125))]
    pub read_registers: Option<u16>,
    #[schemars(range(min = 1, max = 1968))]
    pub write_bits: Option<u16>,
    #[schemars(range(min = 1, max = 123))]
    pub write_registers: Option<u16>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Identification {
    /// Whether read code 4 is served. Either is accepted if left out.
    pub individual_access: Option<bool>,
    /// Object id = its text.
    #[serde(default)]
    pub objects: BTreeMap<u8, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema, strum::EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(ascii_case_insensitive)]
pub enum TableName {
    Coils,
    Discrete,
    Holding,
    Input,
}

impl From<TableName> for Table {
    fn from(name: TableName) -> Self {
        match name {
            TableName::Coils => Self::Coils,
            TableName::Discrete => Self::Discrete,
            TableName::Holding => Self::Holding,
            TableName::Input => Self::Input,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Access {
    #[default]
    ReadWrite,
    ReadOnly,
    WriteOnly,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AreaEntry {
    pub name: Option<String>,
    pub table: TableName,
    /// The first address as it goes on the wire, counted from 0.
    pub from: u16,
    /// The last address, included.
    pub to: u16,
    pub access: Option<Access>,
    /// No frame may try to write here.
    #[serde(default)]
    pub keep_out: bool,
    /// The values change by themselves.
    #[serde(default)]
    pub volatile: bool,
    /// The value to leave in registers or coils that can be written but not read. Without it they are never written.
    pub put_back: Option<u16>,
    /// The smallest value that a write may carry.
    pub min: Option<u16>,
    /// The largest value that a write may carry.
    pub max: Option<u16>,
    /// Registers to a value: 2 for 32-bit values. Tests then keep to whole values.
    #[schemars(range(min = 1, max = 32))]
    pub width: Option<u8>,
}

impl AreaEntry {
    pub fn span(&self) -> Span {
        Span::inclusive(self.from, self.to)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileEntry {
    #[schemars(range(min = 1))]
    pub number: u16,
    /// How many records it has, numbered from 0.
    #[schemars(range(min = 1, max = 10_000))]
    pub records: u16,
    #[serde(default)]
    pub read_only: bool,
    /// No frame may try to write here.
    #[serde(default)]
    pub keep_out: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FifoEntry {
    /// The pointer address.
    pub at: u16,
    /// The queue's content, if that is fixed. At most 31 values.
    pub values: Option<Vec<u16>>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KnownEntry {
    pub table: TableName,
    /// The address of the first value.
    pub at: u16,
    pub values: Vec<u16>,
}

impl KnownEntry {
    pub fn span(&self) -> Span {
        Span::at(self.at.into(), self.values.len() as u32)
    }
}

/// The most entries of one kind: areas, files, queues, known values or waivers.
pub(crate) const MOST_ENTRIES: usize = 10_000;

impl ProfileFile {
    /// The table whose memory `table` shows: itself, unless it is mirrored.
    pub fn home_of(&self, table: Table) -> Table {
        match table {
            Table::Input if self.mirrored.contains(&TableName::Input) => Table::Holding,
            Table::Discrete if self.mirrored.contains(&TableName::Discrete) => Table::Coils,
            _ => table,
        }
    }

    /// Refuses sections that belong to another family, which would otherwise be ignored.
    pub(crate) fn check_sections(&self) -> Result<(), Problem> {
        let modbus: &[Family] = &[Family::Modbus];
        let sections = [
            ("functions", self.functions.is_some(), modbus),
            ("diagnostics", self.diagnostics.is_some(), modbus),
            ("exception_status", self.exception_status.is_some(), modbus),
            ("server_id", self.server_id.is_some(), modbus),
            ("mirrored", !self.mirrored.is_empty(), modbus),
            ("limits", self.limits.is_some(), modbus),
            ("identification", self.identification.is_some(), modbus),
            ("file", !self.file.is_empty(), modbus),
            ("fifo", !self.fifo.is_empty(), modbus),
            ("driver", self.driver.is_some(), &[Family::Cp341, Family::Cp441]),
            ("modbus_slave", self.modbus_slave.is_some(), &[Family::CmPtp]),
            ("ac500", self.ac500.is_some(), &[Family::Ac500]),
            ("modbuspn", self.modbuspn.is_some(), &[Family::ModbusPn]),
        ];
        for (key, present, families) in sections {
            Problem::unless(!present || families.contains(&self.family), || {
                let help = format!("remove it, or set family = \"{}\"", families[0]);
                Problem::new(key, format!("`{key}` has no meaning in family {}", self.family), help)
            })?;
        }
        let lists = [
            ("area", self.area.len()),
            ("file", self.file.len()),
            ("fifo", self.fifo.len()),
            ("known", self.known.len()),
            ("waiver", self.waiver.len()),
        ];
        lists.into_iter().try_for_each(|(key, count)| {
            Problem::unless(count <= MOST_ENTRIES, || {
                Problem::new(
                    key,
                    format!("{count} [[{key}]] entries are more than the limit of {MOST_ENTRIES}"),
                    "merge or remove some",
                )
            })
        })
    }
}
