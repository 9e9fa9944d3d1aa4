//! The rig file: how the bench is wired. What the device is belongs in its profile.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mbspec_link::Direction;
use mbspec_profile::document::Document;
use mbspec_profile::{Diagnostic, Problem};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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

impl RigFile {
    pub fn parse(origin: &str, text: &str) -> Result<Self, Diagnostic> {
        let (rig, document): (Self, _) = Document::parse("rig file", origin, text)?;
        rig.check().map(|()| rig.clone()).map_err(|problem| document.explain(&problem))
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
