//! How fast the device has been, and from that how long silence must last to count.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hdrhistogram::Histogram;
use mbspec_link::{Medium, Traits};
use mbspec_profile::{Profile, Rule};
use mbspec_record::ReplyTimes;
use mbspec_wire::Function;

/// Exchanges with more bytes than this may take the device, or a gateway, longer.
const SHORT_EXCHANGE: usize = 40;
const REMEMBERED: usize = 32;
/// Where no line paces the frames, a slave needs about this long to clear a damaged one away.
const LEAST_UNPACED_WINDOW: Duration = Duration::from_millis(25);
const HOUR_US: u64 = 3_600_000_000;

/// Reply times by function.
#[derive(Default)]
pub struct Latencies(BTreeMap<Function, Histogram<u64>>);

impl Latencies {
    pub fn add(&mut self, function: Function, microseconds: u64) {
        if !self.0.contains_key(&function) {
            self.0.extend(Histogram::new_with_max(HOUR_US, 3).ok().map(|histogram| (function, histogram)));
        }
        self.0.entry(function).and_modify(|histogram| histogram.saturating_record(microseconds));
    }

    fn times(histogram: &Histogram<u64>) -> ReplyTimes {
        let at = |quantile| histogram.value_at_quantile(quantile);
        ReplyTimes {
            count: histogram.len(),
            min_us: histogram.min(),
            median_us: at(0.5),
            p99_us: at(0.99),
            max_us: histogram.max(),
        }
    }

    pub fn by_function(&self) -> BTreeMap<String, ReplyTimes> {
        self.0.iter().map(|(function, histogram)| (function.slug(), Self::times(histogram))).collect()
    }

    pub fn overall(&self) -> Option<ReplyTimes> {
        self.0.values().cloned().reduce(|sum, next| sum + next).map(|sum| Self::times(&sum))
    }
}

#[derive(Default)]
pub(crate) struct Timing {
    pub(crate) latencies: Latencies,
    short: VecDeque<Duration>,
    long: VecDeque<Duration>,
    /// After broadcasts, and after anything else.
    allowances: [Allowance; 2],
}

/// How much longer than the usual window the device has needed to get over a frame that it had to ignore.
#[derive(Debug, Clone, Copy, Default)]
struct Allowance {
    /// Each level triples the window.
    level: u32,
    /// The cases that have gone well since the level last changed.
    successes: u32,
    /// Whether the level last went down.
    was_lowered: bool,
    /// How often lowering it has at once proved wrong. Each time, the next try comes later.
    relapses: u32,
}

impl Allowance {
    const HIGHEST: u32 = 8;
    const SUCCESSES_NEEDED: u32 = 3;

    fn raise(&mut self) {
        if self.was_lowered && self.successes < 2 {
            self.relapses = Self::HIGHEST.min(self.relapses + 1);
        }
        (self.level, self.successes, self.was_lowered) = (Self::HIGHEST.min(self.level + 1), 0, false);
    }

    fn note_success(&mut self) {
        self.successes = self.successes.saturating_add(1);
        if self.was_lowered && self.successes == Self::SUCCESSES_NEEDED {
            self.relapses = self.relapses.saturating_sub(1);
        }
        if self.level > 0 && self.successes >= Self::SUCCESSES_NEEDED * 3u32.pow(self.relapses) {
            (self.level, self.successes, self.was_lowered) = (self.level - 1, 0, true);
        }
    }
}

/// The slowest of the recent reply times, but for the slowest quarter: one slow scan says nothing of the next reply.
fn typical(recent: &VecDeque<Duration>) -> Option<Duration> {
    let mut times: Vec<Duration> = recent.iter().copied().collect();
    times.sort_unstable();
    times.iter().nth_back(times.len() / 4).copied()
}

fn class(rule: Rule) -> usize {
    usize::from(!matches!(rule, Rule::BroadcastApplied | Rule::BroadcastReachesAll))
}

impl Timing {
    /// Takes note of a normal reply.
    pub(crate) fn note(&mut self, function: Function, bytes: usize, took: Duration) {
        self.latencies.add(function, took.as_micros() as u64);
        let recent = if bytes <= SHORT_EXCHANGE { &mut self.short } else { &mut self.long };
        recent.truncate(REMEMBERED - 1);
        recent.push_front(took);
    }

    pub(crate) fn note_slow_recovery(&mut self, rule: Rule) {
        self.allowances[class(rule)].raise();
    }

    pub(crate) fn note_quick_recovery(&mut self, rule: Rule) {
        self.allowances[class(rule)].note_success();
    }

    /// For measuring the turnaround delay, which a longer window would hide.
    pub(crate) fn forget_broadcast_recoveries(&mut self) {
        self.allowances[class(Rule::BroadcastApplied)] = Allowance::default();
    }

    /// How long the line must be quiet, after a frame of this length, before we take it that nothing is coming.
    pub(crate) fn window(&self, profile: &Profile, traits: Traits, sent: usize) -> Duration {
        let Some(usual) = typical(&self.short) else { return profile.timeout };
        let slowest = if sent + 8 > SHORT_EXCHANGE { usual.max(typical(&self.long).unwrap_or(usual)) } else { usual };
        // A device whose reply time hardly varies needs less of a margin.
        let spread = usual - self.short.iter().copied().fold(usual, Duration::min);
        let is_steady = self.short.len() == REMEMBERED && spread < usual / 8;
        let window = slowest
            + slowest / if is_steady { 4 } else { 2 }
            + traits.latency
            + if profile.framing.is_serial() { profile.gaps.between_frames } else { Duration::ZERO };
        let least = if traits.medium == Medium::Line {
            profile.line.characters(2) + traits.resolution
        } else {
            LEAST_UNPACED_WINDOW
        };
        window.max(least).min(profile.timeout)
    }

    /// The window after a frame that must go unanswered, which grows when it proves too short and then recovers.
    pub(crate) fn silence(&self, profile: &Profile, traits: Traits, sent: usize, rule: Rule) -> Duration {
        (self.window(profile, traits, sent) * 3u32.pow(self.allowances[class(rule)].level)).min(profile.timeout)
    }
}
