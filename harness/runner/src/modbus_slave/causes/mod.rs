//! From findings to their causes, by what the failing exchanges have in common and the passing ones lack.
//!
//! Each finding becomes a clue: a symptom, and the request behind it. Clues of one symptom are grouped by a condition
//! that no passing request meets. Groups are then linked where one bug would bring both about.

mod condition;
mod damage;
mod evidence;
mod group;
mod links;
mod request;
mod stimulus;
mod title;

use std::cmp::Reverse;

use mbspec_profile::Profile;
use mbspec_record::explain::Diagnosis;

use crate::modbus_slave::record::{CaseRecord, Observed};
use evidence::{Clue, Evidence};
use group::{Group, tally};

/// Habits are left out, since each is a cause of its own.
pub(super) fn diagnose(
    profile: &Profile,
    cases: impl Iterator<Item = (CaseRecord, Option<Observed>)>,
) -> Vec<Diagnosis> {
    let mut evidence = Evidence::new(profile);
    for (case, observed) in cases {
        evidence.add(&case, observed.as_ref());
    }
    evidence.passes.forget_flukes(profile, evidence.clues.iter().map(|clue| &clue.request));
    let causes = links::link(&evidence, group::groups(&evidence));
    causes.iter().map(|groups| diagnosis(&evidence, groups)).collect()
}

/// There is at least one group.
fn diagnosis(evidence: &Evidence<'_>, groups: &[Group<'_>]) -> Diagnosis {
    let mut clues: Vec<(usize, &Clue)> = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        clues.extend(group.clues.iter().map(|&clue| (index, clue)));
    }
    // Of odd requests, the commonest kind shows best what is wrong. Otherwise the shortest case does.
    let kinds = tally(clues.iter().map(|(_, clue)| clue.request.sort.rule));
    let commonness = |clue: &Clue| if groups[0].is_plain() { 0 } else { kinds[&clue.request.sort.rule] };
    clues.sort_by_key(|&(group, clue)| {
        (group > 0, !clue.request.sort.is_good(), Reverse(commonness(clue)), clue.size, clue.request.addresses)
    });
    Diagnosis::new(title::title(evidence, &groups[0]), clues.iter().map(|(_, clue)| clue.at).collect())
}
