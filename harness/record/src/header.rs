//! The first line of a record: the device, the rig, and what the run set out to do.

use std::net::IpAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{Protocol, Requirement, Selection, is_default};

/// Each depth has all the cases of the one before, unchanged.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display, strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Depth {
    /// Each requirement, and the most telling other cases that fit into half a minute.
    Quick,
    /// Every requirement at every edge, with every function that it applies to.
    Full,
    /// Also every address, every quantity and every block boundary.
    Exhaustive,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename = "run")]
#[serde(bound = "")]
pub struct Header<P: Protocol> {
    pub format: u32,
    pub tool: String,
    pub version: String,
    pub started: jiff::Timestamp,
    /// With the command line's overrides applied.
    pub profile: P::ProfileFile,
    pub rig: RigFacts<P>,
    pub options: Options<P>,
    /// The command that, with `--only ID`, plays one case again.
    pub rerun: String,
    /// How many cases the run set out to record.
    pub selected: u64,
    pub requirements: Vec<Coverage<P>>,
    /// The exchanges that found the device.
    pub upkeep: Vec<P::Exchange>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Options<P: Protocol> {
    pub depth: Depth,
    pub allow: P::Permissions,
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
    /// The reference device, over a pty pair or loopback.
    Virtual,
    Simulated,
    Port(PathBuf),
    /// The reference device on a second adapter.
    PortPair(PathBuf, PathBuf),
    Tcp(String),
    RtuOverTcp(String),
}

impl Target {
    /// Whether the device is anything but our own reference device.
    pub fn is_outside(&self) -> bool {
        matches!(self, Self::Port(_) | Self::Tcp(_) | Self::RtuOverTcp(_))
    }

    /// Whether it is an address of this very computer.
    pub fn is_loopback(&self) -> bool {
        let (Self::Tcp(address) | Self::RtuOverTcp(address)) = self else { return false };
        let host = address.rsplit_once(':').map_or(&**address, |(host, _)| host).trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost")
            || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
    }

    /// Whether the frames could reach anything but our own reference device.
    pub fn needs_permission(&self) -> bool {
        !matches!(self, Self::Virtual | Self::Simulated)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct RigFacts<P: Protocol> {
    pub target: Target,
    /// The link and its settings, in words.
    pub link: String,
    pub framing: P::Framing,
    pub unit: P::Unit,
    pub resolution_us: u64,
    pub echo: bool,
    /// A pty whose first replies came without stray 00 bytes, so that any after a later reply are the device's.
    pub lineless: bool,
    /// The fault that was planted in the reference device.
    pub fault: Option<String>,
    /// The further devices of a simulated bus.
    pub twins: Vec<P::Unit>,
    pub station: Option<String>,
    pub operator: Option<String>,
    pub file: Option<P::RigFile>,
}

impl<P: Protocol> RigFacts<P> {
    /// In `link`, for a port that is a pseudo-terminal.
    pub const PTY: &str = "(a pty)";

    /// Records of the first release do not say so in `link`.
    pub fn is_pty(&self) -> bool {
        matches!(&self.target, Target::Port(path) if self.lineless || self.link.contains(Self::PTY) || path.starts_with("/dev/pts"))
    }
}

/// A requirement, and how many cases it has at this depth before any filter.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Coverage<P: Protocol> {
    pub rule: P::Rule,
    #[serde(flatten)]
    pub requirement: Requirement,
    pub cases: u64,
    pub beyond_link: u64,
    /// It has no case only because every address that one needs is `keep_out`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub kept_out: bool,
}
