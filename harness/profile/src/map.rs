//! The address map: every address of every table, with how a read or write there must be answered.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use mbspec_wire::{Span, Table};
use serde::{Deserialize, Serialize};

use crate::{Names, PlcBits, Rule};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write,
}

/// A piece of the device's memory. Two areas with the same one may show the same bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Memory {
    /// Seen through this table alone.
    Own(Table),
    Flags,
    Outputs,
    Inputs,
    Timers,
    Counters,
    DataBlock(u32),
    /// One of the two halves of an AC500's %M area.
    Segment(u8),
}

/// Where an area's values lie. Bits count from the low end of each byte, as in a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Backing {
    pub memory: Memory,
    /// The bit at which address 0 would lie.
    origin: i64,
}

impl Backing {
    /// `address` of `table` lies at the start of `byte`.
    pub(crate) fn new(memory: Memory, byte: u32, table: Table, address: u32) -> Self {
        Self { memory, origin: i64::from(byte) * 8 - i64::from(address * table.value_bits()) }
    }

    /// `address` of `table` lies where `original` does in a memory that begins with address 0.
    pub(crate) fn at(memory: Memory, original: u32, table: Table, address: u32) -> Self {
        Self { memory, origin: (i64::from(original) - i64::from(address)) * i64::from(table.value_bits()) }
    }

    /// The addresses of `table` whose values share a bit with `bits`.
    pub(crate) fn touching(self, table: Table, bits: Span) -> Span {
        let width = i64::from(table.value_bits());
        let address = |bit: i64| (bit - self.origin).div_euclid(width).clamp(0, Span::ALL.end.into()) as u32;
        Span { start: address(bits.start.into()), end: address(i64::from(bits.end) + width - 1) }
    }
}

/// Addresses that no single request may leave.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Block {
    pub span: Span,
    pub label: String,
    /// The rule that a request breaks by running on into the next block.
    pub crossing: Rule,
}

/// Bits or registers that are only read or written in whole groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Alignment {
    pub cells: u32,
    pub origin: u32,
    pub off_start: Rule,
    pub off_quantity: Rule,
}

impl Alignment {
    pub fn holds_at(&self, address: u32) -> bool {
        address.abs_diff(self.origin).is_multiple_of(self.cells)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stability {
    Stable,
    /// May be counting: timers and counters.
    Restless,
    /// The profile says that it changes by itself.
    Volatile,
}

/// A run of addresses that all behave alike.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Area {
    pub table: Table,
    pub span: Span,
    /// Its part in case ids, unique within the table.
    pub label: String,
    pub name: Option<String>,
    /// The rules that a read breaks. None means that it is served.
    pub read: Vec<Rule>,
    pub write: Vec<Rule>,
    pub block: Option<Block>,
    /// Absent where nothing is mapped.
    pub backing: Option<Backing>,
    pub alignment: Option<Alignment>,
    /// The most bits or registers in one read, where that is below the function's limit.
    pub most_at_once: Option<(u32, Rule)>,
    pub stability: Stability,
    pub keep_out: bool,
    /// What to leave at addresses that cannot be read.
    pub put_back: Option<u16>,
    pub values: RangeInclusive<u16>,
}

impl Area {
    fn unmapped(table: Table) -> Self {
        Self {
            table,
            span: Span::ALL,
            label: "gap".to_owned(),
            name: None,
            read: vec![Rule::Unmapped],
            write: vec![Rule::Unmapped],
            block: None,
            backing: None,
            alignment: None,
            most_at_once: None,
            stability: Stability::Stable,
            keep_out: false,
            put_back: None,
            values: 0..=table.largest_value(),
        }
    }

    pub fn refusals(&self, operation: Operation) -> &[Rule] {
        match operation {
            Operation::Read => &self.read,
            Operation::Write => &self.write,
        }
    }

    pub fn serves(&self, operation: Operation) -> bool {
        self.refusals(operation).is_empty() && (operation == Operation::Read || self.table.takes_writes())
    }

    pub fn is_output(&self) -> bool {
        self.backing.is_some_and(|backing| backing.memory == Memory::Outputs)
    }

    pub fn is_mapped(&self) -> bool {
        self.backing.is_some()
    }

    /// Whether a write here can be undone.
    pub fn is_restorable(&self) -> bool {
        self.serves(Operation::Read) || self.put_back.is_some()
    }

    /// The quantity of the smallest request.
    pub fn step(&self) -> u32 {
        self.alignment.map_or(1, |alignment| alignment.cells)
    }

    pub(crate) fn refuse_all(&mut self, rule: Rule) {
        self.read.push(rule);
        self.write.push(rule);
    }

    /// The memory, and the bits in it, behind the addresses of `span`.
    pub fn bits(&self, span: Span) -> Option<(Memory, Span)> {
        let backing = self.backing?;
        let first = u32::try_from(backing.origin + i64::from(span.start * self.table.value_bits())).ok()?;
        Some((backing.memory, Span::at(first, span.count() * self.table.value_bits())))
    }

    /// The addresses of this area that show any of these bits.
    pub fn showing(&self, memory: Memory, bits: Span) -> Option<Span> {
        self.backing.filter(|backing| backing.memory == memory)?.touching(self.table, bits).overlap(self.span)
    }

    /// How a read and a write are answered here, in words.
    pub fn access(&self) -> String {
        let word = |operation| self.refusals(operation).first().map_or_else(String::new, |rule| format!(" ({rule})"));
        let mut words = match (self.serves(Operation::Read), self.serves(Operation::Write)) {
            (true, true) => "read-write".to_owned(),
            (true, false) if self.write.iter().all(|&rule| rule == Rule::ReadOnly) => "read-only".to_owned(),
            (true, false) => format!("read-only{}", word(Operation::Write)),
            (false, true) => format!("write-only{}", word(Operation::Read)),
            (false, false) => format!("refused{}", word(Operation::Read)),
        };
        if self.keep_out {
            words += if self.is_mapped() { ", keep_out" } else { ", never written" };
        }
        if self.stability == Stability::Volatile {
            words += ", volatile";
        }
        words
    }
}

/// For each table, areas that cover all 65536 addresses in order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AddressMap {
    tables: BTreeMap<Table, Vec<Area>>,
    pub(crate) names: Names,
}

impl AddressMap {
    pub(crate) fn new() -> Self {
        let tables = Table::PRIMARY.into_iter().map(|table| (table, vec![Area::unmapped(table)])).collect();
        Self { tables, names: Names::default() }
    }

    /// Changes the areas in `span`, splitting those that reach beyond it.
    pub(crate) fn paint(&mut self, table: Table, span: Span, mut change: impl FnMut(&mut Area)) {
        let Some(span) = span.overlap(Span::ALL) else { return };
        let areas = self.tables.entry(table).or_insert_with(|| vec![Area::unmapped(table)]);
        let mut split_at = |address: u32| {
            let index = areas.partition_point(|area| area.span.end <= address);
            let Some(area) = areas.get_mut(index).filter(|area| area.span.start < address) else { return index };
            let upper = Area { span: (address..area.span.end).into(), ..area.clone() };
            area.span.end = address;
            areas.insert(index + 1, upper);
            index + 1
        };
        let range = split_at(span.start)..split_at(span.end);
        for area in &mut areas[range] {
            change(area);
        }
    }

    /// Makes `span` a served area that begins at `byte` of `memory`.
    pub(crate) fn serve(&mut self, table: Table, span: Span, label: &str, (memory, byte): (Memory, u32)) {
        self.paint(table, span, |area| {
            area.label = label.to_owned();
            area.backing = Some(Backing::new(memory, byte, table, span.start));
            (area.read, area.write) = (Vec::new(), Vec::new());
        });
    }

    /// Makes `span` a block of its own.
    pub(crate) fn fence(&mut self, table: Table, span: Span, label: &str, crossing: Rule) {
        self.paint(table, span, |area| area.block = Some(Block { span, label: label.to_owned(), crossing }));
    }

    /// Changes every area of `tables` that shows any of these bits of `memory`.
    pub(crate) fn paint_memory(
        &mut self,
        tables: &[Table],
        memory: Memory,
        bits: Span,
        mut change: impl FnMut(&mut Area),
    ) {
        let shown = |area: &Area| Some((area.table, area.showing(memory, bits)?));
        let spans: Vec<_> = tables.iter().flat_map(|&table| self.table(table)).filter_map(shown).collect();
        for (table, span) in spans {
            self.paint(table, span, &mut change);
        }
    }

    /// As [`Self::paint_memory`], for all that lies outside `bytes`.
    pub(crate) fn paint_outside(
        &mut self,
        tables: &[Table],
        memory: Memory,
        bytes: Span,
        mut change: impl FnMut(&mut Area),
    ) {
        let inside = Span { start: bytes.start * 8, end: bytes.end * 8 };
        let sides = if inside.count() == 0 { [0..u32::MAX, 0..0] } else { [0..inside.start, inside.end..u32::MAX] };
        for side in sides.into_iter().filter(|side| !side.is_empty()) {
            self.paint_memory(tables, memory, side.into(), &mut change);
        }
    }

    /// Adds addresses to the labels that would otherwise be missing or shared.
    pub(crate) fn make_labels_unique(&mut self) {
        for areas in self.tables.values_mut() {
            let mut uses = BTreeMap::<String, usize>::new();
            for area in areas.iter() {
                *uses.entry(area.label.clone()).or_default() += 1;
            }
            for area in areas {
                if area.label.is_empty() {
                    area.label = area.span.to_string();
                } else if !area.is_mapped() || uses[&area.label] > 1 {
                    area.label = format!("{}-{}", area.label, area.span);
                }
            }
        }
    }

    pub fn tables(&self) -> impl Iterator<Item = Table> {
        self.tables.keys().copied()
    }

    pub fn table(&self, table: Table) -> &[Area] {
        self.tables.get(&table).map_or(&[], Vec::as_slice)
    }

    pub fn areas(&self) -> impl Iterator<Item = &Area> {
        self.tables.values().flatten()
    }

    #[inline]
    pub fn area_at(&self, table: Table, address: u32) -> Option<&Area> {
        self.pieces(table, Span::at(address, 1)).next().map(|(area, _)| area)
    }

    /// The areas that `span` meets, each with the part that lies in it.
    #[inline]
    pub fn pieces(&self, table: Table, span: Span) -> impl Iterator<Item = (&Area, Span)> + Clone {
        let areas = self.table(table);
        let first = areas.partition_point(|area| area.span.end <= span.start);
        areas[first..].iter().map_while(move |area| Some((area, area.span.overlap(span)?)))
    }

    /// An address in the vendor's terms, such as `DB800.DBW160`, where it has any.
    pub fn vendor_address(&self, table: Table, address: u32) -> Option<String> {
        let (memory, bits) = self.area_at(table, address)?.bits(Span::at(address, 1))?;
        let (byte, bit) = (bits.start / 8, bits.start % 8);
        Some(match memory {
            Memory::Own(_) => return None,
            Memory::Flags | Memory::Outputs | Memory::Inputs | Memory::DataBlock(_) => {
                PlcBits::new(memory, bits).first_value(table)
            }
            Memory::Timers => format!("T {}", byte / 2),
            Memory::Counters => format!("C {}", byte / 2),
            Memory::Segment(segment) if table.holds_bits() => format!("%MX{segment}.{byte}.{bit}"),
            Memory::Segment(segment) => format!("%MW{segment}.{}", byte / 2),
        })
    }

    /// What the profile's `[names]` calls this one address.
    pub fn name_of(&self, table: Table, address: u32) -> Option<&str> {
        self.names.of(table, address)
    }

    /// Such as ` (DB800.DBW160)` or ` (Flow to Level)`. Empty if the addresses are known by nothing else.
    pub fn in_brackets(&self, table: Table, span: Span) -> String {
        let name = match [span.start, span.last()].map(|address| self.name_of(table, address)) {
            [Some(first), Some(last)] if span.count() > 1 => Some(format!("{first} to {last}")),
            [Some(first), None] if span.count() > 1 => Some(format!("from {first}")),
            [first, _] => first.map(str::to_owned),
        };
        let words: Vec<String> = name.into_iter().chain(self.vendor_address(table, span.start)).collect();
        if words.is_empty() { String::new() } else { format!(" ({})", crate::text::printable(&words.join(", "))) }
    }

    /// Such as `holding 80-81 (DB800.DBW160)`.
    pub fn describe(&self, table: Table, span: Span) -> String {
        format!("{table} {span}{}", self.in_brackets(table, span))
    }
}
