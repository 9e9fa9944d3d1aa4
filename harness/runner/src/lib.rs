//! Plays cases on a link, guards and restores the device, judges the replies, and writes the record.

pub mod discover;
mod judge;
mod keeper;
mod leave;
mod plan;
mod player;
pub mod record;
pub mod rig;
mod run;
mod select;
mod session;
pub mod soak;

pub use judge::{Garble, Heard, Judging, hear};
pub use keeper::{Cells, JOURNAL_FILE, Journal, Keeper};
pub use leave::{Allow, Leave};
pub use plan::{Bench, Plan};
pub use player::Player;
pub use run::{Ending, Listener, Run};
pub use select::{Selection, Shard, pattern_selects};
pub use session::{Hooks, Latencies, Session, Trouble, Wait};
