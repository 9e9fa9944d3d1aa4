//! Links on a virtual clock: exact, repeatable, and as fast as the processor.

mod bus;
mod network;

pub use bus::{Bus, BusSettings, MOST_STATIONS};
pub use network::Network;
