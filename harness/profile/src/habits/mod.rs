//! Habits: how a sound device wants to be treated, and where it departs from the standard on purpose.

mod adjustment;
mod declare;
mod habit;

use std::time::Duration;

use mbspec_wire::Table;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Family, Problem, Profile};
pub use adjustment::{Adjustment, Grid, Rounding};
pub use declare::declare;
pub use habit::{Delay, Habit};

const MOST_ADJUSTMENTS: usize = 1000;

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The device's habits. A run finds them by experiment, and writes these keys into suggested.toml.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Habits {
    /// It misses a request that comes sooner after its last reply.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    pause_after_reply_ms: u32,
    /// It misses a request that comes sooner after a write.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    pause_after_write_ms: u32,
    /// The turnaround delay: how long it takes to carry out a broadcast.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    pause_after_broadcast_ms: u32,
    /// It misses a request that comes sooner after the connection or the port was opened.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    pause_after_connect_ms: u32,
    /// It answers with exception 06 for this long after a write.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    busy_after_write_ms: u32,
    /// It may answer any request with exception 06, for up to this long at a time.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    busy_at_times_ms: u32,
    /// Reads show the old value for up to this long after a write was confirmed.
    #[schemars(range(max = 60_000))]
    #[serde(skip_serializing_if = "is_default")]
    write_delay_ms: u32,
    /// It closes the TCP connection after each reply.
    #[serde(skip_serializing_if = "is_default")]
    closes_after_reply: bool,
    /// Family modbus: the value that addresses in no area read as, where the standard asks for exception 02.
    #[serde(skip_serializing_if = "is_default")]
    unlisted_reads_as: Constants,
    /// Family modbus: holding registers that take any value, and keep it clamped or rounded. A later entry wins.
    #[serde(skip_serializing_if = "is_default")]
    adjusted: Vec<Adjustment>,
}

/// A value for each of some tables.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Constants {
    #[schemars(range(max = 1))]
    #[serde(default, skip_serializing_if = "is_default")]
    coils: Option<u16>,
    #[schemars(range(max = 1))]
    #[serde(default, skip_serializing_if = "is_default")]
    discrete: Option<u16>,
    #[serde(default, skip_serializing_if = "is_default")]
    holding: Option<u16>,
    #[serde(default, skip_serializing_if = "is_default")]
    input: Option<u16>,
}

impl Constants {
    pub fn of(&self, table: Table) -> Option<u16> {
        match table {
            Table::Coils => self.coils,
            Table::Discrete => self.discrete,
            Table::Holding => self.holding,
            Table::Input => self.input,
            Table::File(_) => None,
        }
    }

    pub fn set(&mut self, table: Table, value: u16) {
        match table {
            Table::Coils => self.coils = Some(value),
            Table::Discrete => self.discrete = Some(value),
            Table::Holding => self.holding = Some(value),
            Table::Input => self.input = Some(value),
            Table::File(_) => {}
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Table, u16)> {
        Table::PRIMARY.into_iter().filter_map(|table| Some((table, self.of(table)?)))
    }
}

impl Habits {
    /// Zero if the device has no such habit.
    pub fn delay(&self, delay: Delay) -> Duration {
        let milliseconds = match delay {
            Delay::AfterReply => self.pause_after_reply_ms,
            Delay::AfterWrite => self.pause_after_write_ms,
            Delay::AfterBroadcast => self.pause_after_broadcast_ms,
            Delay::AfterConnect => self.pause_after_connect_ms,
            Delay::BusyAfterWrite => self.busy_after_write_ms,
            Delay::BusyAtTimes => self.busy_at_times_ms,
            Delay::WriteShows => self.write_delay_ms,
        };
        Duration::from_millis(milliseconds.into())
    }

    /// To the next whole millisecond.
    pub fn set_delay(&mut self, delay: Delay, time: Duration) {
        let milliseconds = match delay {
            Delay::AfterReply => &mut self.pause_after_reply_ms,
            Delay::AfterWrite => &mut self.pause_after_write_ms,
            Delay::AfterBroadcast => &mut self.pause_after_broadcast_ms,
            Delay::AfterConnect => &mut self.pause_after_connect_ms,
            Delay::BusyAfterWrite => &mut self.busy_after_write_ms,
            Delay::BusyAtTimes => &mut self.busy_at_times_ms,
            Delay::WriteShows => &mut self.write_delay_ms,
        };
        *milliseconds = time.as_micros().div_ceil(1000).min(60_000) as u32;
    }

    pub fn closes_after_reply(&self) -> bool {
        self.closes_after_reply
    }

    pub fn unlisted_reads_as(&self, table: Table) -> Option<u16> {
        self.unlisted_reads_as.of(table)
    }

    pub fn adjustment_at(&self, table: Table, address: u32) -> Option<&Adjustment> {
        if table != Table::Holding {
            return None;
        }
        self.adjusted.iter().rfind(|adjustment| adjustment.span().contains(address))
    }

    /// What a register or coil holds once `value` has been written to it. `None` where devices differ.
    pub fn stored(&self, table: Table, address: u32, value: u16) -> Option<u16> {
        self.adjustment_at(table, address).map_or(Some(value), |adjustment| adjustment.stored(value))
    }

    /// As [`Self::stored`], for values written from `start` on. Where devices differ, a value is taken as written.
    pub fn all_stored(&self, table: Table, start: u32, values: &[u16]) -> Vec<u16> {
        (start..).zip(values).map(|(address, &value)| self.stored(table, address, value).unwrap_or(value)).collect()
    }

    pub fn add(&mut self, habit: &Habit) {
        match habit {
            &Habit::Timing(delay, time) => self.set_delay(delay, time),
            Habit::ClosesAfterReply => self.closes_after_reply = true,
            Habit::UnlistedReadsAs(constants) => {
                for (table, value) in constants.iter() {
                    self.unlisted_reads_as.set(table, value);
                }
            }
            Habit::Adjusts(adjustments) => self.adjusted.extend_from_slice(adjustments),
        }
    }

    /// One for each key that is set.
    pub fn list(&self) -> Vec<Habit> {
        let mut habits: Vec<Habit> = Delay::ALL
            .into_iter()
            .filter(|&delay| !self.delay(delay).is_zero())
            .map(|delay| Habit::Timing(delay, self.delay(delay)))
            .collect();
        if self.closes_after_reply {
            habits.push(Habit::ClosesAfterReply);
        }
        if !is_default(&self.unlisted_reads_as) {
            habits.push(Habit::UnlistedReadsAs(self.unlisted_reads_as));
        }
        if !self.adjusted.is_empty() {
            habits.push(Habit::Adjusts(self.adjusted.clone()));
        }
        habits
    }

    pub fn is_empty(&self) -> bool {
        is_default(self)
    }

    pub(crate) fn check(&self, profile: &Profile) -> Result<(), Problem> {
        let about_values =
            [("unlisted_reads_as", !is_default(&self.unlisted_reads_as)), ("adjusted", !self.adjusted.is_empty())];
        for (key, is_set) in about_values {
            Problem::unless(!is_set || profile.family() == Family::Modbus, || {
                let message = format!("`{key}` has no meaning in family {}", profile.family());
                Problem::new(format!("habits.{key}"), message, "remove it: the manual says what each address does")
            })?;
        }
        Problem::unless(self.adjusted.len() <= MOST_ADJUSTMENTS, || {
            let message = format!("{} entries are more than the limit of {MOST_ADJUSTMENTS}", self.adjusted.len());
            Problem::new("habits.adjusted", message, "merge or remove some")
        })?;
        for (index, adjustment) in self.adjusted.iter().enumerate() {
            adjustment.check(index, &profile.map)?;
        }
        Ok(())
    }
}

impl From<&Habit> for Habits {
    fn from(habit: &Habit) -> Self {
        let mut habits = Self::default();
        habits.add(habit);
        habits
    }
}
