//! Ranking cases by how much they can tell for their bench time. Depth `quick` and the order of a run both go by it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

/// Something in a device that a case tries, and that could be wrong by itself: a function, a rule, an edge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Aspect {
    key: u64,
    weight: u32,
}

impl Aspect {
    /// Aspects with equal `what` are one. `weight` is what it is worth to try it for the first time.
    pub fn new(weight: u32, what: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        what.hash(&mut hasher);
        Self { key: hasher.finish(), weight }
    }
}

/// Admits the first cases of each kind to a ranking, so that it stays small however large the map is.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Shortlist {
    admitted: HashMap<String, usize>,
}

impl Shortlist {
    const MOST_OF_A_KIND: usize = 64;

    /// Cases are of a kind if they have the same requirement, and their ids have the same first two parts.
    pub fn admits(&mut self, id: &str, requirement: &str) -> bool {
        let end = id.match_indices('/').nth(1).map_or(id.len(), |(at, _)| at);
        let count = self.admitted.entry(format!("{requirement} {}", &id[..end])).or_default();
        *count += 1;
        *count <= Self::MOST_OF_A_KIND
    }
}

#[derive(Debug)]
struct Candidate<T> {
    case: T,
    aspects: Vec<Aspect>,
    time: Duration,
}

/// Gives cases one at a time: always the one that tries the most new aspects for its time.
#[derive(Debug)]
#[non_exhaustive]
pub struct Ranking<T> {
    candidates: Vec<Option<Candidate<T>>>,
    /// Each candidate's position, by the worth that it had when last looked at. Worth never rises.
    queue: BinaryHeap<(u64, Reverse<usize>)>,
    /// How many cases have tried each aspect.
    tries: HashMap<u64, u32>,
}

impl<T> Default for Ranking<T> {
    fn default() -> Self {
        Self { candidates: Vec::new(), queue: BinaryHeap::new(), tries: HashMap::new() }
    }
}

fn distinct(mut aspects: Vec<Aspect>) -> Vec<Aspect> {
    aspects.sort_unstable();
    aspects.dedup();
    aspects
}

impl<T> Ranking<T> {
    /// Of cases with equal worth, the one that was added first comes first.
    pub fn add(&mut self, case: T, aspects: Vec<Aspect>, time: Duration) {
        self.queue.push((u64::MAX, Reverse(self.candidates.len())));
        self.candidates.push(Some(Candidate { case, aspects: distinct(aspects), time }));
    }

    /// Takes note of a case that is played whatever its rank.
    pub fn count_as_tried(&mut self, aspects: Vec<Aspect>) {
        for aspect in distinct(aspects) {
            *self.tries.entry(aspect.key).or_default() += 1;
        }
    }

    /// The best case that `accepts` takes. The better ones that it turns down are dropped, and count for nothing.
    pub fn next_accepted(&mut self, mut accepts: impl FnMut(&T) -> bool) -> Option<T> {
        while let Some((last_worth, Reverse(position))) = self.queue.pop() {
            let worth = self.worth(self.candidates[position].as_ref()?);
            if worth < last_worth {
                self.queue.push((worth, Reverse(position)));
                continue;
            }
            let Candidate { case, aspects, .. } = self.candidates[position].take()?;
            if accepts(&case) {
                self.count_as_tried(aspects);
                return Some(case);
            }
        }
        None
    }

    /// Each further try of an aspect is worth a sixteenth of the one before.
    fn worth(&self, candidate: &Candidate<T>) -> u64 {
        let left = |aspect: &Aspect| {
            let tries = self.tries.get(&aspect.key).copied().unwrap_or_default();
            (u64::from(aspect.weight) << 32).unbounded_shr(4 * tries)
        };
        candidate.aspects.iter().map(left).fold(0, u64::saturating_add) / (candidate.time.as_millis() as u64 + 1)
    }
}

impl<T> Iterator for Ranking<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.next_accepted(|_| true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranking(cases: &[(&'static str, &str, u64)]) -> Ranking<&'static str> {
        let mut ranking = Ranking::default();
        for &(name, aspects, milliseconds) in cases {
            let aspects = aspects.chars().map(|aspect| Aspect::new(1, aspect)).collect();
            ranking.add(name, aspects, Duration::from_millis(milliseconds));
        }
        ranking
    }

    #[test]
    fn what_is_new_for_its_time_comes_first() {
        let cases = [("long", "c", 300), ("short", "a", 100), ("repeat", "a", 100), ("broad", "bde", 200)];
        assert_eq!(ranking(&cases).collect::<Vec<_>>(), ["broad", "short", "long", "repeat"]);
    }

    #[test]
    fn a_case_that_is_turned_down_has_tried_nothing() {
        let mut ranking = ranking(&[("first", "a", 100), ("same", "a", 110), ("other", "b", 120)]);
        assert_eq!(ranking.next_accepted(|&name| name != "first"), Some("same"));
    }

    #[test]
    fn a_shortlist_keeps_room_for_every_kind() {
        let mut shortlist = Shortlist::default();
        let admitted = (0..1000).filter(|area| shortlist.admits(&format!("edge/read/{area}"), "ends")).count();
        assert_eq!(admitted, Shortlist::MOST_OF_A_KIND);
        assert!(shortlist.admits("edge/write/0", "ends") && shortlist.admits("edge/read/0", "gap"));
    }
}
