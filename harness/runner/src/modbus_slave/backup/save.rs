//! Saving what the device holds, before the first write.

use mbspec_profile::{Area, Operation, Profile, Stability};
use mbspec_suites::Op;
use mbspec_wire::{Span, Table};

use super::access::{Access, Attempt};
use super::addresses::{Point, each, parts, runs, with_neighbours};
use super::agreement::{Cut, confirmed, is_steady, read_pass};
use super::journal::Entry;
use super::{Addresses, Backup, Saved};
use crate::RunError;
use crate::modbus_slave::Session;
use crate::modbus_slave::record::{Exchange, Purpose};

/// Reading this much data costs less than a request does.
const BRIDGED_BYTES: usize = 24;
/// One read of registers that are never written is made for each this many bytes of backup.
const BYTES_PER_WITNESS: usize = 256;
const MOST_WITNESSES: usize = 6;
const WITNESS_REGISTERS: u32 = 16;

fn is_readable(area: &Area) -> bool {
    area.serves(Operation::Read)
}

/// With the short gaps between its spans filled.
fn bridged(addresses: &Addresses) -> Addresses {
    let spans: Vec<(Table, Span)> = addresses.spans().collect();
    let gaps = spans.array_windows().filter_map(|&[(table, before), (next, after)]| {
        let is_short = table == next && table.data_len(after.start - before.end) <= BRIDGED_BYTES;
        is_short.then(|| (table, Span::from(before.end..after.start)))
    });
    gaps.chain(addresses.spans()).collect()
}

/// Registers that the run leaves alone, by which the device can be told from another. Its own settings come first.
fn witnesses(profile: &Profile, saved: &Addresses) -> Addresses {
    let registers = [Table::Holding, Table::Input].into_iter().flat_map(|table| profile.map.table(table));
    let mut areas: Vec<&Area> =
        registers.filter(|area| is_readable(area) && area.stability == Stability::Stable).collect();
    let is_own = |area: &&Area| area.keep_out || !area.serves(Operation::Write);
    areas.sort_by_key(|area| (!is_own(area), area.table));
    let unsaved =
        |area: &Area| Some((area.table, saved.missing(area.table, area.span).first()?.head(WITNESS_REGISTERS)));
    let bytes: usize = saved.spans().map(|(table, span)| table.data_len(span.count())).sum();
    // A short run has the neighbours of what it writes to go by, and spends a read only where that promises more.
    let least = usize::from(areas.first().is_some_and(is_own));
    let reads = (bytes.saturating_sub(BYTES_PER_WITNESS) / BYTES_PER_WITNESS).clamp(least, MOST_WITNESSES);
    areas.into_iter().filter_map(unsaved).take(reads).collect()
}

/// If the profile leaves out addresses that exist, a write meant to be refused will land, so they are tried too.
fn read_unlisted(access: &mut Access<'_, '_>, aims: &Addresses, into: &mut Saved) -> Result<(), RunError> {
    let profile = access.session.profile;
    access.begin(Purpose::Precaution);
    for (table, span) in parts(profile, aims.spans(), |area| !is_readable(area) && area.put_back.is_none()).spans() {
        let function = Op::reading(table).function;
        if !profile.serves(function) {
            continue;
        }
        for chunk in span.chunks(profile.limits.of(function).sure) {
            let is_refused = access.has_patience() && access.read_once(table, chunk, into)? == Attempt::Failed;
            if is_refused && chunk.count() > 1 && chunk.start == span.start {
                access.read_once(table, chunk.head(1), into)?;
            }
        }
    }
    Ok(())
}

impl Backup {
    /// Adds what is not saved yet. Only values on which independent reads agree are kept.
    pub(super) fn save(&mut self, session: &mut Session<'_>, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        let profile = session.profile;
        let mut access = Access::new(session, log, Purpose::Save);
        let aims = self.first_part.as_ref().unwrap_or(&self.aims);
        let readable = |aims: &Addresses| {
            parts(profile, bridged(&aims.spans().map(with_neighbours).collect()).spans(), is_readable)
        };
        let is_new = |point: &Point| !self.saved.contains_key(point) && self.touched.lacks(*point);
        let first = read_pass(&mut access, &runs(readable(aims).spans().flat_map(each).filter(is_new)), Cut::Long)?;
        let mut saved = confirmed(&mut access, first, &mut self.reliability)?;

        let mut unlisted = Saved::new();
        read_unlisted(&mut access, aims, &mut unlisted)?;
        saved.append(&mut confirmed(&mut access, unlisted, &mut self.reliability)?);
        let (mut seen, all) = (Saved::new(), readable(&self.aims));
        if self.saved.is_empty() {
            for (table, span) in witnesses(profile, &all).spans() {
                seen.append(&mut read_pass(&mut access, &[(table, span)].into_iter().collect(), Cut::Long)?);
            }
        }
        seen.retain(|&point, _| is_steady(profile, point) && all.lacks(point));

        for (table, span) in aims.spans() {
            for (area, part) in profile.map.pieces(table, span).filter(|(area, _)| !is_readable(area)) {
                saved.extend(each((table, part)).filter_map(|point| Some((point, area.put_back?))));
            }
        }
        // Whatever the first part has may have been written since.
        saved.retain(|point, _| is_new(point) && self.overwritten.lacks(*point));
        let mut entries = Vec::new();
        for (table, span) in runs(saved.keys().copied()).spans() {
            entries.push(Entry::Saved { table, at: span.start, values: super::values(&saved, table, span) });
        }
        for (table, span) in runs(seen.keys().copied()).spans() {
            entries.push(Entry::Witness { table, at: span.start, values: super::values(&seen, table, span) });
        }
        self.saved.append(&mut saved);
        self.witnesses.append(&mut seen);
        self.journal.append(&entries)
    }
}
