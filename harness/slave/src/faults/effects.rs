//! Faults in what a request does to memory, mostly behind a right reply.

use mbspec_profile::{Area, Operation, Profile, Rule::*};
use mbspec_wire::{Table, Unit, packing, pdu};

use super::firmware::{Access, Firmware};
use super::{Fault, fault};
use crate::device::Reason;
use crate::slave::{Answer, Input};

/// Serves a write, and then undoes it for the address that `pick` gives.
fn spare(firmware: &mut Firmware, input: &Input<'_>, pick: fn(mbspec_wire::Span) -> Option<u32>) -> Option<Answer> {
    let access = input.access()?;
    let address = pick(access.span)?;
    let before = firmware.slave.peek(access.table, address)?;
    firmware.after(input, |firmware, access| firmware.slave.poke(access.table, address, before))
}

/// Refuses for any reason, but only after writing the first value.
fn half_write(firmware: &mut Firmware, input: &Input<'_>, is_hit: fn(Reason) -> bool) -> Option<Answer> {
    let (access, answer) = (input.access()?, firmware.answer(input));
    if answer.reason.is_some_and(is_hit) {
        firmware.store(access.table, access.span.start, access.values.get(..1).unwrap_or_default());
    }
    Some(answer)
}

fn has_apart(profile: &Profile, table: Table, distance: u32) -> bool {
    let is_open = |address| {
        profile
            .map
            .area_at(table, address)
            .is_some_and(|area| area.serves(Operation::Write) && area.serves(Operation::Read))
    };
    (0..0x1_0000 - distance).any(|address| address & distance == 0 && is_open(address) && is_open(address + distance))
}

fn answered_as_own(firmware: &mut Firmware, input: &Input<'_>) -> Answer {
    let unit = firmware.slave.unit;
    firmware.as_if(input, |adu| adu.unit = unit)
}

pub(super) const FAULTS: &[Fault] = &[
    fault("coil-never-cleared", WriteCoil, "FC 05 confirms 0000 but leaves the coil on", |firmware, input| {
        if input.word(3)? == 0 { spare(firmware, input, |span| Some(span.start)) } else { None }
    })
    .only(&[5]),
    fault("register-written-one-late", WriteRegister, "FC 06 also writes the next register", |firmware, input| {
        firmware.after(input, |firmware, access| firmware.store(access.table, access.span.end, &access.values))
    })
    .only(&[6]),
    fault("last-coil-dropped", WriteCoils, "FC 15 does not store its last coil", |firmware, input| {
        spare(firmware, input, |span| (span.count() > 1).then(|| span.last()))
    })
    .only(&[15]),
    fault("last-register-dropped", WriteRegisters, "FC 16 does not store its last register", |firmware, input| {
        spare(firmware, input, |span| (span.count() > 1).then(|| span.last()))
    })
    .only(&[16]),
    fault("padding-stored", BitPacking, "FC 15 stores the spare bits of its last byte", |firmware, input| {
        firmware.after(input, |firmware, access| {
            firmware.store(
                access.table,
                access.span.start,
                &packing::unpack(access.table, &input.adu.pdu[6..], u32::MAX),
            )
        })
    })
    .only(&[15]),
    fault(
        "carriage-return-becomes-line-feed",
        AnyData,
        "the byte 0D in written data is stored as 0A",
        |firmware, input| {
            input.damage.is_none().then(|| {
                firmware.as_if(input, |adu| {
                    for byte in adu.pdu.iter_mut().skip(6) {
                        if *byte == 0x0D {
                            *byte = 0x0A;
                        }
                    }
                })
            })
        },
    )
    .only(&[16]),
    fault("value-8000-not-stored", AnyData, "FC 06 confirms 8000 and stores 8001", |firmware, input| {
        firmware.after(input, |firmware, access| {
            if access.values == [0x8000] {
                firmware.store(access.table, access.span.start, &[0x8001]);
            }
        })
    })
    .only(&[6]),
    fault(
        "registers-share-a-cell",
        DistinctCells,
        "one register in 32 is also the one 32 further on",
        |firmware, input| {
            firmware.after(input, |firmware, access| {
                for (address, value) in access.span.addresses().zip(access.values) {
                    if address % 32 == 21 {
                        firmware.slave.poke(access.table, address ^ 32, value);
                    }
                }
            })
        },
    )
    .only(&[6, 16])
    .when(|profile| has_apart(profile, Table::Holding, 32)),
    fault("coils-share-a-cell", DistinctCells, "one coil in 128 is also the one 128 further on", |firmware, input| {
        firmware.after(input, |firmware, access| {
            for (address, value) in access.span.addresses().zip(access.values) {
                if address % 128 == 77 {
                    firmware.slave.poke(access.table, address ^ 128, value);
                }
            }
        })
    })
    .only(&[5, 15])
    .when(|profile| has_apart(profile, Table::Coils, 128)),
    fault(
        "hangs-across-address-255",
        DistinctCells,
        "a request for registers 255 and 256 hangs it",
        |firmware, input| {
            let runs_over = |access: Access| {
                access.table == Table::Holding && access.span.contains(255) && access.span.contains(256)
            };
            firmware.armed |= input.damage.is_none() && input.access().is_some_and(runs_over);
            firmware.armed.then(Answer::default)
        },
    )
    .when(|profile| {
        let area = profile.map.area_at(Table::Holding, 255);
        area.is_some_and(|area| area.serves(Operation::Write) && area.span.contains(256) && area.block.is_none())
    }),
    fault(
        "writes-reach-the-inputs",
        IndependentTables,
        "a register write also lands on the first input",
        |firmware, input| {
            firmware.after(input, |firmware, access| {
                let map = &firmware.profile.map;
                let memory = |area: &Area| area.backing.map(|backing| backing.memory);
                let is_apart = |area: &&Area| {
                    area.serves(Operation::Read)
                        && map.table(Table::Holding).iter().all(|other| memory(other) != memory(area))
                };
                let Some(area) = map.table(Table::Input).iter().chain(map.table(Table::Discrete)).find(is_apart) else {
                    return;
                };
                let (table, first) = (area.table, area.span.start);
                firmware.slave.poke(table, first, access.values[0] & table.largest_value());
            })
        },
    )
    .only(&[6, 16])
    .when(|profile| profile.file.mirrored.is_empty()),
    fault("second-view-inverted", SharedMemory, "FC 04 shows a copy that is the wrong way up", |firmware, input| {
        firmware.edit(input, |reply| {
            for byte in reply.get_mut(2..)? {
                *byte = !*byte;
            }
            Some(())
        })
    })
    .only(&[4]),
    fault("bits-overlay-low-byte-first", ByteOrder, "coil 0 is bit 0 of register 0", |firmware, input| {
        let access = input.access()?;
        firmware.on(input, None, |firmware, _| {
            let values: Vec<u16> = access
                .span
                .addresses()
                .map(|address| firmware.slave.peek(access.table, address ^ 8).unwrap_or(0))
                .collect();
            Some(
                firmware.reply(input, &pdu::with_data(vec![input.function().0], &packing::pack(access.table, &values))),
            )
        })
    })
    .only(&[1, 2]),
    fault("coil-on-toggles", WriteCoil, "FF00 turns off a coil that is on", |firmware, input| {
        let access = input.access().filter(|access| access.values == [1])?;
        let before = firmware.slave.peek(access.table, access.span.start)?;
        firmware.after(input, |firmware, access| firmware.slave.poke(access.table, access.span.start, 1 - before))
    })
    .only(&[5]),
    fault(
        "single-write-lands-twice",
        DistinctCells,
        "FC 06 also writes the register 128 further on",
        |firmware, input| {
            firmware
                .after(input, |firmware, access| firmware.store(access.table, access.span.start + 128, &access.values))
        },
    )
    .only(&[6])
    .when(|profile| {
        profile.map.table(Table::Holding).iter().any(|area| area.serves(Operation::Write) && area.span.count() > 300)
    }),
    fault(
        "refusal-after-half-the-write",
        RefusalChangesNothing,
        "FC 16 stores as it goes, and refuses at the bad address",
        |firmware, input| half_write(firmware, input, |reason| !reason.is_framing()),
    )
    .only(&[16]),
    fault(
        "coil-refusal-after-half-the-write",
        RefusalChangesNothing,
        "FC 15 stores as it goes, and refuses at the bad address",
        |firmware, input| half_write(firmware, input, |reason| !reason.is_framing()),
    )
    .only(&[15]),
    fault(
        "crossing-write-half-done",
        CrossesBlock,
        "a write across blocks is refused after its first word",
        |firmware, input| half_write(firmware, input, |reason| reason == Reason::CrossesBlock),
    )
    .only(&[16]),
    fault(
        "write-limit-refuses-but-writes",
        WriteLimit,
        "a barred FC 05 is answered with its exception and is stored all the same",
        |firmware, input| half_write(firmware, input, |reason| reason == Reason::WriteBarred),
    )
    .only(&[5]),
    fault(
        "timer-write-refused-but-done",
        ReadOnly,
        "a refused FC 15 to read-only bits is stored",
        |firmware, input| {
            firmware.on(input, Some(Reason::NotWritable), |firmware, answer| {
                Some(Answer { event: answer.event, frame: answer.frame, ..firmware.pretend(input) })
            })
        },
    )
    .only(&[15])
    .when(|profile| {
        profile
            .map
            .table(Table::Coils)
            .iter()
            .any(|area| area.write.contains(&ReadOnly) && area.serves(Operation::Read))
    }),
    fault(
        "bad-coil-value-clears",
        CoilValue,
        "a bad FC 05 value is refused, but clears the coil",
        |firmware, input| {
            firmware.on(input, Some(Reason::CoilValue), |firmware, _| {
                firmware.slave.poke(Table::Coils, input.word(1)?.into(), 0);
                None
            })
        },
    )
    .only(&[5]),
    fault(
        "damaged-write-stored",
        BadChecksum,
        "FC 06 is stored before its checksum is looked at",
        |firmware, input| half_write(firmware, input, |reason| reason == Reason::Checksum),
    )
    .only(&[6]),
    fault("answers-broadcast", BroadcastApplied, "a broadcast FC 06 is confirmed", |firmware, input| {
        input.is_broadcast().then(|| answered_as_own(firmware, input))
    })
    .only(&[6]),
    fault("broadcast-coils-ignored", BroadcastApplied, "a broadcast FC 15 is not carried out", |_, input| {
        input.is_broadcast().then(Answer::default)
    })
    .only(&[15]),
    fault("deaf-after-broadcast", BroadcastApplied, "the request after a broadcast is lost", |firmware, input| {
        firmware.deaf_after(input, |_| input.is_broadcast())
    }),
    fault("broadcast-read-answered", BroadcastIgnored, "a broadcast FC 03 is answered", |firmware, input| {
        input.is_broadcast().then(|| answered_as_own(firmware, input))
    })
    .only(&[3]),
    fault(
        "broadcast-unknown-function-refused-aloud",
        BroadcastIgnored,
        "the function is checked before the address",
        |firmware, input| {
            (input.is_broadcast() && input.function().name().is_none()).then(|| answered_as_own(firmware, input))
        },
    ),
    fault(
        "faulty-broadcast-refused-aloud",
        BroadcastFaulty,
        "a faulty broadcast is answered with its exception",
        |firmware, input| {
            let answer = firmware.answer(input);
            Some(if input.is_broadcast() && answer.reason.is_some() {
                answered_as_own(firmware, input)
            } else {
                answer
            })
        },
    )
    .only(&[5, 6, 15, 16]),
    fault(
        "broadcast-ignores-write-limits",
        BroadcastFaulty,
        "write limits are checked only for requests that are answered",
        |firmware, input| if input.is_broadcast() { firmware.overlook(input, Reason::WriteBarred) } else { None },
    )
    .only(&[5, 6, 15, 16])
    .when(|profile| {
        profile
            .map
            .areas()
            .any(|area| area.write == [WriteLimit] && area.serves(Operation::Read) && area.table.takes_writes())
    }),
    fault(
        "broadcast-lost-after-foreign-traffic",
        BroadcastReachesAll,
        "a broadcast is dropped once another slave has been heard",
        |firmware, input| {
            firmware.armed |= ![Unit::BROADCAST, firmware.slave.unit].contains(&input.adu.unit);
            (firmware.armed && input.is_broadcast()).then(Answer::default)
        },
    )
    .when(super::hears_other_units),
];
