//! What a protocol has to say about a whole run.

use std::collections::{BTreeMap, BTreeSet};

use crate::ReplyTimes;

/// Whatever is left empty is left out of the reports.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Section {
    /// Labels and values, which follow the link among the facts of the run.
    pub facts: Vec<(&'static str, String)>,
    pub habits: Vec<HabitNote>,
    /// The requirements whose cases a habit has left nothing to show.
    pub set_aside: BTreeSet<String>,
    /// The requirements that were met only because the run allowed for a habit that departs from them.
    pub departed_from: BTreeSet<String>,
    /// For each requirement, how many cases turned out only when played to be beyond this rig.
    pub beyond_rig: BTreeMap<String, u64>,
    /// What no case tests, each with the reason.
    pub untested: Vec<(String, String)>,
    /// A line for each run of values that was not put back.
    pub lost: Vec<String>,
    /// By kind of request, with the keys of the summary.
    pub reply_times: BTreeMap<String, ReplyTimes>,
    /// What the page calls those keys, where they will not do.
    pub labels: BTreeMap<String, String>,
    pub page: Option<Page>,
}

/// One habit of the device, declared or found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HabitNote {
    /// In the profile.
    pub key: &'static str,
    /// A sentence without its full stop.
    pub description: String,
    /// Its key, whether the profile declares it, and what the standard makes of it.
    pub standing: String,
    pub departs: bool,
}

/// A protocol's own part of the HTML report.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    pub anchor: &'static str,
    pub title: &'static str,
    /// It goes in as it is, so all outside text in it must be escaped.
    pub html: String,
}

impl Page {
    pub fn new(anchor: &'static str, title: &'static str, html: String) -> Self {
        Self { anchor, title, html }
    }
}
