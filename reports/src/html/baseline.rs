//! How the run compared with its baseline.

use maud::{Markup, html};
use mbspec_record::BaselineUse;
use mbspec_record::explain::Explain;
use mbspec_record::text::printable;

use crate::overview::Overview;

/// The record, JUnit and `findings.json` have them all.
const SHOWN: usize = 200;
const UNFOLDED: usize = 3;

pub(super) fn section<P: Explain>(overview: &Overview<P>) -> Markup {
    let Some(baseline) = &overview.baseline else { return html! {} };
    let changed = &baseline.comparison.changed;
    html! {
        section #baseline {
            h2 { "Baseline" }
            p {
                code { (printable(&baseline.file)) } ": " (baseline.counts()) "."
                @if baseline.usage == BaselineUse::Update { " This run was to update it, so no change counts against the run." }
            }
            @for (index, change) in changed.iter().enumerate().take(SHOWN) {
                details open[index < UNFOLDED] {
                    summary { code { (printable(&change.id)) } }
                    dl.frames {
                        @for (label, line) in [("Request", change.request.as_ref()), ("Before", Some(&change.before)), ("Now", Some(&change.now))] {
                            @if let Some(line) = line { dt { (label) } dd { code.command { (printable(line)) } } }
                        }
                    }
                }
            }
            @if changed.len() > SHOWN { p { "And " (changed.len() - SHOWN) " more, which are in findings.json." } }
        }
    }
}
