//! Jobs in a row: what one leaves behind must not show in the next.

use mbspec_record::Depth;
use mbspec_wire::Unit;

use super::{Answer, Cases, Due, Rule, Turn};

/// More than a master counts before it takes a slave for dead.
const FAILURES_IN_A_ROW: u16 = 5;

pub(super) fn generate(cases: &mut Cases<'_>) {
    for function in cases.swept_functions() {
        let turn = cases.good(cases.sample(function, 0), Rule::Values);
        cases.add(format!("order/same-job/{}", function.slug()), Rule::Request, vec![turn; 3]);
    }
    if cases.depth == Depth::Quick {
        return;
    }
    each_after_each(cases);
    after_an_outcome(cases);
    if !cases.profile.framing.is_serial() {
        // Transaction ids carry into their high byte, and at depth exhaustive wrap.
        let count = if cases.depth == Depth::Exhaustive { 66_000 } else { 1100 };
        let job = |number: u32| cases.sample(cases.main_function(), (number % 256) as u16);
        cases.add(
            "order/many".into(),
            Rule::Values,
            (0..count).map(|number| cases.good(job(number), Rule::Values)).collect(),
        );
    }
}

fn each_after_each(cases: &mut Cases<'_>) {
    let functions = cases.functions();
    for (index, &first) in functions.iter().enumerate() {
        let row = functions[index + 1..].iter().flat_map(|&other| [first, other]).chain([first]);
        let turns: Vec<Turn> =
            (0..).zip(row).map(|(number, function)| cases.good(cases.sample(function, number), Rule::Values)).collect();
        if turns.len() > 1 {
            cases.add(format!("order/in-turn-with/{}", first.slug()), Rule::Request, turns);
        }
    }
}

/// All of its failures are of one job, so that what a master keeps of the last one would fit.
fn after_an_outcome(cases: &mut Cases<'_>) {
    let job = cases.sample(cases.main_function(), 0);
    let failure = |answer: Answer, rule: Rule| cases.turn(job.clone(), answer, Due::Failure, rule);
    let good = cases.good(job.clone(), Rule::Values);
    let (silence, exception) = (failure(Answer::Silence, Rule::Leftovers), cases.exception(job.clone(), 2));
    let damaged = match cases.profile.framing.is_serial() {
        true => failure(Answer::ChecksumLow, Rule::Checksum),
        false => failure(Answer::OtherFunction, Rule::OtherFunction),
    };
    let recovery = |job| cases.turn(job, Answer::Good, Due::Recovery, Rule::Recovers);
    let mut elsewhere = job.clone();
    elsewhere.unit = if cases.profile.unit == Unit(2) { 3 } else { 2 };
    let mut rows: Vec<(String, Vec<Turn>)> = vec![
        ("good/silence".into(), vec![good.clone(), silence.clone()]),
        ("good/bad-reply".into(), vec![good.clone(), damaged.clone()]),
        ("good/exception".into(), vec![good, exception.clone(), cases.exception(job.clone(), 3)]),
        ("exception/silence".into(), vec![exception.clone(), silence.clone()]),
        ("silence/silence".into(), vec![silence.clone(); FAILURES_IN_A_ROW.into()]),
    ];
    for (name, first) in [("exception", exception), ("silence", silence.clone()), ("bad-reply", damaged)] {
        rows.push((format!("{name}/other-unit"), vec![first.clone(), recovery(elsewhere.clone())]));
        if let Some(write) = cases.first_of(&[16, 6, 15, 5]) {
            rows.push((format!("{name}/write"), vec![first, recovery(cases.sample(write, 1))]));
        }
    }
    let next = cases.turn(cases.sample(cases.main_function(), 1), Answer::EarlierFirst, Due::Right, Rule::Leftovers);
    rows.push(("silence/late-reply".into(), vec![silence, next]));
    for (name, mut turns) in rows {
        turns.extend(cases.recovery(cases.main_function()));
        cases.add(format!("order/after-{name}"), Rule::Leftovers, turns);
    }
}
