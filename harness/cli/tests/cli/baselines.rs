//! Baselines, `diff` and waivers.

use crate::support::{Folder, SMALL};

#[test]
fn other_process_data_gives_the_same_baseline() {
    for profile in ["cp341", "modbus", "modbus-tcp", "cm-ptp-extended", "modbus-ascii"] {
        let folder = Folder::new();
        folder.write("rig.toml", "format = 1\n[simulated]\nseed = 99");
        folder.run(&format!("run {profile} --simulated --baseline one --update-baseline")).exits(0);
        folder
            .run(&format!(
                "run {profile} --simulated --baseline two --update-baseline --rig rig.toml --reply-time 30ms"
            ))
            .exits(0);
        assert!(folder.read("one") == folder.read("two"), "{profile}");
        folder.write("two", folder.read("two").to_uppercase().replace('\n', "  \r\n\r\n"));
        folder
            .run(&format!("run {profile} --simulated --baseline two"))
            .exits(0)
            .says(" 0 changed, 0 new, 0 gone, 0 not run");
    }
}

#[test]
fn a_change_that_still_conforms_exits_1() {
    let folder = Folder::new();
    folder.run("run --simulated --baseline base --update-baseline --out before").exits(0);
    let kept = folder.read("base");
    assert!(kept.contains("[db-crossing/fc03/db800-db801]\n> 05 03 01 FF 00 01\n< 05 03 02 ?? ??\n"));
    let changed = folder.run("run --simulated --baseline base --fault crossing-draws-03 --reply-time 40ms --out after");
    for ran in [changed, folder.run("diff before after")] {
        ran.exits(1)
            .says("changed db-crossing/fc03/db800-db801")
            .says("before   05 83 04  (exception 04")
            .says("now      05 83 03  (exception 03");
    }
    folder.run("diff before after").says("slower");
    folder.run("diff before before").exits(0);
    assert!(folder.read("base") == kept && folder.with_verdict("after", "fail").is_empty());
}

#[test]
fn new_gone_and_not_run_are_no_changes_and_an_update_keeps_the_rest() {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --only function --baseline base").exits(2).says("--update-baseline");
    folder.run("run small.toml --simulated --only function/fc03,function/fc04,function/fc01 --baseline base --update-baseline").exits(0);
    folder.write("small.toml", SMALL.replace("to = 9\n", "to = 19\n"));
    let command = "run small.toml --simulated --only function/fc03,function/fc04 --baseline base";
    folder.run(command).exits(0).says("2 unchanged, 0 changed, 1 new, 1 gone, 1 not run");
    folder.run(&format!("{command} --update-baseline")).exits(0);
    let base = folder.read("base");
    assert!(
        base.contains("[function/fc01/0-39]")
            && base.contains("[function/fc04/0-19]")
            && !base.contains("[function/fc04/0-9]")
    );
    folder
        .run("run small.toml --simulated --only framing --baseline base")
        .exits(1)
        .says("No case of this run is in the baseline");
}

#[test]
fn a_file_that_is_not_this_baseline_is_never_overwritten() {
    let folder = Folder::new();
    folder.run("run --simulated --depth quick --baseline base --update-baseline").exits(0);
    folder.write("newer", folder.read("base").replace("format = 1", "format = 2"));
    for (file, cause) in [("small.toml", "line 2"), ("base", "is the baseline of"), ("newer", "format 2")] {
        let before = folder.read(file);
        folder.run(&format!("run small.toml --simulated --baseline {file} --update-baseline")).exits(2).says(cause);
        assert_eq!(folder.read(file), before);
    }
}

#[test]
fn a_waiver_keeps_ci_green_and_stays_in_sight_until_it_is_stale() {
    let folder = Folder::new();
    folder.write(
        "waived.toml",
        format!("{SMALL}[[waiver]]\nrequirement = \"modbus.byte-count\"\ncases = \"fc16\"\nreason = \"Ticket 7\""),
    );
    folder
        .run("run waived.toml --simulated --fault too-many-bytes-accepted --strict --out out")
        .exits(0)
        .says("WAIVED modbus.byte-count")
        .says("Verdict: not compliant");
    assert!(["junit.xml", "report.html"].iter().all(|name| folder.read(&format!("out/{name}")).contains("Ticket 7")));
    assert!(!folder.read("out/junit.xml").contains("<failure"));
    folder.run("run waived.toml --simulated --fault too-few-bytes-accepted").exits(1);
    folder.run("run waived.toml --simulated").exits(0).says("no longer applies");
}

#[rstest::rstest]
#[case::other_request("> 11 03 00 44 00 03", "> 11 03 00 45 00 03", 0)]
#[case::finding_gone("\n\n[function/fc04", "\n! modbus.bit-packing\n\n[function/fc04", 0)]
#[case::further_step("\n\n[function/fc04", "\n> 11 07\n< silence\n\n[function/fc04", 0)]
#[case::other_response("< 11 03 06 ", "< 11 83 02 ", 1)]
fn what_another_version_did_differently_is_no_change_in_the_device(
    #[case] now: &str,
    #[case] then: &str,
    #[case] status: i32,
) {
    let (folder, run) =
        (Folder::new(), "run small.toml --simulated --only function/fc03/0-139,function/fc04 --baseline base");
    folder.run(&format!("{run} --update-baseline")).exits(0);
    let edited = folder.read("base").replacen(now, then, 1);
    folder.write("base", &edited);
    folder.run(run).exits(1).says("1 changed");

    folder.write("base", edited.lines().filter(|line| !line.starts_with("# Made by")).collect::<Vec<_>>().join("\n"));
    folder.run(run).exits(status).says(if status == 0 {
        "0 changed, 0 new, 0 gone, 0 not run, 1 not compared"
    } else {
        "1 changed"
    });
    folder.run(&format!("{run} --update-baseline")).exits(0);
    assert!(folder.read("base").contains("# Made by"));
}

#[test]
fn a_change_is_in_the_record_and_in_every_report() {
    let (folder, run) = (Folder::new(), "run --simulated --only db-crossing/fc03 --baseline base");
    folder.run(&format!("{run} --update-baseline --out first")).exits(0);
    folder.run(&format!("{run} --out same")).exits(0);
    assert!(
        folder.read("same/junit.xml").contains("baseline/unchanged")
            && !folder.read("same/junit.xml").contains("<failure")
    );
    folder.run(&format!("{run} --fault crossing-draws-03 --out out")).exits(1).says("does not match its baseline");
    let last = folder.record("out").pop().unwrap();
    let changed = last["baseline"]["changed"].as_array().unwrap();
    assert!(last["type"] == "summary" && last["fail"] == 0 && !changed.is_empty());
    assert_eq!(folder.read("out/junit.xml").matches("<failure type=\"changed\"").count(), changed.len());
    assert!(folder.read("out/report.html").contains("<b>The run does not match its baseline base."));
    assert!(folder.read("out/findings.json").contains(changed[0]["now"].as_str().unwrap()));
    std::fs::remove_file(folder.path("base")).unwrap();
    folder.run("report out --pdf").exits(1).says("does not match its baseline");
    folder.run("verify out").exits(0).says("does not match its baseline");
    folder.run("report first").exits(0);
}

#[test]
fn the_changes_of_shards_are_joined() {
    let (folder, run) = (Folder::new(), "run --simulated --only db-crossing --baseline base");
    folder.run(&format!("{run} --update-baseline")).exits(0);
    for (out, shard) in [("whole", ""), ("one", "--shard 1/2"), ("two", "--shard 2/2")] {
        folder.run(&format!("{run} --fault crossing-draws-03 --out {out} {shard}")).exits(1);
    }
    let counts = |command: &str| {
        folder.run(command).exits(1).stdout.lines().find(|line| line.starts_with("Baseline")).unwrap().to_owned()
    };
    assert_eq!(counts("report one two --out joined"), counts("report whole"));
}

#[test]
fn a_long_frame_is_shown_where_it_differs() {
    let (folder, run) = (Folder::new(), "run small.toml --simulated --only all-bytes/fc16");
    folder.run(&format!("{run} --baseline base --update-baseline --out before")).exits(0);
    let changed = folder.run(&format!("{run} --baseline base --fault last-register-dropped --out after"));
    for ran in [changed, folder.run("diff before after")] {
        let frame =
            |label: &str| ran.stdout.lines().find_map(|line| line.strip_prefix(label)).unwrap().trim().to_owned();
        let (before, now) = (frame("  before "), frame("  now "));
        assert!(before != now && before.contains("more bytes") && now.contains("on it differs"), "{before}\n{now}");
    }
}

#[test]
fn an_empty_baseline_is_called_empty() {
    let folder = Folder::new();
    folder.write("small.baseline", "");
    folder.run("run small.toml --simulated --baseline small.baseline").exits(2).says("small.baseline is empty");
    folder.run("run small.toml --simulated --baseline none.baseline").exits(2).says("there is no baseline");
}

#[test]
fn findings_and_changes_call_a_register_by_its_name() {
    let folder = Folder::new();
    let names: String = (0..140).map(|address| format!("{address} = \"Value {address}\"\n")).collect();
    folder.write("named.toml", format!("{}[names.holding]\n{names}", crate::support::SMALL));
    let run = "run named.toml --simulated --only function/fc16 --baseline named.baseline";
    folder.run(&format!("{run} --update-baseline")).exits(0);
    let ran = folder.run(&format!("{run} --fault last-register-dropped --out out"));
    let change = ran.exits(1).says("holding 70 (Value 70) is 0x").stdout.split_once("changed").unwrap().1;
    assert!(change.contains("(Value 67 to Value 71)"), "{change}");
    folder.run("verify out").exits(0);
}
