//! Any slave that claims the Modbus specifications.

use std::collections::BTreeSet;

use mbspec_wire::{Framing, Function, Parity, Span, SubFunction, Table};

use super::documents::{APP, SER, TCP};
use super::{Defaults, Definition, overlapping};
use crate::Certainty::{AnyCode, AnyForm, CodeInferred, Exact, FormInferred};
use crate::file::{Access, AreaEntry, FramingName, ProfileFile};
use crate::{Alignment, Citation, Clause, Limit, Manual, Memory, Problem, Profile, Rule, Untestable, marks};

pub(super) static FAMILY: Definition = Definition {
    manual: Manual {
        prefix: "modbus",
        parts: &[FUNCTIONS, REFUSALS, SERIAL, NETWORK],
        special_cases: SPECIAL_CASES,
        untestable: UNTESTABLE,
    },
    provisos: super::ac31::PROVISOS,
    defaults: Defaults {
        framings: &[FramingName::Rtu, FramingName::Ascii, FramingName::Tcp],
        unit: None,
        baud: 19200,
        parity: Parity::Even,
        timeout_ms: 1000,
    },
    describe,
};

const fn app(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, APP, section)
}

/// For what the standard leaves to the vendor, and the profile says.
const fn of_profile(rule: Rule, key: &'static str) -> Clause {
    Clause::must(rule, "The device's profile", key)
}

pub(super) const fn ser(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, SER, section)
}

pub(super) const fn tcp(rule: Rule, section: &'static str) -> Clause {
    Clause::must(rule, TCP, section)
}

const FUNCTIONS: &[Clause] = &[
    app(Rule::ReadCoils, "6.1"),
    app(Rule::ReadDiscrete, "6.2"),
    app(Rule::ReadHolding, "6.3"),
    app(Rule::ReadInput, "6.4"),
    app(Rule::WriteCoil, "6.5"),
    app(Rule::WriteRegister, "6.6"),
    app(Rule::ExceptionStatus, "6.7"),
    app(Rule::Echo, "6.8"),
    app(Rule::LongEcho, "6.8").should(),
    ser(Rule::Counters, "6.1"),
    app(Rule::ClearCounters, "6.8.1"),
    app(Rule::ListenOnly, "6.8.1"),
    app(Rule::AsciiDelimiter, "6.8.1"),
    app(Rule::EventCounter, "6.9"),
    app(Rule::EventCounterRefusals, "6.9"),
    app(Rule::EventLog, "6.10"),
    app(Rule::WriteCoils, "6.11"),
    app(Rule::WriteRegisters, "6.12"),
    app(Rule::ServerId, "6.13"),
    app(Rule::ReadFile, "6.14"),
    app(Rule::WriteFile, "6.15"),
    app(Rule::MaskWrite, "6.16"),
    app(Rule::ReadWrite, "6.17"),
    app(Rule::Fifo, "6.18"),
    app(Rule::Identification, "6.21"),
    app(Rule::KnownValues, "4.4"),
    app(Rule::PrintedExamples, "6"),
    app(Rule::BitPacking, "6.1, 6.2, 6.11"),
    app(Rule::AnyData, "4.2, 6.6, 6.12"),
    of_profile(Rule::DistinctCells, "[[area]]"),
    app(Rule::IndependentTables, "4.3"),
    app(Rule::SharedMemory, "4.3"),
    app(Rule::FullQuantity, "6.1 to 6.4, 6.11, 6.12, 6.17"),
    app(Rule::AreaEnds, "4.4"),
    app(Rule::AdjoiningAreas, "4.4, 7").inferred(),
    app(Rule::ReplyFrame, "4.1"),
    app(Rule::ExceptionFrame, "7"),
    app(Rule::RefusalChangesNothing, "4.5"),
    app(Rule::Recovers, "4.1, 4.5, 7"),
    app(Rule::ReplyInTime, "4.1"),
];

const SPECIAL_CASES: &[Citation] = &[
    Citation { name: "listen-only-writes", clause: app(Rule::ListenOnly, "6.8.1") },
    Citation { name: "log-count", clause: app(Rule::EventLog, "6.10") },
    // A condition that lasts may set its bit again at once.
    Citation { name: "register-cleared", clause: app(Rule::ClearCounters, "6.8.1").inferred() },
];

const REFUSALS: &[Clause] = &[
    app(Rule::UnknownFunction, "4.5, 7").exception(1, Exact),
    app(Rule::UnlistedFunction, "4.5, 7").exception(1, CodeInferred).inferred(),
    app(Rule::VendorFunction, "5, annex A").open(),
    app(Rule::SubFunction, "6.8.2").exception(1, Exact),
    app(Rule::DiagnosticData, "6.8.2").exception(3, Exact),
    app(Rule::ZeroQuantity, "6.1 to 6.4, 6.11, 6.12, 6.17").exception(3, Exact),
    app(Rule::TooMany, "6.1 to 6.4, 6.11, 6.12, 6.17").exception(3, Exact),
    app(Rule::OverOwnLimit, "7").exception(3, CodeInferred),
    app(Rule::Oversize, "4.1").exception(3, AnyForm),
    app(Rule::ByteCount, "6.11, 6.12, 6.14, 6.15, 6.17").exception(3, Exact),
    app(Rule::ShortBody, "7").exception(3, AnyForm),
    app(Rule::LongBody, "7").exception(3, AnyForm),
    app(Rule::CoilValue, "6.5").exception(3, Exact),
    app(Rule::FileReference, "6.14, 6.15").exception(2, Exact),
    app(Rule::FifoPointer, "6.18").exception(2, CodeInferred),
    app(Rule::IdentificationObject, "6.21").exception(2, Exact),
    app(Rule::IdentificationCode, "6.21").exception(3, Exact),
    app(Rule::Unmapped, "7").exception(2, Exact),
    app(Rule::PastEnd, "7").exception(2, Exact),
    app(Rule::ReadOnly, "7").exception(2, AnyCode),
    app(Rule::WriteOnly, "7").exception(2, AnyCode).inferred(),
    of_profile(Rule::ValueRange, "[[area]] min and max").exception(3, AnyCode),
    app(Rule::SplitValue, "4.3").open(),
];

const SERIAL: &[Clause] = &[
    ser(Rule::BroadcastApplied, "2.1, 2.4.2"),
    ser(Rule::BroadcastIgnored, "2.1").silence(Exact),
    ser(Rule::BroadcastFaulty, "2.1, 6.1").silence(Exact),
    ser(Rule::BroadcastReachesAll, "2.1"),
    ser(Rule::BadChecksum, "2.4.2, 2.6").silence(Exact),
    ser(Rule::Truncated, "2.5.1.1, 2.5.2.1").silence(Exact),
    ser(Rule::OtherUnit, "2.4.2").silence(Exact),
    ser(Rule::AsciiRestart, "2.5.2.1"),
    ser(Rule::GapTolerated, "2.5.1.1, 2.5.2.1"),
    ser(Rule::GapSpoils, "2.5.1.1, 2.5.2.1").silence(Exact).should(),
    ser(Rule::FrameGap, "2.5.1.1"),
    ser(Rule::NoGap, "2.5.1.1").silence(Exact).inferred(),
    ser(Rule::NoiseSpoils, "2.5.1.1").silence(Exact).inferred(),
    ser(Rule::CharacterError, "2.6").silence(Exact),
    ser(Rule::ReplyGap, "2.5.1.1"),
];

const NETWORK: &[Clause] = &[
    tcp(Rule::TransactionId, "3.1.3"),
    tcp(Rule::ServerUnit, "4.4.1.2"),
    tcp(Rule::ProtocolId, "4.4.2.2").silence(FormInferred),
    tcp(Rule::HeaderLength, "3.1.3").silence(AnyForm).inferred(),
    tcp(Rule::InPieces, "3.1.2"),
    tcp(Rule::TwoInOneSegment, "4.2.1.1").should().inferred(),
    tcp(Rule::Connections, "4.2.1.1").should().inferred(),
    tcp(Rule::Reconnect, "4.2.1.1, 4.2.1.2"),
    tcp(Rule::OpenAfterException, "4.2.1.1, 4.2.1.2").should(),
];

const UNTESTABLE: &[Untestable] = &[
    Untestable {
        rule: "Exception 04, 05, 06 and 08",
        section: "7",
        reason: "they report a state inside the device that no request can bring about",
    },
    Untestable {
        rule: "A queue of more than 31 values is answered with exception 03",
        section: "6.18",
        reason: "no function fills a queue",
    },
    Untestable {
        rule: "The NAK, busy and overrun counters count",
        section: "6.8.1",
        reason: "a master cannot provoke these; only the form of the reply is checked",
    },
    Untestable {
        rule: "The exception counter also counts faulty broadcasts",
        section: "6.1 of the serial-line guide",
        reason: "section 6.8.1 has it count the exceptions that were sent, so either count follows one of the two",
    },
    Untestable {
        rule: "The Basic and Regular classes",
        section: "5 of the serial-line guide",
        reason: "they are about which addresses, rates, parities and cabling a device can be set to, and a run sees one setting",
    },
    Untestable {
        rule: "Levels, termination, biasing and connectors",
        section: "3 of the serial-line guide",
        reason: "they need electrical measurement",
    },
    Untestable {
        rule: "A TCP server that has no transaction left answers with exception 06",
        section: "4.4.2.2 of the TCP guide",
        reason: "a server may take one request at a time from the stream, and then never runs out",
    },
];

/// Whether the device has the function or the link that a rule of [`UNTESTABLE`] is about, going by its section.
pub(crate) fn is_relevant(rule: &Untestable, profile: &Profile) -> bool {
    match rule.section {
        _ if !UNTESTABLE.contains(rule) => true,
        "6.18" => profile.serves(Function::READ_FIFO),
        "6.8.1" | "6.1 of the serial-line guide" => {
            profile.clause(Rule::Counters).is_some() && profile.serves(Function::DIAGNOSTICS)
        }
        section if section.ends_with("serial-line guide") => profile.framing.is_serial(),
        section if section.ends_with("TCP guide") => !profile.framing.is_serial(),
        _ => true,
    }
}

fn describe(profile: &mut Profile) -> Result<(), Problem> {
    profile.check_standard_unit()?;
    let file = profile.file.clone();
    describe_functions(&file, profile)?;
    if let Some(own) = &file.limits {
        let limits = &mut profile.limits;
        for (limit, own) in [
            (&mut limits.read_bits, own.read_bits),
            (&mut limits.read_registers, own.read_registers),
            (&mut limits.write_bits, own.write_bits),
            (&mut limits.write_registers, own.write_registers),
        ] {
            if let Some(own) = own.map(u32::from).filter(|&own| own < limit.most) {
                *limit = Limit::new(own, Rule::OverOwnLimit);
            }
        }
    }
    for (index, entry) in file.area.iter().enumerate() {
        check_area(index, entry, profile)?;
        describe_area(entry, profile);
    }
    if let Some((first, second)) =
        overlapping(file.area.iter().enumerate().map(|(index, area)| (index, area.table.into(), area.span())))
    {
        let message = format!("this area overlaps {} {}", Table::from(file.area[first].table), file.area[first].span());
        return Err(Problem::new(format!("area.{second}.from"), message, "give each address to one area only"));
    }
    Problem::unless(file.mirrored.iter().all(|&table| !Table::from(table).takes_writes()), || {
        Problem::new("mirrored", "only a read-only table can mirror another", "list \"input\", \"discrete\" or both")
    })?;
    describe_files(&file, profile)?;
    check_queues_and_objects(&file)
}

fn describe_functions(file: &ProfileFile, profile: &mut Profile) -> Result<(), Problem> {
    let listed = file.functions.as_deref().filter(|functions| !functions.is_empty()).ok_or_else(|| {
        Problem::new(
            "functions",
            "family modbus needs `functions`",
            "list the codes served, such as `functions = [3, 6, 16]`",
        )
    })?;
    if let Some(index) = listed.iter().position(|&code| Function(code).name().is_none()) {
        let standard: Vec<String> = Function::standard().map(|function| function.0.to_string()).collect();
        let help = format!("list standard codes only, in decimal: {}", standard.join(", "));
        return Err(Problem::new(
            format!("functions.{index}"),
            format!("function {} is not a standard one", listed[index]),
            help,
        ));
    }
    let needs = [
        ("diagnostics", file.diagnostics.is_some(), &[8][..]),
        ("exception_status", file.exception_status.is_some(), &[7]),
        ("server_id", file.server_id.is_some(), &[17]),
        ("identification", file.identification.is_some(), &[43]),
        ("file", !file.file.is_empty(), &[20, 21]),
        ("fifo", !file.fifo.is_empty(), &[24]),
    ];
    for (key, present, functions) in needs {
        Problem::unless(!present || functions.iter().any(|code| listed.contains(code)), || {
            Problem::new(
                key,
                format!("`{key}` is for a function that is not listed"),
                format!("add {} to `functions`", functions[0]),
            )
        })?;
    }
    let on_this_link = |function: &Function| profile.framing.is_serial() || !function.is_serial_only();
    profile.functions = listed.iter().copied().map(Function).filter(on_this_link).collect();
    profile.exception_status = file.exception_status;
    let codes = file.diagnostics.as_deref().unwrap_or(&[0]);
    if let Some(index) = codes.iter().position(|&code| !SubFunction(code).is_standard()) {
        let message = format!("sub-function {} is reserved", codes[index]);
        return Err(Problem::new(format!("diagnostics.{index}"), message, "the standard has 0 to 4, 10 to 18 and 20"));
    }
    Problem::unless(!codes.contains(&4) || codes.contains(&1), || {
        Problem::new("diagnostics", "listen-only mode (4) can only be left by a restart (1)", "add 1, or remove 4")
    })?;
    if profile.serves(Function::DIAGNOSTICS) {
        profile.sub_functions = codes.iter().copied().map(SubFunction).collect();
    }
    if profile.framing == Framing::Ascii {
        profile.exempt.extend([Rule::FrameGap, Rule::NoGap, Rule::NoiseSpoils, Rule::ReplyGap]);
    }
    Ok(())
}

fn check_area(index: usize, entry: &AreaEntry, profile: &Profile) -> Result<(), Problem> {
    marks::check_span(index, entry)?;
    let table = Table::from(entry.table);
    let check = |holds, key: &str, message: &str, help: &str| {
        Problem::unless(holds, || Problem::new(format!("area.{index}.{key}"), message, help))
    };
    let (width, has_range) = (u32::from(entry.width.unwrap_or(1)), entry.min.is_some() || entry.max.is_some());
    let range_key = if entry.min.is_some() { "min" } else { "max" };
    let limits = &profile.limits;
    check(
        table.takes_writes() || entry.access.is_none_or(|access| access == Access::ReadOnly),
        "access",
        "this table cannot be written",
        "remove `access`",
    )?;
    check(width == 1 || !table.holds_bits(), "width", "bits have no width", "remove `width`")?;
    check(
        entry.span().count().is_multiple_of(width),
        "width",
        "the area does not hold a whole number of values",
        "correct `to` or `width`",
    )?;
    check(
        width <= limits.read_registers.most.min(limits.write_registers.most),
        "width",
        "one value is larger than a request may be",
        "correct `width` or [limits]",
    )?;
    check(
        !has_range || (table == Table::Holding && width == 1),
        range_key,
        "only single holding registers take a value range",
        "remove it",
    )?;
    check(entry.min.unwrap_or(0) <= entry.max.unwrap_or(u16::MAX), "max", "`max` is below `min`", "swap them")?;
    let allowed = entry.min.unwrap_or(0)..=entry.max.unwrap_or(u16::MAX);
    check(
        entry.put_back.is_none_or(|value| allowed.contains(&value)),
        "put_back",
        "the value is outside `min` to `max`",
        "give a value that the device takes",
    )
}

fn describe_area(entry: &AreaEntry, profile: &mut Profile) {
    let (table, span) = (Table::from(entry.table), entry.span());
    let backing = crate::Backing::new(Memory::Own(profile.file.home_of(table)), 0, table, 0);
    let is_read = profile.serves(Function::reading(table));
    profile.map.paint(table, span, |area| {
        area.label.clear();
        area.backing = Some(backing);
        (area.read, area.write) = match entry.access.unwrap_or_default() {
            Access::ReadWrite => (Vec::new(), Vec::new()),
            Access::ReadOnly => (Vec::new(), vec![Rule::ReadOnly]),
            Access::WriteOnly => (vec![Rule::WriteOnly], Vec::new()),
        };
        if !is_read {
            area.read.push(Rule::UnlistedFunction);
        }
        area.values = entry.min.unwrap_or(0)..=entry.max.unwrap_or(table.largest_value());
        area.alignment = entry.width.filter(|&width| width > 1).map(|width| Alignment {
            cells: width.into(),
            origin: span.start,
            off_start: Rule::SplitValue,
            off_quantity: Rule::SplitValue,
        });
    });
}

fn describe_files(file: &ProfileFile, profile: &mut Profile) -> Result<(), Problem> {
    let mut numbers = BTreeSet::new();
    for (index, entry) in file.file.iter().enumerate() {
        Problem::unless(numbers.insert(entry.number), || {
            Problem::new(
                format!("file.{index}.number"),
                format!("file {} is listed twice", entry.number),
                "keep one of them",
            )
        })?;
        let (table, span) = (Table::File(entry.number), Span::at(0, entry.records.into()));
        profile.map.serve(table, span, "records", (Memory::Own(table), 0));
        let is_read = profile.serves(Function::READ_FILE);
        profile.map.paint(table, span, |area| {
            if !is_read {
                area.read.push(Rule::UnlistedFunction);
            }
            area.keep_out = entry.keep_out;
            if entry.read_only {
                area.write.push(Rule::ReadOnly);
            }
        });
    }
    Ok(())
}

fn check_queues_and_objects(file: &ProfileFile) -> Result<(), Problem> {
    let mut pointers = BTreeSet::new();
    for (index, fifo) in file.fifo.iter().enumerate() {
        Problem::unless(pointers.insert(fifo.at), || {
            Problem::new(format!("fifo.{index}.at"), "this queue is listed twice", "keep one of them")
        })?;
        Problem::unless(fifo.values.as_ref().is_none_or(|values| values.len() <= 31), || {
            Problem::new(format!("fifo.{index}.values"), "a queue holds at most 31 values", "shorten the list")
        })?;
    }
    for (id, text) in file.identification.iter().flat_map(|section| &section.objects) {
        let key = format!("identification.objects.{id}");
        Problem::unless(!(7..0x80).contains(id), || {
            Problem::new(&key, format!("object {id} is reserved"), "use 0 to 6, or 128 to 255")
        })?;
        Problem::unless(text.len() <= 244, || {
            Problem::new(&key, "the text does not fit in a reply", "shorten it to 244 bytes")
        })?;
    }
    Problem::unless(file.server_id.as_ref().is_none_or(|id| id.len() <= 250), || {
        Problem::new("server_id", "the id does not fit in a reply", "shorten it to 250 bytes")
    })
}
