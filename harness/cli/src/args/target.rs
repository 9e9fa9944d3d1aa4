//! Where the frames go.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, value_parser};
use mbspec_link::PORT_PLACEHOLDER;
use mbspec_slave::Habit;
use mbspec_wire::Parity;

pub(super) fn host_and_port(text: &str) -> Result<String, String> {
    let is_whole = text.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    if is_whole { Ok(text.to_owned()) } else { Err("write HOST:PORT, such as 127.0.0.1:502".to_owned()) }
}

/// A value with the text that it was typed as, for a command that repeats the run.
#[derive(Debug, Clone)]
pub(crate) struct Typed<T> {
    pub(crate) text: String,
    pub(crate) value: T,
}

fn program(text: &str) -> Result<Typed<Vec<String>>, String> {
    let words = crate::shell::words(text)?;
    if !words.iter().skip(1).any(|word| word.contains(PORT_PLACEHOLDER)) {
        return Err(format!("say where the program takes its port, as in './firmware {PORT_PLACEHOLDER}'"));
    }
    Ok(Typed { text: text.to_owned(), value: words })
}

pub(super) fn driver(text: &str) -> Result<Typed<Vec<String>>, String> {
    match crate::shell::words(text)? {
        words if words.is_empty() => Err("name a program, as in 'python3 driver.py'".to_owned()),
        words => Ok(Typed { text: text.to_owned(), value: words }),
    }
}

fn habit(text: &str) -> Result<Typed<Habit>, String> {
    Ok(Typed { text: text.to_owned(), value: text.parse()? })
}

#[derive(Debug, Clone, Default, Args)]
#[command(next_help_heading = "Target (the reference slave if none is given)")]
pub(crate) struct TargetArgs {
    /// A serial port or pty
    #[arg(long, value_name = "PATH", group = "target")]
    pub(crate) port: Option<PathBuf>,
    /// Run the reference slave on this second adapter, to qualify the rig
    #[arg(long, value_name = "PATH", conflicts_with_all = ["tcp", "rtu_over_tcp", "simulated", "exec"])]
    pub(crate) reference_on: Option<PathBuf>,
    /// A Modbus/TCP server
    #[arg(long, value_name = "HOST:PORT", group = "target", value_parser = host_and_port)]
    pub(crate) tcp: Option<String>,
    /// A serial device server, or ser2net in raw mode
    #[arg(long, value_name = "HOST:PORT", group = "target", value_parser = host_and_port)]
    pub(crate) rtu_over_tcp: Option<String>,
    /// A program to run as the device, with {port} for the pty's path or the loopback port's number. No shell runs
    #[arg(long, value_name = "COMMAND", group = "target", value_parser = program)]
    pub(crate) exec: Option<Typed<Vec<String>>>,
    /// The reference slave on a simulated bus with a virtual clock
    #[arg(long, group = "target")]
    pub(crate) simulated: bool,
    /// How the bench is wired: adapter, direction control, station, reset commands
    #[arg(long, value_name = "FILE")]
    pub(crate) rig: Option<PathBuf>,
    /// Print every frame on standard error
    #[arg(long)]
    pub(crate) trace: bool,
    #[command(flatten)]
    pub(crate) line: LineArgs,
}

#[derive(Debug, Clone, Default, Args)]
#[command(next_help_heading = "In place of the profile's")]
pub(crate) struct LineArgs {
    /// The slave address
    #[arg(long, value_name = "N")]
    pub(crate) unit: Option<u16>,
    /// Any rate that the adapter can do
    #[arg(long, value_name = "RATE", value_parser = value_parser!(u32).range(50..=12_000_000))]
    pub(crate) baud: Option<u32>,
    /// none, even or odd
    #[arg(long, value_parser = |text: &str| text.parse::<Parity>().map_err(|_| "write none, even or odd"))]
    pub(crate) parity: Option<Parity>,
    /// 1 or 2
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=2))]
    pub(crate) stop_bits: Option<u8>,
}

#[derive(Debug, Clone, Default, Args)]
#[command(next_help_heading = "The reference slave")]
pub(crate) struct ReferenceArgs {
    /// Plant a fault in it, or several with commas between; `mbspec selftest --list` names them
    #[arg(long, value_name = "NAME")]
    pub(crate) fault: Option<String>,
    /// Give it a habit: deaf-after-reply, deaf-after-write, deaf-after-connect, busy-after-write, busy-at-times,
    /// late-write, late-broadcast, slow-scan (each in ms), closes-after-reply, unlisted-constant, clamps or rounds
    #[arg(long, value_name = "NAME[=FIGURE]", value_parser = habit, value_delimiter = ',')]
    pub(crate) habit: Vec<Typed<Habit>>,
    /// How long it takes to reply [default: 20ms when simulated, else none]
    #[arg(long, value_name = "TIME", value_parser = super::duration)]
    pub(crate) reply_time: Option<Duration>,
    /// On a pty, have its replies come when they would on a line at the baud rate
    #[arg(long)]
    pub(crate) paced: bool,
}
