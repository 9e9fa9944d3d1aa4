//! Plays cases on a link, guards and restores the device, judges the replies, and writes the record.

mod backup;
mod conductor;
pub mod discover;
mod habits;
mod hang;
mod judge;
mod permissions;
mod plan;
mod player;
pub mod record;
mod recorder;
mod released;
pub mod rig;
mod run;
mod select;
mod session;
pub mod soak;

pub use backup::{Addresses, Backup, JOURNAL_FILE, Journal, Origin};
pub use habits::habit_objection;
pub use judge::{Garble, Heard, Judging, hear};
pub use permissions::{Allow, Permissions};
pub use plan::{Bench, Plan};
pub use player::Player;
#[allow(deprecated)]
pub use released::*;
pub use run::{Ending, Listener, Run};
pub use select::{Selection, Shard, pattern_selects};
pub use session::{Hooks, Latencies, RunError, Session, Wait};
