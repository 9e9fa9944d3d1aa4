//! Finding out whether a difference between Modbus and the PLC is the device's doing, or the program's.

use std::time::Duration;

use mbspec_profile::PlcBits;
use mbspec_suites::MappingCheck;
use mbspec_wire::Span;

use super::{Displacement, Pace, SCAN, Search, Stop, Trial};
use crate::modbus_slave::judge::mapping::Flaw;
use crate::modbus_slave::record::sighting::{Action, Look};

/// Between the looks at memory that is left alone. They are uneven, so that no cycle keeps in step with them, and
/// together longer than the two slow rounds, so that none changes in those unless it has changed here.
const IDLE_MS: [u64; 10] = [3, 7, 13, 29, 53, 97, 149, 211, 283, 359];
const SLOW_ROUNDS: usize = 2;

impl Trial<'_, '_, '_> {
    pub(super) fn experiment(&mut self) -> Result<(), Stop> {
        self.search()?;
        let is_settled = match self.displacement()? {
            Some(displacement) => self.channel.confirmed.contains(&displacement),
            // A read that was only too soon after the pattern was set.
            None => self.subject.check == MappingCheck::Set,
        };
        if is_settled {
            return Ok(());
        }
        self.control()?;
        if !self.comparison()?.is_in_doubt() {
            return Ok(());
        }
        let spilt = self.spilt()?;
        for _ in 0..SLOW_ROUNDS {
            let mut looks = vec![self.look(Action::Nothing)?];
            for &bits in &spilt {
                self.undo(bits, &mut looks)?;
            }
            self.round(&mut looks, Pace::Slow)?;
            self.sighting.rounds.push(looks);
        }
        if matches!(self.comparison()?.flaw(), Some(Flaw::Spill { .. })) {
            for bits in spilt {
                let (place, before_the_case) = self.before_the_case(bits);
                self.backup.note_spill(place, self.channel.before_the_run(place).unwrap_or(before_the_case))?;
            }
        }
        let displacement = self.displacement()?;
        self.channel.confirmed.extend(displacement);
        Ok(())
    }

    fn displacement(&self) -> Result<Option<Displacement>, Stop> {
        let comparison = self.comparison()?;
        let Some(flaw @ Flaw::Mismatch(_)) = comparison.flaw() else { return Ok(None) };
        Ok(Some(match comparison.found(flaw) {
            Some(found) => Displacement::of(comparison.place_of(found.address), found),
            None => Displacement::Unknown(self.subject.place.memory),
        }))
    }

    /// Plays the case again, and looks everywhere for the values that were not in their place.
    fn search(&mut self) -> Result<(), Stop> {
        let (comparison, profile) = (self.comparison()?, self.player.session.profile);
        let wrong = self.sighting.rounds.first().map(|round| comparison.mismatches(round)).unwrap_or_default();
        let (Some(first), Some(last)) = (wrong.first(), wrong.last()) else { return Ok(()) };
        let (table, span) = (self.subject.table, Span::from(first.address..last.address + 1));
        let due = profile.plc_bits(table, span).ok_or(Stop::Wire)?;
        let mut search = Search::new(profile, table, span, due, self.subject.place);
        let mut looks = vec![self.look(Action::Nothing)?];
        self.round(&mut looks, Pace::Searching(&mut search))?;
        self.sighting.rounds.push(looks);
        self.sighting.found = search.result();
        Ok(())
    }

    /// Watches the memory while nothing writes it. Then does from the PLC's side what the case's writes should do.
    fn control(&mut self) -> Result<(), Stop> {
        self.player.session.pause(SCAN);
        let mut looks = vec![self.look(Action::Nothing)?];
        for pause in IDLE_MS {
            self.player.session.check_interrupted()?;
            self.player.session.pause(Duration::from_millis(pause));
            looks.push(self.look(Action::Nothing)?);
        }
        if self.subject.check == MappingCheck::Write {
            self.borrow_target(&looks[IDLE_MS.len()])?;
            let (case, framing) = (self.case, self.player.session.profile.framing);
            for pattern in self.patterns() {
                looks.push(self.set(self.subject.place.bits, &pattern, SCAN)?);
                // A program may also answer to requests as such.
                if let Some(read) = case.steps.iter().find(|step| step.aims(framing).is_empty()) {
                    let (at, _) = self.repeat(read)?;
                    looks.push(self.look(Action::Read(at))?);
                }
            }
            self.give_back()?;
            self.player.session.pause(SCAN);
        }
        self.sighting.control = looks;
        Ok(())
    }

    /// The runs of bits beside the target that the case's writes seem to have changed, and that may be set.
    fn spilt(&self) -> Result<Vec<Span>, Stop> {
        let (comparison, target) = (self.comparison()?, self.subject.place);
        let Some(first) = self.sighting.rounds.first().filter(|round| comparison.mismatches(round).is_empty()) else {
            return Ok(Vec::new());
        };
        let mut runs = rangemap::RangeSet::new();
        for (bit, _) in comparison.spills(first) {
            runs.insert(bit / 8 * 8..bit / 8 * 8 + 8);
        }
        runs.remove(target.bits.addresses());
        let may_set = |&bits: &Span| self.player.session.profile.may_set(PlcBits::new(target.memory, bits));
        Ok(runs.into_iter().map(Span::from).filter(may_set).collect())
    }

    fn before_the_case(&self, bits: Span) -> (PlcBits, Vec<u8>) {
        let first = self.sighting.rounds.iter().flatten().next();
        (PlcBits::new(self.subject.place.memory, bits), first.map(|look| self.part_of(look, bits)).unwrap_or_default())
    }

    /// Gives neighbours their earlier value, to see whether the next write changes them again. If it does not, the
    /// program has set the value that they have now, and they get that back.
    fn undo(&mut self, bits: Span, looks: &mut Vec<Look>) -> Result<(), Stop> {
        let (place, original) = self.before_the_case(bits);
        if !self.backup.has_borrowed(place) {
            let now = self.part_of(&looks[0], bits);
            self.backup.borrow(place, now, std::slice::from_ref(&original), None)?;
        }
        looks.push(self.set(bits, &original, SCAN)?);
        Ok(())
    }
}
