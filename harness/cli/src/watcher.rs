//! What the terminal shows while cases are played: progress, failures as they come, and the totals of each suite.

use mbspec_record::{CaseRecord, Counts, Protocol, Verdict};

use crate::console::{self, PLAIN, tone};
use crate::progress::Progress;

pub(crate) struct Watcher {
    pub(crate) progress: Progress,
    steps: u64,
    all: Counts,
    suite: Option<(String, Counts)>,
}

impl Watcher {
    /// `progress` counts planned exchanges.
    pub(crate) fn new(progress: Progress) -> Self {
        Self { progress, steps: 0, all: Counts::default(), suite: None }
    }

    pub(crate) fn end_suite(&mut self) {
        if let Some((name, counts)) = self.suite.take()
            && !self.progress.has_bar()
        {
            console::line(format!("{name}: {counts}"));
        }
    }
}

impl<P: Protocol> mbspec_runner::Progress<P> for Watcher {
    fn case(&mut self, case: &CaseRecord<P>, _: Option<&P::Observed>, steps: usize) {
        if case.is_planned() {
            if self.suite.as_ref().is_some_and(|(name, _)| name != case.suite()) {
                self.end_suite();
            }
            self.suite.get_or_insert_with(|| (case.suite().to_owned(), Counts::default())).1.add(case.verdict);
        }
        self.all.add(case.verdict);
        self.steps += steps as u64;
        if case.verdict >= Verdict::Error {
            self.progress
                .aside(|| console::styled(&[(tone(case.verdict), &case.verdict), (PLAIN, &format!(" {}", case.id))]));
        }
        let all = self.all;
        self.progress.update(self.steps, || format!("{} cases, {} failed, at {}", all.total(), all.fail, case.id));
    }
}
