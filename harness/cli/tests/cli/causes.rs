//! One bug, one finding.

use std::collections::BTreeSet;

use rstest::rstest;
use serde_json::Value;

use crate::bench::{Bench, memory, reference};
use crate::support::{ALL, Folder, SMALL};

fn causes(folder: &Folder, out: &str) -> Vec<Value> {
    let findings: Value = serde_json::from_str(&folder.read(&format!("{out}/findings.json"))).unwrap();
    assert_eq!(findings["format"], 1);
    findings["causes"].as_array().unwrap().clone()
}

fn titles(folder: &Folder, out: &str) -> Vec<String> {
    causes(folder, out).iter().map(|cause| cause["title"].as_str().unwrap().to_owned()).collect()
}

#[rstest]
#[case("last-register-dropped", "FC 16 does not store its last register")]
#[case("last-coil-dropped", "FC 15 does not store its last coil")]
#[case("register-written-one-late", "FC 06 also changes the register after its last")]
#[case("read-limit-one-short", "FC 03 is refused above 124 registers; the limit is 125")]
#[case("first-address-unreachable", "FC 03 gets exception 02 (illegal address) at the first address of an area")]
#[case("request-of-33-bytes-lost", "FC 15/16/23 gets no answer when the request has 33 bytes")]
#[case("silent-once-in-50", "A request gets no answer now and then")]
#[case("deaf-after-bad-checksum", "After a request with a bad checksum, the next good request gets no answer")]
#[case("register-limit-one-over", "FC 03 with a quantity over the limit, such as 126, is served; exception 03 is due")]
#[case("broadcast-coils-ignored", "FC 15 sent as a broadcast is not stored")]
#[case("write-reply-has-byte-count", "FC 16 gets a wrong reply: the reply's quantity is 2, expected 1")]
fn a_title_says_what_the_failures_have_in_common(#[case] fault: &str, #[case] title: &str) {
    let folder = Folder::new();
    let ran = folder.run(&format!("run modbus --simulated --fault {fault} --out out"));
    assert_eq!(titles(&folder, "out"), [title]);
    assert!(ran.exits(1).stdout.lines().last().unwrap().contains(&format!("1. FAIL {title} (")));
}

#[test]
fn every_report_has_the_same_causes_worst_first_and_no_finding_is_lost() {
    let folder = Folder::new();
    let ran = folder
        .run("run modbus --simulated --fault gap-limit-doubled,last-register-dropped,unmapped-draws-03 --out out");
    let (causes, titles) = (causes(&folder, "out"), titles(&folder, "out"));
    assert_eq!(Vec::from_iter(causes.iter().map(|cause| &cause["verdict"])), ["fail", "fail", "warn"]);
    let last_lines: Vec<&str> = ran.stdout.lines().rev().take(3).collect();
    assert!(titles.iter().rev().zip(last_lines).all(|(title, line)| line.contains(title)), "{}", ran.stdout);
    let (page, junit) = (folder.read("out/report.html"), folder.read("out/junit.xml"));
    assert!(titles.iter().map(|title| page.find(title).unwrap()).is_sorted());
    assert_eq!(
        junit.matches(&format!("Cause: {}\"", titles[0])).count() + 2,
        causes[0]["cases"].as_array().unwrap().len()
    );
    assert_eq!(junit.matches("<testcase ").count(), folder.cases("out").len());

    let has = |cause: &Value, key: &str, value: &Value| cause[key].as_array().unwrap().contains(value);
    for case in folder.cases("out") {
        for finding in case["findings"].as_array().into_iter().flatten() {
            assert!(
                causes.iter().any(
                    |cause| has(cause, "cases", &case["id"]) && has(cause, "requirements", &finding["requirement"])
                )
            );
        }
    }
    for (number, cause) in causes.iter().enumerate() {
        let (rerun, out) =
            (cause["rerun"].as_str().unwrap().strip_prefix("mbspec ").unwrap(), format!("again{number}"));
        folder.run(&format!("{rerun} --out {out}"));
        assert_eq!(folder.with_verdict(&out, cause["verdict"].as_str().unwrap()).len(), 1);
    }
}

#[test]
fn a_clean_run_has_no_causes_and_a_waived_one_says_so() {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --depth quick --out clean").exits(0);
    assert!(causes(&folder, "clean").is_empty());
    folder.write("waived.toml", format!("{SMALL}[[waiver]]\nrequirement = \"modbus.unmapped\"\nreason = \"Known\"\n"));
    folder.run("run waived.toml --simulated --fault unmapped-draws-03 --out out").exits(0).says("1. WAIVED FC 01");
    assert!(matches!(&causes(&folder, "out")[..], [cause] if cause["verdict"] == "warn" && cause["waiver"] == "Known"));
}

/// The device takes what `own` says, and the run's profile promises more.
#[rstest]
#[case(&format!("{SMALL}[limits]\nwrite_registers = 100\n"), "FC 16 is refused above 100 registers; the limit is 123")]
#[case(&format!("{SMALL}[limits]\nread_registers = 77\n"), "FC 03 is refused above 77 registers; the limit is 125")]
#[case(&SMALL.replace("from = 0\nto = 9\n", "from = 0\nto = 6\n"), "FC 04 gets exception 02 (illegal address) from address 7 up")]
fn a_few_more_requests_find_the_threshold(#[case] own: &str, #[case] title: &str) {
    let (folder, slave) = (Folder::new(), reference(own, None));
    let (before, bench) = (memory(&slave), Bench::plain(&slave));
    folder.run(&format!("run small.toml --port {} {ALL} --skip timing,framing --out out", bench.port)).exits(1);
    assert_eq!(titles(&folder, "out"), [title]);
    assert!(memory(&slave) == before);
    folder.run("verify out").exits(0);
}

#[test]
fn narrowing_writes_nothing_without_permission() {
    let (folder, slave) = (Folder::new(), reference(&format!("{SMALL}[limits]\nread_registers = 77\n"), None));
    let bench = Bench::new(&slave, |passing| {
        assert!(!mbspec_wire::Function(passing.request[1]).writes());
        passing.forward();
    });
    folder.run(&format!("run small.toml --port {} --only boundary --out out", bench.port)).exits(1).says("above 77");
}

#[test]
fn a_wrong_value_is_shown_with_its_name_and_a_good_checksum_is_not_marked() {
    let folder = Folder::new();
    folder.write("named.toml", SMALL.replace("to = 139\n", "to = 139\nname = \"Set points\"\n"));
    let ran = folder.run("run named.toml --simulated --fault value-8000-not-stored --only extreme-values --out out");
    ran.exits(1).says("holding 0 (Set points) is 0x8001, expected 0x8000").says("earlier   11 06 00 00 80 00");
    folder
        .run("run named.toml --simulated --fault write-reply-has-byte-count --only function/fc16 --out echo")
        .exits(1);
    let page = folder.read("echo/report.html") + &folder.read("out/report.html");
    let checksums: BTreeSet<&str> =
        page.split("<span class=\"field\">").filter_map(|field| Some(field.split_once("<small>checksum")?.0)).collect();
    assert!(checksums.len() > 2 && checksums.iter().all(|bytes| !bytes.contains("<mark>")), "{checksums:?}");
    assert!(page.contains("<mark>"));
}

#[test]
fn a_soak_run_blames_no_write_that_merely_came_last() {
    let folder = Folder::new();
    folder.run("soak modbus --simulated --fault last-register-dropped --count 3000 --seed 1 --out out").exits(1);
    assert!(matches!(&titles(&folder, "out")[..], [title] if title.starts_with("FC 03 gives wrong values: holding")));
}
