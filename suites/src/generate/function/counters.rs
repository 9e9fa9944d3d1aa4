//! The counters of FC 08.

use mbspec_profile::Rule;
use mbspec_wire::{Function, SubFunction, Unit, pdu};

use super::diagnostics::{ANY_COUNT, add, bad_checksum, broadcast_write, good_reads, refused, rises_by, to_unit};
use crate::generate::{Cases, Definition, Topic};
use crate::script::Script;
use crate::{Outcome, Shape, Suite};

const REGISTER_CLEARED: Definition =
    Definition::named("register-cleared", "FC 08 sub-function 000A clears the diagnostic register");

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::Counters, "The FC 08 counters count what they are named for"),
        REGISTER_CLEARED,
        Definition::of(Rule::ClearCounters, "The FC 08 sub-functions that clear counters do so, and are echoed"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    let (profile, write) = (cases.profile, broadcast_write(cases));
    let foreign = |script: &mut Script<'_>| {
        let (unit, request) = (*crate::foreign_units(profile).first()?, script.good_request(0)?.0);
        to_unit(script, unit, &request, Rule::OtherUnit)
    };
    let broadcast = |script: &mut Script<'_>| to_unit(script, Unit::BROADCAST, write.as_ref()?, Rule::BroadcastApplied);
    // A message counter also counts one of the two requests that read it.
    type Stimulus<'s> = &'s dyn Fn(&mut Script<'_>) -> Option<()>;
    let stimuli: [(SubFunction, &str, u16, Stimulus<'_>); 12] = [
        (SubFunction::BUS_MESSAGES, "reads", 3, &good_reads),
        (SubFunction::BUS_MESSAGES, "other-unit", 2, &foreign),
        (SubFunction::BUS_MESSAGES, "damaged-frame", 1, &bad_checksum),
        (SubFunction::BUS_ERRORS, "damaged-frame", 1, &bad_checksum),
        (SubFunction::BUS_ERRORS, "reads", 0, &good_reads),
        (SubFunction::EXCEPTIONS, "refusal", 1, &refused),
        (SubFunction::EXCEPTIONS, "reads", 0, &good_reads),
        (SubFunction::OWN_MESSAGES, "reads", 3, &good_reads),
        (SubFunction::OWN_MESSAGES, "other-unit", 1, &foreign),
        (SubFunction::OWN_MESSAGES, "to-all", 2, &broadcast),
        (SubFunction::UNANSWERED, "to-all", 1, &broadcast),
        (SubFunction::UNANSWERED, "reads", 0, &good_reads),
    ];
    for &code in profile.sub_functions.iter().filter(|&&code| code.is_counter() || code == SubFunction::REGISTER) {
        let (request, path) = (pdu::diagnostics(code, 0), format!("fc08/sub-function-{:04x}", code.0));
        add(cases, format!("{path}/form"), Rule::Counters, |script| {
            script.ask(&request, script.served(Outcome::Shape(ANY_COUNT)));
            Some(())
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
    if [SubFunction::CLEAR_COUNTERS, SubFunction::REGISTER].iter().all(|code| profile.sub_functions.contains(code)) {
        cases.add(Suite::Function, "fc08", REGISTER_CLEARED, |script| {
            script.echoed(&pdu::diagnostics(SubFunction::CLEAR_COUNTERS, 0));
            script.echoed(&pdu::diagnostics(SubFunction::REGISTER, 0));
            Some(())
        });
    }
}

fn clears(script: &mut Script<'_>, code: SubFunction) -> Option<()> {
    let profile = script.profile;
    if code == SubFunction::CLEAR_OVERRUN {
        script.echoed(&pdu::diagnostics(code, 0));
        return Some(());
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
