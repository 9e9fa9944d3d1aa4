//! Each function that reads or writes a table, on every area.

use mbspec_profile::Rule;
use mbspec_wire::{Function, Table};

use crate::generate::{Cases, Definition, Topic};
use crate::values::{Round, pattern};
use crate::{Depth, Op, Suite, requests, rule_of};

/// A read is torn only if it meets a carry, so it takes many.
const COUNTER_READS: usize = 250;

pub(super) const TOPIC: Topic = Topic::any(
    every_area,
    &[
        Definition::of(Rule::ReadCoils, "FC 01 returns the coils asked for"),
        Definition::of(Rule::ReadDiscrete, "FC 02 returns the discrete inputs asked for"),
        Definition::of(Rule::ReadHolding, "FC 03 returns the holding registers asked for"),
        Definition::of(Rule::ReadInput, "FC 04 returns the input registers asked for"),
        Definition::of(Rule::WriteCoil, "FC 05 sets or clears one coil and echoes the request"),
        Definition::of(Rule::WriteRegister, "FC 06 stores one register and echoes the request"),
        Definition::of(Rule::WriteCoils, "FC 15 stores its coils and no others, and confirms address and quantity"),
        Definition::of(
            Rule::WriteRegisters,
            "FC 16 stores its registers and no others, and confirms address and quantity",
        ),
    ],
);

fn every_area(cases: &mut Cases<'_>) {
    for &op in cases.ops {
        for (area, window) in cases.areas(op) {
            let span = window.middle(if op.table.holds_bits() { 19 } else { 3 });
            cases.access(Suite::Function, format!("{}/{}", op.slug(), area.label), rule_of(op.function), op, span);
        }
    }
}

pub(super) const COUNTERS: Topic = Topic::any(counters, &[]);

pub(crate) fn is_about_counter(id: &str) -> bool {
    id.starts_with("function/counter/")
}

/// Reads each counter again and again. The judge sees to it that no count goes back.
fn counters(cases: &mut Cases<'_>) {
    let reads = if cases.setup.depth == Depth::Exhaustive { 10 } else { 1 };
    for counter in &cases.profile.supplement.counter {
        let (table, span) = (Table::from(counter.table), counter.span());
        for round in 1..=reads {
            let path = format!("counter/{table}-{span}{}", if round > 1 { format!("/{round}") } else { String::new() });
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

pub(super) const REPEATED: Topic = Topic::any(repeated_writes, &[]);

/// A write sets its addresses: it does not toggle them, and is not dropped as a repeat.
fn repeated_writes(cases: &mut Cases<'_>) {
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes()) {
        let Some(span) = cases.plainest(op).map(|window| window.middle(1)) else { continue };
        cases.add(Suite::Function, format!("repeated/{}", op.function.slug()), rule_of(op.function), |script| {
            for round in Round::BOTH {
                let values = pattern(script.profile, op.table, span, round);
                for _ in 0..2 {
                    script.write(op, span.start, &values);
                }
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
