//! Tables, by name and by function code.

use mbspec_wire::{Function, Table};

use super::address::{Radix, number};
use super::{Words, is_listed};

/// What may stand beside a table's name in a cell that says nothing else.
const FILLERS: &str = "modbus mb register registers reg regs read write only status table type tables bit bits word words \
                       r w rw ro multiple single s de d des du di la le 0x 1x 3x 4x 0xxxx 1xxxx 3xxxx 4xxxx 01 02 03 04 16 \
                       fc01 fc02 fc03 fc04 0x01 0x02 0x03 0x04 fc function code analog output outputs";

/// By terms that mean nothing else.
fn by_term(words: &Words) -> Vec<Table> {
    let terms = [
        (Table::Holding, "holding halteregister holdreg maintien retencion хранени 保持"),
        (
            Table::Input,
            "inputreg eingangsregister eingaberegister registredentree registresdentree registrodeentrada \
                        registrosdeentrada регистрввода регистрыввода входнойрегистр входныерегистры 输入寄存器 入力レジスタ",
        ),
        (
            Table::Discrete,
            "discreteinput inputdiscrete inputstatus diskreteeing entreediscrete entreesdiscretes \
                           entradadiscreta entradasdiscretas дискретныйвход дискретныевходы 离散 入力ステータス",
        ),
        (Table::Coils, "coil spule bobin discreteoutput катушк 线圈 コイル"),
    ];
    terms.into_iter().filter(|(_, terms)| words.holds(terms)).map(|(table, _)| table).collect()
}

/// For a cell that names a table and says nothing else.
pub(in crate::import) fn named(text: &str) -> Option<Table> {
    let mut words = Words::of(text);
    let table = by_short_name(&words).or_else(|| by_term(&words).first().copied())?;
    words.each.retain(|word| !is_listed(word, FILLERS));
    let is_term = |word: &String| {
        !word.contains(|c: char| c.is_ascii_digit())
            && (!by_term(&Words::of(word)).is_empty()
                || is_listed(word, "input inputs discrete hold")
                || !word.is_ascii())
    };
    let is_translated = words.holds("registr entre entrada") && words.each.len() <= 2;
    (words.each.len() <= 1 && words.each.iter().all(|word| is_term(word) || word.len() <= 2)
        || words.each.len() == 2 && words.each.iter().all(is_term)
        || is_translated)
        .then_some(table)
}

fn by_short_name(words: &Words) -> Option<Table> {
    let names = [
        (Table::Holding, "hr 4x 4xxxx 4xxxxx"),
        (Table::Input, "ir input inputs 3x 3xxxx 3xxxxx"),
        (Table::Discrete, "discrete discretes 1x 1xxxx 1xxxxx"),
        (Table::Coils, "0x 0xxxx 0xxxxx"),
    ];
    names.into_iter().find(|(_, names)| words.is(names)).map(|(table, _)| table)
}

/// For a cell of a column that is known to hold tables.
pub(in crate::import) fn in_table_column(text: &str) -> Option<Table> {
    let words = Words::of(text);
    let names = [
        (Table::Holding, "h hold hreg ao analogoutput"),
        (Table::Input, "i ireg ai analoginput"),
        (Table::Discrete, "d di ds ists digitalinput inputbit diskret"),
        (Table::Coils, "c co cs do digitaloutput"),
    ];
    let abridged = || names.into_iter().find(|(_, names)| words.is(names)).map(|(table, _)| table);
    by_short_name(&words).or_else(|| by_term(&words).first().copied()).or_else(abridged)
}

/// The function codes in a cell, if it holds nothing else and each has a table.
pub(in crate::import) fn functions(text: &str) -> Option<Vec<Function>> {
    let words = Words::of(text);
    let wording = "fc f function code r w read write or and single multiple preset force holding input inputs discrete \
                   register registers coil coils status 0x 1x 3x 4x";
    let parts = words.each.iter().filter(|word| !is_listed(word, wording));
    let code = |part: &String| {
        let digits = part.trim_start_matches("fc").trim_start_matches('f');
        let as_function = |radix| u8::try_from(number(digits, radix)?.value).ok().map(Function);
        // "10" is FC 16 in hex, and no function in decimal.
        [Radix::Decimal, Radix::Hex].into_iter().filter_map(as_function).find(|function| table_of(*function).is_some())
    };
    parts.map(code).collect::<Option<Vec<Function>>>().filter(|functions| !functions.is_empty())
}

fn table_of(function: Function) -> Option<Table> {
    if function == Function::READ_WRITE { Some(Table::Holding) } else { function.table() }
}

pub(in crate::import) fn of_functions(functions: &[Function]) -> Vec<Table> {
    Table::PRIMARY
        .into_iter()
        .filter(|&table| functions.iter().any(|&function| table_of(function) == Some(table)))
        .collect()
}

/// The one table that a section's title, a sheet's name or a header speaks of.
pub(in crate::import) fn in_title(text: &str) -> Option<Table> {
    let words = Words::of(text);
    let mut tables = by_term(&words);
    // A heating coil and a holding time are no tables.
    let is_mere_word = |table: &Table| match table {
        Table::Coils => named(text).is_none() && !words.has("coils") && !words.holds("coilstatus coiladdr coilreg"),
        Table::Holding => named(text).is_none() && words.holds("holding") && !words.holds("holdingreg holdingaddr"),
        _ => false,
    };
    tables.retain(|table| !is_mere_word(table));
    let marks =
        [("4x 4xxxx", Table::Holding), ("3x 3xxxx", Table::Input), ("1xxxx", Table::Discrete), ("0xxxx", Table::Coils)];
    if words.holds("reg") || words.each.len() == 1 {
        tables.extend(marks.into_iter().filter(|(marks, _)| words.has(marks)).map(|(_, table)| table));
    }
    let first_code =
        words.each.iter().position(|word| word.starts_with("fc") || is_listed(word, "function funktionscode"));
    let codes = words.each.iter().skip(first_code.unwrap_or(usize::MAX)).filter_map(|word| functions(word));
    tables.extend(of_functions(&codes.flatten().collect::<Vec<_>>()));
    if words.holds("holding") && words.holds("inputreg") {
        return None;
    }
    tables.first().copied().filter(|first| tables.iter().all(|table| table == first))
}
