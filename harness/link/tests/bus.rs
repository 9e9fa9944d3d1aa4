#![cfg(test)]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use mbspec_link::*;

const CHARACTER: Duration = Duration::from_millis(1);

type Log = Arc<Mutex<Vec<(u128, String)>>>;

/// Notes what it hears, and answers the byte 1 with `reply` after `delay` characters.
struct Parrot {
    log: Log,
    reply: Vec<u8>,
    delay: u32,
}

impl Station for Parrot {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        self.log.lock().unwrap().push((now.as_millis(), format!("{signal:?}")));
        if signal == Signal::Bytes(&[1]) && !self.reply.is_empty() {
            actions.push(Action::Send { at: now + CHARACTER * self.delay, bytes: self.reply.clone() });
        }
    }

    fn alarm(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Duration, _: &mut Vec<Action>) {}
}

fn bus(settings: BusSettings, replies: &[(&[u8], u32)]) -> (Bus, Vec<Log>) {
    let logs: Vec<Log> = replies.iter().map(|_| Log::default()).collect();
    let parrot = |(&(reply, delay), log): (&(&[u8], u32), &Log)| {
        Box::new(Parrot { log: log.clone(), reply: reply.to_vec(), delay }) as Box<dyn Station>
    };
    (Bus::new(BusSettings { character: CHARACTER, ..settings }, replies.iter().zip(&logs).map(parrot).collect()), logs)
}

/// Each delivery with its time in milliseconds, until the line has been quiet for a second.
fn deliveries(bus: &mut Bus) -> Vec<(u128, Vec<u8>)> {
    std::iter::from_fn(|| {
        let mut bytes = Vec::new();
        (bus.receive(&mut bytes, bus.now() + Duration::from_secs(1)).unwrap() == Arrival::Bytes)
            .then(|| (bus.now().as_millis(), bytes))
    })
    .collect()
}

#[test]
fn characters_take_their_time_and_reach_every_station() {
    let (mut bus, logs) =
        bus(BusSettings::default(), &[[(&[7u8, 8][..], 3)].as_slice(), &[(&[][..], 0); MOST_STATIONS - 1]].concat());
    bus.send(&[9, 1]).unwrap();
    assert_eq!(deliveries(&mut bus), [(6, vec![7]), (7, vec![8])]);
    for log in &logs[1..] {
        assert_eq!(log.lock().unwrap().iter().map(|(time, _)| *time).collect::<Vec<_>>(), [1, 2, 6, 7]);
    }
}

#[test]
fn two_talkers_spoil_the_characters_that_overlap() {
    let (mut bus, _) = bus(BusSettings::default(), &[(&[7, 8], 2), (&[5, 6], 3)]);
    bus.send(&[1]).unwrap();
    assert_eq!(deliveries(&mut bus).into_iter().flat_map(|(_, bytes)| bytes).collect::<Vec<_>>(), [7, 0, 0, 6]);
}

#[test]
fn an_adapter_echoes_and_delivers_on_its_own_beat() {
    let (mut bus, _) = bus(
        BusSettings { echo: true, delivery: Duration::from_millis(16), ..BusSettings::default() },
        &[(&[7, 8, 9], 13)],
    );
    bus.send(&[1]).unwrap();
    assert_eq!(deliveries(&mut bus), [(16, vec![1, 7, 8]), (32, vec![9])]);
}

#[test]
fn line_errors_reach_the_station_as_such() {
    let (mut bus, logs) = bus(BusSettings::default(), &[(&[], 0)]);
    bus.disturb(Disturbance::BadCharacter(4)).unwrap();
    bus.disturb(Disturbance::Break).unwrap();
    assert_eq!(*logs[0].lock().unwrap(), [(1, "BadCharacter(4)".to_owned()), (2, "Break".to_owned())]);
}

#[test]
fn noise_is_repeatable() {
    let spoilt = |noise_seed| {
        let (mut bus, logs) =
            bus(BusSettings { noise_per_million: 100_000, noise_seed, ..BusSettings::default() }, &[(&[], 0)]);
        bus.send(&[2; 1000]).unwrap();
        let log = logs[0].lock().unwrap();
        log.iter().filter(|(_, signal)| signal.starts_with("Bad")).map(|(time, _)| *time).collect::<Vec<_>>()
    };
    assert!((70..130).contains(&spoilt(1).len()));
    assert_eq!(spoilt(1), spoilt(1));
    assert_ne!(spoilt(1), spoilt(2));
}

#[rstest::rstest]
#[case(true, Echo::Present)]
#[case(false, Echo::Absent)]
fn a_transceiver_gives_the_devices_bytes_alone(#[case] echo: bool, #[case] found: Echo) {
    let (bus, _) = bus(BusSettings { echo, ..BusSettings::default() }, &[(&[7, 8, 9], 5)]);
    let mut transceiver = Transceiver::new(Box::new(bus), Carrier::SerialLine);
    transceiver.send(&[1]).unwrap();
    let mut arriving = transceiver.start_listening();
    transceiver.drain(&mut arriving, 10 * CHARACTER, 100 * CHARACTER).unwrap();
    assert_eq!((arriving.bytes(), transceiver.echo()), (&[7, 8, 9][..], found));
    assert_eq!(arriving.first_at(), Some(7 * CHARACTER));

    transceiver.carry_over(&mut arriving, 2);
    assert_eq!((arriving.bytes(), transceiver.start_listening().bytes()), (&[7, 8][..], &[9][..]));
}

/// Sends back each frame that two characters of silence have ended.
#[derive(Default)]
struct Mirror {
    takes_runs: bool,
    frame: Vec<u8>,
    last_heard: Duration,
    signals: Arc<Mutex<usize>>,
}

impl Station for Mirror {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, _: &mut Vec<Action>) {
        *self.signals.lock().unwrap() += 1;
        self.frame.extend(if let Signal::Bytes(bytes) = signal { bytes } else { &[0xEE] });
        self.last_heard = now;
    }

    fn alarm(&self) -> Option<Duration> {
        (!self.frame.is_empty()).then(|| self.last_heard + 2 * CHARACTER)
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        actions.push(Action::Send { at: now, bytes: std::mem::take(&mut self.frame) });
    }

    fn only_collects(&self, _: Duration) -> bool {
        self.takes_runs
    }
}

/// Random sends, pauses and waits, many of which collide. Gives what each wait brought, and how often the station heard.
fn random_traffic(settings: BusSettings, takes_runs: bool) -> (Vec<(Duration, Vec<u8>)>, usize) {
    let mirror = Mirror { takes_runs, ..Mirror::default() };
    let signals = mirror.signals.clone();
    let mut bus = Bus::new(BusSettings { character: CHARACTER, ..settings }, vec![Box::new(mirror)]);
    let (mut random, mut log) = (fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..2000 {
        bus.send(&(1..=random.u8(1..12)).collect::<Vec<_>>()).unwrap();
        bus.pause_until(bus.now() + CHARACTER * random.u32(..4));
        let (mut bytes, count, deadline) = (Vec::new(), random.usize(..14), bus.now() + CHARACTER * random.u32(..30));
        while let due @ 1.. = count.saturating_sub(bytes.len()) {
            let arrival =
                if takes_runs { bus.receive_due(&mut bytes, due, deadline) } else { bus.receive(&mut bytes, deadline) };
            if arrival.unwrap() != Arrival::Bytes {
                break;
            }
        }
        log.push((bus.now(), bytes));
    }
    (log, *signals.lock().unwrap())
}

#[test]
fn characters_played_at_once_come_to_the_same_as_one_by_one() {
    let plain = BusSettings::default();
    let (echo, noise) = (BusSettings { echo: true, ..plain }, BusSettings { noise_per_million: 20_000, ..plain });
    for settings in [plain, echo, noise, BusSettings { delivery: 4 * CHARACTER, ..plain }] {
        assert!(random_traffic(settings, true).0 == random_traffic(settings, false).0, "{settings:?}");
    }
    assert!(random_traffic(plain, true).1 < random_traffic(plain, false).1);
}
