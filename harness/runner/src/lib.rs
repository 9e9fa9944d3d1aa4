//! Plays cases on a link and writes the record. Each protocol has a module of its own, and the rest knows none.

mod cases;
pub mod dialogue;
pub mod driver;
mod error;
mod interrupt;
pub mod modbus_master;
pub mod modbus_slave;
mod permissions;
mod recording;
mod released;
mod restore_file;
pub mod rig;
pub mod run;
pub mod s7;
mod schedule;

pub use cases::{Cases, Choice, Order, Place, all_cases, selected_cases};
pub use error::RunError;
pub use interrupt::Interrupt;
pub use permissions::{Allow, Permissions};
pub use recording::{Progress, Recording};

#[allow(deprecated)]
pub use released::*;
pub use schedule::{Played, Schedule, Walk};

/// Where a run keeps what it must put back, in a form that is its protocol's own.
pub const JOURNAL_FILE: &str = "restore.jsonl";

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// As a record keeps times.
fn micros(time: std::time::Duration) -> u64 {
    time.as_micros() as u64
}
