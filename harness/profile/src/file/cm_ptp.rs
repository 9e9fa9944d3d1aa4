//! `[modbus_slave]`: the parameters of `Modbus_Slave` on a CM PtP.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The parameters and static tags of Modbus_Slave, under the manual's names.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ModbusSlave {
    pub cpu: Cpu,
    /// Bytes of the output process image, where the CPU has fewer than Modbus can reach.
    pub output_bytes: Option<u16>,
    /// Bytes of the input process image, likewise.
    pub input_bytes: Option<u16>,
    #[serde(rename = "MB_HOLD_REG")]
    pub hold_reg: HoldReg,
    #[serde(rename = "HR_Start_Offset", default)]
    pub hr_start_offset: u16,
    #[serde(rename = "QB_Start", default)]
    pub qb_start: u16,
    #[serde(rename = "QB_Count", default = "all")]
    pub qb_count: u16,
    #[serde(rename = "QB_Read_Start", default)]
    pub qb_read_start: u16,
    #[serde(rename = "QB_Read_Count", default = "all")]
    pub qb_read_count: u16,
    #[serde(rename = "IB_Read_Start", default)]
    pub ib_read_start: u16,
    #[serde(rename = "IB_Read_Count", default = "all")]
    pub ib_read_count: u16,
    #[serde(rename = "Extended_Addressing", default)]
    pub extended_addressing: bool,
    /// Milliseconds added to the 35 bit times that end a frame.
    #[serde(rename = "ICHAR_GAP", default)]
    pub ichar_gap: u16,
    /// The module's option for performance optimisation.
    #[serde(default)]
    pub performance_optimized: bool,
    /// Whether FC 11 is served. The manual says both; true if left out.
    #[serde(default = "super::yes")]
    pub event_counter: bool,
    /// Up to eight. The first with data_type 0 ends the list.
    #[serde(rename = "Data_Area_Array", default)]
    pub data_areas: Vec<DataArea>,
}

fn all() -> u16 {
    u16::MAX
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Cpu {
    #[serde(rename = "S7-1200")]
    S1200,
    #[serde(rename = "S7-1500")]
    S1500,
    #[serde(rename = "S7-300")]
    S300,
    #[serde(rename = "S7-400")]
    S400,
}

/// Where the holding registers are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HoldReg {
    /// The data block. Bit memory (M) if left out.
    pub db: Option<u16>,
    /// The first byte: 100 for MW100.
    #[serde(default)]
    pub byte: u16,
    #[schemars(range(max = 65536))]
    pub words: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DataArea {
    /// 1 coils, 2 discrete inputs, 3 holding registers, 4 input registers, 0 unused.
    pub data_type: u16,
    #[serde(default)]
    pub db: u16,
    #[serde(default)]
    pub start: u16,
    /// In bits or registers.
    #[serde(default)]
    pub length: u16,
}
