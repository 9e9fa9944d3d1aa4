//! Cutting a failing sequence down to a few requests.

/// What comes of playing a sequence of requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Trial {
    Fails,
    Passes,
    /// There is no more time to try, or no more device.
    Impossible,
}

/// The most requests before the failing one that are tried as its cause, besides `suspects`.
const LONGEST_RUN_UP: u64 = 512;

/// A short sequence that fails, or `None` if none was found. `suspects` are earlier writes to the same addresses.
pub(super) fn shrink(failing: u64, suspects: &[u64], play: &mut dyn FnMut(&[u64]) -> Trial) -> Option<Vec<u64>> {
    let run_ups =
        std::iter::successors(Some(0), |&length| (length < LONGEST_RUN_UP.min(failing)).then_some((length * 2).max(1)));
    let mut sequence = None;
    for length in run_ups {
        let first = failing.saturating_sub(length);
        let candidate: Vec<u64> =
            suspects.iter().copied().filter(|&number| number < first).chain(first..=failing).collect();
        match play(&candidate) {
            Trial::Fails => {
                sequence = Some(candidate);
                break;
            }
            Trial::Passes => {}
            Trial::Impossible => return None,
        }
    }
    let mut sequence = sequence?;
    let mut size = sequence.len().div_ceil(2);
    while size > 0 {
        let mut start = 0;
        while start < sequence.len() && sequence.len() > size {
            let shorter = [&sequence[..start], sequence.get(start + size..).unwrap_or_default()].concat();
            match play(&shorter) {
                Trial::Fails => sequence = shorter,
                Trial::Passes => start += size,
                Trial::Impossible => return Some(sequence),
            }
        }
        size /= 2;
    }
    Some(sequence)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_requests_that_matter_are_left() {
        let mut fails = |sequence: &[u64]| {
            if [3, 880, 900].iter().all(|number| sequence.contains(number)) { Trial::Fails } else { Trial::Passes }
        };
        assert_eq!(shrink(900, &[1, 3, 7], &mut fails), Some(vec![3, 880, 900]));
    }

    #[test]
    fn a_failure_that_does_not_come_again_gives_nothing() {
        assert_eq!(shrink(900, &[], &mut |_| Trial::Passes), None);
    }
}
