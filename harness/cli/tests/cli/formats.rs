//! The files of all that has joined format 1 since the first release. Like that one's, they are never to be made again.

use std::path::Path;

use mbspec_runner::modbus_slave::Backup;
use rstest::rstest;

use crate::bench::reference;
use crate::cpu::Cpu;
use crate::support::Folder;

/// With the kept files in `old`.
fn kept(name: &str) -> Folder {
    let (folder, all) = (Folder::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/../../fixtures/format-1-additions"));
    std::fs::create_dir(folder.path("old")).unwrap();
    for file in std::fs::read_dir(Path::new(all).join(name)).unwrap().flatten() {
        std::fs::copy(file.path(), folder.path("old").join(file.file_name())).unwrap();
    }
    folder
}

#[rstest]
#[case("habits", 0, "The device is busy (exception 06)", "--habit busy-after-write --only function/fc06")]
#[case("mapping", 1, "but reached DB802.DBW0", "--rig old/rig.toml --only plc-set/fc03/db800/first")]
#[case("master", 0, "incomplete", "--only exceptions/fc03/code-2,time/timeout")]
#[case("3964r", 0, "incomplete", "--only blocks/plain")]
#[case("uss-drive", 0, "incomplete", "--only address/broadcast/write")]
#[case("uss-master", 0, "incomplete", "--only control/off2")]
#[case("freeport", 0, "incomplete", "--only frames/plain")]
fn profiles_rigs_records_and_baselines_still_open(
    #[case] name: &str,
    #[case] status: i32,
    #[case] text: &str,
    #[case] options: &str,
) {
    let folder = kept(name);
    folder.run("verify old").exits(0);
    folder.run("report old --pdf").exits(status).says(text);
    folder.run("diff old old").exits(0);
    let ran = folder.run(&format!("run old/profile.toml --simulated --baseline old/responses.baseline {options}"));
    ran.exits(0).says(" 0 changed").says(" 0 gone");
}

#[test]
fn a_slaves_restore_file_and_suggested_profile_still_open() {
    let folder = kept("habits");
    assert!(Backup::resume(&folder.path("old")).unwrap().has_touched());
    folder.run("profile check old/suggested.toml").exits(0);
}

#[test]
fn a_drives_restore_file_still_opens() {
    let folder = kept("uss-drive");
    let (_drive, port) = folder.serve("old/profile.toml --pty ./drive");
    folder.run(&format!("restore old --again --port {port}")).exits(0).says("1 parameter");
}

#[test]
fn a_restore_file_with_memory_that_was_set_over_s7_still_opens() {
    let folder = kept("mapping");
    let journal = folder.read("old/restore.jsonl");
    folder.write("old/restore.jsonl", &journal[..journal.find(r#"{"type":"returned""#).unwrap()]);
    let memory = reference(&folder.read("old/profile.toml"), None);
    let cpu = Cpu::new(move |access| access.on(&memory));
    folder.write("rig.toml", cpu.rig());
    folder.run("restore old --rig rig.toml --force").exits(0).says("set over S7 holds its earlier values again");
    assert_eq!(cpu.writes().iter().map(ToString::to_string).collect::<Vec<_>>(), ["DB800.DBB0 to DB800.DBB7"]);
}
