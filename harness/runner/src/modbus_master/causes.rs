//! Grouping a master's findings by cause.
//!
//! Each rule is one way to go wrong, so it is one cause. What follows from an earlier finding of its case, or from a
//! fault that shows with any good reply, belongs to that.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::master::{Job, MasterProfile, Reported};
use mbspec_record::explain::{Diagnosis, FindingAt};
use mbspec_suites::master::{Answer, Rule};
use mbspec_wire::Function;

use super::record::{CaseRecord, Exchange};
use super::words;

const NAMED_ANSWERS: usize = 3;

/// A rule, and the title of one way to break it.
type Cause = (Rule, &'static str);

/// Cases that differ only in their function: those of one rule with one answer.
type Sweep = (Rule, String);

/// The findings of one cause, and what their jobs and answers were.
#[derive(Default)]
struct Group {
    findings: Vec<FindingAt>,
    functions: BTreeSet<Function>,
    sweeps: BTreeSet<Sweep>,
    answers: Vec<String>,
}

impl Group {
    fn add(&mut self, finding: FindingAt, answer: Option<String>) {
        self.findings.push(finding);
        if let Some(answer) = answer
            && !self.answers.contains(&answer)
        {
            self.answers.push(answer);
        }
    }

    /// It names the functions if the cause did not show with all that were `tried`.
    fn title(&self, lapse: &str, tried: &BTreeSet<Function>) -> String {
        let mut title = lapse.to_owned();
        if !self.functions.is_empty() && !tried.is_subset(&self.functions) {
            let codes: Vec<String> = self.functions.iter().map(|function| format!("{:02}", function.0)).collect();
            title += &format!(" with FC {}", codes.join(", "));
        }
        match self.answers.split_at_checked(NAMED_ANSWERS) {
            Some((named, more @ [_, ..])) => format!("{title} ({} and {} more)", named.join(", "), more.len()),
            _ if self.answers.is_empty() => title,
            _ => format!("{title} ({})", self.answers.join(", ")),
        }
    }
}

/// A good reply that was reported wrongly when something unusual had come with it or before it.
struct Aftermath {
    finding: FindingAt,
    rule: Rule,
    function: Option<Function>,
    after: Answer,
}

#[derive(Default)]
struct Sorter {
    groups: BTreeMap<Cause, Group>,
    aftermaths: Vec<Aftermath>,
    tried: BTreeMap<Sweep, BTreeSet<Function>>,
}

fn function_of(exchange: &Exchange) -> Option<Function> {
    exchange.job.as_ref().map(Job::function)
}

fn plain(rule: Rule) -> Cause {
    (rule, rule.lapse())
}

fn cause_of(rule: Rule, exchange: &Exchange) -> Cause {
    let is_success = exchange.reported.as_ref().is_some_and(Reported::is_success);
    match rule {
        Rule::Request if exchange.first.received.is_empty() => (rule, "A legal job is not sent"),
        Rule::Values if !is_success => (rule, "A good reply is not accepted"),
        Rule::Timeout if is_success => (rule, "It reports success with no reply"),
        _ => plain(rule),
    }
}

/// Whether a title is to name the answers. Otherwise they have no part in it, or it tells them already.
fn goes_by_answer(rule: Rule) -> bool {
    matches!(
        rule,
        Rule::AsciiFrame
            | Rule::Checksum
            | Rule::Closes
            | Rule::CutShort
            | Rule::Exception
            | Rule::HeaderLength
            | Rule::LikelyStatus
            | Rule::Malformed
            | Rule::OtherTransaction
            | Rule::OtherUnit
            | Rule::Refused
            | Rule::ServerClose
            | Rule::Status
            | Rule::StaysOpen
            | Rule::Survives
            | Rule::Timeout
            | Rule::UnlistedException
            | Rule::WaitsOn
            | Rule::WrongEcho
            | Rule::WrongQuantity
    )
}

impl Sorter {
    fn take(&mut self, profile: &MasterProfile, position: usize, case: &CaseRecord) {
        let (Some(opening), Some(own)) = (case.exchanges.first(), Rule::with_id(profile, &case.requirement)) else {
            return;
        };
        let sweep: Sweep = (own, words::answer(opening.expect.answer));
        self.tried.entry(sweep.clone()).or_default().extend(function_of(opening));
        let mut leader: Option<Cause> = None;
        for (index, finding) in case.findings.iter().enumerate() {
            let (Some(rule), Some(exchange)) =
                (Rule::with_id(profile, &finding.requirement), case.exchange_of(finding))
            else {
                continue;
            };
            let finding = FindingAt::new(position, index);
            // A crash may show only at the good job that follows.
            let answer =
                if rule == Rule::Survives && exchange.expect.answer == Answer::Good { opening } else { exchange }
                    .expect
                    .answer;
            let function = function_of(if rule == Rule::Turnaround { opening } else { exchange });
            let follows = matches!(rule, Rule::Leftovers | Rule::Recovers);
            let is_unusual = matches!(rule, Rule::Values | Rule::Pieces) && answer != Answer::Good;
            match leader {
                Some(leader) if follows => self.groups.entry(leader).or_default().add(finding, None),
                _ if follows || is_unusual => {
                    self.aftermaths.push(Aftermath { finding, rule, function, after: opening.expect.answer })
                }
                _ => {
                    let group = self.groups.entry(cause_of(rule, exchange)).or_default();
                    group.add(finding, (answer != Answer::Good && goes_by_answer(rule)).then(|| words::answer(answer)));
                    group.functions.extend(function);
                    group.sweeps.insert(sweep.clone());
                    if rule != Rule::SpareBits {
                        leader.get_or_insert(cause_of(rule, exchange));
                    }
                }
            }
        }
    }

    /// The cause for which plain good replies to this function go wrong, if they do.
    fn of_good_replies(&self, function: Option<Function>) -> Option<Cause> {
        let function = function?;
        let is_it =
            |&(&(rule, _), group): &(&Cause, &Group)| rule == Rule::Values && group.functions.contains(&function);
        self.groups.iter().find(is_it).map(|(&cause, _)| cause)
    }

    fn place_aftermaths(&mut self) {
        let stays_out_of_step = self.aftermaths.iter().any(|aftermath| aftermath.rule == Rule::Recovers);
        for Aftermath { finding, rule, function, after } in std::mem::take(&mut self.aftermaths) {
            let after = words::answer(after);
            let (cause, answer) = match (self.of_good_replies(function), rule) {
                (Some(cause), _) => (cause, None),
                (None, Rule::Values) => (plain(rule), Some(after)),
                (None, Rule::Pieces) => (plain(rule), None),
                _ => (plain(if stays_out_of_step { Rule::Recovers } else { rule }), Some(format!("after {after}"))),
            };
            self.groups.entry(cause).or_default().add(finding, answer);
        }
    }

    fn tried_for(&self, rule: Rule, group: &Group) -> BTreeSet<Function> {
        // Every case shows these.
        let is_general = matches!(rule, Rule::Request | Rule::Values);
        let own = self.tried.iter().filter(|(sweep, _)| is_general || group.sweeps.contains(sweep));
        own.flat_map(|(_, functions)| functions).copied().collect()
    }
}

pub(super) fn causes(profile: &MasterProfile, cases: impl Iterator<Item = CaseRecord>) -> Vec<Diagnosis> {
    let mut sorter = Sorter::default();
    for (position, case) in cases.enumerate() {
        sorter.take(profile, position, &case);
    }
    sorter.place_aftermaths();
    let diagnosis = |(&(rule, lapse), group): (&Cause, &Group)| {
        Diagnosis::new(group.title(lapse, &sorter.tried_for(rule, group)), group.findings.clone())
    };
    sorter.groups.iter().map(diagnosis).collect()
}
