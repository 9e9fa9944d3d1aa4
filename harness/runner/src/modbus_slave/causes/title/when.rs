//! The part of a title that says which good requests fail. Each text begins with a space, unless it is empty.

use std::collections::BTreeSet;

use mbspec_wire::{Function, Span, Table};

use super::super::condition::Condition;
use super::super::group::{TELLING, shared_condition};
use super::super::request::Request;
use super::super::stimulus::stimulus;
use super::{Subject, noun};
use crate::modbus_slave::Addresses;
use crate::modbus_slave::judge::{Symptom, place};

/// Functions may differ in their limits, and more than this many are not listed.
const LIMITS: usize = 2;

/// Such as "above 120 registers", or both figures if the run has not tried those between them.
fn threshold(passed: usize, failed: impl Iterator<Item = usize>, things: &str) -> String {
    match failed.filter(|&size| size > passed).min() {
        Some(least) if least > passed + 1 => format!("with {least} {things}, though not with {passed}"),
        _ => format!("above {passed} {things}"),
    }
}

impl Subject<'_> {
    /// What sets `failed` apart from the requests that passed, if that is unlikely to be chance.
    pub(super) fn condition_of(&self, failed: &[Request]) -> Option<Condition> {
        let condition = shared_condition(self.evidence, failed)?;
        let is_measured =
            condition <= Condition::Higher || (condition == Condition::Unreached && !self.narrowed().is_empty());
        let is_of_the_hang = self.group.symptom == Symptom::Hang && condition == Condition::AcrossPage;
        // All the requests and replies of many a function have one length.
        let is_by_length = matches!(condition, Condition::Length(_) | Condition::ReplyLength(_) | Condition::Unreached);
        let is_telling = failed.len() >= TELLING && (!is_by_length || self.detail().is_empty());
        (is_measured || is_of_the_hang || is_telling).then_some(condition)
    }

    /// For failures that have nothing in common.
    pub(super) fn share_of(&self, failed: &[Request]) -> &'static str {
        let functions: BTreeSet<Function> = failed.iter().map(Request::function).collect();
        let passed: usize = functions.into_iter().map(|function| self.evidence.passes.count(function)).sum();
        // A write that goes wrong often leaves the right value by chance, or is not read back.
        let is_mostly_right = passed > failed.len() * if self.group.symptom == Symptom::WrongValues { 5 } else { 1 };
        if is_mostly_right && self.detail().is_empty() { " in some cases" } else { "" }
    }

    fn narrowed(&self) -> Vec<Request> {
        self.clues.iter().flat_map(|clue| clue.narrowed.iter().copied()).collect()
    }

    pub(super) fn when(&self, condition: Condition, failed: &[Request]) -> String {
        let (failed, passes) = ([failed, &self.narrowed()].concat(), &self.evidence.passes);
        let text = match condition {
            Condition::Good | Condition::Bad | Condition::Due(_) => return String::new(),
            Condition::Odd(rule) => format!("in a request {}", stimulus(rule).1),
            Condition::Of(matter) => format!("in a request {}", matter.phrase()),
            Condition::Larger => self.sizes(&failed),
            Condition::Longer => {
                threshold(passes.longest, failed.iter().map(|request| request.length), "bytes in the request")
            }
            Condition::LongerReply => threshold(
                passes.longest_reply,
                failed.iter().filter_map(|request| request.reply_length),
                "bytes in the reply",
            ),
            Condition::Higher | Condition::Unreached => self.addresses(&failed),
            Condition::After(rule) => format!("after a request {}", stimulus(rule).1),
            Condition::AfterOneOf(matter) => format!("after a request {}", matter.phrase()),
            Condition::AfterException => "after an exception".to_owned(),
            Condition::AfterFunction(function) => format!("directly after {function}"),
            Condition::AtAreaStart => "at the first address of an area".to_owned(),
            Condition::AtAreaEnd => "at the last address of an area".to_owned(),
            Condition::AcrossAreas => "across two areas".to_owned(),
            Condition::AcrossPage => "across an address that is a multiple of 256".to_owned(),
            Condition::Several => "for a quantity above 1".to_owned(),
            Condition::PartOfAByte => "when the quantity is no multiple of 8".to_owned(),
            Condition::WholeBytes => "when the quantity is a multiple of 8".to_owned(),
            Condition::OddQuantity => "for an odd quantity above 1".to_owned(),
            Condition::EvenQuantity => "for an even quantity".to_owned(),
            Condition::WithinAByte => "from an address that is no multiple of 8".to_owned(),
            Condition::OddStart => "from an odd address".to_owned(),
            Condition::Quantity(count) => format!("for a quantity of {count}"),
            Condition::ReplyLength(length) => format!("when the reply has {length} bytes"),
            Condition::Length(length) => format!("when the request has {length} bytes"),
        };
        format!(" {text}")
    }

    /// Such as "above 120 registers; the limit is 123".
    fn sizes(&self, failed: &[Request]) -> String {
        let mut texts: Vec<String> = Vec::new();
        for function in failed.iter().map(Request::function).collect::<BTreeSet<_>>() {
            let Some(reach) = self.evidence.passes.reach(function) else { continue };
            let own = failed.iter().filter(|request| request.function() == function);
            let (tables, counts): (Vec<Table>, Vec<u32>) =
                own.filter_map(|request| request.addresses).map(|(table, span)| (table, span.count())).unzip();
            let mut text = threshold(
                reach.quantity as usize,
                counts.iter().map(|&count| count as usize),
                &format!("{}s", noun(tables)),
            );
            // FC 23 may read more than it writes.
            let limit = counts.into_iter().fold(self.evidence.profile.limits.of(function).most, u32::max);
            if matches!(self.group.symptom, Symptom::Refused(_) | Symptom::NoAnswer | Symptom::Closed) {
                text += &format!("; the limit is {limit}");
            }
            if !texts.contains(&text) && texts.len() < LIMITS {
                texts.push(text);
            }
        }
        texts.join(", and ")
    }

    /// Where the addresses begin that the failing requests have, and no passing one.
    fn addresses(&self, failed: &[Request]) -> String {
        let (mut unreached, mut reached_end) = (Addresses::default(), 0);
        for request in failed {
            let Some(((table, span), reach)) = request.addresses.zip(self.evidence.passes.reach(request.function()))
            else {
                continue;
            };
            unreached.extend(reach.addresses.missing(table, span).into_iter().map(|part| (table, part)));
            reached_end = reached_end.max(reach.end);
        }
        let lowest = failed.iter().filter_map(Request::span).map(Span::last).min().unwrap_or(0);
        let single = failed.iter().filter_map(Request::span).min_by_key(|span| span.count());
        match unreached.spans().collect::<Vec<_>>()[..] {
            [(table, span)] if span.count() == 1 => {
                format!("at {}", place(Some(&self.evidence.profile.map), table, span.start))
            }
            _ if reached_end == lowest => format!("from address {lowest} up"),
            _ if reached_end < lowest => {
                format!("at address {lowest}, though not up to {}", reached_end.saturating_sub(1))
            }
            _ => format!("at some addresses, such as {}", single.unwrap_or(Span::at(lowest, 1))),
        }
    }
}
