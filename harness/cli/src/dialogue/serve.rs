//! `mbspec serve` for a protocol that is tested in dialogues.

use std::time::Duration;

use mbspec_link::Host;
use mbspec_profile::dialogue::Head;
use mbspec_ptp::Pacing;
use mbspec_runner::rig::RigFile;
use mbspec_suites::dialogue::{Duplex, Room};

use super::Furnished;
use super::wiring::pacing_on;
use crate::args::ServeArgs;
use crate::event_trace::EventTrace;
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::lines::line_settings;
use crate::{console, inputs};

const TICK: Duration = Duration::from_millis(20);

/// Whether the adapter hears itself, if that is known. On a full-duplex line it does not.
pub(super) fn echoes<R: Room>(rig: Option<&RigFile>) -> Option<bool> {
    rig.and_then(|rig| rig.adapter.echo).or((R::DUPLEX == Duplex::Full).then_some(false))
}

pub(super) fn serve<R: Furnished>(args: &ServeArgs, source: &ProfileText) -> Outcome {
    let (profile, faults) = (super::parse::<R>(source, &args.line.overrides())?, super::faults::<R>(&args.reference)?);
    if args.reply.is_some() {
        return Err(Failure::input("--reply is for a Modbus slave; --fault makes this device misbehave"));
    }
    let (rig, trace) = (inputs::rig(args.rig.as_deref())?, EventTrace::begin(args)?);
    let station = |pacing: Pacing| trace.around(R::reference(&profile, &faults, pacing).station);
    console::catch_signals();
    #[cfg(unix)]
    let mut symlink = None;
    let (mut host, place) = match (&args.port, &args.pty) {
        (Some(path), _) => {
            let settings = line_settings(path, profile.line, rig.as_ref());
            (Host::on_port(&settings, echoes::<R>(rig.as_ref()), station(pacing_on(&settings)))?, path)
        }
        #[cfg(unix)]
        (_, Some(path)) => (Host::on_pty(crate::pty::linked_at(path, &mut symlink)?, station(Pacing::Instant))?, path),
        _ => {
            return Err(Failure::input(format!(
                "{} needs a serial line; use --port, or --pty where there are ptys",
                R::NAME
            )));
        }
    };
    console::line(format!("Serving {:?} as a {} {}, on {}", profile.file.name(), R::NAME, R::DEVICE, place.display()));
    while !console::is_stopping() && !host.has_ended() {
        std::thread::sleep(TICK);
    }
    let ended = host.stop();
    trace.write()?;
    ended?;
    Ok(Status::NothingFailed)
}
