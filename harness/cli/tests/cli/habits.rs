//! Sound devices with habits: one finding each, a profile that declares it, and no fault hidden.

use std::time::Duration;

use mbspec_link::{Acceptor, Action, Network, Signal, Station};
use mbspec_profile::{Overrides, Profile};
use mbspec_runner::modbus_slave::discover::discover;
use mbspec_runner::modbus_slave::{Hooks, Session};
use mbspec_slave::{Options, Pace, Reference};
use rstest::rstest;
use serde_json::Value;

use crate::bench::memory;
use crate::support::{ALL, Folder, SMALL};

fn tcp() -> String {
    SMALL.replace("unit = 17", "unit = 17\nframing = \"tcp\" # as on the bench")
}

/// The ids of the cases that have a finding.
fn findings(folder: &Folder, out: &str) -> Vec<String> {
    [folder.with_verdict(out, "fail"), folder.with_verdict(out, "error"), folder.with_verdict(out, "warn")].concat()
}

#[rstest]
#[case("small.toml", "deaf-after-reply=25", "pause-after-reply", 0, "conditionally")]
#[case("tcp.toml", "deaf-after-reply=300", "pause-after-reply", 0, "conditionally")]
#[case("small.toml", "deaf-after-write=700", "pause-after-write", 0, "conditionally")]
#[case("tcp.toml", "deaf-after-connect=2500", "pause-after-connect", 0, "conditionally")]
#[case("small.toml", "busy-after-write=50", "busy-after-write", 0, "unconditionally")]
#[case("tcp.toml", "busy-at-times=150", "busy-at-times", 0, "unconditionally")]
#[case("small.toml", "late-write=400", "write-delay", 0, "conditionally")]
#[case("small.toml", "late-broadcast=600", "pause-after-broadcast", 0, "conditionally")]
#[case("tcp.toml", "closes-after-reply", "closes-after-reply", 0, "conditionally")]
#[case("small.toml", "unlisted-constant=65535", "unlisted-reads-as", 1, "conditionally")]
#[case("small.toml", "clamps=300", "adjusted", 0, "unconditionally")]
#[case("tcp.toml", "rounds=10", "adjusted", 0, "unconditionally")]
fn a_habit_is_one_finding_and_suggested_toml_declares_it(
    #[case] profile: &str,
    #[case] habit: &str,
    #[case] name: &str,
    #[case] status: i32,
    #[case] compliant: &str,
) {
    let folder = Folder::new();
    folder.write("tcp.toml", tcp());
    let run = |profile: &str, out: &str| folder.run(&format!("run {profile} --simulated --habit {habit} --out {out}"));
    run(profile, "first").exits(status).says("hold their earlier values again").says("first/suggested.toml");
    assert_eq!(findings(&folder, "first"), [format!("habit/{name}")]);
    assert!(folder.read("first/suggested.toml").starts_with(&folder.read(profile)));
    folder.run("verify first").exits(0);

    // With every area open, so that the certificate can be complete.
    folder.write("declared.toml", folder.read("first/suggested.toml").replace("keep_out = true", ""));
    run("first/suggested.toml", "second").exits(0).says("declared in the profile;");
    assert_eq!(findings(&folder, "second"), [""; 0]);
    assert!(!folder.path("second/suggested.toml").exists());
    if !habit.contains("clamps") && !habit.contains("rounds") {
        run("declared.toml", "third").exits(0).says(&format!("Verdict: {compliant} compliant"));
    }
    assert!(
        folder.read("second/report.html").contains("<h2>Habits</h2>")
            && folder.read("second/junit.xml").contains("Habit: ")
    );
}

#[rstest]
fn habits_that_come_together_are_told_apart(
    #[values(
        ("closes-after-reply,deaf-after-connect=300", ["closes-after-reply", "pause-after-connect"]),
        ("deaf-after-reply=30,busy-after-write=200", ["pause-after-reply", "busy-after-write"]),
        ("late-write=120,clamps", ["write-delay", "adjusted"]),
        ("busy-after-write,rounds", ["busy-after-write", "adjusted"])
    )]
    (habits, names): (&str, [&str; 2]),
) {
    let folder = Folder::new();
    folder.write("tcp.toml", tcp());
    folder.run(&format!("run tcp.toml --simulated --habit {habits} --out out")).exits(0);
    assert_eq!(findings(&folder, "out"), names.map(|name| format!("habit/{name}")));
}

#[rstest]
fn a_fault_behind_an_undeclared_habit_is_caught(
    #[values("deaf-after-reply", "busy-after-write", "late-write", "unlisted-constant", "clamps", "rounds")]
    habit: &str,
    #[values("last-register-dropped", "silent-once-in-50", "wrong-data-once-in-50", "deaf-after-broadcast")]
    fault: &str,
) {
    let folder = Folder::new();
    folder.run(&format!("run small.toml --simulated --habit {habit} --fault {fault} --out first")).exits(1);
    let (habits, faults): (Vec<String>, Vec<String>) =
        findings(&folder, "first").into_iter().partition(|id| id.starts_with("habit/"));
    assert!(habits.len() == 1 && !faults.is_empty(), "{habits:?} {faults:?}");
    folder.run(&format!("run first/suggested.toml --simulated --habit {habit} --fault {fault}")).exits(1);
}

#[test]
fn no_planted_fault_passes_for_a_habit() {
    let folder = Folder::new();
    folder.write("tcp.toml", tcp());
    for profile in ["small.toml", "tcp.toml"] {
        for line in folder.run(&format!("selftest {profile} --list")).stdout.lines() {
            let (fault, out) = (line.split(' ').next().unwrap(), "out");
            folder.run(&format!("run {profile} --simulated --depth quick --fault {fault} --out {out}"));
            let found: Vec<Value> = folder
                .cases(out)
                .iter()
                .map(|case| case["observed"]["habit"].clone())
                .filter(|habit| !habit.is_null())
                .collect();
            assert!(found.is_empty() || fault.starts_with("unmapped-"), "{fault} on {profile}: {found:?}");
            std::fs::remove_dir_all(folder.path(out)).unwrap();
        }
    }
}

#[rstest]
fn a_broadcast_that_takes_the_usual_turnaround_is_no_finding(#[values(50, 195)] time: u32) {
    let folder = Folder::new();
    folder.run(&format!("run small.toml --simulated --habit late-broadcast={time} --strict --out out")).exits(0);
    assert!(folder.read("out/suggested.toml").contains("pause_after_broadcast_ms"));
}

#[test]
fn a_declared_pause_that_is_too_short_is_measured_again() {
    let folder = Folder::new();
    folder.write("short.toml", format!("{SMALL}[habits]\nbusy_after_write_ms = 20 # a guess\n"));
    folder
        .run("run short.toml --simulated --habit busy-after-write=100 --out out")
        .exits(0)
        .says("this run found more");
    let suggested = folder.read("out/suggested.toml");
    let figure = suggested.split_once("busy_after_write_ms = ").unwrap().1.strip_suffix(" # a guess\n").unwrap();
    assert!((100..150).contains(&figure.parse::<u32>().unwrap()), "{suggested}");
}

#[test]
fn the_silence_window_recovers_from_a_slow_scan() {
    let folder = Folder::new();
    let bus_time = |out: &str, options: String| {
        folder.run(&format!("run small.toml --simulated --strict --out {out} {options}")).exits(0);
        folder.record(out).pop().unwrap()["duration_us"].as_f64().unwrap()
    };
    // Which cases meet the slow part of a second is chance, so one reply time says little.
    let mut ratios = [2500, 2700, 2900, 3000, 3100, 3300, 3500, 3700, 3900, 4100, 4300].map(|us| {
        bus_time(&format!("slow{us}"), format!("--reply-time {us}us --habit slow-scan=150"))
            / bus_time(&format!("steady{us}"), format!("--reply-time {us}us"))
    });
    ratios.sort_by(f64::total_cmp);
    assert!(ratios[ratios.len() / 2] < 1.3, "{ratios:?}");
}

#[rstest]
fn on_a_real_link_memory_is_whole(
    #[values(
        "deaf-after-reply=15",
        "deaf-after-connect=600",
        "busy-after-write",
        "late-write",
        "closes-after-reply",
        "rounds"
    )]
    habit: &str,
) {
    let (folder, profile) = (Folder::new(), Profile::parse("profile", &tcp(), &Overrides::default()).unwrap());
    folder.write("tcp.toml", tcp());
    let slave = Reference::with_habits(&profile, Options::default(), &[habit.parse().unwrap()]);
    let (before, (_host, address)) =
        (memory(&slave), mbspec_link::Host::on_tcp("127.0.0.1:0", slave.acceptor(Pace::Instant)).unwrap());
    folder.run(&format!("run tcp.toml --tcp {address} {ALL} --only function/fc06,function/fc16 --out out")).exits(0);
    assert_eq!(findings(&folder, "out").len(), 1);
    assert!(memory(&slave) == before);
    slave.pass_time(Duration::MAX);
    assert!(memory(&slave) == before);
}

#[rstest]
fn a_soak_run_adapts_too(
    #[values("deaf-after-reply", "busy-after-write", "late-write", "clamps", "unlisted-constant")] habit: &str,
) {
    let folder = Folder::new();
    folder.run(&format!("soak small.toml --simulated --habit {habit} --seed 1 --count 2000 --refusals --out first"));
    assert!(
        matches!(&findings(&folder, "first")[..], [id] if id.starts_with("habit/")),
        "{:?}",
        findings(&folder, "first")
    );
    folder
        .run(&format!(
            "soak first/suggested.toml --simulated --habit {habit} --seed 1 --count 2000 --refusals --strict"
        ))
        .exits(0);
}

#[rstest]
fn a_torn_read_of_a_counter_fails(#[values("run", "run --depth quick", "soak --seed 1 --count 3000")] command: &str) {
    let folder = Folder::new();
    folder.write("meter.toml", format!("{SMALL}[[counter]]\ntable = \"input\"\nat = 4\n"));
    folder.run(&format!("{command} meter.toml --simulated --strict")).exits(0);
    let torn = folder.run(&format!("{command} meter.toml --simulated --fault counter-torn --out out"));
    torn.exits(1).says("the counter at input 4-5 went back");
    folder.run("verify out").exits(0);
}

#[rstest]
#[case("closes-after-reply", "closes_after_reply = true")]
#[case("deaf-after-connect=300", "pause_after_connect_ms = ")]
#[case("unlisted-constant=7", "unlisted_reads_as = { coils = 1, holding = 7, input = 7 }")]
fn discover_finds_the_habits_that_reads_can_show(#[case] habit: &str, #[case] key: &str) {
    let folder = Folder::new();
    let (_server, address) = folder.serve(&format!("small.toml --tcp 127.0.0.1:0 --habit {habit}"));
    let ran = folder.run(&format!("profile discover --tcp {address} --unit 17 --stride 256"));
    ran.exits(0).says(key).says("table = \"input\"\nfrom = 0\nto = 9\n");
    folder.write("found.toml", &ran.stdout);
    folder.run(&format!("run found.toml --tcp {address} --only function,boundary/fc04 --strict")).exits(0);
}

#[test]
fn shards_that_each_found_a_habit_join_and_verify() {
    let folder = Folder::new();
    for shard in 1..=2 {
        folder
            .run(&format!(
                "run small.toml --simulated --habit clamps,unlisted-constant --shard {shard}/2 --out part-{shard}"
            ))
            .exits(1);
    }
    folder.run("report part-1 part-2 --out joined").exits(1);
    assert_eq!(folder.read("joined/report.html").matches("<article class=\"finding").count(), 2);
    folder.run("verify joined").exits(0);
}

#[test]
fn a_habit_is_shown_with_the_neighbours_that_were_expected() {
    let ran = Folder::new().run("run small.toml --simulated --habit clamps --only function/fc06");
    let frame = |label: &str| -> Vec<&str> {
        ran.stdout.lines().find_map(|line| line.trim().strip_prefix(label)).unwrap().split_whitespace().collect()
    };
    let (expected, received) = (frame("expected"), frame("received"));
    assert_eq!([&expected[3..5], &expected[7..9]], [&received[3..5], &received[7..9]]);
    assert_eq!(received[5..7], ["03", "E8"]);
}

/// Closes 3 ms after its reply, and not with it.
struct LateCloser(Box<dyn Station>, Option<Duration>);

impl Station for LateCloser {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        self.0.hear(now, signal, actions);
        if actions.pop_if(|action| *action == Action::Close).is_some() {
            self.1 = Some(now + Duration::from_millis(3));
        }
    }

    fn alarm(&self) -> Option<Duration> {
        self.1
    }

    fn wake(&mut self, _: Duration, actions: &mut Vec<Action>) {
        self.1 = None;
        actions.push(Action::Close);
    }
}

fn closing_server(profile: &Profile) -> Acceptor {
    Reference::with_habits(profile, Options::default(), &["closes-after-reply".parse().unwrap()])
        .acceptor(Pace::Instant)
}

#[test]
fn a_close_is_found_whichever_replies_it_comes_with() {
    let profile = Profile::parse("profile", &tcp(), &Overrides::default()).unwrap();
    for mut late in 0..32 {
        let (mut server, pattern) = (closing_server(&profile), late);
        let acceptor: Acceptor = Box::new(move |now| {
            let (station, is_late) = (server(now)?, late & 1 == 1);
            late >>= 1;
            Some(if is_late { Box::new(LateCloser(station, None)) } else { station })
        });
        let mut session = Session::new(Box::new(Network::new(acceptor)), &profile, Hooks::default());
        discover(&mut session, Some(256), |_, _| {}).unwrap();
        assert!(session.habits().closes_after_reply(), "{pattern:05b}");
    }
}

/// Closes after each reply but its first two.
struct LaterCloser(Box<dyn Station>, u32);

impl Station for LaterCloser {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>) {
        self.0.hear(now, signal, actions);
        self.1 += 1;
        if self.1 > 2 {
            actions.push(Action::Close);
        }
    }

    fn alarm(&self) -> Option<Duration> {
        None
    }

    fn wake(&mut self, _: Duration, _: &mut Vec<Action>) {}
}

#[test]
fn a_habit_that_the_backup_meets_first_fails_nothing() {
    let (folder, profile) = (Folder::new(), Profile::parse("profile", &tcp(), &Overrides::default()).unwrap());
    folder.write("tcp.toml", tcp());
    let (mut server, mut replies) = (Reference::new(&profile, Options::default()).acceptor(Pace::Instant), 0);
    let acceptor: Acceptor =
        Box::new(move |now| Some(Box::new(LaterCloser(server(now)?, std::mem::replace(&mut replies, 2)))));
    let (_host, address) = mbspec_link::Host::on_tcp("127.0.0.1:0", acceptor).unwrap();
    folder.run(&format!("run tcp.toml --tcp {address} {ALL} --only function/fc06 --out out")).exits(0);
    assert_eq!(findings(&folder, "out"), ["habit/closes-after-reply"]);
}

#[test]
fn a_busy_habit_that_a_broadcast_meets_first_is_shown_with_its_exception() {
    let ran = Folder::new().run("run small.toml --simulated --habit busy-after-write --only broadcast/fc06");
    let example = ran.exits(0).stdout.split("As in habit/").nth(1).unwrap();
    assert!(example.lines().take(10).any(|line| line.ends_with("refused, exception 06 (busy)")), "{}", ran.stdout);
}
