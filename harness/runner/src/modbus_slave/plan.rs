//! A first pass over the cases: what will be played, what it will write, and how long it should take.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_link::{Medium, Traits};
use mbspec_profile::{Citation, Overrides, PlcBits, PlcView, Profile, Rule};
use mbspec_record::{Aspect, Reason, ReasonKind, Selection};
use mbspec_suites::{
    Case, Content, Depth, Forecast, MappingCheck, Setup, Speed, Suite, cited_requirement, generate, generate_where,
    is_of_a_sweep,
};
use mbspec_wire::{Parity, Unit};

use crate::modbus_slave::mapping::{NO_CHANNEL, Subject};
use crate::modbus_slave::record::Coverage;
use crate::modbus_slave::{Addresses, ModbusSlave};
use crate::{Allow, Cases, Choice, Permissions, Place, all_cases, selected_cases};

/// All that decides whether a case is played.
#[derive(Debug, Clone, Copy)]
pub struct Bench<'a> {
    pub setup: Setup<'a>,
    pub traits: Traits,
    pub has_observer: bool,
    pub leave: &'a Permissions,
    pub other_units: &'a [Unit],
    pub selection: &'a Selection,
}

/// For dealing shards and ranking cases, which must come out the same on every rig.
const NOMINAL_REPLY_TIME: Duration = Duration::from_millis(20);

fn contents(case: &Case) -> impl Iterator<Item = &Content> {
    case.steps.iter().flat_map(|step| &step.pieces).map(|piece| &piece.content)
}

fn has_bad_character(case: &Case) -> bool {
    case.needs.disturbance && contents(case).any(|content| matches!(content, Content::BadCharacter(_)))
}

impl Bench<'_> {
    fn beyond_link(&self, case: &Case) -> Option<String> {
        let (needs, traits) = (case.needs, self.traits);
        let milliseconds = |time: Duration| format!("{:.2} ms", time.as_secs_f64() * 1000.0);
        Some(match needs.resolution.filter(|&needed| needed < traits.resolution) {
            _ if MappingCheck::of(&case.id).is_some() => {
                return (self.setup.profile.supplement.plc_view == Some(PlcView::Unseen))
                    .then(|| NO_CHANNEL.to_owned());
            }
            _ if needs.observer && !self.has_observer => {
                "diagnostic events are not on the wire; only a reference slave shows them".to_owned()
            }
            _ if needs.twins && self.setup.twins.is_empty() => {
                "it needs several slaves with this profile, which only the simulated bus has".to_owned()
            }
            _ if needs.disturbance && !traits.disturbs => {
                "this link cannot make parity errors, BREAK or collisions".to_owned()
            }
            _ if needs.disturbance && traits.is_physical() && case.rule == Rule::EarlyRequest => {
                "collisions are made on the simulated bus alone".to_owned()
            }
            _ if traits.is_physical() && self.setup.profile.line.parity == Parity::None && has_bad_character(case) => {
                "the line has no parity bit to get wrong".to_owned()
            }
            _ if needs.line && traits.medium != Medium::Line => {
                "characters take no time on this link, so there is no line to time".to_owned()
            }
            Some(needed) => format!(
                "its pauses must be exact to {}, and on this link they may be off by {}",
                milliseconds(needed),
                milliseconds(traits.resolution)
            ),
            None => return None,
        })
    }

    /// This run's cases in order, each with the reason to skip it if there is one.
    pub fn cases(&self, mut sink: impl FnMut(Case, Option<Reason>) -> ControlFlow<()>) {
        selected_cases(self, self.selection, |case, skip| sink(case.clone(), skip));
    }

    pub fn plan(&self) -> Plan {
        let profile = self.setup.profile;
        let mut plan = Plan::default();
        let mut counts: BTreeMap<String, CaseCount> = BTreeMap::new();
        all_cases(self, self.selection, |case, skip, choice| {
            let count = counts.entry(self.requirement(case)).or_default();
            count.all += 1;
            count.beyond_link += u64::from(skip.as_ref().is_some_and(|reason| reason.kind == ReasonKind::BeyondLink));
            if choice == Choice::Taken {
                plan.add(profile, case, skip);
            }
        });
        plan.coverage = coverage(profile, &counts);
        let unguarded = self.requirements_without_keep_out();
        for entry in &mut plan.coverage {
            // The printed examples are for fixed addresses. Where those cannot be used, they do not apply.
            entry.kept_out =
                entry.cases == 0 && entry.rule != Rule::PrintedExamples && unguarded.contains(&entry.requirement.id);
        }
        plan
    }

    /// The memory that this run's mapping cases look at, each with what they do there.
    pub fn plc_memory(&self) -> Vec<(MappingCheck, PlcBits)> {
        let mut used = Vec::new();
        if self.setup.profile.supplement.plc_view.is_none() {
            return used;
        }
        let is_wanted = |id: &str, requirement: &str| {
            MappingCheck::of(id).is_some() && self.selection.takes(Suite::NAMES, id, requirement)
        };
        Cases::generate(self, &is_wanted, &mut |case| {
            if let (None, Some(subject)) = (self.skip_reason(&case), Subject::of(self.setup.profile, &case)) {
                used.push((subject.check, subject.place));
            }
            ControlFlow::Continue(())
        });
        used
    }

    /// The requirements that this link could test if the profile kept nothing out. Empty if it keeps nothing out.
    fn requirements_without_keep_out(&self) -> BTreeSet<String> {
        let (mut file, mut requirements) = (self.setup.profile.file.clone(), BTreeSet::new());
        for area in &mut file.area {
            area.keep_out = false;
        }
        for entry in &mut file.file {
            entry.keep_out = false;
        }
        let mut supplement = self.setup.profile.supplement.clone();
        let was_protected = std::mem::take(&mut supplement.protect_unlisted);
        let open = (was_protected || file != self.setup.profile.file)
            .then(|| Profile::from_parts("", &file, &supplement, &Overrides::default()));
        if let Some(Ok(profile)) = &open {
            generate(Setup { profile, depth: Depth::Quick, ..self.setup }, |case| {
                if self.beyond_link(&case).is_none() {
                    requirements.insert(self.requirement(&case));
                }
                ControlFlow::Continue(())
            });
        }
        requirements
    }
}

impl Cases for Bench<'_> {
    type Protocol = ModbusSlave;
    type Case = Case;

    fn generate(&self, is_wanted: &dyn Fn(&str, &str) -> bool, sink: &mut dyn FnMut(Case) -> ControlFlow<()>) {
        let manual = self.setup.profile.manual();
        generate_where(self.setup, |id, rule| is_wanted(id, &manual.requirement_in(id, rule)), sink);
    }

    fn id<'c>(&self, case: &'c Case) -> &'c str {
        &case.id
    }

    fn requirement(&self, case: &Case) -> String {
        self.setup.profile.manual().requirement_in(&case.id, case.rule)
    }

    fn skip_reason(&self, case: &Case) -> Option<Reason> {
        if let Some(text) = self.beyond_link(case) {
            return Some(Reason::new(ReasonKind::BeyondLink, text));
        }
        let mut objection = self.leave.objection_to(self.setup.profile, self.other_units, case);
        // Every station on the bus hears a BREAK, and some take it for a broken wire or a call to their boot loader.
        if self.traits.is_physical() && contents(case).any(|content| *content == Content::Break) {
            objection = objection.or_else(|| self.leave.lacking([Allow::Intrusive]));
        }
        objection.map(|text| Reason::new(ReasonKind::NotAllowed, text))
    }

    fn estimate(&self, case: &Case) -> Duration {
        Speed::new(self.setup.profile, NOMINAL_REPLY_TIME).of_case(self.setup.profile, case)
    }

    fn aspects(&self, case: &Case) -> Vec<Aspect> {
        case.aspects(self.setup.profile)
    }

    fn backup_time(&self, case: &Case) -> Duration {
        let profile = self.setup.profile;
        Forecast::default().with(profile, case).saving(profile, &Speed::new(profile, NOMINAL_REPLY_TIME))
    }

    fn place(&self, id: &str, requirement: &str) -> Place {
        match requirement.rsplit('.').next() {
            // A write could change them.
            Some(name) if name == Rule::KnownValues.into_str() => Place::First,
            // A server that leaks connections must run out of them here, and before anything has been written.
            _ if id.starts_with("tcp/reconnect/many-times") => Place::First,
            _ if is_of_a_sweep(id) => Place::Last,
            _ => Place::Ranked,
        }
    }
}

/// How many cases a requirement has.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CaseCount {
    pub(crate) all: u64,
    pub(crate) beyond_link: u64,
}

/// Every requirement of the device. `counts` goes by their ids.
pub(crate) fn coverage(profile: &Profile, counts: &BTreeMap<String, CaseCount>) -> Vec<Coverage> {
    let manual = profile.manual();
    let mut citations: Vec<Citation> = profile.citations().collect();
    citations.sort_by_key(|citation| citation.clause.rule);
    let entry = |citation: &Citation| {
        let (rule, requirement) = (citation.clause.rule, cited_requirement(manual, citation));
        let count = counts.get(&requirement.id).copied().unwrap_or_default();
        Coverage { rule, requirement, cases: count.all, beyond_link: count.beyond_link, kept_out: false }
    };
    citations.iter().map(entry).collect()
}

#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// The cases that the record will hold, skipped ones included.
    pub selected: u64,
    pub playable: u64,
    pub first_skip: Option<Reason>,
    pub exchanges: u64,
    pub silences: u64,
    /// On a line, with a device that answers at once.
    pub line_time: Duration,
    /// The part of that which cases spend pausing on purpose.
    pub waits: Duration,
    /// Every address that a frame may try to write.
    pub aims: Addresses,
    pub coverage: Vec<Coverage>,
}

impl Plan {
    fn add(&mut self, profile: &Profile, case: &Case, skip: Option<Reason>) {
        self.selected += 1;
        if let Some(reason) = skip {
            self.first_skip.get_or_insert(reason);
            return;
        }
        self.playable += 1;
        self.exchanges += case.steps.len() as u64;
        let mut speed = Speed::new(profile, Duration::ZERO);
        speed.habits.clone_from(profile.habits());
        let pauses: Duration = case.steps.iter().map(|step| speed.habit_pause(profile, step)).sum();
        self.line_time += case.estimate(profile, Duration::ZERO) + pauses;
        self.waits += pauses;
        for step in &case.steps {
            self.waits += step.extra_wait + step.pieces.iter().map(|piece| piece.pause).sum::<Duration>();
            self.silences += u64::from(step.expect.passes_silence());
        }
        self.aims.extend(case.aims(profile.framing));
    }
}
