//! ABB AC31 and S90: a standard slave with a fixed map, of which its manual says less than the standard would.

use mbspec_wire::pdu;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::documents::AC500;
use crate::Certainty::AnyCode;
use crate::{Clause, Profile, Proviso, Rule};

/// The table ends the last range at 517F, at 537F, and before 5480.
const OPEN_WORDS: std::ops::Range<u32> = 0x5180..0x5480;

/// The section has no keys.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Ac31 {}

const fn any_code(rule: Rule, code: u8) -> Clause {
    Clause::must(rule, AC500, "11.4.3").exception(code, AnyCode)
}

fn reaches_open_words(profile: &Profile, request: &[u8]) -> bool {
    let (Some(function), Some(start), Some(word)) =
        (pdu::function(request), pdu::word(request, 1), pdu::word(request, 3))
    else {
        return false;
    };
    let (start, count) = (u32::from(start), if function.is_single() { 1 } else { u32::from(word) });
    let is_about_words = function.table().is_some_and(|table| !table.holds_bits());
    profile.supplement.ac31.is_some()
        && is_about_words
        && start >= 0x5000
        && start + count > OPEN_WORDS.start
        && start + count <= OPEN_WORDS.end
}

const fn for_it(clause: Clause) -> Proviso {
    Proviso::for_devices("With `[ac31]`", |profile| profile.supplement.ac31.is_some(), clause)
}

const fn for_open_words(rule: Rule) -> Proviso {
    Proviso::for_requests(
        "With `[ac31]`, for the words 5180 to 547F hex",
        reaches_open_words,
        any_code(rule, 2).inferred(),
    )
}

pub(super) const PROVISOS: &[Proviso] = &[
    for_open_words(Rule::Unmapped),
    for_open_words(Rule::PastEnd),
    for_it(any_code(Rule::Unmapped, 2)),
    for_it(any_code(Rule::PastEnd, 2)),
    for_it(any_code(Rule::TooMany, 3)),
    for_it(any_code(Rule::ByteCount, 3)),
];
