//! The first line of a record.

use mbspec_profile::document::FORMAT;
use mbspec_record::Target;
use mbspec_runner::modbus_slave::Session;
use mbspec_runner::modbus_slave::record::{Header, Options, RigFacts};

/// With all that the session knows, and nothing yet about the bench or the plan.
pub(crate) fn bare(session: &Session<'_>, target: Target, options: Options) -> Header {
    let rig = RigFacts {
        target,
        link: String::new(),
        framing: session.profile.framing,
        unit: session.profile.unit,
        resolution_us: session.traits().resolution.as_micros() as u64,
        echo: false,
        lineless: false,
        fault: None,
        twins: Vec::new(),
        station: None,
        operator: None,
        file: None,
    };
    Header {
        format: FORMAT,
        tool: "mbspec".to_owned(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        started: jiff::Timestamp::now(),
        profile: session.profile.file.clone(),
        rig,
        options,
        rerun: String::new(),
        selected: 0,
        requirements: Vec::new(),
        upkeep: Vec::new(),
    }
}
