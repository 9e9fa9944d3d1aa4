//! The commands for a Modbus slave, and the wiring of its reference.

mod bad_replies;
pub(crate) mod doctor;
mod faults;
mod header;
pub(crate) mod import;
mod list;
mod plc;
pub(crate) mod profile;
mod profiles;
mod recording;
pub(crate) mod restore;
mod run;
mod selftest;
pub(crate) mod send;
mod serve;
mod simulation;
mod soak;
mod survey;
mod wiring;

use mbspec_profile::Family;
use mbspec_runner::modbus_slave::ModbusSlave;

use crate::protocol::ProtocolCommands;
use crate::records;

pub(crate) const COMMANDS: ProtocolCommands = ProtocolCommands {
    has_family: |name| name.parse::<Family>().is_ok(),
    run: run::run,
    list: list::list,
    serve: serve::serve,
    soak: soak::soak,
    check: profile::check,
    schema: mbspec_profile::schema,
    restore: restore::restore,
    selftest: selftest::selftest,
    report: records::report::<ModbusSlave>,
    verify: records::verify::<ModbusSlave>,
    diff: records::diff::<ModbusSlave>,
};
