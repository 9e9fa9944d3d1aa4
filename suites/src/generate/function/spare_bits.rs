//! The unused bits of a read's last byte, where the manual is silent on them. Elsewhere every read checks them.

use mbspec_wire::{Span, Table};

use crate::generate::{Cases, Definition, Topic};
use crate::{Op, Suite};

const SPARE_BITS: Definition = Definition::named("spare-bits", "The spare bits of a read's last byte are zero");

pub(super) const TOPIC: Topic = Topic::any(generate, &[SPARE_BITS]);

fn generate(cases: &mut Cases<'_>) {
    for op in [Table::Coils, Table::Discrete].map(Op::reading) {
        let Some(window) = cases.plainest(op).filter(|window| window.step == 1) else { continue };
        let room = window.middle(24);
        cases.add(Suite::Function, op.slug(), SPARE_BITS, |script| {
            script.watches_spare_bits = true;
            // A device that passes on the bits that follow shows it only where one of them is set.
            for start in room.addresses().step_by(8) {
                script.read(op.table, Span::at(start, 1));
            }
            Some(())
        });
    }
}
