//! What a device may do instead of what the clean slave does, since its manual allows it. None of these may fail.

use mbspec_profile::Rule::*;
use mbspec_profile::{Family, Operation, Profile};
use mbspec_wire::{Framing, Table, Unit};

use super::{Fault, Firmware, fault};
use crate::device::Reason;
use crate::slave::{Answer, Input};

fn is_of(profile: &Profile, family: Family) -> bool {
    profile.family() == family
}

/// Reacts with `react` to what the clean slave refuses for any of these reasons.
fn instead(
    firmware: &mut Firmware,
    input: &Input<'_>,
    reasons: &[Reason],
    react: fn(&mut Firmware, &Input<'_>) -> Answer,
) -> Option<Answer> {
    let answer = firmware.answer(input);
    let is_hit = answer.reason.is_some_and(|reason| reasons.contains(&reason));
    Some(if is_hit && firmware.slave.addressing(input.adu.unit).is_some() { react(firmware, input) } else { answer })
}

fn has_exception(firmware: &Firmware, answer: &Answer) -> bool {
    let reply = firmware.slave.framing.decode(&answer.frame);
    reply.is_ok_and(|reply| reply.pdu.first().is_some_and(|function| function & 0x80 != 0))
}

/// Each names the rule that allows it.
pub(super) const READINGS: &[Fault] = &[
    fault("gateway", ServerUnit, "units 255 and 0 are dropped, as a gateway does", |_, input| {
        [Unit::BROADCAST, Unit::SERVER].contains(&input.adu.unit).then(Answer::default)
    })
    .when(|profile| profile.framing == Framing::Tcp && (1..=247).contains(&profile.unit.0)),
    fault("no-event-counter", EventCounter, "FC 11 is an unknown function", |firmware, input| {
        let is_asked = input.function().0 == 11 && input.adu.unit == firmware.slave.unit;
        is_asked.then(|| firmware.exception(input, 1))
    })
    .when(Profile::may_lack_event_counter),
    fault("closes-after-any-exception", OpenAfterException, "each exception ends the connection", |firmware, input| {
        let answer = firmware.answer(input);
        Some(Answer { closes: answer.closes || has_exception(firmware, &answer), ..answer })
    })
    .when(|profile| profile.framing == Framing::Tcp),
    fault("one-area-at-a-time", AdjoiningAreas, "a request that spans two areas is refused", |firmware, input| {
        firmware.refuse_if(input, 2, |firmware, access| {
            let (profile, operation) =
                (&firmware.profile, if input.function().writes() { Operation::Write } else { Operation::Read });
            access.span.count() <= profile.limits.of(input.function()).most
                && profile.may_refuse_across(access.table, access.span)
                && profile.map.pieces(access.table, access.span).all(|(area, _)| area.serves(operation))
        })
    })
    .when(|profile| !profile.joins_areas()),
    fault("spare-bits-set", BitPacking, "the spare bits of a read's last byte are ones", |firmware, input| {
        let access = input.access()?;
        let used = 0xFF >> access.table.spare_bits(access.span.count());
        firmware.edit(input, |reply| {
            *reply.last_mut()? |= !used;
            Some(())
        })
    })
    .only(&[1, 2])
    .when(|profile| !profile.has_zero_spare_bits()),
    fault("no-queue-is-04", FifoPointer, "a pointer to no queue is answered with exception 04", |firmware, input| {
        firmware.miscode(input, Reason::NoQueue, 4)
    })
    .only(&[24]),
    fault(
        "good-values-stored",
        ValueRange,
        "FC 16 stores the values before one that is out of range",
        |firmware, input| {
            firmware.on(input, Some(Reason::Value), |firmware, _| {
                let access = input.access()?;
                for (address, value) in access.span.addresses().zip(access.values) {
                    let area = firmware.profile.map.area_at(Table::Holding, address)?;
                    if !area.values.contains(&value) || input.adu.pdu.len() != 6 + 2 * access.span.count() as usize {
                        break;
                    }
                    firmware.store(Table::Holding, address, &[value]);
                }
                None
            })
        },
    )
    .only(&[16]),
    fault(
        "standard-codes-on-tcp",
        TooMany,
        "on TCP the standard's codes 02 and 03 stand for 03, 10 and 12",
        |firmware, input| {
            let answer = firmware.answer(input);
            Some(match answer.reason {
                Some(Reason::TooMany | Reason::ByteCount) => firmware.exception(input, 3),
                Some(Reason::ReadBarred) => firmware.exception(input, 2),
                _ => answer,
            })
        },
    )
    .when(|profile| is_of(profile, Family::Ac500) && profile.framing == Framing::Tcp),
    fault("takes-any-coil-value", CoilValue, "FC 05 takes any value", |firmware, input| {
        firmware.overlook(input, Reason::CoilValue)
    })
    .only(&[5])
    .when(|profile| is_of(profile, Family::Ac500)),
    fault("takes-quantity-0", ZeroQuantity, "a quantity of 0 is served", |firmware, input| {
        let is_whole = matches!(input.adu.pdu.get(5..)?, [] | [0]);
        if input.word(3)? == 0 && is_whole { firmware.overlook(input, Reason::NoQuantity) } else { None }
    })
    .only(&[1, 2, 3, 4, 15, 16])
    .when(|profile| is_of(profile, Family::Ac500)),
    fault(
        "wrong-length-is-03",
        ShortBody,
        "FC 01 to 06 of a wrong length are answered with exception 03",
        |firmware, input| {
            instead(firmware, input, &[Reason::TooShort, Reason::TooLong], |firmware, input| {
                firmware.exception(input, 3)
            })
        },
    )
    .only(&[1, 2, 3, 4, 5, 6])
    .when(|profile| is_of(profile, Family::ModbusPn)),
    fault("surplus-ignored", LongBody, "bytes after a whole read request are ignored", |firmware, input| {
        firmware.on(input, Some(Reason::TooLong), |firmware, _| Some(firmware.as_if(input, |adu| adu.pdu.truncate(5))))
    })
    .only(&[1, 2, 3, 4])
    .when(|profile| is_of(profile, Family::CmPtp)),
    fault(
        "limits-are-04",
        WriteLimit,
        "a request over a limit or a data area's edge gets exception 04",
        |firmware, input| {
            let reasons = [Reason::WriteBarred, Reason::ReadBarred, Reason::CrossesBlock];
            instead(firmware, input, &reasons, |firmware, input| firmware.exception(input, 4))
        },
    )
    .when(|profile| is_of(profile, Family::CmPtp)),
    fault("reads-2000-bits", TooMany, "2000 bits are read with extended addressing too", |firmware, input| {
        if input.word(3)? <= 2000 { firmware.overlook(input, Reason::TooMany) } else { None }
    })
    .only(&[1, 2])
    .when(|profile| profile.framing == Framing::RtuExtended && profile.limits.read_bits.most == 1992),
    fault("takes-0100", CoilValue, "FC 05 takes 0100", |firmware, input| {
        if input.word(3)? == 0x0100 { firmware.overlook(input, Reason::CoilValue) } else { None }
    })
    .only(&[5])
    .when(|profile| profile.proviso_for(CoilValue, &[5, 0, 0, 1, 0]).is_some()),
    fault("larger-images", Unmapped, "the process images go on past the manual's sample", |firmware, input| {
        firmware.profile.proviso_for(Unmapped, &input.adu.pdu)?;
        if input.access()?.span.end > 0x1_0000 {
            return None;
        }
        instead(firmware, input, &[Reason::NoArea, Reason::PastArea], Firmware::pretend)
    })
    .only(&[1, 2, 4])
    .when(|profile| is_of(profile, Family::CmPtp)),
];
