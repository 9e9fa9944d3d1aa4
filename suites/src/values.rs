//! The fixed patterns that cases write, so that no frame depends on what the device held.

use mbspec_profile::Profile;
use mbspec_profile::habits::Grid;
use mbspec_wire::{Span, Table};

/// Above this many registers, a second round costs much and shows nothing that short writes do not.
pub(crate) const LONG_WRITE: u32 = 16;

/// A write is made twice. Whatever an address held before, one of the two changes it.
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
    for (address, value) in span.addresses().zip(&mut values) {
        if let Some(grid) = grid_at(profile, table, address) {
            let shift = if round == Round::Pattern { 0 } else { grid.count / 2 };
            *value = grid.value(u32::from(scramble(address)) + shift);
        }
    }
    values
}

/// Values that the registers do not hold yet, so that one round shows whether they were taken. They differ from the
/// pattern, from its complement, and from those of another `salt`. `None` for bits, and for registers with too few values.
pub(crate) fn unused(profile: &Profile, table: Table, span: Span, salt: u16) -> Option<Vec<u16>> {
    let takes_any = profile.map.pieces(table, span).all(|(area, _)| area.values == (0..=u16::MAX))
        && span.addresses().all(|address| profile.habits().adjustment_at(table, address).is_none());
    // Neither byte of the mask is 00 or FF, so a byte that is lost shows too.
    let mask = scramble(salt.into()) & 0x7E7E | 0x0101;
    (takes_any && !table.holds_bits()).then(|| span.addresses().map(|address| scramble(address) ^ mask).collect())
}

/// The values that a register keeps as they are, if it clamps or rounds others.
pub(crate) fn grid_at(profile: &Profile, table: Table, address: u32) -> Option<Grid> {
    profile.habits().adjustment_at(table, address)?.grid(&profile.map.area_at(table, address)?.values)
}

/// `value`, or another if it cannot be foretold what the register would keep of this one.
pub fn foreseeable(profile: &Profile, table: Table, address: u32, value: u16) -> u16 {
    match grid_at(profile, table, address) {
        Some(grid) if profile.habits().stored(table, address, value).is_none() => grid.value(value.into()),
        _ => value,
    }
}

/// A value that the register keeps as it is and that has `byte` in it, if it clamps or rounds others and has one.
pub(crate) fn carrying(profile: &Profile, table: Table, address: u32, byte: u8) -> Option<u16> {
    let grid = grid_at(profile, table, address)?;
    (0..grid.count).map(|index| grid.value(index)).find(|value| value.to_be_bytes().contains(&byte))
}
