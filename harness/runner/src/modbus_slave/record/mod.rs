//! `run.jsonl`: all that happened in a run, one JSON object a line. Every report is made from it alone.

mod file;
mod observed;

use std::collections::BTreeMap;
use std::path::PathBuf;

use mbspec_profile::Rule;
use mbspec_profile::file::ProfileFile;
use mbspec_suites::{Depth, Expect, Requirement, Verdict};
use mbspec_wire::{EventCode, Framing, Span, Table, Unit, hex};
use serde::{Deserialize, Serialize};

pub use self::ReasonKind as Hindrance;
use crate::Permissions;
use crate::rig::RigFile;
pub(crate) use file::Lines;
pub use file::{RECORD_FILE, Reader, RecordError, Writer};
use mbspec_record::Selection;
pub use observed::{Hang, Observed, Repeat};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The first line.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename = "run")]
pub struct Header {
    pub format: u32,
    pub tool: String,
    pub version: String,
    pub started: jiff::Timestamp,
    /// With the command line's overrides applied.
    pub profile: ProfileFile,
    pub rig: RigFacts,
    pub options: Options,
    /// The command that, with `--only ID`, plays one case again.
    pub rerun: String,
    /// How many cases the run set out to record.
    pub selected: u64,
    pub requirements: Vec<Coverage>,
    /// The reads that found the device.
    pub upkeep: Vec<Exchange>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    pub depth: Depth,
    pub allow: Permissions,
    #[serde(flatten)]
    pub selection: Selection,
    pub fail_fast: bool,
    pub patient: bool,
    pub strict: bool,
    /// Set for a soak run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub soak_seed: Option<u64>,
}

/// Where the frames went.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// The reference slave, over a pty pair or loopback.
    Virtual,
    Simulated,
    Port(PathBuf),
    /// The reference slave on a second adapter.
    PortPair(PathBuf, PathBuf),
    Tcp(String),
    RtuOverTcp(String),
}

impl Target {
    /// Whether the device is anything but our own reference slave.
    pub fn is_outside(&self) -> bool {
        matches!(self, Self::Port(_) | Self::Tcp(_) | Self::RtuOverTcp(_))
    }

    /// Whether the frames could reach anything but our own reference slave.
    pub fn needs_permission(&self) -> bool {
        !matches!(self, Self::Virtual | Self::Simulated)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RigFacts {
    pub target: Target,
    /// The link and its settings, in words.
    pub link: String,
    pub framing: Framing,
    pub unit: Unit,
    pub resolution_us: u64,
    pub echo: bool,
    /// A pty whose first replies came without stray 00 bytes, so that any after a later reply are the device's.
    pub lineless: bool,
    /// The fault that was planted in the reference slave.
    pub fault: Option<String>,
    /// The further slaves of a simulated bus.
    pub twins: Vec<Unit>,
    pub station: Option<String>,
    pub operator: Option<String>,
    pub file: Option<RigFile>,
}

/// A requirement, and how many cases it has at this depth before any filter.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Coverage {
    pub rule: Rule,
    #[serde(flatten)]
    pub requirement: Requirement,
    pub cases: u64,
    pub beyond_link: u64,
    /// It has no case only because every address that one needs is `keep_out`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub kept_out: bool,
}

/// What an exchange outside a case's own steps was for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// Finding the device, finding it again, or finding out how it wants to be treated.
    Probe,
    Save,
    /// Trying to save addresses that the profile says cannot be read.
    Precaution,
    Restore,
    /// A try that left doubt and was played again.
    Doubtful,
    /// Seeing whether a value changes by itself.
    Recheck,
    Rescue,
}

/// Times are microseconds on the link's clock.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exchange {
    #[serde(with = "hex")]
    pub sent: Vec<u8>,
    /// Without the adapter's echo. Empty for silence.
    #[serde(with = "hex")]
    pub received: Vec<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub closed: bool,
    /// What came after the timeout.
    #[serde(default, with = "hex", skip_serializing_if = "is_default")]
    pub late: Vec<u8>,
    pub start_us: u64,
    /// When the last byte had left.
    pub sent_us: u64,
    /// From then until the reply began or the connection closed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reply_us: Option<u64>,
    pub end_us: u64,
    /// Whether silence was taken from a short window.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shortcut: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub connection: u8,
    /// Absent where events cannot be seen.
    #[serde(default, skip_serializing_if = "is_default")]
    pub events: Option<Vec<EventCode>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub purpose: Option<Purpose>,
    pub expect: Expect,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReasonKind {
    NotAllowed,
    BeyondLink,
    /// The addresses that it would write could not be read first.
    Unsaved,
    /// The link or the device was lost.
    Rig,
}

/// Why a case was skipped or ended in error.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reason {
    pub kind: ReasonKind,
    pub text: String,
}

impl Reason {
    pub fn new(kind: ReasonKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into() }
    }
}

/// One deviation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// The one that was broken, which need not be the case's own.
    pub requirement: String,
    pub verdict: Verdict,
    pub message: String,
    /// Its position in `exchanges`, or in `upkeep`.
    pub exchange: usize,
    #[serde(default, skip_serializing_if = "is_default")]
    pub in_upkeep: bool,
    /// It is about the line and says nothing of the device.
    #[serde(default, skip_serializing_if = "is_default")]
    pub of_line: bool,
    /// The reason of the waiver that accepts it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub waiver: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename = "case")]
pub struct CaseRecord {
    pub id: String,
    pub requirement: String,
    pub verdict: Verdict,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reason: Option<Reason>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub findings: Vec<Finding>,
    /// The device missed the next request after a short wait, but not after the full timeout.
    #[serde(default, skip_serializing_if = "is_default")]
    pub slow_recovery: bool,
    /// The command that shows it again, where `--only` with its id does not.
    #[serde(default, skip_serializing_if = "is_default")]
    pub replay: Option<String>,
    pub duration_us: u64,
    pub exchanges: Vec<Exchange>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub upkeep: Vec<Exchange>,
}

impl CaseRecord {
    pub(crate) const HABIT: &str = "habit/";
    pub(crate) const HANG: &str = "hang/";

    /// False for a record that the run added for a habit, or for a hang outside the cases.
    pub fn is_planned(&self) -> bool {
        !self.id.starts_with(Self::HABIT) && !self.id.starts_with(Self::HANG)
    }

    /// Not yet played or judged.
    pub(crate) fn new(id: String, requirement: String) -> Self {
        let (findings, exchanges, upkeep) = (Vec::new(), Vec::new(), Vec::new());
        Self {
            id,
            requirement,
            verdict: Verdict::Pass,
            reason: None,
            findings,
            slow_recovery: false,
            replay: None,
            duration_us: 0,
            exchanges,
            upkeep,
        }
    }

    /// Keeps the exchanges of a try that does not count.
    pub(crate) fn set_aside(&mut self, exchanges: Vec<Exchange>) {
        self.upkeep
            .extend(exchanges.into_iter().map(|exchange| Exchange { purpose: Some(Purpose::Doubtful), ..exchange }));
    }

    pub fn suite(&self) -> &str {
        self.id.split('/').next().unwrap_or_default()
    }

    pub fn exchange_of(&self, finding: &Finding) -> Option<&Exchange> {
        if finding.in_upkeep { &self.upkeep } else { &self.exchanges }.get(finding.exchange)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub pass: u64,
    pub warn: u64,
    pub fail: u64,
    pub skip: u64,
    pub error: u64,
}

impl Counts {
    pub fn add(&mut self, verdict: Verdict) {
        *match verdict {
            Verdict::Pass => &mut self.pass,
            Verdict::Warn => &mut self.warn,
            Verdict::Fail => &mut self.fail,
            Verdict::Skip => &mut self.skip,
            Verdict::Error => &mut self.error,
        } += 1;
    }

    pub fn columns(&self) -> [(Verdict, u64); 5] {
        [
            (Verdict::Pass, self.pass),
            (Verdict::Warn, self.warn),
            (Verdict::Fail, self.fail),
            (Verdict::Skip, self.skip),
            (Verdict::Error, self.error),
        ]
    }

    /// Those that came to a verdict on the device.
    pub fn judged(&self) -> u64 {
        self.pass + self.warn + self.fail
    }

    pub fn total(&self) -> u64 {
        self.judged() + self.skip + self.error
    }
}

impl std::fmt::Display for Counts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.columns().map(|(verdict, count)| format!("{count} {verdict}")).join(", "))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplyTimes {
    pub count: u64,
    pub min_us: u64,
    pub median_us: u64,
    pub p99_us: u64,
    pub max_us: u64,
}

/// Addresses that do not hold their saved values.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lost {
    pub table: Table,
    pub span: Span,
    /// Empty if the device took a write to addresses that could not be read first.
    pub saved: Vec<u16>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Restored {
    /// How many addresses were checked or put back.
    pub cells: u64,
    pub lost: Vec<Lost>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SoakTotals {
    pub requests: u64,
    pub warnings: u64,
    pub failures: u64,
    pub duration_us: u64,
}

/// The last line: of type `summary`, or of type `stop` if the run could not finish.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    #[serde(flatten)]
    pub counts: Counts,
    /// Why not every selected case was played.
    pub stopped: Option<String>,
    pub duration_us: u64,
    /// By function, as `fc03`.
    pub reply_times: BTreeMap<String, ReplyTimes>,
    pub restored: Restored,
    #[serde(default, skip_serializing_if = "is_default")]
    pub soak: Option<SoakTotals>,
    /// The exchanges that put values back.
    pub upkeep: Vec<Exchange>,
}
