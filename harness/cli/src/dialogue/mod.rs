//! The commands for any protocol that is tested in dialogues.

mod list;
mod restore;
mod run;
mod selftest;
mod serve;
mod wiring;

use mbspec_fixtures::BuiltIn;
use mbspec_link::Station;
use mbspec_profile::Overrides;
use mbspec_profile::dialogue::{Checked, Head};
use mbspec_ptp::{Pacing, Planted};
use mbspec_record::text::did_you_mean;
use mbspec_runner::dialogue::Dialogue;
use mbspec_runner::driver::Driver;
use mbspec_suites::dialogue::{Profile, Room};

use crate::args::ReferenceArgs;
use crate::exit::Failure;
use crate::inputs::{self, ProfileText};
use crate::protocol::ProtocolCommands;
use crate::records;

pub(crate) struct Reference {
    pub(crate) station: Box<dyn Station>,
    /// If it takes jobs.
    pub(crate) driver: Option<Box<dyn Driver<serde_json::Value>>>,
}

/// A room with its reference device.
pub(crate) trait Furnished: Room {
    const FAMILIES: &[&str];
    /// Its built-in profiles, and others that reach the remaining requirements.
    const SELF_TESTED: &[BuiltIn];
    /// If it takes a driver: the word that is appended to that, before the pty's path.
    const DRIVER_WORD: Option<&str> = None;

    type Fault: Planted;

    fn reference(profile: &Profile<Self>, faults: &[Self::Fault], pacing: Pacing) -> Reference;
}

pub(crate) const fn commands<R: Furnished>() -> ProtocolCommands {
    ProtocolCommands {
        has_family: |name| R::FAMILIES.contains(&name),
        run: run::run::<R>,
        list: list::list::<R>,
        serve: serve::serve::<R>,
        soak: |_, source| {
            Err(Failure::input(format!("soak is for Modbus slaves, and {} is none; use `mbspec run`", source.name)))
        },
        check: list::check::<R>,
        schema: mbspec_profile::document::schema::<R::File>,
        selftest: selftest::selftest::<R>,
        restore: restore::restore::<R>,
        report: records::report::<Dialogue<R>>,
        verify: records::verify::<Dialogue<R>>,
        diff: records::diff::<Dialogue<R>>,
    }
}

fn parse<R: Room>(source: &ProfileText, overrides: &Overrides) -> Result<Profile<R>, Failure> {
    let profile: Profile<R> = Checked::parse(&source.name, &source.text, overrides)?;
    let ids: Vec<String> = R::RULES.iter().map(|rule| rule.id::<R>()).collect();
    inputs::check_waivers(source, profile.file.waivers(), &ids).map(|()| profile)
}

fn faults<R: Furnished>(args: &ReferenceArgs) -> Result<Vec<R::Fault>, Failure> {
    if !args.habit.is_empty() || args.reply_time.is_some() {
        return Err(Failure::input("--habit and --reply-time are for a reference Modbus slave"));
    }
    let named = |name: &str| {
        R::Fault::ALL.iter().copied().find(|fault| fault.to_string() == name.trim()).ok_or_else(|| {
            let hint = did_you_mean(name, R::Fault::ALL.iter().map(ToString::to_string));
            let help = hint.unwrap_or_else(|| format!("`mbspec selftest {} --list` names them", R::FAMILIES[0]));
            Failure::input(format!("a {} {} has no fault `{name}`; {help}", R::NAME, R::DEVICE))
        })
    };
    args.fault.iter().flat_map(|names| names.split(',')).map(named).collect()
}
