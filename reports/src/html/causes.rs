//! The causes, as a list and as a card for each.

use maud::{Markup, html};
use mbspec_record::explain::Explain;
use mbspec_record::text::{counted, printable};

use super::{badge, exchange};
use crate::causes::Cause;
use crate::overview::Overview;

/// The first example of this many causes is unfolded.
const UNFOLDED: usize = 3;

pub(super) fn section<P: Explain>(overview: &Overview<P>) -> Markup {
    let causes = overview.causes();
    html! {
        section #findings {
            h2 { "Causes" }
            @if causes.is_empty() { p { "No deviation was found." } }
            @if causes.len() > 1 {
                ol.causes {
                    @for (number, cause) in (1..).zip(causes) {
                        li { (badge(cause.verdict, cause.label())) " " a href={ "#cause-" (number) } { (printable(&cause.title)) } " " small { (cause.extent()) } }
                    }
                }
            }
            @for (number, cause) in (1..).zip(causes) { (card(overview, number, cause)) }
            @if overview.slow_recoveries > 0 {
                p { "Slow recovery: in " (counted(overview.slow_recoveries, "case")) " the device missed a request sent soon after one that it had to ignore. It answered when given the full timeout, so this is no deviation." }
            }
        }
    }
}

fn card<P: Explain>(overview: &Overview<P>, number: usize, cause: &Cause<P>) -> Markup {
    html! {
        article class={ "finding " (cause.verdict) } id={ "cause-" (number) } {
            h3 { (badge(cause.verdict, cause.label())) " Cause " (number) ": " (printable(&cause.title)) }
            @if let Some(reason) = &cause.waiver { p { b { "Accepted: " } (printable(reason)) } }
            @for (index, case) in cause.examples.iter().enumerate() {
                details open[number <= UNFOLDED && index == 0] {
                    summary { code { (printable(&case.id)) } }
                    @for finding in &case.findings { (exchange::finding(overview, case, finding)) }
                }
            }
            h4 { "It breaks " (counted(cause.requirements.len(), "requirement")) }
            ul.broken {
                @for broken in &cause.requirements {
                    li {
                        (printable(&broken.wording)) br;
                        small { code { (printable(&broken.id)) } " · " (broken.label) " in " (counted(broken.cases, "case")) " · " (printable(&broken.source)) }
                    }
                }
            }
            p { a href="#cases" data-cause=(number) { "List the " (counted(cause.cases.len(), "case")) " of this cause" } }
        }
    }
}
