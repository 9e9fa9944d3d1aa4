//! `mbspec list` and `profile check` for a master, and checking the patterns that select cases.

use mbspec_link::{Medium, Traits};
use mbspec_profile::Overrides;
use mbspec_profile::master::MasterProfile;
use mbspec_record::text::{counted, did_you_mean, printable};
use mbspec_record::{Selection, Target, pattern_covers};
use mbspec_runner::Permissions;
use mbspec_runner::modbus_master::Bench;
use mbspec_suites::master::{Attachment, Case, Rule, SUITES, generate, most};

use crate::args::{CaseArgs, CheckArgs, ListArgs, ReferenceArgs};
use crate::console::{self, BOLD, PLAIN};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::target::Wiring;

/// A pattern that matches nothing gives a warning, or an error if no `--only` is left.
pub(super) fn check_patterns(
    profile: &MasterProfile,
    attachment: Attachment,
    args: &CaseArgs,
) -> Result<Selection, Failure> {
    let cases = generate(profile, args.depth, attachment);
    let complaints = |patterns: &[String]| -> Vec<String> {
        let is_unmatched = |pattern: &&String| {
            !cases.iter().any(|case| pattern_covers(SUITES, pattern, &case.id, &case.rule.id(profile)))
        };
        let why = |pattern: &String| {
            let hint =
                did_you_mean(pattern, cases.iter().flat_map(|case| case.id.split('/').chain([case.id.as_str()])));
            format!(
                "`{pattern}` matches no case; {}",
                hint.unwrap_or_else(|| "`mbspec list PROFILE` shows them".to_owned())
            )
        };
        patterns.iter().filter(is_unmatched).map(why).collect()
    };
    let only = complaints(&args.only);
    if !only.is_empty() && only.len() == args.only.len() {
        return Err(Failure::input(format!("no case selected: {}", only.join("\n"))));
    }
    for line in only.iter().chain(&complaints(&args.skip)) {
        console::warning(line);
    }
    Ok(Selection { only: args.only.clone(), skip: args.skip.clone(), shard: None })
}

pub(super) fn list(args: &ListArgs, source: &ProfileText) -> Outcome {
    let profile = &super::parse(source, &Overrides::default())?;
    let asks_for_polls = args.cases.only.iter().any(|pattern| pattern.starts_with("polls"));
    let attachment = if asks_for_polls { Attachment::PollsItself } else { Attachment::Driver };
    let selection = check_patterns(profile, attachment, &args.cases)?;
    let mut cases: Vec<Case> = generate(profile, args.cases.depth, attachment);
    cases.retain(|case| selection.takes(SUITES, &case.id, &case.rule.id(profile)));
    if cases.is_empty() {
        return Err(Failure::input("no case selected"));
    }
    if args.requirements {
        for &rule in Rule::all() {
            let count = cases.iter().filter(|case| case.rule == rule).count();
            let Some(requirement) = rule.requirement(profile).filter(|_| count > 0) else { continue };
            console::styled(&[
                (BOLD, &requirement.id),
                (PLAIN, &format!(" ({}; {})", requirement.strength(), counted(count, "case"))),
            ]);
            console::indented(2, &format!("{}\n{}", requirement.wording, requirement.source()));
        }
        return Ok(Status::NothingFailed);
    }
    let traits =
        Traits { medium: Medium::Line, resolution: Default::default(), latency: Default::default(), disturbs: true };
    let mut on_a_bus = Bench::new(profile, args.cases.depth, attachment, traits);
    (on_a_bus.permissions, on_a_bus.other_units) = (Permissions::default(), profile.framing.is_serial().then(Vec::new));
    for case in &cases {
        let long = || {
            format!("{:<60} {:<34} {}", case.id, case.rule.id(profile), on_a_bus.objection(case).unwrap_or_default())
        };
        console::line(if args.long { long() } else { case.id.clone() }.trim_end());
    }
    Ok(Status::NothingFailed)
}

pub(super) fn check(args: &CheckArgs, source: &ProfileText) -> Outcome {
    let wiring = Wiring::new(&args.target, &ReferenceArgs::default())?;
    if wiring.target != Target::Virtual {
        return Err(Failure::input(
            "a master has no map to compare with a device. Leave the target out, or use `mbspec run`",
        ));
    }
    let profile = super::parse(source, &wiring.overrides())?;
    console::styled(&[(BOLD, &printable(&profile.file.name))]);
    let line = if profile.framing.is_serial() { format!(", {}", profile.line) } else { String::new() };
    console::line(format!(
        "Family {}, {}{line}, with mbspec as unit {}",
        profile.family(),
        profile.framing,
        profile.unit
    ));
    console::line(format!(
        "It waits {} ms for a reply, and repeats a request {}",
        profile.timeout.as_millis(),
        counted(profile.retries, "time")
    ));
    for &function in &profile.functions {
        console::line(format!("  {function}, up to {}", counted(most(&profile, function), "value")));
    }
    Ok(Status::NothingFailed)
}
