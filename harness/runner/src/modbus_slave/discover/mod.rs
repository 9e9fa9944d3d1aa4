//! Learning what a device serves, with reads alone.

mod survey;

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_profile::habits::{Constants, Delay, Habit};
use mbspec_profile::{Limits, Rule};
use mbspec_suites::{Blame, Expect, Outcome, Verdict};
use mbspec_wire::{ADDRESS_SPACE, ExceptionCode, Function, Span, SubFunction, Table, packing, pdu};

use crate::RunError;
use crate::modbus_slave::habits::Study;
use crate::modbus_slave::judge::{self, answer, hear};
use crate::modbus_slave::{Addresses, Session, Wait};
pub use survey::{Shift, Survey, survey};

/// Without `stride`, the coarse search is sized to take about this long for each table.
const SEARCH_TIME: Duration = Duration::from_secs(5);
/// Maps crowd at the bottom of a table and around each other, so there the search is finer.
const FINE_STRIDE: u32 = 4;
const LOW_ADDRESSES: u32 = 512;
const NEIGHBOURHOOD: u32 = 128;
/// Away from the round numbers at which areas begin.
const FAR_ADDRESSES: [u32; 6] = [65_437, 57_331, 47_777, 35_555, 27_183, 17_777];
const WATCH_PAUSE: Duration = Duration::from_millis(600);
/// After this many unanswered requests, silence is taken as this device's way to refuse.
const PATIENT_SILENCES: u32 = 3;

#[derive(Debug, Clone, Default)]
pub struct Discovered {
    pub functions: BTreeSet<Function>,
    /// Served, but with files or queues that reads cannot list.
    pub unexplored: BTreeSet<Function>,
    pub sub_functions: Vec<u16>,
    pub readable: Addresses,
    pub changing: Addresses,
    /// The most bits and registers in one read, where a read was refused for its size.
    pub read_bits: Option<u32>,
    pub read_registers: Option<u32>,
    pub stride: u32,
    pub requests: u64,
}

enum Answer {
    Served(Vec<u8>),
    Refused(ExceptionCode),
    Nothing,
}

struct Explorer<'x, 'a> {
    session: &'x mut Session<'a>,
    study: Study,
    found: Discovered,
    silences: u32,
}

/// `progress` hears the table in hand and the address that the search has reached. The habits go to the session.
pub fn discover(
    session: &mut Session<'_>,
    stride: Option<u32>,
    mut progress: impl FnMut(Table, u32),
) -> Result<Discovered, RunError> {
    let (mut explorer, tables) = Explorer::start(session, stride)?;
    for table in tables {
        match explorer.constant_in(table)? {
            Some(constant) => explorer.search_amid(table, constant, &mut progress)?,
            None => explorer.search(table, Vec::new(), &mut progress)?,
        }
        explorer.limit(table)?;
    }
    explorer.watch()?;
    explorer.other_functions()?;
    Ok(explorer.found)
}

impl<'x, 'a> Explorer<'x, 'a> {
    /// Finds the device, and the tables whose read function it knows.
    fn start(session: &'x mut Session<'a>, stride: Option<u32>) -> Result<(Self, Vec<Table>), RunError> {
        let (mut log, mut study) = (Vec::new(), Study::default());
        session.open(&mut log)?;
        study.first_impression(session, &mut log)?;
        let mut explorer = Explorer { session, study, found: Discovered::default(), silences: 0 };
        let begun = explorer.session.now();
        let mut tables = Vec::new();
        for table in Table::PRIMARY {
            if !matches!(
                explorer.ask(&pdu::read(table, Span::at(0, 1)))?,
                Answer::Refused(ExceptionCode::ILLEGAL_FUNCTION)
            ) {
                tables.push(table);
            }
        }
        let affordable = SEARCH_TIME.as_micros() / ((explorer.session.now() - begun).as_micros() / 4).max(1);
        explorer.found.stride =
            stride.unwrap_or((ADDRESS_SPACE / (affordable as u32).max(1)).next_power_of_two().clamp(FINE_STRIDE, 256));
        Ok((explorer, tables))
    }

    fn ask(&mut self, request: &[u8]) -> Result<Answer, RunError> {
        self.session.check_interrupted()?;
        self.found.requests += 1;
        let expect = Expect {
            tolerate: vec![Outcome::AnyException],
            ..Expect::new(Outcome::Served, Blame(Rule::Recovers, Verdict::Fail))
        };
        let (step, mut log) = (self.session.step_to(self.session.profile.unit, request, expect), Vec::new());
        self.session.exchange(
            &step,
            if self.silences < PATIENT_SILENCES { Wait::Streaming } else { Wait::Tentative },
            None,
            &mut log,
        )?;
        if let Some(busy) =
            log.first().filter(|exchange| answer(self.session.profile.framing, exchange) == judge::Answer::Busy)
            && self.session.habits().delay(Delay::BusyAtTimes).is_zero()
            && self.study.explain_busy(self.session, busy)?.is_some()
        {
            return self.ask(request);
        }
        let reply = log
            .first()
            .and_then(|exchange| hear(self.session.profile.framing, &exchange.sent, &exchange.received).frame);
        Ok(match reply.as_ref().map(|reply| &reply.pdu[..]) {
            Some(reply) if reply.first() == request.first() => Answer::Served(reply.to_vec()),
            Some(&[function, code]) if Some(Function(function).without_exception()) == pdu::function(request) => {
                Answer::Refused(ExceptionCode(code))
            }
            _ => {
                // A device that has gone must not pass for one with nothing more to show.
                self.silences += 1;
                if self.silences <= PATIENT_SILENCES || self.silences.is_multiple_of(64) {
                    self.session.resynchronise(None, &mut Vec::new())?;
                }
                Answer::Nothing
            }
        })
    }

    fn read(&mut self, table: Table, span: Span) -> Result<Option<Vec<u16>>, RunError> {
        Ok(match self.ask(&pdu::read(table, span))? {
            Answer::Served(reply) if reply.len() == 2 + table.data_len(span.count()) => {
                Some(packing::unpack(table, &reply[2..], span.count()))
            }
            _ => None,
        })
    }

    /// The value that addresses all over the table read as, if they do.
    fn constant_in(&mut self, table: Table) -> Result<Option<u16>, RunError> {
        let mut seen = BTreeSet::new();
        for address in FAR_ADDRESSES {
            let Some(values) = self.read(table, Span::at(address, if table.holds_bits() { 16 } else { 2 }))? else {
                return Ok(None);
            };
            seen.extend(values);
        }
        Ok(if seen.len() == 1 { seen.pop_first() } else { None })
    }

    /// Where nothing is refused, only values other than the constant show what exists.
    fn search_amid(
        &mut self,
        table: Table,
        constant: u16,
        progress: &mut impl FnMut(Table, u32),
    ) -> Result<(), RunError> {
        let (mut size, mut rest) = (Limits::STANDARD.of(Function::reading(table)).most, Span::ALL);
        let mut area: Option<Span> = None;
        while rest.count() > 0 {
            progress(table, rest.start);
            let span = rest.head(size);
            let Some(values) = self.read(table, span)? else {
                // The device's limit is lower, or it does refuse some addresses.
                (size, rest.start) =
                    if size > 1 { (size / 2, rest.start) } else { return self.search(table, Vec::new(), progress) };
                continue;
            };
            for (address, _) in span.addresses().zip(values).filter(|&(_, value)| value != constant) {
                // A register that holds the constant just now must not pass for an unlisted one, so gaps are generous.
                let start = match area {
                    Some(last) if address - last.end < LOW_ADDRESSES => last.start,
                    _ if address < LOW_ADDRESSES => 0,
                    _ => address,
                };
                area = Some(Span::from(start..address + 1));
                self.found.readable.extend(area.map(|span| (table, span)));
            }
            rest.start = span.end;
        }
        let mut constants = Constants::default();
        constants.set(table, constant);
        self.session.pacing.habits.add(&Habit::UnlistedReadsAs(constants));
        self.found.functions.insert(Function::reading(table));
        Ok(())
    }

    /// `likely` addresses are tried besides the usual ones.
    fn search(
        &mut self,
        table: Table,
        likely: Vec<u32>,
        progress: &mut impl FnMut(Table, u32),
    ) -> Result<(), RunError> {
        let (stride, fine) = (self.found.stride, self.found.stride.min(FINE_STRIDE) as usize);
        // People begin areas at round decimal numbers, or one off them.
        let round = (0..10_000)
            .step_by(100)
            .chain((10_000..ADDRESS_SPACE).step_by(1000))
            .flat_map(|round: u32| [round, round + 1]);
        let mut open: BTreeSet<u32> = (0..ADDRESS_SPACE)
            .step_by(stride as usize)
            .chain((0..LOW_ADDRESSES).step_by(fine))
            .chain(round)
            .chain(likely)
            .chain([ADDRESS_SPACE - 1])
            .collect();
        let mut tried = BTreeSet::new();
        while let Some(address) = open.pop_first() {
            progress(table, address);
            let single = Span::at(address, 1);
            if self.found.readable.missing(table, single).is_empty()
                || !tried.insert(address)
                || self.read(table, single)?.is_none()
            {
                continue;
            }
            let area = Span::from(self.edge(table, address, false)?..self.edge(table, address + 1, true)?);
            self.found.readable.extend([(table, area)]);
            self.found.functions.insert(Function::reading(table));
            open.extend(
                area.widened(NEIGHBOURHOOD)
                    .addresses()
                    .filter(|&near| !area.contains(near) && (near as usize).is_multiple_of(fine)),
            );
        }
        Ok(())
    }

    /// How far the readable addresses go on from a boundary. Every address on the way is read, so no hole is passed over.
    fn edge(&mut self, table: Table, mut boundary: u32, upwards: bool) -> Result<u32, RunError> {
        let (mut size, mut ceiling) = (1, Limits::STANDARD.of(Function::reading(table)).most);
        let mut served_since_refusal = 0;
        loop {
            let span = if upwards {
                Span::from(boundary..ADDRESS_SPACE).head(size)
            } else {
                Span::from(0..boundary).tail(size)
            };
            if span.count() > 0 && self.read(table, span)?.is_some() {
                boundary = if upwards { span.end } else { span.start };
                served_since_refusal += 1;
                // A refusal may have been for a block's edge and not for the size, so the ceiling rises again.
                ceiling = if served_since_refusal % 8 == 0 {
                    (ceiling * 2).min(Limits::STANDARD.of(Function::reading(table)).most)
                } else {
                    ceiling
                };
                size = (size * 2).min(ceiling);
            } else if span.count() <= 1 {
                return Ok(boundary);
            } else {
                (size, ceiling, served_since_refusal) = (span.count() / 2, span.count() / 2, 0);
            }
        }
    }

    fn limit(&mut self, table: Table) -> Result<(), RunError> {
        let Some(area) = self
            .found
            .readable
            .spans()
            .filter(|&(other, _)| other == table)
            .map(|(_, span)| span)
            .max_by_key(|span| span.count())
        else {
            return Ok(());
        };
        let largest = area.count().min(Limits::STANDARD.of(Function::reading(table)).most);
        let (mut served, mut refused, mut next) = (1, largest + 1, largest);
        while served + 1 < refused {
            if self.read(table, area.head(next))?.is_some() {
                served = next;
            } else {
                refused = next;
            }
            next = served.midpoint(refused);
        }
        let limit = if table.holds_bits() { &mut self.found.read_bits } else { &mut self.found.read_registers };
        *limit = limit.iter().copied().chain((served < largest).then_some(served)).min();
        Ok(())
    }

    /// Reads everything three times, with pauses, and notes what changes.
    fn watch(&mut self) -> Result<(), RunError> {
        let size = |table: Table| {
            if table.holds_bits() { self.found.read_bits } else { self.found.read_registers }
                .unwrap_or(Limits::STANDARD.of(Function::reading(table)).most)
        };
        let chunks: Vec<(Table, Span)> = self
            .found
            .readable
            .spans()
            .flat_map(|(table, span)| span.chunks(size(table)).map(move |chunk| (table, chunk)))
            .collect();
        let first = chunks.iter().map(|&(table, span)| self.read(table, span)).collect::<Result<Vec<_>, _>>()?;
        for extra_read in [false, true] {
            self.session.pause(WATCH_PAUSE);
            // So that a bit which flips with every request is not met in the same state each time.
            for &(table, span) in chunks.iter().take(extra_read.into()) {
                self.read(table, span.head(1))?;
            }
            for (&(table, span), before) in chunks.iter().zip(&first) {
                let now = self.read(table, span)?;
                let changed = span
                    .addresses()
                    .zip(before.iter().flatten().zip(now.iter().flatten()))
                    .filter(|(_, (before, now))| before != now);
                self.found.changing.extend(changed.map(|(address, _)| (table, Span::at(address, 1))));
            }
        }
        Ok(())
    }

    fn other_functions(&mut self) -> Result<(), RunError> {
        let is_serial = self.session.profile.framing.is_serial();
        let plain = [Function::EXCEPTION_STATUS, Function::EVENT_COUNTER, Function::EVENT_LOG, Function::SERVER_ID]
            .map(|function| vec![function.0]);
        let mut requests = if is_serial { plain.to_vec() } else { Vec::new() };
        requests.push(pdu::identification(1, 0));
        for request in requests {
            if let Answer::Served(reply) = self.ask(&request)? {
                self.found.functions.extend(pdu::function(&reply));
            }
        }
        for code in (0..=0x14).map(SubFunction).filter(|code| code.only_reads() && is_serial) {
            match self.ask(&pdu::diagnostics(code, 0))? {
                Answer::Served(_) => self.found.sub_functions.push(code.0),
                _ if code == SubFunction::ECHO => break,
                _ => {}
            }
        }
        if !self.found.sub_functions.is_empty() {
            self.found.functions.insert(Function::DIAGNOSTICS);
        }
        for request in [pdu::read(Table::File(1), Span::at(0, 1)), pdu::with_words(Function::READ_FIFO, &[0])] {
            if !matches!(self.ask(&request)?, Answer::Nothing | Answer::Refused(ExceptionCode::ILLEGAL_FUNCTION)) {
                self.found.unexplored.extend(pdu::function(&request));
            }
        }
        Ok(())
    }
}
