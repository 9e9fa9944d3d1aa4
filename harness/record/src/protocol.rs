//! What a protocol puts into a record.

use std::fmt::{Debug, Display};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Waiver;

/// Anything that can stand in a record.
pub trait Recorded: Debug + Clone + Eq + Serialize + DeserializeOwned {}

impl<T: Debug + Clone + Eq + Serialize + DeserializeOwned> Recorded for T {}

/// One way of testing one kind of device, on a type without fields. A type that it has no use for is `()`.
pub trait Protocol: Debug + Copy + Default + Eq + 'static {
    /// The first parts of its case ids.
    const SUITES: &[&str];

    /// A profile as it is written. It has a key `family`.
    type ProfileFile: Recorded;
    /// Further keys of the first line, or [`NoSupplement`].
    type Supplement: Recorded + Default;
    /// How frames are put on the link.
    type Framing: Recorded + Copy + Display;
    /// A device's address on a bus.
    type Unit: Recorded;
    /// What its judge calls a requirement.
    type Rule: Recorded;
    /// What the user has allowed.
    type Permissions: Recorded + Display;
    type RigFile: Recorded;
    /// With what was expected of it, so that it can be judged again.
    type Exchange: Recorded + Exchange;
    /// What a run found out by experiment. It stands in a case's line, under the key `observed`.
    type Observed: Recorded;
    /// Values that were not put back.
    type Lost: Recorded;

    fn device(profile: &Self::ProfileFile) -> Device;

    fn waivers(profile: &Self::ProfileFile) -> &[Waiver];

    fn set_serial_number(profile: &mut Self::ProfileFile, serial_number: Option<String>);
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NoSupplement {}

/// What every profile says of the device under test.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    pub name: String,
    pub family: String,
    pub firmware: Option<String>,
    pub serial_number: Option<String>,
}

impl Device {
    pub fn new(name: String, family: String) -> Self {
        Self { name, family, firmware: None, serial_number: None }
    }
}

/// Frames that are judged together. Either side may speak first, and each may speak more than once.
pub trait Exchange {
    /// Microseconds on the link's clock.
    fn start_us(&self) -> u64;

    /// In the order of their times. Silence is no frame.
    fn frames(&self) -> Vec<Frame<'_>>;

    /// Moves it onto the clock of a run that began this much earlier.
    fn delay(&mut self, microseconds: u64);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sender {
    /// mbspec.
    Tester,
    Device,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame<'a> {
    pub sender: Sender,
    /// When its first byte passed.
    pub at_us: u64,
    /// Which of several at once. A serial port is connection 0.
    pub connection: u8,
    pub bytes: &'a [u8],
}

impl<'a> Frame<'a> {
    pub fn new(sender: Sender, at_us: u64, connection: u8, bytes: &'a [u8]) -> Self {
        Self { sender, at_us, connection, bytes }
    }
}
