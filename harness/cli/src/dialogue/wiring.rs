//! From a target to the link that the device is on.

use std::path::Path;
use std::time::Duration;

use mbspec_link::{Attachment, Bus, BusSettings, Echo, Host, Link, Medium, PortSettings, SerialLink, TcpLink};
use mbspec_ptp::Pacing;
use mbspec_record::{RigFacts, Target};
use mbspec_runner::dialogue::{Dialogue, Framing, Live, Permits};
use mbspec_runner::driver::Driver;
use mbspec_suites::dialogue::{Conditions, Duplex, LinkKind, Profile, Room};

use super::{Furnished, Reference};
use crate::args::Typed;
use crate::drivers::{Lines, Program};
use crate::exit::Failure;
use crate::lines::line_settings;
use crate::target::{Wiring, start_program};

/// A port's times are off by at least this much.
const LEAST_SLACK: Duration = Duration::from_millis(5);

pub(super) struct Connection {
    link: Box<dyn Link>,
    driver: Option<Box<dyn Driver<serde_json::Value>>>,
    pub(super) target: Target,
    pub(super) description: String,
    echo: Echo,
    /// Serves the reference device for as long as it is kept.
    pub(super) host: Option<Host>,
}

pub(super) fn pacing_on(port: &PortSettings) -> Pacing {
    let traits = port.traits();
    if traits.medium == Medium::Pty { Pacing::Instant } else { Pacing::Buffered(traits.resolution) }
}

impl Connection {
    fn new(link: impl Link + 'static, target: Target, description: impl Into<String>) -> Self {
        Self {
            link: Box::new(link),
            driver: None,
            target,
            description: description.into(),
            echo: Echo::Absent,
            host: None,
        }
    }

    pub(super) fn simulated<R: Furnished>(profile: &Profile<R>, faults: &[R::Fault]) -> Self {
        let Reference { station, driver } = R::reference(profile, faults, Pacing::Exact);
        let bus =
            Bus::new(BusSettings { character: profile.line.characters(1), ..BusSettings::default() }, vec![station]);
        let bus = if R::DUPLEX == Duplex::Full { bus.full_duplex() } else { bus };
        Self { driver, ..Self::new(bus, Target::Simulated, format!("the reference {} on a simulated line", R::DEVICE)) }
    }

    #[cfg(unix)]
    fn virtual_pair<R: Furnished>(profile: &Profile<R>, faults: &[R::Fault]) -> Result<Self, Failure> {
        let (Reference { station, driver }, pty) =
            (R::reference(profile, faults, Pacing::Instant), mbspec_link::Pty::new()?);
        let link = SerialLink::open(&line_settings(pty.path(), profile.line, None))?;
        let connection =
            Self::new(link, Target::Virtual, format!("the reference {} on a virtual serial pair", R::DEVICE));
        Ok(Self { driver, host: Some(Host::on_pty(pty, station)?), ..connection })
    }

    #[cfg(not(unix))]
    fn virtual_pair<R: Furnished>(profile: &Profile<R>, faults: &[R::Fault]) -> Result<Self, Failure> {
        Ok(Self::simulated::<R>(profile, faults))
    }

    /// A pty for a driver, whose path is added to its `command`.
    fn for_a_driver(command: &mut Vec<String>) -> Result<Self, Failure> {
        #[cfg(unix)]
        {
            let pty = mbspec_link::Pty::new()?;
            let (target, description) = (Target::Port(pty.path().to_owned()), "a pty".to_owned());
            command.push(pty.path().display().to_string());
            Ok(Self { link: pty.into_link()?, driver: None, target, description, echo: Echo::Absent, host: None })
        }
        #[cfg(not(unix))]
        Err(Failure::input(format!(
            "Windows has no ptys. Give one port of a pair as --port, and have {} open the other",
            command[0]
        )))
    }

    fn on_port<R: Room>(wiring: &Wiring, profile: &Profile<R>, path: &Path) -> Result<Self, Failure> {
        let link = SerialLink::open(&line_settings(path, profile.line, wiring.rig.as_ref()))?;
        let kind = if link.traits().medium == Medium::Pty {
            format!(" {}", RigFacts::<Dialogue<R>>::PTY)
        } else {
            String::new()
        };
        let echo = Echo::from(super::serve::echoes::<R>(wiring.rig.as_ref()));
        Ok(Self { echo, ..Self::new(link, wiring.target.clone(), format!("port {}{kind}", path.display())) })
    }

    pub(super) fn open<R: Furnished>(
        wiring: &Wiring,
        driver: Option<&Typed<Vec<String>>>,
        profile: &Profile<R>,
    ) -> Result<Self, Failure> {
        let (faults, mut command) = (super::faults::<R>(&wiring.reference)?, driver.map(|driver| driver.value.clone()));
        if driver.is_some() && (R::DRIVER_WORD.is_none() || !faults.is_empty()) {
            return Err(Failure::input("--driver is for a master, and not for one with a --fault"));
        }
        let mut connection = match (&wiring.target, &wiring.args.exec, &mut command) {
            (_, Some(program), _) => {
                let link = start_program(program.value.clone(), Attachment::Pty)?;
                let target = Target::Port(link.place().into());
                Self::new(link, target, format!("the program `{}` on a pty", program.text))
            }
            (Target::Virtual, _, Some(command)) => {
                command.extend(R::DRIVER_WORD.map(str::to_owned));
                Self::for_a_driver(command)?
            }
            (Target::Virtual, ..) => Self::virtual_pair::<R>(profile, &faults)?,
            (Target::Simulated, ..) => Self::simulated::<R>(profile, &faults),
            (Target::Port(path), ..) => Self::on_port::<R>(wiring, profile, path)?,
            (Target::PortPair(path, second), ..) => {
                let settings = line_settings(second, profile.line, wiring.rig.as_ref());
                let Reference { station, driver } = R::reference(profile, &faults, pacing_on(&settings));
                let host = Host::on_port(&settings, super::serve::echoes::<R>(wiring.rig.as_ref()), station)?;
                Self { driver, host: Some(host), ..Self::on_port::<R>(wiring, profile, path)? }
            }
            (Target::RtuOverTcp(address), ..) => {
                Self::new(TcpLink::connect(address)?, wiring.target.clone(), format!("serial device server {address}"))
            }
            (Target::Tcp(_), ..) => {
                return Err(needs_a_line::<R>());
            }
        };
        if let (Some(command), Some(driver)) = (command, driver) {
            connection.driver = Some(Box::new(Program::start(command, Lines::AreResults)?));
            connection.description = format!("the driver `{}` on {}", driver.text, connection.description);
        }
        connection.description += &format!(", {}", profile.line);
        Ok(connection)
    }

    pub(super) fn conditions(&self) -> Conditions {
        let (traits, mut conditions) = (self.link.traits(), Conditions::default());
        conditions.link = match (&self.target, traits.medium) {
            (Target::Simulated, _) => LinkKind::Simulated,
            (_, Medium::Line) => LinkKind::Physical,
            _ => LinkKind::Lineless,
        };
        if conditions.link != LinkKind::Simulated {
            conditions.slack_us = traits.resolution.max(traits.latency).max(LEAST_SLACK).as_micros() as u64;
        }
        (conditions.breaks, conditions.driven) = (traits.disturbs, self.driver.is_some());
        conditions
    }

    pub(super) fn facts<R: Room>(&self) -> RigFacts<Dialogue<R>> {
        RigFacts {
            target: self.target.clone(),
            link: self.description.clone(),
            framing: Framing::Serial,
            unit: (),
            resolution_us: self.conditions().slack_us,
            echo: self.echo == Echo::Present,
            lineless: self.link.traits().medium == Medium::Pty,
            fault: None,
            twins: Vec::new(),
            station: None,
            operator: None,
            file: None,
        }
    }

    /// With the host, which must be kept meanwhile.
    pub(super) fn into_live<R: Room>(self, profile: &Profile<R>, permits: Permits) -> (Live<'_, R>, Option<Host>) {
        let mut live = Live::new(profile, self.conditions(), permits, self.link, self.echo);
        live.driver = self.driver.map(|driver| driver as Box<dyn Driver<serde_json::Value>>);
        (live, self.host)
    }
}

pub(super) fn needs_a_line<R: Room>() -> Failure {
    Failure::input(format!("{} needs a serial line; for a serial device server, use --rtu-over-tcp", R::NAME))
}
