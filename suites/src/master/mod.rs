//! The cases for a master: jobs, how each is answered, and what the master must make of that.

mod answer;
mod data;
mod order;
mod pieces;
mod polls;
mod replies;
mod requests;
mod rules;
mod time;
mod vendors;

use mbspec_profile::master::{Job, MasterFamily, MasterProfile};
use mbspec_record::Depth;
use mbspec_wire::Function;
use serde::{Deserialize, Serialize};

pub use answer::Answer;
pub use data::Data;
use data::pattern;
pub use pieces::Pacing;
pub use requests::most;
pub use rules::{Rule, untestable};

pub const SUITES: &[&str] =
    &["requests", "replies", "exceptions", "bad-replies", "order", "time", "tcp", "status", "polls"];

/// The exception codes of the standard's section 7.
const LISTED_CODES: [u8; 9] = [1, 2, 3, 4, 5, 6, 8, 10, 11];

/// What the master must report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Due {
    /// The good reply's values, or that the write is done.
    Right,
    Exception(u8),
    /// Anything but success.
    Failure,
    /// The right values may be dug out of this answer, or not.
    RightOrFailure,
    /// No legal request can express the job.
    Unsent,
    /// It is a good job after a bad answer.
    Recovery,
    /// The master polls by itself, and reports nothing.
    Unseen,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Expect {
    pub answer: Answer,
    /// In the good reply that the answer is made from.
    #[serde(default, skip_serializing_if = "is_unique")]
    pub data: Data,
    pub due: Due,
    /// The one that a deviation from `due` breaks.
    pub rule: Rule,
    /// The vendor's codes, of which any will do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub statuses: Vec<String>,
}

fn is_unique(data: &Data) -> bool {
    *data == Data::Unique
}

/// One job and its answer, or one of the master's own polls.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Turn {
    pub job: Option<Job>,
    pub expect: Expect,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Case {
    pub id: String,
    pub rule: Rule,
    pub turns: Vec<Turn>,
}

/// Who tells the master what to ask.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Attachment {
    #[default]
    Driver,
    PollsItself,
}

impl Turn {
    fn new(job: Option<Job>, answer: Answer, due: Due, rule: Rule) -> Self {
        // Zeros are the least likely to upset a program that is running.
        let data = if job.is_some() { Data::Unique } else { Data::Zeros };
        Self { job, expect: Expect { answer, data, due, rule, statuses: Vec::new() } }
    }

    /// A plain job with a good answer, or for a master with no driver any poll. It finds the master.
    pub fn first(profile: &MasterProfile, attachment: Attachment) -> Self {
        if attachment == Attachment::PollsItself {
            return Self::new(None, Answer::Good, Due::Unseen, Rule::Survives);
        }
        let cases = Cases { profile, depth: Depth::Quick, all: Vec::new() };
        cases.turn(cases.sample(cases.main_function(), 0), Answer::Good, Due::Right, Rule::Values)
    }
}

struct Cases<'p> {
    profile: &'p MasterProfile,
    depth: Depth,
    all: Vec<Case>,
}

/// In a fixed order.
pub fn generate(profile: &MasterProfile, depth: Depth, attachment: Attachment) -> Vec<Case> {
    let mut cases = Cases { profile, depth, all: Vec::new() };
    if attachment == Attachment::PollsItself {
        polls::generate(&mut cases);
    }
    for topic in [requests::generate, replies::generate, order::generate, time::generate, vendors::generate] {
        topic(&mut cases);
    }
    cases.all
}

impl Cases<'_> {
    /// Adds the case unless its rule does not bind this master, or an answer does not suit the link.
    fn add(&mut self, id: String, rule: Rule, turns: Vec<Turn>) {
        if rule.verdict(self.profile).is_some()
            && !turns.is_empty()
            && turns.iter().all(|turn| turn.expect.answer.suits(self.profile.framing))
        {
            self.all.push(Case { id, rule, turns });
        }
    }

    /// Of the eight that read and write tables.
    fn functions(&self) -> Vec<Function> {
        Function::BASIC.into_iter().filter(|function| self.profile.functions.contains(function)).collect()
    }

    fn first_of(&self, codes: &[u8]) -> Option<Function> {
        codes.iter().copied().map(Function).find(|function| self.profile.functions.contains(function))
    }

    fn main_function(&self) -> Function {
        self.first_of(&[3, 4, 1, 2, 16, 6, 15, 5]).unwrap_or(Function(3))
    }

    /// One read and one write.
    fn main_functions(&self) -> Vec<Function> {
        [self.first_of(&[3, 4, 1, 2]), self.first_of(&[16, 6, 15, 5])].into_iter().flatten().collect()
    }

    /// Those for which each bad reply is tried.
    fn swept_functions(&self) -> Vec<Function> {
        if self.depth == Depth::Quick { self.main_functions() } else { self.functions() }
    }

    fn job(&self, function: Function, address: u16, count: u32) -> Job {
        match function.writes() {
            true => {
                Job::write(self.profile.unit.0, function, address, pattern(function, u32::from(address) + count, count))
            }
            false => Job::read(self.profile.unit.0, function, address, count),
        }
    }

    /// A small job. Each `number` has another address.
    fn sample(&self, function: Function, number: u16) -> Job {
        let count = if function.table().is_some_and(|table| table.holds_bits()) { 19 } else { 3 };
        self.job(function, 0x0112 + 32 * number, count.min(most(self.profile, function)))
    }

    fn turn(&self, mut job: Job, answer: Answer, due: Due, rule: Rule) -> Turn {
        if self.profile.family() == MasterFamily::CmPtpMaster && job.inputs.is_none() {
            job.inputs = vendors::block_inputs(&job);
        }
        Turn::new(Some(job), answer, due, rule)
    }

    fn good(&self, job: Job, rule: Rule) -> Turn {
        self.turn(job, Answer::Good, Due::Right, rule)
    }

    /// A vendor's block gives a STATUS in place of the code.
    fn exception(&self, job: Job, code: u8) -> Turn {
        let rule = if LISTED_CODES.contains(&code) { Rule::Exception } else { Rule::UnlistedException };
        match rule.verdict(self.profile) {
            Some(_) => self.turn(job, Answer::Exception(code), Due::Exception(code), rule),
            None => self.turn(job, Answer::Exception(code), Due::Failure, Rule::Refused),
        }
    }

    /// Good jobs, which show whether the master is back in step.
    fn recovery(&self, function: Function) -> [Turn; 3] {
        [1, 2, 3].map(|number| self.turn(self.sample(function, number), Answer::Good, Due::Recovery, Rule::Recovers))
    }

    /// The good jobs have the shape of `turn` if it is a read, so that a stale reply would fit them.
    fn with_recovery(&self, turn: Turn) -> Vec<Turn> {
        let function = match turn.job.as_ref().map(Job::function) {
            Some(read @ Function(1..=4)) => read,
            _ => self.main_function(),
        };
        [turn].into_iter().chain(self.recovery(function)).collect()
    }
}
