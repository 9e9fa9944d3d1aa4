//! A port that others use too, and the state in which it is left.

use std::fs::File;
use std::process::Command;

use rustix::fs::{Mode, OFlags};
use rustix::termios::{InputModes, OptionalActions, tcgetattr, tcsetattr};

use crate::bench::{Bench, reference};
use crate::support::{Folder, SMALL, Server};

fn open(port: &str) -> File {
    rustix::fs::open(port, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap().into()
}

#[test]
#[cfg(target_os = "linux")]
fn a_program_that_had_the_port_open_first_is_named() {
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    let command = format!("run small.toml --port {} --only function/fc03", bench.port);
    let rival = Server(Command::new("sleep").arg("600").stdin(open(&bench.port)).spawn().unwrap());
    folder.run(&command).exits(3).says(&format!("sleep (process {})", rival.0.id())).says("in use");
    drop(rival);
    folder.run(&command).exits(0);
}

#[test]
#[cfg(target_os = "linux")]
fn whoever_started_the_far_end_is_a_rival_all_the_same() {
    let folder = Folder::new();
    let (_server, port) = folder.serve("small.toml --pty slave.tty");
    let _held = open(folder.path(&port).to_str().unwrap());
    folder.run(&format!("doctor small.toml --port {port}")).exits(3).says(&format!("(process {})", std::process::id()));
}

#[test]
fn the_settings_are_left_as_they_were_found() {
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    let port = open(&bench.port);
    let mut settings = tcgetattr(&port).unwrap();
    settings.set_speed(1234).unwrap();
    settings.input_modes |= InputModes::ICRNL | InputModes::IXON;
    tcsetattr(&port, OptionalActions::Now, &settings).unwrap();
    let before = format!("{:?}", tcgetattr(&port).unwrap());
    folder.run(&format!("run small.toml --port {} --only function/fc03", bench.port)).exits(0);
    assert_eq!(format!("{:?}", tcgetattr(&port).unwrap()), before);
}

/// Linux's FTDI driver flags every byte of a USB packet for one bad character, and with `INPCK` each becomes 00.
#[test]
fn a_glitch_beside_a_reply_does_not_wipe_the_reply_out() {
    let bench = Bench::new(&reference(SMALL, None), |passing| {
        let mut packet = [&[0], passing.reply].concat();
        let checks_parity = tcgetattr(&*passing.port).unwrap().input_modes.contains(InputModes::INPCK);
        if passing.request[1] == 4 && checks_parity {
            packet.fill(0);
        }
        passing.send(&packet);
    });
    let command = format!("run small.toml --port {} --parity even --only function/fc04", bench.port);
    Folder::new().run(&command).exits(0).says("biasing");
}
