//! Faults in finding frames on a serial line.

use std::time::Duration;

use mbspec_link::Signal;
use mbspec_profile::{Profile, Rule, Rule::*};
use mbspec_wire::{Framing, Length, Unit};

use super::firmware::{Firmware, filtered};
use super::{Fault, Mechanism, Wrap, fault, hears_other_units};
use crate::Pace;
use crate::device::Reason;
use crate::receiver::Wiring;
use crate::slave::{Answer, Input};

pub(super) const fn miswired(
    name: &'static str,
    breaks: Rule,
    description: &'static str,
    change: fn(&mut Wiring),
) -> Fault {
    Fault::new(name, breaks, description, Mechanism::Wiring(change))
}

pub(super) const fn wrapped(name: &'static str, breaks: Rule, description: &'static str, wrap: Wrap) -> Fault {
    Fault::new(name, breaks, description, Mechanism::Station(wrap))
}

fn is_rtu(profile: &Profile) -> bool {
    profile.framing.is_rtu()
}

/// Serves a damaged frame if the checksum byte at this distance from the end is right.
fn checks_one_byte(firmware: &mut Firmware, input: &Input<'_>, back: usize) -> Option<Answer> {
    let good = firmware.slave.framing.encode(0, input.adu.unit, &input.adu.pdu);
    let is_right = good.iter().nth_back(back) == input.frame.iter().nth_back(back);
    (input.damage == Some(Reason::Checksum) && is_right).then(|| firmware.as_if(input, |_| ()))
}

/// Serves a good frame that lies within a damaged one and begins at one of `starts`.
fn digs_out(firmware: &mut Firmware, input: &Input<'_>, mut starts: std::ops::Range<usize>) -> Option<Answer> {
    let framing = firmware.slave.framing;
    let within = |start: usize| match framing.request_len(input.frame.get(start..)?) {
        Length::Exactly(length) => framing.decode(input.frame.get(start..start + length)?).ok(),
        _ => None,
    };
    if input.damage.is_some()
        && let Some(found) = starts.find_map(within)
    {
        Some(firmware.as_if(input, |adu| *adu = found))
    } else {
        None
    }
}

fn answers_unit(firmware: &mut Firmware, input: &Input<'_>, is_taken: fn(u16, u16) -> bool) -> Option<Answer> {
    let (own, asked) = (firmware.slave.unit, input.adu.unit);
    if input.damage.is_some() || asked == Unit::BROADCAST || !is_taken(own.0, asked.0) {
        return None;
    }
    let answer = firmware.as_if(input, |adu| adu.unit = own);
    firmware.reframe(answer, |adu| {
        adu.unit = asked;
        Some(())
    })
}

pub(super) const FAULTS: &[Fault] = &[
    fault("crc-high-byte-unchecked", BadChecksum, "only the CRC's low byte is compared", |firmware, input| {
        checks_one_byte(firmware, input, 1)
    })
    .when(is_rtu),
    fault(
        "crc-low-byte-unchecked",
        BadChecksum,
        "only the CRC's high byte is compared, and only for FC 16",
        |firmware, input| checks_one_byte(firmware, input, 0),
    )
    .only(&[16])
    .when(is_rtu),
    fault(
        "long-frames-unchecked",
        BadChecksum,
        "the checksum of a frame over 20 bytes is not looked at",
        |firmware, input| {
            (input.damage == Some(Reason::Checksum) && input.frame.len() > 20).then(|| firmware.as_if(input, |_| ()))
        },
    ),
    fault("deaf-after-bad-checksum", BadChecksum, "the request after a bad checksum is lost", |firmware, input| {
        firmware.deaf_after(input, |answer| answer.reason == Some(Reason::Checksum))
    }),
    fault("deaf-after-truncated-frame", Truncated, "the request after a truncated frame is lost", |firmware, input| {
        firmware.deaf_after(input, |answer| answer.reason == Some(Reason::Incomplete))
    }),
    fault("last-byte-optional", Truncated, "a frame that lacks its last byte is served", |firmware, input| {
        if input.damage != Some(Reason::Incomplete) {
            return None;
        }
        let framing = firmware.slave.framing;
        let whole = (0..=u8::MAX).find_map(|last| framing.decode(&[input.frame, &[last]].concat()).ok())?;
        Some(firmware.as_if(input, |adu| *adu = whole))
    })
    .when(is_rtu),
    fault("answers-every-unit", OtherUnit, "the address is not looked at", |firmware, input| {
        answers_unit(firmware, input, |own, asked| own != asked)
    })
    .only(&[1, 2, 3, 4])
    .when(hears_other_units),
    fault("unit-top-bit-ignored", OtherUnit, "the address is compared in seven bits", |firmware, input| {
        answers_unit(firmware, input, |own, asked| own ^ asked == 0x80)
    })
    .when(hears_other_units),
    fault("answers-unit-255", OtherUnit, "unit 255 is taken for its own", |firmware, input| {
        answers_unit(firmware, input, |own, asked| own != asked && asked == 255)
    })
    .when(hears_other_units),
    fault(
        "extended-high-byte-ignored",
        OtherUnit,
        "only the low byte of a two-byte address is compared",
        |firmware, input| answers_unit(firmware, input, |own, asked| own != asked && own & 0xFF == asked & 0xFF),
    )
    .when(|profile| profile.framing == Framing::RtuExtended),
    fault("deaf-after-other-unit", OtherUnit, "the request after one for an absent unit is lost", |firmware, input| {
        firmware.deaf_after(input, |answer| answer.reason == Some(Reason::OtherUnit))
    })
    .when(hears_other_units),
    wrapped("colon-does-not-restart", AsciiRestart, "a colon within a frame is an ordinary character", |station, _| {
        let mut is_within = false;
        filtered(station, move |station, now, signal, actions| {
            let Signal::Bytes(bytes) = signal else { return };
            for &byte in bytes {
                station.hear(now, Signal::Bytes(&[if byte == b':' && is_within { b'?' } else { byte }]), actions);
                is_within = byte != b'\n';
            }
        })
    }),
    miswired("gap-limit-halved", GapTolerated, "half the allowed pause spoils a frame", |wiring| {
        wiring.reception.longest_gap /= 2
    }),
    miswired("gap-limit-doubled", GapSpoils, "a pause of twice the limit does no harm", |wiring| {
        wiring.reception.longest_gap *= 2;
        wiring.reception.end_of_frame =
            wiring.reception.end_of_frame.max(wiring.reception.longest_gap.min(Duration::from_millis(300)));
    }),
    miswired("frame-gap-doubled", FrameGap, "frames need twice the silence between them", |wiring| {
        wiring.reception.end_of_frame *= 2
    }),
    fault("frames-end-by-length", NoGap, "the first of two frames with no gap is served", |firmware, input| {
        digs_out(firmware, input, 0..1)
    }),
    fault("hunts-in-normal-mode", NoiseSpoils, "noise before a frame is skipped", |firmware, input| {
        digs_out(firmware, input, 1..8)
    }),
    miswired("suppression-does-nothing", NoiseIgnored, "interference suppression behaves as normal mode", |wiring| {
        wiring.reception.hunts_for = None
    }),
    wrapped("parity-ignored", CharacterError, "a character with a parity error is taken as it is", |station, _| {
        filtered(station, |station, now, signal, actions| match signal {
            Signal::BadCharacter(byte) => station.hear(now, Signal::Bytes(&[byte]), actions),
            other => station.hear(now, other, actions),
        })
    }),
    wrapped("break-ignored", Break, "a BREAK within a frame goes unnoticed", |station, _| {
        filtered(station, |station, now, signal, actions| {
            if signal != Signal::Break {
                station.hear(now, signal, actions);
            }
        })
    }),
    miswired("replies-at-once", ReplyGap, "the reply begins as soon as the CRC is in", |wiring| {
        (wiring.pace, wiring.reply_time) = (Some(Pace::Instant), Duration::ZERO)
    }),
    fault(
        "early-request-hangs",
        EarlyRequest,
        "a request that comes before the reply makes it lose the next one",
        |firmware, input| firmware.deaf_after(input, |answer| answer.reason == Some(Reason::Overlap)),
    ),
];
