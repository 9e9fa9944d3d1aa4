//! The scripts in which the device sends back a block that it was given.

use std::time::Duration;

use mbspec_record::text::{counted, duration};
use mbspec_wire::p3964::{DLE, NAK, STX};

use super::partner::{Partner, name};
use super::rules;
use crate::dialogue::{Heard, Outcome, Rule, Signal, Stop};

/// Long enough to be cut into, at any baud rate.
const LONG_BLOCK: usize = 400;

/// What the device gets in place of DLE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Byte(u8),
    /// A DLE with a parity or framing error.
    Damaged,
    Silence,
}

/// Which of its two waits for DLE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Stage {
    Connection,
    Transmission,
}

#[derive(Debug, Clone)]
pub(super) enum Sending {
    LateDle(Stage),
    AfterStx(Answer),
    AfterBlock(Answer),
    /// Every attempt is refused.
    GivesUp(Stage, Answer),
    /// All attempts but the last are refused, for two blocks in a row.
    LastAttempt(Stage),
    Mixed,
    /// This byte, after so many tenths of the block.
    DuringBlock(u8, usize),
    Done,
    GivesWay,
    HoldsOn,
    BothHigh,
}

/// What follows a failed attempt. A NAK or a pause before the next STX is open.
struct Sequel {
    nak: Option<Duration>,
    stx: Option<Duration>,
}

impl Partner<'_, '_> {
    fn sequel(&mut self, rule: &'static Rule) -> Result<Sequel, Stop> {
        let (mut nak, longest) = (None, self.talk.latest(self.adt) + self.talk.latest(self.cdt));
        for _ in 0..3 {
            // The first wait is longer, so that a delay which is too long shows as that.
            match self.talk.next(if nak.is_none() { 2 * longest } else { longest })? {
                Some(Heard { byte: STX, at, .. }) => return Ok(Sequel { nak, stx: Some(at) }),
                Some(Heard { byte: NAK, at, .. }) => _ = nak.get_or_insert(at),
                None => break,
                other => {
                    return self.talk.fail(rule, format!("it went on with {}, and STX or NAK was due", name(other)));
                }
            }
        }
        Ok(Sequel { nak, stx: None })
    }

    /// Its STX has come at `stx`. Lets one attempt fail at `stage`, and sees what follows.
    fn refuse(&mut self, data: &[u8], stx: Duration, stage: Stage, answer: Answer) -> Result<Sequel, Stop> {
        let (since, rule) = match stage {
            Stage::Connection => (stx, rules::CONNECTS_AGAIN),
            Stage::Transmission => {
                self.talk.send(&[DLE])?;
                (self.read_block(data, rules::SENDS_BLOCK)?, rules::SENDS_AGAIN)
            }
        };
        match answer {
            Answer::Byte(byte) => _ = self.talk.send(&[byte])?,
            Answer::Damaged => _ = self.talk.send_as(Signal::BadCharacter, &[DLE])?,
            Answer::Silence => {}
        }
        let sequel = self.sequel(rule)?;
        let Some(next) = sequel.nak.or(sequel.stx).filter(|_| answer == Answer::Silence) else { return Ok(sequel) };
        let waited = next.saturating_sub(since);
        // A pause of one character delay before the next attempt is open. Where characters take no time, it may allow for them.
        let allowance = self.cdt + self.talk.line.characters(data.len() + 3);
        if waited < self.talk.conditions.earliest(self.adt) || waited > self.talk.latest(self.adt) + allowance {
            return self.talk.fail_on_time(
                rules::AWAITS_DLE,
                format!(
                    "it waited {} for DLE, and the acknowledgment delay is {}",
                    duration(waited),
                    duration(self.adt)
                ),
            );
        }
        Ok(sequel)
    }

    fn attempts(&self, stage: Stage) -> u8 {
        if stage == Stage::Connection {
            self.procedure.connection_attempts
        } else {
            self.procedure.transmission_attempts
        }
    }

    /// Refuses so many attempts, after each of which another is due.
    fn refuse_some(
        &mut self,
        data: &[u8],
        mut stx: Duration,
        (stage, answer): (Stage, Answer),
        count: u8,
        rule: &'static Rule,
    ) -> Result<Duration, Stop> {
        for done in 1..=count {
            let Some(next) = self.refuse(data, stx, stage, answer)?.stx else {
                let first = if stage == Stage::Connection { rules::CONNECTS_AGAIN } else { rules::SENDS_AGAIN };
                let rule = if done == 1 && rule != rules::COUNTING { first } else { rule };
                return self
                    .talk
                    .fail(rule, format!("it gave up after {} of {} {stage} attempts", done, self.attempts(stage)));
            };
            stx = next;
        }
        Ok(stx)
    }

    /// Gives it a block, and returns when its STX came.
    fn provoke(&mut self, data: &[u8]) -> Result<Duration, Stop> {
        self.give(data)?;
        Ok(self.await_stx()?.at)
    }
}

impl Sending {
    pub(super) fn play(&self, partner: &mut Partner<'_, '_>, rule: &'static Rule) -> Outcome {
        let data = &partner.sample(if matches!(self, Self::DuringBlock(..)) { LONG_BLOCK } else { 5 }, 0x41);
        let (mut stx, nak) = (partner.provoke(data)?, Answer::Byte(NAK));
        match *self {
            Self::LateDle(stage) => return late_dle(partner, data, stage),
            Self::AfterStx(answer) => _ = partner.refuse_some(data, stx, (Stage::Connection, answer), 1, rule)?,
            Self::AfterBlock(answer) => _ = partner.refuse_some(data, stx, (Stage::Transmission, answer), 1, rule)?,
            Self::GivesUp(stage, answer) => return gives_up(partner, data, stx, (stage, answer), rule),
            Self::LastAttempt(stage) => {
                partner.refuse_some(data, stx, (stage, nak), partner.attempts(stage) - 1, rule)?;
                partner.take(data, rules::SENDS_BLOCK)?;
                stx = partner.provoke(data)?;
                partner.refuse_some(data, stx, (stage, nak), partner.attempts(stage) - 1, rule)?;
            }
            Self::Mixed => {
                let most = partner.attempts(Stage::Connection) - 1;
                stx = partner.refuse_some(data, stx, (Stage::Connection, nak), most, rules::CONNECTION_ATTEMPTS)?;
                for (stage, count) in [(Stage::Transmission, 1), (Stage::Connection, most)] {
                    stx = partner.refuse_some(data, stx, (stage, nak), count, rule)?;
                }
            }
            Self::DuringBlock(byte, tenths) => during_block(partner, data, byte, tenths, rule)?,
            Self::Done => {
                partner.take(data, rules::SENDS_BLOCK)?;
                return partner.expect_quiet(
                    partner.talk.latest(partner.adt),
                    rule,
                    "after its block had been acknowledged",
                );
            }
            Self::GivesWay => return gives_way(partner, data),
            Self::HoldsOn => return holds_on(partner, data),
            Self::BothHigh => return both_high(partner),
        }
        partner.take(data, rules::SENDS_BLOCK)
    }
}

fn late_dle(partner: &mut Partner<'_, '_>, data: &[u8], stage: Stage) -> Outcome {
    if stage == Stage::Transmission {
        partner.talk.send(&[DLE])?;
        partner.read_block(data, rules::SENDS_BLOCK)?;
    }
    partner.talk.rests_on_time();
    partner.expect_quiet(
        partner.talk.conditions.within(partner.adt),
        rules::AWAITS_DLE,
        "within 60 % of the acknowledgment delay",
    )?;
    if stage == Stage::Connection {
        return partner.take(data, rules::AWAITS_DLE);
    }
    partner.talk.send(&[DLE])?;
    partner.expect_quiet(partner.talk.latest(partner.cdt), rules::AWAITS_DLE, "after a DLE that was in time")
}

fn gives_up(
    partner: &mut Partner<'_, '_>,
    data: &[u8],
    stx: Duration,
    refusal: (Stage, Answer),
    rule: &'static Rule,
) -> Outcome {
    let (stage, answer) = refusal;
    let set = partner.attempts(stage);
    let last = partner.refuse_some(data, stx, refusal, set - 1, rule)?;
    let mut sequel = partner.refuse(data, last, stage, answer)?;
    if let Some(stx) = sequel.stx {
        sequel = partner.refuse(data, stx, stage, answer)?;
        if sequel.stx.is_some() {
            return partner
                .talk
                .fail(rule, format!("it made over {} {stage} attempts, and {set} are set", u32::from(set) + 1));
        }
        partner
            .talk
            .note(rules::COUNTING, format!("it made {} {stage} attempts, and {set} are set", u32::from(set) + 1));
    }
    match sequel.nak {
        Some(_) => Ok(()),
        None => partner.talk.fail(rule, format!("it gave up after {} with no NAK", counted(set, "attempt"))),
    }
}

/// Where the block has gone out by the time that our byte arrives, that byte is a wrong acknowledgment, and STX is due too.
fn during_block(partner: &mut Partner<'_, '_>, data: &[u8], byte: u8, tenths: usize, rule: &'static Rule) -> Outcome {
    let (block, gap) = (partner.variant.encode(data), partner.talk.latest(partner.cdt));
    partner.talk.loosen();
    partner.talk.send(&[DLE])?;
    if !partner.talk.await_bytes(1 + block.len() * tenths / 10, gap)? {
        return partner.talk.fail(rules::SENDS_BLOCK, "its block stopped");
    }
    let (cut, mut got) = (partner.talk.send(&[byte])?, 0);
    let mut last = cut;
    while got < block.len()
        && partner.talk.await_bytes(1, gap)?
        && partner.talk.peek().is_some_and(|heard| heard.byte == block[got])
    {
        last = partner.talk.next(gap)?.map_or(last, |heard| heard.at);
        got += 1;
    }
    let was_in_block = got < block.len() || last > cut + 2 * partner.talk.short_quiet();
    let Sequel { nak, stx: Some(stx) } = partner.sequel(rule)? else {
        return partner.talk.fail(rule, "it did not start again");
    };
    let has_waited_for_dle =
        got == block.len() && nak.unwrap_or(stx) > last + partner.talk.conditions.earliest(partner.adt).max(gap);
    match (byte, nak) {
        _ if !was_in_block => Ok(()),
        _ if has_waited_for_dle => {
            partner.talk.fail_on_time(rule, "it finished its block, and waited for DLE as if nothing had come")
        }
        (NAK, _) => Ok(()),
        (_, None) => partner.talk.fail_on_time(rule, "it started again with no NAK"),
        (_, Some(at)) if at < cut + partner.cdt * 4 / 5 => {
            partner.talk.fail_on_time(rule, "its NAK came before the character delay had run out")
        }
        _ => Ok(()),
    }
}

fn gives_way(partner: &mut Partner<'_, '_>, own: &[u8]) -> Outcome {
    let ours = partner.sample(4, 0x51);
    partner.talk.send(&[STX])?;
    partner.expect(DLE, rules::CONFLICT, "our STX, though its priority is low,")?;
    partner.talk.send(&partner.variant.encode(&ours))?;
    partner.expect(DLE, rules::CONFLICT, "our block after a conflict")?;
    let mut echoes = Vec::new();
    while echoes.len() < 2 && partner.talk.next(partner.echo_time)?.is_some_and(|heard| heard.byte == STX) {
        echoes.push(partner.take_any()?.unwrap_or_default());
    }
    let is_given = |echo: &Vec<u8>| *echo == ours || echo == own;
    if !echoes.iter().all(is_given) || echoes.first().is_some_and(|first| Some(first) == echoes.get(1)) {
        return partner
            .talk
            .fail(rules::DELIVERS, "after a conflict it sent a block that it had not been given, or one block twice");
    }
    if echoes.contains(&ours) {
        Ok(())
    } else {
        partner.talk.fail(rules::DELIVERS, "the block to which it had given way did not come back")
    }
}

fn holds_on(partner: &mut Partner<'_, '_>, data: &[u8]) -> Outcome {
    partner.talk.send(&[STX])?;
    // It may repeat its STX.
    partner.talk.pause(partner.adt / 4)?;
    let meanwhile = partner.talk.take_waiting();
    if meanwhile.iter().any(|&byte| byte != STX && byte != NAK) {
        return partner
            .talk
            .fail(rules::CONFLICT, "it answered our STX, though its priority is high, with DLE or its block");
    }
    partner.talk.rests_on_time();
    if meanwhile.last() == Some(&NAK) && partner.sequel(rules::AFTER_CONFLICT)?.stx.is_none() {
        return partner.talk.fail(rules::AFTER_CONFLICT, "it gave its block up at our STX");
    }
    partner.take(data, rules::AFTER_CONFLICT)
}

/// Its bytes and their times are open.
fn both_high(partner: &mut Partner<'_, '_>) -> Outcome {
    partner.talk.loosen();
    for _ in 0..2 {
        partner.talk.send(&[STX])?;
        partner.sequel(rules::CONFLICT)?;
    }
    Err(Stop::Unsettled)
}
