//! From a case's recorded exchanges to its findings. It uses nothing else, so `verify` can do it all again.

mod connection;
mod request;
mod result;
mod time;

use std::time::Duration;

use mbspec_profile::master::{MasterProfile, Report, Reported};
use mbspec_record::{Target, Verdict};
use mbspec_suites::master::{Due, Rule};

use super::record::{CaseRecord, Exchange, Header};
use super::requests::values_in;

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
    /// Characters take no time, so a master's pauses are not quite what they would be on a line.
    is_lineless: bool,
    /// How far a time on this link may be off.
    resolution: Duration,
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
pub(super) fn is_disconnected(earlier: &[Exchange], exchange: &Exchange) -> bool {
    let has_closed = |exchange: &Exchange| exchange.closed || exchange.closed_before || exchange.expect.answer.closes();
    exchange.first.received.is_empty() && earlier.iter().chain([exchange]).any(has_closed)
}

/// One turn of a case, as the checks see it.
struct Seen<'a> {
    judge: &'a Judge<'a>,
    profile: &'a MasterProfile,
    /// The case's own rule.
    own: Option<Rule>,
    earlier: &'a [Exchange],
    exchange: &'a Exchange,
    is_last: bool,
}

impl Seen<'_> {
    fn requests(&self) -> u32 {
        self.exchange.attempts().count() as u32
    }

    /// `None` if the rule does not bind this master.
    fn deviation(&self, rule: Rule, certainty: Certainty, message: String) -> Option<Deviation> {
        rule.verdict(self.profile)?;
        Some(Deviation { rule, message, exchange: self.earlier.len(), certainty })
    }

    fn sure(&self, rule: Rule, message: String) -> Option<Deviation> {
        self.deviation(rule, Certainty::Sure, message)
    }

    fn survival(&self) -> Option<Deviation> {
        // To end at a job that cannot be done is one way to refuse it, which no manual forbids.
        let is_refusal = self.exchange.expect.due == Due::Unsent && self.requests() == 0;
        self.sure(if is_refusal { Rule::ImpossibleJob } else { Rule::Survives }, self.exchange.missing.clone()?)
    }

    fn shows_nothing(&self, reported: &Reported) -> bool {
        self.exchange.expect.due != Due::Unsent
            && !reported.is_success()
            && is_disconnected(self.earlier, self.exchange)
    }

    fn deviations(&self) -> Vec<Deviation> {
        let wrong_request = request::check(self);
        // After a wrong request, the result says nothing more.
        let is_asked_rightly = wrong_request.as_ref().is_none_or(|deviation| deviation.rule == Rule::SpareBits);
        let mut all = vec![wrong_request, self.survival()];
        if let (Some(job), Some(reported)) = (&self.exchange.job, &self.exchange.reported)
            && is_asked_rightly
            && !self.shows_nothing(reported)
        {
            all.extend([result::check(self, job, reported), result::status(self, reported)]);
            all.extend([time::retries(self), time::timeout(self)]);
        }
        all.extend([time::pause(self), connection::check(self)]);
        all.into_iter().flatten().collect()
    }
}

impl<'p> Judge<'p> {
    pub(super) fn new(profile: &'p MasterProfile, header: &Header) -> Self {
        let is_lineless = header.rig.is_pty() || matches!(header.rig.target, Target::RtuOverTcp(_));
        Self { profile, is_lineless, resolution: Duration::from_micros(header.rig.resolution_us) }
    }

    /// Sets the case's findings and verdict.
    pub(super) fn conclude(&self, header: &Header, case: &mut CaseRecord) {
        let deviations = if case.reason.is_some() { Vec::new() } else { self.deviations(case) };
        case.findings.clear();
        for Deviation { rule, message, exchange, .. } in deviations {
            let is_doubtful = rule == Rule::FrameGap && self.is_lineless;
            let verdict = rule.verdict(self.profile).filter(|_| !is_doubtful).unwrap_or(Verdict::Warn);
            case.add_finding(header, rule.id(self.profile), verdict, message, exchange);
        }
        case.settle_verdict();
    }

    pub(super) fn deviations(&self, case: &CaseRecord) -> Vec<Deviation> {
        let (profile, own) = (self.profile, Rule::with_id(self.profile, &case.requirement));
        let of_turn = |(index, exchange): (usize, &Exchange)| {
            let (earlier, is_last) = (&case.exchanges[..index], index + 1 == case.exchanges.len());
            Seen { judge: self, profile, own, earlier, exchange, is_last }.deviations()
        };
        case.exchanges.iter().enumerate().flat_map(of_turn).collect()
    }
}
