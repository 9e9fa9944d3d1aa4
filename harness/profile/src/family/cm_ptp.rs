//! Siemens S7-1200/1500 CM PtP with the `Modbus_Slave` instruction.

use std::time::Duration;

use mbspec_wire::{Framing, Function, Parity, Span, SubFunction, Table, pdu};

use super::{Defaults, Definition, overlapping, required, siemens_table};
use crate::Certainty::{AnyForm, CodeInferred, Exact, FormInferred};
use crate::file::FramingName;
pub use crate::file::cm_ptp::{Cpu, DataArea, HoldReg, ModbusSlave};
use crate::{
    AddressMap, Citation, Clause, Gaps, Limit, Limits, Manual, Memory, Problem, Profile, Proviso, Rule, Untestable,
};

pub(super) static FAMILY: Definition = Definition {
    manual: Manual { prefix: "cm-ptp", parts: &[CLAUSES], special_cases: MAPPING, untestable: UNTESTABLE },
    provisos: PROVISOS,
    defaults: Defaults {
        framings: &[FramingName::Rtu],
        unit: None,
        baud: 9600,
        parity: Parity::None,
        timeout_ms: 1000,
    },
    describe,
};

const fn cm(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, super::documents::CM_PTP, section)
}

const CLAUSES: &[Clause] = &[
    cm(Rule::ReadCoils, "5.4.2.5, 5.4.2.6"),
    cm(Rule::ReadDiscrete, "5.4.2.5, 5.4.2.6"),
    cm(Rule::ReadHolding, "5.4.2.5, 5.4.2.6"),
    cm(Rule::ReadInput, "5.4.2.5, 5.4.2.6"),
    cm(Rule::WriteCoil, "5.4.2.5, 5.4.2.6"),
    cm(Rule::WriteRegister, "5.4.2.5, 5.4.2.6"),
    cm(Rule::WriteCoils, "5.4.2.5, 5.4.2.6"),
    cm(Rule::WriteRegisters, "5.4.2.5, 5.4.2.6"),
    cm(Rule::Echo, "5.4.2.5"),
    cm(Rule::LongEcho, "5.4.2.5").open(),
    cm(Rule::ClearCounters, "5.4.2.5"),
    cm(Rule::EventCounter, "5.4.2.5"),
    cm(Rule::EventCounterExclusions, "5.4.2.5"),
    cm(Rule::EventCounterRefusals, "5.4.2.5").inferred(),
    cm(Rule::OptimizedDiagnostics, "4.5.3").inferred(),
    cm(Rule::KnownValues, "5.4.2.5"),
    cm(Rule::BitPacking, "5.4.2.4, 5.4.2.6"),
    cm(Rule::AnyData, "4.5.2"),
    cm(Rule::DistinctCells, "5.4.2.5"),
    cm(Rule::IndependentTables, "5.4.2.5"),
    cm(Rule::SharedMemory, "5.4.2.5"),
    cm(Rule::FullQuantity, "4.5.3, 5.4.2.2"),
    cm(Rule::AreaEnds, "5.4.2.5"),
    cm(Rule::AdjoiningAreas, "5.4.2.5"),
    cm(Rule::BroadcastApplied, "4.5.2, 5.4.2.5"),
    cm(Rule::BroadcastReachesAll, "4.5.2"),
    cm(Rule::BroadcastIgnored, "4.5.2, 5.4.2.7").silence(Exact).logs(&[0x8381, 0x8188]),
    cm(Rule::BroadcastFaulty, "4.5.2").silence(Exact),
    cm(Rule::UnknownFunction, "4.5.2, 5.4.2.7").exception(1, Exact).logs(&[0x8381]),
    cm(Rule::ZeroQuantity, "4.5.3, 5.4.2.7").exception(3, FormInferred).logs(&[0x8382]),
    cm(Rule::TooMany, "4.5.3, 5.4.2.7").exception(3, FormInferred).logs(&[0x8382]),
    cm(Rule::OverExtendedLimit, "5.4.2.4").exception(3, FormInferred).inferred().logs(&[0x8382]),
    cm(Rule::OverOptimizedLimit, "4.2, 4.5.3").exception(3, AnyForm).logs(&[0x8382]),
    cm(Rule::Oversize, "4.2, 4.5.3").exception(3, AnyForm).logs(&[0x8382]),
    cm(Rule::ByteCount, "5.4.2.7").exception(3, FormInferred).logs(&[0x8382]),
    cm(Rule::ShortBody, "5.4.2.7").exception(3, FormInferred).logs(&[0x8382]),
    cm(Rule::LongBody, "5.4.2.7").exception(3, FormInferred).inferred().logs(&[0x8382]),
    cm(Rule::Unmapped, "4.5.2, 5.4.2.5").exception(2, Exact).logs(&[0x8383]),
    cm(Rule::PastEnd, "4.5.2, 5.4.2.5").exception(2, Exact).logs(&[0x8383]),
    cm(Rule::CrossesBlock, "5.4.2.5").exception(2, CodeInferred).logs(&[0x8383]),
    cm(Rule::WriteLimit, "5.4.2.5").exception(2, CodeInferred).logs(&[0x8383]),
    cm(Rule::ReadLimit, "5.4.2.5").exception(2, CodeInferred).logs(&[0x8383]),
    cm(Rule::CoilValue, "4.5.2, 5.4.2.7").exception(3, Exact).logs(&[0x8384]),
    cm(Rule::SubFunction, "5.4.2.6, 5.4.2.7").exception(3, CodeInferred).logs(&[0x8385]),
    cm(Rule::ReplyFrame, "4.5.2, 5.4.2.6"),
    cm(Rule::ExceptionFrame, "4.5.2"),
    cm(Rule::RefusalChangesNothing, "5.4.2.5"),
    cm(Rule::Recovers, "4.5.2"),
    cm(Rule::ReplyInTime, "5.4.2.5"),
    cm(Rule::Events, "5.4.2.7"),
    cm(Rule::BadChecksum, "5.4.2.7").silence(FormInferred).logs(&[0x8380]),
    cm(Rule::Truncated, "4.5.2, 5.4.2.7").silence(FormInferred).logs(&[0x8380]),
    cm(Rule::OtherUnit, "4.5.2").silence(Exact),
    cm(Rule::GapTolerated, "4.5.2, 5.4.2.3"),
    cm(Rule::GapSpoils, "4.5.2, 5.4.2.3").silence(FormInferred).logs(&[0x8380]),
    cm(Rule::FrameGap, "4.5.2"),
    cm(Rule::NoGap, "4.5.2").silence(FormInferred).logs(&[0x8380]),
    cm(Rule::NoiseSpoils, "4.5.2").silence(FormInferred).inferred(),
    cm(Rule::CharacterError, "5.4.2.7").silence(FormInferred).logs(&[0x80E1, 0x80E2]),
    cm(Rule::ReplyGap, "4.5.2"),
];

const MAPPING: &[Citation] = &[
    Citation { name: "plc-read", clause: cm(Rule::KnownValues, "4.5.3, 5.4.2.5") },
    Citation { name: "plc-set", clause: cm(Rule::KnownValues, "4.5.3, 5.4.2.5") },
    Citation { name: "plc-write", clause: cm(Rule::KnownValues, "4.5.3, 5.4.2.5") },
];

const PROVISOS: &[Proviso] = &[
    Proviso::for_requests(
        "1993 to 2000 bits with extended addressing, for which the manual gives both limits",
        |profile, request| {
            matches!(request.first(), Some(1 | 2))
                && is_extended(profile)
                && matches!(pdu::word(request, 3), Some(1993..=2000))
        },
        cm(Rule::TooMany, "4.5.3, 5.4.2.2").exception(3, FormInferred).inferred().logs(&[0x8382]),
    ),
    Proviso::for_requests(
        "The value 0100 on an S7-1200, which takes it as a master",
        |profile, request| {
            pdu::word(request, 3) == Some(0x0100)
                && profile.file.modbus_slave.as_ref().is_some_and(|slave| slave.cpu == Cpu::S1200)
        },
        cm(Rule::CoilValue, "4.5.2, 5.4.2.7").exception(3, Exact).inferred().logs(&[0x8384]),
    ),
    beyond_the_images(Rule::Unmapped),
    beyond_the_images(Rule::PastEnd),
];

fn is_extended(profile: &Profile) -> bool {
    profile.framing == Framing::RtuExtended
}

const fn beyond_the_images(rule: Rule) -> Proviso {
    Proviso::for_requests(
        "Past a process image whose size the profile does not give, since the manual's tables are a sample",
        is_for_image_of_unknown_size,
        cm(rule, "4.5.2, 5.4.2.5").exception(2, Exact).inferred().logs(&[0x8383]),
    )
}

fn is_for_image_of_unknown_size(profile: &Profile, request: &[u8]) -> bool {
    let (Some(slave), Some(table)) = (&profile.file.modbus_slave, pdu::function(request).and_then(Function::table))
    else {
        return false;
    };
    let (image, bytes) = match table {
        Table::Coils => (Memory::Outputs, slave.output_bytes),
        Table::Discrete | Table::Input => (Memory::Inputs, slave.input_bytes),
        Table::Holding | Table::File(_) => return false,
    };
    bytes.is_none()
        && profile.map.table(table).iter().any(|area| area.backing.is_some_and(|backing| backing.memory == image))
}

const UNTESTABLE: &[Untestable] = &[
    Untestable {
        rule: "The six counters of the instance DB",
        section: "5.4.2.5",
        reason: "only the CPU can read them; the reference slave keeps them, and mbspec serve prints them",
    },
    Untestable {
        rule: "Bad parameters give STATUS 8186, 8187 and 8389",
        section: "5.4.2.7",
        reason: "parameters are not set over the wire; the profile loader refuses the same values",
    },
    Untestable {
        rule: "Exception 04",
        section: "5.4.2.6",
        reason: "the manual names no request that is answered with it",
    },
    Untestable {
        rule: "Write limits need version 3.0 of the instruction, and read limits and data areas 4.0",
        section: "5.4.2.5",
        reason: "the version is not on the wire; leave out of the profile what yours lacks",
    },
    Untestable {
        rule: "A write-protected MB_HOLD_REG gives STATUS 8455",
        section: "5.4.2.7",
        reason: "only the CPU sees it, and the manual names no reply",
    },
    Untestable {
        rule: "BRK_DET switches break detection on",
        section: "5.4.2.3",
        reason: "the manual does not say what a slave then does on the wire",
    },
];

fn refused(key: impl Into<String>, status: u16, message: &str, help: &str) -> Problem {
    Problem::new(key, format!("{message} (STATUS {status:04X})"), help)
}

fn describe(profile: &mut Profile) -> Result<(), Problem> {
    let slave = required(&profile.file.modbus_slave, "modbus_slave", profile.family())?;
    let highest = if slave.extended_addressing { u16::MAX } else { 247 };
    Problem::unless((1..=highest).contains(&profile.unit.0), || {
        let help = "give an address from 1 to 247, or up to 65535 with Extended_Addressing";
        refused("unit", 0x8186, &format!("unit {} is not a slave address", profile.unit), help)
    })?;
    Problem::unless(slave.hold_reg.words > 0, || {
        refused(
            "modbus_slave.MB_HOLD_REG.words",
            0x8187,
            "MB_HOLD_REG is shorter than 16 bits",
            "give it at least one word",
        )
    })?;
    let data_areas = data_areas(&slave)?;
    if slave.data_areas.iter().skip(data_areas.len()).any(|area| area.data_type != 0) {
        profile
            .warnings
            .push("the data areas after the first blank entry are ignored, as the instruction ignores them".into());
    }
    if matches!(slave.cpu, Cpu::S300 | Cpu::S400) && (slave.qb_start, slave.qb_count) != (0, u16::MAX) {
        profile.warnings.push("an S7-300 or S7-400 has no QB_Start and QB_Count, so nothing limits its writes".into());
    }
    if slave.extended_addressing {
        profile.framing = Framing::RtuExtended;
    }
    profile.functions.insert(Function::DIAGNOSTICS);
    if slave.event_counter {
        profile.functions.insert(Function::EVENT_COUNTER);
    }
    profile.sub_functions.extend([SubFunction::ECHO, SubFunction::CLEAR_COUNTERS]);
    if !slave.performance_optimized {
        profile.exempt.push(Rule::OptimizedDiagnostics);
    }
    profile.limits = limits(&slave);
    profile.gaps = Gaps::at(profile.line.bit_times(35) + Duration::from_millis(slave.ichar_gap.into()));
    for table in Table::PRIMARY.into_iter().filter(|table| data_areas.iter().all(|area| area.table != *table)) {
        map_directly(&slave, table, &mut profile.map);
    }
    let map = &mut profile.map;
    let window = |start: u16, count: u16| Span::at(start.into(), count.into());
    let once = |rules: &mut Vec<Rule>, rule| {
        if !rules.contains(&rule) {
            rules.push(rule);
        }
    };
    map.paint_outside(&Table::PRIMARY, Memory::Outputs, window(slave.qb_start, slave.qb_count), |area| {
        once(&mut area.write, Rule::WriteLimit)
    });
    map.paint_outside(&Table::PRIMARY, Memory::Outputs, window(slave.qb_read_start, slave.qb_read_count), |area| {
        once(&mut area.read, Rule::ReadLimit)
    });
    map.paint_outside(&Table::PRIMARY, Memory::Inputs, window(slave.ib_read_start, slave.ib_read_count), |area| {
        once(&mut area.read, Rule::ReadLimit)
    });
    for UsedArea { table, span, db } in data_areas {
        let label = format!("db{db}");
        map.serve(table, span, &label, (Memory::DataBlock(db.into()), 0));
        map.fence(table, span, &label, Rule::CrossesBlock);
    }
    Ok(())
}

fn limits(slave: &ModbusSlave) -> Limits {
    match (slave.performance_optimized, slave.extended_addressing) {
        // A request frame has at most 24 bytes before its CRC.
        (true, false) => Limits { longest_pdu: 23, ..Limits::new([216, 13, 136, 8], Rule::OverOptimizedLimit) },
        (true, true) => Limits { longest_pdu: 22, ..Limits::new([208, 13, 128, 8], Rule::OverOptimizedLimit) },
        (false, true) => Limits {
            write_bits: Limit::new(1960, Rule::OverExtendedLimit),
            write_registers: Limit::new(122, Rule::OverExtendedLimit),
            ..Limits::new([1992, 124, 0, 0], Rule::TooMany)
        },
        // Table 5-13 gives the lower figures, 4.5.3 and table 5-17 the higher.
        (false, false) => Limits {
            write_bits: Limit { sure: 1960, ..Limits::STANDARD.write_bits },
            write_registers: Limit { sure: 122, ..Limits::STANDARD.write_registers },
            ..Limits::STANDARD
        },
    }
}

fn map_directly(slave: &ModbusSlave, table: Table, map: &mut AddressMap) {
    let (bits, words) = if slave.cpu == Cpu::S1200 { (8192, 512) } else { (9999, 9999) };
    let image = |most: u32, bytes: Option<u16>| {
        Span::at(0, bytes.map_or(most, |bytes| most.min(u32::from(bytes) * 8 / table.value_bits())))
    };
    match table {
        Table::Coils => map.serve(table, image(bits, slave.output_bytes), "q", (Memory::Outputs, 0)),
        Table::Discrete => map.serve(table, image(bits, slave.input_bytes), "i", (Memory::Inputs, 0)),
        Table::Input => map.serve(table, image(words, slave.input_bytes), "iw", (Memory::Inputs, 0)),
        _ => {
            let memory = slave.hold_reg.db.map_or(Memory::Flags, |db| Memory::DataBlock(db.into()));
            let span = Span::at(slave.hr_start_offset.into(), slave.hold_reg.words);
            map.serve(table, span, "hold-reg", (memory, slave.hold_reg.byte.into()));
        }
    }
}

/// An entry of `Data_Area_Array` that is in force.
struct UsedArea {
    table: Table,
    span: Span,
    db: u16,
}

fn data_areas(slave: &ModbusSlave) -> Result<Vec<UsedArea>, Problem> {
    let bad = |index: usize, key: &str, message: &str, help: &str| {
        refused(format!("modbus_slave.Data_Area_Array.{index}.{key}"), 0x8389, message, help)
    };
    Problem::unless(slave.data_areas.len() <= 8, || {
        bad(8, "data_type", "there are only eight data areas", "remove this one")
    })?;
    let mut areas: Vec<UsedArea> = Vec::new();
    for (index, area) in slave.data_areas.iter().take_while(|area| area.data_type != 0).enumerate() {
        let table = siemens_table(area.data_type)
            .ok_or_else(|| bad(index, "data_type", "there is no such data type", "write 1 to 4, or 0 for unused"))?;
        let span = Span::at(area.start.into(), area.length.into());
        Problem::unless((1..=60999).contains(&area.db), || {
            bad(index, "db", "this DB number is not allowed", "give a number from 1 to 60999")
        })?;
        Problem::unless(areas.iter().all(|other| other.db != area.db), || {
            bad(index, "db", "another data area has this DB", "give each area a DB of its own")
        })?;
        Problem::unless(span.count() > 0 && span.end <= Span::ALL.end, || {
            bad(index, "length", "this length is not possible", "give at least 1, and end by address 65535")
        })?;
        areas.push(UsedArea { table, span, db: area.db });
    }
    match overlapping(areas.iter().enumerate().map(|(index, area)| (index, area.table, area.span))) {
        Some((first, second)) => Err(bad(
            second,
            "start",
            &format!("this area overlaps data area {}", first + 1),
            "keep areas of one type apart",
        )),
        None => Ok(areas),
    }
}
