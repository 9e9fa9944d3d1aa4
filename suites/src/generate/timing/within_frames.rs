//! Pauses and line errors within a frame.

use std::time::Duration;

use mbspec_profile::Rule;

use super::{at_once, over, under};
use crate::Suite::Timing;
use crate::generate::{Cases, Definition, Topic};
use crate::script::Rounds;
use crate::{Content, Piece, Step};

/// Added to a limit for a pause that any link can show.
const GENEROUS: Duration = Duration::from_millis(100);

pub(super) const TOLERATED: Topic = Topic::serial(
    tolerated_gaps,
    &[Definition::of(Rule::GapTolerated, "A pause within a frame that is under the limit does no harm")],
);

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

pub(super) const SPOILT: Topic = Topic::serial(
    spoilt_frames,
    &[
        Definition::of(Rule::GapSpoils, "A frame with a pause over the limit"),
        Definition::of(Rule::CharacterError, "A frame with a parity or framing error"),
        Definition::of(Rule::Break, "A frame with a BREAK in it"),
    ],
);

fn spoilt_frames(cases: &mut Cases<'_>) {
    let requests = [("read", cases.first_read()), ("write", cases.basic_write().map(|sample| sample.rounds))];
    for (name, rounds) in &requests {
        let Some(rounds) = rounds else { continue };
        spoiling_gaps(cases, name, rounds);
        line_errors(cases, name, rounds);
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
