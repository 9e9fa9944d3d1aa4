//! Freeport: how a port cuts bytes into frames, seen through a program that sends each frame back.

mod cases;
mod echo;
mod foresight;
mod frames;
mod rules;

use std::time::Duration;

use mbspec_profile::freeport::{PortFile, Position};
use mbspec_record::text::counted;
use mbspec_record::{Depth, Sender};
use mbspec_wire::hex;

use crate::dialogue::{Case, Conditions, Duplex, LinkKind, Outcome, Profile, Room, Rule, Talk};
use echo::Echo;
use foresight::{Clock, Piece, Reading, foresee};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freeport;

/// What a case does.
#[derive(Debug, Clone)]
pub struct Script(Kind);

#[derive(Debug, Clone)]
enum Kind {
    Stimulus(Vec<Piece>),
    TooLong,
    Noise,
    NoDelimiter,
    IdleBeforeSending,
    Xoff,
    NoXon,
    FlowInFrame,
    XoffWhileSending,
}

/// What a port must send back for these bytes, sent in one go to a port at rest.
pub fn echo_of(profile: &Profile<Freeport>, bytes: &[u8]) -> Vec<u8> {
    let (clock, pieces) =
        (Clock { profile, conditions: Conditions::default() }, [Piece::Bytes(bytes.to_vec()), Piece::Rest]);
    foresee(clock, &pieces, Reading::Ours, profile.line.characters(1)).echo
}

/// Freeport has no fields, so bytes are shown as text where they are.
pub fn describe(bytes: &[u8]) -> String {
    let text = bytes[..bytes.len().min(40)].escape_ascii();
    format!("{}: \"{text}{}\"", counted(bytes.len(), "byte"), if bytes.len() > 40 { "..." } else { "" })
}

impl Room for Freeport {
    const NAME: &str = "Freeport";
    const DEVICE: &str = "port";
    const PREFIX: &str = "freeport";
    const SUITES: &[&str] = &["frames", "start", "end", "errors", "send", "flow"];
    const DUPLEX: Duplex = Duplex::Full;
    const RULES: &[&Rule] = rules::ALL;
    const SURVIVES: &Rule = rules::SURVIVES;
    const UNTESTED: &[(&str, &str)] = rules::UNTESTED;
    const ADVICE: &str =
        "Its program must send back each frame. Check that, the wiring, the line settings and [receive]";

    type File = PortFile;
    type Script = Script;

    fn cases(profile: &Profile<Self>, depth: Depth) -> Vec<Case<Script>> {
        cases::generate(profile, depth)
    }

    fn play(profile: &Profile<Self>, case: &Case<Script>, talk: &mut Talk<'_>) -> Outcome {
        let mut echo = Echo::new(Clock { profile, conditions: talk.conditions }, talk);
        match &case.script.0 {
            Kind::Stimulus(pieces) => echo.play(pieces, case.rule),
            Kind::TooLong => echo.too_long(),
            Kind::Noise => echo.noise(),
            Kind::NoDelimiter => echo.no_delimiter(),
            Kind::IdleBeforeSending => echo.idle_before_sending(),
            Kind::Xoff => echo.xoff_then_xon(),
            Kind::NoXon => echo.no_xon(),
            Kind::FlowInFrame => echo.flow_in_frame(),
            Kind::XoffWhileSending => echo.xoff_while_sending(),
        }
    }

    fn recover(profile: &Profile<Self>, talk: &mut Talk<'_>) -> Outcome {
        Echo::new(Clock { profile, conditions: talk.conditions }, talk).recover()
    }

    fn beyond_link(profile: &Profile<Self>, script: &Script, conditions: Conditions) -> Option<&'static str> {
        if profile.file.receive.line_break && !conditions.breaks {
            return Some("each frame needs a break, which this link cannot send");
        }
        let Kind::Stimulus(pieces) = &script.0 else { return None };
        if !conditions.breaks && pieces.contains(&Piece::Break) {
            return Some("this link cannot send a break");
        }
        if conditions.link != LinkKind::Simulated && pieces.iter().any(|piece| matches!(piece, Piece::Damaged(_))) {
            return Some("one character with a parity error can only be made on the simulated bus");
        }
        let foreseen = |character: Duration| foresee(Clock { profile, conditions }, pieces, Reading::Ours, character);
        let on_a_line = foreseen(profile.line.characters(1));
        // Where characters take no time, the port may still allow for them.
        let here = if conditions.link == LinkKind::Lineless {
            foreseen(Duration::ZERO)
        } else {
            foreseen(profile.line.characters(1))
        };
        (here.is_close || here.is_open || here.echo != on_a_line.echo)
            .then_some("this link cannot keep its pauses apart from the port's timers")
    }

    fn describe(_: &Profile<Self>, _: Sender, bytes: &[u8]) -> String {
        describe(bytes)
    }

    fn facts(profile: &Profile<Self>) -> Vec<(&'static str, String)> {
        let (receive, send) = (&profile.file.receive, &profile.file.send);
        let spelt = |sequence: &Vec<Position>| {
            let positions = sequence
                .iter()
                .map(|position| position.byte().map_or_else(|| "xx".to_owned(), |byte| format!("{byte:02X}")));
            positions.collect::<Vec<String>>().join(" ")
        };
        let of = |label: &str, bytes: &[u8]| (!bytes.is_empty()).then(|| format!("{label} {}", hex::spaced(bytes)));
        let starts = [
            receive.line_break.then(|| "a break".to_owned()),
            receive.idle_line_bits.map(|bits| format!("{bits} bit times of quiet")),
        ];
        let starts =
            starts.into_iter().chain(foresight::starts(receive).iter().map(|sequence| Some(spelt(sequence)))).collect();
        let ends = vec![
            receive.gap_bits().map(|bits| format!("a gap of {bits} bit times")),
            receive.message_timeout_ms.map(|ms| format!("{ms} ms")),
            receive.fixed_length.map(|length| format!("exactly {length} bytes")),
            receive.max_length.map(|length| format!("at most {length} bytes")),
            receive.length_field.map(|field| format!("a length field at offset {}", field.offset)),
            (!receive.end_sequence.is_empty()).then(|| spelt(&receive.end_sequence)),
        ];
        let sending = vec![
            of("up to", &send.end_delimiter),
            of("appending", &send.append),
            profile.file.xon_xoff.map(|_| "with XON and XOFF".to_owned()),
        ];
        let list = |parts: Vec<Option<String>>, otherwise: &str| {
            let parts: Vec<String> = parts.into_iter().flatten().collect();
            if parts.is_empty() { otherwise.to_owned() } else { parts.join("; ") }
        };
        vec![
            ("Frame start", list(starts, "any byte")),
            ("Frame end", list(ends, "")),
            ("Sending", list(sending, "as it is")),
        ]
    }
}
