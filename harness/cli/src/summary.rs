//! The end of a run on the terminal: causes, totals, and what was left undone.

use std::path::Path;

use mbspec_record::Verdict;
use mbspec_record::explain::Explain;
use mbspec_record::text::{counted, printable};
use mbspec_reports::baselines::Comparison;
use mbspec_reports::causes::Cause;
use mbspec_reports::overview::Overview;
use mbspec_reports::{HTML_FILE, findings};

use crate::console::{self, BOLD, PLAIN, tone};
use crate::exit::Status;

/// Longer lists are cut to this many lines. The reports have them whole.
pub(crate) const LISTED: usize = 20;

/// Of more causes than this, only the titles are printed.
const SHOWN_CAUSES: usize = 10;

const REVISED: &str = "Not compared, since another version of mbspec sent or judged them differently";

fn list(indent: usize, items: &[String]) {
    for item in items.iter().take(LISTED) {
        console::indented(indent, &printable(item));
    }
    if items.len() > LISTED {
        console::indented(indent, &format!("and {} more", items.len() - LISTED));
    }
}

fn cause<P: Explain>(overview: &Overview<P>, number: usize, cause: &Cause<P>) {
    console::styled(&[(BOLD, &format!("\nCause {number}: {}", printable(&cause.title)))]);
    for (index, broken) in cause.requirements.iter().enumerate() {
        let style = tone(if broken.label == Verdict::Fail.to_string() { Verdict::Fail } else { Verdict::Warn });
        let what = format!(" {}, in {}", printable(&broken.id), counted(broken.cases, "case"));
        console::styled(&[(PLAIN, &"  "), (style, &broken.label.to_uppercase()), (PLAIN, &what)]);
        if index == 0 && !broken.source.is_empty() {
            console::indented(4, &printable(&broken.wording));
            console::indented(4, &printable(&broken.source));
        }
    }
    if let Some(reason) = &cause.waiver {
        console::indented(2, &format!("Accepted: {}", printable(reason)));
    }
    if let Some(case) = cause.examples.first() {
        console::styled(&[(PLAIN, &"  As in "), (BOLD, &printable(&case.id)), (PLAIN, &":")]);
        for finding in &case.findings {
            console::indented(4, &findings::finding(&overview.profile, &overview.header, case, finding));
        }
    }
}

/// One line for each, to end the output with.
pub(crate) fn causes<P: Explain>(overview: &Overview<P>) {
    match overview.causes().len() {
        0 => return,
        1 => console::line("\n1 cause:"),
        count => console::line(format!("\n{count} causes, the worst first:")),
    }
    for (number, cause) in (1..).zip(overview.causes()) {
        console::styled(&[
            (PLAIN, &format!("{number:>3}. ")),
            (tone(cause.verdict), &cause.label().to_uppercase()),
            (BOLD, &format!(" {}", printable(&cause.title))),
            (PLAIN, &format!(" ({})", cause.extent())),
        ]);
    }
}

fn totals<P: Explain>(overview: &Overview<P>) {
    console::styled(&[(
        BOLD,
        &format!(
            "\n{:<13}{}",
            "suite",
            overview.counts.columns().map(|(verdict, _)| format!("{:>7}", verdict.to_string())).concat()
        ),
    )]);
    for (name, counts) in
        overview.suites.iter().map(|(name, counts)| (name.as_str(), counts)).chain([("total", &overview.counts)])
    {
        let columns = counts
            .columns()
            .map(|(verdict, count)| (if count > 0 { tone(verdict) } else { PLAIN }, format!("{count:>7}")));
        let name = format!("{:<13}", printable(name));
        console::styled(
            &[(PLAIN, &name as &dyn std::fmt::Display)]
                .into_iter()
                .chain(columns.iter().map(|(style, text)| (*style, text as _)))
                .collect::<Vec<_>>(),
        );
    }
    console::line("");
    for (reason, count) in overview.skips() {
        console::line(format!("{count} skipped: {}", printable(&reason)));
    }
}

pub(crate) fn print<P: Explain>(overview: &Overview<P>) {
    for (number, each) in (1..).zip(overview.causes()).take(SHOWN_CAUSES) {
        cause(overview, number, each);
    }
    if overview.causes().len() > SHOWN_CAUSES {
        console::line("\nThe report shows the further causes in the same way.");
    }
    if overview.header.options.soak_seed.is_none() && overview.counts.total() > 0 {
        totals(overview);
    }
    if overview.slow_recoveries > 0 {
        console::line(format!(
            "Slow recovery: in {} the device missed a request sent soon after one that it had to ignore, and answered when given the full timeout.",
            counted(overview.slow_recoveries, "case")
        ));
    }
    for habit in overview.habits() {
        console::line(format!("Habit: {} ({}).", habit.description, habit.standing));
    }
    for (waiver, state, is_stale) in overview.waivers() {
        console::styled(&[(
            if is_stale { tone(Verdict::Warn) } else { PLAIN },
            &printable(&format!("Waiver for {} ({}): {state}", waiver.scope(), waiver.reason)),
        )]);
    }
}

pub(crate) fn verdict<P: Explain>(overview: &Overview<P>) {
    let (compliance, why) = overview.compliance();
    console::styled(&[(BOLD, &format!("Verdict: {compliance}. ")), (PLAIN, &printable(&why))]);
    if let Some(failure) = overview.baseline_failure() {
        console::styled(&[(tone(Verdict::Fail), &printable(&failure))]);
    }
}

pub(crate) fn status<P: Explain>(overview: &Overview<P>) -> Status {
    if overview.counts.fail > 0 || overview.baseline_failure().is_some() {
        Status::Failed
    } else if overview.counts.error > 0 || overview.unfinished().is_some() || !overview.lost().is_empty() {
        Status::Unfinished
    } else {
        Status::NothingFailed
    }
}

pub(crate) fn changes(comparison: &Comparison, revised: &[String], most_changes: usize) {
    for change in comparison.changed.iter().take(most_changes) {
        console::styled(&[(tone(Verdict::Fail), &"changed "), (BOLD, &change.id)]);
        if let Some(request) = &change.request {
            console::line(format!("  request  {request}"));
        }
        console::line(format!("  before   {}\n  now      {}", change.before, change.now));
    }
    let further: Vec<String> = comparison.changed.iter().skip(most_changes).map(|change| change.id.clone()).collect();
    for (title, ids) in
        [("Also changed", &further[..]), ("New", &comparison.new), ("Gone", &comparison.gone), (REVISED, revised)]
    {
        if !ids.is_empty() {
            console::line(format!("{title}:"));
            list(2, ids);
        }
    }
}

pub(crate) fn point_to_report(folder: &Path) {
    console::line(format!("Report: {}", folder.join(HTML_FILE).display()));
}
