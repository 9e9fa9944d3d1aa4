//! The `mbspec` command: arguments, wiring and terminal output.

mod args;
mod commands;
mod console;
mod exit;
mod inputs;
mod progress;
mod summary;
mod wiring;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let status = commands::dispatch(args::Cli::parse().command).unwrap_or_else(|failure| {
        console::error(&failure.message);
        failure.status
    });
    ExitCode::from(status as u8)
}
