//! `mbspec list` and `profile check` for a protocol that is tested in dialogues.

use mbspec_profile::Overrides;
use mbspec_profile::dialogue::Head;
use mbspec_record::text::printable;
use mbspec_record::{Selection, Target};
use mbspec_runner::dialogue::{Bench, Permits};
use mbspec_suites::dialogue::{Conditions, Profile, Room};

use crate::args::{CaseArgs, CheckArgs, ListArgs, ReferenceArgs};
use crate::console::{self, BOLD};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::listing::{self, Listed};
use crate::target::Wiring;

fn listed<R: Room>(profile: &Profile<R>, args: &CaseArgs) -> Vec<Listed> {
    let mut bench = Bench::<R>::new(profile, args.depth, Conditions::default());
    bench.permits = Permits::default();
    let cases = R::cases(profile, args.depth);
    cases
        .iter()
        .map(|case| Listed {
            id: case.id.clone(),
            requirement: case.rule.requirement::<R>(),
            objection: bench.objection(case),
        })
        .collect()
}

pub(super) fn selection<R: Room>(profile: &Profile<R>, args: &CaseArgs) -> Result<Selection, Failure> {
    listing::check_patterns(R::SUITES, &listed::<R>(profile, args), args)
}

pub(super) fn list<R: Room>(args: &ListArgs, source: &ProfileText) -> Outcome {
    listing::list(R::SUITES, listed::<R>(&super::parse::<R>(source, &Overrides::default())?, &args.cases), args)
}

pub(super) fn check<R: Room>(args: &CheckArgs, source: &ProfileText) -> Outcome {
    if Wiring::new(&args.target, &ReferenceArgs::default())?.target != Target::Virtual {
        return Err(Failure::input(
            "only a Modbus slave's profile can be compared with a device. Leave the target out, or use `mbspec run`",
        ));
    }
    let profile = super::parse::<R>(source, &args.target.line.overrides())?;
    console::styled(&[(BOLD, &printable(profile.file.name()))]);
    console::line(format!("A {} {}, {}", R::NAME, R::DEVICE, profile.line));
    for (label, fact) in R::facts(&profile) {
        console::line(format!("{label}: {fact}"));
    }
    Ok(Status::NothingFailed)
}
