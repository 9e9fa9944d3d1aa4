//! From a target to the link that the master is on, and to whatever drives it.

use std::time::Duration;

use mbspec_link::{
    Bus, BusSettings, Echo, Link, ListeningLink, Medium, Network, PORT_PLACEHOLDER, SerialLink, TcpLink,
};
use mbspec_master::{Fault, Master};
use mbspec_profile::master::{Job, MasterFamily, MasterProfile};
use mbspec_record::Target;
use mbspec_record::text::did_you_mean;
use mbspec_runner::driver::Driver;
use mbspec_runner::modbus_master::{JobBlock, ModbusMaster};
use mbspec_runner::s7::{Client, Endpoint};
use mbspec_suites::master::{Attachment, Rule};
use mbspec_wire::Framing;

use super::drivers::{Nobody, Reference};
use crate::args::{ReferenceArgs, Typed};
use crate::drivers::{Lines, Program};
use crate::exit::Failure;
use crate::lines::line_settings;
use crate::target::Wiring;

type RigFacts = mbspec_record::RigFacts<ModbusMaster>;

pub(super) struct Connection {
    pub(super) link: Box<dyn Link>,
    pub(super) target: Target,
    /// The link and its settings, in words.
    pub(super) description: String,
    pub(super) attachment: Attachment,
    pub(super) echo: Echo,
    /// Others may be on its line.
    pub(super) is_shared: bool,
    starter: Starter,
}

/// What is started once the run is sure to begin.
enum Starter {
    Reference(Master),
    Program(Vec<String>),
    JobBlock(Endpoint, u16, MasterFamily),
    Nothing,
}

/// Whether it can show in this master, and breaks a requirement that binds it.
pub(super) fn suits(fault: Fault, profile: &MasterProfile) -> bool {
    let is_bound = |rule: &Rule| rule.to_string() == fault.requirement() && rule.verdict(profile).is_some();
    Rule::all().iter().any(is_bound) && fault.can_show(profile)
}

pub(super) fn faults(args: &ReferenceArgs, profile: &MasterProfile) -> Result<Vec<Fault>, Failure> {
    if !args.habit.is_empty() || args.reply_time.is_some() || args.paced {
        return Err(Failure::input(
            "--habit, --reply-time and --paced are for a reference slave, and this profile is a master's",
        ));
    }
    let named = |name: &str| match name.trim().parse::<Fault>() {
        Ok(fault) if suits(fault, profile) => Ok(fault),
        Ok(_) => Err(Failure::input(format!(
            "the fault {name} does not apply to family {} on {}",
            profile.family(),
            profile.framing
        ))),
        Err(_) => {
            let hint = did_you_mean(name, Fault::all().iter().map(Fault::to_string));
            Err(Failure::input(format!(
                "a master has no fault `{name}`; {}",
                hint.unwrap_or_else(|| "`mbspec selftest modbus-master --list` names them".into())
            )))
        }
    };
    args.fault.iter().flat_map(|names| names.split(',')).map(named).collect()
}

/// The CPU and the DB that the rig file names for this master's jobs, if it does.
fn job_block(wiring: &Wiring, profile: &MasterProfile) -> Result<Option<(Endpoint, u16)>, Failure> {
    let Some((section, block)) = wiring.plc.as_ref().and_then(|section| Some((section, section.job_db?))) else {
        return Ok(None);
    };
    match profile.family() {
        MasterFamily::CmPtpMaster => Ok(Some((section.endpoint(Endpoint::S7_1200_SLOT), block))),
        MasterFamily::ModbusPnClient => Ok(Some((section.endpoint(Endpoint::S7_300_SLOT), block))),
        family => Err(Failure::input(format!(
            "`job_db` in the rig file is for cm-ptp-master and modbus-pn-client, and this profile is of family {family}"
        ))),
    }
}

impl Connection {
    fn new(link: Box<dyn Link>, target: Target, description: String, starter: Starter) -> Self {
        Self {
            link,
            target,
            description,
            attachment: Attachment::Driver,
            echo: Echo::Absent,
            is_shared: false,
            starter,
        }
    }

    pub(super) fn simulated(profile: &MasterProfile, faults: &[Fault]) -> Self {
        let master = Master::new(profile, faults, Duration::ZERO);
        let (link, place): (Box<dyn Link>, _) = if profile.framing.is_serial() {
            let settings = BusSettings { character: profile.line.characters(1), ..BusSettings::default() };
            (Box::new(Bus::new(settings, vec![master.station()])), format!("simulated bus, {}", profile.line))
        } else {
            let client = master.clone();
            (Box::new(Network::new(Box::new(move |_| Some(client.station())))), "simulated network".to_owned())
        };
        Self::new(link, Target::Simulated, place, Starter::Reference(master))
    }

    /// A link of our own for a program, and the two words that tell it where that is.
    fn made(profile: &MasterProfile) -> Result<(Self, [String; 2]), Failure> {
        if profile.framing == Framing::Tcp {
            let (link, address) = ListeningLink::listen("127.0.0.1:0")?;
            let connection =
                Self::new(Box::new(link), Target::Tcp(address.to_string()), "loopback".into(), Starter::Nothing);
            return Ok((connection, ["tcp".into(), address.to_string()]));
        }
        #[cfg(unix)]
        {
            let pty = mbspec_link::Pty::new()?;
            let (path, description) = (pty.path().to_owned(), format!("a pty, {}", profile.line));
            let words = [
                if profile.framing == Framing::Ascii { "ascii" } else { "rtu" }.to_owned(),
                path.display().to_string(),
            ];
            Ok((Self::new(pty.into_link()?, Target::Port(path), description, Starter::Nothing), words))
        }
        #[cfg(not(unix))]
        Err(Failure::input(
            "Windows has no ptys. Give one port of a pair as --port, and have the program open the other",
        ))
    }

    pub(super) fn open(
        wiring: &Wiring,
        driver: Option<&Typed<Vec<String>>>,
        profile: &MasterProfile,
    ) -> Result<Self, Failure> {
        let faults = faults(&wiring.reference, profile)?;
        if driver.is_some() && !faults.is_empty() {
            return Err(Failure::input("--fault is for the reference master, and --driver is another"));
        }
        let mut connection = match (&wiring.target, &wiring.args.exec, driver) {
            (_, Some(program), _) => {
                let (connection, [_, place]) = Self::made(profile)?;
                let port =
                    if profile.framing == Framing::Tcp { place.rsplit(':').next().unwrap_or_default() } else { &place };
                let starter =
                    Starter::Program(program.value.iter().map(|word| word.replace(PORT_PLACEHOLDER, port)).collect());
                let description = format!("the program `{}` on {}", program.text, connection.description);
                return Ok(Self { starter, description, attachment: Attachment::PollsItself, ..connection });
            }
            (Target::Virtual, _, Some(driver)) => {
                let (connection, words) = Self::made(profile)?;
                let description = format!("the driver `{}` on {}", driver.text, connection.description);
                return Ok(Self {
                    starter: Starter::Program([&driver.value[..], &words].concat()),
                    description,
                    ..connection
                });
            }
            (Target::Virtual | Target::Simulated, ..) => return Ok(Self::simulated(profile, &faults)),
            (Target::PortPair(..), ..) => {
                return Err(Failure::input(
                    "--reference-on is for slaves. `mbspec serve` runs the reference master on a second adapter",
                ));
            }
            (Target::Port(path), ..) => {
                let link = SerialLink::open(&line_settings(path, profile.line, wiring.rig.as_ref()))?;
                let kind =
                    if link.traits().medium == Medium::Pty { format!(" {}", RigFacts::PTY) } else { String::new() };
                let description = format!("port {}{kind}, {}", path.display(), profile.line);
                let echo = Echo::from(wiring.rig.as_ref().and_then(|rig| rig.adapter.echo));
                Self {
                    echo,
                    is_shared: true,
                    ..Self::new(Box::new(link), wiring.target.clone(), description, Starter::Nothing)
                }
            }
            (Target::Tcp(address), ..) => {
                let (link, bound) = ListeningLink::listen(address)?;
                Self::new(
                    Box::new(link),
                    Target::Tcp(bound.to_string()),
                    format!("listening on {bound}"),
                    Starter::Nothing,
                )
            }
            (Target::RtuOverTcp(address), ..) => {
                let description = format!("serial device server {address}, {}", profile.line);
                Self {
                    is_shared: true,
                    ..Self::new(
                        Box::new(TcpLink::connect(address)?),
                        wiring.target.clone(),
                        description,
                        Starter::Nothing,
                    )
                }
            }
        };
        match driver {
            Some(driver) => {
                connection.description = format!("the driver `{}`, {}", driver.text, connection.description);
                connection.starter = Starter::Program(driver.value.clone());
            }
            None if let Some((endpoint, block)) = job_block(wiring, profile)? => {
                connection.description += &format!("; jobs through DB {block} by {endpoint}");
                connection.starter = Starter::JobBlock(endpoint, block, profile.family());
            }
            None => connection.attachment = Attachment::PollsItself,
        }
        Ok(connection)
    }

    pub(super) fn start(&mut self) -> Result<Box<dyn Driver<Job>>, Failure> {
        self.link.dial()?;
        Ok(match std::mem::replace(&mut self.starter, Starter::Nothing) {
            Starter::Reference(master) => Box::new(Reference(master)),
            Starter::Program(command) if self.attachment == Attachment::Driver => {
                Box::new(Program::start(command, Lines::AreResults)?)
            }
            Starter::Program(command) => Box::new(Program::start(command, Lines::MeanNothing)?),
            Starter::JobBlock(endpoint, block, family) => {
                let plc = Client::connect(&endpoint).map_err(Failure::rig)?;
                Box::new(JobBlock::open(plc, block, family).map_err(Failure::rig)?)
            }
            Starter::Nothing => Box::new(Nobody),
        })
    }

    pub(super) fn facts(&self, profile: &MasterProfile) -> RigFacts {
        RigFacts {
            target: self.target.clone(),
            link: self.description.clone(),
            framing: profile.framing,
            unit: profile.unit,
            resolution_us: self.link.traits().resolution.as_micros() as u64,
            echo: self.echo == Echo::Present,
            lineless: self.link.traits().medium == Medium::Pty,
            fault: None,
            twins: Vec::new(),
            station: None,
            operator: None,
            file: None,
        }
    }
}
