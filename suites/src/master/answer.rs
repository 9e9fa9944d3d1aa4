//! The ways to answer a request, well and badly.

use mbspec_wire::{Framing, Unit};
use serde::{Deserialize, Serialize};
use strum::{EnumMessage, VariantNames};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    EnumMessage,
    VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Answer {
    #[strum(message = "the good reply")]
    Good,
    /// With the length of the first.
    #[strum(message = "the good reply in two pieces")]
    Split(u16),
    #[strum(message = "the good reply, a byte at a time")]
    Bytewise,
    #[strum(message = "the good reply in two pieces, over half the timeout apart")]
    FarApart,
    #[strum(message = "the good reply, shortly before the timeout")]
    JustInTime,
    #[strum(message = "an exception")]
    Exception(u8),
    #[strum(message = "no reply")]
    Silence,
    #[strum(message = "a reply to the last retry alone")]
    SilenceAtFirst,
    #[strum(message = "the good reply, after the timeout")]
    Late,
    #[strum(message = "the reply that the request before did not get, and then the good one")]
    EarlierFirst,
    #[strum(message = "the good reply, twice")]
    Doubled,
    #[strum(message = "the reply's first bytes, one by one, for longer than the timeout")]
    Dripping,
    #[strum(message = "the good reply, with a long pause in its middle")]
    Paused,
    #[strum(message = "the checksum's first byte is wrong")]
    ChecksumLow,
    #[strum(message = "the CRC's second byte is wrong")]
    ChecksumHigh,
    #[strum(message = "one bit of the data is changed, and the checksum is not")]
    FlippedBit,
    #[strum(message = "one character has a parity error")]
    ParityError,
    #[strum(message = "an exception with a wrong checksum")]
    ExceptionChecksum,
    #[strum(message = "the reply lacks its last byte")]
    CutByOne,
    #[strum(message = "the reply stops in its middle")]
    CutInHalf,
    #[strum(message = "only the reply's first byte")]
    CutToOneByte,
    #[strum(message = "an exception that lacks its last byte")]
    CutException,
    #[strum(message = "a G stands for one of the hex digits")]
    NotHex,
    #[strum(message = "one more digit follows the LRC")]
    OddDigit,
    #[strum(message = "another character stands for the CR")]
    NoCarriageReturn,
    #[strum(message = "the start of a frame, and then the good reply")]
    Restarted,
    #[strum(message = "the good reply, and two bytes more")]
    Surplus,
    #[strum(message = "600 bytes that begin like the reply")]
    Babble,
    #[strum(message = "4200 bytes that begin like the reply")]
    Flood,
    #[strum(message = "the reply comes from another unit")]
    OtherUnit,
    #[strum(message = "an exception from another unit")]
    OtherUnitException,
    #[strum(message = "another unit's reply, and then the good one")]
    OtherUnitFirst,
    #[strum(message = "another unit's reply, again and again")]
    OtherUnitsOnly,
    #[strum(message = "the reply has another function")]
    OtherFunction,
    #[strum(message = "another function's exception")]
    OtherException,
    #[strum(message = "a well-formed reply with too few values")]
    TooFew,
    #[strum(message = "a well-formed reply with too many values")]
    TooMany,
    #[strum(message = "the byte count is more than the data")]
    CountHigh,
    #[strum(message = "the byte count is less than the data")]
    CountLow,
    #[strum(message = "a byte count of 0, and no data")]
    NoData,
    #[strum(message = "a good frame whose PDU is a byte short")]
    ShortBody,
    #[strum(message = "a good frame whose PDU has a byte too many")]
    LongBody,
    #[strum(message = "the echoed address has another low byte")]
    EchoAddress,
    #[strum(message = "the echoed address has another high byte")]
    EchoAddressHigh,
    #[strum(message = "the echoed value or quantity has another low byte")]
    EchoValue,
    #[strum(message = "the echoed value or quantity has another high byte")]
    EchoValueHigh,
    #[strum(message = "the transaction id is the one before")]
    OtherTransaction,
    #[strum(message = "the transaction id has another high byte")]
    OtherTransactionHigh,
    #[strum(message = "another transaction's reply, and then the good one")]
    OtherTransactionFirst,
    #[strum(message = "another transaction's reply and the good one, in one segment")]
    OtherTransactionJoined,
    #[strum(message = "protocol id 1")]
    ProtocolId,
    #[strum(message = "protocol id 256")]
    ProtocolIdHigh,
    #[strum(message = "the header's length is 1 too small")]
    LengthShort,
    #[strum(message = "the header's length is 1 too large")]
    LengthLong,
    #[strum(message = "the header's length is 0")]
    LengthZero,
    #[strum(message = "the header's length is 256 too large")]
    LengthHuge,
    #[strum(message = "the connection is closed, with no reply")]
    Close,
    #[strum(message = "the connection is closed within the reply")]
    CloseInReply,
    #[strum(message = "the good reply, and the connection is closed")]
    CloseAfterReply,
}

impl Answer {
    /// As `serve --reply` takes them.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::VARIANTS.iter().copied().filter(|name| !["split", "silence-at-first", "earlier-first"].contains(name))
    }

    pub fn description(self) -> &'static str {
        self.get_message().unwrap_or_default()
    }

    pub fn suits(self, framing: Framing) -> bool {
        match self {
            Self::ChecksumLow | Self::FlippedBit | Self::ParityError | Self::ExceptionChecksum => framing.is_serial(),
            Self::ChecksumHigh => framing.is_rtu(),
            Self::FarApart => !framing.is_rtu(),
            Self::OtherUnitsOnly => framing.is_serial(),
            Self::NotHex | Self::OddDigit | Self::NoCarriageReturn | Self::Restarted => framing == Framing::Ascii,
            Self::OtherTransactionJoined | Self::EarlierFirst => !framing.is_serial(),
            Self::OtherTransaction
            | Self::OtherTransactionHigh
            | Self::OtherTransactionFirst
            | Self::ProtocolId
            | Self::ProtocolIdHigh => !framing.is_serial(),
            Self::LengthShort | Self::LengthLong | Self::LengthZero | Self::LengthHuge => !framing.is_serial(),
            Self::Close | Self::CloseInReply | Self::CloseAfterReply => !framing.is_serial(),
            _ => true,
        }
    }

    /// Whether the connection is closed after its pieces.
    pub fn closes(self) -> bool {
        matches!(self, Self::Close | Self::CloseInReply | Self::CloseAfterReply)
    }

    /// Whether a master that keeps its connection can no longer tell where frames begin.
    pub fn breaks_a_stream(self) -> bool {
        let is_cut =
            matches!(self, Self::CutByOne | Self::CutInHalf | Self::CutToOneByte | Self::CutException | Self::Dripping);
        let has_more =
            matches!(self, Self::Surplus | Self::Babble | Self::Flood | Self::ProtocolId | Self::ProtocolIdHigh);
        is_cut || has_more || matches!(self, Self::LengthShort | Self::LengthLong | Self::LengthZero | Self::LengthHuge)
    }

    pub fn is_from_another_unit(self) -> bool {
        matches!(self, Self::OtherUnit | Self::OtherUnitException | Self::OtherUnitFirst | Self::OtherUnitsOnly)
    }

    /// The one that such an answer names in place of `own`.
    pub fn other_unit(own: Unit) -> Unit {
        Unit(if own.0 & 0xFF > 1 { own.0 - 1 } else { own.0 + 1 })
    }

    /// Whether it has a pause that must fit into the master's timeout.
    pub fn has_a_long_pause(self) -> bool {
        let follows_another = matches!(
            self,
            Self::OtherUnitFirst | Self::OtherUnitsOnly | Self::OtherTransactionFirst | Self::EarlierFirst
        );
        follows_another || matches!(self, Self::Paused | Self::FarApart | Self::JustInTime)
    }

    /// Whether it has the shape of an exception, which the master must not pass on.
    pub fn is_false_exception(self) -> bool {
        matches!(self, Self::ExceptionChecksum | Self::CutException | Self::OtherUnitException | Self::OtherException)
    }
}
