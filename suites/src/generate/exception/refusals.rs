//! The form of a refusal, and what it leaves behind.

use mbspec_profile::{Profile, Rule};
use mbspec_wire::{Function, Span, write_aims};

use super::bodies::lengthened;
use super::functions::{UNASSIGNED, harmless_body};
use crate::Suite::Exception;
use crate::generate::samples::Sample;
use crate::generate::{Cases, Definition, Topic};
use crate::values::{Round, pattern};
use crate::{Op, Outcome, breaches, reads_as_constant};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(
            Rule::ExceptionFrame,
            "An exception is the function code with its top bit set, one code byte, and nothing more",
        ),
        Definition::of(
            Rule::Recovers,
            "After any request, even a refused or damaged one, the next good one is answered",
        ),
        Definition::of(Rule::Events, "Each refusal logs its event or STATUS, and a served request logs none"),
        Definition::of(Rule::RefusalChangesNothing, "A write that is refused or damaged changes nothing"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    refusal_form(cases);
    refused_writes(cases);
    writes_after_refusals(cases);
}

fn refusal_form(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    let unknown = harmless_body(cases, Function(UNASSIGNED[0]));
    // The firmer the refusal, the better it shows its form.
    let firmest = |samples: Vec<Sample>| {
        let rated = samples.into_iter().filter_map(|sample| Some((crate::refusal(profile, &sample.rules)?, sample)));
        let exceptions =
            rated.filter(|(expect, _)| matches!(expect.accept[0], Outcome::Exception(_)) && !expect.passes_silence());
        exceptions.min_by_key(|(expect, _)| expect.tolerate.len()).map(|(_, sample)| sample)
    };
    let good = cases.good_samples();
    let too_long = |op: Op| {
        let sample = good.iter().find(|sample| sample.function == op.function)?;
        let rounds = sample.rounds.each_ref().map(|request| lengthened(profile, request, 1));
        Some(Sample { rounds, rules: vec![Rule::LongBody], slug: sample.slug.clone(), function: op.function })
    };
    let candidates = |op: Op| {
        let is_refused = |sample: &Sample| op.function.writes() || !reads_as_constant(profile, op.table, &sample.rules);
        cases.faulty_samples(op).into_iter().filter(is_refused).chain(too_long(op)).collect()
    };
    let faulty: Vec<Sample> = cases.distinct_ops().into_iter().filter_map(|op| firmest(candidates(op))).collect();
    for sample in &faulty {
        cases.add(Exception, format!("frame/{}", sample.function.slug()), Rule::ExceptionFrame, |script| {
            script.refusal_step(&sample.rounds[0], &sample.rules)?.linger = true;
            Some(())
        });
    }
    let reads = || faulty.iter().filter(|sample| !sample.function.writes());
    cases.add(Exception, "several-in-a-row", Rule::Recovers, |script| {
        script.probe();
        for sample in reads().cycle().take(6) {
            script.refusal_step(&sample.rounds[0], &sample.rules)?;
        }
        script.refuse(&unknown, &[Rule::UnknownFunction])
    });
    cases.add(Exception, "events", Rule::Events, |script| {
        script.needs.observer = true;
        script.refusal_step(&unknown, &[Rule::UnknownFunction])?;
        for sample in reads() {
            script.refusal_step(&sample.rounds[0], &sample.rules)?;
        }
        Some(())
    });
}

/// A write that begins on good addresses and ends on bad ones. Beside `keep_out` areas, another refused write will do.
fn refused_writes(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    let is_binding =
        |rules: &[Rule]| rules.first().and_then(|&rule| profile.clause(rule)).is_some_and(|clause| clause.is_binding());
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes() && !op.function.is_single()) {
        let overrun = |(_, window): (_, crate::Window)| Span::from(window.tail(3).start..window.span.end + window.step);
        let is_kept_out = |span: Span| profile.map.pieces(op.table, span).any(|(area, _)| area.keep_out);
        let is_fit = |&span: &Span| is_binding(&breaches(profile, op, span)) && !is_kept_out(span);
        if let Some(span) = cases.areas(op).map(overrun).find(is_fit) {
            let path = format!("{}/nothing-half-written", op.slug());
            cases.add(Exception, path, Rule::RefusalChangesNothing, |script| script.access(op, span));
        } else if is_kept_out(Span::ALL)
            && let Some(sample) = cases
                .miscounted_samples(op)
                .into_iter()
                .find(|sample| is_binding(&sample.rules) && is_within(profile, sample))
        {
            let path = format!("{}/nothing-written", op.slug());
            cases.add(Exception, path, Rule::RefusalChangesNothing, |script| {
                script.refused(&sample.rounds, &sample.rules)
            });
        }
    }
}

/// Whether it stays clear of `keep_out` areas, whichever of its lengths the device believes.
fn is_within(profile: &Profile, sample: &Sample) -> bool {
    let aims = write_aims(&sample.rounds[0]);
    aims.into_iter().all(|(table, span)| profile.map.pieces(table, span).all(|(area, _)| !area.keep_out))
}

/// No read comes between, which could clear what the refusal left behind.
fn writes_after_refusals(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    let is_answered = |sample: &Sample| {
        crate::refusal(profile, &sample.rules).is_some_and(|expect| {
            matches!(expect.accept[..], [Outcome::Exception(_), ..])
                && !expect.passes_silence()
                && !expect.accept.contains(&Outcome::Served)
        })
    };
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes()) {
        let Some(span) = cases.plainest(op).map(|window| window.middle(1)) else { continue };
        let Some(faulty) = cases.faulty_samples(op).into_iter().find(is_answered) else { continue };
        cases.add(Exception, format!("{}/good-after-refusal", op.slug()), Rule::Recovers, |script| {
            for round in Round::BOTH {
                script.refusal_step(&faulty.rounds[0], &faulty.rules)?;
                script.write(op, span.start, &pattern(profile, op.table, span, round));
                script.check(op.table, span);
            }
            Some(())
        });
    }
}
