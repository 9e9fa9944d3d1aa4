//! What the device has lived through, and from that which requests would hang it as one has.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use mbspec_profile::Rule;
use mbspec_suites::{Content, Expect, Piece, Step};
use mbspec_wire::{Framing, Function, Span, Table, pdu};
use rangemap::RangeSet;

use crate::modbus_slave::record::Exchange;

/// A case sends fewer requests than this between two replies.
const MOST_UNANSWERED: usize = 8;
/// A device may go on answering for a moment after the request that ends it.
const DYING_US: u64 = 50_000;
const MOST_ANSWERED: usize = 32;
/// Keeps a soak run's memory bounded.
const MOST_REMEMBERED: usize = 100_000;
/// Firmware that keeps an address in one byte goes wrong where a request runs over a multiple of this.
pub(crate) const PAGE: u32 = 256;

#[derive(Debug, Clone)]
pub(crate) struct Sent {
    /// Left out if the exchange holds all of it, as nearly every one does.
    step: Option<Step>,
    pub(crate) exchange: Exchange,
}

/// How a request hangs the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Manner {
    function: Option<Function>,
    is_still_answered: bool,
}

impl Sent {
    pub(crate) fn new(step: &Step, exchange: &Exchange) -> Self {
        let Step { pieces, expect: _, connection: _, reconnect, linger, patient, extra_wait } = step;
        let is_plain = matches!(pieces[..], [Piece { pause: Duration::ZERO, content: Content::Frame(_) }])
            && !(*reconnect || *linger || *patient)
            && extra_wait.is_zero();
        Self { step: (!is_plain).then(|| step.clone()), exchange: exchange.clone() }
    }

    pub(crate) fn step(&self) -> Step {
        let Exchange { sent, expect, connection, .. } = &self.exchange;
        self.step.clone().unwrap_or_else(|| Step { connection: *connection, ..Step::new(sent.clone(), expect.clone()) })
    }

    fn traits(&self, framing: Framing) -> Traits {
        let pieces = self.step.as_ref().map_or(1, |step| step.pieces.len());
        Traits::of_parts(framing, &self.exchange.sent, pieces, &self.exchange.expect)
    }

    fn manner(&self, framing: Framing) -> Manner {
        Manner { function: self.traits(framing).function, is_still_answered: !self.exchange.received.is_empty() }
    }
}

/// What sets one request apart from others.
#[derive(Debug, Clone)]
struct Traits {
    function: Option<Function>,
    /// The rule that it breaks on purpose.
    breaks: Option<Rule>,
    /// The registers or coils that it asks for.
    addresses: Option<(Table, Span)>,
    /// Of its bytes, but for a transaction id, and of whether its reply was waited for.
    hash: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Functions {
    All,
    /// All that write if this one does, or else all that do not.
    OfTheKindOf(Option<Function>),
    Only(Option<Function>),
}

impl Functions {
    fn contains(self, function: Option<Function>) -> bool {
        let writes = |function: Option<Function>| function.is_some_and(|function| function.writes());
        match self {
            Self::All => true,
            Self::OfTheKindOf(one) => writes(one) == writes(function),
            Self::Only(one) => one == function,
        }
    }
}

/// The requests that are taken to hang the device in one way.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Likeness {
    Breaks(Rule, Functions),
    /// They run from the address before this one on to this one.
    RunsOver(Table, u32, Functions),
    LongerThan(Function, u32),
    Reaches(Function, Span),
    Quantity(Function, u32),
    Uses(Function),
    Same(u64),
}

#[derive(Default)]
struct Survived {
    requests: HashSet<u64>,
    abuse: BTreeSet<(Rule, Option<Function>)>,
    pages: BTreeSet<(Table, u32, Function)>,
    longest: BTreeMap<Function, u32>,
    quantities: BTreeSet<(Function, u32)>,
    addresses: BTreeMap<Function, RangeSet<u32>>,
}

#[derive(Default)]
pub(crate) struct Watch {
    /// Up to the last request that was answered.
    answered: VecDeque<Sent>,
    /// Those since.
    unanswered: Vec<Sent>,
    survived: Survived,
    /// Each with the id of the case that shows its hang.
    spared: Vec<(Likeness, String)>,
    hung: Vec<Option<Function>>,
    /// Of each request that was shown to hang it.
    confirmed: Vec<Manner>,
}

fn addresses_of(request: &[u8]) -> Option<(Table, Span)> {
    let function = pdu::function(request)?;
    let count = if function.is_single() { 1 } else { pdu::word(request, 3)? };
    if count == 0 {
        return None;
    }
    Some((function.table()?, Span::at(pdu::word(request, 1)?.into(), count.into())))
}

/// The multiples of a page that `span` runs over.
fn page_edges(span: Span) -> impl Iterator<Item = u32> {
    ((span.start + 1).next_multiple_of(PAGE)..span.end).step_by(PAGE as usize)
}

impl Traits {
    fn of(framing: Framing, step: &Step) -> Self {
        Self::of_parts(framing, &step.bytes(), step.pieces.len(), &step.expect)
    }

    fn of_parts(framing: Framing, bytes: &[u8], pieces: usize, expect: &Expect) -> Self {
        let (request, is_whole) = match framing.decode(bytes) {
            Ok(frame) => (frame.pdu, true),
            Err(_) => (framing.peek(bytes).map(|adu| adu.pdu).unwrap_or_default(), false),
        };
        let rule = expect.blame.0;
        let mut hasher = DefaultHasher::new();
        bytes.get(if framing.is_serial() { 0 } else { 2 }..).hash(&mut hasher);
        expect.is_not_awaited().hash(&mut hasher);
        let is_good = expect.wants_service() && pieces == 1;
        let addresses = if is_whole { addresses_of(&request) } else { None };
        Self { function: pdu::function(&request), breaks: (!is_good).then_some(rule), addresses, hash: hasher.finish() }
    }
}

/// An address past the end may hang firmware as any other does that it lacks. To survive the one proves nothing of the other.
fn kind_of(rule: Rule) -> Rule {
    if rule == Rule::PastEnd { Rule::Unmapped } else { rule }
}

impl Likeness {
    fn covers(&self, request: &Traits) -> bool {
        let has = |function: Function| Some(function) == request.function;
        match (self, request.addresses) {
            (&Self::Breaks(rule, functions), _) => {
                request.breaks.map(kind_of) == Some(kind_of(rule)) && functions.contains(request.function)
            }
            (&Self::RunsOver(table, edge, functions), Some((own, span))) => {
                own == table && span.start < edge && edge < span.end && functions.contains(request.function)
            }
            (&Self::LongerThan(function, most), Some((_, span))) => has(function) && span.count() > most,
            (&Self::Reaches(function, part), Some((_, span))) => has(function) && span.overlap(part).is_some(),
            (&Self::Quantity(function, count), Some((_, span))) => has(function) && span.count() == count,
            (&Self::Uses(function), _) => has(function),
            (&Self::Same(hash), _) => request.hash == hash,
            (Self::RunsOver(..) | Self::LongerThan(..) | Self::Reaches(..) | Self::Quantity(..), None) => false,
        }
    }
}

impl Survived {
    fn add(&mut self, request: &Traits) {
        if self.requests.len() < MOST_REMEMBERED {
            self.requests.insert(request.hash);
        }
        self.abuse.extend(request.breaks.map(|rule| (rule, request.function)));
        let (Some(function), None) = (request.function, request.breaks) else { return };
        let longest = self.longest.entry(function).or_default();
        if let Some((table, span)) = request.addresses {
            *longest = span.count().max(*longest);
            self.quantities.insert((function, span.count()));
            self.pages.extend(page_edges(span).map(|edge| (table, edge, function)));
            self.addresses.entry(function).or_default().insert(span.addresses());
        }
    }

    fn new_page_edge(&self, request: &Traits) -> Option<Likeness> {
        let (function, (table, span)) = request.function.zip(request.addresses)?;
        let edge = page_edges(span).find(|&edge| !self.pages.contains(&(table, edge, function)))?;
        let is_this_function_alone = self.pages.iter().any(|&(other, at, _)| (other, at) == (table, edge));
        let functions = if is_this_function_alone { Functions::Only(request.function) } else { Functions::All };
        Some(Likeness::RunsOver(table, edge, functions))
    }

    /// The most telling trait of `request` that no request had which the device lived through.
    fn novelty(&self, request: &Traits, has_hung_before: bool) -> Likeness {
        if let Some(rule) = request.breaks {
            if self.abuse.iter().all(|(other, _)| *other != rule) {
                return Likeness::Breaks(rule, Functions::OfTheKindOf(request.function));
            }
            let is_new = has_hung_before || !self.abuse.contains(&(rule, request.function));
            let otherwise = if is_new {
                Likeness::Breaks(rule, Functions::Only(request.function))
            } else {
                Likeness::Same(request.hash)
            };
            return self.new_page_edge(request).unwrap_or(otherwise);
        }
        let Some(function) = request.function else { return Likeness::Same(request.hash) };
        let Some(&longest) = self.longest.get(&function) else { return Likeness::Uses(function) };
        let Some((_, span)) = request.addresses else { return Likeness::Same(request.hash) };
        if let Some(likeness) = self.new_page_edge(request) {
            return likeness;
        }
        if span.count() > longest {
            return Likeness::LongerThan(function, longest.max(span.count() / 2));
        }
        let untried = self.addresses.get(&function).and_then(|tried| tried.gaps(&span.addresses()).next());
        let is_new_quantity = !self.quantities.contains(&(function, span.count()));
        match untried {
            _ if is_new_quantity && (has_hung_before || untried.is_none()) => {
                Likeness::Quantity(function, span.count())
            }
            Some(part) => Likeness::Reaches(function, part.into()),
            None => Likeness::Same(request.hash),
        }
    }
}

impl Watch {
    /// An answer shows that the device has lived through the requests that lie some time back.
    pub(crate) fn note_answered(&mut self, framing: Framing, sent: Sent) {
        self.answered.extend(self.unanswered.drain(..));
        let (now, mut count) = (sent.exchange.start_us, self.answered.len());
        let is_old = |earlier: &Sent| earlier.exchange.end_us + DYING_US < now;
        while let Some(earlier) = self.answered.pop_front_if(|earlier| count >= MOST_ANSWERED || is_old(earlier)) {
            self.survived.add(&earlier.traits(framing));
            count -= 1;
        }
        self.answered.push_back(sent);
    }

    pub(crate) fn note_unanswered(&mut self, sent: Sent) {
        // A good request that goes unanswered shows that the harm was done by then.
        let is_shown = self.unanswered.last().is_some_and(|last| !last.exchange.expect.passes_silence());
        if !is_shown && self.unanswered.len() < MOST_UNANSWERED {
            self.unanswered.push(sent);
        }
    }

    /// The requests that may have hung the device, in their order, and the position of the likeliest.
    pub(crate) fn take_suspects(&mut self, framing: Framing) -> (Vec<Sent>, usize) {
        let first_unanswered = self.answered.len();
        let suspects: Vec<Sent> = self.answered.drain(..).chain(self.unanswered.drain(..)).collect();
        let traits: Vec<Traits> = suspects.iter().map(|sent| sent.traits(framing)).collect();
        let is_new = |&position: &usize| {
            let hash = traits[position].hash;
            !self.survived.requests.contains(&hash) && traits[..position].iter().all(|earlier| earlier.hash != hash)
        };
        let by_likelihood = (first_unanswered..suspects.len()).chain((0..first_unanswered).rev()).filter(is_new);
        let is_familiar = |&position: &usize| self.is_like_a_confirmed_hang(framing, &suspects[position]);
        let likeliest = by_likelihood.clone().find(is_familiar).or(by_likelihood.clone().next());
        let likeliest = likeliest.unwrap_or(first_unanswered.min(suspects.len().saturating_sub(1)));
        (suspects, likeliest)
    }

    /// The suspects before the culprit have been cleared by the experiment.
    pub(super) fn note_confirmed(&mut self, framing: Framing, cleared: &[Sent], culprit: &Sent) {
        for sent in cleared {
            self.survived.add(&sent.traits(framing));
        }
        self.confirmed.push(culprit.manner(framing));
    }

    pub(super) fn is_like_a_confirmed_hang(&self, framing: Framing, sent: &Sent) -> bool {
        self.confirmed.contains(&sent.manner(framing))
    }

    pub(super) fn hangs(&self) -> usize {
        self.hung.len()
    }

    /// Counts a hang that the same request did not bring about again, so that nothing can be learned from it.
    pub(super) fn note_unexplained_hang(&mut self) {
        self.hung.push(None);
    }

    /// From now on, requests like this one are not sent. `case` shows why.
    pub(crate) fn spare(&mut self, framing: Framing, step: &Step, case: &str) {
        let request = Traits::of(framing, step);
        let earlier = self.hung.iter().filter(|&&function| function == request.function).count();
        let likeness = match (self.survived.novelty(&request, earlier > 0), request.function) {
            // Narrower guesses have proved wrong twice, as they do where it is the value that matters.
            (Likeness::Reaches(..) | Likeness::Same(_), Some(function)) if earlier >= 2 && function.writes() => {
                Likeness::Uses(function)
            }
            (likeness, _) => likeness,
        };
        self.spared.push((likeness, case.to_owned()));
        self.hung.push(request.function);
    }

    /// The case in which a request like this one hung the device.
    pub(crate) fn hung_like(&self, framing: Framing, step: &Step) -> Option<&str> {
        if self.spared.is_empty() {
            return None;
        }
        let request = Traits::of(framing, step);
        self.spared.iter().find(|(likeness, _)| likeness.covers(&request)).map(|(_, case)| case.as_str())
    }
}
