//! Tables that show the same memory.

use std::collections::BTreeMap;

use mbspec_profile::{Area, Memory, Rule};
use mbspec_wire::{Span, Table, packing};

use super::distinct::is_steady;
use crate::Suite;
use crate::generate::{Cases, Definition, Topic};
use crate::script::Script;
use crate::values::{Round, pattern, scramble};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::SharedMemory, "Tables that show the same memory agree"),
        Definition::of(Rule::ByteOrder, "The first eight bits of a word are its high byte"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    let mut by_memory: BTreeMap<Memory, BTreeMap<Table, Vec<&Area>>> = BTreeMap::new();
    for area in cases.profile.map.areas().filter(|area| is_steady(area) && area.step() == 1) {
        if let Some(backing) = area.backing {
            by_memory.entry(backing.memory).or_default().entry(area.table).or_default().push(area);
        }
    }
    for tables in by_memory.values() {
        for (table, areas) in tables {
            let others = || tables.iter().filter(|(other, _)| *other != table).flat_map(|(_, areas)| areas);
            for area in areas {
                for other in others() {
                    shared_pair(cases, area, other);
                }
            }
        }
    }
}

/// The first and last whole words of memory that both areas show, as addresses in each.
fn common_words(one: &Area, other: &Area) -> Option<Vec<(Span, Span)>> {
    let ((memory, bits), (_, other_bits)) = (one.bits(one.span)?, other.bits(other.span)?);
    let both = bits.overlap(other_bits)?;
    let unit = if one.table.holds_bits() && other.table.holds_bits() { 1 } else { 16 };
    let words = Span::from(both.start.next_multiple_of(unit)..both.end / unit * unit).overlap(both)?;
    crate::breach::distinct([words.head(32), words.tail(32)])
        .into_iter()
        .map(|part| one.showing(memory, part).zip(other.showing(memory, part)))
        .collect()
}

fn shared_pair(cases: &mut Cases<'_>, one: &Area, other: &Area) {
    let Some(parts) = common_words(one, other) else { return };
    let name = format!("{}-{}/{}-{}", one.table, one.label, other.table, other.label);
    let is_mixed = one.table.holds_bits() != other.table.holds_bits();
    let order_is_inferred = is_mixed && cases.profile.clause(Rule::ByteOrder).is_some();
    if one.table < other.table {
        let rule = if order_is_inferred { Rule::ByteOrder } else { Rule::SharedMemory };
        cases.add(Suite::Function, format!("shared/{name}"), rule, |script| {
            for &(here, there) in &parts {
                script.check(one.table, here);
                script.check(other.table, there);
            }
            Some(())
        });
    }
    let through = |script: &mut Script<'_>, values: &dyn Fn(Span, Round) -> Vec<u16>| {
        for (round, &(here, there)) in
            Round::BOTH.into_iter().flat_map(|round| parts.iter().map(move |part| (round, part)))
        {
            script.store(one.table, here, &values(here, round))?;
            script.check(other.table, there);
        }
        Some(())
    };
    let profile = cases.profile;
    let usual = |span, round| pattern(profile, one.table, span, round);
    // With both bytes of each word alike, the overlay shows whichever way round they lie.
    let symmetric = |span: Span, round: Round| {
        let words = (0..span.count() * one.table.value_bits() / 16)
            .map(|index| round.apply(scramble(span.start + index)) as u8);
        packing::unpack(one.table, &words.flat_map(|byte| [byte, byte]).collect::<Vec<_>>(), span.count())
    };
    cases.add(Suite::Function, format!("shared-written/{name}"), Rule::SharedMemory, |script| {
        through(script, if order_is_inferred { &symmetric } else { &usual })
    });
    if order_is_inferred {
        cases.add(Suite::Function, format!("byte-order/{name}"), Rule::ByteOrder, |script| through(script, &usual));
    }
}
