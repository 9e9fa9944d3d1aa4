//! ABB AC500, serial and TCP.

use mbspec_wire::{Framing, Function, Parity, Span, Table};

use super::modbus::{ser, tcp};
use super::{Defaults, Definition, required};
use crate::Certainty::{AnyForm, CodeInferred, Exact, FormInferred};
use crate::file::FramingName;
pub use crate::file::ac500::{Ac500, CouplerFirmware, Segment, Words};
use crate::{Citation, Clause, Limits, Manual, Memory, Problem, Profile, Proviso, Rule, Untestable};

pub(super) static FAMILY: Definition = Definition {
    manual: Manual {
        prefix: "ac500",
        parts: &[CLAUSES, BY_THE_STANDARD],
        special_cases: &[Citation { name: "spare-bits", clause: abb(Rule::BitPacking, "11.5").inferred() }],
        untestable: UNTESTABLE,
    },
    provisos: PROVISOS,
    defaults: Defaults {
        framings: &[FramingName::Rtu, FramingName::Tcp],
        unit: None,
        baud: 19200,
        parity: Parity::Even,
        timeout_ms: 1000,
    },
    describe,
};

const fn abb(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, super::documents::AC500, section)
}

const CLAUSES: &[Clause] = &[
    abb(Rule::ReadCoils, "11.5"),
    abb(Rule::ReadDiscrete, "11.5"),
    abb(Rule::ReadHolding, "11.5"),
    abb(Rule::ReadInput, "11.5"),
    abb(Rule::WriteCoil, "11.5"),
    abb(Rule::WriteRegister, "11.5"),
    abb(Rule::ExceptionStatus, "11.5"),
    abb(Rule::WriteCoils, "11.5"),
    abb(Rule::WriteRegisters, "11.5"),
    abb(Rule::KnownValues, "11.4.1"),
    abb(Rule::PrintedExamples, "11.5"),
    abb(Rule::BitPacking, "11.4.1, 11.5"),
    abb(Rule::AnyData, "11.5"),
    abb(Rule::DistinctCells, "11.4.1"),
    abb(Rule::SharedMemory, "11.1, 11.4.2"),
    abb(Rule::ByteOrder, "11.4.1").inferred(),
    abb(Rule::FullQuantity, "11.1"),
    abb(Rule::AreaEnds, "11.4.1, 11.4.2"),
    abb(Rule::AdjoiningAreas, "11.4.2"),
    abb(Rule::UnknownFunction, "11.5").exception(1, Exact),
    abb(Rule::Unmapped, "11.5").exception(2, Exact),
    abb(Rule::PastEnd, "11.5").exception(2, Exact),
    abb(Rule::CrossesBlock, "11.4.2").exception(2, CodeInferred),
    abb(Rule::CoilValue, "11.5").exception(3, CodeInferred).inferred(),
    abb(Rule::ZeroQuantity, "11.1, 11.5").exception(3, FormInferred).inferred(),
    abb(Rule::ReadLimit, "11.4.2, 11.5").exception(3, Exact),
    abb(Rule::WriteLimit, "11.4.2").exception(3, CodeInferred),
    abb(Rule::ByteCount, "11.5").exception(10, Exact),
    abb(Rule::ShortBody, "11.5").exception(10, FormInferred),
    abb(Rule::LongBody, "11.5").exception(10, FormInferred),
    abb(Rule::TooMany, "11.1, 11.5").exception(12, Exact),
    abb(Rule::Oversize, "11.1, 11.5").exception(12, AnyForm),
    abb(Rule::BadChecksum, "11.5").silence(AnyForm),
    abb(Rule::Truncated, "11.5").silence(AnyForm),
    abb(Rule::OtherUnit, "11.1").silence(Exact),
    abb(Rule::CharacterError, "11.5").silence(AnyForm),
    abb(Rule::ReplyFrame, "11.5"),
    abb(Rule::ExceptionFrame, "11.5"),
    abb(Rule::RefusalChangesNothing, "11.4.2"),
    abb(Rule::Recovers, "11.1"),
    abb(Rule::ReplyInTime, "11.1"),
];

/// The chapter is silent on broadcast, timing and the TCP header, so the standards apply, as our reading.
const BY_THE_STANDARD: &[Clause] = &[
    ser(Rule::BroadcastApplied, "2.1").inferred(),
    ser(Rule::BroadcastIgnored, "2.1").silence(Exact).inferred(),
    ser(Rule::BroadcastFaulty, "2.1").silence(Exact).inferred(),
    ser(Rule::BroadcastReachesAll, "2.1").inferred(),
    ser(Rule::GapTolerated, "2.5.1.1").inferred(),
    ser(Rule::GapSpoils, "2.5.1.1").silence(AnyForm).should().inferred(),
    ser(Rule::FrameGap, "2.5.1.1").inferred(),
    ser(Rule::NoGap, "2.5.1.1").silence(AnyForm).inferred(),
    ser(Rule::NoiseSpoils, "2.5.1.1").silence(AnyForm).inferred(),
    ser(Rule::ReplyGap, "2.5.1.1").inferred(),
    tcp(Rule::TransactionId, "3.1.3").inferred(),
    tcp(Rule::ServerUnit, "4.4.1.2").inferred(),
    tcp(Rule::ProtocolId, "4.4.2.2").silence(FormInferred).inferred(),
    tcp(Rule::HeaderLength, "3.1.3").silence(AnyForm).inferred(),
    tcp(Rule::InPieces, "3.1.2").inferred(),
    tcp(Rule::TwoInOneSegment, "4.2.1.1").should().inferred(),
    tcp(Rule::Connections, "4.2.1.1").should().inferred(),
    tcp(Rule::Reconnect, "4.2.1.1, 4.2.1.2").inferred(),
    tcp(Rule::OpenAfterException, "4.2.1.2").inferred(),
];

/// The table of error codes is for telegrams with a CRC.
const PROVISOS: &[Proviso] = &[
    on_tcp(abb(Rule::TooMany, "11.1, 11.5").exception(12, CodeInferred)),
    on_tcp(abb(Rule::ByteCount, "11.5").exception(10, CodeInferred)),
    on_tcp(abb(Rule::ReadLimit, "11.4.2, 11.5").exception(3, CodeInferred)),
];

const fn on_tcp(clause: Clause) -> Proviso {
    Proviso::for_devices("On TCP", |profile| !profile.framing.is_serial(), clause)
}

const UNTESTABLE: &[Untestable] = &[
    Untestable {
        rule: "Code 11: the area's type and the function do not match",
        section: "11.5",
        reason: "nothing in the AC500's flat map provokes it",
    },
    Untestable {
        rule: "Code 13: an odd number of words in a double-word access",
        section: "11.5",
        reason: "a request does not say that it means double words",
    },
    Untestable {
        rule: "A double word has its high word first",
        section: "11.5",
        reason: "only the PLC program sees double words; give one as `known` values to check it",
    },
];

const SEGMENT_WORDS: u32 = 0x8000;

fn describe(profile: &mut Profile) -> Result<(), Problem> {
    profile.check_standard_unit()?;
    let plc = required(&profile.file.ac500, "ac500", profile.family())?;
    profile.functions.insert(Function::EXCEPTION_STATUS);
    profile.exception_status = (plc.version == 1).then_some(0);
    if profile.framing == Framing::Tcp {
        let bits = if plc.coupler_firmware == CouplerFirmware::UpTo33 { 255 } else { 1800 };
        profile.limits = Limits::new([bits, 100, bits, 100], Rule::TooMany);
    }
    for (number, segment) in [(0, Some(plc.segment0)), (1, plc.segment1)] {
        let Some(segment) = segment else { continue };
        let (memory, label, words) = (Memory::Segment(number), format!("segment{number}"), u32::from(segment.words));
        let span = Span::at(u32::from(number) * SEGMENT_WORDS, words);
        for table in [Table::Holding, Table::Input] {
            profile.map.serve(table, span, &label, (memory, 0));
            profile.map.fence(table, span, &label, Rule::CrossesBlock);
        }
        if number == 0 {
            for table in [Table::Coils, Table::Discrete] {
                profile.map.serve(table, Span::at(0, words * 16), &label, (memory, 0));
            }
        }
        let bits = |key: &str, range: Option<Words>| match range {
            Some(range) if range.from > range.to || range.to >= segment.words => {
                let help = format!("give word numbers within the segment: from up to `to`, and `to` below {words}");
                Err(Problem::new(format!("ac500.{label}.{key}"), "the protected area is not within its segment", help))
            }
            _ => Ok(range.map(|range| Span::from(u32::from(range.from) * 16..(u32::from(range.to) + 1) * 16))),
        };
        if let Some(bits) = bits("read_protected", segment.read_protected)? {
            profile.map.paint_memory(&Table::PRIMARY, memory, bits, |area| area.read.push(Rule::ReadLimit));
        }
        if let Some(bits) = bits("write_protected", segment.write_protected)? {
            profile
                .map
                .paint_memory(&[Table::Coils, Table::Holding], memory, bits, |area| area.write.push(Rule::WriteLimit));
        }
    }
    Ok(())
}
