//! The address map of the HTML report.

use maud::{Markup, html};
use mbspec_profile::{Area, Operation, Profile};
use mbspec_record::text::printable;
use mbspec_wire::Span;

use super::Notes;

fn area_run(profile: &Profile, notes: &Notes, run: &[Area]) -> Option<Markup> {
    let (first, last) = (run.first()?, run.last()?);
    let (table, span) = (first.table, Span::from(first.span.start..last.span.end));
    let failures: u64 = notes.failed_at.range((table, span.start)..(table, span.end)).map(|(_, count)| count).sum();
    let kind = match (first.serves(Operation::Read), first.serves(Operation::Write)) {
        _ if first.keep_out && first.is_mapped() => "kept",
        (_, true) => "writable",
        (true, false) => "readable",
        (false, false) => "refused",
    };
    let edge = |address, class| if notes.edges_tested.contains(&(table, address)) { class } else { "" };
    // Widths follow the logarithm of the size, or the small areas could not be seen.
    let weight = 1 + span.count().ilog2();
    Some(html! {
        li class={ (kind) (edge(span.start, " first")) (edge(span.last(), " last")) @if failures > 0 { " failed" } } style={ "flex-grow:" (weight) } {
            b { (span) }
            @if let Some(name) = first.name.as_deref().map(printable).or_else(|| profile.map.vendor_address(table, span.start)) { small { (name) } }
            small { (first.access()) }
            @if failures > 0 { span.badge.fail { (failures) " failed" } }
        }
    })
}

pub(super) fn address_map(profile: &Profile, notes: &Notes) -> Markup {
    let is_alike = |one: &Area, next: &Area| {
        !one.serves(Operation::Read) && !one.serves(Operation::Write) && one.access() == next.access()
    };
    let map = &profile.map;
    html! {
        ul.map.legend {
            li.writable { "read and write" } li.readable { "read only" } li.kept { "keep_out" } li.refused { "must be refused" }
            li.first.last { "edges tested" } li.failed { "failures" }
        }
        @for table in map.tables() {
            h3 { (table) }
            ul.map { @for run in map.table(table).chunk_by(is_alike) { (area_run(profile, notes, run).unwrap_or_default()) } }
        }
    }
}
