//! Sets of cells.

use std::collections::BTreeMap;

use mbspec_profile::{Area, Profile};
use mbspec_wire::{Span, Table};
use rangemap::RangeSet;

/// A table and an address in it.
pub(super) type Cell = (Table, u32);

pub(super) fn each((table, span): (Table, Span)) -> impl Iterator<Item = Cell> {
    span.addresses().map(move |address| (table, address))
}

pub(super) fn runs(cells: impl IntoIterator<Item = Cell>) -> Cells {
    let mut spans: Vec<(Table, Span)> = Vec::new();
    for (table, address) in cells {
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
    cells: impl IntoIterator<Item = (Table, Span)>,
    wanted: impl Fn(&Area) -> bool,
) -> Cells {
    let pieces = cells.into_iter().flat_map(|(table, span)| profile.map.pieces(table, span));
    pieces.filter(|(area, _)| !area.keep_out && wanted(area)).map(|(area, part)| (area.table, part)).collect()
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cells(BTreeMap<Table, RangeSet<u32>>);

impl Cells {
    /// In order, with adjoining runs joined.
    pub fn spans(&self) -> impl Iterator<Item = (Table, Span)> {
        self.0.iter().flat_map(|(&table, set)| set.iter().map(move |range| (table, range.clone().into())))
    }

    /// The parts of `span` that the set lacks.
    pub(crate) fn missing(&self, table: Table, span: Span) -> Vec<Span> {
        self.0.get(&table).map_or_else(|| vec![span], |set| set.gaps(&span.addresses()).map(Span::from).collect())
    }

    pub(super) fn lacks(&self, (table, address): Cell) -> bool {
        self.0.get(&table).is_none_or(|set| !set.contains(&address))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Extend<(Table, Span)> for Cells {
    fn extend<I: IntoIterator<Item = (Table, Span)>>(&mut self, spans: I) {
        for (table, span) in spans.into_iter().filter(|(_, span)| span.count() > 0) {
            self.0.entry(table).or_default().insert(span.addresses());
        }
    }
}

impl FromIterator<(Table, Span)> for Cells {
    fn from_iter<I: IntoIterator<Item = (Table, Span)>>(spans: I) -> Self {
        let mut cells = Self::default();
        cells.extend(spans);
        cells
    }
}
