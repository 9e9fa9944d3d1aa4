//! Whole register maps: the small ones in `fixtures`, and random ones in random styles.
#![cfg(test)]

use std::collections::BTreeMap;

use fastrand::Rng;
use mbspec_profile::file::Access;
use mbspec_profile::import::{Base, Imported, Options, import_with};
use mbspec_wire::Table::{self, Coils, Discrete, Holding, Input};
use rstest::rstest;

fn summary(imported: &Imported) -> String {
    let area = |area: &mbspec_profile::draft::DraftArea| {
        let is_read_only = area.access == Access::ReadOnly && area.table.takes_writes();
        format!("{}{}{}", &area.table.to_string()[..1], area.span, if is_read_only { " ro" } else { "" })
    };
    imported.draft.areas.iter().map(area).collect::<Vec<_>>().join(", ")
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../../fixtures/register-maps/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn has_warning(imported: &Imported) -> bool {
    imported.notes.iter().any(|note| note.starts_with("warning: "))
}

#[rstest]
#[case("half-floats.csv", Base::Zero, "h100-101 ro, h102-105")]
#[case("struct-types.csv", Base::Zero, "d100, h100-105 ro")]
#[case("table-words.csv", Base::Zero, "h1, i1-2")]
#[case("types-under-size.csv", Base::Zero, "h10-14")]
#[case("len-floatbe.tsv", Base::One, "i0-3")]
#[case("headerless-w.csv", Base::Zero, "h10-12 ro, h13, h14-16 ro")]
#[case("spans-and-access.csv", Base::Zero, "h0-1 ro, h2, h3-9 ro, h10")]
#[case("plus-minus.csv", Base::Zero, "h0-1 ro, h2")]
#[case("count-beats-size.csv", Base::Zero, "h0-12")]
#[case("two-row-russian.csv", Base::Zero, "c3, h10-11, i12-13")]
#[case("section-rows.csv", Base::Zero, "c0-7, h100, h101-102 ro")]
#[case("attribute-as-access.csv", Base::Zero, "h0-1")]
#[case("kepware.csv", Base::One, "c0, h0-3 ro, h4, h9-12 ro")]
#[case("calc.ods", Base::Zero, "h0-2")]
#[case("old.xls", Base::Zero, "h0-2")]
#[case("ditto.tsv", Base::Zero, "h0-4")]
#[case("merged.xlsx", Base::Zero, "h0-2, i0-1, i5")]
#[case("hidden.xlsx", Base::Zero, "h1 ro")]
#[case("fmt.xlsx", Base::One, "h0-1, i0")]
fn a_map_gives_its_right_answer_whether_or_not_it_needs_a_table(
    #[case] name: &str,
    #[case] base: Base,
    #[case] right: &str,
) {
    let choices = match import_with(name, &fixture(name), &Options { base: Some(base), ..Options::default() }.into()) {
        Ok((imported, _)) => {
            assert_eq!(summary(&imported), right);
            if name == "len-floatbe.tsv" {
                return;
            }
            Options { base: Some(base), table: Some(Holding), ..Options::default() }.into()
        }
        Err(error) => error.to_try().unwrap().clone(),
    };
    assert!(!choices.lenient);
    assert_eq!(summary(&import_with(name, &fixture(name), &choices).unwrap().0), right);
}

#[test]
fn a_sheet_is_chosen_by_its_name_before_its_number() {
    let options =
        Options { base: Some(Base::Zero), table: Some(Holding), sheet: Some("2".into()), ..Options::default() };
    assert_eq!(summary(&import_with("map", &fixture("numbered-sheets.xlsx"), &options.into()).unwrap().0), "h10");
}

#[test]
fn an_address_that_became_a_date_is_refused() {
    let options = Options { base: Some(Base::Zero), ..Options::default() };
    let error = import_with("map", &fixture("date.xlsx"), &options.into()).unwrap_err().to_string();
    assert!(error.contains("line 3: the address is not understood (\"a date"), "{error}");
}

struct Register {
    table: Table,
    start: u32,
    width: u32,
    is_writable: bool,
}

fn registers(random: &mut Rng) -> Vec<Register> {
    let mut tables = vec![Holding];
    tables.extend([Input, Coils, Discrete].into_iter().filter(|_| random.u8(..3) == 0));
    let mut registers = Vec::new();
    for table in tables {
        let mut start = random.choice([0, 1, 100, 4000]).unwrap();
        for _ in 0..random.usize(3..25) {
            let width = if table.holds_bits() { 1 } else { random.choice([1, 1, 1, 2, 2, 4]).unwrap() };
            registers.push(Register { table, start, width, is_writable: table.takes_writes() && random.bool() });
            start += width + if random.u8(..5) == 0 { random.u32(1..40) } else { 0 };
        }
    }
    registers
}

/// A column: the headers that it may have, and its cell for a register.
type Column = (&'static [&'static str], Box<dyn Fn(usize, &Register) -> String>);

fn column(headers: &'static [&'static str], cell: impl Fn(usize, &Register) -> String + 'static) -> Column {
    (headers, Box::new(cell))
}

fn by_table(words: [&'static str; 4], table: Table) -> String {
    words[Table::PRIMARY.iter().position(|&other| other == table).unwrap()].to_owned()
}

const ADDRESS: &[&str] = &["Address", "Register", "Adresse", "Адрес", "地址", "Osoite", "Start"];
const TABLES: [[&str; 4]; 5] = [
    ["Coils", "Discrete Inputs", "Holding Registers", "Input Registers"],
    ["coil", "discrete_input", "holding_register", "input_register"],
    ["FC01", "FC02", "FC03", "FC04"],
    ["线圈", "离散输入", "保持寄存器", "输入寄存器"],
    ["0x", "1x", "4x", "3x"],
];

fn width_column(random: &mut Rng, first: u32) -> Column {
    const TYPES: [[&str; 4]; 5] = [
        ["bool", "uint16", "float", "double"],
        ["BIT", "S16", "U32", "U64"],
        ["Boolean", "Word", "DWord", "LReal"],
        ["1 bit", "16-bit signed", "32 bit float", "64-bit"],
        ["T0", "T1", "T7", "T9"],
    ];
    const SIZE: &[&str] = &["Size", "Length", "Länge", "长度", "Koko"];
    let names = random.choice(TYPES).unwrap();
    match random.u8(..7) {
        0 => column(SIZE, |_, it| it.width.to_string()),
        1 => column(SIZE, |_, it| if it.table.holds_bits() { 1 } else { 2 * it.width }.to_string()),
        2 => column(SIZE, |_, it| if it.table.holds_bits() { 1 } else { 16 * it.width }.to_string()),
        3 if first < 2 => {
            column(&["End", "Last address", "Loppu"], move |_, it| (it.start + it.width - 1 + first).to_string())
        }
        _ => column(&["Type", "Format", "Тип", "Size", "Modbus Register", "Tyyppi"], move |_, it| {
            names[if it.table.holds_bits() { 0 } else { 1 + it.width.ilog2() as usize }].to_owned()
        }),
    }
}

fn access_column(random: &mut Rng) -> Column {
    let words = |[no, yes]: [&'static str; 2]| move |_, it: &Register| if it.is_writable { yes } else { no }.to_owned();
    if random.bool() {
        let said = random.choice([
            ["R", "RW"],
            ["ro", "r/w"],
            ["R", "W"],
            ["Read only", "Read/Write"],
            ["只读", "读写"],
            ["luku", "kirjoitus"],
        ]);
        column(&["Access", "R/W", "Доступ", "Oikeus"], words(said.unwrap()))
    } else {
        let said = random.choice([["no", "yes"], ["FALSE", "TRUE"], ["-", "+"], ["", "x"], ["0", "1"]]);
        column(&["Writable", "Write Enable", "schreibbar", "Kirjoitettava"], words(said.unwrap()))
    }
}

fn written(random: &mut Rng, registers: &[Register]) -> (String, Options) {
    let (style, table_words) = (random.u8(..6), random.choice(TABLES).unwrap());
    let (has_references, first) = (style == 0, u32::from(style == 0 || random.bool()));
    let mut columns = vec![
        column(ADDRESS, move |_, it| match style {
            0 => format!("{}{:04}", by_table(["0", "1", "4", "3"], it.table), it.start + 1),
            1 => format!("0x{:04X}", it.start + first),
            _ => (it.start + first).to_string(),
        }),
        width_column(random, if style < 2 { 2 } else { first }),
        access_column(random),
        column(&["Name", "Description", "名称", "Nimi"], |index, _| format!("Value {index}")),
    ];
    let is_one_table = registers.iter().all(|it| it.table == Holding);
    let has_sections = !has_references && !is_one_table && random.u8(..3) == 0;
    if !has_references && !is_one_table && !has_sections {
        columns
            .push(column(&["Table", "Register type", "Type", "Taulu"], move |_, it| by_table(table_words, it.table)));
    }
    let others = [
        column(&["No.", "#", "Nro"], |index, _| (index + 1).to_string()),
        column(&["Unit", "Yksikkö"], |index, _| ["W", "V", "s", "", "%"][index % 5].to_owned()),
        column(&["Default", "Oletus"], |index, _| (index * 37 % 11 * 50).to_string()),
        column(&["Scale", "Kerroin"], |index, _| ["0.1", "1", "10"][index % 3].to_owned()),
    ];
    columns.extend(others.into_iter().filter(|_| random.bool()));
    random.shuffle(&mut columns);
    let delimiter = random.choice([",", ";", "\t"]).unwrap();
    let mut lines = vec!["Register list".to_owned(); random.usize(..2)];
    if random.u8(..6) > 0 {
        lines.push(
            columns.iter().map(|(headers, _)| *random.choice(*headers).unwrap()).collect::<Vec<_>>().join(delimiter),
        );
    }
    for (index, it) in registers.iter().enumerate() {
        if has_sections && (index == 0 || registers[index - 1].table != it.table) {
            lines.push(by_table(table_words, it.table));
        }
        lines.push(columns.iter().map(|(_, cell)| cell(index, it)).collect::<Vec<_>>().join(delimiter));
    }
    let base = if first == 1 { Base::One } else { Base::Zero };
    (
        lines.join("\n"),
        Options { base: Some(base), table: (is_one_table && !has_references).then_some(Holding), ..Options::default() },
    )
}

#[test]
fn a_random_map_in_a_random_style_is_read_rightly_or_warned_of() {
    let count: u64 = std::env::var("MBSPEC_SEEDS").map_or(1500, |count| count.parse().unwrap());
    let mut right = 0;
    for seed in 0..count {
        let random = &mut Rng::with_seed(seed);
        let registers = registers(random);
        let (text, options) = written(random, &registers);
        let Ok((imported, _)) = import_with("map", text.as_bytes(), &options.into()) else { continue };
        let truth: BTreeMap<(Table, u32), bool> = registers
            .iter()
            .flat_map(|it| (it.start..it.start + it.width).map(|address| ((it.table, address), it.is_writable)))
            .collect();
        let read: BTreeMap<(Table, u32), bool> = imported
            .draft
            .areas
            .iter()
            .flat_map(|area| area.span.addresses().map(|address| ((area.table, address), area.keep_out)))
            .collect();
        assert!(
            read == truth || has_warning(&imported),
            "seed {seed}:\n{text}\n{}\n{}",
            imported.notes.join("\n"),
            summary(&imported)
        );
        right += u64::from(read == truth);
    }
    assert!(right * 10 > count * 6, "only {right} of {count} were right");
    println!("{right} of {count} were right");
}
