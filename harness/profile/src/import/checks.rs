//! Signs that a map has been misread, from the result alone.

use std::collections::BTreeMap;

use super::Remedy;
use super::cells::address::Extent;
use super::notes::{Notes, Weight};
use super::values::Value;

/// `values` are in the order of their tables and addresses.
pub(super) fn check(values: &[Value<'_>], notes: &mut Notes, remedies: &mut Vec<Remedy>) {
    let whole: Vec<&Value<'_>> = values.iter().filter(|value| !value.entry.is_outline && !value.is_partial()).collect();
    let (mut twice, mut reach) = (Vec::new(), None::<&Value<'_>>);
    for &value in &whole {
        match reach.filter(|before| before.table == value.table && before.span.end > value.span.start) {
            Some(before) if before.span.start == value.span.start => twice.push((before, value)),
            Some(before) => {
                let text = "it begins within the value before it, so a width or an address is misread";
                notes.add(
                    Weight::Warning,
                    &value.entry.place,
                    text,
                    &format!("{} {} and {}", value.table, before.span, value.span),
                );
            }
            None => {}
        }
        if reach.is_none_or(|before| (before.table, before.span.end) <= (value.table, value.span.end)) {
            reach = Some(value);
        }
    }
    // The rows for one register's bits stand together. Rows of two tables do not.
    let is_stranger = |(one, other): &&(&Value<'_>, &Value<'_>)| {
        let (places, names) = ([&one.entry.place, &other.entry.place], [&one.entry.name, &other.entry.name]);
        let is_apart = places[0].sheet != places[1].sheet || places[0].line.abs_diff(places[1].line) > 1;
        other.is_table_given && is_apart && (names[0] != names[1] || names[0].is_empty())
    };
    let strangers = twice.iter().filter(is_stranger).count();
    let are_tables_merged = strangers > 1 && strangers * 10 >= whole.len();
    for (_, value) in &twice {
        let (weight, text) = if are_tables_merged {
            (
                Weight::Unclear,
                "the address is listed twice. If these are rows of several tables, --table would merge them; --table-column or --sheet keeps them apart",
            )
        } else {
            (Weight::Warning, "the address is listed twice, and is taken as writable if either row is")
        };
        notes.add(weight, &value.entry.place, text, &format!("{} {}", value.table, value.span.start));
    }
    remedies.extend(are_tables_merged.then_some(Remedy::Lenient));
    check_holes(&whole, notes);
    for value in values
        .iter()
        .filter(|value| value.table.takes_writes() && value.entry.access.is_none() && !value.entry.is_outline)
    {
        let text = "the access is not given or not understood, so it is taken as writable, and kept out";
        notes.add(Weight::Warning, &value.entry.place, text, &value.entry.odd_access);
    }
}

/// A hole as large as the value after most rows of a type means that the type is twice as wide.
fn check_holes(values: &[&Value<'_>], notes: &mut Notes) {
    let mut by_type: BTreeMap<&str, Vec<&Value<'_>>> = BTreeMap::new();
    for &value in values.iter().filter(|value| value.to_next.is_some() && value.entry.address.extent == Extent::Unsaid)
    {
        by_type.entry(&value.entry.type_name).or_default().push(value);
    }
    for (name, values) in by_type {
        let before_holes: Vec<&&Value<'_>> =
            values.iter().filter(|value| value.to_next == Some(2 * value.span.count())).collect();
        if before_holes.len() > 1 && before_holes.len() * 2 > values.len() {
            for value in before_holes {
                notes.add(
                    Weight::Warning,
                    &value.entry.place,
                    "a hole follows each value, so they may be twice as wide as they were read",
                    name,
                );
            }
        }
    }
}
