//! The `mbspec` command: arguments, wiring and terminal output.

mod args;
mod baseline;
mod built_ins;
mod commands;
mod console;
mod dialogue;
mod drivers;
mod event_trace;
mod exit;
mod inputs;
mod lines;
mod listing;
mod modbus_master;
mod modbus_slave;
mod parallel;
mod ports;
mod progress;
mod protocol;
#[cfg(unix)]
mod pty;
mod records;
mod rooms;
mod running;
mod shell;
mod summary;
mod target;
mod trace;
mod watcher;

use std::process::ExitCode;

use clap::Parser;

/// A simulated run spends a quarter of its time in glibc's allocator.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|word| word == target::WATCHDOG) {
        mbspec_link::watch_over_group();
        return ExitCode::SUCCESS;
    }
    let status = commands::dispatch(args::Cli::parse().command).unwrap_or_else(|failure| {
        console::error(&failure.message);
        failure.status
    });
    ExitCode::from(status as u8)
}
