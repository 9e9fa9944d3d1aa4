//! What our writes have done to the device, as far as the wire shows it.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_wire::{Function, Span, Table, packing, pdu};

use super::Addresses;
use super::addresses::Point;

/// Beyond this many different values, a register is taken to have been sent any.
const MOST_VALUES: usize = 64;

/// The values that each holding register has been sent, whether or not it took them.
#[derive(Default)]
pub(super) struct Patterns(BTreeMap<u32, Vec<u16>>);

/// The first register that a write aims at, and the values that it carries.
pub(super) fn carried(request: &[u8]) -> Option<(u32, Vec<u16>)> {
    let (address_at, data_at) = match pdu::function(request)? {
        Function::WRITE_REGISTER => (1, 3),
        Function::WRITE_REGISTERS => (1, 6),
        Function::READ_WRITE => (5, 10),
        Function::MASK_WRITE => (1, 5),
        _ => return None,
    };
    Some((pdu::word(request, address_at)?.into(), packing::unpack(Table::Holding, request.get(data_at..)?, u32::MAX)))
}

fn is_new(sent: &[u16], value: u16) -> bool {
    sent.len() < MOST_VALUES && !sent.contains(&value)
}

impl Patterns {
    pub(super) fn lack_any(&self, start: u32, values: &[u16]) -> bool {
        (start..).zip(values).any(|(address, &value)| self.0.get(&address).is_none_or(|sent| is_new(sent, value)))
    }

    pub(super) fn add(&mut self, start: u32, values: &[u16]) {
        for (address, &value) in (start..).zip(values) {
            let sent = self.0.entry(address).or_default();
            if is_new(sent, value) {
                sent.push(value);
            }
        }
    }

    /// Whether a write of ours could have left `value` there, even one that landed a little beside its aim.
    pub(super) fn explain(&self, (table, address): Point, value: u16) -> bool {
        let near = Span::at(address, 1).widened(2).addresses();
        table != Table::Holding
            || self.0.range(near).any(|(_, sent)| sent.len() >= MOST_VALUES || sent.contains(&value))
    }
}

#[derive(Default)]
pub(super) struct History {
    pub(super) patterns: Patterns,
    /// Addresses that have taken a write, or may have. `None` if the run was killed, and it is not known.
    pub(super) written: Option<Addresses>,
    /// Whether a read has shown a write that came just before it.
    pub(super) has_read_back: bool,
    /// The longest time that a broadcast write has been given before a read showed it.
    pub(super) broadcast_shown_after: Option<Duration>,
}
