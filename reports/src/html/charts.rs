//! The address map and the chart of reply times.

use std::time::Duration;

use maud::{Markup, html};
use mbspec_profile::text::printable;
use mbspec_profile::{Area, Operation};
use mbspec_wire::Span;

use crate::Overview;
use crate::explain::duration;

fn area_run(overview: &Overview, run: &[Area]) -> Option<Markup> {
    let (first, last) = (run.first()?, run.last()?);
    let (table, span) = (first.table, Span::from(first.span.start..last.span.end));
    let failures: u64 = overview.failed_at.range((table, span.start)..(table, span.end)).map(|(_, count)| count).sum();
    let kind = match (first.serves(Operation::Read), first.serves(Operation::Write)) {
        _ if first.keep_out => "kept",
        (_, true) => "writable",
        (true, false) => "readable",
        (false, false) => "refused",
    };
    let edge = |address, class| if overview.edges_tested.contains(&(table, address)) { class } else { "" };
    // Widths follow the logarithm of the size, or the small areas could not be seen.
    let weight = 1 + span.count().ilog2();
    Some(html! {
        li class={ (kind) (edge(span.start, " first")) (edge(span.last(), " last")) @if failures > 0 { " failed" } } style={ "flex-grow:" (weight) } {
            b { (span) }
            @if let Some(name) = first.name.as_deref().map(printable).or_else(|| overview.profile.map.vendor_address(table, span.start)) { small { (name) } }
            small { (first.access()) }
            @if failures > 0 { span.badge.fail { (failures) " failed" } }
        }
    })
}

pub(super) fn address_map(overview: &Overview) -> Markup {
    let is_alike = |one: &Area, next: &Area| {
        !one.serves(Operation::Read) && !one.serves(Operation::Write) && one.access() == next.access()
    };
    let map = &overview.profile.map;
    html! {
        section #map {
            h2 { "Address map" }
            ul.map.legend {
                li.writable { "read and write" } li.readable { "read only" } li.kept { "keep_out" } li.refused { "must be refused" }
                li.first.last { "edges tested" } li.failed { "failures" }
            }
            @for table in map.tables() {
                h3 { (table) }
                ul.map { @for run in map.table(table).chunk_by(is_alike) { (area_run(overview, run).unwrap_or_default()) } }
            }
        }
    }
}

pub(super) fn reply_times(overview: &Overview) -> Markup {
    let longest = overview.reply_times.values().map(|times| times.max_us).max().unwrap_or(0).max(1);
    let percent = |microseconds: u64| format!("{:.1}%", microseconds as f64 * 100.0 / longest as f64);
    let time = |microseconds| duration(Duration::from_micros(microseconds));
    html! {
        section #times {
            h2 { "Reply times" }
            p { "From the end of a request to the start of its normal reply. The bar runs from the fastest to the 99th percentile, the mark is the median, and the line goes on to the slowest." }
            table.times {
                thead { tr { th { "Function" } th.plot { span { "0" } span { (time(longest)) } } th { "Median" } th { "99 %" } th { "Slowest" } th { "Replies" } } }
                tbody {
                    @for (function, times) in &overview.reply_times {
                        tr {
                            td { (printable(&function.replace("fc", "FC\u{A0}"))) }
                            td {
                                svg width="100%" height="16" role="img" aria-label={ (time(times.min_us)) " to " (time(times.max_us)) } {
                                    line.axis x1="0" x2="100%" y1="8" y2="8" {}
                                    line.tail x1=(percent(times.min_us)) x2=(percent(times.max_us)) y1="8" y2="8" {}
                                    line.bulk x1=(percent(times.min_us)) x2=(percent(times.p99_us)) y1="8" y2="8" {}
                                    line.median x1=(percent(times.median_us)) x2=(percent(times.median_us)) y1="0" y2="16" {}
                                }
                            }
                            td { (time(times.median_us)) } td { (time(times.p99_us)) } td { (time(times.max_us)) } td { (times.count) }
                        }
                    }
                }
            }
        }
    }
}
