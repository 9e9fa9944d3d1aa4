//! From a command to the protocol that carries it out. This is the one place where a protocol is chosen.

use std::path::Path;

use clap::CommandFactory;
use mbspec_profile::document;
use mbspec_suites::freeport::Freeport;
use mbspec_suites::p3964::P3964;
use mbspec_suites::uss_drive::UssDrive;
use mbspec_suites::uss_master::UssMaster;

use crate::args::{Cli, Command, ProfileCommand, SchemaKind, SelftestArgs};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::{self, ProfileText};
use crate::protocol::ProtocolCommands;
use crate::{built_ins, console, dialogue, modbus_master, modbus_slave, ports, trace};

const PROTOCOLS: &[ProtocolCommands] = &[
    modbus_slave::COMMANDS,
    modbus_master::COMMANDS,
    dialogue::commands::<P3964>(),
    dialogue::commands::<UssDrive>(),
    dialogue::commands::<UssMaster>(),
    dialogue::commands::<Freeport>(),
];

/// What has no known family goes to the first, whose reader then says what is wrong with it.
fn protocol_of(family: Option<String>) -> &'static ProtocolCommands {
    let known = family.and_then(|family| PROTOCOLS.iter().find(|protocol| (protocol.has_family)(&family)));
    known.unwrap_or(&PROTOCOLS[0])
}

fn protocol_of_run(folder: &Path) -> &'static ProtocolCommands {
    protocol_of(mbspec_record::family_of_run(folder))
}

/// Reads the profile only once, since it may come from a pipe.
fn with_profile(name: &str, command: impl FnOnce(&ProtocolCommands, &ProfileText) -> Outcome) -> Outcome {
    let source = inputs::profile_text(name)?;
    command(protocol_of(document::family_of(&source.text)), &source)
}

pub(crate) fn dispatch(command: Command) -> Outcome {
    let status = match command {
        Command::Run(args) => with_profile(&args.cases.profile, |protocol, source| (protocol.run)(&args, source)),
        Command::List(args) => with_profile(&args.cases.profile, |protocol, source| (protocol.list)(&args, source)),
        Command::Serve(args) => with_profile(&args.profile, |protocol, source| (protocol.serve)(&args, source)),
        Command::Soak(args) => with_profile(&args.profile, |protocol, source| (protocol.soak)(&args, source)),
        Command::Selftest(args) => selftest(&args),
        Command::Report(args) => {
            let family = args.dirs.first().and_then(|dir| mbspec_record::family_of_run(dir));
            (protocol_of(family).report)(&args)
        }
        Command::Verify { dir } => (protocol_of_run(&dir).verify)(&dir),
        Command::Diff { before, after } => (protocol_of_run(&after).diff)(&before, &after),
        Command::Restore(args) => (protocol_of_run(&args.dir).restore)(&args),
        Command::Trace(args) => trace::trace(&args),
        Command::Profile(ProfileCommand::Schema { kind }) => schema(kind),
        Command::Profile(ProfileCommand::Check(args)) => {
            with_profile(&args.file, |protocol, source| (protocol.check)(&args, source))
        }
        Command::Profile(ProfileCommand::List) => built_ins::list(),
        Command::Profile(ProfileCommand::Show { name }) => built_ins::show(&name),
        Command::Profile(ProfileCommand::Import(args)) => {
            modbus_slave::import::import(&args).map(|()| Status::NothingFailed)
        }
        Command::Profile(ProfileCommand::Discover(args)) => {
            modbus_slave::profile::discover(&args).map(|()| Status::NothingFailed)
        }
        Command::Ports => ports::ports(),
        Command::Doctor(args) => modbus_slave::doctor::doctor(&args),
        Command::Send(args) => modbus_slave::send::send(&args),
        Command::Completions { shell } => completions(shell),
    }?;
    Ok(if status == Status::NothingFailed && console::is_output_lost() { Status::Unfinished } else { status })
}

fn selftest(args: &SelftestArgs) -> Outcome {
    if let Some(name) = &args.profile {
        return with_profile(name, |protocol, source| (protocol.selftest)(args, Some(source)));
    }
    let mut status = Status::NothingFailed;
    // The first protocol's summary is the last line, where scripts look for it.
    for protocol in PROTOCOLS.iter().rev() {
        if (protocol.selftest)(args, None)? != Status::NothingFailed {
            status = Status::Failed;
        }
    }
    Ok(status)
}

fn schema(kind: SchemaKind) -> Outcome {
    let schema = match kind.family() {
        Some(family) => (protocol_of(Some(family.to_owned())).schema)(),
        None => mbspec_runner::rig::Rig::schema(),
    };
    console::line(format!("{schema:#}"));
    Ok(Status::NothingFailed)
}

fn completions(shell: Option<clap_complete::Shell>) -> Outcome {
    let shell = shell
        .or_else(clap_complete::Shell::from_env)
        .ok_or_else(|| Failure::input("name the shell: bash, elvish, fish, powershell or zsh"))?;
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "mbspec", &mut script);
    console::write_out(&String::from_utf8_lossy(&script));
    Ok(Status::NothingFailed)
}
