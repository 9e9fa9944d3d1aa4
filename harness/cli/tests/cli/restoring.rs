//! Nothing is lost.

use std::sync::mpsc;

use mbspec_slave::Bank;
use mbspec_wire::{Framing, Table};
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
        stuck.with_bank(Bank::Table(Table::Holding), |memory| {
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

#[rstest]
#[case::in_mid_run("small.toml")]
#[case::at_its_end("small.toml --only function/fc03")]
fn a_full_disk_stops_a_simulated_run_too(#[case] options: &str) {
    let folder = Folder::new();
    folder.run(&format!("run {options} --simulated --out whole")).exits(0);
    let blocks = (folder.read("whole/run.jsonl").len() - 1500).min(100_000) / 512;
    let script = format!("ulimit -f {blocks}; exec \"$0\" run {options} --simulated --out out");
    let mut shell = std::process::Command::new("sh");
    let output = shell.args(["-c", &script, env!("CARGO_BIN_EXE_mbspec")]).current_dir(folder.path("")).output();
    Ran::from(output.unwrap()).exits(3).says("cannot write run.jsonl");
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

#[rstest]
fn a_gateway_that_replays_spoils_no_backup(#[values(2, 3, 7)] period: usize) {
    let text = SMALL.replace("[line]", "[limits]\nread_registers = 20\n[line]");
    let (folder, slave) = (Folder::new(), reference(&text, None));
    folder.write("gateway.toml", text);
    let (before, mut reads, mut last) = (memory(&slave), 0usize, Vec::new());
    let bench = Bench::new(&slave, move |passing| {
        if passing.request[1] > 4 {
            return passing.forward();
        }
        reads += 1;
        if !reads.is_multiple_of(period) {
            last = passing.reply.to_vec();
        }
        passing.send(&last);
    });
    let ran =
        folder.run(&format!("run gateway.toml --port {} {ALL} --only distinct/holding/whole --out out", bench.port));
    ran.exits(1).says("All 140 registers and coils that were written hold their earlier values again");
    assert!(memory(&slave) == before && !folder.path("out/suggested.toml").exists());
}

#[test]
fn reads_that_go_wrong_past_address_255_spoil_no_backup() {
    let text = SMALL.replace("to = 139", "to = 299").replace("from = 150\nto = 159", "from = 350\nto = 359");
    let (folder, slave) = (Folder::new(), reference(&text, None));
    folder.write("wide.toml", &text);
    let held = || (0..300).map(|address| slave.peek(Table::Holding, address)).collect::<Vec<_>>();
    let before = held();
    let bench = Bench::new(&slave, |passing| match (passing.request, Framing::Rtu.decode(passing.reply)) {
        (&[_, 3, 0, low, ..], Ok(mut reply)) if reply.pdu[0] == 3 => {
            // What is given for an address past 255 differs from one to the next, and is the same in every read.
            let past = reply.pdu.iter_mut().skip(2 + 2 * (256 - usize::from(low)));
            past.zip(0..).for_each(|(byte, other)| *byte = other);
            passing.send(&Framing::Rtu.encode(0, reply.unit, &reply.pdu));
        }
        _ => passing.forward(),
    });
    folder
        .run(&format!("run wide.toml --port {} {ALL} --only boundary/fc16/0-299/largest --out out", bench.port))
        .exits(1);
    assert_eq!(held(), before);
    assert!(folder.cases("out")[0]["upkeep"].as_array().unwrap().len() < 400);
}

#[test]
fn a_value_that_never_reads_the_same_twice_is_not_written() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let moving = slave.clone();
    let bench = Bench::new(&slave, move |passing| {
        assert!(passing.request[1] != 6 || passing.request[3] != 139);
        moving.with_bank(Bank::Table(Table::Holding), |memory| memory[2 * 139 + 1] = passing.number as u8);
        passing.forward();
    });
    let ran = folder.run(&format!("run small.toml --port {} {ALL} --only boundary/fc06/0-139 --out out", bench.port));
    ran.exits(0).says("1 skipped: they write where there is no backup");
    assert_eq!(folder.with_verdict("out", "skip"), ["boundary/fc06/0-139/last"]);
}

#[rstest]
fn a_measurement_that_refused_every_write_is_not_named(#[values("", "volatile = true")] mark: &str) {
    let folder = Folder::new();
    folder.write("writable.toml", SMALL.replace("to = 139", &format!("to = 139\n{mark}")));
    let slave = reference(&SMALL.replace("to = 139", "to = 139\naccess = \"read-only\""), None);
    let (moving, mut is_running) = (slave.clone(), false);
    let bench = Bench::new(&slave, move |passing| {
        is_running |= passing.request[1] == 6;
        let value = if is_running { passing.number as u8 } else { 0 };
        moving.with_bank(Bank::Table(Table::Holding), |memory| memory[2 * 139 + 1] = value);
        passing.forward();
    });
    let ran = folder.run(&format!("run writable.toml --port {} {ALL} --only boundary/fc06/0-139/last", bench.port));
    assert!(!ran.exits(1).stderr.contains("NOT PUT BACK"), "{}", ran.stderr);
}

#[test]
fn restoring_waits_for_a_busy_device() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    let (_old, _) = interrupted(&folder, &slave, "run", 200, Signal::KILL);
    let profile = mbspec_profile::Profile::parse("profile", SMALL, &Default::default()).unwrap();
    let busy =
        mbspec_slave::Reference::with_habits(&profile, Default::default(), &["busy-after-write=700".parse().unwrap()]);
    for bank in [Table::Coils, Table::Holding].map(Bank::Table) {
        slave.with_bank(bank, |from| busy.with_bank(bank, |to| to.copy_from_slice(from)));
    }
    let bench = Bench::plain(&busy);
    assert!(memory(&busy) != before);
    folder.run(&format!("restore out --port {}", bench.port)).exits(0);
    assert!(memory(&busy) == before);
}

#[rstest]
#[case(SMALL, "that the run never wrote")]
#[case(SMALL.split_once("[[area]]\ntable = \"holding\"\nfrom = 150").unwrap().0, "neither what was saved nor what the run wrote")]
fn restore_refuses_another_device_unless_forced(#[case] text: &str, #[case] why: &str) {
    let (folder, slave) = (Folder::new(), reference(text, None));
    folder.write("small.toml", text);
    let before = memory(&slave);
    let (own, _) = interrupted(&folder, &slave, "run", 330, Signal::KILL);
    let other = reference(text, None);
    other.with_bank(Bank::Table(Table::Holding), <[u8]>::reverse);
    let (others, bench) = (memory(&other), Bench::plain(&other));
    folder.run(&format!("restore out --port {}", bench.port)).exits(3).says(why).says("--force");
    assert!(memory(&other) == others);
    folder.run(&format!("restore out --port {}", own.port)).exits(0);
    assert!(memory(&slave) == before);
    folder.run(&format!("restore out --port {} --again --force", bench.port)).exits(0);
    assert_eq!(other.peek(Table::Holding, 70), slave.peek(Table::Holding, 70));
}

#[test]
fn restore_refuses_a_twin_that_differs_in_one_written_register_and_stays_open_for_an_equal_one() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    let (own, _) = interrupted(&folder, &slave, "run --only function/fc06", 1, Signal::KILL);
    let twin = reference(SMALL, None);
    let bench = Bench::plain(&twin);
    folder.run(&format!("restore out --port {}", bench.port)).exits(0);
    twin.with_bank(Bank::Table(Table::Holding), |memory| memory[2 * 69] ^= 1);
    folder.run(&format!("restore out --port {}", bench.port)).exits(3).says("holding 69 was");
    assert!(memory(&slave) != before);
    folder.run(&format!("restore out --port {}", own.port)).exits(0);
    assert!(memory(&slave) == before);
}

#[test]
fn a_drifting_measurement_does_not_make_it_another_device() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let before = memory(&slave);
    let (_old, _) = interrupted(&folder, &slave, "run", 60, Signal::KILL);
    let (moving, begun) = (slave.clone(), std::time::Instant::now());
    let bench = Bench::new(&slave, move |passing| {
        moving.with_bank(Bank::Table(Table::Input), |memory| memory[1] = (begun.elapsed().as_millis() / 700) as u8);
        passing.forward();
    });
    folder.run(&format!("restore out --port {}", bench.port)).exits(0);
    assert!(memory(&slave) == before);
}

#[test]
fn the_checksum_of_a_damaged_write_is_not_taken_for_data() {
    let text = SMALL.replace("from = 0\nto = 139", "from = 5\nto = 5");
    let (folder, slave) = (Folder::new(), reference(&text, Some("crc-low-byte-unchecked")));
    folder.write("one.toml", text);
    let bench = Bench::plain(&slave);
    let ran = folder.run(&format!("run one.toml --port {} {ALL} --only framing/crc-low/fc16", bench.port));
    assert!(!ran.exits(1).stderr.contains("NOT PUT BACK"), "{}", ran.stderr);
}

#[test]
fn an_interrupt_before_a_habit_is_understood_blames_nobody() {
    let profile = mbspec_profile::Profile::parse("profile", SMALL, &Default::default()).unwrap();
    let slave =
        mbspec_slave::Reference::with_habits(&profile, Default::default(), &["late-write=300".parse().unwrap()]);
    interrupted(&Folder::new(), &slave, "run", 2, Signal::INT).1.exits(3).says("Verdict: incomplete");
}

/// On the simulated clock: from the run's last broadcast to the first read that checks what was put back.
#[rstest]
#[case("", false)]
#[case("--habit late-broadcast=50", true)]
#[case("--patient", true)]
fn only_a_device_that_is_slow_with_broadcasts_is_waited_for(#[case] options: &str, #[case] waits: bool) {
    let folder = Folder::new();
    folder
        .run(&format!("run small.toml --simulated --reply-time 2ms --only broadcast/fc06/0-139 {options} --out out"))
        .exits(0);
    let record = folder.record("out");
    let begins = |exchange: &&serde_json::Value, bytes: &str| exchange["sent"].as_str().unwrap().starts_with(bytes);
    let case = record.iter().find(|line| line["id"] == "broadcast/fc06/0-139").unwrap();
    let broadcast = case["exchanges"].as_array().unwrap().iter().rfind(|sent| begins(sent, "00 06")).unwrap();
    let check = record.last().unwrap()["upkeep"].as_array().unwrap().iter().find(|sent| begins(sent, "11 03")).unwrap();
    let turnaround = check["start_us"].as_u64().unwrap() - broadcast["sent_us"].as_u64().unwrap();
    assert_eq!(turnaround >= 200_000, waits, "{turnaround} µs");
}
