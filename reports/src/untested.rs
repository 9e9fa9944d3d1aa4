//! What a run has not tested, why, and the step that would test it.

use mbspec_record::explain::Explain;
use mbspec_record::text::counted;
use mbspec_record::{Coverage, ReasonKind};

use crate::overview::Overview;

/// Of one step, this many requirements are named in the verdict.
const NAMED: usize = 3;

pub(crate) struct Untested {
    pub(crate) what: String,
    /// Set for a requirement.
    pub(crate) id: Option<String>,
    pub(crate) why: String,
}

impl<P: Explain> Overview<P> {
    pub(crate) fn untested(&self) -> Vec<Untested> {
        let mut list = Vec::new();
        for coverage in self.applicable() {
            let tally = self.tallies.get(&coverage.requirement.id).cloned().unwrap_or_default();
            let why_absent = match (self.unfinished(), self.header.options.selection.shard) {
                (Some(_), _) => "filtered out, or not reached before the run stopped".to_owned(),
                (None, Some(shard)) => format!("filtered out, or not in shard {shard}"),
                (None, None) => "filtered out by --only or --skip".to_owned(),
            };
            let reasons = tally.reasons.iter().map(|(reason, &count)| (reason.text.clone(), count));
            let all = reasons.chain([
                (why_absent, self.absent(coverage)),
                ("broken off by the failure of another requirement".to_owned(), tally.blocked),
            ]);
            let mut parts: Vec<String> = all
                .filter(|&(_, count)| count > 0)
                .map(|(why, count)| format!("{count} of {}: {why}", counted(coverage.cases, "case")))
                .collect();
            if coverage.kept_out {
                parts.push("it could only be tried on addresses that the profile keeps out of writes".to_owned());
            }
            if !parts.is_empty() {
                let (what, id) = (coverage.requirement.wording.clone(), Some(coverage.requirement.id.clone()));
                list.push(Untested { what, id, why: parts.join("; ") });
            }
        }
        list.extend(self.section.untested.iter().cloned().map(|(what, why)| Untested { what, id: None, why }));
        list
    }

    /// How many of its cases the record does not have.
    fn absent(&self, coverage: &Coverage<P>) -> u64 {
        coverage
            .cases
            .saturating_sub(self.tallies.get(&coverage.requirement.id).map_or(0, |tally| tally.counts.total()))
    }

    /// Names the requirements, by the step that would have them tested in full.
    pub(crate) fn steps_for<'c>(&self, open: impl Iterator<Item = &'c Coverage<P>>) -> String {
        let mut by_step: Vec<(String, Vec<&str>)> = Vec::new();
        for coverage in open {
            for step in self.steps(coverage) {
                let id = coverage.requirement.id.as_str();
                match by_step.iter_mut().find(|(other, _)| *other == step) {
                    Some((_, ids)) if ids.last() == Some(&id) => {}
                    Some((_, ids)) => ids.push(id),
                    None => by_step.push((step, vec![id])),
                }
            }
        }
        let sentence = |(step, ids): (String, Vec<&str>)| {
            let more = if ids.len() > NAMED { format!(" and {} more", ids.len() - NAMED) } else { String::new() };
            format!("For {}{more}: {step}.", ids[..ids.len().min(NAMED)].join(", "))
        };
        by_step.into_iter().map(sentence).collect::<Vec<_>>().join(" ")
    }

    fn steps(&self, coverage: &Coverage<P>) -> Vec<String> {
        let (mut steps, selection) = (Vec::new(), &self.header.options.selection);
        if coverage.kept_out {
            steps.push(
                "take keep_out off some addresses that may be written (and only if that is not enough, remove protect_unlisted)".to_owned(),
            );
        }
        if self.absent(coverage) > 0 {
            steps.extend(selection.shard.map(|shard| format!("join all {} shards with `mbspec report`", shard.count)));
            let is_filtered = !selection.only.is_empty() || !selection.skip.is_empty();
            steps.extend(is_filtered.then(|| "run without --only and --skip".to_owned()));
        }
        for reason in self.tallies.get(&coverage.requirement.id).into_iter().flat_map(|tally| tally.reasons.keys()) {
            steps.push(match reason.kind {
                ReasonKind::NotAllowed => reason.text.clone(),
                ReasonKind::Unsaved => {
                    "let the addresses that they write be read first, or give them `put_back`".to_owned()
                }
                ReasonKind::Rig => "see to the errors that the report lists, and run again".to_owned(),
                ReasonKind::BeyondLink => continue,
            });
        }
        if steps.is_empty() {
            steps.push("run again on a computer that is not busy".to_owned());
        }
        steps
    }
}
