//! From a case's recorded exchanges to its findings. It uses nothing else, so `verify` can do it all again.

use std::time::Duration;

use mbspec_profile::master::{Job, MasterProfile, Report, Reported};
use mbspec_record::text::{counted, duration};
use mbspec_record::{Finding, ReasonKind, Target, Verdict};
use mbspec_suites::master::{Answer, Due, Rule, SUITES};
use mbspec_wire::{Adu, Framing, Function, Table, Unit, hex};

use super::record::{Attempt, CaseRecord, Exchange, Header};
use super::requests::{addressed, flaw, request_for, values_in};
use super::words;

/// How sure a deviation is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    /// Our own answer was too late to show anything.
    Void,
    /// It rests on a time, which a busy machine could explain. It stands if it shows every time.
    Timed,
    Sure,
}

pub(super) struct Deviation {
    rule: Rule,
    message: String,
    exchange: usize,
    pub(super) certainty: Certainty,
}

pub(super) struct Judge<'p> {
    profile: &'p MasterProfile,
    strict: bool,
    /// Characters take no time, so a master's pauses are not quite what they would be on a line.
    is_lineless: bool,
    /// How far a time on this link may be off.
    resolution: Duration,
}

fn time(microseconds: u64) -> Duration {
    Duration::from_micros(microseconds)
}

/// Whether the result is that of the good reply to the last request.
pub(super) fn is_right(exchange: &Exchange) -> bool {
    let (Some(job), Some(reported), Some(last)) = (&exchange.job, &exchange.reported, exchange.attempts().next_back())
    else {
        return false;
    };
    match (values_in(job, &last.good), &reported.report) {
        (Some(due), Report::Values(values)) => *values == due,
        (due, _) => due.is_none() && reported.is_success(),
    }
}

/// Reconnecting is optional, so a job that finds the connection closed and sends nothing shows nothing.
pub(super) fn is_disconnected(exchanges: &[Exchange], index: usize) -> bool {
    let has_closed = |exchange: &Exchange| exchange.closed || exchange.closed_before || exchange.expect.answer.closes();
    exchanges[index].first.received.is_empty() && exchanges[..=index].iter().any(has_closed)
}

/// The deviations of one case as they are found.
struct Found<'c> {
    exchanges: &'c [Exchange],
    index: usize,
    all: Vec<Deviation>,
}

impl Found<'_> {
    fn add(&mut self, rule: Rule, certainty: Certainty, message: String) {
        self.all.push(Deviation { rule, message, exchange: self.index, certainty });
    }

    fn sure(&mut self, rule: Rule, message: String) {
        self.add(rule, Certainty::Sure, message);
    }
}

impl<'p> Judge<'p> {
    pub(super) fn new(profile: &'p MasterProfile, header: &Header) -> Self {
        let is_lineless = header.rig.is_pty() || matches!(header.rig.target, Target::RtuOverTcp(_));
        Self { profile, strict: header.options.strict, is_lineless, resolution: time(header.rig.resolution_us) }
    }

    /// Sets the case's findings and verdict.
    pub(super) fn conclude(&self, case: &mut CaseRecord) {
        let deviations = if case.reason.is_some() { Vec::new() } else { self.deviations(case) };
        case.findings.clear();
        for Deviation { rule, message, exchange, .. } in deviations {
            let (requirement, Some(mut verdict)) = (rule.id(self.profile), rule.verdict(self.profile)) else {
                continue;
            };
            if case.findings.iter().any(|finding| finding.requirement == requirement) {
                continue;
            }
            if rule == Rule::FrameGap && self.is_lineless {
                verdict = Verdict::Warn;
            }
            let waiver = self.profile.file.waiver.iter().find(|waiver| waiver.covers(SUITES, &case.id, &requirement));
            let waiver = waiver.map(|waiver| waiver.reason.clone());
            let verdict = if self.strict && waiver.is_none() { Verdict::Fail } else { verdict };
            case.findings.push(Finding {
                requirement,
                verdict,
                message,
                exchange,
                in_upkeep: false,
                of_line: false,
                waiver,
            });
        }
        let floor = match case.reason.as_ref().map(|reason| reason.kind) {
            None => Verdict::Pass,
            Some(ReasonKind::Rig) => Verdict::Error,
            Some(_) => Verdict::Skip,
        };
        let counted = |finding: &Finding| if finding.waiver.is_some() { Verdict::Warn } else { finding.verdict };
        case.verdict = case.findings.iter().map(counted).fold(floor, Verdict::max);
    }

    pub(super) fn deviations(&self, case: &CaseRecord) -> Vec<Deviation> {
        let (mut found, own) = (
            Found { exchanges: &case.exchanges, index: 0, all: Vec::new() },
            Rule::with_id(self.profile, &case.requirement),
        );
        for (index, exchange) in case.exchanges.iter().enumerate() {
            found.index = index;
            let known = found.all.len();
            self.requests(&mut found, exchange, own);
            if let Some(missing) = &exchange.missing {
                // To end at a job that cannot be done is one way to refuse it, which no manual forbids.
                let is_refusal = exchange.expect.due == Due::Unsent && exchange.first.received.is_empty();
                found.sure(if is_refusal { Rule::ImpossibleJob } else { Rule::Survives }, missing.clone());
            }
            // After a wrong request, the result says nothing more.
            let is_asked_rightly = found.all[known..].iter().all(|deviation| deviation.rule == Rule::SpareBits);
            if let (Some(job), Some(reported), true) = (&exchange.job, &exchange.reported, is_asked_rightly) {
                self.result(&mut found, exchange, job, reported);
            }
            self.pauses(&mut found, exchange, own);
            self.connection(&mut found, exchange, own);
        }
        found.all
    }

    fn requests(&self, found: &mut Found<'_>, exchange: &Exchange, own: Option<Rule>) {
        let framing = self.profile.framing;
        for attempt in exchange.attempts() {
            let request = match framing.decode(&attempt.received) {
                Ok(request) => request,
                Err(error) => return found.sure(Rule::RequestFrame, format!("its request is no good frame: {error}")),
            };
            let is_read = addressed(&request.pdu).is_some() && !Function(request.pdu[0]).writes();
            if framing.is_serial() && request.unit == Unit::BROADCAST && is_read {
                return found.sure(Rule::BroadcastRead, "it sent a read to unit 0, which no slave answers".to_owned());
            }
            if let Some((rule, message)) = flaw(&request.pdu) {
                return found.sure(rule, message);
            }
            let Some(job) = exchange.job.as_ref().filter(|_| exchange.expect.due != Due::Unsent) else { continue };
            if request.unit.0 != job.unit {
                return found
                    .sure(Rule::Units, format!("it sent the job for unit {} to unit {}", job.unit, request.unit));
            }
            if let Some(difference) = difference(job, &request) {
                return found.sure(
                    own.filter(|own| matches!(own, Rule::ModeTable | Rule::Printed)).unwrap_or(Rule::Request),
                    difference,
                );
            }
        }
    }

    fn result(&self, found: &mut Found<'_>, exchange: &Exchange, job: &Job, reported: &Reported) {
        let (expect, said, requests) = (&exchange.expect, words::result(reported), exchange.attempts().count());
        if is_disconnected(found.exchanges, found.index) && !reported.is_success() && expect.due != Due::Unsent {
            return;
        }
        match expect.due {
            Due::Unsent => {
                // A master may split a job that is too large into several requests.
                let sent = exchange
                    .attempts()
                    .filter_map(|attempt| addressed(&self.profile.framing.decode(&attempt.received).ok()?.pdu));
                let covered: u32 = sent.map(|(_, span)| span.count()).sum();
                let is_split =
                    requests > 1 && covered == job.quantity() && u32::from(job.address) + covered <= 0x1_0000;
                if !is_split && (requests > 0 || reported.is_success() && job.quantity() > 0) {
                    found.sure(
                        Rule::ImpossibleJob,
                        format!("it sent {} for the job, and reported {said}", counted(requests, "request")),
                    );
                }
            }
            _ if requests == 0 && expect.due != Due::Recovery => {
                let rule = if job.unit == self.profile.unit.0 {
                    Rule::Request
                } else if job.unit == 0 && self.profile.framing.is_serial() {
                    Rule::Broadcast
                } else {
                    Rule::Units
                };
                return found.sure(rule, format!("it sent no request for a legal job, and reported {said}"));
            }
            Due::Right if expect.rule == Rule::Broadcast && reported.is_success() && requests == 1 => {}
            Due::Right if expect.rule == Rule::Broadcast => {
                let times = counted(requests, "time");
                found.sure(Rule::Broadcast, format!("it sent the broadcast {times}, and reported {said}"));
            }
            Due::Right | Due::RightOrFailure | Due::Recovery => self.good_reply(found, exchange, job, reported),
            Due::Exception(_) | Due::Failure if reported.is_success() => {
                let rule = match (expect.answer, expect.rule) {
                    (Answer::Exception(_), _) => Rule::Refused,
                    (Answer::Late | Answer::Silence, _) => Rule::Timeout,
                    (_, rule) => rule,
                };
                // That a pause was one can only be known of a link that keeps time.
                let certainty = if expect.answer == Answer::Paused { Certainty::Timed } else { Certainty::Sure };
                return found.add(rule, certainty, format!("it reported {said}"));
            }
            Due::Exception(code) if reported.report != Report::Exception(code.into()) => {
                found.add(
                    expect.rule,
                    self.certainty_of_failure(exchange),
                    format!("it reported {said} for exception {code}"),
                );
            }
            Due::Failure if expect.answer.is_false_exception() && matches!(reported.report, Report::Exception(_)) => {
                found.sure(expect.rule, format!("it reported {said}"));
            }
            _ => {}
        }
        if expect.answer == Answer::Silence && matches!(expect.rule, Rule::Timeout | Rule::Retries) {
            self.silence(found, exchange);
        }
        let status = reported
            .status
            .as_deref()
            .map(|status| status.trim_start_matches("W#").trim_start_matches("16#").trim_start_matches("0x"));
        if status.is_some_and(|status| {
            !expect.statuses.is_empty() && !expect.statuses.iter().any(|due| due.eq_ignore_ascii_case(status))
        }) {
            found.sure(expect.rule, format!("it reported {said}, and STATUS {} was due", expect.statuses.join(" or ")));
        }
    }

    /// A failure to take a good answer proves nothing if that answer, for all we know, was late.
    fn certainty_of_failure(&self, exchange: &Exchange) -> Certainty {
        let (profile, attempts) = (self.profile, exchange.attempts());
        let Some((number, answered)) = attempts.enumerate().find(|(_, attempt)| !attempt.sent.is_empty()) else {
            return Certainty::Void;
        };
        let on_the_line = profile.line.characters(answered.received.len() * (number + 1));
        let asked_us = if exchange.expect.due == Due::Recovery { answered.received_us } else { exchange.start_us };
        let took = time(answered.sent_us.saturating_sub(asked_us)).saturating_sub(if self.is_lineless {
            Duration::ZERO
        } else {
            on_the_line
        });
        match exchange.expect.answer {
            _ if took
                > profile.timeout * (number as u32 + 1) + profile.timeout * number as u32 / 4
                    - profile.timeout / 10 =>
            {
                Certainty::Void
            }
            Answer::JustInTime | Answer::OtherUnitFirst | Answer::SilenceAtFirst => Certainty::Timed,
            _ => Certainty::Sure,
        }
    }

    fn good_reply(&self, found: &mut Found<'_>, exchange: &Exchange, job: &Job, reported: &Reported) {
        let (expect, requests) = (&exchange.expect, exchange.attempts().count());
        if is_right(exchange) {
            if requests > 1 && expect.due == Due::Right && matches!(expect.answer, Answer::Good | Answer::JustInTime) {
                found.add(
                    Rule::OneRequest,
                    self.certainty_of_failure(exchange).min(Certainty::Timed),
                    format!("it sent {requests} requests for one job"),
                );
            }
            return;
        }
        let (message, is_from_elsewhere) = self.wrong_result(found, exchange, job, reported);
        let certainty =
            if reported.is_success() || requests == 0 { Certainty::Sure } else { self.certainty_of_failure(exchange) };
        let first = &found.exchanges[0].expect;
        let rule = match (expect.due, expect.answer) {
            (Due::Recovery, _) if found.index + 1 == found.exchanges.len() => Rule::Recovers,
            // No client can tell where the next frame begins, until it has failed and connected anew.
            (Due::Recovery, _)
                if !reported.is_success()
                    && self.profile.framing == Framing::Tcp
                    && (first.answer.breaks_a_stream() || first.answer.closes()) =>
            {
                return;
            }
            (Due::Recovery, _) => Rule::Leftovers,
            (Due::RightOrFailure, _) if !reported.is_success() => return,
            (Due::RightOrFailure, _) => Rule::Values,
            (_, Answer::OtherUnitFirst) if is_from_elsewhere => Rule::OtherUnit,
            (_, Answer::OtherTransactionFirst) if is_from_elsewhere => Rule::OtherTransaction,
            _ if reported.is_success() && expect.answer != Answer::SilenceAtFirst && expect.rule != Rule::Pieces => {
                Rule::Values
            }
            _ => expect.rule,
        };
        let certainty = if expect.answer == Answer::SilenceAtFirst && requests <= self.profile.retries as usize {
            Certainty::Timed
        } else {
            certainty
        };
        found.add(rule, certainty, message);
    }

    /// What it reported in place of the good reply, and whether that came from another reply.
    fn wrong_result(&self, found: &Found<'_>, exchange: &Exchange, job: &Job, reported: &Reported) -> (String, bool) {
        let due = exchange.attempts().next_back().and_then(|last| values_in(job, &last.good));
        let (Report::Values(values), Some(due)) = (&reported.report, due) else {
            return (format!("it reported {} for a good reply", words::result(reported)), false);
        };
        let is_in = |attempt: &Attempt| values_in(job, &attempt.good).as_ref() == Some(values);
        if found.exchanges[..found.index].iter().flat_map(Exchange::attempts).any(is_in) {
            return ("it reported the values of the reply to an earlier job".to_owned(), true);
        }
        let framing = self.profile.framing;
        let first_frame = framing.peek(&exchange.first.sent).and_then(|adu| values_in(job, &adu.pdu));
        if first_frame.as_ref() == Some(values) {
            return ("it reported the values of the reply that was not its own".to_owned(), true);
        }
        let message = match values.iter().zip(&due).position(|(value, due)| value != due) {
            Some(index) => format!(
                "it reported {} for address {}, and the reply had {}",
                values[index],
                usize::from(job.address) + index,
                due[index]
            ),
            None => format!("it reported {} for a reply with {}", counted(values.len(), "value"), due.len()),
        };
        (message, false)
    }

    fn silence(&self, found: &mut Found<'_>, exchange: &Exchange) {
        let (profile, requests) = (self.profile, exchange.attempts().count() as u32);
        if requests != profile.retries + 1 {
            found.sure(
                Rule::Retries,
                format!(
                    "it sent the request {}, and the profile has {} retries",
                    counted(requests, "time"),
                    profile.retries
                ),
            );
        }
        // From the job to its result is never less than the master waited, and from its request never more.
        let at_most = time(exchange.end_us.saturating_sub(exchange.start_us)) / requests.max(1);
        let at_least = time(exchange.end_us.saturating_sub(exchange.first.received_us)) / requests.max(1);
        let slack =
            profile.timeout / 2 + Duration::from_millis(50) + profile.line.characters(exchange.first.received.len());
        if at_most < profile.timeout * 9 / 10 || at_least > profile.timeout + slack {
            let (waited, certainty) =
                if at_most < profile.timeout { (at_most, Certainty::Sure) } else { (at_least, Certainty::Timed) };
            found.add(
                Rule::Timeout,
                certainty,
                format!(
                    "it waited {} for each reply, and the profile has {}",
                    duration(waited),
                    duration(profile.timeout)
                ),
            );
        }
    }

    /// The time from the turn before to this one's request.
    fn pauses(&self, found: &mut Found<'_>, exchange: &Exchange, own: Option<Rule>) {
        let (profile, line) = (self.profile, self.profile.line);
        let Some(before) = found.index.checked_sub(1).map(|index| &found.exchanges[index]) else { return };
        if exchange.first.received.is_empty() || before.first.received.is_empty() {
            return;
        }
        // Each of these is the most that the pause can have been, so that a slow machine hides a fault and makes none.
        let since = |from_us: u64, characters: usize| {
            let on_the_line = if self.is_lineless { Duration::ZERO } else { line.characters(characters + 1) };
            (time(exchange.first.received_us.saturating_sub(from_us)) + Duration::from_micros(20))
                .saturating_sub(on_the_line)
        };
        match (own, before.expect.answer) {
            (Some(Rule::FrameGap), Answer::Good) if !before.first.sent.is_empty() && before.repeats.is_empty() => {
                let (gap, least) = (
                    since(before.first.sent_us, before.first.sent.len()),
                    line.frame_gap().min(line.characters(7) / 2),
                );
                if gap < least * 9 / 10 {
                    found.sure(
                        Rule::FrameGap,
                        format!(
                            "its request came within {} of the reply before, and 3.5 characters take {}",
                            duration(gap),
                            duration(least)
                        ),
                    );
                }
            }
            (Some(Rule::Turnaround), _) if before.expect.rule == Rule::Broadcast => {
                let stated = profile.file.turnaround_ms.map(|ms| Duration::from_millis(ms.into()) * 9 / 10);
                let on_a_pty =
                    if self.is_lineless { line.characters(before.first.received.len()) } else { Duration::ZERO };
                let delay = since(before.start_us, before.first.received.len());
                if delay < stated.unwrap_or(3 * line.frame_gap()).max(on_a_pty) {
                    found.sure(
                        Rule::Turnaround,
                        format!("its next request came within {} of a broadcast", duration(delay)),
                    );
                }
            }
            (Some(Rule::Timeout), Answer::Silence) if before.job.is_none() => {
                let waited = since(before.first.received_us, 0) + self.resolution;
                if waited < profile.timeout * 8 / 10 {
                    found.add(
                        Rule::Timeout,
                        Certainty::Timed,
                        format!(
                            "it asked again after {}, and the profile has {}",
                            duration(waited),
                            duration(profile.timeout)
                        ),
                    );
                }
            }
            _ => {}
        }
    }

    fn connection(&self, found: &mut Found<'_>, exchange: &Exchange, own: Option<Rule>) {
        let before = found.index.checked_sub(1).map(|index| &found.exchanges[index]);
        let id = |exchange: &Exchange| self.profile.framing.peek(&exchange.first.received).map(|adu| adu.transaction);
        match own {
            Some(Rule::KeepsConnection) if exchange.closed || exchange.closed_before && before.is_some() => {
                found.sure(Rule::KeepsConnection, "it closed the connection after a good reply".to_owned());
            }
            Some(Rule::Closes) if !exchange.closed => {
                found.add(Rule::Closes, Certainty::Timed, "it kept the connection open".to_owned())
            }
            Some(Rule::StaysOpen) if exchange.closed => {
                found.sure(Rule::StaysOpen, "it closed the connection".to_owned())
            }
            Some(Rule::OneRequest) if exchange.job.is_none() && !exchange.repeats.is_empty() => {
                found.add(
                    Rule::OneRequest,
                    Certainty::Timed,
                    "it sent another request before the reply or its timeout".to_owned(),
                );
            }
            Some(Rule::CountsUp)
                if let Some((before, now)) = before.and_then(id).zip(id(exchange))
                    && before != u16::MAX
                    && now != before + 1 =>
            {
                found.sure(Rule::CountsUp, format!("transaction id {now} followed {before}"));
            }
            _ => {}
        }
    }
}

/// How a request differs from its job's, if it does.
fn difference(job: &Job, request: &Adu) -> Option<String> {
    let due = request_for(job);
    if request.pdu == due {
        return None;
    }
    let function = Function(request.pdu[0]);
    Some(match addressed(&request.pdu).zip(addressed(&due)) {
        _ if function != job.function() => format!("it sent {function} for a job of {}", job.function()),
        Some(((_, sent), (_, due))) if sent.start != due.start => {
            format!("it sent address {} for {}", sent.start, due.start)
        }
        Some(((_, sent), (_, due))) if sent != due => format!("it sent quantity {} for {}", sent.count(), due.count()),
        _ => {
            let first = request.pdu.iter().zip(&due).position(|(sent, due)| sent != due).unwrap_or(0);
            let first = if job.table() == Some(Table::Holding) && !function.is_single() { first & !1 } else { first };
            let shown = |pdu: &[u8]| hex::spaced(&pdu[first.min(pdu.len())..pdu.len().min(first + 4)]);
            format!("its data has {} where the job gives {}", shown(&request.pdu), shown(&due))
        }
    })
}
