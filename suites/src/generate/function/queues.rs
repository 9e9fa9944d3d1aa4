//! FC 24.

use mbspec_profile::{Operation, Rule};
use mbspec_wire::{Function, Table, pdu};

use crate::Suite::{self, Exception};
use crate::generate::{Cases, Definition, Topic, twice};
use crate::{Outcome, Pattern, Shape};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::Fifo, "FC 24 returns the queue and leaves it as it is"),
        Definition::of(Rule::FifoPointer, "A pointer to no queue"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    if !cases.profile.serves(Function::READ_FIFO) {
        return;
    }
    let queues = &cases.profile.file.fifo;
    for queue in queues {
        cases.add(Suite::Function, format!("fc24/queue-{}", queue.at), Rule::Fifo, |script| {
            for no_shorter_than_step in [None, Some(0)] {
                let outcome =
                    queue.values.as_ref().map_or(Outcome::Shape(Shape::Fifo { no_shorter_than_step }), |values| {
                        let count = values.len() as u16;
                        Outcome::Pdu(Pattern::exact(pdu::with_words(
                            Function::READ_FIFO,
                            &[&[2 + 2 * count, count], &values[..]].concat(),
                        )))
                    });
                script.ask(&pdu::with_words(Function::READ_FIFO, &[queue.at]), script.served(outcome));
            }
            Some(())
        });
    }
    // A device may take any register for a queue's count, so the pointer is one that is no register either.
    let unmapped = cases
        .profile
        .map
        .table(Table::Holding)
        .iter()
        .filter(|area| !area.serves(Operation::Read) && !area.is_mapped());
    if let Some(pointer) =
        unmapped.map(|area| area.span.last() as u16).rfind(|&pointer| queues.iter().all(|queue| queue.at != pointer))
    {
        cases.refusal(
            Exception,
            "fc24/no-such-queue",
            &twice(pdu::with_words(Function::READ_FIFO, &[pointer])),
            &[Rule::FifoPointer],
        );
    }
}
