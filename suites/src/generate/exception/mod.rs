//! Every way to be refused, and the form of the refusal.

mod bodies;
mod functions;
mod refusals;

use crate::generate::Topic;
pub(super) use bodies::lengthened;

/// In the order in which their cases are played.
pub(super) const TOPICS: &[Topic] = &[
    functions::UNKNOWN,
    functions::UNLISTED,
    bodies::BYTE_COUNTS,
    bodies::LENGTHS,
    bodies::COIL_VALUES,
    functions::SUB_FUNCTIONS,
    refusals::TOPIC,
];
