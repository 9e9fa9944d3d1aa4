//! Which planted faults a profile can have.

use std::ops::ControlFlow;

use mbspec_profile::{Profile, did_you_mean};
use mbspec_slave::Fault;
use mbspec_suites::{Depth, Setup, generate_where};

use crate::exit::Failure;

pub(crate) fn named(name: &str, profile: &Profile) -> Result<&'static Fault, Failure> {
    let fault = Fault::named(name).ok_or_else(|| {
        let hint = did_you_mean(name, Fault::all().map(|fault| fault.name))
            .map_or_else(String::new, |hint| format!("; {hint}"));
        Failure::input(format!("there is no fault `{name}`{hint}\n`mbspec selftest --list` names them"))
    })?;
    if applies(fault, profile) {
        return Ok(fault);
    }
    Err(Failure::input(format!(
        "the fault {} needs a function, an area or a link that this profile lacks or keeps out; `mbspec selftest PROFILE --list` names those that do",
        fault.name
    )))
}

/// Whether the device has what the fault is about, and its requirement has cases for this profile.
pub(crate) fn applies(fault: &Fault, profile: &Profile) -> bool {
    let mut has_case = false;
    if fault.suits(profile) {
        generate_where(
            Setup::new(profile, Depth::Full),
            |_, rule| rule == fault.breaks,
            |_| {
                has_case = true;
                ControlFlow::Break(())
            },
        );
    }
    has_case
}
