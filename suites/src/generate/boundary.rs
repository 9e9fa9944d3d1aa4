//! Quantities at and around their limits, and addresses at and around every edge.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::{ADDRESS_SPACE, Span, Table, pdu};

use super::edges::{ends, is_about_blocks, is_block_edge, smallest, straddle};
use super::{Cases, takes_any_value};
use crate::Suite::Boundary;
use crate::values::{Round, pattern};
use crate::{Op, Window, breaches, windows};

pub(super) fn generate(cases: &mut Cases<'_>) {
    for &op in cases.ops {
        let areas = cases.profile.map.table(op.table);
        for (index, area) in areas.iter().enumerate() {
            let before = index.checked_sub(1).map(|index| &areas[index]);
            if !is_about_blocks(area) {
                ends(cases, Boundary, op, area, [before, areas.get(index + 1)]);
            }
            if let Some(before) = before.filter(|before| !is_block_edge(before, area) && !is_about_blocks(area)) {
                straddle(cases, Boundary, op, before, area);
            }
        }
        areas.array_windows().for_each(|three| enclosed(cases, op, three));
        if !op.function.is_single() && !matches!(op.table, Table::File(_)) {
            quantities(cases, op);
        }
        for (area, window) in cases.areas(op) {
            largest(cases, op, area, window);
            alignment(cases, op, area, window);
            value_range(cases, op, area, window);
        }
        beyond(cases, op);
    }
}

/// A request whose two ends are served and whose middle is not, for a device that checks only the ends.
fn enclosed(cases: &mut Cases<'_>, op: Op, [before, hole, after]: &[Area; 3]) {
    let span = Span::from(hole.span.start.saturating_sub(before.step())..hole.span.end + after.step());
    let is_hole = op.suits(before) && op.suits(after) && !hole.serves(op.operation());
    if is_hole && !op.function.is_single() && span.count() <= cases.profile.limits.of(op.function).sure {
        cases.access(Boundary, format!("{}/{}/enclosed", op.slug(), hole.label), Rule::AreaEnds, op, span);
    }
}

fn quantities(cases: &mut Cases<'_>, op: Op) {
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

/// The largest request that fits, up against the area's end.
fn largest(cases: &mut Cases<'_>, op: Op, area: &Area, window: Window) {
    let span = window.tail(cases.profile.limits.of(op.function).sure / window.step * window.step);
    if span.count() > window.step {
        cases.access(Boundary, format!("{}/{}/largest", op.slug(), area.label), Rule::AreaEnds, op, span);
    }
}

fn alignment(cases: &mut Cases<'_>, op: Op, area: &Area, window: Window) {
    let (start, step) = (window.span.start, window.step);
    let mut spans = Vec::new();
    for by in crate::breach::distinct([1, step / 2, step - 1]).into_iter().filter(|_| step > 1) {
        spans.push((format!("start-off-by-{by}"), Span::at(start + by, step)));
        spans.push((format!("quantity-{by}"), Span::at(start, by)));
        spans.push((format!("quantity-{}", step + by), Span::at(start, step + by)));
    }
    spans
        .extend(area.most_at_once.map(|(most, _)| (format!("quantity-{}", most + step), Span::at(start, most + step))));
    for (name, span) in spans.into_iter().filter(|(_, span)| span.end <= window.span.end) {
        cases.access(Boundary, format!("{}/{}/{name}", op.slug(), area.label), Rule::AreaEnds, op, span);
    }
}

fn value_range(cases: &mut Cases<'_>, op: Op, area: &Area, window: Window) {
    if op.operation() == Operation::Read || takes_any_value(area) {
        return;
    }
    let (least, most, span) = (*area.values.start(), *area.values.end(), window.head(3));
    cases.add(
        Boundary,
        format!("{}/{}/allowed-values", op.slug(), area.label),
        crate::rule_of(op.function),
        |script| {
            for value in [least, most] {
                script.write(op, span.start, &vec![value; span.count() as usize]);
                script.read_back(op.table, span);
            }
            Some(())
        },
    );
    for (name, value) in [("below", least.checked_sub(1)), ("above", most.checked_add(1))] {
        let Some(value) = value else { continue };
        // Only the last value is bad, so a device that stores as it checks is caught.
        let rounds = Round::BOTH.map(|round| {
            let mut values = pattern(cases.profile, op.table, span, round);
            values.splice(values.len() - 1.., [value]);
            pdu::write(op.function, op.table, span.start, &values)
        });
        cases.refusal(Boundary, format!("{}/{}/value-{name}", op.slug(), area.label), &rounds, &[Rule::ValueRange]);
    }
}

/// Addresses that sloppy arithmetic folds back onto served ones.
fn beyond(cases: &mut Cases<'_>, op: Op) {
    let Some(last) = cases.profile.map.table(op.table).last() else { return };
    let step = smallest(op, last);
    if !op.function.is_single() && cases.profile.limits.of(op.function).most >= 2 * step {
        let span = Span::at(ADDRESS_SPACE - step, 2 * step);
        cases.access(Boundary, format!("{}/wrap-around", op.slug()), Rule::AreaEnds, op, span);
    }
    let Some(served) = cases.plainest(op).map(|window| window.head(1)) else { return };
    // A write goes astray if the profile leaves out something that exists, so it tries just one such address.
    for bit in if op.operation() == Operation::Read { 8..16 } else { 15..16 } {
        let span = Span::at(served.start ^ (1 << bit), served.count());
        if !breaches(cases.profile, op, span).is_empty() {
            cases.access(Boundary, format!("{}/address-{}", op.slug(), span.start), Rule::AreaEnds, op, span);
        }
    }
}
