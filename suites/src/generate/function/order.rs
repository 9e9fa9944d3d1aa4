//! Each function directly after each other one, served and refused, for a device that keeps something from the last request.

use mbspec_profile::{Operation, Profile, Rule};
use mbspec_wire::{Function, Span};

use crate::breach::refusal_by;
use crate::generate::samples::Sample;
use crate::generate::{Cases, Topic};
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Op, Outcome, Suite, Verdict, Window, rule_of};

pub(super) const TOPIC: Topic = Topic::any(generate, &[]);

enum Request {
    Access(Op, Span),
    /// A good request of a function that addresses no table.
    Plain(Sample),
    Refused(Sample),
}

impl Request {
    fn function(&self) -> Function {
        match self {
            Self::Access(op, _) => op.function,
            Self::Plain(sample) | Self::Refused(sample) => sample.function,
        }
    }

    fn send_in_passing(&self, script: &mut Script<'_>) -> Option<()> {
        match self {
            Self::Access(op, span) if op.operation() == Operation::Read => script.check(op.table, *span),
            Self::Access(op, span) => {
                script.write_in_passing(*op, span.start, &pattern(script.profile, op.table, *span, Round::Pattern));
            }
            Self::Plain(sample) if sample.function == Function::DIAGNOSTICS => {
                let echo = Outcome::Pdu(crate::Pattern::exact(sample.rounds[0].clone()));
                script.ask(&sample.rounds[0], script.helping(sample.function, echo));
            }
            Self::Plain(sample) => {
                script.ask(&sample.rounds[0], script.helping(sample.function, Outcome::Served));
            }
            Self::Refused(sample) => script.refuse(&sample.rounds[0], &sample.rules)?,
        }
        Some(())
    }
}

fn generate(cases: &mut Cases<'_>) {
    // The two of a pair differ in address and quantity, so that a stale one of either shows.
    let served = served_requests(cases, |op, window| window.head(if op.table.holds_bits() { 12 } else { 3 }));
    let refused: Vec<Request> = cases.distinct_ops().into_iter().filter_map(|op| refused_request(cases, op)).collect();
    // Those that write are cases of their own, so that the others need no permission.
    let (writes, reads): (Vec<&Request>, Vec<&Request>) = served.iter().partition(|first| first.function().writes());
    let (refused_writes, refused_reads) = refused.iter().partition(|first| first.function().writes());
    let groups =
        [("reads", reads), ("writes", writes), ("refused-reads", refused_reads), ("refused-writes", refused_writes)];
    for second in served_requests(cases, |op, window| window.middle(if op.table.holds_bits() { 7 } else { 2 })) {
        let function = second.function();
        for (name, group) in &groups {
            // A function is served after itself in many cases.
            let is_new = |first: &&Request| first.function() != function || matches!(first, Request::Refused(_));
            let firsts: Vec<&Request> = group.iter().copied().filter(is_new).collect();
            if firsts.is_empty() {
                continue;
            }
            cases.add(
                Suite::Function,
                format!("order/{}/after-{name}", function.slug()),
                rule_of(function),
                |script| match second {
                    Request::Access(op, span) if op.operation() == Operation::Write => {
                        write_after_each(script, &firsts, op, span)
                    }
                    _ => read_after_each(script, &firsts, &second),
                },
            );
        }
    }
}

fn served_requests(cases: &Cases<'_>, place: fn(Op, Window) -> Span) -> Vec<Request> {
    let ops = cases.distinct_ops();
    let accesses = ops.iter().filter_map(|&op| Some(Request::Access(op, place(op, cases.plainest(op)?))));
    let plain = cases.good_samples().into_iter().filter(|sample| ops.iter().all(|op| op.function != sample.function));
    accesses.chain(plain.map(Request::Plain)).collect()
}

/// An unmapped address if there is one, since that is the refusal which most devices get right.
fn refused_request(cases: &Cases<'_>, op: Op) -> Option<Request> {
    let samples = cases.faulty_samples(op).into_iter().filter(|sample| is_sure_of_exception(cases.profile, sample));
    samples.min_by_key(|sample| sample.rules != [Rule::Unmapped]).map(Request::Refused)
}

/// After silence or a close, the next request would not follow directly. A write to absent memory may stop a CPU.
fn is_sure_of_exception(profile: &Profile, sample: &Sample) -> bool {
    let is_exception = |outcome: &Outcome| matches!(outcome, Outcome::Exception(_) | Outcome::AnyException);
    let refusal = refusal_by(profile, |rule| profile.clause(rule), &sample.rules, profile.halted);
    !sample.rules.contains(&Rule::AbsentMemoryWrite)
        && refusal.is_some_and(|expect| {
            expect.blame.1 == Verdict::Fail && expect.accept.iter().chain(&expect.tolerate).all(is_exception)
        })
}

/// The first read is what the others must agree with.
fn read_after_each(script: &mut Script<'_>, firsts: &[&Request], second: &Request) -> Option<()> {
    second.send_in_passing(script)?;
    for first in firsts {
        first.send_in_passing(script)?;
        second.send_in_passing(script)?;
    }
    Some(())
}

fn write_after_each(script: &mut Script<'_>, firsts: &[&Request], op: Op, span: Span) -> Option<()> {
    let profile = script.profile;
    script.write(op, span.start, &pattern(profile, op.table, span, Round::Complement));
    script.read_back(op.table, span);
    for (first, round) in firsts.iter().zip(Round::BOTH.into_iter().cycle()) {
        first.send_in_passing(script)?;
        script.write(op, span.start, &pattern(profile, op.table, span, round));
        // The refusal must also hold directly after the write. After a read, the next pair shows that.
        if matches!(first, Request::Refused(_)) {
            first.send_in_passing(script)?;
        }
        script.read_back(op.table, span);
    }
    Some(())
}
