//! Reads and checks a device profile, and gives each family's areas, limits and refusal rules.

mod alias;
mod clause;
mod counter;
pub mod dialogue;
pub mod document;
pub mod draft;
pub mod family;
pub mod file;
pub mod freeport;
pub mod habits;
pub mod import;
mod limits;
mod map;
mod marks;
pub mod master;
mod names;
pub mod p3964;
mod plc;
mod problem;
mod profile;
mod proviso;
pub mod reported;
mod rule;
mod supplement;
pub mod uss;

pub use mbspec_record::text::{self, did_you_mean};
pub use mbspec_record::{Basis, Level};

pub use alias::Alias;
pub use clause::{Certainty, Citation, Clause, Manual, Reaction, Refusal, Untestable};
pub use counter::{Counter, WordOrder};
pub use family::Family;
pub use limits::{Gaps, Limit, Limits};
pub use map::{AddressMap, Alignment, Area, Backing, Block, Memory, Operation, Stability};
pub use names::Names;
pub use plc::{PlcBits, PlcView};
pub use problem::{Diagnostic, Problem};
pub use profile::{Overrides, Profile, Transport};
pub use proviso::Proviso;
pub use rule::Rule;
pub use supplement::{ModbusFb, Supplement, schema};
