//! Habits of value: unlisted addresses that read as a constant, and registers that clamp or round.

use mbspec_profile::habits::Rounding;
use mbspec_wire::{Function, Span, Table, packing, pdu, write_aims};

use super::Habit;
use crate::device::{Addressing, Device, Intent, Reason};

/// Stands between the slave and its application layer.
pub(crate) struct Values {
    /// The later of two that cover a register counts.
    habits: Vec<Habit>,
}

impl Values {
    pub(crate) fn new(habits: &[Habit]) -> Self {
        let is_of_values = |habit: &&Habit| matches!(habit, Habit::UnlistedConstant(_) | Habit::Adjusts { .. });
        Self { habits: habits.iter().filter(is_of_values).cloned().collect() }
    }

    pub(crate) fn execute(
        &self,
        device: &mut dyn Device,
        request: &[u8],
        addressing: Addressing,
    ) -> Result<Vec<u8>, Reason> {
        let function = pdu::function(request).unwrap_or(Function(0));
        match device.execute(function, request, addressing) {
            result if self.habits.is_empty() => result,
            Ok(reply) if function.writes() => Ok(self.after_write(device, request, reply)),
            Err(reason @ (Reason::NoArea | Reason::PastArea)) => self.read_unlisted(device, request).ok_or(reason),
            result => result,
        }
    }

    /// Memory never holds what a write could not have left there.
    pub(crate) fn adjust_all(&self, device: &mut dyn Device) {
        for habit in &self.habits {
            let Habit::Adjusts { span, range, .. } = habit else { continue };
            // Spread over the range, since values that were all clamped alike would hide a read of the wrong one.
            let most = u16::try_from(*range.end()).unwrap_or(u16::MAX);
            for address in span.addresses() {
                if let Some(value) = device.peek(Table::Holding, address).filter(|&value| value > most) {
                    device.poke(Table::Holding, address, value % most.max(1));
                }
            }
            self.adjust(device, *span);
        }
    }

    fn after_write(&self, device: &mut dyn Device, request: &[u8], mut reply: Vec<u8>) -> Vec<u8> {
        for (table, span) in write_aims(request) {
            if table == Table::Holding {
                self.adjust(device, span);
            }
        }
        // FC 23 reads what its write has left.
        if pdu::function(request) == Some(Function::READ_WRITE)
            && let Some((start, count)) = pdu::word(request, 1).zip(pdu::word(request, 3))
            && let Ok(place) = device.locate(Table::Holding, Span::at(start.into(), count.into()), Intent::Inspect)
        {
            reply.truncate(2);
            place.append_to(&mut reply);
        }
        reply
    }

    fn adjust(&self, device: &mut dyn Device, span: Span) {
        for address in span.addresses() {
            if let Some(kept) = device.peek(Table::Holding, address).and_then(|value| self.kept(address, value)) {
                device.poke(Table::Holding, address, kept);
            }
        }
    }

    /// `None` if the register keeps whatever it is given.
    fn kept(&self, address: u32, value: u16) -> Option<u16> {
        let covers = |habit: &&Habit| matches!(habit, Habit::Adjusts { span, .. } if span.contains(address));
        let Habit::Adjusts { range, signed, step, rounding, .. } = self.habits.iter().rfind(covers)? else {
            return None;
        };
        let step = i32::from(*step).max(1);
        let (number, bottom, top) =
            if *signed { (value.cast_signed().into(), -0x8000, 0x7FFF) } else { (i32::from(value), 0, 0xFFFF) };
        let lift = match rounding {
            Rounding::Down => 0,
            Rounding::Up => step - 1,
            _ => step / 2,
        };
        let rounded = ((number + lift).div_euclid(step) * step).min(*range.end()).max(*range.start());
        // A multiple that the register cannot hold gives way to the next one that it can.
        Some(rounded.clamp(bottom / step * step, top / step * step) as u16)
    }

    fn read_unlisted(&self, device: &mut dyn Device, request: &[u8]) -> Option<Vec<u8>> {
        let function = pdu::function(request).filter(|function| matches!(function.0, 1..=4))?;
        let table = function.table()?;
        let constant = self.habits.iter().rev().find_map(|habit| match habit {
            Habit::UnlistedConstant(constants) => constants.iter().find(|(other, _)| *other == table),
            _ => None,
        })?;
        let span = Span::at(pdu::word(request, 1)?.into(), pdu::word(request, 3)?.into());
        if span.end > Span::ALL.end {
            return None;
        }
        let read = |address: u32| match device.locate(table, Span::at(address, 1), Intent::Read) {
            Ok(place) => packing::unpack(table, &place.load(), 1).pop(),
            Err(Reason::NoArea) => Some(constant.1),
            Err(_) => None,
        };
        let values: Vec<u16> = span.addresses().map(read).collect::<Option<_>>()?;
        Some(pdu::with_data(vec![function.0], &packing::pack(table, &values)))
    }
}
