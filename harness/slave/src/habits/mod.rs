//! The habits of sound devices, for the reference slave to act out. A planted fault works on behind them.

mod timing;
mod values;

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use mbspec_profile::habits::{self as declared, Delay, Rounding};
use mbspec_profile::{Family, Profile};
use mbspec_wire::{Span, Table};

pub(crate) use timing::{Moment, Timing};
pub(crate) use values::Values;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Habit {
    DeafAfterReply(Duration),
    DeafAfterWrite(Duration),
    DeafAfterConnect(Duration),
    BusyAfterWrite(Duration),
    /// Busy for this long in each second.
    BusyAtTimes(Duration),
    LateWrite(Duration),
    LateBroadcast(Duration),
    /// Replies wait for this long in each second.
    SlowScan(Duration),
    ClosesAfterReply,
    /// In these tables.
    UnlistedConstant(Vec<(Table, u16)>),
    /// In holding registers.
    Adjusts {
        span: Span,
        range: RangeInclusive<i32>,
        signed: bool,
        step: u16,
        rounding: Rounding,
    },
}

/// A habit as the command line names it.
struct Named {
    name: &'static str,
    usual_figure: u16,
    make: fn(u16) -> Habit,
}

const fn named(name: &'static str, usual_figure: u16, make: fn(u16) -> Habit) -> Named {
    Named { name, usual_figure, make }
}

fn milliseconds(figure: u16) -> Duration {
    Duration::from_millis(figure.into())
}

fn adjusts(most: u16, step: u16) -> Habit {
    Habit::Adjusts { span: Span::ALL, range: 0..=most.into(), signed: false, step, rounding: Rounding::Nearest }
}

const NAMED: [Named; 12] = [
    named("deaf-after-reply", 40, |time| Habit::DeafAfterReply(milliseconds(time))),
    named("deaf-after-write", 80, |time| Habit::DeafAfterWrite(milliseconds(time))),
    named("deaf-after-connect", 1000, |time| Habit::DeafAfterConnect(milliseconds(time))),
    named("busy-after-write", 50, |time| Habit::BusyAfterWrite(milliseconds(time))),
    named("busy-at-times", 100, |time| Habit::BusyAtTimes(milliseconds(time))),
    named("late-write", 50, |time| Habit::LateWrite(milliseconds(time))),
    named("late-broadcast", 100, |time| Habit::LateBroadcast(milliseconds(time))),
    named("slow-scan", 120, |time| Habit::SlowScan(milliseconds(time))),
    named("closes-after-reply", 0, |_| Habit::ClosesAfterReply),
    named("unlisted-constant", 0, |value| {
        Habit::UnlistedConstant(Table::PRIMARY.map(|table| (table, value & table.largest_value())).into())
    }),
    named("clamps", 1000, |most| adjusts(most, 1)),
    named("rounds", 5, |step| adjusts(u16::MAX, step.max(1))),
];

/// `NAME` or `NAME=FIGURE`.
impl FromStr for Habit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, figure) = text.split_once('=').map_or((text, None), |(name, figure)| (name, Some(figure.trim())));
        let Some(known) = NAMED.iter().find(|known| known.name.eq_ignore_ascii_case(name.trim())) else {
            return Err(format!("write one of {}", NAMED.map(|known| known.name).join(", ")));
        };
        let figure = figure.map_or(Ok(known.usual_figure), |figure| figure.trim_end_matches("ms").parse());
        figure
            .map(known.make)
            .map_err(|_| "the figure is a whole number up to 65535, and a time is in milliseconds".into())
    }
}

impl Habit {
    /// Each with its usual figure.
    pub fn all() -> impl Iterator<Item = (&'static str, Self)> {
        NAMED.into_iter().map(|Named { name, usual_figure, make }| (name, make(usual_figure)))
    }

    /// Whether a device with this profile can have it.
    pub fn suits(&self, profile: &Profile) -> bool {
        match self {
            Self::ClosesAfterReply | Self::DeafAfterConnect(_) => !profile.framing.is_serial(),
            Self::LateBroadcast(_) => profile.framing.is_serial(),
            Self::UnlistedConstant(_) | Self::Adjusts { .. } => profile.family() == Family::Modbus,
            _ => true,
        }
    }

    pub(crate) fn declared_in(profile: &Profile) -> Vec<Self> {
        let mut habits = Vec::new();
        for habit in profile.habits().list() {
            match habit {
                // A declared time is one that is enough, so the device needs a little less.
                declared::Habit::Timing(delay, time) => habits.extend(Self::timed(delay, time * 3 / 4)),
                declared::Habit::ClosesAfterReply => habits.push(Self::ClosesAfterReply),
                declared::Habit::UnlistedReadsAs(constants) => {
                    habits.push(Self::UnlistedConstant(constants.iter().collect()))
                }
                declared::Habit::Adjusts(adjustments) => habits.extend(adjustments.iter().map(|each| Self::Adjusts {
                    span: each.span(),
                    range: each.clamp_min.unwrap_or(i32::MIN)..=each.clamp_max.unwrap_or(i32::MAX),
                    signed: each.signed,
                    step: each.round_to.unwrap_or(1),
                    rounding: each.rounding,
                })),
                _ => {}
            }
        }
        habits
    }

    fn timed(delay: Delay, time: Duration) -> Option<Self> {
        Some(match delay {
            Delay::AfterReply => Self::DeafAfterReply(time),
            Delay::AfterWrite => Self::DeafAfterWrite(time),
            Delay::AfterBroadcast => Self::LateBroadcast(time),
            Delay::AfterConnect => Self::DeafAfterConnect(time),
            Delay::BusyAfterWrite => Self::BusyAfterWrite(time),
            Delay::BusyAtTimes => Self::BusyAtTimes(time),
            Delay::WriteShows => Self::LateWrite(time),
            _ => return None,
        })
    }
}
