//! A case as it was played and judged.

use serde::{Deserialize, Serialize};

use crate::{Protocol, is_default};

/// In rising order of weight.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Verdict {
    Pass,
    Skip,
    Warn,
    /// The rig's fault, not the device's.
    Error,
    Fail,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReasonKind {
    NotAllowed,
    BeyondLink,
    /// What it would write could not be read first.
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
#[serde(bound = "")]
pub struct CaseRecord<P: Protocol> {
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
    pub exchanges: Vec<P::Exchange>,
    #[serde(default, skip_serializing_if = "is_default")]
    /// The exchanges that are not its steps: for the backup, for finding the device again, and tries that do not count.
    pub upkeep: Vec<P::Exchange>,
}

impl<P: Protocol> CaseRecord<P> {
    /// Unless the case already has one for this requirement. With `--strict`, what no waiver accepts fails.
    pub fn add_finding(
        &mut self,
        header: &crate::Header<P>,
        requirement: String,
        verdict: Verdict,
        message: String,
        exchange: usize,
    ) {
        if self.findings.iter().any(|finding| finding.requirement == requirement) {
            return;
        }
        let waiver = P::waivers(&header.profile).iter().find(|waiver| waiver.covers(P::SUITES, &self.id, &requirement));
        let waiver = waiver.map(|waiver| waiver.reason.clone());
        let verdict = if header.options.strict && waiver.is_none() { Verdict::Fail } else { verdict };
        self.findings.push(Finding {
            requirement,
            verdict,
            message,
            exchange,
            in_upkeep: false,
            of_line: false,
            waiver,
        });
    }

    /// From its findings and its reason. A finding that a waiver accepts counts as a warning.
    pub fn settle_verdict(&mut self) {
        let floor = match self.reason.as_ref().map(|reason| reason.kind) {
            None => Verdict::Pass,
            Some(ReasonKind::Rig) => Verdict::Error,
            Some(_) => Verdict::Skip,
        };
        let counted = |finding: &Finding| if finding.waiver.is_some() { Verdict::Warn } else { finding.verdict };
        self.verdict = self.findings.iter().map(counted).fold(floor, Verdict::max);
    }

    pub const HABIT: &str = "habit/";
    pub const HANG: &str = "hang/";

    /// False for a record that the run added for a habit, or for a hang outside the cases.
    pub fn is_planned(&self) -> bool {
        !self.id.starts_with(Self::HABIT) && !self.id.starts_with(Self::HANG)
    }

    /// Not yet played or judged.
    pub fn new(id: String, requirement: String) -> Self {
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

    pub fn suite(&self) -> &str {
        self.id.split('/').next().unwrap_or_default()
    }

    pub fn exchange_of(&self, finding: &Finding) -> Option<&P::Exchange> {
        if finding.in_upkeep { &self.upkeep } else { &self.exchanges }.get(finding.exchange)
    }
}
