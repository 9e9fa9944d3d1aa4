//! `mbspec serve` for a master: the reference master polls by itself, as an HMI does.

use std::time::Duration;

use mbspec_link::{Action, Arrival, Link, LinkError, SerialLink, Signal, Station, TcpLink};
use mbspec_master::Master;
use mbspec_profile::master::{Job, MasterProfile, Reported};
use mbspec_profile::{Overrides, Transport};
use mbspec_wire::Function;

use crate::args::ServeArgs;
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::lines::line_settings;
use crate::{console, inputs};

const POLL_PAUSE: Duration = Duration::from_millis(20);
const TICK: Duration = Duration::from_millis(20);

/// It only reads, so that it harms no slave that it is pointed at.
fn polls(profile: &MasterProfile) -> Vec<Job> {
    let reads = profile.functions.iter().filter(|function| Function::BASIC.contains(function) && !function.writes());
    reads.map(|&function| Job::read(profile.unit.0, function, 0, 2)).collect()
}

pub(super) fn serve(args: &ServeArgs, source: &ProfileText) -> Outcome {
    let transport = Some(if args.tcp.is_some() { Transport::Tcp } else { Transport::Serial });
    let profile = super::parse(source, &Overrides { transport, ..args.line.overrides() })?;
    let (faults, polls) = (super::wiring::faults(&args.reference, &profile)?, polls(&profile));
    if polls.is_empty() || args.reply.is_some() {
        return Err(Failure::input(
            "the reference master only polls with reads, so it needs one among `functions`, and takes no --reply",
        ));
    }
    #[cfg(unix)]
    let mut symlink = None;
    let (mut link, place): (Box<dyn Link>, String) =
        match (&args.port, &args.pty, args.tcp.as_ref().or(args.rtu_over_tcp.as_ref())) {
            (Some(path), ..) => {
                let settings = line_settings(path, profile.line, inputs::rig(args.rig.as_deref())?.as_ref());
                (Box::new(SerialLink::open(&settings)?), path.display().to_string())
            }
            #[cfg(unix)]
            (_, Some(path), _) => (crate::pty::linked_at(path, &mut symlink)?.into_link()?, path.display().to_string()),
            (.., Some(address)) => (Box::new(TcpLink::connect(address)?), address.clone()),
            _ => return Err(Failure::input("this system has no ptys; use --port or --tcp")),
        };
    console::catch_signals();
    console::line(format!("Polling unit {} as {:?}, {}, on {place}", profile.unit, profile.file.name, profile.framing));
    let master = Master::new(&profile, &faults, link.traits().resolution / 4);
    let mut station = master.station();
    for job in polls.iter().cycle().take_while(|_| !console::is_stopping()) {
        master.give(job);
        let Some(reported) = carry_out(&master, &mut station, link.as_mut())? else { break };
        if !args.quiet {
            console::line(format!("{} {}", job.function(), serde_json::to_string(&reported).unwrap_or_default()));
        }
        let next = link.now() + POLL_PAUSE;
        while link.now() < next && link.receive(&mut Vec::new(), next)? == Arrival::Bytes {}
    }
    if master.has_crashed() {
        Err(Failure::rig("the planted fault has crashed the master"))
    } else {
        Ok(Status::NothingFailed)
    }
}

/// Passes bytes and time between the link and the master until the job has a result.
fn carry_out(
    master: &Master,
    station: &mut Box<dyn Station>,
    link: &mut dyn Link,
) -> Result<Option<Reported>, LinkError> {
    while !console::is_stopping() && !master.has_crashed() {
        let (mut actions, mut bytes) = (Vec::new(), Vec::new());
        station.wake(link.now(), &mut actions);
        if actions.is_empty() {
            match link.receive(&mut bytes, station.alarm().unwrap_or(link.now()).min(link.now() + TICK))? {
                Arrival::Bytes => station.hear(link.now(), Signal::Bytes(&bytes), &mut actions),
                Arrival::Closed => actions.push(Action::Close),
                Arrival::Quiet => {}
            }
        }
        for action in actions {
            match action {
                Action::Send { bytes, .. } => link.send(&bytes)?,
                Action::Close => {
                    link.hang_up();
                    *station = master.station();
                    link.dial()?;
                }
            }
        }
        if let Some(reported) = master.take_result() {
            return Ok(Some(reported));
        }
    }
    Ok(None)
}
