//! What failing requests may have in common, and what the passing ones have shown of it.

use std::collections::{BTreeMap, HashMap};

use mbspec_profile::{Profile, Rule};
use mbspec_wire::{ExceptionCode, Function, Span, Table};

use super::request::{Due, Request};
use super::stimulus::Matter;
use crate::modbus_slave::Addresses;
use crate::modbus_slave::hang::PAGE;

const FAILURES_TO_A_FLUKE: usize = 10;

/// Where two fit the same failures, the earlier is taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Condition {
    /// Any good request that is to be answered.
    Good,
    /// One that is odd in the way of this rule.
    Odd(Rule),
    Of(Matter),
    /// Any request that is to get an exception.
    Bad,
    /// One that is to get the exception with this code.
    Due(u8),
    /// For more registers or bits than any that passed.
    Larger,
    /// With a longer frame than any that passed, of whatever function.
    Longer,
    LongerReply,
    /// Up to a higher address than any that passed.
    Higher,
    After(Rule),
    AfterOneOf(Matter),
    AfterException,
    AfterFunction(Function),
    AtAreaStart,
    AtAreaEnd,
    AcrossAreas,
    AcrossPage,
    Several,
    PartOfAByte,
    WholeBytes,
    OddQuantity,
    EvenQuantity,
    WithinAByte,
    OddStart,
    /// For a register or bit that no request has passed with.
    Unreached,
    Quantity(u32),
    ReplyLength(usize),
    Length(usize),
}

impl Condition {
    pub(super) fn is_about_the_request_before(self) -> bool {
        matches!(self, Self::After(_) | Self::AfterOneOf(_) | Self::AfterException | Self::AfterFunction(_))
    }

    /// Whether it goes by size or address alone, so that a bad request or a broadcast can meet it as well.
    pub(super) fn is_about_extent(self) -> bool {
        self >= Self::Larger && !self.is_about_the_request_before()
    }

    /// Whether it describes how good requests differ from each other.
    pub(super) fn is_for_good_requests(self) -> bool {
        self == Self::Good || self >= Self::Larger
    }

    /// Whether so few requests meet it that it may be all of them by chance.
    pub(super) fn is_narrow(self) -> bool {
        self >= Self::Unreached
    }

    /// The function whose requests bring it about.
    pub(super) fn function(self, request: &Request) -> Function {
        match (self, request.before) {
            (Self::After(_) | Self::AfterOneOf(_) | Self::AfterException, Some(before)) => before.function,
            _ => request.function(),
        }
    }
}

/// Those that can be told from the request alone.
fn plain_conditions(profile: &Profile, request: &Request) -> Vec<Condition> {
    let (sort, mut met) = (request.sort, Vec::new());
    match sort.due {
        Due::Service => met.push(Condition::Good),
        Due::Exception(ExceptionCode(code)) => met.extend([Condition::Bad, Condition::Due(code)]),
        Due::Broadcast | Due::Silence => {}
    }
    if sort.matter() != Matter::Service {
        met.extend([Condition::Odd(sort.rule), Condition::Of(sort.matter())]);
    }
    if let Some(before) = request.provocation() {
        met.extend([Condition::After(before.rule), Condition::AfterOneOf(before.matter())]);
        met.extend(matches!(before.due, Due::Exception(_)).then_some(Condition::AfterException));
    } else if let Some(before) = request.before {
        met.push(Condition::AfterFunction(before.function));
    }
    met.push(Condition::Length(request.length));
    met.extend(request.reply_length.map(Condition::ReplyLength));
    if let Some((table, span)) = request.addresses {
        met.extend(of_addresses(profile, table, span));
    }
    met
}

fn of_addresses(profile: &Profile, table: Table, span: Span) -> impl Iterator<Item = Condition> {
    let area = |address: u32| profile.map.area_at(table, address).map(|area| area.span);
    let (first, last, count, bits) = (area(span.start), area(span.last()), span.count(), table.holds_bits());
    let conditions = [
        (Condition::AtAreaStart, first.is_some_and(|area| area.start == span.start)),
        (Condition::AtAreaEnd, last.is_some_and(|area| area.end == span.end)),
        (Condition::AcrossAreas, first != last),
        (Condition::AcrossPage, span.start / PAGE != span.last() / PAGE),
        (Condition::Several, count > 1),
        (Condition::PartOfAByte, bits && !count.is_multiple_of(8)),
        (Condition::WholeBytes, bits && count.is_multiple_of(8)),
        (Condition::OddQuantity, !bits && count > 1 && !count.is_multiple_of(2)),
        (Condition::EvenQuantity, !bits && count.is_multiple_of(2)),
        (Condition::WithinAByte, bits && !span.start.is_multiple_of(8)),
        (Condition::OddStart, !bits && !span.start.is_multiple_of(2)),
        (Condition::Quantity(count), true),
    ];
    conditions.into_iter().filter(|&(_, is_met)| is_met).map(|(condition, _)| condition)
}

/// How far the good requests of one function have gone well.
#[derive(Debug, Clone, Default)]
pub(super) struct Reach {
    pub(super) quantity: u32,
    pub(super) end: u32,
    pub(super) addresses: Addresses,
}

/// The requests that went as they should. Its size does not grow with their number.
#[derive(Debug, Default)]
pub(super) struct Passes {
    /// How many of each function have met each condition.
    met: HashMap<Condition, HashMap<Function, usize>>,
    reach: BTreeMap<Function, Reach>,
    pub(super) longest: usize,
    pub(super) longest_reply: usize,
}

impl Passes {
    pub(super) fn add(&mut self, profile: &Profile, request: &Request) {
        // A refusal or a silence shows nothing about what sizes and addresses are served.
        let is_served = request.sort.due == Due::Service;
        for condition in plain_conditions(profile, request) {
            if is_served || !condition.is_about_extent() {
                *self.met.entry(condition).or_default().entry(condition.function(request)).or_default() += 1;
            }
        }
        if !is_served {
            return;
        }
        self.longest = self.longest.max(request.length);
        self.longest_reply = self.longest_reply.max(request.reply_length.unwrap_or(0));
        if let Some((table, span)) = request.addresses {
            let reach = self.reach.entry(request.function()).or_default();
            (reach.quantity, reach.end) = (reach.quantity.max(span.count()), reach.end.max(span.end));
            reach.addresses.extend([(table, span)]);
        }
    }

    /// A wrong reply can be right by chance, so a few passes among many failures do not count.
    pub(super) fn forget_flukes<'r>(&mut self, profile: &Profile, failed: impl Iterator<Item = &'r Request>) {
        let mut failures = Self::default();
        failed.for_each(|request| failures.add(profile, request));
        for (condition, passed) in &mut self.met {
            let failed =
                |function: &Function| failures.met.get(condition).and_then(|failed| failed.get(function)).copied();
            passed.retain(|function, &mut count| FAILURES_TO_A_FLUKE * count > failed(function).unwrap_or(0));
        }
        self.met.retain(|_, passed| !passed.is_empty());
    }

    /// How many good requests of this function have passed.
    pub(super) fn count(&self, function: Function) -> usize {
        self.met.get(&Condition::Good).and_then(|passed| passed.get(&function)).copied().unwrap_or(0)
    }

    pub(super) fn reach(&self, function: Function) -> Option<&Reach> {
        self.reach.get(&function)
    }

    /// Whether no request at all that meets it has passed.
    pub(super) fn is_never_passed(&self, condition: Condition) -> bool {
        let is_per_function = matches!(condition, Condition::Larger | Condition::Higher | Condition::Unreached);
        !is_per_function && !self.met.contains_key(&condition)
    }

    /// Those that `request` meets, and no passing request of its function.
    pub(super) fn telling_conditions(&self, profile: &Profile, request: &Request) -> Vec<Condition> {
        let mut met = plain_conditions(profile, request);
        met.retain(|&condition| {
            self.met.get(&condition).is_none_or(|passed| !passed.contains_key(&condition.function(request)))
        });
        if let Some(((table, span), reach)) = request.addresses.zip(self.reach(request.function())) {
            met.extend((span.count() > reach.quantity).then_some(Condition::Larger));
            met.extend((span.end > reach.end).then_some(Condition::Higher));
            met.extend((!reach.addresses.missing(table, span).is_empty()).then_some(Condition::Unreached));
        }
        met.extend((self.longest > 0 && request.length > self.longest).then_some(Condition::Longer));
        let has_longer_reply = self.longest_reply > 0 && request.reply_length > Some(self.longest_reply);
        met.extend(has_longer_reply.then_some(Condition::LongerReply));
        met
    }
}
