//! For a master that polls by itself: what the wire alone shows.

use super::{Answer, Cases, Due, Rule, Turn};

/// Enough to go round the list of most masters.
const LEARNT_POLLS: usize = 40;

pub(super) fn generate(cases: &mut Cases<'_>) {
    let poll = |answer: Answer, rule: Rule| Turn::new(None, answer, Due::Unseen, rule);
    let good = |count: usize| vec![poll(Answer::Good, Rule::Survives); count];
    cases.add("polls/learn".into(), Rule::RequestLimits, good(LEARNT_POLLS));
    cases.add("polls/frames".into(), Rule::RequestFrame, good(2));
    cases.add("polls/frame-gap".into(), Rule::FrameGap, good(4));
    cases.add("polls/keeps-connection".into(), Rule::KeepsConnection, good(3));
    // Any client may have several requests pending, so only a line shows its timeout.
    if cases.profile.framing.is_serial() {
        cases.add("polls/unanswered".into(), Rule::Timeout, vec![poll(Answer::Silence, Rule::Timeout); 3]);
        cases.add(
            "polls/just-in-time".into(),
            Rule::OneRequest,
            [vec![poll(Answer::JustInTime, Rule::OneRequest)], good(1)].concat(),
        );
    }
    let answers = [
        Answer::Silence,
        Answer::Exception(2),
        Answer::Exception(6),
        Answer::ChecksumLow,
        Answer::CutInHalf,
        Answer::OtherFunction,
        Answer::TooFew,
        Answer::TooMany,
        Answer::Doubled,
        Answer::Babble,
        Answer::OtherTransaction,
        Answer::ProtocolId,
        Answer::LengthHuge,
    ];
    for answer in answers {
        let name = if let Answer::Exception(code) = answer { format!("{answer}-{code}") } else { answer.to_string() };
        cases.add(
            format!("polls/goes-on/{name}"),
            Rule::Survives,
            [vec![poll(answer, Rule::Survives)], good(2)].concat(),
        );
    }
}
