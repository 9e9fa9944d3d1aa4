//! From the target options to an open link, with the reference slave behind it where one is wanted.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use mbspec_link::{
    Attachment, Bus, BusSettings, DataBits, Host, Link, LinkError, Medium, Network, PORT_PLACEHOLDER, PortSettings,
    ProgramLink, SerialLink, StopBits, TcpLink,
};
use mbspec_profile::{Overrides, Profile, Transport, did_you_mean};
use mbspec_record::Target;
use mbspec_record::text::{counted, duration};
use mbspec_runner::modbus_slave::record::Exchange;
use mbspec_runner::modbus_slave::{Hooks, Origin, Session, explain};
use mbspec_runner::rig::RigFile;
use mbspec_runner::{Allow, Permissions};
use mbspec_slave::{Fault, Habit, Options, Pace, Reference};
use mbspec_wire::{Parity, Unit};

use crate::args::{AllowArgs, ReferenceArgs, TargetArgs};
use crate::console::{self, shell_word};
use crate::exit::Failure;
use crate::{faults, inputs};

const SIMULATED_REPLY_TIME: Duration = Duration::from_millis(20);
/// With this argument, mbspec only watches over the program of `--exec` for the mbspec that started it.
pub(crate) const WATCHDOG: &str = "--watch-over-exec";

/// All that says how to reach the device.
pub(crate) struct Wiring {
    pub(crate) target: Target,
    pub(crate) rig: Option<RigFile>,
    pub(crate) args: TargetArgs,
    pub(crate) reference: ReferenceArgs,
}

pub(crate) struct Connection<'a> {
    pub(crate) session: Session<'a>,
    /// The link and its settings, in words.
    pub(crate) description: String,
    pub(crate) origin: Origin,
    pub(crate) twins: Vec<Unit>,
    /// Serves the reference slave for as long as it is kept.
    pub(crate) host: Option<Host>,
}

pub(crate) fn port_settings(path: &Path, profile: &Profile, rig: Option<&RigFile>) -> PortSettings {
    let line = profile.line;
    PortSettings {
        path: path.to_owned(),
        baud: line.baud,
        data_bits: if line.data_bits == 7 { DataBits::Seven } else { DataBits::Eight },
        parity: match line.parity {
            Parity::None => mbspec_link::Parity::None,
            Parity::Even => mbspec_link::Parity::Even,
            Parity::Odd => mbspec_link::Parity::Odd,
        },
        stop_bits: if line.stop_bits == 2 { StopBits::Two } else { StopBits::One },
        direction: rig.map(|rig| rig.adapter.direction()).unwrap_or_default(),
    }
}

impl ReferenceArgs {
    pub(crate) fn planted(&self, profile: &Profile) -> Result<Option<&'static Fault>, Failure> {
        let Some(name) = &self.fault else { return Ok(None) };
        let fault = Fault::named(name).ok_or_else(|| {
            let hint = did_you_mean(name, Fault::all().map(|fault| fault.name))
                .map_or_else(String::new, |hint| format!("; {hint}"));
            Failure::input(format!("there is no fault `{name}`{hint}\n`mbspec selftest --list` names them"))
        })?;
        match faults::applies(fault, profile) {
            true => Ok(Some(fault)),
            false => Err(Failure::input(format!(
                "the fault {} needs a function, an area or a link that this profile lacks or keeps out; `mbspec selftest PROFILE --list` names those that do",
                fault.name
            ))),
        }
    }

    pub(crate) fn options(&self, profile: &Profile) -> Result<Options, Failure> {
        Ok(Options {
            fault: self.planted(profile)?,
            reply_time: self.reply_time.unwrap_or_default(),
            ..Options::default()
        })
    }

    pub(crate) fn habits(&self, profile: &Profile) -> Result<Vec<Habit>, Failure> {
        match self.habit.iter().find(|habit| !habit.value.suits(profile)) {
            Some(habit) => Err(Failure::input(format!(
                "a device of family {} on {} cannot have the habit {}",
                profile.family(),
                profile.framing,
                habit.text
            ))),
            None => Ok(self.habit.iter().map(|habit| habit.value.clone()).collect()),
        }
    }

    fn habit_names(&self) -> Option<String> {
        let names: Vec<&str> = self.habit.iter().map(|habit| habit.text.as_str()).collect();
        (!names.is_empty()).then(|| names.join(","))
    }

    /// For a link on which characters take no time.
    pub(crate) fn unpaced(&self) -> Pace {
        if self.paced { Pace::Imitated } else { Pace::Instant }
    }

    pub(crate) fn pace_on(&self, port: &PortSettings) -> Pace {
        let traits = port.traits();
        if traits.medium == Medium::Pty { self.unpaced() } else { Pace::Buffered(traits.latency) }
    }
}

/// The reference slave on a link with a virtual clock.
pub(crate) struct Simulated {
    pub(crate) link: Box<dyn Link>,
    pub(crate) reference: Reference,
    /// The units of the further slaves on the bus.
    pub(crate) twins: Vec<Unit>,
}

pub(crate) fn simulated(profile: &Profile, rig: &RigFile, options: Options, habits: &[Habit]) -> Simulated {
    let settings = &rig.simulated;
    let (reply_time, process_data) = (options.reply_time, settings.seed.into());
    let reference = Reference::with_habits(profile, Options { process_data, ..options }, habits);
    if !profile.framing.is_serial() {
        return Simulated {
            link: Box::new(Network::new(reference.acceptor(Pace::Instant))),
            reference,
            twins: Vec::new(),
        };
    }
    let taken = mbspec_suites::foreign_units(profile);
    let free = (100..248).map(Unit).filter(|unit| *unit != profile.unit && !taken.contains(unit));
    let twins: Vec<Unit> = free
        .take(usize::from(settings.slaves.unwrap_or(2)).min(mbspec_link::MOST_STATIONS).saturating_sub(1))
        .collect();
    let twin = |&unit: &Unit| {
        Reference::with_habits(
            profile,
            Options { unit: Some(unit), reply_time, process_data, ..Options::default() },
            habits,
        )
    };
    let stations =
        [reference.clone()].into_iter().chain(twins.iter().map(twin)).map(|slave| slave.station(Pace::Exact)).collect();
    let bus = BusSettings {
        character: profile.line.characters(1),
        echo: settings.echo,
        delivery: Duration::from_millis(settings.delivery_ms.into()),
        noise_per_million: settings.noise_per_million,
        noise_seed: settings.seed.into(),
    };
    Simulated { link: Box::new(Bus::new(bus, stations)), reference, twins }
}

pub(crate) fn observing(reference: Reference) -> Hooks {
    Hooks { observer: Some(Box::new(move || reference.take_events())), ..Hooks::default() }
}

fn trace(profile: &Profile, exchange: &Exchange) {
    let ((sent, asked), (received, answered)) =
        (explain::request(profile, &exchange.sent), explain::reply(profile.framing, exchange));
    let events: String = exchange.events.iter().flatten().map(|event| format!(", event {event}")).collect();
    let seconds = |microseconds: u64| microseconds as f64 / 1e6;
    console::note(format!("{:11.6} > {sent}    {asked}", seconds(exchange.start_us)));
    console::note(
        format!(
            "{:11.6} < {received}    {answered}{events}",
            seconds(exchange.reply_us.map_or(exchange.end_us, |took| exchange.sent_us + took))
        )
        .trim_end(),
    );
}

impl Wiring {
    pub(crate) fn new(args: &TargetArgs, reference: &ReferenceArgs) -> Result<Self, Failure> {
        let rig = inputs::rig(args.rig.as_deref())?;
        let adapter = rig.as_ref().map(|rig| &rig.adapter);
        let by_number =
            |number: &String| Ok::<_, Failure>(mbspec_link::find_by_serial_number(&mbspec_link::adapters()?, number)?);
        let target = match (&args.tcp, &args.rtu_over_tcp, args.port.clone().or_else(|| adapter?.port.clone())) {
            _ if args.simulated => Target::Simulated,
            // Where the program is reached is known once it has been started.
            _ if args.exec.is_some() => Target::Port(PORT_PLACEHOLDER.into()),
            (Some(address), ..) => Target::Tcp(address.clone()),
            (_, Some(address), _) => Target::RtuOverTcp(address.clone()),
            (.., Some(port)) if port.to_str().is_some_and(|name| name.parse::<std::net::SocketAddr>().is_ok()) => {
                return Err(Failure::input(
                    "--port is for a serial port; for a network address use --tcp or --rtu-over-tcp",
                ));
            }
            (.., Some(port)) => Target::Port(port),
            _ => adapter
                .and_then(|adapter| adapter.usb_serial_number.as_ref())
                .map(by_number)
                .transpose()?
                .map_or(Target::Virtual, Target::Port),
        };
        let target = match (target, &args.reference_on) {
            (Target::Port(port), Some(second)) => Target::PortPair(port, second.clone()),
            (_, Some(_)) => {
                return Err(Failure::input(
                    "--reference-on names the second adapter; name the first with --port or in the rig file",
                ));
            }
            (target, None) => target,
        };
        if let Some(path) = args.rig.as_ref().filter(|_| target == Target::Virtual) {
            console::warning(format!(
                "{} names no adapter, so the reference slave is tested. Give a target, or --simulated",
                path.display()
            ));
        }
        let shapes_reference = reference.fault.is_some()
            || !reference.habit.is_empty()
            || reference.reply_time.is_some()
            || reference.paced;
        if target.is_outside() && shapes_reference {
            return Err(Failure::input(
                "--fault, --habit, --reply-time and --paced are for the reference slave, and this target is an outside device",
            ));
        }
        Ok(Self { target, rig, args: args.clone(), reference: reference.clone() })
    }

    pub(crate) fn overrides(&self) -> Overrides {
        let transport = match self.target {
            _ if self.args.exec.is_some() => None,
            Target::Virtual | Target::Simulated => None,
            Target::Tcp(_) => Some(Transport::Tcp),
            Target::Port(_) | Target::PortPair(..) | Target::RtuOverTcp(_) => Some(Transport::Serial),
        };
        Overrides { transport, ..self.args.line.overrides() }
    }

    pub(crate) fn permissions(&self, given: &AllowArgs) -> Permissions {
        if given.allow.is_empty() && !self.target.needs_permission() {
            Permissions::all()
        } else {
            given.allow.iter().flat_map(Permissions::iter).collect()
        }
    }

    /// The options that reach the same device again.
    pub(crate) fn flags(&self, permissions: &AllowArgs) -> String {
        let (args, line, reference) = (&self.args, &self.args.line, &self.reference);
        let path = |path: &Option<std::path::PathBuf>| path.as_ref().map(|path| path.display().to_string());
        let valued = [
            ("port", path(&args.port)),
            ("reference-on", path(&args.reference_on)),
            ("tcp", args.tcp.clone()),
            ("rtu-over-tcp", args.rtu_over_tcp.clone()),
            ("exec", args.exec.as_ref().map(|command| command.text.clone())),
            ("rig", path(&args.rig)),
            ("unit", line.unit.map(|unit| unit.to_string())),
            ("baud", line.baud.map(|baud| baud.to_string())),
            ("parity", line.parity.map(|parity| parity.to_string())),
            ("stop-bits", line.stop_bits.map(|bits| bits.to_string())),
            ("fault", reference.fault.clone()),
            ("habit", reference.habit_names()),
            ("reply-time", reference.reply_time.map(|time| format!("{}us", time.as_micros()))),
            ("allow", (!permissions.allow.is_empty()).then(|| self.permissions(permissions).to_string())),
        ];
        let switches = [("simulated", args.simulated), ("paced", reference.paced)]
            .into_iter()
            .filter(|&(_, set)| set)
            .map(|(name, _)| format!(" --{name}"));
        switches
            .chain(valued.into_iter().filter_map(|(name, value)| Some(format!(" --{name} {}", shell_word(value?)))))
            .collect()
    }

    pub(crate) fn connect<'a>(
        &mut self,
        profile: &'a Profile,
        permissions: &Permissions,
    ) -> Result<Connection<'a>, Failure> {
        if self.target == Target::Virtual && profile.framing.is_serial() && !has_ptys() {
            self.target = Target::Simulated;
        }
        let (rig, options) = (self.rig.clone().unwrap_or_default(), self.reference.options(profile)?);
        let (mut host, mut twins, mut hooks) = (None, Vec::new(), Hooks::default());
        let settings = |path: &Path| port_settings(path, profile, Some(&rig));
        let (habits, mut origin) = (self.reference.habits(profile)?, Origin::Unknown);
        let (link, place): (Box<dyn Link>, String) = match &self.target.clone() {
            _ if let Some(command) = &self.args.exec => {
                let link = start_program(command.value.clone(), profile)?;
                let (place, is_serial) = (link.place().to_owned(), profile.framing.is_serial());
                self.target = if is_serial { Target::Port(place.into()) } else { Target::Tcp(place) };
                origin = Origin::Program(command.text.clone());
                (Box::new(link), format!("{origin} on {}", if is_serial { "a pty" } else { "loopback" }))
            }
            Target::Port(path) => {
                let link = SerialLink::open(&settings(path))?;
                origin = settings(path).usb_identity().map_or(Origin::Unknown, Origin::from);
                let identity = if origin == Origin::Unknown { String::new() } else { format!(" ({origin})") };
                (Box::new(link), format!("port {}{identity}", path.display()))
            }
            Target::Tcp(address) => (Box::new(TcpLink::connect(address)?), format!("TCP to {address}")),
            Target::RtuOverTcp(address) => {
                (Box::new(TcpLink::connect(address)?), format!("serial device server {address}"))
            }
            Target::Simulated => {
                let reply_time = self.reference.reply_time.unwrap_or(SIMULATED_REPLY_TIME);
                let Simulated { link, reference, twins: units } =
                    simulated(profile, &rig, Options { reply_time, ..options }, &habits);
                (hooks, twins) = (observing(reference), units);
                let medium = if profile.framing.is_serial() {
                    format!("bus with {}", counted(twins.len() + 1, "slave"))
                } else {
                    "network".to_owned()
                };
                let noise = if rig.simulated.noise_per_million > 0 { ", noise that spoils some frames" } else { "" };
                (link, format!("simulated {medium}, reply time {}{noise}", duration(reply_time)))
            }
            Target::PortPair(path, second) => {
                let (reference, mut link) =
                    (Reference::with_habits(profile, options, &habits), SerialLink::open(&settings(path))?);
                let pace = self.reference.pace_on(&settings(second));
                // Through an adapter the reference slave cannot time as finely as the device that it stands for.
                link.coarsen(2 * pace.resolution() + profile.gaps.between_frames);
                (host, hooks) = (
                    Some(Host::on_port(&settings(second), rig.adapter.echo, reference.station(pace))?),
                    observing(reference),
                );
                (Box::new(link), format!("port {} to port {}", path.display(), second.display()))
            }
            Target::Virtual => {
                let reference = Reference::with_habits(profile, options, &habits);
                let (link, served, place) = virtual_link(profile, &reference, self.reference.unpaced())?;
                (host, hooks) = (Some(served), observing(reference));
                (link, place.to_owned())
            }
        };
        if self.args.trace {
            let profile = profile.clone();
            hooks.trace = Some(Box::new(move |exchange| trace(&profile, exchange)));
        }
        if self.target.needs_permission() {
            (hooks.echo, hooks.commands) = (
                rig.adapter.echo.filter(|_| profile.framing.is_serial()),
                if permissions.has(Allow::Intrusive) { rig.commands } else { Default::default() },
            );
        }
        (hooks.stop, hooks.keep_frame_gap) = (console::catch_signals(), rig.adapter.keep_frame_gap);
        let description = if profile.framing.is_serial() { format!("{place}, {}", profile.line) } else { place };
        let habits = self.reference.habit_names().map_or_else(String::new, |names| format!(", with the habit {names}"));
        Ok(Connection {
            session: Session::new(link, profile, hooks),
            description: description + &habits,
            origin,
            twins,
            host,
        })
    }
}

fn start_program(command: Vec<String>, profile: &Profile) -> Result<ProgramLink, Failure> {
    let own = std::env::current_exe().map_err(|error| Failure::rig(format!("cannot find mbspec itself: {error}")))?;
    let attachment = if profile.framing.is_serial() { Attachment::Pty } else { Attachment::Loopback };
    let watchdog = vec![own.display().to_string(), WATCHDOG.to_owned()];
    ProgramLink::start(command, attachment, watchdog).map_err(|error| match &error {
        LinkError::System { source, .. }
            if matches!(source.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) =>
        {
            Failure::input(format!(
                "{error}. --exec needs a program that is on the PATH, or its path such as ./firmware"
            ))
        }
        _ => Failure::rig(error),
    })
}

fn has_ptys() -> bool {
    #[cfg(unix)]
    return mbspec_link::Pty::new().is_ok();
    #[cfg(not(unix))]
    false
}

fn virtual_link(
    profile: &Profile,
    reference: &Reference,
    pace: Pace,
) -> Result<(Box<dyn Link>, Host, &'static str), Failure> {
    #[cfg(unix)]
    if profile.framing.is_serial() {
        let pty = mbspec_link::Pty::new()?;
        let link = SerialLink::open(&port_settings(pty.path(), profile, None))?;
        return Ok((Box::new(link), Host::on_pty(pty, reference.station(pace))?, "virtual serial pair"));
    }
    #[cfg(not(unix))]
    let _ = (profile, pace);
    let (host, address) = Host::on_tcp("127.0.0.1:0", reference.acceptor(Pace::Instant))?;
    Ok((Box::new(TcpLink::connect(&address.to_string())?), host, "TCP on loopback"))
}
