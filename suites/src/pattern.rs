//! Bytes of which only some bits are fixed.

use std::fmt;

use mbspec_wire::hex;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Written as spaced hex, with `??` for a free byte and `05/0F` for value and mask of a partly fixed one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Pattern {
    bytes: Vec<u8>,
    mask: Vec<u8>,
}

impl Pattern {
    pub fn exact(bytes: Vec<u8>) -> Self {
        Self { mask: vec![0xFF; bytes.len()], bytes }
    }

    /// `head` as it is, then `free` bytes of anything.
    pub fn with_free(head: Vec<u8>, free: usize) -> Self {
        let mut pattern = Self::exact(head);
        pattern.bytes.resize(pattern.mask.len() + free, 0);
        pattern.mask.resize(pattern.bytes.len(), 0);
        pattern
    }

    /// Each bit of `bytes` counts where that of `mask` is set.
    pub fn masked(bytes: &[u8], mask: &[u8]) -> Self {
        let (bytes, mask) = bytes.iter().zip(mask).map(|(byte, mask)| (byte & mask, mask)).unzip();
        Self { bytes, mask }
    }

    fn parse(text: &str) -> Result<Self, hex::NotHex> {
        let read = |token: &str| {
            let (byte, mask) =
                if token == "??" { ("00", "00") } else { token.split_once('/').unwrap_or((token, "FF")) };
            hex::byte(byte.as_bytes()).zip(hex::byte(mask.as_bytes())).ok_or_else(|| hex::NotHex(token.to_owned()))
        };
        let (bytes, mask) = text.split_ascii_whitespace().map(read).collect::<Result<_, _>>()?;
        Ok(Self { bytes, mask })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn mask(&self) -> &[u8] {
        &self.mask
    }

    /// The bytes and their mask, to fix some bits.
    pub fn parts_mut(&mut self) -> (&mut [u8], &mut [u8]) {
        (&mut self.bytes, &mut self.mask)
    }

    /// The positions at which `actual` breaks the pattern, as far as both reach.
    pub fn differences<'a>(&'a self, actual: &'a [u8]) -> impl Iterator<Item = usize> + 'a {
        let triples = self.bytes.iter().zip(&self.mask).zip(actual);
        triples.enumerate().filter(|&(_, ((byte, mask), actual))| (byte ^ actual) & mask != 0).map(|(index, _)| index)
    }

    pub fn matches(&self, actual: &[u8]) -> bool {
        actual.len() == self.bytes.len() && self.differences(actual).next().is_none()
    }

    /// One byte as it is written.
    pub fn token(&self, index: usize) -> Option<String> {
        Some(Self::masked(self.bytes.get(index..=index)?, self.mask.get(index..=index)?).to_string())
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.bytes.len() * 3);
        for (&byte, &mask) in self.bytes.iter().zip(&self.mask) {
            text.extend(if mask == 0 { *b"??" } else { hex::digits(byte & mask) }.map(char::from));
            if mask != 0 && mask != 0xFF {
                text.push('/');
                text.extend(hex::digits(mask).map(char::from));
            }
            text.push(' ');
        }
        f.write_str(text.trim_end())
    }
}

impl From<Pattern> for String {
    fn from(pattern: Pattern) -> Self {
        pattern.to_string()
    }
}

impl TryFrom<String> for Pattern {
    type Error = hex::NotHex;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text)
    }
}

impl Serialize for Pattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Pattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        hex::deserialize_text(deserializer, Self::parse)
    }
}
