//! Functions and sub-functions that the device does not have.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::{Effect, Function, Span, SubFunction, Table, effect_of, pdu};

use crate::Suite::Exception;
use crate::generate::samples::plain_request;
use crate::generate::{Cases, Definition, Topic, twice};
use crate::script::{Rounds, Script};
use crate::{Depth, Op, Outcome};

/// Codes that nobody has been assigned, chosen so that dropping high bits cannot turn one into a write.
pub(super) const UNASSIGNED: [u8; 7] = [0x19, 0x21, 0x23, 0x2C, 0x40, 0x63, 0x7C];
/// One from each user-defined range, a reserved one, and those that are no request at all.
const VENDORS: [u8; 6] = [0x41, 0x64, 0x09, 0x00, 0x83, 0xFF];

pub(super) const UNKNOWN: Topic = Topic::any(
    unknown_functions,
    &[
        Definition::of(Rule::UnknownFunction, "A function that the device does not have"),
        Definition::of(Rule::VendorFunction, "A reserved or user-defined function"),
    ],
);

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

/// The body of a read, for a function code that should never look at it.
pub(super) fn harmless_body(cases: &Cases<'_>, function: Function) -> Vec<u8> {
    let body = cases.probes.first().and_then(|(request, _)| request.get(1..)).unwrap_or_default();
    [&[function.0], body].concat()
}

pub(super) const UNLISTED: Topic = Topic::any(
    unlisted_functions,
    &[Definition::of(Rule::UnlistedFunction, "A standard function that the profile leaves out")],
);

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

pub(super) const SUB_FUNCTIONS: Topic = Topic::any(
    sub_functions,
    &[
        Definition::of(Rule::SubFunction, "An FC 08 sub-function that the device does not have"),
        Definition::of(Rule::DiagnosticData, "An FC 08 request with a wrong data word"),
    ],
);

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
