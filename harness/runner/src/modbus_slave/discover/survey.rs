//! Comparing a profile's map with the device, by reads alone.

use mbspec_profile::{Area, Operation, Profile, Stability};
use mbspec_wire::{ADDRESS_SPACE, Function, Span, Table};

use super::{Explorer, FINE_STRIDE, NEIGHBOURHOOD};
use crate::RunError;
use crate::modbus_slave::{Addresses, Session};

/// A map whose addresses are all one off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shift {
    /// The device has each at an address that is lower by 1.
    Lower,
    Higher,
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Survey {
    /// The map has them as readable.
    pub refused: Addresses,
    /// The map has them as not readable.
    pub beyond: Addresses,
    /// The map does not have them as `volatile`.
    pub changing: Addresses,
    /// The tables in which whatever is unlisted reads as this value, though the profile does not say so.
    pub constants: Vec<(Table, u16)>,
    /// Set if the device serves the whole map when it is moved by one, and not as it stands.
    pub shift: Option<Shift>,
    /// Away from the map's areas, every so many addresses were tried.
    pub stride: u32,
    pub requests: u64,
}

fn readable(profile: &Profile) -> impl Iterator<Item = &Area> {
    profile.map.areas().filter(|area| area.serves(Operation::Read) && Table::PRIMARY.contains(&area.table))
}

fn without(addresses: &Addresses, others: &Addresses) -> Addresses {
    addresses
        .spans()
        .flat_map(|(table, span)| others.missing(table, span).into_iter().map(move |span| (table, span)))
        .collect()
}

/// `progress` hears the table in hand and the address that the search has reached.
pub fn survey(session: &mut Session<'_>, mut progress: impl FnMut(Table, u32)) -> Result<Survey, RunError> {
    let profile = session.profile;
    let listed: Addresses = readable(profile).map(|area| (area.table, area.span)).collect();
    let (mut explorer, tables) = Explorer::start(session, None)?;
    let mut survey = Survey::default();
    for table in tables {
        for area in readable(profile).filter(|area| area.table == table) {
            progress(table, area.span.start);
            explorer.try_area(area)?;
        }
        let spans = listed.spans().filter(|&(other, _)| other == table).map(|(_, span)| span);
        match explorer.constant_in(table)? {
            Some(constant) if profile.habits().unlisted_reads_as(table) == Some(constant) => {}
            Some(constant) if listed.missing(table, Span::ALL).iter().any(|gap| gap.count() > ADDRESS_SPACE / 2) => {
                survey.constants.push((table, constant));
            }
            _ => explorer.search(table, spans.flat_map(around).collect(), &mut progress)?,
        }
    }
    let served = std::mem::take(&mut explorer.found.readable);
    (survey.refused, survey.beyond) = (without(&listed, &served), without(&served, &listed));
    let steady = readable(profile).filter(|area| area.stability == Stability::Stable);
    explorer.found.readable = without(&steady.map(|area| (area.table, area.span)).collect(), &survey.refused);
    explorer.found.read_bits = Some(profile.limits.read_bits.sure);
    // In pairs, so that no 32-bit value is cut.
    explorer.found.read_registers = Some((profile.limits.read_registers.sure & !3).max(1));
    explorer.watch()?;
    let fits = |by: i32| {
        let moved =
            |(table, span): (Table, Span)| Some((table, Span::at(span.start.checked_add_signed(by)?, span.count())));
        listed.spans().map(moved).all(|moved| moved.is_some_and(|(table, span)| served.missing(table, span).is_empty()))
    };
    let shifts = [(-1, Shift::Lower), (1, Shift::Higher)];
    survey.shift = shifts.into_iter().find(|&(by, _)| !fits(0) && fits(by)).map(|(_, shift)| shift);
    Ok(Survey {
        changing: explorer.found.changing,
        stride: explorer.found.stride,
        requests: explorer.found.requests,
        ..survey
    })
}

/// The addresses on both sides of an area, where a map most often leaves something out.
fn around(span: Span) -> impl Iterator<Item = u32> {
    let near = span.widened(NEIGHBOURHOOD).addresses().filter(|address| address.is_multiple_of(FINE_STRIDE));
    span.widened(2).addresses().chain(near).filter(move |&address| !span.contains(address))
}

impl Explorer<'_, '_> {
    /// Notes what the device serves of the area. A request that it refuses is halved, down to single values.
    fn try_area(&mut self, area: &Area) -> Result<(), RunError> {
        let (table, step) = (area.table, area.step());
        let limit = self.session.profile.limits.of(Function::reading(table)).sure;
        let size = (area.most_at_once.map_or(limit, |(most, _)| most.min(limit)) / step).max(1) * step;
        let mut open: Vec<Span> = area.span.chunks(size).collect();
        while let Some(span) = open.pop() {
            if self.found.readable.missing(table, span).is_empty() {
                continue;
            }
            if self.read(table, span)?.is_some() {
                self.found.readable.extend([(table, span)]);
            } else if span.count() > step {
                let half = span.head(span.count() / step / 2 * step).count().max(step);
                open.extend([span.head(half), span.tail(span.count() - half)]);
            } else if step == 1 && !table.holds_bits() {
                self.try_as_half_a_value(area, span.start)?;
            }
        }
        Ok(())
    }

    /// Some devices refuse one register of a 32-bit value.
    fn try_as_half_a_value(&mut self, area: &Area, address: u32) -> Result<(), RunError> {
        for pair in [Span::at(address.saturating_sub(1), 2), Span::at(address, 2)] {
            let is_open = self.found.readable.missing(area.table, pair) == [pair];
            if is_open && pair.overlap(area.span) == Some(pair) && self.read(area.table, pair)?.is_some() {
                self.found.readable.extend([(area.table, pair)]);
            }
        }
        Ok(())
    }
}
