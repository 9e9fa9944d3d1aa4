//! Which cases a run takes: `--only`, `--skip` and `--shard`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

/// Whether a pattern covers a case. It names a run of whole parts of the id, in which `*` stands for anything, or
/// else the case's requirement. A pattern that begins with one of `suites` is tied to the start of the id.
pub fn pattern_covers(suites: &[&str], pattern: &str, id: &str, requirement: &str) -> bool {
    let pattern = pattern.trim().trim_matches('/').to_ascii_lowercase();
    let is_tied = pattern.split('/').next().is_some_and(|first| suites.contains(&first));
    if !pattern.contains(['*', '?']) {
        let (padded, wanted) = (format!("/{id}/"), format!("/{pattern}/"));
        return pattern == requirement || if is_tied { padded.starts_with(&wanted) } else { padded.contains(&wanted) };
    }
    let parts = WildMatch::new(&format!("{}/{pattern}/*", if is_tied { "" } else { "*" }));
    parts.matches(&format!("/{id}/")) || WildMatch::new(&pattern).matches(requirement)
}

/// Part `index` of `count`, from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Shard {
    pub index: u16,
    pub count: u16,
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let shard = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.trim().parse().ok()?, count: count.trim().parse().ok()? })
        });
        shard
            .filter(|shard| (1..=shard.count).contains(&shard.index) && shard.count <= 1000)
            .ok_or("write K/N with K from 1 to N and N at most 1000, such as 2/3")
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

impl TryFrom<String> for Shard {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    pub only: Vec<String>,
    pub skip: Vec<String>,
    pub shard: Option<Shard>,
}

impl Selection {
    /// Whether the patterns let a case through. Shards are dealt afterwards.
    pub fn takes(&self, suites: &[&str], id: &str, requirement: &str) -> bool {
        let selects = |pattern: &String| pattern_covers(suites, pattern, id, requirement);
        (self.only.is_empty() || self.only.iter().any(selects)) && !self.skip.iter().any(selects)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    const SUITES: &[&str] = &["function", "boundary", "db-crossing", "framing"];

    #[rstest]
    #[case("db-crossing/fc03/db800-db801", true)]
    #[case("db-crossing", true)]
    #[case("DB-Crossing/FC03/", true)]
    #[case("fc03", true)]
    #[case("*/db800-*", true)]
    #[case("db-cross*", true)]
    #[case("cp341.crosses-block", true)]
    #[case("db-crossing/fc03/db800", false)]
    #[case("fc0", false)]
    #[case("boundary/*", false)]
    fn patterns(#[case] pattern: &str, #[case] selects: bool) {
        assert_eq!(pattern_covers(SUITES, pattern, "db-crossing/fc03/db800-db801", "cp341.crosses-block"), selects);
    }

    #[test]
    fn a_suite_name_matches_only_as_the_suite() {
        assert!(!pattern_covers(SUITES, "function", "framing/garbled/function", "cp341.bad-checksum"));
    }
}
