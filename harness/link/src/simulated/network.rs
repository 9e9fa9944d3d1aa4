//! Connections to one server, with a fixed delay.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::{Acceptor, Action, Arrival, Connection, Link, LinkError, Medium, Signal, Station, Traits};

const TRANSIT: Duration = Duration::from_micros(100);

struct Peer {
    /// `None` once the server has closed.
    station: Option<Box<dyn Station>>,
    inbound: VecDeque<Action>,
}

impl Peer {
    fn drive(&mut self, call: impl FnOnce(&mut dyn Station, &mut Vec<Action>)) {
        let Some(station) = &mut self.station else { return };
        let mut actions = Vec::new();
        call(station.as_mut(), &mut actions);
        if actions.contains(&Action::Close) {
            self.station = None;
        }
        self.inbound.extend(actions);
    }

    fn alarm(&self) -> Option<Duration> {
        self.station.as_ref()?.alarm()
    }
}

pub struct Network {
    acceptor: Acceptor,
    peers: BTreeMap<Connection, Peer>,
    selected: Connection,
    now: Duration,
}

impl Network {
    pub fn new(acceptor: Acceptor) -> Self {
        Self { acceptor, peers: BTreeMap::new(), selected: Connection::default(), now: Duration::ZERO }
    }

    /// The far end of the selected connection, which is opened if it is not.
    fn peer(&mut self) -> &mut Peer {
        let accept = || Peer { station: (self.acceptor)(self.now), inbound: VecDeque::new() };
        self.peers.entry(self.selected).or_insert_with(accept)
    }

    /// Wakes the next station that asks for it by `limit`.
    fn step(&mut self, limit: Duration) -> bool {
        let alarms =
            self.peers.values_mut().filter_map(|peer| Some((peer.alarm().filter(|&time| time <= limit)?, peer)));
        let Some((time, peer)) = alarms.min_by_key(|&(time, _)| time) else { return false };
        self.now = self.now.max(time);
        peer.drive(|station, actions| station.wake(self.now, actions));
        true
    }
}

impl Link for Network {
    fn traits(&self) -> Traits {
        Traits { medium: Medium::Network, resolution: Duration::ZERO, latency: Duration::ZERO, disturbs: false }
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn pause_until(&mut self, time: Duration) {
        while self.step(time) {}
        self.now = self.now.max(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.pause_until(self.now + TRANSIT);
        let now = self.now;
        self.peer().drive(|station, actions| station.hear(now, Signal::Bytes(bytes), actions));
        Ok(())
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        loop {
            let Some(peer) = self.peers.get_mut(&self.selected) else { return Ok(Arrival::Closed) };
            match peer.inbound.front() {
                Some(Action::Send { at, bytes }) if *at <= deadline.max(self.now) => {
                    let at = *at;
                    into.extend_from_slice(bytes);
                    peer.inbound.pop_front();
                    self.pause_until(at);
                    return Ok(Arrival::Bytes);
                }
                Some(Action::Close) => return Ok(Arrival::Closed),
                None if peer.station.is_none() => return Ok(Arrival::Closed),
                _ => {}
            }
            if !self.step(deadline) {
                self.now = self.now.max(deadline);
                return Ok(Arrival::Quiet);
            }
        }
    }

    fn select(&mut self, connection: Connection) {
        self.selected = connection;
    }

    fn dial(&mut self) -> Result<(), LinkError> {
        self.peer();
        Ok(())
    }

    fn hang_up(&mut self) {
        self.peers.remove(&self.selected);
    }
}
