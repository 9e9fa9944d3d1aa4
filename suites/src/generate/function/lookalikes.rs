//! Good requests with bytes that a receiver could take for framing.

use mbspec_profile::{Operation, Profile, Rule};
use mbspec_wire::{Framing, Function, Span, Table, crc16, packing, pdu};

use super::{scratch, write_each};
use crate::generate::{Cases, Topic};
use crate::script::Script;
use crate::{Op, Suite, Window};

/// What an empty buffer, an idle line and the end of a line of text look like.
const SPECIAL_BYTES: [u8; 4] = [0x00, 0xFF, 0x0D, 0x0A];
const SPECIAL_CRCS: [[u8; 2]; 3] = [[0x00, 0x00], [0xFF, 0xFF], [0x0D, 0x0A]];
/// How many start addresses are searched for a request with a given checksum. A short read reaches only some checksums.
const SEARCHED_STARTS: usize = 1024;

pub(super) const TOPIC: Topic = Topic::any(generate, &[]);

fn generate(cases: &mut Cases<'_>) {
    let profile = cases.profile;
    // A receiver that is meant to pick frames out of noise may rightly find one in the data.
    let hunts_for_frames = profile.clause(Rule::NoiseIgnored).is_some();
    for op in cases.distinct_ops() {
        if op.operation() == Operation::Read || op.function == Function::WRITE_COIL {
            continue;
        }
        let Some(window) = scratch(cases, op) else { continue };
        let sure = profile.limits.of(op.function).sure / window.step * window.step;
        let window = Window { most: window.most.min(sure), ..window };
        let path = |name: &str| format!("{name}/{}", op.function.slug());
        if profile.framing.is_rtu() && !hunts_for_frames {
            cases.add(Suite::Function, path("early-crc"), Rule::AnyData, |script| early_crc(script, op, window));
        }
        if profile.framing != Framing::Ascii && !hunts_for_frames {
            cases.add(Suite::Function, path("request-in-data"), Rule::AnyData, |script| {
                request_in_data(script, op, window)
            });
        }
        // A file's data and a mask take the same path through the receiver.
        if profile.framing.is_rtu() && Function::BASIC.contains(&op.function) {
            cases.add(Suite::Function, path("special-checksum"), Rule::AnyData, |script| {
                special_crcs(script, op, room_for(op.table, window, 2)?)
            });
        }
    }
    if profile.framing.is_serial() {
        let reads = cases.distinct_ops().into_iter().filter(|op| op.operation() == Operation::Read);
        let places: Vec<(Op, Window)> = reads.filter_map(|op| Some((op, cases.plainest(op)?))).collect();
        cases.add(Suite::Function, "special-checksum/reads", Rule::AnyData, |script| {
            reads_with_special_checksums(script, &places)
        });
    }
}

/// The start of a window, with room for at least this much data.
fn room_for(table: Table, window: Window, bytes: usize) -> Option<Span> {
    let count = (8 * bytes as u32).div_ceil(table.value_bits());
    Some(window.head(count)).filter(|span| span.count() >= count)
}

/// Writes `data`, filled up with zeros, and reads it back.
fn write_bytes(script: &mut Script<'_>, op: Op, span: Span, data: &[u8]) -> Option<()> {
    let mut data = data.to_vec();
    data.resize(op.table.data_len(span.count()), 0);
    write_each(script, op, span, [packing::unpack(op.table, &data, span.count())].into_iter())
}

/// An RTU frame that writes zeros to `span`, without its last `cut` data bytes and its CRC.
fn frame_before(profile: &Profile, op: Op, span: Span, cut: usize) -> Vec<u8> {
    let request = pdu::write(op.function, op.table, span.start, &vec![0; span.count() as usize]);
    let mut frame = profile.framing.encode(0, profile.unit, &request);
    frame.truncate(frame.len() - 2 - cut);
    frame
}

/// Zeros after a good CRC keep it good, so each of these frames looks complete at every length from there on.
fn early_crc(script: &mut Script<'_>, op: Op, window: Window) -> Option<()> {
    let profile = script.profile;
    let header = |span: Span| frame_before(profile, op, span, op.table.data_len(span.count()));
    let span = room_for(op.table, window, 8).or_else(|| room_for(op.table, window, 2))?;
    write_bytes(script, op, span, &crc16(&header(span)))?;
    if op.function.is_single() {
        return Some(());
    }
    // Where the byte count is the CRC's first byte, FC 15 and 16 begin with exactly their own reply.
    let sizes = (2..=16).step_by(2).filter_map(|bytes| room_for(op.table, window, bytes));
    let found = sizes.flat_map(|size| shifted(window, size.count())).find_map(|span| {
        let header = header(span);
        let (&byte_count, before) = header.split_last()?;
        let [first, second] = crc16(before);
        (first == byte_count).then_some((span, second))
    });
    if let Some((span, second)) = found {
        write_bytes(script, op, span, &[second])?;
    }
    Some(())
}

/// Spans of this size at the first starts of the window.
fn shifted(window: Window, count: u32) -> impl Iterator<Item = Span> {
    let starts = window.span.addresses().step_by(window.step as usize).take(SEARCHED_STARTS);
    starts.map(move |start| Span::at(start, count)).filter(move |span| span.end <= window.span.end)
}

/// The request inside is a read, so a device that takes it for one comes to no harm.
fn request_in_data(script: &mut Script<'_>, op: Op, window: Window) -> Option<()> {
    let (request, _) = script.good_request(0)?;
    let inner = script.profile.framing.encode(1, script.profile.unit, &request);
    write_bytes(script, op, room_for(op.table, window, inner.len())?, &inner)?;
    let enclosed = [&[0x5A], &inner[..], &[0xA5]].concat();
    if let Some(span) = room_for(op.table, window, enclosed.len()) {
        write_bytes(script, op, span, &enclosed)?;
    }
    Some(())
}

fn special_crcs(script: &mut Script<'_>, op: Op, span: Span) -> Option<()> {
    let before = frame_before(script.profile, op, span, 2);
    for crc in SPECIAL_CRCS {
        let mut data = vec![0; op.table.data_len(span.count()) - 2];
        data.extend(bytes_that_give(crc, &before));
        write_bytes(script, op, span, &data)?;
    }
    Some(())
}

/// The two bytes after `before` that lead to this CRC: its shift register is run backwards.
fn bytes_that_give(crc: [u8; 2], before: &[u8]) -> [u8; 2] {
    const POLYNOMIAL: u16 = 0xA001;
    let mut register = u16::from_le_bytes(crc);
    for _ in 0..u16::BITS {
        register = if register & 0x8000 == 0 { register << 1 } else { (register ^ POLYNOMIAL) << 1 | 1 };
    }
    (register ^ u16::from_le_bytes(crc16(before))).to_le_bytes()
}

/// For each special byte and each byte of the checksum, the first read that has it there.
fn reads_with_special_checksums(script: &mut Script<'_>, places: &[(Op, Window)]) -> Option<()> {
    let (framing, unit) = (script.profile.framing, script.profile.unit);
    let mut wanted: Vec<(usize, u8)> =
        (0..framing.checksum_len()).flat_map(|from_end| SPECIAL_BYTES.map(|byte| (from_end, byte))).collect();
    let reads = places.iter().flat_map(|&(op, window)| shifted(window, window.fit(1)).map(move |span| (op, span)));
    for (op, span) in reads {
        let frame = framing.to_binary(&framing.encode(0, unit, &pdu::read(op.table, span)));
        let count_before = wanted.len();
        wanted.retain(|(from_end, byte)| frame.iter().nth_back(*from_end) != Some(byte));
        if wanted.len() < count_before {
            script.read(op.table, span);
        }
        if wanted.is_empty() {
            break;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_bytes_give_any_crc() {
        let before = [0x11, 0x06, 0x00, 0x01];
        for crc in SPECIAL_CRCS.into_iter().chain([[0x12, 0x34]]) {
            assert_eq!(crc16(&[&before[..], &bytes_that_give(crc, &before)].concat()), crc);
        }
    }
}
