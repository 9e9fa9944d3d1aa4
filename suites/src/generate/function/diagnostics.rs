//! FC 07, 08, 11 and 12.

use mbspec_profile::Rule;
use mbspec_wire::{Framing, Function, SubFunction, Unit, pdu};

use super::Cases;
use crate::generate::UNKNOWN_REQUEST;
use crate::script::Script;
use crate::{Blame, Expect, Op, Outcome, Pattern, Shape, Step, Suite};

const ANY_COUNT: Shape = Shape::Count { since: None, least: 0, most: u16::MAX };

pub(super) fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    if profile.halted.is_some() {
        let echo = pdu::diagnostics(SubFunction::ECHO, 0x1234);
        return cases.add(Suite::Function, "fc08/while-stopped", Rule::StoppedEcho, |script| {
            script.refusal_step(&echo, &[Rule::StoppedEcho]).map(|_| ())
        });
    }
    if profile.serves(Function::EXCEPTION_STATUS) {
        let head = vec![Function::EXCEPTION_STATUS.0];
        let reply = profile
            .exception_status
            .map_or_else(|| Pattern::with_free(head.clone(), 1), |status| Pattern::exact(vec![head[0], status]));
        add(cases, "fc07/status", Rule::ExceptionStatus, |script| {
            Some(_ = script.ask(&head, script.served(Outcome::Pdu(reply))))
        });
    }
    if profile.sub_functions.contains(&SubFunction::ECHO) {
        echoes(cases);
    }
    if profile.serves(Function::EVENT_COUNTER) {
        event_counter(cases);
    }
    if profile.serves(Function::EVENT_LOG) {
        add(cases, "fc12/log", Rule::EventLog, |script| rises_by(script, &[Function::EVENT_LOG.0], 2..=3, good_reads));
    }
    counters(cases);
    modes(cases);
}

/// Where a mode's table leaves these functions out, all that is asked of them is our reading.
fn add<'a>(
    cases: &mut Cases<'a>,
    path: impl AsRef<str>,
    rule: Rule,
    write: impl FnOnce(&mut Script<'a>) -> Option<()>,
) {
    let is_inferred = cases.profile.clause(Rule::OptimizedDiagnostics).is_some();
    if cases.profile.clause(rule).is_some() && !(is_inferred && rule == Rule::LongEcho) {
        cases.add(Suite::Function, path, if is_inferred { Rule::OptimizedDiagnostics } else { rule }, write);
    }
}

fn echo_each(script: &mut Script<'_>, words: impl IntoIterator<Item = u16>) -> Option<()> {
    words.into_iter().for_each(|word| _ = script.echoed(&pdu::diagnostics(SubFunction::ECHO, word)));
    Some(())
}

fn echoes(cases: &mut Cases<'_>) {
    add(cases, "fc08/echo", Rule::Echo, |script| echo_each(script, [0x1234, 0x0000, 0xFFFF]));
    // The one way to pass every byte value both ways without permission to write.
    add(cases, "all-bytes/fc08", Rule::AnyData, |script| {
        echo_each(script, (0..0x80).map(|low| (0xFF - low) << 8 | low))
    });
    let request = pdu::with_words(Function::DIAGNOSTICS, &[0, 0x0102, 0x0304, 0x0506]);
    let is_open = cases.profile.clause(Rule::LongEcho).is_some_and(|clause| clause.refusal.is_some());
    add(cases, "fc08/echo-three-words", Rule::LongEcho, |script| match is_open {
        true => script.refusal_step(&request, &[Rule::LongEcho]).map(|_| ()),
        false => Some(_ = script.echoed(&request)),
    });
}

/// Reads a count, plays `between`, and requires the count to have risen by so much.
fn rises_by(
    script: &mut Script<'_>,
    request: &[u8],
    by: std::ops::RangeInclusive<u16>,
    between: impl FnOnce(&mut Script<'_>) -> Option<()>,
) -> Option<()> {
    let since = Some(script.next_index());
    script.ask(request, script.served(Outcome::Shape(ANY_COUNT)));
    between(script)?;
    script.unit = script.profile.unit;
    script.ask(request, script.served(Outcome::Shape(Shape::Count { since, least: *by.start(), most: *by.end() })));
    Some(())
}

fn good_reads(script: &mut Script<'_>) -> Option<()> {
    (0..2).try_for_each(|position| {
        let (request, expect) = script.good_request(position).filter(|(_, expect)| expect.wants_service())?;
        script.ask(&request, expect);
        Some(())
    })
}

fn refused(script: &mut Script<'_>) -> Option<()> {
    script.refusal_step(&UNKNOWN_REQUEST, &[Rule::UnknownFunction]).map(|_| ())
}

fn bad_checksum(script: &mut Script<'_>) -> Option<()> {
    let (request, framing) = (script.good_request(0)?.0, script.profile.framing);
    let mut binary = framing.to_binary(&script.frame(&request));
    *binary.last_mut()? ^= 1;
    script.push(Step::new(framing.to_wire(binary), script.ignored(Rule::BadChecksum)?));
    Some(())
}

fn to_unit(script: &mut Script<'_>, unit: Unit, request: &[u8], rule: Rule) -> Option<()> {
    script.unit = unit;
    let blame = script.profile.clause(rule).map(Blame::from)?;
    script.ask(request, Expect::new(Outcome::Silence, blame));
    Some(())
}

/// A good write to unit 0, if the device has one.
fn broadcast_write(cases: &Cases<'_>) -> Option<Vec<u8>> {
    let request = |op: Op| Some(Script::rounds(cases.profile, op, cases.plainest(op)?.middle(1))[0].clone());
    cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast()).find_map(request)
}

fn event_counter(cases: &mut Cases<'_>) {
    let (ask, write) = ([Function::EVENT_COUNTER.0], broadcast_write(cases));
    add(cases, "fc11/counts-reads", Rule::EventCounter, |script| rises_by(script, &ask, 2..=2, good_reads));
    add(cases, "fc11/not-itself", Rule::EventCounter, |script| rises_by(script, &ask, 0..=0, |_| Some(())));
    for sample in cases.good_samples().into_iter().filter(|sample| sample.function.table().is_some()) {
        add(cases, format!("fc11/counts-{}", sample.slug), Rule::EventCounter, |script| {
            rises_by(script, &ask, 1..=1, |script| {
                Some(_ = script.ask(&sample.rounds[0], script.served(Outcome::Served)))
            })
        });
    }
    add(cases, "fc11/counts-past-a-byte", Rule::EventCounter, |script| {
        rises_by(script, &ask, 256..=256, |script| (0..128).try_for_each(|_| good_reads(script)))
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

fn counters(cases: &mut Cases<'_>) {
    let (profile, write) = (cases.profile, broadcast_write(cases));
    let foreign = |script: &mut Script<'_>| {
        let (unit, request) = (*crate::foreign_units(profile).first()?, script.good_request(0)?.0);
        to_unit(script, unit, &request, Rule::OtherUnit)
    };
    let broadcast = |script: &mut Script<'_>| to_unit(script, Unit::BROADCAST, write.as_ref()?, Rule::BroadcastApplied);
    // A message counter also counts one of the two requests that read it.
    type Stimulus<'s> = &'s dyn Fn(&mut Script<'_>) -> Option<()>;
    let stimuli: [(SubFunction, &str, u16, Stimulus<'_>); 11] = [
        (SubFunction::BUS_MESSAGES, "reads", 3, &good_reads),
        (SubFunction::BUS_MESSAGES, "other-unit", 2, &foreign),
        (SubFunction::BUS_MESSAGES, "damaged-frame", 1, &bad_checksum),
        (SubFunction::BUS_ERRORS, "damaged-frame", 1, &bad_checksum),
        (SubFunction::BUS_ERRORS, "reads", 0, &good_reads),
        (SubFunction::EXCEPTIONS, "refusal", 1, &refused),
        (SubFunction::EXCEPTIONS, "reads", 0, &good_reads),
        (SubFunction::OWN_MESSAGES, "reads", 3, &good_reads),
        (SubFunction::OWN_MESSAGES, "other-unit", 1, &foreign),
        (SubFunction::UNANSWERED, "to-all", 1, &broadcast),
        (SubFunction::UNANSWERED, "reads", 0, &good_reads),
    ];
    for &code in profile.sub_functions.iter().filter(|&&code| code.is_counter() || code == SubFunction::REGISTER) {
        let (request, path) = (pdu::diagnostics(code, 0), format!("fc08/sub-function-{:04x}", code.0));
        add(cases, format!("{path}/form"), Rule::Counters, |script| {
            Some(_ = script.ask(&request, script.served(Outcome::Shape(ANY_COUNT))))
        });
        for &(_, name, by, between) in stimuli.iter().filter(|stimulus| stimulus.0 == code) {
            add(cases, format!("{path}/{name}"), Rule::Counters, |script| rises_by(script, &request, by..=by, between));
        }
    }
    for code in [SubFunction::CLEAR_COUNTERS, SubFunction::RESTART, SubFunction::CLEAR_OVERRUN]
        .into_iter()
        .filter(|code| profile.sub_functions.contains(code))
    {
        add(cases, format!("fc08/sub-function-{:04x}/clears", code.0), Rule::ClearCounters, |script| {
            clears(script, code)
        });
    }
}

fn clears(script: &mut Script<'_>, code: SubFunction) -> Option<()> {
    let profile = script.profile;
    if code == SubFunction::CLEAR_OVERRUN {
        return Some(_ = script.echoed(&pdu::diagnostics(code, 0)));
    }
    let _ = good_reads(script).and_then(|()| good_reads(script));
    refused(script)?;
    script.echoed(&pdu::diagnostics(code, 0));
    let counters = [(SubFunction::EXCEPTIONS, 0), (SubFunction::BUS_MESSAGES, 4)]
        .into_iter()
        .filter(|(code, _)| profile.sub_functions.contains(code));
    // The standard leaves open whether the clearing request itself is counted.
    let own = u16::from(profile.clause(Rule::EventCounterExclusions).is_none());
    let events = profile.serves(Function::EVENT_COUNTER).then(|| (vec![Function::EVENT_COUNTER.0], own));
    // A device may take a while to come back from a restart.
    let mut pause = if code == SubFunction::RESTART { profile.timeout } else { std::time::Duration::ZERO };
    for (request, most) in events.into_iter().chain(counters.map(|(code, most)| (pdu::diagnostics(code, 0), most))) {
        let step = script.ask(&request, script.served(Outcome::Shape(Shape::Count { since: None, least: 0, most })));
        step.pieces[0].pause = std::mem::take(&mut pause);
    }
    if !pause.is_zero() {
        let (request, expect) = script.good_request(0)?;
        script.ask(&request, expect).pieces[0].pause = pause;
    }
    Some(())
}

fn modes(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    if profile.sub_functions.contains(&SubFunction::LISTEN_ONLY) {
        add(cases, "fc08/listen-only", Rule::ListenOnly, |script| {
            let restart = pdu::diagnostics(SubFunction::RESTART, 0);
            let (read, served) = script.good_request(0)?;
            for request in [&pdu::diagnostics(SubFunction::LISTEN_ONLY, 0), &read, &restart] {
                script.ask(request, Expect::new(Outcome::Silence, script.own));
            }
            let step = script.ask(&read, served);
            (step.pieces[0].pause, step.expect.recovery) = (profile.timeout, false);
            let frame = script.frame(&restart);
            script.rescue.push(Step::new(frame, Expect::new(Outcome::Anything, script.own)));
            Some(())
        });
    }
    if profile.sub_functions.contains(&SubFunction::ASCII_DELIMITER) && profile.framing == Framing::Ascii {
        add(cases, "fc08/ascii-delimiter", Rule::AsciiDelimiter, |script| {
            let set = |delimiter: u8| pdu::diagnostics(SubFunction::ASCII_DELIMITER, u16::from(delimiter) << 8);
            script.echoed(&set(b'!'));
            let mut back = script.frame(&set(b'\n'));
            *back.last_mut()? = b'!';
            script.rescue.push(Step::new(back.clone(), Expect::new(Outcome::Anything, script.own)));
            script.push(Step::new(back, script.served(Outcome::Pdu(Pattern::exact(set(b'\n'))))));
            script.probe();
            Some(())
        });
    }
}
