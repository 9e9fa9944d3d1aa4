//! What a protocol gives the command line.

use std::path::Path;

use crate::args::{CheckArgs, ListArgs, ReportArgs, RestoreArgs, RunArgs, SelftestArgs, ServeArgs, SoakArgs};
use crate::exit::Outcome;
use crate::inputs::ProfileText;

pub(crate) struct ProtocolCommands {
    /// Whether a profile's `family`, in lower case with hyphens, is one of this protocol's.
    pub(crate) has_family: fn(&str) -> bool,
    pub(crate) run: fn(&RunArgs, &ProfileText) -> Outcome,
    pub(crate) list: fn(&ListArgs, &ProfileText) -> Outcome,
    pub(crate) serve: fn(&ServeArgs, &ProfileText) -> Outcome,
    pub(crate) soak: fn(&SoakArgs, &ProfileText) -> Outcome,
    pub(crate) check: fn(&CheckArgs, &ProfileText) -> Outcome,
    /// The JSON Schema of its profiles.
    pub(crate) schema: fn() -> serde_json::Value,
    pub(crate) restore: fn(&RestoreArgs) -> Outcome,
    /// On this profile, or else on all of its built-in ones.
    pub(crate) selftest: fn(&SelftestArgs, Option<&ProfileText>) -> Outcome,
    pub(crate) report: fn(&ReportArgs) -> Outcome,
    pub(crate) verify: fn(&Path) -> Outcome,
    pub(crate) diff: fn(&Path, &Path) -> Outcome,
}
