//! The paths and names of the first release, when a Modbus slave was all that could be tested.

use mbspec_record::Waiver;
pub use mbspec_record::{Selection, Shard};
use mbspec_suites::Suite;

pub use crate::modbus_slave::{
    Bench, Ending, Garble, Heard, Hooks, Journal, Judging, Latencies, Listener, Plan, Player, Run, Session, Wait,
    discover, hear, soak,
};

pub mod record {
    #[deprecated = "it is now `ReasonKind`"]
    pub use mbspec_record::ReasonKind as Hindrance;
    pub use mbspec_record::{Counts, Finding, RECORD_FILE, Reason, RecordError, ReplyTimes, SoakTotals, Target};

    pub use crate::modbus_slave::record::{
        CaseRecord, Coverage, Exchange, Header, Lost, Options, Purpose, Reader, Restored, RigFacts, Summary, Writer,
    };
}

// A type alias would not let a program import the variants, so an enum's old name is a re-export.
#[deprecated = "it is now `RunError`"]
pub use crate::RunError as Trouble;

#[deprecated = "it is now `Permissions`"]
pub type Leave = crate::Permissions;

#[deprecated = "it is now `Backup`"]
pub type Keeper = crate::modbus_slave::Backup;

#[deprecated = "it is now `Addresses`"]
pub type Cells = crate::modbus_slave::Addresses;

#[deprecated = "use `mbspec_record::pattern_covers`"]
pub fn pattern_selects(pattern: &str, id: &str, requirement: &str) -> bool {
    mbspec_record::pattern_covers(Suite::NAMES, pattern, id, requirement)
}

impl Judging {
    #[deprecated = "use `Waiver::covers`"]
    pub fn waiver_covers(waiver: &Waiver, case: &str, requirement: &str) -> bool {
        waiver.covers(Suite::NAMES, case, requirement)
    }
}
