//! 3964(R), USS, Freeport, the event trace and the AC31 map.

use std::io::{Read, Write};
use std::net::TcpListener;

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};

use crate::bench::pause;
use crate::support::{ALL, Folder, Ran};

#[rstest]
fn each_built_in_passes_and_verifies(
    #[values("3964", "3964r", "uss-drive", "uss-master", "freeport")] profile: &str,
    #[values("quick", "full", "exhaustive")] depth: &str,
) {
    let folder = Folder::new();
    folder.run(&format!("run {profile} --simulated --depth {depth} --out out")).exits(0);
    assert_eq!(folder.with_verdict("out", "pass").len(), folder.cases("out").len());
    folder.run("verify out").exits(0);
}

#[test]
fn the_ac31_map_passes() {
    let folder = Folder::new();
    folder.run("run ac31 --simulated --out out").exits(0).says("unconditionally compliant");
    folder.run("verify out").exits(0);
    folder.run("send ac31 --simulated 06 0000 0001").says("exception");
}

#[rstest]
#[case(
    "3964r",
    "blocks/plain,receive/wrong-bcc/dle-once,receive/silence/before-bcc,send/connection-attempts/nak,conflict/holds-on"
)]
#[case("3964", "blocks/plain,conflict/gives-way")]
#[case("uss-drive", "frames/poll,parameters/read/p2029-last,refusals/beyond-max/p700")]
#[case("uss-master", "status")]
#[case("freeport", "frames/plain,start/character/near-miss-1,end/gap/reached,end/sequence/first-1-twice")]
fn what_each_protocol_sends_and_receives(#[case] profile: &str, #[case] only: &str) {
    let folder = Folder::new();
    let run = format!("run {profile} --simulated --only {only} --baseline base");
    folder.run(&format!("{run} --update-baseline")).exits(0);
    insta::assert_snapshot!(profile, folder.read("base").split_once("\n\n").unwrap().1.replace("\n<", "  <"));
    folder.run(&run).exits(0).says("0 changed");
}

#[rstest]
#[case("3964r", "bcc-high-bit-ignored", "A wrong BCC is not refused, in case wrong-bcc/high-bit")]
#[case("3964", "priority-swapped", "It does not keep to its priority, in case gives-way")]
#[case("uss-drive", "answers-broadcast", "It answers broadcasts")]
#[case("uss-master", "off-bits-swapped", "The process data is not what its inputs say, in case control/off2")]
#[case("freeport", "end-search-forgets", "The end sequence is mishandled, in case sequence/first-1-twice")]
fn a_fault_is_one_cause_in_every_report(#[case] profile: &str, #[case] fault: &str, #[case] title: &str) {
    let folder = Folder::new();
    folder.run(&format!("run {profile} --simulated --baseline base --update-baseline")).exits(0);
    folder
        .run(&format!("run {profile} --simulated --baseline base --fault {fault} --out out"))
        .says("1 cause:")
        .says(title);
    folder.run("report out --pdf");
    assert!(
        ["report.html", "junit.xml", "findings.json"]
            .iter()
            .all(|file| folder.read(&format!("out/{file}")).contains(title))
    );
    folder.run("verify out").exits(0);
}

#[test]
fn verify_finds_a_byte_that_was_edited() {
    let folder = Folder::new();
    folder.run("run 3964r --simulated --only receive/wrong-bcc/zero --out out").exits(0);
    let (head, rest) =
        folder.read("out/run.jsonl").split_once('\n').map(|(head, rest)| (head.to_owned(), rest.to_owned())).unwrap();
    folder.write("out/run.jsonl", format!("{head}\n{}", rest.replace(r#""received":"15""#, r#""received":"10""#)));
    folder.run("report out");
    folder.run("verify out").exits(1).says("receive/wrong-bcc/zero");
}

#[rstest]
fn it_runs_on_the_virtual_pair_a_port_and_a_program(
    #[values(("3964r", "blocks/plain,receive/wrong-bcc/zero"), ("uss-drive", "frames/again,parameters/read"), ("freeport", "frames/plain,start/kept"), ("uss-master", "polls/frames"))]
    (profile, only): (&str, &str),
) {
    let (folder, run) = (Folder::new(), format!("run {profile} --only {only}"));
    folder.run(&format!("{run} --trace")).exits(0).says("virtual serial pair,").says(" < ");
    let (_server, port) = folder.serve(&format!("{profile} --pty tty"));
    folder.run(&format!("{run} --port {port} {ALL}")).exits(0);
    let program = format!("'{}' serve {profile} --port {{port}}", env!("CARGO_BIN_EXE_mbspec"));
    Ran::from(folder.command(&format!("{run} {ALL}")).args(["--exec", &program]).output().unwrap()).exits(0);
}

#[rstest]
fn no_data_is_sent_without_permission(#[values("3964r", "freeport", "uss-master")] profile: &str) {
    Folder::new().run(&format!("run {profile} --port nowhere")).exits(2).says("needs --allow writes");
}

fn telegrams_sent(folder: &Folder) -> Vec<Vec<u8>> {
    let exchanges =
        folder.record("out").into_iter().flat_map(|line| [line["exchanges"].clone(), line["upkeep"].clone()]);
    let sent = exchanges.flat_map(|list| list.as_array().cloned().unwrap_or_default());
    sent.map(|exchange| mbspec_wire::hex::parse(exchange["sent"].as_str().unwrap()).unwrap())
        .filter(|sent| sent.len() > 12)
        .collect()
}

#[rstest]
#[case("none", false, &[0, 1, 4, 6, 9])]
#[case("writes,broadcast", false, &[0, 1, 2, 3, 4, 6, 7, 8, 9])]
#[case("writes,broadcast,intrusive", false, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 14, 15])]
#[case("motion", true, &[0, 1, 4, 6, 9])]
fn a_drive_gets_only_what_is_allowed(#[case] allow: &str, #[case] has_control_word: bool, #[case] request_ids: &[u8]) {
    let folder = Folder::new();
    folder.run(&format!("run uss-drive --simulated --depth exhaustive --allow {allow} --out out")).exits(0);
    let sent = telegrams_sent(&folder);
    assert_eq!(sent.iter().any(|frame| frame[11..13] != [0, 0]), has_control_word);
    assert!(sent.iter().map(|frame| frame[3] >> 4).collect::<std::collections::BTreeSet<_>>().iter().eq(request_ids));
}

#[test]
fn parameters_are_put_back_after_a_kill_and_not_into_another_drive() {
    let folder = Folder::new();
    let drive = folder.run("profile show uss-drive").stdout;
    folder.write("slow.toml", drive.replace("response_timeout_ms = 100", "response_timeout_ms = 5000"));
    folder.write("other.toml", drive.replace("min = 0\nmax = 650.0", "min = 9\nmax = 650.0"));
    let ((_drive, port), (_other, other_port)) =
        (folder.serve("slow.toml --pty one"), folder.serve("other.toml --pty two"));
    // It waits out the timeout after its broadcast write.
    let mut run = folder
        .command(&format!("run slow.toml --port {port} {ALL} --only address/broadcast/write --out out"))
        .spawn()
        .unwrap();
    let is_written =
        || std::fs::read_to_string(folder.path("out/restore.jsonl")).is_ok_and(|text| text.contains("touched"));
    for _ in 0..600 {
        pause(if is_written() { 0 } else { 50 });
    }
    pause(1500);
    run.kill().unwrap();
    run.wait().unwrap();
    folder.run(&format!("restore out --port {other_port}")).exits(3).says("this may be another device");
    folder.run("restore out").exits(0).says("holds its earlier value again: 1 parameter");
    folder.run("restore out").exits(0).says("put back already");
    folder
        .run(&format!("run slow.toml --port {port} --only parameters/read/p700 --trace"))
        .exits(0)
        .says("p700 is 0x0000");
}

/// A run on the drive at `./one`, which has written p700.
fn run_that_wrote_a_parameter(folder: &Folder) -> crate::support::Server {
    let (drive, _) = folder.serve("uss-drive --pty one");
    folder.run(&format!("run uss-drive --port ./one {ALL} --only address/broadcast/write --out out")).exits(0);
    drive
}

#[rstest]
#[case(r#"{"type":"ba"#)]
#[case(r#"{"type":"back","item":{"number":700,"index":0}"#)]
fn a_line_that_a_kill_cut_off_does_not_keep_parameters_from_being_put_back(#[case] cut_off: &str) {
    let folder = Folder::new();
    let _drive = run_that_wrote_a_parameter(&folder);
    let journal = folder.read("out/restore.jsonl");
    folder.write("out/restore.jsonl", format!("{}{cut_off}", &journal[..journal.find(r#"{"type":"back""#).unwrap()]));
    folder.run("restore out").exits(0).says("holds its earlier value again: 1 parameter");
    folder.run("restore out").exits(0).says("put back already");
}

#[test]
fn parameters_are_put_back_from_another_folder() {
    let (folder, elsewhere) = (Folder::new(), Folder::new());
    let _drive = run_that_wrote_a_parameter(&folder);
    elsewhere
        .run(&format!("restore {} --again", folder.path("out").display()))
        .exits(0)
        .says("holds its earlier value again: 1 parameter");
}

#[test]
fn what_became_of_the_parameters_is_told_even_if_no_report_can_be_written() {
    let folder = Folder::new();
    std::fs::create_dir_all(folder.path("out/capture.pcapng.new")).unwrap();
    folder
        .run("run uss-drive --simulated --only address/broadcast/write --out out")
        .exits(3)
        .says("the reports could not be made")
        .says("holds its earlier value again: 1 parameter");
}

/// It answers the first STX, so that it is found, and babbles from the first block of a case on.
#[test]
fn a_babbling_partner_ends_its_case_and_the_run() {
    let (folder, listener) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    folder.write("p.toml", "format = 1\nname = \"P\"\nfamily = \"3964r\"\n[procedure]\nprogram = \"receive-only\"\n");
    let run = folder
        .command(&format!("run p.toml --rtu-over-tcp {} {ALL} --out out", listener.local_addr().unwrap()))
        .spawn()
        .unwrap();
    let (mut line, mut byte) = (listener.accept().unwrap().0, [0]);
    // A NAK, an STX, and a block of one byte.
    for count in 1..=6 {
        line.read_exact(&mut byte).unwrap();
        line.write_all(if count == 2 || count == 6 { &[0x10] } else { &[] }).unwrap();
    }
    line.read_exact(&mut byte).unwrap();
    (0..100_000).take_while(|_| line.write_all(&[0x55; 1000]).is_ok()).count();
    Ran::from(run.wait_with_output().unwrap()).exits(1).says("It hangs, crashes or babbles");
}

#[test]
fn the_reference_module_writes_a_trace_that_is_decoded() {
    let folder = Folder::new();
    let (mut server, port) = folder.serve("cm-ptp --pty tty --event-trace dump");
    folder.run(&format!("send cm-ptp --port {port} 03 0000 0002")).exits(0);
    kill_process(Pid::from_child(&server.0), Signal::TERM).unwrap();
    server.0.wait().unwrap();
    let ran = folder.run("trace dump --protocol modbus --capture dump.pcapng");
    ran.exits(0).says("FC 03 read holding registers, address 0, quantity 2").says("sending ended");
    assert!(std::fs::metadata(folder.path("dump.pcapng")).unwrap().len() > 200);

    let dump = std::fs::read(folder.path("dump")).unwrap();
    folder.write("typed", dump.iter().map(|byte| format!("16#{byte:02X}\r\n")).collect::<String>());
    assert_eq!(folder.run("trace typed").stdout, folder.run("trace dump").stdout);
    folder.write("cut", &dump[..dump.len() - 4]);
    folder.run("trace cut").exits(2).says("it is cut short");
    folder.run("trace small.toml").exits(2).says("no EventTracePtP record");
}

#[rstest]
#[case("3964r", "connection_attempts = 6", "connection_attempts = 0", "a whole number from 1 to 255")]
#[case("uss-drive", "number = 700", "number = 4000", "is on no known page")]
#[case("uss-drive", "max = 7", "max = 7.5", "a word cannot have these limits")]
#[case("uss-master", "baud = 9600", "baud = 300", "no such baud rate")]
#[case("freeport", "[0x0D, 0x0A]", r#"["xx"]"#, "not all are")]
#[case("freeport", "[0x0D, 0x0A]", r#"["CR"]"#, "one of \"xx\", or a number")]
fn a_mistake_in_a_profile_is_explained(
    #[case] profile: &str,
    #[case] old: &str,
    #[case] new: &str,
    #[case] message: &str,
) {
    let folder = Folder::new();
    folder.write("p.toml", folder.run(&format!("profile show {profile}")).stdout.replace(old, new));
    folder.run("run p.toml").exits(2).says(message);
}

#[test]
fn a_family_may_be_typed_in_any_case() {
    let folder = Folder::new();
    folder.write("p.toml", "format = 1\nname = \"P\"\nfamily = \"USS_Drive\"\nunit = 2\n");
    folder.run("run p.toml --simulated --out out").exits(0);
    folder.run("verify out").exits(0);
}

#[test]
fn a_wrong_kind_of_target_is_named_before_a_missing_permission() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    Folder::new()
        .run(&format!("run 3964r --tcp {}", listener.local_addr().unwrap()))
        .exits(2)
        .says("needs a serial line");
}
