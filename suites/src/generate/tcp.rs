//! The MBAP header, the stream and the connection.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_wire::{ExceptionCode, Function, Unit, pdu};

use super::samples::Sample;
use super::{Cases, UNKNOWN_REQUEST, twice};
use crate::Suite::Tcp;
use crate::script::{Rounds, Script};
use crate::values::{Round, pattern};
use crate::{Content, Expect, Outcome, Pattern, Piece, Step};

/// Long enough for a server to read one segment before the next arrives.
const SEGMENT_PAUSE: Duration = Duration::from_millis(10);

pub(super) fn generate(cases: &mut Cases<'_>) {
    let Some((read, _)) = cases.probes.first() else { return };
    let write = cases
        .good_samples()
        .into_iter()
        .rfind(|sample| Function::BASIC.contains(&sample.function) && sample.function.writes());
    ids(cases, write.as_ref());
    spoilt_headers(cases, "read", &twice(read.clone()));
    write.iter().for_each(|sample| spoilt_headers(cases, "write", &sample.rounds));
    pieces(cases, write.as_ref());
    connections(cases);
    timeouts(cases);
}

fn ask_good(script: &mut Script<'_>, position: usize) -> Option<()> {
    let (request, expect) = script.good_request(position)?;
    script.ask(&request, expect);
    Some(())
}

fn ask_unknown(script: &mut Script<'_>) -> Option<()> {
    script.refusal_step(&UNKNOWN_REQUEST, &[Rule::UnknownFunction]).map(|_| ())
}

fn ids(cases: &mut Cases<'_>, write: Option<&Sample>) {
    for id in [0x1234, 0x0000, 0xFFFF, 0x00FF, 0x8000] {
        cases.add(Tcp, format!("transaction/{id:04x}"), Rule::TransactionId, |script| {
            // Twice with different requests, which a server must not take for a repeat.
            (0..2).try_for_each(|position| {
                script.transaction = id;
                ask_good(script, position)
            })
        });
    }
    cases.add(Tcp, "transaction/in-an-exception", Rule::TransactionId, |script| {
        script.transaction = 0xA15E;
        ask_unknown(script)
    });
    let any_unit = cases.profile.clause(Rule::AnyUnit).is_some();
    let (rule, units): (Rule, &[u16]) =
        if any_unit { (Rule::AnyUnit, &[255, 0, 1, 2, 128, 247, 254]) } else { (Rule::ServerUnit, &[255, 0]) };
    // A gateway has no data of its own.
    let gateway = [ExceptionCode::GATEWAY_PATH, ExceptionCode::GATEWAY_TARGET].map(Outcome::Exception);
    let gateway = gateway.into_iter().filter(|_| !any_unit);
    for &unit in units {
        cases.add(Tcp, format!("unit/{unit}"), rule, |script| {
            script.unit = Unit(unit);
            let (request, mut expect) = script.good_request(0)?;
            expect.tolerate.extend(gateway.clone());
            script.ask(&request, expect);
            Some(())
        });
    }
    for unit in [255, 0] {
        cases.add(Tcp, format!("unit/{unit}-in-an-exception"), rule, |script| {
            script.unit = Unit(unit);
            let own = script.own;
            let step = script.refusal_step(&UNKNOWN_REQUEST, &[Rule::UnknownFunction])?;
            step.expect.blame = own;
            step.expect.tolerate.extend(gateway.clone());
            Some(())
        });
        // A gateway would pass a write to unit 0 on to all its slaves, so it needs permission to broadcast.
        cases.add(Tcp, format!("unit/{unit}-write"), rule, |script| {
            script.unit = Unit(unit);
            let mut expect = script.served(Outcome::Served);
            expect.tolerate.extend(gateway.clone());
            script.ask(&write?.rounds[0], expect);
            Some(())
        });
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
                let extra_wait = script
                    .profile
                    .receive_timeout
                    .filter(|_| rule == Rule::HeaderLength && value > length)
                    .unwrap_or_default();
                script.push(Step { extra_wait, ..Step::new(frame, script.ignored(rule)?) });
                script.reconnect |= rule == Rule::HeaderLength;
                Some(())
            })
        });
    }
}

fn pieces(cases: &mut Cases<'_>, write: Option<&Sample>) {
    let longest = cases.profile.receive_timeout.map_or(SEGMENT_PAUSE, |timeout| SEGMENT_PAUSE.min(timeout / 40));
    type IsCut = fn(usize, usize) -> bool;
    let splits: [(&str, IsCut); 5] = [
        ("every-byte", |_, _| true),
        ("within-the-header", |index, _| index == 5),
        ("after-the-length", |index, _| index == 6),
        ("after-the-header", |index, _| index == 7),
        ("before-the-last-byte", |index, length| index == length - 1),
    ];
    let split = |frame: &[u8], splits_at: fn(usize, usize) -> bool| {
        let piece = |(index, &byte): (usize, &u8)| match index {
            0 => Piece::new(Duration::ZERO, Content::Frame(vec![byte])),
            _ => Piece::new(
                if splits_at(index, frame.len()) { longest } else { Duration::ZERO },
                Content::Rest(vec![byte]),
            ),
        };
        frame.iter().enumerate().map(piece).collect()
    };
    for (name, splits_at) in splits {
        cases.add(Tcp, format!("pieces/{name}"), Rule::InPieces, |script| {
            let (request, expect) = script.good_request(0)?;
            let frame = script.frame(&request);
            script.push(Step::in_pieces(split(&frame, splits_at), expect));
            ask_good(script, 1)
        });
    }
    cases.add(Tcp, "pieces/within-a-write", Rule::InPieces, |script| {
        let request = &write?.rounds[0];
        let (frame, expect) =
            (script.frame(request), script.served(Outcome::Pdu(Pattern::exact(pdu::write_reply(request)))));
        script.push(Step::in_pieces(split(&frame, |index, length| index + 3 >= length), expect));
        ask_good(script, 1)
    });
    cases.add(Tcp, "two-in-one-segment", Rule::TwoInOneSegment, |script| {
        let (first, expect) = script.good_request(0)?;
        let (second, then) = script.good_request(1)?;
        let reply_to = Some((script.transaction.wrapping_add(1), script.unit, pdu::function(&second)?));
        let pieces = [first, second].map(|request| Piece::new(Duration::ZERO, Content::Frame(script.frame(&request))));
        script.push(Step::in_pieces(pieces.into(), Expect { pipelined: true, ..expect }));
        script.push(Step::in_pieces(Vec::new(), Expect { pipelined: true, reply_to, ..then }));
        script.reconnect = true;
        script.probe();
        Some(())
    });
}

/// The first part of a request, which must draw nothing yet.
fn begin_request(script: &mut Script<'_>, length: usize, expect: Expect) -> Option<()> {
    let (request, _) = script.good_request(0)?;
    let frame = script.frame(&request);
    script.push(Step::new(frame.get(..length)?.to_vec(), expect));
    Some(())
}

fn connections(cases: &mut Cases<'_>) {
    let count = cases.profile.connections;
    cases.add(Tcp, "reconnect/after-a-reply", Rule::Reconnect, |script| {
        (0..3).try_for_each(|position| {
            script.reconnect = true;
            ask_good(script, position)
        })
    });
    cases.add(Tcp, "reconnect/after-half-a-request", Rule::Reconnect, |script| {
        begin_request(script, 9, Expect::new(Outcome::Anything, script.own))?;
        script.reconnect = true;
        ask_good(script, 1)
    });
    cases.add(Tcp, "open-after-an-exception", Rule::OpenAfterException, |script| {
        ask_unknown(script)?;
        ask_good(script, 0)
    });
    if count < 2 {
        return;
    }
    cases.add(Tcp, "connections/in-turn", Rule::Connections, |script| {
        (0..count).chain((0..count).rev()).try_for_each(|connection| {
            script.connection = connection;
            ask_good(script, connection.into())
        })
    });
    cases.add(Tcp, "connections/one-stalled", Rule::Connections, |script| {
        script.connection = 1;
        begin_request(script, 9, Expect::new(Outcome::Anything, script.own))?;
        script.connection = 0;
        let (request, expect) = script.good_request(1)?;
        script.ask(&request, expect).expect.recovery = false;
        Some(())
    });
    let writable = cases
        .distinct_ops()
        .into_iter()
        .filter(|op| op.function.writes())
        .find_map(|op| Some((op, cases.plainest(op)?.middle(1))));
    cases.add(Tcp, "connections/one-memory", Rule::Connections, |script| {
        let (op, span) = writable?;
        for round in Round::BOTH {
            script.connection = 1;
            script.write(op, span.start, &pattern(script.profile, op.table, span, round));
            script.connection = 0;
            script.check(op.table, span);
        }
        Some(())
    });
}

fn timeouts(cases: &mut Cases<'_>) {
    let Some(timeout) = cases.profile.receive_timeout else { return };
    for (name, length) in [("header", 4), ("body", 9)] {
        cases.add(Tcp, format!("receive-timeout/within-the-{name}"), Rule::ReceiveTimeout, |script| {
            let (request, _) = script.good_request(0)?;
            let frame = script.frame(&request);
            let expect =
                Expect { not_before_us: (timeout / 2).as_micros() as u64, ..script.ignored(Rule::ReceiveTimeout)? };
            script.push(Step { extra_wait: timeout, ..Step::new(frame.get(..length)?.to_vec(), expect) });
            Some(())
        });
    }
    cases.add(Tcp, "idle-connection", Rule::IdleConnection, |script| {
        ask_good(script, 0)?;
        let (request, expect) = script.good_request(1)?;
        let frame = script.frame(&request);
        script.push(Step::in_pieces(vec![Piece::new(timeout * 5 / 4, Content::Frame(frame))], expect));
        Some(())
    });
}
