//! What a certificate needs in order to be complete, and what it tells its reader.

use rstest::rstest;

use crate::bench::{Bench, reference};
use crate::support::{Folder, SMALL};

#[test]
fn the_example_in_the_docs_gets_a_complete_certificate() {
    let (folder, docs) = (Folder::new(), include_str!("../../../../docs/profiles.md"));
    folder.write("pump.toml", docs.split("```toml\n").nth(1).unwrap().split("```").next().unwrap());
    folder.run("run pump.toml --simulated").exits(0).says("Verdict: unconditionally compliant");
    folder.run("run pump.toml --simulated --only oversize --out out").exits(0);
    assert_eq!(folder.with_verdict("out", "pass"), ["boundary/fc01/oversize"]);
}

#[rstest]
fn a_small_device_with_protected_settings_gets_a_complete_certificate(
    #[values("rtu", "ascii", "tcp")] framing: &str,
    #[values("[3, 16]", "[3, 6]", "[3, 6, 16, 22, 23]")] functions: &str,
    #[values(&[(0, 9, false), (10, 13, true)][..], &[(0, 3, true), (4, 5, false), (6, 9, true)][..], &[(1, 30, true), (40, 43, false)][..])]
    areas: &[(u16, u16, bool)],
) {
    let area = |&(from, to, keep_out)| {
        format!("[[area]]\ntable = \"holding\"\nfrom = {from}\nto = {to}\nkeep_out = {keep_out}\n")
    };
    let head = format!(
        "format = 1\nname = \"Valve\"\nfamily = \"modbus\"\nunit = 3\nframing = \"{framing}\"\nfunctions = {functions}\n"
    );
    let folder = Folder::new();
    folder.write("valve.toml", head + &areas.iter().map(area).collect::<String>());
    folder.run("run valve.toml --simulated").exits(0).says("Verdict: unconditionally compliant");
}

#[rstest]
#[case("run small.toml --simulated --allow writes,broadcast", ": needs --allow intrusive.")]
#[case("run small.toml --simulated --skip modbus.byte-count", "For modbus.byte-count: run without --only and --skip.")]
#[case("run small.toml --simulated --shard 1/2", ": join all 2 shards with `mbspec report`.")]
#[case("run small.toml --simulated --budget 20s", "so give it more.")]
#[case("run guarded.toml --simulated", "For modbus.write-register, modbus.write-registers")]
#[case(
    "run guarded.toml --simulated",
    ": take keep_out off some addresses that may be written (and only if that is not enough, remove protect_unlisted)."
)]
fn incomplete_names_what_is_missing_and_the_step(#[case] command: &str, #[case] text: &str) {
    let folder = Folder::new();
    folder.write("guarded.toml", SMALL.replace("to = 139", "to = 139\nkeep_out = true"));
    let ran = folder.run(command);
    let verdict = ran.exits(0).stdout.lines().find(|line| line.starts_with("Verdict: incomplete")).unwrap();
    assert!(verdict.contains(text) && verdict.contains("For modbus."), "{verdict}");
}

#[test]
fn a_pty_and_loopback_are_called_what_they_are() {
    let (folder, bench) = (Folder::new(), Bench::plain(&reference(SMALL, None)));
    std::os::unix::fs::symlink(&bench.port, folder.path("ttyUSB9")).unwrap();
    folder.run("run small.toml --port ./ttyUSB9 --only function/fc03 --out pty").exits(0).says("ttyUSB9 (a pty)");
    assert!(folder.read("pty/report.html").contains("The link was a pseudo-terminal (pty), and not a serial port."));
    let (_server, address) = folder.serve("small.toml --tcp 127.0.0.1:0");
    folder.run(&format!("run small.toml --tcp {address} --only function/fc03 --out tcp")).exits(0);
    assert!(folder.read("tcp/report.html").contains("own computer (loopback)"));
}

#[test]
fn what_was_not_tested_is_in_words_and_concerns_this_device() {
    let folder = Folder::new();
    folder.run("run small.toml --simulated --allow none --out out").exits(0);
    folder.run("run modbus --simulated --depth quick --out all").exits(0);
    let untested = |out: &str| {
        let page = folder.read(&format!("{out}/report.html"));
        page.split_once("id=\"untested\"").unwrap().1.split_once("</section>").unwrap().0.to_owned()
    };
    assert!(untested("out").contains("<dt>FC 16 stores its registers"));
    for word in ["queue", "counter", "TCP"] {
        assert!(!untested("out").contains(word), "{word}");
    }
    assert!(untested("all").contains("queue") && untested("all").contains("counter"));
}

#[test]
fn a_character_that_no_font_has_is_warned_of_and_a_font_can_be_given() {
    let folder = Folder::new();
    folder.write("odd.toml", SMALL.replace("Small", "Pump \u{10FFF0}"));
    folder.run("run odd.toml --simulated --depth quick --out odd").exits(0);
    folder.run("report odd --pdf").exits(0).says("(U+10FFF0), so the certificate shows the codes");
    folder.run("report odd --pdf --font odd.toml").exits(2).says("not a TrueType or OpenType file");
    folder.run("report odd --pdf --font absent.ttf").exits(2).says("cannot use absent.ttf as a font");

    // Of the DejaVu fonts, only the serif ones have this letter.
    folder.write("serif.ttf", dejavu::serif::regular());
    folder.write("maths.toml", SMALL.replace("Small", "Pump \u{1D434}"));
    folder.run("run maths.toml --simulated --depth quick --out maths").exits(0);
    assert_eq!(folder.run("report maths --pdf --font serif.ttf").exits(0).stderr, "");
    let pdf = std::fs::read(folder.path("maths/certificate.pdf")).unwrap();
    assert!(String::from_utf8_lossy(&pdf).contains("DejaVuSerif"));
    folder.run("verify maths").exits(0);
}
