//! Requests that do not come one to a segment.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_wire::pdu;

use super::ask_good;
use crate::Suite::Tcp;
use crate::generate::{Cases, Definition, Topic};
use crate::{Content, Expect, Outcome, Pattern, Piece, Step};

/// Long enough for a server to read one segment before the next arrives.
const SEGMENT_PAUSE: Duration = Duration::from_millis(10);

pub(super) const TOPIC: Topic = Topic::tcp(
    generate,
    &[
        Definition::of(Rule::InPieces, "A request that arrives in pieces is served"),
        Definition::of(Rule::TwoInOneSegment, "Two requests in one segment are both served"),
    ],
);

fn generate(cases: &mut Cases<'_>) {
    let write = cases.basic_write();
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
        let request = &write.as_ref()?.rounds[0];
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
