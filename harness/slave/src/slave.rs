//! The clean slave: decides whether a frame is its own, has the device carry it out, and frames the reply.

use std::time::Duration;

use mbspec_profile::{Counter, Profile, WordOrder};
use mbspec_wire::{Adu, EventCode, Framing, Function, Table, Unit, pdu};

use crate::Habit;
use crate::device::{Addressing, Device, Reason, Response};
use crate::habits::Values;

/// What a counter gains with each frame: enough to carry within a few dozen.
const COUNTER_STEP: u16 = 0x0777;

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
    counters: Vec<Counter>,
    values: Values,
}

impl Slave {
    pub(crate) fn new(
        profile: &Profile,
        unit: Unit,
        device: Box<dyn Device>,
        serves_any_unit: bool,
        habits: &[Habit],
    ) -> Self {
        // A changing value could leave its allowed range, and then could not be put back.
        let changing =
            profile.file.area.iter().filter(|area| area.volatile && area.min.is_none() && area.max.is_none());
        let is_counter = |&(table, address): &(Table, u32)| {
            profile
                .supplement
                .counter
                .iter()
                .any(|each| Table::from(each.table) == table && each.span().contains(address))
        };
        let ends = changing.flat_map(|area| [area.from, area.to].map(|address| (area.table.into(), address.into())));
        let volatile = ends.filter(|end| !is_counter(end)).collect();
        let (counters, values) = (profile.supplement.counter.clone(), Values::new(habits));
        let mut slave = Self { device, framing: profile.framing, unit, serves_any_unit, volatile, counters, values };
        slave.values.adjust_all(slave.device.as_mut());
        for known in &profile.file.known {
            for (address, &value) in known.span().addresses().zip(&known.values) {
                slave.poke(known.table.into(), address, value);
            }
        }
        slave
    }

    pub(crate) fn peek(&mut self, table: Table, address: u32) -> Option<u16> {
        self.device.peek(table, address)
    }

    /// Does nothing where there is no such address.
    pub(crate) fn poke(&mut self, table: Table, address: u32, value: u16) {
        self.device.poke(table, address, value);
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
            (None, Some(addressing)) => self.values.execute(self.device.as_mut(), &input.adu.pdu, addressing),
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
        self.count();
    }

    /// Advances each counter.
    pub(crate) fn count(&mut self) {
        for counter in &self.counters {
            let mut addresses: Vec<u32> = counter.span().addresses().collect();
            if counter.word_order == WordOrder::HighFirst {
                addresses.reverse();
            }
            let mut carry = COUNTER_STEP;
            for address in addresses {
                let table = counter.table.into();
                let (sum, overflows) = self.device.peek(table, address).unwrap_or(0).overflowing_add(carry);
                self.device.poke(table, address, sum);
                carry = overflows.into();
            }
        }
    }
}
