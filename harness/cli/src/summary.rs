//! The end of a run on the terminal: findings, totals, and what was left undone.

use std::path::Path;

use mbspec_record::Verdict;
use mbspec_record::explain::Explain;
use mbspec_record::text::{counted, printable};
use mbspec_reports::baselines::Comparison;
use mbspec_reports::overview::{Group, Overview};
use mbspec_reports::{HTML_FILE, findings};

use crate::console::{self, BOLD, PLAIN, tone};
use crate::exit::Status;

/// Longer lists are cut to this many lines. The reports have them whole.
pub(crate) const LISTED: usize = 20;

const REVISED: &str = "Not compared, since another version of mbspec sent or judged them differently";

fn list(indent: usize, items: &[String], total: usize) {
    for item in items.iter().take(LISTED) {
        console::indented(indent, &printable(item));
    }
    if total > LISTED.min(items.len()) {
        console::indented(indent, &format!("and {} more", total - LISTED.min(items.len())));
    }
}

fn group<P: Explain>(overview: &Overview<P>, group: &Group<P>) {
    let (label, style) = if group.waiver.is_some() {
        ("WAIVED".to_owned(), tone(Verdict::Warn))
    } else {
        (group.verdict.to_string().to_uppercase(), tone(group.verdict))
    };
    console::line("");
    console::styled(&[
        (style, &label),
        (BOLD, &format!(" {}", printable(&group.requirement))),
        (PLAIN, &format!(", in {}", counted(group.count, "case"))),
    ]);
    let subject = overview.subject_of(group);
    console::indented(2, &subject.title);
    if !subject.source.is_empty() {
        console::indented(2, &format!("{} ({})", subject.source, subject.strength));
    }
    if let Some(reason) = &group.waiver {
        console::indented(2, &format!("Accepted: {}", printable(reason)));
    }
    let examples = &group.examples
        [..if group.verdict == Verdict::Fail && group.waiver.is_none() { group.examples.len() } else { 1 }];
    for (case, finding) in examples.iter().flat_map(|case| case.findings.iter().map(move |finding| (case, finding))) {
        console::styled(&[(BOLD, &format!("\n  {}", printable(&case.id)))]);
        console::indented(4, &findings::finding(&overview.profile, &overview.header, case, finding));
    }
    let others: Vec<String> =
        group.ids.iter().filter(|id| examples.iter().all(|case| case.id != **id)).cloned().collect();
    if !others.is_empty() {
        console::line("\n  Also in:");
        list(4, &others, group.count as usize - examples.len());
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
    for each in &overview.groups {
        group(overview, each);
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
}

pub(crate) fn status<P: Explain>(overview: &Overview<P>) -> Status {
    if overview.counts.fail > 0 {
        Status::Failed
    } else if overview.counts.error > 0 || overview.unfinished().is_some() || !overview.lost().is_empty() {
        Status::Unfinished
    } else {
        Status::NothingFailed
    }
}

/// Prints the differences, and gives the counts in words.
pub(crate) fn comparison(comparison: &Comparison, revised: &[String], most_changes: usize) -> String {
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
            list(2, ids, ids.len());
        }
    }
    let Comparison { same, changed, new, gone, not_run } = comparison;
    let revised = if revised.is_empty() { String::new() } else { format!(", {} not compared", revised.len()) };
    format!(
        "{same} unchanged, {} changed, {} new, {} gone, {} not run{revised}",
        changed.len(),
        new.len(),
        gone.len(),
        not_run.len()
    )
}

pub(crate) fn point_to_report(folder: &Path) {
    console::line(format!("Report: {}", folder.join(HTML_FILE).display()));
}
