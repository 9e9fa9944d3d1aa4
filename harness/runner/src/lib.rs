//! Plays cases on a link, guards and restores the device, judges the replies, and writes the record.

mod conductor;
pub mod discover;
mod habits;
mod hang;
mod judge;
mod keeper;
mod leave;
mod plan;
mod player;
pub mod record;
mod recorder;
pub mod rig;
mod run;
mod select;
mod session;
pub mod soak;

pub use habits::habit_objection;
pub use judge::{Garble, Heard, Judging, hear};
pub use keeper::{Cells, JOURNAL_FILE, Journal, Keeper, Origin};
pub use leave::{Allow, Leave};
pub use plan::{Bench, Plan};
pub use player::Player;
pub use run::{Ending, Listener, Run};
pub use select::{Selection, Shard, pattern_selects};
pub use session::{Hooks, Latencies, Session, Trouble, Wait};
