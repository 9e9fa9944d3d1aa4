//! Each other reading of a manual on the reference slave: that no case fails it.

use mbspec_profile::Profile;
use mbspec_record::{Selection, Verdict};
use mbspec_slave::Fault;

use super::trials::slave;
use crate::modbus_slave::simulation;

/// Gives how many cases warned, or else what is wrong.
pub(super) fn try_reading(profile_name: &str, profile: &Profile, reading: &'static Fault) -> Result<u64, String> {
    // Diagnostic events are the clean slave's, and a real device shows none.
    let run = simulation::run_unobserved(profile, slave(profile, Some(reading)), Selection::default(), &|case| {
        case.verdict > Verdict::Warn
    });
    match run.case {
        Some(case) => Err(format!("the reading {} on {profile_name} fails {}", reading.name, case.id)),
        None if !run.is_whole => {
            Err(format!("with the reading {}, the run on {profile_name} does not finish", reading.name))
        }
        None => Ok(run.warnings),
    }
}
