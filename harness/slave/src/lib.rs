//! The reference slaves and their planted faults: bytes and time in, bytes out.
//!
//! A slave works from the vendor's parameters and the manual's formulas. It never looks at the address map or the
//! rules that the suites are generated from, or agreement between the two would prove nothing.

mod device;
mod family;
mod faults;
mod habits;
mod memory;
mod receiver;
mod reference;
mod slave;
mod transfer;

pub use faults::Fault;
pub use habits::Habit;
pub use memory::Bank;
pub use receiver::Pace;
pub use reference::{Logged, Options, Reference};
