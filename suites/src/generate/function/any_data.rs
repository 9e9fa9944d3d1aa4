//! Byte values that a driver or a careless parser might treat as special.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::{Function, Span, packing};

use super::{scratch, write_each};
use crate::Suite;
use crate::generate::{Cases, Definition, Topic};
use crate::values::{Round, carrying, grid_at};

/// Bytes that terminal drivers, flow control and ASCII framing give a meaning to.
const CONTROL_BYTES: [u8; 13] = [0x00, 0x03, 0x04, 0x08, 0x0A, 0x0D, 0x11, 0x13, 0x1A, 0x1C, 0x3A, 0x7F, 0xFF];

pub(super) const TOPIC: Topic =
    Topic::any(generate, &[Definition::of(Rule::AnyData, "Every byte value passes unchanged in both directions")]);

fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    for op in cases.distinct_ops() {
        let path = |name| format!("{name}/{}", op.function.slug());
        if op.operation() == Operation::Read {
            let Some(window) = cases.widest(op).filter(|window| window.step == 1) else { continue };
            let with_low_byte = |byte: u8| window.span.addresses().take(256).find(|&address| address as u8 == byte);
            cases.add(Suite::Function, path("control-bytes"), Rule::AnyData, |script| {
                for address in CONTROL_BYTES.into_iter().filter_map(with_low_byte) {
                    script.read(op.table, Span::at(address, 1));
                }
                Some(())
            });
            continue;
        }
        if op.function == Function::WRITE_COIL {
            continue;
        }
        let Some(window) = scratch(cases, op) else { continue };
        let sure = cases.profile.limits.of(op.function).sure / window.step * window.step;
        let is_second_choice = op.function.is_single() && cases.profile.serves(Function::WRITE_REGISTERS);
        let mut add = |name, span: Span, bytes: Vec<u8>| {
            let length = op.table.data_len(span.count());
            let padded = |chunk: &[u8]| {
                packing::unpack(op.table, &[chunk, &vec![0; length - chunk.len()]].concat(), span.count())
            };
            cases.add(Suite::Function, path(name), Rule::AnyData, |script| {
                write_each(script, op, span, bytes.chunks(length).map(padded))
            });
        };
        let extremes = [0x0000u16, 0xFFFF, 0x8000, 0x7FFF, 0x00FF, 0xFF00];
        add(
            "extreme-values",
            window.head(16 / op.table.value_bits()),
            extremes.into_iter().flat_map(u16::to_be_bytes).collect(),
        );
        let span = window.head(sure.min(1024 / op.table.value_bits()));
        let bytes: Vec<u8> = if is_second_choice { CONTROL_BYTES.into() } else { (0..=u8::MAX).collect() };
        // The second round moves each value to the other half of its register.
        let rounds = Round::BOTH.into_iter().take(if op.function.is_single() || op.table.holds_bits() { 1 } else { 2 });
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
