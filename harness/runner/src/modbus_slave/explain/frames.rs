//! The frames behind a finding: what went before, what was sent, expected and received.

use mbspec_profile::Profile;
use mbspec_record::Finding;
use mbspec_record::explain::{Field, Marked, Row};
use mbspec_record::text::{excerpt, is_cut};
use mbspec_suites::{MappingCheck, Outcome, Pattern};
use mbspec_wire::{Adu, Direction, Framing, dissect, hex, pdu};

use super::words::{addressed, reply, request};
use crate::modbus_slave::judge::{Judge, hear, with_recalled};
use crate::modbus_slave::record::{CaseRecord, Exchange};

pub(super) fn rows(profile: &Profile, case: &CaseRecord, finding: &Finding) -> Vec<Row> {
    let mut rows = Vec::new();
    if let Some(before) = provocation(case, finding) {
        rows.push(sent_row(profile, "Earlier", before));
    }
    if let Some(exchange) = case.exchange_of(finding) {
        rows.push(sent_row(profile, "Sent", exchange));
        let [expected, received] = expected_and_received(profile, case, exchange);
        // A good reply to a mapping case has gone wrong in the PLC, and there is no better frame to show.
        let is_good = Judge::new(profile.framing).step(exchange).is_empty();
        if !(is_good && MappingCheck::of(&case.id).is_some()) {
            rows.push(expected);
        }
        rows.push(received);
    }
    rows
}

fn sent_row(profile: &Profile, label: &'static str, exchange: &Exchange) -> Row {
    let (bytes, meaning) = request(profile, &exchange.sent);
    let frame = Pattern::exact(profile.framing.to_binary(&exchange.sent));
    let mut row = Row::new(label, bytes, meaning);
    row.fields = fields(profile, Direction::Request, &frame, &exchange.sent, |_| false);
    row
}

fn expected_and_received(profile: &Profile, case: &CaseRecord, exchange: &Exchange) -> [Row; 2] {
    let (framing, accepted) = (profile.framing, exchange.expect.describe());
    let wire = if exchange.received.is_empty() { &exchange.late } else { &exchange.received };
    let (wanted, actual) = (expected(framing, case, exchange), framing.to_binary(wire));
    let wrong: Vec<usize> = wanted.iter().flat_map(|wanted| wanted.differences(&actual)).collect();
    let differs = |index: usize| match &wanted {
        Some(wanted) => wrong.contains(&index) || index >= wanted.bytes().len().min(actual.len()),
        None => !exchange.expect.wants_service(),
    };

    let mut expected = Row::new("Expected", accepted.clone(), String::new());
    if let Some(wanted) = &wanted {
        (expected.bytes, expected.meaning) = (excerpt(&wanted.to_string(), wrong.first().copied()), accepted.clone());
        let wire = framing.to_wire(wanted.bytes().to_vec());
        expected.fields =
            fields(profile, Direction::Reply, wanted, &wire, |index| !actual.is_empty() && differs(index));
    }
    if wanted.is_none() || exchange.expect.accept.len() > 1 {
        expected.remark = Some(Marked::plain(accepted));
    }

    let (mut bytes, meaning) = reply(framing, exchange);
    if !wrong.is_empty() && (framing != Framing::Ascii || is_cut(actual.len())) {
        bytes = excerpt(&hex::spaced(&actual), wrong.first().copied());
    }
    let mut received = Row::new("Received", bytes.clone(), meaning);
    received.fields = fields(profile, Direction::Reply, &Pattern::exact(actual.clone()), wire, differs);
    if actual.is_empty() {
        received.remark = Some(Marked::wrong(bytes));
    }
    [expected, received]
}

/// `frame` is `wire` in the form of [`Framing::to_binary`]. The bytes for which `differs` holds are marked.
fn fields(
    profile: &Profile,
    direction: Direction,
    frame: &Pattern,
    wire: &[u8],
    differs: impl Fn(usize) -> bool,
) -> Vec<Field> {
    let vendor_address = match (direction, addressed(profile.framing, wire)) {
        (Direction::Request, Some((table, span))) => profile.map.vendor_address(table, span.start),
        _ => None,
    };
    let mut fields = Vec::new();
    for part in dissect(profile.framing, direction, wire) {
        let mut field = Field::default();
        let is_known = frame.mask().get(part.bytes.clone()).is_some_and(|mask| mask.iter().all(|&bits| bits == 0xFF));
        for index in part.bytes.clone() {
            let token = frame.token(index).unwrap_or_default();
            // A good checksum differs from the expected one only because the frame does.
            let is_wrong = if part.name == "checksum" {
                direction == Direction::Reply && is_known && part.meaning != "good"
            } else {
                differs(index)
            };
            field.bytes.push(if is_wrong { Marked::wrong(token) } else { Marked::plain(token) });
        }
        if !matches!(part.name, "function" | "code") {
            field.name = Some(part.name);
        }
        if is_known {
            field.value = Some(part.meaning);
        }
        if matches!(part.name, "address" | "record") {
            field.alias.clone_from(&vendor_address);
        }
        fields.push(field);
    }
    fields
}

/// The frame that was first of all expected, in the form of [`Framing::to_binary`], where one can be written down.
/// What earlier steps read is filled in where this one had to agree with them.
fn expected(framing: Framing, case: &CaseRecord, exchange: &Exchange) -> Option<Pattern> {
    let sent = framing.peek(&exchange.sent).and_then(|adu| Some((adu.transaction, adu.unit, pdu::function(&adu.pdu)?)));
    let (transaction, unit, function) = exchange.expect.reply_to.or(sent)?;
    let reply = match exchange.expect.accept.first()? {
        Outcome::Pdu(pattern) => {
            let reply_of = |step: &Exchange| hear(framing, &step.sent, &step.received).frame;
            let replies: Vec<Option<Adu>> = case.exchanges.iter().map(reply_of).collect();
            with_recalled(pattern, &exchange.expect.recalls, |step| Some(&replies.get(step)?.as_ref()?.pdu))
        }
        &Outcome::Exception(code) => Pattern::exact(pdu::exception(function, code)),
        _ => return None,
    };
    let bytes = framing.to_binary(&framing.encode(transaction, unit, reply.bytes()));
    let checksum = if reply.mask().iter().all(|&mask| mask == 0xFF) { 0xFF } else { 0 };
    Some(Pattern::masked(
        &bytes,
        &[&vec![0xFF; framing.head_len()], reply.mask(), &vec![checksum; framing.checksum_len()]].concat(),
    ))
}

/// The step whose treatment a finding on the step after it is really about.
fn provocation<'a>(case: &'a CaseRecord, finding: &Finding) -> Option<&'a Exchange> {
    if finding.in_upkeep {
        return None;
    }
    let earlier = case.exchanges.get(..finding.exchange)?;
    if !case.is_planned() {
        return earlier.last();
    }
    if case.replay.is_some() {
        return None;
    }
    let is_plain_read = |exchange: &Exchange| {
        exchange.expect.wants_service()
            && matches!(exchange.expect.accept.first(), Some(Outcome::Pdu(pattern)) if matches!(pattern.bytes().first(), Some(1..=4 | 20)))
    };
    if !case.exchange_of(finding).is_some_and(is_plain_read) {
        return None;
    }
    earlier.iter().rev().take(8).find(|exchange| !is_plain_read(exchange))
}
