//! Saving what the device holds before it is written, and putting it back.

mod access;
mod cells;
mod journal;

use std::collections::BTreeMap;
use std::path::Path;

use mbspec_profile::{Area, Operation, Profile, Stability};
use mbspec_suites::Op;
use mbspec_wire::{Function, Span, Table, pdu, write_aims};

use crate::judge::hear;
use crate::record::{CaseRecord, Exchange, Lost, Purpose, RecordError, Restored};
use crate::{Session, Trouble};
use access::Access;
pub use cells::Cells;
use journal::Entry;
pub use journal::{JOURNAL_FILE, Journal};

const SETTLING: std::time::Duration = std::time::Duration::from_millis(300);
/// Many more left over than this are not a matter of edges.
const MOST_EDGES: usize = 32;

type Saved = BTreeMap<(Table, u32), u16>;

pub struct Keeper {
    journal: Journal,
    /// What the run will aim at. It is all saved at once, before a faulty write can spoil any of it.
    unsaved: Option<Cells>,
    saved: Saved,
    touched: Cells,
    /// Cells that took a write and could not be read first.
    overwritten: Cells,
    /// The device's long reads have disagreed with its short ones.
    reads_short: bool,
}

/// Neighbours that a faulty write may spill onto.
fn with_neighbours((table, span): (Table, Span)) -> (Table, Span) {
    (table, span.widened(if table.holds_bits() { 16 } else { 2 }))
}

fn parts(profile: &Profile, cells: impl IntoIterator<Item = (Table, Span)>, wanted: impl Fn(&Area) -> bool) -> Cells {
    let pieces = cells.into_iter().flat_map(|(table, span)| profile.map.pieces(table, span));
    pieces.filter(|(area, _)| !area.keep_out && wanted(area)).map(|(area, part)| (area.table, part)).collect()
}

/// Whether it can be shown that these cells hold their old values: by reading them, or by a confirmed write.
fn is_in_reach(profile: &Profile, area: &Area) -> bool {
    let is_readable = area.serves(Operation::Read);
    let can_write =
        |&function: &Function| profile.serves(function) && (is_readable || function != Function::READ_WRITE);
    (is_readable && area.stability == Stability::Stable) || Function::writing(area.table).iter().any(can_write)
}

fn runs(cells: impl IntoIterator<Item = (Table, u32)>) -> Cells {
    cells.into_iter().map(|(table, address)| (table, Span::at(address, 1))).collect()
}

fn each((table, span): (Table, Span)) -> impl Iterator<Item = (Table, u32)> {
    span.addresses().map(move |address| (table, address))
}

fn disk(source: std::io::Error) -> Trouble {
    Trouble::Disk { what: JOURNAL_FILE, source }
}

impl Keeper {
    pub fn new(journal: Journal, aims: Cells) -> Self {
        Self {
            journal,
            unsaved: Some(aims),
            saved: Saved::new(),
            touched: Cells::default(),
            overwritten: Cells::default(),
            reads_short: false,
        }
    }

    /// From the restore file of an earlier run.
    pub fn resume(folder: &Path) -> Result<Self, RecordError> {
        let (journal, saved, touched) = Journal::read(folder)?;
        Ok(Self { journal, unsaved: None, saved, touched, overwritten: Cells::default(), reads_short: false })
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    pub fn has_touched(&self) -> bool {
        !self.touched.is_empty()
    }

    fn save(&mut self, session: &mut Session<'_>, aims: &Cells, log: &mut Vec<Exchange>) -> Result<(), Trouble> {
        let profile = session.profile;
        let mut access = Access { session, log, purpose: Purpose::Save, silences: 0, reads_short: false };
        let readable = parts(profile, aims.spans().map(with_neighbours), |area| area.serves(Operation::Read));
        readable.spans().try_for_each(|(table, span)| access.read(table, span, &mut self.saved))?;
        // Values from a faulty long read would be "put back" over the true ones.
        self.reads_short = !access.confirms(&readable, &self.saved)?;
        if self.reads_short {
            access.reads_short = true;
            readable.spans().try_for_each(|(table, span)| access.read(table, span, &mut self.saved))?;
        }
        // If the profile leaves out cells that exist, a write meant to be refused will land, so they are tried too.
        (access.purpose, access.silences) = (Purpose::Precaution, 0);
        for (table, span) in
            parts(profile, aims.spans(), |area| !area.serves(Operation::Read) && area.put_back.is_none()).spans()
        {
            let op = Op::reading(table);
            for chunk in span.chunks(profile.limits.of(op.function).sure).filter(|_| profile.serves(op.function)) {
                access.session.check_interrupted()?;
                if access.has_patience()
                    && !access.read_once(table, chunk, &mut self.saved)?
                    && chunk.count() > 1
                    && chunk.start == span.start
                {
                    access.read_once(table, chunk.head(1), &mut self.saved)?;
                }
            }
        }
        for (area, part) in aims
            .spans()
            .flat_map(|(table, span)| profile.map.pieces(table, span))
            .filter(|(area, _)| !area.serves(Operation::Read))
        {
            self.saved.extend(
                area.put_back.into_iter().flat_map(|value| each((area.table, part)).map(move |cell| (cell, value))),
            );
        }
        let entry =
            |(table, span): (Table, Span)| Entry::Saved { table, at: span.start, values: self.values(table, span) };
        let entries: Vec<Entry> = runs(self.saved.keys().copied()).spans().map(entry).collect();
        self.journal.append(&entries).map_err(disk)
    }

    fn values(&self, table: Table, span: Span) -> Vec<u16> {
        self.saved.range((table, span.start)..(table, span.end)).map(|(_, &value)| value).collect()
    }

    fn untouched(&self, cells: &Cells) -> Vec<(Table, Span)> {
        cells
            .spans()
            .flat_map(|(table, span)| self.touched.missing(table, span).into_iter().map(move |span| (table, span)))
            .collect()
    }

    fn touch(&mut self, cells: &Cells) -> Result<(), Trouble> {
        let new = self.untouched(cells);
        if !new.is_empty() {
            self.journal
                .append(&new.iter().map(|&(table, span)| Entry::Touched { table, span }).collect::<Vec<_>>())
                .map_err(disk)?;
            self.touched.extend(new);
        }
        Ok(())
    }

    /// Makes it safe to aim writes at `aims`, or names cells for which it cannot.
    pub(crate) fn guard(
        &mut self,
        session: &mut Session<'_>,
        aims: &[(Table, Span)],
        log: &mut Vec<Exchange>,
    ) -> Result<Option<(Table, Span)>, Trouble> {
        if aims.is_empty() {
            return Ok(None);
        }
        if let Some(all) = self.unsaved.take() {
            self.save(session, &all, log)?;
        }
        let profile = session.profile;
        let writable =
            parts(profile, aims.iter().copied(), |area| area.serves(Operation::Write) && is_in_reach(profile, area));
        let fresh = self.untouched(&writable).into_iter();
        if let Some(unsaved) = runs(fresh.flat_map(each).filter(|cell| !self.saved.contains_key(cell))).spans().next() {
            return Ok(Some(unsaved));
        }
        self.touch(&writable).map(|()| None)
    }

    /// After a case that went wrong, whatever its writes were aimed at or lay beside may have changed.
    pub(crate) fn suspect(&mut self, profile: &Profile, case: &CaseRecord) -> Result<(), Trouble> {
        let (mut near, mut landed) = (Cells::default(), Cells::default());
        for exchange in case.exchanges.iter().chain(&case.upkeep) {
            let Some(request) =
                profile.framing.decode(&exchange.sent).ok().or_else(|| profile.framing.peek(&exchange.sent))
            else {
                continue;
            };
            let aims = write_aims(&request.pdu);
            let reply = hear(profile.framing, &exchange.sent, &exchange.received).frame;
            if reply.is_some_and(|reply| pdu::function(&reply.pdu) == pdu::function(&request.pdu))
                && !exchange.expect.wants_service()
            {
                landed.extend(aims.iter().copied());
                self.overwritten.extend(
                    runs(aims.iter().copied().flat_map(each).filter(|cell| !self.saved.contains_key(cell))).spans(),
                );
            }
            near.extend(aims.into_iter().map(with_neighbours));
        }
        let steady =
            parts(profile, near.spans(), |area| area.stability == Stability::Stable && is_in_reach(profile, area));
        self.touch(&runs(
            steady.spans().chain(landed.spans()).flat_map(each).filter(|cell| self.saved.contains_key(cell)),
        ))
    }

    /// Finds the device again after a run was killed, and restores it.
    pub fn restore_later(&mut self, session: &mut Session<'_>) -> (Restored, Option<Trouble>) {
        // The killed run's last reply may still be on its way, and half a request of it may lie in the device.
        let found = session
            .overhear(session.profile.timeout.min(SETTLING))
            .map_err(Trouble::from)
            .and_then(|_| session.open(&mut Vec::new()));
        match found {
            Ok(()) => self.restore(session, &mut Vec::new()),
            Err(trouble) => (self.abandon(), Some(trouble)),
        }
    }

    /// Puts back every cell that was touched, and checks it by reading.
    pub(crate) fn restore(
        &mut self,
        session: &mut Session<'_>,
        log: &mut Vec<Exchange>,
    ) -> (Restored, Option<Trouble>) {
        let profile = session.profile;
        let touched = parts(profile, self.touched.spans(), |_| true);
        let mut open = runs(touched.spans().flat_map(each).filter(|cell| self.saved.contains_key(cell)));
        let cells = open.spans().map(|(_, span)| u64::from(span.count())).sum();
        let mut access = Access { session, log, purpose: Purpose::Restore, silences: 0, reads_short: self.reads_short };
        let trouble =
            self.put_back(&mut access, &mut open).and_then(|()| self.put_back_over_edges(&mut access, &mut open)).err();
        let lost = |(table, span)| Lost { table, span, saved: self.values(table, span) };
        let lost = open.spans().chain(self.overwritten.spans()).map(lost).collect();
        let closing = if open.is_empty() && cells > 0 {
            self.journal.append(&[Entry::Restored]).map_err(disk).err()
        } else {
            None
        };
        (Restored { cells, lost }, trouble.or(closing))
    }

    /// What would be lost if nothing more could be sent.
    pub(crate) fn abandon(&self) -> Restored {
        let lost = self.touched.spans().chain(self.overwritten.spans()).map(|(table, span)| Lost {
            table,
            span,
            saved: self.values(table, span),
        });
        Restored { cells: 0, lost: lost.collect() }
    }

    /// Leaves in `open` the cells that do not hold their saved value.
    fn put_back(&self, access: &mut Access<'_, '_>, open: &mut Cells) -> Result<(), Trouble> {
        let profile = access.session.profile;
        *open = self.differing(access, open, &Cells::default())?;
        // A second round, and the other functions, are for a device whose writes are faulty.
        for attempt in 0..5usize {
            let mut confirmed = Cells::default();
            for (table, span) in self.stretches(open) {
                let mut functions: Vec<Function> = Function::writing(table)
                    .iter()
                    .copied()
                    .filter(|&function| profile.serves(function) || Function::BASIC.contains(&function))
                    .collect();
                functions.sort_by_key(|&function| !profile.serves(function));
                let listed = functions.iter().filter(|&&function| profile.serves(function)).count();
                let Some(&function) =
                    functions.get(attempt % if listed > 0 && attempt < 4 { listed } else { functions.len().max(1) })
                else {
                    continue;
                };
                access.silences = 0;
                confirmed.extend(
                    access.write(Op { function, table }, span, &self.saved)?.into_iter().map(|part| (table, part)),
                );
            }
            // All that was written is read again, since a faulty write may have spoilt its neighbours.
            *open = self.differing(access, &self.stretches(open).into_iter().collect(), &confirmed)?;
        }
        Ok(())
    }

    /// A device that let a write run over a limit may take the old values only in the same way.
    fn put_back_over_edges(&self, access: &mut Access<'_, '_>, open: &mut Cells) -> Result<(), Trouble> {
        let profile = access.session.profile;
        for (before, after) in [(1, 0), (0, 1), (1, 1)] {
            for (table, span) in open.spans().take(MOST_EDGES) {
                let wider = Span::from(span.start.saturating_sub(before)..span.end + after);
                let values = self.values(table, wider);
                let is_whole = values.len() as u32 == wider.count() && self.touched.missing(table, wider).is_empty();
                let fits = |&&function: &&Function| {
                    profile.serves(function) && wider.count() <= profile.limits.of(function).sure
                };
                if let Some(&function) = Function::writing(table).iter().find(fits).filter(|_| is_whole) {
                    access.write_once(Op { function, table }, wider.start, &values)?;
                }
            }
            *open = self.differing(access, open, &Cells::default())?;
        }
        Ok(())
    }

    /// The runs of `open`, joined over touched cells that lie close between them, to save requests.
    fn stretches(&self, open: &Cells) -> Vec<(Table, Span)> {
        let mut joined: Vec<(Table, Span)> = Vec::new();
        for (table, span) in open.spans() {
            let is_bridged = |last: &Span| {
                let between = Span::from(last.end..span.start);
                table.data_len(between.count()) <= 16
                    && self.touched.missing(table, between).is_empty()
                    && self.values(table, between).len() as u32 == between.count()
            };
            match joined.last_mut() {
                Some((last_table, last)) if *last_table == table && is_bridged(last) => last.end = span.end,
                _ => joined.push((table, span)),
            }
        }
        joined
    }

    /// The cells not shown to hold their saved value. Where reading cannot show it, a confirmed write has to do.
    fn differing(&self, access: &mut Access<'_, '_>, cells: &Cells, confirmed: &Cells) -> Result<Cells, Trouble> {
        let profile = access.session.profile;
        let mut now = Saved::new();
        for (table, span) in cells.spans() {
            access.read(table, span, &mut now)?;
        }
        for (table, span) in
            parts(profile, cells.spans(), |area| !area.serves(Operation::Read) && area.put_back.is_none()).spans()
        {
            for chunk in span.chunks(profile.limits.of(Function::reading(table)).sure) {
                access.read_once(table, chunk, &mut now)?;
            }
        }
        let is_back = |&(table, address): &(Table, u32)| {
            let is_checkable = profile.map.area_at(table, address).is_some_and(|area| {
                area.stability == Stability::Stable && (area.serves(Operation::Read) || area.put_back.is_none())
            });
            now.get(&(table, address)) == self.saved.get(&(table, address))
                || (!is_checkable && confirmed.missing(table, Span::at(address, 1)).is_empty())
        };
        Ok(runs(cells.spans().flat_map(each).filter(|cell| !is_back(cell))))
    }
}
