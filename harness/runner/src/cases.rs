//! Which of a protocol's cases a run takes, in which shard, and in which order.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use mbspec_record::{Aspect, Protocol, Ranking, Reason, Selection, Shard, Shortlist};

/// A run as short as this keeps the order of the list, which is easier to follow in a trace.
const SHORT_RUN: Duration = Duration::from_secs(10);
/// After this, the cases that need a backup tell more than further ones that do not.
const LONGEST_PUT_OFF: Duration = Duration::from_secs(15);
const GENERATED_AHEAD: usize = 32;

/// A protocol's cases for one device on one rig.
pub trait Cases: Sync {
    type Protocol: Protocol;
    type Case: Send;

    /// Gives the cases in a fixed order, until `sink` breaks off. `is_wanted` takes a case's id and requirement, and
    /// those that it turns down are left out.
    fn generate(&self, is_wanted: &dyn Fn(&str, &str) -> bool, sink: &mut dyn FnMut(Self::Case) -> ControlFlow<()>);

    fn id<'c>(&self, case: &'c Self::Case) -> &'c str;

    fn requirement(&self, case: &Self::Case) -> String;

    /// Why the link or the permissions keep it from being played, if they do.
    fn skip_reason(&self, case: &Self::Case) -> Option<Reason>;

    /// Its bench time. Shards are dealt and cases are ranked by it, so it must be the same on every rig.
    fn estimate(&self, case: &Self::Case) -> Duration;

    /// What it tries. The cases that try the most new aspects for their time are played first.
    fn aspects(&self, case: &Self::Case) -> Vec<Aspect> {
        vec![Aspect::new(1, self.requirement(case))]
    }

    /// How long it would take to save what it changes. A run makes its backup before the first such case.
    fn backup_time(&self, _case: &Self::Case) -> Duration {
        Duration::ZERO
    }

    fn place(&self, _id: &str, _requirement: &str) -> Place {
        Place::Ranked
    }
}

/// Where in a run a case belongs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// It needs the device as it was found, or what it looks for would otherwise spoil another case.
    First,
    Ranked,
    /// It is one of very many that differ in a number.
    Last,
}

/// Whether a case is this run's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    Taken,
    /// By `--only`, `--skip` or `--shard`.
    LeftOut,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// For a run that saves only as much as it has time to test.
    ByRank,
    /// A long backup does not hold up the cases that need none.
    BackupPutOff,
}

type Batch<C> = Vec<(<C as Cases>::Case, Option<Reason>, Choice)>;

/// Gives each case to the shard that has the least to do so far.
#[derive(Clone)]
struct Dealer {
    shard: Option<Shard>,
    loads: Vec<Duration>,
}

impl Dealer {
    fn new(shard: Option<Shard>) -> Self {
        Self { shard, loads: vec![Duration::ZERO; shard.map_or(0, |shard| shard.count.into())] }
    }

    fn deal<C: Cases>(&mut self, cases: &C, case: &C::Case, skip: Option<&Reason>) -> Choice {
        let Some(shard) = self.shard else { return Choice::Taken };
        let Some((lightest, load)) = self.loads.iter_mut().enumerate().min_by_key(|(_, load)| **load) else {
            return Choice::LeftOut;
        };
        if skip.is_none() {
            *load += cases.estimate(case);
        }
        if lightest + 1 == usize::from(shard.index) { Choice::Taken } else { Choice::LeftOut }
    }

    /// Breaks off if `sink` does.
    fn deal_each<C: Cases>(
        &mut self,
        cases: &C,
        is_wanted: &dyn Fn(&str, &str) -> bool,
        mut sink: impl FnMut(C::Case, Option<Reason>, Choice) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut flow = ControlFlow::Continue(());
        cases.generate(is_wanted, &mut |case| {
            let skip = cases.skip_reason(&case);
            let choice = self.deal(cases, &case, skip.as_ref());
            flow = sink(case, skip, choice);
            flow
        });
        flow
    }
}

/// Goes through the selected cases in two parts: those that are ranked, and the rest of a large map or a deep run.
struct Parts<'a, C> {
    cases: &'a C,
    selection: &'a Selection,
    dealer: Dealer,
    /// The ids of the first part.
    shortlisted: RefCell<HashSet<String>>,
    has_rest: Cell<bool>,
}

impl<'a, C: Cases> Parts<'a, C> {
    fn new(cases: &'a C, selection: &'a Selection) -> Self {
        let dealer = Dealer::new(selection.shard);
        Self { cases, selection, dealer, shortlisted: RefCell::default(), has_rest: Cell::new(false) }
    }

    fn shortlist(&mut self, sink: impl FnMut(C::Case, Option<Reason>, Choice) -> ControlFlow<()>) -> ControlFlow<()> {
        let shortlist = RefCell::new(Shortlist::default());
        let is_wanted = |id: &str, requirement: &str| {
            if !self.selection.takes(C::Protocol::SUITES, id, requirement) {
                return false;
            }
            let is_admitted = match self.cases.place(id, requirement) {
                Place::First => true,
                Place::Ranked => shortlist.borrow_mut().admits(id, requirement),
                Place::Last => false,
            };
            if is_admitted {
                self.shortlisted.borrow_mut().insert(id.to_owned());
            } else {
                self.has_rest.set(true);
            }
            is_admitted
        };
        self.dealer.deal_each(self.cases, &is_wanted, sink)
    }

    /// These may be very many, so they are generated on other threads, a few ahead. Only one lane keeps their order.
    fn rest(
        self,
        lanes: usize,
        mut sink: impl FnMut(&C::Case, Option<Reason>, Choice) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if !self.has_rest.get() {
            return ControlFlow::Continue(());
        }
        let (cases, selection, shortlisted) = (self.cases, self.selection, &self.shortlisted.into_inner());
        let generate = |lane: usize, mut dealer: Dealer, sender: SyncSender<(Batch<C>, Sender<Batch<C>>)>| {
            let (turn, mut batch) = (Cell::new(0), Vec::new());
            // Memory is much quicker to use again if the thread that took it frees it.
            let (give_back, spent) = mpsc::channel::<Batch<C>>();
            let is_wanted = |id: &str, requirement: &str| {
                turn.replace(turn.get() + 1) % lanes == lane
                    && !shortlisted.contains(id)
                    && selection.takes(C::Protocol::SUITES, id, requirement)
            };
            _ = dealer.deal_each(cases, &is_wanted, |case, skip, choice| {
                batch.push((case, skip, choice));
                if batch.len() < GENERATED_AHEAD {
                    return ControlFlow::Continue(());
                }
                let is_heard = sender.send((std::mem::take(&mut batch), give_back.clone())).is_ok();
                while spent.try_recv().is_ok() {}
                if is_heard { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            _ = sender.send((batch, give_back));
        };
        thread::scope(|scope| {
            let (sender, receiver) = mpsc::sync_channel(lanes);
            for (lane, sender) in std::iter::repeat_n(sender, lanes).enumerate() {
                let dealer = self.dealer.clone();
                scope.spawn(move || generate(lane, dealer, sender));
            }
            for (mut batch, give_back) in receiver {
                for (case, skip, choice) in &mut batch {
                    sink(case, skip.take(), *choice)?;
                }
                _ = give_back.send(batch);
            }
            ControlFlow::Continue(())
        })
    }
}

/// This run's cases, the most telling first, each with the reason to skip it if there is one.
pub fn selected_cases<C: Cases>(
    cases: &C,
    selection: &Selection,
    sink: impl FnMut(&C::Case, Option<Reason>) -> ControlFlow<()>,
) {
    _ = in_order(cases, selection, Order::BackupPutOff, sink);
}

pub(crate) fn in_order<C: Cases>(
    cases: &C,
    selection: &Selection,
    order: Order,
    mut sink: impl FnMut(&C::Case, Option<Reason>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (mut parts, mut listed) = (Parts::new(cases, selection), Vec::new());
    parts.shortlist(|case, skip, choice| {
        match choice {
            Choice::LeftOut => {}
            Choice::Taken if cases.place(cases.id(&case), &cases.requirement(&case)) == Place::First => {
                return sink(&case, skip);
            }
            Choice::Taken => listed.push((case, skip)),
        }
        ControlFlow::Continue(())
    })?;
    let time: Duration = listed.iter().map(|(case, _)| cases.estimate(case)).sum();
    if order == Order::ByRank || time > SHORT_RUN {
        listed = ranked(cases, listed, order);
    }
    for (case, skip) in listed {
        sink(&case, skip)?;
    }
    parts.rest(
        1,
        |case, skip, choice| if choice == Choice::Taken { sink(case, skip) } else { ControlFlow::Continue(()) },
    )
}

/// Those to skip come last.
fn ranked<C: Cases>(cases: &C, listed: Vec<(C::Case, Option<Reason>)>, order: Order) -> Vec<(C::Case, Option<Reason>)> {
    let (playable, skipped): (Vec<_>, Vec<_>) = listed.into_iter().partition(|(_, skip)| skip.is_none());
    let mut ranking = Ranking::default();
    for (case, _) in playable {
        let (aspects, time) = (cases.aspects(&case), cases.estimate(&case));
        ranking.add(case, aspects, time);
    }
    let ranked: Vec<C::Case> = match order {
        Order::ByRank => ranking.collect(),
        Order::BackupPutOff => with_backup_put_off(cases, ranking.collect()),
    };
    ranked.into_iter().map(|case| (case, None)).chain(skipped).collect()
}

/// Brings forward the best cases that need no backup, until they have had as much time as the largest backup takes.
fn with_backup_put_off<C: Cases>(cases: &C, ranked: Vec<C::Case>) -> Vec<C::Case> {
    let backup_times: Vec<Duration> = ranked.iter().map(|case| cases.backup_time(case)).collect();
    let mut time_left = backup_times.iter().copied().max().unwrap_or_default().min(LONGEST_PUT_OFF);
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for (case, backup_time) in ranked.into_iter().zip(backup_times) {
        if backup_time.is_zero() && !time_left.is_zero() {
            time_left = time_left.saturating_sub(cases.estimate(&case));
            before.push(case);
        } else {
            after.push(case);
        }
    }
    before.append(&mut after);
    before
}

/// Every case, in no order, also those that this run leaves out, for counting what a requirement has.
pub fn all_cases<C: Cases>(cases: &C, selection: &Selection, mut sink: impl FnMut(&C::Case, Option<Reason>, Choice)) {
    let mut parts = Parts::new(cases, selection);
    let mut go_on = |case: &C::Case, skip: Option<Reason>, choice: Choice| {
        sink(case, skip, choice);
        ControlFlow::Continue(())
    };
    _ = parts.shortlist(|case, skip, choice| go_on(&case, skip, choice));
    // Shards are dealt in order.
    _ = parts.rest(if selection.shard.is_some() { 1 } else { 2 }, &mut go_on);
    if !selection.only.is_empty() || !selection.skip.is_empty() {
        cases.generate(&|id, requirement| !selection.takes(C::Protocol::SUITES, id, requirement), &mut |case| {
            let skip = cases.skip_reason(&case);
            go_on(&case, skip, Choice::LeftOut)
        });
    }
}
