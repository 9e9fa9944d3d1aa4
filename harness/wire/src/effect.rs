//! What a request could do to a device, judged from its bytes alone and on the side of caution.

use crate::{ADDRESS_SPACE, Function, Span, SubFunction, Table, pdu};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Harmless,
    Writes,
    /// Restarts, silences or clears something, or is a code that vendors use for their own ends.
    Intrusive,
}

pub fn effect_of(request: &[u8]) -> Effect {
    let Some(function) = pdu::function(request) else { return Effect::Harmless };
    let harmless = match function {
        _ if function.writes() => return Effect::Writes,
        Function::DIAGNOSTICS => pdu::word(request, 1).is_none_or(|code| SubFunction(code).only_reads()),
        Function::ENCAPSULATED => request.get(1).is_none_or(|&kind| kind == pdu::IDENTIFICATION),
        // Reserved and user-defined codes, and 18 and 19, which program and reset older controllers.
        Function(code) => {
            !matches!(code, 0 | 9 | 10 | 13 | 14 | 18 | 19 | 41 | 42 | 65..=72 | 90 | 91 | 100..=110 | 125..)
        }
    };
    if harmless { Effect::Harmless } else { Effect::Intrusive }
}

/// Every address that a device could write on receiving this PDU, whichever of its length fields it believes.
///
/// Addresses past 65535 come back wrapped to 0.
pub fn write_aims(request: &[u8]) -> Vec<(Table, Span)> {
    let mut aims = Vec::new();
    let mut add = |(table, span): (Table, Span)| {
        for part in [span, Span::at(0, span.end.saturating_sub(ADDRESS_SPACE))] {
            if let Some(part) = part.overlap(Span::ALL) {
                aims.push((table, part));
            }
        }
    };
    match pdu::function(request) {
        Some(Function::WRITE_FILE) => {
            for aim in file_aims(request) {
                add(aim);
            }
        }
        Some(function)
            if function.writes()
                && let Some(aim) = table_aim(function, request) =>
        {
            add(aim)
        }
        _ => {}
    }
    aims
}

fn table_aim(function: Function, request: &[u8]) -> Option<(Table, Span)> {
    let table = function.table()?;
    let start_at = if function == Function::READ_WRITE { 5 } else { 1 };
    let start = u32::from(pdu::word(request, start_at)?);
    if function.is_single() {
        return Some((table, Span::at(start, 1)));
    }
    let quantity = pdu::word(request, start_at + 2).map_or(0, u32::from);
    let byte_count = request.get(start_at + 4).map_or(0, |&count| usize::from(count));
    let bytes = byte_count.max(request.len().saturating_sub(start_at + 5));
    let by_bytes = if bytes == table.data_len(quantity) { 0 } else { (bytes as u32 * 8).div_ceil(table.value_bits()) };
    Some((table, Span::at(start, quantity.max(by_bytes).max(1))))
}

fn file_aims(request: &[u8]) -> Vec<(Table, Span)> {
    let mut aims = Vec::new();
    let mut offset = 2;
    while let (Some(file), Some(record)) = (pdu::word(request, offset + 1), pdu::word(request, offset + 3)) {
        let count = pdu::word(request, offset + 5).unwrap_or(0);
        aims.push((Table::File(file), Span::at(record.into(), count.max(1).into())));
        offset += 7 + 2 * usize::from(count);
    }
    aims
}
