//! What a run found out by experiment. It stands in a case's line, under the key `observed`.

use mbspec_profile::habits::Habits;
use serde::{Deserialize, Serialize};

use super::Sighting;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Observed {
    /// A habit that the profile does not declare, with the key that would.
    Habit(Habits),
    /// A new figure for a habit that the run has reported already.
    HabitRevised(Habits),
    Hang(Hang),
    /// What a mapping case saw of the PLC's memory.
    Plc(Sighting),
}

/// The device never answered again after a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hang {
    /// The request's position in the case's `exchanges`.
    pub exchange: usize,
    pub repeat: Repeat,
    /// How a program that was run as the device ended, and what it last wrote to standard error.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub program: Option<String>,
    /// Whether that program had ended.
    #[serde(default)]
    pub has_crashed: bool,
}

/// What came of sending the request again after a restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Repeat {
    NotTried,
    /// Not tried, since a request like it had been shown to hang the device.
    LikeEarlier,
    HungAgain,
    DidNotHang,
}

impl Observed {
    pub fn habits(&self) -> Option<&Habits> {
        match self {
            Self::Habit(habits) | Self::HabitRevised(habits) => Some(habits),
            Self::Hang(_) | Self::Plc(_) => None,
        }
    }
}
