//! The master's end of a serial port or pty.

use std::io;
use std::time::Duration;

use serialport::{Parity, SerialPort};
use tokio::runtime::Runtime;

use crate::adapters::Plugged;
use crate::port::{JITTER, Port};
use crate::stream::Clock;
use crate::{Arrival, Disturbance, Link, LinkError, PortSettings, Reattachment, Traits, stream};

/// A BREAK must outlast a character. Receivers are surer of two.
const BREAK_CHARACTERS: u32 = 2;

pub struct SerialLink {
    /// `None` while its adapter is out.
    port: Option<Port>,
    runtime: Runtime,
    settings: PortSettings,
    adapter: Option<Plugged>,
    clock: Clock,
    traits: Traits,
}

impl SerialLink {
    pub fn open(settings: &PortSettings) -> Result<Self, LinkError> {
        let (runtime, clock) = (stream::runtime()?, Clock::start());
        let port = Some(open_port(&runtime, settings, clock)?);
        Ok(Self {
            port,
            runtime,
            settings: settings.clone(),
            adapter: Plugged::at(settings),
            clock,
            traits: settings.traits(),
        })
    }

    /// For a far end that times less finely than this port does.
    pub fn coarsen(&mut self, resolution: Duration) {
        self.traits.resolution = self.traits.resolution.max(resolution);
    }

    fn on_port<T>(&mut self, work: impl AsyncFnOnce(&mut Port) -> io::Result<T>) -> Result<T, LinkError> {
        let result = match &mut self.port {
            Some(port) => self.runtime.block_on(work(port)),
            None => Err(io::Error::other("the adapter is not plugged in")),
        };
        result.map_err(|error| LinkError::lost(&self.settings.path.display().to_string(), error))
    }

    fn send_break(&mut self) -> Result<(), LinkError> {
        let length = self.settings.character() * BREAK_CHARACTERS;
        if self.on_port(async |port| port.hold_break(length))? { Ok(()) } else { Err(LinkError::CannotDisturb) }
    }
}

fn open_port(runtime: &Runtime, settings: &PortSettings, clock: Clock) -> Result<Port, LinkError> {
    let port = runtime.block_on(async { Port::open(settings, clock) })?;
    port.pass_spoilt_characters()?;
    Ok(port)
}

impl Link for SerialLink {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn pause_until(&mut self, time: Duration) {
        self.clock.pause_until(time);
    }

    fn send(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        self.on_port(async |port| port.transmit(bytes).await)
    }

    fn receive(&mut self, into: &mut Vec<u8>, deadline: Duration) -> Result<Arrival, LinkError> {
        self.on_port(async |port| match port.clock.receive(&mut port.stream, into, deadline).await? {
            Arrival::Closed => Err(io::Error::other("the port was closed")),
            arrival => Ok(arrival),
        })
    }

    fn disturb(&mut self, disturbance: Disturbance) -> Result<(), LinkError> {
        match disturbance {
            Disturbance::BadCharacter(byte) => self.send_with_wrong_parity(&[byte]),
            Disturbance::Break if self.traits.disturbs => self.send_break(),
            Disturbance::Break => Err(LinkError::CannotDisturb),
        }
    }

    fn send_with_wrong_parity(&mut self, bytes: &[u8]) -> Result<(), LinkError> {
        // A virtual port takes any parity, and then says that it has none.
        let (right, wrong) = match self.on_port(async |port| Ok(port.stream.parity()?))? {
            Parity::Even => (Parity::Even, Parity::Odd),
            Parity::Odd => (Parity::Odd, Parity::Even),
            Parity::None => return Err(LinkError::CannotDisturb),
        };
        self.on_port(async |port| {
            // The adapter changes its parity at once, even for a character that it is still sending.
            port.clock.pause_until(port.clock.now() + JITTER);
            port.stream.set_parity(wrong)?;
            let sent = port.transmit(bytes).await;
            port.clock.pause_until(port.clock.now() + JITTER);
            port.stream.set_parity(right)?;
            sent
        })?;
        self.port.as_ref().map_or(Ok(()), Port::pass_spoilt_characters)
    }

    fn line_errors(&self) -> u32 {
        self.port.as_ref().map_or(0, Port::line_errors)
    }

    fn reattach(&mut self) -> Result<Reattachment, LinkError> {
        let Some(adapter) = &self.adapter else { return Ok(Reattachment::Impossible) };
        // While we hold the old port, its name is not free for the adapter to get again.
        if self.port.take().is_some() {
            return Ok(Reattachment::NotYet);
        }
        let Some(path) = adapter.find_again(&crate::adapters()?) else { return Ok(Reattachment::NotYet) };
        let settings = PortSettings { path, ..self.settings.clone() };
        self.port = Some(open_port(&self.runtime, &settings, self.clock)?);
        self.settings = settings;
        Ok(Reattachment::Done(self.settings.path.display().to_string()))
    }
}
