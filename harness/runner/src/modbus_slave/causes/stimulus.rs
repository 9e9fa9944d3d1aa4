//! What is odd about the requests of each rule, in words, and which part of a firmware deals with that.

use mbspec_profile::Rule;

/// One check or one job of a firmware. A single bug seldom spoils two of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Matter {
    Function,
    UnlistedFunction,
    Quantity,
    ByteCount,
    Length,
    Value,
    Address,
    Protection,
    State,
    Unit,
    Broadcast,
    Checksum,
    Gap,
    Noise,
    ProtocolId,
    Stream,
    Connection,
    /// Nothing is odd about the request.
    Service,
}

impl Matter {
    /// Whether the firmware deals with it before it looks at the function.
    pub(super) fn precedes_function(self) -> bool {
        use Matter::{Checksum, Connection, Function, Gap, Noise, ProtocolId, Stream, Unit, UnlistedFunction};
        matches!(self, Function | UnlistedFunction | Unit | Checksum | Gap | Noise | ProtocolId | Stream | Connection)
    }

    /// Follows "a request", for several rules of one matter.
    pub(super) fn phrase(self) -> &'static str {
        match self {
            Self::Function | Self::UnlistedFunction => "with a function that the device lacks",
            Self::Quantity => "with a bad quantity",
            Self::ByteCount => "with a wrong byte count",
            Self::Length => "of the wrong length",
            Self::Value => "with a bad value",
            Self::Address => "for addresses that it must not reach",
            Self::Protection => "for protected addresses",
            Self::State => "that the device's state forbids",
            Self::Unit => "with another unit id",
            Self::Broadcast => "sent as a broadcast",
            Self::Checksum => "that is damaged",
            Self::Gap => "with a pause or a gap near the limit",
            Self::Noise => "with noise or a line error",
            Self::ProtocolId => "with a foreign protocol id",
            Self::Stream => "that does not come in one segment of its own",
            Self::Connection => "on a further or an idle connection",
            Self::Service => "",
        }
    }
}

/// The phrase follows "a request" or "FC 03". It is empty for a rule about ordinary requests.
pub(super) fn stimulus(rule: Rule) -> (Matter, &'static str) {
    match rule {
        Rule::UnknownFunction => (Matter::Function, "with an unknown function"),
        Rule::VendorFunction => (Matter::Function, "with a user-defined function"),
        Rule::UnlistedFunction => (Matter::UnlistedFunction, "with a function that the profile does not list"),
        Rule::SubFunction => (Matter::Value, "with an unknown sub-function"),
        Rule::DiagnosticData => (Matter::Value, "with a bad data word"),
        Rule::ZeroQuantity => (Matter::Quantity, "with a quantity of 0"),
        Rule::TooMany | Rule::OverOwnLimit | Rule::OverExtendedLimit | Rule::OverOptimizedLimit | Rule::TimerLimit => {
            (Matter::Quantity, "with a quantity over the limit")
        }
        Rule::Oversize => (Matter::Quantity, "longer than a frame may be"),
        Rule::ByteCount | Rule::CoilByteCount => (Matter::ByteCount, "with a wrong byte count"),
        Rule::NoData => (Matter::Length, "with no data"),
        Rule::ShortBody => (Matter::Length, "with bytes missing"),
        Rule::LongBody => (Matter::Length, "with surplus bytes"),
        Rule::HeaderLength => (Matter::Length, "with a wrong length field"),
        Rule::CoilValue => (Matter::Value, "with a value other than 0000 or FF00"),
        Rule::ValueRange => (Matter::Value, "with a value out of range"),
        Rule::FileReference => (Matter::Value, "with a bad file reference"),
        Rule::IdentificationCode => (Matter::Value, "with a bad read code"),
        Rule::FifoPointer => (Matter::Address, "for a queue that does not exist"),
        Rule::IdentificationObject => (Matter::Address, "for an object that does not exist"),
        Rule::Unmapped => (Matter::Address, "for an unmapped address"),
        Rule::PastEnd => (Matter::Address, "past the end of an area"),
        Rule::CrossesBlock => (Matter::Address, "across the end of a block"),
        Rule::MissingBlock => (Matter::Address, "for a DB that does not exist"),
        Rule::ShortBlock => (Matter::Address, "past the end of a short DB"),
        Rule::BlockNumber => (Matter::Address, "for a DB number above 65535"),
        Rule::AbsentMemory | Rule::AbsentMemoryWrite => (Matter::Address, "for memory that the CPU lacks"),
        Rule::SplitValue => (Matter::Address, "for part of a value"),
        Rule::TimerAddress | Rule::TimerQuantity => (Matter::Address, "for part of a timer or counter"),
        Rule::WriteLimit => (Matter::Protection, "outside the write limits"),
        Rule::ReadLimit => (Matter::Protection, "outside the read limits"),
        Rule::InstanceDb => (Matter::Protection, "for the instance DB"),
        Rule::ReadOnly => (Matter::Protection, "for a read-only address"),
        Rule::WriteOnly => (Matter::Protection, "for a write-only address"),
        Rule::NotRunning | Rule::StoppedEcho => (Matter::State, "while the function block is stopped"),
        Rule::NotInitialised => (Matter::State, "before initialisation"),
        Rule::ListenOnly => (Matter::State, "in listen-only mode"),
        Rule::AsciiDelimiter => (Matter::State, "after a change of the delimiter"),
        Rule::OtherUnit => (Matter::Unit, "for another unit"),
        Rule::ServerUnit => (Matter::Unit, "for unit 0 or 255"),
        Rule::AnyUnit => (Matter::Unit, "with another unit id"),
        Rule::BroadcastApplied | Rule::BroadcastIgnored => (Matter::Broadcast, "sent as a broadcast"),
        Rule::BroadcastFaulty => (Matter::Broadcast, "sent as a faulty broadcast"),
        Rule::BroadcastReachesAll => (Matter::Broadcast, "broadcast to several slaves"),
        Rule::BadChecksum => (Matter::Checksum, "with a bad checksum"),
        Rule::Truncated => (Matter::Checksum, "that is cut short"),
        Rule::AsciiRestart => (Matter::Noise, "begun anew by a colon"),
        Rule::GapTolerated => (Matter::Gap, "with an allowed pause in it"),
        Rule::GapSpoils => (Matter::Gap, "with too long a pause in it"),
        Rule::FrameGap => (Matter::Gap, "after the shortest allowed gap"),
        Rule::NoGap => (Matter::Gap, "with no gap before the next frame"),
        Rule::EarlyRequest => (Matter::Gap, "sent before the last reply"),
        Rule::NoiseSpoils | Rule::NoiseIgnored => (Matter::Noise, "with noise beside it"),
        Rule::CharacterError => (Matter::Noise, "with a parity error"),
        Rule::Break => (Matter::Noise, "with a BREAK in it"),
        Rule::ProtocolId => (Matter::ProtocolId, "with a foreign protocol id"),
        Rule::TransactionId => (Matter::ProtocolId, "with certain transaction ids"),
        Rule::InPieces => (Matter::Stream, "sent in pieces"),
        Rule::TwoInOneSegment => (Matter::Stream, "that shares a segment with another"),
        Rule::ReceiveTimeout => (Matter::Stream, "left unfinished"),
        Rule::Connections => (Matter::Connection, "on one of several connections"),
        Rule::Reconnect => (Matter::Connection, "on a new connection"),
        Rule::IdleConnection => (Matter::Connection, "on a connection that has been idle"),
        _ => (Matter::Service, ""),
    }
}
