//! Sorting the clues into groups that each surely have one cause.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::Rule;
use mbspec_wire::{ExceptionCode, Function};

use super::condition::Condition;
use super::damage::Damage;
use super::evidence::{Clue, Evidence};
use super::request::{Due, Request, are_kin};
use super::stimulus::Matter;
use crate::modbus_slave::judge::Symptom;

/// Fewer clues than this have something in common too often by chance.
pub(super) const TELLING: usize = 3;

/// What a clue points at: the oddity of its own request, or of the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Occasion {
    Own(Matter),
    After(Matter),
}

impl Occasion {
    pub(super) const PLAIN: Self = Self::Own(Matter::Service);

    pub(super) fn matter(self) -> Matter {
        let (Self::Own(matter) | Self::After(matter)) = self;
        matter
    }

    /// With the function of the request that it is about.
    pub(super) fn of(clue: &Clue) -> (Self, Function) {
        let sort = clue.request.sort;
        match clue.request.provocation() {
            _ if matches!(clue.symptom, Symptom::WrongValues | Symptom::Implausible) => (Self::PLAIN, sort.function),
            Some(before) if sort.matter() == Matter::Service => (Self::After(before.matter()), before.function),
            _ => (Self::Own(sort.matter()), sort.function),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Trigger {
    /// Every request that meets it fails, as far as the run has tried.
    Always(Condition),
    /// Requests like the failing ones pass too.
    NowAndThen,
    Unknown,
}

/// Clues of one symptom.
#[derive(Debug)]
pub(super) struct Group<'c> {
    pub(super) symptom: Symptom,
    pub(super) clues: Vec<&'c Clue>,
    pub(super) trigger: Trigger,
    pub(super) occasions: BTreeSet<Occasion>,
    pub(super) functions: BTreeSet<Function>,
    /// What most of its wrong values show, the most telling first.
    pub(super) damage: Vec<Damage>,
}

impl<'c> Group<'c> {
    fn new(symptom: Symptom, clues: Vec<&'c Clue>, trigger: Trigger) -> Self {
        let pointer = |clue: &&Clue| match trigger {
            _ if symptom == Symptom::Implausible => Occasion::of(clue),
            Trigger::Always(Condition::After(_) | Condition::AfterOneOf(_) | Condition::AfterException) => {
                Occasion::of(clue)
            }
            Trigger::Always(condition) if condition.is_for_good_requests() => {
                (Occasion::PLAIN, clue.request.function())
            }
            Trigger::Always(_) => (Occasion::Own(clue.request.sort.matter()), clue.request.function()),
            Trigger::NowAndThen => (Occasion::PLAIN, clue.request.function()),
            Trigger::Unknown => Occasion::of(clue),
        };
        let (occasions, functions) = clues.iter().map(pointer).unzip();
        Self { symptom, trigger, occasions, functions, damage: usual_damage(&clues), clues }
    }

    pub(super) fn is_small(&self) -> bool {
        self.clues.len() < TELLING
    }

    /// It has the trigger of the first.
    pub(super) fn joined(groups: Vec<Self>) -> Option<Self> {
        let mut whole = groups.into_iter().reduce(|mut whole, part| {
            whole.clues.extend(part.clues);
            whole.occasions.extend(part.occasions);
            whole.functions.extend(part.functions);
            whole
        })?;
        whole.damage = usual_damage(&whole.clues);
        Some(whole)
    }

    /// Whether it has requests that nothing is odd about.
    pub(super) fn is_plain(&self) -> bool {
        self.occasions.contains(&Occasion::PLAIN)
    }

    pub(super) fn is_about(&self, matter: Matter) -> bool {
        self.occasions.iter().any(|occasion| occasion.matter() == matter)
    }

    pub(super) fn rules(&self) -> BTreeSet<Rule> {
        self.clues.iter().map(|clue| clue.request.sort.rule).collect()
    }

    pub(super) fn tries_only(&self, rules: &[Rule]) -> bool {
        self.clues.iter().all(|clue| rules.contains(&clue.request.sort.rule))
    }

    pub(super) fn is_of_broadcasts(&self) -> bool {
        self.clues.iter().all(|clue| clue.request.sort.due == Due::Broadcast)
    }

    /// The exception that most of its requests were answered with.
    pub(super) fn exception(&self) -> Option<ExceptionCode> {
        let counts = tally(self.clues.iter().filter_map(|clue| Some(clue.exception?.0)));
        counts.into_iter().find(|&(_, count)| 2 * count > self.clues.len()).map(|(code, _)| ExceptionCode(code))
    }

    pub(super) fn is_always(&self) -> bool {
        matches!(self.trigger, Trigger::Always(_))
    }

    /// Whether each of its wrong values follows a good write.
    pub(super) fn is_written(&self) -> bool {
        self.clues.iter().all(|clue| clue.good_write().is_some())
    }

    /// Whether its wrong values lie as only a faulty write would leave them.
    pub(super) fn is_of_a_write(&self) -> bool {
        self.is_written() && self.damage.first().is_some_and(|damage| damage.is_of_the_write())
    }

    pub(super) fn readers(&self) -> BTreeSet<Function> {
        self.clues.iter().filter_map(|clue| Some(clue.read()?.function())).collect()
    }
}

/// What two in three of the clues show, or one in four if it is unmistakable.
fn usual_damage(clues: &[&Clue]) -> Vec<Damage> {
    let counts = tally(clues.iter().flat_map(|clue| clue.damage().iter().copied()));
    let is_usual = |count: usize| 3 * count >= 2 * clues.len();
    let has_a_place = counts.iter().any(|(damage, &count)| damage.is_of_the_write() && is_usual(count));
    let is_kept = |&(damage, count): &(Damage, usize)| {
        is_usual(count) || (damage.is_unmistakable() && !has_a_place && 4 * count >= clues.len())
    };
    counts.into_iter().filter(is_kept).map(|(damage, _)| damage).collect()
}

pub(super) fn tally<T: Ord>(items: impl IntoIterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}

fn sorted_by<'c, K: PartialEq>(
    clues: impl IntoIterator<Item = &'c Clue>,
    key: impl Fn(&Clue) -> K,
) -> Vec<(K, Vec<&'c Clue>)> {
    let mut piles: Vec<(K, Vec<&Clue>)> = Vec::new();
    for clue in clues {
        let key = key(clue);
        match piles.iter_mut().find(|(other, _)| *other == key) {
            Some((_, pile)) => pile.push(clue),
            None => piles.push((key, vec![clue])),
        }
    }
    piles
}

pub(super) fn groups<'c>(evidence: &'c Evidence<'_>) -> Vec<Group<'c>> {
    let mut groups = Vec::new();
    for (symptom, clues) in sorted_by(&evidence.clues, |clue| clue.symptom) {
        if symptom == Symptom::WrongValues {
            // Values that were right by chance make a write look sound, so these go by functions and damage alone.
            let parties = |clue: &Clue| {
                (clue.good_write().map(|write| write.function()), clue.read().map(|read| read.function()))
            };
            let piles = sorted_by(clues, parties);
            groups.extend(piles.into_iter().map(|(_, clues)| Group::new(symptom, clues, Trigger::Unknown)));
        } else {
            groups.extend(by_condition(evidence, symptom, clues));
        }
    }
    groups
}

/// A clue, with the conditions under which its request's function has never passed.
type Suspect<'c> = (&'c Clue, Vec<Condition>);

/// The condition that the most of `suspects` point at, and how many do.
fn commonest(suspects: &[Suspect<'_>]) -> Option<(Condition, usize)> {
    let counts = tally(suspects.iter().flat_map(|(clue, conditions)| {
        conditions.iter().copied().filter(|condition| clue.request.sort.is_good() || !condition.is_for_good_requests())
    }));
    // A function that never works explains all else that goes wrong with it.
    counts
        .into_iter()
        .max_by_key(|&(condition, count)| (condition == Condition::Good && count >= TELLING, count, Reverse(condition)))
}

fn suspects<'c>(evidence: &Evidence<'_>, clues: impl IntoIterator<Item = &'c Clue>) -> Vec<Suspect<'c>> {
    let conditions = |clue: &Clue| evidence.passes.telling_conditions(evidence.profile, &clue.request);
    clues.into_iter().map(|clue| (clue, conditions(clue))).collect()
}

/// The condition that nearly all of `failed` meet, and no passing request of their functions.
pub(super) fn shared_condition(evidence: &Evidence<'_>, failed: &[Request]) -> Option<Condition> {
    let counts = tally(failed.iter().flat_map(|request| evidence.passes.telling_conditions(evidence.profile, request)));
    let shared = counts.into_iter().filter(|&(_, count)| 10 * count >= 9 * failed.len());
    shared
        .max_by_key(|&(condition, count)| (!condition.is_narrow(), count, Reverse(condition)))
        .map(|(condition, _)| condition)
}

fn by_condition<'c>(evidence: &Evidence<'_>, symptom: Symptom, clues: Vec<&'c Clue>) -> Vec<Group<'c>> {
    let (mut rest, mut groups) = (suspects(evidence, clues), Vec::new());
    while let Some((condition, _)) = commonest(&rest).filter(|&(_, count)| count >= TELLING) {
        let taken = take_all_that_meet(&mut rest, condition);
        let is_general = evidence.passes.is_never_passed(condition);
        let parts = if is_general { vec![taken] } else { by_kinship(taken, condition) };
        groups.extend(parts.into_iter().map(|clues| Group::new(symptom, clues, Trigger::Always(condition))));
    }
    let is_plain = |clue: &Clue| Occasion::of(clue).0 == Occasion::PLAIN && clue.request.addresses.is_some();
    let is_like_a_pass =
        |(clue, conditions): &&Suspect<'_>| is_plain(clue) && conditions.iter().all(|condition| condition.is_narrow());
    if rest.iter().filter(is_like_a_pass).count() >= TELLING {
        let scattered = rest.extract_if(.., |(clue, _)| is_plain(clue)).map(|(clue, _)| clue);
        groups.push(Group::new(symptom, scattered.collect(), Trigger::NowAndThen));
    }
    let piles = sorted_by(rest.into_iter().map(|(clue, _)| clue), Occasion::of);
    groups.extend(piles.into_iter().map(|(_, clues)| Group::new(symptom, clues, Trigger::Unknown)));
    groups
}

/// Where good requests fail, the bad ones and the broadcasts of the same function and extent do so for the same reason.
fn take_all_that_meet<'c>(rest: &mut Vec<Suspect<'c>>, condition: Condition) -> Vec<&'c Clue> {
    let is_direct = |(clue, conditions): &Suspect<'_>| {
        conditions.contains(&condition) && (clue.request.sort.is_good() || !condition.is_for_good_requests())
    };
    let functions: BTreeSet<Function> =
        rest.iter().filter(|suspect| is_direct(suspect)).map(|(clue, _)| clue.request.function()).collect();
    let follows = |(clue, conditions): &Suspect<'_>| {
        functions.contains(&clue.request.function())
            && (condition == Condition::Good || conditions.contains(&condition))
    };
    rest.extract_if(.., |suspect| follows(suspect)).map(|(clue, _)| clue).collect()
}

/// Functions that have no code in common, and fail where others pass, each have a bug of their own.
fn by_kinship(clues: Vec<&Clue>, condition: Condition) -> Vec<Vec<&Clue>> {
    let mut families: Vec<(Vec<Function>, Vec<&Clue>)> = Vec::new();
    for (function, clues) in sorted_by(clues, |clue| condition.function(&clue.request)) {
        let mut family = (vec![function], clues);
        for (functions, clues) in
            families.extract_if(.., |(others, _)| others.iter().any(|&other| are_kin(function, other)))
        {
            family.0.extend(functions);
            family.1.extend(clues);
        }
        families.push(family);
    }
    families.into_iter().map(|(_, clues)| clues).collect()
}
