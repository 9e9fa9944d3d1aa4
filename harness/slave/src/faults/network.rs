//! Faults in the MBAP header, the stream and the connection.

use std::time::Duration;

use mbspec_link::{Action, Signal};
use mbspec_profile::Rule::*;
use mbspec_wire::{Framing, Length, Unit};

use super::firmware::filtered;
use super::line::{miswired, wrapped};
use super::{Fault, fault};
use crate::Habit;
use crate::device::Reason;
use crate::slave::Answer;

fn is_tcp(profile: &mbspec_profile::Profile) -> bool {
    !profile.framing.is_serial()
}

pub(super) const FAULTS: &[Fault] = &[
    fault(
        "transaction-low-byte-only",
        TransactionId,
        "the transaction id's high byte comes back as 00",
        |firmware, input| firmware.mangle(input, |frame| frame[0] = 0),
    ),
    fault("transaction-zero-dropped", TransactionId, "transaction id 0 is taken for no request", |_, input| {
        (input.adu.transaction == 0).then(Answer::default)
    }),
    fault(
        "exception-has-transaction-0",
        TransactionId,
        "an exception does not carry the transaction id",
        |firmware, input| {
            firmware.on(input, Some(Reason::Function), |firmware, answer| {
                firmware.reframe(answer, |adu| {
                    adu.transaction = 0;
                    Some(())
                })
            })
        },
    ),
    fault("unit-0-is-broadcast", ServerUnit, "unit 0 is not answered", |_, input| {
        (input.adu.unit == Unit::BROADCAST).then(Answer::default)
    })
    // At such a unit the device may be a gateway.
    .allowed_when(|profile| (1..=247).contains(&profile.unit.0)),
    fault("unit-not-copied", AnyUnit, "every reply carries the configured unit", |firmware, input| {
        let unit = firmware.slave.unit.0 as u8;
        firmware.mangle(input, |frame| frame[6] = unit)
    }),
    fault(
        "length-without-unit",
        ReplyFrame,
        "the length field of an FC 06 reply leaves out the unit id",
        |firmware, input| firmware.mangle(input, |frame| frame[5] -= 1),
    )
    .only(&[6])
    .when(is_tcp),
    fault(
        "protocol-high-byte-unchecked",
        ProtocolId,
        "only the protocol id's low byte is looked at",
        |firmware, input| {
            (input.damage == Some(Reason::ProtocolId) && input.frame.get(3) == Some(&0))
                .then(|| firmware.as_if(input, |_| ()))
        },
    ),
    wrapped(
        "header-length-ignored",
        HeaderLength,
        "a segment is taken for a request, whatever its length field says",
        |station, _| {
            filtered(station, |station, now, signal, actions| match signal {
                Signal::Bytes(bytes) if bytes.len() == 12 => {
                    station.hear(now, Signal::Bytes(&[&bytes[..4], &[0, 6], &bytes[6..]].concat()), actions)
                }
                other => station.hear(now, other, actions),
            })
        },
    ),
    wrapped("pieces-dropped", InPieces, "a segment that is not a whole request is thrown away", |station, _| {
        filtered(station, |station, now, signal, actions| {
            if let Signal::Bytes(bytes) = signal
                && let Length::Exactly(length) = Framing::Tcp.request_len(bytes)
                && length <= bytes.len()
            {
                station.hear(now, signal, actions);
            }
        })
    }),
    wrapped(
        "second-request-dropped",
        TwoInOneSegment,
        "what follows the first request in a segment is thrown away",
        |station, _| {
            filtered(station, |station, now, signal, actions| match signal {
                Signal::Bytes(bytes) if bytes.len() == 24 && bytes[5] == 6 => {
                    station.hear(now, Signal::Bytes(&bytes[..12]), actions)
                }
                other => station.hear(now, other, actions),
            })
        },
    ),
    miswired("one-connection-only", Connections, "a second client is turned away", |wiring| {
        wiring.reception.connections = 1
    }),
    wrapped(
        "third-connection-dead",
        Reconnect,
        "every third connection is closed at its first request",
        |station, ordinal| {
            filtered(station, move |station, now, signal, actions| {
                if ordinal % 3 == 2 { actions.push(Action::Close) } else { station.hear(now, signal, actions) }
            })
        },
    ),
    wrapped("connections-never-freed", Reconnect, "no connection is served after the 64th", |station, ordinal| {
        filtered(
            station,
            move |station, now, signal, actions| {
                if ordinal >= 64 { actions.push(Action::Close) } else { station.hear(now, signal, actions) }
            },
        )
    })
    .undone_by(|habit| matches!(habit, Habit::DeafAfterConnect(_))),
    wrapped("deaf-after-protocol-id", ProtocolId, "a foreign protocol id leaves its connection deaf", |station, _| {
        let mut is_deaf = false;
        filtered(station, move |station, now, signal, actions| {
            is_deaf |= matches!(signal, Signal::Bytes(bytes) if bytes.len() == 12 && bytes[2..4] != [0, 0]);
            if !is_deaf {
                station.hear(now, signal, actions);
            }
        })
    })
    .undone_by(|habit| matches!(habit, Habit::ClosesAfterReply)),
    wrapped(
        "body-taken-from-next-request",
        ShortBody,
        "a read without a body takes the next four bytes for it",
        |station, _| {
            let mut owed = 0;
            filtered(station, move |station, now, signal, actions| match signal {
                Signal::Bytes([_, _, 0, 0, 0, 2, _, 1..=4]) => owed = 4,
                Signal::Bytes(bytes) => {
                    let rest = bytes.get(std::mem::take(&mut owed)..).unwrap_or_default();
                    station.hear(now, Signal::Bytes(rest), actions);
                }
                other => station.hear(now, other, actions),
            })
        },
    )
    .when(|profile| is_tcp(profile) && profile.clause(NoData).is_none()),
    fault(
        "closes-after-exception",
        OpenAfterException,
        "the connection is closed after an exception",
        |firmware, input| {
            firmware.on(input, Some(Reason::Function), |_, answer| Some(Answer { closes: true, ..answer }))
        },
    ),
    miswired("no-receive-timeout", ReceiveTimeout, "half a request is waited for without end", |wiring| {
        wiring.reception.receive_timeout = None
    }),
    miswired("receive-timeout-too-short", ReceiveTimeout, "RECV_TIMEOUT is a tenth of what was set", |wiring| {
        wiring.reception.receive_timeout = wiring.reception.receive_timeout.map(|timeout| timeout / 10);
    }),
    wrapped("idle-connection-closed", IdleConnection, "RECV_TIMEOUT also runs between requests", |station, _| {
        let mut last = None;
        filtered(station, move |station, now, signal, actions| match last.replace(now) {
            Some(last) if now - last > Duration::from_millis(400) => actions.push(Action::Close),
            _ => station.hear(now, signal, actions),
        })
    }),
];
