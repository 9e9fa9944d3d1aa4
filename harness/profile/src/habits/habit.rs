//! One habit: its key, its words, and what the standard makes of it.

use std::fmt;
use std::time::Duration;

use super::{Adjustment, Constants};
use crate::Rule;

/// More adjustments than this are counted, not described.
const DESCRIBED: usize = 6;

/// A time that a device needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Delay {
    AfterReply,
    AfterWrite,
    AfterBroadcast,
    AfterConnect,
    BusyAfterWrite,
    BusyAtTimes,
    WriteShows,
}

impl Delay {
    pub(super) const ALL: [Self; 7] = [
        Self::AfterReply,
        Self::AfterWrite,
        Self::AfterBroadcast,
        Self::AfterConnect,
        Self::BusyAfterWrite,
        Self::BusyAtTimes,
        Self::WriteShows,
    ];

    /// What any slave is granted after a broadcast: Modbus over Serial Line V1.02, 2.4.1, calls 100 to 200 ms typical.
    pub const USUAL_TURNAROUND: Duration = Duration::from_millis(200);
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Habit {
    Timing(Delay, Duration),
    ClosesAfterReply,
    UnlistedReadsAs(Constants),
    Adjusts(Vec<Adjustment>),
}

impl Habit {
    /// Its key under `[habits]`.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Timing(Delay::AfterReply, _) => "pause_after_reply_ms",
            Self::Timing(Delay::AfterWrite, _) => "pause_after_write_ms",
            Self::Timing(Delay::AfterBroadcast, _) => "pause_after_broadcast_ms",
            Self::Timing(Delay::AfterConnect, _) => "pause_after_connect_ms",
            Self::Timing(Delay::BusyAfterWrite, _) => "busy_after_write_ms",
            Self::Timing(Delay::BusyAtTimes, _) => "busy_at_times_ms",
            Self::Timing(Delay::WriteShows, _) => "write_delay_ms",
            Self::ClosesAfterReply => "closes_after_reply",
            Self::UnlistedReadsAs(_) => "unlisted_reads_as",
            Self::Adjusts(_) => "adjusted",
        }
    }

    /// The requirement that the device would seem to break, to a master that did not know the habit.
    pub fn rule(&self) -> Rule {
        match self {
            Self::Timing(Delay::AfterBroadcast, _) => Rule::BroadcastApplied,
            Self::Timing(Delay::WriteShows, _) => Rule::WriteRegisters,
            Self::Timing(..) => Rule::ReplyInTime,
            Self::ClosesAfterReply => Rule::OpenAfterException,
            Self::UnlistedReadsAs(_) => Rule::Unmapped,
            Self::Adjusts(_) => Rule::AnyData,
        }
    }

    /// Whether it bears on what the cases send and expect, and not just on when.
    pub fn changes_cases(&self) -> bool {
        matches!(self, Self::UnlistedReadsAs(_) | Self::Adjusts(_))
    }

    /// The standard provides for busy replies and a turnaround delay, and leaves values to the application.
    pub fn departs_from_standard(&self) -> bool {
        match self {
            Self::Timing(Delay::BusyAfterWrite | Delay::BusyAtTimes, _) | Self::Adjusts(_) => false,
            Self::Timing(Delay::AfterBroadcast, time) => *time > Delay::USUAL_TURNAROUND,
            Self::Timing(..) | Self::ClosesAfterReply | Self::UnlistedReadsAs(_) => true,
        }
    }
}

/// A sentence without its full stop.
impl fmt::Display for Habit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Timing(delay, time) => {
                let (before, after) = match delay {
                    Delay::AfterReply => ("The device needs a pause of", "after each reply"),
                    Delay::AfterWrite => ("The device needs a pause of", "after a write"),
                    Delay::AfterBroadcast => ("The device needs a turnaround delay of", "after a broadcast"),
                    Delay::AfterConnect => ("The device needs a pause of", "after connecting"),
                    Delay::BusyAfterWrite => ("The device is busy (exception 06) for up to", "after a write"),
                    Delay::BusyAtTimes => ("The device is now and then busy (exception 06), for up to", "at a time"),
                    Delay::WriteShows => ("A write takes up to", "to show in reads"),
                };
                write!(f, "{before} {} ms {after}", time.as_millis())
            }
            Self::ClosesAfterReply => f.write_str("The device closes the connection after each reply"),
            Self::UnlistedReadsAs(constants) => {
                let each: Vec<String> = constants.iter().map(|(table, value)| format!("{value} in {table}")).collect();
                write!(f, "Unlisted addresses read as {}, and are not refused", each.join(", "))
            }
            Self::Adjusts(adjustments) => {
                let each: Vec<String> = adjustments.iter().take(DESCRIBED).map(Adjustment::to_string).collect();
                write!(f, "The device adjusts what is written: {}", each.join("; "))?;
                match adjustments.len().saturating_sub(DESCRIBED) {
                    0 => Ok(()),
                    more => write!(f, "; and {more} more"),
                }
            }
        }
    }
}
