//! From a target to an open link, with the reference slave behind it where one is wanted.

use std::path::Path;
use std::time::Duration;

use mbspec_link::{Attachment, Bus, BusSettings, Host, Link, Medium, Network, PortSettings, SerialLink, TcpLink};
use mbspec_profile::{Overrides, Profile, Transport};
use mbspec_record::Target;
use mbspec_record::text::{counted, duration};
use mbspec_runner::modbus_slave::record::{Exchange, RigFacts};
use mbspec_runner::modbus_slave::{Hooks, Origin, Session, explain};
use mbspec_runner::rig::RigFile;
use mbspec_runner::{Allow, Permissions};
use mbspec_slave::{Fault, Habit, Options, Pace, Reference};
use mbspec_wire::Unit;

use super::faults;
use super::plc::Observer;
use crate::args::ReferenceArgs;
use crate::console;
use crate::exit::Failure;
use crate::lines::line_settings;
use crate::target::{Wiring, has_ptys, start_program};

const SIMULATED_REPLY_TIME: Duration = Duration::from_millis(20);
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
    line_settings(path, profile.line, rig)
}

/// What the reference slave has that the profile does not say.
#[derive(Default)]
pub(crate) struct Quirks {
    pub(crate) faults: Vec<&'static Fault>,
    pub(crate) habits: Vec<Habit>,
}

impl Quirks {
    pub(crate) fn reference(&self, profile: &Profile, options: Options) -> Reference {
        Reference::with_habits(profile, options, &self.habits).with_faults(&self.faults)
    }
}

impl ReferenceArgs {
    pub(crate) fn quirks(&self, profile: &Profile) -> Result<Quirks, Failure> {
        let names = self.fault.iter().flat_map(|names| names.split(','));
        let faults = names.map(|name| faults::named(name.trim(), profile)).collect::<Result<_, _>>()?;
        Ok(Quirks { faults, habits: self.habits(profile)? })
    }

    pub(crate) fn options(&self) -> Options {
        Options { reply_time: self.reply_time.unwrap_or_default(), ..Options::default() }
    }

    fn habits(&self, profile: &Profile) -> Result<Vec<Habit>, Failure> {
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

pub(crate) fn simulated(profile: &Profile, rig: &RigFile, options: Options, quirks: &Quirks) -> Simulated {
    let settings = &rig.simulated;
    let (reply_time, process_data) = (options.reply_time, settings.seed.into());
    let reference = quirks.reference(profile, Options { process_data, ..options });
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
            &quirks.habits,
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
    pub(crate) fn overrides(&self) -> Overrides {
        let transport = match self.target {
            _ if self.args.exec.is_some() => None,
            Target::Virtual | Target::Simulated => None,
            Target::Tcp(_) => Some(Transport::Tcp),
            Target::Port(_) | Target::PortPair(..) | Target::RtuOverTcp(_) => Some(Transport::Serial),
        };
        Overrides { transport, ..self.args.line.overrides() }
    }

    pub(crate) fn connect<'a>(
        &mut self,
        profile: &'a Profile,
        permissions: &Permissions,
    ) -> Result<Connection<'a>, Failure> {
        if self.target == Target::Virtual && profile.framing.is_serial() && !has_ptys() {
            self.target = Target::Simulated;
        }
        let (rig, options) = (self.rig.clone().unwrap_or_default(), self.reference.options());
        let (mut host, mut twins, mut observed) = (None, Vec::new(), None);
        let settings = |path: &Path| port_settings(path, profile, Some(&rig));
        let (quirks, mut origin) = (self.reference.quirks(profile)?, Origin::Unknown);
        let (link, place): (Box<dyn Link>, String) = match &self.target.clone() {
            _ if let Some(command) = &self.args.exec => {
                let is_serial = profile.framing.is_serial();
                let link = start_program(
                    command.value.clone(),
                    if is_serial { Attachment::Pty } else { Attachment::Loopback },
                )?;
                let place = link.place().to_owned();
                self.target = if is_serial { Target::Port(place.into()) } else { Target::Tcp(place) };
                origin = Origin::Program(command.text.clone());
                (Box::new(link), format!("{origin} on {}", if is_serial { "a pty" } else { "loopback" }))
            }
            Target::Port(path) => {
                let link = SerialLink::open(&settings(path))?;
                origin = settings(path).usb_identity().map_or(Origin::Unknown, Origin::from);
                let identity = match &origin {
                    Origin::Unknown if link.traits().medium == Medium::Pty => format!(" {}", RigFacts::PTY),
                    Origin::Unknown => String::new(),
                    origin => format!(" ({origin})"),
                };
                (Box::new(link), format!("port {}{identity}", path.display()))
            }
            Target::Tcp(address) => (Box::new(TcpLink::connect(address)?), format!("TCP to {address}")),
            Target::RtuOverTcp(address) => {
                (Box::new(TcpLink::connect(address)?), format!("serial device server {address}"))
            }
            Target::Simulated => {
                let reply_time = self.reference.reply_time.unwrap_or(SIMULATED_REPLY_TIME);
                let Simulated { link, reference, twins: units } =
                    simulated(profile, &rig, Options { reply_time, ..options }, &quirks);
                (observed, twins) = (Some(reference), units);
                let medium = if profile.framing.is_serial() {
                    format!("bus with {}", counted(twins.len() + 1, "slave"))
                } else {
                    "network".to_owned()
                };
                let noise = if rig.simulated.noise_per_million > 0 { ", noise that spoils some frames" } else { "" };
                (link, format!("simulated {medium}, reply time {}{noise}", duration(reply_time)))
            }
            Target::PortPair(path, second) => {
                let (reference, mut link) = (quirks.reference(profile, options), SerialLink::open(&settings(path))?);
                let pace = self.reference.pace_on(&settings(second));
                // Through an adapter the reference slave cannot time as finely as the device that it stands for.
                link.coarsen(2 * pace.resolution() + profile.gaps.between_frames);
                host = Some(Host::on_port(&settings(second), rig.adapter.echo, reference.station(pace))?);
                observed = Some(reference);
                (Box::new(link), format!("port {} to port {}", path.display(), second.display()))
            }
            Target::Virtual => {
                let reference = quirks.reference(profile, options);
                let (link, served, place) = virtual_link(profile, &reference, self.reference.unpaced())?;
                (host, observed) = (Some(served), Some(reference));
                (link, place.to_owned())
            }
        };
        let mut hooks = observed.clone().map(observing).unwrap_or_default();
        if self.args.trace {
            let profile = profile.clone();
            hooks.trace = Some(Box::new(move |exchange| trace(&profile, exchange)));
        }
        if self.target.needs_permission() {
            if profile.framing.is_serial() {
                hooks.echo = rig.adapter.echo;
            }
            if permissions.has(Allow::Intrusive) {
                hooks.commands = rig.commands;
            }
        }
        (hooks.stop, hooks.keep_frame_gap) = (console::catch_signals(), rig.adapter.keep_frame_gap);
        let description = if profile.framing.is_serial() { format!("{place}, {}", profile.line) } else { place };
        let habits = self.reference.habit_names().map_or_else(String::new, |names| format!(", with the habit {names}"));
        let mut session = Session::new(link, profile, hooks);
        if let Some(reference) = observed {
            session.see_plc(Box::new(Observer(reference)));
        }
        Ok(Connection { session, description: description + &habits, origin, twins, host })
    }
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
