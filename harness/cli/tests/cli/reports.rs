//! Reports, shards and `verify`.

use std::collections::BTreeSet;

use mbspec_reports::baselines::Baseline;
use mbspec_reports::render::write_reports;
use mbspec_runner::modbus_slave::ModbusSlave;
use rstest::rstest;
use sha2::{Digest, Sha256};

use crate::support::{Folder, SMALL};

#[rstest]
#[case("", 0, "unconditionally compliant")]
#[case("--depth quick", 0, "conditionally compliant")]
#[case("--fault gap-limit-doubled", 0, "conditionally compliant")]
#[case("--fault answers-broadcast --fail-fast", 1, "not compliant")]
#[case("--allow writes", 0, "incomplete")]
#[case("--skip boundary/fc03/0-139/last", 0, "incomplete")]
fn the_certificate_verdict(#[case] options: &str, #[case] status: i32, #[case] verdict: &str) {
    let folder = Folder::new();
    folder.run(&format!("run small.toml --simulated --out out {options}")).exits(status);
    folder.run("report out --pdf").exits(status).says(&format!("Verdict: {verdict}"));
    assert!(std::fs::read(folder.path("out/certificate.pdf")).unwrap().starts_with(b"%PDF"));
    folder.run("verify out").exits(0).says("5 reports").says(&format!("Verdict: {verdict}"));
}

#[test]
fn junit_separates_failure_and_skip() {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --allow writes --fault unmapped-draws-03 --out out").exits(1);
    let junit = folder.read("out/junit.xml");
    assert_eq!(junit.matches("<testcase ").count(), folder.cases("out").len());
    assert_eq!(
        [junit.matches("<failure ").count(), junit.matches("<skipped").count()],
        ["fail", "skip"].map(|verdict| folder.with_verdict("out", verdict).len())
    );
}

/// Changes the record, and then makes reports and checksums to match, as a forger would.
fn forge(folder: &Folder, change: impl Fn(Vec<serde_json::Value>) -> Vec<serde_json::Value>) {
    let text: String = change(folder.record("out")).iter().map(|line| format!("{line}\n")).collect();
    folder.write("out/run.jsonl", text);
    std::fs::remove_file(folder.path("out/SHA256SUMS")).unwrap();
    folder.run("report out");
}

fn failing() -> Folder {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --fault address-top-bit-ignored --only boundary/fc01 --out out").exits(1);
    folder.run("verify out").exits(0);
    folder
}

fn each_failed(change: impl Fn(&mut serde_json::Value)) -> impl Fn(Vec<serde_json::Value>) -> Vec<serde_json::Value> {
    move |mut lines| {
        for line in lines.iter_mut().filter(|line| line["verdict"] == "fail") {
            (line["verdict"], line["findings"]) = ("pass".into(), serde_json::json!([]));
            change(line);
        }
        lines.retain(|line| !line.is_null());
        let passed = lines.len() - 2;
        (lines[passed + 1]["pass"], lines[passed + 1]["fail"], lines[0]["selected"]) =
            (passed.into(), 0.into(), passed.into());
        lines
    }
}

#[rstest]
#[case::verdict(|_: &mut serde_json::Value| {}, "recorded as pass, but its frames give fail")]
#[case::expectation(|case: &mut serde_json::Value| case["exchanges"][0]["expect"]["accept"] = serde_json::json!(["anything"]), "not the profile's")]
#[case::exchanges(|case: &mut serde_json::Value| case["exchanges"] = serde_json::json!([]), "not the profile's")]
#[case::whole_case(|case: &mut serde_json::Value| *case = serde_json::Value::Null, "is missing from the record")]
fn an_edit_shows_though_the_checksums_were_redone(#[case] change: fn(&mut serde_json::Value), #[case] message: &str) {
    let folder = failing();
    forge(&folder, each_failed(change));
    folder.run("verify out").exits(1).says("checksums of 5 files are right").says(message);
}

#[test]
fn an_edited_report_shows_with_or_without_its_checksum() {
    let folder = failing();
    let sum = |text: &str| Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let (honest, edited) =
        (folder.read("out/report.html"), folder.read("out/report.html").replace("not compliant", "compliant"));
    folder.write("out/report.html", &edited);
    folder.run("verify out").exits(1).says("report.html does not match its checksum");
    folder.write("out/SHA256SUMS", folder.read("out/SHA256SUMS").replace(&sum(&honest), &sum(&edited)));
    folder.run("verify out").exits(1).says("report.html is not what the record gives");
}

#[test]
fn a_cut_off_record_is_unfinished_and_a_damaged_one_names_its_line() {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --depth quick --out out").exits(0);
    let whole = folder.read("out/run.jsonl");
    folder.write("out/run.jsonl", &whole[..whole.find("\"id\":\"boundary").unwrap() + 30]);
    folder.run("report out --pdf").exits(3).says("Verdict: incomplete");
    assert!(folder.read("out/report.html").contains("unfinished run"));
    folder.run("verify out").exits(1).says("run.jsonl does not match");
    folder.write("out/run.jsonl", whole.replacen("\"verdict\":\"pass\"", "\"verdict\":pass", 1));
    folder.run("report out").exits(2).says("line 2");
    folder.write("out/run.jsonl", whole.replacen("\"format\":1", "\"format\":2", 1));
    folder.run("report out").exits(2).says("format 2");
}

#[test]
fn shards_are_even_and_join_into_the_whole() {
    let folder = Folder::new();
    folder.run("run --simulated --out whole").exits(0);
    (1..=3).for_each(|index| {
        _ = folder
            .run(&format!("run --simulated --shard {index}/3 --serial-number S{index} --out part{index}"))
            .exits(0)
    });
    let time =
        |out: String| folder.cases(&out).iter().flat_map(|case| case["duration_us"].as_u64()).sum::<u64>() as f64;
    let times: Vec<f64> = (1..=3).map(|index| time(format!("part{index}"))).collect();
    assert!(times.iter().all(|&part| part < 1.1 * times.iter().sum::<f64>() / 3.0), "{times:?}");

    folder.run("report part3 part1 part2 --out joined --pdf").exits(0).says("unconditionally compliant");
    let ids = |out| folder.with_verdict(out, "pass").into_iter().collect::<BTreeSet<_>>();
    assert!(ids("joined") == ids("whole") && folder.read("joined/report.html").contains("S1, S2, S3"));
    folder.run("verify joined").exits(0);
    folder.run("report part1 part3 --out gap").exits(3).says("shard 2/3 is missing");
    folder.run("report part1 part1 --out twice").exits(2).says("given twice");
    folder.run("run small.toml --simulated --shard 2/3 --out other").exits(0);
    folder.run("report part1 other part3 --out mixed").exits(2).says("different profiles");
    assert!(!folder.path("mixed").exists());
}

#[test]
fn text_from_outside_stays_text() {
    const NASTY: &str = r"</script><script>alert(1)</script>]]>\u001B[2J\u0000\u202E";
    let folder = Folder::new();
    let named = SMALL
        .replace("\"Small\"", &format!("\"{NASTY}\""))
        .replace("keep_out", &format!("name = \"{NASTY}\"\nkeep_out"))
        .replace("16]", "16, 43]");
    folder.write("device.toml", format!("{named}[identification]\nobjects = {{ 0 = \"{NASTY}\" }}"));
    folder.write("nasty.toml", format!("{named}[identification]\nobjects = {{ 0 = \"Acme\" }}\n[[waiver]]\ncases = \"stream-basic\"\nreason = \"{NASTY}\""));
    let (_server, address) = folder.serve("device.toml --tcp 127.0.0.1:0");
    let ran =
        folder.run(&format!("run nasty.toml --tcp {address} --only fc43 --baseline base --update-baseline --out out"));
    ran.exits(1).says("object 0 is");
    folder.run("report out --pdf").exits(1);
    let (html, junit) = (folder.read("out/report.html"), folder.read("out/junit.xml"));
    for output in [&ran.stdout, &folder.run("profile check nasty.toml").stdout, &html, &junit, &folder.read("base")] {
        assert!(output.contains("alert(1)") && !output.contains(['\u{1B}', '\0', '\u{202E}']));
    }
    assert_eq!((html.matches("<script").count(), html.matches("</script>").count()), (2, 2));
    assert_eq!(junit.matches("<![CDATA[").count(), junit.matches("]]>").count());
}

/// These files were written by the first release. They are never to be made again.
#[test]
fn the_files_of_format_1_still_open() {
    let (folder, kept) = (Folder::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/../../fixtures/format-1"));
    std::fs::create_dir(folder.path("old")).unwrap();
    std::fs::read_dir(kept)
        .unwrap()
        .flatten()
        .for_each(|file| _ = std::fs::copy(file.path(), folder.path("old").join(file.file_name())).unwrap());
    folder.run("verify old").exits(0);
    folder
        .run("report old --pdf")
        .exits(1)
        .says("not compliant")
        .says("1. FAIL FC 16 with a wrong byte count is served");
    folder.run("verify old").exits(0);
    folder.run("diff old old").exits(0);
    folder
        .run("run old/profile.toml --rig old/rig.toml --simulated --depth quick --baseline old/responses.baseline")
        .exits(0)
        .says(" 0 changed")
        .says(" 0 gone");
    let (_server, address) = folder.serve("old/profile.toml --seed 5 --rtu-over-tcp 127.0.0.1:0");
    let restore = format!("restore old --again --rtu-over-tcp {address}");
    folder.run(&restore).exits(3).says("holding 47 was 30799");
    folder.run(&format!("{restore} --force")).exits(0).says("hold their earlier values again");
}

#[test]
fn a_mangled_record_or_baseline_is_read_or_refused() {
    let folder = Folder::new();
    folder.run("run modbus --simulated --only function/fc03,fc43/stream-basic,fc11,exception/fc16/past-end --fault refusal-after-half-the-write --baseline base --update-baseline --out out").exits(1);
    let (mut random, record, baseline) =
        (fastrand::Rng::with_seed(1), folder.read("out/run.jsonl"), folder.read("base"));
    let mut mangle = |text: &str, from: usize| {
        let digits: Vec<usize> = text
            .match_indices(|c: char| c.is_ascii_digit())
            .map(|(index, _)| index)
            .filter(|&index| index >= from)
            .collect();
        let index = random.choice(digits).unwrap();
        format!(
            "{}{}{}",
            &text[..index],
            random.choice(["0", "7", "F", "", "99999", "18446744073709551615", "\"", "\n"]).unwrap(),
            &text[index + 1..]
        )
    };
    let mut opened = 0;
    for round in 0..400 {
        folder.write("out/run.jsonl", mangle(&record, if round % 8 == 0 { 0 } else { record.find('\n').unwrap() }));
        opened += usize::from(
            write_reports::<ModbusSlave>(&folder.path("out"), false).is_ok()
                && Baseline::<ModbusSlave>::of_run(&folder.path("out")).is_ok(),
        );
        if let Some(reader) =
            mbspec_runner::modbus_slave::record::Reader::open(&folder.path("out")).ok().filter(|_| round % 8 != 0)
        {
            let judging = mbspec_runner::modbus_slave::Judging::new(
                &mbspec_profile::Profile::from_file("record", &reader.header.profile, &Default::default()).unwrap(),
            );
            reader.flatten().for_each(|mut case| judging.conclude(&mut case));
        }
        if let Ok(read) = Baseline::<ModbusSlave>::parse("base", &mangle(&baseline, 0)) {
            assert_eq!(Baseline::<ModbusSlave>::parse("base", &read.to_string()).unwrap(), read);
        }
    }
    assert!(opened > 50, "only {opened} opened");
}

#[test]
fn writes_that_keep_out_prevents_leave_the_certificate_incomplete() {
    let folder = Folder::new();
    folder.write("guarded.toml", SMALL.replace("to = 139", "to = 139\nkeep_out = true"));
    folder.run("run guarded.toml --simulated --out out").exits(0).says("Verdict: incomplete").says("keep_out");
    assert!(folder.read("out/report.html").contains("modbus.write-registers</"));
    folder.run("verify out").exits(0);
    folder.run("run small.toml --simulated").exits(0).says("Verdict: unconditionally compliant");
}

#[rstest]
#[case::sound("cp341", 0)]
#[case::with_a_habit_and_a_fault("small.toml --habit busy-after-write --fault address-top-bit-ignored", 1)]
fn the_reports_made_during_a_simulated_run_are_those_of_its_record(#[case] options: &str, #[case] status: i32) {
    let folder = Folder::new();
    folder.run(&format!("run {options} --simulated --out out")).exits(status);
    let sums = folder.read("out/SHA256SUMS");
    std::fs::remove_file(folder.path("out/SHA256SUMS")).unwrap();
    folder.run("report out");
    assert_eq!(folder.read("out/SHA256SUMS"), sums);
}

#[test]
fn a_file_in_the_way_of_a_report_is_not_overwritten() {
    let folder = Folder::new();
    folder.write("report.html", "mine");
    folder.run("run small.toml --simulated --out .").exits(2).says("would be overwritten");
    assert_eq!(folder.read("report.html"), "mine");
}

#[test]
fn a_record_of_the_first_release_is_judged_as_that_release_did() {
    let folder = Folder::new();
    folder
        .run("run small.toml --simulated --only fc05/good-after-refusal --fault write-reply-not-an-echo --out out")
        .exits(1);
    forge(&folder, |mut lines| {
        assert_eq!(lines[1]["findings"][0]["requirement"], "modbus.write-coil");
        (lines[0]["version"], lines[1]["findings"][0]["requirement"]) = ("0.1.0".into(), "modbus.recovers".into());
        lines
    });
    folder.run("verify out").exits(0).says("1 cause:");
}
