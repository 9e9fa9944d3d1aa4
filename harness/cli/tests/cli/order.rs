//! The order of a run, depth `quick` and `--budget`. Times are on the simulated clock, and so exact.

use rstest::rstest;

use crate::support::{ALL, Folder};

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
    let suites = ["function", "boundary", "db-crossing", "exception", "broadcast", "framing", "timing"];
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
fn quick_fills_half_a_minute(#[values("cp341", "cm-ptp", "ac500", "modbus", "small.toml")] profile: &str) {
    let folder = Folder::new();
    let ran = folder.run(&format!("run {profile} --simulated --baud 9600 --depth quick --out out"));
    ran.exits(0);
    assert!(!ran.stdout.contains("unconditionally"));
    assert!((27.0..=30.0).contains(&seconds(&folder, "out")), "{}", seconds(&folder, "out"));
    folder.run("verify out").exits(0);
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
