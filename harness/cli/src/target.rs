//! From the target options and the rig file to where the device is.

use std::io::ErrorKind;

use mbspec_link::{Attachment, LinkError, PORT_PLACEHOLDER, ProgramLink};
use mbspec_record::Target;
use mbspec_runner::Permissions;
use mbspec_runner::rig::{PlcSection, RigFile};

use crate::args::{AllowArgs, ReferenceArgs, TargetArgs};
use crate::console;
use crate::exit::Failure;
use crate::inputs;
use crate::shell::shell_word;

/// With this argument, mbspec only watches over the program of `--exec` for the mbspec that started it.
pub(crate) const WATCHDOG: &str = "--watch-over-exec";

/// All that says how to reach the device.
pub(crate) struct Wiring {
    pub(crate) target: Target,
    pub(crate) rig: Option<RigFile>,
    pub(crate) plc: Option<PlcSection>,
    pub(crate) args: TargetArgs,
    pub(crate) reference: ReferenceArgs,
}

impl Wiring {
    pub(crate) fn new(args: &TargetArgs, reference: &ReferenceArgs) -> Result<Self, Failure> {
        let (rig, plc) = inputs::whole_rig(args.rig.as_deref())?.map_or((None, None), |rig| (Some(rig.file), rig.plc));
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
        if let Some(path) = &args.rig
            && target == Target::Virtual
        {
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
        Ok(Self { target, rig, plc, args: args.clone(), reference: reference.clone() })
    }

    pub(crate) fn permissions(&self, given: &AllowArgs) -> Permissions {
        if given.allow.is_empty() && !self.target.needs_permission() { Permissions::all() } else { given.permissions() }
    }

    /// The options that reach the same device again.
    pub(crate) fn flags(&self, permissions: &AllowArgs) -> String {
        let (args, line, reference) = (&self.args, &self.args.line, &self.reference);
        let path = |path: &Option<std::path::PathBuf>| path.as_ref().map(|path| path.display().to_string());
        let allowed = permissions.words();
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
            (
                "allow",
                (!permissions.allow.is_empty())
                    .then(|| if allowed.is_empty() { "none".to_owned() } else { allowed.join(",") }),
            ),
        ];
        let switches = [("simulated", args.simulated), ("paced", reference.paced)]
            .into_iter()
            .filter(|&(_, set)| set)
            .map(|(name, _)| format!(" --{name}"));
        switches
            .chain(valued.into_iter().filter_map(|(name, value)| Some(format!(" --{name} {}", shell_word(value?)))))
            .collect()
    }
}

impl ReferenceArgs {
    pub(crate) fn habit_names(&self) -> Option<String> {
        let names: Vec<&str> = self.habit.iter().map(|habit| habit.text.as_str()).collect();
        (!names.is_empty()).then(|| names.join(","))
    }
}

/// The command that ends a program of ours even if we are killed.
pub(crate) fn watchdog() -> Result<Vec<String>, Failure> {
    let own = std::env::current_exe().map_err(|error| Failure::rig(format!("cannot find mbspec itself: {error}")))?;
    Ok(vec![own.display().to_string(), WATCHDOG.to_owned()])
}

/// `option` is the one that named the program.
pub(crate) fn explain_start(error: LinkError, option: &str) -> Failure {
    match &error {
        LinkError::System { source, .. }
            if matches!(source.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) =>
        {
            Failure::input(format!(
                "{error}. {option} needs a program that is on the PATH, or its path such as ./firmware"
            ))
        }
        _ => Failure::rig(error),
    }
}

pub(crate) fn start_program(command: Vec<String>, attachment: Attachment) -> Result<ProgramLink, Failure> {
    ProgramLink::start(command, attachment, watchdog()?).map_err(|error| explain_start(error, "--exec"))
}

pub(crate) fn has_ptys() -> bool {
    #[cfg(unix)]
    return mbspec_link::Pty::new().is_ok();
    #[cfg(not(unix))]
    false
}
