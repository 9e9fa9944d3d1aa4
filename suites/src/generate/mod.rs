//! The suites, each a list of topics. They hand over one case at a time, so memory does not grow with the count.

mod boundary;
mod broadcast;
mod crossing;
mod edges;
mod exception;
mod exhaustive;
mod framing;
mod function;
mod mapping;
mod quick;
mod samples;
mod tcp;
mod timing;
mod topic;

use std::ops::ControlFlow;

use mbspec_profile::{Area, Operation, Profile, Rule};
use mbspec_wire::{Span, Unit};

use crate::breach::with_envelope;
use crate::layout::undisputed_windows;
use crate::script::{Rounds, Script};
use crate::{Case, Depth, Expect, Op, Suite, Window, breaches, ops, probes, windows};
pub use exhaustive::is_of_a_sweep;
pub use framing::foreign_units;
pub use mapping::{MappingCheck, plc_patterns};
use topic::{Definition, Named, Topic};

/// In the order in which they are listed. A run has its own.
const SUITES: &[&[Topic]] = &[
    function::TOPICS,
    boundary::TOPICS,
    crossing::TOPICS,
    exception::TOPICS,
    broadcast::TOPICS,
    framing::TOPICS,
    timing::TOPICS,
    tcp::TOPICS,
    mapping::TOPICS,
];

/// A function that nobody has been assigned, with a body like a read's.
const UNKNOWN_REQUEST: [u8; 5] = [0x19, 0, 0, 0, 1];

#[derive(Debug, Clone, Copy)]
pub struct Setup<'a> {
    pub profile: &'a Profile,
    pub depth: Depth,
    /// Other slaves with the same profile on the bus.
    pub twins: &'a [Unit],
}

impl<'a> Setup<'a> {
    pub fn new(profile: &'a Profile, depth: Depth) -> Self {
        Self { profile, depth, twins: &[] }
    }
}

/// Gives every case to `sink` in a fixed order, until it breaks off.
pub fn generate(setup: Setup<'_>, sink: impl FnMut(Case) -> ControlFlow<()>) {
    generate_where(setup, |_, _| true, sink);
}

/// As [`generate`], without the work of building the cases whose id and rule are not `wanted`.
pub fn generate_where(
    setup: Setup<'_>,
    wanted: impl Fn(&str, Rule) -> bool,
    mut sink: impl FnMut(Case) -> ControlFlow<()>,
) {
    let profile = setup.profile;
    let quick = (setup.depth == Depth::Quick).then(|| quick::ids(profile));
    let wanted = |id: &str, rule: Rule| quick.as_ref().is_none_or(|ids| ids.contains(id)) && wanted(id, rule);
    let (probes, ops) = (probes(profile), ops(profile));
    let mut cases =
        Cases { setup, profile, ops: &ops, probes: &probes, wanted: &wanted, sink: &mut sink, stopped: false };
    for topic in SUITES.iter().copied().flatten() {
        topic.generate(&mut cases);
    }
    if setup.depth == Depth::Exhaustive {
        exhaustive::generate(&mut cases);
    }
}

/// Every requirement that a topic defines.
pub(crate) fn definitions() -> impl Iterator<Item = &'static Definition> {
    SUITES.iter().copied().flatten().flat_map(|topic| topic.definitions)
}

struct Cases<'a> {
    setup: Setup<'a>,
    profile: &'a Profile,
    ops: &'a [Op],
    probes: &'a [(Vec<u8>, Expect)],
    wanted: &'a dyn Fn(&str, Rule) -> bool,
    sink: &'a mut dyn FnMut(Case) -> ControlFlow<()>,
    stopped: bool,
}

impl<'a> Cases<'a> {
    /// Makes a case, unless the requirement does not bind this device, `write` gives `None`, or it could not be undone.
    fn add(
        &mut self,
        suite: impl std::fmt::Display,
        path: impl AsRef<str>,
        requirement: impl Named,
        write: impl FnOnce(&mut Script<'a>) -> Option<()>,
    ) {
        let Some(citation) = requirement.citation(self.profile) else { return };
        if self.stopped {
            return;
        }
        let id = if citation.is_special_case() {
            format!("{suite}/{}/{}", citation.name, path.as_ref())
        } else {
            format!("{suite}/{}", path.as_ref())
        };
        if !(self.wanted)(&id, citation.clause.rule) {
            return;
        }
        let mut script = Script::new(self.profile, self.probes, &id, citation.clause);
        let Some(case) = write(&mut script).and_then(|()| script.finish(id)).filter(|case| self.is_harmless(case))
        else {
            return;
        };
        self.stopped = (self.sink)(case).is_break();
    }

    fn is_harmless(&self, case: &Case) -> bool {
        let is_at_risk = |area: &Area| area.serves(Operation::Write) && !area.is_restorable();
        case.aims(self.profile.framing).into_iter().all(|(table, span)| {
            self.profile.kept_out(table, span).is_none()
                && !self.profile.map.pieces(table, span).any(|(area, _)| is_at_risk(area))
        })
    }

    /// A case of `op` on `span`, under the rule that this breaks, or else under `served`.
    fn access(&mut self, suite: Suite, path: impl AsRef<str>, served: Rule, op: Op, span: Span) {
        if span.start < Span::ALL.end && (span.count() == 1 || !op.function.is_single()) {
            let rules = breaches(self.profile, op, span);
            if rules.is_empty() {
                self.add(suite, path, served, |script| script.access(op, span));
            } else {
                self.refusal(suite, path, &Script::refused_rounds(self.profile, op, span), &rules);
            }
        }
    }

    /// A case of a request that breaks `rules`.
    fn refusal(&mut self, suite: Suite, path: impl AsRef<str>, rounds: &Rounds, rules: &[Rule]) {
        if let Some(&rule) = with_envelope(self.profile, &rounds[0], rules).first() {
            self.add(suite, path, rule, |script| script.refused(rounds, rules));
        }
    }

    /// The areas on which `op` can be tried, each with its window.
    fn areas(&self, op: Op) -> impl Iterator<Item = (&'a Area, Window)> + use<'a> {
        let profile = self.profile;
        profile
            .map
            .table(op.table)
            .iter()
            .filter(move |area| op.suits(area))
            .filter_map(move |area| Some((area, Window::of(profile, op.function, area)?)))
    }

    /// The window that takes the largest request, and among those a plain one. It spans areas only if it has to.
    fn widest(&self, op: Op) -> Option<Window> {
        let all = undisputed_windows(self.profile, op).into_iter().chain(windows(self.profile, op));
        all.rev().max_by_key(|window| (window.fit(u32::from(u16::MAX)), window.step == 1))
    }

    /// The largest request that is sure to be served. A function for single values has none.
    fn largest(&self, op: Op) -> Option<Span> {
        if op.function.is_single() {
            return None;
        }
        let window = self.widest(op)?;
        Some(window.head(self.profile.limits.of(op.function).sure / window.step * window.step))
    }

    /// A plain address for `op`, if the device serves that function.
    fn one_address(&self, op: Op) -> Option<Span> {
        if self.ops.contains(&op) { Some(self.plainest(op)?.middle(1)) } else { None }
    }

    /// An area without quirks if there is one, for cases that are not about areas.
    fn plainest(&self, op: Op) -> Option<Window> {
        let is_plain = |area: &Area| {
            (
                area.serves(Operation::Read),
                area.stability == mbspec_profile::Stability::Stable,
                area.step() == 1,
                takes_any_value(area),
            )
        };
        let areas: Vec<_> = self.areas(op).collect();
        areas
            .into_iter()
            .rev()
            .max_by_key(|(area, window)| (is_plain(area), window.span.count().min(32)))
            .map(|(_, window)| window)
    }
}

fn takes_any_value(area: &Area) -> bool {
    area.values == (0..=area.table.largest_value())
}

fn twice(request: Vec<u8>) -> Rounds {
    [request.clone(), request]
}
