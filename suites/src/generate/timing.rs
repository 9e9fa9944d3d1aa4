//! Silences within and between frames, line errors, and when the reply comes.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_wire::{Function, Unit, pdu};

use super::{Cases, twice};
use crate::Suite::Timing;
use crate::script::{Rounds, Script};
use crate::values::{Round, pattern};
use crate::{Content, Events, Expect, Outcome, Piece, Step};

/// Added to a limit for a pause that any link can show.
const GENEROUS: Duration = Duration::from_millis(100);

fn under(limit: Duration) -> Duration {
    limit * 4 / 5
}

fn over(limit: Duration) -> Duration {
    limit * 5 / 4
}

fn at_once(content: Content) -> Piece {
    Piece::new(Duration::ZERO, content)
}

pub(super) fn generate(cases: &mut Cases<'_>) {
    reply_times(cases);
    let Some((read, _)) = cases.probes.first().filter(|_| cases.profile.framing.is_serial()) else { return };
    let write = cases
        .good_samples()
        .into_iter()
        .rfind(|sample| Function::BASIC.contains(&sample.function) && sample.function.writes());
    let requests: Vec<(&str, Rounds)> =
        [("read", twice(read.clone()))].into_iter().chain(write.map(|sample| ("write", sample.rounds))).collect();
    tolerated_gaps(cases);
    for (name, rounds) in &requests {
        spoiling_gaps(cases, name, rounds);
        line_errors(cases, name, rounds);
    }
    between_frames(cases);
    noise(cases);
    whole_bus(cases);
}

fn reply_times(cases: &mut Cases<'_>) {
    // The largest request of each function gives the device the most to do.
    for op in cases.distinct_ops().into_iter().filter(|op| !op.function.is_single()) {
        let Some(window) = cases.widest(op) else { continue };
        let span = window.head(cases.profile.limits.of(op.function).sure / window.step * window.step);
        cases.add(Timing, format!("in-time/{}", op.function.slug()), Rule::ReplyInTime, |script| {
            let [request, _] = Script::rounds(script.profile, op, span);
            script.ask(&request, script.helping(op.function, Outcome::Served));
            Some(())
        });
    }
    let gap = cases.profile.gaps.between_frames.min(cases.profile.line.characters(7) / 2);
    for sample in cases.good_samples().into_iter().filter(|_| cases.profile.framing.is_rtu()).collect::<Vec<_>>() {
        cases.add(Timing, format!("not-too-early/{}", sample.slug), Rule::ReplyGap, |script| {
            (script.needs.line, script.needs.resolution) = (true, Some(gap / 5));
            script.ask(
                &sample.rounds[0],
                Expect { not_before_us: under(gap).as_micros() as u64, ..script.served(Outcome::Served) },
            );
            Some(())
        });
    }
}

fn tolerated_gaps(cases: &mut Cases<'_>) {
    let (limit, is_rtu) = (cases.profile.gaps.tolerated, cases.profile.framing.is_rtu());
    type IsCut = fn(usize, usize) -> bool;
    let places: &[(&str, IsCut)] = &[
        ("middle", |index, length| index == length / 2),
        ("after-first-byte", |index, _| index == 1),
        ("before-last-byte", |index, length| index == length - 1),
        ("every-byte", |index, _| index > 0),
    ];
    // ASCII's limit is a second, so one place has to do.
    for &(name, has_gap) in &places[..if is_rtu { places.len() } else { 1 }] {
        cases.add(Timing, format!("gap-under-limit/{name}"), Rule::GapTolerated, |script| {
            script.needs.resolution = Some(limit - under(limit));
            let (request, expect) = script.good_request(0)?;
            let frame = script.frame(&request);
            let piece = |(index, &byte): (usize, &u8)| {
                let pause = if has_gap(index, frame.len()) { under(limit) } else { Duration::ZERO };
                Piece::new(pause, if index == 0 { Content::Frame(vec![byte]) } else { Content::Rest(vec![byte]) })
            };
            script.push(Step::in_pieces(frame.iter().enumerate().map(piece).collect(), expect));
            Some(())
        });
    }
}

fn spoiling_gaps(cases: &mut Cases<'_>, name: &str, rounds: &Rounds) {
    let (gaps, is_rtu) = (cases.profile.gaps, cases.profile.framing.is_rtu());
    let far = gaps.between_frames + GENEROUS.max(gaps.between_frames);
    let pauses = [
        ("far-over-limit", far, gaps.between_frames),
        ("over-limit", over(gaps.spoils), gaps.spoils),
        ("over-frame-gap", over(gaps.between_frames), gaps.between_frames),
    ];
    let applies = |&(label, _, limit): &(&str, Duration, Duration)| match label {
        "over-limit" => is_rtu || name == "read",
        "over-frame-gap" => is_rtu && limit != gaps.spoils,
        _ => is_rtu,
    };
    for (label, pause, limit) in pauses.into_iter().filter(applies) {
        cases.add(Timing, format!("gap-{label}/{name}"), Rule::GapSpoils, |script| {
            script.needs.resolution = Some(pause - limit);
            script.without_effect(rounds, |script, request| {
                // The last byte comes alone: a longer tail could look like a frame for another unit.
                let mut frame = script.frame(request);
                let tail = frame.split_off(frame.len() - 1);
                let pieces = vec![at_once(Content::Frame(frame.clone())), Piece::new(pause, Content::Rest(tail))];
                // With a CRC that ends in 00, the first part would be a good frame by itself.
                script.profile.framing.decode(&frame).err()?;
                script.push(Step::in_pieces(pieces, script.ignored(Rule::GapSpoils)?));
                Some(())
            })
        });
    }
}

fn line_errors(cases: &mut Cases<'_>, name: &str, rounds: &Rounds) {
    for (label, rule) in [("parity-error", Rule::CharacterError), ("break", Rule::Break)] {
        cases.add(Timing, format!("{label}/{name}"), rule, |script| {
            script.needs.disturbance = true;
            script.without_effect(rounds, |script, request| {
                let frame = script.frame(request);
                // The bytes are all there, so only a device that ignores the line error would answer.
                let (head, tail) = frame.split_at(frame.len() / 2);
                let (error, tail) = if rule == Rule::Break {
                    (Content::Break, tail)
                } else {
                    (Content::BadCharacter(tail[0]), &tail[1..])
                };
                let pieces = [Content::Frame(head.to_vec()), error, Content::Rest(tail.to_vec())].map(at_once);
                script.push(Step::in_pieces(pieces.into(), script.ignored(rule)?));
                Some(())
            })
        });
    }
}

fn between_frames(cases: &mut Cases<'_>) {
    let gap = cases.profile.gaps.between_frames;
    cases.add(Timing, "frame-gap/after-a-fragment", Rule::FrameGap, |script| {
        script.needs.resolution = Some(over(gap) - gap);
        let (request, expect) = script.good_request(0)?;
        let frame = script.frame(&request);
        let pieces = vec![at_once(Content::Frame(frame[..4].to_vec())), Piece::new(over(gap), Content::Frame(frame))];
        script.push(Step::in_pieces(pieces, Expect { events: Events::Unchecked, ..expect }));
        Some(())
    });
    cases.add(Timing, "frame-gap/none", Rule::NoGap, |script| {
        script.needs.line = true;
        let (request, _) = script.good_request(0)?;
        let pieces = [(), ()].map(|()| at_once(Content::Frame(script.frame(&request))));
        script.push(Step::in_pieces(pieces.into(), script.ignored(Rule::NoGap)?));
        Some(())
    });
    cases.add(Timing, "request-before-reply", Rule::EarlyRequest, |script| {
        script.needs.disturbance = true;
        let (request, _) = script.good_request(0)?;
        let pieces = [Duration::ZERO, over(gap)].map(|pause| Piece::new(pause, Content::Frame(script.frame(&request))));
        let step = script.push(Step::in_pieces(pieces.into(), Expect::new(Outcome::Anything, script.own)));
        (step.linger, step.patient) = (true, true);
        Some(())
    });
}

/// What surrounds a good frame with no gap: it spoils the frame, or is suppressed, as the mode says.
fn noise(cases: &mut Cases<'_>) {
    let rule = if cases.profile.clause(Rule::NoiseIgnored).is_some() { Rule::NoiseIgnored } else { Rule::NoiseSpoils };
    let byte = if cases.profile.unit.0 & 0xFF == 0xFF { 0xFE } else { 0xFF };
    let noises = [
        ("bytes", Content::Frame(vec![byte; 3])),
        ("parity-error", Content::BadCharacter(byte)),
        ("break", Content::Break),
    ];
    for (name, noise) in noises {
        for (side, is_before) in [("before", true), ("after", false)] {
            cases.add(Timing, format!("noise-{side}/{name}"), rule, |script| {
                // On a pty a frame ends at its CRC, so what comes after it belongs to no frame.
                (script.needs.line, script.needs.disturbance) = (!is_before, !matches!(noise, Content::Frame(_)));
                let (request, served) = script.good_request(0)?;
                let mut expect = if rule == Rule::NoiseIgnored { served } else { script.ignored(rule)? };
                expect.reply_to = Some((0, script.unit, pdu::function(&request)?));
                let mut pieces = vec![at_once(noise.clone()), at_once(Content::Frame(script.frame(&request)))];
                pieces.rotate_left(usize::from(!is_before));
                script.push(Step::in_pieces(pieces, expect));
                Some(())
            });
        }
    }
}

fn whole_bus(cases: &mut Cases<'_>) {
    let (twins, profile) = (cases.setup.twins, cases.profile);
    for op in cases.distinct_ops().into_iter().filter(|&op| op.can_be_broadcast()) {
        let Some(span) = cases.plainest(op).map(|window| window.middle(2)) else { continue };
        cases.add(Timing, format!("every-slave/{}", op.function.slug()), Rule::BroadcastReachesAll, |script| {
            script.needs.twins = true;
            for round in Round::BOTH {
                script.unit = Unit::BROADCAST;
                script.write(op, span.start, &pattern(profile, op.table, span, round));
                for &unit in twins.iter().chain([&profile.unit]) {
                    script.unit = unit;
                    script.check(op.table, span);
                }
            }
            // A slave hears the others' replies too, and needs its whole frame gap after them.
            script.pause_before_each(over(profile.gaps.between_frames));
            Some(())
        });
    }
}
