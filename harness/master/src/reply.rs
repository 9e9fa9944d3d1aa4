//! From a whole frame to a job's result.

use mbspec_profile::master::{MasterFamily, Report};
use mbspec_wire::{Adu, FrameError, Framing};

use crate::failure::Failure;
use crate::request::Request;
use crate::{Fault, Setup};

/// `None` for a frame that is somebody else's, after which the wait goes on.
pub(crate) fn outcome(
    setup: &Setup,
    request: &Request,
    transaction: u16,
    frame: &[u8],
) -> Option<Result<Report, Failure>> {
    let (framing, family) = (setup.profile.framing, setup.profile.family());
    let reply = match opened(setup, frame) {
        Ok(reply) => reply,
        Err(failure) => return Some(Err(failure)),
    };
    let is_a_block = matches!(family, MasterFamily::CmPtpMaster | MasterFamily::ModbusPnClient);
    let is_impatient =
        setup.has(Fault::StrangerEndsTheWait) || framing == Framing::Tcp && setup.has(Fault::KeepsLeftovers);
    let waits_on = !is_a_block && !is_impatient;
    let is_direct =
        framing == Framing::Tcp && matches!(request.unit, 0 | 255) && family != MasterFamily::ModbusPnClient;
    if framing == Framing::Tcp && reply.transaction != transaction && !setup.has(Fault::TransactionUnchecked) {
        return (!waits_on).then_some(Err(Failure::Transaction));
    }
    if reply.unit.0 != request.unit
        && (!is_direct || setup.has(Fault::DirectUnitChecked))
        && !setup.has(Fault::UnitUnchecked)
    {
        return (!waits_on || framing == Framing::Tcp).then_some(Err(Failure::Unit));
    }
    Some(content(setup, request, &reply.pdu))
}

fn opened(setup: &Setup, frame: &[u8]) -> Result<Adu, Failure> {
    let framing = setup.profile.framing;
    let unchecked = || {
        let mut adu = framing.peek(frame)?;
        adu.pdu.truncate(adu.pdu.len().checked_sub(framing.checksum_len()).filter(|&length| length > 0)?);
        Some(adu)
    };
    match framing.decode(frame) {
        Ok(adu) => Ok(adu),
        Err(FrameError::Checksum) if setup.has(Fault::ChecksumUnchecked) => unchecked().ok_or(Failure::Checksum),
        Err(FrameError::Protocol(_)) if setup.has(Fault::ProtocolUnchecked) => unchecked().ok_or(Failure::Protocol),
        Err(FrameError::HeaderLength { .. }) if setup.has(Fault::LengthUnchecked) => unchecked().ok_or(Failure::Length),
        Err(FrameError::Protocol(_)) => Err(Failure::Protocol),
        Err(_) if framing == Framing::Tcp => Err(Failure::HeaderLength),
        Err(_) => Err(Failure::Checksum),
    }
}

fn content(setup: &Setup, request: &Request, reply: &[u8]) -> Result<Report, Failure> {
    let (asked, answered) = (request.function(), reply[0]);
    let fits = |length: usize| reply.len() == length || reply.len() > length && setup.has(Fault::SurplusDataIgnored);
    if answered == asked | 0x80 || answered >= 0x80 && setup.has(Fault::AnyException) {
        return match reply {
            [_, _] if setup.has(Fault::ExceptionIsSuccess) && matches!(asked, 5 | 6 | 15 | 16) => Ok(Report::Ok(true)),
            &[_, code] => Err(Failure::Exception(code)),
            _ => Err(Failure::Length),
        };
    }
    if answered != asked && (answered >= 0x80 || !setup.has(Fault::FunctionUnchecked)) {
        return Err(Failure::Function);
    }
    match asked {
        1..=4 if !reply.get(1).is_some_and(|&count| fits(2 + usize::from(count))) => Err(Failure::Length),
        1..=4 => values(setup, request, &reply[2..2 + usize::from(reply[1])]),
        7 if fits(2) => Ok(Report::Values(vec![reply[1].into()])),
        _ if !fits(5) => Err(Failure::Length),
        11 => Ok(Report::Values(words(setup, &reply[1..5]))),
        _ if setup.has(Fault::EchoUnchecked) => Ok(Report::Ok(true)),
        _ if reply.get(1..3) != request.pdu.get(1..3) => Err(Failure::EchoAddress),
        _ if reply.get(3..5) != request.pdu.get(3..5) => Err(Failure::EchoValue),
        _ => Ok(Report::Ok(true)),
    }
}

fn words(setup: &Setup, data: &[u8]) -> Vec<i64> {
    let word = |&pair: &[u8; 2]| {
        if setup.has(Fault::ValuesSigned) { i16::from_be_bytes(pair).into() } else { u16::from_be_bytes(pair).into() }
    };
    data.as_chunks().0.iter().map(word).collect()
}

pub(crate) fn values(setup: &Setup, request: &Request, data: &[u8]) -> Result<Report, Failure> {
    let (quantity, reads_bits) = (request.quantity as usize, request.function() <= 2);
    if data.len() != if reads_bits { quantity.div_ceil(8) } else { 2 * quantity }
        && !setup.has(Fault::QuantityUnchecked)
    {
        return Err(Failure::ByteCount);
    }
    if !reads_bits {
        return Ok(Report::Values(words(setup, data)));
    }
    let bits = data.iter().flat_map(|byte| (0..8).map(move |bit| i64::from(byte >> bit & 1)));
    Ok(Report::Values(bits.take(if setup.has(Fault::SpareBitsReported) { usize::MAX } else { quantity }).collect()))
}
