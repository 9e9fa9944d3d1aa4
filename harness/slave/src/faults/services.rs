//! Faults in the functions that do more than move bits and registers.

use mbspec_profile::Rule::*;
use mbspec_wire::{Function, SubFunction, Table, pdu};

use super::firmware::Firmware;
use super::{Fault, fault};
use crate::device::Reason;
use crate::slave::{Answer, Input};

/// Makes FC 11 also count each request of which `counts` holds.
fn also_counts(firmware: &mut Firmware, input: &Input<'_>, counts: fn(&Input<'_>, &Answer) -> bool) -> Option<Answer> {
    let answer = firmware.answer(input);
    firmware.count += u64::from(counts(input, &answer));
    if input.function() != Function::EVENT_COUNTER {
        return Some(answer);
    }
    let raise = |adu: &mut mbspec_wire::Adu| {
        let count = pdu::word(&adu.pdu, 3)?;
        adu.pdu[3..5].copy_from_slice(&count.wrapping_add(firmware.count as u16).to_be_bytes());
        Some(())
    };
    firmware.reframe(answer.clone(), raise).or(Some(answer))
}

/// Echoes this sub-function without doing it.
fn only_echoes(firmware: &mut Firmware, input: &Input<'_>, sub_function: u16) -> Option<Answer> {
    (input.word(1)? == sub_function && input.damage.is_none()).then(|| firmware.reply(input, &input.adu.pdu))
}

pub(super) const FAULTS: &[Fault] = &[
    fault("status-byte-wrong", ExceptionStatus, "FC 07 returns another status", |firmware, input| {
        firmware.edit(input, |reply| {
            *reply.last_mut()? ^= 1;
            Some(())
        })
    })
    .only(&[7]),
    fault("echo-bytes-swapped", Echo, "FC 08 returns its word low byte first", |firmware, input| {
        firmware.edit(input, |reply| {
            reply.get_mut(3..)?.reverse();
            Some(())
        })
    })
    .only(&[8]),
    fault(
        "long-echo-hangs",
        LongEcho,
        "the request after an echo of several words is lost, and so is the rest of the echo",
        |firmware, input| {
            let answer =
                firmware.deaf_after(input, |_| input.function() == Function::DIAGNOSTICS && input.adu.pdu.len() > 5)?;
            if !firmware.armed {
                return Some(answer);
            }
            let cut = firmware.reframe(answer.clone(), |adu| {
                adu.pdu.truncate(5);
                Some(())
            });
            cut.or(Some(answer))
        },
    ),
    fault(
        "optimized-echo-refused",
        OptimizedDiagnostics,
        "with performance optimisation FC 08 is unknown",
        |firmware, input| Some(firmware.exception(input, 1)),
    )
    .only(&[8]),
    fault("crc-errors-not-counted", Counters, "the bus error count stays at zero", |firmware, input| {
        only_echoes(firmware, input, 0x0C)
    })
    .only(&[8]),
    fault("other-units-counted-as-own", Counters, "the own-message count is the bus count", |firmware, input| {
        if input.word(1)? != 0x0E {
            return None;
        }
        let answer = firmware.as_if(input, |adu| adu.pdu[2] = 0x0B);
        firmware.reframe(answer, |adu| {
            *adu.pdu.get_mut(2)? = 0x0E;
            Some(())
        })
    })
    .only(&[8]),
    fault(
        "clear-does-nothing",
        ClearCounters,
        "FC 08 sub-function 000A is echoed and clears nothing",
        |firmware, input| only_echoes(firmware, input, 0x0A),
    )
    .only(&[8]),
    fault("listen-only-not-entered", ListenOnly, "FC 08 sub-function 0004 is silent and does nothing", |_, input| {
        (input.word(1)? == 4).then(Answer::default)
    })
    .only(&[8]),
    fault(
        "delimiter-not-changed",
        AsciiDelimiter,
        "FC 08 sub-function 0003 is echoed and does nothing",
        |firmware, input| only_echoes(firmware, input, 3),
    )
    .only(&[8]),
    fault("event-counter-counts-itself", EventCounter, "FC 11 counts FC 11", |firmware, input| {
        also_counts(firmware, input, |input, _| input.function() == Function::EVENT_COUNTER)
    }),
    fault("event-counter-counts-broadcasts", EventCounterExclusions, "FC 11 counts broadcasts", |firmware, input| {
        also_counts(firmware, input, |input, _| input.is_broadcast())
    }),
    fault("event-counter-counts-damage", EventCounterExclusions, "FC 11 counts damaged frames", |firmware, input| {
        also_counts(firmware, input, |input, _| input.damage.is_some())
    }),
    fault("event-counter-counts-refusals", EventCounterRefusals, "FC 11 counts refused requests", |firmware, input| {
        also_counts(firmware, input, |_, answer| answer.reason == Some(Reason::Function))
    }),
    fault("writes-while-listening", ListenOnly, "in listen-only mode FC 06 is still carried out", |firmware, input| {
        firmware.on(input, Some(Reason::ListenOnly), |firmware, _| {
            let access = input.access()?;
            firmware.store(access.table, access.span.start, &access.values);
            None
        })
    })
    .only(&[6]),
    fault("event-log-counts-apart", EventLog, "FC 12 has an event count of its own", |firmware, input| {
        firmware.edit(input, |reply| {
            let high = reply.get_mut(4)?;
            *high = high.wrapping_add(1);
            Some(())
        })
    })
    .only(&[12])
    .when(|profile| profile.serves(Function::EVENT_COUNTER)),
    fault(
        "diagnostic-register-sticks",
        ClearCounters,
        "the diagnostic register is never cleared",
        |firmware, input| {
            if input.word(1)? != 2 {
                return None;
            }
            firmware.edit(input, |reply| {
                *reply.last_mut()? |= 1;
                Some(())
            })
        },
    )
    .only(&[8])
    .when(|profile| {
        profile.citation("register-cleared").is_some() && profile.sub_functions.contains(&SubFunction::REGISTER)
    }),
    fault("event-log-status-wrong", EventLog, "FC 12 has status 0001", |firmware, input| {
        firmware.edit(input, |reply| {
            *reply.get_mut(3)? = 1;
            Some(())
        })
    })
    .only(&[12]),
    fault("event-log-oldest-first", EventLog, "FC 12 lists its events from the oldest on", |firmware, input| {
        firmware.edit(input, |reply| reply.get_mut(8..).map(<[u8]>::reverse))
    })
    .only(&[12]),
    fault("message-count-is-zero", EventLog, "FC 12 has no message count", |firmware, input| {
        firmware.edit(input, |reply| reply.get_mut(6..8).map(|count| count.fill(0)))
    })
    .only(&[12])
    .when(|profile| profile.sub_functions.contains(&mbspec_wire::SubFunction::BUS_MESSAGES)),
    fault("event-log-never-cleared", EventLog, "FC 12 always has 64 events", |firmware, input| {
        firmware.edit(input, |reply| {
            *reply.get_mut(1)? = 70;
            reply.resize(72, 0x40);
            Some(())
        })
    })
    .only(&[12])
    .when(|profile| profile.sub_functions.contains(&mbspec_wire::SubFunction::RESTART)),
    fault("run-indicator-is-01", ServerId, "FC 17 says 01 for running", |firmware, input| {
        firmware.edit(input, |reply| {
            *reply.last_mut()? = 1;
            Some(())
        })
    })
    .only(&[17]),
    fault("second-file-group-dropped", ReadFile, "FC 20 returns only its first group", |firmware, input| {
        (input.adu.pdu.get(1) == Some(&14)).then(|| {
            firmware.as_if(input, |adu| {
                adu.pdu = pdu::with_data(vec![20], &adu.pdu[2..].iter().copied().take(7).collect::<Vec<_>>())
            })
        })
    })
    .only(&[20]),
    fault(
        "file-write-one-record-late",
        WriteFile,
        "FC 21 also overwrites the record after its first group",
        |firmware, input| {
            firmware.on(input, None, |firmware, _| {
                firmware.slave.poke(
                    Table::File(input.word(3)?),
                    u32::from(input.word(5)?) + u32::from(input.word(7)?),
                    input.word(9)?,
                );
                None
            })
        },
    )
    .only(&[21]),
    fault("reference-type-unchecked", FileReference, "FC 20 takes any reference type", |firmware, input| {
        firmware.overlook(input, Reason::FileType)
    })
    .only(&[20]),
    fault("or-mask-not-masked", MaskWrite, "FC 22 applies all of its OR mask", |firmware, input| {
        firmware.on(input, None, |firmware, _| {
            let (address, or) = (input.word(1)?.into(), input.word(5)?);
            let value = firmware.slave.peek(Table::Holding, address)?;
            firmware.slave.poke(Table::Holding, address, value | or);
            None
        })
    })
    .only(&[22]),
    fault("reads-before-writing", ReadWrite, "FC 23 reads first and then writes", |firmware, input| {
        let before = firmware.as_if(input, |adu| adu.pdu = [&[3], adu.pdu.get(1..5).unwrap_or_default()].concat());
        firmware.on(input, None, |firmware, _| {
            firmware.reframe(before, |adu| {
                adu.pdu[0] = 23;
                Some(())
            })
        })
    })
    .only(&[23]),
    fault("queue-emptied-by-reading", Fifo, "a second FC 24 finds the queue empty", |firmware, input| {
        firmware.on(input, None, |firmware, _| firmware.every(2).then(|| firmware.reply(input, &[24, 0, 2, 0, 0])))
    })
    .only(&[24]),
    fault("any-pointer-is-a-queue", FifoPointer, "FC 24 returns an empty queue for any pointer", |firmware, input| {
        firmware.on(input, Some(Reason::NoQueue), |firmware, _| Some(firmware.reply(input, &[24, 0, 2, 0, 0])))
    })
    .only(&[24]),
    fault(
        "stream-does-not-restart",
        Identification,
        "a stream from an unknown object is refused",
        |firmware, input| (input.adu.pdu.get(2..) == Some(&[1, 0x54])).then(|| firmware.exception(input, 2)),
    )
    .only(&[43]),
    fault(
        "unknown-object-served",
        IdentificationObject,
        "an unknown identification object comes back empty",
        |firmware, input| {
            firmware.on(input, Some(Reason::NoObject), |firmware, _| {
                Some(firmware.reply(input, &[43, 14, 4, 0x81, 0, 0, 1, input.adu.pdu[3], 0]))
            })
        },
    )
    .only(&[43]),
    fault(
        "bad-read-code-draws-02",
        IdentificationCode,
        "a bad read code is answered with exception 02",
        |firmware, input| firmware.miscode(input, Reason::ReadCode, 2),
    )
    .only(&[43]),
];
