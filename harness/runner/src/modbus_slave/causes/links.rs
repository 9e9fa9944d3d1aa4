//! When two groups of clues are the work of one bug.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use mbspec_profile::Rule;
use mbspec_wire::Function;

use super::condition::Condition;
use super::damage::Damage;
use super::evidence::{Clue, Evidence};
use super::group::{Group, Occasion, TELLING, Trigger};
use super::request::{Due, Request, are_kin};
use super::stimulus::Matter;
use crate::modbus_slave::judge::Symptom;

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
    let mut causes = clusters(groups, |one, other| {
        one.symptom != other.symptom
            && (is_the_same_check(evidence, one, other)
                || is_the_same_reply(one, other)
                || is_the_same_damage(one, other)
                || is_the_same_extent(one, other)
                || is_the_same_rare_function(one, other))
            || is_the_same_offset(one, other)
    });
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

/// Whether `follower` fails only because it needs requests that `broken` shows not to work.
fn relies_on(evidence: &Evidence<'_>, follower: &Group<'_>, broken: &Group<'_>) -> bool {
    if std::ptr::eq(follower, broken) {
        return false;
    }
    let is_not_done =
        broken.is_plain() && (is_silence(broken.symptom) || matches!(broken.symptom, Symptom::Refused(_)));
    let is_hit = |request: &Request| match broken.trigger {
        Trigger::NowAndThen => follower.is_small() || follower.functions.len() > 1,
        Trigger::Always(condition) if condition != Condition::Good => {
            let is_of_its_functions =
                broken.functions.contains(&request.function()) || evidence.passes.is_never_passed(condition);
            is_of_its_functions && evidence.passes.telling_conditions(evidence.profile, request).contains(&condition)
        }
        Trigger::Always(_) | Trigger::Unknown => broken.functions.contains(&request.function()),
    };
    let is_like_a_failing_one = |request: &Request| {
        let (function, matter) = (request.function(), request.sort.matter());
        let is_of_its_functions = broken.functions.contains(&function) || matter.precedes_function();
        matter != Matter::Service && is_of_its_functions && broken.is_about(matter)
    };
    let is_faulty_broadcast = |clue: &Clue| {
        let sort = clue.request.provocation().filter(|_| clue.symptom != Symptom::Stored).unwrap_or(clue.request.sort);
        sort.rule == Rule::BroadcastFaulty && broken.functions.contains(&sort.function)
    };
    let follows = |clue: &Clue| match clue.symptom {
        // That case also talks to the other slaves.
        _ if clue.request.before.is_some_and(|before| before.rule == Rule::BroadcastReachesAll)
            && broken.is_about(Matter::Unit) =>
        {
            true
        }
        // Nothing on the wire shows that a broadcast was refused or lost.
        Symptom::WrongValues => is_not_done && clue.request.sort.due == Due::Broadcast && is_hit(&clue.request),
        Symptom::WrongEvents if broken.symptom != Symptom::WrongEvents => {
            let mut steps = clue.counted.last().into_iter().chain([&clue.request]);
            steps.any(|step| is_like_a_failing_one(step) || broken.functions.contains(&step.function()))
        }
        Symptom::Implausible if broken.symptom != Symptom::Implausible => {
            let is_lost_broadcast = |step: &Request| step.sort.due == Due::Broadcast && broken.is_of_broadcasts();
            clue.counted
                .iter()
                .any(|step| is_like_a_failing_one(step) || is_lost_broadcast(step) || (is_not_done && is_hit(step)))
        }
        // The same check is missing, or the same harm done, as when the request is for this unit alone.
        _ if is_faulty_broadcast(clue) && !broken.is_plain() && !broken.is_about(Matter::Broadcast) => {
            clue.symptom == broken.symptom || (clue.symptom, broken.symptom) == (Symptom::Stored, Symptom::Served)
        }
        symptom if symptom == broken.symptom && broken.is_plain() && !follower.is_plain() => {
            let is_a_straggler = follower.is_small()
                && clue.request.sort.is_good()
                && broken.functions.contains(&clue.request.function());
            is_a_straggler || (broken.is_always() && is_hit(&clue.request))
        }
        _ => false,
    };
    let following = follower.clues.iter().filter(|clue| follows(clue)).count();
    // Events are logged for whatever the device takes a request for, so they go wrong along with much else.
    following == follower.clues.len()
        || (follower.symptom == Symptom::WrongEvents && 3 * following >= follower.clues.len())
}

/// Whether `part` is only some more of what `whole` shows.
fn is_more_of(part: &Group<'_>, whole: &Group<'_>) -> bool {
    let is_vague = match part.trigger {
        Trigger::Always(condition) => part.is_small() || condition.is_narrow(),
        Trigger::NowAndThen | Trigger::Unknown => true,
    };
    match whole.trigger {
        _ if is_of_one_place(part.symptom) => true,
        _ if part.symptom == Symptom::WrongValues || !whole.is_plain() => false,
        Trigger::NowAndThen => (is_vague && part.is_plain()) || 4 * part.clues.len() <= whole.clues.len(),
        Trigger::Always(condition) if part.trigger == whole.trigger => condition != Condition::Good,
        _ => is_vague && part.is_plain() && have_kin(&part.functions, &whole.functions),
    }
}

/// Whether both come from what the firmware does about one kind of odd request.
fn is_the_same_check(evidence: &Evidence<'_>, one: &Group<'_>, other: &Group<'_>) -> bool {
    use Occasion::{After, Own};
    let (is_alike, shares_a_function) = (one.symptom == other.symptom, !one.functions.is_disjoint(&other.functions));
    let is_general = |group: &Group<'_>| matches!(group.trigger, Trigger::Always(condition) if evidence.passes.is_never_passed(condition));
    let is_one_or_other =
        is_alike && (one.functions == other.functions || one.is_small() && one.functions.is_subset(&other.functions));
    let fits = |occasion: Occasion, another: Occasion| match (occasion, another) {
        (Own(Matter::Service), _) => false,
        _ if is_alike && one.symptom == Symptom::Stored && one.functions == other.functions => true,
        (Own(Matter::UnlistedFunction), Own(Matter::Value)) => is_alike && one.functions == other.functions,
        (Own(Matter::Length), Own(Matter::Stream)) => one.tries_only(&[Rule::HeaderLength]),
        _ if occasion == another && occasion.matter().precedes_function() => true,
        _ if occasion == another => shares_a_function || (is_alike && have_kin(&one.functions, &other.functions)),
        // What a bad request leaves behind, where it is not refused as it should be.
        (Own(matter), After(before)) if matter == before => {
            !is_silence(other.symptom)
                || (matter == Matter::Length && other.occasions.len() == 1)
                || (is_alike && one.is_small() && other.is_small())
        }
        // A frame that a pause or noise has spoilt is a damaged one to the receiver.
        (After(Matter::Gap | Matter::Noise), After(Matter::Checksum | Matter::Noise)) => is_alike,
        (Own(Matter::Gap), Own(Matter::Checksum | Matter::Noise) | After(Matter::Checksum)) => {
            is_alike && !one.tries_only(&[Rule::GapSpoils, Rule::GapTolerated])
        }
        (Own(Matter::Noise), Own(Matter::Checksum) | After(Matter::Checksum)) => {
            is_alike && !one.tries_only(&[Rule::CharacterError])
        }
        // The request after a bad one goes on a new connection.
        (Own(Matter::Connection), After(_)) => is_alike && one.symptom == Symptom::Closed,
        (Own(Matter::Unit), Own(Matter::Broadcast)) => {
            is_alike
                && ((is_general(one) && is_general(other))
                    || one.exception().is_some_and(|code| other.exception() == Some(code)))
        }
        (Own(Matter::ByteCount), Own(Matter::Length | Matter::Quantity)) => {
            is_alike && one.functions == other.functions
        }
        (Own(Matter::Address), Own(Matter::Protection)) | (Own(Matter::Protection), Own(Matter::Address)) => {
            is_one_or_other
        }
        _ => false,
    };
    one.occasions.iter().any(|&occasion| other.occasions.iter().any(|&another| fits(occasion, another)))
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

/// Whether the same functions both refuse addresses that exist, and serve or mistake others.
fn is_the_same_offset(one: &Group<'_>, other: &Group<'_>) -> bool {
    let is_refusal = |group: &Group<'_>| {
        let is_by_size = matches!(group.trigger, Trigger::Always(Condition::Larger | Condition::Good));
        matches!(group.symptom, Symptom::Refused(_)) && group.is_plain() && !is_by_size
    };
    let is_overrun = |group: &Group<'_>| {
        group.symptom == Symptom::Served && group.occasions.contains(&Occasion::Own(Matter::Address))
    };
    if other.symptom != Symptom::WrongValues {
        return is_refusal(one) && is_overrun(other) && one.functions.is_subset(&other.functions);
    }
    let is_involved = !one.functions.is_disjoint(&other.functions) || !one.functions.is_disjoint(&other.readers());
    let is_shifted = other.damage.iter().any(|damage| matches!(damage, Damage::Shifted(_)));
    (is_refusal(one) || is_overrun(one)) && is_involved && is_shifted
}

/// Whether the wrong values of both come from one faulty read or write.
fn is_the_same_damage(one: &Group<'_>, other: &Group<'_>) -> bool {
    if one.symptom != Symptom::WrongValues || !matches!(other.symptom, Symptom::WrongValues | Symptom::Stored) {
        return false;
    }
    let tables = |group: &Group<'_>| {
        group.clues.iter().filter_map(|clue| Some(clue.values.as_ref()?.0.table)).collect::<BTreeSet<_>>()
    };
    let has_one_table = !tables(one).is_disjoint(&tables(other));
    let mut shared = one.damage.iter().copied().filter(|damage| other.damage.contains(damage));
    if other.symptom == Symptom::Stored {
        // The refused write only seems to have had an effect.
        return has_one_table
            && !one.is_of_a_write()
            && !one.is_small()
            && (shared.any(Damage::is_of_the_read) || (other.is_small() && !other.is_always()));
    }
    let are_kin = have_kin(&one.functions, &other.functions) || have_kin(&one.readers(), &other.readers());
    let lead = one.damage.first().copied();
    if shared.clone().any(|damage| damage.is_of_the_read() && are_kin) {
        return true;
    }
    if lead.is_some() && shared.next() == lead && (other.damage.first().copied() == lead || other.is_small()) {
        return are_kin || lead.is_some_and(|damage| !damage.is_of_the_write());
    }
    if one.is_of_broadcasts() && other.is_of_broadcasts() {
        return true;
    }
    if one.is_small() && other.is_small() {
        return has_one_table
            && (one.damage.is_empty() || one.damage.iter().any(|damage| other.damage.contains(damage)));
    }
    if one.functions == other.functions && one.is_written() && other.is_written() {
        return !(one.is_of_a_write() && other.is_of_a_write());
    }
    let stands_apart = |group: &Group<'_>| group.is_of_a_write() && !group.is_small() && group.functions.len() == 1;
    let is_alike = has_one_table || (lead.is_none_or(Damage::is_unmistakable) && other.damage.is_empty() && are_kin);
    is_alike && !stands_apart(one) && !stands_apart(other)
}
