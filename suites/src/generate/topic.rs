//! A topic: requirements, and beside them the generator of their cases.

use mbspec_profile::{Citation, Profile, Rule};

use super::Cases;

/// A requirement in our own words. Each family that has it cites its source.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Definition {
    /// The last part of its id. It never changes.
    pub(crate) name: &'static str,
    /// A sentence without its full stop. For a refusal it is only the request that is refused, since the families differ
    /// in how they refuse.
    pub(crate) wording: &'static str,
}

impl Definition {
    /// A special case of a rule. The families say of which, where they cite it.
    pub(super) const fn named(name: &'static str, wording: &'static str) -> Self {
        Self { name, wording }
    }

    /// A requirement that is a whole rule, and bears its name.
    pub(super) const fn of(rule: Rule, wording: &'static str) -> Self {
        Self::named(rule.into_str(), wording)
    }
}

/// What a case can be filed under: a rule, or a requirement with a name of its own.
pub(super) trait Named {
    /// `None` if it does not bind this device.
    fn citation(&self, profile: &Profile) -> Option<Citation>;
}

impl Named for Rule {
    fn citation(&self, profile: &Profile) -> Option<Citation> {
        profile.clause(*self).map(Citation::from)
    }
}

impl Named for Definition {
    fn citation(&self, profile: &Profile) -> Option<Citation> {
        profile.citation(self.name)
    }
}

#[derive(Debug, Clone, Copy)]
enum Links {
    Any,
    Serial,
    Tcp,
}

type Generator = fn(&mut Cases<'_>);

#[derive(Clone, Copy)]
pub(super) struct Topic {
    links: Links,
    generator: Generator,
    /// Empty if it only adds cases to the requirements of other topics.
    pub(super) definitions: &'static [Definition],
}

impl Topic {
    pub(super) const fn any(generator: Generator, definitions: &'static [Definition]) -> Self {
        Self { links: Links::Any, generator, definitions }
    }

    pub(super) const fn serial(generator: Generator, definitions: &'static [Definition]) -> Self {
        Self { links: Links::Serial, generator, definitions }
    }

    pub(super) const fn tcp(generator: Generator, definitions: &'static [Definition]) -> Self {
        Self { links: Links::Tcp, generator, definitions }
    }

    /// One whose cases its suite makes itself, in turn with those of other topics.
    pub(super) const fn interleaved(definitions: &'static [Definition]) -> Self {
        Self::any(|_| {}, definitions)
    }

    fn suits(&self, profile: &Profile) -> bool {
        match self.links {
            Links::Any => true,
            Links::Serial => profile.framing.is_serial(),
            Links::Tcp => !profile.framing.is_serial(),
        }
    }

    pub(super) fn generate(&self, cases: &mut Cases<'_>) {
        if self.suits(cases.profile) {
            (self.generator)(cases);
        }
    }
}
