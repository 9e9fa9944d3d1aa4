//! The mapping suite, through the observer and over S7.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use mbspec_profile::{Memory, PlcBits};
use mbspec_slave::{Bank, Reference};
use rstest::rstest;

use crate::bench::{Bench, pause, reference};
use crate::cpu::{Access, Answer, Cpu};
use crate::support::{ALL, Folder, Ran, Server};

/// DB 802 cannot be written by Modbus, and DB 1000 is for FC 04.
const CP: &str = r#"format = 1
name = "CP"
family = "cp341"
unit = 5
[line]
baud = 38400
response_timeout_ms = 400
[driver]
mode = "normal"
holding_base_db = 800
input_base_db = 1000
coils = { M = { from = 0, to = 99, start = 10 } }
inputs = { I = { from = 0, to = 63, start = 0 } }
write_limits = { DB = { min = 800, max = 801 }, M = { min = 0, max = 99 }, Q = { min = 0, max = 0 } }
data_blocks = { 800 = 40, 801 = 40, 802 = 40, 1000 = 40 }
"#;

const DB800: Memory = Memory::DataBlock(800);
const SET: &str = "mapping/plc-set/fc03/db802-1024-1063/first";

fn banks(reference: &Reference) -> Vec<Vec<u8>> {
    let all = [Bank::M, Bank::I, Bank::Db(800), Bank::Db(801), Bank::Db(802), Bank::Db(1000)];
    all.map(|bank| reference.with_bank(bank, |bytes| bytes.to_vec()).unwrap()).into()
}

struct Station {
    folder: Folder,
    reference: Reference,
    bench: Bench,
    cpu: Cpu,
}

impl Station {
    fn new(fault: Option<&str>) -> Self {
        Self::with(CP, fault, |access, reference| access.on(reference))
    }

    fn with(
        profile: &str,
        fault: Option<&str>,
        mut answer: impl FnMut(&Access, &Reference) -> Answer + Send + 'static,
    ) -> Self {
        let (folder, reference) = (Folder::new(), reference(profile, fault));
        let (bench, behind) = (Bench::plain(&reference), reference.clone());
        let cpu = Cpu::new(move |access| answer(access, &behind));
        folder.write("cp.toml", profile);
        folder.write("rig.toml", cpu.rig());
        Self { folder, reference, bench, cpu }
    }

    fn command(&self, options: &str) -> String {
        format!("run cp.toml --port {} --rig rig.toml --out out {options}", self.bench.port)
    }

    fn run(&self, options: &str) -> Ran {
        self.folder.run(&self.command(options))
    }

    fn count(&self, verdict: &str) -> usize {
        self.folder.with_verdict("out", verdict).len()
    }
}

#[rstest]
#[case(
    "cp341",
    "plc-bytes-swapped",
    "holding 0 should reach DB800.DBW0, but reached it with the bytes of each word swapped"
)]
#[case("cp341", "plc-blocks-exchanged", "holding 0 should reach DB800.DBW0, but reached DB801.DBW0 (")]
#[case("cp341", "plc-bits-reversed", "coil 9 should reach M 1001.1, but reached M 1001.6")]
#[case("cp441-2", "plc-last-words-exchanged", "holding 510 should reach DB65530.DBW1020, but reached DB65530.DBW1022")]
#[case(
    "cm-ptp",
    "plc-byte-before-written",
    "a write to holding 20 should change only MB 100 to MB 101, but also changed MB 99"
)]
#[case("modbus-pn", "plc-one-word-off", "input 720 should show DB13.DBW0, but shows DB13.DBW2 (")]
fn only_the_mapping_suite_catches_these(#[case] profile: &str, #[case] fault: &str, #[case] title: &str) {
    let folder = Folder::new();
    let ran = folder.run(&format!("run {profile} --simulated --fault {fault} --out out"));
    ran.exits(1).says(&format!("1 cause:\n  1. FAIL {title}"));
    assert!(folder.with_verdict("out", "fail").iter().all(|id| id.starts_with("mapping/")));
    folder.run("verify out").exits(0);
}

#[test]
fn two_mapping_faults_are_two_causes_and_one_on_the_wire_stays_one() {
    let run = |faults: &str| Folder::new().run(&format!("run cp341 --simulated --fault {faults}"));
    run("plc-bits-reversed,plc-blocks-exchanged").exits(1).says("2 causes, ");
    run("plc-bits-reversed,last-register-dropped").exits(1).says("2 causes, ");
    run("last-register-dropped").exits(1).says("1 cause:");
    run("last-coil-dropped").exits(1).says("1 cause:");
}

#[test]
fn what_earlier_cases_have_written_does_not_pass_for_what_is_set() {
    let folder = Folder::new();
    folder.run("run cp341 --simulated --fault plc-blocks-exchanged").exits(1).says("FAIL cp341.plc-set, in 6 cases");
}

#[test]
fn the_list_says_that_setting_needs_permission() {
    let ran = Folder::new().run("list modbus-pn --long --only mapping/plc-set,mapping/plc-read");
    let needs = |line: &str| line.ends_with("needs --allow writes");
    assert!(ran.exits(0).stdout.lines().all(|line| needs(line) == line.starts_with("mapping/plc-set/")));
}

#[test]
fn a_baseline_does_not_depend_on_what_the_plc_holds() {
    let folder = Folder::new();
    folder.write("other.toml", "format = 1\n[simulated]\nseed = 9\n");
    let run = |options: &str| folder.run(&format!("run cm-ptp --simulated --only mapping --baseline base {options}"));
    run("--update-baseline").exits(0);
    run("--rig other.toml").exits(0).says(" 0 changed");
    run("--fault plc-bytes-swapped").exits(1).says("10 changed");
}

#[test]
fn verify_judges_what_was_seen_again() {
    let folder = Folder::new();
    folder
        .run("run cp341 --simulated --only mapping/plc-read/fc04/db900/first --fault plc-one-word-off --out out")
        .exits(1);
    let record = folder.read("out/run.jsonl");
    folder.write("out/run.jsonl", record.replace(r#"{"after":{"read":{"upkeep":"#, r#"{"after":{"read":{"step":9"#));
    folder.run("verify out").exits(1).says("recorded as fail, but its frames give");
}

#[test]
fn a_sound_device_passes_over_s7_and_is_left_as_it_was() {
    let station = Station::new(None);
    let before = banks(&station.reference);
    station.run("--only mapping --allow writes").exits(0).says("Over S7 it will set M").says("earlier values again");
    assert_eq!(station.count("pass"), station.folder.cases("out").len());
    assert!(station.cpu.writes().iter().any(|place| place.memory == Memory::DataBlock(802)));
    assert!(banks(&station.reference) == before);
    assert!(station.folder.read("out/report.html").contains("checked against the CPU's memory over S7"));
    station.folder.run("verify out").exits(0);
    station.folder.run("restore out").exits(0).says("put back already");
}

#[rstest]
#[case("--allow writes", "holding 0 should reach DB800.DBW0, but reached DB801.DBW0")]
#[case("", "holding 0 should show DB800.DBW0, but shows DB801.DBW0")]
fn a_fault_is_found_over_s7_and_nothing_is_set_without_permission(#[case] allow: &str, #[case] title: &str) {
    let station = Station::new(Some("plc-blocks-exchanged"));
    let before = banks(&station.reference);
    station.run(&format!("--only mapping {allow}")).exits(1).says(&format!("1 cause:\n  1. FAIL {title}"));
    assert_eq!(station.cpu.writes().is_empty(), allow.is_empty());
    assert!(banks(&station.reference) == before);
}

#[test]
fn a_neighbour_that_a_write_has_changed_is_put_back() {
    let station = Station::new(Some("plc-byte-before-written"));
    let before = banks(&station.reference);
    // Other cases spill onto it before, and restoring coil 0 does afterwards.
    let only = "--only boundary/fc15/m/first,mapping/plc-write/fc15/m/first";
    station.run(&format!("{only} --allow writes")).exits(1).says("2 cases at").says("but also changed M 9.");
    assert!(banks(&station.reference) == before);
}

/// The S7 channel leads to a CPU like the device's own.
fn with_another_cpu() -> Station {
    let other = reference(CP, None);
    for bank in [Bank::M, Bank::I, Bank::Db(800), Bank::Db(801), Bank::Db(802), Bank::Db(1000)] {
        other.with_bank(bank, |bytes| bytes.fill(0));
    }
    Station::with(CP, None, move |access, _| access.on(&other))
}

#[test]
fn bits_that_never_show_what_was_set_fail() {
    let station = with_another_cpu();
    station.reference.with_bank(Bank::I, |inputs| inputs.fill(0));
    station.run("--only mapping/plc-set/fc02/i/first --allow writes").exits(1).says("which holds 1, but reads as 0");
}

#[test]
fn another_cpu_is_one_cause_that_names_the_rig_file() {
    let ran = with_another_cpu().run("--only mapping/plc-read/fc02,mapping/plc-read/fc04");
    ran.exits(1).says("1 cause:\n  1. FAIL No address reaches this CPU's memory, so check that [plc]");
}

#[test]
fn blank_memory_shows_a_fault_only_once_it_is_set() {
    for (allow, status, text) in
        [("", 2, "so a read alone shows nothing"), ("--allow writes", 1, "input 0 should show")]
    {
        let station = Station::new(Some("plc-one-word-off"));
        station.reference.with_bank(Bank::Db(1000), |bytes| bytes.fill(0));
        station.run(&format!("--only mapping/*/fc04 {allow}")).exits(status).says(text);
    }
}

#[test]
fn keep_out_holds_on_the_plcs_side() {
    let guarded = format!("{CP}[[area]]\ntable = \"input\"\nfrom = 0\nto = 1\nkeep_out = true\n");
    let station = Station::with(&guarded, None, |access, reference| access.on(reference));
    station.run(&format!("--only mapping {ALL}")).exits(0);
    let in_block: Vec<PlcBits> =
        station.cpu.writes().into_iter().filter(|place| place.memory == Memory::DataBlock(1000)).collect();
    assert!(!in_block.is_empty() && in_block.iter().all(|place| place.bytes().start >= 4), "{in_block:?}");
}

/// A PLC's program, which works on DB 800 every few milliseconds.
struct Program(Arc<AtomicBool>, Option<std::thread::JoinHandle<()>>);

impl Program {
    fn start(reference: &Reference, scan: fn(&mut [u8], u32)) -> Self {
        let (reference, stop) = (reference.clone(), Arc::<AtomicBool>::default());
        let stopped = stop.clone();
        let thread = std::thread::spawn(move || {
            for cycle in (0..).take_while(|_| !stopped.load(Ordering::Relaxed)) {
                reference.with_bank(Bank::Db(800), |block| scan(block, cycle));
                pause(2);
            }
        });
        Self(stop, Some(thread))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
        self.1.take().unwrap().join().unwrap();
    }
}

#[rstest]
#[case::constant(|block: &mut [u8], _| block[..2].copy_from_slice(&[1, 2]))]
#[case::all_constant(|block: &mut [u8], _| block[..12].fill(7))]
#[case::counter(|block: &mut [u8], cycle: u32| block[..4].copy_from_slice(&cycle.to_be_bytes()))]
#[case::counter_beside(|block: &mut [u8], cycle: u32| block[8..12].copy_from_slice(&cycle.to_be_bytes()))]
#[case::flasher(|block: &mut [u8], cycle: u32| block[1] = (cycle % 2) as u8)]
#[case::copy(|block: &mut [u8], _| block.copy_within(0..2, 10))]
#[case::mailbox(|block: &mut [u8], _| if block[..2] != [0, 0] { block.copy_within(0..2, 20); block[..2].fill(0) })]
fn what_a_program_rewrites_is_no_mapping_fault(#[case] scan: fn(&mut [u8], u32)) {
    let station = Station::new(None);
    let _program = Program::start(&station.reference, scan);
    station.run("--only mapping/*/db800-0-39/first,mapping/plc-read/fc04 --allow writes");
    assert_eq!(["fail", "warn", "error"].map(|verdict| station.count(verdict)), [0; 3]);
    assert_eq!(station.folder.cases("out").len(), 7);
}

#[test]
fn a_program_does_not_hide_a_fault_beside_it() {
    let station = Station::new(Some("plc-bytes-swapped"));
    // A value that kept changing could not be saved, and so would not be written.
    let _program = Program::start(&station.reference, |block, _| block[..2].fill(7));
    station
        .run("--only mapping/plc-write/fc16/db800-0-39/first --allow writes")
        .exits(1)
        .says("holding 1 should reach");
}

#[test]
fn inputs_that_are_blank_and_refreshed_do_not_make_a_certificate_incomplete() {
    let station = Station::with(CP, None, |access, reference| {
        reference.with_bank(Bank::I, |inputs| inputs.fill(0));
        access.on(reference)
    });
    station.run(&format!("--depth quick {ALL}")).exits(0).says("Verdict: conditionally compliant");
    assert!(station.folder.read("out/report.html").contains("the PLC's program rewrites these addresses"));
}

#[test]
fn without_the_channel_the_verdict_is_the_wires_and_the_report_says_so() {
    let station = Station::new(Some("plc-bytes-swapped"));
    let run = |options: &str| station.folder.run(&format!("run cp.toml --port {} {ALL} {options}", station.bench.port));
    run("--depth quick --out out").exits(0).says("Verdict: conditionally compliant");
    assert!(station.folder.read("out/report.html").contains("not checked: the run had no S7 channel"));
    run("--only mapping").exits(2).says("name the CPU under [plc]");
    assert!(station.cpu.log.lock().unwrap().is_empty());
}

#[test]
fn trouble_in_connecting_ends_the_run_before_it_begins() {
    let station = Station::with(CP, None, |_, _| Answer::JobError(0x8104));
    station.run("").exits(3).says("Permit access with PUT/GET");
    station.folder.write("rig.toml", station.cpu.rig().replace("slot = 2", "slot = 3"));
    station.run("").exits(3).says("does not accept a connection to rack 0, slot 3. Set `rack` and `slot`");
    let (command, Station { folder, cpu, bench: _bench, .. }) = (station.command(""), station);
    drop(cpu);
    folder.run(&command).exits(3).says("cannot connect to the PLC");
    folder.run(&format!("{command} --only function/fc03")).exits(0);
}

#[test]
fn an_optimised_block_is_the_rigs_trouble_and_the_rest_is_tested() {
    let station =
        Station::with(
            CP,
            None,
            |access, reference| {
                if access.place.memory == DB800 { Answer::ItemError(5) } else { access.on(reference) }
            },
        );
    station.run("--only mapping --allow writes").exits(3).says("switch off \"Optimized block access\"");
    assert!(station.folder.with_verdict("out", "error").iter().all(|id| id.contains("db800")));
    assert!(station.count("fail") == 0 && station.count("pass") > 20);
    let doctor = format!("doctor cp.toml --port {} --rig rig.toml", station.bench.port);
    station.folder.run(&doctor).exits(3).says("the PLC does not give DB800.DBB79");
}

#[rstest]
#[case::now_and_then(|count| count % 7 == 6, 0, "0 error")]
#[case::for_good(|count| count > 8, 3, "lost the S7 connection")]
fn a_lost_connection_is_made_again_or_blames_nobody(
    #[case] is_lost: fn(u32) -> bool,
    #[case] status: i32,
    #[case] text: &str,
) {
    let count = AtomicU32::new(0);
    let station = Station::with(CP, None, move |access, reference| {
        if is_lost(count.fetch_add(1, Ordering::Relaxed)) { Answer::Close } else { access.on(reference) }
    });
    station.run("--only mapping/plc-read").exits(status);
    assert!(station.folder.read("out/report.html").contains(text) && station.count("fail") == 0);
}

/// A run that is killed, or loses the PLC, once its pattern has been set.
fn interrupted(is_killed: bool) -> (Station, Vec<Vec<u8>>) {
    let is_cut = Arc::new(AtomicBool::new(false));
    let (cut, mut was_cut) = (is_cut.clone(), false);
    let station = Station::with(CP, None, move |access, reference| {
        if cut.load(Ordering::Relaxed) {
            return Answer::Close;
        }
        let answer = access.on(reference);
        if access.data.is_some() && !std::mem::replace(&mut was_cut, true) {
            cut.store(true, Ordering::Relaxed);
        }
        answer
    });
    let (before, options) = (banks(&station.reference), format!("--only {SET} --allow writes"));
    if is_killed {
        let _run = Server(station.folder.command(&station.command(&options)).spawn().unwrap());
        assert!((0..3000).any(|_| is_cut.load(Ordering::Relaxed) || (pause(10), false).1));
    } else {
        station.run(&options).exits(3).says("VALUES NOT PUT BACK").says("DB802.DBW0").says("mbspec restore out");
    }
    assert!(banks(&station.reference) != before);
    is_cut.store(false, Ordering::Relaxed);
    (station, before)
}

#[rstest]
fn restore_puts_back_what_was_set(#[values(true, false)] is_killed: bool) {
    let (station, before) = interrupted(is_killed);
    station.folder.run("restore out").exits(0).says("set over S7 holds its earlier values again");
    assert!(banks(&station.reference) == before);
    station.folder.run("restore out").exits(0).says("Nothing to put back");
}

#[test]
fn restore_refuses_a_plc_that_holds_something_else() {
    let (station, before) = interrupted(true);
    station.reference.with_bank(Bank::Db(802), |bytes| bytes[..8].fill(0x11));
    let writes = station.cpu.writes().len();
    station.folder.run("restore out").exits(3).says("holds neither what was saved");
    assert_eq!(station.cpu.writes().len(), writes);
    station.folder.run("restore out --force").exits(0);
    assert!(banks(&station.reference) == before);
}

/// Each byte of DB 14 is changed on its way to and from the S7 channel.
#[rstest]
#[case::reversed(u8::reverse_bits, "warn")]
#[case::inverted(|byte: u8| !byte, "fail")]
fn the_order_of_bits_in_a_db_of_modbuspn_only_warns(#[case] change: fn(u8) -> u8, #[case] verdict: &str) {
    let text = mbspec_fixtures::profile("modbus-pn").unwrap().text;
    let (folder, same_memory) = (Folder::new(), reference(text, None));
    let (_server, address) = folder.serve("modbus-pn --tcp 127.0.0.1:0");
    let cpu = Cpu::new(move |access| match access.on(&same_memory) {
        Answer::Done(bytes) => Answer::Done(bytes.into_iter().map(change).collect()),
        refusal => refusal,
    });
    folder.write("rig.toml", cpu.rig());
    folder.run(&format!("run modbus-pn --tcp {address} --rig rig.toml --only plc-read/fc01/db14/first --out out"));
    assert_eq!(folder.with_verdict("out", verdict).len(), 1);
}
