//! Silences within and between frames, line errors, and when the reply comes.

mod between_frames;
mod reply;
mod whole_bus;
mod within_frames;

use std::time::Duration;

use crate::generate::Topic;
use crate::{Content, Piece};

/// In the order in which their cases are played.
pub(super) const TOPICS: &[Topic] = &[
    reply::TOPIC,
    within_frames::TOLERATED,
    within_frames::SPOILT,
    between_frames::GAPS,
    between_frames::NOISE,
    whole_bus::TOPIC,
];

fn under(limit: Duration) -> Duration {
    limit * 4 / 5
}

fn over(limit: Duration) -> Duration {
    limit * 5 / 4
}

fn at_once(content: Content) -> Piece {
    Piece::new(Duration::ZERO, content)
}
