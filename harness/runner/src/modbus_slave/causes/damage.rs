//! How the wrong values of a read differ from the right ones, and which write they come from.

use mbspec_wire::{Framing, Function, Span, Table, write_aims};

use crate::modbus_slave::judge::{Answer, Reading, Value, answer};
use crate::modbus_slave::record::Exchange;

/// Where several describe the same reads, the earlier is the more telling.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Damage {
    /// The write was to another table.
    OtherTable,
    BytesSwapped,
    WordsSwapped,
    BitsReversed,
    /// Each value is that of the address this much higher.
    Shifted(i8),
    /// Only the last value of the write is wrong.
    LastWritten,
    FirstWritten,
    /// The values of the write are wrong from this position on.
    From(u32),
    /// The addresses hold what they held before the write.
    NotStored,
    AfterTheWrite,
    BeforeTheWrite,
    /// On either side of it.
    BesideTheWrite,
    AwayFromTheWrite,
    LastRead,
    FirstRead,
    Inverted,
    /// This byte has become that one, and nothing else is wrong.
    Byte(u8, u8),
    Zeros,
    HighByte,
    LowByte,
    OneBit,
}

impl Damage {
    /// Whether it goes by where a read begins or ends, of which a faulty write would know nothing.
    pub(super) fn is_of_the_read(self) -> bool {
        matches!(self, Self::FirstRead | Self::LastRead)
    }

    /// Whether it goes by where a write was aimed, of which a faulty read would know nothing.
    pub(super) fn is_of_the_write(self) -> bool {
        self == Self::OtherTable || (Self::LastWritten..=Self::AwayFromTheWrite).contains(&self)
    }

    /// Whether it seldom fits by chance, and shows only in some of the reads that have it.
    pub(super) fn is_unmistakable(self) -> bool {
        matches!(self, Self::BytesSwapped | Self::WordsSwapped | Self::BitsReversed | Self::Shifted(_))
    }
}

/// The wrong values of one read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct WrongValues {
    pub(super) table: Table,
    /// From the first wrong address to the last.
    pub(super) span: Span,
    /// The position in the case of the write that they most likely come from.
    pub(super) write: Option<usize>,
    /// Whether they all lie where that write was aimed.
    pub(super) is_within_the_write: bool,
    pub(super) damage: Vec<Damage>,
}

fn aims_of(framing: Framing, exchange: &Exchange) -> Vec<(Table, Span)> {
    let request = framing.decode(&exchange.sent).ok().or_else(|| framing.peek(&exchange.sent));
    request.map(|request| write_aims(&request.pdu)).unwrap_or_default()
}

fn reading_of(framing: Framing, exchange: &Exchange) -> Option<Reading> {
    let Answer::Served(reply) = answer(framing, exchange) else { return None };
    Reading::of(&framing.peek(&exchange.sent)?.pdu, &reply)
}

impl WrongValues {
    /// `exchanges` end with the read, which has given `values`.
    pub(super) fn of(framing: Framing, exchanges: &[Exchange], table: Table, values: &[Value]) -> Option<Self> {
        let wrong: Vec<Value> = values.iter().copied().filter(Value::is_wrong).collect();
        let span = Span::from(wrong.first()?.address..wrong.last()?.address + 1);
        let (read, earlier) = exchanges.split_last()?;
        let unit_of = |exchange: &Exchange| framing.peek(&exchange.sent).map(|request| request.unit);
        let of_this_unit = earlier.iter().enumerate().filter(|(_, each)| unit_of(each) == unit_of(read));
        let readings: Vec<(usize, Reading)> =
            of_this_unit.filter_map(|(index, each)| Some((index, reading_of(framing, each)?))).collect();
        let last_read = |address: u32| {
            readings.iter().rev().find_map(|(index, reading)| Some((*index, reading.value_at(table, address)?)))
        };

        let since = last_read(span.start).map_or(0, |(index, _)| index + 1);
        let mut writes = Vec::new();
        for (index, exchange) in exchanges.iter().enumerate().skip(since) {
            writes.extend(aims_of(framing, exchange).into_iter().map(|aim| (index, aim)));
        }
        let is_near = |&&(_, (aimed, aim)): &&(usize, (Table, Span))| {
            aimed == table && around(table, aim).overlap(span).is_some()
        };
        let write = writes.iter().rfind(is_near).or(writes.last()).copied();

        let mut damage = of_values(table, values, &wrong);
        let mut is_within_the_write = false;
        if let Some((_, (aimed, aim))) = write {
            is_within_the_write = aimed == table && aim.overlap(span) == Some(span);
            damage.extend(if aimed == table { of_place(table, aim, span, &wrong) } else { vec![Damage::OtherTable] });
            // What was read beside the write was shifted as well, so only the written values can show it.
            let written = |value: &Value| Value {
                mask: if aimed == table && aim.contains(value.address) { value.mask } else { 0 },
                ..*value
            };
            if wrong.iter().any(|value| aim.contains(value.address)) {
                damage.extend(shift(table, &values.iter().map(written).collect::<Vec<_>>()));
            }
            let is_old = |value: &Value| last_read(value.address).is_some_and(|(_, old)| old == value.actual);
            // A long write is not read beforehand, but has values that the device cannot hold yet.
            let is_all_new = !table.holds_bits()
                && span == aim
                && wrong.len() > 1
                && wrong.len() == aim.count() as usize
                && last_read(aim.start).is_none();
            damage
                .extend((is_within_the_write && (wrong.iter().all(is_old) || is_all_new)).then_some(Damage::NotStored));
        }
        damage.sort();
        damage.dedup();
        Some(Self { table, span, write: write.map(|(index, _)| index), is_within_the_write, damage })
    }
}

/// As far as a write that is one register or one byte out can reach.
fn around(table: Table, aim: Span) -> Span {
    aim.widened(if table.holds_bits() { 8 } else { 1 })
}

/// By where the wrong values lie against `aim`.
fn of_place(table: Table, aim: Span, span: Span, wrong: &[Value]) -> Vec<Damage> {
    let near = around(table, aim);
    let is_near = near.overlap(span) == Some(span);
    let is_tail =
        !table.holds_bits() && span.start > aim.start && span.end == aim.end && wrong.len() == span.count() as usize;
    holding([
        (Damage::LastWritten, span == aim.tail(1)),
        (Damage::FirstWritten, span == aim.head(1)),
        (Damage::From(span.start.saturating_sub(aim.start)), is_tail),
        (Damage::AfterTheWrite, is_near && span.start >= aim.end),
        (Damage::BeforeTheWrite, is_near && span.end <= aim.start),
        (Damage::BesideTheWrite, is_near && wrong.iter().all(|value| !aim.contains(value.address))),
        (Damage::AwayFromTheWrite, near.overlap(span).is_none()),
    ])
}

/// By the values alone.
fn of_values(table: Table, values: &[Value], wrong: &[Value]) -> Vec<Damage> {
    let is_only = |value: Option<&Value>| wrong.len() == 1 && wrong.first() == value;
    let differences = wrong.iter().fold(0, |bits, value| bits | (value.actual ^ value.expected) & value.mask);
    let known = values.iter().filter(|value| value.mask != 0).count();
    let mut damage = holding([
        (Damage::LastRead, values.len() > 1 && is_only(values.last())),
        (Damage::FirstRead, is_only(values.first())),
        (
            Damage::Inverted,
            wrong.len() == known
                && (known > 1 || !table.holds_bits())
                && wrong.iter().all(|value| (value.actual ^ value.expected) & value.mask == value.mask),
        ),
        (Damage::Zeros, wrong.iter().all(|value| value.actual == 0) && (!table.holds_bits() || wrong.len() > 8)),
        (Damage::OneBit, wrong.len() == 1 && differences.count_ones() == 1),
    ]);
    damage.extend(shift(table, values));
    if table.holds_bits() {
        damage.extend(comes_from(table, values, |index| Some(index ^ 7)).then_some(Damage::BitsReversed));
        return damage;
    }
    damage.extend(holding([
        (Damage::BytesSwapped, wrong.iter().all(|value| value.actual == value.expected.swap_bytes())),
        (
            Damage::WordsSwapped,
            [0, 1].into_iter().any(|odd| comes_from(table, values, |index| ((index + odd) ^ 1).checked_sub(odd))),
        ),
        (Damage::HighByte, differences & 0x00FF == 0),
        (Damage::LowByte, differences & 0xFF00 == 0),
    ]));
    let bytes = wrong.iter().flat_map(|value| value.expected.to_be_bytes().into_iter().zip(value.actual.to_be_bytes()));
    let mut changes = bytes.filter(|(expected, actual)| expected != actual);
    if let Some(first) = changes.next()
        && changes.all(|change| change == first)
    {
        damage.push(Damage::Byte(first.0, first.1));
    }
    damage
}

fn shift(table: Table, values: &[Value]) -> Option<Damage> {
    let by =
        [1i8, -1].into_iter().find(|&by| comes_from(table, values, |index| index.checked_add_signed(by.into())))?;
    Some(Damage::Shifted(by))
}

/// Whether each value is the one expected at the position that `source` gives, as far as that is known.
fn comes_from(table: Table, values: &[Value], source: impl Fn(usize) -> Option<usize>) -> bool {
    let mut compared_bits = 0;
    for (index, value) in values.iter().enumerate() {
        let Some(origin) = source(index).and_then(|index| values.get(index)) else { continue };
        if (value.actual ^ origin.expected) & origin.mask != 0 {
            return false;
        }
        compared_bits += origin.mask.count_ones();
    }
    // Fewer agree too often by chance.
    compared_bits >= 16
        && values.iter().filter(|value| value.is_wrong()).count() >= if table.holds_bits() { 4 } else { 1 }
}

fn holding<const N: usize>(candidates: [(Damage, bool); N]) -> Vec<Damage> {
    candidates.into_iter().filter(|&(_, holds)| holds).map(|(damage, _)| damage).collect()
}

/// Whether it could only be told from a write of several values.
pub(super) fn needs_several(damage: Damage, write: Function) -> bool {
    write.is_single() && matches!(damage, Damage::LastWritten | Damage::FirstWritten)
}
