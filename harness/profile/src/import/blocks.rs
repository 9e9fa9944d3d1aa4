//! Cutting a sheet into blocks of rows, each under its own header.

use super::cells::address::{Radix, address};
use super::cells::header::{Hint, hint};
use super::cells::{access, kind, table};
use super::sheet::Row;

/// A first header is looked for this far down.
const TOP_ROWS: usize = 100;

pub(super) struct Block<'s> {
    /// What stands above a sheet's first header.
    pub(super) titles: &'s [Row],
    /// None, one or two.
    pub(super) header_rows: &'s [Row],
    pub(super) rows: &'s [Row],
}

impl Block<'_> {
    /// A column's header, from the top down.
    pub(super) fn header(&self, column: usize) -> Vec<&str> {
        let mut parts: Vec<&str> =
            self.header_rows.iter().map(|row| row.cell(column)).filter(|part| !part.is_empty()).collect();
        parts.dedup();
        parts
    }
}

fn has_number(row: &Row) -> bool {
    row.filled().any(|cell| address(cell, Radix::Decimal).is_some())
}

fn hints(row: &Row) -> Vec<Hint> {
    row.filled().filter_map(hint).collect()
}

/// Whether it has what a register's row has, whatever its address.
fn has_data(row: &Row) -> bool {
    row.filled().any(|cell| hint(cell).is_none() && could_be_data(cell))
}

/// "Word" and "R/W" may be headers too.
fn could_be_data(cell: &str) -> bool {
    kind::is_type(cell) || access::plain(cell).is_some()
}

/// How many of its cells are known headers, if one of them is an address column's.
fn header_likeness(row: &Row) -> usize {
    let numbers = row.filled().filter(|cell| address(cell, Radix::Decimal).is_some()).count();
    // A header may have a number or two, as for models; a register's row has few cells that could be headers.
    if numbers > 0 && numbers * 4 > row.filled().count() {
        return 0;
    }
    let hints = hints(row);
    let is_header = hints.iter().any(|hint| matches!(hint, Hint::Address(_)))
        && (numbers == 0 || hints.len() > 3 && !row.filled().any(could_be_data));
    if is_header { hints.len() } else { 0 }
}

/// The position of the first header. One in an unknown language is the last full row of text above the numbers.
fn first_header(rows: &[Row]) -> Option<usize> {
    let top = &rows[..rows.len().min(TOP_ROWS)];
    let is_data = |row: &Row| has_number(row) && header_likeness(row) == 0;
    let usual = top.iter().filter(|row| is_data(row)).map(|row| row.filled().count()).max()?;
    // A few numbers may stand above the header, such as a version or a baud rate.
    let first_data = top.iter().position(|row| is_data(row) && row.filled().count() * 2 > usual)?;
    let likeness = |&index: &usize| (header_likeness(&top[index]), std::cmp::Reverse(index));
    let reach = |&index: &usize| header_likeness(&top[index]) > if index < first_data { 0 } else { 2 };
    let above =
        (0..first_data).filter(reach).max_by_key(likeness).filter(|&index| top[index].filled().count() * 2 >= usual);
    let unknown =
        || top[..first_data].iter().rposition(|row| !has_number(row) && row.filled().count() * 2 > usual.max(2));
    above
        .or_else(|| (0..top.len()).find(|index| reach(index) && top[*index].filled().count() > 1))
        .or_else(unknown)
        .or(above)
}

/// Whether `row`, beside a header, is its other half.
fn completes_header(row: &Row) -> bool {
    let is_section = || row.filled().any(|cell| table::named(cell).is_some());
    !has_number(row) && !has_data(row) && row.filled().count() > 1 && !hints(row).is_empty() && !is_section()
}

pub(super) fn blocks(rows: &[Row]) -> Vec<Block<'_>> {
    let Some(mut start) = first_header(rows) else { return vec![Block { titles: &[], header_rows: &[], rows }] };
    let is_adjacent = |upper: usize| rows.get(upper + 1).is_some_and(|lower| lower.line == rows[upper].line + 1);
    let (mut blocks, mut titles) = (Vec::new(), &rows[..start]);
    loop {
        let mut header = start..start + 1;
        if is_adjacent(start) && completes_header(&rows[start + 1]) {
            header.end += 1;
        } else if let Some((above, rest)) = titles.split_last()
            && is_adjacent(start - 1)
            && completes_header(above)
        {
            (header.start, titles) = (start - 1, rest);
        }
        let is_next = |row: &Row| {
            row.cells == rows[start].cells
                || !has_number(row) && header_likeness(row) > 1 && hints(row).len() * 2 >= row.filled().count()
        };
        let end = rows[header.end..].iter().position(is_next).map_or(rows.len(), |offset| header.end + offset);
        blocks.push(Block { titles, rows: &rows[header.end..end], header_rows: &rows[header] });
        if end == rows.len() {
            return blocks;
        }
        (start, titles) = (end, &[]);
    }
}
