//! A model of a real adapter on the simulated bus: it counts line errors, spoils whole frames, and can be pulled out.

use std::time::Duration;

use mbspec_link::{Arrival, Bus, BusSettings, Disturbance, Link, LinkError, Reattachment, Traits};
use mbspec_profile::{Overrides, Profile};
use mbspec_record::{Selection, Target, Verdict};
use mbspec_runner::modbus_slave::record::{CaseRecord, Header, Reader, Writer};
use mbspec_runner::modbus_slave::{AdapterNews, Backup, Bench, Ending, Hooks, Journal, Listener, Run, Session};
use mbspec_runner::{Allow, Permissions};
use mbspec_slave::{Fault, Options, Pace, Reference};
use mbspec_suites::{Depth, Setup};
use rstest::rstest;

use crate::bench::memory;

const PROFILE: &str = r#"format = 1
name = "Behind an adapter"
family = "modbus"
unit = 1
functions = [3, 4, 6, 8, 16]
line = { baud = 19200, parity = "even", response_timeout_ms = 200 }
area = [{ table = "holding", from = 0, to = 69 }, { table = "input", from = 0, to = 9 }]
"#;

/// Gets the request, the first bytes of its reply, and the request's number. Returns whether it has made a line error.
type Noise = fn(&[u8], &mut Vec<u8>, usize) -> bool;

struct Adapter {
    profile: Profile,
    bus: Bus,
    request: Option<Vec<u8>>,
    requests: usize,
    noise: Noise,
    line_errors: u32,
    has_break: bool,
    /// With this request it goes, and after so many looks it is back, on this bus if one is given.
    pulled_at: usize,
    looks_left: usize,
    next_bus: Option<Bus>,
}

fn profile() -> Profile {
    Profile::parse("profile", PROFILE, &Overrides::default()).unwrap()
}

fn slave(options: Options) -> Reference {
    Reference::new(&profile(), options)
}

fn bus(slave: &Reference) -> Bus {
    Bus::new(
        BusSettings { character: profile().line.characters(1), ..BusSettings::default() },
        vec![slave.station(Pace::Exact)],
    )
}

impl Adapter {
    fn to(slave: &Reference) -> Self {
        Self {
            profile: profile(),
            bus: bus(slave),
            request: None,
            requests: 0,
            noise: |_, _, _| false,
            line_errors: 0,
            has_break: true,
            pulled_at: usize::MAX,
            looks_left: 8,
            next_bus: None,
        }
    }
}

impl Link for Adapter {
    fn traits(&self) -> Traits {
        Traits { resolution: Duration::from_millis(3), ..self.bus.traits() }
    }

    fn now(&self) -> Duration {
        self.bus.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.bus.pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        (self.request, self.requests) = (Some(bytes.to_vec()), self.requests + 1);
        self.bus.send(bytes)
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        if self.requests >= self.pulled_at {
            return Err(LinkError::Lost { name: "the adapter".into(), source: std::io::ErrorKind::BrokenPipe.into() });
        }
        let arrival = self.bus.receive(into, deadline)?;
        if let Some(request) = self.request.take_if(|_| arrival == Arrival::Bytes) {
            self.line_errors += u32::from((self.noise)(&request, into, self.requests));
        }
        Ok(arrival)
    }

    fn disturb(&mut self, disturbance: Disturbance) -> Result<(), LinkError> {
        assert_eq!(disturbance, Disturbance::Break, "no adapter spoils one character within a frame");
        if self.has_break { self.bus.disturb(disturbance) } else { Err(LinkError::CannotDisturb) }
    }

    fn send_with_wrong_parity(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        bytes.iter().try_for_each(|&byte| self.bus.disturb(Disturbance::BadCharacter(byte)))
    }

    fn line_errors(&self) -> u32 {
        self.line_errors
    }

    fn reattach(&mut self) -> Result<Reattachment, LinkError> {
        self.looks_left -= 1;
        if self.looks_left > 0 {
            return Ok(Reattachment::NotYet);
        }
        if let Some(mut bus) = self.next_bus.take() {
            bus.pause_until(self.bus.now());
            self.bus = bus;
        }
        self.pulled_at = usize::MAX;
        Ok(Reattachment::Done("another port".into()))
    }
}

#[derive(Default)]
struct Heard {
    cases: Vec<CaseRecord>,
    news: Vec<String>,
}

impl Listener for Heard {
    fn case(&mut self, record: &CaseRecord, _: usize) {
        self.cases.push(record.clone());
    }

    fn adapter(&mut self, news: &AdapterNews) {
        self.news.push(news.to_string());
    }
}

impl Heard {
    fn ids(&self, verdict: Verdict) -> Vec<&str> {
        self.cases.iter().filter(|case| case.verdict == verdict).map(|case| case.id.as_str()).collect()
    }

    fn worst(&self) -> Verdict {
        self.cases.iter().map(|case| case.verdict).max().unwrap()
    }

    fn text(&self) -> String {
        let reasons = self.cases.iter().flat_map(|case| &case.reason).map(|reason| reason.text.as_str());
        reasons
            .chain(self.cases.iter().flat_map(|case| &case.findings).map(|finding| finding.message.as_str()))
            .collect()
    }
}

fn run_with(adapter: Adapter, only: &str, permissions: &Permissions) -> (Heard, Ending) {
    let profile = adapter.profile.clone();
    let session = Session::new(Box::new(adapter), &profile, Hooks::default());
    let selection = Selection { only: only.split(',').map(str::to_owned).collect(), ..Selection::default() };
    let bench = Bench {
        setup: Setup::new(&profile, Depth::Full),
        traits: session.traits(),
        has_observer: false,
        leave: permissions,
        other_units: &[],
        selection: &selection,
    };
    let released = Reader::from_source(&include_bytes!("../../../../fixtures/format-1/run.jsonl")[..]).unwrap().header;
    let mut header = Header { upkeep: Vec::new(), version: env!("CARGO_PKG_VERSION").into(), ..released };
    header.rig.target = Target::Port("adapter".into());
    let (backup, mut heard) =
        (Backup::new(Journal::in_memory(profile.file.clone()), bench.plan().aims), Heard::default());
    let ending = Run { session, header, writer: Writer::discarding(), keeper: backup }.play(&bench, &mut heard);
    (heard, ending)
}

fn run(adapter: Adapter, only: &str) -> (Heard, Ending) {
    run_with(adapter, only, &Permissions::all())
}

fn noisy(noise: Noise, only: &str) -> (Heard, Ending) {
    run(Adapter { noise, ..Adapter::to(&slave(Options::default())) }, only)
}

#[test]
fn a_glitch_that_the_driver_has_counted_is_the_line_s_and_one_that_it_has_not_is_the_device_s() {
    let counted = |request: &[u8], reply: &mut Vec<u8>, _| {
        reply.splice(..0, (request[1] == 4).then_some(0xFE));
        request[1] == 4
    };
    let (heard, _) = noisy(counted, "function/fc04");
    assert!(heard.worst() == Verdict::Warn && heard.text().contains("biasing"), "{}", heard.text());
    let uncounted = |request: &[u8], reply: &mut Vec<u8>, _| {
        reply.splice(..0, (request[1] == 4).then_some(0xFE));
        false
    };
    assert_eq!(noisy(uncounted, "function/fc04").0.worst(), Verdict::Fail);
}

#[test]
fn a_reply_that_the_line_spoils_now_and_then_fails_nothing() {
    let now_and_then = |_: &[u8], reply: &mut Vec<u8>, number: usize| {
        let is_hit = number % 23 == 4;
        reply[0] ^= if is_hit { 0x40 } else { 0 };
        is_hit
    };
    let (heard, ending) = noisy(now_and_then, "function,boundary/fc03");
    assert_eq!((heard.ids(Verdict::Fail), heard.ids(Verdict::Warn)), (vec![], vec![]), "{}", heard.text());
    assert!(heard.ids(Verdict::Pass).len() > 10 && ending.summary.restored.lost.is_empty());
}

#[test]
fn a_reply_that_the_line_spoils_every_time_is_the_rig_s_error() {
    let always = |request: &[u8], reply: &mut Vec<u8>, _| {
        reply[0] ^= if request[1] == 6 { 0x40 } else { 0 };
        request[1] == 6
    };
    let (heard, _) = noisy(always, "function/fc06");
    assert!(heard.worst() == Verdict::Error && heard.text().contains("parity or framing errors"), "{}", heard.text());
}

#[test]
fn a_device_that_answers_with_another_parity_is_not_tested() {
    let (heard, ending) = noisy(|_, _, _| true, "function");
    assert!(heard.cases.is_empty() && ending.trouble.unwrap().to_string().contains("Try another --parity"));
}

#[test]
fn wrong_parity_is_played_on_a_real_port_and_can_only_warn_there() {
    let (heard, _) = run(Adapter::to(&slave(Options::default())), "timing/parity-error");
    assert_eq!(heard.ids(Verdict::Pass).len(), 2);
    let careless = slave(Options { fault: Some(Fault::named("parity-ignored").unwrap()), ..Options::default() });
    let (before, (heard, _)) = (memory(&careless), run(Adapter::to(&careless), "timing/parity-error"));
    assert!(heard.worst() == Verdict::Warn && heard.text().contains("or the adapter did not"), "{}", heard.text());
    assert!(memory(&careless) == before);
}

#[rstest]
#[case(true, &[Allow::Intrusive], Verdict::Pass, "")]
#[case(true, &[], Verdict::Skip, "needs --allow intrusive")]
#[case(false, &[Allow::Intrusive], Verdict::Skip, "the port's driver cannot make this line error")]
fn a_break_needs_permission_and_a_driver_that_can(
    #[case] has_break: bool,
    #[case] allowed: &[Allow],
    #[case] verdict: Verdict,
    #[case] text: &str,
) {
    let text_of_cp341 = include_str!("../../../../fixtures/profiles/cp341.toml");
    let profile =
        Profile::parse("cp341", text_of_cp341, &Overrides { baud: Some(19200), ..Overrides::default() }).unwrap();
    let adapter =
        Adapter { has_break, profile: profile.clone(), ..Adapter::to(&Reference::new(&profile, Options::default())) };
    let (heard, _) = run_with(adapter, "timing/break/read", &allowed.iter().copied().collect());
    assert_eq!((heard.worst(), heard.text().as_str()), (verdict, text));
}

#[test]
fn a_run_goes_on_and_restores_wherever_its_adapter_is_pulled() {
    let only = "function/fc06,function/fc16,function/fc08/listen-only";
    let (whole, _) = run(Adapter::to(&slave(Options::default())), only);
    let exchanges: usize = whole.cases.iter().map(|case| case.exchanges.len() + case.upkeep.len()).sum();
    for pulled_at in 2..exchanges + 4 {
        let slave = slave(Options::default());
        let (before, (heard, ending)) = (memory(&slave), run(Adapter { pulled_at, ..Adapter::to(&slave) }, only));
        assert!(ending.trouble.is_none() && memory(&slave) == before, "{pulled_at}: {:?}", ending.trouble);
        assert_eq!(heard.ids(Verdict::Pass), whole.ids(Verdict::Pass), "{pulled_at}: {}", heard.text());
        assert!(heard.news[1].contains("back as another port"), "{pulled_at}");
    }
}

#[test]
fn nothing_is_written_to_another_device_behind_the_adapter_that_came_back() {
    let other = slave(Options { process_data: 99, ..Options::default() });
    let adapter = Adapter { pulled_at: 14, next_bus: Some(bus(&other)), ..Adapter::to(&slave(Options::default())) };
    let (before, (heard, ending)) = (memory(&other), run(adapter, "function/fc06,function/fc16"));
    assert!(ending.trouble.unwrap().to_string().contains("another device seems to be behind it"));
    assert!(
        memory(&other) == before && !ending.summary.restored.lost.is_empty() && heard.ids(Verdict::Fail).is_empty()
    );
}

#[test]
fn an_adapter_that_stays_away_ends_the_run() {
    let adapter = Adapter { pulled_at: 14, looks_left: usize::MAX, ..Adapter::to(&slave(Options::default())) };
    let (heard, ending) = run(adapter, "function/fc06,function/fc16");
    assert!(ending.trouble.unwrap().to_string().contains("cable pulled") && heard.news.len() == 1);
}
