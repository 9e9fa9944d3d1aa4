//! `mbspec serve`.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant};

use mbspec_link::{Host, Station};
use mbspec_profile::{Overrides, Profile, Transport};
use mbspec_runner::modbus_slave::explain::request_in_words;
use mbspec_slave::{Logged, Options, Pace};
use mbspec_wire::{EventCode, ExceptionCode, Framing, Function};

use super::bad_replies::Spoiler;
use super::profiles;
use super::wiring::port_settings;
use crate::args::ServeArgs;
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::{console, inputs};

const TICK: Duration = Duration::from_millis(20);
/// The log has a thread of its own, so that a slow reader never holds up a master. Beyond this, lines are dropped.
const BACKLOG: usize = 16_384;

enum Reaction {
    Served,
    Refused(ExceptionCode),
    Silence,
    Close,
}

struct Entry {
    at: Duration,
    request: Vec<u8>,
    reaction: Reaction,
    event: Option<EventCode>,
}

fn entry(framing: Framing, at: Duration, logged: &Logged<'_>) -> Entry {
    let head = framing.peek(&logged.reply[..logged.reply.len().min(12)]);
    let reaction = match head.as_ref().map(|reply| &reply.pdu[..]) {
        _ if logged.closes => Reaction::Close,
        Some(&[function, code, ..]) if Function(function).is_exception() => Reaction::Refused(ExceptionCode(code)),
        Some(_) => Reaction::Served,
        None => Reaction::Silence,
    };
    Entry { at, request: logged.request.to_vec(), reaction, event: logged.event }
}

/// Prints entries until their sender is gone.
fn print_log(profile: &Profile, entries: &Receiver<Entry>, dropped: &AtomicU64) {
    loop {
        let mut text = String::new();
        let is_over = loop {
            let Entry { at, request, reaction, event } = match entries.try_recv() {
                Ok(entry) => entry,
                Err(error) => break error == TryRecvError::Disconnected,
            };
            let _ = write!(
                text,
                "{:>6}.{:03}  {}: ",
                at.as_secs(),
                at.subsec_millis(),
                request_in_words(profile, &request)
            );
            let _ = match reaction {
                Reaction::Served => write!(text, "served"),
                Reaction::Refused(code) => write!(text, "{code}"),
                Reaction::Silence => write!(text, "no reply"),
                Reaction::Close => write!(text, "connection closed"),
            };
            let _ = event.map_or(Ok(()), |event| write!(text, ", event {event}"));
            text.push('\n');
            if text.len() > 1 << 16 {
                console::write_out(&std::mem::take(&mut text));
            }
        };
        if let count @ 1.. = dropped.swap(0, Ordering::Relaxed) {
            let _ = writeln!(
                text,
                "({count} requests were served but not logged, because the log was not read fast enough)"
            );
        }
        if !text.is_empty() {
            console::write_out(&text);
        }
        if is_over {
            return;
        }
        std::thread::sleep(TICK);
    }
}

pub(super) fn serve(args: &ServeArgs, source: &ProfileText) -> Outcome {
    let transport = Some(if args.tcp.is_some() { Transport::Tcp } else { Transport::Serial });
    let profile = profiles::parse(source, &Overrides { transport, ..args.line.overrides() })?;
    let rig = inputs::rig(args.rig.as_deref())?;
    let ((sender, entries), dropped) = (mpsc::sync_channel(BACKLOG), Arc::new(AtomicU64::new(0)));
    let (framing, begun, counter) = (profile.framing, Instant::now(), dropped.clone());
    let log = move |logged: &Logged<'_>| {
        _ = counter
            .fetch_add(sender.try_send(entry(framing, begun.elapsed(), logged)).is_err().into(), Ordering::Relaxed)
    };
    let log = (!args.quiet).then_some(Box::new(log) as Box<dyn FnMut(&Logged<'_>) + Send>);
    let options = Options { process_data: args.seed, log, ..args.reference.options() };
    let reference = args.reference.quirks(&profile)?.reference(&profile, options);
    let trace = crate::event_trace::EventTrace::begin(args)?;
    console::catch_signals();

    let spoiler =
        args.reply.as_ref().map(|names| Spoiler::start(names, &profile)).transpose().map_err(Failure::input)?;
    let spoilt = move |station: Box<dyn Station>| match &spoiler {
        Some(spoiler) => spoiler.around(station),
        None => station,
    };
    #[cfg(unix)]
    let mut link = None;
    let (mut host, place) = match (&args.port, &args.pty, args.tcp.as_ref().or(args.rtu_over_tcp.as_ref())) {
        (Some(path), ..) => {
            let settings = port_settings(path, &profile, rig.as_ref());
            let station = trace.around(spoilt(reference.station(args.reference.pace_on(&settings))));
            (
                Host::on_port(&settings, rig.and_then(|rig| rig.adapter.echo), station)?,
                format!("{} at {}", path.display(), profile.line),
            )
        }
        #[cfg(unix)]
        (_, Some(path), _) => {
            let station = trace.around(spoilt(reference.station(args.reference.unpaced())));
            (Host::on_pty(crate::pty::linked_at(path, &mut link)?, station)?, path.display().to_string())
        }
        #[cfg(not(unix))]
        (_, Some(_), _) => return Err(Failure::input("this system has no ptys; use --port or --tcp")),
        (.., address) => {
            let pace = if framing.is_serial() { args.reference.unpaced() } else { Pace::Instant };
            let mut accept = reference.acceptor(pace);
            let (host, bound) =
                Host::on_tcp(address.map_or("", String::as_str), Box::new(move |now| accept(now).map(&spoilt)))?;
            (host, bound.to_string())
        }
    };
    let fault = args.reference.fault.as_ref().map_or_else(String::new, |fault| format!(" with the fault {fault}"));
    console::line(format!("Serving {:?}{fault} as unit {}, {framing}, on {place}", profile.file.name, profile.unit));
    let logger = std::thread::spawn(move || print_log(&profile, &entries, &dropped));
    while !console::is_stopping() && !host.has_ended() {
        std::thread::sleep(TICK);
    }
    let (ended, diagnostics) = (host.stop(), reference.diagnostics());
    #[cfg(unix)]
    drop(link);
    drop(reference);
    trace.write()?;
    // The log gets a moment to catch up, but nobody may be reading it.
    let deadline = Instant::now() + 25 * TICK;
    while !logger.is_finished() && Instant::now() < deadline {
        std::thread::sleep(TICK / 4);
    }
    if logger.is_finished()
        && let Some(diagnostics) = diagnostics
    {
        console::line(diagnostics);
    }
    ended?;
    Ok(Status::NothingFailed)
}
