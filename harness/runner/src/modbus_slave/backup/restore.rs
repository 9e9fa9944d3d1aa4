//! Putting the saved values back, and proving it. Nothing that mbspec does is more patient.

use std::time::Duration;

use mbspec_profile::habits::Delay;
use mbspec_profile::{Operation, Stability};
use mbspec_suites::Op;
use mbspec_wire::{Function, Span, Table};

use super::access::Access;
use super::addresses::{Point, each, parts, runs, with_neighbours};
use super::agreement::{Cut, Reliability, changing, confirmed, is_steady, read_pass};
use super::borrowed::Borrowed;
use super::journal::Entry;
use super::{Addresses, Backup, Saved, values};
use crate::RunError;
use crate::modbus_slave::Session;
use crate::modbus_slave::habits::Study;
use crate::modbus_slave::record::{Exchange, Lost, Purpose, Restored};

/// What the killed run's last reply may still need.
const SETTLING: Duration = Duration::from_millis(300);
/// How long a write is given to land, where the run has not shown that writes land at once.
pub(crate) const LANDING: Duration = Duration::from_secs(1);
/// Before the check of each round. Rounds after the first are for writes that are faulty, lost or late.
const ROUNDS_MS: [u64; 6] = [0, 50, 200, 500, 1000, 2000];
/// Many more left over than this are not a matter of edges.
const MOST_EDGES: usize = 32;

/// How far putting back has come.
struct Progress {
    /// All that is to hold its saved value.
    due: Addresses,
    /// What has not been shown to.
    open: Addresses,
    /// What the device has confirmed a write of the saved value for.
    confirmed: Addresses,
}

impl Backup {
    /// Finds the device again after a run was killed, and restores it unless it seems to be another one.
    pub fn restore_later(&mut self, session: &mut Session<'_>) -> (Restored, Option<RunError>) {
        let mut log = Vec::new();
        match self.find_again(session, &mut log) {
            Ok(()) => self.restore(session, &mut log),
            Err(error) => (self.abandon(), Some(error)),
        }
    }

    fn find_again(&mut self, session: &mut Session<'_>, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let landed = session.now() + LANDING.max(session.habits().delay(Delay::WriteShows));
        // The killed run's last reply may still be on its way, and half a request of it may lie in the device.
        session.overhear(session.profile.timeout.min(SETTLING))?;
        session.open(log)?;
        Study::default().first_impression(session, log)?;
        session.pause_until(landed);
        if self.is_forced {
            return Ok(());
        }
        match self.mismatch(&mut Access::new(session, log, Purpose::Restore))? {
            None => Ok(()),
            Some(why) => Err(RunError::NoDevice(format!(
                "this does not seem to be the device that the values were saved from, so nothing was written: {why}. \
                 Check the port and the unit. If it is the same device, add --force"
            ))),
        }
    }

    /// Puts back every address that was touched, and checks it by reading.
    pub(crate) fn restore(
        &mut self,
        session: &mut Session<'_>,
        log: &mut Vec<Exchange>,
    ) -> (Restored, Option<RunError>) {
        let profile = session.profile;
        let touched = parts(profile, self.touched.spans(), |_| true);
        // What cannot be checked by reading is left alone, unless it may have taken a write.
        let is_due = |&point: &Point| {
            self.saved.contains_key(&point) && (is_checkable(profile, point) || !self.is_known_unwritten(point))
        };
        let due = runs(touched.spans().flat_map(each).filter(is_due));
        let mut progress = Progress { open: due.clone(), due, confirmed: Addresses::default() };
        self.let_writes_land(session);
        let error = self.put_back(&mut Access::new(session, log, Purpose::Restore), &mut progress).err();
        // A device that a later restore finds as it was saved may be a twin of the right one, so the job stays open.
        let is_done = progress.open.is_empty()
            && !self.owes_plc()
            && (self.history.written.is_some() || !progress.confirmed.is_empty());
        let closing = if is_done { self.journal.append(&[Entry::Restored]).err() } else { None };
        progress.due.extend(self.returned.spans());
        (Restored { cells: progress.due.count(), lost: self.lost(&progress.open) }, error.or(closing))
    }

    /// What would be lost if nothing more could be sent.
    pub(crate) fn abandon(&self) -> Restored {
        Restored { cells: if self.has_touched() { 0 } else { self.returned.count() }, lost: self.lost(&self.touched) }
    }

    fn lost(&self, open: &Addresses) -> Vec<Lost> {
        let lost = |(table, span)| Lost { table, span, saved: values(&self.saved, table, span) };
        let in_plc = self.borrowed.iter().filter_map(Borrowed::lost);
        open.spans().chain(self.overwritten.spans()).map(lost).chain(in_plc).collect()
    }

    fn is_known_unwritten(&self, point: Point) -> bool {
        self.history.written.as_ref().is_some_and(|written| written.lacks(point))
    }

    /// A test pattern that is still on its way would land on the value that was put back.
    fn let_writes_land(&self, session: &mut Session<'_>) {
        let is_prompt = self.history.has_read_back && self.reliability == Reliability::Unblemished;
        if !is_prompt && let Some(sent) = session.pacing.last_write {
            session.pause_until(sent + LANDING);
        }
    }

    /// A device that has carried out every broadcast promptly is not given the whole of the usual turnaround.
    fn let_broadcasts_land(&self, session: &mut Session<'_>) {
        let Some(sent) = session.pacing.last_broadcast else { return };
        let turnaround = match self.history.broadcast_shown_after {
            Some(shown) if self.reliability == Reliability::Unblemished => Delay::USUAL_TURNAROUND.min(2 * shown),
            _ => Delay::USUAL_TURNAROUND,
        };
        session.pause_until(sent + turnaround);
    }

    fn put_back(&mut self, access: &mut Access<'_, '_>, progress: &mut Progress) -> Result<(), RunError> {
        // What has been written is not read first: an old value there might only mean that the write is late.
        let is_written = |&point: &Point| self.history.written.as_ref().is_some_and(|written| !written.lacks(point));
        let written = runs(progress.due.spans().flat_map(each).filter(is_written));
        self.write_back(access, progress, &written, 0)?;
        self.let_broadcasts_land(access.session);
        progress.open = self.differing(access, &progress.due, &progress.confirmed)?;
        for (round, pause) in ROUNDS_MS.into_iter().enumerate() {
            if progress.open.is_empty() {
                return Ok(());
            }
            self.write_back(access, progress, &progress.open.clone(), round)?;
            access.session.pause(Duration::from_millis(pause));
            // The neighbours are read too, since a faulty write may have spoilt them.
            let near: Addresses = self.stretches(&progress.open).into_iter().map(with_neighbours).collect();
            let near = runs(near.spans().flat_map(each).filter(|&point| !progress.due.lacks(point)));
            progress.open = self.differing(access, &near, &progress.confirmed)?;
            if round == 0 {
                self.excuse_measurements(access, progress)?;
            }
        }
        self.put_back_over_edges(access, progress)
    }

    /// Each round takes another function, for a device whose writes are faulty.
    fn write_back(
        &self,
        access: &mut Access<'_, '_>,
        progress: &mut Progress,
        addresses: &Addresses,
        round: usize,
    ) -> Result<(), RunError> {
        let profile = access.session.profile;
        for (table, span) in self.stretches(addresses) {
            let (listed, unlisted): (Vec<Function>, Vec<Function>) =
                Function::writing(table).iter().partition(|&&function| profile.serves(function));
            let basic: Vec<Function> =
                unlisted.into_iter().filter(|function| Function::BASIC.contains(function)).collect();
            // A device may have taken a write with a function that the profile leaves out.
            let is_last = round + 1 == ROUNDS_MS.len();
            let functions = if listed.is_empty() || (is_last && !basic.is_empty()) { basic } else { listed };
            let Some(&function) = functions.get(round % functions.len().max(1)) else { continue };
            let taken = access.write(Op { function, table }, span, &self.saved)?;
            progress.confirmed.extend(taken.into_iter().map(|part| (table, part)));
        }
        Ok(())
    }

    /// Drops the addresses that have refused every write, and whose new value is none of our doing.
    fn excuse_measurements(&self, access: &mut Access<'_, '_>, progress: &mut Progress) -> Result<(), RunError> {
        let profile = access.session.profile;
        let has_refused = |&point: &Point| {
            progress.confirmed.lacks(point) && self.history.written.as_ref().is_none_or(|written| written.lacks(point))
        };
        let refusing = runs(progress.open.spans().flat_map(each).filter(has_refused));
        let mut steady = read_pass(access, &refusing, Cut::Short(0))?;
        let is_foreign = |point: Point, value: u16| {
            !is_steady(profile, point)
                || (self.journal.lists_patterns() && !self.history.patterns.explain(point, value))
        };
        let mut excused =
            runs(steady.extract_if(.., |&point, value| is_foreign(point, *value)).map(|(point, _)| point));
        excused.extend(changing(access, steady)?.spans());
        for addresses in [&mut progress.open, &mut progress.due] {
            *addresses = runs(addresses.spans().flat_map(each).filter(|&point| excused.lacks(point)));
        }
        Ok(())
    }

    /// A device that let a write run over a limit may take the old values only in the same way.
    fn put_back_over_edges(&mut self, access: &mut Access<'_, '_>, progress: &mut Progress) -> Result<(), RunError> {
        let profile = access.session.profile;
        for (before, after) in [(1, 0), (0, 1), (1, 1)] {
            for (table, span) in progress.open.spans().take(MOST_EDGES) {
                let wider = Span::from(span.start.saturating_sub(before)..span.end + after);
                let fits = |&&function: &&Function| {
                    profile.serves(function) && wider.count() <= profile.limits.of(function).sure
                };
                if let Some(&function) = Function::writing(table).iter().find(fits)
                    && self.may_rewrite(table, wider)
                {
                    access.write_once(Op { function, table }, wider.start, &values(&self.saved, table, wider))?;
                }
            }
            progress.open = self.differing(access, &progress.open, &progress.confirmed)?;
        }
        Ok(())
    }

    fn may_rewrite(&self, table: Table, span: Span) -> bool {
        self.touched.missing(table, span).is_empty() && values(&self.saved, table, span).len() as u32 == span.count()
    }

    /// The runs of `addresses`, joined over touched addresses that lie close between them, to save requests.
    fn stretches(&self, addresses: &Addresses) -> Vec<(Table, Span)> {
        let mut joined: Vec<(Table, Span)> = Vec::new();
        for (table, span) in addresses.spans() {
            let is_bridged = |last: &Span| {
                let between = Span::from(last.end..span.start);
                table.data_len(between.count()) <= 16 && self.may_rewrite(table, between)
            };
            match joined.last_mut() {
                Some((last_table, last)) if *last_table == table && is_bridged(last) => last.end = span.end,
                _ => joined.push((table, span)),
            }
        }
        joined
    }

    /// The addresses not shown to hold their saved value. Where reading cannot show it, a confirmed write has to do.
    fn differing(
        &mut self,
        access: &mut Access<'_, '_>,
        addresses: &Addresses,
        taken: &Addresses,
    ) -> Result<Addresses, RunError> {
        let profile = access.session.profile;
        let readable =
            parts(profile, addresses.spans(), |area| area.serves(Operation::Read) || area.put_back.is_none());
        let cut = if self.reliability == Reliability::OnlyShort { Cut::Short(0) } else { Cut::Long };
        let mut now: Saved = read_pass(access, &readable, cut)?;
        if access.has_misbehaved || self.reliability > Reliability::Unblemished {
            now = confirmed(access, now, &mut self.reliability)?;
        }
        let is_back = |&point: &Point| {
            now.get(&point) == self.saved.get(&point) || (!is_checkable(profile, point) && !taken.lacks(point))
        };
        Ok(runs(addresses.spans().flat_map(each).filter(|point| !is_back(point))))
    }
}

/// Whether reading can show that the address holds its saved value.
fn is_checkable(profile: &mbspec_profile::Profile, (table, address): Point) -> bool {
    profile.map.area_at(table, address).is_some_and(|area| {
        area.stability == Stability::Stable && (area.serves(Operation::Read) || area.put_back.is_none())
    })
}
