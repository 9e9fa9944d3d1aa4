//! Sets of addresses.

use std::collections::BTreeMap;

use mbspec_profile::{Area, Profile};
use mbspec_wire::{Span, Table};
use rangemap::RangeSet;

/// One register or coil: a table, and an address in it.
pub(super) type Point = (Table, u32);

pub(super) fn each((table, span): (Table, Span)) -> impl Iterator<Item = Point> {
    span.addresses().map(move |address| (table, address))
}

pub(super) fn runs(addresses: impl IntoIterator<Item = Point>) -> Addresses {
    let mut spans: Vec<(Table, Span)> = Vec::new();
    for (table, address) in addresses {
        match spans.last_mut() {
            Some((last_table, last)) if (*last_table, last.end) == (table, address) => last.end += 1,
            _ => spans.push((table, Span::at(address, 1))),
        }
    }
    spans.into_iter().collect()
}

/// Neighbours that a faulty write may spill onto.
pub(super) fn with_neighbours((table, span): (Table, Span)) -> (Table, Span) {
    (table, span.widened(if table.holds_bits() { 16 } else { 2 }))
}

/// What lies in areas that are `wanted` and not `keep_out`.
pub(super) fn parts(
    profile: &Profile,
    addresses: impl IntoIterator<Item = (Table, Span)>,
    wanted: impl Fn(&Area) -> bool,
) -> Addresses {
    let pieces = addresses.into_iter().flat_map(|(table, span)| profile.map.pieces(table, span));
    pieces.filter(|(area, _)| !area.keep_out && wanted(area)).map(|(area, part)| (area.table, part)).collect()
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Addresses(BTreeMap<Table, RangeSet<u32>>);

impl Addresses {
    /// In order, with adjoining runs joined.
    pub fn spans(&self) -> impl Iterator<Item = (Table, Span)> {
        self.0.iter().flat_map(|(&table, set)| set.iter().map(move |range| (table, range.clone().into())))
    }

    /// The parts of `span` that the set lacks.
    pub(crate) fn missing(&self, table: Table, span: Span) -> Vec<Span> {
        self.0.get(&table).map_or_else(|| vec![span], |set| set.gaps(&span.addresses()).map(Span::from).collect())
    }

    pub(super) fn lacks(&self, (table, address): Point) -> bool {
        self.0.get(&table).is_none_or(|set| !set.contains(&address))
    }

    pub(super) fn count(&self) -> u64 {
        self.spans().map(|(_, span)| u64::from(span.count())).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Extend<(Table, Span)> for Addresses {
    fn extend<I: IntoIterator<Item = (Table, Span)>>(&mut self, spans: I) {
        for (table, span) in spans.into_iter().filter(|(_, span)| span.count() > 0) {
            self.0.entry(table).or_default().insert(span.addresses());
        }
    }
}

impl FromIterator<(Table, Span)> for Addresses {
    fn from_iter<I: IntoIterator<Item = (Table, Span)>>(spans: I) -> Self {
        let mut addresses = Self::default();
        addresses.extend(spans);
        addresses
    }
}
