//! After a good request has failed, a few more that find the size or the address from which it does.

use std::collections::BTreeMap;

use mbspec_suites::{Op, breaches};
use mbspec_wire::{Function, Span, packing, pdu};

use crate::RunError;
use crate::modbus_slave::explain::addressed;
use crate::modbus_slave::judge::{Answer, answer};
use crate::modbus_slave::lab::Lab;
use crate::modbus_slave::record::{CaseRecord, Exchange};
use crate::modbus_slave::{Backup, Session};

/// Each may cost a dozen timeouts.
const MOST_FOR_A_FUNCTION: usize = 2;
const MOST: usize = 6;

/// A read or a write of one run of addresses, of which any part can be asked for.
#[derive(Debug, Clone)]
struct Failed {
    op: Op,
    span: Span,
    /// Empty for a read.
    values: Vec<u16>,
}

impl Failed {
    /// The case's first deviation, if it is such a request that was not served.
    fn in_case(session: &Session<'_>, case: &CaseRecord) -> Option<Self> {
        let (profile, framing) = (session.profile, session.profile.framing);
        let exchange = case.exchange_of(case.findings.iter().find(|finding| !finding.of_line)?)?;
        let (request, (table, span)) = (framing.decode(&exchange.sent).ok()?, addressed(framing, &exchange.sent)?);
        let op = Op { function: pdu::function(&request.pdu)?, table };
        let data_at = request.pdu.len().checked_sub(table.data_len(span.count())).filter(|_| op.function.writes());
        let values = data_at.map(|at| packing::unpack(table, &request.pdu[at..], span.count())).unwrap_or_default();
        let failed = Self { op, span, values };
        let is_unserved = matches!(answer(framing, exchange), Answer::Refused | Answer::Nothing | Answer::Garbled);
        let is_plain = exchange.expect.wants_service() && !exchange.expect.recovery && request.unit == profile.unit;
        (is_unserved && is_plain && !op.function.is_single() && failed.request(span) == request.pdu).then_some(failed)
    }

    /// A write's part lies within the whole, so that nothing is written that the case would not have written.
    fn request(&self, part: Span) -> Vec<u8> {
        if !self.op.function.writes() {
            return pdu::read(self.op.table, part);
        }
        let values = self.values.iter().skip((part.start - self.span.start) as usize).take(part.count() as usize);
        pdu::write(self.op.function, self.op.table, part.start, &values.copied().collect::<Vec<_>>())
    }
}

/// What has been narrowed down so far: for each function, the smallest part found to fail each time.
#[derive(Default)]
pub(super) struct Narrowing(BTreeMap<Function, Vec<Span>>);

impl Narrowing {
    /// Adds its exchanges to the case's `upkeep`.
    pub(super) fn narrow(
        &mut self,
        session: &mut Session<'_>,
        backup: &mut Backup,
        case: &mut CaseRecord,
    ) -> Result<(), RunError> {
        let Some(failed) = Failed::in_case(session, case).filter(|failed| self.is_new(failed)) else { return Ok(()) };
        let profile = session.profile;
        let mut lab = Lab { session, backup: Some(backup), log: Vec::new(), have_writes_landed: true };
        let smallest = smallest_failing(&mut lab, &failed);
        let mut log: Vec<Exchange> = lab.log;
        let noted = backup.suspect(profile, log.iter());
        case.upkeep.append(&mut log);
        self.0.entry(failed.op.function).or_default().push(smallest?);
        noted
    }

    fn is_new(&self, failed: &Failed) -> bool {
        let known = self.0.get(&failed.op.function).map_or(&[][..], Vec::as_slice);
        let is_explained = known.iter().any(|smallest| failed.span.count() >= smallest.count());
        !is_explained && known.len() < MOST_FOR_A_FUNCTION && self.0.values().map(Vec::len).sum::<usize>() < MOST
    }
}

fn smallest_failing(lab: &mut Lab<'_, '_>, failed: &Failed) -> Result<Span, RunError> {
    let (profile, whole) = (lab.session.profile, failed.span);
    let Some(area) = profile.map.area_at(failed.op.table, whole.start) else { return Ok(whole) };
    let step = area.step();
    if !fails(lab, failed, whole)? {
        return Ok(whole);
    }
    if whole.count() > step && !fails(lab, failed, whole.head(step))? {
        let steps = first_failing(1, whole.count() / step, |steps| fails(lab, failed, whole.head(steps * step)))?;
        // If its last address fails alone too, the size is not the reason.
        let smallest = whole.head(steps * step);
        return Ok(if fails(lab, failed, smallest.tail(step))? { smallest.tail(step) } else { smallest });
    }
    let nth = |steps: u32| Span::at(area.span.start + steps * step, step);
    if failed.op.function.writes() || whole.start == area.span.start || fails(lab, failed, nth(0))? {
        return Ok(whole.head(step));
    }
    first_failing(0, (whole.start - area.span.start) / step, |steps| fails(lab, failed, nth(steps))).map(nth)
}

/// A number that fails, one above a number that passes.
fn first_failing(
    mut passing: u32,
    mut failing: u32,
    mut fails: impl FnMut(u32) -> Result<bool, RunError>,
) -> Result<u32, RunError> {
    while passing + 1 < failing {
        let middle = passing.midpoint(failing);
        if fails(middle)? {
            failing = middle;
        } else {
            passing = middle;
        }
    }
    Ok(failing)
}

/// A part that the device may refuse is not sent, and counts as failing.
fn fails(lab: &mut Lab<'_, '_>, failed: &Failed, part: Span) -> Result<bool, RunError> {
    let profile = lab.session.profile;
    if !breaches(profile, failed.op, part).is_empty() {
        return Ok(true);
    }
    let answer = lab.ask_patiently(&failed.request(part))?;
    if matches!(answer, Answer::Nothing | Answer::Garbled) {
        lab.session.resynchronise(None, &mut lab.log)?;
    }
    Ok(!matches!(answer, Answer::Served(_)))
}
