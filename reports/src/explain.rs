//! Findings in words, for the terminal and for JUnit.

use std::fmt::Write;
use std::time::Duration;

use mbspec_profile::Profile;
use mbspec_profile::text::printable_lines;
use mbspec_record::Finding;
use mbspec_runner::modbus_slave::hear;
use mbspec_runner::modbus_slave::record::{CaseRecord, Exchange, Header, Lost};
use mbspec_suites::{Outcome, Pattern};
use mbspec_wire::{Direction, Framing, Function, Span, Table, cells, hex, pdu, summarise};

/// Longer frames are shown by their ends. The record has them whole.
const SHOWN_BYTES: usize = 40;

/// To about three figures.
pub fn duration(time: Duration) -> String {
    match time.as_micros() {
        micros @ ..1000 => format!("{micros} µs"),
        micros @ 1000..100_000 => format!("{:.1} ms", micros as f64 / 1000.0),
        100_000..1_000_000 => format!("{} ms", time.as_millis()),
        1_000_000..120_000_000 => format!("{:.1} s", time.as_secs_f64()),
        120_000_000..7_200_000_000 => format!("{} min {} s", time.as_secs() / 60, time.as_secs() % 60),
        _ => format!("{} h {} min", time.as_secs() / 3600, time.as_secs() / 60 % 60),
    }
}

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

/// The frame that was first of all expected, in the form of [`Framing::to_binary`], where one can be written down.
fn expected_frame(framing: Framing, exchange: &Exchange) -> Option<Pattern> {
    let sent = framing.peek(&exchange.sent).and_then(|adu| Some((adu.transaction, adu.unit, pdu::function(&adu.pdu)?)));
    let (transaction, unit, function) = exchange.expect.reply_to.or(sent)?;
    let reply = match exchange.expect.accept.first()? {
        Outcome::Pdu(pattern) => pattern.clone(),
        &Outcome::Exception(code) => Pattern::exact(pdu::exception(function, code)),
        _ => return None,
    };
    let bytes = framing.to_binary(&framing.encode(transaction, unit, reply.bytes()));
    let checksum = if reply.mask().iter().all(|&mask| mask == 0xFF) { 0xFF } else { 0 };
    Some(Pattern::masked(
        &bytes,
        &[&vec![0xFF; framing.head_len()], reply.mask(), &vec![checksum; framing.checksum_len()]].concat(),
    ))
}

/// The expected frame, with what earlier steps read filled in where this one had to agree with them.
pub(crate) fn expected(framing: Framing, case: &CaseRecord, exchange: &Exchange) -> Option<Pattern> {
    let mut frame = expected_frame(framing, exchange)?;
    let (bytes, mask) = frame.parts_mut();
    let head = framing.head_len() * 8;
    for recall in &exchange.expect.recalls {
        let earlier = case
            .exchanges
            .get(recall.step)
            .and_then(|earlier| hear(framing, &earlier.sent, &earlier.received).frame)?;
        let [from, to, bits] = [recall.from, recall.to, recall.bits].map(|offset| offset.min(4096));
        cells::copy_bits(&earlier.pdu, from, bytes, head + to, bits);
        cells::fill_bits(mask, head + to, bits, true);
    }
    Some(frame)
}

fn shortened(spaced: &str) -> String {
    let tokens: Vec<&str> = spaced.split(' ').collect();
    match tokens.len().checked_sub(SHOWN_BYTES).filter(|&hidden| hidden > 4) {
        Some(hidden) => format!(
            "{} ({hidden} more bytes) {}",
            tokens[..SHOWN_BYTES - 8].join(" "),
            tokens[tokens.len() - 8..].join(" ")
        ),
        None => spaced.to_owned(),
    }
}

fn shown(framing: Framing, bytes: &[u8]) -> String {
    if framing == Framing::Ascii && bytes.len() <= 3 * SHOWN_BYTES {
        bytes.escape_ascii().to_string()
    } else {
        shortened(&hex::spaced(bytes))
    }
}

pub fn request_in_words(profile: &Profile, sent: &[u8]) -> String {
    let vendor =
        addressed(profile.framing, sent).and_then(|(table, span)| profile.map.vendor_address(table, span.start));
    summarise(profile.framing, Direction::Request, sent)
        + &vendor.map_or_else(String::new, |address| format!(" ({address})"))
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

/// The command that plays just this case.
pub fn rerun(header: &Header, case: &CaseRecord) -> String {
    case.replay.clone().unwrap_or_else(|| {
        if header.options.soak_seed.is_some() {
            header.rerun.clone()
        } else {
            format!("{} --only {}", header.rerun, case.id)
        }
    })
}

/// The step whose treatment a finding on the step after it is really about.
pub(crate) fn provocation<'a>(case: &'a CaseRecord, finding: &Finding) -> Option<&'a Exchange> {
    let earlier = case.exchanges.get(..finding.exchange).filter(|_| !finding.in_upkeep)?;
    if !case.is_planned() {
        return earlier.last();
    }
    if case.replay.is_some() {
        return None;
    }
    let is_plain_read = |exchange: &Exchange| {
        exchange.expect.wants_service()
            && matches!(exchange.expect.accept.first(), Some(Outcome::Pdu(pattern)) if matches!(pattern.bytes().first(), Some(1..=4 | 20)))
    };
    earlier
        .iter()
        .rev()
        .take(8)
        .find(|exchange| !is_plain_read(exchange))
        .filter(|_| case.exchange_of(finding).is_some_and(is_plain_read))
}

/// The message without the output of a program that may follow it.
pub(crate) fn headline(finding: &Finding) -> &str {
    let first = finding.message.lines().next().unwrap_or_default();
    first.strip_suffix(". Its last standard error:").unwrap_or(first)
}

/// The message, the frames sent, expected and received with their meaning, and the command that shows it again.
pub fn finding(profile: &Profile, header: &Header, case: &CaseRecord, finding: &Finding) -> String {
    let mut text = format!("{}\n", printable_lines(&finding.message));
    let mut row = |label: &str, (bytes, words): (String, String)| {
        let _ = writeln!(text, "{label:<9} {bytes}");
        if !words.is_empty() {
            let _ = writeln!(text, "{:<9} {words}", "");
        }
    };
    if let Some(before) = provocation(case, finding) {
        row("after", request(profile, &before.sent));
    }
    if let Some(exchange) = case.exchange_of(finding) {
        let words = exchange.expect.describe();
        row("sent", request(profile, &exchange.sent));
        row(
            "expected",
            expected(profile.framing, case, exchange)
                .map_or((words.clone(), String::new()), |frame| (shortened(&frame.to_string()), words)),
        );
        row("received", reply(profile.framing, exchange));
    }
    row("rerun", (rerun(header, case), String::new()));
    printable_lines(text.trim_end())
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
