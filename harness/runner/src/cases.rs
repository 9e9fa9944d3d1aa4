//! Which of a protocol's cases a run takes, and in which shard.

use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_record::{Protocol, Reason, Selection, Shard};

/// A protocol's cases for one device on one rig.
pub trait Cases {
    type Protocol: Protocol;
    type Case;

    /// Gives the cases in a fixed order, until `sink` breaks off. `is_wanted` takes a case's id and requirement, and
    /// those that it turns down are left out.
    fn generate(&self, is_wanted: &dyn Fn(&str, &str) -> bool, sink: &mut dyn FnMut(Self::Case) -> ControlFlow<()>);

    fn id<'c>(&self, case: &'c Self::Case) -> &'c str;

    fn requirement(&self, case: &Self::Case) -> String;

    /// Why the link or the permissions keep it from being played, if they do.
    fn skip_reason(&self, case: &Self::Case) -> Option<Reason>;

    /// Its bench time. Shards are dealt by it, so it must be the same on every rig.
    fn estimate(&self, case: &Self::Case) -> Duration;
}

/// Whether a case is this run's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    Taken,
    /// By `--only`, `--skip` or `--shard`.
    LeftOut,
}

/// Gives each case to the shard that has the least to do so far.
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
}

/// This run's cases in order, each with the reason to skip it if there is one.
pub fn selected_cases<C: Cases>(
    cases: &C,
    selection: &Selection,
    mut sink: impl FnMut(C::Case, Option<Reason>) -> ControlFlow<()>,
) {
    let mut dealer = Dealer::new(selection.shard);
    cases.generate(&|id, requirement| selection.takes(C::Protocol::SUITES, id, requirement), &mut |case| {
        let skip = cases.skip_reason(&case);
        if dealer.deal(cases, &case, skip.as_ref()) == Choice::Taken {
            sink(case, skip)
        } else {
            ControlFlow::Continue(())
        }
    });
}

/// Every case, also those that this run leaves out, for counting what a requirement has.
pub fn all_cases<C: Cases>(cases: &C, selection: &Selection, mut sink: impl FnMut(C::Case, Option<Reason>, Choice)) {
    let mut dealer = Dealer::new(selection.shard);
    cases.generate(&|_, _| true, &mut |case| {
        let skip = cases.skip_reason(&case);
        let choice = if selection.takes(C::Protocol::SUITES, cases.id(&case), &cases.requirement(&case)) {
            dealer.deal(cases, &case, skip.as_ref())
        } else {
            Choice::LeftOut
        };
        sink(case, skip, choice);
        ControlFlow::Continue(())
    });
}
