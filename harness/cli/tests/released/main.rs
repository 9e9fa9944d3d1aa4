//! An outside program, written against the first release. It must compile and work as it stands.

#![cfg(test)]
#![cfg(unix)]
#![allow(deprecated)]

mod items;

use std::time::Duration;

use mbspec_link::{Bus, BusSettings};
use mbspec_profile::{Overrides, Profile};
use mbspec_reports::Compliance;
use mbspec_runner::record::{CaseRecord, Header, Options, Reader, RigFacts, Target, Writer};
use mbspec_runner::{Bench, Hooks, Journal, Judging, Keeper, Leave, Listener, Player, Run, Selection, Session};
use mbspec_slave::{Fault, Pace, Reference};
use mbspec_suites::{Depth, Setup, Verdict};

fn profile() -> Profile {
    Profile::parse("modbus", mbspec_fixtures::profile("modbus").unwrap().text, &Overrides::default()).unwrap()
}

fn session<'a>(profile: &'a Profile, fault: &str) -> Session<'a> {
    let reply_time = Duration::from_millis(5);
    let slave =
        Reference::new(profile, mbspec_slave::Options { fault: Fault::named(fault), reply_time, ..Default::default() });
    let settings = BusSettings { character: profile.line.characters(1), ..BusSettings::default() };
    Session::new(Box::new(Bus::new(settings, vec![slave.station(Pace::Exact)])), profile, Hooks::default())
}

#[derive(Default)]
struct Failures(Vec<String>);

impl Listener for Failures {
    fn case(&mut self, record: &CaseRecord, _steps: usize) {
        if record.verdict == Verdict::Fail {
            self.0.push(record.id.clone());
        }
    }
}

#[test]
fn it_plays_single_cases() {
    let profile = profile();
    let (mut session, judging, mut verdicts) = (session(&profile, "surplus-byte"), Judging::new(&profile), Vec::new());
    session.open(&mut Vec::new()).unwrap();
    let mut player = Player { session: &mut session, judging: &judging, patient: false, previous: None };
    let is_wanted = |id: &str, _| ["function/fc03/0-299", "function/fc06/0-299"].contains(&id);
    mbspec_suites::generate_where(Setup::new(&profile, Depth::Full), is_wanted, |case| {
        verdicts.push(player.play(&case, Vec::new()).0.verdict);
        std::ops::ControlFlow::Continue(())
    });
    assert_eq!(verdicts, [Verdict::Pass, Verdict::Fail]);
}

#[test]
fn it_makes_a_whole_run_and_its_reports() {
    let (profile, folder) = (profile(), tempfile::tempdir().unwrap());
    let (session, leave) = (session(&profile, "last-register-dropped"), Leave::all());
    let selection =
        Selection { only: vec!["function/fc06/0-299".into(), "function/fc16/0-299".into()], ..Selection::default() };
    let setup = Setup::new(&profile, Depth::Full);
    let bench = Bench {
        setup,
        traits: session.traits(),
        has_observer: false,
        leave: &leave,
        other_units: &[],
        selection: &selection,
    };
    let plan = bench.plan();
    let rig = RigFacts {
        target: Target::Simulated,
        link: "a bus of our own".into(),
        framing: profile.framing,
        unit: profile.unit,
        resolution_us: 0,
        echo: false,
        lineless: false,
        fault: None,
        twins: Vec::new(),
        station: None,
        operator: None,
        file: None,
    };
    let options = Options {
        depth: setup.depth,
        allow: leave.clone(),
        selection: selection.clone(),
        fail_fast: false,
        patient: false,
        strict: false,
        soak_seed: None,
    };
    let header = Header {
        format: 1,
        tool: "outside".into(),
        version: env!("CARGO_PKG_VERSION").into(),
        started: jiff::Timestamp::UNIX_EPOCH,
        profile: profile.file.clone(),
        rig,
        options,
        rerun: "outside".into(),
        selected: plan.selected,
        requirements: plan.coverage,
        upkeep: Vec::new(),
    };
    let keeper = Keeper::new(Journal::new(folder.path(), profile.file.clone(), Target::Simulated, None), plan.aims);
    let mut failures = Failures::default();
    let ending =
        Run { session, header, writer: Writer::create(folder.path()).unwrap(), keeper }.play(&bench, &mut failures);

    assert!(ending.trouble.is_none() && ending.summary.restored.lost.is_empty());
    assert_eq!(failures.0, ["function/fc16/0-299"]);
    assert_eq!(Reader::open(folder.path()).unwrap().count(), 2);
    assert_eq!(mbspec_reports::write_reports(folder.path(), false).unwrap().compliance().0, Compliance::Not);
    assert_eq!(mbspec_reports::verify(folder.path()).unwrap().differences, [""; 0]);
}
