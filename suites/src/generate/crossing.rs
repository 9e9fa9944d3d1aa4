//! Edges that no request may cross: between DBs, between an AC500's segments, between data areas.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::Span;

use super::edges::{ends, is_about_blocks, is_block_edge, straddle};
use super::{Cases, Definition, Depth, Topic};
use crate::Suite::DbCrossing;
use crate::{Op, breaches};

const SHORT_WRITE: u32 = 8;

pub(super) const TOPICS: &[Topic] = &[Topic::any(
    generate,
    &[
        Definition::of(Rule::CrossesBlock, "A request that runs from one DB, segment or data area into the next"),
        Definition::of(Rule::MissingBlock, "A request for a DB that does not exist"),
        Definition::of(Rule::ShortBlock, "A request past the end of a short DB"),
        Definition::of(Rule::BlockNumber, "An address that gives a DB number above 65535"),
    ],
)];

fn generate(cases: &mut Cases<'_>) {
    for &op in cases.ops {
        let areas = cases.profile.map.table(op.table);
        for (index, area) in areas.iter().enumerate() {
            let before = index.checked_sub(1).map(|index| &areas[index]);
            match before {
                Some(before) if is_block_edge(before, area) => edge(cases, op, before, area),
                Some(before) if is_about_blocks(area) => straddle(cases, DbCrossing, op, before, area),
                _ => {}
            }
            if is_about_blocks(area) {
                ends(cases, DbCrossing, op, area, [before, areas.get(index + 1)]);
            }
        }
    }
}

fn edge(cases: &mut Cases<'_>, op: Op, before: &Area, after: &Area) {
    let (Some(left), Some(right)) = (&before.block, &after.block) else { return };
    let exists = |area: &Area| area.serves(Operation::Read) || area.serves(Operation::Write);
    if !exists(before) && !exists(after) && cases.setup.depth != Depth::Exhaustive {
        return;
    }
    let (at, name) = (right.span.start, format!("{}/{}-{}", op.slug(), left.label, right.label));
    let (last, next) = (Span::at(at - 1, 1), Span::at(at, 1));
    if before.serves(op.operation()) {
        cases.access(DbCrossing, format!("{}/{}-last-alone", op.slug(), left.label), Rule::AreaEnds, op, last);
    }
    if op.function.is_single() {
        return;
    }
    let across = Span::at(at - 1, 2);
    let Some(&rule) = breaches(cases.profile, op, across).first() else { return };
    cases.add(DbCrossing, &name, rule, |script| {
        // Each side is served alone, so it is the edge that causes the refusal.
        for (area, side) in [(before, last), (after, next)] {
            if op.suits(area) && op.operation() == Operation::Read {
                script.read(op.table, side);
            }
        }
        // A write that runs off the end may come round to its block's start.
        let start = left.span.head(u32::from(op.function.writes()));
        script.check(op.table, start);
        script.access(op, across)?;
        script.check(op.table, start);
        Some(())
    });
    let mut most = cases.profile.limits.of(op.function).sure;
    if op.function.writes() && !before.serves(Operation::Write) && !after.serves(Operation::Write) {
        // Such a write is refused on either side, whatever its length, so a long frame would only take time.
        most = most.min(SHORT_WRITE);
    }
    let (back, ahead) = (left.span.count().min(most - 1), right.span.count().min(most - 1));
    let longer = [("from-far", back, 1), ("by-many", 1, ahead), ("half-each", back.min(most / 2), ahead.min(most / 2))];
    for (variant, back, ahead) in longer.into_iter().filter(|&(_, back, ahead)| back + ahead > 2 && exists(before)) {
        cases.access(DbCrossing, format!("{name}-{variant}"), Rule::CrossesBlock, op, (at - back..at + ahead).into());
    }
}
