//! Closes, transaction ids, and one request at a time. Each is judged only in its own cases.

use mbspec_suites::master::Rule;

use super::{Certainty, Deviation, Seen};
use crate::modbus_master::record::Exchange;

pub(super) fn check(seen: &Seen<'_>) -> Option<Deviation> {
    let (exchange, rule) = (seen.exchange, seen.own?);
    let (certainty, message) = match rule {
        Rule::KeepsConnection if exchange.closed || exchange.closed_before && !seen.earlier.is_empty() => {
            (Certainty::Sure, "it closed the connection after a good reply")
        }
        Rule::Closes if !exchange.closed => (Certainty::Timed, "it kept the connection open"),
        Rule::StaysOpen if exchange.closed => (Certainty::Sure, "it closed the connection"),
        Rule::OneRequest if exchange.job.is_none() && !exchange.repeats.is_empty() => {
            (Certainty::Timed, "it sent another request before the reply or its timeout")
        }
        Rule::CountsUp => return next_id(seen),
        _ => return None,
    };
    seen.deviation(rule, certainty, message.to_owned())
}

fn next_id(seen: &Seen<'_>) -> Option<Deviation> {
    let id = |exchange: &Exchange| seen.profile.framing.peek(&exchange.first.received).map(|adu| adu.transaction);
    let (before, now) = (id(seen.earlier.last()?)?, id(seen.exchange)?);
    // What follows the highest id is open.
    if now == before.checked_add(1)? {
        return None;
    }
    seen.sure(Rule::CountsUp, format!("transaction id {now} followed {before}"))
}
