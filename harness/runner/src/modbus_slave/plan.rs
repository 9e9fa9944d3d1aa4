//! A first pass over the cases: what will be played, what it will write, and how long it should take.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_link::{Medium, Traits};
use mbspec_profile::habits::Delay;
use mbspec_profile::{Overrides, Profile, Rule};
use mbspec_record::{Reason, ReasonKind, Selection};
use mbspec_suites::{Case, Depth, Setup, Step, Suite, generate, generate_where, requirement};
use mbspec_wire::Unit;

use crate::Permissions;
use crate::modbus_slave::Addresses;
use crate::modbus_slave::record::Coverage;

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

/// For dealing shards, which must come out the same on every rig.
const NOMINAL_REPLY_TIME: Duration = Duration::from_millis(10);

impl Bench<'_> {
    fn beyond_link(&self, case: &Case) -> Option<String> {
        let (needs, traits) = (case.needs, self.traits);
        let milliseconds = |time: Duration| format!("{:.2} ms", time.as_secs_f64() * 1000.0);
        Some(match needs.resolution.filter(|&needed| needed < traits.resolution) {
            _ if needs.observer && !self.has_observer => {
                "diagnostic events are not on the wire; only a reference slave shows them".to_owned()
            }
            _ if needs.twins && self.setup.twins.is_empty() => {
                "it needs several slaves with this profile, which only the simulated bus has".to_owned()
            }
            _ if needs.disturbance && !traits.disturbs => {
                "this link cannot make parity errors, BREAK or collisions".to_owned()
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

    /// Why a case cannot be played here, if it cannot.
    pub(crate) fn skip_reason(&self, case: &Case) -> Option<Reason> {
        let beyond = self.beyond_link(case).map(|text| Reason::new(ReasonKind::BeyondLink, text));
        let objection = || self.leave.objection(self.setup.profile, self.other_units, case.all_steps());
        beyond.or_else(|| objection().map(|text| Reason::new(ReasonKind::NotAllowed, text)))
    }

    fn admits(&self, id: &str, rule: Rule) -> bool {
        let is_filtered = !self.selection.only.is_empty() || !self.selection.skip.is_empty();
        !is_filtered || self.selection.takes(Suite::NAMES, id, &self.setup.profile.manual().requirement_id(rule))
    }

    /// Gives each case with the reason to skip it, and with whether it is this run's. Unless `all`, only those that are.
    fn deal(&self, all: bool, mut sink: impl FnMut(Case, Option<Reason>, bool) -> ControlFlow<()>) {
        let shard = self.selection.shard;
        let mut loads = vec![Duration::ZERO; shard.map_or(1, |shard| shard.count.into())];
        generate_where(
            self.setup,
            |id, rule| all || self.admits(id, rule),
            |case| {
                let skip_reason = self.skip_reason(&case);
                let mut is_ours = !all || self.admits(&case.id, case.rule);
                if is_ours && let Some(shard) = shard {
                    let lightest = (0..loads.len()).min_by_key(|&index| loads[index]).unwrap_or(0);
                    loads[lightest] += if skip_reason.is_some() {
                        Duration::ZERO
                    } else {
                        case.estimate(self.setup.profile, NOMINAL_REPLY_TIME)
                    };
                    is_ours = lightest + 1 == usize::from(shard.index);
                }
                if all || is_ours { sink(case, skip_reason, is_ours) } else { ControlFlow::Continue(()) }
            },
        );
    }

    /// This run's cases in order, each with the reason to skip it if there is one.
    pub fn cases(&self, mut sink: impl FnMut(Case, Option<Reason>) -> ControlFlow<()>) {
        self.deal(false, |case, skip_reason, _| sink(case, skip_reason));
    }

    pub fn plan(&self) -> Plan {
        let profile = self.setup.profile;
        let mut plan = Plan::default();
        let mut counts: BTreeMap<Rule, (u64, u64)> = BTreeMap::new();
        self.deal(true, |case, skip_reason, is_ours| {
            let (cases, beyond_link) = counts.entry(case.rule).or_default();
            *cases += 1;
            *beyond_link += u64::from(skip_reason.as_ref().is_some_and(|reason| reason.kind == ReasonKind::BeyondLink));
            plan.selected += u64::from(is_ours);
            match skip_reason {
                _ if !is_ours => {}
                Some(reason) => plan.first_skip = plan.first_skip.take().or(Some(reason)),
                None => {
                    plan.playable += 1;
                    plan.exchanges += case.steps.len() as u64;
                    let pauses = habit_pauses(profile, &case);
                    plan.line_time += case.estimate(profile, Duration::ZERO) + pauses;
                    plan.waits += pauses;
                    plan.waits += case
                        .steps
                        .iter()
                        .flat_map(|step| step.pieces.iter().map(|piece| piece.pause).chain([step.extra_wait]))
                        .sum::<Duration>();
                    plan.silences += case.steps.iter().filter(|step| step.expect.passes_silence()).count() as u64;
                    plan.aims.extend(case.aims(profile.framing));
                }
            }
            ControlFlow::Continue(())
        });
        plan.coverage = coverage(profile, &counts);
        let unguarded = self.rules_without_keep_out();
        for entry in &mut plan.coverage {
            entry.kept_out = entry.cases == 0 && unguarded.contains(&entry.rule);
        }
        plan
    }

    /// The rules that this link could test if the profile kept nothing out. Empty if it keeps nothing out.
    fn rules_without_keep_out(&self) -> BTreeSet<Rule> {
        let (mut file, mut rules) = (self.setup.profile.file.clone(), BTreeSet::new());
        for area in &mut file.area {
            area.keep_out = false;
        }
        for entry in &mut file.file {
            entry.keep_out = false;
        }
        let supplement = &self.setup.profile.supplement;
        let open = (file != self.setup.profile.file)
            .then(|| Profile::from_parts("", &file, supplement, &Overrides::default()));
        if let Some(Ok(profile)) = &open {
            generate(Setup { profile, depth: Depth::Quick, ..self.setup }, |case| {
                if self.beyond_link(&case).is_none() {
                    rules.insert(case.rule);
                }
                ControlFlow::Continue(())
            });
        }
        rules
    }
}

/// What the device's declared habits add to a case.
fn habit_pauses(profile: &Profile, case: &Case) -> Duration {
    let habits = profile.habits();
    if habits.is_empty() {
        return Duration::ZERO;
    }
    let after = |step: &Step| {
        let mut delays = vec![Delay::AfterReply];
        if step.reconnect || habits.closes_after_reply() {
            delays.push(Delay::AfterConnect);
        }
        if !step.aims(profile.framing).is_empty() {
            delays.extend([Delay::AfterWrite, Delay::BusyAfterWrite, Delay::WriteShows]);
            if step.expect.passes_silence() {
                delays.push(Delay::AfterBroadcast);
            }
        }
        delays.into_iter().map(|delay| habits.delay(delay)).max().unwrap_or_default()
    };
    case.steps.iter().map(after).sum()
}

/// Every requirement of the device, with its number of cases and of those beyond the link.
pub(crate) fn coverage(profile: &Profile, counts: &BTreeMap<Rule, (u64, u64)>) -> Vec<Coverage> {
    let manual = profile.manual();
    let mut clauses: Vec<_> = manual.clauses().collect();
    clauses.sort_by_key(|clause| clause.rule);
    let entry = |clause: &mbspec_profile::Clause| {
        let (cases, beyond_link) = counts.get(&clause.rule).copied().unwrap_or_default();
        Coverage { rule: clause.rule, requirement: requirement(manual, clause), cases, beyond_link, kept_out: false }
    };
    clauses.into_iter().map(entry).collect()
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
