//! Bytes as spaced hex, the form that frames have in records and on the screen.

use std::borrow::Cow;
use std::fmt::Display;

use serde::{Deserialize, Deserializer, Serializer};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not hex: write each byte as two digits, such as 03 00 0A")]
pub struct NotHex(pub String);

/// The two upper-case digits of a byte.
pub fn digits(byte: u8) -> [u8; 2] {
    const DIGITS: &[u8; 16] = b"0123456789ABCDEF";
    [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 0xF)]]
}

pub fn spaced(bytes: &[u8]) -> String {
    let mut text = vec![b' '; bytes.len() * 3];
    spell(bytes, &mut text);
    text.pop();
    String::from_utf8(text).unwrap_or_default()
}

/// Puts each byte's digits into `spaces`, which has three places for each.
#[inline]
fn spell(bytes: &[u8], spaces: &mut [u8]) {
    for (place, &byte) in spaces.chunks_exact_mut(3).zip(bytes) {
        place[..2].copy_from_slice(&digits(byte));
    }
}

/// The byte that two digits of either case stand for.
pub fn byte(pair: &[u8]) -> Option<u8> {
    let &[high, low] = pair else { return None };
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

/// Reads groups of whole bytes, such as `03 0050 0002`.
pub fn parse(text: &str) -> Result<Vec<u8>, NotHex> {
    let (mut bytes, mut rest) = (Vec::with_capacity(text.len() / 3 + 1), text.as_bytes());
    // A record has millions of bytes in this one form.
    while let [high, low, b' ', after @ ..] = rest
        && let Some(byte) = byte(&[*high, *low])
    {
        bytes.push(byte);
        rest = after;
    }
    for group in text[text.len() - rest.len()..].split_ascii_whitespace() {
        for pair in group.as_bytes().chunks(2) {
            bytes.push(byte(pair).ok_or_else(|| NotHex(group.to_owned()))?);
        }
    }
    Ok(bytes)
}

/// For `#[serde(with = "hex")]`.
pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    // Most frames are short enough to need no allocation.
    let mut spaces = [b' '; 48];
    let Some(text) = spaces.get_mut(..(bytes.len() * 3).max(1)) else {
        return serializer.serialize_str(&spaced(bytes));
    };
    spell(bytes, text);
    serializer.serialize_str(str::from_utf8(&text[..text.len() - 1]).unwrap_or_default())
}

/// Text that is borrowed from the input where it can be.
#[derive(Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// Reads a string and parses it, without copying it first.
pub fn deserialize_text<'de, D: Deserializer<'de>, T, E: Display>(
    deserializer: D,
    parse: fn(&str) -> Result<T, E>,
) -> Result<T, D::Error> {
    parse(&Text::deserialize(deserializer)?.0).map_err(serde::de::Error::custom)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    deserialize_text(deserializer, parse)
}
