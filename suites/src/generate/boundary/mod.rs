//! Quantities at and around their limits, and addresses at and around every edge.

mod addresses;
mod quantities;
mod sizes;
mod values;

use mbspec_wire::Table;

use crate::generate::{Cases, Topic};

pub(super) const TOPICS: &[Topic] =
    &[Topic::any(generate, &[]), addresses::TOPIC, quantities::TOPIC, values::TOPIC, sizes::TOPIC];

/// Takes one function at a time through all the topics.
fn generate(cases: &mut Cases<'_>) {
    for &op in cases.ops {
        addresses::edges(cases, op);
        if !op.function.is_single() && !matches!(op.table, Table::File(_)) {
            quantities::quantities(cases, op);
        }
        for (area, window) in cases.areas(op) {
            addresses::largest(cases, op, area, window);
            values::alignment(cases, op, area, window);
            values::value_range(cases, op, area, window);
        }
        addresses::beyond(cases, op);
    }
    quantities::oversize_read(cases);
}
