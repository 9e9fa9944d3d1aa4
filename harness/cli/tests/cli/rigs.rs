//! Rig files, `doctor` and `send`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use rstest::rstest;

use crate::bench::{Bench, memory, reference};
use crate::support::{ALL, Folder, SMALL};

#[test]
fn a_rig_file_names_the_adapter_and_the_station_and_spares_other_units() {
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    folder.write("rig.toml", format!("format = 1\nstation = \"Bench 2\"\nother_units = [18]\n[adapter]\nport = \"{}\"\necho = false\nkeep_frame_gap = true", bench.port));
    folder
        .run("run small.toml --rig rig.toml --allow broadcast --only framing/other-unit/18,function/fc03 --out out")
        .exits(0)
        .says("unit 18 is another device");
    let record = folder.record("out");
    assert_eq!(record[0]["rig"]["station"], "Bench 2");
    let [first, second] = [0, 1].map(|index| &record[1]["exchanges"][index]);
    assert!(second["start_us"].as_u64().unwrap() - first["sent_us"].as_u64().unwrap() >= 2005);
}

#[rstest]
#[case("direction = \"rts\"", 3, "cannot switch RTS")]
#[case("direction = \"kernel\"", 3, "RS-485 mode: its driver has none. Most USB adapters")]
#[case("echo = true", 3, "the rig file says echo = true")]
#[case("delay_before_us = 5", 2, "no effect")]
#[case("ecco = true", 2, "did you mean `echo`?")]
fn what_the_adapter_cannot_do_is_said(#[case] line: &str, #[case] status: i32, #[case] message: &str) {
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    folder.write("rig.toml", format!("format = 1\n[adapter]\nport = \"{}\"\n{line}", bench.port));
    folder.run("run small.toml --rig rig.toml").exits(status).says(message);
}

#[rstest]
fn any_baud_rate_reaches_the_port(#[values(76800, 187_500, 250_000)] baud: u32) {
    let seen = Arc::new(AtomicU32::new(0));
    let speed = seen.clone();
    let bench = Bench::new(&reference(SMALL, None), move |passing| {
        speed.store(rustix::termios::tcgetattr(&*passing.port).unwrap().output_speed(), Ordering::Relaxed);
        passing.forward();
    });
    Folder::new().run(&format!("run small.toml --port {} --baud {baud} --only function/fc03", bench.port)).exits(0);
    assert_eq!(seen.load(Ordering::Relaxed), baud);
}

#[test]
fn a_hung_device_is_reset_and_its_case_fails() {
    let folder = Folder::new();
    let (flag, mut is_hung) = (folder.path("power-cycled"), false);
    let bench = Bench::new(&reference(SMALL, None), move |passing| {
        is_hung = (is_hung || passing.request[0] == 247) && !flag.exists();
        passing.send(if is_hung { &[] } else { passing.reply });
    });
    folder.write("rig.toml", "format = 1\n[commands]\nreset = \"false\"\npower_cycle = \"touch power-cycled\"");
    folder
        .run(&format!("run small.toml --port {} --rig rig.toml {ALL} --only framing/other-unit --out out", bench.port))
        .exits(1);
    assert_eq!(folder.record("out").pop().unwrap()["type"], "summary");
    assert_eq!(folder.with_verdict("out", "fail"), ["framing/other-unit/247"]);
}

#[rstest]
fn the_reference_slave_on_a_second_adapter_qualifies_the_rig(#[values(false, true)] echoes: bool) {
    use std::io::Write;
    let (ends, slave): ([_; 2], _) = (Default::default(), reference(SMALL, None));
    let ends: [Arc<std::sync::OnceLock<std::fs::File>>; 2] = ends;
    let benches = [0, 1].map(|side| {
        let (own, other) = (ends[side].clone(), ends[1 - side].clone());
        Bench::new(&slave, move |passing| {
            if own.set(passing.port.try_clone().unwrap()).is_err() {
                passing.send(if echoes { passing.request } else { &[] });
                other.get().unwrap().write_all(passing.request).unwrap();
            }
        })
    });
    // A first byte on each side hands its end of the cable over.
    for (bench, end) in benches.iter().zip(&ends) {
        std::fs::write(&bench.port, [0]).unwrap();
        end.wait();
    }
    Folder::new()
        .run(&format!(
            "run small.toml --port {} --reference-on {} {ALL} --depth quick --strict",
            benches[0].port, benches[1].port
        ))
        .exits(0)
        .says("the reference slave");
}

#[rstest]
#[case("slaves = 32", 0)]
#[case("echo = true", 0)]
#[case("echo = true\ndelivery_ms = 16", 0)]
#[case("noise_per_million = 2000", 1)]
fn the_simulated_bus_follows_the_rig_file(#[case] settings: &str, #[case] status: i32) {
    let folder = Folder::new();
    folder.write("rig.toml", format!("format = 1\n[simulated]\n{settings}"));
    folder.run("run small.toml --simulated --rig rig.toml --strict --out out").exits(status);
    assert_eq!(
        folder.read("out/run.jsonl").contains("on this link they may be off by 16.00 ms"),
        settings.contains("delivery")
    );
}

#[test]
fn doctor_finds_echo_noise_and_the_settings_with_reads_alone() {
    let bench = Bench::new(&reference(SMALL, None), |passing| {
        assert!(passing.request[1] <= 4);
        let is_heard = rustix::termios::tcgetattr(&*passing.port).unwrap().output_speed() == 9600;
        passing.send(&[passing.request, if is_heard { passing.reply } else { &[] }, &[0]].concat());
    });
    let folder = Folder::new();
    folder
        .run(&format!("doctor small.toml --port {} --baud 9600", bench.port))
        .exits(0)
        .says("hears itself")
        .says("biasing")
        .says("10 of 10 reads");
    folder.run(&format!("doctor small.toml --port {}", bench.port)).exits(3).says("no device");
    folder
        .run(&format!("doctor small.toml --port {} --search --parity even --wait 300ms", bench.port))
        .exits(0)
        .says("use --unit 17 --baud 9600");
    folder
        .run(&format!("doctor --port {} --baud 9600 --parity even --search --wait 100ms", bench.port))
        .exits(0)
        .says("use --unit 17");
}

#[test]
fn send_decodes_a_reply_and_obeys_allow_and_keep_out() {
    let (folder, slave) = (Folder::new(), reference(SMALL, None));
    let (before, bench) = (memory(&slave), Bench::plain(&slave));
    let send = |words: &str| folder.run(&format!("send --port {} {words}", bench.port));
    send("small.toml 06 0004 00FF").exits(2).says("needs --allow writes");
    send("small.toml --allow writes 06 0096 00FF").exits(2).says("keep_out");
    send("small.toml --allow writes --unit 0 06 0004 00FF").exits(2).says("needs --allow broadcast");
    send("small.toml 08 0004 0000").exits(2).says("needs --allow intrusive");
    assert!(memory(&slave) == before);
    send("small.toml --allow writes 06 0004 00FF").exits(0).says("before    holding 4 = 0x");
    send("--unit 17 03 0004 0001").exits(0).says("holding 4 = 0x00FF (255)");
    send("--unit 17 03 0200 0001").exits(0).says("exception 02 (illegal address)");
    send("small.toml --unit 9 03 0004 0001").exits(3).says("did not answer");
}

#[test]
fn a_rig_file_in_shift_jis_is_told_its_encoding() {
    let folder = Folder::new();
    folder.write("rig.toml", b"format = 1\noperator = \"\x93\x63\x92\x86\"\nstation = \"\x95\x5C\x8E\xA6\"\n");
    let ran = folder.run("run small.toml --rig rig.toml");
    assert!(!ran.exits(2).says("Shift-JIS").says("save it as UTF-8").stderr.contains("straight quotes"));
}
