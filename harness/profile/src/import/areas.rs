//! From values to the areas, functions and names of a draft.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_wire::{Function, Span, Table};

use super::cells::address::Extent;
use super::cells::kind::Kind;
use super::limits::Limits;
use super::notes::shortened;
use super::values::Value;
use crate::draft::{Annotations, DraftArea};
use crate::file::Access;

const LONGEST_NAME: usize = 48;
/// So that a draft stays within the size of a profile.
const MOST_NAMES: usize = 16_000;

/// What the rows say about one address.
#[derive(Clone, Copy)]
struct Listing<'a> {
    /// The first row that has it.
    first: &'a Value<'a>,
    readable: bool,
    writable: bool,
    unsure: bool,
    /// The value that it is part of. `None` once rows disagree.
    value: Option<Span>,
    limits: Option<&'a Limits>,
}

impl Listing<'_> {
    fn access(&self) -> Access {
        match (self.readable, self.writable) {
            _ if !self.first.table.takes_writes() => Access::ReadOnly,
            (false, true) if !self.unsure => Access::WriteOnly,
            (_, false) if !self.unsure => Access::ReadOnly,
            _ => Access::ReadWrite,
        }
    }

    /// Limits matter only where something may be written.
    fn write_limits(&self) -> Option<&Limits> {
        self.limits.filter(|&limits| {
            self.access() != Access::ReadOnly && self.first.table == Table::Holding && *limits != Limits::default()
        })
    }
}

fn listings<'a>(values: &'a [Value<'a>]) -> BTreeMap<(Table, u32), Listing<'a>> {
    let mut listings = BTreeMap::new();
    for value in values.iter().filter(|value| !value.entry.is_outline) {
        let (entry, span) = (value.entry, value.span);
        let is_one_value = !matches!(entry.address.extent, Extent::Count(_))
            || entry.kind.and_then(Kind::registers) == Some(span.count());
        let whole = (is_one_value && !value.table.holds_bits()).then_some(span);
        let limits = (!value.is_partial()).then_some(&entry.limits);
        for address in span.addresses() {
            let fresh = Listing { first: value, readable: false, writable: false, unsure: false, value: whole, limits };
            let listing = listings.entry((value.table, address)).or_insert(fresh);
            listing.readable |= matches!(entry.access, Some(Access::ReadOnly | Access::ReadWrite));
            listing.writable |= matches!(entry.access, Some(Access::WriteOnly | Access::ReadWrite));
            listing.unsure |= entry.access.is_none();
            listing.value.take_if(|own| Some(*own) != whole);
            listing.limits.take_if(|own| Some(*own) != limits);
        }
    }
    for first in values.iter().filter(|value| value.entry.is_outline) {
        for address in first.span.addresses() {
            let bare = Listing { first, readable: true, writable: false, unsure: true, value: None, limits: None };
            listings.entry((first.table, address)).or_insert(bare);
        }
    }
    listings
}

/// Neighbours with the same access and limits become one area.
pub(super) fn areas(values: &[Value<'_>], annotations: &mut Annotations) -> Vec<DraftArea> {
    let listings: Vec<((Table, u32), Listing<'_>)> = listings(values).into_iter().collect();
    for &((table, address), Listing { first, .. }) in
        listings.iter().filter(|(_, listing)| !listing.first.entry.name.is_empty()).take(MOST_NAMES)
    {
        let (name, count) = (shortened(&first.entry.name, LONGEST_NAME), first.span.count());
        let part = if count > 1 { format!(", {} of {count}", address - first.span.start + 1) } else { String::new() };
        annotations.names.insert((table, address), name + &part);
    }
    let runs = listings.chunk_by(|((table, address), one), (next, other)| {
        *next == (*table, address + 1) && one.access() == other.access() && one.write_limits() == other.write_limits()
    });
    let mut areas = Vec::new();
    for run in runs {
        let (((table, start), first), (_, last)) = (run[0], run[run.len() - 1]);
        let width =
            first.value.map(Span::count).filter(|&width| width <= 4 && (run.len() as u32).is_multiple_of(width));
        let is_uniform = |width: &u32| {
            run.iter().all(|&((_, address), listing)| {
                listing.value == Some(Span::at(address - (address - start) % width, *width))
            })
        };
        let [from, to] = [first, last].map(|listing| shortened(&listing.first.entry.name, LONGEST_NAME));
        let name = if from == to || to.is_empty() || from.is_empty() { from } else { format!("{from} to {to}") };
        if let Some(limits) = first.write_limits() {
            annotations.comments.insert((table, start), limits.comments(first.first.span.count()));
        }
        let access = first.access();
        areas.push(DraftArea {
            table,
            span: Span::at(start, run.len() as u32),
            name: Some(name).filter(|name| !name.is_empty()),
            access,
            keep_out: access != Access::ReadOnly,
            volatile: access == Access::ReadOnly,
            width: width.filter(is_uniform).unwrap_or(1),
        });
    }
    areas
}

/// Those that the map lists, and the usual ones where it lists none.
pub(super) fn functions(values: &[Value<'_>], areas: &[DraftArea]) -> BTreeSet<Function> {
    let listed: BTreeSet<Function> = values.iter().flat_map(|value| value.entry.functions.iter().copied()).collect();
    let mut functions = listed.clone();
    for area in areas {
        let writing = Function::writing(area.table);
        if area.access != Access::ReadOnly && !writing.iter().any(|function| listed.contains(function)) {
            functions.extend(writing.iter().filter(|function| Function::BASIC.contains(function)));
        }
        functions.insert(Function::reading(area.table));
    }
    functions
}
