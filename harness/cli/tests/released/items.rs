//! Every public item of format 1's release, by its path. This file is never made again: it must go on compiling.

#![allow(unused_imports, deprecated, path_statements, clippy::no_effect)]

/// A program may take such a struct apart, or build it, field by field. `..` marks one that has private fields.
macro_rules! fields {
    ($($path:ident)::+: $($field:ident)+ ..) => {
        const _: fn($($path)::+) = |$($path)::+ { $($field: _,)+ .. }| ();
    };
    ($($path:ident)::+: $($field:ident)+) => {
        const _: fn($($path)::+) = |$($path)::+ { $($field: _,)+ }| ();
    };
}

/// A program may match such an enum with no arm for the rest.
macro_rules! variants {
    ($($path:ident)::+: $($variant:ident)+) => {
        const _: fn($($path)::+) = |value| {
            use $($path)::+ as Released;
            match value { $(Released::$variant { .. } => (),)+ }
        };
    };
}

macro_rules! members {
    ($($path:ident)::+: $($member:ident)+) => {
        const _: fn() = || {
            use $($path)::+ as Released;
            $(Released::$member;)+
        };
    };
}

mod wire {
    use mbspec_wire::cells::{bit as _, copy_bits as _, fill_bits as _, pack as _, unpack as _};
    use mbspec_wire::hex::{
        NotHex as _, byte as _, deserialize as _, digits as _, parse as _, serialize as _, spaced as _,
    };
    use mbspec_wire::pdu::{
        COIL_ON as _, FILE_REFERENCE as _, IDENTIFICATION as _, LONGEST as _, Length as _, diagnostics as _,
        exception as _, file_reference as _, function as _, identification as _, read as _, read_reply_head as _,
        read_write as _, reply_len as _, request_len as _, with_data as _, with_words as _, word as _, write as _,
        write_reply as _,
    };
    use mbspec_wire::*;
    use mbspec_wire::{
        ADDRESS_SPACE as _, EventCode as _, crc16 as _, dissect as _, effect_of as _, summarise as _, write_aims as _,
    };

    fields!(Span: start end);
    members!(Span: at inclusive count last addresses contains overlap widened head tail chunks ALL);
    variants!(Table: Coils Discrete Holding Input File);
    members!(Table: holds_bits cell_bits data_len largest_value takes_writes PRIMARY);
    members!(Unit: BROADCAST SERVER);
    members!(ExceptionCode: ILLEGAL_FUNCTION ILLEGAL_ADDRESS ILLEGAL_VALUE GATEWAY_PATH GATEWAY_TARGET);
    members!(Function: standard name reading writing table writes is_single is_serial_only is_exception as_exception
        without_exception slug READ_COILS READ_DISCRETE READ_HOLDING READ_INPUT WRITE_COIL WRITE_REGISTER
        EXCEPTION_STATUS DIAGNOSTICS EVENT_COUNTER EVENT_LOG WRITE_COILS WRITE_REGISTERS SERVER_ID READ_FILE
        WRITE_FILE MASK_WRITE READ_WRITE READ_FIFO ENCAPSULATED BASIC);
    members!(SubFunction: is_standard is_counter only_reads ECHO RESTART REGISTER ASCII_DELIMITER LISTEN_ONLY
        CLEAR_COUNTERS BUS_MESSAGES BUS_ERRORS EXCEPTIONS OWN_MESSAGES UNANSWERED CLEAR_OVERRUN);
    variants!(Direction: Request Reply);
    fields!(Field: name bytes meaning);
    variants!(Effect: Harmless Writes Intrusive);
    fields!(Adu: transaction unit pdu);
    variants!(FrameError: TooShort Checksum Characters Protocol HeaderLength);
    variants!(Framing: Rtu RtuExtended Ascii Tcp);
    members!(Framing: is_serial is_rtu head_len checksum_len frame_len encode to_wire to_binary peek decode
        reply_len request_len);
    fields!(Line: baud data_bits parity stop_bits);
    members!(Line: bit_times characters frame_gap character_gap);
    variants!(Parity: None Even Odd);
    variants!(Length: Exactly Pending Unknown);
}

mod profile {
    use mbspec_profile::document::{FORMAT as _, LIMIT_MEBIBYTES as _, check_format as _, schema as _};
    use mbspec_profile::family::Family as _;
    use mbspec_profile::import::{ImportError as _, LIMIT_MEBIBYTES as _, import as _};
    use mbspec_profile::text::{
        counted as _, decode as _, printable as _, printable_lines as _, read as _, read_bytes as _,
    };
    use mbspec_profile::*;
    use mbspec_profile::{Diagnostic as _, did_you_mean as _};

    variants!(Basis: Stated Inferred Open);
    variants!(Certainty: Exact CodeInferred AnyCode FormInferred AnyForm);
    fields!(Clause: rule document section level basis refusal);
    members!(Clause: is_binding);
    variants!(Level: Must Should);
    fields!(Manual: prefix untestable ..);
    members!(Manual: clauses clause requirement_id);
    variants!(Reaction: Exception Silence Close);
    fields!(Refusal: reaction certainty ..);
    members!(Refusal: events);
    fields!(Untestable: rule section reason);
    variants!(Family: Modbus Cp341 Cp441 CmPtp Ac500 ModbusPn);
    members!(Family: manual);
    fields!(Gaps: tolerated spoils between_frames);
    fields!(Limit: most sure over);
    fields!(Limits: read_bits read_registers write_bits write_registers longest_pdu);
    members!(Limits: of STANDARD);
    members!(AddressMap: tables table areas area_at pieces vendor_address describe);
    fields!(Alignment: cells origin off_start off_quantity);
    members!(Alignment: holds_at);
    fields!(Area: table span label name read write block backing alignment most_at_once stability keep_out put_back
        values);
    members!(Area: refusals serves is_mapped is_restorable step bits showing access);
    fields!(Backing: memory ..);
    fields!(Block: span label crossing);
    variants!(Memory: Own Flags Outputs Inputs Timers Counters DataBlock Segment);
    variants!(Operation: Read Write);
    variants!(Stability: Stable Restless Volatile);
    fields!(Problem: key message help);
    fields!(Overrides: transport unit baud parity stop_bits firmware serial_number);
    fields!(Profile: file unit framing line timeout functions sub_functions exception_status map limits gaps halted
        connections receive_timeout warnings ..);
    members!(Profile: parse from_file family manual clause serves);
    variants!(Transport: Serial Tcp);
    variants!(Rule: ReadCoils ReadDiscrete ReadHolding ReadInput WriteCoil WriteRegister WriteCoils WriteRegisters
        ExceptionStatus Echo LongEcho Counters ClearCounters ListenOnly AsciiDelimiter EventCounter
        EventCounterExclusions EventCounterRefusals OptimizedDiagnostics EventLog ServerId ReadFile WriteFile
        MaskWrite ReadWrite Fifo Identification KnownValues PrintedExamples BitPacking AnyData DistinctCells
        IndependentTables SharedMemory ByteOrder FullQuantity AreaEnds AdjoiningAreas BroadcastApplied
        BroadcastIgnored BroadcastFaulty BroadcastReachesAll UnknownFunction UnlistedFunction VendorFunction
        SubFunction DiagnosticData ZeroQuantity TooMany OverOwnLimit OverExtendedLimit OverOptimizedLimit Oversize
        NoData ByteCount CoilByteCount ShortBody LongBody CoilValue FileReference FifoPointer IdentificationObject
        IdentificationCode Unmapped PastEnd CrossesBlock MissingBlock ShortBlock BlockNumber AbsentMemory
        AbsentMemoryWrite WriteLimit ReadLimit InstanceDb ReadOnly WriteOnly ValueRange SplitValue TimerAddress
        TimerQuantity TimerLimit NotRunning NotInitialised StoppedEcho ReplyFrame ExceptionFrame
        RefusalChangesNothing Recovers ReplyInTime Events BadChecksum Truncated OtherUnit AsciiRestart GapTolerated
        GapSpoils FrameGap NoGap NoiseSpoils NoiseIgnored CharacterError Break ReplyGap EarlyRequest TransactionId
        ServerUnit AnyUnit ProtocolId HeaderLength InPieces TwoInOneSegment Connections Reconnect OpenAfterException
        ReceiveTimeout IdleConnection);
    members!(document::Document: explain);
    fields!(draft::DraftArea: table span name access keep_out volatile width);
    fields!(draft::Draft: name comments unit framing line timeout_ms functions sub_functions mirrored read_bits
        read_registers areas);
    fields!(family::ac500::Ac500: version coupler_firmware segment0 segment1);
    variants!(family::ac500::CouplerFirmware: UpTo33 From41);
    fields!(family::ac500::Segment: words read_protected write_protected);
    fields!(family::ac500::Words: from to);
    fields!(family::cm_ptp::ModbusSlave: cpu output_bytes input_bytes hold_reg hr_start_offset qb_start qb_count
        qb_read_start qb_read_count ib_read_start ib_read_count extended_addressing ichar_gap performance_optimized
        event_counter data_areas);
    variants!(family::cm_ptp::Cpu: S1200 S1500 S300 S400);
    fields!(family::cm_ptp::HoldReg: db byte words);
    fields!(family::cm_ptp::DataArea: data_type db start length);
    fields!(family::cp341::Driver: mode multiplier holding_base_db input_base_db coils inputs write_limits
        data_blocks cpu instance_db function_block);
    members!(family::cp341::Driver: operating_mode);
    variants!(family::cp341::Mode: Normal InterferenceSuppression);
    variants!(family::cp341::FunctionBlock: Running NotRunning NotInitialised);
    fields!(family::cp341::BitRange: from to start);
    fields!(family::cp341::CoilRanges: m q t c);
    fields!(family::cp341::InputRanges: m i);
    fields!(family::cp341::MinMax: min max);
    fields!(family::cp341::WriteLimits: db m q);
    fields!(family::cp341::Cpu: m q i t c);
    fields!(family::modbus_pn::ModbusPn: enq_enr data_area ..);
    members!(family::modbus_pn::ModbusPn: receive_timeout);
    fields!(family::modbus_pn::DataArea: data_type db start end db_bytes shortened_to_bytes write_protected);
    fields!(file::ProfileFile: format name family unit framing functions diagnostics exception_status server_id
        mirrored line tcp device limits identification driver modbus_slave ac500 modbuspn area file fifo known
        waiver);
    members!(file::ProfileFile: home_of);
    variants!(file::FramingName: Rtu Ascii Tcp);
    fields!(file::LineSection: baud data_bits parity stop_bits response_timeout_ms character_timeout_ms);
    fields!(file::TcpSection: connections);
    fields!(file::DeviceSection: firmware serial_number);
    fields!(file::LimitsSection: read_bits read_registers write_bits write_registers);
    fields!(file::Identification: individual_access objects);
    variants!(file::TableName: Coils Discrete Holding Input);
    variants!(file::Access: ReadWrite ReadOnly WriteOnly);
    fields!(file::AreaEntry: name table from to access keep_out volatile put_back min max width);
    members!(file::AreaEntry: span);
    fields!(file::FileEntry: number records read_only keep_out);
    fields!(file::FifoEntry: at values);
    fields!(file::KnownEntry: table at values);
    members!(file::KnownEntry: span);
    fields!(file::Waiver: requirement cases reason);
    members!(file::Waiver: scope);
    variants!(import::Base: Zero One);
    fields!(import::Options: base table sheet columns plain_addresses);
    fields!(import::Imported: draft notes);
    variants!(import::Role: Address End Table Type Length Access Name);
    fields!(text::Text: content note);
}

mod link {
    use mbspec_link::*;
    use mbspec_link::{
        Acceptor as _, Connection as _, DataBits as _, Link as _, MOST_STATIONS as _, Parity as _, Station as _,
        StopBits as _, adapters as _, find_by_serial_number as _,
    };

    variants!(Medium: Line Pty Network);
    fields!(Traits: medium resolution latency disturbs);
    variants!(Arrival: Bytes Quiet Closed);
    variants!(Disturbance: BadCharacter Break);
    fields!(Adapter: path usb latency_timer);
    fields!(UsbIdentity: vendor_id product_id serial_number product);
    variants!(Direction: Automatic Rts Kernel);
    variants!(LinkError: NoSuchPort Busy Denied NotAPort Unsupported NoSuchAdapter Lost Unreachable System
        CannotDisturb);
    members!(Host: on_pty on_port on_tcp has_ended stop);
    fields!(PortSettings: path baud data_bits parity stop_bits direction);
    members!(PortSettings: traits);
    members!(Pty: new path);
    members!(SerialLink: open coarsen);
    members!(Bus: new);
    fields!(BusSettings: character echo delivery noise_per_million noise_seed);
    members!(Network: new);
    variants!(Action: Send Close);
    variants!(Signal: Bytes BadCharacter Break);
    members!(TcpLink: connect);
}

mod slave {

    use mbspec_slave::*;

    fields!(Fault: name description breaks is_mild ..);
    members!(Fault: all named suits);
    variants!(Bank: M Q I T C Db Segment Table);
    variants!(Pace: Exact Instant Imitated Buffered);
    members!(Pace: resolution);
    fields!(Logged: request reply closes event);
    fields!(Options: unit fault process_data reply_time log);
    members!(Reference: new station acceptor take_events diagnostics peek);
}

mod runner {
    use mbspec_runner::discover::discover as _;
    use mbspec_runner::record::RECORD_FILE as _;
    use mbspec_runner::soak::{SoakListener as _, coverage as _};
    use mbspec_runner::*;
    use mbspec_runner::{JOURNAL_FILE as _, Listener as _, hear as _, pattern_selects as _};

    variants!(Garble: Cut FirstByte Other);
    fields!(Heard: frame garble zeros before after);
    members!(Heard: is_silence is_clean);
    members!(Judging: new of_run waiver_covers conclude);
    members!(Cells: spans is_empty);
    members!(Journal: new profile target rig is_done);
    members!(Keeper: new resume journal has_touched restore_later);
    variants!(Allow: Writes Broadcast Intrusive);
    members!(Leave: all has iter is_empty);
    fields!(Bench: setup traits has_observer leave other_units selection);
    members!(Bench: plan);
    fields!(Plan: selected playable first_skip exchanges silences line_time waits aims coverage);
    fields!(Player: session judging patient previous);
    members!(Player: play);
    fields!(Ending: summary trouble);
    fields!(Run: session header writer keeper);
    members!(Run: play soak);
    fields!(Selection: only skip shard);
    members!(Selection: admits);
    fields!(Shard: index count);
    fields!(Hooks: observer trace stop echo keep_frame_gap commands);
    members!(Latencies: add by_function overall);
    fields!(Session: profile ..);
    members!(Session: overhear open detect_echo knock new traits now echoes has_observer latencies window
        check_interrupted ignore_interrupts step_to exchange);
    variants!(Trouble: Link NoDevice Interrupted Disk);
    variants!(Wait: Brisk Patient Tentative Streaming);
    fields!(discover::Discovered: functions unexplored sub_functions readable changing read_bits read_registers
        stride requests);
    fields!(record::Header: format tool version started profile rig options rerun selected requirements upkeep);
    fields!(record::Options: depth allow selection fail_fast patient strict soak_seed);
    variants!(record::Target: Virtual Simulated Port PortPair Tcp RtuOverTcp);
    members!(record::Target: is_outside needs_leave);
    fields!(record::RigFacts: target link framing unit resolution_us echo lineless fault twins station operator
        file);
    fields!(record::Coverage: rule requirement cases beyond_link kept_out);
    variants!(record::Purpose: Probe Save Precaution Restore Doubtful Recheck Rescue);
    fields!(record::Exchange: sent received closed late start_us sent_us reply_us end_us shortcut connection events
        purpose expect);
    variants!(record::Hindrance: NotAllowed BeyondLink Unsaved Rig);
    fields!(record::Reason: kind text);
    fields!(record::Finding: requirement verdict message exchange in_upkeep of_line waiver);
    fields!(record::CaseRecord: id requirement verdict reason findings slow_recovery replay duration_us exchanges
        upkeep);
    members!(record::CaseRecord: suite exchange_of);
    fields!(record::Counts: pass warn fail skip error);
    members!(record::Counts: add columns judged total);
    fields!(record::ReplyTimes: count min_us median_us p99_us max_us);
    fields!(record::Lost: table span saved);
    fields!(record::Restored: cells lost);
    fields!(record::SoakTotals: requests warnings failures duration_us);
    fields!(record::Summary: counts stopped duration_us reply_times restored soak upkeep);
    fields!(record::Reader: header summary finished ..);
    members!(record::Reader: open line);
    variants!(record::RecordError: Unreadable NoRun Damaged);
    members!(record::Writer: create end);
    fields!(rig::RigFile: format station operator other_units adapter commands simulated);
    members!(rig::RigFile: parse other_units);
    fields!(rig::Adapter: port usb_serial_number echo direction delay_before_us delay_after_us rts_inverted
        keep_frame_gap);
    members!(rig::Adapter: direction);
    variants!(rig::DirectionName: Automatic Rts Kernel);
    fields!(rig::Commands: reset power_cycle start_up_ms);
    fields!(rig::Simulated: slaves echo delivery_ms noise_per_million seed);
    variants!(soak::Extent: Count Time Replay);
    members!(soak::Deck: is_empty aims);
}

mod suites {
    use mbspec_suites::*;
    use mbspec_suites::{
        Blame as _, breaches as _, foreign_units as _, generate as _, generate_where as _, ops as _, probes as _,
        refusal as _, requests as _, requirement as _, rule_of as _, windows as _,
    };

    fields!(Case: id rule steps rescue needs);
    members!(Case: all_steps aims estimate);
    variants!(Content: Frame Rest BadCharacter Break);
    fields!(Needs: resolution line disturbance observer twins);
    fields!(Piece: pause content);
    members!(Piece: new bytes);
    fields!(Step: pieces expect connection reconnect linger patient extra_wait);
    members!(Step: new bytes readings aims estimate);
    variants!(Suite: Function Boundary DbCrossing Exception Broadcast Framing Timing Tcp);
    fields!(Requirement: id wording document section level basis);
    members!(Requirement: source strength);
    variants!(Events: Unchecked None OneOf);
    fields!(Expect: accept tolerate blame content recalls spare_bits events recovery reply_to pipelined
        not_before_us);
    members!(Expect: new wants_service passes_silence describe);
    variants!(Outcome: Pdu Shape Served Exception AnyException Silence Close Anything);
    members!(Outcome: is_service);
    fields!(Recall: step from to bits restless);
    variants!(Verdict: Pass Skip Warn Error Fail);
    variants!(Depth: Quick Full Exhaustive);
    fields!(Setup: profile depth twins);
    members!(Setup: new);
    fields!(Op: function table);
    members!(Op: reading operation suits);
    fields!(Window: span step most);
    members!(Window: fit);
    members!(Pattern: exact with_free masked bytes mask parts_mut differences matches token);
    variants!(Shape: Count ServerId Fifo Identification OtherThan);
}

mod fixtures {
    use mbspec_fixtures::examples::{AC500 as _, CP341 as _, printed_in as _};
    use mbspec_fixtures::*;
    use mbspec_fixtures::{PROFILES as _, VARIANTS as _, profile as _};

    fields!(BuiltIn: name text);
    fields!(examples::Printed: label request reply);
}

mod reports {
    use mbspec_reports::baseline::LIMIT_MEBIBYTES as _;
    use mbspec_reports::explain::{
        duration as _, finding as _, lost as _, reply as _, request as _, request_in_words as _, rerun as _,
    };
    use mbspec_reports::*;
    use mbspec_reports::{
        CAPTURE_FILE as _, HTML_FILE as _, JUNIT_FILE as _, PDF_FILE as _, join as _, verify as _, write_reports as _,
    };

    variants!(ReportError: Record Input Write);
    variants!(Compliance: Unconditional Conditional Not Incomplete);
    fields!(Group: requirement verdict waiver count examples ids);
    fields!(Overview: header profile summary has_summary sha256 counts suites groups slow_recoveries reply_times
        ..);
    members!(Overview: compliance lost read from_reader coverage skips unfinished waivers);
    fields!(Verification: notes differences unlisted);
    fields!(baseline::Baseline: device framing ..);
    members!(baseline::Baseline: parse save of_run empty add len is_empty is_for_same_device update compare);
    fields!(baseline::Change: id request before now);
    fields!(baseline::Comparison: same changed new gone not_run);
    members!(baseline::Comparison: shares_nothing is_unchanged);
}
