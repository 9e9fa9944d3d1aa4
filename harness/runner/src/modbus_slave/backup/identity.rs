//! Whether the device in front of us is the one that the values were saved from.

use mbspec_profile::{Operation, Profile};
use mbspec_wire::Table;

use super::access::Access;
use super::addresses::{Point, runs, with_neighbours};
use super::agreement::{Cut, changing, confirmed, is_steady, read_pass};
use super::{Addresses, Backup, Saved};
use crate::RunError;
use crate::modbus_slave::Session;
use crate::modbus_slave::record::Purpose;

const LISTED: usize = 4;
/// Enough to tell by, and no more than a slow line reads in some seconds.
const MOST_COMPARED: usize = 1024;
/// More differences than this are not a few measurements.
const MOST_WATCHED: usize = 64;

/// A value that is not what was saved.
struct Change {
    point: Point,
    saved: u16,
    now: u16,
}

fn changes(saved: &Saved, now: &Saved) -> Vec<Change> {
    let compared = saved.iter().filter_map(|(&point, &saved)| Some(Change { point, saved, now: *now.get(&point)? }));
    compared.filter(|change| change.saved != change.now).collect()
}

fn describe(changes: &[Change], which: &str) -> String {
    let one =
        |Change { point: (table, address), saved, now }: &Change| format!("{table} {address} was {saved} and is {now}");
    let listed: Vec<String> = changes.iter().take(LISTED).map(one).collect();
    format!("it differs in values {which}, {} in all: {}", changes.len(), listed.join(", "))
}

/// `addresses`, and the addresses of other tables that show the same memory.
fn with_mirrors(profile: &Profile, addresses: &Addresses) -> Addresses {
    let mut all = addresses.clone();
    for (table, span) in addresses.spans() {
        for (memory, bits) in profile.map.pieces(table, span).filter_map(|(area, part)| area.bits(part)) {
            let words = (bits.start / 16 * 16..bits.end.next_multiple_of(16)).into();
            let others = profile.map.areas().filter(|area| area.table != table);
            all.extend(others.filter_map(|area| Some((area.table, area.showing(memory, words)?))));
        }
    }
    all
}

impl Backup {
    /// As [`Self::mismatch`], in the middle of a run.
    pub(crate) fn why_another_device(&mut self, session: &mut Session<'_>) -> Result<Option<String>, RunError> {
        self.mismatch(&mut Access::new(session, &mut Vec::new(), Purpose::Restore))
    }

    /// Why this is taken for another device, if it is.
    pub(super) fn mismatch(&mut self, access: &mut Access<'_, '_>) -> Result<Option<String>, RunError> {
        let profile = access.session.profile;
        let reached = with_mirrors(profile, &self.touched);
        let untouched = self.comparable(profile, |point| reached.lacks(point));
        let is_listed = self.journal.lists_patterns();
        let touched =
            self.comparable(profile, |point| is_listed && point.0 == Table::Holding && !self.touched.lacks(point));
        let wanted = runs(untouched.keys().chain(touched.keys()).copied());
        let first = read_pass(access, &wanted, Cut::Long)?;
        if first.is_empty() && !wanted.is_empty() {
            return Ok(Some("it does not serve the addresses that were saved".to_owned()));
        }
        let now = confirmed(access, first, &mut self.reliability)?;
        let is_pattern = |change: &Change| self.history.patterns.explain(change.point, change.now);

        // A faulty write may have spilt onto its neighbours before the run could note it.
        let beside: Addresses = self.touched.spans().map(with_neighbours).collect();
        let mut strangers = changes(&untouched, &now);
        strangers.retain(|change| beside.lacks(change.point) || !is_pattern(change));
        let moving =
            changing(access, strangers.iter().take(MOST_WATCHED).map(|change| (change.point, change.now)).collect())?;
        strangers.retain(|change| moving.lacks(change.point));
        if !strangers.is_empty() {
            return Ok(Some(describe(&strangers, "that the run never wrote")));
        }
        // A device may spoil some of what it is given, but then it also holds some as it was sent.
        let (patterns, others): (Vec<Change>, Vec<Change>) = changes(&touched, &now).into_iter().partition(is_pattern);
        let is_another = others.len() > 2 * patterns.len();
        Ok(is_another.then(|| describe(&others, "that hold neither what was saved nor what the run wrote")))
    }

    /// The saved values among those `wanted` that can be read and do not change by themselves.
    fn comparable(&self, profile: &Profile, wanted: impl Fn(Point) -> bool) -> Saved {
        let is_readable = |(table, address): Point| {
            profile.map.area_at(table, address).is_some_and(|area| area.serves(Operation::Read))
        };
        let known = self.witnesses.iter().chain(&self.saved).map(|(&point, &value)| (point, value));
        known
            .filter(|&(point, _)| wanted(point) && is_readable(point) && is_steady(profile, point))
            .take(MOST_COMPARED)
            .collect()
    }
}
