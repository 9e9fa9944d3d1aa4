//! A slave that follows the Modbus specifications.

mod diagnostics;
mod identification;
mod records;

use std::collections::BTreeMap;

use mbspec_profile::file::{Access, AreaEntry, ProfileFile};
use mbspec_profile::{Alias, Profile};
use mbspec_wire::{EventCode, Function, Span, Table, packing, pdu, write_aims};

use super::{Built, Reception};
use crate::device::{Addressing, Device, Intent, Reason, Response};
use crate::memory::{Bank, Memory, Place};
use crate::transfer::{Capacity, Transfer, counted_data, exact_len, require, span_at, word};
use diagnostics::Diagnostics;

struct Standard {
    file: ProfileFile,
    /// By table and last address.
    areas: BTreeMap<(Table, u32), AreaEntry>,
    memory: Memory,
    capacity: Capacity,
    diagnostics: Diagnostics,
    aliases: Vec<Alias>,
}

pub(super) fn build(profile: &Profile, mut memory: Memory, standard: Reception) -> Built {
    let file = profile.file.clone();
    for table in Table::PRIMARY {
        memory.add(Bank::Table(table), table.data_len(0x1_0000));
    }
    for entry in &file.file {
        memory.add(Bank::Table(Table::File(entry.number)), usize::from(entry.records) * 2);
    }
    for area in &file.area {
        let (table, Some(value)) = (Table::from(area.table), area.put_back.or(area.min).or(area.max)) else { continue };
        if let Some(mut place) = place_in(&mut memory, table, area.span()) {
            place.store(&packing::pack(table, &vec![value; area.span().count() as usize]));
        }
    }
    let own = file.limits.clone().unwrap_or_default();
    let or = |own: Option<u16>, most| own.map_or(most, u32::from);
    let capacity = Capacity::new(
        or(own.read_bits, 2000),
        or(own.read_registers, 125),
        or(own.write_bits, 1968),
        or(own.write_registers, 123),
    );
    let areas = file.area.iter().map(|area| ((area.table.into(), area.to.into()), area.clone())).collect();
    let diagnostics = Diagnostics::new(file.diagnostics.clone().unwrap_or_else(|| vec![0]));
    let aliases = profile.supplement.alias.clone();
    for alias in &aliases {
        copy(&mut memory, alias.table.into(), alias.original(), alias.span());
    }
    (Box::new(Standard { file, areas, memory, capacity, diagnostics, aliases }), standard)
}

fn copy(memory: &mut Memory, table: Table, from: Span, to: Span) -> Option<()> {
    let data = place_in(memory, table, from)?.load();
    place_in(memory, table, to)?.store(&data);
    Some(())
}

fn place_in(memory: &mut Memory, table: Table, span: Span) -> Option<Place<'_>> {
    memory.place(Bank::Table(table), span.start * table.value_bits(), span.count() * table.value_bits())
}

impl Standard {
    fn area_at(&self, table: Table, address: u32) -> Option<&AreaEntry> {
        let (_, area) = self.areas.range((table, address)..=(table, u32::MAX)).next()?;
        area.span().contains(address).then_some(area)
    }

    /// Checks a write to holding registers without doing it.
    fn check_values(&mut self, span: Span, data: &[u8]) -> Result<(), Reason> {
        self.locate(Table::Holding, span, Intent::Write)?;
        let is_allowed = |(address, value): (u32, u16)| {
            self.area_at(Table::Holding, address)
                .is_some_and(|area| (area.min.unwrap_or(0)..=area.max.unwrap_or(u16::MAX)).contains(&value))
        };
        require(
            span.addresses().zip(packing::unpack(Table::Holding, data, span.count())).all(is_allowed),
            Reason::Value,
        )
    }

    fn store_registers(&mut self, span: Span, data: &[u8]) -> Result<(), Reason> {
        self.check_values(span, data)?;
        self.locate(Table::Holding, span, Intent::Write)?.store(data);
        Ok(())
    }

    /// Carries what a request has written over to the other address of each alias. The higher address is written last.
    fn follow_aliases(&mut self, request: &[u8]) {
        for alias in &self.aliases {
            let (low, high) = (alias.span().min(alias.original()), alias.span().max(alias.original()));
            for (table, written) in write_aims(request).into_iter().filter(|&(table, _)| table == alias.table.into()) {
                for (from, to) in [(high, low), (low, high)] {
                    if let Some(part) = written.overlap(from) {
                        copy(&mut self.memory, table, part, Span::at(to.start + part.start - from.start, part.count()));
                    }
                }
            }
        }
    }

    fn mask_write(&mut self, request: &[u8]) -> Result<Vec<u8>, Reason> {
        exact_len(request, 7)?;
        let (span, and, or) = (Span::at(word(request, 1)?, 1), word(request, 3)?, word(request, 5)?);
        let current = word(&self.locate(Table::Holding, span, Intent::Write)?.load(), 0)?;
        self.store_registers(span, &((current & and | or & !and) as u16).to_be_bytes())?;
        Ok(request.to_vec())
    }

    fn read_write(&mut self, request: &[u8]) -> Result<Vec<u8>, Reason> {
        let (read, write) =
            (span_at(request, 1, self.capacity.read_words)?, span_at(request, 5, self.capacity.write_words.min(121))?);
        let data = counted_data(request, 9, write.count() as usize * 2)?;
        self.locate(Table::Holding, read, Intent::Read)?;
        self.store_registers(write, data)?;
        self.follow_aliases(request);
        Ok(pdu::with_data(vec![request[0]], &self.locate(Table::Holding, read, Intent::Read)?.load()))
    }

    fn read_fifo(&self, request: &[u8]) -> Result<Vec<u8>, Reason> {
        exact_len(request, 3)?;
        let pointer = word(request, 1)? as u16;
        let queue = self.file.fifo.iter().find(|queue| queue.at == pointer).ok_or(Reason::NoQueue)?;
        let values = queue.values.as_deref().unwrap_or(&[0x0A0B, 0x0C0D]);
        let count = values.len() as u16;
        Ok(pdu::with_words(Function::READ_FIFO, &[&[2 + 2 * count, count], values].concat()))
    }

    fn serve(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason> {
        require(addressing == Addressing::Direct || function.writes(), Reason::NotForBroadcast)?;
        require(self.file.functions.iter().flatten().any(|&code| code == function.0), Reason::Function)?;
        match function {
            Function::EXCEPTION_STATUS => {
                exact_len(request, 1).map(|()| vec![function.0, self.file.exception_status.unwrap_or(0)])
            }
            Function::DIAGNOSTICS => self.diagnostics.serve(request),
            Function::EVENT_COUNTER => exact_len(request, 1).map(|()| self.diagnostics.event_counter()),
            Function::EVENT_LOG => exact_len(request, 1).map(|()| self.diagnostics.event_log()),
            Function::SERVER_ID => {
                let id = self.file.server_id.as_deref().unwrap_or(&[1]);
                exact_len(request, 1).map(|()| pdu::with_data(vec![function.0], &[id, &[0xFF]].concat()))
            }
            Function::READ_FILE => records::read(self, request),
            Function::WRITE_FILE => records::write(self, request),
            Function::MASK_WRITE => self.mask_write(request),
            Function::READ_WRITE => self.read_write(request),
            Function::READ_FIFO => self.read_fifo(request),
            Function::ENCAPSULATED => {
                identification::serve(&self.file.identification.clone().unwrap_or_default(), request)
            }
            _ => {
                let transfer = Transfer::parse(function, request, self.capacity)?;
                if let (Table::Holding, Some(data)) = (transfer.table, transfer.data) {
                    self.check_values(transfer.span, data)?;
                }
                transfer.run(self)
            }
        }
    }
}

impl Device for Standard {
    fn execute(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason> {
        self.diagnostics.receive(request, addressing)?;
        let reply = self.serve(function, request, addressing)?;
        self.follow_aliases(request);
        self.diagnostics.succeeded(request);
        Ok(reply)
    }

    fn refuse(&mut self, function: Function, reason: Reason, addressing: Addressing) -> (Response, Option<EventCode>) {
        use Reason::*;
        let code = match reason {
            Function | SubFunction => Some(1),
            NoArea | PastArea | NotWritable | ReadBarred | FileType | NoQueue | NoObject => Some(2),
            NoQuantity | TooMany | ByteCount | TooShort | TooLong | CoilValue | Value | ReadCode => Some(3),
            HeaderLength => return (Response::Close, None),
            _ => None,
        };
        self.diagnostics.refused(reason, code.is_some(), addressing);
        (code.map_or(Response::Silence, |code| Response::exception(function, code)), None)
    }

    fn locate(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        if let Table::File(number) = table {
            let file = self
                .file
                .file
                .iter()
                .find(|file| file.number == number && span.start < file.records.into())
                .ok_or(Reason::NoArea)?;
            require(intent != Intent::Write || !file.read_only, Reason::NotWritable)?;
            return place_in(&mut self.memory, table, span).ok_or(Reason::PastArea);
        }
        let mut address = span.start;
        while address < span.end {
            let area = self.area_at(table, address).ok_or(if address == span.start {
                Reason::NoArea
            } else {
                Reason::PastArea
            })?;
            require((intent, area.access) != (Intent::Write, Some(Access::ReadOnly)), Reason::NotWritable)?;
            require((intent, area.access) != (Intent::Read, Some(Access::WriteOnly)), Reason::ReadBarred)?;
            address = area.span().end;
        }
        place_in(&mut self.memory, self.file.home_of(table), span).ok_or(Reason::PastArea)
    }

    fn bank(&mut self, bank: Bank) -> Option<&mut [u8]> {
        self.memory.bank(bank)
    }

    fn delimiter(&self) -> u8 {
        self.diagnostics.delimiter
    }
}
