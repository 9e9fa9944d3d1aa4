//! The walk through a run's cases, and what ends it early.

use std::collections::HashSet;
use std::ops::ControlFlow;

use mbspec_record::{Header, Protocol, Reason, Selection};

use crate::cases::in_order;
use crate::{Cases, Interrupt, Order, RunError};

/// How the run stands once a protocol has dealt with a case.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Played {
    NothingFailed,
    /// This case, or anything before it.
    SomethingFailed,
    /// What the run has learnt of the device changes the cases. The one in hand is not done.
    CasesChanged,
}

/// Why a walk has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Walk {
    Finished,
    FailedFast,
    /// A further walk, over the changed cases, goes on with those that are not done.
    CasesChanged,
}

pub struct Schedule {
    selection: Selection,
    order: Order,
    fail_fast: bool,
    interrupt: Interrupt,
    /// How many cases the run set out to record, and how many it has.
    selected: u64,
    done: u64,
    /// The ids that are still due. Set once the cases have changed, since dealing them again would give other shards.
    due: Option<HashSet<String>>,
}

impl Schedule {
    pub fn new<P: Protocol>(header: &Header<P>, selection: &Selection, interrupt: Interrupt) -> Self {
        let (fail_fast, selected) = (header.options.fail_fast, header.selected);
        let order = Order::BackupPutOff;
        Self { selection: selection.clone(), order, fail_fast, interrupt, selected, done: 0, due: None }
    }

    pub fn in_order(self, order: Order) -> Self {
        Self { order, ..self }
    }

    /// Has `play` play and record each case that is due, or record it as skipped.
    pub fn walk<C: Cases>(
        &mut self,
        cases: &C,
        mut play: impl FnMut(&C::Case, Option<Reason>) -> Result<Played, RunError>,
    ) -> Result<Walk, RunError> {
        let mut end = Ok(Walk::Finished);
        _ = in_order(cases, &self.selection.clone(), self.order, |case, skip| {
            let id = cases.id(case);
            if self.due.as_ref().is_some_and(|due| !due.contains(id)) {
                return ControlFlow::Continue(());
            }
            end = self.interrupt.check().and_then(|()| play(case, skip)).map(|played| self.note(id, played));
            if matches!(end, Ok(Walk::Finished)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        if matches!(end, Ok(Walk::CasesChanged)) && self.due.is_none() {
            self.fix_due_cases(cases);
        }
        end
    }

    /// For the summary, if the walk that ended so has left cases unplayed.
    pub fn why_stopped(&self, end: Walk) -> Option<String> {
        let is_cut_short = end == Walk::FailedFast && self.done < self.selected;
        is_cut_short.then(|| "--fail-fast stopped it at the first failure".to_owned())
    }

    /// How the walk ends if no case follows this one.
    fn note(&mut self, id: &str, played: Played) -> Walk {
        if played == Played::CasesChanged {
            return Walk::CasesChanged;
        }
        self.done += 1;
        if let Some(due) = &mut self.due {
            due.remove(id);
        }
        if played == Played::SomethingFailed && self.fail_fast { Walk::FailedFast } else { Walk::Finished }
    }

    fn fix_due_cases<C: Cases>(&mut self, cases: &C) {
        let (mut due, mut position) = (HashSet::new(), 0);
        _ = in_order(cases, &self.selection, self.order, |case, _| {
            if position >= self.done {
                due.insert(cases.id(case).to_owned());
            }
            position += 1;
            ControlFlow::Continue(())
        });
        (self.due, self.selection.shard) = (Some(due), None);
    }
}
