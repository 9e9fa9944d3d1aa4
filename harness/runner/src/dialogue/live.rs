//! A link, and perhaps a driver, as the far end of a script.

use std::time::Duration;

use mbspec_link::{Disturbance, Echo, EchoFilter, Link, LinkError};
use mbspec_profile::reported::Reported;
use mbspec_suites::dialogue::{
    Arrival, Conditions, Deviation, Exchange, LinkKind, Profile, Room, Signal, Stop, Talk, Wire,
};

use super::Permits;
use crate::driver::{Driver, News, nonsense};
use crate::micros;
use crate::{Interrupt, RunError};

/// A long wait looks for Ctrl-C this often.
const SLICE: Duration = Duration::from_millis(50);

#[non_exhaustive]
pub struct Live<'a, R: Room> {
    pub(super) profile: &'a Profile<R>,
    pub(super) conditions: Conditions,
    pub(super) link: Box<dyn Link + 'a>,
    permits: Permits,
    echo: EchoFilter,
    pub driver: Option<Box<dyn Driver<serde_json::Value> + 'a>>,
    pub interrupt: Interrupt,
    /// Why the last script ended in [`Stop::Broken`].
    error: Option<RunError>,
}

/// What came of one script.
pub(super) struct Talked<T> {
    pub(super) outcome: Result<T, Stop>,
    pub(super) deviations: Vec<Deviation>,
}

impl<'a, R: Room> Live<'a, R> {
    pub fn new(
        profile: &'a Profile<R>,
        conditions: Conditions,
        permits: Permits,
        link: Box<dyn Link + 'a>,
        echo: Echo,
    ) -> Self {
        let (echo, interrupt) = (EchoFilter::new(echo), Interrupt::default());
        Self { profile, conditions, link, permits, echo, driver: None, interrupt, error: None }
    }

    /// Runs `script`, and adds its exchanges to `log`.
    pub(super) fn talk<T>(
        &mut self,
        log: &mut Vec<Exchange>,
        script: impl FnOnce(&Profile<R>, &mut Talk<'_>) -> Result<T, Stop>,
    ) -> Result<Talked<T>, RunError> {
        let (profile, conditions) = (self.profile, self.conditions);
        let mut talk = Talk::new(self, conditions, profile.line);
        let outcome = script(profile, &mut talk);
        let (exchanges, deviations) = talk.finish();
        log.extend(exchanges);
        self.error.take().map_or(Ok(Talked { outcome, deviations }), Err)
    }

    /// Starts the program or the driver again. False if there is none.
    pub(super) fn restart(&mut self) -> Result<bool, RunError> {
        if let Some(driver) = &mut self.driver {
            driver.stop();
            self.link.hang_up();
            return driver.start().map(|()| true);
        }
        let Some(supervisor) = self.link.supervisor() else { return Ok(false) };
        supervisor.restart()?;
        Ok(true)
    }

    /// Of the program or the driver, before any job has been given.
    pub(super) fn has_ended(&mut self) -> Result<bool, RunError> {
        match self.driver.as_mut().map(|driver| driver.news()) {
            Some(News::Nonsense(line)) => Err(nonsense(&line)),
            Some(news) => Ok(news == News::Ended),
            None => Ok(self.link.supervisor().is_some_and(|supervisor| supervisor.has_ended())),
        }
    }

    fn broken(&mut self, error: impl Into<RunError>) -> Stop {
        self.error = Some(error.into());
        Stop::Broken
    }

    /// Returns how many bytes came, our own echo aside.
    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<usize, RunError> {
        loop {
            self.interrupt.check()?;
            let mut bytes = Vec::new();
            if self.link.receive(&mut bytes, deadline.min(self.link.now() + SLICE))? == mbspec_link::Arrival::Closed {
                return Err(RunError::NoDevice("the serial device server has closed the connection".into()));
            }
            let theirs = if bytes.is_empty() { bytes } else { self.echo.filter(self.link.now(), &bytes) };
            if !theirs.is_empty() || self.link.now() >= deadline {
                into.extend(&theirs);
                return Ok(theirs.len());
            }
        }
    }

    fn receive_in_one(&mut self, into: &mut Vec<u8>, deadline: Duration, most: usize) -> Result<Arrival, RunError> {
        let mut count = self.receive(into, deadline)?;
        let (first, mut last) = (self.link.now(), self.link.now());
        // The simulated bus hands over each character by itself, which would make a long record.
        while self.conditions.link == LinkKind::Simulated && (1..most).contains(&count) {
            match self.receive(into, last + self.profile.line.characters(11) / 10)? {
                0 => break,
                more => (count, last) = (count + more, self.link.now()),
            }
        }
        Ok(Arrival(count, micros(first), micros(last)))
    }

    fn transmit(&mut self, signal: Signal, bytes: &[u8]) -> Result<(), LinkError> {
        match (signal, bytes) {
            (Signal::BadCharacter, &[byte]) => self.link.disturb(Disturbance::BadCharacter(byte)),
            (Signal::Break, _) => self.link.disturb(Disturbance::Break),
            _ => self.link.send(bytes),
        }
    }
}

impl<R: Room> Wire for Live<'_, R> {
    fn start_us(&self) -> u64 {
        micros(self.link.now())
    }

    fn send(&mut self, signal: Signal, bytes: &[u8]) -> Result<(u64, u64), Stop> {
        let needed = R::guard(self.profile, bytes).map_err(|never| Stop::Forbidden(never.to_owned()))?;
        if let Some(lacking) = self.permits.lacking(&needed) {
            return Err(Stop::Forbidden(lacking));
        }
        let start = self.link.now();
        self.transmit(signal, bytes).map_err(|error| self.broken(error))?;
        self.echo.sent(self.link.now(), bytes);
        Ok((micros(start), micros(self.link.now())))
    }

    fn listen(&mut self, into: &mut Vec<u8>, deadline: Duration, most: usize) -> Result<Arrival, Stop> {
        self.receive_in_one(into, deadline, most).map_err(|error| self.broken(error))
    }

    fn give(&mut self, job: &serde_json::Value) -> Result<u64, Stop> {
        if let Some(driver) = &mut self.driver {
            driver.give(job);
        }
        Ok(self.start_us())
    }

    fn result(&mut self) -> Result<Option<(Reported, u64)>, Stop> {
        match self.driver.as_mut().map_or(News::None, |driver| driver.news()) {
            News::Result(reported) => Ok(Some((reported, self.start_us()))),
            News::Nonsense(line) => Err(self.broken(nonsense(&line))),
            News::Trouble(why) => Err(self.broken(RunError::NoDevice(why))),
            News::None | News::Ended => Ok(None),
        }
    }

    fn program(&mut self) -> Option<String> {
        match &mut self.driver {
            Some(driver) => Some(driver.report()),
            None => self.link.supervisor().map(|supervisor| supervisor.report()),
        }
    }
}
