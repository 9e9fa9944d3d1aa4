//! Masters under test: the reference masters, and every report of such a run.

use rstest::rstest;

use crate::support::Folder;

fn titles(folder: &Folder, out: &str) -> Vec<String> {
    let findings: serde_json::Value = serde_json::from_str(&folder.read(&format!("{out}/findings.json"))).unwrap();
    let title = |cause: &serde_json::Value| cause["title"].as_str().unwrap().to_owned();
    findings["causes"].as_array().unwrap().iter().map(title).collect()
}

#[rstest]
fn each_built_in_passes_at_each_depth(
    #[values(
        "modbus-master",
        "modbus-ascii-master",
        "modbus-tcp-client",
        "cm-ptp-master",
        "modbus-pn-client",
        "ac500-master"
    )]
    profile: &str,
    #[values("quick", "full")] depth: &str,
) {
    let folder = Folder::new();
    folder.run(&format!("run {profile} --depth {depth} --out out")).exits(0);
    assert_eq!(folder.with_verdict("out", "pass").len(), folder.cases("out").len());
    folder.run("verify out").exits(0);
}

#[rstest]
#[case("modbus-master", "bad-replies/late,bad-replies/other-unit-first,time/broadcast/fc06,requests/fc03/too-many")]
#[case("modbus-ascii-master", "bad-replies/restarted,time/last-retry-answered")]
#[case("modbus-tcp-client", "tcp/other-transaction-first,tcp/close/fc03,exceptions/fc03/code-127")]
#[case("cm-ptp-master", "status,cm-ptp-master.mode-table")]
#[case("modbus-pn-client", "status")]
#[case("ac500-master", "requests/printed")]
fn what_each_family_sends_and_reports(#[case] profile: &str, #[case] only: &str) {
    let folder = Folder::new();
    folder.run(&format!("run {profile} --only {only} --baseline base --update-baseline")).exits(0);
    // Without the head, and the good jobs that end a case.
    let text = folder.read("base");
    let case = |case: &str| case.split("\n> ").take(2).collect::<Vec<_>>().join("\n> ");
    insta::assert_snapshot!(profile, text.split("\n\n").skip(1).map(case).collect::<Vec<_>>().join("\n"));
}

#[rstest]
#[case("modbus-master", "words-swapped", "Requests do not say what the job does with FC 16")]
#[case("modbus-master", "spare-bits-set", "Spare bits are not zero with FC 15")]
#[case("modbus-master", "values-signed", "A good reply is not reported as it came with FC 03, 04")]
#[case("modbus-master", "busy-is-an-error", "An exception is not reported as itself (exception 6)")]
#[case("modbus-master", "no-turnaround", "It keeps no turnaround delay after a broadcast")]
#[case("modbus-master", "exception-lingers", "An earlier job or reply spoils the next (after exception 2)")]
#[case("modbus-tcp-client", "protocol-unchecked", "A reply with another protocol id is taken")]
#[case("cm-ptp-master", "function-status-wrong", "The STATUS is not the manual's (other function)")]
fn one_bug_is_one_cause(#[case] profile: &str, #[case] fault: &str, #[case] title: &str) {
    let folder = Folder::new();
    folder.run(&format!("run {profile} --fault {fault} --out out"));
    assert_eq!(titles(&folder, "out"), [title]);
}

#[test]
fn two_bugs_are_two_causes_in_every_report() {
    let folder = Folder::new();
    let ran = folder.run("run modbus-master --fault echo-unchecked,unit-unchecked --out out");
    ran.exits(1).says("Verdict: not compliant").says("2 causes").says("reported  success");
    folder.run("report out --pdf").exits(1);
    for file in ["report.html", "junit.xml", "findings.json"] {
        let text = folder.read(&format!("out/{file}"));
        assert!(text.contains("A wrong echo is taken") && text.contains("reply is taken"), "{file}");
    }
    folder.run("verify out").exits(0);
}

#[test]
fn the_record_has_the_job_the_request_the_reply_and_the_result() {
    let folder = Folder::new();
    folder.run("run modbus-master --only requests/fc06/all-ones --out out").exits(0);
    let exchange = &folder.cases("out")[0]["exchanges"][0];
    assert_eq!(exchange["job"].to_string(), r#"{"unit":1,"function":6,"address":40,"values":[65535]}"#);
    assert_eq!(exchange["received"], "01 06 00 28 FF FF 08 72");
    assert_eq!((&exchange["sent"], exchange["reported"].to_string()), (&exchange["received"], r#"{"ok":true}"#.into()));
}

#[test]
fn verify_finds_a_result_that_was_edited() {
    let folder = Folder::new();
    folder.run("run modbus-master --only bad-replies/checksum-high --out out").exits(0);
    folder.write("out/run.jsonl", folder.read("out/run.jsonl").replace(r#"{"error":"checksum"}"#, r#"{"ok":true}"#));
    folder.run("report out");
    folder.run("verify out").exits(1).says("bad-replies/checksum-high");
}

#[test]
fn a_baseline_shows_a_changed_result() {
    let folder = Folder::new();
    folder.run("run modbus-master --baseline base --update-baseline").exits(0);
    folder.run("run modbus-master --baseline base").exits(0).says("0 changed");
    let ran = folder.run("run modbus-master --baseline base --fault busy-is-an-error");
    ran.exits(1).says("2 changed").says("before   reports exception-6").says("now      reports error");
}

#[test]
fn shards_join_into_a_whole_run() {
    let folder = Folder::new();
    for shard in 1..=2 {
        folder.run(&format!("run modbus-tcp-client --shard {shard}/2 --out {shard}")).exits(0).says("incomplete");
    }
    folder.run("report 1 2 --out whole").exits(0).says("unconditionally compliant");
    folder.run("verify whole").exits(0);
}

#[rstest]
#[case("retries = 0", "retries = 0\nunit = 0", "unit 0 is not a slave address")]
#[case("retries = 0", "retires = 0", "retries")]
#[case("[1, 3]", "[200]", "these are not a master's functions")]
#[case("modbus-master", "modbus-pn-client", "does not speak")]
#[case("retries = 0", "[modbuspn]", "has no meaning in family modbus-master")]
fn a_mistake_in_a_profile_is_explained(#[case] old: &str, #[case] new: &str, #[case] message: &str) {
    let text =
        "format = 1\nname = \"M\"\nfamily = \"modbus-master\"\nframing = \"rtu\"\nfunctions = [1, 3]\nretries = 0\n";
    let folder = Folder::new();
    folder.write("m.toml", text.replace(old, new));
    folder.run("run m.toml").exits(2).says(message);
}

#[test]
fn serve_gives_bad_replies_in_turn() {
    let folder = Folder::new();
    let (_server, port) = folder.serve("small.toml --pty tty --reply good,exception=6,checksum-low");
    let ask = || folder.run(&format!("send small.toml --port {port} --trace 03 0000 0001"));
    ask().says("11 03 02");
    ask().says("11 83 06");
    ask().says("not a good frame");
    folder.run("serve small.toml --pty other --reply cut-in-hlaf").exits(2).says("cut-in-half");
}
