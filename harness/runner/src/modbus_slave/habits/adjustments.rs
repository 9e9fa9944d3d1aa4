//! The experiment on registers that clamp or round: write known values, and find the rule behind what is kept.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use mbspec_profile::habits::{Adjustment, Habit, Rounding};
use mbspec_profile::{Family, Operation, Stability};
use mbspec_suites::{Op, requests};
use mbspec_wire::{Function, Span, Table, pdu};

use crate::RunError;
use crate::modbus_slave::Addresses;
use crate::modbus_slave::judge::Answer;
use crate::modbus_slave::lab::Lab;
use crate::modbus_slave::record::Exchange;
use crate::modbus_slave::session::GoodWrite;

const TABLE: Table = Table::Holding;
/// Registers that keep the same of these are taken to follow the same rule.
const SIGNATURE: [u16; 5] = [0, 13, 997, 0x7FFD, 0xFFF1];
const SAMPLES: [u16; 19] = [
    0, 1, 2, 3, 13, 101, 257, 997, 4099, 12_347, 0x7FFD, 0x7FFF, 0x8000, 40_009, 53_003, 60_013, 65_003, 0xFFF1, 0xFFFF,
];
/// Spread between the least and the most that is kept.
const INNER_SAMPLES: u32 = 12;
/// This many samples may break the rule. They are left for the cases to report, as faults behind the habit.
const MOST_OUTLIERS: usize = 2;
const MOST_RULES: usize = 48;
const MOST_WITHOUT_A_RULE: usize = 3;

/// A value that was written, and what was kept of it.
type Sample = (u16, u16);

fn within(allowed: &RangeInclusive<u16>, value: u16) -> u16 {
    value.min(*allowed.end()).max(*allowed.start())
}

fn gcd(one: u16, other: u16) -> u16 {
    if other == 0 { one } else { gcd(other, one % other) }
}

/// Lost bits and a saturated sign are what faults look like, so no such rule is taken for a habit.
fn looks_like_a_fault(rule: &Adjustment) -> bool {
    let limits = (rule.signed, rule.clamp_min, rule.clamp_max);
    let loses_bits = rule.rounding == Rounding::Down && matches!(rule.round_to, Some(2 | 256));
    loses_bits || (rule.round_to.is_none() && matches!(limits, (false, None, Some(0x7FFF)) | (true, Some(0), None)))
}

fn explains(rule: &Adjustment, (written, kept): Sample) -> bool {
    // Where devices round differently, they still stay within a step, even if that runs over the top.
    let is_near = kept.wrapping_sub(written).cast_signed().unsigned_abs() <= rule.round_to.unwrap_or(0);
    rule.stored(written).map_or(is_near, |foreseen| foreseen == kept)
}

/// The simplest rule that explains the samples, unless that is to keep every value.
fn fit(samples: &[Sample], inner: &[Sample]) -> Option<Adjustment> {
    let extremes = || samples.iter().filter(|(written, _)| !(2..0x7FFD).contains(written)).map(|&(_, kept)| kept);
    let inner_kept: Vec<u16> =
        inner.iter().map(|&(_, kept)| kept).filter(|kept| extremes().all(|end| end != *kept)).collect();
    let without = |left_out: usize| {
        inner_kept
            .iter()
            .enumerate()
            .filter(|&(index, _)| index != left_out)
            .fold(0, |step, (_, &kept)| gcd(step, kept))
    };
    let steps: Vec<Option<u16>> = (0..=inner_kept.len())
        .map(without)
        .filter(|step| (2..=10_000).contains(step))
        .map(Some)
        .chain([None])
        .collect();
    let mut rules = Vec::new();
    for signed in [false, true] {
        let mut rule = Adjustment::default();
        rule.signed = signed;
        let mut limits: Vec<Option<i32>> = extremes().map(|kept| Some(rule.number(kept))).chain([None]).collect();
        limits.sort_unstable();
        limits.dedup();
        for (&least, &most) in limits.iter().flat_map(|least| limits.iter().map(move |most| (least, most))) {
            for &step in &steps {
                for rounding in [Rounding::Nearest, Rounding::Down, Rounding::Up] {
                    (rule.clamp_min, rule.clamp_max, rule.round_to, rule.rounding) = (least, most, step, rounding);
                    rules.push(rule);
                }
            }
        }
    }
    let outliers = |rule: &Adjustment| {
        let all = samples.iter().chain(inner);
        all.filter(|&&sample| !explains(rule, sample)).count()
    };
    let keys = |rule: &Adjustment| {
        [rule.signed, rule.clamp_min.is_some(), rule.clamp_max.is_some(), rule.round_to.is_some()]
            .into_iter()
            .filter(|&is_set| is_set)
            .count()
    };
    let unforeseen =
        |rule: &Adjustment| samples.iter().chain(inner).filter(|&&(written, _)| rule.stored(written).is_none()).count();
    // A key must earn its place by explaining a sample.
    let best = rules.into_iter().min_by_key(|rule| (2 * outliers(rule) + keys(rule), keys(rule), unforeseen(rule)))?;
    let has_choice = best.grid(&(0..=u16::MAX)).is_some_and(|grid| grid.count > 1);
    let is_better_than_none = outliers(&Adjustment::default()) > outliers(&best) + MOST_OUTLIERS;
    (outliers(&best) <= MOST_OUTLIERS && is_better_than_none && has_choice && !looks_like_a_fault(&best))
        .then_some(best)
}

impl Lab<'_, '_> {
    /// `read` showed other values than `write`, or an earlier write, should have left.
    pub(super) fn adjustments(
        &mut self,
        write: Option<&GoodWrite>,
        read: &Exchange,
    ) -> Result<Option<Habit>, RunError> {
        let profile = self.session.profile;
        let functions: Vec<Function> = [Function::WRITE_REGISTERS, Function::WRITE_REGISTER, Function::READ_WRITE]
            .into_iter()
            .filter(|&function| profile.serves(function))
            .collect();
        let request = profile.framing.peek(&read.sent).map(|adu| adu.pdu).unwrap_or_default();
        let shown = pdu::function(&request).and_then(Function::table).map(|table| profile.file.home_of(table));
        let (Some(backup), Some(start), Some(count)) = (&self.backup, pdu::word(&request, 1), pdu::word(&request, 3))
        else {
            return Ok(None);
        };
        if profile.family() != Family::Modbus || write.is_none() || shown != Some(TABLE) || functions.is_empty() {
            return Ok(None);
        }
        let is_plain = |&address: &u32| {
            profile.map.area_at(TABLE, address).is_some_and(|area| {
                Op { function: functions[0], table: TABLE }.suits(area)
                    && area.serves(Operation::Read)
                    && area.stability == Stability::Stable
            })
        };
        let safe = backup.safe_registers().filter(is_plain);
        let (near, others): (Vec<u32>, Vec<u32>) =
            safe.partition(|&address| Span::at(start.into(), count.into()).contains(address));
        // Only once the registers in hand have shown the habit is it worth the time to try all the others.
        let mut rules = self.survey(&near, &functions)?;
        if rules.is_empty() {
            return Ok(None);
        }
        rules.append(&mut self.survey(&others, &functions)?);
        let mut merged: Vec<Adjustment> = Vec::new();
        for (address, mut rule) in rules {
            let last = merged.last().copied().unwrap_or_default();
            (rule.from, rule.to) = (last.from, last.to);
            if rule == last && u32::from(last.to) + 1 == address {
                merged.pop();
            } else {
                rule.from = address as u16;
            }
            rule.to = address as u16;
            merged.push(rule);
        }
        Ok(Some(Habit::Adjusts(merged)))
    }

    /// The rule of each of these registers that has one which is not known yet.
    fn survey(&mut self, addresses: &[u32], functions: &[Function]) -> Result<BTreeMap<u32, Adjustment>, RunError> {
        let mut signatures: BTreeMap<u32, Vec<Sample>> = BTreeMap::new();
        for value in SIGNATURE {
            for (address, sample) in self.try_value(addresses, functions[0], value)? {
                signatures.entry(address).or_default().push(sample);
            }
        }
        let mut groups: BTreeMap<Vec<Sample>, Vec<u32>> = BTreeMap::new();
        for (address, samples) in signatures {
            let habits = self.session.habits();
            let is_news = |&(written, kept): &Sample| {
                habits.stored(TABLE, address, written).is_some_and(|foreseen| foreseen != kept)
            };
            if samples.iter().any(is_news) {
                groups.entry(samples).or_default().push(address);
            }
        }
        let mut rules = BTreeMap::new();
        for (tried, group) in groups.into_values().take(MOST_RULES).enumerate() {
            // A fault can make every register look different, and each takes seconds to try.
            if tried == MOST_WITHOUT_A_RULE && rules.is_empty() {
                break;
            }
            let Some(rule) = self.rule_at(group[0], functions)? else { continue };
            for address in group {
                let mut placed = rule;
                let known = self.session.habits().adjustment_at(TABLE, address).copied();
                (placed.from, placed.to) = known.map_or((0, 0), |known| (known.from, known.to));
                let fits_area = self
                    .session
                    .profile
                    .map
                    .area_at(TABLE, address)
                    .is_some_and(|area| rule.grid(&area.values).is_some());
                if known != Some(placed) && fits_area {
                    rules.insert(address, rule);
                }
            }
        }
        Ok(rules)
    }

    fn rule_at(&mut self, address: u32, functions: &[Function]) -> Result<Option<Adjustment>, RunError> {
        let samples = self.samples(address, functions[0], SAMPLES)?;
        let positive = || samples.iter().filter(|&&(written, _)| written <= 0x7FFF).map(|&(_, kept)| u32::from(kept));
        let (Some(least), Some(most)) = (positive().min(), positive().max()) else { return Ok(None) };
        // The small offsets put some samples just above a multiple, and some just below.
        let spread =
            (1..=INNER_SAMPLES).map(|place| (least + (most - least) * place / (INNER_SAMPLES + 1) + place % 4) as u16);
        let inner = self.samples(address, functions[0], spread)?;
        let Some(rule) = fit(&samples, &inner) else { return Ok(None) };
        // A device that adjusts with one function and not with another has a fault.
        let adjusted =
            samples.iter().chain(&inner).filter(|(written, kept)| written != kept).map(|&(written, _)| written);
        let telling: Vec<u16> = adjusted.rev().step_by(2).take(3).collect();
        for &function in &functions[1..] {
            let again = self.samples(address, function, telling.iter().copied())?;
            if again.iter().filter(|(written, kept)| written == kept).count() > 1 {
                return Ok(None);
            }
        }
        Ok(Some(rule))
    }

    fn samples(
        &mut self,
        address: u32,
        function: Function,
        values: impl IntoIterator<Item = u16>,
    ) -> Result<Vec<Sample>, RunError> {
        let mut samples = Vec::new();
        for value in values {
            samples.extend(self.try_value(&[address], function, value)?.remove(&address));
        }
        Ok(samples)
    }

    /// Writes `value`, or the nearest that the profile allows, to each register, and reads what is kept.
    fn try_value(
        &mut self,
        addresses: &[u32],
        function: Function,
        value: u16,
    ) -> Result<BTreeMap<u32, Sample>, RunError> {
        let (profile, mut samples) = (self.session.profile, BTreeMap::new());
        let allowed =
            |address: u32| profile.map.area_at(TABLE, address).map_or(value, |area| within(&area.values, value));
        let joined: Addresses = addresses.iter().map(|&address| (TABLE, Span::at(address, 1))).collect();
        for (_, span) in joined.spans() {
            for part in requests(profile, Op { function, table: TABLE }, span) {
                let written: Vec<u16> = part.addresses().map(allowed).collect();
                if !matches!(
                    self.ask(profile.unit, &pdu::write(function, TABLE, part.start, &written))?,
                    Answer::Served(_)
                ) {
                    continue;
                }
                for read in requests(profile, Op::reading(TABLE), part) {
                    let kept = self.read(TABLE, read)?.unwrap_or_default();
                    samples
                        .extend(read.addresses().zip(kept).map(|(address, kept)| (address, (allowed(address), kept))));
                }
            }
        }
        Ok(samples)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn rule_of(keeps: fn(u16) -> u16) -> Option<String> {
        let sample = |value| (value, keeps(value));
        let (least, most) = (u32::from(keeps(0)), u32::from(keeps(0x7FFF)));
        let inner: Vec<Sample> =
            (1..=12).map(|place| sample((least + (most - least) * place / 13 + place % 4) as u16)).collect();
        fit(&SAMPLES.map(sample), &inner).map(|rule| rule.to_string().replace("holding 0", "it"))
    }

    #[rstest]
    #[case(|value: u16| value.min(1000), "it is clamped to at most 1000")]
    #[case(|value: u16| value.clamp(10, 90), "it is clamped to between 10 and 90")]
    #[case(|value: u16| value.min(50_000), "it is clamped to at most 50000")]
    #[case(|value: u16| (value as i16).clamp(-200, 850) as u16, "it (signed) is clamped to between -200 and 850")]
    #[case(|value: u16| (value as i16).clamp(0, 100) as u16, "it (signed) is clamped to between 0 and 100")]
    #[case(
        |value: u16| ((value as i16).clamp(-500, 500) / 5 * 5) as u16,
        "it (signed) is rounded down to a multiple of 5 and clamped to between -500 and 500"
    )]
    #[case(|value: u16| value - value % 5, "it is rounded down to a multiple of 5")]
    #[case(|value: u16| value & !3, "it is rounded down to a multiple of 4")]
    #[case(|value: u16| ((u32::from(value) + 5) / 10 * 10) as u16, "it is rounded to the nearest multiple of 10")]
    #[case(|value: u16| value.min(4000).next_multiple_of(25), "it is rounded up to a multiple of 25 and clamped to at most 4000")]
    #[case(|value: u16| if value == 0x8000 { 0x8001 } else { value.min(1000) }, "it is clamped to at most 1000")]
    fn the_rule_is_found(#[case] keeps: fn(u16) -> u16, #[case] rule: &str) {
        assert_eq!(rule_of(keeps).as_deref(), Some(rule));
    }

    #[rstest]
    #[case(|value| value)]
    #[case(|_| 7)]
    #[case(|value: u16| value & 0x7FFF)]
    #[case(|value: u16| value & 0xFFFE)]
    #[case(|value: u16| value & 0xFF00)]
    #[case(|value: u16| value & 0x00FF)]
    #[case(|value: u16| value.min(0x7FFF))]
    #[case(|value: u16| value.min(0xFFFE))]
    #[case(|value: u16| value.max(1))]
    fn a_fault_is_no_rule(#[case] keeps: fn(u16) -> u16) {
        assert_eq!(rule_of(keeps), None);
    }
}
