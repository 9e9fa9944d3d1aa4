//! Groups that come from one mistake about values or addresses.

use std::collections::BTreeSet;

use super::super::condition::Condition;
use super::super::damage::Damage;
use super::super::evidence::Clue;
use super::super::group::{Group, Occasion, Trigger};
use super::super::stimulus::Matter;
use super::have_kin;
use crate::modbus_slave::judge::Symptom;

/// Whether the same functions both refuse addresses that exist, and serve or mistake others.
pub(super) fn is_the_same_offset(one: &Group<'_>, other: &Group<'_>) -> bool {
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
pub(super) fn is_the_same_damage(one: &Group<'_>, other: &Group<'_>) -> bool {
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
    let are_broadcasts = one.is_of_broadcasts() && other.is_of_broadcasts();
    if are_broadcasts || shared.clone().any(|damage| damage.is_of_the_read() && are_kin) {
        return true;
    }
    if lead.is_some() && shared.next() == lead && (other.damage.first().copied() == lead || other.is_small()) {
        return are_kin || lead.is_some_and(|damage| !damage.is_of_the_write());
    }
    // One function spoils its own addresses, and another spoils others.
    let is_within = |clue: &&Clue| clue.values.as_ref().is_some_and(|(values, _)| values.is_within_the_write);
    let is_apart =
        |one: &Group<'_>, other: &Group<'_>| one.clues.iter().all(is_within) && !other.clues.iter().any(is_within);
    if one.is_written()
        && other.is_written()
        && one.functions.is_disjoint(&other.functions)
        && (is_apart(one, other) || is_apart(other, one))
    {
        return false;
    }
    if one.is_small() && other.is_small() {
        return has_one_table
            && (one.damage.is_empty() || one.damage.iter().any(|damage| other.damage.contains(damage)));
    }
    if one.functions == other.functions && one.is_written() && other.is_written() {
        return !(one.is_of_a_write() && other.is_of_a_write());
    }
    let stands_apart = |group: &Group<'_>| group.is_of_a_write() && !group.is_small() && group.functions.len() == 1;
    // A shift shows only in reads of several registers.
    let may_be_alike = lead.is_none_or(|lead| matches!(lead, Damage::Shifted(_))) && other.damage.is_empty();
    let is_alike = has_one_table || (may_be_alike && are_kin);
    is_alike && !stands_apart(one) && !stands_apart(other)
}
