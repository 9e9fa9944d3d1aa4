//! The scripts about telegrams as a whole: addresses, damage and timing.

use std::time::Duration;

use mbspec_record::text::duration;
use mbspec_wire::uss::{ADDRESS, BROADCAST, MIRROR, Pkw, SPECIAL};
use mbspec_wire::xor;

use super::master::Master;
use super::rules;
use crate::dialogue::{LinkKind, Outcome, Signal, Stop};

const LONGEST_DELAY: Duration = Duration::from_millis(20);
/// Ready to switch on, and not switched on.
pub(super) const READY: u16 = 0x047E;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Damage {
    BccLowBit,
    BccHighBit,
    BccZero,
    BccWithoutStx,
    DataBit,
    NoStx,
    LgeTooSmall,
    LgeTooLarge,
    NoBcc,
    Parity,
}

#[derive(Debug, Clone)]
pub(super) enum Frames {
    Polls(usize),
    /// Requests whose bytes and BCC take every value.
    AnyBytes,
    Quiet,
    /// With this ADR.
    Unanswered(u8),
    Mirror(Pkw),
    DamagedMirror,
    Damaged(Damage),
    Delay,
    ReplyGaps,
    NoQuiet,
    LongGap,
    ShortGaps,
    ControlWord,
    /// What follows these is open.
    Special,
    Longer,
}

fn with_new_bcc(mut frame: Vec<u8>) -> Vec<u8> {
    frame.pop();
    frame.push(xor(&frame));
    frame
}

impl Damage {
    /// It leaves the process data as it is.
    pub(super) fn spoil(self, mut frame: Vec<u8>, pkw_words: u8) -> Vec<u8> {
        let bcc = frame.len() - 1;
        match self {
            Self::BccLowBit => frame[bcc] ^= 0x01,
            Self::BccHighBit | Self::Parity => frame[bcc] ^= 0x80,
            Self::BccZero => frame[bcc] = if frame[bcc] == 0 { 0xFF } else { 0 },
            Self::BccWithoutStx => frame[bcc] ^= frame[0],
            Self::DataBit => frame[if pkw_words == 0 { bcc } else { 8 }] ^= 0x04,
            Self::NoStx => frame[0] = 0x03,
            Self::LgeTooSmall => frame[1] -= 2,
            Self::LgeTooLarge => frame[1] += 2,
            Self::NoBcc => frame.truncate(bcc),
        }
        // A drive that ends this one by its LGE finds a wrong BCC there.
        if matches!(self, Self::NoStx | Self::LgeTooLarge) { with_new_bcc(frame) } else { frame }
    }
}

impl Frames {
    pub(super) fn play(&self, master: &mut Master<'_, '_>) -> Outcome {
        let (poll, own, line) = (master.poll(), master.own(), master.talk.line);
        let like_a_start = [[poll[0], poll[1], own, 0], [0, 0, poll[0], poll[1]]].map(u32::from_be_bytes);
        master.keep_quiet()?;
        match *self {
            Self::Polls(count) => (0..count).try_for_each(|_| master.ask(&poll, rules::ANSWERS).map(|_| ())),
            Self::AnyBytes => (0..=0xFF).chain(like_a_start).try_for_each(|value| {
                let request = master.telegram(own, Pkw::new(0, 0, 0, value)).encode();
                master.ask(&request, rules::ANSWERS).map(|_| ())
            }),
            Self::Quiet => {
                master.ask(&poll, rules::ANSWERS)?;
                master.talk.pause(3 * master.profile.timeout)?;
                master.ask(&poll, rules::ANSWERS).map(|_| ())
            }
            Self::Unanswered(adr) => {
                master.talk.send(&master.telegram(adr, Pkw::default()).encode())?;
                match adr & BROADCAST {
                    0 => master
                        .expect_silence(rules::OTHER_ADDRESS, &format!("a telegram for address {}", adr & ADDRESS)),
                    _ => master.expect_silence(rules::BROADCAST, "a broadcast"),
                }
            }
            Self::Mirror(pkw) => {
                let request = master.telegram(own | MIRROR, pkw).encode();
                master.talk.send(&request)?;
                if master.reply(rules::MIRROR)?.bytes != request {
                    return master.talk.fail(rules::MIRROR, "its reply is not the telegram that it was sent");
                }
                master.ask(&poll, rules::RECOVERS).map(|_| ())
            }
            Self::DamagedMirror => {
                master
                    .talk
                    .send(&Damage::BccLowBit.spoil(master.telegram(own | MIRROR, Pkw::default()).encode(), 0))?;
                master.expect_silence(rules::DAMAGED, "a mirror telegram with a wrong BCC")
            }
            Self::Damaged(Damage::Parity) => {
                master.talk.send(&poll[..1])?;
                master.talk.send_as(Signal::BadCharacter, &poll[1..2])?;
                master.talk.send(&poll[2..])?;
                master.expect_silence(rules::DAMAGED, "a telegram with a parity error")
            }
            Self::Damaged(damage) => {
                master.talk.send(&damage.spoil(poll, master.profile.file.uss.pkw_words))?;
                master.expect_silence(rules::DAMAGED, "a damaged telegram")
            }
            Self::Delay | Self::ReplyGaps => (0..4).try_for_each(|_| self.timed_poll(master)),
            Self::NoQuiet => {
                master.talk.rests_on_time();
                master.talk.send(&[0xFF])?;
                master.talk.send(&poll)?;
                master.expect_silence(rules::REQUEST_TIMING, "a telegram that directly followed another byte")
            }
            Self::LongGap => {
                master.talk.rests_on_time();
                master.talk.send(&poll[..2])?;
                master.talk.pause(line.characters(poll.len()) + master.talk.conditions.slack())?;
                // Byte by byte, as the guard would take the rest for a telegram of its own.
                poll[2..].iter().try_for_each(|&byte| master.talk.send(&[byte]).map(|_| ()))?;
                master.expect_silence(rules::REQUEST_TIMING, "a telegram that took twice its time")
            }
            Self::ShortGaps => {
                for &byte in &poll {
                    master.talk.pause(line.characters(1) / 3)?;
                    master.talk.send(&[byte])?;
                }
                master.reply(rules::REQUEST_TIMING).map(|_| ())
            }
            Self::ControlWord => {
                let mut telegram = master.telegram(own, Pkw::default());
                let first = telegram.words.len() - usize::from(master.profile.file.uss.pzd_words);
                telegram.words[first] = READY;
                master.ask(&telegram.encode(), rules::ANSWERS)?;
                master.ask(&poll, rules::ANSWERS).map(|_| ())
            }
            Self::Special | Self::Longer => {
                let mut telegram =
                    master.telegram(if matches!(self, Self::Special) { own | SPECIAL } else { own }, Pkw::default());
                telegram.words.extend(if matches!(self, Self::Longer) { &[0, 0][..] } else { &[] });
                master.talk.send(&telegram.encode())?;
                master.talk.pause(master.profile.timeout).and(Err(Stop::Unsettled))
            }
        }
    }

    fn timed_poll(&self, master: &mut Master<'_, '_>) -> Outcome {
        let (line, conditions) = (master.talk.line, master.talk.conditions);
        master.keep_quiet()?;
        master.talk.send(&master.poll())?;
        let reply = master.reply(rules::ANSWERS)?;
        let (character, slack) = (line.characters(1), conditions.slack());
        let delay = reply.times[0].saturating_sub(reply.asked + character);
        let gap =
            reply.times.windows(2).map(|pair| pair[1].saturating_sub(pair[0] + character)).max().unwrap_or_default();
        let length = reply.times[reply.times.len() - 1].saturating_sub(reply.times[0]) + character;
        // Where characters take no time, a drive may allow for those of the request.
        let (least, allowance) = match conditions.link {
            LinkKind::Lineless => (Duration::ZERO, line.characters(reply.bytes.len())),
            _ => ((2 * character).saturating_sub(slack), Duration::ZERO),
        };
        match self {
            Self::Delay if delay < least || delay > LONGEST_DELAY.max(3 * character) + slack + allowance => {
                master.talk.fail_on_time(rules::REPLY_DELAY, format!("its reply began after {}", duration(delay)))
            }
            Self::ReplyGaps
                if gap > 2 * character + slack || length > line.characters(reply.bytes.len()) * 3 / 2 + slack =>
            {
                master.talk.fail_on_time(
                    rules::REPLY_GAPS,
                    format!("its reply took {}, with a gap of {}", duration(length), duration(gap)),
                )
            }
            _ => Ok(()),
        }
    }
}
