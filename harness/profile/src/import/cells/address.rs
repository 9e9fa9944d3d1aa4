//! Numbers and addresses.

use mbspec_wire::Table;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::import) enum Radix {
    /// Unless a number is marked as hex.
    #[default]
    Decimal,
    Hex,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::import) struct Number {
    pub(in crate::import) value: u32,
    /// How many digits it was written with. Zero for hex, which is never a reference such as 40001.
    pub(in crate::import) digits: usize,
}

impl Number {
    /// The table and the number from 1 behind a reference such as 40001 or 400001.
    pub(in crate::import) fn as_reference(self) -> Option<(Table, u32)> {
        let scale = match self.digits {
            5 => 10_000,
            6 => 100_000,
            _ => return None,
        };
        Some((by_first_digit(self.value / scale)?, self.value % scale))
    }
}

pub(in crate::import) fn by_first_digit(digit: u32) -> Option<Table> {
    match digit {
        0 => Some(Table::Coils),
        1 => Some(Table::Discrete),
        3 => Some(Table::Input),
        4 => Some(Table::Holding),
        _ => None,
    }
}

/// How far an address says that it reaches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::import) enum Extent {
    Unsaid,
    /// Some bits of one register.
    Bits,
    Count(u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::import) struct Address {
    pub(in crate::import) first: Number,
    pub(in crate::import) extent: Extent,
    /// As in `4x0001` or `%MW100`.
    pub(in crate::import) table: Option<Table>,
}

/// Digits without the separators of thousands, and without the ".0" of a spreadsheet's number.
fn plain_digits(text: &str) -> Option<String> {
    let whole = [".00", ",00", ".0", ",0"].into_iter().find_map(|zeros| text.strip_suffix(zeros)).unwrap_or(text);
    let groups: Vec<&str> = whole.split([',', '.', '\'', '’', ' ', '\u{A0}', '\u{202F}']).collect();
    let is_grouped = groups.iter().skip(1).all(|group| group.len() == 3)
        && groups.iter().all(|group| !group.is_empty() && group.bytes().all(|byte| byte.is_ascii_digit()));
    is_grouped.then(|| groups.concat())
}

pub(in crate::import) fn number(text: &str, radix: Radix) -> Option<Number> {
    let text = text.trim().to_ascii_lowercase();
    let has_digit = text.contains(|c: char| c.is_ascii_digit());
    let prefixed = ["0x", "x", "16#", "&h", "$", "0h"].into_iter().find_map(|prefix| text.strip_prefix(prefix));
    let suffixed = || text.strip_suffix("hex").or(text.strip_suffix('h')).filter(|_| has_digit || text.len() == 5);
    match prefixed.filter(|digits| !digits.is_empty()).or_else(suffixed).or((radix == Radix::Hex).then_some(&text)) {
        Some(digits) => {
            let digits = digits.replace(' ', "");
            let is_hex = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
            Some(Number { value: u32::from_str_radix(&digits, 16).ok().filter(|_| is_hex)?, digits: 0 })
        }
        None => {
            plain_digits(&text).and_then(|digits| Some(Number { value: digits.parse().ok()?, digits: digits.len() }))
        }
    }
}

const TABLE_PREFIXES: [(&str, Table); 15] = [
    ("4x", Table::Holding),
    ("3x", Table::Input),
    ("1x", Table::Discrete),
    ("%mw", Table::Holding),
    ("%md", Table::Holding),
    ("%mf", Table::Holding),
    ("%iw", Table::Input),
    ("%m", Table::Coils),
    ("%i", Table::Discrete),
    ("mw", Table::Holding),
    ("hr", Table::Holding),
    ("ir", Table::Input),
    ("holding", Table::Holding),
    ("coil", Table::Coils),
    ("di", Table::Discrete),
];

pub(in crate::import) fn address(text: &str, radix: Radix) -> Option<Address> {
    if text.len() > super::LONGEST {
        return None;
    }
    let lower = text.to_lowercase();
    let prefixed = TABLE_PREFIXES.iter().find_map(|&(prefix, table)| Some((lower.strip_prefix(prefix)?, Some(table))));
    let (text, table) = prefixed.map_or((&*lower, None), |(rest, table)| (rest.trim_start_matches([':', ' ']), table));
    let single = |text: &str| Some((number(text, radix)?, Extent::Unsaid));
    // "40001 (0x0000)" gives the same address twice.
    let before_bracket = || text.split_once('(').and_then(|(first, _)| span(first, radix).or_else(|| single(first)));
    let (mut first, extent) = list(text, radix)
        .or_else(|| single(text))
        .or_else(|| span(text, radix))
        .or_else(|| part(text, radix))
        .or_else(before_bracket)?;
    if table.is_some() {
        first.digits = 0;
    }
    Some(Address { first, extent, table })
}

/// As in `3,4,5`.
fn list(text: &str, radix: Radix) -> Option<(Number, Extent)> {
    let parts = text.split([',', '/', '+', '&', ';', '、', ' ', '\n']).filter(|part| !part.is_empty());
    let numbers: Vec<Number> = parts.map(|part| number(part, radix)).collect::<Option<_>>()?;
    let is_run =
        numbers.len() > 1 && numbers.windows(2).all(|pair| pair[1].value.checked_sub(pair[0].value) == Some(1));
    is_run.then(|| (numbers[0], Extent::Count(numbers.len() as u32)))
}

fn span(text: &str, radix: Radix) -> Option<(Number, Extent)> {
    let joints = ["...", "..", "~", "-", "–", "—", "…", "÷", "to", "bis", " à ", " a "];
    let ends = |(first, last): (&str, &str)| {
        let (first, is_marked_once) = (number(first, radix)?, first.starts_with("0x") && !last.contains('x'));
        Some((first, number(last, if is_marked_once { Radix::Hex } else { radix })?))
    };
    let (first, last) = joints.into_iter().filter_map(|joint| text.split_once(joint)).find_map(ends)?;
    // "40001-02" leaves out the digits that stay the same.
    let is_abridged = (1..first.digits.min(5)).contains(&last.digits) && last.value < first.value;
    let kept = if is_abridged { first.value - first.value % 10u32.pow(last.digits as u32) } else { 0 };
    Some((first, Extent::Count(kept.checked_add(last.value)?.checked_sub(first.value)?.saturating_add(1))))
}

/// Bits as in `9.b8`, or a string of 8 bytes as in Kepware's `400010.8H`.
fn part(text: &str, radix: Radix) -> Option<(Number, Extent)> {
    let (register, rest) = text.split_once(['.', ':', '/', '[', '_']).or_else(|| text.split_once(" bit"))?;
    let rest = rest.trim_start_matches(['b', 'i', 't', 'x', ' ']);
    let digits: String = rest.chars().take_while(char::is_ascii_digit).collect();
    let extent = match (digits.parse::<u32>().ok()?, &rest[digits.len()..]) {
        (bytes, "h" | "l") => Extent::Count(bytes.div_ceil(2)),
        // More numbers after dots make it a date or a version.
        (..32, tail) if !tail.starts_with(['.', '/']) || tail.starts_with("..") => Extent::Bits,
        _ => return None,
    };
    Some((number(register, radix)?, extent))
}
