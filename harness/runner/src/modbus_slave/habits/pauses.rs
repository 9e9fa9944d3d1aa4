//! The search for the pause that a device needs.

use std::time::Duration;

use mbspec_profile::habits::Delay;

use crate::RunError;
use crate::modbus_slave::lab::Lab;

/// A device that needs more than this has a fault, or a profile that says so.
pub(super) const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// For a write to show. It is shorter, because every write that a fault spoils costs this wait.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(2);
const SHORTEST_PAUSE: Duration = Duration::from_millis(4);
const HALVINGS: u32 = 4;
/// A pause is too short if this many trials miss.
const MISSES_NEEDED: u32 = 3;
/// A pause is enough if this many trials in a row succeed; or the smaller number, where without it all have missed.
const SUCCESSES_NEEDED: [u32; 2] = [16, 4];

/// How much reason there is to expect a habit, and so how long it is looked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Suspicion {
    Slight,
    Strong,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Trial {
    Succeeded,
    Missed,
    /// It went wrong in a way that no pause would mend.
    Pointless,
}

/// How the trials at one pause have gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Misses {
    Few,
    Many,
    All,
}

pub(super) type Attempt<'t> = &'t mut dyn FnMut(&mut Lab<'_, '_>) -> Result<Trial, RunError>;

impl Lab<'_, '_> {
    /// Calls `is_done` with growing pauses, until it says so or `limit` has passed.
    pub(super) fn wait_until(
        &mut self,
        limit: Duration,
        mut is_done: impl FnMut(&mut Self) -> Result<bool, RunError>,
    ) -> Result<bool, RunError> {
        let begun = self.session.now();
        while !is_done(self)? {
            let waited = self.session.now() - begun;
            if waited > limit {
                return Ok(false);
            }
            self.session.pause(SHORTEST_PAUSE.max(waited / 4));
        }
        Ok(true)
    }

    /// The time that the device needs, if it needs more than it is being given.
    pub(super) fn measure(
        &mut self,
        delay: Delay,
        suspicion: Suspicion,
        attempt: Attempt<'_>,
    ) -> Result<Option<Duration>, RunError> {
        let given = self.session.habits().delay(delay);
        let suspicion = if given.is_zero() { suspicion } else { Suspicion::Strong };
        let needed = self.search(delay, suspicion, attempt);
        self.session.pacing.habits.set_delay(delay, given);
        needed
    }

    fn search(
        &mut self,
        delay: Delay,
        suspicion: Suspicion,
        attempt: Attempt<'_>,
    ) -> Result<Option<Duration>, RunError> {
        let given = self.session.habits().delay(delay);
        let misses = self.misses(suspicion, attempt)?;
        if misses == Misses::Few {
            return Ok(None);
        }
        let Some((too_short, enough)) = self.bracket(delay, attempt)? else { return Ok(None) };
        // A write may wait for the next scan, so its time varies even if it is always too long.
        let is_regular = misses == Misses::All && !matches!(delay, Delay::WriteShows | Delay::AfterBroadcast);
        let successes = SUCCESSES_NEEDED[usize::from(is_regular)];
        let mut figures = [5, 8, 12].map(|quarters| self.with_jitter(enough * quarters / 4)).to_vec();
        // Our margin alone must not make a usual turnaround a departure from the standard.
        if delay == Delay::AfterBroadcast && (too_short..figures[0]).contains(&Delay::USUAL_TURNAROUND) {
            figures.insert(0, Delay::USUAL_TURNAROUND);
        }
        for figure in figures {
            if self.succeeds((delay, figure), successes, attempt)? == Trial::Succeeded {
                // Without the pause it must go wrong again, or the device has merely got over something.
                self.session.pacing.habits.set_delay(delay, given);
                return Ok((self.misses(Suspicion::Strong, attempt)? != Misses::Few).then_some(figure));
            }
        }
        Ok(None)
    }

    /// A pause that is too short, and one little longer that seems enough.
    fn bracket(&mut self, delay: Delay, attempt: Attempt<'_>) -> Result<Option<(Duration, Duration)>, RunError> {
        let (mut too_short, mut enough) = (self.session.habits().delay(delay), None);
        let mut halvings = 0;
        while halvings < HALVINGS {
            let pause = match enough {
                Some(enough) => (too_short + enough) / 2,
                None if too_short >= LONGEST_PAUSE => return Ok(None),
                None => (3 * too_short).clamp(SHORTEST_PAUSE, LONGEST_PAUSE),
            };
            halvings += u32::from(enough.is_some());
            match self.succeeds((delay, pause), 2, attempt)? {
                Trial::Succeeded => enough = Some(pause),
                Trial::Missed => too_short = pause,
                Trial::Pointless => return Ok(None),
            }
        }
        Ok(enough.map(|enough| (too_short, enough)))
    }

    /// A round figure that allows for the link's jitter too.
    fn with_jitter(&self, time: Duration) -> Duration {
        let jitter = self.session.traits().resolution.min(Duration::from_millis(10));
        let milliseconds = (time + jitter).as_micros().div_ceil(1000) as u64;
        Duration::from_millis(milliseconds.next_multiple_of(if milliseconds < 200 { 5 } else { 50 }))
    }

    fn misses(&mut self, suspicion: Suspicion, attempt: Attempt<'_>) -> Result<Misses, RunError> {
        let (trials, mut missed) = (if suspicion == Suspicion::Strong { 24 } else { 4 }, 0);
        for done in 1..=trials {
            match attempt(self)? {
                Trial::Missed => missed += 1,
                Trial::Succeeded => {}
                Trial::Pointless => break,
            }
            if missed == MISSES_NEEDED {
                return Ok(if done == missed { Misses::All } else { Misses::Many });
            }
            if missed + trials - done < MISSES_NEEDED {
                break;
            }
        }
        Ok(Misses::Few)
    }

    /// The first of `count` trials with this pause that does not succeed, or else success.
    fn succeeds(
        &mut self,
        (delay, pause): (Delay, Duration),
        count: u32,
        attempt: Attempt<'_>,
    ) -> Result<Trial, RunError> {
        self.session.pacing.habits.set_delay(delay, pause);
        for _ in 0..count {
            let trial = attempt(self)?;
            if trial != Trial::Succeeded {
                return Ok(trial);
            }
        }
        Ok(Trial::Succeeded)
    }
}
