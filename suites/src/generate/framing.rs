//! Damaged frames and other units' frames, each followed by a good request.

use std::time::Duration;

use mbspec_profile::{Profile, Rule};
use mbspec_wire::{ExceptionCode, Framing, Function, Unit, pdu};

use super::samples::Sample;
use super::{Cases, UNKNOWN_REQUEST, twice};
use crate::breach::distinct;
use crate::script::{Rounds, Script, read_of};
use crate::{Content, Events, Outcome, Piece, Step, Suite};

/// The units, other than its own, that a device must ignore: near misses, the ends of the range, and a CP 341's default.
pub fn foreign_units(profile: &Profile) -> Vec<Unit> {
    let (own, bits) = (profile.unit.0, if profile.framing == Framing::RtuExtended { 16 } else { 8 });
    let near = [own.wrapping_add(1), own.wrapping_sub(1), own.swap_bytes(), own & 0xFF]
        .into_iter()
        .chain((0..bits).map(|bit| own ^ (1 << bit)));
    let units =
        near.chain([1, 222, 247, 248, 255]).filter(|&unit| unit != 0 && unit != own && u32::from(unit) < 1 << bits);
    distinct(units.map(Unit))
}

pub(super) fn generate(cases: &mut Cases<'_>) {
    let samples = cases.good_samples();
    for sample in &samples {
        cases.add(Suite::Framing, format!("nothing-follows/{}", sample.slug), Rule::ReplyFrame, |script| {
            script.ask(&sample.rounds[0], script.helping(sample.function, Outcome::Served)).linger = true;
            Some(())
        });
    }
    let Some((read, _)) = cases.probes.first().filter(|_| cases.profile.framing.is_serial()) else { return };
    let read = twice(read.clone());
    checksums(cases, &read, &samples);
    garbled(cases, &read);
    truncated(cases, &read, &samples);
    other_units(cases, &read[0], &samples);
    if cases.profile.framing == Framing::Ascii {
        ascii(cases, &read);
    }
}

/// A case of a request whose frame `spoil` changes.
fn damaged(
    cases: &mut Cases<'_>,
    path: String,
    rule: Rule,
    rounds: &Rounds,
    spoil: impl Fn(Vec<u8>) -> Option<Vec<u8>>,
) {
    damaged_for(cases, path, rule, (cases.profile.unit, rounds), spoil);
}

fn damaged_for(
    cases: &mut Cases<'_>,
    path: String,
    rule: Rule,
    (unit, rounds): (Unit, &Rounds),
    spoil: impl Fn(Vec<u8>) -> Option<Vec<u8>>,
) {
    let framing = cases.profile.framing;
    cases.add(Suite::Framing, path, rule, |script| {
        script.without_effect(rounds, |script, request| {
            let good = framing.encode(0, unit, request);
            let frame = spoil(good.clone()).filter(|frame| framing.decode(frame).is_err())?;
            let mut expect = script.ignored(rule)?;
            if frame.get(..framing.head_len()) != good.get(..framing.head_len()) {
                // A device need not check a frame that is not addressed to it.
                expect.events = Events::Unchecked;
            }
            script.push(Step::new(frame, expect));
            Some(())
        })
    });
}

/// Changes the frame as bytes, which for ASCII lie behind its hex digits.
fn in_binary(framing: Framing, change: impl Fn(&mut [u8]) -> Option<()>) -> impl Fn(Vec<u8>) -> Option<Vec<u8>> {
    move |frame| {
        let mut binary = framing.to_binary(&frame);
        change(&mut binary).map(|()| framing.to_wire(binary))
    }
}

fn flip_from_end(framing: Framing, back: usize, bits: u8) -> impl Fn(Vec<u8>) -> Option<Vec<u8>> {
    in_binary(framing, move |binary| binary.iter_mut().nth_back(back).map(|byte| *byte ^= bits))
}

fn checksums(cases: &mut Cases<'_>, read: &Rounds, samples: &[Sample]) {
    let framing = cases.profile.framing;
    let bytes: &[(&str, usize, u8)] =
        if framing.is_rtu() { &[("crc-low", 1, 0x01), ("crc-high", 0, 0x80)] } else { &[("lrc", 0, 0x01)] };
    for sample in samples {
        for &(name, back, bits) in bytes {
            damaged(
                cases,
                format!("{name}/{}", sample.slug),
                Rule::BadChecksum,
                &sample.rounds,
                flip_from_end(framing, back, bits),
            );
        }
    }
    let length = framing.checksum_len();
    type Change = fn(&mut [u8]);
    let changes: [(&str, Change); 3] =
        [("swapped", <[u8]>::reverse), ("zero", |sum| sum.fill(0)), ("ones", |sum| sum.fill(0xFF))];
    for (name, change) in changes {
        let spoil = in_binary(framing, move |binary| binary.rchunks_mut(length).next().map(change));
        damaged(cases, format!("checksum-{name}"), Rule::BadChecksum, read, spoil);
    }
    for op in cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast()) {
        let Some(window) = cases.widest(op) else { continue };
        let short = Script::rounds(cases.profile, op, window.head(1));
        let path = format!("bad-checksum-to-all/{}", op.function.slug());
        damaged_for(cases, path, Rule::BadChecksum, (Unit::BROADCAST, &short), flip_from_end(framing, 0, 0x01));
        if op.function.is_single() {
            continue;
        }
        // The last data byte of a long frame, which a checksum over too few bytes would miss.
        let long = Script::rounds(
            cases.profile,
            op,
            window.head(cases.profile.limits.of(op.function).sure / window.step * window.step),
        );
        damaged(
            cases,
            format!("garbled/{}-last-data-byte", op.function.slug()),
            Rule::BadChecksum,
            &long,
            flip_from_end(framing, length, 0x01),
        );
    }
}

fn garbled(cases: &mut Cases<'_>, read: &Rounds) {
    let framing = cases.profile.framing;
    let fields = ["unit", "function", "address-high", "address-low", "quantity-high", "quantity-low"];
    for (offset, field) in fields.into_iter().enumerate() {
        // Bit 5 turns no read into a write.
        let spoil =
            in_binary(framing, move |binary| binary.get_mut(framing.head_len() - 1 + offset).map(|byte| *byte ^= 0x20));
        damaged(cases, format!("garbled/{field}"), Rule::BadChecksum, read, spoil);
    }
}

fn truncated(cases: &mut Cases<'_>, read: &Rounds, samples: &[Sample]) {
    let framing = cases.profile.framing;
    let whole = framing.frame_len(read[0].len());
    let cut = |missing: usize| move |frame: Vec<u8>| frame.get(..frame.len().checked_sub(missing)?).map(<[u8]>::to_vec);
    for missing in (1..whole).filter(|missing| framing.is_rtu() || [1, 2, 4, 9].contains(missing)) {
        damaged(cases, format!("truncated/read-to-{}-bytes", whole - missing), Rule::Truncated, read, cut(missing));
    }
    for sample in samples.iter().filter(|sample| sample.function.writes()) {
        damaged(cases, format!("truncated/{}-last-byte", sample.slug), Rule::Truncated, &sample.rounds, cut(1));
    }
}

fn other_units(cases: &mut Cases<'_>, read: &[u8], samples: &[Sample]) {
    let units = foreign_units(cases.profile);
    let say = |script: &mut Script<'_>, unit, pdu: &[u8]| {
        script.unit = unit;
        script.ask(pdu, script.ignored(Rule::OtherUnit)?);
        script.unit = script.profile.unit;
        Some(())
    };
    for &unit in &units {
        cases.add(Suite::Framing, format!("other-unit/{unit}"), Rule::OtherUnit, |script| say(script, unit, read));
    }
    let (Some(&unit), Some((table, span))) = (units.first(), read_of(read)) else { return };
    for sample in samples.iter().filter(|sample| !sample.function.writes() && read.first() != Some(&sample.function.0))
    {
        cases.add(Suite::Framing, format!("other-unit/{}", sample.slug), Rule::OtherUnit, |script| {
            say(script, unit, &sample.rounds[0])
        });
    }
    // A device that checks the function before the address would refuse this one aloud.
    cases.add(Suite::Framing, "other-unit/unknown-function", Rule::OtherUnit, |script| {
        say(script, unit, &UNKNOWN_REQUEST)
    });
    let function = Function::reading(table);
    let data = pdu::with_data(vec![function.0], &vec![0x01; table.data_len(span.count())]);
    for (name, reply) in
        [("with-its-reply", data), ("with-its-exception", pdu::exception(function, ExceptionCode::ILLEGAL_ADDRESS))]
    {
        cases.add(Suite::Framing, format!("other-unit/{name}"), Rule::OtherUnit, |script| {
            // Known before, so that whatever the foreign frames leave behind shows in the data.
            script
                .good_request(1)
                .and_then(|(request, _)| read_of(&request))
                .inspect(|&(table, span)| script.check(table, span));
            say(script, unit, read)?;
            say(script, unit, &reply)
        });
    }
}

fn ascii(cases: &mut Cases<'_>, read: &Rounds) {
    type Change = fn(&mut Vec<u8>);
    let changes: [(&str, Change); 3] = [
        ("not-hex", |frame| frame[5] = b'G'),
        ("odd-digits", |frame| frame.insert(frame.len() - 2, b'0')),
        ("no-carriage-return", |frame| _ = frame.remove(frame.len() - 2)),
    ];
    for (name, change) in changes {
        damaged(cases, format!("ascii/{name}"), Rule::BadChecksum, read, |mut frame| {
            change(&mut frame);
            Some(frame)
        });
    }
    cases.add(Suite::Framing, "ascii/colon-starts-over", Rule::AsciiRestart, |script| {
        let (request, expect) = script.good_request(0)?;
        let frame = script.frame(&request);
        let pieces = [frame[..7].to_vec(), frame].map(|bytes| Piece::new(Duration::ZERO, Content::Frame(bytes)));
        script.push(Step::in_pieces(pieces.into(), expect));
        Some(())
    });
}
