//! The PLC's side of a session, and what the run has learnt there.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::{Family, Memory, PlcBits, Profile};
use mbspec_wire::Span;

use super::search::Displacement;
use crate::s7::{Plc, PlcError};

/// The bytes on each side of a case's addresses that are watched.
pub(super) const MARGIN: u32 = 16;

pub(crate) struct Channel {
    pub(crate) plc: Box<dyn Plc>,
    /// The memories that were found to end, each with its length.
    lengths: BTreeMap<Memory, u32>,
    /// The surroundings of what mapping cases will write, before the run has written anything.
    surroundings: Vec<(PlcBits, Vec<u8>)>,
    /// A further case that shows one of these needs no long experiment.
    pub(super) confirmed: BTreeSet<Displacement>,
}

impl Channel {
    pub(crate) fn new(plc: Box<dyn Plc>) -> Self {
        Self { plc, lengths: BTreeMap::new(), surroundings: Vec::new(), confirmed: BTreeSet::new() }
    }

    /// Any write may spill onto a neighbour long before a mapping case shows it. Trouble is left for the cases to meet.
    pub(crate) fn note_surroundings(&mut self, profile: &Profile, targets: impl Iterator<Item = PlcBits>) {
        for target in targets {
            match self.first_look(profile, target) {
                Ok(look) => self.surroundings.push(look),
                Err(error) if error.is_about_place() => {}
                Err(_) => break,
            }
        }
    }

    pub(super) fn before_the_run(&self, place: PlcBits) -> Option<Vec<u8>> {
        let covers =
            |window: PlcBits| window.memory == place.memory && window.bits.overlap(place.bits) == Some(place.bits);
        let (window, bytes) = self.surroundings.iter().find(|&&(window, _)| covers(window))?;
        Some(place.cut_from(*window, bytes))
    }

    /// `None` if the PLC does not have all these bytes.
    fn try_read(&mut self, memory: Memory, bytes: Span) -> Result<Option<Vec<u8>>, PlcError> {
        match self.plc.read(memory, bytes) {
            Err(error) if error.is_about_place() => Ok(None),
            other => other.map(Some),
        }
    }

    /// As many of these bytes, from the first on, as the PLC has.
    pub(super) fn read_existing(&mut self, memory: Memory, bytes: Span) -> Result<Vec<u8>, PlcError> {
        let known = self.lengths.get(&memory).copied().unwrap_or(u32::MAX);
        let bytes = Span::from(bytes.start..bytes.end.min(known));
        if let Some(data) = self.try_read(memory, bytes)? {
            return Ok(data);
        }
        let (mut present, mut absent) = (bytes.start, bytes.end);
        // The first byte is tried first, since a whole DB is often absent.
        let mut length = present + 1;
        while present + 1 < absent {
            match self.try_read(memory, Span::at(length - 1, 1))? {
                Some(_) => present = length,
                None => absent = length,
            }
            length = present.midpoint(absent);
        }
        if present > bytes.start {
            self.lengths.insert(memory, present);
        }
        Ok(self.try_read(memory, (bytes.start..present).into())?.unwrap_or_default())
    }

    /// The target with such neighbours as exist, and what they hold. It is an error if the target itself does not exist.
    pub(super) fn first_look(&mut self, profile: &Profile, target: PlcBits) -> Result<(PlcBits, Vec<u8>), PlcError> {
        let (memory, own) = (target.memory, target.bytes());
        let start = own.start.saturating_sub(MARGIN);
        let mut end = own.end + MARGIN;
        if profile.family() == Family::ModbusPn {
            // The bytes after an area are the block's own, and it may write them.
            let is_shown = |byte: u32| profile.showing(PlcBits::of_bytes(memory, Span::at(byte, 1))).next().is_some();
            end = (own.end..end).find(|&byte| !is_shown(byte)).unwrap_or(end);
        }
        let data = self.read_existing(memory, (start..end).into())?;
        let window = Span::at(start, data.len() as u32);
        if window.end >= own.end {
            return Ok((PlcBits::of_bytes(memory, window), data));
        }
        Ok((PlcBits::of_bytes(memory, own), self.plc.read(memory, own)?))
    }
}
