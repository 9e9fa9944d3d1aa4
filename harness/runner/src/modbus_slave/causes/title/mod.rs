//! A cause in one sentence. It claims no more than the clues show.

mod odd;
mod values;
mod when;

use std::collections::BTreeSet;

use mbspec_wire::{Function, Table};

use super::condition::Condition;
use super::evidence::{Clue, Evidence};
use super::group::{Group, Occasion};
use super::request::{Due, Request};
use crate::modbus_slave::judge::Symptom;

/// More functions than this are not listed.
const LISTED: usize = 6;

struct Subject<'s> {
    evidence: &'s Evidence<'s>,
    group: &'s Group<'s>,
    /// The plainest first.
    clues: Vec<&'s Clue>,
}

pub(super) fn title(evidence: &Evidence<'_>, group: &Group<'_>) -> String {
    let mut clues = group.clues.clone();
    clues.sort_by_key(|clue| clue.size);
    let subject = Subject { evidence, group, clues };
    let is_after = |clue: &&&Clue| matches!(Occasion::of(clue).0, Occasion::After(_));
    let text = match group.symptom {
        Symptom::WrongValues => subject.of_values(),
        Symptom::Zeros => "stray 00 bytes come with the replies, as on a line that floats when idle".to_owned(),
        _ if group.is_plain() => subject.of_good_requests(),
        _ if 2 * subject.clues.iter().filter(is_after).count() > subject.clues.len() => subject.of_next_requests(),
        _ => subject.of_odd_requests(),
    };
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect()
}

/// Such as "FC 03/04", which is one subject of a sentence.
fn named(functions: impl IntoIterator<Item = Function>) -> Option<String> {
    let functions: BTreeSet<Function> = functions.into_iter().collect();
    let codes: Vec<String> = functions.iter().map(|function| format!("{:02}", function.0)).collect();
    (1..=LISTED).contains(&codes.len()).then(|| format!("FC {}", codes.join("/")))
}

/// What one address of these tables holds.
fn noun(tables: impl IntoIterator<Item = Table>) -> &'static str {
    let noun_of = |table: Table| match table {
        Table::Coils => "coil",
        Table::Discrete => "input",
        Table::Holding | Table::Input | Table::File(_) => "register",
    };
    the_only(tables.into_iter().map(noun_of)).unwrap_or("value")
}

/// What all the items are, if they are all the same.
fn the_only<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next()?;
    items.all(|item| item == first).then_some(first)
}

impl Subject<'_> {
    fn requests(&self) -> impl Iterator<Item = Request> {
        self.clues.iter().map(|clue| clue.request)
    }

    /// What the plainest finding says, without its advice.
    fn message(&self) -> &str {
        let message = self.clues.first().map_or("", |clue| &clue.message);
        message.split("; the rig may be").next().unwrap_or_default()
    }

    /// Follows the request.
    fn predicate(&self) -> String {
        match self.group.symptom {
            Symptom::Hang if self.message().starts_with("the device crashes") => "crashes the device",
            Symptom::Hang => "hangs the device",
            Symptom::NoAnswer => "gets no answer",
            Symptom::Closed => "gets the connection closed in place of an answer",
            Symptom::Late => "is answered after the timeout",
            Symptom::Refused(code) => return format!("gets {code}"),
            Symptom::Served => "is served",
            Symptom::Answered => "is answered",
            Symptom::Stored => "changes the memory all the same",
            Symptom::SurplusBytes => "gets surplus bytes after its reply",
            Symptom::StrayBytes => "gets stray bytes before its reply",
            Symptom::WrongTransaction => "gets a reply with another transaction id",
            Symptom::WrongUnit => "gets a reply with another unit id",
            Symptom::WrongFunction => "gets a reply with another function code",
            Symptom::MalformedException => "gets a malformed exception",
            Symptom::WrongLength => "gets a reply of the wrong length",
            Symptom::SpareBits => "leaves spare bits set in the last byte of its reply",
            Symptom::ClosedAfterReply => "gets the connection closed after its reply",
            Symptom::TooEarly => "gets its reaction too early",
            Symptom::WrongEvents => "logs the wrong diagnostic event",
            Symptom::Garbled
            | Symptom::WrongField
            | Symptom::WrongValues
            | Symptom::Implausible
            | Symptom::TornCounter
            | Symptom::Zeros
            | Symptom::Habit
            | Symptom::Mapping => "gets a wrong reply",
        }
        .to_owned()
    }

    /// Ends the sentence, where the symptom alone says too little.
    fn detail(&self) -> String {
        use Symptom::{Garbled, Implausible, MalformedException, TornCounter, WrongEvents, WrongField};
        match self.group.symptom {
            Garbled | WrongField | Implausible | TornCounter | MalformedException | WrongEvents => {
                format!(": {}", self.message())
            }
            _ => String::new(),
        }
    }

    fn of_good_requests(&self) -> String {
        let good: Vec<Request> = self.requests().filter(|request| request.sort.due == Due::Service).collect();
        let mut who = named(good.iter().map(Request::function)).unwrap_or_else(|| "a request".to_owned());
        if let Some(Some(code)) = the_only(self.clues.iter().map(|clue| clue.sub_function)) {
            who += &format!(" sub-function {code:04X}");
        }
        let (condition, detail) = (self.condition_of(&good), self.detail());
        let predicate = match (self.group.symptom, condition) {
            (Symptom::Refused(_), Some(Condition::Larger)) => "is refused".to_owned(),
            _ => self.predicate(),
        };
        let when = match condition {
            Some(condition) => self.when(condition, &good),
            None if self.clues.iter().any(|clue| clue.passed_when_repeated) => " now and then".to_owned(),
            None => self.share_of(&good).to_owned(),
        };
        format!("{who} {predicate}{when}{detail}")
    }
}
