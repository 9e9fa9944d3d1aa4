//! `mbspec selftest`: every planted fault against the cases of the requirement that it breaks.

mod causes;
mod habits;
mod readings;
mod trials;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use mbspec_fixtures::{PROFILES, VARIANTS};
use mbspec_profile::{Overrides, PlcView, Profile};
use mbspec_record::Verdict;
use mbspec_record::text::{counted, duration};
use mbspec_slave::{Fault, Habit};

use crate::args::SelftestArgs;
use crate::console::{self, PLAIN, tone};
use crate::exit::{Outcome, Status};
use crate::inputs::ProfileText;
use crate::modbus_slave::faults::applies;
use crate::modbus_slave::{plc, profiles};
use crate::parallel::side_by_side;
use trials::{ProfileResult, Trial, try_profile};

const HABIT_HOSTS: [&str; 2] = ["modbus", "modbus-tcp"];

/// Tries every habit on the standard slave, serial and TCP. Returns what is wrong.
fn try_habits(profiles: &[(String, Profile)]) -> Vec<String> {
    let hosts = profiles.iter().filter(|(name, _)| HABIT_HOSTS.contains(&name.as_str()));
    let mut problems = Vec::new();
    let pairs: Vec<(&str, Habit, &(String, Profile))> = Habit::all()
        .flat_map(|(name, habit)| hosts.clone().map(move |host| (name, habit.clone(), host)))
        .filter(|(_, habit, (_, profile))| habit.suits(profile))
        .collect();
    let results = side_by_side(&pairs, |(name, habit, (host, profile))| habits::try_habit(host, profile, name, habit));
    for ((name, _, (host, _)), mut result) in pairs.iter().zip(results) {
        console::line(format!("behind {name} on {host}: {} of {} faults caught", result.caught, result.trials));
        problems.append(&mut result.problems);
    }
    problems
}

/// Tries each other reading of the manuals on each profile that it suits. Returns what is wrong.
fn try_readings(profiles: &[(String, Profile)]) -> Vec<String> {
    let mut problems = Vec::new();
    for reading in Fault::other_readings() {
        let hosts: Vec<&(String, Profile)> = profiles.iter().filter(|(_, profile)| reading.suits(profile)).collect();
        if hosts.is_empty() {
            problems.push(format!("the reading {} applies to no profile", reading.name));
            continue;
        }
        let results = side_by_side(&hosts, |(name, profile)| readings::try_reading(name, profile, reading));
        let warnings: Vec<u64> = results.iter().flatten().copied().collect();
        console::line(format!(
            "reading {}: no failure on {} of {}, with {}",
            reading.name,
            warnings.len(),
            counted(hosts.len(), "profile"),
            counted(warnings.iter().sum::<u64>(), "warning")
        ));
        problems.extend(results.into_iter().filter_map(Result::err));
    }
    problems
}

pub(super) fn selftest(args: &SelftestArgs, source: Option<&ProfileText>) -> Outcome {
    let begun = Instant::now();
    let profiles: Vec<(String, Profile)> = match source {
        Some(source) => vec![(source.name.clone(), profiles::parse(source, &Overrides::default())?)],
        None => PROFILES
            .iter()
            .chain(VARIANTS)
            .map(|each| {
                Profile::parse(each.name, each.text, &Overrides::default())
                    .map(|profile| (each.name.to_owned(), profile))
            })
            .collect::<Result<_, _>>()?,
    };
    let profiles: Vec<(String, Profile)> =
        profiles.into_iter().map(|(name, profile)| (name, plc::seen(profile, PlcView::Observer))).collect();
    if args.list {
        let listed = Fault::all().filter(|fault| args.profile.is_none() || applies(fault, &profiles[0].1));
        for fault in listed {
            console::line(format!("{:<42} {:<26} {}", fault.name, fault.breaks.to_string(), fault.description));
        }
        return Ok(Status::NothingFailed);
    }
    let results = side_by_side(&profiles, |(name, profile)| try_profile(name, profile));
    let mut problems: Vec<String> = results
        .iter()
        .filter_map(|result| {
            Some(format!("the clean slave of {} does not pass {}", result.name, result.false_alarm.as_ref()?))
        })
        .collect();
    let (mut tried, mut tripped) = (0, BTreeSet::new());
    for fault in Fault::all() {
        let trials = || {
            results.iter().flat_map(|result| {
                result
                    .trials
                    .iter()
                    .filter(|(tried, _)| tried.name == fault.name)
                    .map(move |(_, trial)| (result, trial))
            })
        };
        let mut caught = BTreeMap::new();
        for (result, trial) in trials() {
            let requirement = result.profile.manual().requirement_id(fault.breaks);
            match trial {
                Trial::Caught(cases) => {
                    for (requirement, case) in cases {
                        caught.entry(requirement.clone()).or_insert(case);
                    }
                }
                Trial::Unrelated { case } => problems
                    .push(format!("{} on {} is noticed only by {case}, not by {requirement}", fault.name, result.name)),
                Trial::Survived => problems.push(format!("{} survives on {}", fault.name, result.name)),
            }
        }
        if let Some(case) = caught.values().next() {
            let (by, count) = (
                caught.keys().cloned().collect::<Vec<_>>().join(", "),
                trials().filter(|(_, trial)| matches!(trial, Trial::Caught(_))).count(),
            );
            console::styled(&[
                (tone(Verdict::Pass), &"caught"),
                (PLAIN, &format!(" {} by {by} on {}, as in {case}", fault.name, counted(count, "profile"))),
            ]);
        }
        if args.profile.is_none() && trials().next().is_none() {
            problems.push(format!("{} applies to no profile", fault.name));
        }
        tried += usize::from(trials().next().is_some());
        tripped.extend(caught.into_keys());
    }
    let wanted = |result: &ProfileResult| {
        let manual = result.profile.manual();
        let cited = manual.citations().map(|citation| manual.id_of(citation.name));
        cited.filter(|id| args.profile.is_none() || result.requirements.contains_key(id)).collect::<Vec<_>>()
    };
    let requirements: BTreeSet<String> = results.iter().flat_map(wanted).collect();
    problems.extend(requirements.difference(&tripped).map(|id| format!("no fault trips {id}")));
    let shortfalls = causes::try_causes(&results);
    if args.profile.is_none() {
        // One profile may have too few faults for a share to mean much.
        problems.extend(shortfalls);
        problems.extend(try_readings(&profiles));
        problems.extend(try_habits(&profiles));
    }
    for problem in &problems {
        console::styled(&[(tone(Verdict::Fail), &"FAIL"), (PLAIN, &format!(" {problem}"))]);
    }
    if args.profile.is_some() && !problems.is_empty() {
        console::line(
            "These are this profile's blind spots: small, volatile and keep_out areas, and tables without `known` values, hide faults.",
        );
    }
    let all_trials = || results.iter().flat_map(|result| &result.trials);
    console::line(format!(
        "{tried} faults on {}: {} of {} trials caught, {} of {} requirements tripped, in {}",
        counted(results.len(), "profile"),
        all_trials().filter(|(_, trial)| matches!(trial, Trial::Caught(_))).count(),
        all_trials().count(),
        tripped.len(),
        requirements.len(),
        duration(begun.elapsed())
    ));
    Ok(if problems.is_empty() { Status::NothingFailed } else { Status::Failed })
}
