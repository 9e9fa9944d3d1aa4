//! `report.html`: one file, no network. The case list is data that the page shows a screenful at a time.

mod baseline;
mod causes;
mod charts;
mod exchange;

use std::io::{self, Write};

use maud::{DOCTYPE, Markup, PreEscaped, html};
use mbspec_record::explain::{Explain, FindingAt};
use mbspec_record::text::printable;
use mbspec_record::{CaseRecord, Verdict};

use crate::findings::headline;
use crate::overview::Overview;

pub(crate) struct Page<'a, P: Explain, W> {
    overview: &'a Overview<P>,
    sink: W,
}

impl<'a, P: Explain, W: Write> Page<'a, P, W> {
    pub(crate) fn begin(overview: &'a Overview<P>, mut sink: W) -> io::Result<Self> {
        let top = html! {
            (DOCTYPE)
            (PreEscaped("<html lang=\"en\">"))
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
                title { (overview.compliance().0) @if overview.baseline_failure().is_some() { ", does not match its baseline" } ": " (printable(&overview.device.name)) }
                style { (PreEscaped(include_str!("report.css"))) }
            }
            (PreEscaped("<body>"))
            main {
                (verdict(overview))
                (causes::section(overview))
                (baseline::section(overview))
                (habits(overview))
                (waivers(overview))
                (facts(overview))
                (matrix(overview))
                (untested(overview))
                @if let Some(page) = &overview.section.page { section id=(page.anchor) { h2 { (page.title) } (PreEscaped(&page.html)) } }
                @if !overview.reply_times.is_empty() { (charts::reply_times(overview)) }
                (case_list(overview))
                footer { "This is the tester's own report, made with mbspec. It is not a " (P::CERTIFIER) " certification." }
            }
        };
        write!(sink, "{}\n<script id=\"case-data\" type=\"application/json\">[null", top.into_string())?;
        Ok(Self { overview, sink })
    }

    /// `number` is how many cases come before it in the record.
    pub(crate) fn case(&mut self, number: usize, case: &CaseRecord<P>) -> io::Result<()> {
        let causes = (0..case.findings.len()).filter_map(|index| self.overview.cause_of(FindingAt::new(number, index)));
        let causes: Vec<usize> = causes.map(|position| position + 1).collect();
        let note = case.findings.first().map(headline).or(case.reason.as_ref().map(|reason| reason.text.as_str()));
        let broken: Vec<String> = case.findings.iter().map(|finding| printable(&finding.requirement)).collect();
        let details: String =
            case.findings.iter().map(|finding| exchange::finding(self.overview, case, finding).into_string()).collect();
        let row = (
            printable(&case.id),
            printable(&case.requirement),
            case.verdict,
            printable(note.unwrap_or_default()),
            broken,
            causes,
            details,
        );
        // No text may end the script element or open a comment in it.
        write!(self.sink, ",\n{}", serde_json::to_string(&row)?.replace('<', "\\u003c"))
    }

    pub(crate) fn finish(mut self) -> io::Result<W> {
        write!(self.sink, "]</script>\n<script>{}</script>\n</body></html>\n", include_str!("report.js"))?;
        Ok(self.sink)
    }
}

fn badge(tone: Verdict, text: impl std::fmt::Display) -> Markup {
    html! { span class={ "badge " (tone) } { (text) } }
}

fn verdict<P: Explain>(overview: &Overview<P>) -> Markup {
    let (compliance, why) = overview.compliance();
    let lost = overview.lost();
    let mut contents =
        vec![("findings", "Causes"), ("run", "Run"), ("requirements", "Requirements"), ("untested", "Not tested")];
    if overview.baseline.is_some() {
        contents.insert(1, ("baseline", "Baseline"));
    }
    contents.extend(overview.section.page.as_ref().map(|page| (page.anchor, page.title)));
    contents.extend((!overview.reply_times.is_empty()).then_some(("times", "Reply times")));
    contents.push(("cases", "Cases"));
    html! {
        header class={ "verdict " (compliance.tone()) } {
            p.kicker { (P::NAME) " conformance report" }
            h1 { (compliance) @if overview.unfinished().is_some() { " (unfinished run)" } }
            p.device { (printable(&overview.device.name)) }
            p { (printable(&why)) }
            ul.counts {
                @for (verdict, count) in overview.counts.columns() {
                    li { a href="#cases" data-verdict=(verdict) class=(if count > 0 { verdict.to_string() } else { "none".into() }) { b { (count) } " " (verdict) } }
                }
            }
        }
        @if let Some(failure) = overview.baseline_failure() { p.notice.fail { b { (printable(&failure)) } " " a href="#baseline" { "See what differs" } } }
        @if let Some(stand_in) = overview.stand_in() { p.notice { (printable(&stand_in)) } }
        @if !lost.is_empty() {
            div.notice.fail { b { "These values were not put back:" } ul { @for line in lost.iter().take(100) { li { (line) } } } }
        }
        nav {
            @for (id, title) in contents {
                a href={ "#" (id) } { (title) }
            }
        }
    }
}

fn habits<P: Explain>(overview: &Overview<P>) -> Markup {
    let habits = overview.habits();
    html! {
        @if !habits.is_empty() {
            section #habits {
                h2 { "Habits" }
                p { "The tests allowed for these. A master must do so too." }
                dl.pairs {
                    @for habit in habits { dt { (habit.description) } dd { (habit.standing) } }
                }
            }
        }
    }
}

fn waivers<P: Explain>(overview: &Overview<P>) -> Markup {
    html! {
        @if overview.waivers().next().is_some() {
            section #waivers {
                h2 { "Waivers" }
                dl.pairs {
                    @for (waiver, state, is_stale) in overview.waivers() {
                        dt { code { (printable(&waiver.scope())) } }
                        dd { (printable(&waiver.reason)) " " (badge(if is_stale { Verdict::Skip } else { Verdict::Warn }, state)) }
                    }
                }
            }
        }
    }
}

fn facts<P: Explain>(overview: &Overview<P>) -> Markup {
    html! {
        section #run {
            h2 { "Run" }
            dl.pairs.short { @for (label, value) in overview.facts() { dt { (label) } dd { (printable(&value)) } } }
        }
    }
}

fn matrix<P: Explain>(overview: &Overview<P>) -> Markup {
    let mut documents: Vec<&str> = Vec::new();
    for coverage in overview.applicable() {
        if !documents.contains(&coverage.requirement.document.as_str()) {
            documents.push(&coverage.requirement.document);
        }
    }
    html! {
        section #requirements {
            h2 { "Requirements" }
            @for document in documents {
                h3 { (printable(document)) }
                table.matrix {
                    thead { tr { th { "Section" } th { "Requirement" } th { "Result" } th { "Cases" } } }
                    tbody {
                        @for coverage in overview.applicable().filter(|coverage| coverage.requirement.document == document) {
                            @let (requirement, standing) = (&coverage.requirement, overview.standing(coverage));
                            @let counts = overview.tallies.get(&requirement.id).map(|tally| tally.counts).unwrap_or_default();
                            tr {
                                td { (printable(&requirement.section)) }
                                td { (printable(&requirement.wording)) br; small { code { (printable(&requirement.id)) } " · " (requirement.strength()) } }
                                td { (badge(standing.tone(), standing)) @if let Some(causes) = overview.causes_of(&requirement.id) { " " small { (causes.replace(' ', "\u{A0}")) } } }
                                td {
                                    @for (verdict, count) in counts.columns().into_iter().filter(|&(_, count)| count > 0) {
                                        a href="#cases" class=(verdict) data-requirement=(printable(&requirement.id)) data-verdict=(verdict) { (count) "\u{A0}" (verdict) } " "
                                    }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn untested<P: Explain>(overview: &Overview<P>) -> Markup {
    html! {
        section #untested {
            h2 { "What was not tested, and why" }
            dl.pairs {
                @for untested in overview.untested() {
                    dt { (printable(&untested.what)) @if let Some(id) = &untested.id { br; small { code { (printable(id)) } } } }
                    dd { (printable(&untested.why)) }
                }
            }
        }
    }
}

fn case_list<P: Explain>(overview: &Overview<P>) -> Markup {
    html! {
        section #cases {
            h2 { "Cases" }
            form #filters {
                input #search type="search" placeholder="Search ids, requirements and messages" aria-label="Search";
                select #verdict aria-label="Verdict" {
                    option value="" { "Any verdict" }
                    @for (verdict, _) in overview.counts.columns() { option { (verdict) } }
                }
                select #suite aria-label="Suite" {
                    option value="" { "Any suite" }
                    @for (suite, _) in &overview.suites { option { (printable(suite)) } }
                }
            }
            p #shown aria-live="polite" {}
            noscript { p { "The case list needs JavaScript. Every case is also in run.jsonl and junit.xml." } }
            div #rows {}
            button #more type="button" hidden { "Show more" }
        }
    }
}
