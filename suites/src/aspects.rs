//! What a case tries, for ranking it.
//!
//! The weights follow from how a slave is built, and from the mistakes that are usual in each part of one. Each is for
//! a kind of mistake, with every function and area that can have it.

use mbspec_profile::{Profile, Rule};
use mbspec_record::Aspect;
use mbspec_wire::{Function, Span, Table, pdu, write_aims};

use crate::script::read_of;
use crate::{Case, MappingCheck, Op, Step, Suite, breaches};

const REQUIREMENT: u32 = 512;
const USUAL_MISTAKE: u32 = 256;
const RARER_MISTAKE: u32 = 64;
const UNLIKELY: u32 = 16;
/// Only for the order of what is left when all else has been tried.
const DETAIL: u32 = 1;

/// A write of this many bytes overflows a small buffer, and spans addresses that differ in many bits.
const LONG_REQUEST: usize = 120;

/// How many places a slave has in which it can make a mistake.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Places {
    One,
    ReadsAndWrites,
    /// Reads, single writes and multiple writes, which differ in their fields.
    EachLayout,
    /// Reads and writes of bits, and of registers.
    EachKindOfData,
    EachFunction,
}

/// The usual mistake that a case looks for, by a part of its id.
fn mistake_named(name: &str, function: Option<Function>) -> Option<(u32, Places)> {
    let is_single = function.is_some_and(Function::is_single);
    let has_data = function.is_some_and(Function::writes) && !is_single;
    Some(match name {
        // A length or a checksum that is checked in part, or in one direction.
        "byte-count-too-large" | "byte-count-too-small" => (USUAL_MISTAKE, Places::EachFunction),
        "body-one-short" | "body-one-long" | "crc-low" | "crc-high" | "lrc" => (USUAL_MISTAKE, Places::EachLayout),
        "read-to-7-bytes" | "byte-count-alone-too-large" => (USUAL_MISTAKE, Places::One),
        // A field that is compared in too few bits, or only with zero.
        "wrap-around" | "address-32768" => (USUAL_MISTAKE, Places::ReadsAndWrites),
        "value-ff01" | "value-0001" | "sub-function-0100" | "fc35" => (USUAL_MISTAKE, Places::One),
        // Checks in the wrong order.
        "value-above" | "value-below" | "nothing-half-written" => (USUAL_MISTAKE, Places::EachLayout),
        "unknown-function" => (USUAL_MISTAKE, Places::One),
        "bad-checksum-to-all" => (RARER_MISTAKE, Places::ReadsAndWrites),
        // Data that is taken for something else, or is stored wrongly.
        "early-crc" | "request-in-data" | "special-checksum" | "all-bytes" if has_data => (USUAL_MISTAKE, Places::One),
        "extreme-values" | "repeated" | "nothing-else" if is_single => (USUAL_MISTAKE, Places::EachFunction),
        "spare-bits-set" => (USUAL_MISTAKE, Places::One),
        "offset-7" if has_data => (USUAL_MISTAKE, Places::One),
        // Buffers.
        "frame-of-32" | "frame-of-64" | "odd-start" => (USUAL_MISTAKE, Places::EachKindOfData),
        _ if name.ends_with("last-data-byte") => (USUAL_MISTAKE, Places::One),
        // Something kept from the last request.
        "several-in-a-row" => (USUAL_MISTAKE, Places::One),
        "many-times" => (4 * USUAL_MISTAKE, Places::One),
        "with-its-reply" => (RARER_MISTAKE, Places::One),
        _ if name.starts_with("after-") && (has_data || is_single) => (3 * RARER_MISTAKE, Places::EachFunction),
        _ => return None,
    })
}

/// Whether a slave deals with this before it looks at the function, or in the same way for all.
fn is_common_to_functions(suite: &str, rule: Rule) -> bool {
    [Suite::Framing, Suite::Timing, Suite::Tcp].iter().any(|common| Suite::NAMES[*common as usize] == suite)
        || matches!(
            rule,
            Rule::ExceptionFrame
                | Rule::Recovers
                | Rule::UnknownFunction
                | Rule::UnlistedFunction
                | Rule::VendorFunction
                | Rule::ListenOnly
                | Rule::AnyData
                | Rule::DistinctCells
                | Rule::PrintedExamples
        )
}

/// The aspects of one case, while they are gathered.
struct Gathering<'a> {
    profile: &'a Profile,
    case: &'a Case,
    requirement: String,
    /// The parts of its id.
    parts: Vec<&'a str>,
    /// The served function that its id names.
    function: Option<Function>,
    writes: bool,
    aspects: Vec<Aspect>,
}

/// A step's request, as far as a slave could read one in it.
struct Request {
    function: Function,
    length: usize,
    reads: Option<(Table, Span)>,
    writes: Vec<(Table, Span)>,
    is_served: bool,
}

impl Request {
    fn of(profile: &Profile, step: &Step) -> Option<Self> {
        let request = step.readings(profile.framing).into_iter().next()?.pdu;
        let (function, is_served) = (pdu::function(&request)?, step.expect.wants_service());
        Some(Self {
            function,
            length: request.len(),
            reads: read_of(&request),
            writes: write_aims(&request),
            is_served,
        })
    }

    fn addresses(&self) -> impl Iterator<Item = (Table, Span)> {
        self.reads.into_iter().chain(self.writes.iter().copied())
    }
}

/// Whether a case is short only because it shows little.
fn is_weak(profile: &Profile, requests: &[Request]) -> bool {
    let written = || requests.iter().flat_map(|request| &request.writes);
    let is_read_back = |(table, span): (Table, Span)| {
        written().any(|&(aimed, aim)| aimed == table && aim.widened(1).overlap(span).is_some())
    };
    let is_unwatched = written().next().is_some() && !requests.iter().filter_map(|read| read.reads).any(is_read_back);
    // Any one check that works will refuse it.
    let breaks_several = |request: &Request| {
        let op = |table: Table| Op { function: request.function, table };
        !request.is_served && request.addresses().any(|(table, span)| breaches(profile, op(table), span).len() > 1)
    };
    is_unwatched || requests.iter().any(breaks_several)
}

impl Case {
    pub fn aspects(&self, profile: &Profile) -> Vec<Aspect> {
        let parts: Vec<&str> = self.id.split('/').collect();
        let named = |part: &&str| Some(Function(part.strip_prefix("fc")?.split('-').next()?.parse().ok()?));
        let function = parts.iter().find_map(named).filter(|&function| profile.serves(function));
        let requests: Vec<Request> = self.steps.iter().filter_map(|step| Request::of(profile, step)).collect();
        let mut gathering = Gathering {
            profile,
            case: self,
            requirement: profile.manual().requirement_in(&self.id, self.rule),
            parts,
            function,
            writes: requests.iter().any(|request| request.function.writes()),
            aspects: Vec::new(),
        };
        if let Some(check) = MappingCheck::of(&self.id) {
            gathering.mapping(check);
            return gathering.aspects;
        }
        gathering.details(&requests);
        if is_weak(profile, &requests) && !self.id.contains("quantity-") {
            gathering.requirement(UNLIKELY);
        } else {
            gathering.requirement(REQUIREMENT);
            gathering.mistakes();
            gathering.sizes(&requests);
        }
        gathering.aspects
    }
}

impl Gathering<'_> {
    /// Nearly every master uses the basic functions, and few use any one of the others.
    fn is_basic(&self) -> bool {
        self.function.is_none_or(|function| Function::BASIC.contains(&function))
    }

    fn add(&mut self, what: &str, weight: u32, places: Places) {
        let (function, writes) = (self.function, self.writes);
        let weight = if self.is_basic() || places == Places::One { weight } else { weight / 4 };
        let variant = match places {
            Places::One | Places::ReadsAndWrites | Places::EachFunction => false,
            Places::EachLayout => function.is_some_and(Function::is_single),
            Places::EachKindOfData => function.and_then(Function::table).is_some_and(Table::holds_bits),
        };
        match places {
            Places::One => self.aspects.push(Aspect::new(weight, what)),
            Places::EachFunction => self.aspects.push(Aspect::new(weight, (what, function))),
            _ if self.is_basic() => self.aspects.push(Aspect::new(weight, (what, writes, variant))),
            _ => {}
        }
        // A slave may still have a copy of the code for each function.
        if places != Places::EachFunction && self.is_basic() {
            self.aspects.push(Aspect::new(weight / 8, (what, "copy", function)));
        }
    }

    fn requirement(&mut self, weight: u32) {
        let (requirement, suite) = (self.requirement.clone(), self.parts[0]);
        self.aspects.push(Aspect::new(weight, ("requirement", &requirement)));
        if is_common_to_functions(suite, self.case.rule) {
            self.add(&requirement, UNLIKELY, Places::ReadsAndWrites);
        } else if suite == Suite::NAMES[Suite::Function as usize] {
            self.add(&requirement, RARER_MISTAKE, Places::ReadsAndWrites);
        } else {
            self.add(&requirement, RARER_MISTAKE, Places::EachFunction);
        }
    }

    /// Most benches skip these cases, so they share no aspect with any other.
    fn mapping(&mut self, check: MappingCheck) {
        let (function, area, edge) = (self.function, self.parts.get(3), self.parts.last());
        let table = function.and_then(Function::table);
        self.aspects.extend([
            Aspect::new(REQUIREMENT, check),
            Aspect::new(USUAL_MISTAKE, ("mapping", table)),
            Aspect::new(UNLIKELY, (check, table)),
            Aspect::new(UNLIKELY, ("mapping", table, area)),
            Aspect::new(DETAIL, (check, function, edge)),
        ]);
        // The end of an area shows all that its start does, and a wrong stride or length besides.
        if edge == Some(&"last") && check != MappingCheck::Write {
            self.aspects.push(Aspect::new(RARER_MISTAKE, ("mapping", table, edge)));
        }
    }

    fn mistakes(&mut self) {
        let (parts, rule) = (self.parts.clone(), self.case.rule);
        for name in &parts[1..] {
            // The checks are the same for a broadcast.
            if let Some((weight, places)) = mistake_named(name, self.function)
                && rule != Rule::BroadcastFaulty
            {
                self.add(&format!("{} {}", parts[0], without_function(name)), weight, places);
            }
        }
        let (name, requirement) = (parts[parts.len() - 1], self.requirement.clone());
        match rule {
            // A comparison that is off by one.
            Rule::AreaEnds if name == "first" || name == "last" => self.add(name, USUAL_MISTAKE, Places::EachLayout),
            Rule::BroadcastApplied => self.add("broadcast", USUAL_MISTAKE, Places::EachFunction),
            Rule::BroadcastFaulty => self.add(name, RARER_MISTAKE, Places::One),
            // Two tables of one kind that are one array.
            Rule::IndependentTables if name == "holding-input" || name == "coils-discrete" => {
                self.add(name, 2 * USUAL_MISTAKE, Places::One);
            }
            Rule::IndependentTables => self.add(name, RARER_MISTAKE, Places::One),
            Rule::OtherUnit if self.is_near_miss(name) => self.add(name, USUAL_MISTAKE, Places::One),
            _ if name == "straddle-end" && rule != Rule::Unmapped => {
                self.add(&format!("{requirement} by one"), RARER_MISTAKE, Places::EachFunction)
            }
            _ => {}
        }
        match (&parts[..], self.function) {
            (&[_, _, _], Some(function)) if name.starts_with("quantity-") => self.quantity(function, name),
            // Bits that are aligned to bytes where they must be to words.
            (&["boundary", _, _, "start-off-by-8" | "quantity-8"], _) => self.add(name, RARER_MISTAKE, Places::One),
            (&["timing" | "tcp", ..], None) => self.add(&without_digits(&self.case.id), RARER_MISTAKE, Places::One),
            // Each case of such a function is about another of its duties.
            (&["function", first, ..], Some(_)) if !self.is_basic() && first.starts_with("fc") => {
                let duty = format!("{} {}", parts[..parts.len() - 1].join("/"), without_digits(name));
                self.add(&duty, if name == "form" || name == "reads" { UNLIKELY } else { RARER_MISTAKE }, Places::One);
            }
            _ => {}
        }
    }

    /// The next unit, ours with the top bit, and the one that TCP uses for a server itself.
    fn is_near_miss(&self, unit: &str) -> bool {
        let own = self.profile.unit.0;
        unit.parse().is_ok_and(|unit: u16| [own.wrapping_add(1), own ^ 0x80, 0xFF].contains(&unit))
    }

    fn quantity(&mut self, function: Function, name: &str) {
        let Some(quantity) = name.strip_prefix("quantity-").and_then(|number| number.parse::<u32>().ok()) else {
            return;
        };
        let most = self.profile.limits.of(function).most;
        let (what, weight) = match quantity {
            0 => ("no quantity", USUAL_MISTAKE),
            _ if quantity == most + 1 => ("one too many", USUAL_MISTAKE),
            _ if quantity > most && quantity % 0x100 == 1 => ("a legal low byte", RARER_MISTAKE),
            _ => return,
        };
        self.add(what, weight, Places::EachFunction);
    }

    fn sizes(&mut self, requests: &[Request]) {
        for request in
            requests.iter().filter(|request| request.is_served && Function::BASIC.contains(&request.function))
        {
            let most = self.profile.limits.of(request.function).most;
            if most > 1 && request.addresses().any(|(_, span)| span.count() == most) {
                self.aspects.push(Aspect::new(USUAL_MISTAKE, ("the limit", request.function)));
            }
            if request.length >= LONG_REQUEST {
                self.aspects.push(Aspect::new(2 * USUAL_MISTAKE, ("long", request.function)));
            }
        }
    }

    /// Its name, the areas that it reaches, and which function follows which.
    fn details(&mut self, requests: &[Request]) {
        let name = self.parts[self.parts.len() - 1];
        self.aspects.push(Aspect::new(2 * DETAIL, (&self.requirement, name)));
        self.aspects.push(Aspect::new(DETAIL, (&self.requirement, name, self.function)));
        for pair in requests.array_windows::<2>() {
            self.aspects
                .push(Aspect::new(DETAIL, pair.each_ref().map(|request| (request.function, request.is_served))));
        }
        for request in requests {
            for (table, span) in request.addresses() {
                let area = self.profile.map.area_at(table, span.start).map(|area| area.span.start);
                self.aspects.push(Aspect::new(DETAIL, (table, area, request.function)));
            }
        }
    }
}

/// `last-data-byte` for `fc16-last-data-byte`.
fn without_function(name: &str) -> &str {
    match name.split_once('-') {
        Some((first, rest)) if first.starts_with("fc") => rest,
        _ => name,
    }
}

fn without_digits(name: &str) -> String {
    name.chars().filter(|character| !character.is_ascii_digit()).collect()
}
