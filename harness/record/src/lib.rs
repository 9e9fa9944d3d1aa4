//! `run.jsonl`: all that happened in a run, one JSON object a line. It knows no protocol, nor how a run is played.

mod baseline;
mod case;
pub mod explain;
mod format;
mod header;
mod lines;
mod protocol;
mod ranking;
mod reader;
mod released;
mod requirement;
mod scribe;
mod selection;
mod summary;
pub mod text;
mod writer;

pub use baseline::{BaselineResult, BaselineUse, Change, Comparison};
pub use case::{CaseRecord, Finding, Reason, ReasonKind, Verdict};
pub use format::{FORMAT, UnknownFormat, check_format};
pub use header::{Coverage, Depth, Header, Options, RigFacts, Target};
pub use lines::{Lines, RECORD_FILE, RecordError};
pub use protocol::{Device, Exchange, Frame, NoSupplement, Protocol, Recorded, Sender};
pub use ranking::{Aspect, Ranking, Shortlist};
pub use reader::{Reader, family_of_run};
pub use requirement::{Basis, Level, Requirement, Waiver};
pub use scribe::Copies;
pub use selection::{Selection, Shard, pattern_covers};
pub use summary::{Counts, ReplyTimes, Restored, SoakTotals, Summary};
pub use writer::Writer;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
