//! The timeout, the retries and the master's pauses.
//!
//! Each time is taken as the bound that favours the master, so that a slow machine may hide a fault and makes none.

use std::time::Duration;

use mbspec_record::text::{counted, duration};
use mbspec_suites::master::{Answer, Due, Rule};

use mbspec_wire::Unit;

use super::{Certainty, Deviation, Seen};
use crate::modbus_master::record::Exchange;

/// Beyond half as much again, for a timeout to be too long.
const OVERRUN: Duration = Duration::from_millis(50);
/// What the rounding of recorded times and of character times may add up to.
const ROUNDING: Duration = Duration::from_micros(20);

fn between(from_us: u64, to_us: u64) -> Duration {
    Duration::from_micros(to_us.saturating_sub(from_us))
}

fn on_the_line(seen: &Seen<'_>, characters: usize) -> Duration {
    if seen.judge.is_lineless { Duration::ZERO } else { seen.profile.line.characters(characters) }
}

/// A failure to take a good answer proves nothing if that answer, for all we know, was late.
pub(super) fn certainty_of_failure(seen: &Seen<'_>) -> Certainty {
    let (exchange, timeout) = (seen.exchange, seen.profile.timeout);
    let Some((unanswered, answered)) = (0..).zip(exchange.attempts()).find(|(_, attempt)| !attempt.sent.is_empty())
    else {
        return Certainty::Void;
    };
    // After a bad reply or a broadcast, a master may pause before it asks.
    let may_pause = seen.earlier.last().is_some_and(|before| before.expect.answer != Answer::Good);
    let asked_us =
        if may_pause || exchange.expect.due == Due::Recovery { exchange.first.received_us } else { exchange.start_us };
    let took = between(asked_us, answered.sent_us)
        .saturating_sub(on_the_line(seen, answered.received.len()) * (unanswered + 1));
    if took > timeout * unanswered * 5 / 4 + timeout * 9 / 10 {
        Certainty::Void
    } else if exchange.expect.answer.has_a_long_pause() || exchange.expect.answer == Answer::SilenceAtFirst {
        Certainty::Timed
    } else {
        Certainty::Sure
    }
}

fn is_about_waiting(seen: &Seen<'_>) -> bool {
    let expect = &seen.exchange.expect;
    expect.due == Due::Failure && matches!(expect.rule, Rule::Timeout | Rule::Retries) && seen.requests() > 0
}

pub(super) fn retries(seen: &Seen<'_>) -> Option<Deviation> {
    let retries = seen.profile.retries;
    if !is_about_waiting(seen) || seen.exchange.expect.answer != Answer::Silence || seen.requests() == retries + 1 {
        return None;
    }
    seen.sure(
        Rule::Retries,
        format!("it sent the request {}, and the profile has `retries = {retries}`", counted(seen.requests(), "time")),
    )
}

pub(super) fn timeout(seen: &Seen<'_>) -> Option<Deviation> {
    if !is_about_waiting(seen) {
        return None;
    }
    let (exchange, timeout) = (seen.exchange, seen.profile.timeout);
    // From the job to its result is never less than the master waited, and from its request never more.
    let at_most = between(exchange.start_us, exchange.end_us) / seen.requests();
    let at_least = between(exchange.first.received_us, exchange.end_us) / seen.requests();
    let frames = seen.profile.line.characters(exchange.first.received.len() + exchange.first.sent.len());
    let (waited, certainty) = if at_most < timeout * 9 / 10 && exchange.expect.answer == Answer::Silence {
        (at_most, Certainty::Sure)
    } else if at_least > timeout * 3 / 2 + OVERRUN + frames {
        (at_least, Certainty::Timed)
    } else {
        return None;
    };
    seen.deviation(
        Rule::Timeout,
        certainty,
        format!("it waited {} for each reply, and the profile has {}", duration(waited), duration(timeout)),
    )
}

/// The time from the turn before to this one's request.
pub(super) fn pause(seen: &Seen<'_>) -> Option<Deviation> {
    let before = seen.earlier.last()?;
    if seen.requests() == 0 || before.first.received.is_empty() {
        return None;
    }
    let was_broadcast = seen.profile.framing.peek(&before.first.received).is_some_and(|it| it.unit == Unit::BROADCAST);
    match (seen.own?, before.expect.answer) {
        (Rule::FrameGap, Answer::Good) if !before.first.sent.is_empty() && before.repeats.is_empty() => {
            frame_gap(seen, before)
        }
        (own, _) if was_broadcast && (own == Rule::Turnaround || before.job.is_none()) => turnaround(seen, before),
        (Rule::Timeout, Answer::Silence) if before.job.is_none() => next_poll(seen, before),
        _ => None,
    }
}

/// The most that the line can have been silent since a frame of so many characters began.
fn silence_since(seen: &Seen<'_>, begun_us: u64, characters: usize) -> Duration {
    (between(begun_us, seen.exchange.first.received_us) + ROUNDING).saturating_sub(on_the_line(seen, characters + 1))
}

fn frame_gap(seen: &Seen<'_>, before: &Exchange) -> Option<Deviation> {
    let line = seen.profile.line;
    // Above 19200 baud, the fixed 1.75 ms is only recommended.
    let least = line.frame_gap().min(line.characters(7) / 2);
    let gap = silence_since(seen, before.first.sent_us, before.first.sent.len());
    if gap >= least * 9 / 10 {
        return None;
    }
    seen.sure(
        Rule::FrameGap,
        format!(
            "its request came within {} of the reply before, and 3.5 characters take {}",
            duration(gap),
            duration(least)
        ),
    )
}

fn turnaround(seen: &Seen<'_>, before: &Exchange) -> Option<Deviation> {
    let (line, length) = (seen.profile.line, before.first.received.len());
    let least = match seen.profile.file.turnaround_ms {
        Some(stated) => Duration::from_millis(stated.into()) * 9 / 10,
        None => 3 * line.frame_gap(),
    };
    let (delay, certainty) = match before.job {
        Some(_) => (silence_since(seen, before.start_us, length), Certainty::Sure),
        // We may have seen the broadcast late.
        None => (silence_since(seen, before.first.received_us, 0), Certainty::Timed),
    };
    if delay >= least {
        return None;
    }
    seen.deviation(
        Rule::Turnaround,
        certainty,
        format!("its next request came within {} of a broadcast", duration(delay)),
    )
}

fn next_poll(seen: &Seen<'_>, before: &Exchange) -> Option<Deviation> {
    let (waited, timeout) = (silence_since(seen, before.first.received_us, 0), seen.profile.timeout);
    if waited + seen.judge.resolution >= timeout * 8 / 10 {
        return None;
    }
    seen.deviation(
        Rule::Timeout,
        Certainty::Timed,
        format!("it asked again after {}, and the profile has {}", duration(waited), duration(timeout)),
    )
}
