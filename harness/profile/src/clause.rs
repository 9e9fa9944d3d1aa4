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

    /// Whether breaking it fails a device, and does not just draw a warning.
    pub fn is_binding(&self) -> bool {
        self.level == Level::Must && self.basis == Basis::Stated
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
    pub untestable: &'static [Untestable],
}

impl Manual {
    pub fn clauses(&self) -> impl Iterator<Item = &'static Clause> + use<> {
        self.parts.iter().copied().flatten()
    }

    pub fn clause(&self, rule: Rule) -> Option<&'static Clause> {
        self.clauses().find(|clause| clause.rule == rule)
    }

    pub fn requirement_id(&self, rule: Rule) -> String {
        format!("{}.{rule}", self.prefix)
    }
}
