//! Each protocol that is tested in dialogues, joined to its reference device.

use mbspec_fixtures::BuiltIn;
use mbspec_ptp::{Pacing, freeport, p3964, uss_drive, uss_master};
use mbspec_runner::driver::{Driver, News};
use mbspec_suites::dialogue::Profile;
use mbspec_suites::freeport::Freeport;
use mbspec_suites::p3964::P3964;
use mbspec_suites::uss_drive::UssDrive;
use mbspec_suites::uss_master::UssMaster;
use serde_json::Value;

use crate::dialogue::{Furnished, Reference};

impl Furnished for P3964 {
    const FAMILIES: &[&str] = &["3964r", "3964"];
    const SELF_TESTED: &[BuiltIn] = mbspec_fixtures::P3964;

    type Fault = p3964::Fault;

    fn reference(profile: &Profile<Self>, faults: &[Self::Fault], pacing: Pacing) -> Reference {
        Reference { station: Box::new(p3964::Partner::new(profile, faults, pacing)), driver: None }
    }
}

impl Furnished for UssDrive {
    const FAMILIES: &[&str] = &["uss-drive"];
    const SELF_TESTED: &[BuiltIn] = mbspec_fixtures::USS_DRIVES;

    type Fault = uss_drive::Fault;

    fn reference(profile: &Profile<Self>, faults: &[Self::Fault], pacing: Pacing) -> Reference {
        Reference { station: Box::new(uss_drive::Drive::new(profile, faults, pacing)), driver: None }
    }
}

impl Furnished for UssMaster {
    const FAMILIES: &[&str] = &["uss-master"];
    const SELF_TESTED: &[BuiltIn] = mbspec_fixtures::USS_MASTERS;
    const DRIVER_WORD: Option<&str> = Some("uss");

    type Fault = uss_master::Fault;

    fn reference(profile: &Profile<Self>, faults: &[Self::Fault], pacing: Pacing) -> Reference {
        let master = uss_master::Master::new(profile, faults, pacing);
        Reference { station: Box::new(master.clone()), driver: Some(Box::new(UssJobs(master))) }
    }
}

struct UssJobs(uss_master::Master);

impl Driver<Value> for UssJobs {
    fn give(&mut self, job: &Value) {
        if let Ok(job) = serde_json::from_value(job.clone()) {
            self.0.give(job);
        }
    }

    fn news(&mut self) -> News {
        self.0.take_result().map_or(News::None, News::Result)
    }

    fn report(&mut self) -> String {
        "It is the reference master".to_owned()
    }

    fn stop(&mut self) {
        self.0.restart();
    }
}

impl Furnished for Freeport {
    const FAMILIES: &[&str] = &["freeport"];
    const SELF_TESTED: &[BuiltIn] = mbspec_fixtures::FREEPORTS;

    type Fault = freeport::Fault;

    fn reference(profile: &Profile<Self>, faults: &[Self::Fault], pacing: Pacing) -> Reference {
        Reference { station: Box::new(freeport::Port::new(profile, faults, pacing)), driver: None }
    }
}
