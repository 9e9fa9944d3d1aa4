//! A reference slave as the command line uses it: one device, reached through any number of receivers.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mbspec_link::{Acceptor, Station};
use mbspec_profile::{Memory, PlcBits, Profile};
use mbspec_wire::{EventCode, Span, Table, Unit, packing};

use crate::faults::Firmware;
use crate::habits::{Moment, Timing};
use crate::receiver::{self, Wiring};
use crate::slave::{Answer, Input, Slave};
use crate::{Bank, Fault, Habit, Pace, family};

/// Events that nobody takes are dropped, oldest first.
const DIAGNOSTIC_BUFFER: usize = 64;

/// One request and what became of it.
pub struct Logged<'a> {
    pub request: &'a [u8],
    /// Empty for silence.
    pub reply: &'a [u8],
    pub closes: bool,
    pub event: Option<EventCode>,
}

type Log = Box<dyn FnMut(&Logged<'_>) + Send>;

#[derive(Default)]
pub struct Options {
    /// In place of the profile's, for a second slave on the bus.
    pub unit: Option<Unit>,
    pub fault: Option<&'static Fault>,
    /// Decides what memory holds at the start.
    pub process_data: u64,
    pub reply_time: Duration,
    pub log: Option<Log>,
}

pub(crate) struct Core {
    firmware: Firmware,
    timing: Timing,
    events: VecDeque<EventCode>,
    log: Option<Log>,
}

impl Core {
    pub(crate) fn answer(&mut self, input: &Input<'_>, moment: Moment) -> Answer {
        let answer = self.timing.answer(&mut self.firmware, input, moment);
        if let Some(event) = answer.event {
            self.events.drain(..(self.events.len() + 1).saturating_sub(DIAGNOSTIC_BUFFER));
            self.events.push_back(event);
        }
        if let Some(log) = &mut self.log {
            log(&Logged { request: input.frame, reply: &answer.frame, closes: answer.closes, event: answer.event });
        }
        answer
    }

    pub(crate) fn note_reply_end(&mut self, end: Duration) {
        self.timing.note_reply_end(end);
    }

    pub(crate) fn delimiter(&self) -> u8 {
        self.firmware.slave.device.delimiter()
    }
}

#[derive(Clone)]
pub struct Reference {
    core: Arc<Mutex<Core>>,
    pub(crate) wiring: Wiring,
    faults: Vec<&'static Fault>,
}

impl Reference {
    /// It has the habits that the profile declares.
    pub fn new(profile: &Profile, options: Options) -> Self {
        Self::with_habits(profile, options, &[])
    }

    /// It has these habits too, of which the profile need know nothing.
    pub fn with_habits(profile: &Profile, options: Options, habits: &[Habit]) -> Self {
        let habits = [&Habit::declared_in(profile), habits].concat();
        let (device, mut reception) = family::build(profile, options.process_data);
        let unit = options.unit.unwrap_or(profile.unit);
        if reception.hunts_for.is_some() {
            reception.hunts_for = Some(unit);
        }
        let slave = Slave::new(profile, unit, device, reception.serves_any_unit, &habits);
        let wiring = Wiring::new(profile, reception, options.reply_time);
        let (firmware, timing) = (Firmware::new(slave, profile), Timing::new(&habits));
        let core = Core { firmware, timing, events: VecDeque::new(), log: options.log };
        Self { core: Arc::new(Mutex::new(core)), wiring, faults: Vec::new() }.with_faults(options.fault.as_slice())
    }

    /// Plants these beside any that it has. It must not have been connected to a link yet.
    pub fn with_faults(mut self, faults: &[&'static Fault]) -> Self {
        for &fault in faults {
            fault.miswire(&mut self.wiring);
            self.core().firmware.plant(fault);
            self.faults.push(fault);
        }
        self
    }

    pub(crate) fn core(&self) -> MutexGuard<'_, Core> {
        self.core.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Its receiver for a serial line, or for one connection.
    pub fn station(&self, pace: Pace) -> Box<dyn Station> {
        self.receiver(pace, Arc::new(()), 0, Duration::ZERO)
    }

    fn receiver(&self, pace: Pace, ticket: Arc<()>, ordinal: u64, opened: Duration) -> Box<dyn Station> {
        let station = receiver::build(self.clone(), pace, ticket, opened);
        self.faults.iter().fold(station, |station, fault| fault.wrap(station, ordinal))
    }

    pub fn acceptor(&self, pace: Pace) -> Acceptor {
        // Each connection holds a ticket, so the count of holders is the count of connections.
        let (reference, tickets, mut accepted) = (self.clone(), Arc::new(()), 0..);
        Box::new(move |now| {
            let has_room = Arc::strong_count(&tickets) <= reference.wiring.reception.connections;
            has_room.then(|| reference.receiver(pace, tickets.clone(), accepted.next().unwrap_or_default(), now))
        })
    }

    /// Empties the diagnostic buffer.
    pub fn take_events(&self) -> Vec<EventCode> {
        self.core().events.drain(..).collect()
    }

    /// SYSTAT or the instance's counters, where the family has them.
    pub fn diagnostics(&self) -> Option<String> {
        self.core().firmware.slave.device.diagnostics()
    }

    /// The value behind an address, whatever protects it.
    pub fn peek(&self, table: Table, address: u32) -> Option<u16> {
        self.core().firmware.slave.peek(table, address)
    }

    /// Lets the writes land that are due by `now`, as they do when the next frame comes.
    pub fn pass_time(&self, now: Duration) {
        let core = &mut *self.core();
        core.timing.land_writes(&mut core.firmware.slave, now);
    }

    /// Bytes of the PLC's memory as its CPU sees them. `None` if it does not have them all.
    pub fn read_plc(&self, memory: Memory, bytes: Span) -> Option<Vec<u8>> {
        let mut data = vec![0; bytes.count() as usize];
        self.visit_plc(PlcBits::of_bytes(memory, bytes), |bank, at, index| {
            packing::copy_bits(bank, at, &mut data, index, 1)
        })?;
        Some(data)
    }

    /// As the CPU would. `None` if it does not have all these bits.
    pub fn write_plc(&self, place: PlcBits, data: &[u8]) -> Option<()> {
        self.visit_plc(place, |bank, at, index| packing::copy_bits(data, index, bank, at, 1))
    }

    /// Gives `visit` each bit's bank, its position there, and its position in `place`.
    fn visit_plc(&self, place: PlcBits, mut visit: impl FnMut(&mut [u8], usize, usize)) -> Option<()> {
        let Firmware { slave, profile, .. } = &mut self.core().firmware;
        if slave.device.bank(Bank::of(place.memory)?)?.len() < place.bytes().end as usize {
            return None;
        }
        for byte in place.bytes().addresses() {
            let (memory, lowest) =
                self.faults.iter().fold((place.memory, 8 * byte), |bit, fault| fault.misplace(profile, bit));
            let bank = slave.device.bank(Bank::of(memory)?)?;
            for bit in Span::at(8 * byte, 8).overlap(place.bits)?.addresses() {
                visit(bank, (lowest ^ (bit % 8)) as usize, (bit - place.bits.start) as usize);
            }
        }
        Some(())
    }

    /// Works on a bank of memory as the PLC's program would. `None` if there is no such bank.
    pub fn with_bank<T>(&self, bank: Bank, work: impl FnOnce(&mut [u8]) -> T) -> Option<T> {
        self.core().firmware.slave.device.bank(bank).map(work)
    }
}
