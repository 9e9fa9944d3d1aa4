//! Building PDUs, and telling their length from their first bytes.

use crate::{ExceptionCode, Function, Span, SubFunction, Table, packing};

/// The longest PDU that the standard allows.
pub const LONGEST: usize = 253;
/// The only reference type of FC 20 and 21.
pub const FILE_REFERENCE: u8 = 6;
/// The MEI type of FC 43 that reads the device identification.
pub const IDENTIFICATION: u8 = 0x0E;
pub const COIL_ON: u16 = 0xFF00;

/// What the first bytes say about the length of the whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Exactly(usize),
    /// The field that gives it has not arrived.
    Pending,
    /// The function does not fix it.
    Unknown,
}

impl Length {
    pub(crate) fn plus(self, bytes: usize) -> Self {
        match self {
            Self::Exactly(length) => Self::Exactly(length + bytes),
            other => other,
        }
    }
}

/// The big-endian word at `offset`.
pub fn word(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes([*bytes.get(offset)?, *bytes.get(offset + 1)?]))
}

pub fn function(pdu: &[u8]) -> Option<Function> {
    pdu.first().copied().map(Function)
}

/// A function code followed by words.
pub fn with_words(function: Function, words: &[u16]) -> Vec<u8> {
    let mut pdu = Vec::with_capacity(1 + 2 * words.len());
    pdu.push(function.0);
    pdu.extend(words.iter().flat_map(|word| word.to_be_bytes()));
    pdu
}

/// `head`, a byte count, and `data`. A count above 255 keeps its low byte.
pub fn with_data(mut head: Vec<u8>, data: &[u8]) -> Vec<u8> {
    head.push(data.len() as u8);
    head.extend_from_slice(data);
    head
}

pub fn exception(function: Function, code: ExceptionCode) -> Vec<u8> {
    vec![function.as_exception().0, code.0]
}

pub fn diagnostics(sub_function: SubFunction, data: u16) -> Vec<u8> {
    with_words(Function::DIAGNOSTICS, &[sub_function.0, data])
}

pub fn identification(read_code: u8, object: u8) -> Vec<u8> {
    vec![Function::ENCAPSULATED.0, IDENTIFICATION, read_code, object]
}

/// The seven bytes that name records in FC 20 and 21.
pub fn file_reference(file: u16, records: Span) -> Vec<u8> {
    let words = [file, records.start as u16, records.count() as u16];
    [FILE_REFERENCE].into_iter().chain(words.into_iter().flat_map(u16::to_be_bytes)).collect()
}

pub fn read(table: Table, span: Span) -> Vec<u8> {
    match table {
        Table::File(file) => with_data(vec![Function::READ_FILE.0], &file_reference(file, span)),
        _ => with_words(Function::reading(table), &[span.start as u16, span.count() as u16]),
    }
}

/// What stands before the data in the reply to a read of `count` bits or registers.
pub fn read_reply_head(table: Table, count: u32) -> Vec<u8> {
    let length = table.data_len(count);
    match table {
        Table::File(_) => vec![Function::READ_FILE.0, (length + 2) as u8, (length + 1) as u8, FILE_REFERENCE],
        _ => vec![Function::reading(table).0, length as u8],
    }
}

/// FC 23.
pub fn read_write(read: Span, write: Span, data: &[u8]) -> Vec<u8> {
    let words = [read.start, read.count(), write.start, write.count()].map(|word| word as u16);
    with_data(with_words(Function::READ_WRITE, &words), data)
}

/// Stores `values` at `start` with any write function. FC 23 reads back the registers that it writes.
pub fn write(function: Function, table: Table, start: u32, values: &[u16]) -> Vec<u8> {
    let span = Span::at(start, values.len() as u32);
    let (address, first) = (start as u16, values.first().copied().unwrap_or(0));
    let data = || packing::pack(table, values);
    match (function, table) {
        (_, Table::File(file)) => with_data(vec![function.0], &[file_reference(file, span), data()].concat()),
        (Function::WRITE_COIL, _) => with_words(function, &[address, if first == 0 { 0 } else { COIL_ON }]),
        (Function::WRITE_REGISTER, _) => with_words(function, &[address, first]),
        (Function::MASK_WRITE, _) => with_words(function, &[address, 0, first]),
        (Function::READ_WRITE, _) => read_write(span, span, &data()),
        _ => with_data(with_words(function, &[address, span.count() as u16]), &data()),
    }
}

/// The reply that confirms a write other than FC 23.
pub fn write_reply(request: &[u8]) -> Vec<u8> {
    let kept = match function(request) {
        Some(Function::WRITE_COILS | Function::WRITE_REGISTERS) => 5,
        _ => request.len(),
    };
    request.iter().take(kept).copied().collect()
}

fn counted(pdu: &[u8], count_at: usize) -> Length {
    pdu.get(count_at).map_or(Length::Pending, |&count| Length::Exactly(count_at + 1 + usize::from(count)))
}

pub fn request_len(pdu: &[u8]) -> Length {
    let Some(function) = function(pdu) else { return Length::Pending };
    match function.0 {
        1..=6 => Length::Exactly(5),
        7 | 11 | 12 | 17 => Length::Exactly(1),
        15 | 16 => counted(pdu, 5),
        20 | 21 => counted(pdu, 1),
        22 => Length::Exactly(7),
        23 => counted(pdu, 9),
        24 => Length::Exactly(3),
        43 if pdu.get(1) == Some(&IDENTIFICATION) => Length::Exactly(4),
        _ => Length::Unknown,
    }
}

pub fn reply_len(pdu: &[u8]) -> Length {
    let Some(function) = function(pdu) else { return Length::Pending };
    match function.0 {
        0x80.. | 7 => Length::Exactly(2),
        1..=4 | 12 | 17 | 20 | 21 | 23 => counted(pdu, 1),
        5 | 6 | 11 | 15 | 16 => Length::Exactly(5),
        22 => Length::Exactly(7),
        24 => word(pdu, 1).map_or(Length::Pending, |count| Length::Exactly(3 + usize::from(count))),
        43 => identification_len(pdu),
        _ => Length::Unknown,
    }
}

fn identification_len(pdu: &[u8]) -> Length {
    let Some(&objects) = pdu.get(6) else { return Length::Pending };
    let end = (0..objects).try_fold(7, |offset: usize, _| Some(offset + 2 + usize::from(*pdu.get(offset + 1)?)));
    end.map_or(Length::Pending, Length::Exactly)
}
