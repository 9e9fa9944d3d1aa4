//! Which findings a protocol takes for one bug.

/// Where a finding is in a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct FindingAt {
    /// How many cases come before its own.
    pub case: usize,
    /// Its position in that case's `findings`.
    pub finding: usize,
}

impl FindingAt {
    pub fn new(case: usize, finding: usize) -> Self {
        Self { case, finding }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// What the device does wrong, and when. A sentence without its full stop.
    pub title: String,
    /// The one that shows it most plainly is first.
    pub findings: Vec<FindingAt>,
}

impl Diagnosis {
    pub fn new(title: String, findings: Vec<FindingAt>) -> Self {
        Self { title, findings }
    }
}
