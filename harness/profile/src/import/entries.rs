//! From a row's cells to the addresses that it stands for, and from those to areas.

use std::collections::BTreeMap;

use mbspec_wire::{ADDRESS_SPACE, Function, Span, Table};

use super::Base;
use super::fields::{Address, Number};
use crate::draft::DraftArea;
use crate::file::Access;

/// A row as it was written, before the base is known.
pub(super) struct Entry {
    /// Such as `line 7`.
    pub(super) place: String,
    pub(super) address: Address,
    pub(super) tables: Vec<Table>,
    pub(super) functions: Vec<Function>,
    pub(super) width: Option<u32>,
    pub(super) access: Option<Access>,
    pub(super) name: String,
}

/// The table and the number from 1 behind a reference such as 40001 or 400001.
fn reference(number: Number) -> Option<(Table, u32)> {
    let scale = match number.digits {
        5 => 10_000,
        6 => 100_000,
        _ => return None,
    };
    let table = [Some(Table::Coils), Some(Table::Discrete), None, Some(Table::Input), Some(Table::Holding)];
    Some(((*table.get((number.value / scale) as usize)?)?, number.value % scale))
}

impl Entry {
    /// Whether its address could hardly be anything but a reference.
    pub(super) fn suggests_references(&self) -> bool {
        let first = self.address.first;
        reference(first).is_some_and(|(table, _)| {
            self.tables.is_empty() || first.digits == 6 || (!table.holds_bits() && self.tables.contains(&table))
        })
    }

    pub(super) fn resolve(&self, base: Base, uses_references: bool) -> Result<(Vec<Table>, Span), String> {
        let first = self.address.first;
        let takes_references = uses_references && base == Base::One;
        let as_reference = if takes_references { reference(first) } else { None };
        let (tables, start) = match as_reference {
            Some((table, _)) if !self.tables.is_empty() && !self.tables.contains(&table) => {
                return Err(format!(
                    "reference {} is in table {table}, but the row is for {}; if it is a plain address, use --plain-addresses",
                    first.value, self.tables[0]
                ));
            }
            Some((table, number)) => (if self.tables.is_empty() { vec![table] } else { self.tables.clone() }, number),
            // Among references, a spreadsheet drops the zeros that mark a coil.
            None if takes_references && self.tables.is_empty() && (1..5).contains(&first.digits) => {
                (vec![Table::Coils], first.value)
            }
            None => (self.tables.clone(), first.value),
        };
        let start = start.checked_sub((base == Base::One).into()).ok_or("there is no address 0 with --base 1")?;
        let table = *tables.first().ok_or("it names no table")?;
        let count = match self.address.last {
            Some(last) => last.value.checked_sub(first.value).ok_or("its span runs backwards")?.saturating_add(1),
            None if table.holds_bits() => 1,
            None => self.width.unwrap_or(1).max(1),
        };
        let span = Span::at(start, count);
        let hint =
            if base == Base::Zero && first.digits == 6 { "; for references such as 400001, use --base 1" } else { "" };
        if span.end > ADDRESS_SPACE { Err(format!("it reaches past address 65535{hint}")) } else { Ok((tables, span)) }
    }
}

/// What the rows say about one address.
#[derive(Clone, Copy, Default)]
struct Listing<'a> {
    readable: bool,
    writable: bool,
    unsure: bool,
    name: &'a str,
    /// The value that it is part of. `None` once rows disagree.
    value: Option<Span>,
}

impl Listing<'_> {
    fn access(self, table: Table) -> Access {
        match (self.readable, self.writable) {
            _ if !table.takes_writes() => Access::ReadOnly,
            (false, true) if !self.unsure => Access::WriteOnly,
            (_, false) if !self.unsure => Access::ReadOnly,
            _ => Access::ReadWrite,
        }
    }
}

#[derive(Default)]
pub(super) struct Merger<'a> {
    listings: BTreeMap<(Table, u32), Listing<'a>>,
}

impl<'a> Merger<'a> {
    pub(super) fn add(&mut self, entry: &'a Entry, table: Table, span: Span) {
        let by_functions = (entry.functions.iter().any(|function| function.writes())).then_some(Access::ReadWrite);
        let access = entry.access.or(by_functions);
        let value = Some(span).filter(|span| entry.address.last.is_none() || entry.width == Some(span.count()));
        for address in span.addresses() {
            let listing = self.listings.entry((table, address)).or_insert(Listing {
                name: &entry.name,
                value,
                ..Listing::default()
            });
            listing.readable |= matches!(access, Some(Access::ReadOnly | Access::ReadWrite));
            listing.writable |= matches!(access, Some(Access::WriteOnly | Access::ReadWrite));
            listing.unsure |= access.is_none();
            if listing.value != value {
                listing.value = None;
            }
        }
    }

    /// Neighbours with the same access become one area.
    pub(super) fn areas(&self) -> Vec<DraftArea> {
        let listings: Vec<(&(Table, u32), &Listing<'_>)> = self.listings.iter().collect();
        let runs = listings.chunk_by(|&(&(table, address), listing), &(&next, other)| {
            next == (table, address + 1) && listing.access(table) == other.access(table)
        });
        let area = |run: &[(&(Table, u32), &Listing<'_>)]| {
            let (&(&(table, start), first), &(_, last)) = (run.first()?, run.last()?);
            let access = first.access(table);
            let width =
                first.value.map(Span::count).filter(|&width| width <= 4 && (run.len() as u32).is_multiple_of(width));
            let is_uniform = |width: &u32| {
                run.iter().all(|&(&(_, address), listing)| {
                    listing.value == Some(Span::at(address - (address - start) % width, *width))
                })
            };
            let short = |name: &str| name.chars().take(48).collect::<String>();
            let name = if first.name.is_empty() {
                None
            } else if first.name == last.name || last.name.is_empty() {
                Some(short(first.name))
            } else {
                Some(format!("{} to {}", short(first.name), short(last.name)))
            };
            Some(DraftArea {
                table,
                span: Span::at(start, run.len() as u32),
                name,
                access,
                keep_out: access != Access::ReadOnly,
                volatile: access == Access::ReadOnly,
                width: width.filter(is_uniform).unwrap_or(1),
            })
        };
        runs.filter_map(area).collect()
    }
}
