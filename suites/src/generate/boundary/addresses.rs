//! Addresses at and around every edge. The address map says which requirement a request there falls under.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::{ADDRESS_SPACE, Span};

use crate::Suite::Boundary;
use crate::generate::edges::{ends, is_about_blocks, is_block_edge, smallest, straddle};
use crate::generate::{Cases, Definition, Topic};
use crate::{Op, Window, breaches};

pub(super) const TOPIC: Topic = Topic::interleaved(&[
    Definition::of(Rule::AreaEnds, "An area is served from its first address to its last"),
    Definition::of(
        Rule::AdjoiningAreas,
        "A request may span adjoining areas that both allow it, within one DB, segment or data area",
    ),
    Definition::of(Rule::Unmapped, "An address in no area"),
    Definition::of(Rule::PastEnd, "A request that runs past the end of its area"),
    Definition::of(Rule::AbsentMemory, "A read of memory that the CPU does not have"),
    Definition::of(Rule::AbsentMemoryWrite, "A write to memory that the CPU does not have"),
    Definition::of(Rule::WriteLimit, "A write outside the write limits, or to protected memory,"),
    Definition::of(Rule::ReadLimit, "A read outside the read window, or of protected memory,"),
    Definition::of(Rule::InstanceDb, "A write to the function block's instance DB"),
    Definition::of(Rule::ReadOnly, "A write to a read-only area"),
    Definition::of(Rule::WriteOnly, "A read of a write-only area"),
    Definition::of(Rule::NotRunning, "A request while the function block is not running"),
    Definition::of(Rule::NotInitialised, "A request before the function block has initialised the driver"),
]);

pub(super) fn edges(cases: &mut Cases<'_>, op: Op) {
    let areas = cases.profile.map.table(op.table);
    for (index, area) in areas.iter().enumerate() {
        if is_about_blocks(area) {
            continue;
        }
        let before = index.checked_sub(1).map(|index| &areas[index]);
        ends(cases, Boundary, op, area, [before, areas.get(index + 1)]);
        if let Some(before) = before
            && !is_block_edge(before, area)
        {
            straddle(cases, Boundary, op, before, area);
        }
    }
    for three in areas.array_windows() {
        enclosed(cases, op, three);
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

/// The largest request that fits, up against the area's end.
pub(super) fn largest(cases: &mut Cases<'_>, op: Op, area: &Area, window: Window) {
    let span = window.tail(cases.profile.limits.of(op.function).sure / window.step * window.step);
    if span.count() > window.step {
        cases.access(Boundary, format!("{}/{}/largest", op.slug(), area.label), Rule::AreaEnds, op, span);
    }
}

/// Addresses that sloppy arithmetic folds back onto served ones.
pub(super) fn beyond(cases: &mut Cases<'_>, op: Op) {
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
