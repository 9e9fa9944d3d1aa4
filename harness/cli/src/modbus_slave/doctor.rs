//! `mbspec doctor`. It opens no port that it was not given.

use std::time::Duration;

use mbspec_link::Medium;
use mbspec_profile::{Operation, PlcBits, Profile};
use mbspec_record::text::{counted, duration};
use mbspec_record::{Target, Verdict};
use mbspec_runner::modbus_slave::Session;
use mbspec_runner::s7::{Client, Plc};
use mbspec_runner::{Permissions, RunError};
use mbspec_wire::{Framing, Line, Parity, Unit, hex};

use super::profiles;
use crate::args::{DoctorArgs, ReferenceArgs};
use crate::console::{self, PLAIN, tone};
use crate::exit::{Failure, Outcome, Status};
use crate::ports::ports;
use crate::progress::Progress;
use crate::target::Wiring;

const LISTEN_FOR: Duration = Duration::from_millis(500);
const KNOCKS: usize = 10;
/// The commonest first.
const BAUD_RATES: [u32; 11] = [9600, 19200, 38400, 115_200, 57600, 4800, 2400, 1200, 76800, 187_500, 250_000];
const LIKELY_UNITS: [u16; 4] = [1, 2, 247, 222];

fn report(verdict: Verdict, check: &str, finding: impl std::fmt::Display) {
    let label = if verdict == Verdict::Pass { "ok".to_owned() } else { verdict.to_string() };
    console::styled(&[(tone(verdict), &format!("{label:<5}")), (PLAIN, &format!("{check:<12} {finding}"))]);
}

pub(crate) fn doctor(args: &DoctorArgs) -> Outcome {
    let mut wiring = Wiring::new(&args.target, &ReferenceArgs::default())?;
    if wiring.target == Target::Virtual {
        ports()?;
        console::line(
            "No target was given, so the checks are made on the reference slave. For an adapter, add --port PATH.",
        );
    }
    let profile = match args.profile.as_deref().or((!wiring.target.is_outside()).then_some("cp341")) {
        Some(name) => profiles::load(name, &wiring.overrides())?,
        None => profiles::unknown_device(Framing::Rtu, &wiring.overrides())?,
    };
    let mut connection = wiring.connect(&profile, &Permissions::default())?;
    report(Verdict::Pass, "permission", format!("opened {}", connection.description));
    let device = examine(&mut connection.session)?;
    drop(connection);
    let channel = examine_plc(&wiring, &profile);
    match device {
        Device::Answers => Ok(channel),
        Device::Silent if args.search => search(args, &mut wiring, &profile),
        Device::Silent => Ok(Status::Unfinished),
    }
}

/// Reads the last byte behind each area over the S7 channel, if the rig has one.
fn examine_plc(wiring: &Wiring, profile: &Profile) -> Status {
    let Some(endpoint) = wiring.plc_endpoint(profile) else { return Status::NothingFailed };
    let served = profile.map.areas().filter(|area| area.serves(Operation::Read));
    let places: Vec<PlcBits> = served.filter_map(|area| profile.plc_bits(area.table, area.span)).collect();
    let read = Client::connect(&endpoint).and_then(|mut client| {
        places.iter().try_for_each(|place| client.read(place.memory, place.bytes().tail(1)).map(drop))
    });
    match read {
        Ok(()) => {
            report(Verdict::Pass, "PLC", format!("{endpoint}; it has the memory of {}", counted(places.len(), "area")));
            Status::NothingFailed
        }
        Err(error) => {
            report(Verdict::Fail, "PLC", error);
            Status::Unfinished
        }
    }
}

enum Device {
    Answers,
    Silent,
}

fn examine(session: &mut Session<'_>) -> Result<Device, Failure> {
    let (profile, traits) = (session.profile, session.traits());
    match traits.medium {
        Medium::Line if traits.latency > Duration::from_millis(2) => {
            let advice =
                "replies come in bursts, and fine timing cases are skipped. On an FTDI adapter, set latency_timer to 1";
            report(Verdict::Warn, "latency", format!("up to {}: {advice}", duration(traits.latency)));
        }
        Medium::Line => report(Verdict::Pass, "latency", duration(traits.latency)),
        Medium::Pty | Medium::Network => {
            report(Verdict::Pass, "latency", "no adapter in between; the baud rate has no effect here")
        }
    }
    match &session.overhear(LISTEN_FOR)?[..] {
        [] => report(Verdict::Pass, "noise", format!("none in {}", duration(LISTEN_FOR))),
        bytes if bytes.iter().all(|&byte| byte == 0) => report(
            Verdict::Warn,
            "noise",
            format!("{} on the idle line: check its biasing", counted(bytes.len(), "stray 00 byte")),
        ),
        bytes => report(
            Verdict::Warn,
            "noise",
            format!(
                "{} came unasked, beginning {}: noise, or another master",
                counted(bytes.len(), "byte"),
                hex::spaced(&bytes[..bytes.len().min(8)])
            ),
        ),
    }
    let mut log = Vec::new();
    let opened = session.open(&mut log);
    if profile.framing.is_serial() {
        report(
            Verdict::Pass,
            "echo",
            if session.echoes() { "the adapter hears itself; its echo will be removed" } else { "none" },
        );
    }
    match opened {
        Ok(()) => {}
        Err(RunError::NoDevice(why)) => {
            report(Verdict::Fail, "device", why);
            return Ok(Device::Silent);
        }
        Err(other) => return Err(other.into()),
    }
    if log
        .iter()
        .any(|exchange| mbspec_runner::modbus_slave::hear(profile.framing, &exchange.sent, &exchange.received).zeros)
    {
        report(Verdict::Warn, "noise", "stray 00 bytes around the reply: check the line's biasing");
    }
    let answers = (0..KNOCKS).map(|_| session.knock(profile.unit)).collect::<Result<Vec<_>, _>>()?;
    let times: Vec<Duration> = answers.into_iter().flatten().map(|(_, took)| took).collect();
    let range = times
        .iter()
        .min()
        .zip(times.iter().max())
        .map_or_else(String::new, |(&least, &most)| format!(", in {} to {}", duration(least), duration(most)));
    let verdict = match times.len() {
        0 => Verdict::Fail,
        KNOCKS => Verdict::Pass,
        _ => Verdict::Warn,
    };
    report(
        verdict,
        "device",
        format!("unit {} gave a good frame for {} of {KNOCKS} reads{range}", profile.unit, times.len()),
    );
    Ok(if times.is_empty() { Device::Silent } else { Device::Answers })
}

fn search(args: &DoctorArgs, wiring: &mut Wiring, profile: &Profile) -> Outcome {
    let (given, is_port) = (&args.target.line, matches!(wiring.target, Target::Port(_)));
    let bauds = [profile.line.baud]
        .into_iter()
        .chain(BAUD_RATES.into_iter().filter(|&baud| is_port && given.baud.is_none() && baud != profile.line.baud));
    let parities = || {
        [profile.line.parity].into_iter().chain(
            [Parity::None, Parity::Even, Parity::Odd]
                .into_iter()
                .filter(|&parity| is_port && given.parity.is_none() && parity != profile.line.parity),
        )
    };
    let lines: Vec<Line> =
        bauds.flat_map(|baud| parities().map(move |parity| Line { baud, parity, ..profile.line })).collect();
    let others = wiring.rig.as_ref().map(|rig| rig.other_units.clone()).unwrap_or_default();
    let is_open = |unit: &u16| given.unit.is_none() && *unit != profile.unit.0 && !others.contains(unit);
    let likely: Vec<u16> = [profile.unit.0].into_iter().chain(LIKELY_UNITS.into_iter().filter(is_open)).collect();
    let rest: Vec<u16> = (1..=255).filter(|unit| is_open(unit) && !likely.contains(unit)).collect();
    console::line(format!(
        "Searching {} and {} with reads, the likely units first.",
        counted(lines.len(), "line setting"),
        counted(likely.len() + rest.len(), "unit")
    ));
    let (mut progress, mut done) =
        (Progress::new((lines.len() * (likely.len() + rest.len())) as u64, !args.target.trace), 0);
    for (units, &line) in [&likely, &rest].into_iter().flat_map(|units| lines.iter().map(move |line| (units, line))) {
        let mut trial = profile.clone();
        (trial.line, trial.timeout) = (line, args.wait);
        // An adapter need not take every rate.
        let Ok(mut connection) = wiring.connect(&trial, &Permissions::default()) else { continue };
        for &unit in units {
            connection.session.check_interrupted()?;
            progress.update(done, || format!("unit {unit} at {line}"));
            done += 1;
            if let Some((unit, _)) = connection.session.knock(Unit(unit))? {
                drop(progress);
                let flags =
                    if is_port { format!(" --baud {} --parity {}", line.baud, line.parity) } else { String::new() };
                report(
                    Verdict::Pass,
                    "search",
                    format!(
                        "unit {unit} answers{}: use --unit {unit}{flags}",
                        if is_port { format!(" at {line}") } else { String::new() }
                    ),
                );
                return Ok(Status::NothingFailed);
            }
        }
    }
    drop(progress);
    Err(Failure::rig(
        "no unit answered at any setting. Check power and wiring, swap A and B, or give a slow device a longer --wait",
    ))
}
