//! A frame for protocols whose cases are dialogues on a serial line: what is sent next depends on what came.
//!
//! A case is data, and its protocol's script plays and judges it through a [`Talk`]. That keeps a transcript, and the
//! script can be run on the transcript alone, which is how `verify` judges a record again.

mod conditions;
mod talk;
mod transcript;

use std::fmt::Debug;
use std::time::Duration;

use mbspec_profile::dialogue::{Checked, Settings};
use mbspec_record::{Basis, Depth, Level, Requirement, Sender, Verdict};
use serde::{Deserialize, Serialize};

pub use conditions::{Conditions, LinkKind};
pub use talk::{Certainty, Deviation, Heard, Outcome, Stop, Talk};
pub use transcript::{Arrival, Exchange, Replay, Signal, Wire};

#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    pub name: &'static str,
    pub wording: &'static str,
    /// The title of the cause when it is broken.
    pub lapse: &'static str,
    pub document: &'static str,
    pub section: &'static str,
    pub basis: Basis,
}

impl Rule {
    /// `source` is a document and its section.
    pub(crate) const fn stated(
        name: &'static str,
        source: (&'static str, &'static str),
        wording: &'static str,
        lapse: &'static str,
    ) -> Self {
        Self { name, wording, lapse, document: source.0, section: source.1, basis: Basis::Stated }
    }

    pub(crate) const fn inferred(
        name: &'static str,
        source: (&'static str, &'static str),
        wording: &'static str,
        lapse: &'static str,
    ) -> Self {
        Self { basis: Basis::Inferred, ..Self::stated(name, source, wording, lapse) }
    }

    pub fn id<R: Room>(&self) -> String {
        format!("{}.{}", R::PREFIX, self.name)
    }

    pub fn requirement<R: Room>(&self) -> Requirement {
        let (wording, document, section) = (format!("{}.", self.wording), self.document.into(), self.section.into());
        Requirement { id: self.id::<R>(), wording, document, section, level: Level::Must, basis: self.basis }
    }

    /// What breaking it comes to.
    pub fn verdict(&self) -> Verdict {
        if self.basis == Basis::Stated { Verdict::Fail } else { Verdict::Warn }
    }
}

/// A word of `--allow`.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Permit {
    Writes,
    Broadcast,
    Intrusive,
    Motion,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// If it goes wrong, any other case may for the same reason.
    Basic,
    Ordinary,
    /// Devices are known to hang at it, so it comes last.
    Risky,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Case<S> {
    pub id: String,
    pub rule: &'static Rule,
    pub script: S,
    pub needs: Vec<Permit>,
    pub role: Role,
    /// Its bench time with a sound device.
    pub estimate: Duration,
}

impl<S> Case<S> {
    pub(crate) fn new(id: impl Into<String>, rule: &'static Rule, script: S) -> Self {
        Self { id: id.into(), rule, script, needs: Vec::new(), role: Role::Ordinary, estimate: Duration::ZERO }
    }
}

/// A value in the device that a run may change, and must put back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    pub number: u16,
    pub index: u8,
}

impl std::fmt::Display for Item {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "parameter {}", self.number)?;
        if self.index > 0 { write!(f, "[{}]", self.index) } else { Ok(()) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Duplex {
    Half,
    Full,
}

pub type Profile<R> = Checked<<R as Room>::File>;

/// One kind of device in one protocol, on a type without fields.
pub trait Room: Debug + Copy + Default + Eq + Sync + 'static {
    const NAME: &str;
    /// Such as "drive".
    const DEVICE: &str;
    /// Of its requirements' ids.
    const PREFIX: &str;
    const SUITES: &[&str];
    const DUPLEX: Duplex;
    const RULES: &[&Rule];
    /// The one that a device breaks when it cannot be found again.
    const SURVIVES: &Rule;
    /// The manuals' rules that no case tests, each with the reason.
    const UNTESTED: &[(&str, &str)];
    /// What to check if the device is not found.
    const ADVICE: &str;

    type File: Settings;
    type Script: Send;

    /// In a fixed order.
    fn cases(profile: &Profile<Self>, depth: Depth) -> Vec<Case<Self::Script>>;

    /// It leaves a sound device at rest, and has seen it work last of all.
    fn play(profile: &Profile<Self>, case: &Case<Self::Script>, talk: &mut Talk<'_>) -> Outcome;

    /// Brings the device to rest from any state. It fails only if the device shows no life.
    fn recover(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome;

    /// The first words of a run.
    fn greet(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome {
        Self::recover(profile, talk)
    }

    /// What these bytes need before they are sent, or why they may never be.
    fn guard(_profile: &Profile<Self>, _bytes: &[u8]) -> Result<Vec<Permit>, &'static str> {
        Ok(vec![Permit::Writes])
    }

    fn beyond_link(profile: &Profile<Self>, script: &Self::Script, conditions: Conditions) -> Option<&'static str>;

    fn needs_a_driver(_script: &Self::Script) -> bool {
        false
    }

    /// The other devices' addresses that the case sends to.
    fn strangers(_script: &Self::Script) -> Vec<u8> {
        Vec::new()
    }

    fn describe(profile: &Profile<Self>, sender: Sender, bytes: &[u8]) -> String;

    /// The device's settings, each with a label.
    fn facts(profile: &Profile<Self>) -> Vec<(&'static str, String)>;

    /// All that is saved before the first write.
    fn items(_profile: &Profile<Self>) -> Vec<Item> {
        Vec::new()
    }

    fn changes(_profile: &Profile<Self>, _script: &Self::Script) -> Vec<Item> {
        Vec::new()
    }

    fn read_item(_profile: &Profile<Self>, _item: Item, _talk: &mut Talk<'_>) -> Result<u32, Stop> {
        Err(Stop::Unsettled)
    }

    fn write_item(_profile: &Profile<Self>, _item: Item, _value: u32, _talk: &mut Talk<'_>) -> Outcome {
        Err(Stop::Unsettled)
    }
}

/// Plays a case, and after anything unusual finds the device again.
pub fn converse<R: Room>(profile: &Profile<R>, case: &Case<R::Script>, talk: &mut Talk<'_>) -> Outcome {
    match R::play(profile, case, talk) {
        Err(Stop::Unsettled | Stop::Babble) => {}
        other => return other,
    }
    let was_babbling = talk.begin_recovery();
    let symptom = match R::recover(profile, talk) {
        Ok(()) if was_babbling => "it sent far more than anything called for",
        Err(Stop::Unsettled) => "it does not work any more",
        Err(Stop::Babble) => "it does not stop sending",
        other => return other,
    };
    talk.note_loss(R::SURVIVES, symptom);
    Ok(())
}
