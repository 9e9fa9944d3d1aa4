//! Each function does what it should, on every area.

mod access;
mod any_data;
mod bits;
mod counters;
mod diagnostics;
mod distinct;
mod echo;
mod event_counter;
mod files;
mod identification;
mod known;
mod lookalikes;
mod modes;
mod order;
mod printed;
mod queues;
mod registers;
mod shared;
mod spare_bits;

use mbspec_profile::{Area, Operation, Stability};
use mbspec_wire::Span;

use crate::generate::{Cases, Topic, takes_any_value};
use crate::script::Script;
use crate::{Op, Window};
pub(super) use access::is_about_counter;

/// Known values come first, while no write has touched them.
pub(super) const TOPICS: &[Topic] = &[
    known::TOPIC,
    access::TOPIC,
    access::COUNTERS,
    printed::TOPIC,
    access::REPEATED,
    bits::TOPIC,
    spare_bits::TOPIC,
    any_data::TOPIC,
    lookalikes::TOPIC,
    distinct::TOPIC,
    shared::TOPIC,
    echo::TOPIC,
    event_counter::TOPIC,
    counters::TOPIC,
    modes::TOPIC,
    identification::SERVER_ID,
    files::TOPIC,
    registers::MASK_WRITE,
    registers::READ_WRITE,
    queues::TOPIC,
    identification::TOPIC,
    order::TOPIC,
];

/// Whether a write here reads back as it was written, whatever its value.
fn holds_any_value(area: &Area) -> bool {
    area.serves(Operation::Read) && area.stability == Stability::Stable && takes_any_value(area)
}

/// The window of `op` with the most room for data that reads back.
fn scratch(cases: &Cases<'_>, op: Op) -> Option<Window> {
    let fitting: Vec<_> = cases.areas(op).filter(|(area, _)| holds_any_value(area)).map(|(_, window)| window).collect();
    fitting.into_iter().rev().max_by_key(|window| window.span.count().min(2048))
}

/// Writes each set of values to the same addresses and reads it back.
fn write_each(script: &mut Script<'_>, op: Op, span: Span, sets: impl Iterator<Item = Vec<u16>>) -> Option<()> {
    for values in sets {
        script.write(op, span.start, &values);
        script.read_back(op.table, span);
    }
    Some(())
}
