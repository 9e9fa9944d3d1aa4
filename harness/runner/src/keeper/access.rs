//! Reading and writing cells for safe keeping, on a device that may be faulty.

use mbspec_profile::Stability;
use mbspec_suites::{Blame, Expect, Op, Outcome, Pattern, Verdict, requests, rule_of};
use mbspec_wire::{Function, Span, Table, cells, pdu};

use super::{Cells, Saved};
use crate::judge::hear;
use crate::record::{Exchange, Purpose};
use crate::{Session, Trouble};

/// How many refused reads one chunk may cost while it is split in search of what can be read.
const SPLITS: u32 = 24;
/// Unanswered reads cost a timeout each, so few are tried.
const SILENCES: u32 = 3;
/// The data of a read that is too short for a buffer or a counter to overflow.
const SHORT_BITS: u32 = 128;

pub(super) struct Access<'x, 'a> {
    pub(super) session: &'x mut Session<'a>,
    pub(super) log: &'x mut Vec<Exchange>,
    pub(super) purpose: Purpose,
    pub(super) silences: u32,
    pub(super) reads_short: bool,
}

impl Access<'_, '_> {
    /// The normal reply, if there is one. Gets back in step after anything but a clean frame.
    fn ask(&mut self, request: &[u8], outcome: Outcome) -> Result<Option<Vec<u8>>, Trouble> {
        let (framing, function) = (self.session.profile.framing, pdu::function(request).unwrap_or(Function(0)));
        let mut expect = Expect::new(outcome, Blame(rule_of(function), Verdict::Fail));
        if self.purpose == Purpose::Precaution {
            expect.accept.insert(0, Outcome::AnyException);
        }
        let exchange = self.session.upkeep(request, expect, self.purpose, self.log)?;
        let heard = hear(framing, &exchange.sent, &exchange.received);
        let is_for_us = |pdu: &[u8]| pdu::function(pdu).map(Function::without_exception) == Some(function);
        if !heard.is_clean() || heard.frame.as_ref().is_some_and(|frame| !is_for_us(&frame.pdu)) {
            self.silences += u32::from(heard.is_silence());
            let mut probes = Vec::new();
            let found = self.session.resynchronise(self.log.last_mut(), &mut probes);
            self.log.append(&mut probes);
            found?;
        }
        Ok(heard.frame.map(|frame| frame.pdu).filter(|reply| pdu::function(reply) == Some(function)))
    }

    /// One read. Returns whether it gave values.
    pub(super) fn read_once(&mut self, table: Table, span: Span, into: &mut Saved) -> Result<bool, Trouble> {
        let head = pdu::read_reply_head(table, span.count());
        let (data_at, pattern) = (head.len(), Pattern::with_free(head, table.data_len(span.count())));
        let Some(reply) =
            self.ask(&pdu::read(table, span), Outcome::Pdu(pattern.clone()))?.filter(|reply| pattern.matches(reply))
        else {
            return Ok(false);
        };
        into.extend(span.addresses().map(|address| (table, address)).zip(cells::unpack(
            table,
            &reply[data_at..],
            span.count(),
        )));
        Ok(true)
    }

    pub(super) fn has_patience(&self) -> bool {
        self.silences < SILENCES
    }

    fn step_at(&self, table: Table, address: u32) -> u32 {
        self.session.profile.map.area_at(table, address).map_or(1, |area| area.step())
    }

    fn short_count(&self, table: Table, chunk: Span) -> u32 {
        (SHORT_BITS / table.cell_bits()).next_multiple_of(self.step_at(table, chunk.start))
    }

    /// Whether the end of each long read of `cells` shows the same values when it is read alone.
    pub(super) fn confirms(&mut self, cells: &Cells, saved: &Saved) -> Result<bool, Trouble> {
        let (profile, mut again) = (self.session.profile, Saved::new());
        for (table, span) in cells.spans() {
            for chunk in requests(profile, Op::reading(table), span) {
                let end = chunk.tail(self.short_count(table, chunk));
                self.session.check_interrupted()?;
                if end != chunk && self.has_patience() {
                    self.read_once(table, end, &mut again)?;
                }
            }
        }
        let is_stable = |&(table, address): &(Table, u32)| {
            profile.map.area_at(table, address).is_some_and(|area| area.stability == Stability::Stable)
        };
        Ok(again.iter().all(|(cell, value)| !is_stable(cell) || saved.get(cell).is_none_or(|first| first == value)))
    }

    /// Reads what the profile says can be read of `span`. What the device will not give is left out.
    pub(super) fn read(&mut self, table: Table, span: Span, into: &mut Saved) -> Result<(), Trouble> {
        let size = |chunk: Span| if self.reads_short { self.short_count(table, chunk) } else { chunk.count() };
        let chunks = requests(self.session.profile, Op::reading(table), span).into_iter();
        for chunk in chunks.flat_map(|chunk| chunk.chunks(size(chunk))).collect::<Vec<_>>() {
            if self.purpose == Purpose::Save {
                self.session.check_interrupted()?;
            }
            let step = self.step_at(table, chunk.start);
            // The whole is tried twice, since a fault may be a passing one.
            let (mut open, mut splits) = (vec![(chunk, true)], 0);
            self.silences = 0;
            while let Some((part, is_first)) = open.pop().filter(|_| splits < SPLITS && self.has_patience()) {
                if !self.read_once(table, part, into)? {
                    let middle = part.start + part.count() / step / 2 * step;
                    splits += 1;
                    if is_first {
                        open.push((part, false));
                    } else if middle > part.start {
                        open.extend([(Span::from(middle..part.end), false), (Span::from(part.start..middle), false)]);
                    }
                }
            }
        }
        Ok(())
    }

    /// One write. Returns whether the device confirmed it.
    pub(super) fn write_once(&mut self, op: Op, start: u32, values: &[u16]) -> Result<bool, Trouble> {
        Ok(self.ask(&pdu::write(op.function, op.table, start, values), Outcome::Served)?.is_some())
    }

    /// Writes the saved values of `span` with one function. Returns the parts that the device confirmed.
    pub(super) fn write(&mut self, op: Op, span: Span, saved: &Saved) -> Result<Vec<Span>, Trouble> {
        let mut parts = requests(self.session.profile, op, span);
        // Cells that should have refused our write but took it may take this one too.
        let strays: Vec<Span> = span
            .addresses()
            .filter(|&address| !parts.iter().any(|part| part.contains(address)))
            .map(|address| Span::at(address, 1))
            .collect();
        parts.extend(strays);
        let (mut confirmed, mut refusals) = (Vec::new(), 0);
        for part in parts {
            let values: Option<Vec<u16>> =
                part.addresses().map(|address| saved.get(&(op.table, address)).copied()).collect();
            let Some(values) = values.filter(|_| refusals < SPLITS && self.has_patience()) else { continue };
            if self.write_once(op, part.start, &values)? {
                confirmed.push(part);
            } else {
                refusals += 1;
            }
        }
        Ok(confirmed)
    }
}
