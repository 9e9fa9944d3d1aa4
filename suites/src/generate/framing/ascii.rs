//! What only ASCII framing can get wrong.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_wire::Framing;

use super::damaged::damaged;
use crate::generate::{Cases, Definition, Topic};
use crate::{Content, Piece, Step, Suite};

pub(super) const TOPIC: Topic =
    Topic::serial(generate, &[Definition::of(Rule::AsciiRestart, "A colon within a frame begins a new one")]);

fn generate(cases: &mut Cases<'_>) {
    if cases.profile.framing != Framing::Ascii {
        return;
    }
    let Some(read) = &cases.first_read() else { return };
    type Change = fn(&mut Vec<u8>);
    let changes: [(&str, Change); 3] = [
        ("not-hex", |frame| frame[5] = b'G'),
        ("odd-digits", |frame| frame.insert(frame.len() - 2, b'0')),
        ("no-carriage-return", |frame| _ = frame.remove(frame.len() - 2)),
    ];
    for (name, change) in changes {
        damaged(cases, format!("ascii/{name}"), Rule::BadChecksum, read, |mut frame| {
            change(&mut frame);
            Some(frame)
        });
    }
    cases.add(Suite::Framing, "ascii/colon-starts-over", Rule::AsciiRestart, |script| {
        let (request, expect) = script.good_request(0)?;
        let frame = script.frame(&request);
        let pieces = [frame[..7].to_vec(), frame].map(|bytes| Piece::new(Duration::ZERO, Content::Frame(bytes)));
        script.push(Step::in_pieces(pieces.into(), expect));
        Some(())
    });
}
