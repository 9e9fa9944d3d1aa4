//! `--budget`: which cases there is time for, with enough left to put the values back.

use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_record::text::duration;
use mbspec_record::{Reason, ReasonKind};
use mbspec_suites::{Case, Forecast, Speed};

use crate::Order;
use crate::cases::in_order;
use crate::modbus_slave::backup::LANDING;
use crate::modbus_slave::{Addresses, Bench, Session};

/// For generating and recording a case that is skipped.
const TIME_TO_SKIP: Duration = Duration::from_micros(50);
/// Once this many cases in a row do not fit, the plan is taken to be full.
const MOST_MISFITS: u32 = 50;

pub(crate) struct Budget {
    /// On the link's clock.
    limit: Duration,
    /// Of the cases that are expected to fit. The backup is made for these alone.
    planned: Forecast,
    planned_aims: Addresses,
    /// Of the cases that have been let through.
    played: Forecast,
    cases_left: u64,
}

impl Budget {
    /// Goes by the speed that the device has shown so far. `cases` is how many the run has.
    pub(crate) fn plan(limit: Duration, bench: &Bench<'_>, session: &Session<'_>, cases: u64) -> Self {
        let (profile, speed) = (session.profile, &session.speed());
        let (planned, played) = (Forecast::default(), Forecast::default());
        let mut budget = Self { limit, planned, planned_aims: Addresses::default(), played, cases_left: cases };
        let (mut time, mut misfits) = (session.now(), 0);
        _ = in_order(bench, bench.selection, Order::ByRank, |case, skip| {
            let (playing, forecast) = (speed.of_case(profile, case), budget.planned.with(profile, case));
            let end = time + playing + forecast.saving(profile, speed) + budget.reserve(&forecast, session, speed);
            if skip.is_some() || end > limit {
                misfits += 1;
            } else {
                (time, budget.planned, misfits) = (time + playing, forecast, 0);
                budget.planned_aims.extend(case.aims(profile.framing));
            }
            if misfits < MOST_MISFITS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        budget
    }

    pub(crate) fn aims(&self) -> Addresses {
        self.planned_aims.clone()
    }

    /// Twice the time of a smooth restore, since a failure has everything read again. A wait may also be under way.
    fn reserve(&self, forecast: &Forecast, session: &Session<'_>, speed: &Speed) -> Duration {
        let skipping = TIME_TO_SKIP * u32::try_from(self.cases_left).unwrap_or(u32::MAX);
        if !forecast.writes() {
            return skipping + speed.silence;
        }
        skipping + 2 * forecast.restoring(session.profile, speed) + LANDING.max(session.profile.timeout * 3 / 2)
    }

    /// When the case in hand must be broken off, or else why it is not begun.
    pub(crate) fn admit(&mut self, case: &Case, session: &Session<'_>) -> Result<Duration, Reason> {
        let (profile, speed) = (session.profile, &session.speed());
        let is_saved = |&(table, span): &(_, _)| self.planned_aims.missing(table, span).is_empty();
        if session.now() >= self.limit || !case.aims(profile.framing).iter().all(is_saved) {
            return Err(self.reason());
        }
        let forecast = self.played.with(profile, case);
        let deadline = self.limit.saturating_sub(self.reserve(&forecast, session, speed));
        let is_first_write = forecast.writes() && !self.played.writes();
        let saving = if is_first_write { self.planned.saving(profile, speed) } else { Duration::ZERO };
        if session.now() + saving + speed.of_case(profile, case) > deadline {
            return Err(self.reason());
        }
        self.played = forecast;
        Ok(deadline)
    }

    pub(crate) fn note_recorded(&mut self) {
        self.cases_left = self.cases_left.saturating_sub(1);
    }

    pub(crate) fn reason(&self) -> Reason {
        Reason::new(
            ReasonKind::NotAllowed,
            format!("no time within the --budget of {}, so give it more", duration(self.limit)),
        )
    }
}
