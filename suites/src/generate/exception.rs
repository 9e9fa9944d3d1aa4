//! Every way to be refused, and the form of the refusal.

use mbspec_profile::{Operation, Profile, Rule};
use mbspec_wire::{Effect, Function, Span, SubFunction, Table, effect_of, pdu};

use super::samples::{Sample, plain_request};
use super::{Cases, Depth, twice};
use crate::Suite::Exception;
use crate::script::{Rounds, Script};
use crate::values::{Round, pattern};
use crate::{Op, Outcome, breaches, reads_as_constant};

/// Codes that nobody has been assigned, chosen so that dropping high bits cannot turn one into a write.
const UNASSIGNED: [u8; 7] = [0x19, 0x21, 0x23, 0x2C, 0x40, 0x63, 0x7C];
/// One from each user-defined range, a reserved one, and those that are no request at all.
const VENDORS: [u8; 6] = [0x41, 0x64, 0x09, 0x00, 0x83, 0xFF];

pub(super) fn generate(cases: &mut Cases<'_>) {
    unknown_functions(cases);
    unlisted_functions(cases);
    for op in cases.distinct_ops() {
        for sample in cases.faulty_samples(op).into_iter().chain(cases.miscounted_samples(op)) {
            cases.refusal(Exception, &sample.slug, &sample.rounds, &sample.rules);
        }
    }
    for sample in cases.good_samples() {
        body_lengths(cases, &sample);
    }
    coil_values(cases);
    sub_functions(cases);
    refusal_form(cases);
    writes_after_refusals(cases);
}

/// The body of a read, for a function code that should never look at it.
fn harmless_body(cases: &Cases<'_>, function: Function) -> Vec<u8> {
    let body = cases.probes.first().and_then(|(request, _)| request.get(1..)).unwrap_or_default();
    [&[function.0], body].concat()
}

fn unknown_functions(cases: &mut Cases<'_>) {
    let sampled = UNASSIGNED.into_iter().chain(VENDORS);
    let rest = (0..=u8::MAX)
        .filter(|code| cases.setup.depth == Depth::Exhaustive && !UNASSIGNED.contains(code) && !VENDORS.contains(code));
    for function in sampled.chain(rest.collect::<Vec<_>>()).map(Function).filter(|function| function.name().is_none()) {
        let request = harmless_body(cases, function);
        let is_left_to_vendors =
            effect_of(&request) == Effect::Intrusive && cases.profile.clause(Rule::VendorFunction).is_some();
        let rule = if is_left_to_vendors { Rule::VendorFunction } else { Rule::UnknownFunction };
        cases.add(Exception, format!("unknown/{}", function.slug()), rule, |script| {
            let step = script.refusal_step(&request, &[rule])?;
            if function.is_exception() || function.0 == 0 {
                // It looks like another slave's reply, or like noise, so a device may well ignore it.
                step.expect.accept.extend(
                    [Outcome::Silence, Outcome::Close]
                        .into_iter()
                        .filter(|outcome| !step.expect.accept.contains(outcome))
                        .collect::<Vec<_>>(),
                );
            }
            Some(())
        });
    }
    let function = Function(UNASSIGNED[0]);
    cases.refusal(
        Exception,
        format!("unknown/{}-no-data", function.slug()),
        &twice(vec![function.0]),
        &[Rule::UnknownFunction],
    );
}

fn unlisted_rule(cases: &Cases<'_>, otherwise: Rule) -> Rule {
    if cases.profile.clause(Rule::UnlistedFunction).is_some() { Rule::UnlistedFunction } else { otherwise }
}

/// A well-formed request for a function that the device should not have.
fn unlisted_request(cases: &Cases<'_>, function: Function) -> Option<Rounds> {
    let Some(table) =
        function.table().or(matches!(function, Function::READ_FILE | Function::WRITE_FILE).then_some(Table::File(1)))
    else {
        return plain_request(function, 0).map(twice);
    };
    let op = Op { function, table };
    // A write is only aimed where it could be undone, should the device turn out to have the function.
    let areas = cases.profile.map.table(table).iter().filter(|area| !area.keep_out);
    let best = areas.min_by_key(|area| (!op.suits(area), !area.serves(Operation::Read), area.is_mapped()));
    Some(Script::rounds(cases.profile, op, best.map_or(Span::at(0, 1), |area| area.span.head(1))))
}

fn unlisted_functions(cases: &mut Cases<'_>) {
    let (profile, rule) = (cases.profile, unlisted_rule(cases, Rule::UnknownFunction));
    // The standard leaves it open what a TCP server does with the functions of the serial line.
    let is_open = |function: &Function| {
        function.is_serial_only() && !profile.framing.is_serial() && rule == Rule::UnlistedFunction
    };
    for function in Function::standard().filter(|function| !profile.serves(*function) && !is_open(function)) {
        let Some(rounds) = unlisted_request(cases, function) else { continue };
        let path = format!("unlisted/{}", function.slug());
        if rule != Rule::UnlistedFunction {
            cases.refusal(Exception, path, &rounds, &[rule]);
            continue;
        }
        // To serve it only shows that the profile is incomplete. To say nothing is wrong either way.
        cases.add(Exception, path, rule, |script| {
            script.without_effect(&rounds, |script, request| {
                let expect = &mut script.refusal_step(request, &[rule])?.expect;
                expect.tolerate.push(Outcome::Served);
                expect.content = Some(expect.blame);
                expect.blame = crate::Blame(Rule::UnknownFunction, crate::Verdict::Fail);
                Some(())
            })
        });
    }
}

fn body_lengths(cases: &mut Cases<'_>, sample: &Sample) {
    let (profile, length) = (cases.profile, sample.rounds[0].len());
    let mut add = |name: &str, rule: Rule, change: &dyn Fn(&[u8]) -> Vec<u8>| {
        cases.refusal(
            Exception,
            format!("{}/{name}", sample.slug),
            &sample.rounds.each_ref().map(|request| change(request)),
            &[rule],
        );
    };
    // A device that takes any length of echo data may take an odd one too.
    if sample.function == Function::DIAGNOSTICS {
        return add("body-cut", Rule::ShortBody, &|request| request[..2].to_vec());
    }
    if length > 1 {
        add("body-one-short", Rule::ShortBody, &|request| request[..length - 1].to_vec());
    }
    if length > 2 && !sample.function.writes() {
        add("body-missing", Rule::ShortBody, &|request| request[..1].to_vec());
    }
    if length > 7 {
        add("body-two-short", Rule::ShortBody, &|request| request[..length - 2].to_vec());
    }
    for (name, surplus) in [("body-one-long", 1), ("body-two-long", 2)] {
        add(name, Rule::LongBody, &|request| lengthened(profile, request, surplus));
    }
}

fn lengthened(profile: &Profile, request: &[u8], surplus: usize) -> Vec<u8> {
    // Surplus that equals the CRC would make the first part a good frame.
    let framed = profile.framing.encode(0, profile.unit, request);
    [request, &vec![!framed[framed.len() - 2]; surplus]].concat()
}

fn coil_values(cases: &mut Cases<'_>) {
    let op = Op { function: Function::WRITE_COIL, table: Table::Coils };
    let Some(span) = cases.plainest(op).filter(|_| cases.ops.contains(&op)).map(|window| window.middle(1)) else {
        return;
    };
    for value in [0x0001, 0x00FF, 0x0100, 0xFF01, 0xFFFF, 0x7F00] {
        cases.add(Exception, format!("fc05/value-{value:04x}"), Rule::CoilValue, |script| {
            // From both states, because the device could take the value for on or for off.
            for state in [0, 1] {
                script.store(op.table, span, &[state])?;
                script
                    .refused(&twice(pdu::with_words(op.function, &[span.start as u16, value])), &[Rule::CoilValue])?;
            }
            Some(())
        });
    }
}

fn sub_functions(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    if !profile.serves(Function::DIAGNOSTICS) || profile.clause(Rule::OptimizedDiagnostics).is_some() {
        return;
    }
    // Never 3 or 4: a device that obeyed either could no longer be reached.
    for code in [0x0B, 0x02, 0x01, 0x0A, 0x05, 0x13, 0x0100, 0x010A, 0xFFFF]
        .map(SubFunction)
        .into_iter()
        .filter(|code| !profile.sub_functions.contains(code))
    {
        let rule = if code.is_standard() { unlisted_rule(cases, Rule::SubFunction) } else { Rule::SubFunction };
        cases.refusal(
            Exception,
            format!("fc08/sub-function-{:04x}", code.0),
            &twice(pdu::diagnostics(code, 0)),
            &[rule],
        );
    }
    for &code in profile
        .sub_functions
        .iter()
        .filter(|&&code| [SubFunction::BUS_MESSAGES, SubFunction::REGISTER, SubFunction::RESTART].contains(&code))
    {
        cases.refusal(
            Exception,
            format!("fc08/sub-function-{:04x}-bad-data", code.0),
            &twice(pdu::diagnostics(code, 0x1234)),
            &[Rule::DiagnosticData],
        );
    }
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
        script.refusal_step(&unknown, &[Rule::UnknownFunction]).map(|_| ())
    });
    cases.add(Exception, "events", Rule::Events, |script| {
        script.needs.observer = true;
        script.refusal_step(&unknown, &[Rule::UnknownFunction])?;
        reads().try_for_each(|sample| script.refusal_step(&sample.rounds[0], &sample.rules).map(|_| ()))
    });
    // A write that begins on good cells and ends on bad ones.
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes() && !op.function.is_single()) {
        let overrun = |(_, window): (_, crate::Window)| Span::from(window.tail(3).start..window.span.end + window.step);
        let is_refused = |&span: &Span| {
            breaches(profile, op, span)
                .first()
                .and_then(|&rule| profile.clause(rule))
                .is_some_and(|clause| clause.is_binding())
        };
        if let Some(span) = cases.areas(op).map(overrun).find(is_refused) {
            cases.add(
                Exception,
                format!("{}/nothing-half-written", op.slug()),
                Rule::RefusalChangesNothing,
                |script| script.access(op, span),
            );
        }
    }
}
