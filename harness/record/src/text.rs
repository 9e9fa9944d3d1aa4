//! Text from outside, and text for people. Every file that a user types comes in through here.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

const MEBIBYTE: u64 = 1 << 20;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Text {
    /// With every line ending turned into LF.
    pub content: String,
    /// Set where the encoding had to be assumed.
    pub note: Option<&'static str>,
}

/// Reads a whole file, refusing one that is larger than the limit without reading on.
pub fn read_bytes(path: &Path, limit_mebibytes: u64) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other(format!("it is larger than the limit of {limit_mebibytes} MiB"));
    let (file, limit) = (File::open(path)?, limit_mebibytes * MEBIBYTE);
    if file.metadata()?.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

pub fn read(path: &Path, limit_mebibytes: u64) -> io::Result<Text> {
    read_bytes(path, limit_mebibytes).map(|bytes| decode(&bytes))
}

pub fn decode(bytes: &[u8]) -> Text {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or_else(|| unmarked_utf16(bytes));
    let (content, note) = match (marked, str::from_utf8(bytes)) {
        (Some(encoding), _) => (encoding.decode(bytes).0, None),
        (None, Ok(text)) => (text.into(), None),
        (None, Err(_)) => (
            WINDOWS_1252.decode(bytes).0,
            Some("the file is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"),
        ),
    };
    // DOS tools end a file with Ctrl-Z, and a file converted twice has two byte-order marks.
    let content = content.trim_start_matches('\u{FEFF}').trim_end_matches(['\u{1A}', '\0']);
    Text { content: content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"), note }
}

/// Mostly-ASCII text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(512)];
    let mostly_zero =
        |first: usize| sample.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count() * 4 > sample.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

/// Spells out control characters and direction overrides, so that outside text stays text in any output.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        let steers = matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}');
        if character.is_control() || steers {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// As [`printable`], keeping the line breaks.
pub fn printable_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

/// Such as "1 case" and "2 cases".
pub fn counted(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// The candidate nearest to a misspelt word, as a question, if one is near enough.
pub fn did_you_mean<S: AsRef<str>>(word: &str, candidates: impl IntoIterator<Item = S>) -> Option<String> {
    let word: String = word.to_lowercase().chars().take(200).collect();
    let likeness = |candidate: &str| strsim::normalized_damerau_levenshtein(&word, &candidate.to_lowercase());
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate.as_ref()), candidate));
    let (score, best) = scored.reduce(|best, next| if next.0 > best.0 { next } else { best })?;
    (score >= 0.5).then(|| format!("did you mean `{}`?", best.as_ref()))
}

/// To about three figures.
pub fn duration(time: Duration) -> String {
    match time.as_micros() {
        micros @ ..1000 => format!("{micros} µs"),
        micros @ 1000..100_000 => format!("{:.1} ms", micros as f64 / 1000.0),
        100_000..1_000_000 => format!("{} ms", time.as_millis()),
        1_000_000..120_000_000 => format!("{:.1} s", time.as_secs_f64()),
        120_000_000..7_200_000_000 => format!("{} min {} s", time.as_secs() / 60, time.as_secs() % 60),
        _ => format!("{} h {} min", time.as_secs() / 3600, time.as_secs() / 60 % 60),
    }
}

/// Whether [`excerpt`] leaves out some of this many bytes.
pub fn is_cut(bytes: usize) -> bool {
    bytes > 44
}

/// A frame as spaced bytes. Of a long one only the ends are kept, and the bytes around position `focus`.
pub fn excerpt(spaced: &str, focus: Option<usize>) -> String {
    const END: usize = 8;
    const AROUND: usize = 24;
    let bytes: Vec<&str> = spaced.split(' ').collect();
    if !is_cut(bytes.len()) {
        return spaced.to_owned();
    }
    let first = focus.unwrap_or(0).saturating_sub(AROUND / 3).clamp(END, bytes.len() - END - AROUND);
    let gap = |count: usize| if count == 0 { String::new() } else { format!("({}) ", counted(count, "more byte")) };
    let (head, middle, tail) = (&bytes[..END], &bytes[first..first + AROUND], &bytes[bytes.len() - END..]);
    let (before, after) = (gap(first - END), gap(bytes.len() - END - first - AROUND));
    format!("{} {before}{} {after}{}", head.join(" "), middle.join(" "), tail.join(" "))
}

/// A token of a baseline in its one spelling: a byte in upper case, and a word in lower case.
pub fn byte_or_word(token: &str) -> Option<String> {
    if token.len() == 2 && token.chars().all(|c| c.is_ascii_hexdigit() || c == '?') {
        return Some(token.to_uppercase());
    }
    token.chars().all(|c| c.is_ascii_alphanumeric() || c == '-').then(|| token.to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::excerpt;

    #[test]
    fn an_excerpt_has_its_focus_and_counts_the_rest() {
        for length in [1, 44, 45, 200] {
            let spaced = (0..length).map(|index| format!("b{index}")).collect::<Vec<_>>().join(" ");
            for focus in 0..length {
                let text = excerpt(&spaced, Some(focus));
                let words: Vec<&str> = text.split(' ').collect();
                let left_out: usize =
                    words.iter().filter_map(|word| word.strip_prefix('(')?.parse::<usize>().ok()).sum();
                let shown = words.iter().filter(|word| word.starts_with('b') && !word.starts_with("by")).count();
                assert!(
                    words.contains(&format!("b{focus}").as_str()) && shown + left_out == length && shown <= 44,
                    "{text}"
                );
            }
        }
    }
}
