//! Requests, replies and lost values in words.

use mbspec_profile::Profile;
use mbspec_record::text::excerpt;
use mbspec_wire::{Direction, Framing, Function, Span, Table, hex, pdu, summarise};

use crate::modbus_slave::hear;
use crate::modbus_slave::record::{Exchange, Lost};

/// An ASCII frame up to this length is shown as its characters.
const SHOWN_CHARACTERS: usize = 120;

/// The addresses that a request frame is about.
pub(crate) fn addressed(framing: Framing, sent: &[u8]) -> Option<(Table, Span)> {
    let request = framing.decode(sent).ok()?.pdu;
    let function = pdu::function(&request)?;
    let (table, offset) = match function {
        Function::READ_FILE | Function::WRITE_FILE => (Table::File(pdu::word(&request, 3)?), 5),
        Function::READ_WRITE => (Table::Holding, 5),
        _ => (function.table()?, 1),
    };
    let count = if function.is_single() { 1 } else { pdu::word(&request, offset + 2)? };
    Some((table, Span::at(pdu::word(&request, offset)?.into(), count.max(1).into())))
}

fn shown(framing: Framing, bytes: &[u8]) -> String {
    if framing == Framing::Ascii && bytes.len() <= SHOWN_CHARACTERS {
        bytes.escape_ascii().to_string()
    } else {
        excerpt(&hex::spaced(bytes), None)
    }
}

pub fn request_in_words(profile: &Profile, sent: &[u8]) -> String {
    let names = addressed(profile.framing, sent).map(|(table, span)| profile.map.in_brackets(table, span));
    summarise(profile.framing, Direction::Request, sent) + &names.unwrap_or_default()
}

/// The bytes and their meaning.
pub fn request(profile: &Profile, sent: &[u8]) -> (String, String) {
    (shown(profile.framing, sent), request_in_words(profile, sent))
}

/// The bytes, or what there was in their place, and their meaning.
pub fn reply(framing: Framing, exchange: &Exchange) -> (String, String) {
    let bytes = if exchange.received.is_empty() { &exchange.late } else { &exchange.received };
    let ending = match (exchange.closed, exchange.late.is_empty()) {
        (true, _) => "; then the connection closed",
        (false, false) => "; after the timeout",
        _ => "",
    };
    let words = match hear(framing, &exchange.sent, bytes).frame {
        _ if bytes.is_empty() => {
            return (if exchange.closed { "the connection closed" } else { "nothing" }.to_owned(), String::new());
        }
        Some(frame) => summarise(framing, Direction::Reply, &framing.encode(frame.transaction, frame.unit, &frame.pdu)),
        None => "not a good frame".to_owned(),
    };
    (shown(framing, bytes), words + ending)
}

pub fn lost(profile: &Profile, lost: &Lost) -> String {
    let values: Vec<String> = lost
        .saved
        .iter()
        .take(16)
        .map(|value| if lost.table.holds_bits() { value.to_string() } else { format!("0x{value:04X}") })
        .collect();
    let held = match lost.saved.len() {
        0 => "took a write that it should have refused, and could not be read beforehand".to_owned(),
        1..=16 => format!("held {}", values.join(" ")),
        _ => format!("held {} ...", values.join(" ")),
    };
    format!("{} {held}", profile.map.describe(lost.table, lost.span))
}
