//! Lengths and starts that are at no edge of the map, but at one of a buffer or of a word.

use mbspec_profile::{Operation, Profile, Rule};
use mbspec_wire::{Span, pdu};

use crate::Suite::Boundary;
use crate::generate::{Cases, Topic};
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Op, Window};

/// Of UART queues, DMA blocks and USB packets.
const BUFFER_SIZES: [usize; 3] = [32, 64, 128];
/// As a quantity or a byte count, these are line ends and flow control.
const SPECIAL_LENGTHS: [u32; 4] = [0x13, 0x11, 0x0D, 0x0A];

pub(super) const TOPIC: Topic = Topic::any(generate, &[]);

fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    for op in cases.distinct_ops().into_iter().filter(|op| !op.function.is_single()) {
        let Some(window) = cases.widest(op) else { continue };
        let mut add = |name: String, start: u32, mut counts: Vec<u32>| {
            let most = window.most.min(profile.limits.of(op.function).sure).min(window.span.end.saturating_sub(start));
            counts.retain(|&count| count <= most && count.is_multiple_of(window.step));
            cases.add(Boundary, format!("{}/{name}", op.slug()), Rule::FullQuantity, |script| {
                shrinking(script, op, start, &counts)
            });
        };
        for size in BUFFER_SIZES {
            add(format!("frame-of-{size}"), window.span.start, counts_around(profile, op, window, size));
        }
        // For bits it is the byte count that has these values. The bit-order cases have their starts.
        let per_length = if op.table.holds_bits() { 8 } else { 1 };
        add("special-lengths".to_owned(), window.span.start, SPECIAL_LENGTHS.map(|length| length * per_length).into());
        if !op.table.holds_bits() && window.step == 1 {
            add("even-start".to_owned(), window.span.start.next_multiple_of(2), vec![5, 4]);
            add("odd-start".to_owned(), window.span.start | 1, vec![5, 4]);
        }
    }
}

/// The quantities that make the frame with the data `size` bytes long, or one more or less. The largest comes first.
fn counts_around(profile: &Profile, op: Op, window: Window, size: usize) -> Vec<u32> {
    let before_data = match op.operation() {
        Operation::Read => pdu::read_reply_head(op.table, 1).len(),
        Operation::Write => pdu::write(op.function, op.table, 0, &[0]).len() - op.table.data_len(1),
    };
    let is_near = |&count: &u32| profile.framing.frame_len(before_data + op.table.data_len(count)).abs_diff(size) <= 1;
    let fills_its_last_byte = |&count: &u32| (count * op.table.value_bits()).is_multiple_of(8);
    (1..=window.most).rev().filter(fills_its_last_byte).filter(is_near).collect()
}

/// Each request lies within the one before. So a read must agree with that, and a write changes all that it covers.
fn shrinking(script: &mut Script<'_>, op: Op, start: u32, counts: &[u32]) -> Option<()> {
    let (profile, whole) = (script.profile, Span::at(start, *counts.first()?));
    let spans = counts.iter().map(|&count| Span::at(start, count));
    if op.operation() == Operation::Read {
        for span in spans {
            script.read(op.table, span);
        }
        // The same addresses at another place in a reply.
        script.check(op.table, whole.tail(2));
        return Some(());
    }
    script.note_neighbours(op.table, whole);
    let has_unused_values = script.unused_values(op.table, whole).is_some();
    if !has_unused_values {
        script.store(op.table, whole, &pattern(profile, op.table, whole, Round::Complement))?;
    }
    for (span, round) in spans.zip(Round::BOTH.into_iter().cycle()) {
        let values = if has_unused_values {
            script.unused_values(op.table, span)?
        } else {
            pattern(profile, op.table, span, round)
        };
        script.write(op, start, &values);
        script.read_back(op.table, span);
    }
    Some(())
}
