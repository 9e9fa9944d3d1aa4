//! FC 17 and FC 43/14.

use mbspec_profile::Rule;
use mbspec_wire::{ExceptionCode, Function, pdu};

use crate::Suite::{self, Exception};
use crate::generate::{Cases, Definition, Topic, twice};
use crate::{Expect, Outcome, Shape};

pub(super) const SERVER_ID: Topic =
    Topic::any(server_id, &[Definition::of(Rule::ServerId, "FC 17 returns the server id and a run indicator")]);

fn server_id(cases: &mut Cases<'_>) {
    if !cases.profile.serves(Function::SERVER_ID) {
        return;
    }
    let shape = Shape::ServerId { id: cases.profile.file.server_id.clone() };
    shaped(cases, "fc17/id".into(), Rule::ServerId, &[Function::SERVER_ID.0], shape);
}

pub(super) const TOPIC: Topic = Topic::any(
    identification,
    &[
        Definition::of(
            Rule::Identification,
            "FC 43/14 returns the identification objects, singly and by stream, and says where more follows",
        ),
        Definition::of(Rule::IdentificationObject, "A request for one identification object that does not exist"),
        Definition::of(Rule::IdentificationCode, "An FC 43/14 read code other than 1 to 4"),
    ],
);

fn identification(cases: &mut Cases<'_>) {
    /// Reserved, so no device has it.
    const NO_OBJECT: u8 = 0x54;
    if !cases.profile.serves(Function::ENCAPSULATED) {
        return;
    }
    let known = cases.profile.file.identification.clone().unwrap_or_default();
    let texts: Vec<(u8, String)> = known.objects.clone().into_iter().collect();
    let from = |first| Shape::Identification { first, texts: texts.clone() };
    for (code, name) in [(1, "basic"), (2, "regular"), (3, "extended")] {
        shaped(cases, format!("fc43/stream-{name}"), Rule::Identification, &pdu::identification(code, 0), from(0));
    }
    shaped(cases, "fc43/stream-restarts".into(), Rule::Identification, &pdu::identification(1, NO_OBJECT), from(0));
    let or_refused = |mut expect: Expect| {
        // Without individual access, read code 4 is an illegal one.
        if known.individual_access.is_none() {
            expect.accept.push(Outcome::Exception(ExceptionCode::ILLEGAL_VALUE));
        }
        expect
    };
    for id in crate::breach::distinct((0..=2).chain(known.objects.keys().copied())) {
        shaped(cases, format!("fc43/stream-from-{id}"), Rule::Identification, &pdu::identification(3, id), from(id));
        if known.individual_access != Some(false) {
            cases.add(Suite::Function, format!("fc43/object-{id}"), Rule::Identification, |script| {
                script.ask(&pdu::identification(4, id), or_refused(script.served(Outcome::Shape(from(id)))));
                Some(())
            });
        }
    }
    if known.individual_access != Some(false) {
        cases.add(Exception, "fc43/no-such-object", Rule::IdentificationObject, |script| {
            script.ask(
                &pdu::identification(4, NO_OBJECT),
                or_refused(crate::refusal(script.profile, &[Rule::IdentificationObject])?),
            );
            Some(())
        });
    }
    for code in [0, 5, 0x81] {
        cases.refusal(
            Exception,
            format!("fc43/read-code-{code}"),
            &twice(pdu::identification(code, 0)),
            &[Rule::IdentificationCode],
        );
    }
}

fn shaped(cases: &mut Cases<'_>, path: String, rule: Rule, request: &[u8], shape: Shape) {
    cases.add(Suite::Function, path, rule, |script| {
        script.ask(request, script.served(Outcome::Shape(shape)));
        Some(())
    });
}
