//! Methods of the first release on types that have moved here.

use crate::{Selection, Target};

/// The suites that there were then.
const SUITES: &[&str] = &["function", "boundary", "db-crossing", "exception", "broadcast", "framing", "timing", "tcp"];

impl Selection {
    #[deprecated = "use `takes`, with the suites of the protocol"]
    pub fn admits(&self, id: &str, requirement: &str) -> bool {
        self.takes(SUITES, id, requirement)
    }
}

impl Target {
    #[deprecated = "it is now `needs_permission`"]
    pub fn needs_leave(&self) -> bool {
        self.needs_permission()
    }
}
