//! The last line of a record: totals, and what was put back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Protocol, Verdict, is_default};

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

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Restored<P: Protocol> {
    /// How many values were checked or put back.
    pub cells: u64,
    pub lost: Vec<P::Lost>,
}

impl<P: Protocol> Default for Restored<P> {
    fn default() -> Self {
        Self { cells: 0, lost: Vec::new() }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SoakTotals {
    pub requests: u64,
    pub warnings: u64,
    pub failures: u64,
    pub duration_us: u64,
}

/// The last line: of type `summary`, or of type `stop` if the run could not finish.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Summary<P: Protocol> {
    #[serde(flatten)]
    pub counts: Counts,
    /// Why not every selected case was played.
    pub stopped: Option<String>,
    pub duration_us: u64,
    /// By kind of request, in the protocol's words.
    pub reply_times: BTreeMap<String, ReplyTimes>,
    pub restored: Restored<P>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub soak: Option<SoakTotals>,
    /// The exchanges that put values back.
    pub upkeep: Vec<P::Exchange>,
}

impl<P: Protocol> Default for Summary<P> {
    fn default() -> Self {
        Self {
            counts: Counts::default(),
            stopped: None,
            duration_us: 0,
            reply_times: BTreeMap::new(),
            restored: Restored::default(),
            soak: None,
            upkeep: Vec::new(),
        }
    }
}
