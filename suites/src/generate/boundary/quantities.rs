//! Quantities at and around their limits.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::Span;

use crate::Suite::Boundary;
use crate::generate::{Cases, Definition, Topic};
use crate::{Op, breaches, windows};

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
    let all = windows(cases.profile, op);
    for count in counts {
        let name = format!("quantity-{count}");
        let is_clear = |span: &Span| {
            op.operation() == Operation::Read
                || !cases.profile.map.pieces(op.table, span.widened(1)).any(|(area, _)| area.keep_out)
        };
        let places = [window]
            .into_iter()
            .chain(all.iter().copied().take(64))
            .map(|window| Span::at(window.span.start, count))
            .filter(is_clear);
        let Some(span) = places.min_by_key(|&span| breaches(cases.profile, op, span).len()) else { continue };
        if count > limit.most && op.operation() == Operation::Write {
            too_many_written(cases, op, &name, span);
        } else if count == 0 || count > limit.most || breaches(cases.profile, op, span).is_empty() {
            cases.access(Boundary, format!("{}/{name}", op.slug()), Rule::FullQuantity, op, span);
        }
    }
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
