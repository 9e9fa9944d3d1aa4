//! What a link can show, and the tolerance for a device's timers. The manuals give none.

use std::time::Duration;

use mbspec_wire::Line;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LinkKind {
    /// Its times are exact, and it can spoil any character.
    #[default]
    Simulated,
    Physical,
    /// A pty or a socket, on which characters take no time that we could see.
    Lineless,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Conditions {
    pub link: LinkKind,
    /// How far a time may be off.
    pub slack_us: u64,
    /// Whether it can send a break.
    pub breaks: bool,
    /// Whether a driver gives the device jobs.
    pub driven: bool,
}

impl Conditions {
    pub fn slack(self) -> Duration {
        Duration::from_micros(self.slack_us.min(1_000_000))
    }

    /// A timer of this length must not have run out yet.
    pub fn within(self, timer: Duration) -> Duration {
        timer * 3 / 5
    }

    /// Whether a pause of [`Self::within`] is surely shorter than the timer on this link.
    pub fn can_keep_within(self, line: Line, timer: Duration) -> bool {
        self.within(timer) + self.slack() + line.characters(1) < timer
    }

    /// A timer that runs out sooner is too short.
    pub fn earliest(self, timer: Duration) -> Duration {
        (timer * 4 / 5).saturating_sub(self.slack())
    }

    /// A timer that runs out later is too long.
    pub fn latest(self, line: Line, timer: Duration) -> Duration {
        timer * 7 / 5 + 2 * self.slack() + line.characters(3)
    }
}
