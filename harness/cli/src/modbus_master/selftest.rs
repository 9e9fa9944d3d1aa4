//! `mbspec selftest` for masters: every planted fault must trip the requirement that it breaks, and every requirement be tripped.

use std::collections::BTreeSet;

use mbspec_fixtures::{MASTER_VARIANTS, MASTERS};
use mbspec_master::Fault;
use mbspec_profile::Overrides;
use mbspec_profile::master::MasterProfile;
use mbspec_record::{Depth, Selection, Verdict, Writer};

use mbspec_runner::modbus_master::{Bench, Run};
use mbspec_suites::master::{Attachment, generate};

use super::wiring::{Connection, suits};
use crate::args::SelftestArgs;
use crate::console::{self, PLAIN, tone};
use crate::exit::{Failure, Outcome, Status};
use crate::inputs::ProfileText;
use crate::watcher::Broken;

fn broken(profile: &MasterProfile, faults: &[Fault]) -> Result<BTreeSet<String>, Failure> {
    let (mut connection, mut broken) = (Connection::simulated(profile, faults), Broken::default());
    let bench = Bench::new(profile, Depth::Full, Attachment::Driver, connection.link.traits());
    let header = super::run::header(&bench, &connection, Selection::default(), bench.plan(&Selection::default()));
    let driver = connection.start()?;
    Run::new(bench, connection.link, driver).play(header, Writer::discarding(), &mut broken);
    Ok(broken.0)
}

pub(super) fn selftest(args: &SelftestArgs, source: Option<&ProfileText>) -> Outcome {
    let is_whole_set = source.is_none();
    let built_in = |it: &mbspec_fixtures::BuiltIn| ProfileText { name: it.name.to_owned(), text: it.text.to_owned() };
    let built_ins: Vec<ProfileText> = MASTERS.iter().chain(MASTER_VARIANTS).map(built_in).collect();
    let sources: Vec<&ProfileText> = source.map_or_else(|| built_ins.iter().collect(), |source| vec![source]);
    let profiles =
        sources.iter().map(|source| super::parse(source, &Overrides::default())).collect::<Result<Vec<_>, _>>()?;
    let faults: Vec<Fault> =
        Fault::all().iter().copied().filter(|&fault| profiles.iter().any(|profile| suits(fault, profile))).collect();
    if args.list {
        for fault in faults {
            console::line(format!(
                "{fault:<42} {:<26} {}",
                fault.requirement(),
                fault.description(),
                fault = fault.to_string()
            ));
        }
        return Ok(Status::NothingFailed);
    }
    let (mut problems, mut caught, mut requirements) = (Vec::new(), BTreeSet::new(), 0);
    for (source, profile) in sources.iter().zip(&profiles) {
        problems
            .extend(broken(profile, &[])?.iter().map(|id| format!("{}: the clean master breaks {id}", source.name)));
        let mut untripped: BTreeSet<String> =
            generate(profile, Depth::Full, Attachment::Driver).iter().map(|case| case.rule.id(profile)).collect();
        let own: Vec<Fault> = faults.iter().copied().filter(|&fault| suits(fault, profile)).collect();
        let (testable, mut trips) = (untripped.len(), 0);
        for (fault, found) in own.iter().zip(crate::parallel::side_by_side(&own, |&fault| broken(profile, &[fault]))) {
            let id = format!("{}.{}", profile.family(), fault.requirement());
            if found?.contains(&id) {
                untripped.remove(&id);
                caught.insert(fault.to_string());
                trips += 1;
            }
        }
        requirements += testable - untripped.len();
        console::line(format!(
            "{:<28} {trips} of {} faults caught, {} of {testable} requirements tripped",
            source.name,
            own.len(),
            testable - untripped.len()
        ));
        // A user's profile may lack the function that a requirement's fault needs.
        if is_whole_set {
            problems.extend(untripped.iter().map(|id| format!("{}: no fault trips {id}", source.name)));
        }
    }
    problems.extend(
        faults
            .iter()
            .filter(|fault| !caught.contains(&fault.to_string()))
            .map(|fault| format!("the fault {fault} is not caught")),
    );
    for problem in &problems {
        console::styled(&[(tone(Verdict::Fail), &"problem "), (PLAIN, problem)]);
    }
    console::line(format!(
        "Masters: {} of {} faults caught, {requirements} requirements tripped.",
        caught.len(),
        faults.len()
    ));
    Ok(if problems.is_empty() { Status::NothingFailed } else { Status::Failed })
}
