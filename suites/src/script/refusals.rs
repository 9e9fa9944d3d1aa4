//! The verbs for a request that must be refused, and must change nothing.

use mbspec_profile::{Operation, Profile, Rule, Stability};
use mbspec_wire::{Span, Table, pdu, write_aims};

use super::{Rounds, Script, margin, read_of};
use crate::breach::{reads_as_constant, refusal_by, reply_with_constants, with_envelope};
use crate::values::unused;
use crate::{Blame, Op, Outcome, Shape, Step, Verdict, breaches};

const WIDE_BITS: u32 = 24;

impl Script<'_> {
    /// As [`Self::rounds`], for a request that must be refused. One round does where its data can be new to the device.
    pub(crate) fn refused_rounds(profile: &Profile, op: Op, span: Span) -> Rounds {
        Self::salted_rounds(profile, op, span, 0)
    }

    /// As [`Self::refused_rounds`], with other data for each `salt`, so that one write that gets through hides no other.
    pub(crate) fn salted_rounds(profile: &Profile, op: Op, span: Span, salt: u16) -> Rounds {
        match unused(profile, op.table, span, salt) {
            Some(values) if op.operation() == Operation::Write => {
                let request = pdu::write(op.function, op.table, span.start, &values);
                [request.clone(), request]
            }
            _ => Self::rounds(profile, op, span),
        }
    }

    /// One request that must be refused, with nothing around it.
    pub(crate) fn refusal_step(&mut self, request: &[u8], rules: &[Rule]) -> Option<&mut Step> {
        let broken = with_envelope(self.profile, request, rules);
        let mut expect = refusal_by(self.profile, |rule| self.clause_for(rule, request), broken, self.profile.halted)?;
        if let Some((table, span)) = read_of(request)
            && let Some(reply) = reply_with_constants(self.profile, table, span, rules)
        {
            let (outcome, recalls) = self.reply_with_data(reply, &[(table, span, 2)]);
            expect.accept.insert(0, outcome);
            (expect.recalls, expect.spare_bits) = (recalls, self.spare_bits(table, span));
        }
        Some(self.ask(request, expect))
    }

    /// As [`Self::refusal_step`], where nothing more is to be said of the step.
    pub(crate) fn refuse(&mut self, request: &[u8], rules: &[Rule]) -> Option<()> {
        self.refusal_step(request, rules)?;
        Some(())
    }

    pub(crate) fn refused(&mut self, rounds: &Rounds, rules: &[Rule]) -> Option<()> {
        if let Some((table, span)) = read_of(&rounds[0])
            && reads_as_constant(self.profile, table, rules)
        {
            // The listed part of the reply is then judged too.
            self.check(table, span);
            // A few bits of other memory are too often the constant by chance.
            let wider = Span::at(span.start, WIDE_BITS);
            let rules = breaches(self.profile, Op::reading(table), wider);
            if table.holds_bits() && span.count() < WIDE_BITS && reads_as_constant(self.profile, table, &rules) {
                self.refusal_step(&pdu::read(table, wider), &rules)?;
            }
        }
        self.without_effect(rounds, |script, request| script.refuse(request, rules))
    }

    /// Has `send` play each round, and shows that the addresses which it aims at stay as they were.
    pub(crate) fn without_effect(
        &mut self,
        rounds: &Rounds,
        mut send: impl FnMut(&mut Self, &[u8]) -> Option<()>,
    ) -> Option<()> {
        let aims = write_aims(&rounds[0]);
        let watched: Vec<(Table, Span)> = aims.iter().flat_map(|&(table, span)| self.watch(table, span)).collect();
        // The standard does not know of value ranges, and so does not say that the good values before a bad one are dropped.
        let may_store_a_part = self.own.0 == Rule::ValueRange && aims.iter().any(|(_, span)| span.count() > 1);
        let verdict = if may_store_a_part { Verdict::Warn } else { Verdict::Fail };
        let content = std::mem::replace(&mut self.content, Blame(Rule::RefusalChangesNothing, verdict));
        for &(table, span) in &watched {
            self.check(table, span);
        }
        for request in &rounds[..if watched.is_empty() || rounds[0] == rounds[1] { 1 } else { 2 }] {
            send(self, request)?;
            self.unit = self.profile.unit;
            for &(table, span) in &watched {
                self.check(table, span);
            }
        }
        if let [(table, span)] = aims[..] {
            self.check_restless(table, span, &rounds[0]);
        }
        self.content = content;
        Some(())
    }

    /// The readable addresses where a write at `aim` would show: all of a short one, the ends and edges of a long one.
    fn watch(&self, table: Table, aim: Span) -> Vec<(Table, Span)> {
        let (around, end) = (aim.widened(margin(table)), 4 * margin(table));
        let near = |part: Span| if part.count() <= 4 * end { vec![part] } else { vec![part.head(end), part.tail(end)] };
        let steady = self
            .profile
            .map
            .pieces(table, around)
            .filter(|(area, _)| area.serves(Operation::Read) && area.stability == Stability::Stable);
        let mut spans: Vec<Span> = Vec::new();
        for part in steady.take(8).flat_map(|(_, part)| near(part)) {
            match spans.last_mut() {
                Some(last) if last.end == part.start => last.end = part.end,
                _ => spans.push(part),
            }
        }
        spans.into_iter().map(|span| (table, span)).collect()
    }

    /// Timers may run on, so all that can be asked is that they do not hold what the refused write carried.
    fn check_restless(&mut self, table: Table, aim: Span, request: &[u8]) {
        let op = Op::reading(table);
        let is_restless = self.profile.map.pieces(table, aim).all(|(area, _)| area.stability == Stability::Restless);
        let data = request.get(6..).filter(|data| data.len() >= 2 && data.len() == table.data_len(aim.count()));
        if let Some(data) = data
            && is_restless
            && breaches(self.profile, op, aim).is_empty()
        {
            let refused = [&pdu::read_reply_head(table, aim.count()), data].concat();
            self.ask(&pdu::read(table, aim), self.helping(op.function, Outcome::Shape(Shape::OtherThan(refused))));
        }
    }
}
