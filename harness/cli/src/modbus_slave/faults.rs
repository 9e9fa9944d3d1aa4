//! Which planted faults a profile can have.

use std::ops::ControlFlow;

use mbspec_profile::Profile;
use mbspec_slave::Fault;
use mbspec_suites::{Depth, Setup, generate_where};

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
