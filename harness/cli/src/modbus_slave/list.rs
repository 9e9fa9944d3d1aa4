//! `mbspec list`, and checking the patterns that select cases.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use mbspec_profile::{Citation, Overrides, Profile, did_you_mean};
use mbspec_record::text::counted;
use mbspec_record::{Selection, pattern_covers};
use mbspec_runner::Permissions;
use mbspec_suites::{Depth, Setup, Suite, cited_requirement, generate, generate_where};

use super::profiles;
use crate::args::{CaseArgs, ListArgs};
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;

/// Calls `visit` with the id and requirement of each case, without building any.
fn each_id(profile: &Profile, depth: Depth, visit: impl FnMut(&str, &str)) {
    let visit = RefCell::new(visit);
    let look = |id: &str, rule| {
        visit.borrow_mut()(id, &profile.manual().requirement_in(id, rule));
        false
    };
    generate_where(Setup::new(profile, depth), look, |_| ControlFlow::Continue(()));
}

fn matches_any(profile: &Profile, depth: Depth, pattern: &str) -> bool {
    let mut found = false;
    each_id(profile, depth, |id, requirement| found = found || pattern_covers(Suite::NAMES, pattern, id, requirement));
    found
}

fn why_unmatched(profile: &Profile, depth: Depth, pattern: &str) -> String {
    if let Some(deeper) = [Depth::Full, Depth::Exhaustive]
        .into_iter()
        .find(|&deeper| deeper > depth && matches_any(profile, deeper, pattern))
    {
        return format!("`{pattern}` matches only cases of --depth {deeper}");
    }
    // Every run of as many parts as the pattern has, from any id.
    let (parts, mut candidates) = (pattern.trim_matches('/').split('/').count(), BTreeSet::new());
    each_id(profile, depth.min(Depth::Full), |id, requirement| {
        candidates.extend(
            id.split('/')
                .collect::<Vec<_>>()
                .windows(parts)
                .map(|window| window.join("/"))
                .chain([requirement.to_owned(), id.to_owned()]),
        );
    });
    format!(
        "`{pattern}` matches no case; {}",
        did_you_mean(pattern, candidates).unwrap_or_else(|| "`mbspec list PROFILE` shows them".to_owned())
    )
}

/// Those of `patterns` that match no case.
fn unmatched<'p>(profile: &Profile, depth: Depth, patterns: &'p [String]) -> Vec<&'p String> {
    let mut left: Vec<&String> = patterns.iter().collect();
    if !left.is_empty() {
        each_id(profile, depth, |id, requirement| {
            left.retain(|pattern| !pattern_covers(Suite::NAMES, pattern, id, requirement));
        });
    }
    left
}

/// Depth quick of version 0.1 had the first case of each requirement. A script that names one of those still gets it.
fn with_first_cases(profile: &Profile, args: &CaseArgs) -> Option<CaseArgs> {
    let absent = if args.depth == Depth::Quick { unmatched(profile, args.depth, &args.only) } else { Vec::new() };
    if absent.is_empty() {
        return None;
    }
    let (mut requirements, mut only) = (BTreeSet::new(), Vec::new());
    generate(Setup::new(profile, Depth::Full), |case| {
        let requirement = profile.manual().requirement_in(&case.id, case.rule);
        let is_named = absent.iter().any(|pattern| pattern_covers(Suite::NAMES, pattern, &case.id, &requirement));
        if requirements.insert(requirement) && is_named {
            only.push(case.id);
        }
        ControlFlow::Continue(())
    });
    if only.is_empty() {
        return None;
    }
    each_id(profile, Depth::Quick, |id, requirement| {
        if args.only.iter().any(|pattern| pattern_covers(Suite::NAMES, pattern, id, requirement)) {
            only.push(id.to_owned());
        }
    });
    Some(CaseArgs { depth: Depth::Full, only, ..args.clone() })
}

/// A pattern that matches nothing gives a warning, or an error if no `--only` is left.
pub(super) fn check_patterns(profile: &Profile, args: &CaseArgs) -> Result<(Depth, Selection), Failure> {
    let args = with_first_cases(profile, args).unwrap_or_else(|| args.clone());
    let complaints = |patterns: &[String]| -> Vec<String> {
        let why = |pattern: &String| why_unmatched(profile, args.depth, pattern);
        unmatched(profile, args.depth, patterns).into_iter().map(why).collect()
    };
    Ok((args.depth, crate::listing::select(&args, complaints)?))
}

pub(super) fn list(args: &ListArgs, source: &ProfileText) -> Outcome {
    let profile = profiles::parse(source, &Overrides::default())?;
    let ((depth, selection), manual) = (check_patterns(&profile, &args.cases)?, profile.manual());
    let mut counts = BTreeMap::<String, u64>::new();
    generate_where(
        Setup::new(&profile, depth),
        |id, rule| selection.takes(Suite::NAMES, id, &manual.requirement_in(id, rule)),
        |case| {
            *counts.entry(manual.requirement_in(&case.id, case.rule)).or_default() += 1;
            if args.long {
                let permissions = Permissions::default().objection_to(&profile, &[], &case).unwrap_or_default();
                console::line(
                    format!("{:<60} {:<34} {permissions}", case.id, manual.requirement_in(&case.id, case.rule))
                        .trim_end(),
                );
            } else if !args.requirements {
                console::line(&case.id);
            }
            if console::is_pipe_closed() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        },
    );
    if counts.is_empty() {
        return Err(Failure::input("no case selected"));
    }
    if args.requirements {
        list_requirements(&profile, &counts);
    }
    Ok(Status::NothingFailed)
}

/// Those that have cases. `counts` goes by their ids.
fn list_requirements(profile: &Profile, counts: &BTreeMap<String, u64>) {
    let mut citations: Vec<Citation> = profile.citations().collect();
    citations.sort_by_key(|citation| citation.clause.rule);
    for citation in &citations {
        let requirement = cited_requirement(profile.manual(), citation);
        let Some(count) = counts.get(&requirement.id) else { continue };
        console::styled(&[
            (BOLD, &requirement.id),
            (console::PLAIN, &format!(" ({}; {})", requirement.strength(), counted(count, "case"))),
        ]);
        console::indented(2, &format!("{}\n{}", requirement.wording, requirement.source()));
    }
}
