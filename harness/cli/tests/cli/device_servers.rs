//! Serial device servers: `--rtu-over-tcp` with a line behind it.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::time::Duration;

use mbspec_link::{Action, Host, Signal, Station};
use mbspec_slave::Pace;

use crate::bench::reference;
use crate::support::{ALL, Folder, SMALL};

const CHARACTER: Duration = Duration::from_nanos(11_000_000_000 / 9600);

/// A line at 9600 baud, to a slave that misses what begins within 3.5 characters of its last reply.
struct Line {
    slave: Box<dyn Station>,
    free_at: Duration,
    deaf_until: Duration,
}

impl Station for Line {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let Signal::Bytes(bytes) = signal else { return };
        if self.alarm().is_some_and(|alarm| alarm <= now) {
            self.wake(now, actions);
        }
        for &byte in bytes {
            let start = self.free_at.max(now);
            self.free_at = start + CHARACTER;
            if start >= self.deaf_until {
                self.slave.hear(self.free_at, Signal::Bytes(&[byte]), actions);
            }
        }
    }

    fn alarm(&self) -> Option<Duration> {
        self.slave.alarm()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let mut replies = Vec::new();
        self.slave.wake(now, &mut replies);
        for reply in replies {
            let Action::Send { at, bytes } = reply else { continue };
            let end = at.max(now) + CHARACTER * bytes.len() as u32;
            self.deaf_until = end + CHARACTER * 7 / 2;
            actions.push(Action::Send { at: end, bytes });
        }
    }
}

#[test]
fn a_strict_slave_behind_a_device_server_has_neither_failure_nor_habit_nor_slow_recovery() {
    let profile = SMALL.replace("[line]", "[line]\nbaud = 9600");
    let (folder, slave) = (Folder::new(), reference(&profile, None));
    folder.write("slow.toml", &profile);
    let line = move |_| {
        let line = Line { slave: slave.station(Pace::Exact), free_at: Duration::ZERO, deaf_until: Duration::ZERO };
        Some(Box::new(line) as Box<dyn Station>)
    };
    let (_host, address) = Host::on_tcp("127.0.0.1:0", Box::new(line)).unwrap();
    let only = "function/fc06,broadcast/fc16/largest,timing/gap-far-over-limit";
    folder.run(&format!("run slow.toml --rtu-over-tcp {address} {ALL} --only {only} --strict --out out")).exits(0);
    let exchanges: Vec<_> =
        folder.cases("out").iter().flat_map(|case| case["exchanges"].as_array().unwrap().clone()).collect();
    let longest = exchanges.iter().max_by_key(|exchange| exchange["sent"].as_str().unwrap().len()).unwrap();
    let waited = longest["end_us"].as_u64().unwrap() - longest["sent_us"].as_u64().unwrap();
    assert!(Duration::from_micros(waited) > CHARACTER * 255, "{longest}");
    assert!(!folder.path("out/suggested.toml").exists());
}

#[test]
fn telnet_mode_is_named() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let server = std::thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        client.write_all(&[0xFF, 0xFB, 0x03, 0xFF, 0xFD, 0x03, 0xFF, 0xFB, 0x01]).unwrap();
        client.read_to_end(&mut Vec::new())
    });
    Folder::new().run(&format!("run small.toml --rtu-over-tcp {address}")).exits(3).says("telnet").says("raw TCP");
    let _ = server.join().unwrap();
}
