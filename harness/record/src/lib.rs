//! `run.jsonl`: all that happened in a run, one JSON object a line. It knows no protocol, nor how a run is played.

mod case;
mod format;
mod header;
mod released;
mod requirement;
mod selection;
pub mod text;

pub use case::Verdict;
pub use format::{FORMAT, UnknownFormat, check_format};
pub use header::Depth;
pub use requirement::{Basis, Level, Requirement, Waiver};
pub use selection::{Selection, Shard, pattern_covers};
