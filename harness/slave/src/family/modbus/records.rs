//! FC 20 and 21.

use mbspec_wire::{Span, Table, pdu};

use crate::device::{Device, Intent, Reason};
use crate::transfer::{exact_len, require, span_at, word};

const REFERENCE_LEN: usize = 7;

struct Group<'a> {
    table: Table,
    span: Span,
    /// Empty for a read.
    data: &'a [u8],
}

/// The groups of a request, each with its data. All are checked before any is carried out.
fn groups<'a>(device: &mut impl Device, request: &'a [u8], intent: Intent) -> Result<Vec<Group<'a>>, Reason> {
    let length = usize::from(*request.get(1).ok_or(Reason::TooShort)?);
    require((REFERENCE_LEN..=0xFB).contains(&length), Reason::ByteCount)?;
    exact_len(request, 2 + length)?;
    let mut groups = Vec::new();
    let mut rest = &request[2..];
    while !rest.is_empty() {
        require(rest.len() >= REFERENCE_LEN, Reason::ByteCount)?;
        let (table, span) = (Table::File(word(rest, 1)? as u16), span_at(rest, 3, 124)?);
        let data_len = if intent == Intent::Write { table.data_len(span.count()) } else { 0 };
        let (group, tail) = rest.split_at_checked(REFERENCE_LEN + data_len).ok_or(Reason::ByteCount)?;
        require(group[0] == pdu::FILE_REFERENCE, Reason::FileType)?;
        device.locate(table, span, intent)?;
        groups.push(Group { table, span, data: &group[REFERENCE_LEN..] });
        rest = tail;
    }
    Ok(groups)
}

pub(super) fn read(device: &mut impl Device, request: &[u8]) -> Result<Vec<u8>, Reason> {
    let mut body = Vec::new();
    for Group { table, span, .. } in groups(device, request, Intent::Read)? {
        body.extend([table.data_len(span.count()) as u8 + 1, pdu::FILE_REFERENCE]);
        device.locate(table, span, Intent::Read)?.append_to(&mut body);
    }
    require(2 + body.len() <= pdu::LONGEST, Reason::TooMany)?;
    Ok(pdu::with_data(vec![request[0]], &body))
}

pub(super) fn write(device: &mut impl Device, request: &[u8]) -> Result<Vec<u8>, Reason> {
    for Group { table, span, data } in groups(device, request, Intent::Write)? {
        device.locate(table, span, Intent::Write)?.store(data);
    }
    Ok(request.to_vec())
}
