//! `mbspec list`, and checking the patterns that select cases, for protocols whose cases fit into memory.

use mbspec_record::text::{counted, did_you_mean};
use mbspec_record::{Requirement, Selection, pattern_covers};

use crate::args::{CaseArgs, ListArgs};
use crate::console::{self, BOLD, PLAIN};
use crate::exit::{Failure, Outcome, Status};

pub(crate) struct Listed {
    pub(crate) id: String,
    pub(crate) requirement: Requirement,
    /// What it needs on an outside device.
    pub(crate) objection: Option<String>,
}

pub(crate) fn check_patterns(suites: &[&str], cases: &[Listed], args: &CaseArgs) -> Result<Selection, Failure> {
    let is_unmatched =
        |pattern: &&String| !cases.iter().any(|case| pattern_covers(suites, pattern, &case.id, &case.requirement.id));
    let why = |pattern: &String| {
        let hint = did_you_mean(pattern, cases.iter().flat_map(|case| case.id.split('/').chain([case.id.as_str()])));
        format!(
            "`{pattern}` matches no case; {}",
            hint.unwrap_or_else(|| "`mbspec list PROFILE` shows them".to_owned())
        )
    };
    let complaints = |patterns: &[String]| -> Vec<String> { patterns.iter().filter(is_unmatched).map(why).collect() };
    select(args, complaints)
}

/// `complaints` tells of each pattern that matches nothing. That is a warning, or an error if no `--only` is left.
pub(crate) fn select(args: &CaseArgs, complaints: impl Fn(&[String]) -> Vec<String>) -> Result<Selection, Failure> {
    let only = complaints(&args.only);
    if !only.is_empty() && only.len() == args.only.len() {
        return Err(Failure::input(format!("no case selected: {}", only.join("\n"))));
    }
    for line in only.iter().chain(&complaints(&args.skip)) {
        console::warning(line);
    }
    Ok(Selection { only: args.only.clone(), skip: args.skip.clone(), shard: None })
}

pub(crate) fn list(suites: &[&str], mut cases: Vec<Listed>, args: &ListArgs) -> Outcome {
    let selection = check_patterns(suites, &cases, &args.cases)?;
    cases.retain(|case| selection.takes(suites, &case.id, &case.requirement.id));
    if cases.is_empty() {
        return Err(Failure::input("no case selected"));
    }
    for (index, Listed { id, requirement, objection }) in cases.iter().enumerate() {
        let is_alike = |other: &&Listed| other.requirement.id == requirement.id;
        if !args.requirements {
            let long = || format!("{id:<60} {:<34} {}", requirement.id, objection.as_deref().unwrap_or_default());
            console::line(if args.long { long() } else { id.clone() }.trim_end());
        } else if cases[..index].iter().find(is_alike).is_none() {
            let count = counted(cases.iter().filter(is_alike).count(), "case");
            console::styled(&[(BOLD, &requirement.id), (PLAIN, &format!(" ({}; {count})", requirement.strength()))]);
            console::indented(2, &format!("{}\n{}", requirement.wording, requirement.source()));
        }
    }
    Ok(Status::NothingFailed)
}
