//! mbspec as the master, in the steps that every script is made of.

use std::time::Duration;

use mbspec_profile::uss::{Kind, Parameter, VARIABLE};
use mbspec_record::text::duration;
use mbspec_wire::hex;
use mbspec_wire::uss::{Pkw, Telegram, request, response};

use super::{UssDrive, listed, rules};
use crate::dialogue::{Heard, Item, Outcome, Profile, Rule, Stop, Talk};

/// A reply that is this late is told from none at all.
const GRACE: Duration = Duration::from_millis(400);
/// A drive may give a parameter's answer in a later reply.
const MOST_REPEATS: usize = 20;

pub(super) struct Master<'a, 'w> {
    pub(super) talk: &'a mut Talk<'w>,
    pub(super) profile: &'a Profile<UssDrive>,
}

pub(super) struct Reply {
    pub(super) bytes: Vec<u8>,
    pub(super) times: Vec<Duration>,
    /// When the request had ended.
    pub(super) asked: Duration,
}

impl<'a, 'w> Master<'a, 'w> {
    pub(super) fn new(profile: &'a Profile<UssDrive>, talk: &'a mut Talk<'w>) -> Self {
        // The status word and the parameters' values are the drive's own business.
        talk.loosen();
        Self { talk, profile }
    }

    pub(super) fn own(&self) -> u8 {
        self.profile.file.unit as u8
    }

    /// Its process data is all zero.
    pub(super) fn telegram(&self, adr: u8, pkw: Pkw) -> Telegram {
        let channel = self.profile.file.uss;
        let is_double = matches!(
            pkw.id,
            request::WRITE_DOUBLE
                | request::WRITE_DOUBLE_ELEMENT
                | request::STORE_DOUBLE
                | request::STORE_DOUBLE_ELEMENT
        );
        let count = if channel.pkw_words == VARIABLE { 3 + usize::from(is_double) } else { channel.pkw_words.into() };
        Telegram::new(adr, [pkw.to_words(count), vec![0; channel.pzd_words.into()]].concat())
    }

    pub(super) fn poll(&self) -> Vec<u8> {
        self.telegram(self.own(), Pkw::default()).encode()
    }

    /// Keeps the quiet that comes before a telegram.
    pub(super) fn keep_quiet(&mut self) -> Outcome {
        self.talk.pause(self.talk.line.characters(3) + Duration::from_millis(1))?;
        match &self.talk.take_waiting()[..] {
            [] => Ok(()),
            bytes => self.talk.fail(rules::UNASKED, format!("it sent {} more bytes after its reply", bytes.len())),
        }
    }

    fn rest_of_reply(&mut self, first: Heard, asked: Duration) -> Result<Reply, Stop> {
        let mut reply = Reply { bytes: vec![first.byte], times: vec![first.at], asked };
        while reply.bytes.get(1).is_none_or(|&length| reply.bytes.len() < usize::from(length) + 2) {
            let Some(heard) = self.talk.next(self.profile.timeout.max(GRACE / 4))? else { break };
            reply.bytes.push(heard.byte);
            reply.times.push(heard.at);
        }
        Ok(reply)
    }

    /// To what has just been sent. `rule` is for none.
    pub(super) fn reply(&mut self, rule: &'static Rule) -> Result<Reply, Stop> {
        let (asked, limit) = (self.talk.now(), self.profile.timeout + self.talk.short_quiet());
        let Some(first) = self.talk.next(limit + GRACE)? else { return self.talk.fail(rule, "no reply came") };
        let (reply, took) = (self.rest_of_reply(first, asked)?, first.at.saturating_sub(asked));
        if took > limit {
            let message = format!(
                "its reply came after {}, and the profile's timeout is {}",
                duration(took),
                duration(self.profile.timeout)
            );
            return self.talk.fail_on_time(rules::ANSWERS, message);
        }
        Ok(reply)
    }

    /// Returns the reply's parameter area.
    pub(super) fn check_form(&mut self, request: &[u8], reply: &Reply) -> Result<Pkw, Stop> {
        let telegram = match Telegram::decode(&reply.bytes) {
            Ok(telegram) => telegram,
            Err(error) => return self.talk.fail(rules::REPLY_FRAME, format!("its reply is no good telegram: {error}")),
        };
        let (channel, words) = (self.profile.file.uss, telegram.words.len());
        let pkw_words = channel.pkw_of(words);
        if telegram.adr != self.own() {
            self.talk.note(
                rules::REPLY_FORM,
                format!("its reply has ADR {:02X}, and its address is {}", telegram.adr, self.own()),
            );
        }
        if words != pkw_words + usize::from(channel.pzd_words) {
            return self.talk.fail(
                rules::REPLY_FORM,
                format!("its reply has {} bytes, and the request {}", reply.bytes.len(), request.len()),
            );
        }
        let head = |frame: &[u8]| hex::spaced(&frame[..frame.len().min(3 + 2 * pkw_words.min(2))]);
        let pkw = Pkw::from_words(&telegram.words[..pkw_words]);
        let error = if pkw.id == response::REFUSED { format!(" error-{}", pkw.value as u16) } else { String::new() };
        // A written value may be one that the drive had.
        self.talk.snapshot(head(request), format!("{} of-{}-bytes{error}", head(&reply.bytes), reply.bytes.len()));
        Ok(pkw)
    }

    pub(super) fn ask(&mut self, request: &[u8], rule: &'static Rule) -> Result<Pkw, Stop> {
        self.keep_quiet()?;
        self.talk.send(request)?;
        let reply = self.reply(rule)?;
        self.check_form(request, &reply)
    }

    /// Of what has just been sent. The sound telegram that follows must be answered.
    pub(super) fn expect_silence(&mut self, rule: &'static Rule, what: &str) -> Outcome {
        if self.talk.next(self.profile.timeout + self.talk.short_quiet())?.is_some() {
            self.talk.gather(self.talk.short_quiet(), self.profile.timeout)?;
            return self.talk.fail(rule, format!("it answered {what}"));
        }
        self.ask(&self.poll(), rules::RECOVERS).map(|_| ())
    }

    /// Repeats the request until `is_it` holds of the response.
    fn until(&mut self, pkw: Pkw, is_it: fn(Pkw) -> bool) -> Result<Option<Pkw>, Stop> {
        let request = self.telegram(self.own(), pkw).encode();
        for _ in 0..MOST_REPEATS {
            let response = self.ask(&request, rules::ANSWERS)?;
            if is_it(response) {
                return Ok(Some(response));
            }
        }
        Ok(None)
    }

    /// No request, until there is no response, so that an old one is not taken for the next.
    pub(super) fn clear(&mut self) -> Outcome {
        match self.until(Pkw::default(), |response| response.id == response::NONE)? {
            Some(_) => Ok(()),
            None => self.talk.fail(rules::RESPONSE, "it gives a response when there is no request"),
        }
    }

    pub(super) fn job(&mut self, pkw: Pkw) -> Result<Pkw, Stop> {
        self.clear()?;
        let Some(response) = self.until(pkw, |response| response.id != response::NONE)? else {
            return self.talk.fail(rules::RESPONSE, format!("the request got no response in {MOST_REPEATS} telegrams"));
        };
        if (response.pnu, response.ind) != (pkw.pnu, pkw.ind) {
            let message = format!(
                "the response has number {} and IND {:04X}, and the request {} and {:04X}",
                response.pnu, response.ind, pkw.pnu, pkw.ind
            );
            return self.talk.fail(rules::RESPONSE, message);
        }
        Ok(response)
    }

    pub(super) fn parameter(&self, item: Item) -> Result<&'a Parameter, Stop> {
        listed(self.profile, item.number).ok_or(Stop::Unsettled)
    }

    /// The value in the response to a request that must be served.
    pub(super) fn served(&mut self, pkw: Pkw, item: Item, rule: &'static Rule) -> Result<u32, Stop> {
        let (parameter, response) = (self.parameter(item)?, self.job(pkw)?);
        let due = match (parameter.kind, parameter.elements) {
            (Kind::Word, None) => response::WORD,
            (Kind::Word, Some(_)) => response::WORD_ELEMENT,
            (_, None) => response::DOUBLE,
            (_, Some(_)) => response::DOUBLE_ELEMENT,
        };
        match response.id {
            id if id == due => Ok(if parameter.kind == Kind::Word { response.value & 0xFFFF } else { response.value }),
            response::REFUSED => {
                self.talk.fail(rule, format!("it refused {item} with error {}", response.value as u16))
            }
            id => self.talk.fail(rules::RESPONSE, format!("{item} got response id {id}, and {due} was due")),
        }
    }

    pub(super) fn read(&mut self, item: Item) -> Result<u32, Stop> {
        self.served(read_request(self.parameter(item)?, item), item, rules::RESPONSE)
    }

    pub(super) fn write(&mut self, item: Item, value: u32) -> Outcome {
        match self.served(write_request(self.parameter(item)?, item, value), item, rules::STORES)? {
            echo if echo == value => Ok(()),
            echo => self.talk.fail(rules::STORES, format!("it confirmed 0x{value:X} for {item} as 0x{echo:X}")),
        }
    }

    pub(super) fn recover(&mut self) -> Outcome {
        for _ in 0..3 {
            self.talk.gather(self.profile.timeout / 2, 2 * self.profile.timeout)?;
            self.talk.send(&self.poll())?;
            if self.talk.next(self.profile.timeout + GRACE)?.is_some() {
                let limit = self.profile.timeout + self.talk.line.characters(256);
                self.talk.gather(self.talk.short_quiet(), limit)?;
                // A drive that is never quiet has not come to rest.
                if self.talk.next(self.profile.timeout / 2)?.is_none()
                    || self.talk.gather(self.profile.timeout, limit)?.len() < 256
                {
                    return Ok(());
                }
            }
        }
        Err(Stop::Unsettled)
    }

    /// An adapter's echo of a sound poll could pass for the reply. That of a damaged one cannot.
    pub(super) fn greet(&mut self) -> Outcome {
        self.talk.gather(self.talk.short_quiet(), self.profile.timeout)?;
        let mut damaged = self.poll();
        if let Some(bcc) = damaged.last_mut() {
            *bcc ^= 0x80;
        }
        self.talk.send(&damaged)?;
        self.recover()
    }
}

fn request_for(id: u8, item: Item, value: u32) -> Pkw {
    Pkw::of(id, item.number, item.index, value).unwrap_or_default()
}

pub(super) fn read_request(parameter: &Parameter, item: Item) -> Pkw {
    request_for(if parameter.elements.is_some() { request::READ_ELEMENT } else { request::READ }, item, 0)
}

pub(super) fn write_request(parameter: &Parameter, item: Item, value: u32) -> Pkw {
    let id = match (parameter.kind, parameter.elements) {
        (Kind::Word, None) => request::WRITE_WORD,
        (Kind::Word, Some(_)) => request::WRITE_WORD_ELEMENT,
        (_, None) => request::WRITE_DOUBLE,
        (_, Some(_)) => request::WRITE_DOUBLE_ELEMENT,
    };
    request_for(id, item, value)
}
