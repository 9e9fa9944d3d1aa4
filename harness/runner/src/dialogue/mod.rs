//! Playing, recording and explaining the cases of any protocol that is tested in dialogues.

mod backup;
mod causes;
mod explain;
mod live;
mod plan;
mod run;

use std::collections::BTreeSet;
use std::fmt;
use std::marker::PhantomData;

use mbspec_profile::dialogue::Head;
use mbspec_record::{Device, Protocol, Waiver};
use mbspec_suites::dialogue::{Conditions, Exchange, Item, Permit, Room};
use serde::{Deserialize, Serialize};
use strum::VariantArray;

use crate::rig::RigFile;
pub use backup::{Backup, Mismatch};
pub use explain::Subject;
pub use live::Live;
pub use plan::{Bench, Plan};
pub use run::Run;

pub type Header<R> = mbspec_record::Header<Dialogue<R>>;
pub type CaseRecord<R> = mbspec_record::CaseRecord<Dialogue<R>>;

/// A room as the record and the reports know it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Dialogue<R>(PhantomData<R>);

/// Each of these protocols has only one framing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Framing {
    Serial,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Supplement {
    pub conditions: Conditions,
}

/// A value that was not put back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lost {
    pub item: Item,
    pub saved: u32,
}

impl fmt::Display for Lost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, which held 0x{:X}", self.item, self.saved)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Permits(BTreeSet<Permit>);

impl FromIterator<Permit> for Permits {
    fn from_iter<I: IntoIterator<Item = Permit>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

impl fmt::Display for Permits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<String> = self.0.iter().map(Permit::to_string).collect();
        f.write_str(&if words.is_empty() { "none".to_owned() } else { words.join(",") })
    }
}

impl Permits {
    pub fn all() -> Self {
        Permit::VARIANTS.iter().copied().collect()
    }

    /// The reason to hold back what needs these, if any of them was not given.
    pub fn lacking(&self, needed: &[Permit]) -> Option<String> {
        let missing: Self = needed.iter().copied().filter(|permit| !self.0.contains(permit)).collect();
        (!missing.0.is_empty()).then(|| format!("needs --allow {missing}"))
    }
}

impl<R: Room> Protocol for Dialogue<R> {
    const SUITES: &[&str] = R::SUITES;

    type ProfileFile = R::File;
    type Supplement = Supplement;
    type Framing = Framing;
    type Unit = ();
    /// Its name.
    type Rule = String;
    type Permissions = Permits;
    type RigFile = RigFile;
    type Exchange = Exchange;
    type Observed = ();
    type Lost = Lost;

    fn device(profile: &R::File) -> Device {
        let mut device = Device::new(profile.name().to_owned(), profile.family().to_owned());
        device.firmware.clone_from(&profile.device().firmware);
        device.serial_number.clone_from(&profile.device().serial_number);
        device
    }

    fn waivers(profile: &R::File) -> &[Waiver] {
        profile.waivers()
    }

    fn set_serial_number(profile: &mut R::File, serial_number: Option<String>) {
        profile.sections().1.serial_number = serial_number;
    }
}
