//! The fields of the MBAP header.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_wire::{ExceptionCode, Unit, write_aims};

use super::{ask_good, ask_unknown};
use crate::Suite::Tcp;
use crate::generate::{Cases, Definition, Topic, UNKNOWN_REQUEST};
use crate::script::Rounds;
use crate::{Outcome, Step};

pub(super) const IDS: Topic = Topic::tcp(
    ids,
    &[
        Definition::of(Rule::TransactionId, "A reply carries the request's transaction id"),
        Definition::of(Rule::ServerUnit, "Units 255 and 0 address the server itself, though a gateway may drop them"),
        Definition::of(Rule::AnyUnit, "Any unit id is served and copied into the reply"),
    ],
);

fn ids(cases: &mut Cases<'_>) {
    let write = cases.basic_write();
    for id in [0x1234, 0x0000, 0xFFFF, 0x00FF, 0x8000] {
        cases.add(Tcp, format!("transaction/{id:04x}"), Rule::TransactionId, |script| {
            // Twice with different requests, which a server must not take for a repeat.
            for position in 0..2 {
                script.transaction = id;
                ask_good(script, position)?;
            }
            Some(())
        });
    }
    cases.add(Tcp, "transaction/in-an-exception", Rule::TransactionId, |script| {
        script.transaction = 0xA15E;
        ask_unknown(script)
    });
    let any_unit = cases.profile.clause(Rule::AnyUnit).is_some();
    let (rule, units): (Rule, &[u16]) =
        if any_unit { (Rule::AnyUnit, &[255, 0, 1, 2, 128, 247, 254]) } else { (Rule::ServerUnit, &[255, 0]) };
    let may_be_gateway = !any_unit && (1..=247).contains(&cases.profile.unit.0);
    let allow_for_gateway = |step: &mut Step| {
        // A gateway has no data of its own. It drops unit 255, and passes unit 0 on as a broadcast.
        if !any_unit {
            step.expect
                .tolerate
                .extend([ExceptionCode::GATEWAY_PATH, ExceptionCode::GATEWAY_TARGET].map(Outcome::Exception));
        }
        if may_be_gateway {
            step.expect.accept.push(Outcome::Silence);
            step.patient = true;
        }
    };
    for &unit in units {
        cases.add(Tcp, format!("unit/{unit}"), rule, |script| {
            script.unit = Unit(unit);
            let (request, expect) = script.good_request(0)?;
            allow_for_gateway(script.ask(&request, expect));
            Some(())
        });
    }
    for unit in [255, 0] {
        cases.add(Tcp, format!("unit/{unit}-in-an-exception"), rule, |script| {
            script.unit = Unit(unit);
            let own = script.own;
            let step = script.refusal_step(&UNKNOWN_REQUEST, &[Rule::UnknownFunction])?;
            step.expect.blame = own;
            allow_for_gateway(step);
            Some(())
        });
        // A gateway would pass a write to unit 0 on to all its slaves, so it needs permission to broadcast.
        cases.add(Tcp, format!("unit/{unit}-write"), rule, |script| {
            script.unit = Unit(unit);
            allow_for_gateway(script.ask(&write.as_ref()?.rounds[0], script.served(Outcome::Served)));
            Some(())
        });
    }
}

pub(super) const SPOILT: Topic = Topic::tcp(
    spoilt,
    &[
        Definition::of(Rule::ProtocolId, "A protocol id other than 0"),
        Definition::of(Rule::HeaderLength, "A header whose length field is wrong"),
    ],
);

fn spoilt(cases: &mut Cases<'_>) {
    if let Some(read) = cases.first_read() {
        spoilt_headers(cases, "read", &read);
    }
    if let Some(write) = cases.basic_write() {
        spoilt_headers(cases, "write", &write.rounds);
    }
}

fn spoilt_headers(cases: &mut Cases<'_>, name: &str, rounds: &Rounds) {
    let length = rounds[0].len() as u16 + 1;
    let protocols = [1, 0x0100, 0xFFFF].map(|id| (Rule::ProtocolId, format!("protocol-{id:04x}"), 2, id));
    let lengths = [
        ("one-short", length - 1),
        ("one-long", length + 1),
        ("0", 0),
        ("1", 1),
        ("high-byte", length + 0x100),
        ("ffff", 0xFFFF),
    ];
    let lengths = lengths.map(|(label, value)| (Rule::HeaderLength, format!("length-{label}"), 4, value));
    // A write is tried with one of each.
    let all = protocols
        .into_iter()
        .chain(lengths)
        .enumerate()
        .filter(|(index, _)| name == "read" || index % 3 == 0 && *index < 6);
    for (_, (rule, label, offset, value)) in all {
        cases.add(Tcp, format!("{label}/{name}"), rule, |script| {
            script.without_effect(rounds, |script, request| {
                let mut frame = script.frame(request);
                frame.splice(offset..offset + 2, value.to_be_bytes());
                let promises_more = rule == Rule::HeaderLength && value > length;
                let extra_wait =
                    if promises_more { script.profile.receive_timeout.unwrap_or_default() } else { Duration::ZERO };
                let is_cut_short = rule == Rule::HeaderLength && (3..length).contains(&value);
                let expect = if is_cut_short { script.ignored_as(rule, request)? } else { script.ignored(rule)? };
                script.push(Step { extra_wait, ..Step::new(frame, expect) });
                // A server that dropped only the header could find another write in the rest of this one.
                script.reconnect |= rule == Rule::HeaderLength || !write_aims(request).is_empty();
                Some(())
            })
        });
    }
}
