//! Areas that take only whole values, or only values in a range.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::{Span, pdu};

use crate::Suite::Boundary;
use crate::generate::{Cases, Definition, Topic, takes_any_value};
use crate::values::{Round, pattern};
use crate::{Op, Window};

pub(super) const TOPIC: Topic = Topic::interleaved(&[
    Definition::of(Rule::SplitValue, "A request for part of a value that spans several registers"),
    Definition::of(Rule::TimerAddress, "A timer or counter address off a 16-bit boundary"),
    Definition::of(Rule::TimerQuantity, "A timer or counter quantity that is no multiple of 16"),
    Definition::of(Rule::TimerLimit, "A read of more than 16 timers or counters on the CP 341"),
    Definition::of(Rule::ValueRange, "A value outside its allowed range"),
]);

pub(super) fn alignment(cases: &mut Cases<'_>, op: Op, area: &Area, window: Window) {
    let (start, step) = (window.span.start, window.step);
    let mut spans = Vec::new();
    let offsets = if step > 1 { crate::breach::distinct([1, step / 2, step - 1]) } else { Vec::new() };
    for by in offsets {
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

pub(super) fn value_range(cases: &mut Cases<'_>, op: Op, area: &Area, window: Window) {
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
