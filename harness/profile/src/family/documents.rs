//! The titles of the manuals that state rules for both a slave and a master.

pub const APP: &str = "Modbus Application Protocol V1.1b3";
pub const SER: &str = "Modbus over Serial Line V1.02";
pub const TCP: &str = "Modbus Messaging on TCP/IP V1.0b";
pub const CM_PTP: &str = "Siemens CM PtP, Configurations for point-to-point connections (08/2024)";
pub const MODBUS_PN: &str = "Siemens Modbus/TCP PN CPU programming manual (A5E39465005-AB)";
pub const AC500: &str = "ABB AC500, Communications with Modbus RTU";
