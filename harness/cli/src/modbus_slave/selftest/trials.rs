//! Each planted fault on one profile, against the cases of the rule that it breaks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_profile::{Profile, Rule};
use mbspec_record::{Depth, Finding, Selection, Verdict};
use mbspec_runner::modbus_slave::record::CaseRecord;
use mbspec_runner::modbus_slave::{Judging, Player, Session, habit_objection};
use mbspec_runner::rig::RigFile;
use mbspec_slave::{Fault, Options};
use mbspec_suites::{Case, MappingCheck, Setup, generate};

use crate::modbus_slave::simulation;
use crate::modbus_slave::wiring::{self, Quirks, Simulated};

pub(super) const REPLY_TIME: Duration = Duration::from_millis(20);

/// A fault must fail a case wherever the manual is firm enough for that. Elsewhere a warning will do.
pub(super) fn catches(case: &CaseRecord, fault: &Fault, profile: &Profile) -> bool {
    let is_binding = profile.citation_in(&case.id, fault.breaks).is_some_and(|citation| citation.clause.is_binding());
    let is_under_proviso = |finding: &Finding| {
        let request = case.exchange_of(finding).and_then(|exchange| profile.framing.peek(&exchange.sent));
        request.is_some_and(|request| profile.proviso_for(fault.breaks, &request.pdu).is_some())
    };
    match case.verdict {
        Verdict::Fail => true,
        Verdict::Warn => fault.is_mild || !is_binding || case.findings.iter().any(is_under_proviso),
        Verdict::Pass | Verdict::Skip | Verdict::Error => false,
    }
}

pub(super) enum Trial {
    /// For each requirement that caught it, the first case that did.
    Caught(BTreeMap<String, String>),
    /// Noticed, but only by a case of another rule.
    Unrelated {
        case: String,
    },
    Survived,
}

pub(super) struct ProfileResult {
    pub(super) name: String,
    pub(super) profile: Profile,
    /// The requirements that have cases, each with its rule.
    pub(super) requirements: BTreeMap<String, Rule>,
    /// A case that the clean slave did not pass.
    pub(super) false_alarm: Option<String>,
    pub(super) trials: Vec<(&'static Fault, Trial)>,
}

pub(super) fn slave(profile: &Profile, fault: Option<&'static Fault>) -> Simulated {
    wiring::simulated(
        profile,
        &RigFile::default(),
        Options { fault, reply_time: REPLY_TIME, ..Options::default() },
        &Quirks::default(),
    )
}

/// The first of `cases` that a fresh slave gives away the fault in. Without one, the first that it does not pass.
fn first_to_notice<'c>(
    profile: &Profile,
    fault: Option<&'static Fault>,
    mut cases: impl Iterator<Item = &'c Case>,
) -> Option<String> {
    let Simulated { link, reference, .. } = slave(profile, fault);
    let (mut session, judging) = (Session::new(link, profile, wiring::observing(reference)), Judging::new(profile));
    if session.open(&mut Vec::new()).is_err() {
        return fault.is_none().then(|| "the first read".to_owned());
    }
    let mut player = Player { session: &mut session, judging: &judging, patient: false, previous: None };
    let notices = |case: &&Case| {
        let (record, _) = player.play(case, Vec::new());
        match fault {
            Some(fault) => catches(&record, fault, profile),
            None => record.verdict >= Verdict::Warn,
        }
    };
    cases.find(notices).map(|case| case.id.clone())
}

/// As [`first_to_notice`], for the mapping cases that `pattern` selects. Only a whole run plays those.
fn first_in_plc(profile: &Profile, fault: Option<&'static Fault>, pattern: &str) -> Option<String> {
    let notices = |case: &CaseRecord| match fault {
        Some(fault) => catches(case, fault, profile),
        None => case.verdict >= Verdict::Warn,
    };
    let selection = Selection { only: vec![pattern.to_owned()], ..Selection::default() };
    simulation::run(profile, slave(profile, fault), selection, &notices).case.map(|case| case.id)
}

pub(super) fn try_profile(name: &str, profile: &Profile) -> ProfileResult {
    let (mut cases, twins) = (Vec::new(), slave(profile, None).twins);
    generate(Setup { profile, depth: Depth::Full, twins: &twins }, |case| {
        if habit_objection(profile.habits(), profile.framing, case.rule).is_none() {
            cases.push(case);
        }
        ControlFlow::Continue(())
    });
    let requirement_of = |case: &Case| profile.manual().requirement_in(&case.id, case.rule);
    let requirements: BTreeMap<String, Rule> = cases.iter().map(|case| (requirement_of(case), case.rule)).collect();
    let (in_plc, cases): (Vec<Case>, Vec<Case>) =
        cases.into_iter().partition(|case| MappingCheck::of(&case.id).is_some());
    let trial_in_plc = |fault: &'static Fault| {
        let requirements: BTreeSet<String> = in_plc.iter().map(requirement_of).collect();
        let catch =
            |requirement: String| Some((requirement.clone(), first_in_plc(profile, Some(fault), &requirement)?));
        let caught: BTreeMap<String, String> = requirements.into_iter().filter_map(catch).collect();
        if caught.is_empty() { Trial::Survived } else { Trial::Caught(caught) }
    };
    let trial = |fault: &'static Fault| {
        if fault.is_of_mapping() {
            return Some(trial_in_plc(fault));
        }
        let mut caught = BTreeMap::new();
        for (requirement, _) in requirements.iter().filter(|&(_, &rule)| rule == fault.breaks) {
            let own = cases.iter().filter(|case| case.rule == fault.breaks && requirement_of(case) == *requirement);
            if let Some(case) = first_to_notice(profile, Some(fault), own) {
                caught.insert(requirement.clone(), case);
            }
        }
        if !caught.is_empty() {
            return Some(Trial::Caught(caught));
        }
        // The cases of a special case need not catch every fault of its rule.
        if !requirements.contains_key(&profile.manual().requirement_id(fault.breaks)) {
            return None;
        }
        let unrelated = first_to_notice(profile, Some(fault), cases.iter());
        Some(unrelated.map_or(Trial::Survived, |case| Trial::Unrelated { case }))
    };
    let trials = Fault::all()
        .filter(|fault| fault.suits(profile) && !fault.is_allowed_for(profile))
        .filter_map(|fault| Some((fault, trial(fault)?)))
        .collect();
    let false_alarm = if profile.habits().is_empty() {
        first_to_notice(profile, None, cases.iter()).or_else(|| first_in_plc(profile, None, "mapping"))
    } else {
        // Only a whole run allows for every habit.
        let run =
            simulation::run(profile, slave(profile, None), Selection::default(), &|case| case.verdict >= Verdict::Warn);
        run.case.map(|case| case.id)
    };
    ProfileResult { name: name.to_owned(), profile: profile.clone(), requirements, false_alarm, trials }
}
