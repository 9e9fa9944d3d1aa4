//! Each function does what it should, on every area.

mod bits;
mod diagnostics;
mod memory;
mod standard;

use mbspec_fixtures::examples;
use mbspec_profile::{Area, Operation, Rule, Stability};
use mbspec_wire::{Function, Span, SubFunction, Table, cells, hex, pdu, write_aims};

use super::{Cases, takes_any_value};
use crate::script::{Script, read_of};
use crate::values::{Round, carrying, grid_at, pattern};
use crate::{Depth, Op, Suite, Window, breaches, requests, rule_of};

/// Bytes that terminal drivers, flow control and ASCII framing give a meaning to.
const CONTROL_BYTES: [u8; 13] = [0x00, 0x03, 0x04, 0x08, 0x0A, 0x0D, 0x11, 0x13, 0x1A, 0x1C, 0x3A, 0x7F, 0xFF];

/// A read is torn only if it meets a carry, so it takes many.
const COUNTER_READS: usize = 250;

pub(super) fn generate(cases: &mut Cases<'_>) {
    // First, while no write has touched them.
    known_values(cases);
    for &op in cases.ops {
        for (area, window) in cases.areas(op) {
            let span = window.middle(if op.table.holds_bits() { 19 } else { 3 });
            cases.access(Suite::Function, format!("{}/{}", op.slug(), area.label), rule_of(op.function), op, span);
        }
    }
    counters(cases);
    printed_examples(cases);
    repeated_writes(cases);
    bits::generate(cases);
    any_data(cases);
    memory::generate(cases);
    diagnostics::generate(cases);
    standard::generate(cases);
}

/// Whether a write here reads back as it was written, whatever its value.
fn holds_any_value(area: &Area) -> bool {
    area.serves(Operation::Read) && area.stability == Stability::Stable && takes_any_value(area)
}

/// The window of `op` with the most room for data that reads back.
fn scratch(cases: &Cases<'_>, op: Op) -> Option<Window> {
    let fitting: Vec<_> = cases.areas(op).filter(|(area, _)| holds_any_value(area)).map(|(_, window)| window).collect();
    fitting.into_iter().rev().max_by_key(|window| window.span.count().min(2048))
}

fn known_values(cases: &mut Cases<'_>) {
    for known in &cases.profile.file.known {
        let (table, span) = (Table::from(known.table), known.span());
        cases.add(Suite::Function, format!("known/{table}-{span}"), Rule::KnownValues, |script| {
            script.assume(table, span.start, &known.values);
            // From several starts, since this may be the only data in the table that can be judged.
            let later = (1..span.count().min(9)).map(|skipped| Span::from(span.start + skipped..span.end).head(64));
            for part in [span, span.widened(3), span.head(1), span.tail(1)].into_iter().chain(later) {
                requests(script.profile, Op::reading(table), part)
                    .into_iter()
                    .for_each(|part| script.read(table, part));
            }
            Some(())
        });
    }
}

/// Reads each counter again and again. The judge sees to it that no count goes back.
fn counters(cases: &mut Cases<'_>) {
    let reads = if cases.setup.depth == Depth::Exhaustive { 10 } else { 1 };
    for counter in &cases.profile.supplement.counter {
        let (table, span) = (Table::from(counter.table), counter.span());
        for round in 1..=reads {
            let path = format!("counter/{table}-{span}{}", if round > 1 { format!("/{round}") } else { String::new() });
            // Even a quick run has each counter, though its function has a case already.
            cases.covered.remove(&rule_of(Function::reading(table)));
            cases.add(Suite::Function, path, rule_of(Function::reading(table)), |script| {
                for _ in 0..COUNTER_READS {
                    for part in requests(script.profile, Op::reading(table), span) {
                        script.read(table, part);
                    }
                }
                Some(())
            });
        }
    }
}

fn printed_examples(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    for example in examples::printed_in(profile.manual().prefix) {
        let (Ok(request), Ok(reply)) = (hex::parse(example.request), hex::parse(example.reply)) else { continue };
        let Some(function) = pdu::function(&request).filter(|&function| profile.serves(function)) else { continue };
        let path = format!("printed/{}-{}", function.slug(), example.label);
        let Some((table, span)) = read_of(&request).or_else(|| write_aims(&request).pop()) else {
            let is_served = profile.sub_functions.contains(&SubFunction::ECHO) && profile.halted.is_none();
            cases.add(Suite::Function, path, Rule::PrintedExamples, |script| {
                is_served.then(|| _ = script.echoed(&request))
            });
            continue;
        };
        let op = Op { function, table };
        if !breaches(profile, op, span).is_empty() {
            continue;
        }
        let holds_it = profile.map.pieces(table, span).all(|(area, _)| holds_any_value(area));
        if op.operation() == Operation::Read {
            cases.add(Suite::Function, &path, Rule::PrintedExamples, |script| script.access(op, span));
            cases.add(Suite::Function, path + "-with-its-data", Rule::PrintedExamples, |script| {
                script.store(table, span, &cells::unpack(table, reply.get(2..).filter(|_| holds_it)?, span.count()))?;
                script.read(table, span);
                Some(())
            });
        } else if holds_it {
            let values = cells::unpack(table, &request[if function.is_single() { 3 } else { 6 }..], span.count());
            cases.add(Suite::Function, path, Rule::PrintedExamples, |script| {
                let opposite: Vec<u16> = values.iter().map(|value| !value & table.largest_value()).collect();
                write_each(script, op, span, [opposite, values].into_iter())
            });
        }
    }
}

/// Writes each set of values to the same cells and reads it back.
fn write_each(script: &mut Script<'_>, op: Op, span: Span, sets: impl Iterator<Item = Vec<u16>>) -> Option<()> {
    for values in sets {
        script.write(op, span.start, &values);
        script.read_back(op.table, span);
    }
    Some(())
}

/// A write sets its cells: it does not toggle them, and is not dropped as a repeat.
fn repeated_writes(cases: &mut Cases<'_>) {
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes()) {
        let Some(span) = cases.plainest(op).map(|window| window.middle(1)) else { continue };
        cases.add(Suite::Function, format!("repeated/{}", op.function.slug()), rule_of(op.function), |script| {
            for round in Round::BOTH {
                let values = pattern(script.profile, op.table, span, round);
                (0..2).for_each(|_| script.write(op, span.start, &values));
                script.check(op.table, span);
                // An even number of toggles would hide.
                if op.function == Function::WRITE_COIL {
                    script.write(op, span.start, &values);
                    script.check(op.table, span);
                }
            }
            Some(())
        });
    }
}

fn any_data(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    for op in cases.distinct_ops() {
        let path = |name| format!("{name}/{}", op.function.slug());
        if op.operation() == Operation::Read {
            let Some(window) = cases.widest(op) else { continue };
            let with_low_byte = |byte: u8| {
                window.span.addresses().take(256).find(|&address| address as u8 == byte).filter(|_| window.step == 1)
            };
            cases.add(Suite::Function, path("control-bytes"), Rule::AnyData, |script| {
                CONTROL_BYTES
                    .into_iter()
                    .filter_map(with_low_byte)
                    .for_each(|address| script.read(op.table, Span::at(address, 1)));
                Some(())
            });
            continue;
        }
        let Some(window) = scratch(cases, op).filter(|_| op.function != Function::WRITE_COIL) else { continue };
        let sure = cases.profile.limits.of(op.function).sure / window.step * window.step;
        let is_second_choice = op.function.is_single() && cases.profile.serves(Function::WRITE_REGISTERS);
        let mut add = |name, span: Span, bytes: Vec<u8>| {
            let length = op.table.data_len(span.count());
            let padded =
                |chunk: &[u8]| cells::unpack(op.table, &[chunk, &vec![0; length - chunk.len()]].concat(), span.count());
            cases.add(Suite::Function, path(name), Rule::AnyData, |script| {
                write_each(script, op, span, bytes.chunks(length).map(padded))
            });
        };
        let extremes = [0x0000u16, 0xFFFF, 0x8000, 0x7FFF, 0x00FF, 0xFF00];
        add(
            "extreme-values",
            window.head(16 / op.table.cell_bits()),
            extremes.into_iter().flat_map(u16::to_be_bytes).collect(),
        );
        let span = window.head(sure.min(1024 / op.table.cell_bits()));
        let bytes: Vec<u8> = if is_second_choice { CONTROL_BYTES.into() } else { (0..=u8::MAX).collect() };
        // The second round moves each value to the other half of its register.
        let rounds = Round::BOTH.into_iter().take(if op.function.is_single() { 1 } else { 2 });
        let mut data: Vec<u8> =
            rounds.flat_map(|round| bytes.iter().map(move |&byte| round.apply(byte.into()) as u8)).collect();
        if span.addresses().any(|address| grid_at(profile, op.table, address).is_some()) {
            // Those values would be clamped or rounded, so each byte also goes within one that is not.
            data.resize(data.len().next_multiple_of(op.table.data_len(span.count())), 0);
            for (address, &byte) in span.addresses().cycle().zip(&bytes) {
                data.extend(carrying(profile, op.table, address, byte).unwrap_or(byte.into()).to_be_bytes());
            }
        }
        add("all-bytes", span, data);
    }
}
