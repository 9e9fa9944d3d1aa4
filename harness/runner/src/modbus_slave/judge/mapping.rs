//! Whether Modbus and the PLC's memory agree, leaving out what the PLC's program does.

use std::collections::BTreeSet;

use mbspec_profile::{AddressMap, Family, Memory, PlcBits};
use mbspec_suites::{Outcome, Verdict};
use mbspec_wire::{Framing, Function, Span, Table, packing, pdu};

use super::values::shown;
use super::{Answer, Reading, answer, place};
use crate::modbus_slave::record::sighting::{Action, ExchangeAt, Found, Look, Order};
use crate::modbus_slave::record::{CaseRecord, Exchange, Sighting};

/// The values that a good read has returned, or a good write has carried.
pub(crate) fn values_in(framing: Framing, exchange: &Exchange) -> Option<(Table, Span, Vec<u16>)> {
    let (request, Answer::Served(reply)) = (framing.decode(&exchange.sent).ok()?.pdu, answer(framing, exchange)) else {
        return None;
    };
    let function = pdu::function(&request)?;
    if !function.writes() {
        return Reading::of(&request, &reply).map(|reading| (reading.table, reading.span, reading.values));
    }
    let (table, start, word) = (function.table()?, pdu::word(&request, 1)?, pdu::word(&request, 3)?);
    let values = match function {
        Function::WRITE_COILS | Function::WRITE_REGISTERS => packing::unpack(table, request.get(6..)?, word.into()),
        _ => vec![word.min(table.largest_value())],
    };
    Some((table, Span::at(start.into(), values.len() as u32), values))
}

/// One address whose value on the wire is not the one in the PLC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mismatch {
    pub(crate) address: u32,
    on_wire: u16,
    in_plc: u16,
    at: ExchangeAt,
}

/// What is wrong in every round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    Mismatch(Mismatch),
    /// A write has also changed this bit.
    Spill {
        bit: u32,
        at: ExchangeAt,
    },
}

impl Flaw {
    pub(crate) fn step(self) -> usize {
        match self {
            Self::Mismatch(Mismatch { at: ExchangeAt::Step(step), .. })
            | Self::Spill { at: ExchangeAt::Step(step), .. } => step,
            _ => 0,
        }
    }
}

/// One mapping case with its sighting. Both may come from a record, and so be anything.
pub(crate) struct Comparison<'a> {
    framing: Framing,
    case: &'a CaseRecord,
    sighting: &'a Sighting,
    pub(crate) table: Table,
    pub(crate) span: Span,
    /// The memory behind `span`.
    pub(crate) target: PlcBits,
    /// The bytes that were seen to change by the program's doing.
    programs: BTreeSet<u32>,
}

impl<'a> Comparison<'a> {
    pub(crate) fn new(
        framing: Framing,
        map: &AddressMap,
        case: &'a CaseRecord,
        sighting: &'a Sighting,
    ) -> Option<Self> {
        let (table, span, _) = values_in(framing, case.exchanges.first()?)?;
        let (memory, bits) = map.area_at(table, span.start)?.bits(span)?;
        let (target, window) = (PlcBits::new(memory, bits), sighting.window);
        if window.memory != memory || window.bits.overlap(bits) != Some(bits) {
            return None;
        }
        let mut comparison = Self { framing, case, sighting, table, span, target, programs: BTreeSet::new() };
        for [before, look] in sighting.rounds.iter().chain([&sighting.control]).flat_map(|looks| looks.array_windows())
        {
            let mut due = before.bytes.clone();
            match &look.after {
                Action::Write(_) => continue,
                Action::Nothing | Action::Read(_) => {}
                Action::Set { bits, data } => {
                    let Some(bits) = bits.overlap(window.bits) else { continue };
                    let count = (bits.count() as usize).min(8 * data.len());
                    packing::copy_bits(data, 0, &mut due, (bits.start - window.bits.start) as usize, count);
                }
            }
            let changed: Vec<u32> = comparison.differing_bits(&due, &look.bytes).collect();
            comparison.programs.extend(changed.into_iter().map(|bit| bit / 8));
        }
        Some(comparison)
    }

    fn differing_bits(&self, one: &[u8], other: &[u8]) -> impl Iterator<Item = u32> {
        let differs = |&(index, _): &(usize, u32)| packing::bit(one, index) != packing::bit(other, index);
        self.sighting.window.bits.addresses().enumerate().take(8 * one.len()).filter(differs).map(|(_, bit)| bit)
    }

    pub(crate) fn place_of(&self, address: u32) -> PlcBits {
        let width = self.table.value_bits();
        let offset = address.saturating_sub(self.span.start).min(self.span.count());
        PlcBits::new(self.target.memory, Span::at(self.target.bits.start + offset * width, width))
    }

    fn is_programs(&self, address: u32) -> bool {
        self.place_of(address).bytes().addresses().any(|byte| self.programs.contains(&byte))
    }

    pub(crate) fn is_all_programs(&self) -> bool {
        self.span.addresses().all(|address| self.is_programs(address))
    }

    fn value(&self, look: &Look, address: u32) -> u16 {
        let data = self.place_of(address).cut_from(self.sighting.window, &look.bytes);
        packing::unpack(self.table, &data, 1).first().copied().unwrap_or_default()
    }

    /// Whether the PLC has held nothing by which one address could be told from another, or a byte from its twin.
    pub(crate) fn is_blank(&self) -> bool {
        let looks = self.sighting.rounds.iter().flatten();
        let mut values = looks.flat_map(|look| self.span.addresses().map(|address| self.value(look, address)));
        let Some(first) = values.next() else { return true };
        (self.table.holds_bits() || first == first.swap_bytes()) && values.all(|value| value == first)
    }

    fn exchange(&self, at: ExchangeAt) -> Option<&Exchange> {
        match at {
            ExchangeAt::Step(index) => self.case.exchanges.get(index),
            ExchangeAt::Upkeep(index) => self.case.upkeep.get(index),
        }
    }

    pub(crate) fn mismatches(&self, round: &[Look]) -> Vec<Mismatch> {
        let mut found = Vec::new();
        for look in round {
            let (Action::Read(at) | Action::Write(at)) = look.after else { continue };
            let Some((_, _, values)) = self.exchange(at).and_then(|exchange| values_in(self.framing, exchange)) else {
                continue;
            };
            for (address, on_wire) in self.span.addresses().zip(values) {
                let in_plc = self.value(look, address);
                if on_wire != in_plc && !self.is_programs(address) {
                    found.push(Mismatch { address, on_wire, in_plc, at });
                }
            }
        }
        found.sort_by_key(|mismatch| mismatch.address);
        found
    }

    /// The bits beside the target that have changed with a write.
    pub(crate) fn spills(&self, round: &[Look]) -> Vec<(u32, ExchangeAt)> {
        let mut found = Vec::new();
        for [before, look] in round.array_windows() {
            let Action::Write(at) = look.after else { continue };
            let is_spill = |bit: &u32| !self.target.bits.contains(*bit) && !self.programs.contains(&(bit / 8));
            found.extend(self.differing_bits(&before.bytes, &look.bytes).filter(is_spill).map(|bit| (bit, at)));
        }
        found
    }

    /// What one round shows may be haste, or a coincidence with the program. What all show is not.
    pub(crate) fn flaw(&self) -> Option<Flaw> {
        let (first, repeats) = self.sighting.rounds.split_first().filter(|(_, repeats)| !repeats.is_empty())?;
        let again: Vec<Vec<Mismatch>> = repeats.iter().map(|round| self.mismatches(round)).collect();
        let mut mismatches = self.mismatches(first);
        mismatches.retain(|first| again.iter().all(|round| round.iter().any(|each| each.address == first.address)));
        let was_found = |each: &&Mismatch| self.sighting.found.is_some_and(|found| found.address == each.address);
        if let Some(&mismatch) = mismatches.iter().find(was_found).or(mismatches.first()) {
            return Some(Flaw::Mismatch(mismatch));
        }
        // A spill that always leaves the same value shows again only in the slow rounds, before which it was undone.
        let again: Vec<_> = repeats.iter().rev().take(2).map(|round| self.spills(round)).collect();
        let stands = |&(bit, _): &(u32, _)| again.iter().all(|round| round.iter().any(|(each, _)| each / 8 == bit / 8));
        self.spills(first).into_iter().find(stands).map(|(bit, at)| Flaw::Spill { bit, at })
    }

    /// The addresses that this step has read back with other values than were written.
    fn misread(&self, exchange: &Exchange) -> Vec<u32> {
        let (Some(request), Answer::Served(reply), Some(Outcome::Pdu(due))) =
            (self.framing.peek(&exchange.sent), answer(self.framing, exchange), exchange.expect.accept.first())
        else {
            return Vec::new();
        };
        let values = Reading::of(&request.pdu, &reply).map(|reading| reading.beside(due)).unwrap_or_default();
        values.iter().filter(|value| value.is_wrong()).map(|value| value.address).collect()
    }

    /// Whether a read has come back wrong only where the program is at work.
    pub(crate) fn excuses(&self, exchange: &Exchange) -> bool {
        let misread = self.misread(exchange);
        !misread.is_empty() && misread.into_iter().all(|address| self.is_programs(address))
    }

    /// Whether the case has shown anything that the program is not yet known to account for.
    pub(crate) fn is_in_doubt(&self) -> bool {
        let is_misread =
            |exchange: &Exchange| self.misread(exchange).into_iter().any(|address| !self.is_programs(address));
        let is_odd = |round: &Vec<Look>| !self.mismatches(round).is_empty() || !self.spills(round).is_empty();
        self.sighting.rounds.first().is_some_and(is_odd) || self.case.exchanges.iter().any(is_misread)
    }

    fn writes(&self) -> bool {
        self.sighting.rounds.iter().flatten().any(|look| matches!(look.after, Action::Write(_)))
    }

    /// Where the address of this flaw does lead, if that is known.
    pub(crate) fn found(&self, flaw: Flaw) -> Option<Found> {
        self.sighting.found.filter(|found| matches!(flaw, Flaw::Mismatch(wrong) if wrong.address == found.address))
    }

    /// Two manuals leave open how bits lie in a DB.
    pub(crate) fn verdict_on(&self, flaw: Flaw, family: Family) -> Verdict {
        let is_open = match (flaw, self.found(flaw), family) {
            _ if !(self.table.holds_bits() && matches!(self.target.memory, Memory::DataBlock(_))) => false,
            // It gives the byte of each bit, and not its place in that byte.
            (_, Some(found), Family::ModbusPn) => {
                let due = self.place_of(found.address);
                (found.place.memory, found.place.bytes()) == (due.memory, due.bytes())
                    && (found.order == Order::BitsReversed || self.span.count() == 1)
            }
            // Its second example has a word for each bit.
            (Flaw::Mismatch(_), None, Family::CmPtp) => true,
            _ => false,
        };
        if is_open { Verdict::Warn } else { Verdict::Fail }
    }

    /// A sentence without its full stop, which names both sides.
    pub(crate) fn describe(&self, flaw: Flaw) -> String {
        let table = self.table;
        let wrong = match flaw {
            Flaw::Mismatch(wrong) => wrong,
            Flaw::Spill { bit, .. } => {
                let bits = if table.holds_bits() { Span::at(bit, 1) } else { Span::at(bit / 8 * 8, 8) };
                let (spilt, span, target) = (PlcBits::new(self.target.memory, bits), self.span, self.target);
                let addresses =
                    if span.count() == 1 { place(None, table, span.start) } else { format!("{table} {span}") };
                return format!("a write to {addresses} should change only {target}, but also changed {spilt}");
            }
        };
        let (due, shown) = (self.place_of(wrong.address), |value: u16| shown(table, value, u16::MAX));
        let (verb, done) = if self.writes() { ("reach", "reached") } else { ("show", "shows") };
        let head = format!("{} should {verb} {}", place(None, table, wrong.address), due.first_value(table));
        let (on_wire, in_plc) = (shown(wrong.on_wire), shown(wrong.in_plc));
        let Some(Found { place, order, .. }) = self.found(flaw) else {
            return if self.writes() {
                format!("{head}, but that holds {in_plc} after a write of {on_wire}")
            } else {
                format!("{head}, which holds {in_plc}, but reads as {on_wire}")
            };
        };
        let how = match order {
            Order::Straight => "",
            Order::BytesSwapped => " with the bytes of each word swapped",
            Order::BitsReversed => " with the bits of each byte reversed",
            Order::WordsReversed => " with the bits of each word reversed",
            Order::WordsSwapped => " with the words of each pair swapped",
        };
        if place == due {
            format!("{head}, but {done} it{how}: {on_wire} on the wire is {in_plc} in the PLC")
        } else {
            format!("{head}, but {done} {}{}{how}", place.first_value(table), if how.is_empty() { "" } else { "," })
        }
    }
}
