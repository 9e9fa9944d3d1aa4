//! The clean slave: decides whether a frame is its own, has the device carry it out, and frames the reply.

use std::time::Duration;

use mbspec_profile::Profile;
use mbspec_wire::{Adu, EventCode, Framing, Function, Span, Table, Unit, cells, pdu};

use crate::device::{Addressing, Device, Intent, Reason, Response};

/// What a receiver made of the bytes.
#[derive(Debug, Clone)]
pub(crate) struct Input<'a> {
    pub(crate) frame: &'a [u8],
    /// For a damaged frame, what it seems to say.
    pub(crate) adu: Adu,
    pub(crate) damage: Option<Reason>,
}

impl Input<'_> {
    pub(crate) fn function(&self) -> Function {
        pdu::function(&self.adu.pdu).unwrap_or(Function(0))
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Answer {
    /// Empty for silence.
    pub(crate) frame: Vec<u8>,
    pub(crate) closes: bool,
    /// On top of the device's usual reply time.
    pub(crate) delay: Duration,
    pub(crate) reason: Option<Reason>,
    pub(crate) event: Option<EventCode>,
}

pub(crate) struct Slave {
    pub(crate) device: Box<dyn Device>,
    pub(crate) framing: Framing,
    pub(crate) unit: Unit,
    serves_any_unit: bool,
    volatile: Vec<(Table, u32)>,
}

impl Slave {
    pub(crate) fn new(profile: &Profile, unit: Unit, device: Box<dyn Device>, serves_any_unit: bool) -> Self {
        // A changing value could leave its allowed range, and then could not be put back.
        let changing =
            profile.file.area.iter().filter(|area| area.volatile && area.min.is_none() && area.max.is_none());
        let volatile =
            changing.flat_map(|area| [area.from, area.to].map(|address| (area.table.into(), address.into()))).collect();
        let mut slave = Self { device, framing: profile.framing, unit, serves_any_unit, volatile };
        for known in &profile.file.known {
            known
                .span()
                .addresses()
                .zip(&known.values)
                .for_each(|(address, &value)| slave.poke(known.table.into(), address, value));
        }
        slave
    }

    pub(crate) fn peek(&mut self, table: Table, address: u32) -> Option<u16> {
        let place = self.device.locate(table, Span::at(address, 1).overlap(Span::ALL)?, Intent::Inspect).ok()?;
        cells::unpack(table, &place.load(), 1).pop()
    }

    /// Does nothing where there is no cell.
    pub(crate) fn poke(&mut self, table: Table, address: u32, value: u16) {
        if Span::ALL.contains(address)
            && let Ok(mut place) = self.device.locate(table, Span::at(address, 1), Intent::Inspect)
        {
            place.store(&cells::pack(table, &[value]));
        }
    }

    pub(crate) fn addressing(&self, unit: Unit) -> Option<Addressing> {
        match (self.framing.is_serial(), unit) {
            (true, Unit::BROADCAST) => Some(Addressing::Broadcast),
            (false, Unit::BROADCAST | Unit::SERVER) => Some(Addressing::Direct),
            _ => (unit == self.unit || self.serves_any_unit).then_some(Addressing::Direct),
        }
    }

    pub(crate) fn answer(&mut self, input: &Input<'_>) -> Answer {
        self.run_process();
        let (function, addressing) = (input.function(), self.addressing(input.adu.unit));
        let result = match (input.damage, addressing) {
            (Some(damage), _) => Err(damage),
            (None, None) => Err(Reason::OtherUnit),
            (None, Some(addressing)) => self.device.execute(function, &input.adu.pdu, addressing),
        };
        let reason = result.as_ref().err().copied();
        let (response, event) = match result {
            Ok(reply) => (Response::Pdu(reply), None),
            Err(reason) => self.device.refuse(function, reason, addressing.unwrap_or(Addressing::Direct)),
        };
        let frame = match &response {
            Response::Pdu(reply) if addressing == Some(Addressing::Direct) => {
                self.framing.encode(input.adu.transaction, input.adu.unit, reply)
            }
            _ => Vec::new(),
        };
        Answer { frame, closes: response == Response::Close, delay: Duration::ZERO, reason, event }
    }

    /// Makes the ends of each volatile area change, as a running process would.
    fn run_process(&mut self) {
        for index in 0..self.volatile.len() {
            let (table, address) = self.volatile[index];
            if let Some(value) = self.peek(table, address) {
                self.poke(table, address, value.wrapping_add(1) & table.largest_value());
            }
        }
    }
}
