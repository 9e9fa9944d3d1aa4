//! Data types, as far as they tell how much room a value takes.

use super::{Words, is_listed};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::import) enum Kind {
    /// So many single bits.
    Flags(u32),
    /// Less than a register.
    Part,
    Registers(u32),
    /// Its length, if given, may count characters or registers.
    Text(Option<u32>),
}

impl Kind {
    pub(in crate::import) fn registers(self) -> Option<u32> {
        match self {
            Self::Flags(bits) => Some(bits.div_ceil(16)),
            Self::Part => Some(1),
            Self::Registers(count) => Some(count),
            Self::Text(_) => None,
        }
    }

    fn of_bits(bits: u32) -> Self {
        if bits < 16 { Self::Part } else { Self::Registers(bits.div_ceil(16)) }
    }
}

/// Names that have a size of their own, the more telling first.
const NAMES: [(&str, u32); 5] = [
    ("double lreal lint ulint lword qword longlong dbl 双精度", 64),
    (
        "float real single dword dint udint long ulong slong doppelwort gleitkomma flottant flotante ieee fp 浮点 浮点数 浮点型 单精度",
        32,
    ),
    ("byte bytes ubyte sbyte usint uchar octet octets 字节", 8),
    (
        "word words wort int uint sint short ushort sshort integer signed unsigned enum enumeration bitfield bitmap bitmask bcd \
      register registers reg regs reserved internal sunssf pad entier mot entero 整型 整数",
        16,
    ),
    ("bool boolean bit bits binary digital coil flag booleen 布尔 位", 1),
];
/// Names that need a size, as in `u16`. Some are common slips.
const STEMS: &str = "u s i f ui si uns sig acc hex in unit flt eui raw dec";
const TEXTS: &str = "string str ascii char chars text utf chaine 字符串";
/// What says nothing of size.
const FILLERS: &str = "be le sw ws swap swapped big little endian abcd cdab badc dcba ab ba cd dc msb lsb msw lsw hi lo high low \
                       value type data t of array x inverse reverse reversed order first point floating precision m l";

/// Runs of letters and runs of digits, with the byte order taken off names such as `floatbe`.
fn tokens(text: &str) -> Vec<String> {
    let mut tokens = Vec::new();
    for word in Words::of(&text.to_lowercase().replace("754", "").replace("utf8", "utf").replace("utf-8", "utf")).each {
        let characters: Vec<char> = word.chars().collect();
        for run in characters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            let token: String = run.iter().collect();
            let stem = ["be", "le", "sw", "swap", "swapped"].into_iter().filter_map(|order| token.strip_suffix(order));
            let stem = stem.filter(|_| !is_known(&token)).find(|stem| is_known(stem));
            tokens.push(stem.unwrap_or(&token).to_owned());
        }
    }
    tokens
}

fn is_known(token: &str) -> bool {
    NAMES.iter().map(|(names, _)| names).chain(&[STEMS, TEXTS, FILLERS]).any(|list| is_listed(token, list))
}

/// A code of Python's `struct`, such as `>f`.
pub(in crate::import) fn struct_code(text: &str) -> Option<Kind> {
    let code = text.strip_prefix(['<', '>', '!', '='])?;
    let letter = code.trim_start_matches(|c: char| c.is_ascii_digit());
    let bytes = match letter {
        "b" | "B" | "s" | "c" | "?" => 1,
        "h" | "H" | "e" => 2,
        "i" | "I" | "l" | "L" | "f" => 4,
        "q" | "Q" | "d" => 8,
        _ => return None,
    };
    Some(Kind::of_bits(8 * bytes * code[..code.len() - letter.len()].parse::<u16>().map_or(1, u32::from)))
}

/// Whether the cell is a type and says nothing else.
pub(in crate::import) fn is_type(text: &str) -> bool {
    let is_plain = |token: &String| is_known(token) || token.parse::<u32>().is_ok();
    struct_code(text).is_some() || (kind(text).is_some() && tokens(text).iter().all(is_plain))
}

pub(in crate::import) fn kind(text: &str) -> Option<Kind> {
    if let Some(kind) = struct_code(text) {
        return Some(kind);
    }
    let all = Words { joined: String::new(), each: tokens(text) };
    let numbers =
        |words: &[String]| words.iter().filter_map(|word| word.parse::<u16>().ok()).map(u32::from).collect::<Vec<_>>();
    let first_number = numbers(&all.each).first().copied();
    if all.has(TEXTS) {
        return Some(match first_number {
            Some(count) if all.has("word words register registers regs") => Kind::Registers(count),
            Some(bits) if all.has("bit bits") => Kind::of_bits(bits),
            Some(bytes) if !all.has("string str") || all.has("byte bytes chars") => Kind::Registers(bytes.div_ceil(2)),
            length => Kind::Text(length),
        });
    }
    // In "Float (32 bit)" the number is not a count, and in "u16 (0-100)" neither is.
    let (base, count) = match text.split_once(['[', '(', '*', '×']).or_else(|| text.split_once(" x")) {
        Some((base, rest)) if base.trim().parse::<u16>().is_ok() => (rest, base.trim().parse().ok()),
        Some((base, rest)) => match (numbers(&tokens(rest)).as_slice(), tokens(rest).len()) {
            (&[count], 1) => (base, Some(count)),
            (&[first, last], _) if base.trim().eq_ignore_ascii_case("array") => {
                (rest.split_once(']')?.1, Some(last.checked_sub(first)? + 1))
            }
            (&[_], 2) if all.has("bit bits byte bytes word words") && !base.contains(|c: char| c.is_ascii_digit()) => {
                (text, None)
            }
            _ => (base, None),
        },
        None => (text, None),
    };
    let words = Words { joined: String::new(), each: tokens(base) };
    let (size, own_bits) = (numbers(&words.each).first().copied(), NAMES.iter().find(|(names, _)| words.has(names)));
    let begins_with_number = words.each.first().is_some_and(|first| first.parse::<u16>().is_ok());
    let bits = match (size, own_bits.map(|&(_, bits)| bits)) {
        (Some(bytes), _) if words.has("byte bytes octets 字节") => 8 * bytes,
        (Some(count), _) if words.has("words registers regs") => 16 * count,
        (Some(count @ ..8), _) if begins_with_number && words.has("word register reg") => 16 * count,
        (size, Some(1)) if !begins_with_number => return Some(Kind::Flags(size.or(count).unwrap_or(1))),
        (Some(bits @ (1..=16 | 24 | 32 | 48 | 64 | 128)), Some(own)) if own < 32 || bits >= 16 => bits,
        (Some(bits @ (8 | 16 | 24 | 32 | 48 | 64)), None) if words.has(STEMS) => bits,
        (_, Some(_)) if words.each.iter().filter(|word| *word == "long").count() == 2 => 64,
        (_, Some(64)) if words.has("word int integer") => 32,
        (_, own) => own?,
    };
    // "INT(32)" gives bits.
    let is_size = |count: &u32| matches!(count, 16 | 32 | 64) && size.is_none() && text.contains('(');
    Some(Kind::of_bits(count.filter(is_size).unwrap_or(bits.saturating_mul(count.unwrap_or(1)))))
}
