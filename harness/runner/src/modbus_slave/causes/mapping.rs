//! The causes of findings that only the PLC's side shows.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::Memory;
use mbspec_record::explain::{Diagnosis, FindingAt};
use mbspec_suites::MappingCheck;
use mbspec_wire::Table;

use crate::modbus_slave::Judging;
use crate::modbus_slave::judge::mapping::Flaw;
use crate::modbus_slave::mapping::Displacement;
use crate::modbus_slave::record::{CaseRecord, Sighting};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Displaced(Displacement),
    Spill,
    /// The values were found nowhere.
    Astray(Table),
}

pub(super) struct MappingClue {
    at: FindingAt,
    kind: Kind,
    check: MappingCheck,
    table: Table,
    address: u32,
    /// The one that is due, and the one that was reached.
    memories: [Memory; 2],
    /// One value alone fits several displacements.
    is_single: bool,
    message: String,
}

impl MappingClue {
    pub(super) fn of(judging: &Judging, case: &CaseRecord, sighting: &Sighting, at: FindingAt) -> Option<Self> {
        let comparison = judging.compare(case, sighting)?;
        let (flaw, table, due) = (comparison.flaw()?, comparison.table, comparison.target);
        let found = comparison.found(flaw);
        let (kind, address) = match (flaw, found) {
            (_, Some(found)) => {
                (Kind::Displaced(Displacement::of(comparison.place_of(found.address), found)), found.address)
            }
            (Flaw::Mismatch(wrong), None) => (Kind::Astray(table), wrong.address),
            (Flaw::Spill { .. }, None) => (Kind::Spill, comparison.span.start),
        };
        Some(Self {
            at,
            kind,
            check: MappingCheck::of(&case.id)?,
            table,
            address,
            memories: [due.memory, found.map_or(due.memory, |found| found.place.memory)],
            is_single: due.bits.count() == table.value_bits(),
            message: comparison.describe(flaw),
        })
    }

    fn is_vague(&self) -> bool {
        matches!(self.kind, Kind::Astray(_)) || (self.is_single && self.kind != Kind::Spill)
    }

    /// The kind of a clearer clue from the same memory, or else from the same table.
    fn clearer_kind(&self, clues: &[Self]) -> Kind {
        let clear = || clues.iter().filter(|clue| !clue.is_vague() && clue.kind != Kind::Spill);
        let same = clear().find(|clue| clue.kind == self.kind);
        let of_memory = || clear().find(|clue| clue.memories.contains(&self.memories[0]));
        let of_table = || clear().find(|clue| clue.table == self.table && matches!(self.kind, Kind::Astray(_)));
        same.or_else(of_memory).or_else(of_table).map_or(self.kind, |clue| clue.kind)
    }
}

/// Where no address leads anywhere in the CPU, the likeliest cause is that it is another CPU.
pub(super) fn wrong_cpu(clues: &[MappingClue], passed: &BTreeSet<MappingCheck>) -> Option<Diagnosis> {
    let first = clues.iter().min_by_key(|clue| (clue.is_single, clue.check, clue.table, clue.address))?;
    let are_all_astray = clues.iter().all(|clue| matches!(clue.kind, Kind::Astray(_)));
    // Two CPUs with one program may hold the same values, until one of them is written.
    let has_written = clues.iter().any(|clue| clue.check != MappingCheck::Read);
    let has_any_passed = passed.iter().any(|&check| check != MappingCheck::Read || !has_written);
    if has_any_passed || !are_all_astray || clues.iter().all(|clue| clue.table == first.table) {
        return None;
    }
    let title =
        format!("No address reaches this CPU's memory, so check that [plc] names the device's own: {}", first.message);
    let others = clues.iter().map(|clue| clue.at).filter(|&at| at != first.at);
    Some(Diagnosis::new(title, [first.at].into_iter().chain(others).collect()))
}

/// Adds the clues to `causes`. `on_wire` gives the position of a cause that already makes a table's values wrong.
pub(super) fn add(mut clues: Vec<MappingClue>, causes: &mut Vec<Diagnosis>, on_wire: impl Fn(Table) -> Option<usize>) {
    clues.sort_by_key(|clue| (clue.is_vague(), clue.check, clue.table, clue.address));
    let mut groups: BTreeMap<Kind, Vec<&MappingClue>> = BTreeMap::new();
    for clue in &clues {
        groups.entry(if clue.is_vague() { clue.clearer_kind(&clues) } else { clue.kind }).or_default().push(clue);
    }
    for (kind, group) in groups {
        // A write that reads back rightly and lies elsewhere is a bug of its own, whatever else the wire shows.
        let is_own = matches!(kind, Kind::Displaced(_)) && group.iter().any(|clue| clue.check == MappingCheck::Write);
        let mut own: Vec<&MappingClue> = Vec::new();
        for clue in group {
            match on_wire(clue.table) {
                Some(position) if !is_own => causes[position].findings.push(clue.at),
                _ => own.push(clue),
            }
        }
        if let Some(first) = own.first() {
            causes.push(Diagnosis::new(first.message.clone(), own.iter().map(|clue| clue.at).collect()));
        }
    }
}
