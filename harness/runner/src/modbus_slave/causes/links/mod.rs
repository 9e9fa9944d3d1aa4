//! When two groups of clues are the work of one bug.

mod checks;
mod followers;
mod values;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use mbspec_wire::Function;

use super::condition::Condition;
use super::evidence::Evidence;
use super::group::{Group, Occasion, TELLING, Trigger};
use super::request::are_kin;
use super::stimulus::Matter;
use crate::modbus_slave::judge::Symptom;
use checks::is_the_same_check;
use followers::relies_on;
use values::{is_the_same_damage, is_the_same_offset};

/// What happens now and then does not hit this many requests of one kind, and spare none.
const BEYOND_CHANCE: usize = 8;

/// Sorts the groups into causes. Of each, the group that is nearest to the bug comes first.
pub(super) fn link<'c>(evidence: &Evidence<'_>, mut groups: Vec<Group<'c>>) -> Vec<Vec<Group<'c>>> {
    let has_one_symptom = |one: &Group<'_>, other: &Group<'_>| {
        one.symptom == other.symptom
            && (is_more_of(one, other) || is_the_same_check(evidence, one, other) || is_the_same_damage(one, other))
    };
    // What several groups show together may link them to a further one.
    loop {
        let count = groups.len();
        groups = clusters(groups, has_one_symptom).into_iter().filter_map(Group::joined).collect();
        if groups.len() == count {
            break;
        }
    }
    join_lost_places(&mut groups);

    let mut followers = Vec::new();
    while let Some(index) =
        groups.iter().position(|group| groups.iter().any(|broken| relies_on(evidence, group, broken)))
    {
        followers.push(groups.remove(index));
    }
    let has_two_symptoms = |one: &Group<'_>, other: &Group<'_>| {
        let is_one_bug = is_the_same_check(evidence, one, other)
            || is_the_same_reply(one, other)
            || is_the_same_damage(one, other)
            || is_the_same_extent(one, other)
            || is_the_same_rare_function(one, other)
            || is_the_same_offset(one, other);
        one.symptom != other.symptom && is_one_bug
    };
    let mut causes = clusters(groups, has_two_symptoms);
    // One that was taken out later may be what an earlier one relies on.
    for follower in followers.into_iter().rev() {
        match causes.iter_mut().find(|cause| cause.iter().any(|broken| relies_on(evidence, &follower, broken))) {
            Some(cause) => cause.push(follower),
            None => causes.push(vec![follower]),
        }
    }
    causes
}

/// `is_link` is tried both ways round. The largest group of each cluster is first.
fn clusters<'c>(mut groups: Vec<Group<'c>>, is_link: impl Fn(&Group<'_>, &Group<'_>) -> bool) -> Vec<Vec<Group<'c>>> {
    groups.sort_by_key(|group| Reverse(group.clues.len()));
    let mut clusters: Vec<Vec<Group<'c>>> = Vec::new();
    for group in groups {
        let is_linked =
            |cluster: &[Group<'_>]| cluster.iter().any(|other| is_link(other, &group) || is_link(&group, other));
        let Some(first) = clusters.iter().position(|cluster| is_linked(cluster)) else {
            clusters.push(vec![group]);
            continue;
        };
        // A few clues may fit two bugs, and must not make one of them.
        let may_join = |cluster: &[Group<'_>]| !group.is_small() || cluster.iter().all(Group::is_small);
        let others: Vec<Vec<Group<'c>>> =
            clusters.extract_if(first + 1.., |other| may_join(other) && is_linked(other)).collect();
        clusters[first].extend(others.into_iter().flatten().chain([group]));
    }
    clusters
}

/// A receiver that many kinds of bad frame put out of step has one bug, and not one for each kind.
fn join_lost_places(groups: &mut Vec<Group<'_>>) {
    let is_deafness = |group: &Group<'_>| {
        is_silence(group.symptom) && group.occasions.iter().all(|occasion| matches!(occasion, Occasion::After(_)))
    };
    if groups.iter().filter(|group| is_deafness(group)).count() >= TELLING {
        let joined = Group::joined(groups.extract_if(.., |group| is_deafness(group)).collect());
        groups.extend(joined);
    }
}

fn is_silence(symptom: Symptom) -> bool {
    matches!(symptom, Symptom::NoAnswer | Symptom::Closed | Symptom::Late)
}

/// Whether one piece of a firmware is behind it, whatever the request.
fn is_of_one_place(symptom: Symptom) -> bool {
    use Symptom::{ClosedAfterReply, StrayBytes, TooEarly, WrongEvents, WrongTransaction, Zeros};
    matches!(symptom, WrongTransaction | StrayBytes | Zeros | TooEarly | ClosedAfterReply | WrongEvents)
}

fn have_kin(one: &BTreeSet<Function>, other: &BTreeSet<Function>) -> bool {
    one.iter().any(|&one| other.iter().any(|&other| are_kin(one, other)))
}

/// Whether `part` is only some more of what `whole` shows.
fn is_more_of(part: &Group<'_>, whole: &Group<'_>) -> bool {
    let is_vague = match part.trigger {
        Trigger::Always(condition) => part.is_small() || condition.is_narrow(),
        Trigger::NowAndThen | Trigger::Unknown => true,
    };
    match whole.trigger {
        _ if is_of_one_place(part.symptom) => true,
        Trigger::Always(Condition::Bad) if part.symptom == Symptom::MalformedException => {
            have_kin(&part.functions, &whole.functions)
        }
        _ if part.symptom == Symptom::WrongValues || !whole.is_plain() => false,
        Trigger::NowAndThen if part.is_always() && part.clues.len() >= BEYOND_CHANCE => false,
        Trigger::NowAndThen => (is_vague && part.is_plain()) || 4 * part.clues.len() <= whole.clues.len(),
        Trigger::Always(condition) if part.trigger == whole.trigger => condition != Condition::Good,
        _ => is_vague && part.is_plain() && have_kin(&part.functions, &whole.functions),
    }
}

/// Whether both are ways in which the replies to one function come out wrong.
fn is_the_same_reply(one: &Group<'_>, other: &Group<'_>) -> bool {
    use Symptom::{
        Closed, ClosedAfterReply, Garbled, MalformedException, SpareBits, SurplusBytes, WrongField, WrongLength,
        WrongValues,
    };
    match (one.symptom, other.symptom) {
        (Closed, ClosedAfterReply) => true,
        (Garbled, WrongLength | WrongField | SurplusBytes | MalformedException)
        | (WrongLength | Symptom::Implausible, WrongField) => {
            one.is_plain() == other.is_plain() && !one.functions.is_disjoint(&other.functions)
        }
        // Damage on the line hits requests and replies alike.
        (Garbled, Symptom::NoAnswer) => one.trigger == Trigger::NowAndThen && other.trigger == Trigger::NowAndThen,
        (SpareBits | WrongLength, WrongValues) => {
            let may_be_the_write = other.is_of_a_write() || (other.is_small() && other.is_written());
            !one.functions.is_disjoint(&other.readers()) && !may_be_the_write
        }
        _ => false,
    }
}

/// The functions beyond the four tables have few cases, so what one of them shows is seldom a bug of its own.
fn is_the_same_rare_function(one: &Group<'_>, other: &Group<'_>) -> bool {
    let is_rare = one.functions.len() == 1 && one.functions.iter().all(|function| function.table().is_none());
    let is_a_count = [one, other].iter().any(|group| group.symptom == Symptom::Implausible);
    is_rare && one.functions == other.functions && one.is_small() && one.is_plain() && !is_a_count
}

/// Whether both go by the same size or address.
fn is_the_same_extent(one: &Group<'_>, other: &Group<'_>) -> bool {
    let Trigger::Always(condition) = one.trigger else { return false };
    let shares_a_function = !one.functions.is_disjoint(&other.functions);
    match condition {
        // Whoever miscounts the bytes for some bits does so wherever they are counted.
        Condition::WholeBytes | Condition::PartOfAByte if other.is_about(Matter::ByteCount) => shares_a_function,
        Condition::WholeBytes | Condition::PartOfAByte => other.trigger == one.trigger,
        _ => condition.is_about_extent() && !condition.is_narrow() && other.trigger == one.trigger && shares_a_function,
    }
}
