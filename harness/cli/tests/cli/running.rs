//! The main job.

use std::io::Read;

use mbspec_fixtures::PROFILES;
use rstest::rstest;

use crate::bench::{Bench, reference};
use crate::support::{ALL, Folder, SMALL};

#[rstest]
fn each_built_in_passes_on_its_virtual_link(#[values(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)] index: usize) {
    let (folder, name) = (Folder::new(), PROFILES[index].name);
    assert_eq!(PROFILES.len(), 13);
    folder.run(&format!("run {name} --out out")).exits(0);
    let summary = folder.record("out").pop().unwrap();
    assert_eq!([&summary["warn"], &summary["fail"], &summary["error"]], [0, 0, 0]);
    assert!(summary["pass"].as_u64().unwrap() > 300);
    folder.run("profile list").says(name);
    assert_eq!(folder.run(&format!("profile show {name}")).stdout, PROFILES[index].text);
}

#[test]
fn the_record_keeps_the_contract() {
    let folder = Folder::new();
    folder.run("run --only db-crossing/fc03/db800-db801,broadcast/fc03/ignored").exits(0).says("Report: mbspec-runs/");
    let out = std::fs::read_dir(folder.path("mbspec-runs")).unwrap().next().unwrap().unwrap().path();
    assert!(["junit.xml", "report.html", "capture.pcapng"].iter().all(|name| out.join(name).exists()));
    let [run, crossing, broadcast, summary] = &folder.record(out.to_str().unwrap())[..] else {
        panic!("not four lines")
    };
    assert_eq!(
        (&run["type"], &run["format"], &run["profile"]["driver"]["holding_base_db"]),
        (&"run".into(), &1.into(), &800.into())
    );
    assert_eq!([&crossing["requirement"], &crossing["verdict"]], ["cp341.crosses-block", "pass"]);
    assert_eq!(
        [&crossing["exchanges"][2]["sent"], &crossing["exchanges"][2]["received"]],
        ["05 03 01 FF 00 02 F4 43", "05 83 04 01 32"]
    );
    assert_eq!(broadcast["exchanges"][0]["received"], "");
    assert_eq!((&summary["type"], &summary["pass"]), (&"summary".into(), &2.into()));
    assert!(summary["reply_times"]["fc03"]["count"].as_u64().unwrap() >= 2);
    folder.run(&format!("run --out {}", out.display())).exits(2).says("never overwritten");
}

#[test]
fn a_failure_is_explained_and_its_command_shows_it_again() {
    let folder = Folder::new();
    let ran = folder.run("run --simulated --fault crossing-by-one-served");
    ran.exits(1)
        .says("cp341.crosses-block")
        .says("A5E00218418-06), section 9")
        .says("(DB800.DBW1022)")
        .says("expected  05 83 04 01 32")
        .says("received  05 03 04");
    let command = ran.stdout.lines().find_map(|line| line.trim().strip_prefix("rerun     mbspec ")).unwrap();
    folder.run(&format!("{command} --out again")).exits(1);
    assert_eq!(folder.cases("again").len(), 1);
}

#[rstest]
#[case("holding", 100, 119, 3)]
#[case("holding", 0, 9, 130)]
#[case("coils", 21, 39, 2)]
fn a_declared_alias_passes(#[case] table: &str, #[case] from: u16, #[case] to: u16, #[case] same_as: u16) {
    let folder = Folder::new();
    let alias = format!("[[alias]]\ntable = \"{table}\"\nfrom = {from}\nto = {to}\nsame_as = {same_as}\n");
    folder.write("alias.toml", format!("{}{alias}", crate::support::SMALL));
    folder.run("run alias.toml --simulated --strict --out out").exits(0).says("hold their earlier values again");
    folder.run("verify out").exits(0);
    let (_server, place) = folder.serve("alias.toml --tcp 127.0.0.1:0");
    folder.run(&format!("run small.toml --tcp {place} --allow writes --only distinct")).exits(1).says("distinct-cells");
}

#[rstest]
#[case("from = 0\nto = 9\nsame_as = 5", "overlaps its original")]
#[case("from = 0\nto = 9\nsame_as = 150", "differ in keep_out")]
#[case("from = 0\nto = 9\nsame_as = 135", "the original is not within")]
#[case("from = 9\nto = 0\nsame_as = 20", "`to` is below `from`")]
#[case("from = 0\nto = 9\nsame_as = 65535", "the original is not within")]
fn a_bad_alias_is_explained(#[case] keys: &str, #[case] message: &str) {
    let folder = Folder::new();
    folder.write("alias.toml", format!("{}[[alias]]\ntable = \"holding\"\n{keys}\n", crate::support::SMALL));
    folder.run("profile check alias.toml").exits(2).says(message);
}

#[test]
fn a_cm_ptp_must_have_fc11_only_if_the_profile_says_so() {
    let (folder, text) = (Folder::new(), mbspec_fixtures::profile("cm-ptp").unwrap().text);
    for (name, value) in [("with", true), ("without", false)] {
        let stated = text.replace("[modbus_slave]\n", &format!("[modbus_slave]\nevent_counter = {value}\n"));
        folder.write(&format!("{name}.toml"), stated);
    }
    let (_server, port) = folder.serve("without.toml --pty ./tty");
    let only = format!("--port {port} --only fc11/counts-reads");
    folder.run(&format!("run cm-ptp {only}")).exits(0).says("WARN cm-ptp.event-counter");
    folder.run(&format!("run with.toml {only} --out out")).exits(1);
    folder.run("verify out").exits(0);
}

#[test]
fn wrong_data_after_a_refusal_is_not_called_a_failure_to_recover() {
    let ran = Folder::new().run("run modbus --simulated --fault stale-data-after-refusal --only modbus.recovers");
    assert!(!ran.exits(1).stdout.contains("FAIL modbus.recovers"), "{}", ran.stdout);
}

#[test]
fn an_inferred_code_warns_unless_strict() {
    let folder = Folder::new();
    folder
        .run("run --simulated --fault crossing-draws-03 --only db-crossing")
        .exits(0)
        .says("WARN cp341.crosses-block");
    folder.run("run --simulated --fault crossing-draws-03 --only db-crossing --strict").exits(1);
}

#[test]
fn a_deaf_spell_fails_only_the_cases_that_cause_it() {
    let folder = Folder::new();
    folder.run("run --simulated --fault deaf-after-truncated-frame --out out").exits(1).says("FAIL cp341.recovers");
    assert!(folder.with_verdict("out", "fail").iter().all(|id| id.contains("truncated") || id.contains("gap")));
}

#[test]
fn the_simulated_bus_is_repeatable_and_skips_nothing() {
    let folder = Folder::new();
    ["one", "two"].iter().for_each(|out| _ = folder.run(&format!("run --simulated --out {out}")).exits(0));
    assert_eq!(folder.cases("one"), folder.cases("two"));
    assert_eq!(folder.with_verdict("one", "skip"), [""; 0]);
}

#[test]
fn patient_takes_no_shortcut() {
    let folder = Folder::new();
    for (flag, has_shortcut) in [("--patient", false), ("--strict", true)] {
        folder.run(&format!("run --simulated --only framing {flag} --out x{flag}")).exits(0);
        assert_eq!(folder.read(&format!("x{flag}/run.jsonl")).contains("\"shortcut\":true"), has_shortcut);
    }
}

#[test]
fn exhaustive_reaches_every_address_and_quantity() {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --depth exhaustive --only boundary/fc03 --out out").exits(0);
    let sent: std::collections::HashSet<String> = folder
        .cases("out")
        .iter()
        .flat_map(|case| case["exchanges"].as_array().unwrap())
        .map(|each| each["sent"].as_str().unwrap()[6..17].to_owned())
        .collect();
    assert!((0..=u16::MAX).all(|address| sent.contains(&format!("{:02X} {:02X} 00 01", address >> 8, address & 0xFF))));
    assert!((1..=125).all(|count| sent.iter().any(|fields| fields.ends_with(&format!("00 {count:02X}")))));
}

#[rstest]
#[case("run cp342", "did you mean `cp341`?")]
#[case("run smal.toml", "did you mean `small.toml`?")]
#[case("run --only db-crosing", "did you mean `db-crossing`?")]
#[case("run --only boundary/fc03/every-quantity", "--depth exhaustive")]
#[case("run --only function --skip function", "no case selected")]
#[case("run --only broadcast --allow none", "needs --allow")]
#[case("run --allow write", "is not writes")]
#[case("run --shard 3/2", "K from 1 to N")]
#[case("run --unit 0", "0E 23")]
#[case("run --fault answers-brodcast", "did you mean `answers-broadcast`?")]
#[case("run cp341 --tcp 127.0.0.1:1", "--rtu-over-tcp")]
fn bad_arguments_exit_2_and_leave_nothing(#[case] arguments: &str, #[case] message: &str) {
    let folder = Folder::new();
    folder.run(arguments).exits(2).says(message);
    assert!(!folder.path("mbspec-runs").exists());
}

#[test]
fn a_port_that_cannot_be_had_exits_3_with_its_cause() {
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    folder.run("run --port ./absent").exits(3).says("plugged in");
    folder.run("run --port small.toml").exits(3).says("not a serial port");
    let holder = tokio_serial::new(&bench.port, 9600).open().unwrap();
    folder.run(&format!("run --port {}", bench.port)).exits(3).says("in use by another program");
    drop(holder);
}

#[test]
fn a_port_without_permission_exits_3_with_its_cause() {
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::process::CommandExt;
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    std::fs::set_permissions(&bench.port, PermissionsExt::from_mode(0o0)).unwrap();
    // Root may open anything, so it runs a copy as nobody.
    std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    assert!(
        std::process::Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_mbspec"))
            .arg(folder.path("mbspec"))
            .status()
            .unwrap()
            .success()
    );
    let mut command = std::process::Command::new(folder.path("mbspec"));
    if rustix::process::geteuid().is_root() {
        command.uid(65534).gid(65534);
    }
    crate::support::Ran::from(
        command.args(["run", "--port", &bench.port]).current_dir(folder.path("")).output().unwrap(),
    )
    .exits(3)
    .says("dialout");
}

#[test]
fn a_device_that_never_answers_exits_3_with_the_likely_causes() {
    let (folder, bench) = (Folder::new(), Bench::new(&reference(SMALL, None), |_| {}));
    folder
        .run(&format!("run small.toml --port {} --out out", bench.port))
        .exits(3)
        .says("does not answer")
        .says("baud rate");
    assert!(folder.read("out/junit.xml").contains("run/unfinished"));
}

#[rstest]
#[case("--rtu-over-tcp", "small.toml")]
#[case("--tcp", "small.toml")]
#[case("--tcp", "modbus-pn")]
fn serve_and_run_meet_over_tcp(#[case] link: &str, #[case] profile: &str) {
    let folder = Folder::new();
    let (_server, address) = folder.serve(&format!("{profile} {link} 127.0.0.1:0"));
    folder.run(&format!("run {profile} {link} {address} {ALL} --strict")).exits(0);
}

#[test]
fn serve_logs_each_request_with_its_event_and_clears_up() {
    let folder = Folder::new();
    let mut server = crate::support::Server(folder.command("serve cp441-2 --pty link").spawn().unwrap());
    server.0.stdout.as_mut().unwrap().read_exact(&mut [0; 8]).unwrap();
    folder.run("send cp441-2 --port link 03 01FF 0002").exits(0).says("exception 04");
    rustix::process::kill_process(rustix::process::Pid::from_child(&server.0), rustix::process::Signal::TERM).unwrap();
    let log = std::io::read_to_string(server.0.stdout.take().unwrap()).unwrap();
    assert!(
        log.contains("address 511, quantity 2 (DB65530.DBW1022): exception 04 (device failure), event 0E 39")
            && log.contains("SYSTAT: error 1"),
        "{log}"
    );
    assert!(server.0.wait().unwrap().success() && !folder.path("link").is_symlink());
}

#[test]
fn selftest_catches_every_fault() {
    let ran = Folder::new().run("selftest");
    ran.exits(0).says("caught answers-broadcast by");
    assert!(ran.stdout.lines().filter(|line| line.starts_with("caught")).count() >= 80);
}

/// Coils 5512 to 6023 are the outputs past the CPU's last.
#[rstest::rstest]
#[case("", "writes,broadcast", false)]
#[case("", "writes,broadcast,intrusive", true)]
#[case("[modbus_fb]\nob_mask = TRUE\n", "writes,broadcast", true)]
fn a_write_that_may_stop_the_cpu_needs_ob_mask_or_intrusive(
    #[case] keys: &str,
    #[case] allow: &str,
    #[case] is_sent: bool,
) {
    let folder = Folder::new();
    folder.write("cp.toml", format!("{}{keys}", mbspec_fixtures::profile("cp441-2").unwrap().text));
    let reaches_them = |exchange: &serde_json::Value| {
        let frame = mbspec_wire::hex::parse(exchange["sent"].as_str().unwrap()).unwrap();
        let aims = mbspec_wire::write_aims(frame.get(1..frame.len().saturating_sub(2)).unwrap_or_default());
        aims.iter()
            .any(|&(table, span)| table == mbspec_wire::Table::Coils && span.overlap((5512..6024).into()).is_some())
    };
    let ran = folder.run(&format!("run cp.toml --simulated --allow {allow} --out out"));
    let cases = folder.cases("out");
    assert_eq!(cases.iter().flat_map(|case| case["exchanges"].as_array().unwrap()).any(reaches_them), is_sent);
    assert_eq!(ran.exits(0).stdout.contains("may stop it"), !is_sent);
    folder.run("verify out").exits(0);
}

#[test]
fn the_user_is_warned_before_a_write_that_may_stop_the_cpu() {
    let folder = Folder::new();
    let (_server, port) = folder.serve("cp441-2 --pty tty");
    let only = format!("run cp441-2 --port {port} --depth quick --only cp341.absent-memory-write --allow");
    folder.run(&format!("{only} writes")).exits(2).says("needs OB_MASK = true");
    folder.run(&format!("{only} writes,intrusive")).exits(0).says("THE CPU GOES TO STOP");
    let soak = folder.run("soak cp441-2 --simulated --functions 5 --refusals=100 --count 300 --seed 1 --trace");
    assert!(soak.exits(0).stderr.contains("FC 05") && !soak.stderr.contains("0E 57"));
    folder.write("other.toml", format!("{}[modbus_fb]\n", crate::support::SMALL));
    folder.run("profile check other.toml").exits(2).says("`modbus_fb` has no meaning in family modbus");
}

#[test]
fn a_server_that_has_lost_its_place_fails_only_that_case() {
    let folder = Folder::new();
    let only = "--only exception/fc03/body-missing,tcp/transaction";
    folder.run(&format!("run modbus-tcp --simulated --fault body-taken-from-next-request {only} --out out")).exits(1);
    assert_eq!(folder.with_verdict("out", "fail"), ["exception/fc03/body-missing"]);
}

#[test]
fn a_transaction_id_that_only_warns_hides_no_wrong_reply() {
    let folder = Folder::new();
    let run = "run ac500-tcp --simulated --only function/request-in-data/fc16";
    folder.run(&format!("{run} --fault serves-request-in-data --out wrong")).exits(1).says("the reply is for FC 03");
    folder.run(&format!("{run} --fault transaction-low-byte-only --out mild")).exits(0);
}

#[test]
fn two_faults_that_keep_state_do_not_disturb_each_other() {
    let folder = Folder::new();
    let run = "run modbus --simulated --only function/order,framing/crc-low";
    folder.run(&format!("{run} --fault fc06-after-fc16 --out one")).exits(1);
    folder.run(&format!("{run} --fault deaf-after-bad-checksum --out other")).exits(1);
    folder.run(&format!("{run} --fault fc06-after-fc16,deaf-after-bad-checksum --out both")).exits(1);
    let failed = |outs: &[&str]| -> std::collections::BTreeSet<String> {
        outs.iter().flat_map(|out| folder.with_verdict(out, "fail")).collect()
    };
    assert_eq!(failed(&["both"]), failed(&["one", "other"]));
}
