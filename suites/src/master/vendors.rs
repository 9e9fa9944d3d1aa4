//! What the vendors' manuals add: the CM PtP's MODE table, the STATUS codes, and the AC500's printed requests.

use mbspec_fixtures::examples;
use mbspec_profile::master::{BlockInputs, Job, MasterFamily, MasterProfile};
use mbspec_wire::{Framing, Function, hex, packing, pdu};

use super::pieces::FLOOD;
use super::{Answer, Cases, Due, Rule, Turn};

/// The CM PtP's, from its table 5-17 and section 4.5.3.
pub(super) fn most(profile: &MasterProfile, function: Function) -> Option<u32> {
    let is_optimized = profile.file.modbus_master?.optimized;
    let [read_bits, read_registers, write_bits, write_registers] = match (is_optimized, profile.framing) {
        (false, Framing::RtuExtended) => [1992, 124, 1960, 122],
        (false, _) => return None,
        (true, Framing::RtuExtended) => [160, 10, 176, 11],
        (true, _) => [168, 10, 184, 11],
    };
    Some(match function.0 {
        1 | 2 => read_bits,
        3 | 4 => read_registers,
        15 => write_bits,
        _ => write_registers,
    })
}

pub(super) fn highest_address(profile: &MasterProfile, function: Function) -> u16 {
    match (profile.family(), function.0) {
        (MasterFamily::CmPtpMaster, 1 | 2 | 5 | 15) => 9998,
        // The table ends FC 06 at 65524 and FC 16 one short, by what seem to be slips.
        (MasterFamily::CmPtpMaster, 3 | 6 | 16) => 65_524,
        _ => u16::MAX,
    }
}

pub(super) fn block_inputs(job: &Job) -> Option<BlockInputs> {
    let (address, length) = (u32::from(job.address), job.quantity());
    let holding = if address <= 9998 { 40_001 + address } else { 400_001 + address };
    let write_mode = if length == 1 { 2 } else { 1 };
    let (mode, data_addr) = match job.function {
        1 => (0, 1 + address),
        2 => (0, 10_001 + address),
        3 => (0, holding),
        4 if address + length <= 9999 => (0, 30_001 + address),
        4 => (104, address),
        5 => (1, 1 + address),
        6 => (1, holding),
        15 => (write_mode, 1 + address),
        16 => (write_mode, holding),
        8 => (if job.address == 0 { 80 } else { 81 }, 0),
        11 => (11, 0),
        _ => return None,
    };
    Some(BlockInputs::new(mode, data_addr, length))
}

pub(super) fn generate(cases: &mut Cases<'_>) {
    match cases.profile.family() {
        MasterFamily::CmPtpMaster => {
            mode_table(cases);
            cm_ptp_statuses(cases);
        }
        MasterFamily::ModbusPnClient => modbus_pn(cases),
        MasterFamily::Ac500Master => printed_requests(cases),
        _ => {}
    }
}

fn mode_table(cases: &mut Cases<'_>) {
    // MODE, DATA_ADDR and DATA_LEN, and the function and address that they give.
    let rows: [(u8, u32, u32, u8, u16); 20] = [
        (0, 1, 2, 1, 0),
        (0, 9999, 1, 1, 9998),
        (0, 10_001, 2, 2, 0),
        (0, 19_999, 1, 2, 9998),
        (0, 49_999, 1, 3, 9998),
        (0, 400_001, 2, 3, 0),
        (0, 465_535, 1, 3, 65_534),
        (0, 39_999, 1, 4, 9998),
        (104, 0, 2, 4, 0),
        (104, 65_535, 1, 4, 65_535),
        (1, 9999, 1, 5, 9998),
        (1, 400_001, 1, 6, 0),
        (1, 1, 2, 15, 0),
        (2, 1, 1, 15, 0),
        (2, 1, 2, 15, 0),
        (1, 400_001, 2, 16, 0),
        (2, 40_001, 1, 16, 0),
        (80, 0, 1, 8, 0),
        (81, 0, 1, 8, 10),
        (11, 0, 0, 11, 0),
    ];
    for (mode, data_addr, data_len, function, address) in rows {
        let mut job = match function {
            8 => Job::write(cases.profile.unit.0, Function(8), address, vec![if address == 0 { 0xA537 } else { 0 }]),
            _ => cases.job(Function(function), address, data_len),
        };
        job.inputs = Some(BlockInputs::new(mode, data_addr, data_len));
        if cases.profile.functions.contains(&job.function()) {
            cases.add(
                format!("requests/mode-{mode}/{data_addr}-{data_len}"),
                Rule::ModeTable,
                vec![cases.good(job, Rule::Values)],
            );
        }
    }
}

/// A job with this answer must fail with one of `statuses`.
fn status_turn(cases: &Cases<'_>, job: Job, answer: Answer, rule: Rule, statuses: &str) -> Turn {
    let due = if answer == Answer::Good { Due::Unsent } else { Due::Failure };
    let mut turn = cases.turn(job, answer, due, rule);
    turn.expect.statuses = statuses.split(' ').map(str::to_owned).collect();
    turn
}

fn status_id(statuses: &str, answer: Answer, function: Function) -> String {
    let name = if let Answer::Exception(code) = answer { format!("{answer}-{code}") } else { answer.to_string() };
    format!("status/{}/{name}/{}", statuses[..4].to_lowercase(), function.slug())
}

fn add_statuses(cases: &mut Cases<'_>, rows: &[(&str, Answer, u8, Rule)]) {
    for &(statuses, answer, function, rule) in rows {
        if let Some(function) = cases.first_of(&[function]) {
            let job = if function == Function::DIAGNOSTICS {
                Job::write(cases.profile.unit.0, function, 0, vec![1])
            } else {
                cases.sample(function, 0)
            };
            cases.add(
                status_id(statuses, answer, function),
                rule,
                cases.with_recovery(status_turn(cases, job, answer, rule, statuses)),
            );
        }
    }
}

fn cm_ptp_statuses(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    let (all_tries, limit) = (profile.timeout * (profile.retries + 1), profile.job_time_limit().unwrap_or_default());
    let silence = match () {
        _ if all_tries < limit * 9 / 10 => "80C8",
        _ if all_tries > limit * 11 / 10 => "80C9",
        _ => "80C8 80C9",
    };
    let mut rows = vec![
        (silence, Answer::Silence, 3, Rule::Status),
        ("8380", Answer::ChecksumLow, 3, Rule::Status),
        ("8381", Answer::Exception(1), 3, Rule::LikelyStatus),
        ("8383", Answer::Exception(2), 3, Rule::LikelyStatus),
        ("8382 8384", Answer::Exception(3), 3, Rule::LikelyStatus),
        ("8384 8382", Answer::Exception(3), 6, Rule::LikelyStatus),
        ("8385 8382 8384", Answer::Exception(3), 8, Rule::LikelyStatus),
        ("8386", Answer::OtherFunction, 3, Rule::Status),
        ("8387", Answer::OtherUnit, 3, Rule::Status),
        ("8388", Answer::EchoAddress, 16, Rule::LikelyStatus),
        ("8388", Answer::EchoValue, 6, Rule::LikelyStatus),
        ("80E1", Answer::ParityError, 3, Rule::Status),
    ];
    if profile.line.characters(FLOOD) < limit * 9 / 10 {
        rows.push(("80E4", Answer::Flood, 3, Rule::Status));
    }
    add_statuses(cases, &rows);

    let read_of = |unit: u16| Job::read(unit, Function(3), 0, 3);
    let mut refused = vec![
        ("8188", "broadcast-read", read_of(0)),
        // Its DATA_ADDR is 20001, which is in none of the ranges.
        ("8189", "address", cases.job(Function(1), 20_000, 3)),
        ("818A", "length", cases.job(Function(3), 0, super::most(profile, Function(3)) + 1)),
    ];
    refused.extend((profile.framing == Framing::Rtu).then(|| ("8186", "unit", read_of(248))));
    refused.retain(|(.., job)| profile.functions.contains(&job.function()));
    for (status, name, job) in refused {
        let turn = status_turn(cases, job, Answer::Good, Rule::Status, status);
        cases.add(format!("status/{}/{name}", status.to_lowercase()), Rule::Status, vec![turn]);
    }
}

fn modbus_pn(cases: &mut Cases<'_>) {
    let (stated, likely) = (Rule::Status, Rule::LikelyStatus);
    let closing = [
        ("A009", Answer::OtherTransaction, 3, stated),
        ("A00C A00E", Answer::TooFew, 3, stated),
        ("A00C A00E", Answer::TooMany, 1, likely),
        ("A00E A00C", Answer::LongBody, 3, stated),
        ("A00F", Answer::ProtocolId, 3, stated),
        ("A01A", Answer::LengthHuge, 3, stated),
        ("A01A", Answer::LengthZero, 3, stated),
        ("A100", Answer::Silence, 3, stated),
    ];
    let staying = [
        ("A00A", Answer::OtherUnit, 3, stated),
        ("A00B", Answer::OtherFunction, 3, stated),
        ("A00B", Answer::OtherException, 3, likely),
        ("A00D", Answer::EchoAddress, 16, stated),
        ("A00D", Answer::EchoValue, 15, stated),
        ("A081", Answer::EchoValue, 5, stated),
        ("A081 A00D", Answer::EchoAddress, 5, stated),
        ("A082", Answer::EchoValue, 6, stated),
        ("A091", Answer::Exception(1), 3, stated),
        ("A092", Answer::Exception(2), 3, stated),
        ("A093", Answer::Exception(3), 3, stated),
        ("A094", Answer::Exception(4), 3, stated),
        ("A095", Answer::Exception(0x7F), 3, stated),
        ("A095", Answer::Exception(6), 3, likely),
    ];
    for (rows, name, rule) in [(&closing[..], "closes", Rule::Closes), (&staying[..], "stays-open", Rule::StaysOpen)] {
        add_statuses(cases, rows);
        for &(statuses, answer, function, _) in rows.iter().filter(|row| row.3 == stated) {
            let Some(function) = cases.first_of(&[function]) else { continue };
            let turn = cases.turn(cases.sample(function, 0), answer, Due::Failure, rule);
            cases.add(
                status_id(statuses, answer, function).replacen("status", &format!("tcp/{name}"), 1),
                rule,
                vec![turn],
            );
        }
    }
    let function = cases.main_function();
    cases.add(
        "status/a005/length".into(),
        stated,
        vec![status_turn(cases, cases.job(function, 0, 0), Answer::Good, stated, "A005")],
    );
    let turns = (0..4).map(|number| cases.good(cases.sample(function, number), Rule::Values)).collect();
    cases.add("tcp/ids-count-up".into(), Rule::CountsUp, turns);
    if cases.profile.file.modbuspn.is_some_and(|block| block.disconnect) {
        cases.add(
            "tcp/closes/disconnect".into(),
            Rule::Closes,
            vec![cases.good(cases.sample(function, 0), Rule::Closes)],
        );
    }
}

fn printed_requests(cases: &mut Cases<'_>) {
    let unit = cases.profile.unit.0;
    let job_of = |printed: &examples::Printed| {
        let request = hex::parse(printed.request).ok()?;
        let (function, address, word) = (pdu::function(&request)?, pdu::word(&request, 1)?, pdu::word(&request, 3)?);
        Some(match function.0 {
            5 => Job::write(unit, function, address, vec![(word != 0).into()]),
            6 => Job::write(unit, function, address, vec![word]),
            15 | 16 => {
                Job::write(unit, function, address, packing::unpack(function.table()?, request.get(6..)?, word.into()))
            }
            _ => Job::read(unit, function, address, word.into()),
        })
    };
    let printed = examples::AC500.iter().filter_map(|printed| Some((printed.label, job_of(printed)?)));
    for (label, job) in printed.chain([("exception-status", Job::read(unit, Function::EXCEPTION_STATUS, 0, 0))]) {
        if cases.profile.functions.contains(&job.function()) {
            cases.add(format!("requests/printed/{label}"), Rule::Printed, vec![cases.good(job, Rule::Values)]);
        }
    }
}
