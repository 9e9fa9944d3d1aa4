//! A failed exchange, field by field.

use maud::{Markup, html};
use mbspec_profile::text::{printable, printable_lines};
use mbspec_record::Finding;
use mbspec_runner::modbus_slave::record::{CaseRecord, Exchange};
use mbspec_suites::Pattern;
use mbspec_wire::{Direction, dissect};

use crate::Overview;
use crate::explain::{addressed, expected, headline, provocation, reply, rerun};

/// `frame` in the form of [`Framing::to_binary`]. The bytes for which `differs` holds are marked.
fn fields(
    overview: &Overview,
    direction: Direction,
    frame: &Pattern,
    wire: &[u8],
    differs: impl Fn(usize) -> bool,
) -> Markup {
    let (profile, framing) = (&overview.profile, overview.profile.framing);
    let vendor = addressed(framing, wire)
        .filter(|_| direction == Direction::Request)
        .and_then(|(table, span)| profile.map.vendor_address(table, span.start));
    html! {
        @for field in dissect(framing, direction, wire) {
            @let is_known = frame.mask().get(field.bytes.clone()).is_some_and(|mask| mask.iter().all(|&bits| bits == 0xFF));
            span.field {
                code {
                    @for index in field.bytes.clone() {
                        @let token = frame.token(index).unwrap_or_default();
                        @if differs(index) { mark { (token) } } @else { (token) }
                        " "
                    }
                }
                small {
                    @if !matches!(field.name, "function" | "code") { (field.name) " " }
                    @if is_known { b { (field.meaning) } }
                    @if let Some(vendor) = vendor.as_ref().filter(|_| matches!(field.name, "address" | "record")) { " = " b { (vendor) } }
                }
            }
        }
    }
}

fn sent(overview: &Overview, exchange: &Exchange) -> Markup {
    let frame = Pattern::exact(overview.profile.framing.to_binary(&exchange.sent));
    fields(overview, Direction::Request, &frame, &exchange.sent, |_| false)
}

fn comparison(overview: &Overview, case: &CaseRecord, exchange: &Exchange) -> Markup {
    let framing = overview.profile.framing;
    let wire = if exchange.received.is_empty() { &exchange.late } else { &exchange.received };
    let (wanted, actual) = (expected(framing, case, exchange), framing.to_binary(wire));
    let wrong: Vec<usize> = wanted.iter().flat_map(|wanted| wanted.differences(&actual)).collect();
    let differs = |index: usize| match &wanted {
        Some(wanted) => wrong.contains(&index) || index >= wanted.bytes().len().min(actual.len()),
        None => !exchange.expect.wants_service(),
    };
    html! {
        dt { "Sent" }
        dd { (sent(overview, exchange)) }
        dt { "Expected" }
        dd {
            @if let Some(wanted) = &wanted { (fields(overview, Direction::Reply, wanted, &framing.to_wire(wanted.bytes().to_vec()), |index| !actual.is_empty() && differs(index))) }
            @if wanted.is_none() || exchange.expect.accept.len() > 1 { span.words { (exchange.expect.describe()) } }
        }
        dt { "Received" }
        dd {
            (fields(overview, Direction::Reply, &Pattern::exact(actual.clone()), wire, differs))
            @if actual.is_empty() { span.words { mark { (reply(framing, exchange).0) } } }
        }
    }
}

pub(super) fn finding(overview: &Overview, case: &CaseRecord, finding: &Finding) -> Markup {
    html! {
        p { (printable(headline(finding))) @if let Some(reason) = &finding.waiver { " (waived: " (printable(reason)) ")" } }
        @if let Some((_, output)) = finding.message.split_once('\n') { pre.output { (printable_lines(output)) } }
        dl.frames {
            @if let Some(before) = provocation(case, finding) { dt { "After" } dd { (sent(overview, before)) } }
            @if let Some(exchange) = case.exchange_of(finding) { (comparison(overview, case, exchange)) }
            dt { "Rerun" }
            dd { code.command { (printable(&rerun(&overview.header, case))) } }
        }
    }
}
