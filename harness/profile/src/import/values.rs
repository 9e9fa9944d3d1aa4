//! From entries to values on the wire: the table and address of each, and how wide it is.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_wire::{ADDRESS_SPACE, Span, Table};

use super::cells::address::Extent;
use super::cells::kind::{Kind, struct_code};
use super::entries::Entry;
use super::layout::Measure;
use super::notes::{Notes, Weight};
use super::{Base, Options, Remedy};
use crate::file::Access;

/// A string that gives no length is taken to reach the next row, if that is no further than this.
const LONGEST_UNSIZED_TEXT: u32 = 64;

pub(super) struct Value<'e> {
    pub(super) entry: &'e Entry,
    /// The entry's among all.
    pub(super) position: usize,
    pub(super) table: Table,
    pub(super) span: Span,
    /// Only `--table` has put it in this table.
    pub(super) is_table_given: bool,
    /// The distance to the next address in its table that a row begins at.
    pub(super) to_next: Option<u32>,
}

impl Value<'_> {
    /// Whether other rows may rightly have the rest of its register.
    pub(super) fn is_partial(&self) -> bool {
        let is_narrow = |(length, measure)| matches!((length, measure), (1, Measure::Bytes) | (..16, Measure::Bits));
        let is_part =
            matches!(self.entry.kind, Some(Kind::Part | Kind::Flags(..16))) || self.entry.length.is_some_and(is_narrow);
        self.entry.address.extent == Extent::Bits || is_part && !self.table.holds_bits()
    }
}

/// Beside references of six digits, a coil's may have lost just one zero, and look like a discrete input's.
fn reference(entry: &Entry) -> Option<(Table, u32)> {
    let first = entry.address.first;
    first
        .as_reference()
        .filter(|&(table, _)| table == Table::Coils || first.digits > 5 || entry.tables != [Table::Coils])
}

/// Whether the long addresses are references such as 40001, if the base is 1.
pub(super) fn has_references(entries: &[Entry], options: &Options) -> bool {
    let long: Vec<&Entry> = entries
        .iter()
        .filter(|entry| {
            entry.address.first.digits > 5 || entry.address.first.digits == 5 && entry.tables != [Table::Coils]
        })
        .collect();
    let table_of = |entry: &Entry| entry.address.first.as_reference().map(|(table, _)| table);
    let fits =
        |entry: &&&Entry| table_of(entry).is_some_and(|table| entry.tables.is_empty() || entry.tables.contains(&table));
    let is_telling = |entry: &&Entry| {
        let elsewhere = entry.tables.first().copied().or(entry.section).or(options.table);
        // Among shorter numbers, 14000 is more likely a large address than a discrete input.
        let could_be_plain = table_of(entry) == Some(Table::Discrete) && long.len() < entries.len();
        entry.address.first.digits == 6 || elsewhere.is_none() && !could_be_plain || elsewhere == table_of(entry)
    };
    !options.plain_addresses && long.iter().filter(fits).count() * 10 > long.len() * 8 && long.iter().any(is_telling)
}

pub(super) struct Locator<'a> {
    pub(super) options: &'a Options,
    pub(super) base: Base,
    pub(super) has_references: bool,
    pub(super) notes: &'a mut Notes,
    pub(super) remedies: &'a mut Vec<Remedy>,
}

impl Locator<'_> {
    /// In the order of their tables and addresses.
    pub(super) fn values<'e>(&mut self, entries: &'e [Entry]) -> Vec<Value<'e>> {
        let mut values: Vec<Value<'e>> =
            entries.iter().enumerate().flat_map(|(position, entry)| self.locate(position, entry)).collect();
        self.move_flags_to_bit_tables(&mut values);
        values.sort_by_key(|value| (value.table, value.span.start));
        let mut starts: BTreeSet<(Table, u32)> = values.iter().map(|value| (value.table, value.span.start)).collect();
        for value in values.iter().filter(|value| value.entry.is_outline) {
            starts.extend(stated_count(value.entry).map(|count| (value.table, value.span.start.saturating_add(count))));
        }
        for value in &mut values {
            let next = starts.range((value.table, value.span.start + 1)..=(value.table, u32::MAX)).next();
            value.to_next = next.map(|&(_, start)| start - value.span.start);
        }
        let widths = Widths::learn(&values);
        for value in &mut values {
            value.span.end = value.span.start.saturating_add(widths.of(value, self.notes).max(1));
            if value.span.end > ADDRESS_SPACE {
                self.notes.add(Weight::Warning, &value.entry.place, "skipped, as it reaches past address 65535", "");
            }
        }
        values.retain(|value| value.span.end <= ADDRESS_SPACE);
        values
    }

    fn warn(&mut self, entry: &Entry, text: &str) {
        self.notes.add(Weight::Warning, &entry.place, text, "");
    }

    /// One value for each table that shows it, as yet one address wide.
    fn locate<'e>(&mut self, position: usize, entry: &'e Entry) -> Vec<Value<'e>> {
        let (first, base) = (entry.address.first, entry.base.unwrap_or(self.base));
        let takes_references = self.has_references && base == Base::One;
        let reference = reference(entry).filter(|_| takes_references);
        let mut tables = entry.tables.clone();
        if let Some((table, _)) = reference.filter(|(table, _)| !tables.is_empty() && !tables.contains(table)) {
            let text = "its reference is in another table than the row says; --plain-addresses takes it as a number";
            self.notes.add(Weight::Unclear, &entry.place, text, &format!("{} in {table}", first.value));
            self.remedies.push(Remedy::Lenient);
            return Vec::new();
        }
        if tables.is_empty() {
            tables.extend(reference.map(|(table, _)| table).or(entry.section));
        }
        if tables.first().zip(self.options.table).is_some_and(|(_, given)| !tables.contains(&given)) {
            self.warn(entry, "the map gives another table than --table, and the map's is kept");
        }
        let is_flag = matches!(entry.kind, Some(Kind::Flags(_)));
        if tables.is_empty()
            && takes_references
            && (1..5).contains(&first.digits)
            && (is_flag || self.options.table.is_none())
        {
            self.warn(entry, "among references, a short number is taken for a coil that has lost its leading zeros");
            tables.push(Table::Coils);
        }
        let is_table_given = tables.is_empty();
        tables.extend(self.options.table.filter(|_| is_table_given));
        if tables.is_empty() {
            self.notes.add(
                Weight::Unclear,
                &entry.place,
                "the map does not say which table the row is in; --table takes holding, input, coils or discrete",
                "",
            );
            self.remedies.push(if self.has_references && !takes_references {
                Remedy::References
            } else {
                Remedy::Table
            });
        }
        if self.has_references
            && reference.is_none()
            && first.digits >= 5
            && !tables.is_empty()
            && entry.tables != [Table::Coils]
            && entry.base.is_none()
        {
            self.warn(entry, "the address is taken as a plain number, though the map seems to have references such as 40001, which need --base 1");
        }
        let Some(start) = reference.map_or(first.value, |(_, number)| number).checked_sub((base == Base::One).into())
        else {
            self.notes.add(
                Weight::Unclear,
                &entry.place,
                "there is no address 0 with --base 1",
                &first.value.to_string(),
            );
            self.remedies.push(if self.has_references { Remedy::Lenient } else { Remedy::BaseZero });
            return Vec::new();
        };
        let span = Span::at(start.min(ADDRESS_SPACE), 1);
        tables.into_iter().map(|table| Value { entry, position, table, span, is_table_given, to_next: None }).collect()
    }

    /// A map that names no tables may still mix bits with registers, as those with Python's `struct` codes do.
    fn move_flags_to_bit_tables(&mut self, values: &mut [Value<'_>]) {
        let is_flag = |value: &Value<'_>| {
            matches!(value.entry.kind, Some(Kind::Flags(1))) && value.entry.address.extent != Extent::Bits
        };
        let has_struct_codes = values.iter().any(|value| struct_code(&value.entry.type_name).is_some());
        for value in
            values.iter_mut().filter(|value| value.is_table_given && !value.table.holds_bits() && is_flag(value))
        {
            if has_struct_codes {
                value.table = if value.entry.access == Some(Access::ReadOnly) { Table::Discrete } else { Table::Coils };
                self.warn(value.entry, "a bit is taken for a coil, or for a discrete input if it is read-only");
            } else {
                self.warn(value.entry, "a bit is taken to lie in a register of --table, though it may be a coil");
            }
        }
    }
}

fn stated_count(entry: &Entry) -> Option<u32> {
    if let Extent::Count(count) = entry.address.extent { Some(count) } else { None }
}

/// What the gaps between a map's addresses show of the types whose width it does not give.
struct Widths<'e> {
    unknown_types: BTreeMap<&'e str, u32>,
    /// Whether the 16 of `string16` is characters, if the gaps show it.
    text_in_characters: Option<bool>,
}

impl<'e> Widths<'e> {
    fn learn(values: &[Value<'e>]) -> Self {
        let (mut gaps, mut votes) = (BTreeMap::<&str, Vec<u32>>::new(), 0i64);
        for value in
            values.iter().filter(|value| !value.table.holds_bits() && value.entry.address.extent == Extent::Unsaid)
        {
            match (value.entry.kind, value.to_next) {
                (None, Some(gap)) if value.entry.length.is_none() => {
                    gaps.entry(&value.entry.type_name).or_default().push(gap)
                }
                (Some(Kind::Text(Some(length))), Some(gap)) if length > 1 => {
                    votes += i64::from(gap < length) - i64::from(gap == length);
                }
                _ => {}
            }
        }

        let width = |gaps: Vec<u32>| {
            let least = gaps.iter().copied().min().filter(|least| matches!(least, 2 | 4))?;
            let exact = gaps.iter().filter(|&&gap| gap == least).count();
            (exact > 1 && exact * 2 > gaps.len()).then_some(least)
        };
        let unknown_types = gaps.into_iter().filter_map(|(name, gaps)| Some((name, width(gaps)?))).collect();
        Self { unknown_types, text_in_characters: (votes != 0).then_some(votes > 0) }
    }

    fn of(&self, value: &Value<'_>, notes: &mut Notes) -> u32 {
        let entry = value.entry;
        let mut warn = |text: &str| notes.add(Weight::Warning, &entry.place, text, &entry.type_name);
        let of_type = entry.kind.and_then(Kind::registers);
        match (entry.address.extent, entry.length, entry.kind) {
            (Extent::Count(count), ..) => count,
            (Extent::Bits, ..) => 1,
            _ if value.table.holds_bits() => {
                if entry.tables.is_empty() && of_type > Some(1) {
                    warn("the type is a register's, but the row is taken for a bit");
                }
                let of_flags = if let Some(Kind::Flags(count)) = entry.kind { Some(count) } else { None };
                let counted = entry.length.filter(|&(_, measure)| measure != Measure::Bytes).map(|(length, _)| length);
                of_flags
                    .filter(|&count| count > 1)
                    .or(counted.filter(|&count| value.to_next.is_none_or(|room| count <= room)))
                    .unwrap_or(1)
            }
            (_, Some((length, measure)), kind) => {
                let width = measure.registers(length, of_type);
                // Tools that count registers may count a string's characters.
                if matches!(kind, Some(Kind::Text(_)))
                    && value.to_next.is_some_and(|room| (width.div_ceil(2)..width).contains(&room))
                {
                    warn("the length of a string is taken as characters, since the next row begins within it");
                    return width.div_ceil(2);
                }
                if of_type.is_some_and(|of_type| of_type > width) {
                    warn("the type is wider than the length, and the type's width is taken");
                }
                width.max(of_type.unwrap_or(1))
            }
            (_, None, Some(Kind::Text(Some(length)))) => {
                if self.text_in_characters.is_none() {
                    warn("the length of a string is taken as registers, though it may be characters");
                }
                if self.text_in_characters == Some(true) { length.div_ceil(2) } else { length }
            }
            (_, None, Some(Kind::Text(None))) => {
                warn("the string has no length, so it is taken to reach the next row, or else as one register");
                value.to_next.filter(|&room| room <= LONGEST_UNSIZED_TEXT).unwrap_or(1)
            }
            (_, None, Some(_)) => of_type.unwrap_or(1),
            (_, None, None) => match self.unknown_types.get(&*entry.type_name) {
                Some(&width) => {
                    warn(&format!(
                        "no width is given, and such rows lie {width} addresses apart, so they are taken as that wide"
                    ));
                    width
                }
                None if value.to_next == Some(1) => 1,
                None => {
                    warn("no width is given or understood, so one register is assumed");
                    1
                }
            },
        }
    }
}
