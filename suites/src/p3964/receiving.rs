//! The scripts in which the device is idle or receives.

use std::time::Duration;

use mbspec_record::text::duration;
use mbspec_wire::p3964::{DLE, ETX, NAK, STX};
use mbspec_wire::xor;

use super::partner::{Partner, name};
use super::rules;
use crate::dialogue::{Heard, Outcome, Rule, Signal, Stop};

pub(super) const BLOCK_WAIT: Duration = Duration::from_secs(4);

/// A place in a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Point {
    BeforeData,
    InData,
    InDoubledDle,
    BeforeEnd,
    BeforeEtx,
    BeforeBcc,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum WrongBcc {
    LowBit,
    HighBit,
    Zero,
    DleOnce,
    WithoutEnd,
    WithStx,
}

#[derive(Debug, Clone)]
pub(super) enum Receiving {
    Blocks(Vec<Vec<u8>>),
    WrongBcc(WrongBcc),
    Silence(Point),
    Pauses(Vec<Point>),
    BadCharacter(Point),
    /// With the byte that follows it.
    LoneDle(u8),
    TooLong,
    LongestOfDles,
    /// So many bad blocks, and after this pause a good one.
    Repeat(u8, Duration),
    NoRepeat,
    Stray(u8),
    Burst,
    Nak,
    /// What follows is open.
    EmptyBlock,
    Break,
}

/// It has a doubled DLE, and its BCC is no control character.
fn data(partner: &Partner<'_, '_>) -> Vec<u8> {
    if partner.procedure.longest_block >= 3 { vec![0x41, DLE, 0x62] } else { vec![DLE] }
}

fn offset(partner: &Partner<'_, '_>, point: Point) -> usize {
    let (data, end) = (data(partner), data(partner).len() + 1);
    let dle = data.iter().position(|&byte| byte == DLE).unwrap_or(0);
    match point {
        Point::BeforeData => 0,
        Point::InData => dle,
        Point::InDoubledDle => dle + 1,
        Point::BeforeEnd => end,
        Point::BeforeEtx => end + 1,
        Point::BeforeBcc => end + 2,
    }
}

impl Partner<'_, '_> {
    /// A NAK that is due when the character delay runs out. It cannot have begun to run before `since`.
    fn expect_delayed_nak(&mut self, since: Duration, rule: &'static Rule, what: &str) -> Outcome {
        let (sent, latest) = (self.talk.now(), self.talk.latest(self.cdt));
        match self.talk.next(2 * latest + self.adt.min(BLOCK_WAIT))? {
            Some(Heard { byte: NAK, at, .. })
                if at.saturating_sub(since) < self.cdt * 4 / 5 || at.saturating_sub(sent) > latest =>
            {
                let message = format!(
                    "its NAK came {} after {what}, and the character delay is {}",
                    duration(at.saturating_sub(sent)),
                    duration(self.cdt)
                );
                self.talk.fail_on_time(rule, message)
            }
            Some(Heard { byte: NAK, .. }) => Ok(()),
            other => self.talk.fail(rule, format!("it answered {what} with {}", name(other))),
        }
    }

    /// Returns when the character delay can first have begun.
    fn begin_block(&mut self, bytes: &[u8]) -> Result<Duration, Stop> {
        let before = self.talk.now();
        self.connect(rules::CONNECTS)?;
        if bytes.is_empty() { Ok(before) } else { self.talk.send(bytes) }
    }

    /// A partner that refuses at once takes the rest of the block for stray bytes, and sends another NAK.
    fn let_naks_pass(&mut self) -> Outcome {
        let gap = self.talk.latest(self.cdt);
        match self.talk.gather(gap, 4 * gap)?.into_iter().find(|&byte| byte != NAK) {
            None => Ok(()),
            Some(STX) => self.talk.fail(rules::ONLY_GOOD, "it began to send after a block that it had refused"),
            Some(byte) => self.talk.fail(rules::STAYS_QUIET, format!("it sent the byte {byte:02X} after its NAK")),
        }
    }

    /// One that either variant must refuse.
    fn bad_block(&mut self) -> Outcome {
        let since = self.begin_block(&[0x41])?;
        self.expect_delayed_nak(since, rules::CHARACTER_DELAY, "a block that stops")
    }
}

impl Receiving {
    pub(super) fn play(&self, partner: &mut Partner<'_, '_>, rule: &'static Rule) -> Outcome {
        let (data, cdt) = (data(partner), partner.cdt);
        let block = partner.variant.encode(&data);
        match self {
            Self::Blocks(blocks) => blocks.iter().try_for_each(|data| partner.round(data)),
            Self::WrongBcc(kind) => {
                let (&right, body) = block.split_last().ok_or(Stop::Unsettled)?;
                let wrong = right
                    ^ match kind {
                        WrongBcc::LowBit => 0x01,
                        WrongBcc::HighBit => 0x80,
                        WrongBcc::Zero => right,
                        WrongBcc::DleOnce => DLE,
                        WrongBcc::WithoutEnd => xor(&[DLE, ETX]),
                        WrongBcc::WithStx => STX,
                    };
                partner.begin_block(&[body, &[wrong]].concat())?;
                partner.expect(NAK, rules::WRONG_BCC, "a block with a wrong BCC")?;
                partner.expect_quiet(partner.talk.latest(cdt), rules::ONLY_GOOD, "after the NAK for a wrong BCC")
            }
            Self::Silence(point) => {
                let since = partner.begin_block(&block[..offset(partner, *point)])?;
                partner.expect_delayed_nak(since, rule, "silence in a block")
            }
            Self::Pauses(points) => pauses(partner, points),
            Self::BadCharacter(point) => {
                let (head, tail) = block.split_at(offset(partner, *point).min(block.len() - 1));
                partner.begin_block(head)?;
                partner.talk.send_as(Signal::BadCharacter, &tail[..1])?;
                if tail.len() > 1 {
                    partner.expect_quiet(cdt / 2, rule, "before the end of a block with a damaged character")?;
                    partner.talk.send(&tail[1..])?;
                }
                partner.expect(NAK, rule, "a block with a damaged character")
            }
            Self::LoneDle(next) => lone_dle(partner, *next),
            Self::TooLong => {
                partner.talk.loosen();
                partner.begin_block(
                    &partner.variant.encode(&vec![0x55; usize::from(partner.procedure.longest_block) + 1]),
                )?;
                partner.expect(NAK, rule, "a block that is one byte too long")?;
                partner.let_naks_pass()
            }
            Self::LongestOfDles => {
                let dles = vec![DLE; partner.procedure.longest_block.into()];
                partner.begin_block(&partner.variant.encode(&dles))?;
                partner.expect(DLE, rule, "a block that is over the limit only when doubled")?;
                partner.take_echo(&dles)
            }
            Self::Repeat(failures, pause) => {
                (0..*failures).try_for_each(|_| partner.bad_block())?;
                partner.expect_quiet(*pause, rules::STAYS_QUIET, "while a repeat was due")?;
                partner.connect(rule)?;
                partner.talk.send(&block)?;
                partner.expect(DLE, rule, "the good repeat of a block")?;
                partner.take_echo(&data)
            }
            Self::NoRepeat => {
                partner.bad_block()?;
                partner.expect_quiet(BLOCK_WAIT * 5 / 4, rule, "when no repeat came")
            }
            Self::Stray(byte) => {
                let since = partner.talk.send(&[*byte])?;
                partner.expect_delayed_nak(since, rule, "a stray byte")
            }
            Self::Burst => {
                partner.talk.rests_on_time();
                for byte in [0x41, 0x42] {
                    partner.talk.send(&[byte])?;
                    partner.expect_quiet(partner.talk.conditions.within(cdt), rule, "within a burst of stray bytes")?;
                }
                let since = partner.talk.send(&[0x43])?;
                partner.expect_delayed_nak(since, rules::STRAY_BYTE, "a burst of stray bytes")?;
                partner.expect_quiet(partner.talk.latest(cdt), rule, "after the NAK for a burst")
            }
            Self::Nak => {
                partner.talk.send(&[NAK])?;
                partner.expect_quiet(partner.talk.latest(cdt), rule, "for a NAK in the idle state")
            }
            Self::EmptyBlock => {
                partner.talk.loosen();
                partner.begin_block(&partner.variant.encode(&[]))?;
                partner.answer().and(Err(Stop::Unsettled))
            }
            Self::Break => partner.talk.send_as(Signal::Break, &[]).and(Err(Stop::Unsettled)),
        }
    }
}

fn pauses(partner: &mut Partner<'_, '_>, points: &[Point]) -> Outcome {
    let data = data(partner);
    let (block, mut sent) = (partner.variant.encode(&data), 0);
    partner.connect(rules::CONNECTS)?;
    partner.talk.rests_on_time();
    for &point in points {
        let end = offset(partner, point);
        if end > sent {
            partner.talk.send(&block[sent..end])?;
        } else if point != Point::BeforeData {
            continue;
        }
        sent = end;
        partner.expect_quiet(
            partner.talk.conditions.within(partner.cdt),
            rules::PAUSES,
            "in a pause of 60 % of the character delay",
        )?;
    }
    partner.talk.send(&block[sent..])?;
    partner.expect(DLE, rules::PAUSES, "a good block with pauses in it")?;
    partner.take_echo(&data)
}

fn lone_dle(partner: &mut Partner<'_, '_>, next: u8) -> Outcome {
    let mut block = vec![0x41, DLE, next, 0x62, DLE, ETX];
    if partner.variant.encode(&[]).len() > 2 {
        block.push(xor(&block));
    }
    partner.talk.loosen();
    partner.begin_block(&block)?;
    match partner.talk.next(partner.talk.latest(partner.adt.max(partner.cdt)))? {
        Some(Heard { byte: NAK, .. }) => partner.let_naks_pass(),
        Some(Heard { byte: DLE, .. }) => {
            partner.talk.fail(rules::LONE_DLE, format!("it acknowledged a block with DLE {next:02X} in it"))
        }
        other => partner
            .talk
            .fail(rules::LONE_DLE_NAK, format!("it answered a block with DLE {next:02X} in it with {}", name(other))),
    }
}
