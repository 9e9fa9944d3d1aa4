//! FC 07, and the echo of FC 08.

use mbspec_profile::Rule;
use mbspec_wire::{Function, SubFunction, pdu};

use super::diagnostics::{add, echo_each};
use crate::generate::{Cases, Definition, Topic};
use crate::{Outcome, Pattern, Suite};

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::ExceptionStatus, "FC 07 returns the status byte"),
        Definition::of(Rule::Echo, "FC 08 sub-function 0000 returns its data word"),
        Definition::of(Rule::LongEcho, "An FC 08 echo of several words"),
        Definition::of(Rule::StoppedEcho, "FC 08 while the function block is not running"),
        Definition::of(
            Rule::OptimizedDiagnostics,
            "FC 08 and FC 11 work with performance optimisation as they do without",
        ),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    if profile.halted.is_some() {
        let echo = pdu::diagnostics(SubFunction::ECHO, 0x1234);
        return cases.add(Suite::Function, "fc08/while-stopped", Rule::StoppedEcho, |script| {
            script.refuse(&echo, &[Rule::StoppedEcho])
        });
    }
    if profile.serves(Function::EXCEPTION_STATUS) {
        let head = vec![Function::EXCEPTION_STATUS.0];
        let reply = profile
            .exception_status
            .map_or_else(|| Pattern::with_free(head.clone(), 1), |status| Pattern::exact(vec![head[0], status]));
        add(cases, "fc07/status", Rule::ExceptionStatus, |script| {
            script.ask(&head, script.served(Outcome::Pdu(reply)));
            Some(())
        });
    }
    if profile.sub_functions.contains(&SubFunction::ECHO) {
        echoes(cases);
    }
}

fn echoes(cases: &mut Cases<'_>) {
    add(cases, "fc08/echo", Rule::Echo, |script| echo_each(script, [0x1234, 0x0000, 0xFFFF]));
    // The one way to pass every byte value both ways without permission to write.
    add(cases, "all-bytes/fc08", Rule::AnyData, |script| {
        echo_each(script, (0..0x80).map(|low| (0xFF - low) << 8 | low))
    });
    let request = pdu::with_words(Function::DIAGNOSTICS, &[0, 0x0102, 0x0304, 0x0506]);
    let is_open = cases.profile.clause(Rule::LongEcho).is_some_and(|clause| clause.refusal.is_some());
    add(cases, "fc08/echo-three-words", Rule::LongEcho, |script| {
        if is_open {
            return script.refuse(&request, &[Rule::LongEcho]);
        }
        script.echoed(&request);
        Some(())
    });
}
