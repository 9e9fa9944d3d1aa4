//! Clauses that take the place of a family's usual ones, where its manual is less firm.

use crate::{Clause, Profile};

#[derive(Debug, Clone, Copy)]
enum Scope {
    Devices(fn(&Profile) -> bool),
    /// Of a request's PDU.
    Requests(fn(&Profile, &[u8]) -> bool),
}

#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Proviso {
    /// Where it applies, such as "On TCP".
    pub condition: &'static str,
    pub clause: Clause,
    scope: Scope,
}

impl Proviso {
    pub(crate) const fn for_devices(condition: &'static str, holds: fn(&Profile) -> bool, clause: Clause) -> Self {
        Self { condition, clause, scope: Scope::Devices(holds) }
    }

    pub(crate) const fn for_requests(
        condition: &'static str,
        holds: fn(&Profile, &[u8]) -> bool,
        clause: Clause,
    ) -> Self {
        Self { condition, clause, scope: Scope::Requests(holds) }
    }

    pub(crate) fn covers_device(&self, profile: &Profile) -> bool {
        matches!(self.scope, Scope::Devices(holds) if holds(profile))
    }

    pub(crate) fn covers_request(&self, profile: &Profile, request: &[u8]) -> bool {
        matches!(self.scope, Scope::Requests(holds) if holds(profile, request))
    }
}
