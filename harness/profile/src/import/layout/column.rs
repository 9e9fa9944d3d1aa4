//! One column of a block: its header, and a sample of what is in it.

use std::collections::BTreeSet;

use crate::import::blocks::Block;
use crate::import::cells::header::{Hint, hint};
use crate::import::sheet::Row;

#[derive(Clone)]
pub(super) struct Column<'s> {
    pub(super) index: usize,
    pub(super) header: String,
    pub(super) hint: Option<Hint>,
    /// The sampled cells that are not blank.
    pub(super) cells: Vec<&'s str>,
}

impl<'s> Column<'s> {
    pub(super) fn all(block: &Block<'_>, rows: &[&'s Row]) -> Vec<Self> {
        let count = rows.iter().copied().chain(block.header_rows).map(|row| row.cells.len()).max().unwrap_or(0);
        let column = |index: usize| {
            let parts = block.header(index);
            let header = parts.join(" ");
            // Under "Address", "Dec" says less than both together; under "Parameters", "Type" says more.
            let lower = parts.last().and_then(|lower| hint(lower)).filter(|hint| !matches!(hint, Hint::Address(_)));
            let cells = rows.iter().map(|row| row.cell(index)).filter(|cell| !cell.is_empty()).collect();
            Self { index, hint: lower.or_else(|| hint(&header)), header, cells }
        };
        (0..count).map(column).collect()
    }

    pub(super) fn count(&self, test: impl Fn(&str) -> bool) -> usize {
        self.cells.iter().filter(|cell| test(cell)).count()
    }

    /// Whether three cells in five pass the test. Dashes count as blank.
    pub(super) fn mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        let passing = self.count(&test);
        passing > 0 && passing * 5 >= self.count(|cell| test(cell) || !matches!(cell, "-" | "--" | "/" | "–")) * 3
    }

    pub(super) fn distinct(&self) -> usize {
        self.cells.iter().collect::<BTreeSet<_>>().len()
    }

    /// Such as `C "Register"`.
    pub(super) fn title(&self) -> String {
        let letter = |index: usize| char::from(b'A' + (index % 26) as u8);
        let letters = if self.index < 26 { String::new() } else { letter(self.index / 26 - 1).to_string() };
        let header = crate::import::notes::shortened(&self.header, 32);
        format!("{letters}{}{}", letter(self.index), if header.is_empty() { header } else { format!(" {header:?}") })
    }
}
