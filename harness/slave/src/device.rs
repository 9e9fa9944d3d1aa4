//! What every family's application layer offers.

use mbspec_wire::{EventCode, ExceptionCode, Function, Span, Table, packing, pdu};

use crate::memory::{Bank, Place};

/// Why a slave did not serve what it received.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    // The frame
    Checksum,
    Incomplete,
    Gap,
    Character,
    Break,
    OtherUnit,
    Overlap,
    ProtocolId,
    HeaderLength,
    Timeout,
    // The request
    NotForBroadcast,
    Function,
    SubFunction,
    TooShort,
    TooLong,
    Oversize,
    NoQuantity,
    TooMany,
    ByteCount,
    CoilValue,
    Value,
    FileType,
    NoQueue,
    NoObject,
    ReadCode,
    // The address
    NoArea,
    PastArea,
    CrossesBlock,
    NoBlock,
    BlockTooShort,
    BlockOverflow,
    NoMemory,
    NoMemoryToWrite,
    WriteBarred,
    ReadBarred,
    InstanceDb,
    NotWritable,
    WordOffset,
    WordCount,
    TooManyTimers,
    // The device
    Stopped,
    ListenOnly,
}

impl Reason {
    /// Whether the request never got as far as the application.
    pub(crate) fn is_framing(self) -> bool {
        use Reason::*;
        matches!(
            self,
            Checksum | Incomplete | Gap | Character | Break | OtherUnit | Overlap | ProtocolId | HeaderLength | Timeout
        )
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Response {
    Pdu(Vec<u8>),
    Silence,
    Close,
}

impl Response {
    pub(crate) fn exception(function: Function, code: u8) -> Self {
        Self::Pdu(pdu::exception(function, ExceptionCode(code)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Addressing {
    Direct,
    Broadcast,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Read,
    Write,
    /// From inside the device, past every protection.
    Inspect,
}

pub(crate) trait Device: Send {
    /// Carries out a request and gives the normal reply.
    fn execute(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason>;

    /// The family's reaction to a reason, and the event that it logs.
    fn refuse(&mut self, function: Function, reason: Reason, addressing: Addressing) -> (Response, Option<EventCode>);

    fn locate(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason>;

    fn peek(&mut self, table: Table, address: u32) -> Option<u16> {
        let place = self.locate(table, Span::at(address, 1).overlap(Span::ALL)?, Intent::Inspect).ok()?;
        packing::unpack(table, &place.load(), 1).pop()
    }

    /// Does nothing where there is no such address.
    fn poke(&mut self, table: Table, address: u32, value: u16) {
        if Span::ALL.contains(address)
            && let Ok(mut place) = self.locate(table, Span::at(address, 1), Intent::Inspect)
        {
            place.store(&packing::pack(table, &[value]));
        }
    }

    fn bank(&mut self, bank: Bank) -> Option<&mut [u8]>;

    /// Reads the diagnostics that only the CPU can see, as its program would.
    fn diagnostics(&mut self) -> Option<String> {
        None
    }

    /// The last character of an ASCII request.
    fn delimiter(&self) -> u8 {
        b'\n'
    }
}
