//! A room's cases on one rig: which can be played there, and which need permission.

use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_record::{Coverage, Depth, Reason, ReasonKind, Selection};
use mbspec_suites::dialogue::{Case, Conditions, Profile, Role, Room, Rule};

use super::{Dialogue, Permits};
use crate::{Cases, Choice, Place, all_cases};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Bench<'a, R: Room> {
    pub profile: &'a Profile<R>,
    pub depth: Depth,
    pub conditions: Conditions,
    pub permits: Permits,
    /// The addresses of other devices on the bus.
    pub other_units: Vec<u16>,
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Plan<R: Room> {
    /// The cases that the record will hold, skipped ones included.
    pub selected: u64,
    pub playable: u64,
    pub estimate: Duration,
    pub first_skip: Option<Reason>,
    pub coverage: Vec<Coverage<Dialogue<R>>>,
}

impl<'a, R: Room> Bench<'a, R> {
    /// With every permission, and nobody else on the link.
    pub fn new(profile: &'a Profile<R>, depth: Depth, conditions: Conditions) -> Self {
        Self { profile, depth, conditions, permits: Permits::all(), other_units: Vec::new() }
    }

    pub fn objection(&self, case: &Case<R::Script>) -> Option<String> {
        if R::needs_a_driver(&case.script) && !self.conditions.driven {
            return Some("needs --driver, which gives the master a job and tells its result".to_owned());
        }
        match R::strangers(&case.script).into_iter().find(|&address| self.other_units.contains(&address.into())) {
            Some(address) => {
                Some(format!("address {address} is another device on this bus, so it needs a bus without that one"))
            }
            None => self.permits.lacking(&case.needs),
        }
    }

    pub fn plan(&self, selection: &Selection) -> Plan<R> {
        let coverage = |rule: &&Rule| Coverage {
            rule: rule.name.to_owned(),
            requirement: rule.requirement::<R>(),
            cases: 0,
            beyond_link: 0,
            kept_out: false,
        };
        let mut plan = Plan { coverage: R::RULES.iter().map(coverage).collect(), ..Plan::default() };
        all_cases(&Placed::new(self), selection, |case, skip, choice| {
            if let Some(coverage) = plan.coverage.iter_mut().find(|coverage| coverage.rule == case.rule.name) {
                coverage.cases += 1;
                coverage.beyond_link +=
                    u64::from(skip.as_ref().is_some_and(|reason| reason.kind == ReasonKind::BeyondLink));
            }
            plan.selected += u64::from(choice == Choice::Taken);
            match (choice, skip) {
                (Choice::Taken, None) => {
                    (plan.playable, plan.estimate) = (plan.playable + 1, plan.estimate + case.estimate)
                }
                (Choice::Taken, Some(reason)) => _ = plan.first_skip.get_or_insert(reason),
                _ => {}
            }
        });
        plan
    }
}

/// The bench, with the ids of the cases that have a place of their own.
pub(super) struct Placed<'b, 'a, R: Room> {
    bench: &'b Bench<'a, R>,
    roles: Vec<(String, Role)>,
}

impl<'b, 'a, R: Room> Placed<'b, 'a, R> {
    pub(super) fn new(bench: &'b Bench<'a, R>) -> Self {
        let special = R::cases(bench.profile, bench.depth).into_iter().filter(|case| case.role != Role::Ordinary);
        Self { bench, roles: special.map(|case| (case.id, case.role)).collect() }
    }
}

impl<R: Room> Cases for Placed<'_, '_, R> {
    type Protocol = Dialogue<R>;
    type Case = Case<R::Script>;

    fn generate(&self, is_wanted: &dyn Fn(&str, &str) -> bool, sink: &mut dyn FnMut(Self::Case) -> ControlFlow<()>) {
        let cases = R::cases(self.bench.profile, self.bench.depth).into_iter();
        let _ = cases.filter(|case| is_wanted(&case.id, &case.rule.id::<R>())).try_for_each(sink);
    }

    fn id<'c>(&self, case: &'c Self::Case) -> &'c str {
        &case.id
    }

    fn requirement(&self, case: &Self::Case) -> String {
        case.rule.id::<R>()
    }

    fn skip_reason(&self, case: &Self::Case) -> Option<Reason> {
        match R::beyond_link(self.bench.profile, &case.script, self.bench.conditions) {
            Some(text) => Some(Reason::new(ReasonKind::BeyondLink, text)),
            None => self.bench.objection(case).map(|text| Reason::new(ReasonKind::NotAllowed, text)),
        }
    }

    fn estimate(&self, case: &Self::Case) -> Duration {
        case.estimate
    }

    fn place(&self, id: &str, _: &str) -> Place {
        match self.roles.iter().find(|(own, _)| own == id) {
            Some((_, Role::Basic)) => Place::First,
            Some(_) => Place::Last,
            None => Place::Ranked,
        }
    }
}
