//! Requests to unit 0: writes are carried out, and nothing is ever answered.

use mbspec_profile::{Area, Basis, Operation, Rule};
use mbspec_wire::{Function, Table, Unit, pdu};

use super::{Cases, Definition, Topic, UNKNOWN_REQUEST, twice};
use crate::Suite::Broadcast;
use crate::script::{Rounds, Script};
use crate::values::{Round, pattern};
use crate::{Blame, Op, Verdict, breaches};

pub(super) const TOPICS: &[Topic] = &[APPLIED, IGNORED, FAULTY, TWO_IN_A_ROW, COIL_VALUE];

const APPLIED: Topic = Topic::serial(
    applied,
    &[Definition::of(Rule::BroadcastApplied, "A broadcast write is carried out and not answered")],
);

fn applied(cases: &mut Cases<'_>) {
    for &op in cases.ops.iter().filter(|&&op| op.can_be_broadcast()) {
        let largest = cases.largest(op);
        let spans = cases
            .areas(op)
            .map(|(area, window)| (area.label.as_str(), window.tail(3)))
            .chain(largest.map(|span| ("largest", span)));
        for (name, span) in spans {
            cases.add(Broadcast, format!("{}/{name}", op.slug()), Rule::BroadcastApplied, |script| {
                script.unit = Unit::BROADCAST;
                script.round_trip(op, span);
                Some(())
            });
        }
    }
}

const IGNORED: Topic =
    Topic::serial(ignored, &[Definition::of(Rule::BroadcastIgnored, "A broadcast that is not a write")]);

fn ignored(cases: &mut Cases<'_>) {
    for sample in cases.good_samples().into_iter().filter(|sample| !sample.function.writes()) {
        unanswered(cases, format!("{}/ignored", sample.slug), &sample.rounds, Rule::BroadcastIgnored);
    }
    unanswered(cases, "unknown-function".into(), &twice(UNKNOWN_REQUEST.to_vec()), Rule::BroadcastIgnored);
}

const FAULTY: Topic =
    Topic::serial(faulty, &[Definition::of(Rule::BroadcastFaulty, "A broadcast write that breaks a rule")]);

fn faulty(cases: &mut Cases<'_>) {
    for op in cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast()) {
        let is_refused =
            |rules: &[Rule]| cases.profile.clause(rules[0]).is_some_and(|clause| clause.basis != Basis::Open);
        let faulty: Vec<_> = cases
            .faulty_samples(op)
            .into_iter()
            .chain(cases.miscounted_samples(op).into_iter().take(1))
            .filter(|sample| is_refused(&sample.rules))
            .collect();
        for sample in faulty {
            cases.add(Broadcast, sample.slug, Rule::BroadcastFaulty, |script| {
                faulty_write(script, &sample.rounds, sample.rules[0])
            });
        }
    }
    barred_areas(cases);
}

const COIL_VALUE: Topic = Topic::serial(coil_value, &[]);

fn coil_value(cases: &mut Cases<'_>) {
    let op = Op { function: Function::WRITE_COIL, table: Table::Coils };
    if let Some(span) = cases.one_address(op) {
        cases.add(Broadcast, "fc05/coil-value", Rule::BroadcastFaulty, |script| {
            for state in [0, 1] {
                script.store(op.table, span, &[state])?;
                faulty_write(
                    script,
                    &twice(pdu::with_words(op.function, &[span.start as u16, 0x00FF])),
                    Rule::CoilValue,
                )?;
            }
            Some(())
        });
    }
}

/// Each kind of memory has write limits of its own.
fn barred_areas(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    for op in cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast() && op.table.holds_bits()) {
        let is_barred =
            |area: &&Area| area.serves(Operation::Read) && !area.serves(Operation::Write) && area.step() == 1;
        let mut barred: Vec<&Area> = profile.map.table(op.table).iter().filter(is_barred).collect();
        barred.dedup_by_key(|area| area.backing.map(|backing| backing.memory));
        // The first is among the faulty samples.
        for area in barred.into_iter().skip(1).take(4) {
            let span = area.span.head(1);
            let Some(&broken) = breaches(profile, op, span).first() else { continue };
            cases.add(Broadcast, format!("{}/{}-barred", op.slug(), area.label), Rule::BroadcastFaulty, |script| {
                profile.clause(broken).filter(|clause| clause.is_binding())?;
                faulty_write(script, &Script::rounds(profile, op, span), broken)
            });
        }
    }
}

const TWO_IN_A_ROW: Topic = Topic::serial(two_in_a_row, &[]);

/// The second must not be lost for want of a reply to the first. The device has the whole timeout between them.
fn two_in_a_row(cases: &mut Cases<'_>) {
    let writable = cases
        .distinct_ops()
        .into_iter()
        .rev()
        .filter(|&op| op.can_be_broadcast())
        .find_map(|op| Some((op, cases.plainest(op)?.middle(1))));
    cases.add(Broadcast, "two-in-a-row", Rule::BroadcastApplied, |script| {
        let (op, span) = writable?;
        let [first, second] = Round::BOTH.map(|round| pattern(script.profile, op.table, span, round));
        script.unit = Unit::BROADCAST;
        script.write(op, span.start, &first);
        script.wait_out_the_timeout();
        script.write(op, span.start, &second);
        script.read_back(op.table, span);
        Some(())
    });
}

fn unanswered(cases: &mut Cases<'_>, path: String, rounds: &Rounds, rule: Rule) {
    cases.add(Broadcast, path, rule, |script| {
        script.without_effect(rounds, |script, request| send(script, request, rule))
    });
}

/// An effect counts against the check that let the write through, so that one missing check is one finding.
fn faulty_write(script: &mut Script<'_>, rounds: &Rounds, broken: Rule) -> Option<()> {
    script.without_effect(rounds, |script, request| {
        script.content = Blame(broken, Verdict::Fail);
        send(script, request, Rule::BroadcastFaulty)
    })
}

fn send(script: &mut Script<'_>, request: &[u8], rule: Rule) -> Option<()> {
    script.unit = Unit::BROADCAST;
    script.ask(request, script.ignored(rule)?);
    Some(())
}
