//! What a case knows of the device's memory: what it wrote, and where it has read it before.

use mbspec_profile::{Memory, Profile, Stability};
use mbspec_wire::{Span, Table, packing};

use crate::{Pattern, Recall};

enum Source {
    /// These bytes, from this bit on.
    Value(Vec<u8>, usize),
    /// The reply of this step, from this bit on.
    Seen(usize, usize),
}

struct Fact {
    memory: Memory,
    bits: Span,
    source: Source,
}

/// Facts are kept by memory, not by table, so a write through one table is expected through any other that shows it.
#[derive(Default)]
pub(crate) struct Shadow {
    facts: Vec<Fact>,
}

/// Each piece of `span` that does not change by itself: its memory, its bits there, its bit offset in the data.
fn steady(profile: &Profile, table: Table, span: Span) -> impl Iterator<Item = (Memory, Span, usize, bool)> {
    profile.map.pieces(table, span).filter(|(area, _)| area.stability != Stability::Volatile).filter_map(
        move |(area, part)| {
            let (memory, bits) = area.bits(part)?;
            Some((
                memory,
                bits,
                ((part.start - span.start) * table.value_bits()) as usize,
                area.stability == Stability::Restless,
            ))
        },
    )
}

impl Shadow {
    pub(crate) fn store(&mut self, profile: &Profile, table: Table, start: u32, values: &[u16]) {
        let data = packing::pack(table, values);
        for (memory, bits, offset, _) in steady(profile, table, Span::at(start, values.len() as u32)) {
            self.facts.push(Fact { memory, bits, source: Source::Value(data.clone(), offset) });
        }
    }

    /// Fills in what a read must return, whose data begins at byte `data_at` of `reply`, and notes the rest as seen.
    pub(crate) fn read(
        &mut self,
        profile: &Profile,
        (table, span): (Table, Span),
        step: usize,
        reply: &mut Pattern,
        data_at: usize,
    ) -> Vec<Recall> {
        let (bytes, mask) = reply.parts_mut();
        let mut recalls = Vec::new();
        for (memory, bits, offset, restless) in steady(profile, table, span) {
            let place = |part: Span| data_at * 8 + offset + (part.start - bits.start) as usize;
            let mut open = vec![bits];
            for fact in
                self.facts.iter().rev().filter(|fact| fact.memory == memory && fact.bits.overlap(bits).is_some())
            {
                for part in open.iter().filter_map(|gap| gap.overlap(fact.bits)) {
                    let (within, to, count) =
                        ((part.start - fact.bits.start) as usize, place(part), part.count() as usize);
                    match &fact.source {
                        Source::Value(data, from) => {
                            packing::copy_bits(data, from + within, bytes, to, count);
                            packing::fill_bits(mask, to, count, true);
                        }
                        &Source::Seen(step, from) => {
                            recalls.push(Recall { step, from: from + within, to, bits: count, restless })
                        }
                    }
                }
                let around = [Span::from(0..fact.bits.start), Span::from(fact.bits.end..u32::MAX)];
                open = open.iter().flat_map(|gap| around.iter().filter_map(|side| gap.overlap(*side))).collect();
            }
            self.facts.extend(open.into_iter().map(|part| Fact {
                memory,
                bits: part,
                source: Source::Seen(step, place(part)),
            }));
        }
        recalls
    }
}
