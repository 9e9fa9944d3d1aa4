//! Quantities at and around their limits.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::{Span, pdu};

use crate::Suite::Boundary;
use crate::generate::exception::lengthened;
use crate::generate::{Cases, Definition, Topic};
use crate::{Op, Window, breaches, windows};

pub(super) const TOPIC: Topic = Topic::interleaved(&[
    Definition::of(Rule::FullQuantity, "Every quantity from 1 to the limit is served"),
    Definition::of(Rule::ZeroQuantity, "A quantity of 0"),
    Definition::of(Rule::TooMany, "A quantity above the limit"),
    Definition::of(Rule::OverOwnLimit, "A quantity above the device's own lower limit"),
    Definition::of(Rule::OverExtendedLimit, "A write above the limit of extended addressing"),
    Definition::of(Rule::OverOptimizedLimit, "A quantity above the limit of performance optimisation"),
    Definition::of(Rule::Oversize, "A request longer than the longest legal frame"),
]);

pub(super) fn quantities(cases: &mut Cases<'_>, op: Op) {
    let limit = cases.profile.limits.of(op.function);
    let Some(window) = cases.widest(op) else { return };
    // A device that looks at the low byte alone, or at too few bits, takes these for small quantities.
    let high_byte: &[u32] = match (op.operation(), op.table.holds_bits()) {
        (Operation::Read, _) => &[0x0100, 0x0101, 0x0801, 0x8001, 0xFFFF],
        (Operation::Write, true) => &[0x0100, 0x0101, 0x0801],
        (Operation::Write, false) => &[0x0100, 0x0101],
    };
    // 32 and 64 registers just fill the buffers that firmware tends to have.
    let buffers: &[u32] = if op.table.holds_bits() { &[] } else { &[32, 64] };
    let mut counts = [&[0, 1, 2, limit.sure, limit.most - 1, limit.most, limit.most + 1], high_byte].concat();
    counts.extend(buffers.iter().filter(|&&count| count < limit.sure));
    counts.sort_by_key(|&count| (count != limit.most, count));
    counts.dedup();
    for count in counts {
        let name = format!("quantity-{count}");
        let Some(span) = place(cases, op, window, count) else { continue };
        if count > limit.most && op.operation() == Operation::Write {
            too_many_written(cases, op, &name, span);
        } else if count == 0 || count > limit.most || breaches(cases.profile, op, span).is_empty() {
            cases.access(Boundary, format!("{}/{name}", op.slug()), Rule::FullQuantity, op, span);
        }
    }
}

/// At the start of `widest` or of another window. A write stays clear of `keep_out` areas.
fn place(cases: &Cases<'_>, op: Op, widest: Window, count: u32) -> Option<Span> {
    let is_clear = |span: &Span| {
        op.operation() == Operation::Read
            || !cases.profile.map.pieces(op.table, span.widened(1)).any(|(area, _)| area.keep_out)
    };
    let windows = [widest].into_iter().chain(windows(cases.profile, op).into_iter().take(64));
    let places = windows.map(|window| Span::at(window.span.start, count)).filter(is_clear);
    places.min_by_key(|&span| breaches(cases.profile, op, span).len())
}

/// Where `keep_out` areas leave no room for a write that is too long for a frame, a read is padded to that length.
pub(super) fn oversize_read(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    let has_room = |&op: &Op| {
        let count = profile.limits.of(op.function).most + 1;
        let is_too_long =
            pdu::write(op.function, op.table, 0, &vec![0; count as usize]).len() > profile.limits.longest_pdu;
        is_too_long && cases.widest(op).and_then(|widest| place(cases, op, widest, count)).is_some()
    };
    let mut writes = cases.ops.iter().filter(|op| op.operation() == Operation::Write && op.function.table().is_some());
    if !profile.map.areas().any(|area| area.keep_out) || writes.any(has_room) {
        return;
    }
    let mut reads = cases.ops.iter().filter(|op| op.operation() == Operation::Read && op.function.table().is_some());
    let Some((op, span)) = reads.find_map(|&op| Some((op, cases.one_address(op)?))) else { return };
    let read = pdu::read(op.table, span);
    let request = lengthened(profile, &read, profile.limits.longest_pdu + 1 - read.len());
    cases.add(Boundary, format!("{}/oversize", op.slug()), Rule::Oversize, |script| {
        script.refuse(&request, &[Rule::Oversize])
    });
}

/// With all its data where a byte count can state that, and with little where no legal frame holds it all.
fn too_many_written(cases: &mut Cases<'_>, op: Op, name: &str, span: Span) {
    let needed = op.table.data_len(span.count());
    if needed <= 0x100 {
        let whole = cases.miscounted(op, name, span, needed, needed);
        cases.refusal(Boundary, &whole.slug, &whole.rounds, &whole.rules);
        if whole.rounds[0].len() <= cases.profile.limits.longest_pdu && span.count() != 0x0101 {
            return;
        }
    }
    let little = op.table.data_len(1);
    let short = cases.miscounted(op, &format!("{name}-little-data"), span, little, little);
    cases.refusal(Boundary, &short.slug, &short.rounds, &short.rules);
}
