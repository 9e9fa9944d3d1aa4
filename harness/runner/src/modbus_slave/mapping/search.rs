//! Finding where in the PLC an address leads, when it does not lead to its own place.

use std::collections::BTreeMap;

use mbspec_profile::{Memory, PlcBits, Profile};
use mbspec_wire::{Span, Table, packing};

use super::channel::{Channel, MARGIN};
use crate::modbus_slave::record::sighting::{Found, Order};
use crate::s7::PlcError;

/// No more is read of the PLC for one search.
const MOST_BYTES: u32 = 32 * 1024;
/// Of each memory, whatever the profile has in it.
const LEAST_BYTES: u32 = 1024;
/// DBs up to this far from one of the profile's are searched too.
const NEAR_BLOCKS: u32 = 2;
/// Values that stand still are known again only by at least this many different bytes.
const TELLING_BYTES: usize = 3;
const OTHER_ORDERS: [Order; 4] = [Order::BytesSwapped, Order::BitsReversed, Order::WordsReversed, Order::WordsSwapped];

/// What one bug does alike to every address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Displacement {
    Order(Order),
    /// By this many bits, in either direction.
    Offset(u32),
    /// By this many DBs, in either direction.
    Blocks(u32),
    Between(Memory, Memory),
    /// The values that belong in this memory were found nowhere.
    Unknown(Memory),
}

impl Displacement {
    pub(crate) fn of(due: PlcBits, found: Found) -> Self {
        match (due.memory, found.place.memory) {
            _ if found.order != Order::Straight => Self::Order(found.order),
            (one, other) if one == other => Self::Offset(due.bits.start.abs_diff(found.place.bits.start)),
            (Memory::DataBlock(one), Memory::DataBlock(other)) => Self::Blocks(one.abs_diff(other)),
            (one, other) => Self::Between(one.min(other), one.max(other)),
        }
    }
}

/// One way in which the values could lie in a region.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    /// Where the first bit would lie in the straight order.
    start: u32,
    order: Order,
}

struct Region {
    memory: Memory,
    bytes: Span,
    /// `None` until it has been read.
    candidates: Option<Vec<Candidate>>,
}

pub(super) struct Search {
    table: Table,
    /// The addresses that are looked for, and their own place.
    span: Span,
    due: PlcBits,
    /// The place of all the addresses of the case.
    whole: PlcBits,
    regions: Vec<Region>,
    samples: Vec<Vec<u8>>,
}

/// Each memory that the profile names or that lies beside one, with how many bytes of it. The nearest to `due` come first.
fn regions(profile: &Profile, due: PlcBits) -> Vec<Region> {
    let served = profile.map.areas().filter(|area| area.read.is_empty());
    let places: Vec<PlcBits> = served.filter_map(|area| profile.plc_bits(area.table, area.span)).collect();
    let mut memories = vec![Memory::Flags, Memory::Outputs, Memory::Inputs];
    for place in &places {
        if let Memory::DataBlock(number) = place.memory {
            memories.extend((number.saturating_sub(NEAR_BLOCKS).max(1)..=number + NEAR_BLOCKS).map(Memory::DataBlock));
        }
    }
    let least = due.bytes().end.max(LEAST_BYTES);
    let mut ends: BTreeMap<Memory, u32> = memories.into_iter().map(|memory| (memory, least)).collect();
    for place in places {
        let end = ends.entry(place.memory).or_insert(least);
        *end = place.bytes().end.max(*end);
    }
    let distance = |memory: Memory| match (memory, due.memory) {
        (one, other) if one == other => 0,
        (Memory::DataBlock(one), Memory::DataBlock(other)) => one.abs_diff(other),
        (Memory::DataBlock(_), _) => u32::MAX,
        _ => 2 * NEAR_BLOCKS,
    };
    let mut ends: Vec<(Memory, u32)> = ends.into_iter().collect();
    ends.sort_by_key(|&(memory, _)| distance(memory));
    let mut left = MOST_BYTES;
    let region = |(memory, end): (Memory, u32)| {
        let start = due.bytes().start.saturating_sub(MOST_BYTES / 8);
        let bytes = Span::from(start..end + MARGIN).head(left.min(MOST_BYTES / 4));
        left -= bytes.count();
        Region { memory, bytes, candidates: None }
    };
    ends.into_iter().map(region).filter(|region| region.bytes.count() > 0).collect()
}

impl Search {
    pub(super) fn new(profile: &Profile, table: Table, span: Span, due: PlcBits, whole: PlcBits) -> Self {
        Self { table, span, due, whole, regions: regions(profile, due), samples: Vec::new() }
    }

    /// Where the candidate has bit `index` of the values. Registers begin a word, wherever they lie.
    fn position(&self, Candidate { start, order }: Candidate, index: u32) -> u32 {
        let flipped = match order {
            Order::Straight => 0,
            Order::BytesSwapped => 8,
            Order::BitsReversed => 7,
            Order::WordsReversed => 15,
            Order::WordsSwapped => 16,
        };
        let odd = if self.table.holds_bits() { 0 } else { start % 16 };
        odd + ((start - odd + index) ^ flipped)
    }

    /// Another order is looked for only at the right offset. A single bit would fit each of them anywhere.
    fn all_candidates(&self, region: &Region) -> Vec<Candidate> {
        let step = if self.table.holds_bits() { 1 } else { 8 };
        let starts = PlcBits::of_bytes(region.memory, region.bytes).bits.addresses().step_by(step);
        let mut candidates: Vec<Candidate> = starts.map(|start| Candidate { start, order: Order::Straight }).collect();
        if region.memory == self.due.memory || self.due.bits.count() > 1 {
            candidates.extend(OTHER_ORDERS.map(|order| Candidate { start: self.due.bits.start, order }));
        }
        candidates
    }

    /// Keeps the places that now hold `values`, which are those of the addresses from `start` on.
    pub(super) fn narrow(&mut self, channel: &mut Channel, start: u32, values: &[u16]) -> Result<(), PlcError> {
        let wanted = (self.span.start - start) as usize..(self.span.end - start) as usize;
        let data = packing::pack(self.table, values.get(wanted).unwrap_or_default());
        let mut regions = std::mem::take(&mut self.regions);
        for region in &mut regions {
            let held = channel.read_existing(region.memory, region.bytes)?;
            let has_bit = |candidate: Candidate, index: u32| {
                let at = self.position(candidate, index).checked_sub(8 * region.bytes.start).map(|at| at as usize);
                at.is_some_and(|at| {
                    at < 8 * held.len() && packing::bit(&held, at) == packing::bit(&data, index as usize)
                })
            };
            let mut candidates = region.candidates.take().unwrap_or_else(|| self.all_candidates(region));
            candidates.retain(|&candidate| (0..self.due.bits.count()).all(|index| has_bit(candidate, index)));
            region.candidates = Some(candidates);
        }
        regions.retain(|region| region.candidates.as_ref().is_some_and(|candidates| !candidates.is_empty()));
        self.regions = regions;
        self.samples.push(data);
        Ok(())
    }

    /// The right place in another order, or else the only other place that has held the values.
    pub(super) fn result(&self) -> Option<Found> {
        let mut fitting: Vec<(Memory, Candidate)> = Vec::new();
        for region in &self.regions {
            fitting.extend(region.candidates.iter().flatten().map(|&candidate| (region.memory, candidate)));
        }
        if self.due.bits.count() < 8 && self.due != self.whole {
            // So few bits fit by chance among the other values of the same request.
            fitting.retain(|&(memory, candidate)| {
                memory != self.whole.memory || !self.whole.bits.contains(self.position(candidate, 0))
            });
        }
        let is_in_place = |&(memory, candidate): &(Memory, Candidate)| {
            (memory, candidate.start) == (self.due.memory, self.due.bits.start)
        };
        let first = self.samples.first()?;
        let is_telling = self.samples.iter().any(|sample| sample != first)
            || first.iter().collect::<std::collections::BTreeSet<_>>().len() >= TELLING_BYTES;
        let (memory, candidate) = match (fitting.iter().copied().find(is_in_place), &fitting[..]) {
            (Some((_, Candidate { order: Order::Straight, .. })), _) => return None,
            (Some(in_place), _) if is_telling || first.iter().any(|&byte| byte != first[0]) => in_place,
            (None, &[only]) if is_telling => only,
            _ => return None,
        };
        let width = self.table.value_bits();
        let start = (0..width).map(|index| self.position(candidate, index)).min()?;
        Some(Found {
            address: self.span.start,
            place: PlcBits::new(memory, Span::at(start, width)),
            order: candidate.order,
        })
    }
}
