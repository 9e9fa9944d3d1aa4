//! Faults that are right on the wire: reads and writes agree, and reach the wrong memory of the PLC.

use mbspec_profile::Rule::KnownValues;
use mbspec_profile::{Family, Memory, Operation, PlcBits, Profile};
use mbspec_wire::{Span, Table};

use super::{Fault, Mechanism, Misplace, fault};
use crate::Bank;

pub(super) const FAULTS: &[Fault] = &[
    misplacing(
        "plc-bytes-swapped",
        "Holding registers lie in the PLC with their bytes swapped",
        |profile, memory, bit| {
            let own = places(profile, Table::Holding).find(|place| place.memory == memory && place.bits.contains(bit));
            (memory, own.map_or(bit, |place| place.bits.start + ((bit - place.bits.start) ^ 8)))
        },
    )
    .when(|profile| places(profile, Table::Holding).next().is_some()),
    misplacing("plc-bits-reversed", "Coils count from the top of each byte of the PLC", |profile, memory, bit| {
        (memory, if places(profile, Table::Coils).any(|place| place.memory == memory) { bit ^ 7 } else { bit })
    })
    // That block's manual leaves the order open.
    .when(|profile| profile.family() != Family::ModbusPn && places(profile, Table::Coils).next().is_some()),
    misplacing("plc-blocks-exchanged", "Two DBs of holding registers have changed places", |profile, memory, bit| {
        match two_blocks(profile) {
            Some([one, other]) if bit < one.bits.end.min(other.bits.end) && memory == one.memory => (other.memory, bit),
            Some([one, other]) if bit < one.bits.end.min(other.bits.end) && memory == other.memory => (one.memory, bit),
            _ => (memory, bit),
        }
    })
    .when(|profile| two_blocks(profile).is_some()),
    misplacing("plc-one-word-off", "Input registers show the word after their own", |profile, memory, bit| {
        let own = places(profile, Table::Input).find(|place| place.memory == memory && place.bits.contains(bit));
        let before = |bits: Span| bits.start + (bit - bits.start + bits.count() - 16) % bits.count();
        (memory, own.map_or(bit, |place| before(place.bits)))
    })
    .when(|profile| places(profile, Table::Input).any(|place| place.bits.count() > 16)),
    misplacing(
        "plc-last-words-exchanged",
        "The last two holding registers of an area have changed places",
        |profile, memory, bit| match last_two_words(profile)
            .filter(|words| words.memory == memory && words.bits.contains(bit))
        {
            Some(words) => (memory, words.bits.start + ((bit - words.bits.start) ^ 16)),
            None => (memory, bit),
        },
    )
    .when(|profile| last_two_words(profile).is_some()),
    fault(
        "plc-byte-before-written",
        KnownValues,
        "A write to the first address of bit memory also changes the byte before it",
        |firmware, input| {
            firmware.after(input, |firmware, access| {
                if let Some((table, address, byte)) = byte_before_flags(&firmware.profile)
                    && (access.table, access.span.start) == (table, address)
                    && let Some(byte) =
                        firmware.slave.device.bank(Bank::M).and_then(|flags| flags.get_mut(byte as usize))
                {
                    *byte = byte.wrapping_add(1);
                }
            })
        },
    )
    .only(&[5, 6, 15, 16])
    .when(|profile| byte_before_flags(profile).is_some()),
];

const fn misplacing(name: &'static str, description: &'static str, misplace: Misplace) -> Fault {
    Fault::new(name, KnownValues, description, Mechanism::Memory(misplace))
}

fn places(profile: &Profile, table: Table) -> impl Iterator<Item = PlcBits> {
    let served = profile.map.table(table).iter().filter(|area| area.serves(Operation::Read));
    served.filter_map(move |area| profile.plc_bits(table, area.span))
}

fn two_blocks(profile: &Profile) -> Option<[PlcBits; 2]> {
    let one = places(profile, Table::Holding).next()?;
    Some([one, places(profile, Table::Holding).find(|other| other.memory != one.memory)?])
}

fn last_two_words(profile: &Profile) -> Option<PlcBits> {
    let place = places(profile, Table::Holding).find(|place| place.bits.count() >= 32)?;
    Some(PlcBits::new(place.memory, place.bits.tail(32)))
}

/// A first address that may be written, and the byte of bit memory before it, which no address shows.
fn byte_before_flags(profile: &Profile) -> Option<(Table, u32, u32)> {
    profile.map.areas().filter(|area| area.serves(Operation::Write) && !area.keep_out).find_map(|area| {
        let place = profile.plc_bits(area.table, area.span).filter(|place| place.memory == Memory::Flags)?;
        let byte = place.bytes().start.checked_sub(1)?;
        let is_unseen = profile.showing(PlcBits::of_bytes(place.memory, Span::at(byte, 1))).next().is_none();
        is_unseen.then_some((area.table, area.span.start, byte))
    })
}
