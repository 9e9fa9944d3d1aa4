//! What adapters and cables do to bytes, and what is said about it.

use crate::bench::{Bench, Passing, pause, reference};
use crate::support::{ALL, Folder, Ran, SMALL};

fn through(relay: impl FnMut(&mut Passing<'_>) + Send + 'static, options: &str) -> (Folder, Ran) {
    let (folder, bench) = (Folder::new(), Bench::new(&reference(SMALL, None), relay));
    let ran = folder.run(&format!("run small.toml --port {} {ALL} --out out {options}", bench.port));
    (folder, ran)
}

#[test]
fn an_echo_is_detected_and_removed() {
    let echo = |passing: &mut Passing<'_>| passing.send(&[passing.request, passing.reply].concat());
    let (folder, ran) = through(echo, "--strict");
    ran.exits(0).says("hears itself");
    assert_eq!(folder.record("out")[0]["rig"]["echo"], true);
}

#[test]
fn an_adapter_that_only_hears_itself_is_no_device() {
    let (folder, ran) = through(|passing| passing.send(passing.request), "--only function/fc06");
    ran.exits(3).says("no device").says("only its own echo");
    assert!(folder.cases("out").is_empty());
}

#[test]
fn a_reply_in_bursts_is_put_together() {
    let bursts = |passing: &mut Passing<'_>| {
        for burst in passing.reply.chunks(if passing.reply.len() > 32 { 32 } else { 3 }) {
            passing.send(burst);
            pause(16);
        }
    };
    through(bursts, "--depth quick --strict").1.exits(0);
}

#[test]
fn a_delay_within_the_timeout_does_no_harm() {
    let delay = |passing: &mut Passing<'_>| {
        pause(if passing.number.is_multiple_of(7) { 120 } else { 0 });
        passing.forward();
    };
    through(delay, "--depth quick --strict").1.exits(0);
}

#[test]
fn stray_zeros_warn_of_the_biasing() {
    let (folder, ran) = through(|passing| passing.send(&[&[0], passing.reply, &[0, 0]].concat()), "--depth quick");
    ran.exits(0).says("WARN modbus.reply-frame").says("biasing");
    assert_eq!(folder.with_verdict("out", "pass"), [""; 0]);
}

#[test]
fn a_zero_after_exceptions_alone_is_the_device_s_on_a_pty() {
    let padded =
        |passing: &mut Passing<'_>| passing.send(&[passing.reply, &[0][..usize::from(passing.reply[1] >> 7)]].concat());
    let (folder, ran) = through(padded, "--only exception/frame/fc03");
    ran.exits(1).says("a surplus 00 follows the reply");
    folder.run("verify out").exits(0);
}

#[test]
fn a_cut_last_byte_fails_and_names_the_rig() {
    let cut = |passing: &mut Passing<'_>| {
        passing.send(&passing.reply[..passing.reply.len() - usize::from(passing.request[1] == 4)])
    };
    let (folder, ran) = through(cut, "--only function/fc04,function/fc06");
    ran.exits(1).says("last byte is cut off").says("the rig may be the cause");
    assert_eq!(folder.with_verdict("out", "fail"), ["function/fc04/0-9"]);
}

#[test]
fn a_garbled_first_byte_is_named() {
    let garble = |passing: &mut Passing<'_>| {
        passing.send(&[&[if passing.request[1] == 4 { 0xF1 } else { 17 }], &passing.reply[1..]].concat())
    };
    through(garble, "--only function/fc04").1.exits(1).says("first byte is garbled");
}

#[test]
fn a_late_reply_is_named_and_shifts_no_other() {
    for late_by in [500, 750] {
        let late = move |passing: &mut Passing<'_>| {
            pause(if passing.request[1..6] == [4, 0, 3, 0, 3] { late_by } else { 0 });
            passing.forward();
        };
        let (folder, ran) = through(late, "--only function/fc04,boundary/fc03");
        ran.exits(1).says("a late reply");
        assert_eq!(folder.with_verdict("out", "fail"), ["function/fc04/0-9"]);
    }
}

#[test]
fn surplus_that_comes_late_counts_against_the_exchange_it_follows() {
    let mut owed = false;
    let surplus = move |passing: &mut Passing<'_>| {
        passing.send(&[&[0xEE][..usize::from(owed)], passing.reply].concat());
        owed = passing.request[1..6] == [4, 0, 5, 0, 1];
    };
    let (folder, ran) = through(surplus, "--only function/fc04,boundary/fc01/0-39");
    ran.exits(1).says("surplus");
    assert_eq!(folder.with_verdict("out", "fail"), ["function/fc04/0-9"]);
}

#[test]
fn a_slow_recovery_is_reported_and_is_no_failure() {
    let mut deaf_until = std::time::Instant::now();
    let slow = move |passing: &mut Passing<'_>| match std::time::Instant::now() {
        now if passing.reply.is_empty() => deaf_until = now + std::time::Duration::from_millis(150),
        now if now >= deaf_until => passing.forward(),
        _ => {}
    };
    through(slow, "--only framing/garbled,framing/other-unit/1 --strict").1.exits(0).says("Slow recovery");
}

#[test]
fn a_wrong_reply_stands_though_the_second_try_passes() {
    let mut has_answered = false;
    let once = move |passing: &mut Passing<'_>| {
        if passing.request[0] == 0 && !std::mem::replace(&mut has_answered, true) {
            // After the short window, so that it meets the next request.
            pause(80);
            passing.send(&mbspec_wire::Framing::Rtu.encode(0, mbspec_wire::Unit(17), &[4, 2, 0, 0]));
        }
        passing.forward();
    };
    through(once, "--only broadcast/fc04/ignored").1.exits(1);
}

#[test]
fn a_value_that_changes_by_itself_draws_a_hint_and_no_failure() {
    let drift = |passing: &mut Passing<'_>| {
        let mut reply = mbspec_wire::Framing::Rtu.decode(passing.reply).unwrap().pdu;
        reply[2..].fill(passing.number as u8);
        passing.send(&mbspec_wire::Framing::Rtu.encode(0, mbspec_wire::Unit(17), &reply));
    };
    through(drift, "--only function/fc04").1.exits(0).says("mark its area `volatile`");
}

#[test]
fn a_pulled_adapter_gives_exit_3_and_unfinished_reports() {
    let unplugged =
        |passing: &mut Passing<'_>| if passing.number > 60 { passing.unplug = true } else { passing.forward() };
    let (folder, ran) = through(unplugged, "");
    ran.exits(3).says("cable pulled").says("VALUES NOT PUT BACK").says("mbspec restore out");
    assert_eq!((folder.with_verdict("out", "fail").len(), folder.with_verdict("out", "error").len()), (0, 1));
    assert!(folder.record("out").iter().all(|line| line["type"] != "summary"));
    assert!(
        folder.read("out/report.html").contains("unfinished run")
            && folder.read("out/junit.xml").contains("run/unfinished")
    );
}

#[test]
fn silence_behind_a_sound_adapter_is_a_hang_that_mentions_the_cable() {
    let cut = |passing: &mut Passing<'_>| passing.send(if passing.number > 60 { &[] } else { passing.reply });
    let (folder, ran) = through(cut, "");
    ran.exits(1).says("If a cable or the power went").says("VALUES NOT PUT BACK").says("mbspec restore out");
    assert_eq!((folder.with_verdict("out", "fail").len(), folder.with_verdict("out", "error").len()), (1, 0));
    assert!(folder.read("out/junit.xml").contains("run/unfinished"));
}
