//! How fast the device has been, and from that how long silence must last to count.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hdrhistogram::Histogram;
use mbspec_link::{Medium, Traits};
use mbspec_profile::{Profile, Rule};
use mbspec_wire::Function;

use crate::record::ReplyTimes;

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
    /// How often a window has proved too short: after broadcasts, and after anything else.
    misses: [u32; 2],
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

    pub(crate) fn usual(&self) -> Option<Duration> {
        self.short.iter().copied().max()
    }

    pub(crate) fn note_slow_recovery(&mut self, rule: Rule) {
        self.misses[class(rule)] = (self.misses[class(rule)] + 1).min(8);
    }

    /// How long the line must be quiet, after a frame of this length, before we take it that nothing is coming.
    pub(crate) fn window(&self, profile: &Profile, traits: Traits, sent: usize) -> Duration {
        let Some(usual) = self.usual() else { return profile.timeout };
        let slowest = self.long.iter().copied().filter(|_| sent + 8 > SHORT_EXCHANGE).fold(usual, Duration::max);
        let window = slowest * 3 / 2
            + traits.latency
            + if profile.framing.is_serial() { profile.gaps.between_frames } else { Duration::ZERO };
        let least = if traits.medium == Medium::Line {
            profile.line.characters(2) + traits.resolution
        } else {
            LEAST_UNPACED_WINDOW
        };
        window.max(least).min(profile.timeout)
    }

    /// The window after a frame that must draw silence, which grows each time that it has proved too short.
    pub(crate) fn silence(&self, profile: &Profile, traits: Traits, sent: usize, rule: Rule) -> Duration {
        (self.window(profile, traits, sent) * 3u32.pow(self.misses[class(rule)])).min(profile.timeout)
    }
}
