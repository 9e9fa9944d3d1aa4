//! The cases that the wire alone can judge.

use mbspec_record::text::duration;

use super::drives::{Bad, Drives, Poll};
use super::{UssMaster, rules};
use crate::dialogue::{LinkKind, Outcome, Profile, Rule, Stop};

#[derive(Debug, Clone)]
pub(super) enum OnTheWire {
    Rounds(usize),
    Quiet,
    LateReply,
    SlowReply,
    Timeout,
    Retries,
    /// Every reply of the first drive is like this for a while.
    GoesOn(Bad),
}

pub(super) fn cases(profile: &Profile<UssMaster>) -> Vec<(String, &'static Rule, OnTheWire)> {
    let mut cases = vec![
        ("polls/frames".to_owned(), rules::FRAME, OnTheWire::Rounds(1)),
        ("polls/addresses".to_owned(), rules::PLAIN, OnTheWire::Rounds(1)),
        ("polls/in-turn".to_owned(), rules::POLLS, OnTheWire::Rounds(6)),
        ("time/quiet".to_owned(), rules::QUIET, OnTheWire::Quiet),
        ("time/late-reply".to_owned(), rules::WAITS, OnTheWire::LateReply),
        ("time/slow-reply".to_owned(), rules::WAITS, OnTheWire::SlowReply),
        ("time/timeout".to_owned(), rules::WAITS, OnTheWire::Timeout),
    ];
    // With one drive, a repeat looks like the next poll.
    if profile.file.uss.drives.len() > 1 {
        cases.push(("time/retries".to_owned(), rules::RETRIES, OnTheWire::Retries));
    }
    let all = [Bad::Silence, Bad::WrongBcc, Bad::OtherDrive, Bad::Shorter, Bad::Longer, Bad::CutInHalf];
    cases.extend(all.map(|bad| (format!("goes-on/{bad}"), rules::SURVIVES, OnTheWire::GoesOn(bad))));
    cases
}

impl Drives<'_, '_> {
    /// Answers the others well.
    pub(super) fn poll_of(&mut self, drive: u8) -> Result<Poll, Stop> {
        let deadline = self.talk.now() + self.longest_round;
        while self.talk.now() <= deadline {
            let poll = self.poll()?;
            if poll.drive == drive {
                return Ok(poll);
            }
            self.answer(&poll)?;
        }
        self.talk
            .fail_on_time(rules::POLLS, format!("drive {drive} was not polled for {}", duration(self.longest_round)))
    }

    fn expect_patience(&mut self, length: std::time::Duration, what: &str) -> Outcome {
        match self.talk.next(length)? {
            None => Ok(()),
            Some(_) => {
                self.talk.fail_on_time(rules::WAITS, format!("it sent again within {} {what}", duration(length)))
            }
        }
    }
}

impl OnTheWire {
    pub(super) fn play(&self, drives: &mut Drives<'_, '_>) -> Outcome {
        let (first, conditions) = (drives.network.drives[0], drives.talk.conditions);
        match *self {
            Self::Rounds(count) => (0..count).try_for_each(|_| drives.round()),
            Self::Quiet => (0..4).try_for_each(|_| quiet(drives)),
            Self::LateReply => {
                let poll = drives.poll()?;
                drives.expect_patience(conditions.within(drives.begin), "of its request")?;
                drives.talk.send(&drives.good_reply(&poll).encode()).map(|_| ())
            }
            Self::SlowReply => {
                let poll = drives.poll()?;
                let (reply, line) = (drives.good_reply(&poll).encode(), drives.talk.line);
                drives.expect_patience(conditions.within(drives.begin), "of its request")?;
                drives.talk.send(&reply[..4])?;
                drives.expect_patience(
                    conditions.within(drives.end).saturating_sub(line.characters(reply.len())),
                    "of a reply's start",
                )?;
                drives.talk.send(&reply[4..]).map(|_| ())
            }
            Self::Timeout => {
                drives.poll()?;
                drives.expect_patience(conditions.earliest(drives.begin), "of a request that had no reply")
            }
            Self::Retries => retries(drives, first),
            Self::GoesOn(bad) => (0..u16::from(drives.network.retries_max) + 2).try_for_each(|_| {
                let poll = drives.poll_of(first)?;
                drives.answer_badly(drives.good_reply(&poll), bad)
            }),
        }
    }
}

fn quiet(drives: &mut Drives<'_, '_>) -> Outcome {
    let (replied, character) = (drives.talk.now(), drives.talk.line.characters(1));
    let (poll, slack) = (drives.poll()?, drives.talk.conditions.slack());
    let quiet = poll.times[0].saturating_sub(replied + character);
    let gap = poll.times.windows(2).map(|pair| pair[1].saturating_sub(pair[0] + character)).max().unwrap_or_default();
    if quiet + slack < character * 19 / 10 && drives.talk.conditions.link != LinkKind::Lineless
        || gap > 2 * character + slack
    {
        return drives.talk.fail_on_time(
            rules::QUIET,
            format!("its request followed {} of quiet, and had a gap of {}", duration(quiet), duration(gap)),
        );
    }
    drives.answer(&poll)
}

/// Whether repeats follow each other directly is open, so one request at a time shows nothing.
fn retries(drives: &mut Drives<'_, '_>, silent: u8) -> Outcome {
    let due = u32::from(drives.network.retries_max) + 1;
    drives.talk.rests_on_time();
    // Twice, since the count may not start anew.
    for _ in 0..2 {
        let other = drives.poll_of(drives.network.drives[1])?;
        drives.answer(&other)?;
        drives.poll_of(silent)?;
        let mut count = 1;
        let next = loop {
            match drives.poll()? {
                poll if poll.drive == silent && count <= due => count += 1,
                poll => break poll,
            }
        };
        drives.answer(&next)?;
        if count != due && count != 1 {
            let how_many = if count > due { format!("over {due}") } else { count.to_string() };
            return drives.talk.fail(
                rules::RETRIES,
                format!("it sent an unanswered request {how_many} times, and RETRIES_MAX is {}", due - 1),
            );
        }
    }
    Ok(())
}
