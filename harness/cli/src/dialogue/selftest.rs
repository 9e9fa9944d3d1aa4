//! `mbspec selftest` for a protocol that is tested in dialogues.

use std::collections::BTreeSet;

use mbspec_profile::Overrides;
use mbspec_ptp::Planted;
use mbspec_record::{Depth, Selection, Verdict, Writer};
use mbspec_runner::dialogue::{Bench, Permits, Run};
use mbspec_suites::dialogue::Profile;

use super::Furnished;
use super::wiring::Connection;
use crate::args::SelftestArgs;
use crate::console::{self, PLAIN, tone};
use crate::exit::{Outcome, Status};
use crate::inputs::ProfileText;
use crate::parallel::side_by_side;
use crate::watcher::Broken;

fn broken<R: Furnished>(profile: &Profile<R>, faults: &[R::Fault]) -> BTreeSet<String> {
    let (connection, mut broken) = (Connection::simulated::<R>(profile, faults), Broken::default());
    let bench = Bench::<R>::new(profile, Depth::Full, connection.conditions());
    let header = super::run::header(&bench, &connection, Selection::default(), bench.plan(&Selection::default()));
    let (live, _) = connection.into_live(profile, Permits::all());
    let ending = Run::new(&bench, live).play(header, Writer::discarding(), &mut broken);
    broken.0.extend(ending.trouble.map(|error| format!("the run: {error}")));
    broken.0
}

/// A fault must be caught with one profile at least. With a user's own profile, those that cannot show are only named.
pub(super) fn selftest<R: Furnished>(args: &SelftestArgs, source: Option<&ProfileText>) -> Outcome {
    if args.list {
        for fault in R::Fault::ALL {
            console::line(format!("{:<42} {:<26} {}", fault.to_string(), fault.requirement(), fault.description()));
        }
        return Ok(Status::NothingFailed);
    }
    let own: Vec<ProfileText> =
        R::SELF_TESTED.iter().map(|it| ProfileText { name: it.name.to_owned(), text: it.text.to_owned() }).collect();
    // No one built-in has every setting, so each stands for the whole set.
    let foreign = source.filter(|source| own.iter().all(|it| it.text != source.text));
    let (mut problems, mut survivors) = (Vec::new(), R::Fault::ALL.to_vec());
    for source in foreign.map_or(&own[..], std::slice::from_ref) {
        let profile = &super::parse::<R>(source, &Overrides::default())?;
        problems.extend(
            broken::<R>(profile, &[]).iter().map(|id| format!("{}: the clean {} breaks {id}", source.name, R::DEVICE)),
        );
        let is_caught = |&fault: &R::Fault| {
            broken::<R>(profile, &[fault]).contains(&format!("{}.{}", R::PREFIX, fault.requirement()))
        };
        let mut caught = side_by_side(&survivors, is_caught).into_iter();
        survivors.retain(|_| caught.next() != Some(true));
    }
    let is_tripped =
        |name: &str| R::Fault::ALL.iter().any(|fault| fault.requirement() == name && !survivors.contains(fault));
    let untripped: Vec<String> =
        R::RULES.iter().filter(|rule| !is_tripped(rule.name)).map(|rule| rule.id::<R>()).collect();
    if foreign.is_some() {
        for fault in &survivors {
            console::line(format!("With this profile, the fault {fault} does not show."));
        }
    } else {
        problems.extend(survivors.iter().map(|fault| format!("the fault {fault} is not caught")));
        problems.extend(untripped.iter().map(|id| format!("no fault trips {id}")));
    }
    for problem in &problems {
        console::styled(&[(tone(Verdict::Fail), &"problem "), (PLAIN, problem)]);
    }
    let (faults, rules) = (R::Fault::ALL.len(), R::RULES.len());
    console::line(format!(
        "{}: {} of {faults} faults caught, {} of {rules} requirements tripped.",
        R::PREFIX,
        faults - survivors.len(),
        rules - untripped.len()
    ));
    Ok(if problems.is_empty() { Status::NothingFailed } else { Status::Failed })
}
