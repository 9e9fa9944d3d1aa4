//! Masters that are other programs: drivers, and masters that poll by themselves.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use rstest::rstest;

use crate::support::{ALL, Folder, Ran, assert_no_process_is_left};

/// Reads three registers over TCP, and at a reply with an exception does as its first argument says.
const CLIENT: &str = r#"echo $$ >>pids; sleep 600 </dev/null >/dev/null 2>&1 & echo $! >>pids
exec 3<>"/dev/tcp/${3%:*}/${3#*:}"
bytes() { dd bs=1 count="$1" <&3 2>/dev/null | od -An -tu1 -v; }
while read -r job; do
    address=${job#*address\":}; address=${address%%,*}
    printf "\0\1\0\0\0\6\1\3$(printf '\\%o\\%o' $((address >> 8)) $((address & 255)))\0\3" >&3
    read -r _ _ _ _ _ _ _ function code < <(bytes 9)
    if ((function == 3)); then
        read -r a b c d e f < <(bytes 6)
        echo "{\"values\":[$((a * 256 + b)),$((c * 256 + d)),$((e * 256 + f))]}"
    elif ((code == 2)); then
        eval "$1"
    else
        echo "{\"exception\":$code}"
    fi
done
"#;

/// A shell is slow on a busy machine.
const PATIENT: &str =
    "format = 1\nname = \"Shell\"\nfamily = \"modbus-tcp-client\"\n[line]\nresponse_timeout_ms = 1000\n";

fn with_driver(folder: &Folder, arguments: &str, driver: &str) -> Ran {
    folder.command(arguments).args(["--driver", driver]).output().unwrap().into()
}

#[rstest]
#[case("echo index out of range >&2; exit 7", "index out of range")]
#[case("sleep 600", "it hangs: no result came")]
fn a_crash_or_hang_fails_its_case_and_the_driver_is_started_again(#[case] mishap: &str, #[case] message: &str) {
    let folder = Folder::new();
    folder.write("client.sh", CLIENT);
    folder.write("shell.toml", PATIENT);
    let run = "run shell.toml --allow writes --out out --only exceptions/fc03/code-2,exceptions/fc03/code-3,exceptions/fc03/code-4";
    with_driver(&folder, run, &format!("bash client.sh '{mishap}'"))
        .exits(1)
        .says("It crashes or hangs (exception 2)")
        .says(message);
    assert_eq!(folder.with_verdict("out", "fail"), ["exceptions/fc03/code-2"]);
    assert_eq!(folder.with_verdict("out", "pass").len(), 2);
    assert!(folder.read("out/junit.xml").contains(message));
    assert_no_process_is_left(&folder);
}

#[rstest]
#[case("no-such-program", 2, "cannot start no-such-program")]
#[case("sh -c 'echo no module named serial >&2; exit 1'", 3, "no module named serial")]
#[case("sh -c 'echo Welcome; sleep 600'", 3, "the driver printed `Welcome`, which is no result")]
#[case("sh -c 'cat /dev/zero'", 3, "which is no result")]
#[case(r#"sh -c 'while read job; do echo "{\"error\":\"no\"}"; done'"#, 3, "Does it use the link")]
fn a_driver_that_does_not_work_is_an_error(#[case] driver: &str, #[case] status: i32, #[case] message: &str) {
    let ran = with_driver(&Folder::new(), "run modbus-master --allow writes", driver);
    assert!(!ran.exits(status).says(message).stdout.contains("not compliant"));
}

#[test]
fn no_driver_is_started_without_permission() {
    let folder = Folder::new();
    with_driver(&folder, "run modbus-master", "touch started").exits(2).says("needs --allow writes");
    assert!(!folder.path("started").exists());
}

fn poller(folder: &Folder, run: &str, serve: &str) -> Ran {
    let program = format!("'{}' serve --quiet {serve}", env!("CARGO_BIN_EXE_mbspec"));
    folder.command(run).args(["--exec", &program, "--out", "out"]).output().unwrap().into()
}

#[rstest]
#[case("modbus-ascii-master", "--port {port}")]
#[case("modbus-tcp-client", "--tcp 127.0.0.1:{port}")]
fn a_master_that_polls_is_judged_from_the_wire(#[case] profile: &str, #[case] link: &str) {
    let folder = Folder::new();
    let ran = poller(&folder, &format!("run {profile} {ALL}"), &format!("{profile} {link}"));
    ran.exits(0).says("It polls unit 1 FC 03 holding 0-1").says("Verdict: incomplete").says("needs --driver");
    assert!(folder.with_verdict("out", "pass").len() > 10);
    folder.run("verify out").exits(0);
}

#[rstest]
#[case("overflows-on-long-reply", "polls/goes-on/babble", "It crashes or hangs (babble)")]
#[case("half-the-timeout", "polls/unanswered", "Its timeout is not the profile's")]
fn a_fault_shows_on_the_wire(#[case] fault: &str, #[case] case: &str, #[case] title: &str) {
    let folder = Folder::new();
    folder.write("m.toml", "format = 1\nname = \"HMI\"\nfamily = \"modbus-master\"\n");
    poller(&folder, &format!("run m.toml {ALL} --only {case}"), &format!("m.toml --port {{port}} --fault {fault}"))
        .exits(1)
        .says(title);
}

#[test]
fn without_permission_a_poll_is_not_answered() {
    let folder = Folder::new();
    poller(&folder, "run modbus-master", "modbus-master --port {port}").exits(0).says("needs --allow writes");
    let record = folder.read("out/run.jsonl");
    assert!(record.contains(r#""received":"01 0"#) && !record.contains(r#""sent":"01"#));
}

/// The test is the master, behind a serial device server.
#[test]
fn on_a_bus_only_the_profiles_units_are_answered() {
    let (folder, listener) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let run = format!("run modbus-master --rtu-over-tcp {} {ALL} --only polls/frames", listener.local_addr().unwrap());
    let child = folder.command(&run).spawn().unwrap();
    let mut bus: TcpStream = listener.accept().unwrap().0;
    let request = |unit| mbspec_wire::Framing::Rtu.encode(0, mbspec_wire::Unit(unit), &[3, 0, 0, 0, 1]);
    for _ in 0..3 {
        bus.write_all(&request(2)).unwrap();
        crate::bench::pause(150);
        bus.write_all(&request(1)).unwrap();
        let mut reply = [0; 7];
        bus.read_exact(&mut reply).unwrap();
        assert_eq!(reply[..5], [1, 3, 2, 0, 0]);
    }
    Ran::from(child.wait_with_output().unwrap()).exits(0);
}
