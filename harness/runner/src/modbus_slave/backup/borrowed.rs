//! Memory that is set from the PLC's side. It is saved to disk first, and given back as soon as its case ends.

use std::time::Duration;

use mbspec_profile::PlcBits;
use mbspec_wire::{Span, Table, hex, packing};
use serde::{Deserialize, Serialize};

use super::Backup;
use super::journal::Entry;
use crate::RunError;
use crate::modbus_slave::record::Lost;
use crate::s7::{Plc, PlcError};

/// Before each try to put a value back. Together they give a lost connection 15 s to return.
const PAUSES_MS: [u64; 8] = [0, 50, 200, 1000, 2250, 2500, 4000, 5000];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Borrowed {
    pub(super) place: PlcBits,
    #[serde(with = "hex")]
    saved: Vec<u8>,
    /// All that may be set there, one after the other.
    #[serde(with = "hex")]
    patterns: Vec<u8>,
    /// The Modbus addresses that should show it, if it is a case's own memory.
    pub(super) addresses: Option<(Table, Span)>,
}

impl Borrowed {
    /// For one that comes from a file.
    pub(super) fn is_whole(&self) -> bool {
        let length = self.place.bits.count().div_ceil(8) as usize;
        length > 0 && self.saved.len() == length && self.patterns.len().is_multiple_of(length)
    }

    fn read(&self, plc: &mut dyn Plc) -> Result<Vec<u8>, PlcError> {
        let (memory, bytes) = (self.place.memory, self.place.bytes());
        Ok(self.place.cut_from(PlcBits::of_bytes(memory, bytes), &plc.read(memory, bytes)?))
    }

    /// How many bytes of `now` are a pattern's, and not the saved ones.
    fn bytes_of_ours(&self, now: &[u8]) -> usize {
        let in_pattern = |pattern: &[u8]| {
            now.iter().zip(pattern).zip(&self.saved).filter(|((now, ours), saved)| now == ours && now != saved).count()
        };
        self.patterns.chunks(self.saved.len().max(1)).map(in_pattern).max().unwrap_or(0)
    }

    /// Whether it has been shown to be back. What the program has rewritten since counts as that.
    fn try_to_put_back(&self, plc: &mut dyn Plc) -> Result<bool, PlcError> {
        if self.read(plc)? == self.saved {
            return Ok(true);
        }
        plc.write(self.place, &self.saved)?;
        Ok(self.bytes_of_ours(&self.read(plc)?) == 0)
    }

    fn put_back(&self, plc: &mut dyn Plc, pause: &mut dyn FnMut(Duration)) -> Result<(), RunError> {
        let mut why = String::new();
        for milliseconds in PAUSES_MS {
            pause(Duration::from_millis(milliseconds));
            why = match self.try_to_put_back(plc) {
                Ok(true) => return Ok(()),
                Ok(false) => "it keeps the test pattern".to_owned(),
                Err(error) => error.to_string(),
            };
        }
        Err(RunError::NoDevice(format!(
            "{} held {}, and could not be put back: {why}. Then use `mbspec restore`",
            self.place,
            hex::spaced(&self.saved)
        )))
    }

    pub(super) fn lost(&self) -> Option<Lost> {
        let (table, span) = self.addresses?;
        Some(Lost { table, span, saved: packing::unpack(table, &self.saved, span.count()) })
    }
}

impl Backup {
    /// Whether memory that was set from the PLC's side is still to be put back.
    pub fn owes_plc(&self) -> bool {
        !self.borrowed.is_empty()
    }

    pub(crate) fn has_borrowed(&self, place: PlcBits) -> bool {
        self.borrowed.iter().any(|borrowed| borrowed.place == place)
    }

    /// It replaces any earlier entry for the same place.
    pub(crate) fn borrow(
        &mut self,
        place: PlcBits,
        saved: Vec<u8>,
        patterns: &[Vec<u8>],
        addresses: Option<(Table, Span)>,
    ) -> Result<(), RunError> {
        let borrowed = Borrowed { place, saved, patterns: patterns.concat(), addresses };
        self.journal.append(&[Entry::Borrowed(borrowed.clone())])?;
        self.note_borrowed(borrowed);
        Ok(())
    }

    /// The device has been shown to overwrite this place. It gets `original` back now, and again after the last write.
    pub(crate) fn note_spill(&mut self, place: PlcBits, original: Vec<u8>) -> Result<(), RunError> {
        self.borrow(place, original.clone(), &[], None)?;
        if self.spilt.iter().all(|(earlier, _)| *earlier != place) {
            self.spilt.push((place, original));
        }
        Ok(())
    }

    /// After the Modbus side has been restored, whose writes may have spilt too.
    pub(crate) fn undo_spills(&mut self, plc: &mut dyn Plc, pause: &mut dyn FnMut(Duration)) -> Result<(), RunError> {
        while let Some((place, saved)) = self.spilt.pop() {
            self.borrow(place, saved, &[], None)?;
            self.give_back(plc, pause)?;
        }
        Ok(())
    }

    pub(super) fn note_borrowed(&mut self, borrowed: Borrowed) {
        self.borrowed.retain(|earlier| earlier.place != borrowed.place);
        self.borrowed.push(borrowed);
    }

    fn note_returned(&mut self) -> Result<(), RunError> {
        let Some(Borrowed { place, addresses, .. }) = self.borrowed.pop() else { return Ok(()) };
        self.returned.extend(addresses);
        self.journal.append(&[Entry::Returned { place }])
    }

    /// Puts back all that is borrowed. No interrupt cuts it short.
    pub(crate) fn give_back(&mut self, plc: &mut dyn Plc, pause: &mut dyn FnMut(Duration)) -> Result<(), RunError> {
        while let Some(borrowed) = self.borrowed.last() {
            borrowed.put_back(plc, pause)?;
            self.note_returned()?;
        }
        Ok(())
    }

    /// After a run was killed or had lost the PLC. It comes before [`Self::restore_later`], since what was saved here
    /// may be a pattern that Modbus had written.
    pub fn give_back_later(&mut self, plc: &mut dyn Plc) -> Result<(), RunError> {
        while let Some(borrowed) = self.borrowed.last() {
            let now = borrowed.read(plc).map_err(|error| RunError::NoDevice(error.to_string()))?;
            let is_written_by_modbus =
                borrowed.addresses.is_some_and(|(table, span)| self.touched.missing(table, span) != [span]);
            if self.is_forced || borrowed.bytes_of_ours(&now) >= now.len().min(2) {
                borrowed.put_back(plc, &mut std::thread::sleep)?;
            } else if now != borrowed.saved && !is_written_by_modbus {
                return Err(RunError::NoDevice(format!(
                    "{} holds neither what was saved ({}) nor what the run set, so nothing was written. Check [plc]. If it \
                     is the same PLC and the saved value still applies, add --force",
                    borrowed.place,
                    hex::spaced(&borrowed.saved)
                )));
            }
            self.note_returned()?;
        }
        Ok(())
    }
}
