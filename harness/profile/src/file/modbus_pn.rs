//! `[modbuspn]`: the parameters of the `MODBUSPN` block.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The parameters of MODBUSPN and of its parameter DB.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ModbusPn {
    /// In milliseconds. 1200 if left out or under 20.
    #[serde(rename = "RECV_TIMEOUT", default = "usual_timeout")]
    #[schemars(range(max = 60_000))]
    pub(crate) recv_timeout: u32,
    /// Whether the server takes requests. true if left out.
    #[serde(rename = "ENQ_ENR", default = "super::yes")]
    pub enq_enr: bool,
    /// Up to eight.
    pub data_area: Vec<DataArea>,
}

impl ModbusPn {
    pub fn receive_timeout(&self) -> Duration {
        Duration::from_millis(if self.recv_timeout < 20 { usual_timeout() } else { self.recv_timeout }.into())
    }
}

fn usual_timeout() -> u32 {
    1200
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DataArea {
    /// 1 coils, 2 inputs, 3 holding registers, 4 input registers, 0 unused.
    pub data_type: u16,
    #[serde(default)]
    pub db: u16,
    /// The first address on the wire.
    #[serde(default)]
    pub start: u16,
    /// The last address, included.
    #[serde(default)]
    pub end: u16,
    /// The DB's size. As large as the area needs if left out.
    #[schemars(range(max = 131_074))]
    pub db_bytes: Option<u32>,
    /// The DB's size where it was shortened after the block had started and checked it.
    #[schemars(range(max = 131_074))]
    pub shortened_to_bytes: Option<u32>,
    #[serde(default)]
    pub write_protected: bool,
}
