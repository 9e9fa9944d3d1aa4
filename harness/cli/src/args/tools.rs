//! The commands for the bench.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, ValueEnum};

use super::target::host_and_port;
use super::{AllowArgs, LineArgs, ReferenceArgs, TargetArgs};

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("where").required(true), after_help = "\
Examples:
  mbspec serve cp341 --pty ./cp341.tty
  mbspec serve modbus-tcp --tcp 127.0.0.1:1502
  mbspec serve pump.toml --port /dev/ttyUSB1 --fault answers-broadcast")]
pub(crate) struct ServeArgs {
    /// A built-in profile's name, or a file
    #[arg(default_value = "cp341")]
    pub(crate) profile: String,
    /// On a serial port
    #[arg(long, value_name = "PATH", group = "where")]
    pub(crate) port: Option<PathBuf>,
    /// On a new pty, with a symbolic link to it at this path
    #[arg(long, value_name = "LINK", group = "where")]
    pub(crate) pty: Option<PathBuf>,
    /// As a Modbus/TCP server on this address alone; port 0 takes a free one
    #[arg(long, value_name = "HOST:PORT", group = "where", value_parser = host_and_port)]
    pub(crate) tcp: Option<String>,
    /// As if behind a serial device server
    #[arg(long, value_name = "HOST:PORT", group = "where", value_parser = host_and_port)]
    pub(crate) rtu_over_tcp: Option<String>,
    /// The adapter's echo and direction control, for --port
    #[arg(long, value_name = "FILE", requires = "port")]
    pub(crate) rig: Option<PathBuf>,
    /// Decides what its memory holds at the start
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(crate) seed: u64,
    /// Answer badly, to debug a master: these replies in turn, such as good,good,cut-in-half. A name typed on standard
    /// input is for the next reply. An unknown name lists them all
    #[arg(long, value_name = "NAMES")]
    pub(crate) reply: Option<String>,
    /// On leaving, write its last 1000 events to this new file, as a CM PtP's EventTracePtP
    #[arg(long, value_name = "FILE", conflicts_with_all = ["tcp", "rtu_over_tcp"])]
    pub(crate) event_trace: Option<PathBuf>,
    /// Log no requests
    #[arg(long)]
    pub(crate) quiet: bool,
    #[command(flatten)]
    pub(crate) line: LineArgs,
    #[command(flatten)]
    pub(crate) reference: ReferenceArgs,
}

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  mbspec selftest\n  mbspec selftest cp341\n  mbspec selftest --list")]
pub(crate) struct SelftestArgs {
    /// A built-in profile's name, or a file [default: every built-in one]
    pub(crate) profile: Option<String>,
    /// Only name and describe the faults
    #[arg(long)]
    pub(crate) list: bool,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec doctor --port /dev/ttyUSB0
  mbspec doctor pump.toml --rig bench.toml
  mbspec doctor --port /dev/ttyUSB0 --search --parity none")]
pub(crate) struct DoctorArgs {
    /// A built-in profile's name, or a file [default: unit 1 at 19200 baud 8E1]
    pub(crate) profile: Option<String>,
    /// If the device does not answer, try other baud rates, parities and units with reads, except those given as
    /// options. These reads go to every unit on the bus
    #[arg(long)]
    pub(crate) search: bool,
    /// How long the search waits for each answer
    #[arg(long, value_name = "TIME", default_value = "50ms", value_parser = super::duration, requires = "search")]
    pub(crate) wait: Duration,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
}

#[derive(Debug, Args)]
#[command(
    override_usage = "mbspec send [OPTIONS] [PROFILE] <PDU>...",
    after_help = "\
Examples:
  mbspec send 03 0050 0002                                  to the reference CP 341
  mbspec send --port /dev/ttyUSB0 --unit 17 03 0000 000A
  mbspec send pump.toml --port /dev/ttyUSB0 --allow writes 06 0004 00FF

A write stays written. The values that it replaces are read and shown first."
)]
pub(crate) struct SendArgs {
    /// The function code and data in hex, without unit and checksum; a profile may come first
    #[arg(required = true, value_name = "PDU")]
    pub(crate) words: Vec<String>,
    #[command(flatten)]
    pub(crate) permissions: AllowArgs,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
    #[command(flatten)]
    pub(crate) reference: ReferenceArgs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum TraceProtocol {
    /// Modbus RTU, with the module as master or slave
    #[value(alias = "modbus-rtu", alias = "rtu")]
    Modbus,
    #[value(name = "3964")]
    Plain3964,
    #[value(name = "3964r")]
    With3964R,
    /// With the module as master
    #[value(alias = "uss-master")]
    Uss,
    /// For a trace of mbspec's reference drive
    UssDrive,
    Freeport,
}

#[derive(Debug, Args)]
#[command(
    after_help = "Examples:\n  mbspec trace dump.bin\n  mbspec trace dump.bin --protocol modbus --capture dump.pcapng"
)]
pub(crate) struct TraceArgs {
    /// Data record 62, whole or in the pieces that were read, as bytes or as hex text
    pub(crate) file: PathBuf,
    /// What was spoken on the line
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub(crate) protocol: Option<TraceProtocol>,
    /// Also write the frames to this new file, for Wireshark
    #[arg(long, value_name = "FILE")]
    pub(crate) capture: Option<PathBuf>,
}
