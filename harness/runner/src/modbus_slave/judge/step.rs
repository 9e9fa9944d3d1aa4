//! Judging the exchanges of one case, in order.

use std::sync::Arc;

use mbspec_profile::text::counted;
use mbspec_profile::{AddressMap, Counter, Rule};
use mbspec_suites::{Blame, Events, Expect, Outcome, Pattern, Verdict, rule_of};
use mbspec_wire::{Adu, EventCode, ExceptionCode, Framing, Function, Table, Unit, hex, packing, pdu};

use super::hearing::{Garble, Heard, hear};
use super::values::{self, Reading, Value, with_recalled};
use super::{Counts, Deviation, Edition, Kind, Symptom};
use crate::modbus_slave::record::Exchange;

/// Ends the message about a value that differs from an earlier read.
pub(crate) const UNWRITTEN: &str = ", and no accepted write was aimed at it";

fn fails(rule: Rule) -> Blame {
    Blame(rule, Verdict::Fail)
}

pub(crate) struct Judge {
    framing: Framing,
    /// The normal reply of each step so far, if it had one.
    replies: Vec<Option<Vec<u8>>>,
    /// Set once a step has gone an allowed way other than the expected one: what memory holds is then unknown.
    diverted: bool,
    /// Events are only sure to be logged once a reply has come, so those of silent steps wait here.
    events_due: Vec<Vec<EventCode>>,
    events_seen: Vec<EventCode>,
    other_events_allowed: bool,
    counters: Vec<Counter>,
    pub(crate) counts: Counts,
    /// The most that a wrong transaction id can lead to.
    pub(super) wrong_transaction: Verdict,
    pub(super) edition: Edition,
    /// For the names of addresses in messages.
    pub(super) map: Option<Arc<AddressMap>>,
}

/// What a reply must be addressed with.
struct Asked {
    transaction: u16,
    unit: Unit,
    function: Function,
    request: Vec<u8>,
}

impl Judge {
    pub(crate) fn new(framing: Framing) -> Self {
        Self::with_counters(framing, &[])
    }

    pub(crate) fn with_counters(framing: Framing, counters: &[Counter]) -> Self {
        Self {
            counters: counters.to_vec(),
            counts: Counts::default(),
            wrong_transaction: Verdict::Fail,
            edition: Edition::Current,
            map: None,
            framing,
            replies: Vec::new(),
            diverted: false,
            events_due: Vec::new(),
            events_seen: Vec::new(),
            other_events_allowed: false,
        }
    }

    pub(crate) fn step(&mut self, exchange: &Exchange) -> Vec<Deviation> {
        self.step_as_heard(exchange, hear(self.framing, &exchange.sent, &exchange.received))
    }

    /// For a caller that has already looked for the reply.
    pub(crate) fn step_as_heard(&mut self, exchange: &Exchange, heard: Heard) -> Vec<Deviation> {
        let (expect, mut found) = (&exchange.expect, Vec::new());
        if heard.zeros {
            let message =
                "stray 00 bytes on the line: it probably floats when idle, so check its biasing and termination";
            found.push(Deviation::new(Symptom::Zeros, Blame(Rule::ReplyFrame, Verdict::Warn), message));
        }
        let is_served = heard
            .frame
            .as_ref()
            .and_then(|frame| pdu::function(&frame.pdu))
            .is_some_and(|function| !function.is_exception());
        let wrong = if expect.accept.contains(&Outcome::Anything) { None } else { self.outcome(exchange, &heard) };
        let wrong = wrong.map(|wrong| self.blame_the_function(exchange, wrong));
        let wrong = wrong.or_else(|| too_early(exchange)).or_else(|| self.closed_after_reply(exchange, &heard));
        let wrong = wrong.or_else(|| self.torn(exchange, &heard));
        let wrong =
            wrong.map(|wrong| if expect.pipelined { Deviation { blame: expect.blame, ..wrong } } else { wrong });
        self.diverted |= is_served != expect.wants_service()
            || wrong.as_ref().is_some_and(|wrong| wrong.kind == Kind::Reply && is_served);
        let is_answered = heard.frame.is_some() || exchange.closed;
        let wrong_events = self.events(exchange, is_answered);
        found.extend(wrong.or(wrong_events));
        self.replies.push(if is_served { heard.frame.map(|frame| frame.pdu) } else { None });
        found
    }

    /// The PDU of the last step's reply, if it was a normal one.
    pub(crate) fn last_reply(&self) -> Option<&[u8]> {
        self.replies.last()?.as_deref()
    }

    fn asked(&self, exchange: &Exchange) -> Asked {
        let Adu { transaction, unit, pdu: request } =
            self.framing.peek(&exchange.sent).unwrap_or(Adu { transaction: 0, unit: Unit(0), pdu: Vec::new() });
        let (transaction, unit, function) =
            exchange.expect.reply_to.unwrap_or((transaction, unit, pdu::function(&request).unwrap_or(Function(0))));
        Asked { transaction, unit, function, request }
    }

    fn outcome(&self, exchange: &Exchange, heard: &Heard) -> Option<Deviation> {
        let expect = &exchange.expect;
        let only_silence = expect
            .accept
            .iter()
            .chain(&expect.tolerate)
            .all(|outcome| matches!(outcome, Outcome::Silence | Outcome::Close));
        let Some(frame) = &heard.frame else {
            return match heard.garble {
                None => unanswered(exchange),
                Some(_) if only_silence => {
                    let message = format!("it sent bytes; expected {}", expect.describe());
                    Some(Deviation::new(Symptom::Answered, expect.blame, message).of_kind(Kind::Framing))
                }
                Some(garble) => Some(Deviation::new(Symptom::Garbled, fails(Rule::ReplyFrame), self.garbled(garble))),
            };
        };
        let asked = self.asked(exchange);
        if only_silence || expect.accept.first() == Some(&Outcome::Silence) {
            // That it spoke at all is the point, however it was addressed.
            return self.reply(expect, &asked, &frame.pdu).map(|wrong| Deviation {
                symptom: Symptom::Answered,
                message: wrong.message + other_device_hint(expect),
                ..wrong
            });
        }
        let first_wrong =
            |asked: &Asked| self.envelope(heard, frame, asked).or_else(|| self.reply(expect, asked, &frame.pdu));
        let wrong = first_wrong(&asked)?;
        if wrong.blame.0 == Rule::TransactionId && self.wrong_transaction == Verdict::Warn {
            // A warning must not hide a failure in the same reply.
            let further = first_wrong(&Asked { transaction: frame.transaction, ..asked });
            return further.filter(|further| further.blame.1 == Verdict::Fail).or(Some(wrong));
        }
        Some(wrong)
    }

    /// A device that serves a request after abuse has recovered, even if its reply is wrong.
    fn blame_the_function(&self, exchange: &Exchange, wrong: Deviation) -> Deviation {
        if self.edition == Edition::First
            || wrong.blame.0 != Rule::Recovers
            || !matches!(wrong.kind, Kind::Reply | Kind::Drift(_))
        {
            return wrong;
        }
        Deviation { blame: Blame(rule_of(self.asked(exchange).function), wrong.blame.1), ..wrong }
    }

    fn torn(&mut self, exchange: &Exchange, heard: &Heard) -> Option<Deviation> {
        if self.counters.is_empty() || !exchange.expect.wants_service() {
            return None;
        }
        let (asked, reply) = (self.asked(exchange), heard.frame.as_ref()?);
        let message = self.counts.check(&self.counters, &asked.request, &reply.pdu)?;
        Some(Deviation::new(Symptom::TornCounter, fails(rule_of(asked.function)), message))
    }

    fn closed_after_reply(&self, exchange: &Exchange, heard: &Heard) -> Option<Deviation> {
        if !exchange.closed || self.framing.is_serial() {
            return None;
        }
        heard.frame.as_ref()?;
        let expect = &exchange.expect;
        let may_close = |outcome: &Outcome| matches!(outcome, Outcome::Close | Outcome::Anything);
        let rule = Rule::OpenAfterException;
        let verdict = if expect.tolerate.iter().any(may_close) { Verdict::Warn } else { Verdict::Fail };
        let wrong =
            Deviation::new(Symptom::ClosedAfterReply, Blame(rule, verdict), "it closed the connection after its reply");
        (!expect.accept.iter().any(may_close)).then_some(wrong)
    }

    fn garbled(&self, garble: Garble) -> String {
        let rig = |cause: &str| {
            if self.framing.is_serial() { format!("; the rig may be the cause: {cause}") } else { String::new() }
        };
        match garble {
            Garble::Cut(Some(1)) => {
                format!("the reply's last byte is cut off{}", rig("a driver that is released too early does this"))
            }
            Garble::Cut(Some(missing)) => {
                format!("the reply is cut off, {missing} bytes short{}", rig("check the wiring and direction control"))
            }
            Garble::Cut(None) => format!("the reply is cut off{}", rig("check the wiring and direction control")),
            Garble::FirstByte => {
                format!("the reply's first byte is garbled{}", rig("a driver that is held too long does this"))
            }
            Garble::Other(error) => {
                format!("the reply is garbled: {error}{}", rig("check for noise, termination and parity"))
            }
        }
    }

    fn envelope(&self, heard: &Heard, frame: &Adu, asked: &Asked) -> Option<Deviation> {
        let function = pdu::function(&frame.pdu)?;
        let (symptom, rule, message) = if heard.after > 0 {
            (
                Symptom::SurplusBytes,
                Rule::ReplyFrame,
                format!("the reply is followed by {}", counted(heard.after, "surplus byte")),
            )
        } else if heard.before > 0 {
            (
                Symptom::StrayBytes,
                Rule::ReplyFrame,
                format!("the reply is preceded by {}", counted(heard.before, "stray byte")),
            )
        } else if frame.transaction != asked.transaction {
            (
                Symptom::WrongTransaction,
                Rule::TransactionId,
                format!("the reply has transaction id {:04X}, not {:04X}", frame.transaction, asked.transaction),
            )
        } else if frame.unit != asked.unit {
            (Symptom::WrongUnit, Rule::ReplyFrame, format!("the reply is from unit {}, not {}", frame.unit, asked.unit))
        } else if function.is_exception() && (function != asked.function.as_exception() || frame.pdu.len() != 2) {
            let message = format!(
                "the exception is {}, not {:02X} and one code byte",
                hex::spaced(&frame.pdu),
                asked.function.as_exception().0
            );
            (Symptom::MalformedException, Rule::ExceptionFrame, message)
        } else if !function.is_exception() && function != asked.function {
            (Symptom::WrongFunction, Rule::ReplyFrame, format!("the reply is for {function}, not {}", asked.function))
        } else {
            return None;
        };
        Some(Deviation::new(symptom, fails(rule), message))
    }

    fn reply(&self, expect: &Expect, asked: &Asked, reply: &[u8]) -> Option<Deviation> {
        let code = pdu::function(reply)
            .filter(|function| function.is_exception())
            .map(|_| ExceptionCode(reply.get(1).copied().unwrap_or(0)));
        let fits = |outcome: &Outcome| match outcome {
            Outcome::Exception(wanted) => code == Some(*wanted),
            Outcome::AnyException => code.is_some(),
            Outcome::Served => code.is_none(),
            _ => false,
        };
        match (code, expect.accept.first()) {
            (None, Some(Outcome::Pdu(_) | Outcome::Shape(_))) => return self.data(expect, asked, reply),
            _ if expect.accept.iter().any(fits) => return None,
            _ => {}
        }
        let Blame(rule, _) = if expect.wants_service() { expect.blame } else { expect.content.unwrap_or(expect.blame) };
        let tolerated = Blame(rule, Verdict::Warn);
        let blame = if expect.tolerate.iter().any(fits) { tolerated } else { expect.blame };
        let happened = match code {
            Some(code) => format!("it answered with {code}"),
            None if blame.0 == Rule::UnlistedFunction => {
                return Some(Deviation::new(
                    Symptom::Served,
                    blame,
                    "it serves what the profile leaves out, so the profile is incomplete",
                ));
            }
            None if expect.accept.first() == Some(&Outcome::Silence) => "it answered".to_owned(),
            None => "it accepted the request".to_owned(),
        };
        Some(Deviation::new(
            code.map_or(Symptom::Served, Symptom::Refused),
            blame,
            format!("{happened}; expected {}", expect.describe()),
        ))
    }

    fn data(&self, expect: &Expect, asked: &Asked, reply: &[u8]) -> Option<Deviation> {
        let earlier = |step: usize| self.replies.get(step)?.as_deref();
        let content = expect.content.unwrap_or(expect.blame);
        let pattern = match expect.accept.first()? {
            Outcome::Pdu(pattern) => pattern,
            Outcome::Shape(shape) if !self.diverted => {
                let problem = shape.check(&asked.request, reply, earlier).err()?;
                return Some(Deviation::new(Symptom::Implausible, content, format!("{problem}; expected {shape}")));
            }
            _ => return None,
        };
        if reply.len() != pattern.bytes().len() {
            return Some(Deviation::new(
                Symptom::WrongLength,
                expect.blame,
                format!("the reply's PDU has {} bytes, not {}", reply.len(), pattern.bytes().len()),
            ));
        }
        let carries_data = matches!(asked.function.0, 1..=4 | 20 | 23);
        if let Some(index) =
            pattern.differences(reply).next().filter(|&index| !(self.diverted && carries_data && index >= 2))
        {
            if !carries_data || index < 2 {
                return Some(Deviation::new(
                    Symptom::WrongField,
                    expect.blame,
                    values::wrong_field(pattern, reply, index),
                ));
            }
            let message = self.wrong_values(asked, reply, pattern, "expected");
            return Some(Deviation::new(
                Symptom::WrongValues,
                content,
                message.unwrap_or_else(|| values::wrong_field(pattern, reply, index)),
            ));
        }
        if reply.last().is_some_and(|last| last.leading_zeros() < expect.spare_bits.into()) {
            let blame = if expect.blame.0 == Rule::BitPacking { expect.blame } else { fails(Rule::BitPacking) };
            return Some(Deviation::new(Symptom::SpareBits, blame, "the spare bits of the last byte are not zero"));
        }
        if self.diverted {
            return None;
        }
        expect.recalls.iter().find_map(|&recall| {
            let before = earlier(recall.step)?;
            let differs = |&bit: &usize| {
                packing::bit(before, recall.from.saturating_add(bit))
                    != packing::bit(reply, recall.to.saturating_add(bit))
            };
            let bit = recall.to.saturating_add((0..recall.bits.min(reply.len() * 8)).find(differs)?);
            let (due, source) =
                (with_recalled(pattern, &[recall], earlier), format!("but step {} read", recall.step + 1));
            let what = self.wrong_values(asked, reply, &due, &source);
            let what = what.unwrap_or_else(|| values::wrong_field(&due, reply, (bit / 8).min(reply.len() - 1)));
            let message = what + UNWRITTEN;
            Some(Deviation::new(Symptom::WrongValues, content, message).of_kind(Kind::Drift(recall)))
        })
    }

    /// Names the first value of a read that is not as `due` has it. `source` says where that is from.
    fn wrong_values(&self, asked: &Asked, reply: &[u8], due: &Pattern, source: &str) -> Option<String> {
        let reading = Reading::of(&asked.request, reply)?;
        let (table, mut wrong) = (reading.table, reading.beside(due).into_iter().filter(Value::is_wrong));
        let Value { address, actual, expected, mask } = wrong.next()?;
        let more = match wrong.count() {
            0 => String::new(),
            more => format!(" (and {more} more)"),
        };
        let (actual, expected) = (values::shown(table, actual, u16::MAX), values::shown(table, expected, mask));
        Some(format!("{} is {actual}, {source} {expected}{more}", values::place(self.map.as_deref(), table, address)))
    }

    /// The values that a read has given, each beside what the steps so far make it due to be.
    pub(crate) fn values_of(&self, exchange: &Exchange) -> Option<(Table, Vec<Value>)> {
        let Outcome::Pdu(pattern) = exchange.expect.accept.first()? else { return None };
        let due = with_recalled(pattern, &exchange.expect.recalls, |step| self.replies.get(step)?.as_deref());
        let reading = Reading::of(&self.asked(exchange).request, self.last_reply()?)?;
        Some((reading.table, reading.beside(&due)))
    }

    fn events(&mut self, exchange: &Exchange, is_answered: bool) -> Option<Deviation> {
        self.events_seen.extend(exchange.events.as_ref()?);
        let own = match &exchange.expect.events {
            Events::OneOf(codes) => Some(codes),
            Events::None | Events::Unchecked => None,
        };
        // A damaged frame may fall apart into several, each with an event.
        self.other_events_allowed |= exchange.expect.events == Events::Unchecked || (!is_answered && own.is_some());
        if !is_answered {
            self.events_due.extend(own.cloned());
            return None;
        }
        let (due, seen) = (self.events_due.iter().chain(own), &self.events_seen);
        let has_surplus = !self.other_events_allowed && seen.len() > due.clone().count();
        let missing = due.clone().find(|codes| !codes.iter().any(|code| seen.contains(code)));
        let wrong = (missing.is_some() || has_surplus).then(|| {
            let wanted = missing.or(due.clone().next()).map_or(&[][..], Vec::as_slice);
            let message = format!("it logged {}; expected {}", listed(seen, ", "), listed(wanted, " or "));
            Deviation::new(Symptom::WrongEvents, fails(Rule::Events), message)
        });
        self.events_due.clear();
        self.events_seen.clear();
        self.other_events_allowed = false;
        wrong
    }
}

fn listed(codes: &[EventCode], joint: &str) -> String {
    if codes.is_empty() {
        return "no event".to_owned();
    }
    codes.iter().map(EventCode::to_string).collect::<Vec<_>>().join(joint)
}

fn other_device_hint(expect: &Expect) -> &'static str {
    if expect.blame.0 == Rule::OtherUnit {
        " (if that unit is another device on the bus, list it in the rig file's other_units)"
    } else {
        ""
    }
}

fn unanswered(exchange: &Exchange) -> Option<Deviation> {
    let expect = &exchange.expect;
    let (outcome, symptom, happened) = if exchange.closed {
        (Outcome::Close, Symptom::Closed, "it closed the connection")
    } else {
        (Outcome::Silence, Symptom::NoAnswer, "it did not answer")
    };
    if !exchange.late.is_empty() {
        let message = "a late reply: it came after the timeout. If the device, adapter or gateway is that slow, raise response_timeout_ms";
        return Some(Deviation::new(Symptom::Late, fails(Rule::ReplyInTime), message));
    }
    if expect.accept.contains(&outcome) {
        return None;
    }
    if expect.recovery && expect.wants_service() {
        return Some(Deviation::new(
            symptom,
            fails(Rule::Recovers),
            format!("{happened} when the next good request came"),
        ));
    }
    let blame = if expect.tolerate.contains(&outcome) { Blame(expect.blame.0, Verdict::Warn) } else { expect.blame };
    Some(Deviation::new(symptom, blame, format!("{happened}; expected {}", expect.describe())))
}

fn too_early(exchange: &Exchange) -> Option<Deviation> {
    let least = exchange.expect.not_before_us;
    let took = exchange.reply_us.filter(|&took| took < least)?;
    Some(Deviation::new(
        Symptom::TooEarly,
        exchange.expect.blame,
        format!("it reacted after {took} µs, which is before {least} µs had passed"),
    ))
}
