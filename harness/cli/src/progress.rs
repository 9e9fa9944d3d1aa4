//! How a long job is going: a bar on a terminal, and now and then a plain line in a pipe.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use mbspec_record::text::duration;

use crate::console;

const LINE_EVERY: Duration = Duration::from_secs(10);
const REDRAW_EVERY: Duration = Duration::from_millis(100);

pub(crate) struct Progress {
    bar: Option<ProgressBar>,
    total: u64,
    /// The job ends by then, however much of it is done.
    limit: Option<Duration>,
    begun: Instant,
    last_shown: Instant,
}

impl Progress {
    /// `has_bar` is off where a trace shares standard error.
    pub(crate) fn new(total: u64, has_bar: bool) -> Self {
        let style = ProgressStyle::with_template("{bar:28} {percent:>3} %  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = (has_bar && std::io::stderr().is_terminal()).then(|| ProgressBar::new(total).with_style(style));
        Self { bar, total, limit: None, begun: Instant::now(), last_shown: Instant::now() }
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
        let left = Duration::try_from_secs_f64(
            self.begun.elapsed().as_secs_f64() * self.total.saturating_sub(done) as f64 / done as f64,
        );
        let text = format!(
            "{}{}",
            left.map_or_else(
                |_| String::new(),
                |left| format!("{} left, ", duration(Duration::from_secs(left.as_secs().saturating_add(1))))
            ),
            message()
        );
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
