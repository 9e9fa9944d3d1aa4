//! `mbspec selftest`: every planted fault against the cases of the requirement that it breaks.

mod habits;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use mbspec_fixtures::{PROFILES, VARIANTS};
use mbspec_profile::{Overrides, Profile, Rule};
use mbspec_record::Selection;
use mbspec_record::text::{counted, duration};
use mbspec_runner::modbus_slave::{Judging, Player, Session, habit_objection};
use mbspec_runner::rig::RigFile;
use mbspec_slave::{Fault, Habit, Options};
use mbspec_suites::{Case, Depth, Setup, Verdict, generate};

use crate::args::SelftestArgs;
use crate::console::{self, PLAIN, tone};
use crate::exit::{Outcome, Status};
use crate::inputs::ProfileText;
use crate::modbus_slave::faults::applies;
use crate::modbus_slave::wiring::{self, Simulated};
use crate::modbus_slave::{profiles, simulation};

const REPLY_TIME: Duration = Duration::from_millis(20);
const HABIT_HOSTS: [&str; 2] = ["modbus", "modbus-tcp"];

fn verdicts_that_catch(fault: &Fault, profile: &Profile) -> &'static [Verdict] {
    let must_fail = !fault.is_mild && profile.clause(fault.breaks).is_some_and(|clause| clause.is_binding());
    if must_fail { &[Verdict::Fail] } else { &[Verdict::Fail, Verdict::Warn] }
}

enum Trial {
    Caught {
        case: String,
    },
    /// Noticed, but only by a case of another requirement.
    Unrelated {
        case: String,
    },
    Survived,
}

struct ProfileResult {
    name: String,
    profile: Profile,
    rules: BTreeSet<Rule>,
    /// A case that the clean slave did not pass.
    false_alarm: Option<String>,
    trials: Vec<(&'static Fault, Trial)>,
}

/// The first of `cases` that comes to one of the `wanted` verdicts on a fresh slave.
fn first_with<'c>(
    profile: &Profile,
    fault: Option<&'static Fault>,
    mut cases: impl Iterator<Item = &'c Case>,
    wanted: &[Verdict],
) -> Option<String> {
    let options = Options { fault, reply_time: REPLY_TIME, ..Options::default() };
    let Simulated { link, reference, .. } = wiring::simulated(profile, &RigFile::default(), options, &[]);
    let (mut session, judging) = (Session::new(link, profile, wiring::observing(reference)), Judging::new(profile));
    if session.open(&mut Vec::new()).is_err() {
        return wanted.contains(&Verdict::Error).then(|| "the first read".to_owned());
    }
    let mut player = Player { session: &mut session, judging: &judging, patient: false, previous: None };
    cases.find(|case| wanted.contains(&player.play(case, Vec::new()).0.verdict)).map(|case| case.id.clone())
}

fn try_profile(name: &str, profile: &Profile) -> ProfileResult {
    let (mut cases, twins) =
        (Vec::new(), wiring::simulated(profile, &RigFile::default(), Options::default(), &[]).twins);
    generate(Setup { profile, depth: Depth::Full, twins: &twins }, |case| {
        if habit_objection(profile.habits(), profile.framing, case.rule).is_none() {
            cases.push(case);
        }
        ControlFlow::Continue(())
    });
    let rules: BTreeSet<Rule> = cases.iter().map(|case| case.rule).collect();
    let trial = |fault: &'static Fault| {
        let wanted = verdicts_that_catch(fault, profile);
        let own = first_with(profile, Some(fault), cases.iter().filter(|case| case.rule == fault.breaks), wanted)
            .map(|case| Trial::Caught { case });
        let unrelated = || first_with(profile, Some(fault), cases.iter(), wanted).map(|case| Trial::Unrelated { case });
        (fault, own.or_else(unrelated).unwrap_or(Trial::Survived))
    };
    let trials =
        Fault::all().filter(|fault| fault.suits(profile) && rules.contains(&fault.breaks)).map(trial).collect();
    let false_alarm = if profile.habits().is_empty() {
        first_with(profile, None, cases.iter(), &[Verdict::Warn, Verdict::Fail, Verdict::Error])
    } else {
        // Only a whole run allows for every habit.
        let slave = wiring::simulated(
            profile,
            &RigFile::default(),
            Options { reply_time: REPLY_TIME, ..Options::default() },
            &[],
        );
        simulation::run(profile, slave, Selection::default(), &|case| case.verdict >= Verdict::Warn)
            .case
            .map(|case| case.id)
    };
    ProfileResult { name: name.to_owned(), profile: profile.clone(), rules, false_alarm, trials }
}

/// Does `work` for each item, on all cores. The results are in the items' order.
fn side_by_side<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let take = || {
        let index = next.fetch_add(1, Ordering::Relaxed);
        Some((index, work(items.get(index)?)))
    };
    let mut results: Vec<(usize, R)> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..std::thread::available_parallelism().map_or(1, usize::from).min(items.len()))
            .map(|_| scope.spawn(|| std::iter::from_fn(take).collect::<Vec<_>>()))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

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
                Trial::Caught { case } => _ = caught.entry(requirement).or_insert(case),
                Trial::Unrelated { case } => problems
                    .push(format!("{} on {} is noticed only by {case}, not by {requirement}", fault.name, result.name)),
                Trial::Survived => problems.push(format!("{} survives on {}", fault.name, result.name)),
            }
        }
        if let Some(case) = caught.values().next() {
            let (by, count) = (
                caught.keys().cloned().collect::<Vec<_>>().join(", "),
                trials().filter(|(_, trial)| matches!(trial, Trial::Caught { .. })).count(),
            );
            console::styled(&[
                (tone(Verdict::Pass), &"caught"),
                (PLAIN, &format!(" {} by {by} on {}, as in {case}", fault.name, counted(count, "profile"))),
            ]);
        }
        problems.extend(
            (args.profile.is_none() && trials().next().is_none())
                .then(|| format!("{} applies to no profile", fault.name)),
        );
        tried += usize::from(trials().next().is_some());
        tripped.extend(caught.into_keys());
    }
    let wanted = |result: &ProfileResult| {
        let manual = result.profile.manual();
        manual
            .clauses()
            .filter(|clause| args.profile.is_none() || result.rules.contains(&clause.rule))
            .map(|clause| manual.requirement_id(clause.rule))
            .collect::<Vec<_>>()
    };
    let requirements: BTreeSet<String> = results.iter().flat_map(wanted).collect();
    problems.extend(requirements.difference(&tripped).map(|id| format!("no fault trips {id}")));
    if args.profile.is_none() {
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
        all_trials().filter(|(_, trial)| matches!(trial, Trial::Caught { .. })).count(),
        all_trials().count(),
        tripped.len(),
        requirements.len(),
        duration(begun.elapsed())
    ));
    Ok(if problems.is_empty() { Status::NothingFailed } else { Status::Failed })
}
