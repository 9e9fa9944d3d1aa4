//! A line, character by character. It is half duplex unless made otherwise.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{Action, Arrival, Disturbance, Link, LinkError, Medium, Signal, Station, Traits};

/// The unit loads that RS-485 allows on one segment.
pub const MOST_STATIONS: usize = 32;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct BusSettings {
    pub character: Duration,
    /// Whether the master's adapter hears itself.
    pub echo: bool,
    /// The adapter hands over what it has received at multiples of this. Zero is at once.
    pub delivery: Duration,
    /// How many characters in a million noise spoils.
    pub noise_per_million: u32,
    pub noise_seed: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Source {
    Master,
    Station(usize),
}

struct Transmission {
    source: Source,
    start: Duration,
    end: Duration,
    bytes: Vec<u8>,
    disturbance: Option<Disturbance>,
    done: usize,
    /// When the next character begins.
    cursor: Duration,
}

pub struct Bus {
    settings: BusSettings,
    stations: Vec<Box<dyn Station>>,
    transmissions: Vec<Transmission>,
    /// For the master, each with the time at which the adapter hands it over.
    received: VecDeque<(Duration, u8)>,
    actions: Vec<Action>,
    noise: fastrand::Rng,
    now: Duration,
    is_full_duplex: bool,
}

impl Bus {
    pub fn new(settings: BusSettings, stations: Vec<Box<dyn Station>>) -> Self {
        let noise = fastrand::Rng::with_seed(settings.noise_seed);
        Self {
            settings,
            stations,
            transmissions: Vec::new(),
            received: VecDeque::new(),
            actions: Vec::new(),
            noise,
            now: Duration::ZERO,
            is_full_duplex: false,
        }
    }

    /// Each direction has a wire of its own, as on RS-232 and RS-422, so both ends can talk at once.
    pub fn full_duplex(self) -> Self {
        Self { is_full_duplex: true, ..self }
    }

    /// Returns when it will have ended.
    fn transmit(&mut self, source: Source, at: Duration, bytes: Vec<u8>, disturbance: Option<Disturbance>) -> Duration {
        let own = self.transmissions.iter().filter(|other| other.source == source);
        let start = own.map(|other| other.end).fold(at.max(self.now), Duration::max);
        let end = start + self.settings.character * bytes.len() as u32;
        self.transmissions.push(Transmission { source, start, end, bytes, disturbance, done: 0, cursor: start });
        end
    }

    fn act(&mut self, station: usize) {
        if self.actions.is_empty() {
            return;
        }
        for action in std::mem::take(&mut self.actions) {
            if let Action::Send { at, bytes } = action {
                self.transmit(Source::Station(station), at, bytes, None);
            }
        }
    }

    /// Plays the next event, unless it lies after `limit`.
    fn step(&mut self, limit: Duration) -> bool {
        let unfinished = self.transmissions.iter().enumerate().filter(|(_, each)| each.done < each.bytes.len());
        let character = unfinished.map(|(index, each)| (each.cursor, index)).min();
        let alarm =
            self.stations.iter().enumerate().filter_map(|(index, station)| Some((station.alarm()?, index))).min();
        // A silence has not run out if a character began before its end.
        match (alarm, character) {
            (Some((time, station)), _) if character.is_none_or(|(start, _)| time <= start) => {
                if time > limit {
                    return false;
                }
                self.now = self.now.max(time);
                self.stations[station].wake(self.now, &mut self.actions);
                self.act(station);
            }
            (_, Some((start, index))) if start + self.settings.character <= limit => self.finish_character(index),
            _ => return false,
        }
        true
    }

    /// Who else is on the line between these times. Transmissions that ended before are forgotten.
    fn others_talking(&mut self, source: Source, start: Duration, end: Duration) -> Vec<Source> {
        self.transmissions.retain(|other| other.done < other.bytes.len() || other.end > start);
        let overlaps = |other: &&Transmission| {
            !self.is_full_duplex && other.source != source && other.start < end && other.end > start
        };
        self.transmissions.iter().filter(overlaps).map(|other| other.source).collect()
    }

    fn finish_character(&mut self, index: usize) {
        let transmission = &mut self.transmissions[index];
        let (source, byte, disturbance) =
            (transmission.source, transmission.bytes[transmission.done], transmission.disturbance);
        let (start, end) = (transmission.cursor, transmission.cursor + self.settings.character);
        (transmission.done, transmission.cursor) = (transmission.done + 1, end);
        self.now = self.now.max(end);
        let talking = if self.transmissions.len() > 1 { self.others_talking(source, start, end) } else { Vec::new() };
        let noisy =
            self.settings.noise_per_million > 0 && self.noise.u32(..1_000_000) < self.settings.noise_per_million;
        let signal = match disturbance {
            Some(Disturbance::Break) => Signal::Break,
            None if talking.is_empty() && !noisy => Signal::Bytes(&[byte]),
            _ => Signal::BadCharacter(byte),
        };
        let is_deaf = |listener: Source| listener == source || talking.contains(&listener);
        if self.settings.echo || !is_deaf(Source::Master) {
            // A port hands over a character with an error as 00.
            let byte = if matches!(signal, Signal::Bytes(_)) { byte } else { 0 };
            let handed_over = match self.settings.delivery.as_nanos() as u64 {
                0 => end,
                period => Duration::from_nanos((end.as_nanos() as u64).next_multiple_of(period)),
            };
            self.received.push_back((handed_over, byte));
        }
        for station in (0..self.stations.len()).filter(|&station| !is_deaf(Source::Station(station))) {
            self.stations[station].hear(end, signal, &mut self.actions);
            self.act(station);
        }
    }

    fn is_sending_alone(&self, source: Source) -> bool {
        matches!(&self.transmissions[..], [only] if only.source == source)
    }

    /// Whether one transmission has the line to itself, and nobody would do anything but collect the rest of it.
    fn is_uneventful(&self) -> bool {
        let [Transmission { source, done: 1.., .. }] = self.transmissions[..] else { return false };
        let is_passive = |index: usize| {
            let station = &self.stations[index];
            if source == Source::Station(index) {
                station.alarm().is_none()
            } else {
                station.only_collects(self.settings.character)
            }
        };
        self.settings.noise_per_million == 0 && (0..self.stations.len()).all(is_passive)
    }

    /// Plays up to `count` characters of an uneventful transmission at once, if they end by `limit`, and gives them.
    fn finish_run(&mut self, count: usize, limit: Duration) -> Option<&[u8]> {
        if !self.is_uneventful() {
            return None;
        }
        let transmission = self.transmissions.first_mut()?;
        let rest = &transmission.bytes[transmission.done..];
        let run = &rest[..count.min(rest.len())];
        let end = transmission.cursor + self.settings.character * run.len() as u32;
        if run.is_empty() || end > limit {
            return None;
        }
        (transmission.done, transmission.cursor) = (transmission.done + run.len(), end);
        self.now = self.now.max(end);
        for (index, station) in self.stations.iter_mut().enumerate() {
            if transmission.source != Source::Station(index) {
                station.hear(end, Signal::Bytes(run), &mut self.actions);
            }
        }
        Some(run)
    }
}

impl Link for Bus {
    fn traits(&self) -> Traits {
        Traits {
            medium: Medium::Line,
            resolution: self.settings.delivery,
            latency: self.settings.delivery,
            disturbs: true,
        }
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn pause_until(&mut self, time: Duration) {
        while self.step(time) {}
        self.now = self.now.max(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        let end = self.transmit(Source::Master, self.now, bytes.to_vec(), None);
        while self.step(end) {
            if !self.settings.echo && self.is_sending_alone(Source::Master) {
                self.finish_run(bytes.len(), end);
            }
        }
        self.now = self.now.max(end);
        Ok(())
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        while self.received.is_empty() && self.step(deadline) {}
        let Some(&(time, _)) = self.received.front().filter(|&&(time, _)| time <= deadline.max(self.now)) else {
            self.pause_until(deadline);
            return Ok(Arrival::Quiet);
        };
        self.pause_until(time);
        let ready = self.received.partition_point(|&(time, _)| time <= self.now);
        into.extend(self.received.drain(..ready).map(|(_, byte)| byte));
        Ok(Arrival::Bytes)
    }

    fn receive_due(&mut self, into: &mut Vec<u8>, count: usize, deadline: Duration) -> Result<Arrival, LinkError> {
        if self.received.is_empty()
            && self.settings.delivery.is_zero()
            && !self.is_sending_alone(Source::Master)
            && let Some(run) = self.finish_run(count, deadline)
        {
            into.extend_from_slice(run);
            return Ok(Arrival::Bytes);
        }
        self.receive(into, deadline)
    }

    fn disturb(&mut self, disturbance: Disturbance) -> Result<(), LinkError> {
        let byte = match disturbance {
            Disturbance::BadCharacter(byte) => byte,
            Disturbance::Break => 0,
        };
        let end = self.transmit(Source::Master, self.now, vec![byte], Some(disturbance));
        self.pause_until(end);
        Ok(())
    }
}
