//! Frames that are garbled or cut short, each followed by a good request.

use mbspec_profile::Rule;
use mbspec_wire::{Framing, Unit};

use crate::generate::samples::Sample;
use crate::generate::{Cases, Definition, Topic};
use crate::script::{Rounds, Script};
use crate::{Events, Step, Suite};

pub(super) const CHECKSUMS: Topic = Topic::serial(
    bad_checksums,
    &[Definition::of(Rule::BadChecksum, "A frame with a wrong checksum or garbled content")],
);

fn bad_checksums(cases: &mut Cases<'_>) {
    let Some(read) = &cases.first_read() else { return };
    checksums(cases, read, &cases.samples_to_spoil(Rule::BadChecksum));
    garbled(cases, read);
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
        let short = Script::refused_rounds(cases.profile, op, window.head(1));
        let path = format!("bad-checksum-to-all/{}", op.function.slug());
        damaged_for(cases, path, Rule::BadChecksum, (Unit::BROADCAST, &short), flip_from_end(framing, 0, 0x01));
        if op.function.is_single() {
            continue;
        }
        // The last data byte of a long frame, which a checksum over too few bytes would miss.
        let long = Script::refused_rounds(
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

pub(super) const TRUNCATED: Topic = Topic::serial(truncated, &[Definition::of(Rule::Truncated, "A truncated frame")]);

fn truncated(cases: &mut Cases<'_>) {
    let Some(read) = &cases.first_read() else { return };
    let samples = &cases.samples_to_spoil(Rule::Truncated);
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

/// A case of a request whose frame `spoil` changes.
pub(super) fn damaged(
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
