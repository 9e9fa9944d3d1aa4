//! A reply is one frame, with nothing after it.

use mbspec_profile::Rule;

use crate::generate::{Cases, Definition, Topic};
use crate::{Outcome, Suite};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[Definition::of(
        Rule::ReplyFrame,
        "A reply is exactly one whole frame, with the request's unit and function and a right checksum or length",
    )],
);

fn generate(cases: &mut Cases<'_>) {
    for sample in cases.good_samples() {
        cases.add(Suite::Framing, format!("nothing-follows/{}", sample.slug), Rule::ReplyFrame, |script| {
            script.ask(&sample.rounds[0], script.helping(sample.function, Outcome::Served)).linger = true;
            Some(())
        });
    }
}
