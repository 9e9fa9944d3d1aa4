//! Grouping findings by cause. Each rule is one way to go wrong, and a script ends at its first deviation.

use mbspec_record::explain::{Diagnosis, FindingAt};
use mbspec_suites::dialogue::{Room, Rule};

use super::CaseRecord;

const NAMED_CASES: usize = 3;

struct Group {
    rule: &'static Rule,
    findings: Vec<FindingAt>,
    /// The ids of the cases, without their suite.
    cases: Vec<String>,
}

impl Group {
    /// A cause with many cases is general, and naming some would say less.
    fn title(&self) -> String {
        if self.cases.len() > NAMED_CASES {
            self.rule.lapse.to_owned()
        } else {
            format!(
                "{}, in {} {}",
                self.rule.lapse,
                if self.cases.len() == 1 { "case" } else { "cases" },
                self.cases.join(", ")
            )
        }
    }
}

/// `basic` are the ids of the cases whose failure explains any other case's breaking its own rule.
pub(super) fn causes<R: Room>(basic: &[String], cases: impl Iterator<Item = CaseRecord<R>>) -> Vec<Diagnosis> {
    let (mut groups, mut general): (Vec<Group>, Option<&Rule>) = (Vec::new(), None);
    for (position, case) in cases.enumerate() {
        let is_lost = case.findings.iter().any(|finding| finding.requirement == R::SURVIVES.id::<R>());
        for (index, finding) in case.findings.iter().enumerate() {
            let Some(&broken) = R::RULES.iter().find(|rule| rule.id::<R>() == finding.requirement) else { continue };
            let rule = match general {
                _ if is_lost => R::SURVIVES,
                Some(general) if finding.requirement == case.requirement => general,
                _ => broken,
            };
            if basic.contains(&case.id) && finding.requirement == case.requirement {
                general.get_or_insert(rule);
            }
            let place = groups.iter().position(|group| group.rule == rule).unwrap_or(groups.len());
            if place == groups.len() {
                groups.push(Group { rule, findings: Vec::new(), cases: Vec::new() });
            }
            let (group, name) = (&mut groups[place], case.id.split_once('/').map_or(&*case.id, |(_, name)| name));
            group.findings.push(FindingAt::new(position, index));
            if group.cases.last().is_none_or(|last| last != name) {
                group.cases.push(name.to_owned());
            }
        }
    }
    groups.into_iter().map(|group| Diagnosis::new(group.title(), group.findings)).collect()
}
