//! What differs between two sets of responses.

use std::collections::BTreeSet;

use mbspec_record::explain::Snapshot;
use mbspec_record::text::{excerpt, is_cut};
use mbspec_record::{Change, Comparison, Sender};

use super::Baseline;

/// A long frame is shown around the byte at which it differs from `other`.
fn explained<P: Snapshot>(profile: &P::Profile, line: Option<&String>, other: Option<&String>) -> String {
    let Some((mark, body)) = line.and_then(|line| line.split_once(' ')) else { return "nothing more".to_owned() };
    let meaning = match mark {
        ">" => P::meaning(profile, Sender::Tester, body),
        "<" => P::meaning(profile, Sender::Device, body),
        _ => return format!("breaks {body}"),
    };
    let others = other.into_iter().flat_map(|other| other.split(' ').skip(1));
    let focus = other.map(|_| body.split(' ').zip(others).take_while(|(own, other)| own == other).count());
    let place =
        focus.filter(|_| is_cut(body.split(' ').count())).map(|focus| format!("from byte {} on it differs", focus + 1));
    match meaning.into_iter().chain(place).collect::<Vec<_>>().join("; ") {
        remarks if remarks.is_empty() => excerpt(body, focus),
        remarks => format!("{}  ({remarks})", excerpt(body, focus)),
    }
}

/// Whether two forms of a case that different versions have made differ in what the device did.
fn differs_by_device(before: &[String], now: &[String]) -> bool {
    let is_finding = |line: &&String| line.starts_with('!');
    let frames = |lines| <[String]>::iter(lines).filter(|line| !is_finding(line));
    match frames(before).zip(frames(now)).find(|(before, now)| before != now) {
        Some((before, now)) => before.starts_with('<') && now.starts_with('<'),
        // A finding that has gone or has another name may only follow from a corrected requirement.
        None => now.iter().any(|line| is_finding(&line)) && !before.iter().any(|line| is_finding(&line)),
    }
}

impl<P: Snapshot> Baseline<P> {
    /// The cases that cannot be compared, because the versions of mbspec that made the two send or judge them differently.
    pub fn revised(&self, now: &Self) -> Vec<String> {
        let is_revised = |(id, lines): &(&String, &Vec<String>)| {
            self.cases.get(*id).is_some_and(|before| self.is_revised(before, lines, now))
        };
        now.cases.iter().filter(is_revised).map(|(id, _)| id.clone()).collect()
    }

    fn is_revised(&self, before: &[String], lines: &[String], now: &Self) -> bool {
        self.version != now.version && before != lines && !differs_by_device(before, lines)
    }

    /// How `now`, a run with this profile, differs from `self`. The [`Self::revised`] cases are left out.
    pub fn compare(&self, now: &Self, profile: &P::Profile) -> Comparison {
        let mut comparison = Comparison::default();
        for (id, lines) in &now.cases {
            match self.cases.get(id) {
                None => comparison.new.push(id.clone()),
                Some(before) if before == lines => comparison.same += 1,
                Some(before) if self.is_revised(before, lines, now) => {}
                Some(before) => {
                    let at = before.iter().zip(lines).take_while(|(before, now)| before == now).count();
                    let request = lines[..at]
                        .last()
                        .filter(|line| line.starts_with('>'))
                        .map(|line| explained::<P>(profile, Some(line), None));
                    comparison.changed.push(Change {
                        id: id.clone(),
                        request,
                        before: explained::<P>(profile, before.get(at), lines.get(at)),
                        now: explained::<P>(profile, lines.get(at), before.get(at)),
                    });
                }
            }
        }
        let absent: BTreeSet<&str> =
            self.cases.keys().filter(|id| !now.cases.contains_key(*id)).map(String::as_str).collect();
        let existing = if absent.is_empty() { BTreeSet::new() } else { P::existing(profile, &absent) };
        (comparison.not_run, comparison.gone) =
            absent.into_iter().map(str::to_owned).partition(|id| existing.contains(id));
        comparison
    }
}
