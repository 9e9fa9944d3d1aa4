//! A broadcast on a bus with several slaves.

use mbspec_profile::Rule;
use mbspec_wire::Unit;

use super::over;
use crate::Suite::Timing;
use crate::generate::{Cases, Definition, Topic};
use crate::values::{Round, pattern};

pub(super) const TOPIC: Topic = Topic::serial(
    generate,
    &[Definition::of(Rule::BroadcastReachesAll, "A broadcast write is carried out by every slave on the bus")],
);

fn generate(cases: &mut Cases<'_>) {
    let (twins, profile) = (cases.setup.twins, cases.profile);
    for op in cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast()) {
        let Some(span) = cases.plainest(op).map(|window| window.middle(2)) else { continue };
        cases.add(Timing, format!("every-slave/{}", op.function.slug()), Rule::BroadcastReachesAll, |script| {
            script.needs.twins = true;
            for round in Round::BOTH {
                script.unit = Unit::BROADCAST;
                script.write(op, span.start, &pattern(profile, op.table, span, round));
                for &unit in twins.iter().chain([&profile.unit]) {
                    script.unit = unit;
                    script.check(op.table, span);
                }
            }
            // A slave hears the others' replies too, and needs its whole frame gap after them.
            script.pause_before_each(over(profile.gaps.between_frames));
            Some(())
        });
    }
}
