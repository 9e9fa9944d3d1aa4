//! The cases of a 3964(R) partner.

use std::time::Duration;

use mbspec_profile::p3964::{Priority, Program};
use mbspec_record::Depth;
use mbspec_wire::p3964::{DLE, ETX, NAK, STX};
use mbspec_wire::xor;

use super::partner::has_bcc;
use super::receiving::{BLOCK_WAIT, Point, Receiving, WrongBcc};
use super::sending::{Answer, Sending, Stage};
use super::{P3964, Script, Side, rules};
use crate::dialogue::{Case, Permit, Profile, Role, Rule};

/// Beyond so many attempts, letting each run out takes too long for depth full.
const MOST_SILENT_ATTEMPTS: u8 = 8;

struct Cases<'p> {
    profile: &'p Profile<P3964>,
    depth: Depth,
    all: Vec<Case<Script>>,
}

pub(super) fn generate(profile: &Profile<P3964>, depth: Depth) -> Vec<Case<Script>> {
    let mut cases = Cases { profile, depth, all: Vec::new() };
    cases.good_blocks();
    cases.bad_blocks();
    cases.idle();
    if profile.file.procedure.program == Program::Echo {
        cases.sending();
        cases.attempts();
        cases.conflict();
    }
    cases.all
}

impl Cases<'_> {
    /// Depth quick has the first case of each rule.
    fn add(&mut self, id: String, rule: &'static Rule, side: Side, waits: Duration) {
        if self.depth == Depth::Quick && self.all.iter().any(|case| case.rule == rule) {
            return;
        }
        let role = if rule == rules::SURVIVES { Role::Risky } else { Role::Ordinary };
        let estimate = waits + self.profile.line.characters(50);
        // A module may report a break to its CPU as a broken wire.
        let is_break = matches!(side, Side::Receiving(Receiving::Break));
        let needs = [Permit::Writes].into_iter().chain(is_break.then_some(Permit::Intrusive)).collect();
        self.all.push(Case { needs, role, estimate, ..Case::new(id, rule, Script(side)) });
    }

    /// Blocks over the limit are left out.
    fn blocks(&mut self, name: &str, rule: &'static Rule, mut blocks: Vec<Vec<u8>>) {
        let procedure = self.profile.file.procedure;
        let longest = usize::from(procedure.longest_block);
        blocks.retain(|block| (1..=longest).contains(&block.len()));
        // That the limit counts data before doubling is only our reading, so these stay within it on the wire too.
        for block in &mut blocks {
            if block.len() + block.iter().filter(|&&byte| byte == DLE).count() > longest {
                *block = block.iter().map(|&byte| if byte == DLE { DLE + 1 } else { byte }).collect();
            }
        }
        let rule = if procedure.program != Program::Echo && rule != rules::CONNECTS { rules::ACCEPTS } else { rule };
        let time = self.profile.line.characters(blocks.iter().map(|block| 2 * block.len() + 14).sum());
        if !blocks.is_empty() {
            self.add(format!("blocks/{name}"), rule, Side::Receiving(Receiving::Blocks(blocks)), time);
        }
    }

    fn receiving(&mut self, id: String, rule: &'static Rule, script: Receiving) {
        let cdt = self.profile.file.procedure.character_delay();
        let waits = match &script {
            Receiving::Repeat(failures, pause) => cdt * u32::from(*failures) + *pause,
            Receiving::NoRepeat => BLOCK_WAIT * 5 / 4,
            Receiving::Pauses(points) => cdt * points.len() as u32 * 3 / 5,
            Receiving::Burst | Receiving::EmptyBlock | Receiving::Break => cdt * 4,
            _ => cdt * 3 / 2,
        };
        self.add(id, rule, Side::Receiving(script), waits);
    }

    fn good_blocks(&mut self) {
        let longest = usize::from(self.profile.file.procedure.longest_block);
        let counting = |length: usize| (0..length).map(|index| (index + index / 256) as u8).collect::<Vec<u8>>();
        self.blocks("plain", rules::CONNECTS, vec![vec![0x41], vec![0x41, 0x42, 0x43]]);
        self.blocks(
            "control-bytes",
            rules::ACCEPTS,
            vec![vec![STX, NAK, ETX], vec![STX], vec![ETX], vec![NAK], vec![NAK, STX]],
        );
        let runs = (1..=5).flat_map(|count| {
            [
                vec![DLE; count],
                [&[0x83, 0x1E], &vec![DLE; count][..]].concat(),
                [&vec![DLE; count][..], &[0x41]].concat(),
            ]
        });
        self.blocks("doubled-dle", rules::SENDS_BLOCK, runs.chain([vec![0x01, DLE, STX]]).collect());
        let ends = vec![
            vec![DLE, ETX],
            vec![0x43, DLE, ETX],
            vec![DLE, ETX, 0x13],
            vec![DLE, DLE, ETX, 0x41],
            vec![DLE, STX],
            vec![DLE, NAK],
        ];
        self.blocks("looks-like-the-end", rules::DELIVERS, ends);
        self.blocks(
            "zeros",
            rules::DELIVERS,
            vec![vec![0], vec![0x04, 0x23, 0x2D, 0x4B, 0, 0, 0], vec![0xEE, 0, 0], vec![0, 0, 0x41]],
        );
        self.blocks("each-byte", rules::DELIVERS, (0..=u8::MAX).map(|byte| vec![byte]).collect());
        self.blocks("all-bytes", rules::DELIVERS, counting(256).chunks(longest).map(<[u8]>::to_vec).collect());
        for bcc in [0x00, STX, ETX, DLE, NAK, 0xFF].into_iter().filter(|_| has_bcc(self.profile)) {
            let last = bcc ^ xor(&[0x41, 0x22, DLE, ETX]);
            self.blocks(
                &format!("bcc-{bcc:02x}"),
                rules::ACCEPTS,
                vec![vec![0x41, 0x22, last], vec![bcc ^ xor(&[DLE, ETX])]],
            );
        }
        let edges = [2, 31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256, 257, 511, 512, 513];
        self.blocks("lengths", rules::DELIVERS, edges.map(counting).to_vec());
        self.blocks("longest", rules::ACCEPTS, vec![counting(longest - 1), vec![0x55; longest]]);
        self.blocks("many-dles", rules::DELIVERS, vec![vec![DLE; longest / 2]]);
        if self.depth == Depth::Exhaustive {
            for first in (1..=longest).step_by(4) {
                self.blocks(&format!("length/{first}"), rules::DELIVERS, (first..first + 4).map(counting).collect());
            }
        }
    }

    fn bad_blocks(&mut self) {
        let mut points =
            vec![Point::BeforeData, Point::InData, Point::InDoubledDle, Point::BeforeEnd, Point::BeforeEtx];
        if has_bcc(self.profile) {
            points.push(Point::BeforeBcc);
            for kind in [
                WrongBcc::LowBit,
                WrongBcc::HighBit,
                WrongBcc::Zero,
                WrongBcc::DleOnce,
                WrongBcc::WithoutEnd,
                WrongBcc::WithStx,
            ] {
                self.receiving(format!("receive/wrong-bcc/{kind}"), rules::WRONG_BCC, Receiving::WrongBcc(kind));
            }
        }
        self.receiving("receive/pause/everywhere".into(), rules::PAUSES, Receiving::Pauses(points.clone()));
        for &point in &points {
            self.receiving(format!("receive/pause/{point}"), rules::PAUSES, Receiving::Pauses(vec![point]));
            self.receiving(format!("receive/silence/{point}"), rules::CHARACTER_DELAY, Receiving::Silence(point));
        }
        for &point in points.iter().filter(|point| matches!(point, Point::BeforeData | Point::BeforeBcc)) {
            self.receiving(format!("receive/damaged/{point}"), rules::LINE_ERROR, Receiving::BadCharacter(point));
        }
        for (next, rule) in [(0x42, rules::LONE_DLE), (0x00, rules::LONE_DLE_NAK), (NAK, rules::LONE_DLE)] {
            self.receiving(format!("receive/lone-dle/{next:02x}"), rule, Receiving::LoneDle(next));
        }
        self.receiving("receive/too-long".into(), rules::TOO_LONG, Receiving::TooLong);
        self.receiving("receive/longest-of-dles".into(), rules::TOO_LONG, Receiving::LongestOfDles);
        let attempts = self.profile.file.procedure.transmission_attempts.min(2 * MOST_SILENT_ATTEMPTS);
        for (name, failures, pause) in [
            ("at-once", 1, Duration::ZERO),
            ("late", 1, BLOCK_WAIT * 3 / 4),
            ("last", attempts - 1, Duration::ZERO),
            ("after-all", attempts + 1, Duration::ZERO),
        ] {
            self.receiving(format!("receive/repeat/{name}"), rules::TAKES_REPEAT, Receiving::Repeat(failures, pause));
        }
        self.receiving("receive/empty-block".into(), rules::SURVIVES, Receiving::EmptyBlock);
    }

    fn idle(&mut self) {
        let bytes: Vec<u8> =
            if self.depth == Depth::Exhaustive { (0..=u8::MAX).collect() } else { vec![0x41, DLE, ETX, 0x00, 0xFF] };
        for byte in bytes.into_iter().filter(|&byte| byte != STX && byte != NAK) {
            self.receiving(format!("idle/stray/{byte:02x}"), rules::STRAY_BYTE, Receiving::Stray(byte));
        }
        self.receiving("idle/nak".into(), rules::STAYS_QUIET, Receiving::Nak);
        self.receiving("idle/burst".into(), rules::STAYS_QUIET, Receiving::Burst);
        self.receiving("idle/no-repeat".into(), rules::STAYS_QUIET, Receiving::NoRepeat);
        self.receiving("idle/break".into(), rules::SURVIVES, Receiving::Break);
    }

    /// It waits out about so many acknowledgment delays.
    fn send(&mut self, id: String, rule: &'static Rule, script: Sending, delays: u8) {
        self.add(id, rule, Side::Sending(script), self.profile.file.procedure.acknowledgment_delay() * delays.into());
    }

    fn sending(&mut self) {
        let procedure = self.profile.file.procedure;
        self.send("send/done".into(), rules::ONLY_GOOD, Sending::Done, 1);
        for stage in [Stage::Connection, Stage::Transmission] {
            self.send(format!("send/late-dle/{stage}"), rules::AWAITS_DLE, Sending::LateDle(stage), 1);
        }
        let answers = [
            ("nak", Answer::Byte(NAK)),
            ("41", Answer::Byte(0x41)),
            ("etx", Answer::Byte(ETX)),
            ("00", Answer::Byte(0)),
            ("silence", Answer::Silence),
        ];
        for (name, answer) in answers.into_iter().filter(|_| procedure.connection_attempts > 1) {
            self.send(
                format!("send/after-stx/{name}"),
                rules::CONNECTS_AGAIN,
                Sending::AfterStx(answer),
                (answer == Answer::Silence).into(),
            );
        }
        if procedure.transmission_attempts == 1 {
            return;
        }
        for (name, answer) in answers.into_iter().chain([("stx", Answer::Byte(STX)), ("damaged", Answer::Damaged)]) {
            self.send(
                format!("send/after-block/{name}"),
                rules::SENDS_AGAIN,
                Sending::AfterBlock(answer),
                (answer == Answer::Silence).into(),
            );
        }
        for (place, tenths) in [("start", 0), ("middle", 5), ("near-end", 8)] {
            self.send(
                format!("send/during-block/nak/{place}"),
                rules::NAK_IN_BLOCK,
                Sending::DuringBlock(NAK, tenths),
                0,
            );
            self.send(
                format!("send/during-block/41/{place}"),
                rules::BYTE_IN_BLOCK,
                Sending::DuringBlock(0x41, tenths),
                0,
            );
        }
    }

    fn attempts(&mut self) {
        let procedure = self.profile.file.procedure;
        let stages = [
            (Stage::Connection, rules::CONNECTION_ATTEMPTS, procedure.connection_attempts),
            (Stage::Transmission, rules::TRANSMISSION_ATTEMPTS, procedure.transmission_attempts),
        ];
        for (stage, rule, attempts) in stages {
            self.send(format!("send/{stage}-attempts/nak"), rule, Sending::GivesUp(stage, Answer::Byte(NAK)), 2);
            if attempts <= MOST_SILENT_ATTEMPTS || self.depth == Depth::Exhaustive {
                self.send(
                    format!("send/{stage}-attempts/silence"),
                    rule,
                    Sending::GivesUp(stage, Answer::Silence),
                    attempts.saturating_add(2),
                );
            }
            self.send(format!("send/{stage}-attempts/last-succeeds"), rule, Sending::LastAttempt(stage), 0);
        }
        if procedure.connection_attempts > 1 && procedure.transmission_attempts > 1 {
            self.send("send/mixed-attempts".into(), rules::COUNTING, Sending::Mixed, 0);
        }
    }

    fn conflict(&mut self) {
        if self.profile.file.procedure.priority == Priority::Low {
            return self.send("conflict/gives-way".into(), rules::CONFLICT, Sending::GivesWay, 0);
        }
        self.send("conflict/holds-on".into(), rules::CONFLICT, Sending::HoldsOn, 0);
        self.send("conflict/both-high".into(), rules::SURVIVES, Sending::BothHigh, 2);
    }
}
