//! The bugs that can be switched on in a reference master.

use mbspec_profile::master::MasterProfile;
use mbspec_wire::Function;
use strum::{EnumMessage, EnumProperty, VariantArray};

/// Each has its description, the name of the requirement that it breaks, and the functions of which it needs one.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString, EnumMessage, EnumProperty, VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Fault {
    #[strum(
        message = "a request of over 30 bytes has a wrong checksum or protocol id",
        props(breaks = "request-frame", needs = "16")
    )]
    LongRequestSpoilt,
    #[strum(message = "FC 16 sends each value low byte first", props(breaks = "request", needs = "16"))]
    WordsSwapped,
    #[strum(message = "FC 15 packs the lowest coil into the highest bit", props(breaks = "request", needs = "15"))]
    CoilsReversed,
    #[strum(message = "the top bit of an address is lost", props(breaks = "request", needs = "3 4 6 16"))]
    AddressSigned,
    #[strum(message = "any quantity is sent", props(breaks = "request-limits", needs = "1 2 3 4 15 16"))]
    NoLimits,
    #[strum(message = "FC 15's spare bits are ones", props(breaks = "spare-bits", needs = "15"))]
    SpareBitsSet,
    #[strum(message = "a range may run past address 65535", props(breaks = "impossible-job", needs = "1 2 3 4 15 16"))]
    NoRangeCheck,
    #[strum(message = "the top bit of a unit is lost", props(breaks = "units"))]
    UnitSigned,
    #[strum(message = "registers are reported as signed numbers", props(breaks = "values", needs = "3 4"))]
    ValuesSigned,
    #[strum(message = "a read of bits reports whole bytes", props(breaks = "values", needs = "1 2"))]
    SpareBitsReported,
    #[strum(message = "a reply ends at its first pause", props(breaks = "pieces"))]
    FirstPieceIsAll,
    #[strum(
        message = "an exception to a write is taken for its confirmation",
        props(breaks = "refused", needs = "5 6 15 16")
    )]
    ExceptionIsSuccess,
    #[strum(message = "exception 06 is reported as a plain error", props(breaks = "exception"))]
    BusyIsAnError,
    #[strum(message = "a code above 11 is reported as 04", props(breaks = "unlisted-exception"))]
    UnlistedIsFour,
    #[strum(message = "the reply's function is not compared", props(breaks = "other-function"))]
    FunctionUnchecked,
    #[strum(message = "any function's exception is taken", props(breaks = "other-exception"))]
    AnyException,
    #[strum(message = "bytes beyond a reply's fields are ignored", props(breaks = "malformed"))]
    SurplusDataIgnored,
    #[strum(message = "the byte count is believed", props(breaks = "wrong-quantity", needs = "1 2 3 4"))]
    QuantityUnchecked,
    #[strum(message = "a write's echo is not compared", props(breaks = "wrong-echo", needs = "5 6 15 16"))]
    EchoUnchecked,
    #[strum(message = "the checksum is not compared", props(breaks = "checksum"))]
    ChecksumUnchecked,
    #[strum(message = "a character with a parity error is taken as it is", props(breaks = "parity"))]
    ParityIgnored,
    #[strum(message = "a read's reply that stops short is filled with zeros", props(breaks = "cut-short", needs = "3"))]
    CutReplyPadded,
    #[strum(message = "a reply may have any pause in it", props(breaks = "gap"))]
    GapsIgnored,
    #[strum(message = "any character that is no hex digit is read as 0", props(breaks = "ascii-frame"))]
    AnyLetterIsZero,
    #[strum(message = "a colon within a frame is one more character", props(breaks = "colon"))]
    ColonIgnored,
    #[strum(message = "the reply's unit is not compared", props(breaks = "other-unit"))]
    UnitUnchecked,
    #[strum(message = "the reply's transaction id is not compared", props(breaks = "other-transaction"))]
    TransactionUnchecked,
    #[strum(message = "a reply that is not its own ends the job", props(breaks = "waits-on"))]
    StrangerEndsTheWait,
    #[strum(message = "the protocol id is not looked at", props(breaks = "protocol-id"))]
    ProtocolUnchecked,
    #[strum(message = "a reply ends by its function, whatever the header says", props(breaks = "header-length"))]
    LengthUnchecked,
    #[strum(message = "unit 255 must come back", props(breaks = "direct-unit"))]
    DirectUnitChecked,
    #[strum(message = "it closes the connection after every reply", props(breaks = "keeps-connection"))]
    ConnectsForEachJob,
    #[strum(message = "a close by the server is taken for a write's confirmation", props(breaks = "server-close"))]
    CloseIsSuccess,
    #[strum(message = "what came between jobs is the start of the next reply", props(breaks = "leftovers"))]
    KeepsLeftovers,
    #[strum(
        message = "a timeout directly after an exception is reported as that exception",
        props(breaks = "leftovers")
    )]
    ExceptionLingers,
    #[strum(message = "after a timeout it takes no reply again", props(breaks = "recovers"))]
    DeafAfterTimeout,
    #[strum(message = "over 300 bytes crash it", props(breaks = "survives"))]
    OverflowsOnLongReply,
    #[strum(message = "it waits for ever for the rest of a reply", props(breaks = "survives"))]
    HangsOnCutReply,
    #[strum(message = "it gives up after half its timeout", props(breaks = "timeout"))]
    HalfTheTimeout,
    #[strum(message = "it repeats a request once more than it should", props(breaks = "retries"))]
    OneRetryMore,
    #[strum(message = "it sends a request again after half its timeout", props(breaks = "one-request"))]
    RepeatsWhileWaiting,
    #[strum(message = "a request follows a reply at once", props(breaks = "frame-gap"))]
    NoFrameGap,
    #[strum(message = "it waits for a reply to a broadcast", props(breaks = "broadcast", needs = "5 6 15 16"))]
    AwaitsBroadcast,
    #[strum(message = "a read for unit 0 is sent", props(breaks = "broadcast-read", needs = "1 2 3 4"))]
    BroadcastsReads,
    #[strum(
        message = "the next request follows a broadcast at once",
        props(breaks = "turnaround", needs = "5 6 15 16")
    )]
    NoTurnaround,
    #[strum(message = "FC 16 at 4000 hex sends the low word first", props(breaks = "printed", needs = "16"))]
    DoubleWordsSwapped,
    #[strum(message = "MODE 2 with one value sends FC 05 or 06", props(breaks = "mode-table", needs = "15 16"))]
    ModeTwoIsSingle,
    #[strum(message = "another function's reply gives the STATUS of another unit's", props(breaks = "status"))]
    FunctionStatusWrong,
    #[strum(message = "every exception gives the STATUS of exception 01", props(breaks = "likely-status"))]
    ExceptionStatusWrong,
    #[strum(message = "it never closes the connection", props(breaks = "closes"))]
    NeverCloses,
    #[strum(message = "every error closes the connection", props(breaks = "stays-open"))]
    AlwaysCloses,
    #[strum(message = "the transaction id goes up by 2", props(breaks = "counts-up"))]
    IdsGoByTwo,
}

impl Fault {
    pub fn all() -> &'static [Self] {
        Self::VARIANTS
    }

    pub fn description(self) -> &'static str {
        self.get_message().unwrap_or_default()
    }

    /// Whether this master's jobs give it a way to show.
    pub fn can_show(self, profile: &MasterProfile) -> bool {
        let has = |code: &str| code.parse().is_ok_and(|code| profile.functions.contains(&Function(code)));
        let disconnects = profile.file.modbuspn.is_some_and(|block| block.disconnect);
        self.get_str("needs").is_none_or(|codes| codes.split(' ').any(has))
            && !(self == Self::KeepsLeftovers && disconnects)
    }

    pub fn requirement(self) -> &'static str {
        self.get_str("breaks").unwrap_or_default()
    }
}
