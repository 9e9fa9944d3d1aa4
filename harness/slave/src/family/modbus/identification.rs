//! FC 43/14.

use mbspec_profile::file::Identification;
use mbspec_wire::pdu;

use crate::device::Reason;
use crate::transfer::{exact_len, require};

const INDIVIDUAL: u8 = 4;

pub(super) fn serve(identification: &Identification, request: &[u8]) -> Result<Vec<u8>, Reason> {
    require(*request.get(1).ok_or(Reason::TooShort)? == pdu::IDENTIFICATION, Reason::Function)?;
    exact_len(request, 4)?;
    let (code, wanted, individual_access) = (request[2], request[3], identification.individual_access != Some(false));
    require((1..=3).contains(&code) || (code == INDIVIDUAL && individual_access), Reason::ReadCode)?;

    let mut objects = identification.objects.clone();
    for (id, text) in [(0, "mbspec"), (1, "reference slave"), (2, "V1.0")] {
        objects.entry(id).or_insert_with(|| text.to_owned());
    }
    let category = |id: u8| 1 + u8::from(id > 2) + u8::from(id >= 0x80);
    let level = objects.keys().copied().map(category).max().unwrap_or(1) | if individual_access { 0x80 } else { 0 };
    objects.retain(|&id, _| if code == INDIVIDUAL { id == wanted } else { category(id) <= code });
    require(!objects.is_empty(), Reason::NoObject)?;

    let mut reply = vec![request[0], request[1], code, level, 0, 0, 0];
    for (&id, text) in objects.range(if objects.contains_key(&wanted) { wanted } else { 0 }..) {
        if reply.len() + 2 + text.len() > pdu::LONGEST {
            (reply[4], reply[5]) = (0xFF, id);
            break;
        }
        reply[6] += 1;
        reply.push(id);
        reply = pdu::with_data(reply, text.as_bytes());
    }
    Ok(reply)
}
