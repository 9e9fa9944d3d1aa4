//! The profile of a Modbus slave, with the command line's overrides.

use mbspec_profile::master::MasterFamily;
use mbspec_profile::{Overrides, PlcView, Profile};
use mbspec_wire::Framing;

use crate::console;
use crate::exit::Failure;
use crate::inputs::{self, ProfileText};

pub(super) fn parse(source: &ProfileText, overrides: &Overrides) -> Result<Profile, Failure> {
    if mbspec_profile::document::family_of(&source.text).is_some_and(|family| family.parse::<MasterFamily>().is_ok()) {
        return Err(Failure::input(format!("{} is a master's profile, and this command is for slaves", source.name)));
    }
    let profile = Profile::parse(&source.name, &source.text, overrides)?;
    for warning in &profile.warnings {
        console::warning(format!("{}: {warning}", source.name));
    }
    Ok(super::plc::seen(profile, PlcView::Unseen))
}

/// A built-in profile by its name, or else a file.
pub(super) fn load(name: &str, overrides: &Overrides) -> Result<Profile, Failure> {
    parse(&inputs::profile_text(name)?, overrides)
}

/// For a device of which nothing is known yet.
pub(super) fn unknown_device(framing: Framing, overrides: &Overrides) -> Result<Profile, Failure> {
    let framing = if framing == Framing::Ascii { "ascii" } else { "rtu" };
    let text = format!(
        "format = 1\nname = \"Unknown device\"\nfamily = \"modbus\"\nunit = 1\nframing = \"{framing}\"\nfunctions = [1, 2, 3, 4]\n"
    );
    Ok(Profile::parse("the options", &text, overrides)?)
}
