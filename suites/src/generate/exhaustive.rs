//! Every address and every quantity.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::Span;

use super::Cases;
use crate::Suite::Boundary;
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Op, breaches, rule_of};

const ADDRESSES_IN_A_CASE: u32 = 32;

pub(super) fn generate(cases: &mut Cases<'_>) {
    for &op in cases.ops {
        for area in cases.profile.map.table(op.table) {
            for group in area.span.chunks(ADDRESSES_IN_A_CASE) {
                addresses(cases, op, area, group);
            }
        }
        let Some(window) = cases.widest(op).filter(|_| !op.function.is_single()) else { continue };
        for count in (window.step..=window.fit(window.most)).step_by(window.step as usize) {
            cases.access(
                Boundary,
                format!("{}/every-quantity/{count}", op.slug()),
                Rule::FullQuantity,
                op,
                window.tail(count),
            );
        }
    }
}

fn addresses(cases: &mut Cases<'_>, op: Op, area: &Area, group: Span) {
    let (profile, size) = (cases.profile, if op.function.is_single() { 1 } else { area.step() });
    let cells = || group.addresses().map(|address| Span::at(address, size));
    let rule = breaches(profile, op, Span::at(group.start, size)).first().copied().unwrap_or(rule_of(op.function));
    cases.add(Boundary, format!("{}/every-address/{group}", op.slug()), rule, |script| {
        if area.serves(op.operation()) && op.operation() == Operation::Write && size == 1 && area.step() == 1 {
            for round in Round::BOTH {
                cells().for_each(|cell| script.write(op, cell.start, &pattern(profile, op.table, cell, round)));
                script.read_back(op.table, group);
            }
            return Some(());
        }
        script.check(op.table, group);
        for cell in cells() {
            match &breaches(profile, op, cell)[..] {
                [] if op.operation() == Operation::Read => script.read(op.table, cell),
                rules if rules.is_empty() || (op.operation() == Operation::Write && area.serves(Operation::Read)) => {
                    script.access(op, cell)?
                }
                rules => _ = script.refusal_step(&Script::rounds(profile, op, cell)[0], rules)?,
            }
        }
        Some(())
    });
}
