//! Siemens CP 341 and CP 441-2 with the loadable Modbus slave driver.

use std::time::Duration;

use mbspec_wire::{EventCode, Function, Parity, Span, SubFunction, Table};

use super::{Defaults, Definition, overlapping, required};
use crate::Certainty::{AnyForm, CodeInferred, Exact, FormInferred};
use crate::file::FramingName;
pub use crate::file::cp341::{
    BitRange, CoilRanges, Cpu, Driver, FunctionBlock, InputRanges, MinMax, Mode, WriteLimits,
};
use crate::{
    AddressMap, Alignment, Citation, Clause, Family, Gaps, Limits, Manual, Memory, Problem, Profile, Proviso, Rule,
    Stability, Untestable,
};

pub(super) static FAMILY: Definition = Definition {
    manual: Manual {
        prefix: "cp341",
        parts: &[FUNCTIONS, REFUSALS, LINE],
        special_cases: &[
            Citation { name: "spare-bits", clause: cp(Rule::BitPacking, "9.1, 9.2").inferred() },
            Citation { name: "plc-read", clause: cp(Rule::KnownValues, "9.1 to 9.4") },
            Citation { name: "plc-set", clause: cp(Rule::KnownValues, "9.1 to 9.4") },
            Citation { name: "plc-write", clause: cp(Rule::KnownValues, "9.5, 9.6, 9.8, 9.9") },
        ],
        untestable: UNTESTABLE,
    },
    provisos: PROVISOS,
    defaults: Defaults {
        framings: &[FramingName::Rtu],
        unit: Some(222),
        baud: 9600,
        parity: Parity::Even,
        timeout_ms: 2000,
    },
    describe,
};

const fn cp(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, "Siemens Loadable Driver for Point-to-Point CPs, Modbus RTU slave (A5E00218418-06)", section)
}

const FUNCTIONS: &[Clause] = &[
    cp(Rule::ReadCoils, "9.1"),
    cp(Rule::ReadDiscrete, "9.2"),
    cp(Rule::ReadHolding, "9.3"),
    cp(Rule::ReadInput, "9.4"),
    cp(Rule::WriteCoil, "9.5"),
    cp(Rule::WriteRegister, "9.6"),
    cp(Rule::Echo, "9.7"),
    cp(Rule::LongEcho, "9.7").open(),
    cp(Rule::WriteCoils, "9.8"),
    cp(Rule::WriteRegisters, "9.9"),
    cp(Rule::KnownValues, "4.5, 4.6"),
    cp(Rule::PrintedExamples, "9.1 to 9.9"),
    cp(Rule::BitPacking, "9.1, 9.2, 9.8"),
    cp(Rule::AnyData, "8, 9.9"),
    cp(Rule::DistinctCells, "4.5, 4.6"),
    cp(Rule::IndependentTables, "5.6.2, 5.6.3"),
    cp(Rule::SharedMemory, "5.6.2, 5.6.3"),
    cp(Rule::FullQuantity, "7.1.2, 7.2.2, 9"),
    cp(Rule::AreaEnds, "5.6.2 to 5.6.4"),
    cp(Rule::AdjoiningAreas, "5.6.4"),
    cp(Rule::BroadcastApplied, "8"),
    cp(Rule::BroadcastReachesAll, "8"),
    cp(Rule::ReplyFrame, "8"),
    cp(Rule::ExceptionFrame, "8"),
    cp(Rule::RefusalChangesNothing, "4.7, 8"),
    cp(Rule::Recovers, "8"),
    cp(Rule::ReplyInTime, "6.6"),
    cp(Rule::Events, "10.3"),
];

const REFUSALS: &[Clause] = &[
    cp(Rule::BroadcastIgnored, "8, 10.3.2").silence(Exact).logs(&[0x0830]),
    cp(Rule::BroadcastFaulty, "8").silence(Exact),
    cp(Rule::UnknownFunction, "8, 10.3.2").exception(1, Exact).logs(&[0x0831]),
    cp(Rule::TooMany, "8, 10.3.2").exception(3, Exact).logs(&[0x0832]),
    cp(Rule::ZeroQuantity, "9.1, 9.3").exception(3, FormInferred),
    cp(Rule::TimerQuantity, "9.1, 10.3.2").exception(3, FormInferred).logs(&[0x0832]),
    cp(Rule::ByteCount, "10.3.2").exception(3, FormInferred).logs(&[0x0833]),
    cp(Rule::Oversize, "8, 10.3.2").exception(3, AnyForm).logs(&[0x0832, 0x0833]),
    cp(Rule::ShortBody, "8").exception(3, AnyForm),
    cp(Rule::LongBody, "8").exception(3, AnyForm).inferred(),
    cp(Rule::CoilValue, "8, 9.5").exception(3, Exact).logs(&[0x0834]),
    cp(Rule::SubFunction, "8, 9.7").exception(3, Exact).logs(&[0x0835]),
    cp(Rule::AbsentMemory, "10.3.3").exception(4, FormInferred).logs(&[0x0E38]),
    cp(Rule::MissingBlock, "8, 10.3.3").exception(4, Exact).logs(&[0x0E39]),
    cp(Rule::ShortBlock, "10.3.3").exception(4, FormInferred).logs(&[0x0E39]),
    cp(Rule::CrossesBlock, "9").exception(4, CodeInferred).logs(&[0x0E39]),
    cp(Rule::TimerLimit, "7.1.2, 9.1").exception(4, CodeInferred),
    cp(Rule::TimerAddress, "9.1, 10.3.3").exception(2, FormInferred).logs(&[0x0E50]),
    cp(Rule::Unmapped, "8, 10.3.3").exception(2, Exact).logs(&[0x0E51]),
    cp(Rule::WriteLimit, "4.7, 5.6.4, 8").exception(2, Exact).logs(&[0x0E52]),
    cp(Rule::InstanceDb, "10.3.3").exception(2, FormInferred).logs(&[0x0E52]),
    cp(Rule::BlockNumber, "10.3.3").exception(2, FormInferred).logs(&[0x0E53]),
    cp(Rule::PastEnd, "10.3.3").exception(2, FormInferred).logs(&[0x0E54]),
    cp(Rule::ReadOnly, "9.5, 9.8").exception(2, CodeInferred).logs(&[0x0E55]),
    cp(Rule::NotInitialised, "8").exception(4, Exact).logs(&[0x0E56]),
    cp(Rule::NotRunning, "10.3.3").exception(4, FormInferred).logs(&[0x0E56]),
    cp(Rule::StoppedEcho, "9.7").open(),
    cp(Rule::AbsentMemoryWrite, "8, 11.1.2").exception(4, Exact).logs(&[0x0E57]),
];

const LINE: &[Clause] = &[
    cp(Rule::BadChecksum, "8, 10.3.2").silence(FormInferred).logs(&[0x0836]),
    cp(Rule::Truncated, "8, 10.3.2").silence(FormInferred).logs(&[0x0806, 0x0836]),
    cp(Rule::OtherUnit, "5.6.1").silence(Exact),
    cp(Rule::GapTolerated, "5.6.1, 8"),
    cp(Rule::GapSpoils, "8, 10.3.2").silence(FormInferred).inferred().logs(&[0x0806]),
    cp(Rule::FrameGap, "8"),
    cp(Rule::NoGap, "5.6.1, 8").silence(FormInferred).logs(&[0x0836]),
    cp(Rule::NoiseSpoils, "5.6.1").silence(FormInferred),
    cp(Rule::NoiseIgnored, "5.6.1, 8"),
    cp(Rule::CharacterError, "10.3.2").silence(FormInferred).logs(&[0x080C]),
    cp(Rule::Break, "10.3.2").silence(FormInferred).logs(&[0x080D]),
    cp(Rule::ReplyGap, "8"),
    cp(Rule::EarlyRequest, "10.3.2").open().logs(&[0x0837]),
];

/// The last row of the table of times that end a frame.
const FASTEST_TABULATED: u32 = 76_800;

const PROVISOS: &[Proviso] = &[
    Proviso::for_devices(
        "With interference suppression, where the CRC ends a frame",
        |profile| profile.file.driver.as_ref().and_then(Driver::operating_mode) == Some(Mode::InterferenceSuppression),
        cp(Rule::FrameGap, "8").inferred(),
    ),
    Proviso::for_devices(
        "Above 76800 baud, where the table of times ends",
        |profile| profile.line.baud > FASTEST_TABULATED,
        cp(Rule::GapTolerated, "5.6.1, 8").inferred(),
    ),
];

const UNTESTABLE: &[Untestable] = &[
    Untestable {
        rule: "SYSTAT keeps the first six events with an error and an overflow flag, and reading clears it",
        section: "10.2.4",
        reason: "only the CPU can read SYSTAT; the reference slave has it, and mbspec serve prints it",
    },
    Untestable {
        rule: "Bad parameters stop the driver (0E 20, 0E 22 to 0E 28), or make it use a multiplier of 1 (0E 21)",
        section: "10.3.3",
        reason: "parameters are not set over the wire; the profile loader refuses the same values",
    },
    Untestable {
        rule: "Data is consistent in blocks of 32 bytes",
        section: "7.1.3, 7.2.3",
        reason: "it takes a CPU program that changes the data during a read",
    },
    Untestable {
        rule: "The job and acknowledgment times",
        section: "A",
        reason: "they are measurements with one CPU, not limits",
    },
    Untestable {
        rule: "Which timer or counter an address shows",
        section: "9.1",
        reason: "the manual does not say how such a value is laid out in 16 bits",
    },
    Untestable { rule: "The RS 232C secondary signals", section: "8", reason: "they are not on a two-wire line" },
];

const WORDS_IN_BLOCK: u32 = 512;

fn refused(key: impl Into<String>, event: u16, message: &str, help: &str) -> Problem {
    Problem::new(key, format!("{message} (event {})", EventCode(event)), help)
}

fn describe(profile: &mut Profile) -> Result<(), Problem> {
    let family = profile.family();
    let driver = required(&profile.file.driver, "driver", family)?;
    check(&driver, profile)?;
    let mode = driver.operating_mode().ok_or_else(|| {
        refused(
            "driver.mode",
            0x0E22,
            "there is no such operating mode",
            "write \"normal\" or \"interference-suppression\"",
        )
    })?;
    profile.exempt = match mode {
        Mode::Normal => vec![Rule::NoiseIgnored],
        Mode::InterferenceSuppression => vec![Rule::NoiseSpoils, Rule::NoGap, Rule::ReplyGap],
    };
    if driver.mode.is_none() {
        profile.warnings.push("no `mode` is given, so \"normal\" is tested; on two-wire RS-485 the driver's own default is \"interference-suppression\"".into());
    }
    let fastest = if family == Family::Cp341 { FASTEST_TABULATED } else { 115_200 };
    if profile.line.baud > fastest {
        profile.warnings.push(format!("the manual gives this module no baud rate above {fastest}"));
    }
    let multiplier = driver.multiplier.filter(|factor| (1..=10).contains(factor));
    if multiplier != driver.multiplier {
        profile
            .warnings
            .push(format!("the multiplier is outside 1 to 10, so the driver uses 1 (event {})", EventCode(0x0E21)));
    }
    // 128 ms at 300 baud and in proportion above it, down to the table's last row.
    let delay = profile.line.bit_times(384) / 10;
    profile.gaps = Gaps::at(delay.max(Duration::from_micros(500)) * multiplier.map_or(1, u32::from));
    profile.functions.insert(Function::DIAGNOSTICS);
    profile.sub_functions.insert(SubFunction::ECHO);
    profile.limits = Limits { longest_pdu: 261, ..Limits::new([2040, 127, 2040, 127], Rule::TooMany) };
    profile.halted = match driver.function_block {
        FunctionBlock::Running => None,
        FunctionBlock::NotRunning => Some(Rule::NotRunning),
        FunctionBlock::NotInitialised => Some(Rule::NotInitialised),
    };
    map_bits(&driver, family, &mut profile.map);
    map_blocks(&driver, Table::Holding, driver.holding_base_db, &mut profile.map);
    map_blocks(&driver, Table::Input, driver.input_base_db, &mut profile.map);
    if let Some(rule) = profile.halted {
        for table in Table::PRIMARY {
            profile.map.paint(table, Span::ALL, |area| {
                area.read.insert(0, rule);
                area.write.insert(0, rule);
            });
        }
    }
    Ok(())
}

/// A range of bits that the driver's parameters set.
#[derive(Clone, Copy)]
struct UsedRange {
    table: Table,
    key: &'static str,
    memory: Memory,
    range: BitRange,
}

fn ranges(driver: &Driver) -> Vec<UsedRange> {
    let (coils, inputs) = (&driver.coils, &driver.inputs);
    let all = [
        (Table::Coils, "M", Memory::Flags, coils.m),
        (Table::Coils, "Q", Memory::Outputs, coils.q),
        (Table::Coils, "T", Memory::Timers, coils.t),
        (Table::Coils, "C", Memory::Counters, coils.c),
        (Table::Discrete, "M", Memory::Flags, inputs.m),
        (Table::Discrete, "I", Memory::Inputs, inputs.i),
    ];
    all.into_iter()
        .filter_map(|(table, key, memory, range)| Some(UsedRange { table, key, memory, range: range? }))
        .collect()
}

fn check(driver: &Driver, profile: &Profile) -> Result<(), Problem> {
    Problem::unless(profile.line.data_bits == 8, || {
        refused("line.data_bits", 0x0E20, "the driver needs 8 data bits", "remove `data_bits`")
    })?;
    Problem::unless((1..=255).contains(&profile.unit.0), || {
        refused(
            "unit",
            0x0E23,
            &format!("unit {} is not a slave address", profile.unit),
            "give an address from 1 to 255",
        )
    })?;
    for (key, base) in [("holding_base_db", driver.holding_base_db), ("input_base_db", driver.input_base_db)] {
        Problem::unless(base > 0, || {
            Problem::new(format!("driver.{key}"), "there is no DB 0", "give a DB number from 1 to 65535")
        })?;
    }
    Problem::unless(!driver.data_blocks.contains_key(&0), || {
        Problem::new("driver.data_blocks.0", "there is no DB 0", "remove it")
    })?;
    let limits = &driver.write_limits;
    for (key, limit, lowest) in [("DB", limits.db, 1), ("M", limits.m, 0), ("Q", limits.q, 0)] {
        Problem::unless(limit.max == 0 || (lowest..=limit.max).contains(&limit.min), || {
            let help = format!("keep min from {lowest} to max, or set max = 0 to shut the area");
            refused(format!("driver.write_limits.{key}"), 0x0E24, "these write limits are not possible", &help)
        })?;
    }
    let ranges = ranges(driver);
    // The events of FC 02's ranges follow those of FC 01's.
    let place = |table, key| {
        if table == Table::Coils { (format!("driver.coils.{key}"), 0) } else { (format!("driver.inputs.{key}"), 1) }
    };
    if let Some(&UsedRange { table, key, .. }) = ranges.iter().find(|used| used.range.from > used.range.to) {
        let (key, step) = place(table, key);
        return Err(refused(key, 0x0E25 + step, "`from` is above `to`", "`to` is the last address, not a count"));
    }
    let spans = ranges
        .iter()
        .enumerate()
        .map(|(index, used)| (index, used.table, Span::inclusive(used.range.from, used.range.to)));
    let Some((first, second)) = overlapping(spans) else { return Ok(()) };
    let UsedRange { key: other, range: taken, .. } = ranges[first];
    let UsedRange { table, key: name, .. } = ranges[second];
    let (key, step) = place(table, name);
    let help = format!("move it clear of {} to {}; gaps between ranges are allowed", taken.from, taken.to);
    Err(refused(key, 0x0E27 + step, &format!("range {name} overlaps range {other}"), &help))
}

fn map_bits(driver: &Driver, family: Family, map: &mut AddressMap) {
    for UsedRange { table, key, memory, range } in ranges(driver) {
        let (span, label) = (Span::inclusive(range.from, range.to), key.to_lowercase());
        let in_words = matches!(memory, Memory::Timers | Memory::Counters);
        map.serve(table, span, &label, (memory, u32::from(range.start) * if in_words { 2 } else { 1 }));
        map.fence(table, span, &label, Rule::PastEnd);
        if in_words {
            map.paint(table, span, |area| {
                area.write.push(Rule::ReadOnly);
                area.stability = Stability::Restless;
                area.alignment = Some(Alignment {
                    cells: 16,
                    origin: span.start,
                    off_start: Rule::TimerAddress,
                    off_quantity: Rule::TimerQuantity,
                });
                area.most_at_once = (family == Family::Cp341).then_some((16 * 16, Rule::TimerLimit));
            });
        }
    }
    for (memory, limit) in [(Memory::Flags, driver.write_limits.m), (Memory::Outputs, driver.write_limits.q)] {
        let open = if limit.max == 0 { Span::at(0, 0) } else { Span::inclusive(limit.min, limit.max) };
        map.paint_outside(&[Table::Coils], memory, open, |area| area.write.push(Rule::WriteLimit));
    }
    let cpu = &driver.cpu;
    let sizes = [
        (Memory::Flags, cpu.m, 1),
        (Memory::Outputs, cpu.q, 1),
        (Memory::Inputs, cpu.i, 1),
        (Memory::Timers, cpu.t, 2),
        (Memory::Counters, cpu.c, 2),
    ];
    for (memory, size, bytes_each) in sizes {
        let present = Span::at(0, size.unwrap_or(0x1_0000) * bytes_each);
        map.paint_outside(&[Table::Coils, Table::Discrete], memory, present, |area| {
            area.read.push(Rule::AbsentMemory);
            area.write.push(Rule::AbsentMemoryWrite);
        });
    }
}

fn map_blocks(driver: &Driver, table: Table, base: u16, map: &mut AddressMap) {
    let limit = driver.write_limits.db;
    for (offset, span) in Span::ALL.chunks(WORDS_IN_BLOCK).enumerate() {
        let number = u32::from(base) + offset as u32;
        let label = format!("db{number}");
        map.serve(table, span, &label, (Memory::DataBlock(number), 0));
        map.fence(table, span, &label, Rule::CrossesBlock);
        let Ok(number) = u16::try_from(number) else {
            map.paint(table, span, |area| area.refuse_all(Rule::BlockNumber));
            continue;
        };
        if table == Table::Holding {
            map.paint(table, span, |area| {
                if driver.instance_db == Some(number) {
                    area.write.push(Rule::InstanceDb);
                }
                if !(limit.min..=limit.max).contains(&number) {
                    area.write.push(Rule::WriteLimit);
                }
            });
        }
        match driver.data_blocks.get(&number) {
            Some(&words) => map.paint(table, (span.start + u32::from(words)..span.end).into(), |area| {
                area.refuse_all(Rule::ShortBlock)
            }),
            None => map.paint(table, span, |area| area.refuse_all(Rule::MissingBlock)),
        }
    }
}
