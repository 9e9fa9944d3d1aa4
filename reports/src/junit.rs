//! `junit.xml`.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write};

use junit_report::{Duration, OffsetDateTime, Report, TestCase, TestCaseBuilder, TestSuite};
use mbspec_record::explain::{Explain, FindingAt};
use mbspec_record::text::{printable, printable_lines};
use mbspec_record::{BaselineResult, BaselineUse, CaseRecord, Change, Verdict};

use crate::findings;
use crate::overview::{Overview, suite_position};

/// The crate builds a report in memory, so a larger suite is written as several elements of the same name.
const BATCH: usize = 2000;

pub(crate) struct Junit<'a, P: Explain, W> {
    overview: &'a Overview<P>,
    sink: W,
    /// The cases not yet written, by their suite's position and name. A run plays the suites mixed.
    suites: BTreeMap<(usize, String), Vec<TestCase>>,
    written: usize,
}

/// The crate neither escapes control characters nor keeps `]]>` from ending a CDATA section.
fn for_cdata(text: &str) -> String {
    printable_lines(text).replace("]]>", "]]]]><![CDATA[>")
}

impl<'a, P: Explain, W: Write> Junit<'a, P, W> {
    pub(crate) fn begin(overview: &'a Overview<P>, mut sink: W) -> io::Result<Self> {
        sink.write_all(b"<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<testsuites>\n")?;
        Ok(Self { overview, sink, suites: BTreeMap::new(), written: 0 })
    }

    fn add(&mut self, suite: &str, case: TestCase) -> io::Result<()> {
        let key = (suite_position::<P>(suite), printable(suite));
        let cases = self.suites.entry(key.clone()).or_default();
        cases.push(case);
        if cases.len() == BATCH {
            let cases = self.suites.remove(&key).unwrap_or_default();
            self.write_suite(&key.1, cases)?;
        }
        Ok(())
    }

    fn write_suite(&mut self, name: &str, mut cases: Vec<TestCase>) -> io::Result<()> {
        let (overview, mut suite) = (self.overview, TestSuite::new(name));
        cases.sort_by(|one, other| one.name.cmp(&other.name));
        suite.add_testcases(cases);
        suite.set_timestamp(
            OffsetDateTime::from_unix_timestamp(overview.header.started.as_second().max(0))
                .unwrap_or(OffsetDateTime::UNIX_EPOCH),
        );
        suite.hostname = printable(overview.header.rig.station.as_deref().unwrap_or("localhost"));
        // JUnit's properties are missing from the crate, so the facts of the run go here.
        let facts = overview.facts().into_iter().map(|(label, value)| format!("{label}: {}", printable(&value)));
        let waivers = overview.waivers().map(|(waiver, state, _)| {
            printable(&format!("Waiver for {}: {} ({state})", waiver.scope(), waiver.reason))
        });
        let habits = overview.habits().iter().map(|habit| format!("Habit: {} ({})", habit.description, habit.standing));
        suite.set_system_out(&for_cdata(
            &overview.stand_in().into_iter().chain(facts).chain(habits).chain(waivers).collect::<Vec<_>>().join("\n"),
        ));
        let (mut report, mut xml) = (Report::new(), Vec::new());
        report.add_testsuite(suite);
        report.write_xml(&mut xml).map_err(io::Error::other)?;
        let xml = String::from_utf8_lossy(&xml);
        let element =
            xml.split_once("<testsuites><testsuite id=\"0\"").and_then(|(_, rest)| rest.strip_suffix("</testsuites>"));
        writeln!(
            self.sink,
            "<testsuite id=\"{}\"{}",
            self.written,
            element.ok_or_else(|| io::Error::other("the JUnit writer gave an unexpected form"))?
        )?;
        self.written += 1;
        Ok(())
    }

    /// `number` is how many cases come before it in the record.
    pub(crate) fn case(&mut self, number: usize, case: &CaseRecord<P>) -> io::Result<()> {
        let overview = self.overview;
        let (name, time) = (printable(&case.id), Duration::microseconds(case.duration_us.min(1 << 50) as i64));
        let mut details = String::new();
        let cause = |index: usize| {
            let position = overview.cause_of(FindingAt::new(number, index));
            position.map_or("", |position| &overview.causes()[position].title)
        };
        for (index, finding) in case.findings.iter().enumerate() {
            let subject = overview.subject(&case.id, &finding.requirement, finding.verdict);
            let _ = writeln!(details, "{} {}: {}", finding.verdict, finding.requirement, subject.title);
            let _ = writeln!(details, "cause     {}", cause(index));
            let _ = writeln!(details, "source    {} ({})", subject.source, subject.strength);
            if let Some(reason) = &finding.waiver {
                let _ = writeln!(details, "waived    {}", printable(reason));
            }
            let _ = writeln!(details, "{}", findings::finding(&overview.profile, &overview.header, case, finding));
        }
        let reason = printable(case.reason.as_ref().map_or("", |reason| &reason.text));
        let gravest = case
            .findings
            .iter()
            .enumerate()
            .find(|(_, finding)| finding.verdict == Verdict::Fail && finding.waiver.is_none());
        let mut builder = match case.verdict {
            Verdict::Pass | Verdict::Warn => TestCaseBuilder::success(&name, time),
            Verdict::Skip => TestCaseBuilder::skipped_with_cause(&name, "skip", &reason),
            Verdict::Error => TestCaseBuilder::error(&name, time, "rig", &reason),
            Verdict::Fail => {
                let (kind, message) = gravest.map_or((&case.requirement, reason), |(index, finding)| {
                    (&finding.requirement, format!("{}. Cause: {}", findings::headline(finding), cause(index)))
                });
                TestCaseBuilder::failure(&name, time, &printable(kind), &printable(&message))
            }
        };
        if case.verdict == Verdict::Fail {
            builder.set_trace(&for_cdata(&details));
        } else if !details.is_empty() {
            builder.set_system_out(&for_cdata(&details));
        }
        self.add(case.suite(), builder.set_classname(&printable(&case.requirement)).build())
    }

    /// A failing test for each case that has changed, or else one for the whole comparison.
    fn baseline(&mut self, baseline: &BaselineResult) -> io::Result<()> {
        for Change { id, request, before, now } in &baseline.comparison.changed {
            let (name, message) =
                (printable(&format!("baseline/{id}")), printable(&format!("it was {before}, and is now {now}")));
            let request = request.as_ref().map(|request| format!("request   {request}\n")).unwrap_or_default();
            let mut builder = TestCaseBuilder::failure(&name, Duration::ZERO, "changed", &message);
            builder.set_trace(&for_cdata(&format!("{request}before    {before}\nnow       {now}\n")));
            self.add("baseline", builder.set_classname("baseline").build())?;
        }
        match self.overview.baseline_failure() {
            None => self.add("baseline", TestCase::success("baseline/unchanged", Duration::ZERO)),
            Some(why) if baseline.comparison.changed.is_empty() => self.add(
                "baseline",
                TestCase::failure("baseline/unchanged", Duration::ZERO, "not compared", &printable(&why)),
            ),
            Some(_) => Ok(()),
        }
    }

    /// A run that is not whole gets a test of its own, so that no CI shows it as green.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        let overview = self.overview;
        if let Some(totals) = overview
            .summary
            .as_ref()
            .and_then(|summary| summary.soak)
            .filter(|totals| totals.failures == 0 && totals.requests > 0)
        {
            self.add(
                "soak",
                TestCase::success(
                    &format!("soak/{}-requests", totals.requests),
                    Duration::microseconds(totals.duration_us.min(1 << 50) as i64),
                ),
            )?;
        }
        let is_compared =
            |baseline: &&BaselineResult| baseline.usage == BaselineUse::Compare && overview.counts.judged() > 0;
        if let Some(baseline) = overview.baseline.as_ref().filter(is_compared) {
            self.baseline(baseline)?;
        }
        if let Some(why) = overview.unfinished() {
            self.add(
                "run",
                TestCase::error(
                    "run/unfinished",
                    Duration::ZERO,
                    "unfinished",
                    &printable(&format!("the run is unfinished: {why}")),
                ),
            )?;
        }
        if let lost @ [_, ..] = &overview.lost()[..] {
            self.add(
                "run",
                TestCase::error(
                    "run/values-put-back",
                    Duration::ZERO,
                    "not restored",
                    &lost[..lost.len().min(20)].join("; "),
                ),
            )?;
        }
        for ((_, name), cases) in std::mem::take(&mut self.suites) {
            self.write_suite(&name, cases)?;
        }
        self.sink.write_all(b"</testsuites>\n")?;
        Ok(self.sink)
    }
}
