//! Depth `quick`: the most telling case of each requirement, and then the most telling others until half a minute is full.

use std::cell::RefCell;
use std::collections::HashSet;
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_profile::{Profile, Rule};
use mbspec_record::{Aspect, Ranking, Shortlist};

use super::function::is_about_counter;
use super::{Setup, generate_where};
use crate::{Case, Depth, Forecast, MappingCheck, Needs, Speed};

const TIME: Duration = Duration::from_secs(30);
const REPLY_TIME: Duration = Duration::from_millis(20);
/// For finding the device and telling it from another, and for what the forecast misses.
const RESERVE: Duration = Duration::from_secs(1);
const MAPPING_TIME: Duration = Duration::from_millis(600);

struct Candidate {
    case: Case,
    aspects: Vec<Aspect>,
}

/// The cases that have been chosen so far.
struct Choice<'a> {
    profile: &'a Profile,
    speed: Speed,
    forecast: Forecast,
    playing: Duration,
    ids: HashSet<String>,
}

impl Choice<'_> {
    fn backup_time(&self, forecast: &Forecast) -> Duration {
        forecast.saving(self.profile, &self.speed) + forecast.restoring(self.profile, &self.speed)
    }

    fn time(&self) -> Duration {
        RESERVE + self.playing + self.backup_time(&self.forecast)
    }

    fn time_with(&self, case: &Case) -> Duration {
        let backup = self.backup_time(&self.forecast.with(self.profile, case));
        RESERVE + self.playing + self.speed.of_case(self.profile, case) + backup
    }

    fn take(&mut self, case: &Case) {
        self.playing += self.speed.of_case(self.profile, case);
        self.forecast = self.forecast.with(self.profile, case);
        self.ids.insert(case.id.clone());
    }
}

/// The ids of its cases. They follow from the profile alone.
pub(super) fn ids(profile: &Profile) -> HashSet<String> {
    let (speed, forecast) = (Speed::new(profile, REPLY_TIME), Forecast::default());
    let mut choice = Choice { profile, speed, forecast, playing: Duration::ZERO, ids: HashSet::new() };
    let (of_mapping, on_wire): (Vec<Candidate>, Vec<Candidate>) =
        candidates(profile).into_iter().partition(|candidate| MappingCheck::of(&candidate.case.id).is_some());
    fill(&mut choice, &on_wire, TIME);
    // Most benches skip these, so they take the place of no other case, and come out of the reserve.
    let limit = choice.time() + MAPPING_TIME;
    fill(&mut choice, &of_mapping, limit);
    choice.ids
}

fn fill(choice: &mut Choice<'_>, candidates: &[Candidate], limit: Duration) {
    let profile = choice.profile;
    // Many benches have to skip a case with special needs, so it stands in for no other.
    let mut covered: HashSet<(String, bool)> = HashSet::new();
    let mut is_due = |Candidate { case, .. }: &&Candidate| {
        let requirement = profile.manual().requirement_in(&case.id, case.rule);
        is_about_counter(&case.id) || covered.insert((requirement, case.needs == Needs::default()))
    };
    let mut ranking = rank(candidates, choice);
    while let Some(candidate) = ranking.next_accepted(&mut is_due) {
        choice.take(&candidate.case);
    }

    let mut ranking = rank(candidates, choice);
    while let Some(candidate) = ranking.next_accepted(|candidate| choice.time_with(&candidate.case) <= limit) {
        choice.take(&candidate.case);
    }
}

fn candidates(profile: &Profile) -> Vec<Candidate> {
    let (shortlist, mut candidates) = (RefCell::new(Shortlist::default()), Vec::new());
    let is_candidate = |id: &str, rule: Rule| {
        is_about_counter(id) || shortlist.borrow_mut().admits(id, &profile.manual().requirement_in(id, rule))
    };
    generate_where(Setup::new(profile, Depth::Full), is_candidate, |case| {
        candidates.push(Candidate { aspects: case.aspects(profile), case });
        ControlFlow::Continue(())
    });
    candidates
}

/// Those that have not been chosen yet. A case's time includes what it adds to the backup as that stands now.
fn rank<'c>(candidates: &'c [Candidate], choice: &Choice<'_>) -> Ranking<&'c Candidate> {
    let (mut ranking, so_far) = (Ranking::default(), choice.time());
    for candidate @ Candidate { case, aspects } in candidates {
        if choice.ids.contains(&case.id) {
            ranking.count_as_tried(aspects.clone());
        } else {
            ranking.add(candidate, aspects.clone(), choice.time_with(case).saturating_sub(so_far));
        }
    }
    ranking
}
