//! The commands for a Modbus master, and the wiring of its reference and of drivers.

mod drivers;
mod list;
mod run;
mod selftest;
mod serve;
mod wiring;

use mbspec_profile::Overrides;
use mbspec_profile::master::{MasterFamily, MasterProfile};
use mbspec_runner::modbus_master::ModbusMaster;
use mbspec_suites::master::Rule;

use crate::exit::Failure;
use crate::inputs::{self, ProfileText};
use crate::protocol::ProtocolCommands;
use crate::records;

pub(crate) const COMMANDS: ProtocolCommands = ProtocolCommands {
    has_family: |name| name.parse::<MasterFamily>().is_ok(),
    run: run::run,
    list: list::list,
    serve: serve::serve,
    soak: |_, source| {
        Err(Failure::input(format!("{} is a master, and soak is for slaves; use `mbspec run`", source.name)))
    },
    check: list::check,
    schema: mbspec_profile::document::schema::<mbspec_profile::master::MasterFile>,
    restore: |_| {
        crate::console::line("Nothing to put back: that run's device was a master.");
        Ok(crate::exit::Status::NothingFailed)
    },
    selftest: selftest::selftest,
    report: records::report::<ModbusMaster>,
    verify: records::verify::<ModbusMaster>,
    diff: records::diff::<ModbusMaster>,
};

fn parse(source: &ProfileText, overrides: &Overrides) -> Result<MasterProfile, Failure> {
    let profile = MasterProfile::parse(&source.name, &source.text, overrides)?;
    let ids: Vec<String> = Rule::all().iter().map(|rule| rule.id(&profile)).collect();
    inputs::check_waivers(source, &profile.file.waiver, &ids).map(|()| profile)
}
