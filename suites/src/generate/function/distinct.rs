//! Addresses and tables that must not share memory.

use std::cmp::Reverse;

use mbspec_profile::{Area, Memory, Operation, Rule, Stability};
use mbspec_wire::{Function, Span, Table};

use crate::generate::{Cases, Definition, Topic};
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Op, Suite, Verdict, Window, requests};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::DistinctCells, "No two addresses of a table share one register or coil"),
        Definition::of(Rule::IndependentTables, "A write leaves the tables alone that the profile gives as separate"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    let tables: Vec<Table> = cases.profile.map.tables().collect();
    for &table in &tables {
        distinct_addresses(cases, table);
    }
    for &written in &tables {
        for &other in
            tables.iter().filter(|&&other| other != written && (Table::PRIMARY.contains(&other) || other < written))
        {
            independent(cases, written, other);
        }
    }
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes()) {
        nothing_else(cases, op);
    }
}

pub(super) fn is_steady(area: &Area) -> bool {
    area.serves(Operation::Read) && area.stability == Stability::Stable
}

/// The parts of a table that can be written and read back.
fn writable<'a>(cases: &Cases<'a>, table: Table) -> Vec<(&'a Area, Window)> {
    let best =
        Function::writing(table).iter().map(|&function| Op { function, table }).find(|op| cases.ops.contains(op));
    best.into_iter().flat_map(|op| cases.areas(op)).filter(|(area, _)| is_steady(area)).collect()
}

fn steady_parts(cases: &Cases<'_>, table: Table) -> Vec<Span> {
    cases.areas(Op::reading(table)).filter(|(area, _)| is_steady(area)).map(|(_, window)| window.span).collect()
}

/// Fills all of `spans` before reading any, so that a later write which lands on an earlier address shows.
fn fill_then_check(
    script: &mut Script<'_>,
    table: Table,
    spans: &[Span],
    values: impl Fn(Span) -> Vec<u16>,
) -> Option<()> {
    for &span in spans {
        script.store(table, span, &values(span))?;
    }
    for &span in spans {
        script.check(table, span);
    }
    Some(())
}

fn distinct_addresses(cases: &mut Cases<'_>, table: Table) {
    let (profile, areas) = (cases.profile, writable(cases, table));
    let group = 16 / table.value_bits();
    let ends: Vec<Span> =
        areas.iter().take(8).flat_map(|(_, window)| [window.head(group), window.tail(group)]).collect();
    cases.add(Suite::Function, format!("distinct/{table}/ends"), Rule::DistinctCells, |script| {
        for round in Round::BOTH {
            fill_then_check(script, table, &ends, |span| pattern(profile, table, span, round))?;
        }
        Some(())
    });
    let whole: Vec<Span> = areas.iter().map(|(_, window)| window.span).collect();
    let untouched: Vec<Span> =
        steady_parts(cases, table).into_iter().filter(|part| whole.binary_search(part).is_err()).collect();
    cases.add(Suite::Function, format!("distinct/{table}/whole"), Rule::DistinctCells, |script| {
        let (first, last) = (whole.first()?.start, whole.last()?.last());
        for &span in &untouched {
            script.check(table, span);
        }
        if table.holds_bits() {
            // One bit cannot differ from all others at once. Any two differ in some bit of their address.
            let address_bits = (u32::BITS - (last - first).leading_zeros()).max(1);
            // With one complement, each is seen both set and clear.
            for (bit, round) in (0..address_bits).map(|bit| (bit, Round::Pattern)).chain([(0, Round::Complement)]) {
                fill_then_check(script, table, &whole, |span| {
                    span.addresses().map(|address| round.apply(((address - first) >> bit) as u16) & 1).collect()
                })?;
            }
        } else {
            for round in Round::BOTH {
                fill_then_check(script, table, &whole, |span| pattern(profile, table, span, round))?;
            }
        }
        for &span in &untouched {
            script.check(table, span);
        }
        Some(())
    });
}

/// Each write function leaves alone the addresses a power of two away, and its own address in the sister table.
fn nothing_else(cases: &mut Cases<'_>, op: Op) {
    let profile = cases.profile;
    let sister = if op.table.holds_bits() { Table::Discrete } else { Table::Input };
    let bits =
        |table, single: Span| profile.map.area_at(table, single.start).filter(|area| is_steady(area))?.bits(single);
    let others = |single: Span| -> Vec<(Table, Span)> {
        let far = (7..16).flat_map(|bit| [single.start + (1 << bit), single.start.wrapping_sub(1 << bit)]);
        let far = far.filter(|&address| Span::ALL.contains(address)).map(|address| (op.table, Span::at(address, 1)));
        let is_apart = |&(table, other): &(Table, Span)| {
            bits(table, other).is_some_and(|there| Some(there) != bits(op.table, single))
        };
        [(sister, single)].into_iter().chain(far).filter(is_apart).take(6).collect()
    };
    let plain = cases.areas(op).filter(|(area, _)| area.step() == 1 && Table::PRIMARY.contains(&op.table)).take(64);
    let singles = plain.flat_map(|(_, window)| [window.middle(1), window.span.head(20).tail(1)]);
    let worth = |&single: &Span| Reverse((others(single).iter().any(|other| other.0 == sister), others(single).len()));
    let Some(single) = singles.min_by_key(worth) else { return };
    cases.add(Suite::Function, format!("nothing-else/{}", op.function.slug()), Rule::DistinctCells, |script| {
        let watched = others(single);
        if watched.is_empty() {
            return None;
        }
        for &(table, span) in &watched {
            script.check(table, span);
        }
        for round in Round::BOTH {
            script.write(op, single.start, &pattern(profile, op.table, single, round));
            for &(table, span) in &watched {
                script.check(table, span);
            }
        }
        Some(())
    });
}

/// Writes to one table leave another alone: at the same addresses, and at the start of each of its areas.
fn independent(cases: &mut Cases<'_>, written: Table, other: Table) {
    let (profile, targets, parts) = (cases.profile, writable(cases, written), steady_parts(cases, other));
    let size = |table: Table| 32 / table.value_bits();
    let mut spans: Vec<Span> = targets.iter().take(4).map(|(_, window)| window.head(size(written))).collect();
    let common = |(_, window): &(&Area, Window)| {
        if window.step > 1 {
            return None;
        }
        parts.iter().take(64).find_map(|part| part.overlap(window.span))
    };
    spans.extend(targets.iter().take(64).filter_map(common).take(2).map(|span| span.tail(size(written))));
    let watched: Vec<Span> =
        spans.iter().copied().chain(parts.iter().take(4).map(|part| part.head(size(other)))).collect();
    let watched: Vec<Span> =
        crate::breach::distinct(watched.into_iter().flat_map(|span| requests(profile, Op::reading(other), span)));
    let memories =
        |table, span| profile.map.pieces(table, span).filter_map(|(area, part)| area.bits(part)).collect::<Vec<_>>();
    let touched: Vec<(Memory, Span)> = spans.iter().flat_map(|&span| memories(written, span)).collect();
    let is_apart = |&span: &Span| {
        memories(other, span)
            .iter()
            .all(|(memory, bits)| touched.iter().all(|(m, b)| m != memory || b.overlap(*bits).is_none()))
    };
    let watched: Vec<Span> = watched.into_iter().filter(is_apart).collect();
    if spans.is_empty() || watched.is_empty() {
        return;
    }
    // A profile has no way to say that bits overlay registers, which the standard allows.
    let may_overlay = written.holds_bits() != other.holds_bits()
        && touched.iter().all(|(memory, _)| matches!(memory, Memory::Own(_)));
    cases.add(Suite::Function, format!("independent/{written}-{other}"), Rule::IndependentTables, |script| {
        if may_overlay {
            script.content.1 = Verdict::Warn;
        }
        for &span in &watched {
            script.check(other, span);
        }
        for round in Round::BOTH {
            for &span in &spans {
                script.store(written, span, &pattern(profile, written, span, round))?;
            }
            for &span in &watched {
                script.check(other, span);
            }
        }
        Some(())
    });
}
