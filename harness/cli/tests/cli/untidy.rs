//! Seeded runs on the simulated bus, amid habits, stale replies, lost frames and interruptions.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use fastrand::Rng;
use mbspec_link::{Action, Arrival, Bus, BusSettings, Disturbance, Link, LinkError, Signal, Station, Traits};
use mbspec_profile::{Overrides, Profile};
use mbspec_record::{Selection, Target};
use mbspec_runner::modbus_slave::record::{Reader, Restored, Writer};
use mbspec_runner::modbus_slave::{Backup, Bench, Hooks, Journal, Listener, Run, Session};
use mbspec_runner::{Permissions, RunError};
use mbspec_slave::{Bank, Habit, Options, Pace, Reference};
use mbspec_suites::{Depth, Setup};
use mbspec_wire::Table;
use rstest::rstest;

const PROFILE: &str = r#"format = 1
name = "Untidy"
family = "modbus"
unit = 1
functions = [1, 3, 5, 6, 15, 16]
line = { baud = 115200, response_timeout_ms = 200 }
limits = { read_registers = 20, write_registers = 20 }
area = [{ table = "coils", from = 0, to = 39 }, { table = "holding", from = 0, to = 69 }]
"#;
const SELECTIONS: [&str; 6] =
    ["function/fc06", "function/fc05,function/fc16", "distinct", "broadcast", "boundary/fc16", "nothing-follows"];

/// A gateway that replays every so many reads, on a line that loses frames.
struct Unreliable {
    slave: Box<dyn Station>,
    random: Rng,
    stale_every: usize,
    lost_per_thousand: u32,
    reads: usize,
    last_read: Vec<u8>,
    is_losing: Option<bool>,
}

impl Unreliable {
    fn pass_on(&mut self, replies: Vec<Action>, actions: &mut Vec<Action>) {
        for reply in replies {
            let Action::Send { at, mut bytes } = reply else { continue };
            if matches!(bytes[1], 1 | 3) {
                self.reads += 1;
                if self.reads.is_multiple_of(self.stale_every) && !self.last_read.is_empty() {
                    bytes.clone_from(&self.last_read);
                }
                self.last_read.clone_from(&bytes);
            }
            if self.random.u32(..1000) >= self.lost_per_thousand {
                actions.push(Action::Send { at, bytes });
            }
        }
    }
}

impl Station for Unreliable {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        let is_losing = *self.is_losing.get_or_insert_with(|| self.random.u32(..1000) < self.lost_per_thousand);
        let mut replies = Vec::new();
        self.slave.hear(now, if is_losing { Signal::BadCharacter(0) } else { signal }, &mut replies);
        self.pass_on(replies, actions);
    }

    fn alarm(&self) -> Option<Duration> {
        self.slave.alarm()
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let mut replies = Vec::new();
        self.is_losing = None;
        self.slave.wake(now, &mut replies);
        self.pass_on(replies, actions);
    }
}

/// The bus, which outlives a run that is cut off after so many frames.
#[derive(Clone)]
struct Cable {
    bus: Rc<RefCell<Bus>>,
    frames_left: Rc<Cell<usize>>,
}

impl Link for Cable {
    fn traits(&self) -> Traits {
        self.bus.borrow().traits()
    }

    fn now(&self) -> Duration {
        self.bus.borrow().now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.bus.borrow_mut().pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.frames_left.set(self.frames_left.get().saturating_sub(1));
        self.bus.borrow_mut().send(bytes)
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        match self.frames_left.get() {
            0 => Err(LinkError::Lost { name: "the cable".into(), source: std::io::ErrorKind::BrokenPipe.into() }),
            _ => self.bus.borrow_mut().receive(into, deadline),
        }
    }

    fn disturb(&mut self, disturbance: Disturbance) -> Result<(), LinkError> {
        self.bus.borrow_mut().disturb(disturbance)
    }
}

struct Quiet;

impl Listener for Quiet {}

fn habits(random: &mut Rng, profile: &Profile) -> Vec<Habit> {
    let names: Vec<&str> = Habit::all().filter(|(_, habit)| habit.suits(profile)).map(|(name, _)| name).collect();
    let one = |random: &mut Rng| match names[random.usize(..names.len())] {
        name @ "clamps" => format!("{name}={}", random.u16(50..5000)),
        name @ "rounds" => format!("{name}={}", random.u16(3..60)),
        name => format!("{name}={}", random.u16(10..if name == "slow-scan" { 150 } else { 400 })),
    };
    (0..random.usize(..4)).map(|_| one(random).parse().unwrap()).collect()
}

type Memory = Vec<((Table, u32), Option<u16>)>;

fn memory(slave: &Reference) -> Memory {
    let cells =
        [Table::Coils, Table::Holding].into_iter().flat_map(|table| (0..70).map(move |address| (table, address)));
    cells.map(|cell| (cell, slave.peek(cell.0, cell.1))).collect()
}

/// Every changed value is named. If the device could be reached to the end, none is changed and none named.
#[track_caller]
fn check(what: &str, slave: &Reference, before: &Memory, restored: &Restored, was_cut_off: bool) {
    let changed: BTreeSet<(Table, u32)> =
        memory(slave).into_iter().zip(before).filter(|(now, then)| now != *then).map(|((cell, _), _)| cell).collect();
    let named: BTreeSet<(Table, u32)> =
        restored.lost.iter().flat_map(|lost| lost.span.addresses().map(|address| (lost.table, address))).collect();
    assert!(changed.is_subset(&named), "{what}: changed {changed:?}, but named {named:?}");
    assert!(was_cut_off || named.is_empty(), "{what}: named {named:?}, of which {changed:?} are changed");
}

/// Returns whether anything was written.
fn one_run(seed: u64, profile: &Profile) -> bool {
    let mut random = Rng::with_seed(seed);
    let habits = habits(&mut random, profile);
    let reply_time = Duration::from_millis(random.u64(1..15));
    let slave =
        Reference::with_habits(profile, Options { process_data: seed, reply_time, ..Options::default() }, &habits);
    if random.bool() {
        // As on most real devices, where a replayed reply so often looks right.
        slave.with_bank(Bank::Table(Table::Holding), |bytes| bytes[..100].fill(0));
    }
    let (stale_every, lost_per_thousand) =
        ([usize::MAX, 3, 4, 5, 7, 11][random.usize(..6)], [0, 0, 10, 50][random.usize(..4)]);
    let station = Unreliable {
        slave: slave.station(Pace::Exact),
        random: random.fork(),
        stale_every,
        lost_per_thousand,
        reads: 0,
        last_read: Vec::new(),
        is_losing: None,
    };
    let bus = Bus::new(
        BusSettings { character: profile.line.characters(1), ..BusSettings::default() },
        vec![Box::new(station)],
    );
    let (mut stop_after, cut_after) = match random.u8(..3) {
        0 => (random.usize(5..150), usize::MAX),
        1 => (usize::MAX, random.usize(5..150)),
        _ => (usize::MAX, usize::MAX),
    };
    let cable = Cable { bus: Rc::new(RefCell::new(bus)), frames_left: Rc::new(Cell::new(cut_after)) };
    let only = SELECTIONS[random.usize(..SELECTIONS.len())];
    let what = format!(
        "seed {seed}: {only}, {habits:?}, stale {stale_every}, lost {lost_per_thousand}, stop {stop_after}, cut {cut_after}"
    );

    let stop: Arc<AtomicBool> = Arc::default();
    let signal = stop.clone();
    let trace = move |_: &_| {
        stop_after = stop_after.saturating_sub(1);
        signal.store(stop_after == 0, Ordering::Relaxed);
    };
    let session = Session::new(
        Box::new(cable.clone()),
        profile,
        Hooks { stop, trace: Some(Box::new(trace)), ..Hooks::default() },
    );
    let (permissions, selection) =
        (Permissions::all(), Selection { only: only.split(',').map(str::to_owned).collect(), ..Selection::default() });
    let bench = Bench {
        setup: Setup::new(profile, Depth::Full),
        traits: session.traits(),
        has_observer: false,
        leave: &permissions,
        other_units: &[],
        selection: &selection,
    };
    let folder = tempfile::tempdir().unwrap();
    let journal = Journal::new(folder.path(), profile.file.clone(), Target::Port("cable".into()), None);
    let header = Reader::from_source(&include_bytes!("../../../../fixtures/format-1/run.jsonl")[..]).unwrap().header;
    let header = mbspec_runner::modbus_slave::record::Header { upkeep: Vec::new(), ..header };
    let (before, backup) = (memory(&slave), Backup::new(journal, bench.plan().aims));
    let run = Run { session, header, writer: Writer::discarding(), keeper: backup };
    // A budget may run out in the middle of a case or of an experiment.
    let ending = match random.u8(..4) {
        0 => run.play_within(Duration::from_millis(random.u64(2000..8000)), &bench, &mut Quiet),
        _ => run.play(&bench, &mut Quiet),
    };

    let was_cut_off = cable.frames_left.get() == 0;
    assert!(
        was_cut_off || matches!(ending.trouble, None | Some(RunError::Interrupted)),
        "{what}: {:?}",
        ending.trouble
    );
    slave.pass_time(cable.now());
    check(&what, &slave, &before, &ending.summary.restored, was_cut_off);
    let mut restored = ending.summary.restored;
    if !restored.lost.is_empty() {
        cable.frames_left.set(usize::MAX);
        let mut session = Session::new(Box::new(cable.clone()), profile, Hooks::default());
        let mut backup = Backup::resume(folder.path()).unwrap();
        let (mut later, mut error) = backup.restore_later(&mut session);
        // Values that were clamped or rounded before the run knew of it can pass for another device's.
        if error.is_some() && habits.iter().any(|habit| matches!(habit, Habit::Adjusts { .. })) {
            check(&what, &slave, &before, &later, true);
            backup.force();
            (later, error) = backup.restore_later(&mut session);
        }
        assert!(error.is_none(), "{what}: {error:?}");
        restored = later;
        slave.pass_time(cable.now());
        check(&what, &slave, &before, &restored, false);
    }
    slave.pass_time(Duration::MAX);
    check(&format!("{what}, once every write has landed"), &slave, &before, &restored, false);
    restored.cells > 0
}

#[rstest]
fn what_a_run_says_of_the_values_is_true(#[values(0, 1, 2, 3)] part: u64) {
    let profile = Profile::parse("profile", PROFILE, &Overrides::default()).unwrap();
    let count = std::env::var("MBSPEC_SEEDS").map_or(300, |count| count.parse().unwrap());
    let writing = (0..count).filter(|index| one_run(4 * index + part, &profile)).count();
    assert!(writing as u64 > count * 3 / 4, "only {writing} runs wrote anything");
}
