//! Devices that stop answering, and programs that are run as the device.

use std::io::Read;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use mbspec_wire::{Framing, pdu};
use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};

use crate::bench::{Bench, memory, pause, reference};
use crate::support::{ALL, Folder, Ran, SMALL, assert_no_process_is_left};

const RIG: &str = "format = 1\n[commands]\nreset = \"touch restarted\"";

/// A slave that hangs at a request for which `hangs_at` holds, until the file `restarted` appears.
fn hanging(
    folder: &Folder,
    slave: &mbspec_slave::Reference,
    hangs_at: fn(&[u8]) -> bool,
    answers_it: bool,
) -> (Bench, Arc<AtomicUsize>) {
    let (flag, hangs, mut is_hung) = (folder.path("restarted"), Arc::<AtomicUsize>::default(), false);
    let count = hangs.clone();
    let bench = Bench::new(slave, move |passing| {
        is_hung &= std::fs::remove_file(&flag).is_err();
        if is_hung {
            return;
        }
        is_hung = Framing::Rtu.decode(passing.request).is_ok_and(|request| hangs_at(&request.pdu));
        count.fetch_add(is_hung.into(), Ordering::Relaxed);
        if !is_hung || answers_it {
            passing.forward();
        }
    });
    folder.write("rig.toml", RIG);
    (bench, hangs)
}

fn has_no_quantity(request: &[u8]) -> bool {
    matches!(request[0], 1..=4) && pdu::word(request, 3) == Some(0)
}

fn runs_over_256(request: &[u8]) -> bool {
    matches!((request[0], pdu::word(request, 1), pdu::word(request, 3)), (3 | 16, Some(start @ ..=255), Some(count)) if count <= 125 && start + count > 256)
}

#[test]
fn a_hang_is_a_failure_that_shows_its_request() {
    let folder = Folder::new();
    let (bench, _) = hanging(&folder, &reference(SMALL, None), has_no_quantity, false);
    let ran = folder.run(&format!("run small.toml --port {} --only boundary/fc03 --out out", bench.port));
    ran.exits(1).says("the device hangs").says("sent      11 03 00 00 00 00").says("--only boundary/fc03/quantity-0");
    assert_eq!(
        (folder.with_verdict("out", "fail"), folder.with_verdict("out", "error").len()),
        (vec!["boundary/fc03/quantity-0".to_owned()], 0)
    );
    folder.run("verify out").exits(0);
}

#[rstest]
fn after_a_reset_it_is_confirmed_once_and_its_like_are_spared(#[values(false, true)] answers_it: bool) {
    let folder = Folder::new();
    let (bench, hangs) = hanging(&folder, &reference(SMALL, None), has_no_quantity, answers_it);
    let ran = folder.run(&format!(
        "run small.toml --port {} --rig rig.toml {ALL} --only boundary/fc01,boundary/fc03,boundary/fc04 --out out",
        bench.port
    ));
    ran.exits(1)
        .says("the same request did it again")
        .says("2 skipped: it would hang the device as boundary/fc01/quantity-0 did");
    assert_eq!(folder.with_verdict("out", "fail"), ["boundary/fc01/quantity-0"]);
    assert_eq!((hangs.load(Ordering::Relaxed), &folder.record("out").pop().unwrap()["type"]), (2, &"summary".into()));
}

#[test]
fn a_hang_in_the_backup_blames_no_case() {
    let (folder, text) =
        (Folder::new(), SMALL.replace("to = 139", "to = 299").replace("from = 150\nto = 159", "from = 350\nto = 359"));
    folder.write("wide.toml", &text);
    let slave = reference(&text, None);
    let (before, (bench, hangs)) = (memory(&slave), hanging(&folder, &slave, runs_over_256, false));
    let ran = folder.run(&format!(
        "run wide.toml --port {} --rig rig.toml {ALL} --only function/fc06,distinct,boundary/fc16 --out out",
        bench.port
    ));
    ran.exits(1).says("rerun     mbspec send wide.toml --port").says("hold their earlier values again");
    assert_eq!(folder.with_verdict("out", "fail"), ["hang/1/backup/fc03"]);
    assert!(folder.with_verdict("out", "pass").contains(&"function/fc06/0-299".to_owned()));
    assert!(hangs.load(Ordering::Relaxed) == 2 && memory(&slave) == before);
    folder.run("verify out").exits(0);
}

#[test]
fn a_hang_on_unlisted_addresses_spares_only_those() {
    let folder = Folder::new();
    let past_the_end =
        |request: &[u8]| request[0] == 3 && pdu::word(request, 1).is_some_and(|start| (140..150).contains(&start));
    let (bench, hangs) = hanging(&folder, &reference(SMALL, None), past_the_end, false);
    let only = "--only boundary/fc06,boundary/fc03/0-139,boundary/fc03/gap-140-149";
    folder.run(&format!("run small.toml --port {} --rig rig.toml {ALL} {only} --out out", bench.port)).exits(1);
    assert_eq!((folder.with_verdict("out", "fail").len(), hangs.load(Ordering::Relaxed)), (1, 2));
    let spared = [
        "0-139/straddle-end",
        "0-139/straddle-end-from-far",
        "gap-140-149/first",
        "gap-140-149/last",
        "gap-140-149/straddle-end",
        "gap-140-149/enclosed",
    ];
    let is_past_the_end = |id: &String| spared.iter().any(|path| *id == format!("boundary/fc03/{path}"));
    assert!(folder.with_verdict("out", "skip").iter().all(is_past_the_end));
}

#[test]
fn a_device_that_dies_some_requests_later_is_not_blamed_for_those() {
    let (folder, mut requests_left) = (Folder::new(), None);
    let flag = folder.path("restarted");
    let mut since = std::time::Instant::now();
    let bench = Bench::new(&reference(SMALL, None), move |passing| {
        if std::fs::remove_file(&flag).is_ok() {
            requests_left = None;
        }
        if passing.request[1..6] == [4, 0, 9, 0, 1] && requests_left.is_none() {
            (requests_left, since) = (Some(3u8), std::time::Instant::now());
        }
        if requests_left.is_none_or(|left| left > 0 && since.elapsed().as_millis() < 40) {
            passing.forward();
        }
        requests_left = requests_left.map(|left| left.saturating_sub(1));
    });
    folder.write("rig.toml", RIG);
    let only = "--only boundary/fc04/0-9/last,boundary/fc04/quantity-1,boundary/fc04/quantity-2";
    let ran = folder.run(&format!("run small.toml --port {} --rig rig.toml {ALL} {only} --out out", bench.port));
    ran.exits(1).says("did it again").says("sent      11 04 00 09 00 01");
    assert_eq!(folder.with_verdict("out", "fail").len(), 1);
}

#[test]
fn a_hang_at_the_very_first_read_is_found_by_a_reset() {
    let folder = Folder::new();
    let (bench, _) = hanging(&folder, &reference(SMALL, None), |request| request == [3, 0, 69, 0, 1], false);
    folder
        .run(&format!("run small.toml --port {} --rig rig.toml {ALL} --only function/fc04 --out out", bench.port))
        .exits(1);
    assert_eq!(
        (folder.with_verdict("out", "fail"), folder.with_verdict("out", "pass").len()),
        (vec!["hang/1/probe/fc03".to_owned()], 1)
    );
}

#[test]
fn on_a_terminal_the_operator_is_asked_to_restart_it() {
    let folder = Folder::new();
    let (bench, _) = hanging(&folder, &reference(SMALL, None), has_no_quantity, false);
    let mut screen = std::fs::File::from(
        rustix::pty::openpt(
            rustix::pty::OpenptFlags::RDWR | rustix::pty::OpenptFlags::NOCTTY | rustix::pty::OpenptFlags::CLOEXEC,
        )
        .unwrap(),
    );
    rustix::pty::unlockpt(&screen).unwrap();
    let name = rustix::pty::ptsname(&screen, Vec::new()).unwrap();
    let flags = rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC;
    let terminal = || rustix::fs::open(&name, flags, rustix::fs::Mode::empty()).unwrap();
    let arguments = format!("run small.toml --port {} --only boundary/fc03 --out out", bench.port);
    let child = folder.command(&arguments).stdin(terminal()).stderr(terminal()).spawn().unwrap();
    let (mut shown, mut buffer) = (String::new(), [0; 256]);
    while !shown.contains("Please restart the device") {
        let count = screen.read(&mut buffer).unwrap();
        shown += &String::from_utf8_lossy(&buffer[..count]);
    }
    folder.write("restarted", "");
    std::thread::spawn(move || std::io::copy(&mut screen, &mut std::io::sink()));
    Ran::from(child.wait_with_output().unwrap()).exits(1);
    assert_eq!(folder.record("out").pop().unwrap()["type"], "summary");
    assert_eq!(folder.with_verdict("out", "fail"), ["boundary/fc03/quantity-0"]);
}

fn exec(folder: &Folder, arguments: &str, program: &str) -> std::process::Command {
    let mut command = folder.command(arguments);
    command.args(["--exec", &program.replace("MBSPEC", &format!("'{}'", env!("CARGO_BIN_EXE_mbspec")))]);
    command
}

/// Notes its own process id and that of a helper which it leaves running, and then serves. Without the trap, the
/// TERM to its group could overtake its own ABRT.
const FIRMWARE: &str = r#"trap : TERM; sleep 600 & echo $$ $! >>pids
"$1" serve small.toml --port "$2" | while read -r line; do
    case $line in *"quantity 0"*) echo "==1==ERROR: AddressSanitizer: overflow" >&2; echo "  #0 in parse" >&2; kill -ABRT $$; kill 0;; esac
done
"#;

#[rstest]
#[case("small.toml", "MBSPEC serve small.toml --quiet --port {port}")]
#[case("modbus-tcp", "MBSPEC serve modbus-tcp --quiet --tcp 127.0.0.1:{port}")]
fn a_program_is_run_as_the_device(#[case] profile: &str, #[case] program: &str) {
    let folder = Folder::new();
    let run = |arguments: &str| {
        Ran::from(exec(&folder, &format!("run {profile} --depth quick {arguments}"), program).output().unwrap())
    };
    run(&format!("{ALL} --strict --out out")).exits(0).says("the program `").says("hold their earlier values again");
    run("").exits(0).says("It will write nothing");
    folder.run("restore out --again").exits(0).says("was a program");
}

#[rstest]
#[case("modbus", "--port {port}")]
#[case("modbus-tcp", "--tcp 127.0.0.1:{port}")]
fn a_program_that_hangs_is_restarted(#[case] profile: &str, #[case] place: &str) {
    let (folder, program) =
        (Folder::new(), format!("MBSPEC serve {profile} --quiet --fault hangs-across-address-255 {place}"));
    let ran =
        Ran::from(exec(&folder, &format!("run {profile} --only boundary/fc03 --out out"), &program).output().unwrap());
    ran.exits(1).says("did it again").says("The program was still running");
    assert_eq!(
        (folder.with_verdict("out", "fail").len(), &folder.record("out").pop().unwrap()["type"]),
        (1, &"summary".into())
    );
}

#[test]
fn a_crash_comes_with_its_status_and_its_last_words() {
    let folder = Folder::new();
    folder.write("firmware.sh", FIRMWARE);
    let command = exec(
        &folder,
        "run small.toml --only boundary/fc03/quantity-0,framing/garbled --out out",
        "sh firmware.sh MBSPEC {port}",
    )
    .output();
    Ran::from(command.unwrap()).exits(1).says("The program ended with signal 6 (SIGABRT)").says("#0 in parse");
    assert!(
        ["junit.xml", "report.html"]
            .iter()
            .all(|file| folder.read(&format!("out/{file}")).contains("AddressSanitizer: overflow"))
    );
    assert_no_process_is_left(&folder);
}

#[rstest]
fn no_process_outlives_the_run(#[values(Signal::INT, Signal::KILL)] signal: Signal) {
    let folder = Folder::new();
    folder.write("firmware.sh", FIRMWARE);
    let mut child = exec(&folder, "soak small.toml --for 60s --out out", "sh firmware.sh MBSPEC {port}")
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    while !folder.path("out/run.jsonl").exists() && child.try_wait().unwrap().is_none() {
        pause(10);
    }
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait().unwrap();
    assert_no_process_is_left(&folder);
}

#[rstest]
#[case("./absent {port}", 2, "cannot start ./absent")]
#[case("./firmware", 2, "where the program takes its port")]
#[case("./firmware '{port}", 2, "a quote is not closed")]
#[case(
    "sh -c 'echo no such option >&2; exit 7' {port}",
    3,
    "ended with exit status 7. Its last standard error:\n  no such option"
)]
fn a_program_that_cannot_be_run_is_explained(#[case] program: &str, #[case] status: i32, #[case] message: &str) {
    Ran::from(exec(&Folder::new(), "run small.toml", program).output().unwrap()).exits(status).says(message);
}
