//! A dialogue as the record has it, and the two things that can be at its far end: a link, or that record.

use std::time::Duration;

use mbspec_profile::reported::Reported;
use mbspec_record::{Frame, Sender};
use mbspec_wire::hex;
use serde::{Deserialize, Serialize};

use super::Stop;
use crate::expect::is_default;

/// How the bytes are sent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Signal {
    #[default]
    Bytes,
    /// One character with a parity or framing error.
    BadCharacter,
    Break,
}

/// One wait: how many bytes it brought, and the times of the first and the last. With none, both are when it ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arrival(pub usize, pub u64, pub u64);

/// What mbspec sent, and all that came until it sent again. Times are microseconds on the link's clock.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Exchange {
    #[serde(with = "hex")]
    pub sent: Vec<u8>,
    #[serde(with = "hex")]
    pub received: Vec<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub signal: Signal,
    /// In place of bytes, it may begin with a job for the driver or with the driver's result.
    #[serde(skip_serializing_if = "is_default")]
    pub job: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "is_default")]
    pub reported: Option<Reported>,
    pub start_us: u64,
    pub sent_us: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub arrivals: Vec<Arrival>,
    /// Its bytes may differ between two runs of one device.
    #[serde(skip_serializing_if = "is_default")]
    pub loose: bool,
    /// What a baseline has of it nevertheless: a line for each side.
    #[serde(skip_serializing_if = "is_default")]
    pub snapshot: Option<(String, String)>,
    /// How the program at the far end stood when the device was lost.
    #[serde(skip_serializing_if = "is_default")]
    pub program: Option<String>,
}

impl mbspec_record::Exchange for Exchange {
    fn start_us(&self) -> u64 {
        self.start_us
    }

    fn frames(&self) -> Vec<Frame<'_>> {
        let first_us = self.arrivals.iter().find(|arrival| arrival.0 > 0).map_or(self.sent_us, |arrival| arrival.1);
        let both = [
            Frame::new(Sender::Tester, self.start_us, 0, &self.sent),
            Frame::new(Sender::Device, first_us, 0, &self.received),
        ];
        both.into_iter().filter(|frame| !frame.bytes.is_empty()).collect()
    }

    fn delay(&mut self, microseconds: u64) {
        let arrivals = self.arrivals.iter_mut().flat_map(|Arrival(_, first, last)| [first, last]);
        for time in arrivals.chain([&mut self.start_us, &mut self.sent_us]) {
            *time = time.saturating_add(microseconds);
        }
    }
}

/// The far end of a [`super::Talk`].
pub trait Wire {
    fn start_us(&self) -> u64;

    /// When it began and ended.
    fn send(&mut self, signal: Signal, bytes: &[u8]) -> Result<(u64, u64), Stop>;

    /// Appends what comes next. It takes in up to `most` bytes that follow with no pause.
    fn listen(&mut self, into: &mut Vec<u8>, deadline: Duration, most: usize) -> Result<Arrival, Stop>;

    /// Returns the time.
    fn give(&mut self, job: &serde_json::Value) -> Result<u64, Stop>;

    /// With the time. It does not wait.
    fn result(&mut self) -> Result<Option<(Reported, u64)>, Stop>;

    /// Whether the program at the far end is running or how it ended, if there is one.
    fn program(&mut self) -> Option<String>;
}

/// Gives a script what it got when the record was made, for as long as it sends the same.
pub struct Replay<'a> {
    /// From the one in hand.
    exchanges: &'a [Exchange],
    arrivals: usize,
    bytes: usize,
}

impl<'a> Replay<'a> {
    pub fn new(exchanges: &'a [Exchange]) -> Self {
        Self { exchanges, arrivals: 0, bytes: 0 }
    }

    /// Goes on to the next exchange, if the one in hand is over and the next is as `is_due` says.
    fn advance(&mut self, is_due: impl Fn(&Exchange) -> bool) -> Option<&'a Exchange> {
        let [current, next, ..] = self.exchanges else { return None };
        if self.arrivals < current.arrivals.len() || !is_due(next) {
            return None;
        }
        *self = Self::new(&self.exchanges[1..]);
        Some(next)
    }
}

impl Wire for Replay<'_> {
    fn start_us(&self) -> u64 {
        self.exchanges.first().map_or(0, |first| first.start_us)
    }

    fn send(&mut self, signal: Signal, bytes: &[u8]) -> Result<(u64, u64), Stop> {
        let next = self.advance(|next| next.sent == bytes && next.signal == signal).ok_or(Stop::Broken)?;
        Ok((next.start_us, next.sent_us))
    }

    fn listen(&mut self, into: &mut Vec<u8>, _: Duration, _: usize) -> Result<Arrival, Stop> {
        let current = self.exchanges.first().ok_or(Stop::Broken)?;
        let arrival = *current.arrivals.get(self.arrivals).ok_or(Stop::Broken)?;
        into.extend(current.received.get(self.bytes..).and_then(|rest| rest.get(..arrival.0)).ok_or(Stop::Broken)?);
        (self.arrivals, self.bytes) = (self.arrivals + 1, self.bytes + arrival.0);
        Ok(arrival)
    }

    fn give(&mut self, job: &serde_json::Value) -> Result<u64, Stop> {
        Ok(self.advance(|next| next.job.as_ref() == Some(job)).ok_or(Stop::Broken)?.start_us)
    }

    fn result(&mut self) -> Result<Option<(Reported, u64)>, Stop> {
        Ok(self.advance(|next| next.reported.is_some()).and_then(|next| Some((next.reported.clone()?, next.start_us))))
    }

    fn program(&mut self) -> Option<String> {
        self.exchanges.first()?.program.clone()
    }
}
