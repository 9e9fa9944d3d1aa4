//! Baselines: every case's responses as text, with all masked that two runs of the same firmware need not share.

mod compare;
mod file;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use mbspec_profile::text::printable;
use mbspec_runner::modbus_slave::hear;
use mbspec_runner::modbus_slave::record::{CaseRecord, Exchange, Reader};
use mbspec_suites::{Outcome, Pattern, Verdict};
use mbspec_wire::{Adu, Framing, Function, SubFunction, hex, pdu};

use crate::ReportError;
pub use compare::{Change, Comparison};
pub use file::LIMIT_MEBIBYTES;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Baseline {
    /// The profile's name.
    pub device: String,
    pub framing: Framing,
    /// By case id: `> request`, `< response` and `! broken requirement` lines.
    cases: BTreeMap<String, Vec<String>>,
}

impl Baseline {
    /// The cases of a run that came to a verdict.
    pub fn of_run(folder: &Path) -> Result<Self, ReportError> {
        let reader = Reader::open(folder)?;
        let mut baseline = Self::empty(&reader.header.profile.name, reader.header.rig.framing);
        for case in reader {
            baseline.add(&case?);
        }
        Ok(baseline)
    }

    pub fn empty(device: &str, framing: Framing) -> Self {
        Self {
            device: printable(device).split_whitespace().collect::<Vec<_>>().join(" "),
            framing,
            cases: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, case: &CaseRecord) {
        // What an experiment sends depends on the timing of the moment.
        if matches!(case.verdict, Verdict::Skip | Verdict::Error) || !case.is_planned() {
            return;
        }
        let framing = self.framing;
        let frames = case.exchanges.iter().flat_map(|exchange| {
            [format!("> {}", request(framing, &exchange.sent)), format!("< {}", response(framing, exchange))]
        });
        // The findings stand in for the data that is masked, such as a neighbour that a write has spoilt.
        let broken: BTreeSet<String> = case
            .findings
            .iter()
            .filter(|finding| !finding.of_line)
            .map(|finding| format!("! {}", printable(&finding.requirement)))
            .collect();
        self.cases.insert(printable(&case.id), frames.chain(broken).collect());
    }

    pub fn len(&self) -> usize {
        self.cases.len()
    }

    pub fn is_empty(&self) -> bool {
        self.cases.is_empty()
    }

    pub fn is_for_same_device(&self, other: &Self) -> bool {
        self.framing == other.framing && self.device.to_lowercase() == other.device.to_lowercase()
    }

    /// Takes over the cases of `run`, drops those that are `gone`, and keeps the rest.
    pub fn update(&mut self, run: Self, gone: &[String]) {
        gone.iter().for_each(|id| _ = self.cases.remove(id));
        self.cases.extend(run.cases);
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
            frame.parts_mut().1.iter_mut().take(2).for_each(|transaction| *transaction = 0);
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
