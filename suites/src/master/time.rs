//! The timeout, retries, the silence between frames, and broadcasts.

use mbspec_profile::master::Job;
use mbspec_wire::Function;

use super::{Answer, Cases, Due, Rule};

pub(super) fn generate(cases: &mut Cases<'_>) {
    let (profile, main) = (cases.profile, cases.main_function());
    // A block that gives a job up sooner never shows all its retries.
    let shows_retries = profile.job_time_limit().is_none_or(|limit| profile.timeout * (profile.retries + 1) <= limit);
    for function in cases.main_functions().into_iter().filter(|_| shows_retries) {
        let silence = cases.turn(cases.sample(function, 0), Answer::Silence, Due::Failure, Rule::Timeout);
        cases.add(format!("time/timeout/{}", function.slug()), Rule::Timeout, cases.with_recovery(silence));
        let turn = cases.turn(cases.sample(function, 0), Answer::JustInTime, Due::Right, Rule::Timeout);
        cases.add(format!("replies/just-in-time/{}", function.slug()), Rule::OneRequest, vec![turn]);
    }
    if shows_retries {
        // Twice, since a count of retries may not start anew with each job.
        let silence = |number| cases.turn(cases.sample(main, number), Answer::Silence, Due::Failure, Rule::Retries);
        cases.add("time/retries".into(), Rule::Retries, [vec![silence(0)], cases.with_recovery(silence(1))].concat());
    }
    if profile.framing.is_serial() && Rule::WaitsOn.verdict(profile).is_some() {
        let turn = cases.turn(cases.sample(main, 0), Answer::OtherUnitsOnly, Due::Failure, Rule::Timeout);
        cases.add("time/timeout/other-units-talk".into(), Rule::Timeout, cases.with_recovery(turn));
    }
    if shows_retries && profile.retries > 0 {
        let turn = cases.turn(cases.sample(main, 0), Answer::SilenceAtFirst, Due::Right, Rule::Retries);
        cases.add("time/last-retry-answered".into(), Rule::Retries, cases.with_recovery(turn));
    }
    let turns = (0..12).map(|number| cases.good(cases.sample(main, number), Rule::Values)).collect();
    cases.add("time/frame-gap".into(), Rule::FrameGap, turns);
    broadcasts(cases);
}

fn to_all(cases: &Cases<'_>, function: Function) -> Job {
    let mut job = cases.sample(function, 0);
    job.unit = 0;
    job
}

fn broadcasts(cases: &mut Cases<'_>) {
    let broadcast =
        |cases: &Cases<'_>, function| cases.turn(to_all(cases, function), Answer::Silence, Due::Right, Rule::Broadcast);
    for function in cases.swept_functions() {
        if function.writes() {
            cases.add(
                format!("time/broadcast/{}", function.slug()),
                Rule::Broadcast,
                cases.with_recovery(broadcast(cases, function)),
            );
        } else {
            let turn = cases.turn(to_all(cases, function), Answer::Silence, Due::Unsent, Rule::ImpossibleJob);
            cases.add(format!("requests/{}/broadcast", function.slug()), Rule::BroadcastRead, vec![turn]);
        }
    }
    for function in cases.swept_functions().into_iter().filter(|function| function.writes()) {
        let pair = |number| {
            [broadcast(cases, function), cases.good(cases.sample(cases.main_function(), number), Rule::Values)]
        };
        cases.add(format!("time/turnaround/{}", function.slug()), Rule::Turnaround, (0..2).flat_map(pair).collect());
    }
}
