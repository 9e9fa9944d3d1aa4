//! The record, the runner's core and the reports serve a protocol that they have never heard of.

#![cfg(test)]

mod imports;
mod meter;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mbspec_link::{Bus, BusSettings, Carrier, Transceiver};
use mbspec_record::*;
use mbspec_reports::baselines::Baseline;
use mbspec_reports::render::write_reports;
use mbspec_reports::verify::verify;
use mbspec_reports::{Compliance, ReportError};
use mbspec_runner::run::{Ending, run};
use mbspec_runner::{Choice, Interrupt, Permissions, Progress, RunError, all_cases};

use meter::{Meter, MeterCases, MeterProfile, MeterTester, ReferenceMeter};

#[derive(Default)]
struct Trial {
    is_faulty: bool,
    is_forbidden: bool,
    fail_fast: bool,
    selection: Selection,
    /// Ctrl-C comes after this case.
    interrupted_after: &'static str,
    stop: Arc<AtomicBool>,
    played: Vec<String>,
}

impl Progress<Meter> for Trial {
    fn case(&mut self, case: &CaseRecord<Meter>, _: Option<&()>, _: usize) {
        self.played.push(format!("{} {}", case.id, case.verdict));
        self.stop.fetch_or(case.id == self.interrupted_after, Ordering::Relaxed);
    }
}

impl Trial {
    fn header(&self) -> Header<Meter> {
        let allow = if self.is_forbidden { Permissions::default() } else { Permissions::all() };
        let mut selected = 0;
        all_cases(&MeterCases(allow.clone()), &self.selection, |_, _, choice| {
            selected += u64::from(choice == Choice::Taken)
        });
        let coverage = |name: &str| {
            let requirement = Requirement {
                id: format!("meter.{name}"),
                wording: format!("The meter heeds {name}."),
                document: "No manual".into(),
                section: "1".into(),
                level: Level::Must,
                basis: Basis::Stated,
            };
            Coverage { rule: (), requirement, cases: 2, beyond_link: 0, kept_out: false }
        };
        Header {
            format: FORMAT,
            tool: "mbspec".into(),
            version: env!("CARGO_PKG_VERSION").into(),
            started: jiff::Timestamp::UNIX_EPOCH,
            profile: MeterProfile { name: "Gas meter".into(), family: "meter".into() },
            rig: RigFacts {
                target: Target::Simulated,
                link: "a simulated line".into(),
                framing: 8,
                unit: (),
                resolution_us: 0,
                echo: false,
                lineless: false,
                fault: None,
                twins: Vec::new(),
                station: None,
                operator: None,
                file: None,
            },
            options: Options {
                depth: Depth::Full,
                allow,
                selection: self.selection.clone(),
                fail_fast: self.fail_fast,
                patient: false,
                strict: false,
                soak_seed: None,
            },
            rerun: "mbspec run meter".into(),
            selected,
            requirements: vec![coverage("ack"), coverage("nak")],
            upkeep: Vec::new(),
        }
    }

    fn run(&mut self, folder: &Path) -> Ending<Meter> {
        let meter =
            ReferenceMeter { takes_nak_for_ack: self.is_faulty, reading: 1, calls_at: Some(Duration::from_millis(5)) };
        let bus = Bus::new(
            BusSettings { character: Duration::from_millis(1), ..BusSettings::default() },
            vec![Box::new(meter)],
        );
        let (header, interrupt) = (self.header(), Interrupt::new(self.stop.clone()));
        let tester =
            MeterTester { link: Transceiver::new(Box::new(bus), Carrier::SerialLine), interrupt, progress: self };
        run(tester, header, Writer::create(folder).unwrap())
    }
}

fn folder() -> tempfile::TempDir {
    tempfile::tempdir().unwrap()
}

#[test]
fn a_sound_device_gets_every_report_and_they_verify() {
    let out = folder();
    assert!(Trial::default().run(out.path()).trouble.is_none());
    assert_eq!(family_of_run(out.path()).as_deref(), Some("meter"));
    assert_eq!(write_reports::<Meter>(out.path(), true).unwrap().compliance().0, Compliance::Unconditional);
    let page = std::fs::read_to_string(out.path().join("report.html")).unwrap();
    for text in ["Meter conformance report", "reference meter", "<h2>Calls</h2><p>10 calls</p>"] {
        assert!(page.contains(text), "no {text:?}");
    }
    assert!(!page.contains("Modbus") && !page.contains("slave"));
    let verification = verify::<Meter>(out.path()).unwrap();
    assert_eq!((verification.differences, verification.notes.len()), (Vec::new(), 4));
}

#[test]
fn a_fault_shows_in_junit_and_against_a_baseline() {
    let (before, after) = (folder(), folder());
    Trial::default().run(before.path());
    Trial { is_faulty: true, ..Trial::default() }.run(after.path());
    assert_eq!(write_reports::<Meter>(after.path(), false).unwrap().compliance().0, Compliance::Not);
    let junit = std::fs::read_to_string(after.path().join("junit.xml")).unwrap();
    assert!(
        junit.contains("called    [05]\n          a reading\nrerun     mbspec run meter --only nak/once"),
        "{junit}"
    );

    let saved = Baseline::<Meter>::of_run(before.path()).unwrap().to_string();
    assert!(saved.contains("[nak/once]\n< ??\n> 15\n< ??\n> 06\n"), "{saved}");
    let comparison =
        Baseline::<Meter>::parse("saved", &saved).unwrap().compare(&Baseline::of_run(after.path()).unwrap(), &());
    assert_eq!((comparison.same, comparison.changed.len()), (2, 2));
    assert_eq!(comparison.changed[0].now, "breaks meter.nak");
}

#[test]
fn shards_share_the_cases_and_join_again() {
    let (parts, joined) = ([folder(), folder()], folder());
    let mut played = Vec::new();
    for (part, index) in parts.iter().zip(1..) {
        let selection = Selection { shard: Some(Shard { index, count: 2 }), ..Selection::default() };
        let mut trial = Trial { selection, ..Trial::default() };
        trial.run(part.path());
        played.push(trial.played);
    }
    assert_eq!(played, [["ack/once pass", "nak/twice pass"], ["nak/once pass", "ack/twice pass"]]);
    let parts: Vec<PathBuf> = parts.iter().map(|part| part.path().to_owned()).collect();
    mbspec_reports::join::join::<Meter, ReportError>(&parts, |_| Ok(joined.path().to_owned())).unwrap();
    assert_eq!(write_reports::<Meter>(joined.path(), false).unwrap().compliance().0, Compliance::Unconditional);
}

#[test]
fn patterns_permissions_and_fail_fast_decide_what_is_played() {
    let selection = Selection { skip: vec!["twice".into()], ..Selection::default() };
    let mut forbidden = Trial { is_forbidden: true, selection, ..Trial::default() };
    forbidden.run(folder().path());
    assert_eq!(forbidden.played, ["ack/once pass", "nak/once skip"]);

    let mut hasty = Trial { is_faulty: true, fail_fast: true, ..Trial::default() };
    let stopped = hasty.run(folder().path()).summary.stopped;
    assert_eq!(hasty.played, ["ack/once pass", "nak/once fail"]);
    assert_eq!(stopped.as_deref(), Some("--fail-fast stopped it at the first failure"));
}

#[test]
fn an_interrupt_ends_the_cases_but_not_the_restoring() {
    let (mut trial, out) = (Trial { interrupted_after: "ack/once", ..Trial::default() }, folder());
    let ending = trial.run(out.path());
    assert!(matches!(ending.trouble, Some(RunError::Interrupted)));
    assert_eq!((trial.played.len(), ending.summary.upkeep.len()), (1, 1));
    assert_eq!(write_reports::<Meter>(out.path(), false).unwrap().compliance().0, Compliance::Incomplete);
}
