//! What one pass over the cases keeps for the reports.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_profile::Profile;
use mbspec_profile::habits::Habit;
use mbspec_record::Verdict;
use mbspec_wire::{Table, pdu};

use super::words::addressed;
use crate::modbus_slave::record::{CaseRecord, Exchange};
use crate::modbus_slave::{Latencies, hear};

#[derive(Default)]
pub struct Notes {
    pub(super) found_habits: Vec<Habit>,
    pub(super) latencies: Latencies,
    /// The first and last addresses of areas, as far as a request has begun or ended there.
    pub(super) edges_tested: BTreeSet<(Table, u32)>,
    /// How many failures each area has had, by its first address.
    pub(super) failed_at: BTreeMap<(Table, u32), u64>,
    /// How many mapping cases came to a verdict.
    pub(super) mapped: u64,
    /// For each requirement, how many looked at the PLC's memory and could tell nothing from it.
    pub(super) inconclusive: BTreeMap<String, u64>,
}

impl Notes {
    /// What the run found and the profile does not declare, in the order found.
    pub fn undeclared_habits(&self) -> &[Habit] {
        &self.found_habits
    }

    pub(super) fn add(&mut self, profile: &Profile, case: &CaseRecord) {
        for exchange in &case.exchanges {
            self.note_reply_time(profile, exchange);
            self.note_edges(profile, exchange);
        }
        for finding in case.findings.iter().filter(|finding| finding.verdict == Verdict::Fail) {
            if let Some(exchange) = case.exchange_of(finding)
                && let Some((table, span)) = addressed(profile.framing, &exchange.sent)
                && let Some(area) = profile.map.area_at(table, span.start)
            {
                *self.failed_at.entry((area.table, area.span.start)).or_default() += 1;
            }
        }
    }

    pub(super) fn add_sighting(&mut self, case: &CaseRecord) {
        match case.verdict {
            Verdict::Skip => *self.inconclusive.entry(case.requirement.clone()).or_default() += 1,
            _ => self.mapped += 1,
        }
    }

    fn note_reply_time(&mut self, profile: &Profile, exchange: &Exchange) {
        if let Some(took) = exchange.reply_us
            && let Some(reply) = hear(profile.framing, &exchange.sent, &exchange.received).frame
            && let Some(function) = pdu::function(&reply.pdu)
            && function.name().is_some()
        {
            self.latencies.add(function, took);
        }
    }

    fn note_edges(&mut self, profile: &Profile, exchange: &Exchange) {
        let Some((table, span)) = addressed(profile.framing, &exchange.sent) else { return };
        let ends = [span.start, span.last()];
        for &address in &ends[..if span.count() > 1 { 2 } else { 1 }] {
            if let Some(area) = profile.map.area_at(table, address)
                && (address == area.span.start || address == area.span.last())
            {
                self.edges_tested.insert((table, address));
            }
        }
    }
}
