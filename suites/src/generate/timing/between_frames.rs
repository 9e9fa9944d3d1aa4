//! Silence and noise between frames.

use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_wire::pdu;

use super::{at_once, over};
use crate::Suite::Timing;
use crate::generate::{Cases, Definition, Topic};
use crate::{Content, Events, Expect, Outcome, Piece, Step, Verdict};

pub(super) const GAPS: Topic = Topic::serial(
    between_frames,
    &[
        Definition::of(Rule::FrameGap, "A silence over the limit ends a frame, and what follows is a new one"),
        Definition::of(Rule::NoGap, "A pair of frames with no silence between them"),
        Definition::of(Rule::EarlyRequest, "A request sent before the last one's reply"),
    ],
);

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

pub(super) const NOISE: Topic = Topic::serial(
    noise,
    &[
        Definition::of(Rule::NoiseSpoils, "A frame with noise directly before or after it"),
        Definition::of(
            Rule::NoiseIgnored,
            "With interference suppression, noise before and after a frame does no harm",
        ),
    ],
);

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
                if script.needs.disturbance {
                    // Making the error must not open a gap between it and the frame.
                    script.needs.resolution = Some(script.profile.gaps.tolerated);
                }
                let (request, served) = script.good_request(0)?;
                let mut expect = if rule == Rule::NoiseIgnored { served } else { script.ignored(rule)? };
                if rule == Rule::NoiseSpoils && !matches!(noise, Content::Frame(_)) {
                    // No manual promises more than an error message for a line error next to a good frame.
                    expect.blame.1 = Verdict::Warn;
                }
                expect.reply_to = Some((0, script.unit, pdu::function(&request)?));
                let mut pieces = vec![at_once(noise.clone()), at_once(Content::Frame(script.frame(&request)))];
                pieces.rotate_left(usize::from(!is_before));
                script.push(Step::in_pieces(pieces, expect));
                Some(())
            });
        }
    }
}
