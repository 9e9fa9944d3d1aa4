//! Good and faulty requests for the suites that test something other than the request itself.

use mbspec_profile::{Area, Operation, Rule};
use mbspec_wire::{Function, Span, SubFunction, Table, packing, pdu};

use super::{Cases, takes_any_value, twice};
use crate::script::{Rounds, Script};
use crate::values::{LONG_WRITE, unused};
use crate::{Op, breaches};

pub(super) struct Sample {
    /// Its part in a case id.
    pub(super) slug: String,
    pub(super) function: Function,
    pub(super) rounds: Rounds,
    /// The rules that it breaks. Empty for a good request.
    pub(super) rules: Vec<Rule>,
}

impl Sample {
    fn new(slug: String, function: Function, rounds: Rounds, rules: Vec<Rule>) -> Self {
        Self { slug, function, rounds, rules }
    }
}

/// A good request for a function that addresses no table.
pub(super) fn plain_request(function: Function, fifo: u16) -> Option<Vec<u8>> {
    Some(match function {
        Function::DIAGNOSTICS => pdu::diagnostics(SubFunction::ECHO, 0x1234),
        Function::EXCEPTION_STATUS | Function::EVENT_COUNTER | Function::EVENT_LOG | Function::SERVER_ID => {
            vec![function.0]
        }
        Function::READ_FIFO => pdu::with_words(function, &[fifo]),
        Function::ENCAPSULATED => pdu::identification(1, 0),
        _ => return None,
    })
}

impl Cases<'_> {
    /// The served functions that read or write a table, each on one table.
    pub(super) fn distinct_ops(&self) -> Vec<Op> {
        let mut ops = self.ops.to_vec();
        ops.sort_by_key(|&op| (op.function.writes(), op.function, self.plainest(op).is_none()));
        ops.dedup_by_key(|op| op.function);
        ops
    }

    /// One good request for each function that has one, reads first.
    pub(super) fn good_samples(&self) -> Vec<Sample> {
        self.samples(|op, span| Script::rounds(self.profile, op, span))
    }

    /// As [`Self::good_samples`], for a case that spoils the request so that it breaks `rule`.
    pub(super) fn samples_to_spoil(&self, rule: Rule) -> Vec<Sample> {
        self.samples(|op, span| Script::salted_rounds(self.profile, op, span, rule as u16))
    }

    fn samples(&self, rounds: impl Fn(Op, Span) -> Rounds) -> Vec<Sample> {
        let profile = self.profile;
        let moving = self.distinct_ops().into_iter().filter_map(|op| {
            let span = self.plainest(op)?.middle(if op.table.holds_bits() { 10 } else { 2 });
            Some((op.function, rounds(op, span)))
        });
        let is_sure = |&function: &Function| match function {
            _ if profile.halted.is_some() => false,
            Function::DIAGNOSTICS | Function::EVENT_COUNTER if profile.clause(Rule::OptimizedDiagnostics).is_some() => {
                false
            }
            Function::DIAGNOSTICS => profile.sub_functions.contains(&SubFunction::ECHO),
            Function::READ_FIFO => !profile.file.fifo.is_empty(),
            _ => true,
        };
        let fifo = profile.file.fifo.first().map_or(0, |fifo| fifo.at);
        let others = profile
            .functions
            .iter()
            .copied()
            .filter(is_sure)
            .filter_map(|function| Some((function, twice(plain_request(function, fifo)?))));
        let mut samples: Vec<Sample> = moving
            .chain(others)
            .map(|(function, rounds)| Sample::new(function.slug(), function, rounds, Vec::new()))
            .collect();
        samples.sort_by_key(|sample| (sample.function.writes(), sample.function));
        samples
    }

    /// A harmless request that the device must serve.
    pub(super) fn first_read(&self) -> Option<Rounds> {
        self.probes.first().map(|(request, _)| twice(request.clone()))
    }

    /// A good write with one of the functions that nearly every device has.
    pub(super) fn basic_write(&self) -> Option<Sample> {
        self.good_samples()
            .into_iter()
            .rfind(|sample| Function::BASIC.contains(&sample.function) && sample.function.writes())
    }

    /// For each rule that the addresses or the quantity of `op` can break, the request that breaks the fewest others.
    pub(super) fn faulty_samples(&self, op: Op) -> Vec<Sample> {
        let profile = self.profile;
        let one = |area: &Area| if op.function.is_single() { 1 } else { area.step() };
        let mut spans = Vec::new();
        for area in profile.map.table(op.table) {
            spans.push(Span::at(area.span.start, one(area)));
            if !op.function.is_single() && op.suits(area) {
                spans.push(Span::at(area.span.end.saturating_sub(one(area)), 2 * one(area)));
                if area.alignment.is_some() {
                    spans.extend([Span::at(area.span.start + 1, one(area)), Span::at(area.span.start, 1)]);
                }
                spans.extend(area.most_at_once.map(|(most, _)| Span::at(area.span.start, most + one(area))));
            }
        }
        if !op.function.is_single()
            && !matches!(op.table, Table::File(_))
            && let Some(window) = self.widest(op)
        {
            spans.push(Span::at(window.span.start, 0));
            if !op.function.writes() {
                spans.push(Span::at(window.span.start, profile.limits.of(op.function).most + 1));
            }
        }
        let is_safe = |span: &Span| {
            span.start < Span::ALL.end
                && !(op.function.writes() && profile.map.pieces(op.table, *span).any(|(area, _)| area.keep_out))
        };
        let mut faulty: Vec<_> = spans
            .into_iter()
            .filter(is_safe)
            .map(|span| (breaches(profile, op, span), span))
            .filter(|(rules, _)| !rules.is_empty())
            .collect();
        let is_hidden =
            |span: Span| profile.map.area_at(op.table, span.start).is_none_or(|area| !area.serves(Operation::Read));
        // Addresses that can be read are better, since a write that gets through shows in them.
        faulty.sort_by_key(|(rules, span)| (rules[0], rules.len(), is_hidden(*span)));
        faulty.dedup_by_key(|(rules, _)| rules[0]);
        let sample = |(rules, span): (Vec<Rule>, Span)| {
            Sample::new(
                format!("{}/{}", op.slug(), rules[0]),
                op.function,
                Script::refused_rounds(profile, op, span),
                rules,
            )
        };
        faulty.into_iter().map(sample).collect()
    }

    /// The rule that a wrong byte count breaks with this function.
    pub(super) fn byte_count_rule(&self, function: Function) -> Rule {
        let has_its_own = function == Function::WRITE_COILS && self.profile.clause(Rule::CoilByteCount).is_some();
        if has_its_own { Rule::CoilByteCount } else { Rule::ByteCount }
    }

    /// A write whose quantity, byte count and data are as given, with every rule that it breaks.
    pub(super) fn miscounted(&self, op: Op, name: &str, span: Span, byte_count: usize, data_len: usize) -> Sample {
        let carried = Span::at(span.start, data_len.div_ceil(2) as u32);
        let salt = if carried.count() > LONG_WRITE { 0 } else { (byte_count << 8 | data_len) as u16 };
        let unused = unused(self.profile, op.table, carried, salt);
        let rounds = [0xFF, 0].map(|fill: u8| {
            let mut data: Vec<u8> = match &unused {
                // Both rounds are then the same, and are played as one.
                Some(values) => packing::pack(op.table, values),
                None if op.table.holds_bits() => vec![fill; data_len],
                None => (1..=carried.count()).flat_map(|index| [!fill, !fill ^ index as u8]).collect(),
            };
            data.truncate(data_len);
            let words = [span.start as u16, span.count() as u16];
            // Where the device's limit for reading is the lower one, it is the read that has to be too long.
            let limits = &self.profile.limits;
            let is_over_reading =
                (limits.read_registers.most + 1..=limits.write_registers.most).contains(&span.count());
            let read = if is_over_reading { words[1] } else { 1 };
            let head = match op.function {
                Function::READ_WRITE => pdu::with_words(op.function, &[words[0], read, words[0], words[1]]),
                _ => pdu::with_words(op.function, &words),
            };
            [head, vec![byte_count as u8], data].concat()
        });
        let mut rules = breaches(self.profile, op, span);
        let about_quantity = rules
            .iter()
            .take_while(|rule| [Rule::ZeroQuantity, self.profile.limits.of(op.function).over].contains(rule))
            .count();
        let lengths = [
            (byte_count != op.table.data_len(span.count()), self.byte_count_rule(op.function)),
            (data_len < byte_count, Rule::ShortBody),
            (data_len > byte_count, Rule::LongBody),
        ];
        rules.splice(
            about_quantity..about_quantity,
            lengths.into_iter().filter_map(|(is_broken, rule)| is_broken.then_some(rule)),
        );
        let has_quirks = |wanted: fn(&Area) -> bool| {
            self.profile.map.pieces(op.table, span.widened(1)).any(|(area, _)| wanted(area))
        };
        if has_quirks(|area| !takes_any_value(area)) {
            rules.push(Rule::ValueRange);
        }
        if op.function == Function::READ_WRITE && has_quirks(|area| area.step() > 1) {
            rules.push(Rule::SplitValue);
        }
        Sample::new(format!("{}/{name}", op.slug()), op.function, rounds, rules)
    }

    /// Writes whose byte count disagrees with their quantity or their data.
    pub(super) fn miscounted_samples(&self, op: Op) -> Vec<Sample> {
        if !matches!(op.function, Function::WRITE_COILS | Function::WRITE_REGISTERS | Function::READ_WRITE) {
            return Vec::new();
        }
        let Some(window) = self.plainest(op) else { return Vec::new() };
        // The quantity, and how far the byte count and the data are from what it needs.
        let variants: &[(&str, u32, isize, isize)] = match op.table {
            Table::Coils => &[
                ("byte-count-too-large", 8, 1, 1),
                ("byte-count-too-small", 16, -1, -1),
                ("byte-count-rounded-down", 9, -1, -1),
                ("byte-count-zero", 1, -1, -1),
                ("byte-count-alone-too-large", 8, 1, 0),
                ("byte-count-alone-too-small", 16, -1, 0),
            ],
            _ => &[
                ("byte-count-too-large", 1, 2, 2),
                ("byte-count-too-small", 2, -2, -2),
                ("byte-count-odd-above", 1, 1, 1),
                ("byte-count-odd-below", 2, -1, -1),
                ("byte-count-zero", 1, -2, -2),
                ("byte-count-alone-too-large", 1, 2, 0),
                ("byte-count-alone-too-small", 2, -2, 0),
            ],
        };
        let sample = |&(name, count, byte_count, data): &(&str, u32, isize, isize)| {
            let span = window.head(count);
            let needed = op.table.data_len(span.count());
            Some(self.miscounted(
                op,
                name,
                span,
                needed.checked_add_signed(byte_count)?,
                needed.checked_add_signed(data)?,
            ))
        };
        variants.iter().filter_map(sample).collect()
    }
}
