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
use crate::inputs::ProfileText;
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
    selftest: selftest::selftest,
    report: records::report::<ModbusMaster>,
    verify: records::verify::<ModbusMaster>,
    diff: records::diff::<ModbusMaster>,
};

fn parse(source: &ProfileText, overrides: &Overrides) -> Result<MasterProfile, Failure> {
    let profile = MasterProfile::parse(&source.name, &source.text, overrides)?;
    let ids: Vec<String> = Rule::all().iter().map(|rule| rule.id(&profile)).collect();
    for waiver in &profile.file.waiver {
        let is_unknown = |id: &&String| !ids.iter().any(|known| known.eq_ignore_ascii_case(id));
        if let Some(id) = waiver.requirement.as_ref().filter(is_unknown) {
            let help = mbspec_profile::did_you_mean(id, &ids).unwrap_or_else(|| "copy the id from a report".to_owned());
            return Err(Failure::input(format!(
                "{}: a waiver names `{id}`, which is no requirement; {help}",
                source.name
            )));
        }
        if waiver.reason.is_empty() || waiver.scope().is_empty() {
            return Err(Failure::input(format!(
                "{}: a waiver needs a `reason`, and `requirement` or `cases`",
                source.name
            )));
        }
    }
    Ok(profile)
}
