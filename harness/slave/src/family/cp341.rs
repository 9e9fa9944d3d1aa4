//! The loadable slave driver of the CP 341 and CP 441-2, with the CPU behind it.

use std::time::Duration;

use mbspec_profile::family::cp341::{BitRange, Driver, FunctionBlock, MinMax, Mode};
use mbspec_profile::{Family, Profile};
use mbspec_wire::{EventCode, Function, Span, Table};

use super::{Built, Reception};
use crate::device::{Addressing, Device, Intent, Reason, Response};
use crate::memory::{Bank, Memory, Place};
use crate::transfer::{Capacity, Transfer, exact_len, is_plain_write, require, word};

const CAPACITY: Capacity = Capacity::new(2040, 127, 2040, 127);

struct Cp {
    driver: Driver,
    memory: Memory,
    most_timers: u32,
    /// Only the CP 441-2 has one.
    systat: Option<Systat>,
}

/// The first six events since it was last read (10.2.4).
#[derive(Default)]
struct Systat {
    events: Vec<EventCode>,
    overflow: bool,
}

pub(super) fn build(profile: &Profile, driver: &Driver, mut memory: Memory, standard: Reception) -> Built {
    let cpu = &driver.cpu;
    for (bank, size, bytes_each) in
        [(Bank::M, cpu.m, 1), (Bank::Q, cpu.q, 1), (Bank::I, cpu.i, 1), (Bank::T, cpu.t, 2), (Bank::C, cpu.c, 2)]
    {
        memory.add(bank, size.unwrap_or(65536) as usize * bytes_each);
    }
    let is_reachable = |number: u16| {
        [driver.holding_base_db, driver.input_base_db].iter().any(|&base| number.wrapping_sub(base) < 128)
    };
    for (&number, &words) in driver.data_blocks.iter().filter(|&(&number, _)| is_reachable(number)) {
        memory.add(Bank::Db(number), usize::from(words.min(512)) * 2);
    }
    let is_441 = profile.family() == Family::Cp441;
    let device = Cp {
        driver: driver.clone(),
        memory,
        most_timers: if is_441 { u32::MAX } else { 16 },
        systat: is_441.then(Systat::default),
    };
    let table_time = (Duration::from_millis(128) * 300 / profile.line.baud).max(Duration::from_micros(500));
    let multiplier = driver.multiplier.filter(|factor| (1..=10).contains(factor)).unwrap_or(1);
    let hunts_for = (driver.operating_mode() == Some(Mode::InterferenceSuppression)).then_some(profile.unit);
    (Box::new(device), Reception { hunts_for, ..standard.ending_after(table_time * multiplier.into()) })
}

fn is_enabled(limit: MinMax, first: u32, last: u32) -> bool {
    limit.max != 0 && first >= limit.min.into() && last <= limit.max.into()
}

impl Cp {
    /// Section 9.1: the range that holds the start address decides the memory.
    fn locate_bits(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        let (coils, inputs) = (&self.driver.coils, &self.driver.inputs);
        let ranges = match table {
            Table::Coils => [(Bank::M, coils.m), (Bank::Q, coils.q), (Bank::T, coils.t), (Bank::C, coils.c)],
            _ => [(Bank::M, inputs.m), (Bank::I, inputs.i), (Bank::T, None), (Bank::C, None)],
        };
        let holds_start = |range: &BitRange| (range.from..=range.to).contains(&(span.start as u16));
        let (bank, range) = ranges
            .into_iter()
            .find_map(|(bank, range)| Some((bank, range.filter(holds_start)?)))
            .ok_or(Reason::NoArea)?;
        let (offset, start) = (span.start - u32::from(range.from), u32::from(range.start));
        let in_words = matches!(bank, Bank::T | Bank::C);
        if in_words && intent != Intent::Inspect {
            require(intent == Intent::Read, Reason::NotWritable)?;
            require(span.count().is_multiple_of(16), Reason::WordCount)?;
            require(offset.is_multiple_of(16), Reason::WordOffset)?;
            require(span.count() / 16 <= self.most_timers, Reason::TooManyTimers)?;
        }
        require(span.last() <= range.to.into(), Reason::PastArea)?;
        let first_bit =
            if in_words { (start + offset / 16) * 16 + offset % 16 } else { (start + offset / 8) * 8 + offset % 8 };
        if intent == Intent::Write {
            let limits = &self.driver.write_limits;
            let limit = if bank == Bank::M { limits.m } else { limits.q };
            require(is_enabled(limit, first_bit / 8, (first_bit + span.count() - 1) / 8), Reason::WriteBarred)?;
        }
        let absent = if intent == Intent::Write { Reason::NoMemoryToWrite } else { Reason::NoMemory };
        self.memory.place(bank, first_bit, span.count()).ok_or(absent)
    }

    /// Section 9.3: the high seven bits count DBs from the base, the low nine are the word.
    fn locate_words(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        let base = if table == Table::Holding { self.driver.holding_base_db } else { self.driver.input_base_db };
        let number = base.checked_add((span.start >> 9) as u16).ok_or(Reason::BlockOverflow)?;
        let word_number = span.start & 0x1FF;
        if intent == Intent::Write {
            require(self.driver.instance_db != Some(number), Reason::InstanceDb)?;
            require(is_enabled(self.driver.write_limits.db, number.into(), number.into()), Reason::WriteBarred)?;
        }
        require(span.count() <= 512 - word_number, Reason::CrossesBlock)?;
        self.memory.bank(Bank::Db(number)).ok_or(Reason::NoBlock)?;
        self.memory.place(Bank::Db(number), word_number * 16, span.count() * 16).ok_or(Reason::BlockTooShort)
    }
}

impl Device for Cp {
    fn execute(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason> {
        require(addressing == Addressing::Direct || is_plain_write(function), Reason::NotForBroadcast)?;
        if function == Function::DIAGNOSTICS {
            require(word(request, 1)? == 0, Reason::SubFunction)?;
            return exact_len(request, 5).map(|()| request.to_vec());
        }
        let transfer = Transfer::parse(function, request, CAPACITY)?;
        require(self.driver.function_block == FunctionBlock::Running, Reason::Stopped)?;
        transfer.run(self)
    }

    fn refuse(&mut self, function: Function, reason: Reason, _: Addressing) -> (Response, Option<EventCode>) {
        use Reason::*;
        let (code, event) = match reason {
            Gap | Incomplete => (None, 0x0806),
            Character => (None, 0x080C),
            Break => (None, 0x080D),
            NotForBroadcast => (None, 0x0830),
            Function => (Some(1), 0x0831),
            NoQuantity | TooMany | WordCount => (Some(3), 0x0832),
            ByteCount | TooShort | TooLong => (Some(3), 0x0833),
            CoilValue => (Some(3), 0x0834),
            SubFunction => (Some(3), 0x0835),
            Checksum => (None, 0x0836),
            Overlap => (None, 0x0837),
            NoMemory | TooManyTimers => (Some(4), 0x0E38),
            NoBlock | BlockTooShort | CrossesBlock => (Some(4), 0x0E39),
            WordOffset => (Some(2), 0x0E50),
            NoArea => (Some(2), 0x0E51),
            WriteBarred | InstanceDb => (Some(2), 0x0E52),
            BlockOverflow => (Some(2), 0x0E53),
            PastArea => (Some(2), 0x0E54),
            NotWritable => (Some(2), 0x0E55),
            Stopped => (Some(4), 0x0E56),
            NoMemoryToWrite => (Some(4), 0x0E57),
            _ => return (Response::Silence, None),
        };
        match &mut self.systat {
            Some(systat) if systat.events.len() < 6 => systat.events.push(EventCode(event)),
            Some(systat) => systat.overflow = true,
            None => {}
        }
        (code.map_or(Response::Silence, |code| Response::exception(function, code)), Some(EventCode(event)))
    }

    fn locate(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        if table.holds_bits() { self.locate_bits(table, span, intent) } else { self.locate_words(table, span, intent) }
    }

    fn bank(&mut self, bank: Bank) -> Option<&mut [u8]> {
        self.memory.bank(bank)
    }

    fn diagnostics(&mut self) -> Option<String> {
        let Systat { events, overflow } = std::mem::take(self.systat.as_mut()?);
        let listed: Vec<String> = events.iter().map(EventCode::to_string).collect();
        Some(format!(
            "SYSTAT: error {}, overflow {}, events [{}]",
            u8::from(!events.is_empty()),
            u8::from(overflow),
            listed.join(", ")
        ))
    }
}
