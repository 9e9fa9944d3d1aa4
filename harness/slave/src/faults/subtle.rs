//! Faults that sit at no edge of the map: in what data looks like, in a frame's size, and in what came before.

use mbspec_profile::{Operation, Profile, Rule::*};
use mbspec_wire::{Framing, Function, Length, Table, crc16};

use super::firmware::Firmware;
use super::{Fault, fault, hears_other_units};
use crate::slave::{Answer, Input};

/// Whether an area of the table can be read and written, and is at least this long.
fn has_room(profile: &Profile, table: Table, count: u32) -> bool {
    let limits = &profile.limits;
    let functions = [Function::reading(table), Function::writing(table)[0]];
    functions.iter().all(|&function| profile.serves(function) && limits.of(function).sure >= count)
        && profile
            .map
            .table(table)
            .iter()
            .any(|area| area.serves(Operation::Read) && area.serves(Operation::Write) && area.span.count() >= count)
}

fn lose_if(is_hit: bool) -> Option<Answer> {
    is_hit.then(Answer::default)
}

/// Serves a read for our unit that lies within a good frame.
fn serves_inner_request(firmware: &mut Firmware, input: &Input<'_>) -> Option<Answer> {
    let (framing, unit) = (firmware.slave.framing, firmware.slave.unit);
    let inner = (1..input.frame.len()).find_map(|start| {
        let rest = &input.frame[start..];
        let Length::Exactly(length) = framing.request_len(rest) else { return None };
        framing.decode(rest.get(..length)?).ok().filter(|adu| adu.unit == unit && matches!(adu.pdu[..], [1..=4, ..]))
    })?;
    Some(firmware.as_if(input, |adu| *adu = inner))
}

pub(super) const FAULTS: &[Fault] = &[
    fault(
        "ends-at-first-good-crc",
        AnyData,
        "a frame whose first 8 bytes end in a good CRC is cut there",
        |_, input| lose_if(input.frame.len() > 8 && crc16(&input.frame[..8]) == [0, 0]),
    )
    .when(|profile| {
        profile.framing == Framing::Rtu && hears_other_units(profile) && has_room(profile, Table::Coils, 512)
    }),
    fault(
        "serves-request-in-data",
        AnyData,
        "a request within a write's data is served in its place",
        serves_inner_request,
    )
    .only(&[15, 16])
    .when(|profile| {
        profile.framing != Framing::Ascii && hears_other_units(profile) && has_room(profile, Table::Coils, 128)
    }),
    fault("crc-taken-for-line-end", AnyData, "a request whose CRC is 0D 0A is not heard", |_, input| {
        lose_if(input.frame.ends_with(b"\r\n"))
    })
    .when(|profile| profile.framing.is_rtu() && has_room(profile, Table::Coils, 16)),
    fault("reply-of-64-bytes-lost", FullQuantity, "a reply of exactly 64 bytes is never sent", |firmware, input| {
        firmware.mangle(input, |frame| {
            if frame.len() == 64 {
                frame.clear();
            }
        })
    })
    .when(|profile| profile.framing != Framing::Ascii && has_room(profile, Table::Coils, 512)),
    fault("request-of-33-bytes-lost", FullQuantity, "a request of exactly 33 bytes is not heard", |_, input| {
        lose_if(input.frame.len() == 33)
    })
    .when(|profile| has_room(profile, Table::Coils, 512)),
    fault(
        "odd-start-even-length",
        FullQuantity,
        "FC 16 of four or more registers from an odd address to an even one clears the next",
        |firmware, input| {
            firmware.after(input, |firmware, access| {
                let (start, count) = (access.span.start, access.span.count());
                if start % 2 == 1 && count % 2 == 0 && count >= 4 {
                    firmware.store(access.table, access.span.end, &[0]);
                }
            })
        },
    )
    .only(&[16])
    .when(|profile| has_room(profile, Table::Holding, 8)),
    fault("fc06-after-fc16", WriteRegister, "FC 06 directly after FC 16 writes two registers", |firmware, input| {
        let follows = std::mem::replace(&mut firmware.armed, input.function() == Function::WRITE_REGISTERS);
        if !follows || input.function() != Function::WRITE_REGISTER {
            return None;
        }
        firmware.after(input, |firmware, access| firmware.store(access.table, access.span.end, &access.values))
    })
    .when(|profile| profile.serves(Function::WRITE_REGISTER) && has_room(profile, Table::Holding, 8)),
    fault(
        "fc16-after-refused-read",
        WriteRegisters,
        "FC 16 directly after a refused read is confirmed but not stored",
        |firmware, input| {
            if std::mem::take(&mut firmware.armed) && input.function() == Function::WRITE_REGISTERS {
                return Some(firmware.reply(input, input.adu.pdu.get(..5)?));
            }
            let answer = firmware.answer(input);
            firmware.armed = answer.reason.is_some() && !input.function().writes();
            Some(answer)
        },
    )
    .when(|profile| has_room(profile, Table::Holding, 8)),
];
