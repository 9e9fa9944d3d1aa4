//! Faults in what a served request returns.

use std::time::Duration;

use mbspec_profile::{Counter, Operation, Rule::*};
use mbspec_wire::{Span, Table, Unit, packing};

use super::{Fault, fault, fits_largest_read, is_serial};
use crate::slave::Answer;

fn resize(reply: &mut Vec<u8>, by: isize) -> Option<()> {
    reply.resize(reply.len().checked_add_signed(by)?, 0);
    reply[1] = (reply.len() - 2) as u8;
    Some(())
}

fn has_area(profile: &mbspec_profile::Profile, table: Table) -> bool {
    profile.map.table(table).iter().any(|area| area.serves(Operation::Read))
}

pub(super) const FAULTS: &[Fault] = &[
    fault("coil-bytes-rounded-down", ReadCoils, "FC 01 leaves out a partly filled last byte", |firmware, input| {
        firmware.edit(input, |reply| resize(reply, -isize::from(input.word(3)? % 8 != 0 && reply.len() > 3)))
    })
    .only(&[1]),
    fault(
        "input-bytes-one-more",
        ReadDiscrete,
        "FC 02 adds a byte once more than 16 bits are asked for",
        |firmware, input| firmware.edit(input, |reply| resize(reply, (input.word(3)? > 16).into())),
    )
    .only(&[2]),
    fault(
        "reply-longer-than-asked",
        ReadHolding,
        "FC 03 rounds an odd quantity above 1 up to whole 32-bit values",
        |firmware, input| {
            firmware.edit(input, |reply| {
                resize(reply, if input.word(3).filter(|&count| count > 1)? % 2 == 1 { 2 } else { 0 })
            })
        },
    )
    .only(&[3]),
    fault("last-register-repeated", ReadInput, "FC 04 returns the last register but one twice", |firmware, input| {
        firmware.edit(input, |reply| {
            let last = reply.len().checked_sub(2).filter(|&last| last >= 6)?;
            reply.copy_within(last - 2..last, last);
            Some(())
        })
    })
    .only(&[4]),
    fault("write-reply-not-an-echo", WriteCoil, "FC 05 confirms FF00 as 0001", |firmware, input| {
        firmware.edit(input, |reply| {
            if reply[3] == 0xFF {
                reply[3..].copy_from_slice(&[0, 1]);
            }
            Some(())
        })
    })
    .only(&[5]),
    fault(
        "write-reply-has-byte-count",
        WriteRegisters,
        "FC 16 confirms the number of bytes, not of registers",
        |firmware, input| {
            firmware.edit(input, |reply| {
                let count = reply.get_mut(4)?;
                *count = count.wrapping_mul(2);
                Some(())
            })
        },
    )
    .only(&[16]),
    fault("known-values-shifted", KnownValues, "reads begin one address late", |firmware, input| {
        if input.damage.is_some() {
            return None;
        }
        let start = input.access()?.span.start as u16;
        Some(firmware.as_if(input, |adu| adu.pdu[1..3].copy_from_slice(&start.wrapping_add(1).to_be_bytes())))
    })
    .only(&[1, 2, 3, 4]),
    fault("register-bytes-swapped", PrintedExamples, "FC 03 sends the low byte first", |firmware, input| {
        firmware.edit(input, |reply| {
            for register in reply.get_mut(2..)?.chunks_mut(2) {
                register.reverse();
            }
            Some(())
        })
    })
    .only(&[3])
    .when(|profile| {
        profile
            .map
            .area_at(Table::Holding, if profile.file.ac500.is_some() { 0x2004 } else { 107 })
            .is_some_and(|area| area.serves(Operation::Write))
    }),
    fault("spare-bits-leak", BitPacking, "FC 01 fills the last byte with the coils that follow", |firmware, input| {
        let access = input.access()?;
        let values: Vec<u16> = Span::at(access.span.start, access.span.count().min(2048).next_multiple_of(8))
            .addresses()
            .map(|at| firmware.slave.peek(access.table, at).unwrap_or(0))
            .collect();
        firmware.edit(input, |reply| {
            reply.get_mut(2..)?.copy_from_slice(&packing::pack(access.table, &values));
            Some(())
        })
    })
    .only(&[1]),
    fault(
        "inputs-high-bit-first",
        BitPacking,
        "FC 02 packs from the high end of each whole byte",
        |firmware, input| {
            firmware.edit(input, |reply| {
                let whole_bytes = usize::from(input.word(3)? / 8);
                for byte in reply.get_mut(2..2 + whole_bytes)? {
                    *byte = byte.reverse_bits();
                }
                Some(())
            })
        },
    )
    .only(&[2])
    .when(|profile| has_area(profile, Table::Discrete)),
    fault(
        "bit-offset-7-slips",
        BitPacking,
        "FC 01 from the last bit of a byte loses the ninth bit",
        |firmware, input| {
            firmware.edit(input, |reply| {
                if input.word(1)? % 8 == 7 {
                    *reply.get_mut(3)? &= !1;
                }
                Some(())
            })
        },
    )
    .only(&[1]),
    fault("xoff-swallowed", AnyData, "the byte 13 in read data comes out as 00", |firmware, input| {
        firmware.edit(input, |reply| {
            for byte in reply.get_mut(2..)? {
                if *byte == 0x13 {
                    *byte = 0;
                }
            }
            Some(())
        })
    })
    .only(&[3]),
    fault("read-limit-one-short", FullQuantity, "the largest register read is refused", |firmware, input| {
        firmware
            .refuse_if(input, 3, |firmware, access| access.span.count() == firmware.profile.limits.read_registers.most)
    })
    .only(&[3])
    .when(|profile| fits_largest_read(profile, Table::Holding)),
    fault("bit-limit-one-short", FullQuantity, "the largest FC 01 is refused", |firmware, input| {
        firmware.refuse_if(input, 3, |firmware, access| access.span.count() == firmware.profile.limits.read_bits.most)
    })
    .only(&[1])
    .when(|profile| fits_largest_read(profile, Table::Coils)),
    fault("first-address-unreachable", AreaEnds, "FC 03 refuses the first address of an area", |firmware, input| {
        firmware.refuse_if(input, 2, |firmware, access| {
            firmware
                .profile
                .map
                .area_at(access.table, access.span.start)
                .is_some_and(|area| area.span.start == access.span.start)
        })
    })
    .only(&[3]),
    fault("last-address-unreachable", AreaEnds, "FC 06 refuses the last address of an area", |firmware, input| {
        firmware.refuse_if(input, 2, |firmware, access| {
            firmware
                .profile
                .map
                .area_at(access.table, access.span.start)
                .is_some_and(|area| area.span.end == access.span.end)
        })
    })
    .only(&[6]),
    fault("address-65535-unreachable", AreaEnds, "the end of a request overflows 16 bits", |firmware, input| {
        firmware.refuse_if(input, 2, |_, access| access.span.end == Span::ALL.end)
    })
    .when(|profile| profile.map.areas().any(|area| area.span.end == Span::ALL.end && area.serves(Operation::Read))),
    fault("adjoining-areas-refused", AdjoiningAreas, "a read may not span two areas", |firmware, input| {
        firmware
            .refuse_if(input, 2, |firmware, access| firmware.profile.map.pieces(access.table, access.span).count() > 1)
    })
    .only(&[1, 2, 3, 4]),
    fault("reply-from-unit-1", ReplyFrame, "FC 04 replies carry a fixed unit", |firmware, input| {
        firmware.on(input, None, |firmware, answer| {
            firmware.reframe(answer, |adu| {
                adu.unit = Unit(if adu.unit.0 == 1 { 2 } else { 1 });
                Some(())
            })
        })
    })
    .only(&[4])
    .when(|profile| has_area(profile, Table::Input)),
    fault("input-reply-says-fc03", ReplyFrame, "FC 04 is answered as FC 03", |firmware, input| {
        firmware.edit(input, |reply| {
            reply[0] = 3;
            Some(())
        })
    })
    .only(&[4])
    .when(|profile| has_area(profile, Table::Input)),
    fault("surplus-byte", ReplyFrame, "a stray byte follows each FC 06 reply", |firmware, input| {
        firmware.mangle(input, |frame| frame.push(0xFF))
    })
    .only(&[6]),
    fault("replies-twice", ReplyFrame, "FC 05 is confirmed twice", |firmware, input| {
        firmware.mangle(input, |frame| frame.extend_from_within(..))
    })
    .only(&[5]),
    fault("reply-checksum-wrong", ReplyFrame, "FC 16 replies have a wrong checksum", |firmware, input| {
        firmware.mangle(input, |frame| {
            for byte in frame.iter_mut().rev().take(3) {
                *byte ^= 1;
            }
        })
    })
    .only(&[16])
    .when(is_serial),
    fault(
        "last-byte-cut",
        ReplyFrame,
        "the driver is released before the last byte of an FC 15 reply",
        |firmware, input| firmware.mangle(input, |frame| frame.truncate(frame.len() - 1)),
    )
    .only(&[15]),
    fault("first-byte-garbled", ReplyFrame, "the first byte of an FC 01 reply is garbled", |firmware, input| {
        firmware.mangle(input, |frame| frame[0] ^= 0xC0)
    })
    .only(&[1])
    .when(is_serial),
    fault("zero-before-reply", ReplyFrame, "a floating line puts 00 before each reply", |firmware, input| {
        firmware.mangle(input, |frame| frame.insert(0, 0))
    })
    .when(is_serial)
    .mild(),
    fault("zeros-after-reply", ReplyFrame, "a floating line puts 00 00 after each reply", |firmware, input| {
        firmware.mangle(input, |frame| frame.extend([0, 0]))
    })
    .when(is_serial)
    .mild(),
    fault(
        "long-reads-late",
        ReplyInTime,
        "a read of more than ten registers is answered after the timeout",
        |firmware, input| {
            let delay = if input.word(3)? > 10 { firmware.profile.timeout * 5 / 4 } else { Duration::ZERO };
            firmware.on(input, None, |_, answer| Some(Answer { delay, ..answer }))
        },
    )
    .only(&[3]),
    fault(
        "counter-torn",
        ReadInput,
        "a counter runs on while its registers are copied into the reply",
        |firmware, input| {
            let access = input.access()?;
            let is_asked = |counter: &&Counter| {
                Table::from(counter.table) == access.table
                    && access.span.overlap(counter.span()) == Some(counter.span())
            };
            let second = firmware.profile.supplement.counter.iter().find(is_asked)?.span().start + 1;
            firmware.on(input, None, |firmware, answer| {
                firmware.slave.count();
                let (value, offset) =
                    (firmware.slave.peek(access.table, second)?, 2 + 2 * (second - access.span.start) as usize);
                firmware.reframe(answer, |adu| {
                    adu.pdu.get_mut(offset..offset + 2)?.copy_from_slice(&value.to_be_bytes());
                    Some(())
                })
            })
        },
    )
    .only(&[4])
    .when(|profile| profile.supplement.counter.iter().any(|counter| Table::from(counter.table) == Table::Input)),
    fault("wrong-data-once-in-50", BitPacking, "every 50th read has one bit wrong", |firmware, input| {
        let is_hit = firmware.every(50);
        firmware.edit(input, |reply| {
            if is_hit {
                *reply.get_mut(2)? ^= 1;
            }
            Some(())
        })
    })
    .only(&[1, 3]),
    fault("silent-once-in-50", AreaEnds, "every 50th request is lost", |firmware, _| {
        firmware.every(50).then(Answer::default)
    }),
];
