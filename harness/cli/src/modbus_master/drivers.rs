//! What drives a master when no program does: the reference master itself, or nothing.

use mbspec_master::Master;
use mbspec_profile::master::Job;
use mbspec_runner::driver::{Driver, News};

pub(super) struct Reference(pub(super) Master);

impl Driver<Job> for Reference {
    fn give(&mut self, job: &Job) {
        self.0.give(job);
    }

    fn news(&mut self) -> News {
        if self.0.has_crashed() { News::Ended } else { self.0.take_result().map_or(News::None, News::Result) }
    }

    fn report(&mut self) -> String {
        "It is the reference master".to_owned()
    }

    fn stop(&mut self) {
        self.0.restart();
    }
}

pub(super) struct Nobody;

impl Driver<Job> for Nobody {}
