//! Where a rule is written, how firmly, and what a refusal looks like.

use mbspec_wire::{EventCode, ExceptionCode};

use crate::{Basis, Level, Rule};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reaction {
    Exception(ExceptionCode),
    Silence,
    Close,
}

/// How much of a refusal's form the manual fixes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Certainty {
    /// This reaction and no other.
    Exact,
    /// An exception is required; the code is our reading.
    CodeInferred,
    /// An exception is required; no code is prescribed.
    AnyCode,
    /// A refusal is required; its form is our reading.
    FormInferred,
    /// A refusal is required; any form will do.
    AnyForm,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Refusal {
    pub reaction: Reaction,
    pub certainty: Certainty,
    events: &'static [u16],
}

impl Refusal {
    /// The device logs one of these. Empty where the manual names none.
    pub fn events(&self) -> impl Iterator<Item = EventCode> + use<> {
        self.events.iter().copied().map(EventCode)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Clause {
    pub rule: Rule,
    pub document: &'static str,
    pub section: &'static str,
    pub level: Level,
    pub basis: Basis,
    pub refusal: Option<Refusal>,
}

impl Clause {
    pub(crate) const fn must(rule: Rule, document: &'static str, section: &'static str) -> Self {
        Self { rule, document, section, level: Level::Must, basis: Basis::Stated, refusal: None }
    }

    pub(crate) const fn should(self) -> Self {
        Self { level: Level::Should, ..self }
    }

    pub(crate) const fn inferred(self) -> Self {
        Self { basis: Basis::Inferred, ..self }
    }

    pub(crate) const fn open(self) -> Self {
        Self { level: Level::Should, basis: Basis::Open, ..self.silence(Certainty::AnyForm) }
    }

    pub(crate) const fn exception(self, code: u8, certainty: Certainty) -> Self {
        self.refusing(Reaction::Exception(ExceptionCode(code)), certainty)
    }

    pub(crate) const fn silence(self, certainty: Certainty) -> Self {
        self.refusing(Reaction::Silence, certainty)
    }

    pub(crate) const fn closes(self, certainty: Certainty) -> Self {
        self.refusing(Reaction::Close, certainty)
    }

    const fn refusing(self, reaction: Reaction, certainty: Certainty) -> Self {
        Self { refusal: Some(Refusal { reaction, certainty, events: &[] }), ..self }
    }

    pub(crate) const fn logs(self, events: &'static [u16]) -> Self {
        match self.refusal {
            Some(refusal) => Self { refusal: Some(Refusal { events, ..refusal }), ..self },
            None => self,
        }
    }

    /// Whether breaking it fails a device, and does not just give a warning.
    pub fn is_binding(&self) -> bool {
        self.level == Level::Must && self.basis == Basis::Stated
    }
}

/// A requirement as one family cites it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Citation {
    /// The last part of its id.
    pub name: &'static str,
    /// Its `rule` is the one that the requirement is, or is a special case of.
    pub clause: Clause,
}

/// The requirement that is the clause's whole rule.
impl From<&Clause> for Citation {
    fn from(clause: &Clause) -> Self {
        Self { name: clause.rule.into_str(), clause: *clause }
    }
}

impl Citation {
    /// Whether it is only a special case of its rule. Its name is then the second part of its cases' ids.
    pub fn is_special_case(&self) -> bool {
        self.name != self.clause.rule.into_str()
    }
}

/// A rule of the manual that no frame can show.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Untestable {
    pub rule: &'static str,
    pub section: &'static str,
    pub reason: &'static str,
}

/// All that binds one family.
#[derive(Debug, PartialEq, Eq)]
pub struct Manual {
    /// The first part of its requirement ids.
    pub prefix: &'static str,
    pub(crate) parts: &'static [&'static [Clause]],
    /// The requirements that have a name of their own, since [`Rule`] cannot grow.
    pub(crate) special_cases: &'static [Citation],
    pub untestable: &'static [Untestable],
}

impl Manual {
    pub fn clauses(&self) -> impl Iterator<Item = &'static Clause> + use<> {
        self.parts.iter().copied().flatten()
    }

    pub fn clause(&self, rule: Rule) -> Option<&'static Clause> {
        self.parts.iter().find_map(|part| part.iter().find(|clause| clause.rule == rule))
    }

    pub fn requirement_id(&self, rule: Rule) -> String {
        self.id_of(rule.into_str())
    }

    pub fn id_of(&self, name: &str) -> String {
        format!("{}.{name}", self.prefix)
    }

    /// Every requirement: the whole rules, and then the special cases.
    pub fn citations(&self) -> impl Iterator<Item = Citation> {
        self.clauses().map(Citation::from).chain(self.special_cases.iter().map(|citation| self.completed(citation)))
    }

    /// The requirement that `rule` stands for within the case with this id.
    pub fn citation_in(&self, case: &str, rule: Rule) -> Option<Citation> {
        self.special_case_in(case, rule).or_else(|| self.clause(rule).map(Citation::from))
    }

    /// The id of that requirement.
    pub fn requirement_in(&self, case: &str, rule: Rule) -> String {
        self.id_of(self.special_case_in(case, rule).map_or(rule.into_str(), |citation| citation.name))
    }

    fn special_case_in(&self, case: &str, rule: Rule) -> Option<Citation> {
        let is_its =
            |citation: &&Citation| citation.clause.rule == rule && case.split('/').nth(1) == Some(citation.name);
        self.special_cases.iter().find(is_its).map(|citation| self.completed(citation))
    }

    /// A special case is refused as its rule is, unless it says how.
    fn completed(&self, citation: &Citation) -> Citation {
        let refusal = citation.clause.refusal.or_else(|| self.clause(citation.clause.rule)?.refusal);
        Citation { clause: Clause { refusal, ..citation.clause }, ..*citation }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    const MANUAL: Manual = Manual {
        prefix: "trial",
        parts: &[&[Clause::must(Rule::AreaEnds, "A manual", "1"), Clause::must(Rule::Recovers, "A manual", "2")]],
        special_cases: &[Citation { name: "top-address", clause: Clause::must(Rule::AreaEnds, "A manual", "3") }],
        untestable: &[],
    };

    #[rstest]
    #[case("boundary/top-address/fc03", Rule::AreaEnds, "trial.top-address", "3")]
    #[case("boundary/top-address/fc03", Rule::Recovers, "trial.recovers", "2")]
    #[case("boundary/fc03/top-address", Rule::AreaEnds, "trial.area-ends", "1")]
    fn a_special_case_stands_for_its_rule_in_its_own_cases_alone(
        #[case] case: &str,
        #[case] rule: Rule,
        #[case] id: &str,
        #[case] section: &str,
    ) {
        assert_eq!(MANUAL.requirement_in(case, rule), id);
        assert_eq!(MANUAL.citation_in(case, rule).unwrap().clause.section, section);
    }

    #[test]
    fn a_special_case_is_refused_as_its_rule_unless_it_says_how() {
        const TOO_MANY: Clause = Clause::must(Rule::TooMany, "A manual", "1");
        const MANUAL: Manual = Manual {
            prefix: "trial",
            parts: &[&[TOO_MANY.exception(3, Certainty::Exact)]],
            special_cases: &[
                Citation { name: "alike", clause: TOO_MANY.should() },
                Citation { name: "unlike", clause: TOO_MANY.silence(Certainty::Exact) },
            ],
            untestable: &[],
        };
        let reactions: Vec<Reaction> = MANUAL.citations().map(|each| each.clause.refusal.unwrap().reaction).collect();
        let exception = Reaction::Exception(ExceptionCode(3));
        assert_eq!(reactions, [exception, exception, Reaction::Silence]);
    }
}
