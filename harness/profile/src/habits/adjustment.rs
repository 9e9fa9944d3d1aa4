//! Registers that take any value and keep another: rounded first, and then clamped.

use std::fmt;
use std::ops::RangeInclusive;

use mbspec_wire::{Span, Table};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::is_default;
use crate::{AddressMap, Operation, Problem};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Rounding {
    #[default]
    Nearest,
    Down,
    Up,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Adjustment {
    /// The first holding register.
    pub from: u16,
    /// The last, included.
    pub to: u16,
    /// Values from 8000 hex on are negative.
    #[serde(default, skip_serializing_if = "is_default")]
    pub signed: bool,
    /// A smaller value is kept as this one.
    #[schemars(range(min = -32_768, max = 65_535))]
    #[serde(default, skip_serializing_if = "is_default")]
    pub clamp_min: Option<i32>,
    /// A larger value is kept as this one.
    #[schemars(range(min = -32_768, max = 65_535))]
    #[serde(default, skip_serializing_if = "is_default")]
    pub clamp_max: Option<i32>,
    /// A value is kept as a multiple of this.
    #[schemars(range(min = 2, max = 10_000))]
    #[serde(default, skip_serializing_if = "is_default")]
    pub round_to: Option<u16>,
    /// Which multiple. "nearest" if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rounding: Rounding,
}

/// Evenly spaced values, which a register keeps as they are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grid {
    first: i32,
    step: i32,
    /// At least 1.
    pub count: u32,
}

impl Grid {
    /// `index` wraps round.
    pub fn value(self, index: u32) -> u16 {
        (self.first + (index % self.count) as i32 * self.step) as u16
    }
}

impl Adjustment {
    pub fn span(&self) -> Span {
        Span::inclusive(self.from, self.to)
    }

    /// What the 16 bits can stand for.
    fn numbers(&self) -> RangeInclusive<i32> {
        if self.signed { i16::MIN.into()..=i16::MAX.into() } else { 0..=u16::MAX.into() }
    }

    pub fn number(&self, value: u16) -> i32 {
        if self.signed { value.cast_signed().into() } else { value.into() }
    }

    fn step(&self) -> i32 {
        self.round_to.map_or(1, i32::from).max(1)
    }

    /// What is kept of `value`. `None` where devices differ: at a tie, in rounding below zero, and on overflow.
    pub fn stored(&self, value: u16) -> Option<u16> {
        let (number, step) = (self.number(value), self.step());
        let clamped = |number: i32| {
            let number = number.min(self.clamp_max.unwrap_or(i32::MAX)).max(self.clamp_min.unwrap_or(i32::MIN));
            self.numbers().contains(&number).then_some(number as u16)
        };
        let excess = number.rem_euclid(step);
        if excess == 0 {
            return clamped(number);
        }
        let (below, above) = (clamped(number - excess), clamped(number - excess + step));
        match self.rounding {
            _ if below == above => below,
            Rounding::Nearest if 2 * excess < step => below,
            Rounding::Nearest if 2 * excess > step => above,
            Rounding::Down if number > 0 => below,
            Rounding::Up if number > 0 => above,
            Rounding::Nearest | Rounding::Down | Rounding::Up => None,
        }
    }

    /// The values that are kept as they are, among those that a write may carry. `None` if there are none.
    pub fn grid(&self, allowed: &RangeInclusive<u16>) -> Option<Grid> {
        let (mut least, mut most) = self.numbers().into_inner();
        if *allowed != (0..=u16::MAX) {
            (least, most) = ((*allowed.start()).into(), most.min((*allowed.end()).into()));
        }
        least = least.max(self.clamp_min.unwrap_or(least));
        most = most.min(self.clamp_max.unwrap_or(most));
        let step = self.step();
        let first = least + (-least).rem_euclid(step);
        (first <= most).then(|| Grid { first, step, count: ((most - first) / step + 1).unsigned_abs() })
    }

    pub(super) fn check(&self, index: usize, map: &AddressMap) -> Result<(), Problem> {
        let check = |holds: bool, key: &str, message: &str, help: &str| {
            Problem::unless(holds, || Problem::new(format!("habits.adjusted.{index}.{key}"), message, help))
        };
        check(self.from <= self.to, "to", "it ends before its start", "`to` is the last address, not a count")?;
        check(
            self.clamp_min.is_some() || self.clamp_max.is_some() || self.round_to.is_some(),
            "from",
            "the entry does not say how values are adjusted",
            "add `clamp_min`, `clamp_max` or `round_to`",
        )?;
        for (key, limit) in [("clamp_min", self.clamp_min), ("clamp_max", self.clamp_max)] {
            let help = if self.signed { "a signed register holds at most 32767" } else { "add `signed = true`" };
            let fits = limit.is_none_or(|limit| self.numbers().contains(&limit));
            check(fits, key, "the register cannot hold this value", help)?;
        }
        check(
            self.round_to.is_some() || self.rounding == Rounding::default(),
            "rounding",
            "`rounding` has no effect without `round_to`",
            "add `round_to`, or remove it",
        )?;
        for (area, _) in map.pieces(Table::Holding, self.span()) {
            check(
                area.serves(Operation::Write),
                "from",
                "these are not all holding registers that can be written",
                "keep the entry within writable areas",
            )?;
            check(
                self.grid(&area.values).is_some(),
                "from",
                "no value that a write may carry would be kept as it is",
                "check `clamp_min`, `clamp_max`, `round_to`, and the area's `min` and `max`",
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Adjustment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = self.round_to.map(|step| match self.rounding {
            Rounding::Nearest => format!("rounded to the nearest multiple of {step}"),
            Rounding::Down => format!("rounded down to a multiple of {step}"),
            Rounding::Up => format!("rounded up to a multiple of {step}"),
        });
        let clamped = match (self.clamp_min, self.clamp_max) {
            (Some(least), Some(most)) => Some(format!("clamped to between {least} and {most}")),
            (Some(least), None) => Some(format!("clamped to at least {least}")),
            (None, Some(most)) => Some(format!("clamped to at most {most}")),
            (None, None) => None,
        };
        let how: Vec<String> = rounded.into_iter().chain(clamped).collect();
        let signed = if self.signed { " (signed)" } else { "" };
        write!(f, "holding {}{signed} is {}", self.span(), how.join(" and "))
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn adjustment(keys: &str) -> Adjustment {
        toml::from_str(&format!("from = 0\nto = 0\n{}", keys.replace(", ", "\n"))).unwrap()
    }

    #[rstest]
    #[case("clamp_max = 1000", 1001, Some(1000))]
    #[case("clamp_max = 1000", 0xFFFF, Some(1000))]
    #[case("signed = true, clamp_min = -40, clamp_max = 1000", 0xFFFF, Some(0xFFFF))]
    #[case("signed = true, clamp_min = -40, clamp_max = 1000", 0x8000, Some(0xFFD8))]
    #[case("round_to = 5", 13, Some(15))]
    #[case("round_to = 5, rounding = 'down'", 14, Some(10))]
    #[case("round_to = 5, rounding = 'up'", 11, Some(15))]
    #[case("round_to = 10", 15, None)]
    #[case("round_to = 100", 0xFFFF, Some(65500))]
    #[case("round_to = 100, rounding = 'up'", 0xFFFF, None)]
    #[case("round_to = 10, clamp_max = 1000", 2005, Some(1000))]
    #[case("signed = true, round_to = 5, rounding = 'down'", 0xFFFF, None)]
    fn what_is_kept(#[case] keys: &str, #[case] written: u16, #[case] kept: Option<u16>) {
        assert_eq!(adjustment(keys).stored(written), kept);
    }

    #[rstest]
    #[case("clamp_min = 12, clamp_max = 31, round_to = 5", 0..=0xFFFF, &[15, 20, 25, 30])]
    #[case("round_to = 5", 3..=11, &[5, 10])]
    #[case("signed = true, clamp_min = -7, clamp_max = 4, round_to = 4", 0..=0xFFFF, &[0xFFFC, 0, 4])]
    fn the_values_that_are_kept_as_they_are(
        #[case] keys: &str,
        #[case] allowed: RangeInclusive<u16>,
        #[case] values: &[u16],
    ) {
        let grid = adjustment(keys).grid(&allowed).unwrap();
        assert_eq!((0..grid.count).map(|index| grid.value(index)).collect::<Vec<_>>(), values);
    }
}
