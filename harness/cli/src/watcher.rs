//! What the terminal shows while cases are played: progress, failures as they come, and in a log the totals so far.

use mbspec_record::text::printable;
use mbspec_record::{CaseRecord, Counts, Protocol, Verdict};

use crate::console::{self, PLAIN, tone};
use crate::progress::Progress;
use crate::summary::LISTED;

pub(crate) struct Watcher {
    pub(crate) progress: Progress,
    steps: u64,
    all: Counts,
}

impl Watcher {
    /// `progress` counts what the protocol plans in, such as exchanges.
    pub(crate) fn new(progress: Progress) -> Self {
        Self { progress, steps: 0, all: Counts::default() }
    }
}

impl<P: Protocol> mbspec_runner::Progress<P> for Watcher {
    fn case(&mut self, case: &CaseRecord<P>, _: Option<&P::Observed>, steps: usize) {
        self.all.add(case.verdict);
        let tenth = self.progress.tenths(self.steps);
        self.steps += steps as u64;
        if !self.progress.has_bar()
            && (tenth + 1..10).contains(&self.progress.tenths(self.steps))
            && self.all.total() >= 10
        {
            console::line(format!("So far: {}", self.all));
        }
        let gone_wrong = (self.all.fail + self.all.error) as usize;
        if case.verdict >= Verdict::Error && gone_wrong == LISTED + 1 {
            self.progress.aside(|| console::line("Further failures are only counted. Their causes come at the end."));
        } else if case.verdict >= Verdict::Error && gone_wrong <= LISTED {
            let line = match &case.reason {
                Some(reason) if case.verdict == Verdict::Error => format!(" {}: {}", case.id, printable(&reason.text)),
                _ => format!(" {}", case.id),
            };
            self.progress.aside(|| console::styled(&[(tone(case.verdict), &case.verdict), (PLAIN, &line)]));
        }
        let all = self.all;
        self.progress.update(self.steps, || format!("{} cases, {} failed, at {}", all.total(), all.fail, case.id));
    }
}

/// For the self-test: the ids of the requirements that a run has found broken.
#[derive(Default)]
pub(crate) struct Broken(pub(crate) std::collections::BTreeSet<String>);

impl<P: Protocol> mbspec_runner::Progress<P> for Broken {
    fn case(&mut self, case: &CaseRecord<P>, _: Option<&P::Observed>, _: usize) {
        self.0.extend(case.findings.iter().map(|finding| finding.requirement.clone()));
        self.0.extend((case.verdict == Verdict::Error).then(|| format!("an error in {}", case.id)));
    }
}
