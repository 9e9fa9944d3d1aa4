//! How well a column suits each role. Zero means not at all.

use super::column::Column;
use super::{SAMPLE, is_bare_hex};
use crate::import::cells::header::Hint;
use crate::import::cells::{Words, access, kind, table};

pub(super) fn table_score(column: &Column<'_>) -> usize {
    let is_headed_so = matches!(column.hint, Some(Hint::Table | Hint::Type | Hint::FunctionCode));
    let is_table = |cell: &str| table::named(cell).is_some() || is_headed_so && table::in_table_column(cell).is_some();
    let is_number = |cell: &str| column.hint == Some(Hint::Table) && (cell == "0" || table::functions(cell).is_some());
    if column.mostly(is_table) && (is_headed_so || column.distinct() <= 8) {
        2 * column.count(is_table)
    } else if column.mostly(is_number) {
        1
    } else {
        0
    }
}

pub(super) fn function_score(column: &Column<'_>) -> usize {
    let is_code = |cell: &str| table::functions(cell).is_some();
    let is_marked = |cell: &str| {
        is_code(cell) && (Words::of(cell).holds("fc read write") || cell.starts_with("0x0") && cell.len() == 4)
    };
    match column.hint {
        Some(Hint::FunctionCode) if column.mostly(is_code) => column.count(is_code),
        // As under "Read" and "Write".
        Some(Hint::Writable | Hint::Other)
            if Words::of(&column.header).has("read write")
                && column.count(|cell| is_code(cell) && cell.len() == 1 && cell != "1" || is_marked(cell)) > 0 =>
        {
            column.count(is_code)
        }
        None | Some(Hint::Table | Hint::Access)
            if column.mostly(is_marked) && column.count(|cell| !is_code(cell) && cell.len() > 1) == 0 =>
        {
            column.count(is_code)
        }
        _ => 0,
    }
}

pub(super) fn type_score(column: &Column<'_>) -> usize {
    let is_headed_so = column.hint == Some(Hint::Type);
    let gives_width = |cell: &str| kind::kind(cell).is_some_and(|kind| kind.registers().is_some());
    if column.mostly(kind::is_type) || is_headed_so && column.count(|cell| kind::kind(cell).is_some()) > 0 {
        2 + column.count(gives_width) * if is_headed_so { 2 } else { 1 }
    } else {
        0
    }
}

pub(super) fn access_score(column: &Column<'_>) -> usize {
    let is_said = |cell: &str| access::in_access_column(cell).is_some();
    let is_plain = |cell: &str| access::plain(cell).is_some();
    match column.hint {
        Some(Hint::Access | Hint::Writable | Hint::ReadOnly) if column.mostly(is_said) => {
            SAMPLE * 4 + column.count(is_said)
        }
        Some(Hint::Access) => column.count(is_plain),
        // A column of units may be full of W, and one headed "Read" of R.
        Some(Hint::Other) => 0,
        _ if column.mostly(is_plain) => column.count(is_plain),
        _ => 0,
    }
}

pub(super) fn name_score(column: &Column<'_>) -> usize {
    let weight = match column.hint {
        Some(Hint::Name(strength)) => 2 + 2 * usize::from(strength),
        None | Some(Hint::Access | Hint::FunctionCode | Hint::Address(_)) => 1,
        Some(_) => 0,
    };
    let is_name = |cell: &str| cell.len() <= 100 && cell.contains(char::is_alphabetic) && !is_bare_hex(cell);
    if column.mostly(is_name) && access_score(column) == 0 { weight * column.distinct() } else { 0 }
}
