//! Drafts from a register map: what is said of them, how they are checked against a device, and that they do no harm.

use rstest::rstest;

use crate::bench::{Bench, memory, reference};
use crate::support::{ALL, Folder};

const MAP: &str =
    "Table,Address,Name,Type,Access\nHolding,11,Target,float,RW\nHolding,13,Mode,u16,RW\nInput,1,Flow,u16,R\n";

fn device(areas: &str) -> String {
    format!(
        "format = 1\nname = \"Device\"\nfamily = \"modbus\"\nunit = 1\nfunctions = [1, 3, 4, 5, 6, 15, 16]\narea = [{areas}]"
    )
}

fn drafted(options: &str) -> Folder {
    let folder = Folder::new();
    folder.write("map.csv", MAP);
    folder.write("my.toml", &folder.run(&format!("profile import map.csv {options}")).exits(0).stdout);
    folder
}

#[test]
fn a_tidy_map_gets_a_preview_and_no_warning() {
    let ran = drafted("--base 0").run("profile import map.csv --base 0 --name Pump");
    insta::assert_snapshot!(ran.exits(0).says("name = \"Pump\"").stderr.clone() + &ran.stdout);
}

#[test]
fn a_refusal_gives_one_whole_command_that_works() {
    let folder = Folder::new();
    folder.write("map.csv", "Address,Access\n0,R\n1 or so,R\n");
    let refused = folder.run("profile import map.csv --base 0 --unit 9 --name Pump");
    let command = refused.exits(2).says("\"1 or so\"").stderr.lines().last().unwrap().trim();
    assert_eq!(command, "mbspec profile import map.csv --base 0 --table holding --name Pump --unit 9 --lenient");
    folder.run(command.trim_start_matches("mbspec")).exits(0).says("warning: line 3");
}

#[rstest]
fn no_write_is_aimed_at_what_a_draft_does_not_list(#[values(true, false)] is_protected: bool) {
    let folder = drafted("--base 0");
    let mut profile = folder.read("my.toml").replace("\nkeep_out = true", "");
    if !is_protected {
        profile = profile.replace("\nprotect_unlisted = true", "");
    }
    folder.write("my.toml", profile);
    folder.run(&format!("run my.toml --simulated {ALL} --depth exhaustive --out out")).exits(0);
    let profile = mbspec_profile::Profile::parse("", &folder.read("my.toml"), &Default::default()).unwrap();
    let exchanges = folder.cases("out").into_iter().flat_map(|case| case["exchanges"].as_array().cloned()).flatten();
    let frames = exchanges.map(|exchange| mbspec_wire::hex::parse(exchange["sent"].as_str().unwrap()).unwrap());
    let aims: Vec<_> = frames
        .filter_map(|frame| profile.framing.peek(&frame[..frame.len().saturating_sub(2)]))
        .flat_map(|adu| mbspec_wire::write_aims(&adu.pdu))
        .collect();
    let is_listed = |&(table, span): &(_, mbspec_wire::Span)| {
        table == mbspec_wire::Table::Holding && span.start >= 11 && span.end <= 14
    };
    assert!(!aims.is_empty() && aims.iter().all(is_listed) == is_protected, "{aims:?}");
}

#[test]
fn send_keeps_away_from_unlisted_addresses_too() {
    drafted("--base 0").run("send my.toml --simulated 06 0064 0001").exits(2).says("protect_unlisted");
}

const FITTING: &str = r#"{ table = "holding", from = 11, to = 13 }, { table = "input", from = 1, to = 1 }"#;

#[rstest]
#[case("--base 0", FITTING, 0, &["agrees with the map"])]
#[case("--base 1", FITTING, 1, &["all would fit if each address were 1 higher", "--base 0", "holding 10 (Target, 1 of 2)"])]
#[case("--base 0", r#"{ table = "holding", from = 10, to = 12 }, { table = "input", from = 0, to = 0 }"#, 1, &["1 lower"])]
#[case(
    "--base 0",
    r#"{ table = "holding", from = 11, to = 12 }, { table = "holding", from = 2000, to = 2003 }, { table = "input", from = 1, to = 2 }"#,
    1,
    &["refuses them:\n  holding 13 (Mode)\n", "in the map:\n  holding 2000-2003\n  input 2\n", "would not make it all fit"]
)]
fn a_profile_is_compared_with_the_device_by_reads_alone(
    #[case] options: &str,
    #[case] areas: &str,
    #[case] status: i32,
    #[case] words: &[&str],
) {
    let slave = reference(&device(areas), None);
    let (before, folder) = (memory(&slave), drafted(options));
    let bench = Bench::new(&slave, |passing| {
        assert!(passing.request[1] <= 4);
        passing.forward();
    });
    let ran = folder.run(&format!("profile check my.toml --port {}", bench.port));
    for word in words {
        ran.exits(status).says(word);
    }
    assert!(memory(&slave) == before);
}

#[test]
fn a_value_that_changes_and_is_not_volatile_is_listed() {
    let slave = reference(&device(FITTING), None);
    let changing = slave.clone();
    let bench = Bench::new(&slave, move |passing| {
        let bank = mbspec_slave::Bank::Table(mbspec_wire::Table::Holding);
        changing.with_bank(bank, |bytes| bytes[27] = bytes[27].wrapping_add(1));
        passing.forward();
    });
    drafted("--base 0")
        .run(&format!("profile check my.toml --port {}", bench.port))
        .exits(1)
        .says("not marked volatile:\n  holding 13 (Mode)\n");
}
