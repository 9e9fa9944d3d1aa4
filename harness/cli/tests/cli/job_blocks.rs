//! A Siemens master that gets its jobs through a DB. The PLC's program here follows `docs/plc.md`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mbspec_link::{Action, Arrival, Link, Pty, Signal, Station, TcpLink};
use mbspec_master::{Fault, Master};
use mbspec_profile::master::{BlockInputs, Job, MasterFamily, MasterProfile, Report, Reported};
use mbspec_profile::{Memory, Overrides};
use mbspec_wire::{Function, Table, packing};
use rstest::rstest;

use crate::bench::pause;
use crate::cpu::{Answer, Cpu};
use crate::support::{Folder, Ran};

const CM_PTP: &str =
    "format = 1\nname = \"CM\"\nfamily = \"cm-ptp-master\"\n[modbus_master]\nRESP_TO = 400\nRETRIES = 0\n";
const PN: &str =
    "format = 1\nname = \"PN\"\nfamily = \"modbus-pn-client\"\n[modbuspn]\nRECV_TIMEOUT = 400\nsingle_write = true\n";

type Block = Arc<Mutex<Vec<u8>>>;

fn block(mark: &[u8]) -> Block {
    Arc::new(Mutex::new([mark, &[0; 276]].concat()))
}

/// DB 100. The connection is lost once it has served this many accesses.
fn cpu(block: &Block, mut accesses: u32) -> Cpu {
    let block = block.clone();
    Cpu::new(move |access| {
        let (bytes, mut block) = (access.place.bytes(), block.lock().unwrap());
        accesses = accesses.saturating_sub(1);
        match (access.place.memory, block.get_mut(bytes.start as usize..bytes.end as usize), &access.data) {
            _ if accesses == 0 => Answer::Close,
            (Memory::DataBlock(100), Some(held), Some(data)) => {
                held.copy_from_slice(data);
                Answer::Done(Vec::new())
            }
            (Memory::DataBlock(100), Some(held), None) => Answer::Done(held.to_vec()),
            _ => Answer::ItemError(10),
        }
    })
}

fn job_in(family: MasterFamily, block: &[u8]) -> Job {
    let word = |at: usize| u16::from_be_bytes([block[at], block[at + 1]]);
    let (mode, address, length) = (word(14), u32::from(word(16)) << 16 | u32::from(word(18)), word(20).into());
    let is_single = length == 1 && (family == MasterFamily::ModbusPnClient || mode == 1);
    let table = match (family, mode, address) {
        (MasterFamily::ModbusPnClient, ..) => Table::PRIMARY[usize::from(mode) - 1],
        (_, 0..=2, ..20_000) => Table::Coils,
        _ => Table::Holding,
    };
    let function = match (word(22), table) {
        (0, _) if family == MasterFamily::CmPtpMaster && mode >= 80 && mode != 104 => Function::DIAGNOSTICS,
        (0, _) => Function::reading(table),
        (_, Table::Coils) => Function(if is_single { 5 } else { 15 }),
        _ => Function(if is_single { 6 } else { 16 }),
    };
    let mut job = match function.0 {
        1..=4 => Job::read(word(12), function, address as u16, length),
        _ => {
            let mut values = packing::unpack(table, &block[24..], length);
            values.resize(length as usize, 0);
            Job::write(word(12), function, address as u16, values)
        }
    };
    job.inputs = (family == MasterFamily::CmPtpMaster).then(|| BlockInputs::new(mode as u8, address, length));
    job
}

fn finish(block: &mut [u8], job: &Job, reported: Reported) {
    if let Report::Values(values) = &reported.report {
        let values: Vec<u16> = values.iter().map(|&value| value as u16).collect();
        let data = packing::pack(job.table().unwrap(), &values);
        block[24..24 + data.len()].copy_from_slice(&data);
    }
    let status = reported.status.as_ref().map_or(0, |status| u16::from_str_radix(status, 16).unwrap());
    block[8..12].copy_from_slice([status, (!reported.is_success()).into()].map(u16::to_be_bytes).as_flattened());
    block.copy_within(4..6, 6);
}

fn carry_out(master: &Master, station: &mut Box<dyn Station>, link: &mut dyn Link) -> Option<Reported> {
    let (mut actions, mut bytes) = (Vec::new(), Vec::new());
    station.wake(link.now(), &mut actions);
    if actions.is_empty() {
        match link.receive(&mut bytes, link.now() + Duration::from_millis(1)).ok()? {
            Arrival::Bytes => station.hear(link.now(), Signal::Bytes(&bytes), &mut actions),
            Arrival::Closed => actions.push(Action::Close),
            Arrival::Quiet => {}
        }
    }
    for action in actions {
        match action {
            Action::Send { bytes, .. } => link.send(&bytes).ok()?,
            Action::Close => {
                link.hang_up();
                *station = master.station();
                link.dial().ok()?;
            }
        }
    }
    master.take_result()
}

fn program(profile: &MasterProfile, faults: &[Fault], mut link: Box<dyn Link>, block: &Block, stop: &AtomicBool) {
    let master = Master::new(profile, faults, link.traits().resolution / 4);
    let (mut station, mut in_hand) = (master.station(), None);
    while !stop.load(Ordering::Relaxed) {
        let reported = carry_out(&master, &mut station, link.as_mut());
        let mut block = block.lock().unwrap();
        if let Some(reported) = reported {
            finish(&mut block, &in_hand.take().unwrap(), reported);
        } else if in_hand.is_none() && block[4..6] != block[6..8] {
            master.give(in_hand.insert(job_in(profile.family(), &block)));
        }
    }
}

fn run(text: &str, faults: &[Fault], cpu: &Cpu, block: &Block, options: &str) -> Ran {
    let (folder, stop) = (Folder::new(), AtomicBool::new(false));
    folder.write("master.toml", text);
    folder.write("rig.toml", cpu.rig() + "job_db = 100\n");
    let (profile, pty) = (MasterProfile::parse("master", text, &Overrides::default()).unwrap(), Pty::new().unwrap());
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let is_serial = profile.framing.is_serial();
    let target = if is_serial { format!("--port {}", pty.path().display()) } else { format!("--tcp {address}") };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // The first job shows that mbspec listens.
            while block.lock().unwrap()[4..6] == [0, 0] {
                if stop.load(Ordering::Relaxed) {
                    return;
                }
                pause(2);
            }
            let link = if is_serial { pty.into_link().unwrap() } else { Box::new(TcpLink::connect(&address).unwrap()) };
            program(&profile, faults, link, block, &stop);
        });
        let ran = folder.run(&format!("run master.toml --rig rig.toml {target} {options}"));
        stop.store(true, Ordering::Relaxed);
        ran
    })
}

#[rstest]
#[case(CM_PTP)]
#[case(PN)]
fn a_sound_master_passes_through_its_job_db(#[case] profile: &str) {
    let block = block(b"MBJ1");
    let ran = run(profile, &[], &cpu(&block, u32::MAX), &block, "--allow writes --only requests,exceptions,status");
    ran.exits(0).says("jobs through DB 100 by S7 to 127.0.0.1:");
    let total = ran.stdout.lines().find(|line| line.starts_with("total")).unwrap();
    let counts: Vec<u32> = total.split_whitespace().skip(1).map(|count| count.parse().unwrap()).collect();
    assert!(counts[0] > 50 && counts[1] == 0, "{}", ran.stdout);
}

#[test]
fn a_wrong_status_is_found_through_it() {
    let block = block(b"MBJ1");
    let cpu = cpu(&block, u32::MAX);
    run(CM_PTP, &[Fault::FunctionStatusWrong], &cpu, &block, "--allow writes --only status")
        .exits(1)
        .says("8386 was due");
}

#[rstest]
#[case(b"MBJ1", "", 2, "needs --allow writes")]
#[case(b"PUMP", "--allow writes", 3, "does not begin with the characters MBJ1")]
fn nothing_is_written_without_permission_or_to_another_db(
    #[case] mark: &[u8],
    #[case] allow: &str,
    #[case] status: i32,
    #[case] text: &str,
) {
    let block = block(mark);
    let cpu = cpu(&block, u32::MAX);
    run(CM_PTP, &[], &cpu, &block, allow).exits(status).says(text);
    assert!(cpu.writes().is_empty());
}

#[test]
fn a_lost_channel_is_not_the_masters_failure() {
    let block = block(b"MBJ1");
    run(PN, &[], &cpu(&block, 60), &block, "--allow writes --only requests").exits(3).says("lost the S7 connection");
}
