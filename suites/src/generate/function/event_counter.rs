//! FC 11 and 12.

use mbspec_profile::Rule;
use mbspec_wire::{Function, SubFunction, Unit, pdu};

use super::diagnostics::{
    ANY_COUNT, add, bad_checksum, broadcast_write, echo_each, good_reads, refused, rises_by, to_unit,
};
use crate::generate::{Cases, Definition, Topic};
use crate::{Outcome, Shape, Suite};

const LOG_COUNT: Definition =
    Definition::named("log-count", "FC 12 gives the same event count as FC 11, and the same message count as FC 08");

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::EventCounter, "FC 11 counts each successful read and write, and not itself"),
        Definition::of(Rule::EventCounterRefusals, "FC 11 does not count refused requests"),
        Definition::of(Rule::EventCounterExclusions, "FC 11 does not count FC 08, broadcasts or damaged frames"),
        LOG_COUNT,
        Definition::of(
            Rule::EventLog,
            "FC 12 returns status, counts and at most 64 events, the newest first, until a restart with FF00 clears them",
        ),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    if cases.profile.serves(Function::EVENT_COUNTER) {
        event_counter(cases);
    }
    if cases.profile.serves(Function::EVENT_LOG) {
        add(cases, "fc12/log", Rule::EventLog, |script| rises_by(script, &[Function::EVENT_LOG.0], 2..=3, good_reads));
        if cases.profile.serves(Function::EVENT_COUNTER) {
            log_count(cases);
        }
        log_events(cases);
    }
}

fn log_events(cases: &mut Cases<'_>) {
    let (profile, log) = (cases.profile, [Function::EVENT_LOG.0]);
    // Only an exception's event differs from those around it.
    add(cases, "fc12/newest-first", Rule::EventLog, |script| {
        // A short log reads the same from either end.
        for _ in 0..5 {
            good_reads(script)?;
        }
        rises_by(script, &log, 0..=1, refused)
    });
    if profile.sub_functions.contains(&SubFunction::RESTART) {
        add(cases, "fc12/cleared-by-restart", Rule::EventLog, |script| {
            good_reads(script).and_then(|()| good_reads(script))?;
            script.echoed(&pdu::diagnostics(SubFunction::RESTART, 0xFF00));
            // The restart and this request may each have left two.
            let cleared = script.served(Outcome::Shape(Shape::Count { since: None, least: 0, most: 4 }));
            script.ask(&log, cleared).pieces[0].pause = profile.timeout;
            Some(())
        });
    }
    if profile.sub_functions.contains(&SubFunction::BUS_MESSAGES) {
        cases.add(Suite::Function, "messages", LOG_COUNT, |script| {
            good_reads(script)?;
            let (since, request) = (Some(script.next_index()), pdu::diagnostics(SubFunction::BUS_MESSAGES, 0));
            script.ask(&request, script.helping(Function::DIAGNOSTICS, Outcome::Shape(ANY_COUNT)));
            // Each of the two may count itself before or after it answers.
            script.ask(&log, script.served(Outcome::Shape(Shape::Count { since, least: 0, most: 2 })));
            Some(())
        });
    }
}

fn log_count(cases: &mut Cases<'_>) {
    cases.add(Suite::Function, "fc12", LOG_COUNT, |script| {
        good_reads(script)?;
        let since = Some(script.next_index());
        script.ask(&[Function::EVENT_COUNTER.0], script.helping(Function::EVENT_COUNTER, Outcome::Shape(ANY_COUNT)));
        // FC 12 may have counted itself by the time that it answers.
        script.ask(&[Function::EVENT_LOG.0], script.served(Outcome::Shape(Shape::Count { since, least: 0, most: 1 })));
        Some(())
    });
}

fn event_counter(cases: &mut Cases<'_>) {
    let (ask, write) = ([Function::EVENT_COUNTER.0], broadcast_write(cases));
    add(cases, "fc11/counts-reads", Rule::EventCounter, |script| rises_by(script, &ask, 2..=2, good_reads));
    add(cases, "fc11/not-itself", Rule::EventCounter, |script| rises_by(script, &ask, 0..=0, |_| Some(())));
    for sample in cases.good_samples().into_iter().filter(|sample| sample.function.table().is_some()) {
        add(cases, format!("fc11/counts-{}", sample.slug), Rule::EventCounter, |script| {
            rises_by(script, &ask, 1..=1, |script| {
                script.ask(&sample.rounds[0], script.served(Outcome::Served));
                Some(())
            })
        });
    }
    add(cases, "fc11/counts-past-a-byte", Rule::EventCounter, |script| {
        rises_by(script, &ask, 256..=256, |script| {
            for _ in 0..128 {
                good_reads(script)?;
            }
            Some(())
        })
    });
    add(cases, "fc11/not-refusals", Rule::EventCounterRefusals, |script| rises_by(script, &ask, 0..=0, refused));
    let excluded = Rule::EventCounterExclusions;
    add(cases, "fc11/not-fc08", excluded, |script| rises_by(script, &ask, 0..=0, |script| echo_each(script, [0x1234])));
    add(cases, "fc11/not-damaged-frames", excluded, |script| rises_by(script, &ask, 0..=0, bad_checksum));
    add(cases, "fc11/not-broadcasts", excluded, |script| {
        rises_by(script, &ask, 0..=0, |script| {
            to_unit(script, Unit::BROADCAST, write.as_ref()?, Rule::BroadcastApplied)
        })
    });
    add(cases, "fc11/not-cleared-by-broadcast", excluded, |script| {
        good_reads(script)?;
        let clear = pdu::diagnostics(SubFunction::CLEAR_COUNTERS, 0);
        rises_by(script, &ask, 0..=0, |script| to_unit(script, Unit::BROADCAST, &clear, Rule::BroadcastIgnored))
    });
}
