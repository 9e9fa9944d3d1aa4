//! From findings to their causes, by what the failing exchanges have in common and the passing ones lack.
//!
//! Each finding becomes a clue: a symptom, and the request behind it. Clues of one symptom are grouped by a condition
//! that no passing request meets. Groups are then linked where one bug would bring both about.

mod condition;
mod damage;
mod evidence;
mod group;
mod links;
mod mapping;
mod request;
mod stimulus;
mod title;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use mbspec_profile::Profile;
use mbspec_record::Verdict;
use mbspec_record::explain::{Diagnosis, FindingAt};
use mbspec_suites::MappingCheck;

use crate::modbus_slave::Judging;
use crate::modbus_slave::record::{CaseRecord, Observed};
use evidence::{Clue, Evidence};
use group::{Group, tally};
use mapping::MappingClue;

/// Habits are left out, since each is a cause of its own.
pub(super) fn diagnose(
    profile: &Profile,
    cases: impl Iterator<Item = (CaseRecord, Option<Observed>)>,
) -> Vec<Diagnosis> {
    let (mut evidence, judging, mut in_plc) = (Evidence::new(profile), Judging::new(profile), Vec::new());
    let mut passed_checks = BTreeSet::new();
    for (number, (mut case, observed)) in cases.enumerate() {
        if let Some(Observed::Plc(sighting)) = &observed {
            if case.verdict == Verdict::Pass {
                passed_checks.extend(MappingCheck::of(&case.id));
            }
            if let Some(finding) = judging.mapping_finding(&case, sighting) {
                in_plc.extend(MappingClue::of(&judging, &case, sighting, FindingAt::new(number, finding)));
                case.findings.truncate(finding);
            }
            if case.findings.is_empty() {
                // Its reads take any values, so they do not show that a request is served rightly.
                case.exchanges.clear();
            }
        }
        evidence.add(&case, observed.as_ref());
    }
    evidence.passes.forget_flukes(profile, evidence.clues.iter().map(|clue| &clue.request));
    let causes = links::link(&evidence, group::groups(&evidence));
    let mut diagnoses: Vec<Diagnosis> = causes.iter().map(|groups| diagnosis(&evidence, groups)).collect();
    if let Some(diagnosis) = mapping::wrong_cpu(&in_plc, &passed_checks) {
        diagnoses.push(diagnosis);
        return diagnoses;
    }
    mapping::add(in_plc, &mut diagnoses, |table| {
        let has_wrong_values = |clue: &&Clue| clue.read().is_some_and(|read| read.function().table() == Some(table));
        causes.iter().position(|groups| groups.iter().flat_map(|group| &group.clues).any(has_wrong_values))
    });
    diagnoses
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
