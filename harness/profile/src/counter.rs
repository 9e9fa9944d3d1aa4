//! Values that only count up, and so show a read that was torn between their registers.

use mbspec_wire::{Function, Span, Table};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::file::TableName;
use crate::{Operation, Problem, Profile, Stability};

const MOST_COUNTERS: usize = 1000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Counter {
    /// "holding" or "input".
    pub table: TableName,
    /// The address of its first register.
    pub at: u16,
    /// How many registers it has. 2 if left out.
    #[schemars(range(min = 2, max = 4))]
    pub width: Option<u8>,
    /// "high-first" if left out.
    #[serde(default)]
    pub word_order: WordOrder,
}

impl Counter {
    pub fn span(&self) -> Span {
        Span::at(self.at.into(), self.width.unwrap_or(2).into())
    }

    /// The count that its registers stand for.
    pub fn value(&self, registers: &[u16]) -> u64 {
        let append = |value: u64, &register: &u16| value << 16 | u64::from(register);
        match self.word_order {
            WordOrder::HighFirst => registers.iter().fold(0, append),
            WordOrder::LowFirst => registers.iter().rev().fold(0, append),
        }
    }

    /// Whether the step from one count to the next is backwards. Running over the top to zero is not.
    pub fn goes_back(&self, before: u64, after: u64) -> bool {
        let top_bit = 16 * self.span().count().clamp(1, 4) - 1;
        after.wrapping_sub(before) >> top_bit & 1 == 1
    }
}

/// Checks each counter, and marks its registers as changing by themselves and never to be written.
pub(crate) fn apply(profile: &mut Profile) -> Result<(), Problem> {
    let counters = profile.supplement.counter.clone();
    Problem::unless(counters.len() <= MOST_COUNTERS, || {
        let message = format!("{} [[counter]] entries are more than the limit of {MOST_COUNTERS}", counters.len());
        Problem::new("counter", message, "remove some")
    })?;
    for (index, counter) in counters.iter().enumerate() {
        let (table, span) = (Table::from(counter.table), counter.span());
        let check = |holds: bool, key: &str, message: String, help: &str| {
            Problem::unless(holds, || Problem::new(format!("counter.{index}.{key}"), message, help))
        };
        check(!table.holds_bits(), "table", "a counter is made of registers".into(), "write \"holding\" or \"input\"")?;
        let readable = profile.map.pieces(table, span).filter(|(area, _)| area.serves(Operation::Read));
        check(
            readable.map(|(_, part)| part.count()).sum::<u32>() == span.count()
                && span.count() <= profile.limits.of(Function::reading(table)).most,
            "at",
            format!("{table} {span} cannot be read in one request"),
            "keep the counter within a readable area",
        )?;
        let overlaps = |other: &Counter| other.table == counter.table && other.span().overlap(span).is_some();
        check(!counters[..index].iter().any(overlaps), "at", "it overlaps another counter".into(), "keep one of them")?;
        crate::marks::mark_with_mirrors(&profile.file, &mut profile.map, (table, span), |area| {
            area.stability = Stability::Volatile;
            area.keep_out |= area.table.takes_writes();
        });
    }
    Ok(())
}
