//! The `Modbus_Slave` instruction behind a CM PtP.

use std::num::Wrapping;
use std::time::Duration;

use mbspec_profile::Profile;
use mbspec_profile::family::cm_ptp::{Cpu, DataArea, ModbusSlave};
use mbspec_wire::{EventCode, Function, Span, Table, pdu};

use super::modbus_pn::data_type;
use super::{Built, Reception};
use crate::device::{Addressing, Device, Intent, Reason, Response};
use crate::memory::{Bank, Memory, Place};
use crate::transfer::{Capacity, Transfer, exact_len, is_plain_write, require, word};

struct Instruction {
    tags: ModbusSlave,
    areas: Vec<DataArea>,
    memory: Memory,
    capacity: Capacity,
    counters: Counters,
}

/// The six of table 5-21, and the one behind FC 11.
#[derive(Default)]
struct Counters {
    requests: Wrapping<u16>,
    own_requests: Wrapping<u16>,
    bad_crc: Wrapping<u16>,
    broadcasts: Wrapping<u16>,
    exceptions: Wrapping<u16>,
    successes: Wrapping<u16>,
    events: Wrapping<u16>,
}

fn hold_reg_bank(tags: &ModbusSlave) -> Bank {
    tags.hold_reg.db.map_or(Bank::M, Bank::Db)
}

pub(super) fn build(profile: &Profile, tags: &ModbusSlave, mut memory: Memory, standard: Reception) -> Built {
    let image_bytes = if tags.cpu == Cpu::S1200 { 1024 } else { 32768 };
    memory.add(Bank::Q, tags.output_bytes.unwrap_or(image_bytes).into());
    memory.add(Bank::I, tags.input_bytes.unwrap_or(image_bytes).into());
    let areas: Vec<DataArea> = tags.data_areas.iter().copied().take_while(|area| area.data_type != 0).collect();
    for area in &areas {
        memory.add(Bank::Db(area.db), usize::from(area.length) * 2);
    }
    let hold_reg_end = usize::from(tags.hold_reg.byte) + tags.hold_reg.words as usize * 2;
    if memory.bank(hold_reg_bank(tags)).is_none_or(|bank| bank.len() < hold_reg_end) {
        memory.add(hold_reg_bank(tags), hold_reg_end);
    }
    let capacity = match (tags.performance_optimized, tags.extended_addressing) {
        (false, false) => Capacity::STANDARD,
        (false, true) => Capacity::new(1992, 124, 1960, 122),
        (true, false) => Capacity::new(216, 13, 136, 8),
        (true, true) => Capacity::new(208, 13, 128, 8),
    };
    let device = Instruction { tags: tags.clone(), areas, memory, capacity, counters: Counters::default() };
    (Box::new(device), standard.ending_after(profile.line.bit_times(35) + Duration::from_millis(tags.ichar_gap.into())))
}

impl Instruction {
    fn serve(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason> {
        let frame_len = request.len() + if self.tags.extended_addressing { 2 } else { 1 };
        require(!self.tags.performance_optimized || frame_len <= 24, Reason::Oversize)?;
        require(addressing == Addressing::Direct || is_plain_write(function), Reason::NotForBroadcast)?;
        match function {
            Function::DIAGNOSTICS => {
                let sub_function = word(request, 1)?;
                require(matches!(sub_function, 0 | 0x0A), Reason::SubFunction)?;
                exact_len(request, 5)?;
                if sub_function == 0x0A {
                    self.counters.events = Wrapping(0);
                }
                Ok(request.to_vec())
            }
            Function::EVENT_COUNTER if self.tags.event_counter => {
                exact_len(request, 1).map(|()| pdu::with_words(function, &[0, self.counters.events.0]))
            }
            _ => {
                let reply = Transfer::parse(function, request, self.capacity)?.run(self)?;
                self.counters.events += u16::from(addressing == Addressing::Direct);
                Ok(reply)
            }
        }
    }

    fn locate_in_image(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        let tags = &self.tags;
        let last_address = match (tags.cpu, table) {
            (Cpu::S1200, Table::Input) => 511,
            (Cpu::S1200, _) => 8191,
            _ => 9998,
        };
        let (bank, start, count, barred) = match (table, intent) {
            (Table::Coils, Intent::Write) => (Bank::Q, tags.qb_start, tags.qb_count, Reason::WriteBarred),
            (Table::Coils, _) => (Bank::Q, tags.qb_read_start, tags.qb_read_count, Reason::ReadBarred),
            _ => (Bank::I, tags.ib_read_start, tags.ib_read_count, Reason::ReadBarred),
        };
        let (first_bit, bits) = (span.start * table.value_bits(), span.count() * table.value_bits());
        require(
            span.start <= last_address && self.memory.place(bank, first_bit, table.value_bits()).is_some(),
            Reason::NoArea,
        )?;
        require(span.last() <= last_address, Reason::PastArea)?;
        let place = self.memory.place(bank, first_bit, bits).ok_or(Reason::PastArea)?;
        let window = Span::at(start.into(), count.into());
        require(
            intent == Intent::Inspect
                || (window.contains(first_bit / 8) && window.contains((first_bit + bits - 1) / 8)),
            barred,
        )?;
        Ok(place)
    }
}

impl Device for Instruction {
    fn execute(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason> {
        let result = self.serve(function, request, addressing);
        let (counters, direct) = (&mut self.counters, addressing == Addressing::Direct);
        counters.requests += 1;
        counters.own_requests += u16::from(direct);
        counters.broadcasts += u16::from(!direct);
        counters.successes += u16::from(direct && result.is_ok());
        result
    }

    fn refuse(&mut self, function: Function, reason: Reason, addressing: Addressing) -> (Response, Option<EventCode>) {
        use Reason::*;
        self.counters.requests += u16::from(reason.is_framing() && reason != Break);
        let (code, status) = match reason {
            Checksum | Incomplete | Gap => {
                self.counters.bad_crc += 1;
                (None, 0x8380)
            }
            Character => (None, 0x80E1),
            NotForBroadcast => (None, 0x8381),
            Function => (Some(1), 0x8381),
            Oversize => (None, 0x8382),
            NoQuantity | TooMany | ByteCount | TooShort | TooLong => (Some(3), 0x8382),
            NoArea | PastArea | CrossesBlock | WriteBarred | ReadBarred => (Some(2), 0x8383),
            CoilValue => (Some(3), 0x8384),
            SubFunction => (Some(3), 0x8385),
            _ => return (Response::Silence, None),
        };
        self.counters.exceptions += u16::from(code.is_some() && addressing == Addressing::Direct);
        (code.map_or(Response::Silence, |code| Response::exception(function, code)), Some(EventCode(status)))
    }

    fn locate(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        let of_type = || self.areas.iter().filter(|area| area.data_type == data_type(table));
        let holding =
            |address: u32| of_type().find(|area| Span::at(area.start.into(), area.length.into()).contains(address));
        let (bank, first_byte, addresses) = if of_type().next().is_some() {
            let area = holding(span.start).ok_or(Reason::NoArea)?;
            let addresses = Span::at(area.start.into(), area.length.into());
            require(span.end <= addresses.end || holding(addresses.end).is_none(), Reason::CrossesBlock)?;
            (Bank::Db(area.db), 0, addresses)
        } else if table == Table::Holding {
            (
                hold_reg_bank(&self.tags),
                u32::from(self.tags.hold_reg.byte),
                Span::at(self.tags.hr_start_offset.into(), self.tags.hold_reg.words),
            )
        } else {
            return self.locate_in_image(table, span, intent);
        };
        require(addresses.contains(span.start), Reason::NoArea)?;
        require(span.end <= addresses.end.min(0x1_0000), Reason::PastArea)?;
        let first_bit = first_byte * 8 + (span.start - addresses.start) * table.value_bits();
        self.memory.place(bank, first_bit, span.count() * table.value_bits()).ok_or(Reason::PastArea)
    }

    fn bank(&mut self, bank: Bank) -> Option<&mut [u8]> {
        self.memory.bank(bank)
    }

    fn diagnostics(&mut self) -> Option<String> {
        let Counters { requests, own_requests, bad_crc, broadcasts, exceptions, successes, .. } = self.counters;
        Some(format!(
            "Request_Count {requests}, Slave_Message_Count {own_requests}, Bad_CRC_Count {bad_crc}, \
             Broadcast_Count {broadcasts}, Exception_Count {exceptions}, Success_Count {successes}"
        ))
    }
}
