//! The verbs in which cases are written.

mod refusals;

use mbspec_profile::{Clause, Operation, Profile, Rule};
use mbspec_wire::{ExceptionCode, Function, Span, Table, Unit, pdu, write_aims};

use crate::breach::refusal_by;
use crate::layout::{any_data, requests};
use crate::shadow::Shadow;
use crate::values::{LONG_WRITE, Round, foreseeable, pattern, unused};
use crate::{
    Blame, Case, Content, Events, Expect, Needs, Op, Outcome, Pattern, Piece, Step, Verdict, breaches, rule_of,
};

/// One request in both rounds. The two are the same unless it writes.
pub(crate) type Rounds = [Vec<u8>; 2];

pub(crate) struct Script<'a> {
    pub(crate) profile: &'a Profile,
    probes: &'a [(Vec<u8>, Expect)],
    /// The source of what the case is about.
    clause: Clause,
    /// What a deviation from that breaks.
    pub(crate) own: Blame,
    /// What wrong data in a read breaks.
    pub(crate) content: Blame,
    /// Where the next requests go.
    pub(crate) unit: Unit,
    pub(crate) connection: u8,
    pub(crate) needs: Needs,
    pub(crate) rescue: Vec<Step>,
    /// The next step begins with a new connection.
    pub(crate) reconnect: bool,
    pub(crate) transaction: u16,
    pub(crate) watches_spare_bits: bool,
    watches_events: bool,
    steps: Vec<Step>,
    shadow: Shadow,
}

/// The neighbours that are watched on each side of a write.
fn margin(table: Table) -> u32 {
    if table.holds_bits() { 9 } else { 1 }
}

impl<'a> Script<'a> {
    pub(crate) fn new(profile: &'a Profile, probes: &'a [(Vec<u8>, Expect)], id: &str, clause: Clause) -> Self {
        let own = Blame::from(&clause);
        // Transaction ids follow from the case, so that its frames are the same in every run.
        let transaction = id.bytes().fold(0u16, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        let (needs, shadow) = (Needs::default(), Shadow::default());
        Self {
            profile,
            probes,
            clause,
            own,
            content: own,
            unit: profile.unit,
            connection: 0,
            needs,
            rescue: Vec::new(),
            reconnect: false,
            transaction,
            watches_spare_bits: profile.has_zero_spare_bits(),
            watches_events: profile.clause(Rule::Events).is_some(),
            steps: Vec::new(),
            shadow,
        }
    }

    pub(crate) fn finish(mut self, id: String) -> Option<Case> {
        if self.is_after_abuse() {
            self.probe();
        }
        let has_restless = self.steps.iter().flat_map(|step| &step.expect.recalls).any(|recall| recall.restless);
        if has_restless && self.steps.iter().any(|step| !step.aims(self.profile.framing).is_empty()) {
            // Beside a write, a timer that has run on cannot be told from one that was overwritten.
            for step in &mut self.steps {
                step.expect.recalls.retain(|recall| !recall.restless);
            }
        }
        (!self.steps.is_empty()).then_some(Case {
            id,
            rule: self.own.0,
            steps: self.steps,
            rescue: self.rescue,
            needs: self.needs,
        })
    }

    fn is_after_abuse(&self) -> bool {
        let is_probe =
            |step: &Step| step.expect.blame.0 == Rule::Recovers && step.expect.accept.contains(&Outcome::Served);
        self.steps.last().is_some_and(|step| !step.expect.wants_service() && !is_probe(step))
    }

    /// The position that the next step will have.
    pub(crate) fn next_index(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn frame(&mut self, request: &[u8]) -> Vec<u8> {
        let frame = self.profile.framing.encode(self.transaction, self.unit, request);
        self.transaction = self.transaction.wrapping_add(1);
        frame
    }

    pub(crate) fn push(&mut self, mut step: Step) -> &mut Step {
        step.connection = self.connection;
        let stays = self.steps.last().is_some_and(|before| may_follow_on_its_connection(before, &step));
        step.reconnect |= std::mem::take(&mut self.reconnect) && !self.profile.framing.is_serial() && !stays;
        step.expect.recovery = self.is_after_abuse() && !step.expect.passes_silence();
        step.expect.content = step.expect.content.filter(|&content| content != step.expect.blame);
        if !self.watches_events {
            step.expect.events = Events::Unchecked;
        }
        // A server that let this pass in silence may have lost its place in the stream.
        self.reconnect = step.expect.passes_silence() && step.expect.accept.contains(&Outcome::Close);
        let index = self.steps.len();
        self.steps.push(step);
        &mut self.steps[index]
    }

    /// Puts a silence before every step so far. Their events are then not this device's alone.
    pub(crate) fn pause_before_each(&mut self, pause: std::time::Duration) {
        for step in &mut self.steps {
            step.expect.events = Events::Unchecked;
            if let Some(first) = step.pieces.first_mut() {
                first.pause = pause;
            }
        }
    }

    /// No shortcut is taken with the last step's silence.
    pub(crate) fn wait_out_the_timeout(&mut self) {
        if let Some(step) = self.steps.last_mut() {
            step.patient = true;
        }
    }

    pub(crate) fn ask(&mut self, request: &[u8], mut expect: Expect) -> &mut Step {
        if self.own.0 != Rule::AdjoiningAreas && self.may_be_refused_across_areas(request) {
            if expect.wants_service() {
                expect.tolerate.push(Outcome::AnyException);
            } else if self.own.0 == Rule::BroadcastApplied {
                // A broadcast is refused in silence, which only the reads after it show.
                self.content.1 = Verdict::Warn;
            }
        }
        let may_be_unknown =
            pdu::function(request) == Some(Function::EVENT_COUNTER) && self.profile.may_lack_event_counter();
        if may_be_unknown && expect.accept.first() != Some(&Outcome::Silence) {
            expect.tolerate.push(Outcome::Exception(ExceptionCode::ILLEGAL_FUNCTION));
            expect.events = Events::Unchecked;
        }
        let frame = self.frame(request);
        self.push(Step::new(frame, expect))
    }

    fn may_be_refused_across_areas(&self, request: &[u8]) -> bool {
        let read = match pdu::function(request) {
            Some(Function::READ_WRITE) => read_of(&[&[Function::READ_HOLDING.0], &request[1..]].concat()),
            _ => read_of(request),
        };
        read.into_iter().chain(write_aims(request)).any(|(table, span)| self.profile.may_refuse_across(table, span))
    }

    /// For a request that is the point of the case.
    pub(crate) fn served(&self, outcome: Outcome) -> Expect {
        Expect { events: Events::None, ..Expect::new(outcome, self.own) }
    }

    /// For a request that only serves the case: if it is refused, its own function is at fault.
    pub(crate) fn helping(&self, function: Function, outcome: Outcome) -> Expect {
        let blame = self.profile.clause(rule_of(function)).map_or(self.own, Blame::from);
        Expect { blame, content: Some(self.content), ..self.served(outcome) }
    }

    /// For a frame that never reaches the application, whatever state that is in.
    pub(crate) fn ignored(&self, rule: Rule) -> Option<Expect> {
        self.ignored_as(rule, &[])
    }

    /// As [`Self::ignored`], for a frame that the device takes for this request.
    pub(crate) fn ignored_as(&self, rule: Rule, request: &[u8]) -> Option<Expect> {
        refusal_by(self.profile, |rule| self.clause_for(rule, request), &[rule], None)
    }

    /// The case's own clause stands for its rule, unless the manual is less firm about this request.
    fn clause_for(&self, rule: Rule, request: &[u8]) -> Option<&Clause> {
        let usual = if rule == self.clause.rule { &self.clause } else { self.profile.clause(rule)? };
        Some(self.profile.proviso_for(rule, request).unwrap_or(usual))
    }

    pub(crate) fn echoed(&mut self, request: &[u8]) -> &mut Step {
        self.ask(request, self.served(Outcome::Pdu(Pattern::exact(request.to_vec()))))
    }

    /// A good request whose reply cannot be taken for a late one to the step before.
    pub(crate) fn probe(&mut self) {
        let before = self.steps.last().map(|step| step.readings(self.profile.framing)).unwrap_or_default();
        let differs =
            |request: &[u8], length: usize| before.iter().all(|adu| adu.pdu.get(..length) != request.get(..length));
        let is_longer = |request: &[u8]| {
            before.iter().all(|adu| self.probes.first().is_some_and(|(first, _)| adu.pdu == *first && request != first))
        };
        let other = self
            .probes
            .iter()
            .find(|(request, _)| differs(request, 1))
            .or_else(|| self.probes.iter().find(|(request, _)| is_longer(request)));
        if let (None, Some(step)) = (other, self.steps.last_mut()) {
            step.patient = true;
        }
        let Some((request, expect)) = other.or(self.probes.first()) else { return };
        let unit = std::mem::replace(&mut self.unit, self.profile.unit);
        if expect.wants_service()
            && let Some((table, span)) = read_of(request)
        {
            self.check(table, span);
        } else {
            self.ask(request, expect.clone());
        }
        self.unit = unit;
    }

    /// The probe at this position, wrapping round, as a request and what it must be answered with.
    pub(crate) fn good_request(&mut self, position: usize) -> Option<(Vec<u8>, Expect)> {
        let (request, expect) = self.probes.get(position % self.probes.len().max(1))?;
        let own = |expect: Expect| Expect { blame: self.own, content: None, ..expect };
        let expect = match read_of(request) {
            Some((table, span)) if expect.wants_service() => Expect {
                events: Events::None,
                ..own(Expect::new(Outcome::Pdu(any_data(table, span.count())), self.own))
            },
            _ => own(expect.clone()),
        };
        Some((request.clone(), expect))
    }

    /// The reply to a read, as far as the case knows the memory by now.
    pub(crate) fn reply_with_data(
        &mut self,
        mut reply: Pattern,
        reads: &[(Table, Span, usize)],
    ) -> (Outcome, Vec<crate::Recall>) {
        let step = self.steps.len();
        let recalls = reads
            .iter()
            .flat_map(|&(table, span, at)| self.shadow.read(self.profile, (table, span), step, &mut reply, at))
            .collect();
        (Outcome::Pdu(reply), recalls)
    }

    fn read_expecting(&mut self, table: Table, span: Span, expect: impl FnOnce(&Self, Outcome) -> Expect) {
        let data_at = pdu::read_reply_head(table, span.count()).len();
        let (outcome, recalls) = self.reply_with_data(any_data(table, span.count()), &[(table, span, data_at)]);
        let spare_bits = self.spare_bits(table, span);
        self.ask(&pdu::read(table, span), Expect { recalls, spare_bits, ..expect(self, outcome) });
    }

    /// How many bits of a read's last byte must be zero.
    fn spare_bits(&self, table: Table, span: Span) -> u8 {
        if self.watches_spare_bits { table.spare_bits(span.count()) } else { 0 }
    }

    /// One read that is the point of the case.
    pub(crate) fn read(&mut self, table: Table, span: Span) {
        self.read_expecting(table, span, Self::served);
    }

    /// Reads what can be read of `span`, in as many requests as it takes.
    pub(crate) fn check(&mut self, table: Table, span: Span) {
        for part in requests(self.profile, Op::reading(table), span) {
            self.read_expecting(table, part, |script, outcome| script.helping(Function::reading(table), outcome));
        }
    }

    /// Tells the shadow of values that the device holds.
    pub(crate) fn assume(&mut self, table: Table, start: u32, values: &[u16]) {
        self.shadow.store(self.profile, table, start, values);
    }

    /// Tells the shadow of values that the device has been given, and may have clamped or rounded.
    pub(crate) fn assume_written(&mut self, table: Table, start: u32, values: &[u16]) {
        self.assume(table, start, &self.profile.habits().all_stored(table, start, values));
    }

    fn write_expecting(&mut self, op: Op, start: u32, values: &[u16], expect: impl FnOnce(&Self, Outcome) -> Expect) {
        let values: Vec<u16> = (start..)
            .zip(values)
            .map(|(address, &value)| foreseeable(self.profile, op.table, address, value))
            .collect();
        let (request, span) = (pdu::write(op.function, op.table, start, &values), Span::at(start, values.len() as u32));
        self.assume_written(op.table, start, &values);
        let (outcome, _) = match op.function {
            Function::READ_WRITE => self.reply_with_data(read_write_reply(span.count()), &[(op.table, span, 2)]),
            _ => (Outcome::Pdu(Pattern::exact(pdu::write_reply(&request))), Vec::new()),
        };
        let mut expect = Expect { content: None, ..expect(self, outcome) };
        if self.unit == Unit::BROADCAST && self.profile.framing.is_serial() {
            expect = self.served(Outcome::Silence);
        } else if span.count() > self.profile.limits.of(op.function).sure {
            expect.tolerate.push(Outcome::AnyException);
        }
        self.ask(&request, expect);
    }

    /// One write that is the point of the case.
    pub(crate) fn write(&mut self, op: Op, start: u32, values: &[u16]) {
        self.write_expecting(op, start, values, Self::served);
    }

    /// One write that only serves the case.
    pub(crate) fn write_in_passing(&mut self, op: Op, start: u32, values: &[u16]) {
        self.write_expecting(op, start, values, |script, outcome| script.helping(op.function, outcome));
    }

    /// Sets `span` with the handiest function. `None` if none can.
    pub(crate) fn store(&mut self, table: Table, span: Span, values: &[u16]) -> Option<()> {
        let served = Function::writing(table).iter().filter(|&&function| self.profile.serves(function));
        let plans = served.map(|&function| Op { function, table }).map(|op| (op, requests(self.profile, op, span)));
        let covers = |parts: &[Span]| {
            parts.iter().map(|part| part.count()).sum::<u32>() == span.count()
                && parts.iter().all(|part| part.overlap(span) == Some(*part))
        };
        let (op, parts) = plans.into_iter().find(|(_, parts)| covers(parts))?;
        for part in parts {
            let values = values.get((part.start - span.start) as usize..(part.end - span.start) as usize)?;
            self.write_in_passing(op, part.start, values);
        }
        Some(())
    }

    /// Reads the addresses on each side of `span`, for a later read to be compared with.
    pub(crate) fn note_neighbours(&mut self, table: Table, span: Span) {
        let around = span.widened(margin(table));
        if table.data_len(span.count()) <= 16 {
            return self.check(table, around);
        }
        self.check(table, (around.start..span.start).into());
        self.check(table, (span.end..around.end).into());
    }

    /// Reads `span` and its neighbours from our own unit.
    pub(crate) fn read_back(&mut self, table: Table, span: Span) {
        let unit = std::mem::replace(&mut self.unit, self.profile.unit);
        self.check(table, span.widened(margin(table)));
        if self.is_after_abuse() {
            self.probe();
        }
        self.unit = unit;
    }

    /// Values for `span` that no other case writes, if its registers take any.
    pub(crate) fn unused_values(&self, table: Table, span: Span) -> Option<Vec<u16>> {
        unused(self.profile, table, span, self.transaction)
    }

    /// Writes the pattern and then its complement, or unused values once, and reads each back with its neighbours.
    pub(crate) fn round_trip(&mut self, op: Op, span: Span) {
        let unit = std::mem::replace(&mut self.unit, self.profile.unit);
        self.note_neighbours(op.table, span);
        self.unit = unit;
        if span.count() > LONG_WRITE
            && let Some(values) = self.unused_values(op.table, span)
        {
            self.write(op, span.start, &values);
            return self.read_back(op.table, span);
        }
        // A single bit takes a third write to be seen going both ways.
        let again = (op.function == Function::WRITE_COIL).then_some(Round::Pattern);
        for round in Round::BOTH.into_iter().chain(again) {
            self.write(op, span.start, &pattern(self.profile, op.table, span, round));
            self.read_back(op.table, span);
        }
    }

    /// `op` on `span` with the patterns, or as a read.
    pub(crate) fn rounds(profile: &Profile, op: Op, span: Span) -> Rounds {
        Round::BOTH.map(|round| Self::round(profile, op, span, round))
    }

    pub(crate) fn round(profile: &Profile, op: Op, span: Span, round: Round) -> Vec<u8> {
        match op.operation() {
            Operation::Read => pdu::read(op.table, span),
            Operation::Write => pdu::write(op.function, op.table, span.start, &pattern(profile, op.table, span, round)),
        }
    }

    /// Whatever `op` on `span` must lead to: data that agrees with itself, a write that holds, or a refusal.
    pub(crate) fn access(&mut self, op: Op, span: Span) -> Option<()> {
        let rules = breaches(self.profile, op, span);
        if !rules.is_empty() {
            return self.refused(&Self::refused_rounds(self.profile, op, span), &rules);
        }
        if op.operation() == Operation::Write {
            self.round_trip(op, span);
        } else {
            self.read(op.table, span);
            // The same addresses at another place in another reply.
            let is_short = op.table.data_len(span.count()) <= 2;
            self.check(op.table, if is_short { span.widened(1) } else { span.tail(1) });
        }
        Some(())
    }
}

/// Whether `next` can show, with no risk, that a server has kept its place after a read that is too short.
/// After surplus bytes or a spoilt write, one that has lost its place could find a write in what follows.
fn may_follow_on_its_connection(abuse: &Step, next: &Step) -> bool {
    const READ_LEN: usize = 5;
    let read_in = |step: &Step| {
        let [Piece { content: Content::Frame(frame), .. }] = &step.pieces[..] else { return None };
        let (length, request) = (pdu::word(frame, 4)?, frame.get(7..)?);
        let is_read = pdu::function(request).is_some_and(|function| !function.writes() && function.table().is_some());
        (is_read && usize::from(length) == 1 + request.len()).then_some(request.len())
    };
    read_in(abuse).is_some_and(|length| length < READ_LEN)
        && read_in(next) == Some(READ_LEN)
        && abuse.connection == next.connection
}

pub(crate) fn read_write_reply(count: u32) -> Pattern {
    Pattern::with_free(vec![Function::READ_WRITE.0, (2 * count) as u8], 2 * count as usize)
}

/// The addresses that a request of FC 01 to 04 reads.
pub(crate) fn read_of(request: &[u8]) -> Option<(Table, Span)> {
    let table = pdu::function(request).filter(|function| !function.writes())?.table()?;
    Some((table, Span::at(pdu::word(request, 1)?.into(), pdu::word(request, 3)?.into())))
}
