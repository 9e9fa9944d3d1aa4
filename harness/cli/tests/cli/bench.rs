//! A pty with a reference slave behind a relay, which stands in for an adapter and its cable.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use mbspec_link::{Action, Signal};
use mbspec_profile::{Overrides, Profile};
use mbspec_slave::{Fault, Options, Pace, Reference};
use mbspec_wire::Table;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};

/// One request as the relay sees it.
pub(crate) struct Passing<'a> {
    /// From 1.
    pub(crate) number: usize,
    pub(crate) request: &'a [u8],
    /// The slave's, empty for silence.
    pub(crate) reply: &'a [u8],
    pub(crate) port: &'a mut File,
    /// Set it to pull the adapter out.
    pub(crate) unplug: bool,
}

impl Passing<'_> {
    pub(crate) fn send(&mut self, bytes: &[u8]) {
        // The master may have gone, or stopped reading.
        let _ = self.port.write_all(bytes);
    }

    pub(crate) fn forward(&mut self) {
        self.send(self.reply);
    }
}

pub(crate) fn pause(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

pub(crate) fn reference(profile: &str, fault: Option<&str>) -> Reference {
    let profile = Profile::parse("profile", profile, &Overrides::default()).unwrap();
    Reference::new(&profile, Options { fault: fault.map(|name| Fault::named(name).unwrap()), ..Options::default() })
}

pub(crate) fn memory(reference: &Reference) -> Vec<Option<u16>> {
    [Table::Coils, Table::Holding]
        .into_iter()
        .flat_map(|table| (0..4096).map(move |address| reference.peek(table, address)))
        .collect()
}

pub(crate) struct Bench {
    pub(crate) port: String,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Bench {
    pub(crate) fn plain(reference: &Reference) -> Self {
        Self::new(reference, |passing| passing.forward())
    }

    pub(crate) fn new(reference: &Reference, mut relay: impl FnMut(&mut Passing<'_>) + Send + 'static) -> Self {
        let far_end = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        pty::unlockpt(&far_end).unwrap();
        rustix::fs::fcntl_setfl(&far_end, OFlags::NONBLOCK).unwrap();
        let port = pty::ptsname(&far_end, Vec::new()).unwrap().into_string().unwrap();
        let near_end = rustix::fs::open(&port, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap();
        let mut settings = rustix::termios::tcgetattr(&near_end).unwrap();
        settings.make_raw();
        rustix::termios::tcsetattr(&near_end, rustix::termios::OptionalActions::Now, &settings).unwrap();

        let (stop, mut station, mut file) =
            (Arc::<AtomicBool>::default(), reference.station(Pace::Instant), File::from(far_end));
        let stopped = stop.clone();
        let serve = move || {
            let (_near_end, begun, mut buffer, mut number) = (near_end, Instant::now(), [0; 1024], 0);
            while !stopped.load(Ordering::Relaxed) {
                poll(&mut [PollFd::new(&file, PollFlags::IN)], Some(&Timespec { tv_sec: 0, tv_nsec: 20_000_000 }))
                    .unwrap();
                let Ok(count) = file.read(&mut buffer) else { continue };
                let mut actions = Vec::new();
                station.hear(begun.elapsed(), Signal::Bytes(&buffer[..count]), &mut actions);
                // A frame that is still open gets its silence now, unless more of it is already there.
                if station.alarm().is_some()
                    && poll(&mut [PollFd::new(&file, PollFlags::IN)], Some(&Timespec { tv_sec: 0, tv_nsec: 5_000_000 }))
                        .unwrap()
                        == 0
                {
                    station.wake(begun.elapsed(), &mut actions);
                }
                let reply: Vec<u8> = actions
                    .into_iter()
                    .flat_map(|action| if let Action::Send { bytes, .. } = action { bytes } else { Vec::new() })
                    .collect();
                number += 1;
                let mut passing =
                    Passing { number, request: &buffer[..count], reply: &reply, port: &mut file, unplug: false };
                relay(&mut passing);
                if passing.unplug {
                    return;
                }
            }
        };
        Self { port, stop, thread: Some(std::thread::spawn(serve)) }
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().unwrap().join().unwrap();
    }
}
