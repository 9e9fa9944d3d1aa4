//! Bytes as spaced hex, the form that frames have in records and on the screen.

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
    for (place, &byte) in text.chunks_exact_mut(3).zip(bytes) {
        place[..2].copy_from_slice(&digits(byte));
    }
    text.pop();
    String::from_utf8(text).unwrap_or_default()
}

/// The byte that two digits of either case stand for.
pub fn byte(pair: &[u8]) -> Option<u8> {
    let &[high, low] = pair else { return None };
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

/// Reads groups of whole bytes, such as `03 0050 0002`.
pub fn parse(text: &str) -> Result<Vec<u8>, NotHex> {
    let mut bytes = Vec::with_capacity(text.len() / 3 + 1);
    for group in text.split_ascii_whitespace() {
        for pair in group.as_bytes().chunks(2) {
            bytes.push(byte(pair).ok_or_else(|| NotHex(group.to_owned()))?);
        }
    }
    Ok(bytes)
}

/// For `#[serde(with = "hex")]`.
pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&spaced(bytes))
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}
