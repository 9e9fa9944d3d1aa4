//! A run against the reference slave on a virtual clock, which leaves no files.

use std::cell::RefCell;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use mbspec_profile::Profile;
use mbspec_profile::habits::Habit;
use mbspec_record::{Selection, Target};
use mbspec_runner::Permissions;
use mbspec_runner::modbus_slave::record::{CaseRecord, Writer};
use mbspec_runner::modbus_slave::{Addresses, Backup, Bench, Hooks, Journal, Listener, Run, Session};
use mbspec_suites::{Depth, Setup};

use super::header;
use super::plc::Observer;
use super::wiring::{self, Simulated};
use crate::running;

/// What such a run has come to.
#[derive(Default)]
pub(crate) struct Simulation {
    /// The first case that was looked for. The run stops there.
    pub(crate) case: Option<CaseRecord>,
    pub(crate) habits: Vec<Habit>,
    pub(crate) is_whole: bool,
    pub(crate) warnings: u64,
}

struct Watcher<'w> {
    result: Simulation,
    is_wanted: &'w dyn Fn(&CaseRecord) -> bool,
    stop: Arc<AtomicBool>,
}

impl Listener for Watcher<'_> {
    fn case(&mut self, record: &CaseRecord, _: usize) {
        if self.result.case.is_none() && (self.is_wanted)(record) {
            self.result.case = Some(record.clone());
            self.stop.store(true, Ordering::Relaxed);
        }
    }

    fn habit(&mut self, habit: &Habit) {
        self.result.habits.push(habit.clone());
    }
}

pub(crate) fn run(
    profile: &Profile,
    slave: Simulated,
    selection: Selection,
    is_wanted: &dyn Fn(&CaseRecord) -> bool,
) -> Simulation {
    let hooks = wiring::observing(slave.reference.clone());
    run_with(profile, slave, hooks, selection, is_wanted, Writer::discarding())
}

/// The record of a whole run.
pub(crate) fn record(profile: &Profile, slave: Simulated) -> Vec<u8> {
    let (hooks, record) = (wiring::observing(slave.reference.clone()), InMemory::default());
    run_with(profile, slave, hooks, Selection::default(), &|_| false, Writer::new(record.clone()));
    record.0.take()
}

#[derive(Clone, Default)]
struct InMemory(Rc<RefCell<Vec<u8>>>);

impl Write for InMemory {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// With no view of the slave's diagnostic events.
pub(crate) fn run_unobserved(
    profile: &Profile,
    slave: Simulated,
    selection: Selection,
    is_wanted: &dyn Fn(&CaseRecord) -> bool,
) -> Simulation {
    run_with(profile, slave, Hooks::default(), selection, is_wanted, Writer::discarding())
}

fn run_with(
    profile: &Profile,
    Simulated { link, twins, reference }: Simulated,
    hooks: Hooks,
    selection: Selection,
    is_wanted: &dyn Fn(&CaseRecord) -> bool,
    writer: Writer,
) -> Simulation {
    let stop: Arc<AtomicBool> = hooks.stop.clone();
    let mut session = Session::new(link, profile, hooks);
    session.see_plc(Box::new(Observer(reference)));
    let (setup, permissions) = (Setup { profile, depth: Depth::Full, twins: &twins }, Permissions::all());
    let bench = Bench {
        setup,
        traits: session.traits(),
        has_observer: session.has_observer(),
        leave: &permissions,
        other_units: &[],
        selection: &selection,
    };
    let mut aims = Addresses::default();
    bench.cases(|case, _| {
        aims.extend(case.aims(profile.framing));
        ControlFlow::Continue(())
    });
    let options = running::options(setup.depth, permissions.clone(), selection.clone());
    let header = header::bare(&session, Target::Simulated, options);
    let backup = Backup::new(Journal::in_memory(profile.file.clone()), aims);
    let mut watcher = Watcher { result: Simulation::default(), is_wanted, stop };
    let ending = Run { session, header, writer, keeper: backup }.play(&bench, &mut watcher);
    Simulation {
        is_whole: ending.trouble.is_none() && ending.summary.restored.lost.is_empty(),
        warnings: ending.summary.counts.warn,
        ..watcher.result
    }
}
