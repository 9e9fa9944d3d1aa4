//! Where in a profile's map requests fit.

use mbspec_profile::{Area, Operation, Profile, Rule, Stability};
use mbspec_wire::{Function, Span, Table, pdu};

use crate::{Blame, Expect, Outcome, Pattern, Verdict, breaches};

/// A function that reads or writes a table, on one table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Op {
    pub function: Function,
    pub table: Table,
}

impl Op {
    pub fn reading(table: Table) -> Self {
        Self { function: Function::reading(table), table }
    }

    pub fn operation(self) -> Operation {
        if self.function.writes() { Operation::Write } else { Operation::Read }
    }

    /// Whether this function can be tried on the area with nothing lost.
    pub fn suits(self, area: &Area) -> bool {
        let can_write = area.serves(Operation::Write) && !area.keep_out && area.is_restorable();
        match self.function {
            Function::READ_WRITE => can_write && area.serves(Operation::Read),
            function if function.is_single() => can_write && area.step() == 1,
            function if function.writes() => can_write,
            _ => area.serves(Operation::Read),
        }
    }

    /// Whether it writes and does not read. FC 23 has no sense without its reply.
    pub(crate) fn can_be_broadcast(self) -> bool {
        self.operation() == Operation::Write && self.function != Function::READ_WRITE
    }

    /// Its part in case ids.
    pub(crate) fn slug(self) -> String {
        match self.table {
            Table::File(_) => format!("{}/{}", self.function.slug(), self.table),
            _ => self.function.slug(),
        }
    }
}

/// Every served function with each table that it applies to, reads first.
pub fn ops(profile: &Profile) -> Vec<Op> {
    let on = |table| {
        [Function::reading(table)]
            .into_iter()
            .chain(Function::writing(table).iter().copied())
            .map(move |function| Op { function, table })
    };
    let mut ops: Vec<Op> = profile.map.tables().flat_map(on).filter(|op| profile.serves(op.function)).collect();
    ops.sort_by_key(|op| (op.function.writes(), *op));
    ops
}

/// The rule that says what a function does.
pub fn rule_of(function: Function) -> Rule {
    match function.0 {
        1 => Rule::ReadCoils,
        2 => Rule::ReadDiscrete,
        3 => Rule::ReadHolding,
        4 => Rule::ReadInput,
        5 => Rule::WriteCoil,
        6 => Rule::WriteRegister,
        7 => Rule::ExceptionStatus,
        8 => Rule::Echo,
        11 => Rule::EventCounter,
        12 => Rule::EventLog,
        15 => Rule::WriteCoils,
        16 => Rule::WriteRegisters,
        17 => Rule::ServerId,
        20 => Rule::ReadFile,
        21 => Rule::WriteFile,
        22 => Rule::MaskWrite,
        23 => Rule::ReadWrite,
        24 => Rule::Fifo,
        43 => Rule::Identification,
        _ => Rule::UnknownFunction,
    }
}

/// Addresses within which any request is served that begins and ends at a multiple of `step` from the start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Window {
    pub span: Span,
    pub step: u32,
    /// The most addresses in one request, a multiple of `step`.
    pub most: u32,
}

impl Window {
    /// The whole values of an area, for one function. `None` if there are none.
    pub(crate) fn of(profile: &Profile, function: Function, area: &Area) -> Option<Self> {
        let step = area.step();
        let origin = area.alignment.map_or(0, |alignment| alignment.origin);
        let start = origin + (area.span.start - origin).next_multiple_of(step);
        let span = Span::at(start, area.span.end.saturating_sub(start) / step * step);
        let most =
            profile.limits.of(function).most.min(area.most_at_once.map_or(u32::MAX, |(most, _)| most)) / step * step;
        (span.count() > 0 && most > 0).then_some(Self { span, step, most })
    }

    /// `count` addresses, rounded up to whole values and down to what fits.
    pub fn fit(self, count: u32) -> u32 {
        count.next_multiple_of(self.step).min(self.most).min(self.span.count())
    }

    pub(crate) fn head(self, count: u32) -> Span {
        self.span.head(self.fit(count))
    }

    pub(crate) fn tail(self, count: u32) -> Span {
        self.span.tail(self.fit(count))
    }

    /// Away from the ends, where faults of their own would get in the way.
    pub(crate) fn middle(self, count: u32) -> Span {
        let count = self.fit(count);
        Span::at(self.span.start + (self.span.count() - count) / self.step / 2 * self.step, count)
    }
}

fn joined<'a>(profile: &Profile, function: Function, areas: impl Iterator<Item = &'a Area>) -> Vec<Window> {
    let mut windows: Vec<Window> = Vec::new();
    let mut previous: Option<&Area> = None;
    for area in areas {
        let Some(window) = Window::of(profile, function, area) else { continue };
        let continues = previous.is_some_and(|before| {
            before.span.end == area.span.start && before.block == area.block && before.alignment == area.alignment
        });
        match windows.last_mut() {
            Some(last) if continues && last.span.end == window.span.start => last.span.end = window.span.end,
            _ => windows.push(window),
        }
        previous = Some(area);
    }
    windows
}

/// The windows of these areas, joined only where the manual promises that a request may span them.
fn sure_windows<'a>(profile: &Profile, function: Function, areas: impl Iterator<Item = &'a Area>) -> Vec<Window> {
    if profile.joins_areas() {
        joined(profile, function, areas)
    } else {
        areas.filter_map(|area| Window::of(profile, function, area)).collect()
    }
}

/// As [`windows`], for requests that must be served whatever the device makes of adjoining areas.
pub(crate) fn undisputed_windows(profile: &Profile, op: Op) -> Vec<Window> {
    sure_windows(profile, op.function, profile.map.table(op.table).iter().filter(|area| op.suits(area)))
}

/// All the windows in which `op` may be tried.
pub fn windows(profile: &Profile, op: Op) -> Vec<Window> {
    joined(profile, op.function, profile.map.table(op.table).iter().filter(|area| op.suits(area)))
}

/// Requests that are sure to be served and together cover what `op` can reach of `span`, grown to whole values.
pub fn requests(profile: &Profile, op: Op, span: Span) -> Vec<Span> {
    let areas = profile.map.pieces(op.table, span).map(|(area, _)| area).filter(|area| op.suits(area));
    let sure = profile.limits.of(op.function).sure;
    let cover = |window: Window| {
        let part = window.span.overlap(span)?;
        let start = part.start - (part.start - window.span.start) % window.step;
        Some(
            Span::at(start, (part.end - start).next_multiple_of(window.step))
                .chunks(window.most.min(sure / window.step * window.step)),
        )
    };
    sure_windows(profile, op.function, areas).into_iter().filter_map(cover).flatten().collect()
}

/// The reply to a read, with any data.
pub(crate) fn any_data(table: Table, count: u32) -> Pattern {
    Pattern::with_free(pdu::read_reply_head(table, count), table.data_len(count))
}

/// Harmless requests that the device must answer, with replies that cannot be taken for one another.
pub fn probes(profile: &Profile) -> Vec<(Vec<u8>, Expect)> {
    let is_steady = |table, span| profile.map.pieces(table, span).all(|(area, _)| area.stability == Stability::Stable);
    let mut reads = Vec::new();
    for values in [1, 2] {
        for op in [Table::Holding, Table::Input, Table::Coils, Table::Discrete].map(Op::reading) {
            // A second byte of bits makes the longer reply.
            let size = |window: &Window| (values - 1) * window.step.max(if op.table.holds_bits() { 8 } else { 1 }) + 1;
            let all = windows(profile, op).into_iter().chain(undisputed_windows(profile, op));
            let spans: Vec<Span> = all
                .map(|window| window.middle(size(&window)))
                .filter(|&span| !profile.may_refuse_across(op.table, span))
                .collect();
            let best = spans.iter().find(|&&span| is_steady(op.table, span)).or(spans.first());
            let is_new = |span: &&Span| {
                reads.iter().all(|&(other, old): &(Op, Span)| {
                    other != op || op.table.data_len(old.count()) != op.table.data_len(span.count())
                })
            };
            reads.extend(
                best.filter(is_new).filter(|&&span| breaches(profile, op, span).is_empty()).map(|&span| (op, span)),
            );
        }
    }
    let blame = |function| Blame(rule_of(function), Verdict::Fail);
    let read = |(op, span): (Op, Span)| {
        (pdu::read(op.table, span), Expect::new(Outcome::Pdu(any_data(op.table, span.count())), blame(op.function)))
    };
    let mut probes: Vec<_> = reads.into_iter().map(read).collect();
    if probes.is_empty() {
        // With nothing to read, a refusal shows just as well that the device is there.
        let any_answer = Expect {
            accept: vec![Outcome::AnyException, Outcome::Served],
            ..Expect::new(Outcome::Served, Blame(Rule::Recovers, Verdict::Fail))
        };
        probes
            .extend([Table::Holding, Table::Input].map(|table| (pdu::read(table, Span::at(0, 1)), any_answer.clone())));
    }
    probes
}
