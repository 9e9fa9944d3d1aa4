//! The command line.

mod overrides;
mod profile;
mod run;
mod target;
mod tools;

use clap::{Parser, Subcommand};

pub(crate) use profile::{CheckArgs, DiscoverArgs, ImportArgs, ProfileCommand, SchemaKind};
pub(crate) use run::{AllowArgs, CaseArgs, ListArgs, RecordArgs, ReportArgs, RestoreArgs, RunArgs, SoakArgs};
pub(crate) use target::{LineArgs, ReferenceArgs, TargetArgs, Typed};
pub(crate) use tools::{DoctorArgs, SelftestArgs, SendArgs, ServeArgs, TraceArgs, TraceProtocol};

/// Tells whether a Modbus, 3964(R), USS or Freeport device behaves as its manual says.
#[derive(Debug, Parser)]
#[command(
    name = "mbspec",
    version,
    max_term_width = 110,
    after_help = "\
Examples:
  mbspec run                                    test the reference CP 341, with no hardware
  mbspec profile import map.csv --base 0 > my.toml
  mbspec run my.toml --port /dev/ttyUSB0        test your device, with reads alone

Exit status:
  0  nothing failed
  1  a case failed, or a baseline or a verification differs
  2  bad arguments or files, or no case selected
  3  nothing failed, but the device could not be reached, a case ended in error, or the run did not finish"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Generate the cases for a profile, play them, and write the record and reports
    Run(Box<RunArgs>),
    /// Show the cases for a profile, without a device
    List(ListArgs),
    /// Offer a reference device on a link. A Modbus slave logs each request
    Serve(ServeArgs),
    /// Plant each fault in the reference devices and show which requirement catches it
    Selftest(SelftestArgs),
    /// Send random valid requests for a count or a time, and judge each reply
    Soak(Box<SoakArgs>),
    /// Put back the values that a killed or cut-off run had saved
    Restore(RestoreArgs),
    /// Make the reports again from a record, join shards, or add the certificate
    Report(ReportArgs),
    /// Check a run's checksums, and judge its frames again
    #[command(after_help = "Examples:\n  mbspec verify runs/build-42")]
    Verify {
        /// A run's folder
        dir: std::path::PathBuf,
    },
    /// Show what changed between two runs, in responses and in reply time
    #[command(after_help = "Examples:\n  mbspec diff runs/build-41 runs/build-42")]
    Diff {
        /// The earlier run's folder
        before: std::path::PathBuf,
        /// The later run's folder
        after: std::path::PathBuf,
    },
    /// List, show, check, import or discover profiles
    #[command(
        subcommand,
        after_help = "Examples:\n  mbspec profile list\n  mbspec profile show modbus > my.toml\n  mbspec profile check my.toml"
    )]
    Profile(ProfileCommand),
    /// List the serial adapters with their USB identity and latency timer, opening none
    #[command(after_help = "Examples:\n  mbspec ports")]
    Ports,
    /// Check a port's permissions, echo, latency and noise, and search for the device
    Doctor(DoctorArgs),
    /// Send one request and decode the reply
    Send(SendArgs),
    /// Decode a CM PtP's own recording of its line (EventTracePtP) into a timeline
    Trace(TraceArgs),
    /// Print a shell's completion script
    #[command(
        after_help = "Examples:\n  mbspec completions bash > ~/.local/share/bash-completion/completions/mbspec\n  mbspec completions fish | source"
    )]
    Completions {
        /// The shell in use if left out
        shell: Option<clap_complete::Shell>,
    },
}

/// Such as `20ms`, `90s` or `8h`.
fn duration(text: &str) -> Result<std::time::Duration, String> {
    const YEAR: std::time::Duration = std::time::Duration::from_secs(365 * 86_400);
    humantime::parse_duration(text)
        .ok()
        .filter(|&time| time <= YEAR)
        .ok_or_else(|| "write a number and a unit, such as 20ms, 90s, 30m or 8h, of at most a year".to_owned())
}
