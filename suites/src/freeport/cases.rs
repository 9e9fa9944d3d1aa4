//! The stimuli for each condition that a port has. What each must bring back is foreseen from the settings.

use std::time::Duration;

use mbspec_record::Depth;

use super::foresight::{Clock, Piece, Reading, Timer, foresee, starts};
use super::frames::Frames;
use super::{Freeport, Kind, Script, rules};
use crate::dialogue::{Case, Conditions, Permit, Profile, Role, Rule};

/// The manual's example of several start sequences.
const PRINTED_INPUT: [u8; 8] = [0x68, 0x10, 0xAA, 0x68, 0xBB, 0x10, 0xAA, 0x16];

struct Cases<'p> {
    clock: Clock<'p>,
    frames: &'p Frames<'p>,
    depth: Depth,
    all: Vec<Case<Script>>,
}

pub(super) fn generate(profile: &Profile<Freeport>, depth: Depth) -> Vec<Case<Script>> {
    let frames = &Frames::new(&profile.file, profile.line.data_bits);
    let mut cases =
        Cases { clock: Clock { profile, conditions: Conditions::default() }, frames, depth, all: Vec::new() };
    cases.good_frames();
    cases.start_bytes();
    cases.announcements();
    cases.timers();
    cases.lengths();
    cases.end_sequence();
    cases.errors();
    cases.sending();
    cases.all
}

fn bytes(parts: &[&[u8]]) -> Piece {
    Piece::Bytes(parts.concat())
}

impl Cases<'_> {
    /// Depth quick has the first case of each rule.
    fn push(&mut self, id: String, rule: &'static Rule, kind: Kind, estimate: Duration) {
        let role = match kind {
            _ if id == "frames/plain" => Role::Basic,
            Kind::TooLong | Kind::Noise | Kind::NoDelimiter => Role::Risky,
            _ => Role::Ordinary,
        };
        // A module that expects no break may report one to its CPU as a broken wire.
        let has_break = matches!(&kind, Kind::Stimulus(pieces) if pieces.contains(&Piece::Break));
        let is_intrusive = has_break && !self.frames.file.receive.line_break;
        let needs = [Permit::Writes].into_iter().chain(is_intrusive.then_some(Permit::Intrusive)).collect();
        if self.depth > Depth::Quick || self.all.iter().all(|case| case.rule != rule) {
            self.all.push(Case { needs, role, estimate, ..Case::new(id, rule, Script(kind)) });
        }
    }

    /// Ends the stimulus with a good frame, and with what else leaves the port at rest. One whose result is open is left out.
    fn add(&mut self, id: impl Into<String>, rule: &'static Rule, mut pieces: Vec<Piece>) {
        let (frames, character) = (self.frames, self.clock.profile.line.characters(1));
        let is_usable = |piece: &Piece| {
            if let Piece::Bytes(bytes) = piece { bytes.iter().all(|byte| frames.usable.contains(byte)) } else { true }
        };
        pieces.retain(|piece| *piece != Piece::Bytes(Vec::new()));
        pieces.push(Piece::Rest);
        pieces.extend(frames.alone(frames.plain(9)));
        pieces.dedup_by(|next, before| *next == Piece::Rest && *before == Piece::Rest);
        let (receive, with_rest) = (&frames.file.receive, |length: usize| {
            [&pieces[..], &[Piece::Bytes(frames.filler(length, 4)), Piece::Rest]].concat()
        });
        let most = usize::from(receive.fixed_length.or(receive.max_length).unwrap_or(0)).min(300);
        for pieces in [pieces.clone()].into_iter().chain((1..=most).map(with_rest)) {
            let forecast = foresee(self.clock, &pieces, Reading::Ours, character);
            if forecast.is_open || forecast.is_close || !pieces.iter().all(is_usable) {
                return;
            }
            if !forecast.is_unfinished {
                let longest = self.clock.timers().max().map_or(Duration::ZERO, |timer| self.clock.over(timer));
                let rests = if forecast.needs_a_timer {
                    pieces.iter().filter(|&piece| *piece == Piece::Rest).count() as u32
                } else {
                    0
                };
                let estimate = pieces.iter().map(|piece| self.clock.pause(piece)).sum::<Duration>()
                    + longest * rests
                    + character * 2 * forecast.echo.len() as u32;
                return self.push(id.into(), rule, Kind::Stimulus(pieces), estimate);
            }
        }
    }

    fn each_alone(&mut self, id: &str, rule: &'static Rule, all: impl IntoIterator<Item = Vec<u8>>) {
        let frames = self.frames;
        self.add(id, rule, all.into_iter().flat_map(|bytes| frames.alone(bytes)).collect());
    }

    /// These pieces, after the break and the idle line that a frame may need.
    fn announced(&mut self, id: impl Into<String>, rule: &'static Rule, pieces: Vec<Piece>) {
        self.add(id, rule, [self.frames.announcement(), pieces].concat());
    }

    fn good_frames(&mut self) {
        let (frames, room) = (self.frames, self.frames.room());
        self.each_alone("frames/plain", rules::FRAMES, [frames.plain(0)]);
        let mut lengths: Vec<usize> = if self.depth == Depth::Exhaustive {
            (1..=room).collect()
        } else {
            vec![1, 2, 28, 29, 30, 31, 32, 64, 253, 254, 255, 256, room]
        };
        lengths.retain(|&length| (1..=room).contains(&length));
        lengths.sort_unstable();
        lengths.dedup();
        for length in lengths {
            self.each_alone(
                &format!("frames/data-of-{length}"),
                rules::FRAMES,
                [frames.of(&frames.filler(length, length))],
            );
        }
        let (end, delimiter) = (frames.end(), &frames.file.send.end_delimiter);
        let is_data = |byte: &u8| ![&end, delimiter].iter().any(|own| own.contains(byte));
        let data: Vec<u8> = frames.usable.iter().copied().filter(is_data).collect();
        self.each_alone("frames/every-byte", rules::FRAMES, data.chunks(room.clamp(1, 64)).map(|data| frames.of(data)));
        let row = (0..5).flat_map(|seed| [frames.announcement(), vec![Piece::Bytes(frames.plain(seed))]].concat());
        self.add("frames/in-a-row", rules::IN_ORDER, row.collect());
    }

    fn start_bytes(&mut self) {
        let (frames, receive) = (self.frames, &self.frames.file.receive);
        let (all, junk, data) = (starts(receive), frames.filler(3, 6), frames.filler(6, 8));
        if all.is_empty() {
            let firsts = [0x00, 0x02, 0x20, 0x7F, 0xFF].into_iter().filter(|byte| frames.usable.contains(byte));
            return self.each_alone(
                "start/any-byte",
                rules::START_ANY,
                firsts.map(|first| frames.with(&[first], &data)),
            );
        }
        self.each_alone("start/kept", rules::START_KEPT, [frames.plain(1)]);
        for (number, sequence) in all.iter().enumerate() {
            let is_character = number == 0 && receive.start_character.is_some();
            let name = if is_character {
                "character".to_owned()
            } else {
                format!("sequence-{}", number + usize::from(receive.start_character.is_none()))
            };
            let (rule, start) =
                (if is_character { rules::START_CHARACTER } else { rules::START_SEQUENCE }, frames.spell(sequence, 3));
            let frame = frames.with(&start, &data);
            self.each_alone(&format!("start/{name}/after-other-bytes"), rule, [[&junk[..], &frame].concat()]);
            self.each_alone(
                &format!("start/{name}/met"),
                rule,
                [frame.clone()]
                    .into_iter()
                    .chain(frames.wild_variants(sequence).map(|start| frames.with(&start, &junk))),
            );
            self.each_alone(
                &format!("start/{name}/in-data"),
                rule,
                [frames.with(&start, &[&junk[..], &start, &junk].concat())],
            );
            self.each_alone(&format!("start/{name}/first-byte-twice"), rule, [[&start[..1], &frame].concat()]);
            for place in (0..start.len()).filter(|&place| sequence[place].byte().is_some()) {
                let miss = |mask: u8| [&frame[..place], &[frame[place] ^ mask], &frame[place + 1..]].concat();
                let misses =
                    [0x01, 0x80, 0x20].map(miss).into_iter().filter(|miss| frames.usable.contains(&miss[place]));
                self.each_alone(&format!("start/{name}/near-miss-{}", place + 1), rule, misses);
            }
            if start.len() > 1 {
                self.announced(
                    format!("start/{name}/in-pieces"),
                    rule,
                    vec![bytes(&[&frame[..1]]), Piece::Moment, bytes(&[&frame[1..]])],
                );
            }
            if start.len() > 1 {
                let pieces = vec![bytes(&[&frame[..1]]), Piece::Damaged(frame[1]), bytes(&[&frame[2..]])];
                self.announced(format!("start/{name}/damaged-inside"), rule, pieces);
            }
            if start.len() > 1 && receive.gap_bits().is_some() {
                self.announced(
                    format!("start/{name}/gap-inside"),
                    rule,
                    vec![bytes(&[&frame[..1]]), Piece::Over(Timer::Gap), bytes(&[&frame[1..]])],
                );
            }
        }
        if receive.start_sequences.len() > 1 {
            self.each_alone("start/printed-example", rules::EARLIEST, [PRINTED_INPUT.to_vec()]);
        }
    }

    fn announcements(&mut self) {
        let (frames, receive) = (self.frames, &self.frames.file.receive);
        let (frame, junk) = (Piece::Bytes(frames.plain(2)), Piece::Bytes(frames.filler(1, 6)));
        if receive.line_break {
            self.add("start/break/missing", rules::START_BREAK, vec![frame.clone()]);
        }
        if receive.idle_line_bits.is_some() {
            let before = [
                frames.announcement(),
                vec![Piece::Bytes(frames.plain(1))],
                if receive.line_break { vec![Piece::Break] } else { Vec::new() },
            ]
            .concat();
            self.add(
                "start/idle/too-short",
                rules::START_IDLE,
                [&before[..], &[Piece::Under(Timer::Idle), frame.clone()]].concat(),
            );
            self.add(
                "start/idle/long-enough",
                rules::START_IDLE,
                [&before[..], &[Piece::Over(Timer::Idle), frame.clone()]].concat(),
            );
            self.add(
                "start/idle/byte-meanwhile",
                rules::START_IDLE,
                [&before[..], &[Piece::Under(Timer::Idle), junk, Piece::Under(Timer::Idle), frame]].concat(),
            );
        }
    }

    fn timers(&mut self) {
        let (frames, frame) = (self.frames, self.frames.plain(3));
        let cut = (frames.start().len() + 1).max(frame.len() / 2).min(frame.len() - 1);
        let (head, tail) = (bytes(&[&frame[..cut]]), bytes(&[&frame[cut..]]));
        for (timer, name, rule) in
            [(Timer::Gap, "gap", rules::END_GAP), (Timer::Message, "timeout", rules::END_TIMEOUT)]
        {
            if self.clock.timer(timer).is_none() {
                continue;
            }
            self.announced(
                format!("end/{name}/not-reached"),
                rule,
                vec![head.clone(), Piece::Under(timer), tail.clone()],
            );
            self.announced(format!("end/{name}/reached"), rule, vec![head.clone(), Piece::Over(timer), tail.clone()]);
            if timer == Timer::Gap {
                let dribble =
                    frame[cut..].iter().take(4).flat_map(|&byte| [Piece::Under(timer), Piece::Bytes(vec![byte])]);
                let rest = bytes(&[frame.get(cut + 4..).unwrap_or_default()]);
                self.announced(
                    "end/gap/byte-by-byte",
                    rule,
                    [head.clone()].into_iter().chain(dribble).chain([rest]).collect(),
                );
            } else {
                let middle = bytes(&[&frames.filler(1, 6)]);
                self.announced(
                    "end/timeout/from-the-start",
                    rule,
                    vec![head.clone(), Piece::Under(timer), middle, Piece::Remainder(timer), tail.clone()],
                );
            }
            let receive = &frames.file.receive;
            if receive.fixed_length.is_none() && (receive.length_field.is_some() || !receive.end_sequence.is_empty()) {
                self.announced(format!("end/{name}/short-frame"), rules::SHORT_FRAME, vec![head.clone()]);
            }
        }
    }

    fn lengths(&mut self) {
        let (frames, receive) = (self.frames, &self.frames.file.receive);
        let of_length = |length: usize| [frames.start(), frames.filler(length, 5)].concat()[..length].to_vec();
        for (limit, name, rule) in
            [(receive.fixed_length, "fixed", rules::END_FIXED), (receive.max_length, "max", rules::END_MAX)]
        {
            let Some(limit) = limit.map(usize::from) else { continue };
            for (what, length) in
                [("one-more", limit + 1), ("exactly", limit), ("one-less", limit - 1), ("twice", 2 * limit)]
            {
                self.each_alone(&format!("end/{name}/{what}"), rule, [of_length(length)]);
            }
            self.announced(
                format!("end/{name}/then-a-frame"),
                rule,
                vec![bytes(&[&of_length(limit), &frames.plain(1)])],
            );
            self.announced(
                format!("end/{name}/not-before"),
                rule,
                vec![bytes(&[&of_length(limit - 1)]), Piece::Moment, bytes(&[&frames.filler(1, 2)])],
            );
            if !receive.end_sequence.is_empty() && limit > frames.start().len() + frames.end().len() {
                self.each_alone(&format!("end/{name}/sequence-first"), rule, [[frames.start(), frames.end()].concat()]);
                self.each_alone(
                    &format!("end/{name}/within-the-sequence"),
                    rule,
                    [[of_length(limit - 1), frames.end()].concat()],
                );
            }
        }
        if receive.length_field.is_some() {
            for length in [0, 1, 127, 128, 255, 256, 257].into_iter().filter(|&length| length <= frames.room()) {
                let frame = frames.of(&frames.filler(length, 2));
                self.announced(
                    format!("end/length/{length}-and-another"),
                    rules::END_LENGTH,
                    vec![bytes(&[&frame, &frames.filler(2, 7), &frames.plain(4)])],
                );
            }
            let frame = frames.plain(2);
            let (head, last) = frame.split_at(frame.len() - 1);
            self.announced(
                "end/length/not-before",
                rules::END_LENGTH,
                vec![bytes(&[head]), Piece::Moment, bytes(&[last])],
            );
        }
    }

    fn end_sequence(&mut self) {
        let (frames, sequence) = (self.frames, &self.frames.file.receive.end_sequence);
        let (end, data, rule) = (frames.end(), frames.filler(2, 3), rules::END_SEQUENCE);
        if sequence.is_empty() {
            return;
        }
        // With bytes after it, a frame that a timer has ended shows.
        let followed = |frame: Vec<u8>| [frame, frames.filler(2, 6)].concat();
        let around = |middle: &[u8]| followed(frames.of(&[&data[..], middle, &data].concat()));
        self.each_alone("end/sequence/then-other-bytes", rule, [[frames.plain(1), frames.filler(3, 6)].concat()]);
        self.each_alone("end/sequence/no-data", rule, [followed(frames.of(&[]))]);
        self.each_alone("end/sequence/twice", rule, [[frames.plain(1), end.clone()].concat()]);
        self.each_alone("end/sequence/other-wild-bytes", rule, frames.wild_variants(sequence).map(|end| around(&end)));
        for place in (0..end.len()).filter(|&place| sequence[place].byte().is_some()) {
            let misses =
                [0x01, 0x80, 0x20].map(|mask| [&end[..place], &[end[place] ^ mask], &end[place + 1..]].concat());
            let usable = misses.into_iter().filter(|miss| frames.usable.contains(&miss[place]));
            self.each_alone(&format!("end/sequence/near-miss-{}", place + 1), rule, usable.map(|miss| around(&miss)));
        }
        for length in 1..end.len() {
            let frame = frames.plain(2);
            let (head, tail) = frame.split_at(frame.len() - length);
            self.each_alone(
                &format!("end/sequence/first-{length}-twice"),
                rule,
                [followed(frames.of(&[&data[..], &end[..length]].concat()))],
            );
            self.each_alone(
                &format!("end/sequence/apart-after-{length}"),
                rule,
                [around(&[&end[..length], &data[..1], &end[length..]].concat())],
            );
            self.announced(
                format!("end/sequence/pause-before-last-{length}"),
                rule,
                vec![bytes(&[head]), Piece::Moment, Piece::Bytes(followed(tail.to_vec()))],
            );
        }
        if end.len() > 1 {
            // One frame is cut off within the sequence, and the next begins with the rest of it.
            let (cut_off, next) =
                ([&frames.start()[..], &data, &end[..1]].concat(), frames.of(&[&end[1..], &data[..]].concat()));
            if self.clock.timer(Timer::Gap).is_some() {
                self.announced(
                    "end/sequence/across-frames",
                    rule,
                    [vec![Piece::Bytes(cut_off), Piece::Rest], frames.alone(followed(next))].concat(),
                );
            }
            self.each_alone("end/sequence/reversed", rule, [around(&end.iter().rev().copied().collect::<Vec<u8>>())]);
        }
    }

    fn errors(&mut self) {
        let (receive, frame) = (&self.frames.file.receive, self.frames.plain(5));
        // As the last byte, so that no reading finds another frame in what follows it.
        if let Some((&last, head @ [_, ..])) = frame.split_last() {
            self.announced("errors/damaged-character", rules::LINE_ERROR, vec![bytes(&[head]), Piece::Damaged(last)]);
            self.announced("errors/break", rules::LINE_ERROR, vec![bytes(&[head]), Piece::Break]);
        }
        let can_outgrow = receive.fixed_length.or(receive.max_length).or(receive.message_timeout_ms).is_none()
            && receive.length_field.is_none_or(|field| field.size > 1);
        if can_outgrow {
            self.push(
                "errors/too-long".into(),
                rules::TOO_LONG,
                Kind::TooLong,
                self.clock.profile.line.characters(receive.longest()),
            );
        }
        self.push("errors/noise".into(), rules::SURVIVES, Kind::Noise, self.clock.profile.line.characters(512));
    }

    fn sending(&mut self) {
        let (frames, send) = (self.frames, &self.frames.file.send);
        let (data, delimiter, second) = (frames.filler(2, 4), &send.end_delimiter[..], Duration::from_secs(1));
        if !delimiter.is_empty() {
            self.each_alone(
                "send/delimiter/early",
                rules::SEND_DELIMITER,
                [frames.of(&[&data[..], delimiter, &data].concat())],
            );
            self.each_alone(
                "send/delimiter/first-byte-alone",
                rules::SEND_DELIMITER,
                [frames.of(&[&delimiter[..1], &data[..], &delimiter[..1]].concat())],
            );
            self.push("send/delimiter/missing".into(), rules::SURVIVES, Kind::NoDelimiter, second);
        }
        if !send.append.is_empty() {
            self.each_alone(
                "send/appended-bytes-in-data",
                rules::FRAMES,
                [frames.of(&[&send.append[..], &data, &send.append].concat())],
            );
        }
        if send.idle_line_bits > 0 {
            self.push("send/idle-line".into(), rules::SEND_IDLE, Kind::IdleBeforeSending, second / 4);
        }
        if let Some(flow) = frames.file.xon_xoff {
            self.push("flow/xoff-then-xon".into(), rules::XOFF, Kind::Xoff, second / 2);
            self.push(
                "flow/no-xon".into(),
                rules::XOFF,
                Kind::NoXon,
                Duration::from_millis(flow.wait_ms.into()) * 3 / 2,
            );
            self.push("flow/within-a-frame".into(), rules::XON_NO_DATA, Kind::FlowInFrame, second / 4);
            self.push("flow/while-it-sends".into(), rules::XON_NO_DATA, Kind::XoffWhileSending, second / 2);
        }
    }
}
