//! Whole frames, damaged frames and other units' frames.

mod ascii;
mod damaged;
mod other_units;
mod reply;

use crate::generate::Topic;
pub use other_units::foreign_units;

/// In the order in which their cases are played.
pub(super) const TOPICS: &[Topic] =
    &[reply::TOPIC, damaged::CHECKSUMS, damaged::TRUNCATED, other_units::TOPIC, ascii::TOPIC];
