//! Saving what the device holds before it is written, and putting it back.

mod access;
mod addresses;
mod agreement;
mod borrowed;
mod history;
mod identity;
mod journal;
mod restore;
mod save;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use mbspec_profile::habits::Delay;
use mbspec_profile::{Area, Operation, PlcBits, Profile, Stability};
use mbspec_record::RecordError;
use mbspec_suites::{Outcome, Step, Verdict};
use mbspec_wire::{Adu, Effect, Framing, Function, Span, Table, effect_of, pdu, write_aims};

use crate::RunError;
use crate::modbus_slave::Session;
use crate::modbus_slave::judge::{Answer, answer};
use crate::modbus_slave::record::{CaseRecord, Exchange};
use crate::modbus_slave::session::is_good_broadcast;
pub use addresses::Addresses;
use addresses::{Point, each, parts, runs, with_neighbours};
use agreement::Reliability;
use borrowed::Borrowed;
use history::History;
use journal::Entry;
pub use journal::{Journal, Origin};
pub(crate) use restore::LANDING;

type Saved = BTreeMap<Point, u16>;

fn values(saved: &Saved, table: Table, span: Span) -> Vec<u16> {
    saved.range((table, span.start)..(table, span.end)).map(|(_, &value)| value).collect()
}

pub struct Backup {
    journal: Journal,
    /// What the run will aim at. It is saved at once, before a faulty write can spoil any of it.
    aims: Addresses,
    /// The part of a very long backup that the first cases need. The rest is saved when a case first aims at it.
    first_part: Option<Addresses>,
    has_backup: bool,
    saved: Saved,
    /// Read once, only to know the device by.
    witnesses: Saved,
    touched: Addresses,
    /// Addresses that took a write and could not be read first.
    overwritten: Addresses,
    /// What has been set from the PLC's side and is not back yet, and the addresses of what is.
    borrowed: Vec<Borrowed>,
    returned: Addresses,
    /// Memory beside the addresses that writes have been shown to reach, with what it held before.
    spilt: Vec<(PlcBits, Vec<u8>)>,
    history: History,
    reliability: Reliability,
    is_forced: bool,
}

/// Whether it can be shown that these addresses hold their old values: by reading them, or by a confirmed write.
fn is_in_reach(profile: &Profile, area: &Area) -> bool {
    let is_readable = area.serves(Operation::Read);
    let can_write =
        |&function: &Function| profile.serves(function) && (is_readable || function != Function::READ_WRITE);
    (is_readable && area.stability == Stability::Stable) || Function::writing(area.table).iter().any(can_write)
}

fn request_of(framing: Framing, exchange: &Exchange) -> Option<Adu> {
    let damaged = || Step::new(exchange.sent.clone(), exchange.expect.clone()).readings(framing).pop();
    framing.decode(&exchange.sent).ok().or_else(damaged)
}

/// Whether `read` is of the table that `write` has written, and not of a counter or a log.
fn shows_write(framing: Framing, read: &Exchange, write: &Exchange) -> bool {
    let table = |exchange: &Exchange| pdu::function(&request_of(framing, exchange)?.pdu)?.table();
    table(read).is_some() && table(read) == table(write)
}

impl Backup {
    pub fn new(journal: Journal, aims: Addresses) -> Self {
        Self {
            journal,
            aims,
            first_part: None,
            has_backup: false,
            saved: Saved::new(),
            witnesses: Saved::new(),
            touched: Addresses::default(),
            overwritten: Addresses::default(),
            borrowed: Vec::new(),
            returned: Addresses::default(),
            spilt: Vec::new(),
            history: History { written: Some(Addresses::default()), ..History::default() },
            reliability: Reliability::Unblemished,
            is_forced: false,
        }
    }

    /// From the restore file of an earlier run.
    pub fn resume(folder: &Path) -> Result<Self, RecordError> {
        let (journal, entries) = Journal::read(folder)?;
        let mut backup = Self::new(journal, Addresses::default());
        (backup.has_backup, backup.history.written, backup.reliability) = (true, None, Reliability::Doubted);
        let addresses =
            |table: Table, at: u32, values: Vec<u16>| (at..).map(move |address| (table, address)).zip(values);
        for entry in entries {
            match entry {
                Entry::Saved { table, at, values } => backup.saved.extend(addresses(table, at, values)),
                Entry::Witness { table, at, values } => backup.witnesses.extend(addresses(table, at, values)),
                Entry::Touched { table, span } => backup.touched.extend([(table, span)]),
                Entry::Pattern { at, values } => backup.history.patterns.add(at, &values),
                Entry::Borrowed(borrowed) => backup.note_borrowed(borrowed),
                Entry::Returned { place } => backup.borrowed.retain(|borrowed| borrowed.place != place),
                Entry::Restored => {}
            }
        }
        Ok(backup)
    }

    /// Has [`Self::restore_later`] write the values even into a device that seems to be another one.
    pub fn force(&mut self) {
        self.is_forced = true;
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    pub fn has_touched(&self) -> bool {
        !self.touched.is_empty()
    }

    /// For a run that turns out to aim at less than it was made for. Nothing must have been saved yet.
    pub(crate) fn narrow_to(&mut self, aims: Addresses) {
        self.aims = aims;
    }

    pub(crate) fn begin_with(&mut self, first_part: Addresses) {
        self.first_part = Some(first_part);
    }

    /// Of all that the run will aim at and that can be read.
    pub(crate) fn bytes(&self, profile: &Profile) -> usize {
        let readable = parts(profile, self.aims.spans(), |area| area.serves(Operation::Read));
        readable.spans().map(|(table, span)| table.data_len(span.count())).sum()
    }

    pub(crate) fn expect_random_values(&mut self) {
        self.journal.list_no_patterns();
    }

    /// Something has gone wrong in the run, so that putting back takes no reply on trust.
    pub(crate) fn doubt(&mut self) {
        self.reliability = Reliability::Doubted.max(self.reliability);
    }

    fn untouched(&self, addresses: &Addresses) -> Vec<(Table, Span)> {
        addresses
            .spans()
            .flat_map(|(table, span)| self.touched.missing(table, span).into_iter().map(move |span| (table, span)))
            .collect()
    }

    fn touch(&mut self, addresses: &Addresses) -> Result<(), RunError> {
        let new = self.untouched(addresses);
        if !new.is_empty() {
            self.journal
                .append(&new.iter().map(|&(table, span)| Entry::Touched { table, span }).collect::<Vec<_>>())?;
            self.touched.extend(new);
        }
        Ok(())
    }

    /// Whether the address has a trusted backup that it would keep as it is.
    fn can_put_back(&self, session: &Session<'_>, point @ (table, address): Point) -> bool {
        self.saved.get(&point).is_some_and(|&value| session.habits().stored(table, address, value) == Some(value))
    }

    /// The holding registers that the run has said it will write, and whose values are safe.
    pub(crate) fn safe_registers(&self) -> impl Iterator<Item = u32> {
        let aimed = self.aims.spans().filter(|&(table, _)| table == Table::Holding).flat_map(each);
        aimed.filter(|point| self.saved.contains_key(point)).map(|(_, address)| address)
    }

    /// Makes it safe to send `steps`, or names addresses for which it cannot.
    pub(crate) fn guard<'s>(
        &mut self,
        session: &mut Session<'_>,
        steps: impl Iterator<Item = &'s Step>,
        log: &mut Vec<Exchange>,
    ) -> Result<Option<(Table, Span)>, RunError> {
        let profile = session.profile;
        let writes = steps.filter(|step| !step.aims(profile.framing).is_empty());
        let requests: Vec<Adu> = writes.flat_map(|step| step.each_reading(profile.framing)).collect();
        let aims: Vec<(Table, Span)> = requests.iter().flat_map(|request| write_aims(&request.pdu)).collect();
        if aims.is_empty() {
            return Ok(None);
        }
        let is_beyond = |part: &mut Addresses| aims.iter().any(|&(table, span)| !part.missing(table, span).is_empty());
        if self.first_part.take_if(is_beyond).is_some() {
            self.has_backup = false;
        }
        if !self.has_backup {
            self.save(session, log)?;
            self.has_backup = true;
        }
        let writable = parts(profile, aims, |area| area.serves(Operation::Write) && is_in_reach(profile, area));
        let fresh = self.untouched(&writable).into_iter().flat_map(each);
        if let Some(unsaved) = runs(fresh.filter(|&point| !self.can_put_back(session, point))).spans().next() {
            return Ok(Some(unsaved));
        }
        self.touch(&writable)?;
        let mut entries = Vec::new();
        if self.journal.lists_patterns() {
            for (at, values) in requests.iter().filter_map(|request| history::carried(&request.pdu)) {
                let mut values = session.habits().all_stored(Table::Holding, at, &values);
                values.truncate((Span::ALL.end - at) as usize);
                if self.history.patterns.lack_any(at, &values) {
                    self.history.patterns.add(at, &values);
                    entries.push(Entry::Pattern { at, values });
                }
            }
        }
        self.journal.append_lightly(&entries).map(|()| None)
    }

    /// Takes note of what the writes of a case have done.
    pub(crate) fn note(&mut self, profile: &Profile, case: &CaseRecord) -> Result<(), RunError> {
        // Where the manual is silent, a case passes even if its write was taken.
        let is_open =
            |exchange: &Exchange| !exchange.expect.wants_service() && exchange.expect.accept.contains(&Outcome::Served);
        let exchanges = case.exchanges.iter().chain(&case.upkeep);
        if case.verdict != Verdict::Pass {
            self.doubt();
        }
        if case.verdict != Verdict::Pass || case.exchanges.iter().any(is_open) {
            return self.suspect(profile, exchanges);
        }
        self.note_writes(profile, exchanges);
        let is_served = |exchange: &Exchange, effect: Effect| {
            exchange.expect.wants_service()
                && request_of(profile.framing, exchange).is_some_and(|request| effect_of(&request.pdu) == effect)
        };
        for [write, read] in case.exchanges.array_windows() {
            if !is_served(read, Effect::Harmless) {
                continue;
            }
            if is_good_broadcast(profile.framing, write) && shows_write(profile.framing, read, write) {
                let given = Duration::from_micros(read.start_us.saturating_sub(write.sent_us));
                self.history.broadcast_shown_after = self.history.broadcast_shown_after.max(Some(given));
                self.history.has_read_back |= given < Delay::USUAL_TURNAROUND;
            }
            self.history.has_read_back = self.history.has_read_back || is_served(write, Effect::Writes);
        }
        Ok(())
    }

    /// Takes note of the writes that were meant to be carried out.
    pub(crate) fn note_writes<'e>(&mut self, profile: &Profile, exchanges: impl Iterator<Item = &'e Exchange>) {
        for exchange in exchanges {
            if (exchange.expect.wants_service() || is_good_broadcast(profile.framing, exchange))
                && let Some(request) = request_of(profile.framing, exchange)
                && let aims @ [_, ..] = &write_aims(&request.pdu)[..]
                && !matches!(answer(profile.framing, exchange), Answer::Refused | Answer::Busy)
            {
                self.history.written.get_or_insert_default().extend(aims.iter().copied());
            }
        }
    }

    /// After exchanges that went wrong, whatever their writes were aimed at or lay beside may have changed.
    pub(crate) fn suspect<'e>(
        &mut self,
        profile: &Profile,
        exchanges: impl Iterator<Item = &'e Exchange> + Clone,
    ) -> Result<(), RunError> {
        self.note_writes(profile, exchanges.clone());
        let (mut near, mut landed) = (Addresses::default(), Addresses::default());
        for exchange in exchanges {
            let Some(request) = request_of(profile.framing, exchange) else { continue };
            let aims = write_aims(&request.pdu);
            if matches!(answer(profile.framing, exchange), Answer::Served(_)) && !exchange.expect.wants_service() {
                landed.extend(aims.iter().copied());
                let unsaved = aims.iter().copied().flat_map(each).filter(|point| !self.saved.contains_key(point));
                self.overwritten.extend(runs(unsaved).spans());
            }
            near.extend(aims.into_iter().map(with_neighbours));
        }
        self.history.written.get_or_insert_default().extend(landed.spans());
        let steady =
            parts(profile, near.spans(), |area| area.stability == Stability::Stable && is_in_reach(profile, area));
        self.touch(&runs(
            steady.spans().chain(landed.spans()).flat_map(each).filter(|point| self.saved.contains_key(point)),
        ))
    }
}
