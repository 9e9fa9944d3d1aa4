//! Who may name whom. Cargo enforces this between crates, and these tests within them.

use std::path::{Path, PathBuf};

use rstest::rstest;

/// The crates that hold Modbus types, and the modules that do within the others.
const MODBUS: &[&str] = &[
    "mbspec_wire",
    "mbspec_suites",
    "mbspec_slave",
    "mbspec_master",
    "mbspec_profile",
    "modbus_slave",
    "modbus_master",
];
/// What the profile crate has for reading any TOML file.
const TOML: &[&str] =
    &["mbspec_profile::document::", "mbspec_profile::{Diagnostic, Problem}", "mbspec_profile::Diagnostic"];

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Each line of the Rust files under `folder`, with its place. What is named in `except` is left out.
fn lines(folder: &Path, except: &[&str]) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if except.iter().any(|name| path.ends_with(name)) {
            continue;
        }
        if path.is_dir() {
            found.extend(lines(&path, except));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            found.extend(
                text.lines().zip(1..).map(|(line, number)| (format!("{}:{number}", path.display()), line.to_owned())),
            );
        }
    }
    found
}

#[track_caller]
fn assert_names_none(folder: &str, except: &[&str], forbidden: &[&str]) {
    let lines = lines(&root().join(folder), except);
    assert!(!lines.is_empty());
    for (place, line) in
        lines.iter().filter(|(_, line)| !line.ends_with("mod modbus_slave;") && !line.ends_with("mod modbus_master;"))
    {
        let line = TOML.iter().fold(line.clone(), |line, allowed| line.replace(allowed, ""));
        assert!(!forbidden.iter().any(|name| line.contains(name)), "{place}: {line}");
    }
}

#[rstest]
#[case::links("harness/link/src", &[])]
#[case::record("harness/record/src", &[])]
#[case::runner("harness/runner/src", &["modbus_slave", "modbus_master", "dialogue", "s7", "driver.rs", "released.rs"])]
#[case::reports("reports/src", &["released.rs"])]
#[case::command_line("harness/cli/src", &["modbus_slave", "modbus_master", "dialogue", "rooms.rs", "commands.rs", "args", "drivers.rs", "lines.rs", "trace.rs"])]
fn the_neutral_parts_name_no_modbus_type(#[case] folder: &str, #[case] except: &[&str]) {
    assert_names_none(folder, except, MODBUS);
}

#[rstest]
fn the_frame_for_dialogues_names_no_protocol(
    #[values("suites/src/dialogue", "harness/runner/src/dialogue", "harness/cli/src/dialogue")] folder: &str,
) {
    assert_names_none(folder, &[], &["p3964", "uss_", "::uss", "freeport", "modbus_"]);
}

#[rstest]
fn no_room_names_another(#[values("p3964", "uss_drive", "uss_master", "freeport")] room: &str) {
    let others = [
        "crate::p3964",
        "crate::uss_drive",
        "crate::uss_master",
        "crate::freeport",
        "crate::master",
        "crate::generate",
    ];
    assert_names_none(&format!("suites/src/{room}"), &[], &others);
}

#[test]
fn the_reports_name_neither_a_link_nor_the_runner() {
    assert_names_none("reports/src", &["released.rs"], &["mbspec_link", "mbspec_runner"]);
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric() && character != '_').filter(|word| !word.is_empty())
}

/// The old paths lead to Modbus types, so they would be a way round the tests above.
#[rstest]
#[case::runner("harness/runner/src", "crate::", "harness/runner/src")]
#[case::reports("reports/src", "crate::", "reports/src")]
#[case::command_line_to_runner("harness/cli/src", "mbspec_runner::", "harness/runner/src")]
#[case::command_line_to_reports("harness/cli/src", "mbspec_reports::", "reports/src")]
fn the_neutral_parts_do_not_go_through_the_released_paths(
    #[case] user: &str,
    #[case] prefix: &str,
    #[case] used: &str,
) {
    let lib = std::fs::read_to_string(root().join(used).join("lib.rs")).unwrap();
    let declared: Vec<&str> = lib.lines().filter(|line| !line.starts_with("//")).flat_map(words).collect();
    let lines = lines(&root().join(user), &["modbus_slave", "modbus_master", "released.rs"]);
    let text: String = lines.into_iter().map(|(_, line)| line).collect();
    for path in text.split(prefix).skip(1) {
        let names: Vec<&str> = match path.strip_prefix('{') {
            Some(list) => words(list.split('}').next().unwrap()).collect(),
            None => words(path).take(1).collect(),
        };
        for name in names {
            assert!(declared.contains(&name), "{user} uses {prefix}{name}, which its lib.rs does not declare");
        }
    }
}

#[rstest]
#[case::links("harness/link", &[])]
#[case::record("harness/record", &[])]
#[case::reports("reports", &["record", "runner"])]
#[case::the_judge_never_asks_the_reference("harness/runner", &["link", "profile", "record", "suites", "wire"])]
#[case::nor_does_a_reference_ask_the_judge("harness/ptp", &["link", "profile", "wire"])]
#[case::nor_do_the_suites("suites", &["fixtures", "profile", "record", "wire"])]
fn a_crate_depends_on_just_these_others(#[case] folder: &str, #[case] others: &[&str]) {
    let manifest = std::fs::read_to_string(root().join(folder).join("Cargo.toml")).unwrap();
    let own = manifest.split("[dev-dependencies]").next().unwrap();
    let named: Vec<&str> =
        own.lines().filter_map(|line| line.strip_prefix("mbspec-")?.split(['.', ' ']).next()).collect();
    assert_eq!(named, others);
}
