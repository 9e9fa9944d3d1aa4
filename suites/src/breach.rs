//! Which rules a request breaks, going by the profile's areas, and what it must then be answered with.

use mbspec_profile::{Area, Basis, Certainty, Clause, Operation, Profile, Reaction, Rule};
use mbspec_wire::{Function, Span, Table, packing, pdu};

use crate::{Blame, Events, Expect, Op, Outcome, Pattern, Verdict};

/// The rules that `op` on `span` breaks, the most telling first. None means that it must be served.
pub fn breaches(profile: &Profile, op: Op, span: Span) -> Vec<Rule> {
    let limit = profile.limits.of(op.function);
    let mut rules = Vec::new();
    match span.count() {
        0 => rules.push(Rule::ZeroQuantity),
        count if count > limit.most => rules.push(limit.over),
        _ => {}
    }
    let reach = Span::at(span.start, span.count().max(1));
    of_addresses(profile, op.table, op.operation(), reach, &mut rules);
    if op.function == Function::READ_WRITE {
        of_addresses(profile, op.table, Operation::Read, reach, &mut rules);
    }
    if rules.is_empty() || !op.function.is_single() {
        of_alignment(profile, op.table, span, &mut rules);
    }
    if rules.len() < 2 {
        return rules;
    }
    let mut rules = distinct(rules);
    // A rule that lets the device serve the request must not head those that do not.
    rules.sort_by_key(|&rule| profile.clause(rule).is_none_or(|clause| !clause.is_binding()));
    rules
}

fn of_addresses(profile: &Profile, table: Table, operation: Operation, span: Span, rules: &mut Vec<Rule>) {
    let mut areas = profile.map.pieces(table, span).map(|(area, _)| area);
    let Some(first) = areas.next() else { return };
    rules.extend(first.refusals(operation));
    for area in areas {
        if first.is_mapped() && !area.is_mapped() {
            rules.push(Rule::PastEnd);
            continue;
        }
        rules.extend(
            first.block.as_ref().filter(|&block| area.block.as_ref() != Some(block)).map(|block| block.crossing),
        );
        rules.extend(area.refusals(operation));
    }
    if span.end > Span::ALL.end && first.is_mapped() {
        rules.push(past_the_table(profile, first));
    }
}

/// Running off the last block is an overrun, unless the family answers that differently from leaving a block.
fn past_the_table(profile: &Profile, area: &Area) -> Rule {
    let reaction = |rule| profile.clause(rule).and_then(|clause| clause.refusal).map(|refusal| refusal.reaction);
    let crossing = area.block.as_ref().map(|block| block.crossing);
    crossing.filter(|&crossing| reaction(crossing) != reaction(Rule::PastEnd)).unwrap_or(Rule::PastEnd)
}

fn of_alignment(profile: &Profile, table: Table, span: Span, rules: &mut Vec<Rule>) {
    let Some(first) = profile.map.area_at(table, span.start) else { return };
    if let Some(alignment) = first.alignment {
        if !alignment.holds_at(span.start) {
            rules.push(alignment.off_start);
        }
        // A request that begins in a block is taken as wholly of that block's kind.
        let is_of_one_kind = first.block.is_some() || span.end <= first.span.end;
        if is_of_one_kind && !span.count().is_multiple_of(alignment.cells) {
            rules.push(alignment.off_quantity);
        }
    }
    if let Some((most, rule)) = first.most_at_once
        && span.count() > most
    {
        rules.push(rule);
    }
    if span.end > first.span.end
        && let Some(last) = profile.map.area_at(table, span.last())
        && last.block.is_none()
        && let Some(alignment) = last.alignment
        && !alignment.holds_at(span.end)
    {
        rules.push(alignment.off_quantity);
    }
}

/// `rules`, unless the PDU's length breaks a rule that a device meets before any of them.
pub(crate) fn with_envelope<'r>(profile: &Profile, request: &[u8], rules: &'r [Rule]) -> &'r [Rule] {
    if request.len() > profile.limits.longest_pdu {
        &[Rule::Oversize]
    } else if request.len() == 1 && profile.clause(Rule::NoData).is_some() {
        &[Rule::NoData]
    } else {
        rules
    }
}

/// What a request that breaks `rules` must be answered with. A device may notice any one of them first.
pub fn refusal(profile: &Profile, rules: &[Rule]) -> Option<Expect> {
    refusal_by(profile, |rule| profile.clause(rule), rules, profile.halted)
}

/// As [`refusal`], allowing for a manual that is less firm about this request's PDU.
pub fn refusal_of(profile: &Profile, request: &[u8], rules: &[Rule]) -> Option<Expect> {
    let clause_of = |rule: Rule| profile.clause(rule).map(|usual| profile.proviso_for(rule, request).unwrap_or(usual));
    refusal_by(profile, clause_of, rules, profile.halted)
}

/// `halted` is a state of the device that it may give as its reason instead.
pub(crate) fn refusal_by<'c>(
    profile: &Profile,
    clause_of: impl Fn(Rule) -> Option<&'c Clause>,
    rules: &[Rule],
    halted: Option<Rule>,
) -> Option<Expect> {
    let halted = halted.filter(|rule| !rules.contains(rule));
    let clauses: Vec<&Clause> = rules.iter().copied().chain(halted).filter_map(clause_of).collect();
    let may_serve = clauses.iter().take(rules.len()).all(|clause| !clause.is_binding());
    let mut expect = Expect::new(
        Outcome::Served,
        Blame(clauses.first()?.rule, if may_serve { Verdict::Warn } else { Verdict::Fail }),
    );
    expect.accept.clear();
    let any_form = [Outcome::AnyException, Outcome::Silence, Outcome::Close];
    let any_form = &any_form[..if profile.framing.is_serial() { 2 } else { 3 }];
    let mut events = Some(Vec::new());
    let (mut passes, mut warns) = (Vec::new(), Vec::new());
    for clause in &clauses {
        let refusal = clause.refusal?;
        expect.accept.push(match refusal.reaction {
            Reaction::Exception(code) => Outcome::Exception(code),
            Reaction::Silence => Outcome::Silence,
            Reaction::Close => Outcome::Close,
        });
        match refusal.certainty {
            Certainty::Exact => {}
            Certainty::CodeInferred => warns.push(Outcome::AnyException),
            Certainty::AnyCode => passes.push(Outcome::AnyException),
            Certainty::FormInferred => warns.extend_from_slice(any_form),
            Certainty::AnyForm => passes.extend_from_slice(any_form),
        }
        let is_named = refusal.events().next().is_some() && clause.basis != Basis::Open;
        match &mut events {
            Some(events) if is_named => events.extend(refusal.events()),
            _ => events = None,
        }
    }
    if clauses.iter().take(rules.len()).all(|clause| clause.basis == Basis::Open) {
        passes.push(Outcome::Served);
    }
    expect.accept.append(&mut passes);
    expect.accept = distinct(expect.accept);
    warns.retain(|outcome| !expect.accept.contains(outcome));
    expect.tolerate = distinct(warns);
    expect.events = events.map_or(Events::Unchecked, |events| Events::OneOf(distinct(events)));
    Some(expect)
}

/// Whether a read that breaks `rules` may be served, since the device shows a constant at unlisted addresses.
pub(crate) fn reads_as_constant(profile: &Profile, table: Table, rules: &[Rule]) -> bool {
    profile.habits().unlisted_reads_as(table).is_some()
        && !rules.is_empty()
        && rules.iter().all(|rule| [Rule::Unmapped, Rule::PastEnd].contains(rule))
}

/// The reply to such a read: the constant at each unlisted address, and any data at the others.
pub(crate) fn reply_with_constants(profile: &Profile, table: Table, span: Span, rules: &[Rule]) -> Option<Pattern> {
    if !reads_as_constant(profile, table, rules) {
        return None;
    }
    let constant = profile.habits().unlisted_reads_as(table)?;
    let is_listed = |address: u32| profile.map.area_at(table, address).is_some_and(Area::is_mapped);
    let mask: Vec<u16> = span.addresses().map(|address| if is_listed(address) { 0 } else { u16::MAX }).collect();
    let head = pdu::read_reply_head(table, span.count());
    Some(Pattern::masked(
        &[head.clone(), packing::pack(table, &vec![constant; mask.len()])].concat(),
        &[vec![0xFF; head.len()], packing::pack(table, &mask)].concat(),
    ))
}

/// In their order, without repeats.
pub(crate) fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let (mut items, mut kept) = (Vec::from_iter(items), 0);
    for index in 0..items.len() {
        if !items[..kept].contains(&items[index]) {
            items.swap(kept, index);
            kept += 1;
        }
    }
    items.truncate(kept);
    items
}
