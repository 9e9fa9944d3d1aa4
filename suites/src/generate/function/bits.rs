//! Bit order and padding, from every start within a byte.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::{Function, Span, Table, pdu};

use super::holds_any_value;
use crate::breach::distinct;
use crate::generate::{Cases, Definition, Topic};
use crate::script::Script;
use crate::values::{Round, pattern};
use crate::{Op, Outcome, Pattern, Suite};

/// Around the ends of the first and second byte.
const COUNTS: [u32; 5] = [1, 7, 8, 9, 16];
/// Room for the longest of them from the last start, and a byte beyond.
const ROOM: u32 = 32;

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[Definition::of(
        Rule::BitPacking,
        "Bits are packed from the low end at any start, and spare bits are never stored, and read as zero where the manual says so",
    )],
);

fn generate(cases: &mut Cases<'_>) {
    for &op in cases.ops.iter().filter(|op| op.table.holds_bits()) {
        let mut memories = Vec::new();
        for (area, window) in cases.areas(op).filter(|(area, _)| area.step() == 1) {
            // Packing is done once for a kind of memory, not anew for each area in it.
            let memory = area.backing.map(|backing| backing.memory);
            let is_testable = op.operation() == Operation::Read || holds_any_value(area);
            let is_known_memory = memories.contains(&memory);
            if !is_testable || (is_known_memory && area.block.is_none()) {
                continue;
            }
            // In a further block of it, one read over a byte's end shows that the start is right.
            let counts: &[u32] = if is_known_memory && op.operation() == Operation::Read { &[9] } else { &COUNTS };
            if window.span.count() >= ROOM {
                memories.push(memory);
            }
            let room = window.span.head(ROOM);
            for offset in 0..room.count().min(8) {
                let path = format!("bit-order/{}/{}/offset-{offset}", op.slug(), area.label);
                let rest = Span::from(room.start + offset..room.end);
                let spans: Vec<Span> = counts.iter().map(|&count| rest.head(count.min(window.most))).collect();
                cases.add(Suite::Function, path, Rule::BitPacking, |script| match op.operation() {
                    Operation::Read => reads(script, op.table, room, &spans),
                    Operation::Write => writes(script, op, room, &spans),
                });
            }
            if op.function == Function::WRITE_COILS {
                cases.add(
                    Suite::Function,
                    format!("bit-order/{}/{}/spare-bits-set", op.slug(), area.label),
                    Rule::BitPacking,
                    |script| spare_bits(script, room, window.most),
                );
            }
        }
    }
}

fn reads(script: &mut Script<'_>, table: Table, room: Span, spans: &[Span]) -> Option<()> {
    script.check(table, room);
    for &span in spans {
        script.read(table, span);
    }
    Some(())
}

/// Each write goes onto its own complement, amid neighbours that are once set and once clear.
fn writes(script: &mut Script<'_>, op: Op, room: Span, spans: &[Span]) -> Option<()> {
    let is_cheap = script.profile.serves(Function::WRITE_COILS);
    let room = if is_cheap { room } else { spans[0].widened(1).overlap(room)? };
    for (round, opposite) in [(Round::Pattern, Round::Complement), (Round::Complement, Round::Pattern)] {
        script.store(op.table, room, &pattern(script.profile, op.table, room, opposite))?;
        // Eight bits have shown a write of whole bytes amid both kinds of neighbour.
        let is_new = |span: &Span| span.count() != 7 && (span.count() != 16 || round == Round::Pattern);
        let spans: Vec<Span> = distinct(spans.iter().copied().filter(is_new));
        for &span in &spans {
            script.write(op, span.start, &pattern(script.profile, op.table, span, round));
            script.check(op.table, room);
        }
        // The bits after these are now known, so a read from this start is judged bit for bit, its padding too.
        if op.function == Function::WRITE_COILS || !is_cheap {
            for span in distinct([*spans.first()?, *spans.last()?]) {
                script.check(op.table, span);
            }
        }
    }
    Some(())
}

/// The bits past the quantity should be zero. A device may refuse others, but must not store them.
fn spare_bits(script: &mut Script<'_>, room: Span, most: u32) -> Option<()> {
    let span = room.head(most.min(3));
    script.store(Table::Coils, room, &vec![0; room.count() as usize])?;
    let request =
        pdu::with_data(pdu::with_words(Function::WRITE_COILS, &[span.start as u16, span.count() as u16]), &[0xFF]);
    let mut expect = script.served(Outcome::Pdu(Pattern::exact(pdu::write_reply(&request))));
    expect.accept.push(Outcome::AnyException);
    script.ask(&request, expect);
    script.assume(Table::Coils, span.start, &vec![1; span.count() as usize]);
    script.check(Table::Coils, room);
    Some(())
}
