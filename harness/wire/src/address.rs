//! Who is asked, and for which addresses.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The number of addresses in a table.
pub const ADDRESS_SPACE: u32 = 0x1_0000;

/// A slave address. Above 255 only with two-byte extended addressing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Unit(pub u16);

impl Unit {
    pub const BROADCAST: Self = Self(0);
    /// On TCP, the server itself and not a slave behind it.
    pub const SERVER: Self = Self(255);
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An address space. A file's records are addressed like registers, so each file counts as a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Table {
    Coils,
    Discrete,
    Holding,
    Input,
    File(u16),
}

impl Table {
    pub const PRIMARY: [Self; 4] = [Self::Coils, Self::Discrete, Self::Holding, Self::Input];

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::Discrete)
    }

    pub fn value_bits(self) -> u32 {
        if self.holds_bits() { 1 } else { 16 }
    }

    /// The bytes that `count` bits or registers take in a frame.
    pub fn data_len(self, count: u32) -> usize {
        (count * self.value_bits()).div_ceil(8) as usize
    }

    /// The bits of the last data byte that `count` values leave unused.
    pub fn spare_bits(self, count: u32) -> u8 {
        if self.holds_bits() { (count.wrapping_neg() % 8) as u8 } else { 0 }
    }

    pub fn largest_value(self) -> u16 {
        if self.holds_bits() { 1 } else { u16::MAX }
    }

    /// Whether any function writes to this table.
    pub fn takes_writes(self) -> bool {
        !matches!(self, Self::Discrete | Self::Input)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coils => f.pad("coils"),
            Self::Discrete => f.pad("discrete"),
            Self::Holding => f.pad("holding"),
            Self::Input => f.pad("input"),
            Self::File(number) => f.pad(&format!("file{number}")),
        }
    }
}

/// A run of addresses, `end` excluded. It may reach past 65535, as a faulty request does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub const ALL: Self = Self { start: 0, end: ADDRESS_SPACE };

    pub fn at(start: u32, count: u32) -> Self {
        Self { start, end: start.saturating_add(count) }
    }

    pub fn inclusive(first: u16, last: u16) -> Self {
        Self { start: first.into(), end: u32::from(last) + 1 }
    }

    pub fn count(self) -> u32 {
        self.end.saturating_sub(self.start)
    }

    pub fn last(self) -> u32 {
        self.end.saturating_sub(1)
    }

    pub fn addresses(self) -> Range<u32> {
        self.start..self.end
    }

    pub fn contains(self, address: u32) -> bool {
        self.addresses().contains(&address)
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        let shared = Self { start: self.start.max(other.start), end: self.end.min(other.end) };
        (shared.start < shared.end).then_some(shared)
    }

    /// With `margin` more addresses on each side, as far as the table reaches.
    pub fn widened(self, margin: u32) -> Self {
        Self { start: self.start.saturating_sub(margin), end: (self.end + margin).min(ADDRESS_SPACE) }
    }

    /// The first `count` addresses, or all if there are fewer.
    pub fn head(self, count: u32) -> Self {
        Self::at(self.start, count.min(self.count()))
    }

    /// The last `count` addresses, or all if there are fewer.
    pub fn tail(self, count: u32) -> Self {
        Self { start: self.end - count.min(self.count()), end: self.end }
    }

    pub fn chunks(self, size: u32) -> impl Iterator<Item = Self> {
        let size = size.max(1);
        self.addresses().step_by(size as usize).map(move |start| Self { start, end: self.end }.head(size))
    }
}

impl From<Range<u32>> for Span {
    fn from(range: Range<u32>) -> Self {
        Self { start: range.start, end: range.end }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count() {
            0 | 1 => f.pad(&self.start.to_string()),
            _ => f.pad(&format!("{}-{}", self.start, self.last())),
        }
    }
}
