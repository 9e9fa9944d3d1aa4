//! The commands that make or use a record.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, value_parser};
use mbspec_record::Shard;
use mbspec_runner::{Allow, Permissions};
use mbspec_suites::Depth;

use super::{ReferenceArgs, TargetArgs};

#[derive(Debug, Clone, Args)]
pub(crate) struct CaseArgs {
    /// A built-in profile's name, or a file
    #[arg(default_value = "cp341")]
    pub(crate) profile: String,
    /// quick (the most telling 30 s, with each requirement), full (every edge and function) or exhaustive (every address and quantity)
    #[arg(long, default_value = "full", value_parser = |text: &str| text.parse::<Depth>().map_err(|_| "write quick, full or exhaustive"))]
    pub(crate) depth: Depth,
    /// Only these cases: whole parts of an id, with * for anything, or a requirement's id
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    pub(crate) only: Vec<String>,
    /// Not these cases
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    pub(crate) skip: Vec<String>,
}

/// What one `--allow` gives.
#[derive(Debug, Clone)]
pub(crate) struct Allowed {
    permissions: Permissions,
    motion: bool,
}

fn allowed(text: &str) -> Result<Allowed, String> {
    let words = text.split(',').map(str::trim).filter(|word| !word.eq_ignore_ascii_case("none"));
    let (motion, others): (Vec<&str>, Vec<&str>) = words.partition(|word| word.eq_ignore_ascii_case("motion"));
    let allow = |word: &str| {
        word.parse::<Allow>().map_err(|_| format!("{word:?} is not writes, broadcast, intrusive, motion or none"))
    };
    Ok(Allowed { permissions: others.into_iter().map(allow).collect::<Result<_, _>>()?, motion: !motion.is_empty() })
}

#[derive(Debug, Clone, Args)]
pub(crate) struct AllowArgs {
    /// What may be sent to an outside device: writes, broadcast (also frames to other units), intrusive (restart,
    /// listen-only, clearing counters, vendors' codes, EEPROM), motion (a USS control word) [default: none; all for a
    /// reference device]
    #[arg(long, value_name = "LIST", value_parser = allowed)]
    pub(crate) allow: Vec<Allowed>,
}

impl AllowArgs {
    /// Those that Modbus knows.
    pub(crate) fn permissions(&self) -> Permissions {
        self.allow.iter().flat_map(|allowed| allowed.permissions.iter()).collect()
    }

    pub(crate) fn words(&self) -> Vec<String> {
        let motion = self.allow.iter().any(|allowed| allowed.motion).then(|| "motion".to_owned());
        self.permissions().iter().map(|allow| allow.to_string()).chain(motion).collect()
    }
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "The record")]
pub(crate) struct RecordArgs {
    /// Where the record and reports go [default: a new dated folder in mbspec-runs]
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    /// The device's firmware version
    #[arg(long, value_name = "TEXT")]
    pub(crate) firmware: Option<String>,
    /// The device's serial number
    #[arg(long, value_name = "TEXT")]
    pub(crate) serial_number: Option<String>,
    /// Who ran the test
    #[arg(long, value_name = "NAME")]
    pub(crate) operator: Option<String>,
    /// The bench's name
    #[arg(long, value_name = "NAME")]
    pub(crate) station: Option<String>,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec run                                               the reference CP 341 over a virtual serial pair
  mbspec run pump.toml --port /dev/ttyUSB0                 a device, with reads alone
  mbspec run pump.toml --rig bench.toml --allow writes,broadcast,intrusive
  mbspec run pump.toml --tcp plc.example:502 --baseline pump.baseline
  mbspec run pump.toml --exec './firmware {port}' --allow writes,broadcast,intrusive
  mbspec run modbus-master --driver 'python3 driver.py' --allow writes
  mbspec run cp341 --simulated --only db-crossing/fc03/db800-db801 --trace")]
pub(crate) struct RunArgs {
    #[command(flatten)]
    pub(crate) cases: CaseArgs,
    #[command(flatten)]
    pub(crate) permissions: AllowArgs,
    /// For a master's profile: a program that gives the master its jobs and reports its results. No shell runs
    #[arg(long, value_name = "COMMAND", value_parser = super::target::driver, conflicts_with_all = ["exec", "simulated"])]
    pub(crate) driver: Option<super::Typed<Vec<String>>>,
    /// Stop at the first failure
    #[arg(long)]
    pub(crate) fail_fast: bool,
    /// Play the most telling cases that fit into this time, such as 90s or 5m, and put the values back within it
    #[arg(long, value_name = "TIME", value_parser = super::duration)]
    pub(crate) budget: Option<Duration>,
    /// Take no shortcuts: wait the whole timeout for every silence
    #[arg(long)]
    pub(crate) patient: bool,
    /// Make warnings fail
    #[arg(long)]
    pub(crate) strict: bool,
    /// Play part K of N, dealt by expected time; `mbspec report` joins the parts
    #[arg(long, value_name = "K/N")]
    pub(crate) shard: Option<Shard>,
    /// Compare every response with this file, and exit 1 on any change
    #[arg(long, value_name = "FILE")]
    pub(crate) baseline: Option<PathBuf>,
    /// Write this run's responses into the baseline, keeping the cases that were not run
    #[arg(long, requires = "baseline")]
    pub(crate) update_baseline: bool,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
    #[command(flatten)]
    pub(crate) record: RecordArgs,
    #[command(flatten)]
    pub(crate) reference: ReferenceArgs,
}

#[derive(Debug, Args)]
#[command(
    after_help = "Examples:\n  mbspec list cp341\n  mbspec list pump.toml --only broadcast --long\n  mbspec list modbus --requirements"
)]
pub(crate) struct ListArgs {
    #[command(flatten)]
    pub(crate) cases: CaseArgs,
    /// With each case's requirement and the --allow that it needs
    #[arg(long)]
    pub(crate) long: bool,
    /// The requirements of these cases instead, with their sources
    #[arg(long, conflicts_with = "long")]
    pub(crate) requirements: bool,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec soak modbus --count 100000
  mbspec soak pump.toml --port /dev/ttyUSB0 --allow writes --for 8h --refusals
  mbspec soak pump.toml --port /dev/ttyUSB0 --allow writes --seed 7 --replay 1041,1188")]
pub(crate) struct SoakArgs {
    /// A built-in profile's name, or a file
    #[arg(default_value = "cp341")]
    pub(crate) profile: String,
    #[command(flatten)]
    pub(crate) permissions: AllowArgs,
    /// This many requests [default: 10000]
    #[arg(long, value_name = "N", group = "extent", value_parser = value_parser!(u64).range(1..))]
    pub(crate) count: Option<u64>,
    /// For this long, such as 90s or 8h
    #[arg(long = "for", value_name = "TIME", group = "extent", value_parser = super::duration)]
    pub(crate) time: Option<Duration>,
    /// Just the requests with these numbers, as a failure prints them
    #[arg(long, value_name = "LIST", group = "extent", value_delimiter = ',', requires = "seed")]
    pub(crate) replay: Vec<u64>,
    /// The same seed gives the same requests [default: a new one]
    #[arg(long, value_name = "N")]
    pub(crate) seed: Option<u64>,
    /// Mix in this share of requests that must be refused
    #[arg(long, value_name = "PERCENT", num_args = 0..=1, require_equals = true, default_missing_value = "10", value_parser = value_parser!(u8).range(0..=100))]
    pub(crate) refusals: Option<u8>,
    /// Only these function codes, in decimal
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub(crate) functions: Vec<u8>,
    /// Stop at the first failure, and not at the hundredth
    #[arg(long)]
    pub(crate) fail_fast: bool,
    /// Make warnings fail
    #[arg(long)]
    pub(crate) strict: bool,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
    #[command(flatten)]
    pub(crate) record: RecordArgs,
    #[command(flatten)]
    pub(crate) reference: ReferenceArgs,
}

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  mbspec restore runs/build-42\n  mbspec restore runs/build-42 --port /dev/ttyUSB1")]
#[command(mut_args(|arg| if arg.get_help_heading().is_some_and(|heading| heading.starts_with("Target")) { arg.help_heading("Target (the run's own if none is given)") } else { arg }))]
pub(crate) struct RestoreArgs {
    /// The run's folder
    pub(crate) dir: PathBuf,
    /// Write the saved values even though they have been put back once already
    #[arg(long)]
    pub(crate) again: bool,
    /// Write them even into a device that does not match the one that they were saved from
    #[arg(long)]
    pub(crate) force: bool,
    #[command(flatten)]
    pub(crate) target: TargetArgs,
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  mbspec report runs/build-42 --pdf
  mbspec report shard-1 shard-2 shard-3 --out joined

It exits as the run did, so that joining shards can be a CI job's last step.")]
pub(crate) struct ReportArgs {
    /// A run's folder, or one for each shard
    #[arg(required = true, value_name = "DIR")]
    pub(crate) dirs: Vec<PathBuf>,
    /// Also write certificate.pdf
    #[arg(long)]
    pub(crate) pdf: bool,
    /// A font file for the characters that the certificate's own font lacks [default: the system's fonts]
    #[arg(long, value_name = "FILE", requires = "pdf")]
    pub(crate) font: Option<PathBuf>,
    /// Where the reports go [default: the run's folder, or for shards a new dated one]
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
}
