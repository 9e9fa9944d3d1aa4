//! The order of a run, depth `quick` and `--budget`. Times are on the simulated clock, and so exact.

use mbspec_link::{Bus, BusSettings};
use mbspec_profile::{Overrides, Profile};
use mbspec_record::{Depth, Selection};
use mbspec_runner::Permissions;
use mbspec_runner::modbus_slave::record::{CaseRecord, Header, Options as RunOptions, Purpose, Reader, Writer};
use mbspec_runner::modbus_slave::{Backup, Bench, Hooks, Journal, Listener, Run, Session};
use mbspec_slave::{Options, Pace, Reference};
use mbspec_suites::Setup;
use mbspec_wire::Table;
use rstest::rstest;

use crate::support::{ALL, Folder, SMALL};

fn seconds(folder: &Folder, out: &str) -> f64 {
    folder.record(out).pop().unwrap()["duration_us"].as_f64().unwrap() / 1e6
}

fn ids(folder: &Folder, out: &str) -> Vec<String> {
    folder.cases(out).iter().map(|case| case["id"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_run_mixes_the_suites_and_its_reports_do_not() {
    let folder = Folder::new();
    let ran = folder.run("run cp341 --simulated --out out");
    assert!(ran.exits(0).stdout.contains("\nfunction ") && seconds(&folder, "out") < 300.0);
    let suites = ["function", "boundary", "db-crossing", "exception", "broadcast", "framing", "timing", "mapping"];
    let played = ids(&folder, "out");
    assert!(played[0].starts_with("function/known/") && played[1].starts_with("function/known/"));
    for suite in suites {
        assert!(played[..40].iter().any(|id| id.starts_with(suite)), "{suite} comes late");
    }
    let mut listed: Vec<String> = folder.run("list cp341").stdout.lines().map(str::to_owned).collect();
    let mut sorted = played.clone();
    listed.sort();
    sorted.sort();
    assert_eq!(sorted, listed);

    let junit = folder.read("out/junit.xml");
    let names = junit.split("<testsuite ").skip(1).map(|suite| suite.split("name=\"").nth(1).unwrap());
    assert_eq!(names.map(|name| name.split('"').next().unwrap()).collect::<Vec<_>>(), suites);
}

#[test]
fn a_long_backup_does_not_hold_up_the_reads() {
    let folder = Folder::new();
    folder.run("run ac500 --simulated --baud 9600 --fault unknown-function-silent --fail-fast --out out").exits(1);
    assert!(seconds(&folder, "out") < 20.0);
}

#[rstest]
fn a_server_that_leaks_connections_dies_in_that_case_and_unchanged(#[values("quick", "full")] depth: &str) {
    let folder = Folder::new();
    folder
        .run(&format!("run modbus-tcp --simulated --depth {depth} --fault connections-never-freed --out out"))
        .exits(1);
    assert_eq!(folder.with_verdict("out", "fail"), ["tcp/reconnect/many-times"]);
    assert_eq!(folder.record("out").pop().unwrap()["restored"]["lost"], serde_json::json!([]));
}

#[test]
fn a_very_long_backup_is_made_in_two_parts() {
    let folder = Folder::new();
    folder.run("run ac500 --simulated --baud 9600 --fault last-register-dropped --fail-fast --out early").exits(1);
    assert!(seconds(&folder, "early") < 60.0);

    let large = SMALL.replace("to = 139", "to = 9999").replace("from = 150\nto = 159", "from = 10150\nto = 10159");
    let profile = Profile::parse("large", &large, &Overrides { baud: Some(9600), ..Overrides::default() }).unwrap();
    let slave = Reference::new(&profile, Options { process_data: 7, ..Options::default() });
    let memory = || (0..10_000).map(|address| slave.peek(Table::Holding, address)).collect::<Vec<_>>();
    let settings = BusSettings { character: profile.line.characters(1), ..BusSettings::default() };
    let session =
        Session::new(Box::new(Bus::new(settings, vec![slave.station(Pace::Exact)])), &profile, Hooks::default());
    let (setup, leave, selection) = (Setup::new(&profile, Depth::Full), &Permissions::all(), &Selection::default());
    let bench = Bench { setup, traits: session.traits(), has_observer: false, leave, other_units: &[], selection };
    let header = Reader::open(&folder.path("early")).unwrap().header;
    let header = Header { options: RunOptions { fail_fast: false, ..header.options.clone() }, ..header };
    let keeper = Backup::new(Journal::in_memory(profile.file.clone()), bench.plan().aims);
    let (before, mut saves) = (memory(), Saves(0));
    let ending = Run { session, header, writer: Writer::discarding(), keeper }.play(&bench, &mut saves);
    assert!(ending.summary.restored.cells >= 10_000 && ending.summary.counts.fail == 0);
    assert!(saves.0 == 2 && ending.summary.restored.lost.is_empty() && memory() == before);
}

/// Counts the cases before which something was saved.
struct Saves(usize);

impl Listener for Saves {
    fn case(&mut self, record: &CaseRecord, _: usize) {
        self.0 += usize::from(record.upkeep.iter().any(|exchange| exchange.purpose == Some(Purpose::Save)));
    }
}

#[rstest]
fn quick_fills_half_a_minute(#[values("cp341", "cp441-2", "cm-ptp", "ac500", "modbus", "small.toml")] profile: &str) {
    let folder = Folder::new();
    let ran = folder.run(&format!("run {profile} --simulated --baud 9600 --depth quick --out out"));
    ran.exits(0);
    assert!(!ran.stdout.contains("unconditionally"));
    assert!((27.0..=30.0).contains(&seconds(&folder, "out")), "{}", seconds(&folder, "out"));
    folder.run("verify out").exits(0);
}

#[rstest]
fn quick_prefers_addresses_that_it_has_saved_anyway(#[values("cp441-2", "ac500")] profile: &str) {
    let folder = Folder::new();
    folder.run(&format!("run {profile} --simulated --baud 9600 --depth quick --out out")).exits(0);
    let playing: u64 = folder.cases("out").iter().map(|case| case["duration_us"].as_u64().unwrap()).sum();
    let besides = seconds(&folder, "out") - playing as f64 / 1e6;
    assert!(besides < 4.5, "{besides}");
}

#[test]
fn quick_still_has_the_case_that_an_old_script_names() {
    let folder = Folder::new();
    assert!(!folder.run("list cp341 --depth quick").stdout.contains("function/control-bytes/fc01"));
    folder.run("run cp341 --simulated --depth quick --only function/control-bytes/fc01,crc-low --out out").exits(0);
    let quick = folder.run("list cp341 --depth quick --only crc-low").stdout.lines().count();
    assert!(ids(&folder, "out").contains(&"function/control-bytes/fc01".to_owned()));
    assert_eq!(ids(&folder, "out").len(), 1 + quick);
    folder.run("list cp341 --depth quick --only distinct/holding/whole").exits(2).says("only cases of --depth full");
}

#[rstest]
#[case("cp341", 20.0)]
#[case("cp341 --reply-time 200ms", 60.0)]
#[case("ac500 --baud 9600", 30.0)]
#[case("modbus --habit deaf-after-reply", 40.0)]
#[case("modbus --habit busy-after-write", 30.0)]
#[case("modbus-tcp --depth exhaustive", 30.0)]
fn a_budget_is_used_and_kept(#[case] device: &str, #[case] budget: f64) {
    let folder = Folder::new();
    folder
        .run(&format!("run {device} --simulated --budget {budget}s --out out"))
        .exits(0)
        .says("skipped: no time within the --budget of")
        .says("hold their earlier values again")
        .says("Verdict: incomplete");
    assert!((0.75 * budget..=budget).contains(&seconds(&folder, "out")), "{}", seconds(&folder, "out"));
    assert!(!folder.read("out/junit.xml").contains("<error"));
    folder.run("verify out").exits(0);
}

#[test]
fn a_budget_that_is_large_enough_changes_no_verdict() {
    let folder = Folder::new();
    folder.run("run cp341 --simulated --budget 10m").exits(0).says("unconditionally compliant");
}

#[test]
fn a_budget_that_is_too_small_is_an_error() {
    let folder = Folder::new();
    folder.run("run cp341 --simulated --budget 10ms").exits(2).says("no case fits");
    folder.run("run cp341 --simulated --budget 30").exits(2).says("a number and a unit");
}

#[test]
fn a_budget_finds_a_fault_and_does_not_blame_a_habit_that_it_had_no_time_for() {
    let folder = Folder::new();
    folder.run("run cp341 --simulated --budget 30s --fault last-register-dropped").exits(1);
    folder.run("run modbus --simulated --budget 8s --habit late-write=1500 --out out").exits(3).says("--only");
    assert!(folder.with_verdict("out", "fail").is_empty());
}

#[test]
fn a_budget_ends_a_run_on_a_real_clock_with_the_values_back() {
    let folder = Folder::new();
    let (_server, port) = folder.serve("small.toml --pty ./tty --reply-time 20ms");
    folder
        .run(&format!("run small.toml --port {port} {ALL} --budget 8s"))
        .exits(0)
        .says("no time within the --budget")
        .says("hold their earlier values again");
}
