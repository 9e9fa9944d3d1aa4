//! The steps that the cases of FC 07, 08, 11 and 12 share.

use mbspec_profile::Rule;
use mbspec_wire::{SubFunction, Unit, pdu};

use crate::generate::{Cases, UNKNOWN_REQUEST};
use crate::script::Script;
use crate::{Blame, Expect, Op, Outcome, Shape, Step, Suite};

pub(super) const ANY_COUNT: Shape = Shape::Count { since: None, least: 0, most: u16::MAX };

/// A stopped device has no such case. Where a mode's table leaves these functions out, all that is asked of them is our reading.
pub(super) fn add<'a>(
    cases: &mut Cases<'a>,
    path: impl AsRef<str>,
    rule: Rule,
    write: impl FnOnce(&mut Script<'a>) -> Option<()>,
) {
    let is_inferred = cases.profile.clause(Rule::OptimizedDiagnostics).is_some();
    if cases.profile.halted.is_none()
        && cases.profile.clause(rule).is_some()
        && !(is_inferred && rule == Rule::LongEcho)
    {
        cases.add(Suite::Function, path, if is_inferred { Rule::OptimizedDiagnostics } else { rule }, write);
    }
}

pub(super) fn echo_each(script: &mut Script<'_>, words: impl IntoIterator<Item = u16>) -> Option<()> {
    for word in words {
        script.echoed(&pdu::diagnostics(SubFunction::ECHO, word));
    }
    Some(())
}

/// Reads a count, plays `between`, and requires the count to have risen by so much.
pub(super) fn rises_by(
    script: &mut Script<'_>,
    request: &[u8],
    by: std::ops::RangeInclusive<u16>,
    between: impl FnOnce(&mut Script<'_>) -> Option<()>,
) -> Option<()> {
    let since = Some(script.next_index());
    script.ask(request, script.served(Outcome::Shape(ANY_COUNT)));
    between(script)?;
    script.unit = script.profile.unit;
    script.ask(request, script.served(Outcome::Shape(Shape::Count { since, least: *by.start(), most: *by.end() })));
    Some(())
}

pub(super) fn good_reads(script: &mut Script<'_>) -> Option<()> {
    for position in 0..2 {
        let (request, expect) = script.good_request(position).filter(|(_, expect)| expect.wants_service())?;
        script.ask(&request, expect);
    }
    Some(())
}

pub(super) fn refused(script: &mut Script<'_>) -> Option<()> {
    script.refuse(&UNKNOWN_REQUEST, &[Rule::UnknownFunction])
}

pub(super) fn bad_checksum(script: &mut Script<'_>) -> Option<()> {
    let (request, framing) = (script.good_request(0)?.0, script.profile.framing);
    let mut binary = framing.to_binary(&script.frame(&request));
    *binary.last_mut()? ^= 1;
    script.push(Step::new(framing.to_wire(binary), script.ignored(Rule::BadChecksum)?));
    Some(())
}

pub(super) fn to_unit(script: &mut Script<'_>, unit: Unit, request: &[u8], rule: Rule) -> Option<()> {
    script.unit = unit;
    let blame = script.profile.clause(rule).map(Blame::from)?;
    script.ask(request, Expect::new(Outcome::Silence, blame));
    Some(())
}

/// A good write to unit 0, if the device has one.
pub(super) fn broadcast_write(cases: &Cases<'_>) -> Option<Vec<u8>> {
    let request = |op: Op| Some(Script::rounds(cases.profile, op, cases.plainest(op)?.middle(1))[0].clone());
    cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast()).find_map(request)
}
