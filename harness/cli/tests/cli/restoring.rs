//! Nothing is lost.

use std::sync::mpsc;

use mbspec_wire::Framing;
use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};

use crate::bench::{Bench, memory, reference};
use crate::support::{ALL, Folder, Ran, SMALL};

#[rstest]
#[case(None, "", 0)]
#[case(Some("register-written-one-late"), "", 1)]
#[case(Some("refusal-after-half-the-write"), "", 1)]
#[case(Some("last-register-dropped"), "", 1)]
#[case(Some("coil-value-high-byte-only"), "--fail-fast", 1)]
fn memory_is_whole_after_a_run(#[case] fault: Option<&str>, #[case] options: &str, #[case] status: i32) {
    let (folder, slave) = (Folder::new(), reference(SMALL, fault));
    let (before, bench) = (memory(&slave), Bench::plain(&slave));
    let ran =
        folder.run(&format!("run small.toml --port {} {ALL} --skip framing,timing {options} --out out", bench.port));
    ran.exits(status)
        .says("It will write test patterns to coils 0-39, holding 0-139")
        .says("It should take about")
        .says("hold their earlier values again");
    assert!(memory(&slave) == before);
    folder.run("restore out").exits(0).says("put back already");
}

#[test]
fn cells_that_the_profile_leaves_out_are_put_back_too() {
    let (folder, slave) = (Folder::new(), reference(&SMALL.replace("to = 139", "to = 149"), None));
    let (before, bench) = (memory(&slave), Bench::plain(&slave));
    folder.run(&format!("run small.toml --port {} {ALL} --only boundary", bench.port)).exits(1);
    assert!(memory(&slave) == before);
}

#[test]
fn values_from_a_faulty_long_read_are_not_put_back() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    let bench = Bench::new(&slave, |passing| match Framing::Rtu.decode(passing.reply) {
        Ok(mut reply) if reply.pdu[0] == 3 && reply.pdu.len() > 202 => {
            reply.pdu[202..].fill(0);
            passing.send(&Framing::Rtu.encode(0, reply.unit, &reply.pdu));
        }
        _ => passing.forward(),
    });
    folder.run(&format!("run small.toml --port {} {ALL} --only distinct", bench.port)).exits(1);
    assert!(memory(&slave) == before);
}

/// Sends `signal` once the slave has carried out the `nth` write, and before its reply goes out.
fn interrupted(
    folder: &Folder,
    slave: &mbspec_slave::Reference,
    command: &str,
    nth: usize,
    signal: Signal,
) -> (Bench, Ran) {
    let ((tell, pid), mut writes) = (mpsc::channel(), 0);
    let bench = Bench::new(slave, move |passing| {
        writes += usize::from(matches!(passing.request.get(1), Some(5 | 6 | 15 | 16)));
        if let Some(pid) =
            (writes == nth).then(|| pid.recv_timeout(std::time::Duration::from_millis(100)).ok()).flatten()
        {
            kill_process(pid, signal).unwrap();
        }
        passing.forward();
    });
    let child = folder.command(&format!("{command} small.toml --port {} {ALL} --out out", bench.port)).spawn().unwrap();
    tell.send(Pid::from_child(&child)).unwrap();
    drop(tell);
    (bench, child.wait_with_output().unwrap().into())
}

#[rstest]
fn a_signal_puts_the_values_back(
    #[values(Signal::INT, Signal::TERM)] signal: Signal,
    #[values("run", "soak")] command: &str,
) {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    interrupted(&folder, &slave, command, 40, signal).1.exits(3).says("interrupted");
    assert!(memory(&slave) == before);
}

#[rstest]
fn restore_mends_a_run_that_was_killed(#[values(2, 9, 60, 200, 330)] nth: usize) {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    let (_bench, ran) = interrupted(&folder, &slave, "run", nth, Signal::KILL);
    ran.exits(-1);
    assert!(nth < 9 || memory(&slave) != before);
    folder.run("restore out").exits(0);
    assert!(memory(&slave) == before);
    folder.run("report out").exits(3).says("unfinished");
}

#[test]
fn restore_takes_another_target_and_a_cut_off_file() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    let (old, _) = interrupted(&folder, &slave, "run", 30, Signal::KILL);
    folder.write("out/restore.jsonl", folder.read("out/restore.jsonl") + "{\"type\":\"touch");
    let (silent, new) = (Bench::new(&slave, |_| {}), Bench::plain(&slave));
    folder.run(&format!("restore out --port {}", silent.port)).exits(3).says("VALUES NOT PUT BACK");
    folder.run(&format!("restore out --port {}", new.port)).exits(0);
    assert!(memory(&slave) == before && new.port != old.port);
    folder.run("restore out").exits(0).says("put back already");
}

#[test]
fn a_value_that_will_not_go_back_is_reported_with_its_address() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let (stuck, mut is_written) = (slave.clone(), false);
    let bench = Bench::new(&slave, move |passing| {
        is_written |= passing.request[1] == 6;
        stuck.with_bank(mbspec_slave::Bank::Table(mbspec_wire::Table::Holding), |memory| {
            memory[2 * 139..2 * 140].iter_mut().filter(|_| is_written).for_each(|byte| *byte = 0)
        });
        passing.forward();
    });
    let ran =
        folder.run(&format!("run small.toml --port {} {ALL} --only boundary/fc06/0-139/last --out out", bench.port));
    ran.exits(1).says("VALUES NOT PUT BACK").says("holding 139 held 0x");
    assert!(folder.read("out/report.html").contains("not put back"));
}

#[test]
fn a_full_disk_stops_the_run_and_the_device_is_still_restored() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let (before, bench) = (memory(&slave), Bench::plain(&slave));
    let script = format!("ulimit -f 160; exec \"$0\" run small.toml --port {} {ALL} --out out", bench.port);
    let output = std::process::Command::new("sh")
        .args(["-c", &script, env!("CARGO_BIN_EXE_mbspec")])
        .current_dir(folder.path(""))
        .output()
        .unwrap();
    Ran::from(output).exits(3).says("cannot write run.jsonl").says("hold their earlier values again");
    assert!(memory(&slave) == before);
}

#[test]
fn a_closed_pipe_ends_quietly_and_the_device_is_restored() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let (before, bench) = (memory(&slave), Bench::plain(&slave));
    for (arguments, status) in
        [("list --depth exhaustive".to_owned(), 0), (format!("run small.toml --port {} --allow writes", bench.port), 3)]
    {
        let mut child = folder.command(&arguments).spawn().unwrap();
        std::io::Read::read_exact(&mut child.stdout.take().unwrap(), &mut [0]).unwrap();
        assert_eq!(Ran::from(child.wait_with_output().unwrap()).exits(status).stderr, "");
    }
    assert!(memory(&slave) == before);
}
