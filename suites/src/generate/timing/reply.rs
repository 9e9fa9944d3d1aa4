//! When the reply comes.

use mbspec_profile::Rule;

use super::under;
use crate::Suite::Timing;
use crate::generate::{Cases, Definition, Topic};
use crate::script::Script;
use crate::{Expect, Outcome};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::ReplyInTime, "A reply begins within the profile's response timeout"),
        Definition::of(Rule::ReplyGap, "A reply does not begin before the silence that ends the request"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    // The largest request of each function gives the device the most to do.
    for op in cases.distinct_ops() {
        let Some(span) = cases.largest(op) else { continue };
        cases.add(Timing, format!("in-time/{}", op.function.slug()), Rule::ReplyInTime, |script| {
            let [request, _] = Script::rounds(script.profile, op, span);
            script.ask(&request, script.helping(op.function, Outcome::Served));
            Some(())
        });
    }
    if !cases.profile.framing.is_rtu() {
        return;
    }
    let gap = cases.profile.gaps.between_frames.min(cases.profile.line.characters(7) / 2);
    for sample in cases.good_samples() {
        cases.add(Timing, format!("not-too-early/{}", sample.slug), Rule::ReplyGap, |script| {
            (script.needs.line, script.needs.resolution) = (true, Some(gap / 5));
            script.ask(
                &sample.rounds[0],
                Expect { not_before_us: under(gap).as_micros() as u64, ..script.served(Outcome::Served) },
            );
            Some(())
        });
    }
}
