//! From recorded exchanges to findings and a verdict. It uses nothing else, so `verify` can do it all again.

mod counters;
mod hearing;
pub(crate) mod mapping;
mod observed;
mod step;
mod symptom;
mod values;

use std::sync::Arc;

use mbspec_profile::file::Waiver;
use mbspec_profile::habits::Habits;
use mbspec_profile::{AddressMap, Citation, Counter, Family, Manual, Profile, Rule};
use mbspec_record::{Finding, ReasonKind, Target};
use mbspec_suites::{Blame, Case, Recall, Suite, Verdict};
use mbspec_wire::{Effect, Framing, effect_of, packing};

use crate::modbus_slave::record::{CaseRecord, Exchange, Header, Observed, Purpose, Sighting};
pub(crate) use counters::{Counts, counts_in};
pub(crate) use hearing::{Answer, answer, reply_len, reply_start};
pub use hearing::{Garble, Heard, hear};
use mapping::Comparison;
pub(crate) use observed::verdict_on;
pub(crate) use step::{Judge, UNWRITTEN};
pub(crate) use symptom::{Deviation, Kind, Symptom};
pub(crate) use values::{Reading, Value, place, with_recalled};

/// What a verdict depends on besides the exchanges.
#[derive(Debug, Clone)]
pub struct Judging {
    framing: Framing,
    family: Family,
    manual: &'static Manual,
    strict: bool,
    lineless: bool,
    /// The line errors that cases make pass through an adapter, which may drop them.
    has_adapter: bool,
    waivers: Vec<Waiver>,
    counters: Vec<Counter>,
    habits: Habits,
    map: Arc<AddressMap>,
    /// The rules that are no stated must for this device, and so can only warn.
    mild_rules: Vec<Rule>,
    edition: Edition,
}

const FIRST_VERSION: &str = "0.1.0";

/// Whose judgement is wanted. The records of every release must still verify.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Edition {
    /// It could fail a device by any rule, and held every wrong reply after abuse against recovery.
    First,
    Current,
}

/// Which of a case's exchanges a deviation is in.
#[derive(Debug, Clone, Copy)]
enum Place {
    Step(usize),
    SetupExchange(usize),
}

impl Judging {
    pub fn new(profile: &Profile) -> Self {
        let (framing, manual, waivers) = (profile.framing, profile.manual(), profile.file.waiver.clone());
        let counters = profile.supplement.counter.clone();
        let is_mild = |citation: &Citation| !citation.is_special_case() && !citation.clause.is_binding();
        let mild_rules = profile.citations().filter(is_mild).map(|citation| citation.clause.rule).collect();
        let (habits, map) = (profile.habits().clone(), Arc::new(profile.map.clone()));
        Self {
            framing,
            family: profile.family(),
            manual,
            strict: false,
            lineless: false,
            has_adapter: false,
            waivers,
            counters,
            habits,
            map,
            mild_rules,
            edition: Edition::Current,
        }
    }

    pub fn of_run(profile: &Profile, header: &Header) -> Self {
        let mut judging = Self { strict: header.options.strict, lineless: header.rig.lineless, ..Self::new(profile) };
        judging.has_adapter = matches!(header.rig.target, Target::Port(_) | Target::PortPair(..));
        if header.version == FIRST_VERSION {
            (judging.edition, judging.mild_rules) = (Edition::First, Vec::new());
        }
        judging
    }

    /// Sets the case's findings and verdict.
    pub fn conclude(&self, case: &mut CaseRecord) {
        self.conclude_with(case, None);
    }

    /// As [`Self::conclude`], for a case whose line in the record may tell of a habit or a hang.
    pub fn conclude_with(&self, case: &mut CaseRecord, observed: Option<&Observed>) {
        let reason = case.reason.as_ref().map(|reason| reason.kind);
        let last = case.exchanges.len().saturating_sub(1);
        let mut found: Vec<(Place, Deviation)> = Vec::new();
        match observed {
            None if reason == Some(ReasonKind::Rig) => found.extend(self.deviations(case, Some(last))),
            None => found.extend(self.wrong_backup_read(case).into_iter().chain(self.deviations(case, None))),
            Some(Observed::Hang(hang)) => {
                found.push((Place::Step(hang.exchange), observed::of_hang(hang)));
                found.extend(self.deviations(case, Some(hang.exchange)));
            }
            Some(Observed::Habit(habits)) => {
                found.extend(
                    habits.list().iter().filter_map(observed::of_habit).map(|habit| (Place::Step(last), habit)),
                );
            }
            Some(Observed::HabitRevised(_)) => {}
            Some(Observed::Plc(sighting)) => {
                found.extend(self.wrong_backup_read(case).into_iter().chain(self.beside_the_plc(case, sighting)));
            }
        }
        // One finding for each rule and kind of deviation.
        let mut seen: Vec<(Blame, std::mem::Discriminant<Kind>)> = Vec::new();
        case.findings.clear();
        for (place, deviation) in found {
            let key = (deviation.blame, std::mem::discriminant(&deviation.kind));
            if !seen.contains(&key) {
                seen.push(key);
                case.findings.push(self.finding(&case.id, place, deviation));
            }
        }
        case.settle_verdict();
    }

    pub(crate) fn compare<'a>(&self, case: &'a CaseRecord, sighting: &'a Sighting) -> Option<Comparison<'a>> {
        Comparison::new(self.framing, &self.map, case, sighting)
    }

    /// The position of the finding that only the PLC's side shows, if a concluded case has one.
    pub(crate) fn mapping_finding(&self, case: &CaseRecord, sighting: &Sighting) -> Option<usize> {
        let (_, last) = self.beside_the_plc(case, sighting).pop()?;
        case.findings.len().checked_sub(1).filter(|_| last.kind == Kind::Mapping)
    }

    /// The deviations of a mapping case. Values that are wrong on the wire already get no second one.
    fn beside_the_plc(&self, case: &CaseRecord, sighting: &Sighting) -> Vec<(Place, Deviation)> {
        let mut found = self.deviations(case, None);
        let Some(comparison) = self.compare(case, sighting) else { return found };
        let is_of_values = |deviation: &Deviation| deviation.symptom == Symptom::WrongValues;
        found.retain(|(place, deviation)| {
            !(is_of_values(deviation)
                && matches!(*place, Place::Step(step) if comparison.excuses(&case.exchanges[step])))
        });
        let Some(flaw) = comparison.flaw() else { return found };
        let (mut message, verdict) = (comparison.describe(flaw), comparison.verdict_on(flaw, self.family));
        if let Some((_, on_wire)) = found.iter_mut().find(|(_, deviation)| is_of_values(deviation)) {
            on_wire.message = format!("{}. In the PLC, {message}", on_wire.message);
            return found;
        }
        if verdict == Verdict::Warn {
            message += ". The manual leaves open how bits lie in a DB";
        }
        found.push((
            Place::Step(flaw.step()),
            Deviation::new(Symptom::Mapping, Blame(Rule::KnownValues, verdict), message),
        ));
        found
    }

    /// A wrong reply counts wherever it falls. One finding is enough to say so.
    fn wrong_backup_read(&self, case: &CaseRecord) -> Option<(Place, Deviation)> {
        for (index, exchange) in case.upkeep.iter().enumerate() {
            if exchange.purpose != Some(Purpose::Save) {
                continue;
            }
            let mut deviations = Judge::new(self.framing).step(exchange);
            deviations.extend(observed::swapped_bytes(self.framing, &self.habits, exchange));
            if let Some(failure) = deviations.into_iter().find(|deviation| deviation.blame.1 == Verdict::Fail) {
                return Some((Place::SetupExchange(index), failure));
            }
        }
        None
    }

    /// For the steps of one case.
    pub(crate) fn judge(&self) -> Judge {
        let mut judge = Judge::with_counters(self.framing, &self.counters);
        (judge.edition, judge.map) = (self.edition, Some(self.map.clone()));
        if self.mild_rules.contains(&Rule::TransactionId) {
            judge.wrong_transaction = Verdict::Warn;
        }
        judge
    }

    /// Those of the case's steps. From `lost_at` on, the device was gone.
    fn deviations(&self, case: &CaseRecord, lost_at: Option<usize>) -> Vec<(Place, Deviation)> {
        let (mut found, mut judge) = (Vec::new(), self.judge());
        for (index, exchange) in case.exchanges.iter().enumerate() {
            // Once the link or the device is lost, an exchange proves nothing unless it holds a frame.
            let is_cut_off = lost_at.is_some_and(|lost_at| index >= lost_at);
            if is_cut_off && hear(self.framing, &exchange.sent, &exchange.received).frame.is_none() {
                continue;
            }
            for deviation in judge.step(exchange) {
                if let Some(deviation) = self.allow_for_drift(case, deviation) {
                    let deviation = self.after_an_exception(&case.exchanges[..=index], deviation);
                    found.push((Place::Step(index), self.without_a_line(exchange, deviation)));
                }
            }
        }
        found
    }

    fn finding(&self, case: &str, place: Place, deviation: Deviation) -> Finding {
        let (Place::Step(exchange) | Place::SetupExchange(exchange)) = place;
        let Blame(rule, mut verdict) = deviation.blame;
        let is_special_case = self.manual.citation_in(case, rule).is_some_and(|citation| citation.is_special_case());
        if self.mild_rules.contains(&rule) && !is_special_case {
            verdict = Verdict::Warn;
        }
        let mut message = deviation.message;
        if self.has_adapter && [Rule::CharacterError, Rule::Break].contains(&rule) {
            verdict = Verdict::Warn;
            message += ". Either the device overlooks the error, or the adapter did not put it on the line";
        }
        let requirement = match self.manual.citation_in(case, rule) {
            // A step that only serves the case may break the whole rule, and that more gravely than the special case can be.
            Some(citation) if verdict <= Blame::from(&citation.clause).1 => self.manual.id_of(citation.name),
            _ => self.requirement_id(rule),
        };
        let waiver = self
            .waivers
            .iter()
            .find(|waiver| waiver.covers(Suite::NAMES, case, &requirement))
            .map(|waiver| waiver.reason.clone());
        let verdict = if self.strict && waiver.is_none() { Verdict::Fail } else { verdict };
        Finding {
            requirement,
            verdict,
            message,
            exchange,
            in_upkeep: matches!(place, Place::SetupExchange(_)),
            of_line: deviation.kind == Kind::Zeros,
            waiver,
        }
    }

    pub(crate) fn requirement_id(&self, rule: Rule) -> String {
        self.manual.requirement_id(rule)
    }

    /// For a case that is yet to be played.
    pub(crate) fn new_record(&self, case: &Case) -> CaseRecord {
        CaseRecord::new(case.id.clone(), self.manual.requirement_in(&case.id, case.rule))
    }

    /// A close that follows an exception may reach us only with the next request, which is the last of `exchanges`.
    fn after_an_exception(&self, exchanges: &[Exchange], deviation: Deviation) -> Deviation {
        if let [.., before, last] = exchanges
            && self.mild_rules.contains(&Rule::OpenAfterException)
            && deviation.kind == Kind::Unanswered
            && last.closed
            && last.connection == before.connection
            && answer(self.framing, before) == Answer::Refused
            && !self.framing.is_serial()
        {
            let message = "it closed the connection after an exception".to_owned();
            return Deviation { blame: Blame(Rule::OpenAfterException, Verdict::Warn), message, ..deviation };
        }
        deviation
    }

    /// With no line to float, a 00 after a reply is a surplus byte like any other.
    fn without_a_line(&self, exchange: &Exchange, deviation: Deviation) -> Deviation {
        let is_after_a_reply = || {
            let reply = hear(self.framing, &exchange.sent, &exchange.received).frame;
            exchange.received.first() != Some(&0)
                && reply.is_some_and(|reply| self.framing.frame_len(reply.pdu.len()) < exchange.received.len())
        };
        if !(self.lineless && deviation.kind == Kind::Zeros && is_after_a_reply()) {
            return deviation;
        }
        let message = "a surplus 00 follows the reply, and a pty has no line that could have made it".to_owned();
        Deviation::new(Symptom::SurplusBytes, Blame(Rule::ReplyFrame, Verdict::Fail), message)
    }

    /// A value that was seen to change with nothing sent to it is not held against the device.
    fn allow_for_drift(&self, case: &CaseRecord, deviation: Deviation) -> Option<Deviation> {
        let Kind::Drift(recall) = deviation.kind else { return Some(deviation) };
        let bits = |exchange: &Exchange| recalled_bits(self.framing, exchange, recall);
        let writes = |exchange: &Exchange| {
            self.framing.peek(&exchange.sent).is_some_and(|adu| effect_of(&adu.pdu) == Effect::Writes)
        };
        let has_write = case.exchanges.iter().any(writes);
        let first = if has_write { None } else { case.exchanges.get(recall.step) };
        let rechecks = case.upkeep.iter().filter(|exchange| exchange.purpose == Some(Purpose::Recheck));
        let readings: Vec<Vec<bool>> = first.into_iter().chain(rechecks).filter_map(bits).collect();
        if readings.windows(2).all(|pair| pair[0] == pair[1]) {
            // Beside a write, a value that has stood still for the recheck is most likely the write's doing.
            let hint = if has_write { "" } else { ". If it changes by itself, mark its area `volatile`" };
            return Some(Deviation { message: deviation.message + hint, ..deviation });
        }
        if recall.restless {
            return None;
        }
        let message = deviation.message + ". It changed again with no write to it, so mark its area `volatile`";
        Some(Deviation { blame: Blame(deviation.blame.0, Verdict::Warn), message, ..deviation })
    }
}

fn recalled_bits(framing: Framing, exchange: &Exchange, recall: Recall) -> Option<Vec<bool>> {
    let reply = hear(framing, &exchange.sent, &exchange.received).frame?.pdu;
    let range = recall.from..recall.from.checked_add(recall.bits).filter(|&end| end <= reply.len() * 8)?;
    Some(range.map(|index| packing::bit(&reply, index)).collect())
}
