//! The PLC's side of a run: the reference slave's own memory, or a CPU over the S7 channel.

use mbspec_profile::family::cm_ptp::Cpu;
use mbspec_profile::{Memory, PlcBits, PlcView, Profile};
use mbspec_runner::s7::{Client, Endpoint, Plc, PlcError};
use mbspec_slave::Reference;
use mbspec_suites::MappingCheck;
use mbspec_wire::{Span, hex};

use crate::console;
use crate::exit::Failure;
use crate::target::Wiring;

/// More places than this are counted, not named.
const NAMED: usize = 24;

pub(super) struct Observer(pub(super) Reference);

impl Plc for Observer {
    fn read(&mut self, memory: Memory, bytes: Span) -> Result<Vec<u8>, PlcError> {
        self.0.read_plc(memory, bytes).ok_or(PlcError::OutOfRange(PlcBits::of_bytes(memory, bytes)))
    }

    fn write(&mut self, place: PlcBits, data: &[u8]) -> Result<(), PlcError> {
        self.0.write_plc(place, data).ok_or(PlcError::OutOfRange(place))
    }
}

struct Traced(Client);

impl Plc for Traced {
    fn read(&mut self, memory: Memory, bytes: Span) -> Result<Vec<u8>, PlcError> {
        let (place, read) = (PlcBits::of_bytes(memory, bytes), self.0.read(memory, bytes));
        let shown = read.as_ref().map_or_else(|_| "refused or lost".to_owned(), |data| hex::spaced(data));
        console::note(format!("{:>11} < {place}: {}", "S7", mbspec_record::text::excerpt(&shown, None)));
        read
    }

    fn write(&mut self, place: PlcBits, data: &[u8]) -> Result<(), PlcError> {
        console::note(format!("{:>11} > {place}: {}", "S7", hex::spaced(data)));
        self.0.write(place, data)
    }
}

/// The profile, with the mapping suite if its family has one.
pub(super) fn seen(mut profile: Profile, view: PlcView) -> Profile {
    profile.supplement.plc_view = profile.maps_to_plc().then_some(view);
    profile
}

impl Wiring {
    pub(super) fn plc_view(&self) -> PlcView {
        match (self.target.is_outside(), &self.plc) {
            (false, _) => PlcView::Observer,
            (true, Some(_)) => PlcView::S7,
            (true, None) => PlcView::Unseen,
        }
    }

    pub(super) fn plc_endpoint(&self, profile: &Profile) -> Option<Endpoint> {
        let is_newer =
            profile.file.modbus_slave.as_ref().is_some_and(|slave| matches!(slave.cpu, Cpu::S1200 | Cpu::S1500));
        let section = self.plc.as_ref().filter(|_| self.target.is_outside() && profile.maps_to_plc())?;
        Some(section.endpoint(if is_newer { Endpoint::S7_1200_SLOT } else { Endpoint::S7_300_SLOT }))
    }

    pub(super) fn connect_plc(&self, endpoint: &Endpoint) -> Result<Box<dyn Plc>, Failure> {
        let client = Client::connect(endpoint).map_err(Failure::rig)?;
        Ok(if self.args.trace { Box::new(Traced(client)) } else { Box::new(client) })
    }
}

pub(super) fn announce(used: &[(MappingCheck, PlcBits)]) {
    let mut set: Vec<PlcBits> =
        used.iter().filter(|&&(check, _)| check == MappingCheck::Set).map(|&(_, place)| place).collect();
    set.sort_by_key(|place| (place.memory, place.bits));
    set.dedup_by(|next, before| {
        let adjoins = next.memory == before.memory && next.bits.start <= before.bits.end;
        if adjoins {
            before.bits.end = before.bits.end.max(next.bits.end);
        }
        adjoins
    });
    let places: Vec<String> = set.iter().map(PlcBits::to_string).collect();
    if !places.is_empty() {
        let more = if places.len() > NAMED { format!(" and {} more", places.len() - NAMED) } else { String::new() };
        let named = places[..places.len().min(NAMED)].join(", ");
        console::line(format!(
            "Over S7 it will set {named}{more}. Each is saved first, and put back as its case ends."
        ));
    }
}
