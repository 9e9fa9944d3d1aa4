//! The FC 08 sub-functions that change how the device listens.

use mbspec_profile::Rule;
use mbspec_wire::{Framing, Function, SubFunction, Table, packing, pdu};

use super::diagnostics::add;
use super::scratch;
use crate::generate::{Cases, Definition, Topic};
use crate::values::{Round, pattern};
use crate::{Expect, Outcome, Pattern, Shape, Step, Suite};

const LISTEN_ONLY_WRITES: Definition =
    Definition::named("listen-only-writes", "In listen-only mode a write is not carried out");

pub(super) const TOPIC: Topic = Topic::any(
    generate,
    &[
        Definition::of(Rule::ListenOnly, "In listen-only mode nothing is answered, and a restart ends it"),
        LISTEN_ONLY_WRITES,
        Definition::of(Rule::AsciiDelimiter, "FC 08 sub-function 0003 changes the last character of requests"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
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
    writes_while_listening(cases);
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

fn writes_while_listening(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    if !profile.serves(Function::DIAGNOSTICS) || !profile.sub_functions.contains(&SubFunction::LISTEN_ONLY) {
        return;
    }
    for op in cases.distinct_ops().into_iter().filter(|op| op.function.writes() && op.table == Table::Holding) {
        let Some(span) = scratch(cases, op).map(|window| window.middle(1)) else { continue };
        cases.add(Suite::Function, op.function.slug(), LISTEN_ONLY_WRITES, |script| {
            let [before, ignored] = Round::BOTH.map(|round| pattern(profile, op.table, span, round));
            if before == ignored {
                return None;
            }
            script.store(op.table, span, &before)?;
            let restart = pdu::diagnostics(SubFunction::RESTART, 0);
            let write = pdu::write(op.function, op.table, span.start, &ignored);
            for request in [&pdu::diagnostics(SubFunction::LISTEN_ONLY, 0), &write, &restart] {
                script.ask(request, Expect::new(Outcome::Silence, script.own));
            }
            // The restart may set the register to anything else.
            let written = [pdu::read_reply_head(op.table, span.count()), packing::pack(op.table, &ignored)].concat();
            let step = script.ask(&pdu::read(op.table, span), script.served(Outcome::Shape(Shape::OtherThan(written))));
            (step.pieces[0].pause, step.expect.recovery) = (profile.timeout, false);
            let frame = script.frame(&restart);
            script.rescue.push(Step::new(frame, Expect::new(Outcome::Anything, script.own)));
            Some(())
        });
    }
}
