//! Siemens S7-300/400 PN CPU with the `MODBUSPN` block as server.

use std::time::Duration;

use mbspec_wire::{Parity, Span, Table};

use super::modbus::tcp;
use super::{Defaults, Definition, overlapping, required, siemens_table};
use crate::Certainty::{CodeInferred, Exact, FormInferred};
use crate::file::FramingName;
pub use crate::file::modbus_pn::{DataArea, ModbusPn};
use crate::{Citation, Clause, Manual, Memory, Problem, Profile, Proviso, Rule, Untestable};

pub(super) static FAMILY: Definition = Definition {
    manual: Manual {
        prefix: "modbus-pn",
        parts: &[CLAUSES],
        special_cases: &[
            Citation { name: "spare-bits", clause: pn(Rule::BitPacking, "6.3").inferred() },
            Citation { name: "plc-read", clause: pn(Rule::KnownValues, "4.3, 6.3") },
            Citation { name: "plc-set", clause: pn(Rule::KnownValues, "4.3, 6.3") },
            Citation { name: "plc-write", clause: pn(Rule::KnownValues, "4.3, 6.3") },
        ],
        untestable: UNTESTABLE,
    },
    provisos: PROVISOS,
    defaults: Defaults {
        framings: &[FramingName::Tcp],
        unit: None,
        baud: 19200,
        parity: Parity::Even,
        timeout_ms: 1000,
    },
    describe,
};

const fn pn(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, super::documents::MODBUS_PN, section)
}

const CLAUSES: &[Clause] = &[
    pn(Rule::ReadCoils, "6.1, 6.2"),
    pn(Rule::ReadDiscrete, "6.1, 6.2"),
    pn(Rule::ReadHolding, "6.1, 6.2"),
    pn(Rule::ReadInput, "6.1, 6.2"),
    pn(Rule::WriteCoil, "6.1, 6.2"),
    pn(Rule::WriteRegister, "6.1, 6.2"),
    pn(Rule::WriteCoils, "6.1, 6.2"),
    pn(Rule::WriteRegisters, "6.1, 6.2"),
    pn(Rule::KnownValues, "6.3"),
    pn(Rule::BitPacking, "6.3"),
    pn(Rule::AnyData, "6.1"),
    pn(Rule::DistinctCells, "4.3, 6.3"),
    pn(Rule::IndependentTables, "4.3, 6.3"),
    pn(Rule::FullQuantity, "6.2"),
    pn(Rule::AreaEnds, "4.3, 6.3"),
    pn(Rule::AdjoiningAreas, "4.3"),
    pn(Rule::UnknownFunction, "6.1, 8.2").exception(1, Exact).logs(&[0xA00B]),
    pn(Rule::Unmapped, "6.1, 8.2").exception(2, Exact).logs(&[0xA006]),
    pn(Rule::PastEnd, "6.1, 8.2").exception(2, Exact).logs(&[0xA006]),
    pn(Rule::CrossesBlock, "4.3, 8.2").exception(2, Exact).logs(&[0xA006]),
    pn(Rule::ShortBlock, "8.2").exception(2, CodeInferred).logs(&[0xA003]),
    pn(Rule::ZeroQuantity, "6.1, 8.2").exception(3, Exact).logs(&[0xA005]),
    pn(Rule::TooMany, "6.1, 8.2").exception(3, Exact).logs(&[0xA005]),
    pn(Rule::CoilValue, "8.2").exception(3, CodeInferred).logs(&[0xA01B]),
    pn(Rule::ByteCount, "8.2").closes(Exact).logs(&[0xA00C]),
    pn(Rule::CoilByteCount, "8.2").closes(FormInferred).logs(&[0xA00C]),
    pn(Rule::ShortBody, "8.2").closes(Exact).logs(&[0xA00E]),
    pn(Rule::LongBody, "8.2").closes(Exact).logs(&[0xA00E]),
    pn(Rule::HeaderLength, "8.2").closes(Exact).logs(&[0xA00E, 0xA01A, 0xA100]),
    pn(Rule::ProtocolId, "8.2").closes(Exact).logs(&[0xA00F]),
    pn(Rule::Oversize, "8.2").closes(Exact).logs(&[0xA01A]),
    pn(Rule::NoData, "8.2").closes(Exact).logs(&[0xA01A]),
    pn(Rule::ReceiveTimeout, "6.2, 8.2").closes(Exact).logs(&[0xA100]),
    pn(Rule::ReadOnly, "8.2").open().logs(&[0xA086]),
    pn(Rule::IdleConnection, "6.2"),
    pn(Rule::AnyUnit, "6.2"),
    pn(Rule::InPieces, "6.2"),
    pn(Rule::Connections, "3.4"),
    pn(Rule::Reconnect, "6.2"),
    pn(Rule::OpenAfterException, "6.1, 8.2").inferred(),
    pn(Rule::ReplyFrame, "6.1"),
    pn(Rule::ExceptionFrame, "6.1"),
    pn(Rule::RefusalChangesNothing, "6.1, 8.2"),
    pn(Rule::Recovers, "6.1"),
    pn(Rule::ReplyInTime, "6.1"),
    pn(Rule::Events, "8.2"),
    tcp(Rule::TransactionId, "3.1.3"),
    tcp(Rule::TwoInOneSegment, "4.2.1.1").should().inferred(),
];

const PROVISOS: &[Proviso] =
    &[without_byte_count(Rule::ShortBody), without_byte_count(Rule::LongBody), without_byte_count(Rule::HeaderLength)];

/// A00E is about a length that does not fit the quantity or the byte count, which only FC 15 and 16 can have.
const fn without_byte_count(rule: Rule) -> Proviso {
    Proviso::for_requests(
        "FC 01 to 06, with a header length from 3 to 253 that has arrived in full",
        |_, request| matches!(request.first(), Some(1..=6)),
        pn(rule, "8.2").closes(FormInferred).inferred().logs(&[0xA00E]),
    )
}

const UNTESTABLE: &[Untestable] = &[
    Untestable {
        rule: "Requests are dropped while ENQ_ENR is off",
        section: "6.2",
        reason: "such a server cannot be told from an absent one; the reference slave behaves so",
    },
    Untestable {
        rule: "A client beyond the configured connections is not served",
        section: "3.4",
        reason: "trying it could take the place of a live client, and the manual does not say how it is turned away",
    },
    Untestable {
        rule: "An area in the parameter DB or the instance DB gives STATUS A07E",
        section: "8.2",
        reason: "parameters are not set over the wire, and a profile does not name those DBs",
    },
    Untestable {
        rule: "Bad parameters give STATUS A002, A003, A010, A0xy, A019, A07C and A07D",
        section: "8.2",
        reason: "parameters are not set over the wire; the profile loader refuses the same values",
    },
    Untestable {
        rule: "With DISCONNECT, the server closes the connection when ENQ_ENR is cleared",
        section: "6.2",
        reason: "only the CPU's program can clear ENQ_ENR",
    },
    Untestable {
        rule: "A block that is not initialised does not communicate (A080)",
        section: "6.1, 8.2",
        reason: "such a server cannot be told from an absent one",
    },
];

/// The block keeps two bytes at the end of each DB for itself.
const RESERVED_BYTES: u32 = 2;

fn refused(key: impl Into<String>, status: u16, message: &str, help: &str) -> Problem {
    Problem::new(key, format!("{message} (STATUS {status:04X})"), help)
}

fn describe(profile: &mut Profile) -> Result<(), Problem> {
    profile.check_standard_unit()?;
    let block = required(&profile.file.modbuspn, "modbuspn", profile.family())?;
    if block.receive_timeout() != Duration::from_millis(block.recv_timeout.into()) {
        profile.warnings.push("RECV_TIMEOUT is under 20 ms, so the server uses 1200 ms".into());
    }
    profile.receive_timeout = Some(block.receive_timeout());
    profile.connections = profile.file.tcp.connections.unwrap_or(1);
    // The header's length field may be at most 253, and it counts the unit id.
    profile.limits.longest_pdu = 252;
    if !block.enq_enr {
        profile.warnings.push("ENQ_ENR is off, so the server drops every request and cannot be tested".into());
    }
    for UsedArea { index, table, span } in check_areas(&block.data_area)? {
        let area = block.data_area[index];
        let label = format!("db{}", area.db);
        profile.map.serve(table, span, &label, (Memory::DataBlock(area.db.into()), 0));
        profile.map.fence(table, span, &label, Rule::CrossesBlock);
        profile.map.paint(table, span, |part| {
            if area.write_protected {
                part.write.push(Rule::ReadOnly);
            }
        });
        if let Some(bytes) = area.shortened_to_bytes {
            let held = bytes.saturating_sub(RESERVED_BYTES) * 8 / table.value_bits();
            profile.map.paint(table, (span.start + held..span.end).into(), |part| part.refuse_all(Rule::ShortBlock));
        }
    }
    Ok(())
}

/// A data area that is in use.
struct UsedArea {
    /// Its position among all the data areas.
    index: usize,
    table: Table,
    span: Span,
}

fn check_areas(areas: &[DataArea]) -> Result<Vec<UsedArea>, Problem> {
    let key = |index: usize, name: &str| format!("modbuspn.data_area.{index}.{name}");
    Problem::unless(areas.len() <= 8, || {
        Problem::new(key(8, "data_type"), "there are only eight data areas", "remove this one")
    })?;
    Problem::unless(areas.first().is_some_and(|area| area.data_type != 0), || {
        refused(key(0, "data_type"), 0xA07D, "the first data area is unused", "put an area that is in use first")
    })?;
    let mut used: Vec<UsedArea> = Vec::new();
    for (index, area) in areas.iter().enumerate().filter(|(_, area)| area.data_type != 0) {
        let check = |holds, name: &str, status, message: &str, help: &str| {
            Problem::unless(holds, || refused(key(index, name), status, message, help))
        };
        let table = siemens_table(area.data_type).ok_or_else(|| {
            refused(key(index, "data_type"), 0xA07C, "there is no such data type", "write 1 to 4, or 0 for unused")
        })?;
        let span = Span::inclusive(area.start, area.end);
        let needed = table.data_len(span.count()) as u32 + RESERVED_BYTES;
        check(area.db != 0, "db", 0xA019, "there is no DB 0", "give a DB number from 1")?;
        check(
            area.start <= area.end,
            "end",
            0xA002,
            "`end` is below `start`",
            "`end` is the last address, not a count",
        )?;
        check(
            used.iter().all(|other| areas[other.index].db != area.db),
            "db",
            0xA010,
            "another area has this DB",
            "give each area a DB of its own",
        )?;
        check(
            area.db_bytes.is_none_or(|bytes| bytes >= needed),
            "db_bytes",
            0xA003,
            "the DB is too short",
            &format!("the area needs {needed} bytes"),
        )?;
        used.push(UsedArea { index, table, span });
    }
    let spans = used.iter().map(|area| (area.index, area.table, area.span));
    let Some((first, second)) = overlapping(spans) else { return Ok(used) };
    let status = 0xA000 | ((first as u16 + 1) << 4) | (second as u16 + 1);
    Err(refused(
        key(second, "start"),
        status,
        &format!("areas {} and {} overlap", first + 1, second + 1),
        "keep areas of one type apart",
    ))
}
