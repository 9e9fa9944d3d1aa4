//! One file a command.

mod doctor;
mod list;
mod profile;
mod recording;
mod records;
mod restore;
mod run;
mod selftest;
mod send;
mod serve;
mod soak;

use clap::CommandFactory;
use mbspec_runner::modbus_slave::ModbusSlave;

use crate::args::{Cli, Command};
use crate::console;
use crate::exit::{Failure, Outcome, Status};

pub(crate) fn dispatch(command: Command) -> Outcome {
    let status = match command {
        Command::Run(args) => run::run(&args),
        Command::List(args) => list::list(&args),
        Command::Serve(args) => serve::serve(&args),
        Command::Selftest(args) => selftest::selftest(&args),
        Command::Soak(args) => soak::soak(&args),
        Command::Restore(args) => restore::restore(&args),
        Command::Report(args) => records::report::<ModbusSlave>(&args),
        Command::Verify { dir } => records::verify::<ModbusSlave>(&dir),
        Command::Diff { before, after } => records::diff::<ModbusSlave>(&before, &after),
        Command::Profile(command) => profile::dispatch(&command),
        Command::Ports => doctor::ports(),
        Command::Doctor(args) => doctor::doctor(&args),
        Command::Send(args) => send::send(&args),
        Command::Completions { shell } => completions(shell),
    }?;
    Ok(if status == Status::NothingFailed && console::is_output_lost() { Status::Unfinished } else { status })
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
