//! Requests and replies as the lines of a baseline.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use mbspec_profile::Profile;
use mbspec_record::Sender;
use mbspec_record::explain::Snapshot;
use mbspec_suites::{Depth, Outcome, Pattern, Setup, generate_where};
use mbspec_wire::{Adu, ExceptionCode, Framing, Function, SubFunction, Unit, hex, pdu};

use super::request_in_words;
use crate::modbus_slave::record::Exchange;
use crate::modbus_slave::{ModbusSlave, hear};

const WORDS: [&str; 9] = ["raw", "nothing", "silence", "closed", "late", "garbled", "surplus", "varies", "anything"];

impl Snapshot for ModbusSlave {
    const LEGEND: &str = "> request, < response (unit and PDU)";
    const FRAMINGS: &[(&str, Framing)] = &[
        ("rtu", Framing::Rtu),
        ("rtu-extended", Framing::RtuExtended),
        ("ascii", Framing::Ascii),
        ("tcp", Framing::Tcp),
    ];

    fn lines(framing: Framing, exchange: &Exchange) -> Vec<(Sender, String)> {
        vec![(Sender::Tester, request(framing, &exchange.sent)), (Sender::Device, response(framing, exchange))]
    }

    /// Words are in lower case, and bytes in upper.
    fn spelling(token: &str) -> Option<String> {
        match WORDS.iter().find(|word| word.eq_ignore_ascii_case(token)) {
            Some(&word) => Some(word.to_owned()),
            None => Pattern::try_from(token.to_owned()).ok().map(|byte| byte.to_string()),
        }
    }

    fn meaning(profile: &Profile, sender: Sender, line: &str) -> Option<String> {
        let frame = Pattern::try_from(line.to_owned()).ok()?;
        let unit_len = profile.framing.head_len().min(if profile.framing.is_serial() { 2 } else { 1 });
        let (unit, pdu) = frame.bytes().split_at_checked(unit_len)?;
        let unit = Unit(unit.iter().fold(0, |unit, &byte| unit << 8 | u16::from(byte)));
        let function = pdu::function(pdu)?;
        Some(if sender == Sender::Tester {
            request_in_words(profile, &profile.framing.encode(0, unit, pdu)).replace("transaction 0000, ", "")
        } else if function.is_exception() {
            ExceptionCode(*pdu.get(1)?).to_string()
        } else {
            format!("a normal reply to {function}")
        })
    }

    fn existing(profile: &Profile, ids: &BTreeSet<&str>) -> BTreeSet<String> {
        let mut existing = BTreeSet::new();
        generate_where(
            Setup::new(profile, Depth::Exhaustive),
            |id, _| ids.contains(id),
            |case| {
                existing.insert(case.id);
                if existing.len() == ids.len() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            },
        );
        existing
    }
}

/// The unit and the PDU: what a frame has besides its checksum or MBAP header.
fn unit_and(framing: Framing, frame: &Adu, pdu: &impl std::fmt::Display) -> String {
    let unit = frame.unit.0.to_be_bytes();
    format!("{} {pdu}", hex::spaced(&unit[usize::from(framing != Framing::RtuExtended)..]))
}

fn request(framing: Framing, sent: &[u8]) -> String {
    match framing.decode(sent) {
        Ok(frame) => unit_and(framing, &frame, &hex::spaced(&frame.pdu)),
        Err(_) if sent.is_empty() => "nothing".to_owned(),
        Err(_) if framing.is_serial() => format!("raw {}", hex::spaced(sent)),
        Err(_) => {
            let mut frame = Pattern::exact(sent.to_vec());
            for transaction_mask in frame.parts_mut().1.iter_mut().take(2) {
                *transaction_mask = 0;
            }
            format!("raw {frame}")
        }
    }
}

fn response(framing: Framing, exchange: &Exchange) -> String {
    let heard = hear(framing, &exchange.sent, &exchange.received);
    let body = match &heard.frame {
        _ if exchange.expect.accept.contains(&Outcome::Anything) => return "anything".to_owned(),
        Some(frame) => unit_and(framing, frame, &masked(exchange, &frame.pdu)),
        None if heard.garble.is_some() => "garbled".to_owned(),
        None if exchange.closed => return "closed".to_owned(),
        None => if exchange.late.is_empty() { "silence" } else { "late" }.to_owned(),
    };
    body + if heard.before + heard.after > 0 { " surplus" } else { "" }
}

fn masked(exchange: &Exchange, reply: &[u8]) -> String {
    let is_counter = |code| SubFunction(code).is_counter() || SubFunction(code) == SubFunction::REGISTER;
    let fixed = match (exchange.expect.accept.first(), pdu::function(reply).unwrap_or(Function(0)).0) {
        (Some(Outcome::Pdu(pattern)), _)
            if pattern.bytes().len() == reply.len() && pattern.bytes().first() == reply.first() =>
        {
            return Pattern::masked(reply, pattern.mask()).to_string();
        }
        // Even the length of a log or a queue is process data.
        (_, code @ (12 | 24)) => return format!("{code:02X} varies"),
        (_, 7 | 11) => 1,
        (_, 1..=4 | 17 | 20 | 23) => 2,
        (_, 8) if pdu::word(reply, 1).is_some_and(is_counter) => 3,
        _ => reply.len(),
    };
    let (head, rest) = reply.split_at(fixed.min(reply.len()));
    Pattern::with_free(head.to_vec(), rest.len()).to_string()
}
