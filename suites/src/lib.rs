//! The requirement catalogue and the generators that turn a profile into cases.
//!
//! A case is data: frames to send, and for each the outcomes that are accepted. Nothing here touches a link or asks
//! a reference slave.

mod aspects;
mod breach;
mod case;
mod catalogue;
pub mod dialogue;
mod expect;
mod forecast;
pub mod freeport;
mod generate;
mod layout;
pub mod master;
pub mod p3964;
mod pattern;
mod script;
mod shadow;
mod shape;
pub mod uss_drive;
pub mod uss_master;
mod values;

pub use mbspec_record::{Depth, Requirement, Verdict};

use breach::reads_as_constant;
pub use breach::{breaches, refusal, refusal_of};
pub use case::{Case, Content, Needs, Piece, Step, Suite};
pub use catalogue::{cited_requirement, requirement};
pub use expect::{Blame, Events, Expect, Outcome, Recall};
pub use forecast::{Forecast, Speed, Transfer};
pub use generate::{MappingCheck, Setup, foreign_units, generate, generate_where, is_of_a_sweep, plc_patterns};
pub use layout::{Op, Window, ops, probes, requests, rule_of, windows};
pub use pattern::Pattern;
pub use shape::Shape;
pub use values::foreseeable;
