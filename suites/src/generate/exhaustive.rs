//! Every address and every quantity.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::Span;

use super::Cases;
use crate::Suite::Boundary;
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Op, breaches, rule_of};

const ADDRESSES_IN_A_CASE: u32 = 32;

/// Whether this is the id of a case for every address or every quantity.
pub fn is_of_a_sweep(id: &str) -> bool {
    id.contains("/every-address/") || id.contains("/every-quantity/")
}

pub(super) fn generate(cases: &mut Cases<'_>) {
    for &op in cases.ops {
        for area in cases.profile.map.table(op.table) {
            for group in area.span.chunks(ADDRESSES_IN_A_CASE) {
                addresses(cases, op, area, group);
            }
        }
        if op.function.is_single() {
            continue;
        }
        let Some(window) = cases.widest(op) else { continue };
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
    let singles = || group.addresses().map(|address| Span::at(address, size));
    let rule = breaches(profile, op, Span::at(group.start, size)).first().copied().unwrap_or(rule_of(op.function));
    cases.add(Boundary, format!("{}/every-address/{group}", op.slug()), rule, |script| {
        if area.serves(op.operation()) && op.operation() == Operation::Write && size == 1 && area.step() == 1 {
            for round in Round::BOTH {
                for single in singles() {
                    script.write(op, single.start, &pattern(profile, op.table, single, round));
                }
                script.read_back(op.table, group);
            }
            return Some(());
        }
        script.check(op.table, group);
        for single in singles() {
            match &breaches(profile, op, single)[..] {
                [] if op.operation() == Operation::Read => script.read(op.table, single),
                rules if rules.is_empty() || (op.operation() == Operation::Write && area.serves(Operation::Read)) => {
                    script.access(op, single)?
                }
                rules => script.refuse(&Script::round(profile, op, single, Round::Pattern), rules)?,
            }
        }
        Some(())
    });
}
