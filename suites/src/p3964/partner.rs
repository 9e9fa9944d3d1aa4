//! mbspec's side of the procedure, in the steps that every script is made of.

use std::time::Duration;

use mbspec_profile::p3964::{Procedure, Program};
use mbspec_wire::hex;
use mbspec_wire::p3964::{DLE, NAK, STX, Variant};

use super::{P3964, rules};
use crate::dialogue::{Heard, Outcome, Profile, Rule, Stop, Talk};

pub(super) struct Partner<'a, 'w> {
    pub(super) talk: &'a mut Talk<'w>,
    pub(super) procedure: Procedure,
    pub(super) variant: Variant,
    /// The character delay and the acknowledgment delay.
    pub(super) cdt: Duration,
    pub(super) adt: Duration,
    /// The longest that the program may take to hand a block back.
    pub(super) echo_time: Duration,
}

pub(super) fn has_bcc(profile: &Profile<P3964>) -> bool {
    profile.file.variant() == Variant::WithBcc
}

pub(super) fn name(heard: Option<Heard>) -> String {
    match heard.map(|heard| heard.byte) {
        None => "nothing".to_owned(),
        Some(STX) => "STX".to_owned(),
        Some(DLE) => "DLE".to_owned(),
        Some(NAK) => "NAK".to_owned(),
        Some(byte) => format!("the byte {byte:02X}"),
    }
}

impl<'a, 'w> Partner<'a, 'w> {
    pub(super) fn new(profile: &Profile<P3964>, talk: &'a mut Talk<'w>) -> Self {
        let procedure = profile.file.procedure;
        let (cdt, adt) = (procedure.character_delay(), procedure.acknowledgment_delay());
        Self { talk, procedure, variant: profile.file.variant(), cdt, adt, echo_time: profile.timeout + adt }
    }

    /// Data whose block has no control character but those of its end, not even as its BCC.
    pub(super) fn sample(&self, length: usize, first: u8) -> Vec<u8> {
        let length = length.min(self.procedure.longest_block.into());
        let mut data: Vec<u8> = (0..length).map(|index| first + (index % 13) as u8).collect();
        while Variant::WithBcc.encode(&data).last().is_some_and(|&bcc| bcc < 0x20) {
            data[0] ^= 0x20;
        }
        data
    }

    /// The next byte, which is due within the acknowledgment delay.
    pub(super) fn answer(&mut self) -> Result<Option<Heard>, Stop> {
        self.talk.next(self.talk.latest(self.adt))
    }

    /// `what` is what was sent.
    pub(super) fn expect(&mut self, byte: u8, rule: &'static Rule, what: &str) -> Outcome {
        match self.answer()? {
            Some(heard) if heard.byte == byte => Ok(()),
            other => self.talk.fail(rule, format!("it answered {what} with {}", name(other))),
        }
    }

    pub(super) fn expect_quiet(&mut self, length: Duration, rule: &'static Rule, when: &str) -> Outcome {
        match self.talk.next(length)? {
            None => Ok(()),
            heard => self.talk.fail(rule, format!("it sent {} {when}", name(heard))),
        }
    }

    pub(super) fn connect(&mut self, rule: &'static Rule) -> Outcome {
        self.talk.send(&[STX])?;
        match self.answer()? {
            Some(Heard { byte: DLE, .. }) => Ok(()),
            Some(Heard { byte: STX, .. }) => {
                self.talk.fail(rules::ONLY_GOOD, "it sent STX, though it had no block to send back")
            }
            other => self.talk.fail(rule, format!("it answered STX with {}", name(other))),
        }
    }

    /// Sends a good block.
    pub(super) fn give(&mut self, data: &[u8]) -> Outcome {
        self.connect(rules::CONNECTS)?;
        self.talk.send(&self.variant.encode(data))?;
        self.expect(DLE, rules::ACCEPTS, "a good block")
    }

    /// The STX with which the device begins to send a block back.
    pub(super) fn await_stx(&mut self) -> Result<Heard, Stop> {
        match self.talk.next(self.echo_time)? {
            Some(heard @ Heard { byte: STX, .. }) => Ok(heard),
            None => self.talk.fail(rules::DELIVERS, "it acknowledged the block, and did not send it back"),
            other => self.talk.fail(rules::SENDS_BLOCK, format!("it began with {}, and STX was due", name(other))),
        }
    }

    /// Reads the block that is due after our DLE, and returns when its last byte came. `rule` is for no block at all.
    pub(super) fn read_block(&mut self, data: &[u8], rule: &'static Rule) -> Result<Duration, Stop> {
        let (due, gap) = (self.variant.encode(data), self.talk.latest(self.cdt));
        let (mut got, mut last) = (Vec::new(), Duration::ZERO);
        while got.len() < due.len() && got.last() == due[..got.len()].last() {
            let Some(heard) = self.talk.next(gap)? else { break };
            got.push(heard.byte);
            last = heard.at;
        }
        if got == due && self.talk.peek().is_none() {
            return Ok(last);
        }
        let has_paused = due.starts_with(&got) && got != due;
        got.extend(self.talk.gather(gap, gap + self.talk.line.characters(2 * due.len()))?);
        match self.variant.decode(&got) {
            _ if got.is_empty() || got.iter().all(|&byte| byte == STX || byte == NAK) && !has_paused => {
                self.talk.fail(rule, "no block followed our DLE")
            }
            _ if has_paused && got == due => {
                self.talk.fail_on_time(rules::SENDS_BLOCK, "it paused for longer than the character delay")
            }
            Ok((echo, _)) if echo != data => self.talk.fail(rules::DELIVERS, difference(data, &echo)),
            Ok(_) => self.talk.fail(rules::SENDS_BLOCK, "further bytes followed its block"),
            Err(error) => self.talk.fail(rules::SENDS_BLOCK, format!("it sent a bad block: {error}")),
        }
    }

    /// Answers its STX, and reads and acknowledges its block.
    pub(super) fn take(&mut self, data: &[u8], rule: &'static Rule) -> Outcome {
        self.talk.send(&[DLE])?;
        self.read_block(data, rule)?;
        self.talk.send(&[DLE])?;
        // So that our next STX is not one burst with that DLE.
        self.talk.pause(self.talk.line.characters(2))
    }

    pub(super) fn take_echo(&mut self, data: &[u8]) -> Outcome {
        if self.procedure.program != Program::Echo {
            return Ok(());
        }
        self.await_stx()?;
        self.take(data, rules::SENDS_BLOCK)
    }

    pub(super) fn round(&mut self, data: &[u8]) -> Outcome {
        self.give(data)?;
        self.take_echo(data)
    }

    /// Answers its STX, and acknowledges whatever block comes. Returns that block's data, if it is good.
    pub(super) fn take_any(&mut self) -> Result<Option<Vec<u8>>, Stop> {
        self.talk.send(&[DLE])?;
        let (mut bytes, gap) = (Vec::new(), self.talk.latest(self.cdt));
        while self.variant.decode(&bytes).is_err() && bytes.len() < 3 * usize::from(self.procedure.longest_block) + 16 {
            let Some(heard) = self.talk.next(gap)? else { break };
            bytes.push(heard.byte);
            bytes.extend(self.talk.take_waiting());
        }
        self.talk.send(&[DLE])?;
        self.talk.pause(self.talk.line.characters(2))?;
        Ok(self.variant.decode(&bytes).ok().map(|(data, _)| data))
    }

    /// Takes every block that it offers, until it has been quiet for `quiet`. Returns whether it offered any.
    fn drain(&mut self, quiet: Duration) -> Result<bool, Stop> {
        let mut has_offered = false;
        for _ in 0..8 {
            let Some(heard) = self.talk.next(quiet)? else { break };
            let limit = self.talk.line.characters(2 * usize::from(self.procedure.longest_block));
            let rest = self.talk.gather(self.talk.short_quiet().min(self.adt / 2), limit)?;
            if *rest.last().unwrap_or(&heard.byte) == STX {
                has_offered |= self.take_any()?.is_some();
            }
        }
        Ok(has_offered)
    }

    pub(super) fn recover(&mut self) -> Outcome {
        let (short, long) = (self.talk.latest(self.cdt), self.talk.latest(self.adt) + self.talk.latest(self.cdt));
        // It ends any wait for our DLE, and means nothing to a partner that is idle.
        self.talk.send(&[NAK])?;
        let mut is_alive = false;
        for quiet in [short, long, long] {
            is_alive |= self.drain(quiet)?;
            self.talk.send(&[STX])?;
            match self.answer()? {
                Some(Heard { byte: DLE, .. }) => {}
                Some(Heard { byte: STX, .. }) => {
                    is_alive |= self.take_any()?.is_some();
                    continue;
                }
                _ => continue,
            }
            self.talk.send(&self.variant.encode(&self.sample(1, 0x60)))?;
            let is_taken = self.answer()?.is_some_and(|heard| heard.byte == DLE);
            if is_taken && self.procedure.program == Program::Echo {
                self.talk.await_bytes(1, self.echo_time)?;
            }
            return self.drain(short).map(|_| ());
        }
        if is_alive { Ok(()) } else { Err(Stop::Unsettled) }
    }
}

fn difference(sent: &[u8], echo: &[u8]) -> String {
    let first = sent.iter().zip(echo).position(|(sent, echo)| sent != echo).unwrap_or(sent.len().min(echo.len()));
    let from = |data: &[u8]| {
        if first < data.len() { hex::spaced(&data[first..data.len().min(first + 4)]) } else { "nothing".to_owned() }
    };
    format!(
        "{} bytes came back for {}. From byte {first} it has {} for {}",
        echo.len(),
        sent.len(),
        from(echo),
        from(sent)
    )
}
