//! The smallest and largest value that a map gives for a register.

use super::notes::shortened;

/// As written, since they may be scaled, signed or in words.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Limits {
    min: String,
    max: String,
}

impl Limits {
    /// `range` has both, as in `0-255`, `-40 to 30` or `[0, 100]`.
    pub(super) fn of(min: &str, max: &str, range: &str) -> Self {
        let is_number = |text: &str| text.trim().replace(',', ".").parse::<f64>().is_ok();
        let range = range.trim_matches(['[', ']', '(', ')']);
        let ends = |joint: &str| {
            let (at, _) = range.match_indices(joint).find(|&(at, _)| at > 0)?;
            Some((&range[..at], &range[at + joint.len()..])).filter(|(min, max)| is_number(min) && is_number(max))
        };
        let of_range = ["...", "..", "…", "~", " to ", " bis ", "–", "-", ", "].into_iter().find_map(ends);
        let (min, max) = of_range.filter(|_| min.is_empty() && max.is_empty()).unwrap_or((min, max));
        let kept = |text: &str| {
            if text.contains(|c: char| c.is_ascii_digit()) {
                shortened(text.strip_suffix(".0").unwrap_or(text), 24)
            } else {
                String::new()
            }
        };
        Self { min: kept(min), max: kept(max) }
    }

    /// Comment lines for an area. Those that a profile could take are written as its keys.
    pub(super) fn comments(&self, width: u32) -> Vec<String> {
        let given = [("min", &self.min), ("max", &self.max)].into_iter().filter(|(_, value)| !value.is_empty());
        if width == 1 && given.clone().all(|(_, value)| value.parse::<u16>().is_ok()) {
            return given.map(|(key, value)| format!("{key} = {value}")).collect();
        }
        let words: Vec<String> = given.map(|(key, value)| format!("{key} {value}")).collect();
        (!words.is_empty()).then(|| format!("The map gives {}.", words.join(" and "))).into_iter().collect()
    }
}
