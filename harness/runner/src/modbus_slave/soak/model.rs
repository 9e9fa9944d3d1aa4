//! What the device must hold, going by the writes and reads so far.

use std::collections::BTreeMap;

use mbspec_profile::{Memory, Profile, Stability};
use mbspec_suites::Pattern;
use mbspec_wire::{Span, Table, packing};

#[derive(Default)]
struct Bank {
    value: Vec<u8>,
    known: Vec<u8>,
}

/// Bits and words are kept apart, because the order in which one overlays the other may be only our reading.
#[derive(Default)]
pub(super) struct Model {
    banks: BTreeMap<(Memory, bool), Bank>,
}

/// Each stable piece of `span`: its memory, its first bit there, its bit offset in the data, and its length in bits.
fn stable(profile: &Profile, table: Table, span: Span) -> impl Iterator<Item = (Memory, usize, usize, usize)> {
    profile.map.pieces(table, span).filter(|(area, _)| area.stability == Stability::Stable).filter_map(
        move |(area, part)| {
            let (memory, bits) = area.bits(part)?;
            Some((
                memory,
                bits.start as usize,
                ((part.start - span.start) * table.value_bits()) as usize,
                bits.count() as usize,
            ))
        },
    )
}

impl Model {
    /// Takes `data` as the content of `span`.
    pub(super) fn learn(&mut self, profile: &Profile, table: Table, span: Span, data: &[u8], is_write: bool) {
        for (memory, first, offset, count) in stable(profile, table, span) {
            let bank = self.banks.entry((memory, table.holds_bits())).or_default();
            let length = bank.value.len().max((first + count).div_ceil(8));
            bank.value.resize(length, 0);
            bank.known.resize(length, 0);
            packing::copy_bits(data, offset, &mut bank.value, first, count);
            packing::fill_bits(&mut bank.known, first, count, true);
            if is_write && let Some(other) = self.banks.get_mut(&(memory, !table.holds_bits())) {
                let word = first / 16 * 16;
                packing::fill_bits(&mut other.known, word, (first + count).next_multiple_of(16) - word, false);
            }
        }
    }

    /// `head`, and then what is known of `span`.
    pub(super) fn reply(&self, profile: &Profile, table: Table, span: Span, head: Vec<u8>) -> Pattern {
        let data_at = head.len() * 8;
        let mut pattern = Pattern::with_free(head, table.data_len(span.count()));
        let (bytes, mask) = pattern.parts_mut();
        for (memory, first, offset, count) in stable(profile, table, span) {
            if let Some(bank) = self.banks.get(&(memory, table.holds_bits())) {
                packing::copy_bits(&bank.value, first, bytes, data_at + offset, count);
                packing::copy_bits(&bank.known, first, mask, data_at + offset, count);
            }
        }
        pattern
    }
}
