//! Frames in words, field by field. Damaged frames are read as far as they go.

use std::ops::Range;

use crate::{ExceptionCode, Framing, Function, hex, pdu};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Request,
    Reply,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Field {
    pub name: &'static str,
    /// Its place in the frame as [`Framing::to_binary`] gives it.
    pub bytes: Range<usize>,
    /// Empty where the bytes say it all.
    pub meaning: String,
}

#[derive(Clone, Copy)]
enum Kind {
    Byte,
    Word,
    HexWord,
    Code,
}

type Layout = &'static [(&'static str, Kind)];

fn layout(function: Function, direction: Direction) -> Layout {
    use Direction::{Reply, Request};
    use Kind::{Byte, Code, HexWord, Word};
    match (function.0, direction) {
        (0x80.., Reply) => &[("code", Code)],
        (1..=4, Request) | (15 | 16, Reply) => &[("address", Word), ("quantity", Word)],
        (1..=4 | 12 | 17 | 20 | 23, Reply) => &[("byte count", Byte)],
        (5 | 6, _) => &[("address", Word), ("value", HexWord)],
        (8, _) => &[("sub-function", HexWord)],
        (11, Reply) => &[("status", HexWord), ("events", Word)],
        (15 | 16, Request) => &[("address", Word), ("quantity", Word), ("byte count", Byte)],
        (20 | 21, _) => &[("byte count", Byte), ("type", Byte), ("file", Word), ("record", Word), ("records", Word)],
        (22, _) => &[("address", Word), ("and", HexWord), ("or", HexWord)],
        (23, Request) => &[
            ("read address", Word),
            ("read quantity", Word),
            ("address", Word),
            ("quantity", Word),
            ("byte count", Byte),
        ],
        (24, Request) => &[("pointer", Word)],
        (24, Reply) => &[("byte count", Word), ("entries", Word)],
        (43, Request) => &[("MEI type", Byte), ("read code", Byte), ("object", Byte)],
        (43, Reply) => &[
            ("MEI type", Byte),
            ("read code", Byte),
            ("level", Byte),
            ("more", Byte),
            ("next", Byte),
            ("objects", Byte),
        ],
        _ => &[],
    }
}

fn envelope(framing: Framing) -> Layout {
    use Kind::{Byte, HexWord, Word};
    match framing {
        Framing::Rtu | Framing::Ascii => &[("unit", Byte)],
        Framing::RtuExtended => &[("unit", Word)],
        Framing::Tcp => &[("transaction", HexWord), ("protocol", Word), ("length", Word), ("unit", Byte)],
    }
}

struct Cursor<'a> {
    body: &'a [u8],
    offset: usize,
    fields: Vec<Field>,
}

impl Cursor<'_> {
    fn push(&mut self, name: &'static str, length: usize, meaning: String) {
        self.fields.push(Field { name, bytes: self.offset..self.offset + length, meaning });
        self.offset += length;
    }

    fn take(&mut self, layout: Layout) -> Option<()> {
        for &(name, kind) in layout {
            match kind {
                Kind::Byte => self.push(name, 1, self.body.get(self.offset)?.to_string()),
                Kind::Code => self.push(name, 1, ExceptionCode(*self.body.get(self.offset)?).to_string()),
                Kind::Word => self.push(name, 2, pdu::word(self.body, self.offset)?.to_string()),
                Kind::HexWord => self.push(name, 2, format!("{:04X}", pdu::word(self.body, self.offset)?)),
            }
        }
        Some(())
    }

    fn take_all(&mut self, framing: Framing, direction: Direction) -> Option<()> {
        self.take(envelope(framing))?;
        let function = Function(*self.body.get(self.offset)?);
        let asked = if direction == Direction::Reply { function.without_exception() } else { function };
        let refused = if asked == function { "" } else { " refused" };
        self.push("function", 1, format!("{asked} {}{refused}", asked.name().unwrap_or("(not standard)")));
        self.take(layout(function, direction))
    }
}

pub fn dissect(framing: Framing, direction: Direction, frame: &[u8]) -> Vec<Field> {
    let binary = framing.to_binary(frame);
    let has_checksum = binary.len() > framing.head_len() + framing.checksum_len();
    let body_len = binary.len() - if has_checksum { framing.checksum_len() } else { 0 };
    let mut cursor = Cursor { body: &binary[..body_len], offset: 0, fields: Vec::new() };
    cursor.take_all(framing, direction);
    if cursor.offset < body_len {
        cursor.push("data", body_len - cursor.offset, String::new());
    }
    if body_len < binary.len() {
        let verdict = if framing.decode(frame).is_ok() { "good" } else { "wrong" };
        cursor.push("checksum", binary.len() - body_len, verdict.to_owned());
    }
    cursor.fields
}

/// One line, such as `unit 5, FC 03 read holding registers, address 80, quantity 2`.
pub fn summarise(framing: Framing, direction: Direction, frame: &[u8]) -> String {
    const SHOWN_DATA: usize = 12;
    let binary = framing.to_binary(frame);
    let words = |field: Field| match (field.name, field.meaning.as_str()) {
        ("checksum", "good") | ("protocol", "0") => None,
        ("function" | "code", _) => Some(field.meaning),
        ("data", _) if field.bytes.len() > SHOWN_DATA => Some(format!("{} bytes of data", field.bytes.len())),
        ("data", _) => Some(format!("data {}", hex::spaced(&binary[field.bytes]))),
        (name, meaning) => Some(format!("{name} {meaning}")),
    };
    dissect(framing, direction, frame).into_iter().filter_map(words).collect::<Vec<_>>().join(", ")
}
