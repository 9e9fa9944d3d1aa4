//! Requests at and over the ends of areas, for the boundary and the DB-crossing suite alike.

use mbspec_profile::{Area, Rule};
use mbspec_wire::Function;

use super::Cases;
use crate::{Op, Suite, Window};

pub(super) fn is_block_edge(before: &Area, after: &Area) -> bool {
    before.block.as_ref().is_some_and(|block| block.crossing == Rule::CrossesBlock)
        && after.block.is_some()
        && before.block != after.block
}

/// Whether the area stands for a block that is missing, or for what a short one lacks.
pub(super) fn is_about_blocks(area: &Area) -> bool {
    area.read.iter().any(|rule| matches!(rule, Rule::MissingBlock | Rule::ShortBlock | Rule::BlockNumber))
}

pub(super) fn smallest(op: Op, area: &Area) -> u32 {
    if op.function.is_single() { 1 } else { area.step() }
}

/// An area's first and last address. For a gap these are the one after and the one before its neighbours.
pub(super) fn ends(cases: &mut Cases<'_>, suite: Suite, op: Op, area: &Area, [before, after]: [Option<&Area>; 2]) {
    let is_edge = |other: Option<&Area>| {
        area.serves(op.operation())
            || other.is_none_or(|other| other.refusals(op.operation()) != area.refusals(op.operation()))
    };
    let whole = Window::of(cases.profile, Function::reading(op.table), area).map_or(area.span, |window| window.span);
    let (first, last) = (whole.head(smallest(op, area)), whole.tail(smallest(op, area)));
    for (name, span, wanted) in
        [("first", first, is_edge(before)), ("last", last, is_edge(after) && (last != first || !is_edge(before)))]
    {
        if wanted {
            cases.access(suite, format!("{}/{}/{name}", op.slug(), area.label), Rule::AreaEnds, op, span);
        }
    }
}

/// Requests over the edge between two areas: by one address, and from as far back as the limit allows.
pub(super) fn straddle(cases: &mut Cases<'_>, suite: Suite, op: Op, before: &Area, after: &Area) {
    if op.function.is_single() || !(before.serves(op.operation()) || after.serves(op.operation())) {
        return;
    }
    let (edge, back) = (after.span.start, before.step().min(before.span.count()));
    let over = if before.block.is_some() { before.step() } else { after.step() };
    let path = |name| format!("{}/{}/{name}", op.slug(), before.label);
    cases.access(suite, path("straddle-end"), Rule::AdjoiningAreas, op, (edge - back..edge + over).into());
    let most = cases.profile.limits.of(op.function).sure.min(before.most_at_once.map_or(u32::MAX, |(most, _)| most));
    let far = most.saturating_sub(over).min(before.span.count()) / before.step() * before.step();
    if far > back && before.serves(op.operation()) {
        cases.access(suite, path("straddle-end-from-far"), Rule::AdjoiningAreas, op, (edge - far..edge + over).into());
    }
}
