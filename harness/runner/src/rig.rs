//! The rig file: how the bench is wired. What the device is belongs in its profile.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mbspec_link::Direction;
use mbspec_profile::document::{Document, schema};
use mbspec_profile::{Diagnostic, Problem};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::s7::Endpoint;

/// An mbspec rig file.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RigFile {
    /// Always 1.
    pub format: u32,
    /// The bench's name in reports.
    pub station: Option<String>,
    pub operator: Option<String>,
    /// Other devices on the bus. No frame is addressed to them.
    #[serde(default)]
    pub other_units: Vec<u16>,
    #[serde(default)]
    pub adapter: Adapter,
    #[serde(default)]
    pub commands: Commands,
    #[serde(default)]
    pub simulated: Simulated,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Adapter {
    /// Its path, such as "/dev/ttyUSB0".
    pub port: Option<PathBuf>,
    /// Or its USB serial number, as `mbspec ports` shows it.
    pub usb_serial_number: Option<String>,
    /// Whether it hears itself. Detected if left out.
    pub echo: Option<bool>,
    /// Who switches between sending and receiving.
    #[serde(default)]
    pub direction: DirectionName,
    /// From switching the driver on to the first byte.
    #[schemars(range(max = 1_000_000))]
    pub delay_before_us: Option<u32>,
    /// From the last byte to switching the driver off.
    #[schemars(range(max = 1_000_000))]
    pub delay_after_us: Option<u32>,
    /// RTS is low while sending.
    pub rts_inverted: Option<bool>,
    /// Keep 3.5 characters between frames on a pty too, where a real line lies behind it.
    #[serde(default)]
    pub keep_frame_gap: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DirectionName {
    #[default]
    Automatic,
    Rts,
    Kernel,
}

/// Shell commands for a device that has stopped answering. They are run only with --allow intrusive.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Commands {
    pub reset: Option<String>,
    /// Tried if the reset does not help.
    pub power_cycle: Option<String>,
    /// How long the device then takes to start.
    #[schemars(range(max = 600_000))]
    pub start_up_ms: Option<u32>,
}

/// The bus of --simulated.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Simulated {
    /// How many slaves, the one under test among them. 2 if left out.
    #[schemars(range(min = 1, max = 32))]
    pub slaves: Option<u8>,
    /// Whether the master's adapter hears itself.
    #[serde(default)]
    pub echo: bool,
    /// The adapter hands over received bytes this often: 16 for an FTDI chip as it comes.
    #[schemars(range(max = 255))]
    #[serde(default)]
    pub delivery_ms: u8,
    /// How many characters in a million noise spoils.
    #[schemars(range(max = 1_000_000))]
    #[serde(default)]
    pub noise_per_million: u32,
    /// For the noise and for what the slaves' memory holds.
    #[serde(default)]
    pub seed: u32,
}

/// The S7 channel to the CPU behind a Siemens device.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PlcSection {
    /// The CPU's address, as "HOST" or "HOST:PORT". The port is 102 if left out.
    pub s7: String,
    /// 0 if left out.
    #[schemars(range(max = 7))]
    #[serde(default)]
    pub rack: u8,
    /// If left out, 1 for an S7-1200 or S7-1500, and otherwise 2.
    #[schemars(range(max = 31))]
    pub slot: Option<u8>,
    /// For a cm-ptp-master or modbus-pn-client: the DB through which it is given its jobs.
    #[schemars(range(min = 1))]
    pub job_db: Option<u16>,
}

impl PlcSection {
    const PORT: u16 = 102;

    /// With its port. `None` if it is no host.
    fn address(&self) -> Option<String> {
        let text = self.s7.trim();
        if let Ok(ip) = text.trim_matches(['[', ']']).parse::<IpAddr>() {
            return Some(SocketAddr::new(ip, Self::PORT).to_string());
        }
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) => (host, port.parse::<NonZeroU16>().ok()?.get()),
            None => (text, Self::PORT),
        };
        let is_name = !host.is_empty() && host.chars().all(|each| each.is_ascii_alphanumeric() || "-._".contains(each));
        (is_name || text.parse::<SocketAddr>().is_ok()).then(|| format!("{host}:{port}"))
    }

    pub fn endpoint(&self, usual_slot: u8) -> Endpoint {
        let address = self.address().unwrap_or_else(|| self.s7.clone());
        Endpoint { address, rack: self.rack, slot: self.slot.unwrap_or(usual_slot) }
    }
}

/// A whole rig file. Programs may build a [`RigFile`] field by field, so later sections stand beside it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rig {
    pub file: RigFile,
    pub plc: Option<PlcSection>,
}

impl Rig {
    pub fn schema() -> Value {
        let mut whole = schema::<RigFile>();
        whole["properties"]["plc"] = schema::<PlcSection>();
        if let Some(section) = whole["properties"]["plc"].as_object_mut() {
            section.retain(|key, _| key != "$schema" && key != "title");
        }
        whole
    }

    pub fn parse(origin: &str, text: &str) -> Result<Self, Diagnostic> {
        let (mut value, document) = Document::read("rig file", origin, text, &Self::schema())?;
        let plc = value.as_object_mut().and_then(|keys| keys.remove("plc")).unwrap_or_default();
        let rig = Self { file: document.convert(value)?, plc: document.convert(plc)? };
        rig.check().map_err(|problem| document.explain(&problem))?;
        Ok(rig)
    }

    fn check(&self) -> Result<(), Problem> {
        if self.plc.as_ref().is_some_and(|plc| plc.address().is_none()) {
            let help = "write the CPU's address as \"192.168.0.1\" or \"192.168.0.1:102\"";
            return Err(Problem::new("plc.s7", "this is not a host, or a host and port", help));
        }
        self.file.check()
    }
}

impl RigFile {
    /// Leaves out the sections that only a [`Rig`] has.
    pub fn parse(origin: &str, text: &str) -> Result<Self, Diagnostic> {
        Rig::parse(origin, text).map(|rig| rig.file)
    }

    fn check(&self) -> Result<(), Problem> {
        let adapter = &self.adapter;
        if adapter.port.is_some() && adapter.usb_serial_number.is_some() {
            return Err(Problem::new(
                "adapter.usb_serial_number",
                "the adapter is named twice",
                "keep `port` or `usb_serial_number`",
            ));
        }
        let keys = [
            ("delay_before_us", adapter.delay_before_us.is_some()),
            ("delay_after_us", adapter.delay_after_us.is_some()),
            ("rts_inverted", adapter.rts_inverted.is_some()),
        ];
        match keys.into_iter().find(|&(_, present)| present && adapter.direction == DirectionName::Automatic) {
            Some((key, _)) => Err(Problem::new(
                format!("adapter.{key}"),
                format!("`{key}` has no effect with automatic direction control"),
                "set direction = \"rts\" or \"kernel\", or remove it",
            )),
            None => Ok(()),
        }
    }
}

impl Adapter {
    pub fn direction(&self) -> Direction {
        let [before, after] =
            [self.delay_before_us, self.delay_after_us].map(|delay| Duration::from_micros(delay.unwrap_or(0).into()));
        let inverted = self.rts_inverted == Some(true);
        match self.direction {
            DirectionName::Automatic => Direction::Automatic,
            DirectionName::Rts => Direction::Rts { before, after, inverted },
            DirectionName::Kernel => Direction::Kernel { before, after, inverted },
        }
    }
}

impl Commands {
    const TIME_LIMIT: Duration = Duration::from_secs(60);

    pub(crate) fn in_order(&self) -> impl Iterator<Item = &str> {
        self.reset.iter().chain(&self.power_cycle).map(String::as_str)
    }

    pub(crate) fn start_up(&self) -> Duration {
        Duration::from_millis(self.start_up_ms.unwrap_or(0).into())
    }

    /// Runs it with a time limit. Its complaints go to our standard error.
    pub(crate) fn succeeds(&self, command: &str) -> bool {
        let Ok(mut child) = in_shell(command).stdin(Stdio::null()).stdout(Stdio::null()).spawn() else { return false };
        let begun = Instant::now();
        while matches!(child.try_wait(), Ok(None)) && begun.elapsed() < Self::TIME_LIMIT {
            std::thread::sleep(Duration::from_millis(20));
        }
        // This does nothing to a child that has ended.
        let _ = child.kill();
        child.wait().is_ok_and(|status| status.success())
    }
}

#[cfg(not(windows))]
fn in_shell(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", line]);
    command
}

#[cfg(windows)]
fn in_shell(line: &str) -> Command {
    use std::os::windows::process::CommandExt;
    let mut command = Command::new("cmd");
    // cmd does not know the escapes that an argument would be given. With /S it takes off just the outer quotes.
    command.raw_arg(format!("/S /C \"{line}\""));
    command
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn parse(keys: &str) -> Result<String, String> {
        let rig = Rig::parse("rig.toml", &format!("format = 1\n[plc]\n{keys}")).map_err(|error| error.to_string())?;
        Ok(rig.plc.unwrap().endpoint(2).to_string())
    }

    #[rstest]
    #[case("s7 = '10.0.0.1'", "S7 to 10.0.0.1:102, rack 0, slot 2")]
    #[case("S7 = ' plc-3.bench:1102 '\nRack = 1\nslot = 0", "S7 to plc-3.bench:1102, rack 1, slot 0")]
    #[case("s7 = 'fd00::1'", "S7 to [fd00::1]:102, rack 0, slot 2")]
    #[case("s7 = '[fd00::1]:1102'", "S7 to [fd00::1]:1102, rack 0, slot 2")]
    fn the_plc_has_port_102_unless_another_is_given(#[case] keys: &str, #[case] endpoint: &str) {
        assert_eq!(parse(keys).unwrap(), endpoint);
    }

    #[rstest]
    #[case("s7 = ''", "not a host")]
    #[case("s7 = 'plc:0'", "not a host")]
    #[case("s7 = 'plc:99999'", "not a host")]
    #[case("s7 = 's7://plc'", "not a host")]
    #[case("rack = 0", "s7")]
    #[case("s7 = 'plc'\nslot = 32", "31")]
    #[case("s7 = 'plc'\nsolt = 2", "slot")]
    fn a_bad_plc_section_is_explained(#[case] keys: &str, #[case] text: &str) {
        let error = parse(keys).unwrap_err();
        assert!(error.contains(text), "{error}");
    }
}
