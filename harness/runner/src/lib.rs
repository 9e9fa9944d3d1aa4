//! Plays cases on a link and writes the record. Each protocol has a module of its own, and the rest knows none.

mod error;
pub mod modbus_slave;
mod permissions;
mod released;
pub mod rig;

pub use error::RunError;
pub use permissions::{Allow, Permissions};

#[allow(deprecated)]
pub use released::*;
