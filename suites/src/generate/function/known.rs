//! Values that the profile says the device holds.

use mbspec_profile::Rule;
use mbspec_wire::{Span, Table};

use crate::generate::{Cases, Definition, Topic};
use crate::{Op, Suite, requests};

pub(super) const TOPIC: Topic =
    Topic::any(generate, &[Definition::of(Rule::KnownValues, "Addresses with known values return them")]);

fn generate(cases: &mut Cases<'_>) {
    for known in &cases.profile.file.known {
        let (table, span) = (Table::from(known.table), known.span());
        cases.add(Suite::Function, format!("known/{table}-{span}"), Rule::KnownValues, |script| {
            script.assume(table, span.start, &known.values);
            // From several starts, since this may be the only data in the table that can be judged.
            let later = (1..span.count().min(9)).map(|skipped| Span::from(span.start + skipped..span.end).head(64));
            for part in [span, span.widened(3), span.head(1), span.tail(1)].into_iter().chain(later) {
                for part in requests(script.profile, Op::reading(table), part) {
                    script.read(table, part);
                }
            }
            Some(())
        });
    }
}
