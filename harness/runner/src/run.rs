//! A whole run of any protocol: find the device, test it, put everything back, and close the record.

use std::time::Duration;

use mbspec_record::{Header, Protocol, Summary, Writer};

use crate::{Interrupt, Recording, RunError};

/// A protocol's side of a run. It owns the link, and so settles who speaks when.
pub trait Tester {
    type Protocol: Protocol;
    /// What came of the search for the device, which may be an error.
    type Found;

    /// Comes before the record's first line, to which it adds what it has learnt of the rig.
    fn find_device(&mut self, header: &mut Header<Self::Protocol>) -> Self::Found;

    fn supplement(&self) -> <Self::Protocol as Protocol>::Supplement;

    /// Plays and records the cases, as a rule by walking a [`crate::Schedule`].
    fn test(&mut self, found: Self::Found, recording: &mut Recording<Self::Protocol>) -> Result<(), RunError>;

    /// Puts back what the run has changed, and says so in the summary. It is called however the test has ended, and
    /// no interrupt cuts it short. `stop` is what broke the test off, if anything did.
    fn restore(&mut self, stop: Option<&RunError>, recording: &mut Recording<Self::Protocol>) -> Result<(), RunError>;

    fn interrupt(&mut self) -> &mut Interrupt;

    /// On the link's clock.
    fn now(&self) -> Duration;
}

pub struct Ending<P: Protocol> {
    pub summary: Summary<P>,
    /// What kept the run from finishing.
    pub trouble: Option<RunError>,
}

pub fn run<P: Protocol>(mut tester: impl Tester<Protocol = P>, mut header: Header<P>, writer: Writer<P>) -> Ending<P> {
    let found = tester.find_device(&mut header);
    let mut recording = Recording::new(header, writer);
    let tested = recording.begin(&tester.supplement()).and_then(|()| tester.test(found, &mut recording));

    tester.interrupt().ignore();
    let restored = tester.restore(tested.as_ref().err(), &mut recording);

    let stop = tested.and(restored).err();
    recording.summary.duration_us = tester.now().as_micros() as u64;
    let closed = recording.end(stop.as_ref());
    Ending { summary: recording.summary, trouble: stop.or(closed.err()) }
}
