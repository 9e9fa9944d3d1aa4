//! What a master sends for a job, and for one that cannot be sent.

use mbspec_profile::Limits;
use mbspec_profile::master::{Job, MasterFamily, MasterProfile};
use mbspec_record::Depth;
use mbspec_wire::{Framing, Function, pdu};

use super::{Answer, Cases, Due, Rule, vendors};

/// The largest quantity of a job.
pub fn most(profile: &MasterProfile, function: Function) -> u32 {
    let limits = &profile.file.limits;
    let own = match function.0 {
        1 | 2 => limits.read_bits,
        3 | 4 => limits.read_registers,
        15 => limits.write_bits,
        16 => limits.write_registers,
        _ => return 1,
    };
    own.map(u32::from).or(vendors::most(profile, function)).unwrap_or(Limits::STANDARD.of(function).most)
}

pub(super) fn generate(cases: &mut Cases<'_>) {
    for function in cases.functions() {
        quantities(cases, function);
        addresses(cases, function);
        values(cases, function);
        impossible(cases, function);
    }
    // Each function once, back to back, so that the frames themselves are the matter.
    let all =
        cases.functions().into_iter().map(|function| cases.good(cases.sample(function, 0), Rule::Values)).collect();
    cases.add("requests/each-function".into(), Rule::RequestFrame, all);
    units(cases);
    if cases.depth > Depth::Quick && cases.profile.framing.is_serial() {
        checksums(cases);
    }
}

/// Checksums with bytes that mean something else to a string or a terminal. A write's echo has them too.
fn checksums(cases: &mut Cases<'_>) {
    let (profile, framing) = (cases.profile, cases.profile.framing);
    for function in [cases.first_of(&[3, 4, 1, 2]), cases.first_of(&[6, 5])].into_iter().flatten() {
        let checksum = |job: &Job| {
            let last = if function == Function::WRITE_COIL {
                job.values()[0] * pdu::COIL_ON
            } else {
                job.values().first().copied().unwrap_or(1)
            };
            let mut frame =
                framing.to_binary(&framing.encode(0, profile.unit, &pdu::with_words(function, &[job.address, last])));
            frame.split_off(frame.len() - framing.checksum_len())
        };
        let mut turns = Vec::new();
        for (position, byte) in
            (0..framing.checksum_len()).flat_map(|position| [0x00, 0xFF, 0x0A, 0x0D].map(|byte| (position, byte)))
        {
            let job =
                (0..9998).map(|address| cases.job(function, address, 1)).find(|job| checksum(job)[position] == byte);
            turns.extend(job.map(|job| cases.good(job, Rule::Values)));
        }
        cases.add(format!("requests/{}/checksum-bytes", function.slug()), Rule::RequestFrame, turns);
    }
}

fn add_good(cases: &mut Cases<'_>, name: String, rule: Rule, job: Job) {
    let id = format!("requests/{}/{name}", job.function().slug());
    cases.add(id, rule, vec![cases.good(job, Rule::Values)]);
}

fn quantities(cases: &mut Cases<'_>, function: Function) {
    let most = most(cases.profile, function);
    // With single_write, a MODBUSPN client sends one value with FC 05 or 06.
    let is_never_single = function.writes()
        && !function.is_single()
        && cases.profile.file.modbuspn.is_some_and(|block| block.single_write);
    let mut counts: Vec<u32> = match cases.depth {
        Depth::Quick => vec![1, most],
        Depth::Full => vec![1, 2, 7, 8, 9, 16, 17, 63, 64, 124, 125, 126, 128, 255, 256, 257, most - 1, most],
        Depth::Exhaustive => (1..=most).collect(),
    };
    counts.retain(|&count| (1 + u32::from(is_never_single)..=most).contains(&count));
    counts.sort_unstable();
    counts.dedup();
    for count in counts {
        let rule = if function.writes() { Rule::Request } else { Rule::Values };
        add_good(cases, format!("quantity-{count}"), rule, cases.job(function, 40, count));
    }
    if cases.depth == Depth::Full && matches!(function.0, 1 | 3 | 15 | 16) {
        // Each length that a frame of registers can have, and each count of spare bits several times.
        let counts = 2..=most.min(if matches!(function.0, 1 | 15) { 40 } else { 125 });
        let turns = counts.map(|count| cases.good(cases.job(function, 250, count), Rule::Values)).collect();
        cases.add(format!("requests/{}/rising-quantity", function.slug()), Rule::Request, turns);
    }
    if function == Function::WRITE_COILS {
        let job = Job::write(cases.profile.unit.0, function, 40, vec![1; 11.min(most as usize)]);
        add_good(cases, "spare-bits".into(), Rule::SpareBits, job);
    }
}

fn addresses(cases: &mut Cases<'_>, function: Function) {
    let (count, highest) = (2.min(most(cases.profile, function)), vendors::highest_address(cases.profile, function));
    let last = highest - (count as u16 - 1);
    let all = if cases.depth == Depth::Quick {
        vec![0, last]
    } else {
        vec![0, 1, 255, 256, 9997, 0x7FFF, 0x8000, 40_001, last]
    };
    let mut all: Vec<u16> = all.into_iter().filter(|&address| address <= last).collect();
    all.dedup();
    for address in all {
        add_good(cases, format!("address-{address}"), Rule::Request, cases.job(function, address, count));
    }
}

fn values(cases: &mut Cases<'_>, function: Function) {
    let lists: &[(&str, &[u16])] = match function.0 {
        5 => &[("off", &[0]), ("on", &[1])],
        6 => &[("zero", &[0]), ("sign-bit", &[0x8000]), ("all-ones", &[0xFFFF]), ("line-end", &[0x0D0A])],
        15 => &[("first-bit", &[1, 0, 0, 0, 0, 0, 0, 0, 0, 0]), ("last-bit", &[0, 0, 0, 0, 0, 0, 0, 0, 0, 1])],
        16 => &[("edge-values", &[0, 0x00FF, 0x7FFF, 0x8000, 0xFFFF, 0x0D0A, 0x1113])],
        _ => &[],
    };
    for (name, values) in lists.iter().filter(|(_, values)| values.len() as u32 <= most(cases.profile, function)) {
        add_good(
            cases,
            (*name).to_owned(),
            Rule::Request,
            Job::write(cases.profile.unit.0, function, 40, values.to_vec()),
        );
    }
}

fn impossible(cases: &mut Cases<'_>, function: Function) {
    if function.is_single() {
        return;
    }
    let too_many = Limits::STANDARD.of(function).most + 1;
    let mut jobs = vec![
        ("none", Rule::RequestLimits, cases.job(function, 40, 0)),
        ("too-many", Rule::RequestLimits, cases.job(function, 40, too_many)),
    ];
    // Its quantity's low byte alone would be a legal one.
    jobs.extend((too_many < 256).then(|| ("far-too-many", Rule::RequestLimits, cases.job(function, 40, 258))));
    if vendors::highest_address(cases.profile, function) == u16::MAX {
        jobs.push(("past-the-end", Rule::ImpossibleJob, cases.job(function, u16::MAX, 2)));
    }
    for (name, rule, job) in jobs {
        let turns = cases.with_recovery(cases.turn(job, Answer::Good, Due::Unsent, Rule::ImpossibleJob));
        cases.add(format!("requests/{}/{name}", function.slug()), rule, turns);
    }
}

fn units(cases: &mut Cases<'_>) {
    let (profile, function) = (cases.profile, cases.main_function());
    let units: &[u16] = match profile.framing {
        Framing::Rtu | Framing::Ascii => &[1, 10, 127, 128, 247],
        Framing::RtuExtended => &[1, 247, 255, 256, 0x1234, u16::MAX],
        // To some clients unit 0 is a broadcast, which a gateway would pass on.
        Framing::Tcp if profile.family() == MasterFamily::ModbusPnClient => &[0, 1, 128, 247, 255],
        Framing::Tcp => &[1, 128, 247, 255],
    };
    for &unit in units {
        let mut job = cases.sample(function, 0);
        job.unit = unit;
        cases.add(format!("requests/unit-{unit}"), Rule::Units, vec![cases.good(job, Rule::Values)]);
    }
    if matches!(profile.framing, Framing::Rtu | Framing::Ascii) {
        let mut job = cases.sample(function, 0);
        job.unit = profile.highest_unit() + 1;
        let turn = cases.turn(job, Answer::Good, Due::Unsent, Rule::ImpossibleJob);
        cases.add("requests/reserved-unit".into(), Rule::ImpossibleJob, vec![turn]);
    }
    if cases.depth > Depth::Quick {
        let to = |unit: u16| cases.good(Job::read(unit, function, 40, 1), Rule::Values);
        let turns = if function.writes() { Vec::new() } else { (1..=247).map(to).collect() };
        cases.add("requests/every-unit".into(), Rule::Units, turns);
    }
}
