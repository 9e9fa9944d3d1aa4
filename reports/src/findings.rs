//! Findings in words, for the terminal and for JUnit.

use std::fmt::Write;

use mbspec_record::explain::Explain;
use mbspec_record::text::printable_lines;
use mbspec_record::{CaseRecord, Finding, Header};

/// The command that plays just this case.
pub fn rerun<P: Explain>(header: &Header<P>, case: &CaseRecord<P>) -> String {
    match &case.replay {
        Some(command) => command.clone(),
        None if header.options.soak_seed.is_some() => header.rerun.clone(),
        None => format!("{} --only {}", header.rerun, case.id),
    }
}

/// The message without the output of a program that may follow it.
pub(crate) fn headline(finding: &Finding) -> &str {
    let first = finding.message.lines().next().unwrap_or_default();
    first.strip_suffix(". Its last standard error:").unwrap_or(first)
}

/// The message, the frames with their meaning, and the command that shows it again.
pub fn finding<P: Explain>(
    profile: &P::Profile,
    header: &Header<P>,
    case: &CaseRecord<P>,
    finding: &Finding,
) -> String {
    let mut text = format!("{}\n", printable_lines(&finding.message));
    for row in P::frames(profile, case, finding) {
        let _ = writeln!(text, "{:<9} {}", row.label.to_lowercase(), row.bytes);
        if !row.meaning.is_empty() {
            let _ = writeln!(text, "{:<9} {}", "", row.meaning);
        }
    }
    let _ = write!(text, "{:<9} {}", "rerun", rerun(header, case));
    printable_lines(text.trim_end())
}
