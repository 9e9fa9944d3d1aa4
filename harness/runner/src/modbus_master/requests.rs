//! What a job's request must be, what any request may be, and the good reply to one.

use mbspec_profile::Limits;
use mbspec_profile::master::Job;
use mbspec_suites::master::{Data, Rule};
use mbspec_wire::{ADDRESS_SPACE, Adu, ExceptionCode, Function, Span, Table, packing, pdu};

pub(super) fn request_for(job: &Job) -> Vec<u8> {
    let function = job.function();
    match job.table() {
        Some(table) if function.writes() => pdu::write(function, table, job.address.into(), job.values()),
        Some(table) => pdu::read(table, Span::at(job.address.into(), job.quantity())),
        None if function == Function::DIAGNOSTICS => {
            pdu::with_words(function, &[&[job.address], job.values()].concat())
        }
        None => vec![function.0],
    }
}

/// The table and the addresses that a request of the eight basic functions is about.
pub(super) fn addressed(request: &[u8]) -> Option<(Table, Span)> {
    let function = pdu::function(request).filter(|function| Function::BASIC.contains(function))?;
    let count = if function.is_single() { 1 } else { pdu::word(request, 3)? };
    Some((function.table()?, Span::at(pdu::word(request, 1)?.into(), count.into())))
}

/// What is wrong with a request whatever its job was.
pub(super) fn flaw(request: &[u8]) -> Option<(Rule, String)> {
    let function = pdu::function(request)?;
    let limits = |text: String| Some((Rule::RequestLimits, text));
    if function.0 == 0 || function.is_exception() || request.len() > pdu::LONGEST {
        return limits(format!("it sent function code {} in a PDU of {} bytes", function.0, request.len()));
    }
    if !Function::BASIC.contains(&function) {
        return None;
    }
    let Some((table, span)) = addressed(request) else { return limits(format!("its {function} request is too short")) };
    let has_data = function.writes() && !function.is_single();
    let (most, data) =
        (if function.is_single() { 1 } else { Limits::STANDARD.of(function).most }, table.data_len(span.count()));
    if !(1..=most).contains(&span.count()) {
        limits(format!("it sent {function} with quantity {}, and the limits are 1 and {most}", span.count()))
    } else if request.len() != if has_data { 6 + data } else { 5 } || has_data && usize::from(request[5]) != data {
        limits(format!("the length or byte count of its {function} request does not fit quantity {}", span.count()))
    } else if function == Function::WRITE_COIL && ![Some(0), Some(pdu::COIL_ON)].contains(&pdu::word(request, 3)) {
        limits("its FC 05 request carries neither FF00 nor 0000".to_owned())
    } else if span.end > ADDRESS_SPACE {
        Some((Rule::ImpossibleJob, format!("it sent {function} for addresses beyond 65535")))
    } else if function == Function::WRITE_COILS
        && request[5 + data].leading_zeros() < table.spare_bits(span.count()).into()
    {
        Some((Rule::SpareBits, "the spare bits of its FC 15 request are not zero".to_owned()))
    } else {
        None
    }
}

pub(super) fn good_reply(request: &Adu, data: Data, seed: u32) -> Vec<u8> {
    let (unit, request) = (request.unit, &request.pdu[..]);
    let function = pdu::function(request).unwrap_or(Function(0));
    let values = |count: u32| match data {
        Data::Zeros => vec![0; count as usize],
        _ => data.values(unit, function, seed, count),
    };
    let read = |table: Table, count: u32| pdu::with_data(vec![function.0], &packing::pack(table, &values(count)));
    match (flaw(request), addressed(request), function.0) {
        (Some((Rule::RequestLimits, _)), ..) => pdu::exception(function, ExceptionCode(3)),
        (Some((Rule::ImpossibleJob, _)), ..) => pdu::exception(function, ExceptionCode::ILLEGAL_ADDRESS),
        (_, Some(_), _) if function.writes() => pdu::write_reply(request),
        (_, Some((table, span)), _) => read(table, span.count()),
        (.., 7) => vec![7, values(1)[0] as u8],
        (.., 8 | 22) => request.to_vec(),
        (.., 11) => pdu::with_words(function, &[0, values(1)[0]]),
        (.., 23) if let Some(count @ 1..=125) = pdu::word(request, 3) => read(Table::Holding, count.into()),
        _ => pdu::exception(function, ExceptionCode::ILLEGAL_FUNCTION),
    }
}

/// What a master must report of this good reply. `None` for a job that reads nothing.
pub(super) fn values_in(job: &Job, reply: &[u8]) -> Option<Vec<i64>> {
    let values = match (job.table(), job.function) {
        _ if job.values.is_some() => return None,
        (Some(table), _) => packing::unpack(table, reply.get(2..)?, job.quantity().min(2000)),
        (None, 7) => vec![(*reply.get(1)?).into()],
        (None, _) => vec![pdu::word(reply, 1)?, pdu::word(reply, 3)?],
    };
    Some(values.into_iter().map(i64::from).collect())
}
