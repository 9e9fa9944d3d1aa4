//! `mbspec send`.

use mbspec_profile::{Overrides, Rule};
use mbspec_record::text::duration;
use mbspec_runner::modbus_slave::record::Exchange;
use mbspec_runner::modbus_slave::{Session, Wait, explain, hear};
use mbspec_suites::{Blame, Expect, Outcome as Reply, Step, Verdict};
use mbspec_wire::{Framing, Function, Unit, hex, packing, pdu, write_aims};

use super::{profiles, recording};
use crate::args::SendArgs;
use crate::console;
use crate::exit::{Failure, Outcome, Status};
use crate::target::Wiring;

const LONGEST_REQUEST: usize = 1024;

fn expecting(outcome: Reply) -> Expect {
    Expect::new(outcome, Blame(Rule::Recovers, Verdict::Fail))
}

fn play(session: &mut Session<'_>, step: &Step) -> Result<Exchange, Failure> {
    let mut log = Vec::new();
    session.exchange(step, Wait::Patient, None, &mut log)?;
    log.pop().ok_or_else(|| Failure::rig("nothing was sent"))
}

/// The values in the normal reply to a read, each with its address.
fn values(session: &Session<'_>, request: &[u8], exchange: &Exchange) -> Option<Vec<String>> {
    let table = pdu::function(request).filter(|function| !function.writes())?.table()?;
    let reply = hear(session.profile.framing, &exchange.sent, &exchange.received)
        .frame
        .filter(|reply| reply.pdu.first() == request.first())?;
    let (start, values) =
        (u32::from(pdu::word(request, 1)?), packing::unpack(table, reply.pdu.get(2..)?, pdu::word(request, 3)?.into()));
    let line = |(address, chunk): (u32, &[u16])| match chunk {
        &[value] if !table.holds_bits() => format!("{table} {address} = 0x{value:04X} ({value})"),
        bits => format!(
            "{table} {} = {}",
            mbspec_wire::Span::at(address, bits.len() as u32),
            bits.iter().map(u16::to_string).collect::<Vec<_>>().join(" ")
        ),
    };
    let each = 16 / table.value_bits() as usize;
    Some((start..).step_by(each).zip(values.chunks(each)).map(line).collect())
}

pub(crate) fn send(args: &SendArgs) -> Outcome {
    let parse = |words: &[String]| hex::parse(&words.join(" ").replace("0x", "").replace(',', " "));
    let (name, words) = match &args.words[..] {
        [first, rest @ ..]
            if !rest.is_empty()
                && (mbspec_fixtures::profile(first).is_some()
                    || first.contains(['.', '/', '-'])
                    || std::path::Path::new(first).is_file()) =>
        {
            (Some(first.as_str()), rest)
        }
        all => (None, all),
    };
    let request = parse(words).map_err(Failure::input)?;
    let function = match pdu::function(&request) {
        Some(function) if request.len() <= LONGEST_REQUEST => function,
        _ => return Err(Failure::input(format!("a request has 1 to {LONGEST_REQUEST} bytes"))),
    };
    let mut wiring = Wiring::new(&args.target, &args.reference)?;
    let to_all = args.target.line.unit == Some(Unit::BROADCAST.0);
    let overrides = Overrides { unit: if to_all { None } else { args.target.line.unit }, ..wiring.overrides() };
    let profile = match name.or((!wiring.target.is_outside()).then_some("cp341")) {
        Some(name) => profiles::load(name, &overrides)?,
        None => profiles::unknown_device(Framing::Rtu, &overrides)?,
    };
    let (permissions, is_broadcast) = (wiring.permissions(&args.permissions), to_all && profile.framing.is_serial());
    let frame = profile.framing.encode(0x100, if to_all { Unit::BROADCAST } else { profile.unit }, &request);
    let step = Step::new(frame, expecting(if is_broadcast { Reply::Silence } else { Reply::Served }));
    if let Some(objection) = permissions.objection(&profile, &[], [&step]) {
        return Err(Failure::input(format!("not sent: {objection}")));
    }
    if wiring.target.is_outside() {
        recording::warn_of_cpu_stop(&profile, &write_aims(&request).into_iter().collect());
    }
    let mut connection = wiring.connect(&profile, &permissions)?;
    let session = &mut connection.session;
    // Its own echo would pass for the reply to these.
    if function.writes() || function == Function::DIAGNOSTICS {
        session.detect_echo()?;
    }
    let aims = if is_broadcast { Vec::new() } else { write_aims(&request) };
    for (table, span) in aims {
        let read = pdu::read(table, span);
        let step = session.step_to(profile.unit, &read, expecting(Reply::Served));
        let before = play(session, &step)?;
        for line in values(session, &read, &before).into_iter().flatten() {
            console::line(format!("before    {line}"));
        }
    }
    let exchange = play(session, &step)?;
    let ((sent, asked), (received, answered)) =
        (explain::request(&profile, &exchange.sent), explain::reply(profile.framing, &exchange));
    let took = exchange
        .reply_us
        .map_or_else(String::new, |took| format!(", after {}", duration(std::time::Duration::from_micros(took))));
    console::line(format!("sent      {sent}\n          {asked}\nreceived  {received}"));
    let events = exchange.events.iter().flatten().map(|event| format!("event {event}"));
    let details = (!answered.is_empty())
        .then(|| answered + &took)
        .into_iter()
        .chain(events)
        .chain(values(session, &request, &exchange).into_iter().flatten());
    for line in details {
        console::indented(10, &line);
    }
    let heard = hear(profile.framing, &exchange.sent, &exchange.received);
    if !heard.is_silence() {
        Ok(if heard.is_clean() && !is_broadcast { Status::NothingFailed } else { Status::Failed })
    } else if is_broadcast {
        Ok(Status::NothingFailed)
    } else if session.echoes() {
        Err(Failure::rig("no device: the adapter heard only its own echo"))
    } else {
        Err(Failure::rig(format!(
            "unit {} did not answer within {} ms; `mbspec doctor` helps to find out why",
            profile.unit,
            profile.timeout.as_millis()
        )))
    }
}
