//! The first line of a record.

use mbspec_record::Target;
use mbspec_runner::modbus_slave::Session;
use mbspec_runner::modbus_slave::record::{Header, Options, RigFacts};

use crate::running;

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
    running::header(session.profile.file.clone(), rig, options)
}
