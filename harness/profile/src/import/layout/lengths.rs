//! What a column of lengths counts in.

use super::column::Column;
use crate::import::cells::Words;
use crate::import::cells::header::Hint;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(in crate::import) enum Measure {
    Registers,
    Bytes,
    Bits,
    /// So many of the row's type.
    Values,
}

impl Measure {
    /// `of_type` is how many registers the row's type takes.
    pub(in crate::import) fn registers(self, length: u32, of_type: Option<u32>) -> u32 {
        match self {
            Self::Registers => length,
            Self::Bytes => length.div_ceil(2),
            Self::Bits => length.div_ceil(16),
            Self::Values => length.saturating_mul(of_type.unwrap_or(1)),
        }
    }
}

/// What else is known of a row that has a length.
pub(super) struct Sample {
    pub(super) length: u32,
    pub(super) of_type: Option<u32>,
    pub(super) to_next: Option<u32>,
}

#[derive(Debug, Clone, Copy)]
pub(in crate::import) struct Length {
    pub(in crate::import) column: usize,
    pub(in crate::import) measure: Measure,
    /// No header speaks for it, or another measure fits as well and gives other widths.
    pub(super) is_guess: bool,
    pub(super) fit: i64,
}

/// A point for each row that agrees with its type or ends where the next begins, and two off for each that cannot be.
fn fit(samples: &[Sample], measure: Measure) -> i64 {
    let points = |sample: &Sample| {
        let width = measure.registers(sample.length, sample.of_type);
        let by_type = sample.of_type.map_or(0, |of_type| if width < of_type { -2 } else { (width == of_type).into() });
        by_type + sample.to_next.map_or(0, |room| if width > room { -2 } else { (width == room).into() })
    };
    samples.iter().map(points).sum()
}

pub(super) fn as_length(column: &Column<'_>, samples: &[Sample]) -> Option<Length> {
    let words = Words::of(&column.header);
    let stated = match () {
        _ if words.holds("byte octet байт 字节 バイト") => Some(Measure::Bytes),
        _ if words.has("bit bits") => Some(Measure::Bits),
        _ if words.holds("reg word wort mots регистр 寄存器") => Some(Measure::Registers),
        _ => None,
    };
    let is_in_octets = samples.iter().all(|sample| sample.length == 1 || sample.length.is_multiple_of(8));
    let is_even = samples.iter().all(|sample| sample.length == 1 || sample.length.is_multiple_of(2));
    let mut measures = vec![Measure::Registers, Measure::Values];
    measures.extend(
        (is_even || fit(samples, Measure::Registers) < 0 || samples.iter().any(|sample| sample.of_type.is_some()))
            .then_some(Measure::Bytes),
    );
    measures.extend(is_in_octets.then_some(Measure::Bits));
    if words.has("count quantity qty anzahl") {
        measures.truncate(2);
    }
    if let Some(stated) = stated {
        measures = vec![stated];
    }
    let best = measures.iter().map(|&measure| fit(samples, measure)).max()?;
    measures.retain(|&measure| fit(samples, measure) == best);
    let widths = |measure: Measure| samples.iter().map(move |sample| measure.registers(sample.length, sample.of_type));
    let is_guess = column.hint.is_none() || measures.iter().any(|&other| !widths(other).eq(widths(measures[0])));
    // With no header to go by, the column must explain the gaps between the addresses.
    let explains_gaps = || {
        let gaps = samples.iter().zip(widths(measures[0])).filter_map(|(sample, width)| Some((width, sample.to_next?)));
        let (count, exact) = (gaps.clone().count(), gaps.clone().filter(|(width, room)| width == room));
        exact.clone().count() * 10 >= count * 7
            && exact.clone().any(|(width, _)| width > 1)
            && gaps.clone().all(|(width, room)| width <= room)
    };
    let is_length =
        !samples.is_empty() && (column.hint == Some(Hint::Length) || column.hint.is_none() && explains_gaps());
    is_length.then_some(Length { column: column.index, measure: measures[0], is_guess, fit: best })
}
