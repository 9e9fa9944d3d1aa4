//! Titles for what goes wrong with an odd request, or after one.

use std::collections::BTreeSet;

use mbspec_profile::Rule;
use mbspec_wire::{ExceptionCode, Function};

use super::super::condition::Condition;
use super::super::group::tally;
use super::super::request::{Due, Request, Sort};
use super::super::stimulus::{Matter, stimulus};
use super::{Subject, named, the_only};
use crate::modbus_slave::judge::{Symptom, place};

/// More kinds of request than this are not listed.
const PHRASES: usize = 2;

/// Such as "FC 16 with a wrong byte count".
fn odd_request(sorts: &[Sort]) -> String {
    // A faulty broadcast is one of the other faults, sent to all.
    let mut sorts = sorts.to_vec();
    if sorts.iter().any(|sort| sort.matter() != Matter::Broadcast) {
        sorts.retain(|sort| sort.rule != Rule::BroadcastFaulty);
    }
    let counts = tally(sorts.iter().map(|sort| stimulus(sort.rule).1));
    if let Some((&usual, _)) = counts.iter().find(|&(_, &count)| 5 * count >= 4 * sorts.len()) {
        sorts.retain(|sort| stimulus(sort.rule).1 == usual);
    }
    let phrases: BTreeSet<&str> = sorts.iter().map(|sort| stimulus(sort.rule).1).collect();
    let matters: BTreeSet<Matter> = sorts.iter().map(|sort| sort.matter()).collect();
    let functions = named(sorts.iter().map(|sort| sort.function));
    let phrases: Vec<&str> = match (the_only(sorts.iter().map(|sort| sort.rule)), &functions) {
        (Some(Rule::UnlistedFunction), Some(who)) => return format!("{who}, which the profile does not list,"),
        (Some(Rule::UnknownFunction), Some(who)) => return format!("the unknown function {who}"),
        (Some(Rule::BadChecksum), Some(who)) => return format!("{who} with a bad checksum"),
        _ if phrases.len() <= PHRASES => phrases.into_iter().collect(),
        _ if matters.len() <= PHRASES => matters.iter().map(|matter| matter.phrase()).collect(),
        _ => return format!("a bad {} of many kinds", functions.unwrap_or_else(|| "request".to_owned())),
    };
    // The function of a request that tries the framing is only the one that the case happens to use.
    let functions = functions.filter(|_| !matters.iter().all(|matter| matter.precedes_function()));
    format!("{} {}", functions.unwrap_or_else(|| "a request".to_owned()), phrases.join(" or "))
}

impl Subject<'_> {
    pub(super) fn of_odd_requests(&self) -> String {
        let odd: Vec<Request> = self.requests().filter(|request| !request.is_plain()).collect();
        let sorts: Vec<Sort> = odd.iter().map(|request| request.sort).collect();
        let ending = match (self.group.symptom, the_only(sorts.iter().map(|sort| sort.due))) {
            (Symptom::Served, _) if self.group.tries_only(&[Rule::UnlistedFunction]) => String::new(),
            (
                Symptom::NoAnswer | Symptom::Closed | Symptom::Refused(_) | Symptom::Served,
                Some(Due::Exception(ExceptionCode(code))),
            ) => format!("; exception {code:02X} is due"),
            _ => self.detail(),
        };
        let is_of_the_refusal = !matches!(
            self.group.symptom,
            Symptom::NoAnswer
                | Symptom::Closed
                | Symptom::Refused(_)
                | Symptom::Served
                | Symptom::Stored
                | Symptom::Hang
        );
        if is_of_the_refusal && self.condition_holds(Condition::Bad, &odd) {
            let who = named(sorts.iter().map(|sort| sort.function)).unwrap_or_else(|| "request".to_owned());
            return format!("a refused {who} {}{ending}", self.predicate());
        }
        let example = self.example(&odd).map(|example| format!(", such as {example},")).unwrap_or_default();
        format!("{}{example} {}{ending}", odd_request(&sorts), self.predicate())
    }

    fn condition_holds(&self, condition: Condition, failed: &[Request]) -> bool {
        let telling = |request: &Request| self.evidence.passes.telling_conditions(self.evidence.profile, request);
        !self.group.is_small()
            && 10 * failed.iter().filter(|request| telling(request).contains(&condition)).count() >= 9 * failed.len()
    }

    /// The least quantity, address or unit that has failed, where the requests are all odd in that.
    fn example(&self, odd: &[Request]) -> Option<String> {
        // Either side of FC 23 may be the odd one.
        let addresses = odd
            .iter()
            .filter(|request| request.function() != Function::READ_WRITE)
            .filter_map(|request| request.addresses);
        match the_only(odd.iter().map(|request| request.sort.rule))? {
            Rule::TooMany | Rule::OverOwnLimit => {
                Some(addresses.map(|(_, span)| span.count()).filter(|&count| count > 1).min()?.to_string())
            }
            Rule::Unmapped | Rule::ReadOnly | Rule::WriteOnly => {
                let (table, span) = addresses.min()?;
                Some(place(None, table, span.start))
            }
            Rule::PastEnd | Rule::CrossesBlock => {
                let (table, span) = addresses.min_by_key(|&(_, span)| span.count())?;
                Some(format!("{table} {span}"))
            }
            Rule::OtherUnit => Some(odd.iter().map(|request| request.unit).min()?.to_string()),
            _ => None,
        }
    }

    pub(super) fn of_next_requests(&self) -> String {
        let sorts: Vec<Sort> = self.requests().filter_map(|request| request.provocation()).collect();
        let provocation = odd_request(&sorts);
        format!(
            "after {}, the next good request {}{}",
            provocation.trim_end_matches(','),
            self.predicate(),
            self.detail()
        )
    }
}
