//! The `mbspec` command: arguments, wiring and terminal output.

mod args;
mod baseline;
mod commands;
mod console;
mod exit;
mod faults;
mod header;
mod inputs;
mod progress;
mod simulation;
mod summary;
mod wiring;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|word| word == wiring::WATCHDOG) {
        mbspec_link::watch_over_group();
        return ExitCode::SUCCESS;
    }
    let status = commands::dispatch(args::Cli::parse().command).unwrap_or_else(|failure| {
        console::error(&failure.message);
        failure.status
    });
    ExitCode::from(status as u8)
}
