//! A master's profile as it is written. The doc comments here are what an editor shows through the JSON Schema.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::file::{DeviceSection, FramingName, LimitsSection, LineSection, Waiver};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display, strum::EnumString)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum MasterFamily {
    ModbusMaster,
    /// As modbus-master with `framing = "tcp"`.
    ModbusTcpClient,
    CmPtpMaster,
    ModbusPnClient,
    Ac500Master,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MasterFile {
    pub format: u32,
    /// The master, as reports name it.
    pub name: String,
    pub family: MasterFamily,
    pub framing: Option<FramingName>,
    /// The unit that mbspec answers as, and that jobs are for. 1 if left out.
    pub unit: Option<u16>,
    /// Further units to answer as, for a master that polls by itself.
    #[serde(default)]
    pub units: Vec<u16>,
    /// The jobs that it can be given.
    pub functions: Option<Vec<u8>>,
    /// Repeats of an unanswered request. 0 if left out.
    #[schemars(range(max = 20))]
    pub retries: Option<u8>,
    /// How long it waits after a broadcast. If left out, any wait will do.
    #[schemars(range(min = 1, max = 60_000))]
    pub turnaround_ms: Option<u32>,
    /// Here `response_timeout_ms` is how long the master waits for a reply.
    #[serde(default)]
    pub line: LineSection,
    /// The most that it takes in one job, where that is less than the standard's.
    #[serde(default)]
    pub limits: LimitsSection,
    #[serde(default)]
    pub device: DeviceSection,
    #[serde(default)]
    pub waiver: Vec<Waiver>,
    /// Family cm-ptp-master.
    pub modbus_master: Option<ModbusMasterBlock>,
    /// Family modbus-pn-client.
    pub modbuspn: Option<ClientBlock>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ModbusMasterBlock {
    /// In ms. 1000 if left out.
    #[serde(rename = "RESP_TO")]
    #[schemars(range(min = 5, max = 65_535))]
    pub resp_to: Option<u32>,
    /// 2 if left out.
    #[serde(rename = "RETRIES")]
    #[schemars(range(max = 20))]
    pub retries: Option<u8>,
    /// In ms. 3000 if left out.
    #[serde(rename = "Blocked_Proc_Timeout_ms")]
    #[schemars(range(min = 100, max = 55_000))]
    pub blocked_proc_timeout_ms: Option<u32>,
    #[serde(default, rename = "Extended_Addressing")]
    pub extended_addressing: bool,
    /// The mode with optimised performance, and its short frames.
    #[serde(default)]
    pub optimized: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ClientBlock {
    /// In ms. 1200 if left out.
    #[serde(rename = "RECV_TIMEOUT")]
    #[schemars(range(min = 20, max = 60_000))]
    pub recv_timeout: Option<u32>,
    /// A write of one value is FC 05 or 06.
    #[serde(default)]
    pub single_write: bool,
    /// It closes the connection after each reply.
    #[serde(default, rename = "DISCONNECT")]
    pub disconnect: bool,
}
