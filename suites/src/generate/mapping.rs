//! Which memory of the PLC an address reaches. The steps are plain requests, and the runner looks at that memory
//! between them.

use mbspec_profile::{Area, Operation};
use mbspec_wire::{Span, Table, packing, pdu};

use super::{Cases, Definition, Topic};
use crate::layout::any_data;
use crate::script::Script;
use crate::values::{Round, pattern, scramble};
use crate::{Depth, Op, Outcome, Window};

const SUITE: &str = "mapping";

const READ: Definition = Definition::named(
    "plc-read",
    "A read returns what the PLC holds at the place that the manual gives for its address",
);
const SET: Definition =
    Definition::named("plc-set", "Values that are set from the PLC's side come back through each read function");
const WRITE: Definition = Definition::named(
    "plc-write",
    "A write reaches the place in the PLC that the manual gives for its address, and nothing beside it",
);

pub(super) const TOPICS: &[Topic] = &[Topic::any(generate, &[READ, SET, WRITE])];

/// What a mapping case does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum MappingCheck {
    /// Writes by Modbus, twice, and reads the second write back.
    Write,
    /// Sets the memory from the PLC's side before its read.
    Set,
    /// Reads whatever is there.
    Read,
}

impl MappingCheck {
    /// `None` for a case of another suite.
    pub fn of(id: &str) -> Option<Self> {
        let name = id.strip_prefix(SUITE)?.strip_prefix('/')?.split('/').next()?;
        [Self::Write, Self::Set, Self::Read].into_iter().find(|check| check.definition().name == name)
    }

    fn definition(self) -> Definition {
        match self {
            Self::Write => WRITE,
            Self::Set => SET,
            Self::Read => READ,
        }
    }

    /// Reads are long enough to be found again elsewhere. A write of bits ends within a byte.
    fn quantity(self, op: Op) -> u32 {
        match (self, op.table.holds_bits()) {
            _ if op.function.is_single() => 1,
            (Self::Write, true) => 20,
            (Self::Set, true) => 48,
            (Self::Write | Self::Set, false) => 4,
            (Self::Read, true) => 64,
            (Self::Read, false) => 6,
        }
    }
}

/// What is put into the memory behind `span` from the PLC's side. Whatever it held, one of the two changes it.
pub fn plc_patterns(table: Table, span: Span) -> [Vec<u8>; 2] {
    // Not what Modbus writes, which an address that leads elsewhere may still hold from an earlier case.
    let value = |address: u32| scramble(scramble(address).into());
    Round::BOTH.map(|round| {
        let values: Vec<u16> =
            span.addresses().map(|address| round.apply(value(address)) & table.largest_value()).collect();
        packing::pack(table, &values)
    })
}

fn generate(cases: &mut Cases<'_>) {
    if cases.profile.supplement.plc_view.is_none() {
        return;
    }
    for check in [MappingCheck::Read, MappingCheck::Set, MappingCheck::Write] {
        let operation = if check == MappingCheck::Write { Operation::Write } else { Operation::Read };
        for &op in cases.ops.iter().filter(|op| op.operation() == operation) {
            for (area, window) in cases.areas(op) {
                in_area(cases, check, op, area, window);
            }
        }
    }
}

fn in_area(cases: &mut Cases<'_>, check: MappingCheck, op: Op, area: &Area, window: Window) {
    let (profile, count) = (cases.profile, check.quantity(op));
    let mut places = vec![("first".to_owned(), window.head(count))];
    if window.span.count() > count {
        places.push(("last".to_owned(), window.tail(count)));
    }
    // The other suites show that writes and reads agree there.
    if window.span.count() > 3 * count && check != MappingCheck::Write {
        places.push(("middle".to_owned(), window.middle(count)));
    }
    // With no line to wait for, all of an area takes no longer than its edges.
    if check == MappingCheck::Read && (cases.setup.depth == Depth::Exhaustive || !profile.framing.is_serial()) {
        let most = window.most.min(profile.limits.of(op.function).sure);
        places.extend(window.span.chunks(most).map(|span| (format!("from-{}", span.start), span)));
    }
    for (name, span) in places {
        let Some(place) = profile.plc_bits(op.table, span) else { return };
        if check == MappingCheck::Read || profile.may_set(place) {
            cases.add(SUITE, format!("{}/{}/{name}", op.slug(), area.label), check.definition(), |script| {
                steps(script, check, op, span);
                Some(())
            });
        }
    }
}

fn steps(script: &mut Script<'_>, check: MappingCheck, op: Op, span: Span) {
    script.needs.observer = true;
    if check == MappingCheck::Write {
        for round in Round::BOTH {
            script.write_in_passing(op, span.start, &pattern(script.profile, op.table, span, round));
        }
        script.check(op.table, span);
    } else {
        let any_values = script.helping(op.function, Outcome::Pdu(any_data(op.table, span.count())));
        script.ask(&pdu::read(op.table, span), any_values);
    }
}
