//! Reading values that can be trusted: those on which independent reads agree.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_profile::{Operation, Profile, Stability};
use mbspec_suites::{Op, Window, windows};
use mbspec_wire::{Span, Table};

use super::access::Access;
use super::addresses::{Point, runs};
use super::{Addresses, Saved};
use crate::RunError;
use crate::modbus_slave::hang::PAGE;

/// The data of a read that is too short for a buffer or a counter to overflow.
const SHORT_BYTES: u32 = 16;
/// Once reads have disagreed about a value, this many short ones must agree, and be the majority.
const VOTES_NEEDED: usize = 3;
const MOST_VOTES: u32 = 7;
/// Between the reads that show whether a value changes by itself.
const WATCH_MS: [u64; 3] = [100, 500, 1500];

/// How one pass cuts the addresses into requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cut {
    Long,
    /// As long, but each value lies at another place in another reply.
    Shifted,
    /// Each number gives other edges.
    Short(u32),
}

/// The requests for `part`. Neighbours differ in length, so that a replayed reply does not fit.
fn cut_window(profile: &Profile, table: Table, window: Window, part: Span, cut: Cut) -> Vec<Span> {
    let whole = |count: u32| (count / window.step).max(1) * window.step;
    let start = part.start - (part.start - window.span.start) % window.step;
    let mut rest = Span::at(start, (part.end - start).next_multiple_of(window.step));
    let longest = whole(window.most.min(profile.limits.of(Op::reading(table).function).sure));
    let (short, byte) = (whole(SHORT_BYTES * 8 / table.value_bits()).min(longest), 8u32.div_ceil(table.value_bits()));
    let wider = rest.widened(byte.next_multiple_of(window.step)).overlap(window.span).unwrap_or(rest);
    let within_page = |span: Span| match cut {
        Cut::Shifted | Cut::Short(_) if !table.holds_bits() => span.head(whole(PAGE - span.start % PAGE)),
        _ => span,
    };
    let (first, most) = match cut {
        Cut::Long => (longest, longest),
        // One short request will do, if it is another than before.
        Cut::Shifted
            if wider.count() <= longest.min(2 * short)
                && within_page(wider) == wider
                && table.data_len(wider.count()) > table.data_len(rest.count()) =>
        {
            return vec![wider];
        }
        Cut::Shifted => (whole(rest.count().min(longest) * 2 / 5), longest),
        Cut::Short(pass) => (whole(short - short * (pass % 3) / 3), short),
    };
    let sizes = [whole(most.saturating_sub(byte)), most];
    let mut spans = Vec::new();
    for size in [first].into_iter().chain(sizes.into_iter().cycle()) {
        if rest.count() == 0 {
            break;
        }
        let span = within_page(rest.head(size));
        spans.push(span);
        rest.start = span.end;
    }
    spans
}

/// Reads each address once. Those that the device will not give are left out.
pub(super) fn read_pass(access: &mut Access<'_, '_>, addresses: &Addresses, cut: Cut) -> Result<Saved, RunError> {
    let (profile, mut values) = (access.session.profile, Saved::new());
    let mut readable: BTreeMap<Table, Vec<Window>> = BTreeMap::new();
    for (table, span) in addresses.spans() {
        let readable = readable.entry(table).or_insert_with(|| windows(profile, Op::reading(table)));
        let first = readable.partition_point(|window| window.span.end <= span.start);
        for (window, part) in readable[first..].iter().map_while(|&window| Some((window, window.span.overlap(span)?))) {
            for request in cut_window(profile, table, window, part, cut) {
                access.read(table, request, &mut values)?;
            }
        }
        // Addresses that the profile calls unreadable are only asked for once a device has given them.
        for (_, part) in profile.map.pieces(table, span).filter(|(area, _)| !area.serves(Operation::Read)) {
            let window = Window { span: part, step: 1, most: u32::MAX };
            for request in cut_window(profile, table, window, part, cut) {
                access.read_once(table, request, &mut values)?;
            }
        }
    }
    Ok(values)
}

pub(super) fn is_steady(profile: &Profile, (table, address): Point) -> bool {
    profile.map.area_at(table, address).is_some_and(|area| area.stability == Stability::Stable)
}

/// How far single reads can be believed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reliability {
    #[default]
    Unblemished,
    /// Something has gone wrong in the run.
    Doubted,
    /// A long read has given wrong values.
    OnlyShort,
}

/// Confirms the values of `first` by reading them again in another way. What is left out could not be confirmed.
///
/// A value that changes by itself cannot be confirmed, and is taken as it is where the profile says so.
pub(super) fn confirmed(
    access: &mut Access<'_, '_>,
    first: Saved,
    reliability: &mut Reliability,
) -> Result<Saved, RunError> {
    let profile = access.session.profile;
    let (steady, mut trusted): (Saved, Saved) = first.into_iter().partition(|&(point, _)| is_steady(profile, point));
    let cut = if *reliability == Reliability::OnlyShort { Cut::Short(1) } else { Cut::Shifted };
    let second = read_pass(access, &runs(steady.keys().copied()), cut)?;
    let (mut agreed, contested): (Saved, Saved) =
        steady.into_iter().partition(|(point, value)| second.get(point) == Some(value));
    let settled = by_vote(access, contested.keys().copied())?;
    // A value that settles had not changed: a read was wrong, and two long ones may be wrong alike.
    if settled.keys().any(|point| second.contains_key(point)) && *reliability < Reliability::OnlyShort {
        *reliability = Reliability::OnlyShort;
        let third = read_pass(access, &runs(agreed.keys().copied()), Cut::Short(0))?;
        let doubtful = agreed.extract_if(.., |point, value| third.get(point) != Some(value)).map(|(point, _)| point);
        trusted.append(&mut by_vote(access, doubtful)?);
    }
    if access.has_misbehaved {
        *reliability = Reliability::Doubted.max(*reliability);
    }
    trusted.extend(agreed.into_iter().chain(settled));
    Ok(trusted)
}

/// Those of these values that are seen to change by themselves within a few seconds.
pub(super) fn changing(access: &mut Access<'_, '_>, mut steady: Saved) -> Result<Addresses, RunError> {
    let mut changed = Vec::new();
    for pause in WATCH_MS {
        if steady.is_empty() {
            break;
        }
        access.session.pause(Duration::from_millis(pause));
        let now = read_pass(access, &runs(steady.keys().copied()), Cut::Short(0))?;
        let has_changed = |point: &Point, value: &mut u16| now.get(point).is_some_and(|now| now != value);
        changed.extend(steady.extract_if(.., has_changed).map(|(point, _)| point));
    }
    Ok(runs(changed))
}

fn by_vote(access: &mut Access<'_, '_>, addresses: impl Iterator<Item = Point>) -> Result<Saved, RunError> {
    let mut open: BTreeMap<Point, Vec<u16>> = addresses.map(|point| (point, Vec::new())).collect();
    let mut settled = Saved::new();
    for pass in 0..MOST_VOTES {
        for (point, value) in read_pass(access, &runs(open.keys().copied()), Cut::Short(pass))? {
            let Some(votes) = open.get_mut(&point) else { continue };
            votes.push(value);
            let support = votes.iter().filter(|&&vote| vote == value).count();
            if support >= VOTES_NEEDED && 3 * support >= 2 * votes.len() {
                open.remove(&point);
                settled.insert(point, value);
            }
        }
    }
    Ok(settled)
}
