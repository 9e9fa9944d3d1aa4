//! A master's cases on one rig: which can be played there, and which need permission.

use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_link::{Medium, Traits};
use mbspec_profile::master::{Job, MasterProfile};
use mbspec_record::{Coverage, Depth, Reason, ReasonKind, Selection};
use mbspec_suites::master::{Answer, Attachment, Case, Due, Rule, generate};
use mbspec_wire::{Parity, Unit};

use super::ModbusMaster;
use crate::{Allow, Cases, Choice, Permissions, Place, all_cases};

/// A shorter timeout leaves no room for a pause that a pty or an adapter would show.
const TIMEOUT_FOR_PAUSES: Duration = Duration::from_millis(150);

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Bench<'a> {
    pub profile: &'a MasterProfile,
    pub depth: Depth,
    pub attachment: Attachment,
    pub traits: Traits,
    pub permissions: Permissions,
    /// Set for a line that others may be on, with the units that the rig file says they have.
    pub other_units: Option<Vec<Unit>>,
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Plan {
    /// The cases that the record will hold, skipped ones included.
    pub selected: u64,
    pub playable: u64,
    pub turns: u64,
    pub first_skip: Option<Reason>,
    pub coverage: Vec<Coverage<ModbusMaster>>,
}

impl<'a> Bench<'a> {
    /// With every permission, and nobody else on the link.
    pub fn new(profile: &'a MasterProfile, depth: Depth, attachment: Attachment, traits: Traits) -> Self {
        Self { profile, depth, attachment, traits, permissions: Permissions::all(), other_units: None }
    }

    fn beyond_link(&self, case: &Case) -> Option<&'static str> {
        let (profile, traits) = (self.profile, self.traits);
        let is_exact = traits.resolution.is_zero();
        let has = |wanted: fn(Answer) -> bool| case.turns.iter().any(|turn| wanted(turn.expect.answer));
        if has(|answer| answer == Answer::ParityError)
            && !(is_exact && traits.medium == Medium::Line && profile.line.parity != Parity::None)
        {
            Some("one character with a parity error can only be made on the simulated bus, with a parity bit")
        } else if profile.framing.is_rtu()
            && !is_exact
            && has(|answer| matches!(answer, Answer::Split(_) | Answer::Bytewise))
        {
            Some("this link cannot keep a pause under 1.5 characters")
        } else if !is_exact && profile.timeout < TIMEOUT_FOR_PAUSES && has(Answer::has_a_long_pause) {
            Some("on this link its pause does not fit into so short a timeout")
        } else {
            None
        }
    }

    pub fn objection(&self, case: &Case) -> Option<String> {
        if self.attachment == Attachment::PollsItself && case.turns.iter().any(|turn| turn.job.is_some()) {
            return Some("needs --driver, which gives the master a job and tells its result".to_owned());
        }
        let answers = case.turns.iter().any(|turn| turn.job.is_some() || turn.expect.answer != Answer::Silence);
        let mut needed: Vec<Allow> = answers.then_some(Allow::Writes).into_iter().collect();
        if let Some(other_units) = &self.other_units {
            let is_foreign = |job: &&Job| !self.profile.has_unit(Unit(job.unit));
            for job in case.turns.iter().filter_map(|turn| turn.job.as_ref()).filter(is_foreign) {
                if other_units.contains(&Unit(job.unit)) {
                    return Some(format!(
                        "unit {} is another device on this bus, so it needs a bus without that one",
                        job.unit
                    ));
                }
                if job.unit != 0 && job.values.is_some() {
                    return Some(format!("it would write to unit {}, which is never allowed", job.unit));
                }
                needed.push(Allow::Broadcast);
            }
            let other = Answer::other_unit(self.profile.unit);
            if case.turns.iter().any(|turn| turn.expect.answer.is_from_another_unit()) {
                if other_units.contains(&other) {
                    return Some(format!("it would answer as unit {other}, which is another device on this bus"));
                }
                needed.push(Allow::Broadcast);
            }
        }
        // A running program that overflows a buffer may stop.
        let floods = |answer: Answer| matches!(answer, Answer::Babble | Answer::LengthHuge);
        needed.extend(
            case.turns.iter().any(|turn| turn.job.is_none() && floods(turn.expect.answer)).then_some(Allow::Intrusive),
        );
        self.permissions.lacking(needed)
    }

    pub fn plan(&self, selection: &Selection) -> Plan {
        let mut plan = Plan::default();
        for &rule in Rule::all() {
            let coverage = |requirement| Coverage { rule, requirement, cases: 0, beyond_link: 0, kept_out: false };
            plan.coverage.extend(rule.requirement(self.profile).map(coverage));
        }
        all_cases(self, selection, |case, skip, choice| {
            if let Some(coverage) = plan.coverage.iter_mut().find(|coverage| coverage.rule == case.rule) {
                coverage.cases += 1;
                coverage.beyond_link +=
                    u64::from(skip.as_ref().is_some_and(|reason| reason.kind == ReasonKind::BeyondLink));
            }
            if choice == Choice::Taken {
                plan.selected += 1;
                plan.playable += u64::from(skip.is_none());
                plan.turns += if skip.is_none() { case.turns.len() as u64 } else { 0 };
                plan.first_skip = plan.first_skip.take().or(skip);
            }
        });
        plan
    }
}

impl Cases for Bench<'_> {
    type Protocol = ModbusMaster;
    type Case = Case;

    fn generate(&self, is_wanted: &dyn Fn(&str, &str) -> bool, sink: &mut dyn FnMut(Case) -> ControlFlow<()>) {
        let cases = generate(self.profile, self.depth, self.attachment).into_iter();
        let _ = cases.filter(|case| is_wanted(&case.id, &self.requirement(case))).try_for_each(sink);
    }

    fn id<'c>(&self, case: &'c Case) -> &'c str {
        &case.id
    }

    fn requirement(&self, case: &Case) -> String {
        case.rule.id(self.profile)
    }

    fn skip_reason(&self, case: &Case) -> Option<Reason> {
        let beyond = self.beyond_link(case).map(|text| Reason::new(ReasonKind::BeyondLink, text));
        beyond.or_else(|| self.objection(case).map(|text| Reason::new(ReasonKind::NotAllowed, text)))
    }

    /// Most masters meet a bad reply by waiting out their timeout.
    fn estimate(&self, case: &Case) -> Duration {
        let waits = case.turns.iter().filter(|turn| turn.expect.due == Due::Failure).count() as u32;
        self.profile.timeout * waits * (self.profile.retries + 1) + Duration::from_millis(10) * case.turns.len() as u32
    }

    fn place(&self, id: &str, _: &str) -> Place {
        if id == "polls/learn" { Place::First } else { Place::Ranked }
    }
}
