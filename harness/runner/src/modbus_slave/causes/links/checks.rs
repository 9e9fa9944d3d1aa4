//! Groups that come from what a firmware does about one kind of odd request.

use mbspec_profile::Rule;

use super::super::evidence::Evidence;
use super::super::group::Occasion::{self, After, Own};
use super::super::group::{Group, Trigger};
use super::super::stimulus::Matter;
use super::{have_kin, is_silence};
use crate::modbus_slave::judge::Symptom;

/// A group with more kinds of odd request than this is about what they all lead to, and not about one check.
const ONE_CHECK: usize = 2;

pub(super) fn is_the_same_check(evidence: &Evidence<'_>, one: &Group<'_>, other: &Group<'_>) -> bool {
    let is_alike = one.symptom == other.symptom;
    if !is_alike && one.occasions.len().max(other.occasions.len()) > ONE_CHECK {
        return false;
    }
    let fits = |occasion: Occasion, another: Occasion| match (occasion, another) {
        (Own(Matter::Service), _) => false,
        _ if occasion == another => is_one_check(occasion, one, other),
        // What a bad request leaves behind, where it is not refused as it should be.
        (Own(matter), After(before)) if matter == before => {
            !is_silence(other.symptom)
                || (matter == Matter::Length && other.occasions.len() == 1)
                || (is_alike && one.is_small() && other.is_small())
        }
        // A server finds the end of a request by its length field.
        (Own(Matter::Length), Own(Matter::Stream)) => one.tries_only(&[Rule::HeaderLength]),
        _ => is_alike && are_neighbours(evidence, (occasion, one), (another, other)),
    };
    one.occasions.iter().any(|&occasion| other.occasions.iter().any(|&another| fits(occasion, another)))
}

/// For two groups of the same occasion.
fn is_one_check(occasion: Occasion, one: &Group<'_>, other: &Group<'_>) -> bool {
    let is_alike = match (occasion, one.symptom, other.symptom) {
        // The exception that is left over is that of the request before.
        (After(_), Symptom::Refused(_), Symptom::Refused(_)) => true,
        _ => one.symptom == other.symptom,
    };
    let is_of_any_rule = matches!(occasion, After(_)) || occasion.matter() == Matter::Broadcast;
    occasion.matter().precedes_function()
        || !one.functions.is_disjoint(&other.functions)
        || (is_alike
            && have_kin(&one.functions, &other.functions)
            && (is_of_any_rule || !one.rules().is_disjoint(&other.rules())))
}

/// For two groups of the same symptom, whose occasions differ.
fn are_neighbours(
    evidence: &Evidence<'_>,
    (occasion, one): (Occasion, &Group<'_>),
    (another, other): (Occasion, &Group<'_>),
) -> bool {
    let has_the_same_functions = one.functions == other.functions;
    let is_general = |group: &Group<'_>| match group.trigger {
        Trigger::Always(condition) => evidence.passes.is_never_passed(condition),
        Trigger::NowAndThen | Trigger::Unknown => false,
    };
    match (occasion, another) {
        // It stores first and checks afterwards.
        _ if one.symptom == Symptom::Stored && has_the_same_functions => true,
        (Own(Matter::UnlistedFunction), Own(Matter::Value))
        | (Own(Matter::ByteCount), Own(Matter::Length | Matter::Quantity)) => has_the_same_functions,
        (Own(Matter::Address), Own(Matter::Protection)) | (Own(Matter::Protection), Own(Matter::Address)) => {
            has_the_same_functions || (one.is_small() && one.functions.is_subset(&other.functions))
        }
        // To a receiver, a frame that a missing gap or noise has spoilt is a damaged one.
        (After(Matter::Gap | Matter::Noise), After(Matter::Checksum | Matter::Noise)) => true,
        (Own(Matter::Gap), Own(Matter::Checksum | Matter::Noise) | After(Matter::Checksum)) => {
            !one.tries_only(&[Rule::GapSpoils, Rule::GapTolerated])
        }
        (Own(Matter::Noise), Own(Matter::Checksum) | After(Matter::Checksum)) => {
            !one.tries_only(&[Rule::CharacterError])
        }
        // The request after a bad one goes on a new connection.
        (Own(Matter::Connection), After(_)) => one.symptom == Symptom::Closed,
        // It does not look at the unit, or takes unit 0 for just another.
        (Own(Matter::Unit), Own(Matter::Broadcast)) => {
            (is_general(one) && is_general(other))
                || one.exception().is_some_and(|code| other.exception() == Some(code))
        }
        _ => false,
    }
}
