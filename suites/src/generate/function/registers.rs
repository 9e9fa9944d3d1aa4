//! What FC 22 and 23 have beyond writing registers.

use mbspec_profile::Rule;
use mbspec_wire::{Function, Span, Table, packing, pdu};

use super::scratch;
use crate::Suite::{self, Exception};
use crate::generate::{Cases, Definition, Topic};
use crate::script::{Script, read_write_reply};
use crate::values::{Round, pattern};
use crate::{Expect, Op, Outcome, breaches, reads_as_constant};

pub(super) const MASK_WRITE: Topic = Topic::any(
    masks,
    &[Definition::of(Rule::MaskWrite, "FC 22 combines the register with both masks and echoes the request")],
);

fn masks(cases: &mut Cases<'_>) {
    if !cases.profile.serves(Function::MASK_WRITE) {
        return;
    }
    let op = Op { function: Function::MASK_WRITE, table: Table::Holding };
    let Some(span) = scratch(cases, op).map(|window| window.middle(1)) else { return };
    // The standard's example, then every combination of a bit with its two masks.
    for (name, current, and, or) in [("printed", 0x0012u16, 0x00F2, 0x0025), ("truth-table", 0xF00F, 0xCC33, 0xAA55)] {
        cases.add(Suite::Function, format!("fc22/masks-{name}"), Rule::MaskWrite, |script| {
            let (profile, masked) = (script.profile, |value: u16| value & and | or & !and);
            let kept = |value: u16| profile.habits().stored(op.table, span.start, value);
            // A register that clamps or rounds needs a start from which both of its values can be foretold.
            let start = (0..=u16::MAX).map(|step| current.wrapping_add(step));
            let current = start.filter_map(kept).find(|&value| kept(masked(value)).is_some())?;
            script.store(op.table, span, &[current])?;
            script.echoed(&pdu::with_words(op.function, &[span.start as u16, and, or]));
            script.assume_written(op.table, span.start, &[masked(current)]);
            script.read_back(op.table, span);
            Some(())
        });
    }
}

pub(super) const READ_WRITE: Topic =
    Topic::any(read_write, &[Definition::of(Rule::ReadWrite, "FC 23 writes first and then reads")]);

fn read_write(cases: &mut Cases<'_>) {
    if !cases.profile.serves(Function::READ_WRITE) {
        return;
    }
    let (profile, table) = (cases.profile, Table::Holding);
    let (op, reading) = (Op { function: Function::READ_WRITE, table }, Op::reading(table));
    let (Some(target), Some(source)) = (cases.plainest(op), cases.widest(reading)) else { return };
    let write = target.middle(2);
    let request =
        |read: Span, round| pdu::read_write(read, write, &packing::pack(table, &pattern(profile, table, write, round)));
    let limit = profile.limits.read_registers;
    let around =
        write.widened(target.step).overlap(target.span).unwrap_or(write).head(limit.most / target.step * target.step);
    let gap = profile.map.table(table).iter().find(|area| !area.is_mapped()).map(|area| area.span.head(1));
    let reads = [
        ("read-around-the-write", Some(around)),
        ("read-elsewhere", Some(source.head(3))),
        ("read-largest", Some(source.tail(limit.most))),
        ("read-quantity-0", Some(Span::at(source.span.start, 0))),
        ("read-too-many", Some(Span::at(source.span.start, limit.most + 1))),
        ("read-unmapped", gap),
    ];
    for (name, read) in reads.into_iter().filter_map(|(name, read)| Some((name, read?))) {
        let rules = breaches(profile, reading, read);
        if reads_as_constant(profile, table, &rules) {
            // Whether the habit extends to FC 23 is open, and with it whether the write is made.
            cases.add(Exception, format!("fc23/{name}"), rules[0], |script| {
                let step = script.refusal_step(&request(read, Round::Pattern), &rules)?;
                step.expect.accept.push(Outcome::Served);
                Some(())
            });
            continue;
        }
        if !rules.is_empty() {
            // The read is checked before the write is made.
            cases.refusal(Exception, format!("fc23/{name}"), &Round::BOTH.map(|round| request(read, round)), &rules);
            continue;
        }
        cases.add(Suite::Function, format!("fc23/{name}"), Rule::ReadWrite, |script: &mut Script<'_>| {
            script.check(table, read);
            for round in Round::BOTH {
                script.assume(table, write.start, &pattern(profile, table, write, round));
                let (outcome, recalls) = script.reply_with_data(read_write_reply(read.count()), &[(table, read, 2)]);
                script.ask(&request(read, round), Expect { recalls, ..script.served(outcome) });
                script.check(table, write);
            }
            Some(())
        });
    }
}
