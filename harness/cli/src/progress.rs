//! How a long job is going: a bar on a terminal, and now and then a plain line in a pipe.

use std::collections::VecDeque;
use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use mbspec_record::text::duration;

use crate::console;

const LINE_EVERY: Duration = Duration::from_secs(10);
const REDRAW_EVERY: Duration = Duration::from_millis(100);

/// How much was done at what time, over the last fifth of the job so far.
#[derive(Default)]
struct Pace(VecDeque<(Duration, u64)>);

impl Pace {
    /// A run plays its quick cases first and its timeouts last, so the rest is taken to go no faster than it has of late.
    fn left(&mut self, elapsed: Duration, done: u64, total: u64) -> Option<Duration> {
        while self.0.get(1).is_some_and(|&(time, _)| time <= elapsed * 4 / 5) {
            self.0.pop_front();
        }
        let (since, done_then) = self.0.front().copied().unwrap_or_default();
        self.0.push_back((elapsed, done));
        let overall = elapsed.as_secs_f64() / done as f64;
        let of_late = elapsed.saturating_sub(since).as_secs_f64() / done.saturating_sub(done_then).max(1) as f64;
        Duration::try_from_secs_f64(overall.max(of_late) * total.saturating_sub(done) as f64).ok()
    }
}

pub(crate) struct Progress {
    bar: Option<ProgressBar>,
    total: u64,
    /// The job ends by then, however much of it is done.
    limit: Option<Duration>,
    begun: Instant,
    last_shown: Instant,
    pace: Pace,
}

impl Progress {
    /// `has_bar` is off where a trace shares standard error.
    pub(crate) fn new(total: u64, has_bar: bool) -> Self {
        let style = ProgressStyle::with_template("{bar:28} {percent:>3} %  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = (has_bar && std::io::stderr().is_terminal()).then(|| ProgressBar::new(total).with_style(style));
        Self { bar, total, limit: None, begun: Instant::now(), last_shown: Instant::now(), pace: Pace::default() }
    }

    pub(crate) fn within(mut self, limit: Option<Duration>) -> Self {
        self.limit = limit;
        self
    }

    pub(crate) fn has_bar(&self) -> bool {
        self.bar.is_some()
    }

    /// How many tenths of the job this much is.
    pub(crate) fn tenths(&self, done: u64) -> u64 {
        done.saturating_mul(10) / self.total.max(1)
    }

    /// `message` is only called when it is time to show one.
    pub(crate) fn update(&mut self, done: u64, message: impl FnOnce() -> String) {
        if self.last_shown.elapsed() < if self.has_bar() { REDRAW_EVERY } else { LINE_EVERY } {
            return;
        }
        self.last_shown = Instant::now();
        let by_time = self.limit.map_or(0.0, |limit| self.begun.elapsed().div_duration_f64(limit).min(1.0));
        let done = done.max((by_time * self.total as f64) as u64);
        let left = self.pace.left(self.begun.elapsed(), done, self.total);
        let left =
            left.map(|left| self.limit.map_or(left, |limit| left.min(limit.saturating_sub(self.begun.elapsed()))));
        let left =
            left.map(|left| format!("{} left, ", duration(Duration::from_secs(left.as_secs().saturating_add(1)))));
        let text = left.unwrap_or_default() + &message();
        match &self.bar {
            Some(bar) => {
                bar.set_position(done);
                bar.set_message(text);
            }
            None => console::note(format!("{:>3} %  {text}", u128::from(done) * 100 / u128::from(self.total.max(1)))),
        }
    }

    /// Prints without tearing the bar.
    pub(crate) fn aside(&self, print: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_a_run_that_slows_down() {
        // 950 exchanges in 95 s, and then 50 timeouts of a second.
        let (mut pace, end) = (Pace::default(), 145);
        for second in 1..end {
            let done = if second <= 95 { 10 * second } else { 950 + second - 95 };
            let left = pace.left(Duration::from_secs(second), done, 1000).unwrap().as_secs();
            assert!(second < 120 || left.abs_diff(end - second) <= 1, "{left} s left at {second} s");
        }
    }
}
