//! Whether a turn's requests are good ones, and say what the job does.

use mbspec_profile::master::Job;
use mbspec_suites::master::{Due, Rule};
use mbspec_wire::{Function, Table, Unit, hex};

use super::{Deviation, Seen};
use crate::modbus_master::record::Attempt;
use crate::modbus_master::requests::{addressed, flaw, request_for};

pub(super) fn check(seen: &Seen<'_>) -> Option<Deviation> {
    seen.exchange.attempts().find_map(|attempt| check_one(seen, attempt))
}

fn check_one(seen: &Seen<'_>, attempt: &Attempt) -> Option<Deviation> {
    let framing = seen.profile.framing;
    let request = match framing.decode(&attempt.received) {
        Ok(request) => request,
        Err(error) => return seen.sure(Rule::RequestFrame, format!("its request is no good frame: {error}")),
    };
    let is_read = addressed(&request.pdu).is_some() && !Function(request.pdu[0]).writes();
    if framing.is_serial() && request.unit == Unit::BROADCAST && is_read {
        return seen.sure(Rule::BroadcastRead, "it sent a read to unit 0, which no slave answers".to_owned());
    }
    if let Some((rule, message)) = flaw(&request.pdu) {
        return seen.sure(rule, message);
    }
    let job = seen.exchange.job.as_ref()?;
    if seen.exchange.expect.due == Due::Unsent {
        return None;
    }
    if request.unit.0 != job.unit {
        return seen.sure(Rule::Units, format!("it sent the job for unit {} to unit {}", job.unit, request.unit));
    }
    let rule = match seen.own {
        Some(own @ (Rule::ModeTable | Rule::Printed)) => own,
        _ => Rule::Request,
    };
    seen.sure(rule, difference(job, &request.pdu)?)
}

/// How a request differs from its job's, if it does.
fn difference(job: &Job, request: &[u8]) -> Option<String> {
    let (due, function) = (request_for(job), Function(request[0]));
    if request == due {
        return None;
    }
    Some(match addressed(request).zip(addressed(&due)) {
        _ if function != job.function() => format!("it sent {function} for a job of {}", job.function()),
        Some(((_, sent), (_, due))) if sent.start != due.start => {
            format!("it sent address {} for {}", sent.start, due.start)
        }
        Some(((_, sent), (_, due))) if sent != due => format!("it sent quantity {} for {}", sent.count(), due.count()),
        _ => {
            let first = request.iter().zip(&due).position(|(sent, due)| sent != due).unwrap_or(0);
            let first = if job.table() == Some(Table::Holding) && !function.is_single() { first & !1 } else { first };
            let shown = |pdu: &[u8]| hex::spaced(&pdu[first.min(pdu.len())..pdu.len().min(first + 4)]);
            format!("its data has {} where the job gives {}", shown(request), shown(&due))
        }
    })
}
