//! Whether the master has reported what was due.

use mbspec_profile::master::{Job, MasterFamily, Report, Reported};
use mbspec_record::text::counted;
use mbspec_suites::master::{Answer, Due, Rule};
use mbspec_wire::{ADDRESS_SPACE, Framing};

use super::{Certainty, Deviation, Seen, is_right, time};
use crate::modbus_master::record::{Attempt, Exchange};
use crate::modbus_master::requests::{addressed, values_in};
use crate::modbus_master::words;

pub(super) fn check(seen: &Seen<'_>, job: &Job, reported: &Reported) -> Option<Deviation> {
    let (expect, said) = (&seen.exchange.expect, words::result(reported));
    match expect.due {
        Due::Unsent => impossible_job(seen, job, reported),
        Due::Recovery => good_reply(seen, job, reported),
        _ if seen.requests() == 0 => seen
            .sure(rule_for_no_request(seen, job), format!("it sent no request for a legal job, and reported {said}")),
        Due::Right if expect.rule == Rule::Broadcast => broadcast(seen, reported),
        Due::Right | Due::RightOrFailure => good_reply(seen, job, reported),
        Due::Exception(_) if has_only_a_status(seen, reported) => None,
        Due::Exception(code) if !reported.is_success() && reported.report != Report::Exception(code.into()) => seen
            .deviation(
                expect.rule,
                time::certainty_of_failure(seen),
                format!("it reported {said} for exception {code}"),
            ),
        Due::Exception(_) | Due::Failure => bad_reply(seen, reported),
        _ => None,
    }
}

/// Siemens's blocks have no output for an exception's code. Which STATUS stands for it is a requirement of its own.
fn has_only_a_status(seen: &Seen<'_>, reported: &Reported) -> bool {
    matches!(seen.profile.family(), MasterFamily::CmPtpMaster | MasterFamily::ModbusPnClient)
        && matches!(reported.report, Report::Error(_))
        && reported.status.is_some()
}

pub(super) fn status(seen: &Seen<'_>, reported: &Reported) -> Option<Deviation> {
    let expect = &seen.exchange.expect;
    let status = ["W#", "16#", "0x"]
        .iter()
        .fold(reported.status.as_deref()?, |status, prefix| status.trim_start_matches(prefix));
    if expect.statuses.is_empty() || expect.statuses.iter().any(|due| due.eq_ignore_ascii_case(status)) {
        return None;
    }
    seen.sure(
        expect.rule,
        format!("it reported {}, and STATUS {} was due", words::result(reported), expect.statuses.join(" or ")),
    )
}

fn impossible_job(seen: &Seen<'_>, job: &Job, reported: &Reported) -> Option<Deviation> {
    let quantity =
        |attempt: &Attempt| Some(addressed(&seen.profile.framing.decode(&attempt.received).ok()?.pdu)?.1.count());
    let covered: u32 = seen.exchange.attempts().filter_map(quantity).sum();
    let is_split =
        seen.requests() > 1 && covered == job.quantity() && u32::from(job.address) + covered <= ADDRESS_SPACE;
    let is_refused = seen.requests() == 0 && (!reported.is_success() || job.quantity() == 0);
    if is_split || is_refused {
        return None;
    }
    let requests = counted(seen.requests(), "request");
    seen.sure(Rule::ImpossibleJob, format!("it sent {requests} for the job, and reported {}", words::result(reported)))
}

fn rule_for_no_request(seen: &Seen<'_>, job: &Job) -> Rule {
    // A master may leave a slave alone for a while after failures.
    if seen.earlier.last().is_some_and(|before| before.expect.due == Due::Failure) {
        Rule::Leftovers
    } else if job.unit == seen.profile.unit.0 {
        Rule::Request
    } else if job.unit == 0 && seen.profile.framing.is_serial() {
        Rule::Broadcast
    } else {
        Rule::Units
    }
}

fn broadcast(seen: &Seen<'_>, reported: &Reported) -> Option<Deviation> {
    let message = match seen.requests() {
        1 if reported.is_success() => return None,
        1 => format!("it reported {} for a broadcast", words::result(reported)),
        requests => format!("it sent the broadcast {requests} times"),
    };
    seen.sure(Rule::Broadcast, message)
}

fn bad_reply(seen: &Seen<'_>, reported: &Reported) -> Option<Deviation> {
    let (expect, message) = (&seen.exchange.expect, format!("it reported {}", words::result(reported)));
    let was_reported_before = seen.earlier.iter().any(|earlier| earlier.reported.as_ref() == Some(reported));
    match (&reported.report, expect.answer) {
        (Report::Error(_), _) | (Report::Exception(_), Answer::Exception(_)) => None,
        (Report::Exception(_), answer) if answer.is_false_exception() => seen.sure(expect.rule, message),
        (Report::Exception(_), _) if was_reported_before => {
            seen.sure(Rule::Leftovers, message + ", which was an earlier job's")
        }
        (Report::Exception(_), _) => None,
        (_, Answer::Exception(_)) => seen.sure(Rule::Refused, message),
        (_, Answer::Late | Answer::Silence) => seen.sure(Rule::Timeout, message),
        (_, Answer::OtherUnitsOnly) => seen.sure(Rule::OtherUnit, message),
        // That a pause was one can only be known of a link that keeps time.
        (_, Answer::Paused) => seen.deviation(expect.rule, Certainty::Timed, message),
        _ => seen.sure(expect.rule, message),
    }
}

fn good_reply(seen: &Seen<'_>, job: &Job, reported: &Reported) -> Option<Deviation> {
    let (expect, requests) = (&seen.exchange.expect, seen.requests());
    if is_right(seen.exchange) {
        let takes_one = expect.due == Due::Right && matches!(expect.answer, Answer::Good | Answer::JustInTime);
        if !takes_one || requests == 1 {
            return None;
        }
        let certainty = time::certainty_of_failure(seen).min(Certainty::Timed);
        return seen.deviation(Rule::OneRequest, certainty, format!("it sent {requests} requests for one job"));
    }
    let mistake = Mistake::of(seen, job, reported);
    let rule = match (expect.due, expect.answer, &mistake) {
        (Due::Recovery, ..) if seen.is_last => Rule::Recovers,
        (Due::Recovery, _, Mistake::Failure) if is_in_a_broken_stream(seen) => return None,
        (Due::Recovery, ..) | (_, Answer::EarlierFirst, _) => Rule::Leftovers,
        (Due::RightOrFailure, _, Mistake::Failure) => return None,
        (_, Answer::OtherUnitFirst, Mistake::Strangers) => Rule::OtherUnit,
        (_, Answer::OtherTransactionFirst | Answer::OtherTransactionJoined, Mistake::Strangers) => {
            Rule::OtherTransaction
        }
        (_, Answer::SilenceAtFirst, _) | (.., Mistake::Failure) => expect.rule,
        _ if expect.rule == Rule::Pieces => Rule::Pieces,
        _ => Rule::Values,
    };
    let certainty = match mistake {
        _ if expect.answer == Answer::SilenceAtFirst && requests <= seen.profile.retries => Certainty::Timed,
        Mistake::Failure if requests > 0 => time::certainty_of_failure(seen),
        _ => Certainty::Sure,
    };
    let message = match mistake {
        Mistake::Failure if requests == 0 => format!("it sent no request, and reported {}", words::result(reported)),
        Mistake::Failure | Mistake::OtherKind => format!("it reported {} for a good reply", words::result(reported)),
        Mistake::Stale => "it reported the values of the reply to an earlier job".to_owned(),
        Mistake::Strangers => "it reported the values of the reply that was not its own".to_owned(),
        Mistake::Value { address, reported, due } => {
            format!("it reported {reported} for address {address}, and the reply had {due}")
        }
        Mistake::Count { reported, due } => {
            format!("it reported {} for a reply with {due}", counted(reported, "value"))
        }
    };
    seen.deviation(rule, certainty, message)
}

/// No client can tell where the next frame begins, until it has failed and connected anew.
fn is_in_a_broken_stream(seen: &Seen<'_>) -> bool {
    let has_reconnected = seen.exchange.closed_before || seen.earlier.iter().any(|earlier| earlier.closed);
    seen.profile.framing == Framing::Tcp
        && !has_reconnected
        && seen.earlier.iter().any(|earlier| earlier.expect.answer.breaks_a_stream())
}

/// What was reported in place of a good reply.
enum Mistake {
    Failure,
    /// Success with no values for a read, or with no request.
    OtherKind,
    Stale,
    /// The values of a reply that came first, and was another unit's or transaction's.
    Strangers,
    Value {
        address: usize,
        reported: i64,
        due: i64,
    },
    Count {
        reported: usize,
        due: usize,
    },
}

impl Mistake {
    fn of(seen: &Seen<'_>, job: &Job, reported: &Reported) -> Self {
        let due = seen.exchange.attempts().next_back().and_then(|last| values_in(job, &last.good));
        let (Report::Values(values), Some(due)) = (&reported.report, due) else {
            return if reported.is_success() { Self::OtherKind } else { Self::Failure };
        };
        let has_them = |reply: &[u8]| values_in(job, reply).as_ref() == Some(values);
        if seen.earlier.iter().flat_map(Exchange::attempts).any(|attempt| has_them(&attempt.good)) {
            return Self::Stale;
        }
        if seen.profile.framing.peek(&seen.exchange.first.sent).is_some_and(|first| has_them(&first.pdu)) {
            return Self::Strangers;
        }
        match values.iter().zip(&due).position(|(value, due)| value != due) {
            Some(index) => {
                Self::Value { address: usize::from(job.address) + index, reported: values[index], due: due[index] }
            }
            None => Self::Count { reported: values.len(), due: due.len() },
        }
    }
}
