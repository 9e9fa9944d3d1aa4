//! The eight functions that move bits and registers, which all families parse alike.

use mbspec_wire::{Function, Span, Table, pdu};

use crate::device::{Device, Intent, Reason};

/// The most bits or registers in one request.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Capacity {
    pub(crate) read_bits: u32,
    pub(crate) read_words: u32,
    pub(crate) write_bits: u32,
    pub(crate) write_words: u32,
}

impl Capacity {
    pub(crate) const STANDARD: Self = Self::new(2000, 125, 1968, 123);

    pub(crate) const fn new(read_bits: u32, read_words: u32, write_bits: u32, write_words: u32) -> Self {
        Self { read_bits, read_words, write_bits, write_words }
    }
}

pub(crate) struct Transfer<'a> {
    pub(crate) table: Table,
    pub(crate) span: Span,
    /// What to write. `None` for a read.
    pub(crate) data: Option<&'a [u8]>,
    request: &'a [u8],
}

pub(crate) fn word(request: &[u8], offset: usize) -> Result<u32, Reason> {
    pdu::word(request, offset).map(u32::from).ok_or(Reason::TooShort)
}

pub(crate) fn exact_len(request: &[u8], length: usize) -> Result<(), Reason> {
    match request.len().cmp(&length) {
        std::cmp::Ordering::Less => Err(Reason::TooShort),
        std::cmp::Ordering::Equal => Ok(()),
        std::cmp::Ordering::Greater => Err(Reason::TooLong),
    }
}

/// The address and quantity at `offset`.
pub(crate) fn span_at(request: &[u8], offset: usize, most: u32) -> Result<Span, Reason> {
    match word(request, offset + 2)? {
        0 => Err(Reason::NoQuantity),
        count if count > most => Err(Reason::TooMany),
        count => Ok(Span::at(word(request, offset)?, count)),
    }
}

/// The data after the byte count at `offset`, which must be `length` bytes.
pub(crate) fn counted_data(request: &[u8], offset: usize, length: usize) -> Result<&[u8], Reason> {
    if usize::from(*request.get(offset).ok_or(Reason::TooShort)?) != length {
        return Err(Reason::ByteCount);
    }
    exact_len(request, offset + 1 + length)?;
    Ok(&request[offset + 1..])
}

impl<'a> Transfer<'a> {
    pub(crate) fn parse(function: Function, request: &'a [u8], capacity: Capacity) -> Result<Self, Reason> {
        require(Function::BASIC.contains(&function), Reason::Function)?;
        let table = function.table().ok_or(Reason::Function)?;
        let pick = |bits, words| if table.holds_bits() { bits } else { words };
        let (span, data): (Span, Option<&[u8]>) = if !function.writes() {
            exact_len(request, 5)?;
            (span_at(request, 1, pick(capacity.read_bits, capacity.read_words))?, None)
        } else if function.is_single() {
            exact_len(request, 5)?;
            let data = match (table, &request[3..]) {
                (Table::Holding, value) => value,
                (_, [0xFF, 0]) => &[1],
                (_, [0, 0]) => &[0],
                _ => return Err(Reason::CoilValue),
            };
            (Span::at(word(request, 1)?, 1), Some(data))
        } else {
            let span = span_at(request, 1, pick(capacity.write_bits, capacity.write_words))?;
            (span, Some(counted_data(request, 5, table.data_len(span.count()))?))
        };
        Ok(Self { table, span, data, request })
    }

    pub(crate) fn run(&self, device: &mut impl Device) -> Result<Vec<u8>, Reason> {
        match self.data {
            Some(data) => {
                device.locate(self.table, self.span, Intent::Write)?.store(data);
                Ok(self.request[..5].to_vec())
            }
            None => {
                let length = self.table.data_len(self.span.count());
                let mut reply = Vec::with_capacity(2 + length);
                reply.extend([self.request[0], length as u8]);
                device.locate(self.table, self.span, Intent::Read)?.append_to(&mut reply);
                Ok(reply)
            }
        }
    }
}

pub(crate) fn require(holds: bool, otherwise: Reason) -> Result<(), Reason> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// The functions that the vendors' devices take as a broadcast.
pub(crate) fn is_plain_write(function: Function) -> bool {
    matches!(function.0, 5 | 6 | 15 | 16)
}
