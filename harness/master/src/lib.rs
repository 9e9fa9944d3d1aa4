//! The reference masters and their planted faults: jobs, bytes and time in, bytes and results out.
//!
//! A master works from its parameters and the manuals. It never looks at the cases or the judge.

mod failure;
mod faults;
mod machine;
mod reply;
mod request;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::master::{Job, MasterProfile, Reported};

pub use faults::Fault;
use machine::Machine;

#[derive(Clone)]
struct Setup {
    profile: MasterProfile,
    faults: Vec<Fault>,
    /// How far its link's times may be off.
    slack: Duration,
}

impl Setup {
    fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }
}

/// Its clones are the same master.
#[derive(Clone)]
pub struct Master(Arc<Mutex<Machine>>);

impl Master {
    /// `slack` is how far the times on its link may be off.
    pub fn new(profile: &MasterProfile, faults: &[Fault], slack: Duration) -> Self {
        Self(Arc::new(Mutex::new(Machine::new(Setup { profile: profile.clone(), faults: faults.to_vec(), slack }))))
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn give(&self, job: &Job) {
        self.machine().give(job);
    }

    pub fn take_result(&self) -> Option<Reported> {
        self.machine().result.take()
    }

    pub fn has_crashed(&self) -> bool {
        self.machine().has_crashed()
    }

    pub fn restart(&self) {
        self.machine().restart();
    }

    /// Its end of a line or of one connection. Dropping it ends that connection.
    pub fn station(&self) -> Box<dyn Station> {
        Box::new(End(self.clone()))
    }
}

struct End(Master);

impl Station for End {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        self.0.machine().hear(now, signal, actions);
    }

    fn alarm(&self) -> Option<Duration> {
        self.0.machine().alarm()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        self.0.machine().wake(now, actions);
    }
}

impl Drop for End {
    fn drop(&mut self) {
        self.0.machine().connection_ended();
    }
}
