//! `mbspec list` and `profile check` for a master, and checking the patterns that select cases.

use mbspec_link::{Medium, Traits};
use mbspec_profile::Overrides;
use mbspec_profile::master::MasterProfile;
use mbspec_record::text::{counted, printable};
use mbspec_record::{Selection, Target};
use mbspec_runner::Permissions;
use mbspec_runner::modbus_master::Bench;
use mbspec_suites::master::{Attachment, Case, SUITES, generate, most};

use crate::args::{CaseArgs, CheckArgs, ListArgs, ReferenceArgs};
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::listing::{self, Listed};
use crate::target::Wiring;

fn listed(profile: &MasterProfile, attachment: Attachment, args: &CaseArgs) -> Vec<Listed> {
    let traits =
        Traits { medium: Medium::Line, resolution: Default::default(), latency: Default::default(), disturbs: true };
    let mut on_a_bus = Bench::new(profile, args.depth, attachment, traits);
    (on_a_bus.permissions, on_a_bus.other_units) = (Permissions::default(), profile.framing.is_serial().then(Vec::new));
    let listed = |case: Case| {
        Some(Listed { requirement: case.rule.requirement(profile)?, objection: on_a_bus.objection(&case), id: case.id })
    };
    generate(profile, args.depth, attachment).into_iter().filter_map(listed).collect()
}

pub(super) fn check_patterns(
    profile: &MasterProfile,
    attachment: Attachment,
    args: &CaseArgs,
) -> Result<Selection, Failure> {
    listing::check_patterns(SUITES, &listed(profile, attachment, args), args)
}

pub(super) fn list(args: &ListArgs, source: &ProfileText) -> Outcome {
    let profile = &super::parse(source, &Overrides::default())?;
    let asks_for_polls = args.cases.only.iter().any(|pattern| pattern.starts_with("polls"));
    let attachment = if asks_for_polls { Attachment::PollsItself } else { Attachment::Driver };
    listing::list(SUITES, listed(profile, attachment, &args.cases), args)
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
