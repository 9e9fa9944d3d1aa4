//! Grouping a master's findings by cause.
//!
//! Each rule is one way to go wrong, so it is one cause. What follows from an earlier finding of its case, or from a
//! fault that shows with any good reply, belongs to that.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::master::{Job, MasterProfile};
use mbspec_record::explain::{Diagnosis, FindingAt};
use mbspec_suites::master::{Answer, Due, Rule};
use mbspec_wire::Function;

use super::record::{CaseRecord, Exchange};
use super::words;

const NAMED_ANSWERS: usize = 3;

/// The findings of one cause, and what their jobs and answers were.
#[derive(Default)]
struct Group {
    findings: Vec<FindingAt>,
    functions: BTreeSet<Function>,
    answers: Vec<String>,
}

impl Group {
    fn add(&mut self, finding: FindingAt, function: Option<Function>, answer: Option<String>) {
        self.findings.push(finding);
        self.functions.extend(function);
        self.answers.extend(answer.filter(|answer| !self.answers.contains(answer)));
    }

    /// It names the functions unless the cause showed with all that were `tried`.
    fn title(&self, rule: Rule, tried: &BTreeSet<Function>) -> String {
        let mut title = rule.lapse().to_owned();
        if !self.functions.is_empty() && self.functions.len() < tried.len() {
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
    groups: BTreeMap<Rule, Group>,
    aftermaths: Vec<Aftermath>,
    /// The functions with which each rule has cases.
    tried: BTreeMap<Rule, BTreeSet<Function>>,
}

fn function_of(exchange: &Exchange) -> Option<Function> {
    exchange.job.as_ref().map(Job::function)
}

/// Whether the answer has no part in breaking it.
fn is_about_the_request(rule: Rule) -> bool {
    use Rule::{BroadcastRead, ImpossibleJob, Request, RequestFrame, RequestLimits, SpareBits, Units};
    matches!(rule, RequestFrame | Request | RequestLimits | SpareBits | ImpossibleJob | Units | BroadcastRead)
}

/// Whether its cases all have one answer, which its title already tells.
fn has_one_answer(rule: Rule) -> bool {
    use Rule::{Broadcast, DirectUnit, Gap, OtherException, OtherFunction, Parity, Pieces, Retries};
    matches!(rule, Broadcast | DirectUnit | Gap | OtherException | OtherFunction | Parity | Pieces | Retries)
}

impl Sorter {
    fn take(&mut self, profile: &MasterProfile, position: usize, case: &CaseRecord) {
        let Some(opening) = case.exchanges.first() else { return };
        if let Some(own) = Rule::with_id(profile, &case.requirement) {
            self.tried.entry(own).or_default().extend(function_of(opening));
        }
        let mut leader: Option<Rule> = None;
        for (index, finding) in case.findings.iter().enumerate() {
            let (Some(rule), Some(exchange)) =
                (Rule::with_id(profile, &finding.requirement), case.exchange_of(finding))
            else {
                continue;
            };
            let (finding, function, expect) =
                (FindingAt::new(position, index), function_of(exchange), &exchange.expect);
            let follows = expect.due == Due::Recovery && matches!(rule, Rule::Leftovers | Rule::Recovers);
            let is_unusual = matches!(rule, Rule::Values | Rule::Pieces) && expect.answer != Answer::Good;
            match leader {
                Some(leader) if follows => self.groups.entry(leader).or_default().findings.push(finding),
                _ if follows || is_unusual => {
                    self.aftermaths.push(Aftermath { finding, rule, function, after: opening.expect.answer })
                }
                _ => {
                    let is_told = expect.answer != Answer::Good && !is_about_the_request(rule) && !has_one_answer(rule);
                    self.groups.entry(rule).or_default().add(
                        finding,
                        function,
                        is_told.then(|| words::answer(expect.answer)),
                    );
                    if rule != Rule::SpareBits {
                        leader.get_or_insert(rule);
                    }
                }
            }
        }
    }

    fn place_aftermaths(&mut self) {
        let always_wrong = self.groups.get(&Rule::Values).map(|group| group.functions.clone()).unwrap_or_default();
        let stays_out_of_step = self.aftermaths.iter().any(|aftermath| aftermath.rule == Rule::Recovers);
        for Aftermath { finding, rule, function, after } in std::mem::take(&mut self.aftermaths) {
            let (cause, answer) = match rule {
                _ if function.is_some_and(|function| always_wrong.contains(&function)) => (Rule::Values, None),
                Rule::Values => (rule, Some(words::answer(after))),
                Rule::Pieces => (rule, None),
                _ => (
                    if stays_out_of_step { Rule::Recovers } else { rule },
                    Some(format!("after {}", words::answer(after))),
                ),
            };
            self.groups.entry(cause).or_default().add(finding, None, answer);
        }
    }
}

pub(super) fn causes(profile: &MasterProfile, cases: impl Iterator<Item = CaseRecord>) -> Vec<Diagnosis> {
    let mut sorter = Sorter::default();
    for (position, case) in cases.enumerate() {
        sorter.take(profile, position, &case);
    }
    sorter.place_aftermaths();
    let all: BTreeSet<Function> = sorter.tried.values().flatten().copied().collect();
    let diagnosis = |(rule, group): (Rule, Group)| {
        let own = sorter.tried.get(&rule).filter(|_| !matches!(rule, Rule::Request | Rule::Values));
        Diagnosis::new(group.title(rule, own.unwrap_or(&all)), group.findings)
    };
    sorter.groups.into_iter().map(diagnosis).collect()
}
