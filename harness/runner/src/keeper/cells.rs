//! Sets of cells.

use std::collections::BTreeMap;

use mbspec_wire::{Span, Table};
use rangemap::RangeSet;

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
