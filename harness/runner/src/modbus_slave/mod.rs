//! Testing a Modbus slave or server.

mod backup;
mod budget;
mod causes;
mod conductor;
pub mod discover;
pub mod explain;
mod guard;
mod habits;
mod hang;
mod judge;
mod lab;
mod listener;
mod mapping;
mod narrowing;
mod plan;
mod player;
pub mod record;
mod recorder;
mod replug;
mod run;
mod session;
pub mod soak;

pub use backup::{Addresses, Backup, Journal, Origin};
pub use habits::habit_objection;
pub use judge::{Garble, Heard, Judging, hear};
pub use listener::{AdapterNews, Listener, Operator};
pub use plan::{Bench, Plan};
pub use player::Player;
pub use record::ModbusSlave;
pub use run::{Ending, Run};
pub use session::{Hooks, Latencies, Session, Wait};
