//! Faults in refusing: serving what must be refused, or refusing it in the wrong way.

use mbspec_profile::{Operation, Profile, Rule::*};
use mbspec_wire::{EventCode, Function, Span, Table};

use super::firmware::Firmware;
use super::{Fault, fault};
use crate::device::Reason;
use crate::slave::{Answer, Input};

/// Serves a quantity that is just one too large.
fn one_over(firmware: &mut Firmware, input: &Input<'_>) -> Option<Answer> {
    let is_one_over = input.access()?.span.count() == firmware.profile.limits.of(input.function()).most + 1;
    (is_one_over && input.damage.is_none()).then(|| firmware.pretend(input))
}

/// Serves a request whose last address alone is refused for `reason`.
fn one_past(firmware: &mut Firmware, input: &Input<'_>, reason: Reason) -> Option<Answer> {
    let access = input.access()?;
    let edge = firmware.profile.map.area_at(access.table, access.span.start)?.span.end;
    if access.span.end == edge + 1 { firmware.overlook(input, reason) } else { None }
}

/// Whether some served area of the table ends at a gap.
fn ends_at_gap(profile: &Profile, table: Table) -> bool {
    profile
        .map
        .table(table)
        .windows(2)
        .any(|pair| pair[0].serves(Operation::Read) && !pair[1].is_mapped() && pair[0].step() == 1)
}

fn has_gap(profile: &Profile, table: Table) -> bool {
    profile.map.table(table).iter().any(|area| !area.is_mapped())
}

fn drops(firmware: &mut Firmware, input: &Input<'_>, reason: Reason) -> Option<Answer> {
    firmware.on(input, Some(reason), |_, answer| Some(Answer { event: answer.event, ..Answer::default() }))
}

fn is_exception(answer: &Answer) -> bool {
    answer.reason.is_some() && !answer.frame.is_empty()
}

fn change_exception(firmware: &mut Firmware, input: &Input<'_>, change: fn(&mut Vec<u8>)) -> Option<Answer> {
    let answer = firmware.answer(input);
    if !is_exception(&answer) {
        return Some(answer);
    }
    let changed = firmware.reframe(answer.clone(), |adu| {
        change(&mut adu.pdu);
        Some(())
    });
    changed.or(Some(answer))
}

pub(super) const FAULTS: &[Fault] = &[
    fault("unknown-function-silent", UnknownFunction, "an unknown function is not answered", |firmware, input| {
        drops(firmware, input, Reason::Function)
    }),
    fault(
        "unknown-function-draws-03",
        UnknownFunction,
        "an unknown function is answered with exception 03",
        |firmware, input| firmware.miscode(input, Reason::Function, 3),
    ),
    fault("function-high-bits-ignored", UnknownFunction, "function 23 hex is served as FC 03", |firmware, input| {
        (input.function() == Function(0x23) && input.damage.is_none()).then(|| firmware.reply(input, &[0x23, 2, 0, 0]))
    }),
    fault(
        "unlisted-function-served",
        UnlistedFunction,
        "standard functions outside the profile are served",
        |firmware, input| {
            let is_standard = input.function().name().is_some();
            if is_standard { firmware.overlook(input, Reason::Function) } else { None }
        },
    ),
    fault(
        "vendor-function-hangs",
        VendorFunction,
        "the request after a user-defined function is lost",
        |firmware, input| firmware.deaf_after(input, |_| input.function() == Function(0x41)),
    ),
    fault(
        "sub-function-low-byte-only",
        SubFunction,
        "FC 08 looks at the low byte of its sub-function",
        |firmware, input| {
            if input.word(1)? & 0xFF == 0 { firmware.overlook(input, Reason::SubFunction) } else { None }
        },
    )
    .only(&[8]),
    fault("diagnostic-data-unchecked", DiagnosticData, "FC 08 takes any data word", |firmware, input| {
        firmware.overlook(input, Reason::Value)
    })
    .only(&[8]),
    fault("zero-quantity-read-served", ZeroQuantity, "FC 03 for no registers returns none", |firmware, input| {
        firmware.overlook(input, Reason::NoQuantity)
    })
    .only(&[3]),
    fault("zero-quantity-write-served", ZeroQuantity, "FC 15 for no coils is confirmed", |firmware, input| {
        firmware.overlook(input, Reason::NoQuantity)
    })
    .only(&[15]),
    fault("register-limit-one-over", TooMany, "FC 03 serves one register more than its limit", one_over).only(&[3]),
    fault("long-coil-write-accepted", TooMany, "FC 15 takes one coil more than its limit", one_over).only(&[15]).when(
        |profile| {
            profile.limits.write_bits.over == TooMany
                && 6 + Table::Coils.data_len(profile.limits.write_bits.most + 1) <= profile.limits.longest_pdu
        },
    ),
    fault("quantity-low-byte-only", TooMany, "FC 03 looks at the low byte of its quantity", |firmware, input| {
        (input.damage.is_none() && input.access()?.span.count() > 0x100)
            .then(|| firmware.as_if(input, |adu| adu.pdu[3] = 0))
    })
    .only(&[3]),
    fault("too-many-draws-04", TooMany, "too many bits are answered with exception 04", |firmware, input| {
        firmware.miscode(input, Reason::TooMany, 4)
    })
    .only(&[1])
    .when(|profile| {
        profile.limits.read_bits.over == TooMany
            && profile
                .clause(TooMany)
                .and_then(|clause| clause.refusal)
                .is_some_and(|refusal| refusal.certainty == mbspec_profile::Certainty::Exact)
    }),
    fault("own-limit-one-over", OverOwnLimit, "FC 16 takes one register more than the device's own limit", one_over)
        .only(&[16]),
    fault(
        "extended-limit-is-standard",
        OverExtendedLimit,
        "with extended addressing FC 16 still takes 123 registers",
        one_over,
    )
    .only(&[16]),
    fault(
        "optimized-limit-one-over",
        OverOptimizedLimit,
        "with performance optimisation FC 03 serves 14 registers",
        one_over,
    )
    .only(&[3]),
    fault(
        "oversize-write-accepted",
        Oversize,
        "FC 16 takes one register more than a frame holds",
        |firmware, input| {
            let is_oversize = input.adu.pdu.len() > firmware.profile.limits.longest_pdu
                && matches!(input.damage, None | Some(Reason::HeaderLength));
            is_oversize.then(|| firmware.pretend(input))
        },
    )
    .only(&[16]),
    fault(
        "empty-request-refused-aloud",
        NoData,
        "a request with no data is answered with exception 01 and the connection stays",
        |firmware, input| (input.adu.pdu.len() == 1).then(|| firmware.exception(input, 1)),
    ),
    fault("too-many-bytes-accepted", ByteCount, "FC 16 takes more data than its quantity needs", |firmware, input| {
        let needed = 6 + 2 * usize::from(input.word(3)?);
        if input.adu.pdu.len() > needed { firmware.overlook(input, Reason::ByteCount) } else { None }
    })
    .only(&[16]),
    fault("too-few-bytes-accepted", ByteCount, "FC 15 takes less data than its quantity needs", |firmware, input| {
        let needed = 6 + usize::from(input.word(3)?).div_ceil(8);
        if input.adu.pdu.len() < needed { firmware.overlook(input, Reason::ByteCount) } else { None }
    })
    .only(&[15])
    .when(|profile| profile.clause(CoilByteCount).is_none()),
    fault("coil-byte-count-unchecked", CoilByteCount, "FC 15 takes any byte count", |firmware, input| {
        firmware.overlook(input, Reason::ByteCount)
    })
    .only(&[15]),
    fault("short-write-accepted", ShortBody, "FC 16 does not notice that data is missing", |firmware, input| {
        firmware.overlook(input, Reason::TooShort)
    })
    .only(&[16]),
    fault("long-write-accepted", LongBody, "FC 06 does not notice surplus bytes", |firmware, input| {
        firmware.overlook(input, Reason::TooLong)
    })
    .only(&[6]),
    fault("coil-value-high-byte-only", CoilValue, "FC 05 takes FFxx for on", |firmware, input| {
        if input.word(3)? >> 8 == 0xFF { firmware.overlook(input, Reason::CoilValue) } else { None }
    })
    .only(&[5]),
    fault("unmapped-draws-03", Unmapped, "FC 01 outside the map is answered with exception 03", |firmware, input| {
        firmware.miscode(input, Reason::NoArea, 3)
    })
    .only(&[1])
    .when(|profile| has_gap(profile, Table::Coils)),
    fault("unmapped-write-confirmed", Unmapped, "FC 06 outside the map is confirmed", |firmware, input| {
        firmware.overlook(input, Reason::NoArea)
    })
    .only(&[6])
    .when(|profile| has_gap(profile, Table::Holding)),
    fault("address-top-bit-ignored", Unmapped, "FC 01 ignores the top bit of its address", |firmware, input| {
        (input.damage.is_none() && input.access()?.span.start >= 0x8000)
            .then(|| firmware.as_if(input, |adu| adu.pdu[1] &= 0x7F))
    })
    .only(&[1])
    .when(|profile| profile.map.pieces(Table::Coils, Span::at(0x8000, 0x4000)).all(|(area, _)| !area.is_mapped())),
    fault("area-end-one-over", PastEnd, "FC 01 serves one coil past the end of an area", |firmware, input| {
        one_past(firmware, input, Reason::PastArea)
    })
    .only(&[1])
    .when(|profile| ends_at_gap(profile, Table::Coils))
    // Serving unlisted coils as 0 is the habit itself.
    .undone_by(|habit| matches!(habit, crate::Habit::UnlistedConstant(_))),
    fault("address-wraps-around", PastEnd, "a request past 65535 goes on at 0", |firmware, input| {
        if input.access()?.span.end > Span::ALL.end { firmware.overlook(input, Reason::PastArea) } else { None }
    })
    .when(|profile| {
        profile.map.areas().any(|area| {
            area.span.end == Span::ALL.end
                && area.serves(Operation::Read)
                && (area.table.holds_bits() || area.block.as_ref().is_none_or(|block| !block.label.starts_with("db6")))
        })
    }),
    fault("crossing-by-one-served", CrossesBlock, "FC 03 serves one word from the next block", |firmware, input| {
        one_past(firmware, input, Reason::CrossesBlock)
    })
    .only(&[3]),
    fault("crossing-write-served", CrossesBlock, "FC 16 runs on into the next block", |firmware, input| {
        firmware.overlook(input, Reason::CrossesBlock)
    })
    .only(&[16]),
    fault("crossing-draws-03", CrossesBlock, "crossing is answered with another code", |firmware, input| {
        firmware.miscode(input, Reason::CrossesBlock, 3)
    })
    .mild(),
    fault(
        "missing-db-reads-zeros",
        MissingBlock,
        "FC 04 on a DB that does not exist returns zeros",
        |firmware, input| firmware.overlook(input, Reason::NoBlock),
    )
    .only(&[4]),
    fault(
        "missing-db-draws-02",
        MissingBlock,
        "a DB that does not exist is answered with exception 02",
        |firmware, input| firmware.miscode(input, Reason::NoBlock, 2),
    )
    .only(&[3]),
    fault("short-db-one-over", ShortBlock, "FC 03 serves one word past a short DB", |firmware, input| {
        one_past(firmware, input, Reason::BlockTooShort)
    })
    .only(&[3]),
    fault("db-number-wraps", BlockNumber, "a DB number above 65535 wraps round", |firmware, input| {
        firmware.overlook(input, Reason::BlockOverflow)
    }),
    fault("absent-memory-reads-zeros", AbsentMemory, "inputs that the CPU lacks read as zeros", |firmware, input| {
        firmware.overlook(input, Reason::NoMemory)
    })
    .only(&[2]),
    fault(
        "absent-memory-write-confirmed",
        AbsentMemoryWrite,
        "a write past the CPU's memory is confirmed",
        |firmware, input| firmware.overlook(input, Reason::NoMemoryToWrite),
    ),
    fault(
        "write-limit-checks-start-only",
        WriteLimit,
        "FC 15 checks only its first coil against the write limits",
        |firmware, input| {
            let access = input.access()?;
            let first_area = firmware.profile.map.area_at(access.table, access.span.start)?;
            if first_area.serves(Operation::Write) { firmware.overlook(input, Reason::WriteBarred) } else { None }
        },
    )
    .only(&[15]),
    fault("read-limit-unchecked-for-inputs", ReadLimit, "FC 02 ignores read protection", |firmware, input| {
        firmware.overlook(input, Reason::ReadBarred)
    })
    .only(&[2]),
    fault("instance-db-writable", InstanceDb, "FC 06 may write the instance DB", |firmware, input| {
        firmware.overlook(input, Reason::InstanceDb)
    })
    .only(&[6]),
    fault("read-only-write-confirmed", ReadOnly, "FC 05 to a read-only area is confirmed", |firmware, input| {
        firmware.overlook(input, Reason::NotWritable)
    })
    .only(&[5])
    .when(|profile| profile.map.table(Table::Coils).iter().any(|area| area.write.contains(&ReadOnly))),
    fault(
        "protected-write-hangs",
        ReadOnly,
        "the request after a write to a read-only area is lost",
        |firmware, input| firmware.deaf_after(input, |answer| answer.reason == Some(Reason::NotWritable)),
    ),
    fault("write-only-readable", WriteOnly, "write-only registers can be read", |firmware, input| {
        firmware.overlook(input, Reason::ReadBarred)
    }),
    fault("range-checked-for-first-value-only", ValueRange, "FC 16 checks only its first value", |firmware, input| {
        firmware.overlook(input, Reason::Value)
    })
    .only(&[16]),
    fault("split-value-hangs", SplitValue, "the request after a read of half a value is lost", |firmware, input| {
        let splits = |access: super::firmware::Access| {
            firmware
                .profile
                .map
                .area_at(access.table, access.span.start)
                .is_some_and(|area| !access.span.count().is_multiple_of(area.step()))
        };
        let is_split = input.access().is_some_and(splits);
        firmware.deaf_after(input, |_| is_split)
    }),
    fault("timer-address-by-bytes", TimerAddress, "timers may be read from any byte", |firmware, input| {
        if input.word(1)? % 8 == 0 { firmware.overlook(input, Reason::WordOffset) } else { None }
    }),
    fault("timer-quantity-by-bytes", TimerQuantity, "timers may be read by the byte", |firmware, input| {
        if input.word(3)? % 8 == 0 { firmware.overlook(input, Reason::WordCount) } else { None }
    }),
    fault("seventeen-timers-served", TimerLimit, "17 timers may be read at once", |firmware, input| {
        if input.word(3)? == 17 * 16 { firmware.overlook(input, Reason::TooManyTimers) } else { None }
    }),
    fault(
        "reads-while-stopped",
        NotRunning,
        "FC 04 is served while the function block is not running",
        |firmware, input| firmware.overlook(input, Reason::Stopped),
    )
    .only(&[4]),
    fault(
        "uninitialised-draws-06",
        NotInitialised,
        "before initialisation requests are answered with exception 06",
        |firmware, input| firmware.miscode(input, Reason::Stopped, 6),
    ),
    fault(
        "echo-while-stopped-hangs",
        StoppedEcho,
        "the request after FC 08 is lost while the function block is stopped",
        |firmware, input| firmware.deaf_after(input, |_| input.function() == Function::DIAGNOSTICS),
    ),
    fault("exception-byte-short", ExceptionFrame, "an exception has no code byte", |firmware, input| {
        change_exception(firmware, input, |reply| reply.truncate(1))
    }),
    fault("exception-byte-long", ExceptionFrame, "an FC 16 exception has a byte too many", |firmware, input| {
        change_exception(firmware, input, |reply| reply.push(0x55))
    })
    .only(&[16]),
    fault("exception-keeps-last-function", ExceptionFrame, "an FC 06 exception says FC 16", |firmware, input| {
        change_exception(firmware, input, |reply| reply[0] = 0x90)
    })
    .only(&[6]),
    fault("deaf-after-five-refusals", Recovers, "five refusals in a row lose the next request", |firmware, input| {
        if firmware.count >= 5 {
            firmware.count = 0;
            return Some(Answer::default());
        }
        let answer = firmware.answer(input);
        firmware.count = if is_exception(&answer) { firmware.count + 1 } else { 0 };
        Some(answer)
    }),
    fault(
        "stale-data-after-refusal",
        Recovers,
        "the read after a refusal returns the refusal's bytes as data",
        |firmware, input| {
            let (answer, was_refused) = (firmware.answer(input), firmware.armed);
            firmware.armed = is_exception(&answer);
            let is_read = matches!(input.function().0, 1..=4);
            if !(was_refused && is_read) {
                return Some(answer);
            }
            let stale = |adu: &mut mbspec_wire::Adu| {
                *adu.pdu.get_mut(2)? ^= 1;
                Some(())
            };
            firmware.reframe(answer.clone(), stale).or(Some(answer))
        },
    ),
    fault("wrong-event", Events, "an unknown function logs the next event number", |firmware, input| {
        firmware.on(input, Some(Reason::Function), |_, answer| {
            Some(Answer { event: answer.event.map(|event| EventCode(event.0 + 1)), ..answer })
        })
    }),
];
