//! The master's end of a serial port or pty.

use std::io;
use std::time::Duration;

use tokio::runtime::Runtime;

use crate::port::Port;
use crate::stream::Clock;
use crate::{Arrival, Link, LinkError, PortSettings, Traits, stream};

pub struct SerialLink {
    port: Port,
    runtime: Runtime,
    traits: Traits,
}

impl SerialLink {
    pub fn open(settings: &PortSettings) -> Result<Self, LinkError> {
        let runtime = stream::runtime()?;
        let port = runtime.block_on(async { Port::open(settings, Clock::start()) })?;
        port.pass_spoilt_characters()?;
        Ok(Self { port, runtime, traits: settings.traits() })
    }

    /// For a far end that times less finely than this port does.
    pub fn coarsen(&mut self, resolution: Duration) {
        self.traits.resolution = self.traits.resolution.max(resolution);
    }
}

impl Link for SerialLink {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn now(&self) -> Duration {
        self.port.clock.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.port.clock.pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.runtime.block_on(self.port.transmit(bytes)).map_err(|error| LinkError::lost(&self.port.name, error))
    }

    fn line_errors(&self) -> u32 {
        self.port.line_errors()
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        match self.runtime.block_on(self.port.clock.receive(&mut self.port.stream, into, deadline)) {
            Ok(Arrival::Closed) => Err(LinkError::lost(&self.port.name, io::Error::other("the port was closed"))),
            other => other.map_err(|error| LinkError::lost(&self.port.name, error)),
        }
    }
}
