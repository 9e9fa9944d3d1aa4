//! The requirement catalogue: our wording of each rule, joined to the source that a family cites for it.

use mbspec_profile::{Basis, Certainty, Clause, Level, Manual, Reaction, Rule};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Requirement {
    /// Such as `cp341.crosses-block`.
    pub id: String,
    pub wording: String,
    pub document: String,
    pub section: String,
    pub level: Level,
    pub basis: Basis,
}

impl Requirement {
    pub fn source(&self) -> String {
        format!("{}, section {}", self.document, self.section)
    }

    /// Such as `must, stated`.
    pub fn strength(&self) -> String {
        if self.basis == Basis::Open { self.basis.to_string() } else { format!("{}, {}", self.level, self.basis) }
    }
}

pub fn requirement(manual: &Manual, clause: &Clause) -> Requirement {
    Requirement {
        id: manual.requirement_id(clause.rule),
        wording: format!("{}{}.", subject(clause.rule), consequence(clause)),
        document: clause.document.to_owned(),
        section: clause.section.to_owned(),
        level: clause.level,
        basis: clause.basis,
    }
}

fn consequence(clause: &Clause) -> String {
    let Some(refusal) = clause.refusal else {
        // The one rule that is a service in one manual and open in others.
        return if clause.rule == Rule::LongEcho { " is returned whole" } else { "" }.to_owned();
    };
    let reaction = match refusal.reaction {
        Reaction::Exception(code) if code.0 > 9 => format!("is answered with exception {} (decimal)", code.0),
        Reaction::Exception(code) => format!("is answered with exception {:02}", code.0),
        Reaction::Silence => "is ignored".to_owned(),
        Reaction::Close => "closes the connection".to_owned(),
    };
    match (clause.basis, refusal.certainty) {
        (Basis::Open, _) => " may be answered in any way, but the device survives it".to_owned(),
        (_, Certainty::Exact) => format!(" {reaction}"),
        (_, Certainty::CodeInferred) => format!(" {reaction} (code inferred)"),
        (_, Certainty::FormInferred) => format!(" {reaction} (refusal required, form inferred)"),
        (_, Certainty::AnyCode) => " is answered with an exception".to_owned(),
        (_, Certainty::AnyForm) => " is not served".to_owned(),
    }
}

/// A whole sentence, or for a refusal the request that is refused.
fn subject(rule: Rule) -> &'static str {
    use Rule::*;
    match rule {
        ReadCoils => "FC 01 returns the coils asked for",
        ReadDiscrete => "FC 02 returns the discrete inputs asked for",
        ReadHolding => "FC 03 returns the holding registers asked for",
        ReadInput => "FC 04 returns the input registers asked for",
        WriteCoil => "FC 05 sets or clears one coil and echoes the request",
        WriteRegister => "FC 06 stores one register and echoes the request",
        WriteCoils => "FC 15 stores its coils and no others, and confirms address and quantity",
        WriteRegisters => "FC 16 stores its registers and no others, and confirms address and quantity",
        ExceptionStatus => "FC 07 returns the status byte",
        Echo => "FC 08 sub-function 0000 returns its data word",
        LongEcho => "An FC 08 echo of several words",
        Counters => "The FC 08 counters count what they are named for",
        ClearCounters => "The FC 08 sub-functions that clear counters do so, and are echoed",
        ListenOnly => "In listen-only mode nothing is answered, and a restart ends it",
        AsciiDelimiter => "FC 08 sub-function 0003 changes the last character of requests",
        EventCounter => "FC 11 counts each successful read and write, and not itself",
        EventCounterExclusions => "FC 11 does not count FC 08, broadcasts or damaged frames",
        EventCounterRefusals => "FC 11 does not count refused requests",
        OptimizedDiagnostics => "FC 08 and FC 11 work with performance optimisation as they do without",
        EventLog => "FC 12 returns status, counts and at most 64 events",
        ServerId => "FC 17 returns the server id and a run indicator",
        ReadFile => "FC 20 returns each group of records asked for",
        WriteFile => "FC 21 stores each group of records and echoes the request",
        MaskWrite => "FC 22 combines the register with both masks and echoes the request",
        ReadWrite => "FC 23 writes first and then reads",
        Fifo => "FC 24 returns the queue and leaves it as it is",
        Identification => "FC 43/14 returns the identification objects, by stream and singly",
        KnownValues => "Addresses with known values return them",
        PrintedExamples => "The manual's printed requests are answered with its printed replies",
        BitPacking => "Bits are packed from the low end at any start, and spare bits are zero and never stored",
        AnyData => "Every byte value passes unchanged in both directions",
        DistinctCells => "No two addresses of a table share one register or coil",
        IndependentTables => "A write leaves the tables alone that the profile gives as separate",
        SharedMemory => "Tables that show the same memory agree",
        ByteOrder => "The first eight bits of a word are its high byte",
        FullQuantity => "Every quantity from 1 to the limit is served",
        AreaEnds => "An area is served from its first address to its last",
        AdjoiningAreas => "A request may span adjoining areas that both allow it",
        BroadcastApplied => "A broadcast write is carried out and not answered",
        BroadcastIgnored => "A broadcast that is not a write",
        BroadcastFaulty => "A broadcast write that breaks a rule",
        BroadcastReachesAll => "A broadcast write is carried out by every slave on the bus",
        UnknownFunction => "A function that the device does not have",
        UnlistedFunction => "A standard function that the profile leaves out",
        VendorFunction => "A reserved or user-defined function",
        SubFunction => "An FC 08 sub-function that the device does not have",
        DiagnosticData => "An FC 08 request with a wrong data word",
        ZeroQuantity => "A quantity of 0",
        TooMany => "A quantity above the limit",
        OverOwnLimit => "A quantity above the device's own lower limit",
        OverExtendedLimit => "A write above the limit of extended addressing",
        OverOptimizedLimit => "A quantity above the limit of performance optimisation",
        Oversize => "A request longer than the longest legal frame",
        NoData => "A request that is only a function code",
        ByteCount => "A byte count that disagrees with the quantity",
        CoilByteCount => "An FC 15 byte count that disagrees with the quantity",
        ShortBody => "A request shorter than its function requires",
        LongBody => "A request longer than its function allows",
        CoilValue => "An FC 05 value other than 0000 and FF00",
        FileReference => "A bad reference type, file or record",
        FifoPointer => "A pointer to no queue",
        IdentificationObject => "A request for one identification object that does not exist",
        IdentificationCode => "An FC 43/14 read code other than 1 to 4",
        Unmapped => "An address in no area",
        PastEnd => "A request that runs past the end of its area",
        CrossesBlock => "A request that runs from one DB, segment or data area into the next",
        MissingBlock => "A request for a DB that does not exist",
        ShortBlock => "A request past the end of a short DB",
        BlockNumber => "An address that gives a DB number above 65535",
        AbsentMemory => "A read of memory that the CPU does not have",
        AbsentMemoryWrite => "A write to memory that the CPU does not have",
        WriteLimit => "A write outside the write limits, or to protected memory,",
        ReadLimit => "A read outside the read window, or of protected memory,",
        InstanceDb => "A write to the function block's instance DB",
        ReadOnly => "A write to a read-only area",
        WriteOnly => "A read of a write-only area",
        ValueRange => "A value outside its allowed range",
        SplitValue => "A request for part of a value that spans several registers",
        TimerAddress => "A timer or counter address off a 16-bit boundary",
        TimerQuantity => "A timer or counter quantity that is no multiple of 16",
        TimerLimit => "A read of more than 16 timers or counters on the CP 341",
        NotRunning => "A request while the function block is not running",
        NotInitialised => "A request before the function block has initialised the driver",
        StoppedEcho => "FC 08 while the function block is not running",
        ReplyFrame => {
            "A reply is exactly one whole frame, with the request's unit and function and a right checksum or length"
        }
        ExceptionFrame => "An exception is the function code with its top bit set, one code byte, and nothing more",
        RefusalChangesNothing => "A write that is refused or damaged changes nothing",
        Recovers => "After any request, even a refused or damaged one, the next good one is answered",
        ReplyInTime => "A reply begins within the profile's response timeout",
        Events => "Each refusal logs its event or STATUS, and a served request logs none",
        BadChecksum => "A frame with a wrong checksum or garbled content",
        Truncated => "A truncated frame",
        OtherUnit => "A frame for or from another unit",
        AsciiRestart => "A colon within a frame begins a new one",
        GapTolerated => "A pause within a frame that is under the limit does no harm",
        GapSpoils => "A frame with a pause over the limit",
        FrameGap => "A silence over the limit ends a frame, and what follows is a new one",
        NoGap => "A pair of frames with no silence between them",
        NoiseSpoils => "A frame with noise directly before or after it",
        NoiseIgnored => "With interference suppression, noise before and after a frame does no harm",
        CharacterError => "A frame with a parity or framing error",
        Break => "A frame with a BREAK in it",
        ReplyGap => "A reply does not begin before the silence that ends the request",
        EarlyRequest => "A request sent before the last one's reply",
        TransactionId => "A reply carries the request's transaction id",
        ServerUnit => "Units 255 and 0 address the server itself",
        AnyUnit => "Any unit id is served and copied into the reply",
        ProtocolId => "A protocol id other than 0",
        HeaderLength => "A header whose length field is wrong",
        InPieces => "A request that arrives in pieces is served",
        TwoInOneSegment => "Two requests in one segment are both served",
        Connections => "Several connections are served at once",
        Reconnect => "A new connection is served after the last was closed",
        OpenAfterException => "The connection stays usable after an exception",
        ReceiveTimeout => "A request still incomplete after RECV_TIMEOUT",
        IdleConnection => "A pause between requests does not close the connection",
    }
}
