//! The ways in which people spell addresses, tables, types and access.

use mbspec_wire::{Function, Table};

use crate::file::Access;

/// What a column's header says about how to read its cells.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Manner {
    pub(super) hex: bool,
    pub(super) function_codes: bool,
    pub(super) bytes: bool,
    /// A yes says that the register or coil can be written, or that it cannot.
    pub(super) yes_is_writable: bool,
    pub(super) yes_is_read_only: bool,
}

/// Lower-case words, with umlauts spelt out.
pub(super) fn words(text: &str) -> Vec<String> {
    let plain = text.to_lowercase().replace('ä', "ae").replace('ö', "oe").replace('ü', "ue").replace('ß', "ss");
    plain.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Number {
    pub(super) value: u32,
    /// How many digits it was written with. Zero for hex, which is never a reference such as 40001.
    pub(super) digits: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) first: Number,
    pub(super) last: Option<Number>,
    /// It names some bits of a register.
    pub(super) is_bit_field: bool,
}

/// Digits without the separators of thousands, and without the ".0" of a spreadsheet's number.
fn plain_digits(text: &str) -> Option<String> {
    let whole = [".00", ",00", ".0", ",0"].into_iter().find_map(|zeros| text.strip_suffix(zeros)).unwrap_or(text);
    let groups: Vec<&str> = whole.split([',', '.', '\'', '’', ' ', '\u{A0}', '\u{202F}']).collect();
    let is_grouped = groups.iter().skip(1).all(|group| group.len() == 3)
        && groups.iter().all(|group| !group.is_empty() && group.bytes().all(|byte| byte.is_ascii_digit()));
    is_grouped.then(|| groups.concat())
}

pub(super) fn number(text: &str, is_hex: bool) -> Option<Number> {
    let text = text.trim().to_ascii_lowercase();
    let marked = ["0x", "x", "16#", "&h", "$"]
        .into_iter()
        .find_map(|prefix| text.strip_prefix(prefix))
        .or_else(|| text.strip_suffix("hex").or(text.strip_suffix('h')));
    match marked.or(is_hex.then_some(&text)).map(str::trim) {
        Some(digits) if digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
            Some(Number { value: u32::from_str_radix(digits, 16).ok()?, digits: 0 })
        }
        Some(_) => None,
        None => {
            plain_digits(&text).and_then(|digits| Some(Number { value: digits.parse().ok()?, digits: digits.len() }))
        }
    }
}

pub(super) fn address(text: &str, is_hex: bool) -> Result<Address, String> {
    let lower = text.to_lowercase();
    let single = |text: &str| number(text, is_hex).map(|first| Address { first, last: None, is_bit_field: false });
    let span = || {
        let halves = ["...", "..", "~", "-", "–", "—", "…", " to ", " bis "]
            .into_iter()
            .filter_map(|joint| lower.split_once(joint));
        halves.filter_map(|(first, last)| Some(Address { last: Some(number(last, is_hex)?), ..single(first)? })).next()
    };
    let bit_field = || {
        let (register, bits) = lower.split_once(['.', ':', '/', '[']).or_else(|| lower.split_once(" bit"))?;
        let first_bit: String =
            bits.trim_start_matches(['b', 'i', 't', ' ']).chars().take_while(char::is_ascii_digit).collect();
        if first_bit.parse::<u8>().ok()? >= 32 {
            return None;
        }
        Some(Address { is_bit_field: true, ..single(register)? })
    };
    // "40001 (0x0000)" gives the same address twice.
    let before_bracket = || lower.split_once('(').and_then(|(first, _)| single(first));
    single(&lower).or_else(span).or_else(bit_field).or_else(before_bracket).ok_or_else(|| match text {
        "" => "it has no address".to_owned(),
        _ => format!("{text:?} is not an address"),
    })
}

/// The tables that a cell names, and the function codes if that is how it names them.
pub(super) fn tables(text: &str, are_function_codes: bool) -> Result<(Vec<Table>, Vec<Function>), String> {
    let joined = words(text).concat();
    let starts = |prefixes: &str| prefixes.split(' ').any(|prefix| joined.starts_with(prefix));
    let is = |names: &str| names.split(' ').any(|name| joined == name);
    let named = match () {
        _ if starts("holding halteregister readholding") || is("hr 4x 4xxxx") => Some(Table::Holding),
        _ if starts("discreteinput diskret digitalinput inputstatus inputbit readdiscrete")
            || is("discrete di 1x 1xxxx") =>
        {
            Some(Table::Discrete)
        }
        _ if starts("inputreg eingangsregister eingaberegister readinputreg") || is("input ir 3x 3xxxx") => {
            Some(Table::Input)
        }
        _ if starts("coil spule discreteoutput digitaloutput readcoil") || is("co do 0x 0xxxx") => Some(Table::Coils),
        _ => None,
    };
    if let Some(table) = named {
        return Ok((vec![table], Vec::new()));
    }
    let parts = words(text);
    let is_marked = are_function_codes || joined.starts_with("fc") || joined.starts_with("0x");
    let code = |part: &String| {
        number(part.trim_start_matches("fc"), false)
            .or_else(|| number(part, true))
            .and_then(|code| u8::try_from(code.value).ok())
            .map(Function)
    };
    let functions: Option<Vec<Function>> = parts.iter().filter(|part| *part != "fc").map(code).collect();
    let functions = functions
        .filter(|functions| !functions.is_empty() && functions.iter().all(|function| function.table().is_some()));
    match functions {
        Some(functions) if is_marked || functions.len() > 1 => Ok((
            Table::PRIMARY
                .into_iter()
                .filter(|&table| functions.iter().any(|function| function.table() == Some(table)))
                .collect(),
            functions,
        )),
        Some(_) => Err(format!(
            "table {text:?} could be a function code or the first digit of a reference; head the column \"Function code\" if it is one"
        )),
        None => Err(format!("{text:?} is not a table or a function code")),
    }
}

/// How many registers a type takes. `None` for a type that does not say.
pub(super) fn width(text: &str) -> Option<u32> {
    let lower = text.to_lowercase();
    let (base, count) = match lower.split_once(['[', '(', '*']) {
        Some((base, count)) => (base, words(count).first().and_then(|count| count.parse::<u16>().ok()).map(u32::from)),
        None => (lower.as_str(), None),
    };
    let base = words(base).concat();
    let digits: String = base.chars().skip_while(|c| !c.is_ascii_digit()).take_while(char::is_ascii_digit).collect();
    let letters: String = base.chars().filter(char::is_ascii_alphabetic).collect();
    let is = |names: &str| names.split(' ').any(|name| letters == name);
    let each = match digits.parse::<u32>().ok() {
        _ if letters.is_empty() => return None,
        length if is("string str") => return count.or(length),
        length if is("char ascii byte bytes") && count.or(length).is_some() => {
            return count.or(length).map(|bytes| bytes.div_ceil(2));
        }
        Some(bits @ (1..=16 | 32 | 48 | 64)) => bits.div_ceil(16),
        _ if is("double lreal lint ulint lword longlong") => 4,
        _ if is("float real single dword dint udint long ulong signedlong unsignedlong doppelwort gleitkomma")
            || letters.contains("ieee") =>
        {
            2
        }
        _ if is(
            "word wort int uint sint usint short ushort integer signed unsigned byte bit bits bool boolean enum bitfield bitmap bitmask bcd",
        ) =>
        {
            1
        }
        _ => return None,
    };
    // In "Float (32 bit)" the number is not a count.
    if lower.contains("bit") || lower.contains("byte") {
        return Some(each);
    }
    Some(each * count.unwrap_or(1))
}

/// `None` for a cell that does not say.
pub(super) fn access(text: &str, manner: Manner) -> Option<Access> {
    let joined = words(text).concat();
    let is = |names: &str| names.split(' ').any(|name| joined == name);
    let flag = |yes: bool| Some(if yes != manner.yes_is_read_only { Access::ReadWrite } else { Access::ReadOnly });
    match () {
        _ if is("r ro read readonly rd l lesen nurlesen lesbar lesend") => Some(Access::ReadOnly),
        _ if is(
            "rw wr readwrite writeread readandwrite rwe ls sl lesenschreiben schreibenlesen lesenundschreiben writable",
        ) =>
        {
            Some(Access::ReadWrite)
        }
        _ if is("w write s schreiben") && manner.yes_is_writable => Some(Access::ReadWrite),
        _ if is("w wo write writeonly s schreiben nurschreiben") => Some(Access::WriteOnly),
        _ if is("yes y true ja j wahr x 1") => flag(true),
        _ if is("no n false nein falsch 0") => flag(false),
        _ => None,
    }
}
