//! The `MODBUSPN` block as server, with its data blocks.

use mbspec_profile::Profile;
use mbspec_profile::family::modbus_pn::ModbusPn;
use mbspec_wire::{EventCode, Function, Span, Table};

use super::{Built, Reception};
use crate::device::{Addressing, Device, Intent, Reason, Response};
use crate::memory::{Bank, Memory, Place};
use crate::transfer::{Capacity, Transfer, require};

struct Server {
    block: ModbusPn,
    memory: Memory,
}

/// Siemens's number for a table.
pub(super) fn data_type(table: Table) -> u16 {
    match table {
        Table::Coils => 1,
        Table::Discrete => 2,
        Table::Holding => 3,
        Table::Input => 4,
        Table::File(_) => u16::MAX,
    }
}

pub(super) fn build(profile: &Profile, block: &ModbusPn, mut memory: Memory, standard: Reception) -> Built {
    for area in block.data_area.iter().filter(|area| area.data_type != 0) {
        let reach = u32::from(area.end - area.start);
        let needed = if area.data_type > 2 { (reach + 1) * 2 + 2 } else { reach / 8 + 3 };
        memory.add(Bank::Db(area.db), area.shortened_to_bytes.or(area.db_bytes).unwrap_or(needed) as usize);
    }
    let reception = Reception {
        header_lengths: 3..=253,
        receive_timeout: Some(block.receive_timeout()),
        connections: profile.file.tcp.connections.map_or(1, usize::from),
        serves_any_unit: true,
        ..standard
    };
    (Box::new(Server { block: block.clone(), memory }), reception)
}

impl Device for Server {
    fn execute(&mut self, function: Function, request: &[u8], _: Addressing) -> Result<Vec<u8>, Reason> {
        require(self.block.enq_enr, Reason::Stopped)?;
        Transfer::parse(function, request, Capacity::STANDARD)?.run(self)
    }

    fn refuse(&mut self, function: Function, reason: Reason, _: Addressing) -> (Response, Option<EventCode>) {
        use Reason::*;
        let (code, status) = match reason {
            Function => (Some(1), 0xA00B),
            NoArea | PastArea | CrossesBlock => (Some(2), 0xA006),
            BlockTooShort => (Some(2), 0xA003),
            NoQuantity | TooMany => (Some(3), 0xA005),
            CoilValue => (Some(3), 0xA01B),
            NotWritable => (Some(4), 0xA086),
            ByteCount => (None, 0xA00C),
            TooShort | TooLong => (None, 0xA00E),
            ProtocolId => (None, 0xA00F),
            HeaderLength => (None, 0xA01A),
            Timeout => (None, 0xA100),
            _ => return (Response::Silence, None),
        };
        (code.map_or(Response::Close, |code| Response::exception(function, code)), Some(EventCode(status)))
    }

    fn locate(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        let holding = |address: u32| {
            self.block.data_area.iter().find(|area| {
                area.data_type == data_type(table) && Span::inclusive(area.start, area.end).contains(address)
            })
        };
        let area = holding(span.start).ok_or(Reason::NoArea)?;
        let beyond = if holding(u32::from(area.end) + 1).is_some() { Reason::CrossesBlock } else { Reason::PastArea };
        require(span.last() <= area.end.into(), beyond)?;
        let (first_bit, bits) =
            ((span.start - u32::from(area.start)) * table.value_bits(), span.count() * table.value_bits());
        // The DB's last two bytes are the block's own.
        self.memory.place(Bank::Db(area.db), first_bit, bits + 16).ok_or(Reason::BlockTooShort)?;
        require(intent != Intent::Write || !area.write_protected, Reason::NotWritable)?;
        self.memory.place(Bank::Db(area.db), first_bit, bits).ok_or(Reason::BlockTooShort)
    }

    fn bank(&mut self, bank: Bank) -> Option<&mut [u8]> {
        self.memory.bank(bank)
    }
}
