//! Values as a frame carries them: bits from the low end of each byte, registers high byte first.

use crate::Table;

pub fn pack(table: Table, values: &[u16]) -> Vec<u8> {
    if table.holds_bits() {
        let byte = |bits: &[u16]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit != 0));
        values.chunks(8).map(byte).collect()
    } else {
        values.iter().flat_map(|value| value.to_be_bytes()).collect()
    }
}

/// The first `count` values, or as many as `data` holds.
pub fn unpack(table: Table, data: &[u8], count: u32) -> Vec<u16> {
    if table.holds_bits() {
        (0..(count as usize).min(data.len() * 8)).map(|index| bit(data, index).into()).collect()
    } else {
        data.chunks_exact(2).take(count as usize).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
    }
}

/// Bits past the end read as zero.
pub fn bit(data: &[u8], index: usize) -> bool {
    data.get(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1)
}

/// Bits past the end are left out.
pub(crate) fn set_bit(data: &mut [u8], index: usize, value: bool) {
    if let Some(byte) = data.get_mut(index / 8) {
        *byte = *byte & !(1 << (index % 8)) | u8::from(value) << (index % 8);
    }
}

/// Copies `count` bits, by whole bytes where both sides allow it.
pub fn copy_bits(source: &[u8], from: usize, target: &mut [u8], to: usize, count: usize) {
    let mut done = 0;
    if from.is_multiple_of(8) && to.is_multiple_of(8) {
        let (from, to, bytes) = (from / 8, to / 8, count / 8);
        if let (Some(source), Some(target)) = (source.get(from..from + bytes), target.get_mut(to..to + bytes)) {
            target.copy_from_slice(source);
            done = bytes * 8;
        }
    }
    for index in done..count {
        set_bit(target, to + index, bit(source, from + index));
    }
}

/// Sets or clears `count` bits.
pub fn fill_bits(target: &mut [u8], to: usize, count: usize, value: bool) {
    let mut index = to;
    while index < to + count {
        if index.is_multiple_of(8) && index + 8 <= to + count {
            let Some(byte) = target.get_mut(index / 8) else { return };
            *byte = if value { 0xFF } else { 0 };
            index += 8;
        } else {
            set_bit(target, index, value);
            index += 1;
        }
    }
}
