//! The fixed patterns that cases write, so that no frame depends on what the device held.

use mbspec_profile::Profile;
use mbspec_wire::{Span, Table};

/// A write is made twice. Whatever a cell held before, one of the two changes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Round {
    Pattern,
    Complement,
}

impl Round {
    pub(crate) const BOTH: [Self; 2] = [Self::Pattern, Self::Complement];

    pub(crate) fn apply(self, value: u16) -> u16 {
        if self == Self::Pattern { value } else { !value }
    }
}

/// Different for every address, since the factor is odd.
pub(crate) fn scramble(address: u32) -> u16 {
    let product = (address as u16).wrapping_mul(40_503).wrapping_add(0x5A3C);
    product ^ product >> 7
}

/// The pattern's values for `span`, within each area's allowed range.
pub(crate) fn pattern(profile: &Profile, table: Table, span: Span, round: Round) -> Vec<u16> {
    let mut values: Vec<u16> =
        span.addresses().map(|address| round.apply(scramble(address)) & table.largest_value()).collect();
    for (area, part) in profile.map.pieces(table, span).filter(|(area, _)| area.values != (0..=table.largest_value())) {
        let (least, choices) = (*area.values.start(), u32::from(area.values.end() - area.values.start()) + 1);
        for address in part.addresses() {
            let shift = if round == Round::Pattern { 0 } else { choices / 2 };
            values[(address - span.start) as usize] = least + ((u32::from(scramble(address)) + shift) % choices) as u16;
        }
    }
    values
}
