//! mbspec as the drives, in the steps that every script is made of.

use std::time::Duration;

use mbspec_profile::uss::{Network, waits};
use mbspec_record::text::duration;
use mbspec_wire::uss::{ADDRESS, Pkw, Telegram, response};

use super::{UssMaster, rules};
use crate::dialogue::{Outcome, Profile, Stop, Talk};

pub(super) const PKW_WORDS: usize = 4;
/// The status word of a drive that cannot be switched on, so that a program which is running expects nothing of it.
const INHIBITED: u16 = 0x0040;
/// For a busy machine, on top of the manual's time.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Drives<'a, 'w> {
    pub(super) talk: &'a mut Talk<'w>,
    pub(super) network: &'a Network,
    /// RCVTIME and MSGTIME.
    pub(super) begin: Duration,
    pub(super) end: Duration,
    pub(super) longest_round: Duration,
    /// What the replies have as process data.
    pub(super) process_data: Vec<u16>,
}

pub(super) struct Poll {
    pub(super) drive: u8,
    pub(super) pkw: Pkw,
    pub(super) pzd: Vec<u16>,
    /// Of its bytes.
    pub(super) times: Vec<Duration>,
}

/// The ways to answer badly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Bad {
    Silence,
    WrongBcc,
    OtherDrive,
    Shorter,
    Longer,
    CutInHalf,
}

impl<'a, 'w> Drives<'a, 'w> {
    pub(super) fn new(profile: &'a Profile<UssMaster>, talk: &'a mut Talk<'w>) -> Self {
        // Where in its round the master is, is chance.
        talk.loosen();
        let (network, (begin, end)) = (&profile.file.uss, waits(profile.line.baud).unwrap_or_default());
        let mut process_data = vec![0; network.pzd_words.into()];
        process_data[0] = INHIBITED;
        Self { talk, network, begin, end, longest_round: network.longest_round(profile.line) + GRACE, process_data }
    }

    /// The next request to one of our drives.
    pub(super) fn poll(&mut self) -> Result<Poll, Stop> {
        let deadline = self.talk.now() + self.longest_round;
        while let Some(first) =
            self.talk.next(deadline.saturating_sub(self.talk.now()))?.filter(|first| first.at <= deadline)
        {
            let (mut bytes, mut times) = (vec![first.byte], vec![first.at]);
            while bytes.get(1).is_none_or(|&length| bytes.len() < usize::from(length) + 2) {
                let Some(heard) = self.talk.next(self.begin / 2 + self.talk.short_quiet())? else { break };
                bytes.push(heard.byte);
                times.push(heard.at);
            }
            let (adr, length) = (bytes.get(2).copied().unwrap_or(0), PKW_WORDS + usize::from(self.network.pzd_words));
            if self.network.other_drives.contains(&adr) {
                continue;
            }
            return match Telegram::decode(&bytes) {
                Err(error) => self.talk.fail(rules::FRAME, format!("its request is no good telegram: {error}")),
                Ok(it) if it.words.len() != length => self
                    .talk
                    .fail(rules::FRAME, format!("its request has {} words, and {length} are set", it.words.len())),
                Ok(_) if adr > ADDRESS => self.talk.fail(rules::PLAIN, format!("its request has ADR {adr:02X}")),
                Ok(_) if !self.network.drives.contains(&adr) => {
                    self.talk.fail(rules::POLLS, format!("it polls drive {adr}, which the profile does not list"))
                }
                Ok(it) => Ok(Poll {
                    drive: adr,
                    pkw: Pkw::from_words(&it.words[..PKW_WORDS]),
                    pzd: it.words[PKW_WORDS..].to_vec(),
                    times,
                }),
            };
        }
        self.talk.fail_on_time(rules::POLLS, format!("no request came for {}", duration(self.longest_round)))
    }

    pub(super) fn reply_to(&self, poll: &Poll, response: Pkw) -> Telegram {
        Telegram::new(poll.drive, [response.to_words(PKW_WORDS), self.process_data.clone()].concat())
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> Outcome {
        self.talk.pause(self.talk.line.characters(5) / 2)?;
        self.talk.send(bytes).map(|_| ())
    }

    /// A parameter request that no case has asked for is refused.
    pub(super) fn good_reply(&self, poll: &Poll) -> Telegram {
        let response =
            if poll.pkw.id == 0 { Pkw::default() } else { Pkw::new(response::REFUSED, poll.pkw.pnu, poll.pkw.ind, 0) };
        self.reply_to(poll, response)
    }

    pub(super) fn answer(&mut self, poll: &Poll) -> Outcome {
        self.send(&self.good_reply(poll).encode())
    }

    pub(super) fn answer_badly(&mut self, mut reply: Telegram, how: Bad) -> Outcome {
        match how {
            Bad::Silence => return Ok(()),
            // It is a drive that nobody has.
            Bad::OtherDrive => {
                reply.adr = (1..=32)
                    .find(|drive| !self.network.drives.contains(drive) && !self.network.other_drives.contains(drive))
                    .unwrap_or(0)
                    & ADDRESS
            }
            Bad::Shorter => reply.words.truncate(reply.words.len() - 1),
            Bad::Longer => reply.words.push(0),
            Bad::WrongBcc | Bad::CutInHalf => {}
        }
        let mut bytes = reply.encode();
        let last = bytes.len() - 1;
        bytes[last] ^= u8::from(how == Bad::WrongBcc);
        self.send(if how == Bad::CutInHalf { &bytes[..last / 2] } else { &bytes })
    }

    /// Answers well until each drive has been polled.
    pub(super) fn round(&mut self) -> Outcome {
        let (mut due, deadline) = (self.network.drives.clone(), self.talk.now() + self.longest_round);
        while let Some(&missing) = due.first() {
            if self.talk.now() > deadline {
                return self.talk.fail_on_time(
                    rules::POLLS,
                    format!("drive {missing} was not polled for {}", duration(self.longest_round)),
                );
            }
            let poll = self.poll()?;
            due.retain(|&drive| drive != poll.drive);
            self.answer(&poll)?;
        }
        Ok(())
    }

    /// Drops a request that may have waited too long, and answers a round, so that no retry is under way.
    pub(super) fn join(&mut self) -> Outcome {
        self.talk.gather(self.talk.line.characters(2) + self.talk.conditions.slack() / 4, self.longest_round)?;
        self.round()
    }

    /// Any request will do as a sign of life. A result that is still due is waited for, and dropped.
    pub(super) fn recover(&mut self) -> Outcome {
        self.talk.take_waiting();
        self.talk.next(2 * self.longest_round)?.ok_or(Stop::Unsettled)?;
        if self.talk.conditions.driven {
            let _ = self.join();
            self.talk.result()?;
        }
        Ok(())
    }
}
