//! Which column holds the addresses, and what other columns say of them.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::column::Column;
use crate::import::Base;
use crate::import::cells::address::{Address, Number, Radix, address};
use crate::import::cells::header::{Hint, is_hex};
use crate::import::cells::kind::kind;
use crate::import::sheet::Row;

const HIGHEST_REFERENCE: u32 = 465_536;

/// Digits with a letter among them, which only hex explains.
pub(in crate::import) fn is_bare_hex(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
        && address(cell, Radix::Decimal).is_none()
        && address(cell, Radix::Hex).is_some()
}

/// One odd cell does not make a column hex, unless all are padded alike.
pub(super) fn radix_of(column: &Column<'_>) -> Radix {
    let is_padded = || column.cells.iter().all(|cell| cell.len() == 4);
    match column.count(is_bare_hex) {
        _ if is_hex(&column.header) => Radix::Hex,
        1 if is_padded() => Radix::Hex,
        lettered if lettered > 1 && lettered * 20 > column.cells.len() => Radix::Hex,
        _ => Radix::Decimal,
    }
}

/// How much the column looks like one of addresses. Zero if it cannot be.
pub(super) fn likeness(column: &Column<'_>) -> f64 {
    let radix = radix_of(column);
    let parsed: Vec<(&str, Address)> =
        column.cells.iter().filter_map(|&cell| Some((cell, address(cell, radix)?))).collect();
    let values: Vec<u32> =
        parsed.iter().map(|(_, address)| address.first.value).filter(|&value| value <= HIGHEST_REFERENCE).collect();
    let weight = match column.hint {
        Some(Hint::Address(strength)) => 3.0 + f64::from(strength) / 2.0,
        None if parsed.len() * 2 <= column.cells.len() => 0.0,
        // Rows are often numbered.
        None if values.len() > 1 && values.iter().zip(values[0].min(1)..).all(|(&value, number)| value == number) => {
            0.7
        }
        None => 1.0,
        Some(Hint::Name(_) | Hint::Other) if parsed.len() * 2 > column.cells.len() => 0.2,
        // "Registers" may head either.
        Some(Hint::Length) if parsed.len() * 2 > column.cells.len() => 0.4,
        Some(_) => 0.0,
    };
    let distinct = values.iter().collect::<BTreeSet<_>>().len() as f64;
    let rising = values.windows(2).filter(|pair| pair[0] < pair[1] && pair[1] - pair[0] <= 8).count() as f64;
    weight * (distinct + rising)
}

/// A factor on the likeness: above 1 where the gaps are as wide as the rows' types, and below where they are too narrow.
pub(super) fn fit(rows: &[&Row], column: &Column<'_>, types: Option<usize>) -> f64 {
    let radix = radix_of(column);
    let order = |pair: &[&Row]| {
        let [own, next] = [pair[0], pair[1]].map(|row| Some(address(row.cell(column.index), radix)?.first.value));
        let width = kind(pair[0].cell(types?))?.registers().filter(|&width| width > 1)?;
        Some(next?.checked_sub(own?).filter(|&gap| gap > 0)?.cmp(&width))
    };
    let orders: Vec<Ordering> = rows.windows(2).filter_map(order).collect();
    let share =
        |wanted: Ordering| orders.iter().filter(|&&order| order == wanted).count() as f64 / (orders.len() + 1) as f64;
    1.0 + share(Ordering::Equal) - share(Ordering::Less)
}

/// What a second column of the same addresses tells.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Twin {
    /// It has references such as 40001, and so the tables.
    pub(super) has_references: bool,
    /// Set if it is one off, which shows how the address column counts.
    pub(super) base: Option<Base>,
}

fn pairs(rows: &[&Row], one: (usize, Radix), other: (usize, Radix)) -> Vec<(Number, Number)> {
    let first = |row: &Row, (column, radix): (usize, Radix)| Some(address(row.cell(column), radix)?.first);
    rows.iter().filter_map(|row| first(row, one).zip(first(row, other))).collect()
}

/// Set if `other` gives the addresses of `own` in another way.
pub(super) fn twin(rows: &[&Row], own: (usize, Radix), other: &Column<'_>) -> Option<Twin> {
    let pairs = pairs(rows, own, (other.index, radix_of(other)));
    let in_table = |number: Number| number.as_reference().map_or(number.value, |(_, number)| number);
    let nearly_all = |test: &dyn Fn(Number, Number) -> bool| {
        pairs.iter().filter(|&&(own, other)| test(own, other)).count() * 10 > rows.len() * 8
    };
    if nearly_all(&|own, other| own.value == other.value) {
        return Some(Twin::default());
    }
    let has_references = nearly_all(&|own, other| other.as_reference().is_some() && own.as_reference().is_none());
    let is_one_off = |by: i64| {
        nearly_all(&|own, other| i64::from(other.value) - i64::from(own.value) == by)
            || nearly_all(&|own, other| i64::from(in_table(other)) - i64::from(in_table(own)) == by)
    };
    let is_reference = nearly_all(&|own, _| own.as_reference().is_some());
    // A column that is merely one higher could be the last addresses, or the rows' numbers.
    let counts_addresses = has_references || is_reference || matches!(other.hint, Some(Hint::Address(_)));
    let base = [(1, Base::Zero), (-1, Base::One)].into_iter().find(|&(by, _)| is_one_off(by)).map(|(_, base)| base);
    (counts_addresses && (base.is_some() || is_one_off(0))).then_some(Twin { has_references, base })
}

/// Whether `other` holds the last address of each row.
pub(super) fn is_end(rows: &[&Row], own: (usize, Radix), other: &Column<'_>) -> bool {
    let pairs = pairs(rows, own, (other.index, if is_hex(&other.header) { Radix::Hex } else { own.1 }));
    let is_ordered = pairs.iter().filter(|(first, last)| last.value >= first.value).count() * 10 > pairs.len() * 8;
    let adjoining = pairs.windows(2).filter(|rows| rows[0].1.value.checked_add(1) == Some(rows[1].0.value)).count();
    let has_spans = pairs.iter().any(|(first, last)| last.value > first.value);
    match other.hint {
        Some(Hint::End) => is_ordered,
        None => is_ordered && has_spans && adjoining > 0 && adjoining * 2 >= pairs.len() - 1,
        Some(_) => false,
    }
}
