//! Random requests. Each follows from the seed and its number alone, so any few of them can be played again.

use mbspec_profile::habits::Habits;
use mbspec_profile::{Operation, Profile, Rule};
use mbspec_suites::{Op, Window, breaches, ops, refusal, requests, windows};
use mbspec_wire::{Function, Span, Table, pdu};

use crate::modbus_slave::Addresses;

pub(super) struct Request {
    pub(super) op: Op,
    pub(super) span: Span,
    /// Empty for a read.
    pub(super) values: Vec<u16>,
    /// The rules that it breaks. None for a valid request.
    pub(super) rules: Vec<Rule>,
}

impl Request {
    /// Gives registers that clamp or round mostly values that they keep, since those tell more.
    pub(super) fn allow_for(&mut self, profile: &Profile, habits: &Habits) {
        for (address, value) in self.span.addresses().zip(&mut self.values) {
            let Some(adjustment) = habits.adjustment_at(self.op.table, address) else { continue };
            let grid = profile.map.area_at(self.op.table, address).and_then(|area| adjustment.grid(&area.values));
            if let Some(grid) = grid
                && (!value.is_multiple_of(8) || adjustment.stored(*value).is_none())
            {
                *value = grid.value((*value).into());
            }
        }
    }

    pub(super) fn pdu(&self) -> Vec<u8> {
        match self.op.operation() {
            Operation::Read => pdu::read(self.op.table, self.span),
            Operation::Write => pdu::write(self.op.function, self.op.table, self.span.start, &self.values),
        }
    }
}

pub struct Deck<'a> {
    profile: &'a Profile,
    choices: Vec<(Op, Vec<Window>)>,
    seed: u64,
    /// Out of a hundred.
    refusals: u8,
}

impl<'a> Deck<'a> {
    /// With the served functions that are `wanted`.
    pub fn new(profile: &'a Profile, wanted: impl Fn(Function) -> bool, seed: u64, refusals: u8) -> Self {
        let all = ops(profile).into_iter().filter(|op| wanted(op.function)).map(|op| (op, windows(profile, op)));
        Self { profile, choices: all.filter(|(_, windows)| !windows.is_empty()).collect(), seed, refusals }
    }

    pub fn is_empty(&self) -> bool {
        self.choices.is_empty()
    }

    /// Every address that a request may write.
    pub fn aims(&self) -> Addresses {
        let writing = self.choices.iter().filter(|(op, _)| op.operation() == Operation::Write);
        let reach = |(op, windows): &(Op, Vec<Window>)| {
            windows.iter().map(|window| (op.table, window.span)).collect::<Vec<_>>()
        };
        writing.flat_map(reach).collect()
    }

    pub(super) fn request(&self, number: u64) -> Option<Request> {
        let mut random = fastrand::Rng::with_seed(
            fastrand::Rng::with_seed(self.seed).u64(..) ^ number.wrapping_mul(0x9E37_79B9_7F4A_7C15),
        );
        let (op, windows) = self.choices.get(random.usize(..self.choices.len().max(1)))?;
        let counters: Vec<Span> = self.counters_of(*op).collect();
        // A torn read shows only if a counter is read often.
        if !counters.is_empty() && random.bool() {
            let span = requests(self.profile, *op, counters[random.usize(..counters.len())]).pop()?;
            return Some(Request { op: *op, span, values: Vec::new(), rules: Vec::new() });
        }
        let window = windows[random.usize(..windows.len())];
        let most = window.fit(self.profile.limits.of(op.function).sure / window.step * window.step) / window.step;
        let count = random.u32(1..=most.max(1)) * window.step;
        let slack = window.span.count().saturating_sub(count) / window.step;
        // The ends of an area get more than their share.
        let offset = match random.u8(..16) {
            0 => 0,
            1 => slack,
            _ => random.u32(..=slack),
        };
        let valid = Span::at(window.span.start + offset * window.step, count);
        let faulty = (random.u8(..100) < self.refusals).then(|| self.faulty(*op, window, valid, &mut random)).flatten();
        let (span, rules) = faulty.unwrap_or((valid, Vec::new()));
        let mut values = Vec::new();
        if op.operation() == Operation::Write {
            for (area, part) in self.profile.map.pieces(op.table, span) {
                values.extend(part.addresses().map(|_| random.u16(area.values.clone())));
            }
            values.resize(span.count() as usize, 0);
        }
        Some(Request { op: *op, span, values, rules })
    }

    fn counters_of(&self, op: Op) -> impl Iterator<Item = Span> {
        let counters = self.profile.supplement.counter.iter();
        counters.filter(move |counter| op == Op::reading(counter.table.into())).map(|counter| counter.span())
    }

    /// A request near `valid` that must be answered with an exception.
    fn faulty(&self, op: Op, window: Window, valid: Span, random: &mut fastrand::Rng) -> Option<(Span, Vec<Rule>)> {
        let is_read = op.operation() == Operation::Read;
        let span = match random.u8(..4) {
            0 if !op.function.is_single() && !matches!(op.table, Table::File(_)) => Span::at(valid.start, 0),
            1 if is_read && !matches!(op.table, Table::File(_)) => {
                Span::at(valid.start, self.profile.limits.of(op.function).most + random.u32(1..300))
            }
            2 if is_read => Span::at(random.u16(..).into(), valid.count()),
            _ => Span::at(window.span.end + window.step - valid.count(), valid.count()),
        };
        let rules = breaches(self.profile, op, span);
        // Only writes that reach nothing but addresses which are saved or are sure to refuse.
        let is_safe = |(area, part): (&mbspec_profile::Area, Span)| {
            !area.keep_out
                && !self.profile.write_may_stop_cpu(op.table, part)
                && (op.suits(area) || !area.serves(Operation::Write))
        };
        let is_safe = span.start < Span::ALL.end
            && (is_read
                || (span.end <= Span::ALL.end
                    && self.profile.map.pieces(op.table, Span::at(span.start, span.count().max(1))).all(is_safe)));
        let is_firm =
            rules.first().and_then(|&rule| self.profile.clause(rule)).is_some_and(|clause| clause.is_binding());
        (is_safe && is_firm && refusal(self.profile, &rules).is_some_and(|expect| !expect.passes_silence()))
            .then_some((span, rules))
    }
}
