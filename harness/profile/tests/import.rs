#![cfg(test)]

use std::io::{Cursor, Write};

use mbspec_profile::import::{Base, Imported, Options, Role, import};
use mbspec_profile::{Overrides, Profile};
use mbspec_wire::Table;
use rstest::rstest;

fn options(base: Base) -> Options {
    Options { base: Some(base), ..Options::default() }
}

fn holding() -> Options {
    Options { table: Some(Table::Holding), ..options(Base::Zero) }
}

/// Each area as `table span`, with `!` for keep_out. The draft must load.
fn areas(imported: &Imported) -> String {
    Profile::parse("draft", &imported.draft.to_string(), &Overrides::default()).unwrap();
    let words: Vec<String> = imported
        .draft
        .areas
        .iter()
        .map(|area| format!("{} {}{}", area.table, area.span, if area.keep_out { "!" } else { "" }))
        .collect();
    words.join(", ")
}

fn imported(text: &str, options: &Options) -> Imported {
    import("map", text.as_bytes(), options).unwrap()
}

#[rstest]
#[case::widths(
    "Address,Type,Access\n0,uint16,R\n1,float,R\n3,string[4],r/o\n10,int64,R/-",
    "holding 0-6, holding 10-13"
)]
#[case::title_rows_and_german(
    "Wärmepumpe;;\nStand 2024;;\nAdresse;Bezeichnung;Zugriff\n5;Außen;L\n6;Soll;L/S",
    "holding 5, holding 6!"
)]
#[case::spans_and_bit_fields(
    "register,writable\n7~8,W\n9,W\n9.b8,W\n12 to 13,no\n14-15,no",
    "holding 7-9!, holding 12-15"
)]
#[case::one_writable_bit_keeps_the_register_out("Address,R/W\n3.0,R\n3.1,W/R\n4,R", "holding 3!, holding 4")]
#[case::hex("Address,Access\n0x000B,rw\nx0001,TRUE\n0Ch,RW", "holding 1!, holding 11-12!")]
#[case::hex_beside_decimal("Address (hex),Address (dec),Access\n0010,16,R\n001A,26,R", "holding 16, holding 26")]
#[case::hex_column("Address (hex),Access\n0010,R\n001A,R", "holding 16, holding 26")]
#[case::function_codes(
    "Function Code;Modbus address;Data type;Write/read (w/r)\n0x04;501;2;r\n0x03;1501;6;r/w",
    "holding 1501!, input 501"
)]
#[case::tables_under_type(
    "Type\tAddress\nCoil\t0\nDiscrete Input\t1\nInput Register\t2\nHolding Register\t3",
    "coils 0!, discrete 1, holding 3!, input 2"
)]
#[case::sections_and_short_rows("Address,Name,Access\n# Status\n1,a,R\n\n2\n", "holding 1, holding 2!")]
#[case::length_column("Start address,Number of registers,Access\n0,10,R\n10,2,R", "holding 0-11")]
#[case::step_size_is_no_length("Address,Step size,Access\n0,10,R\n1,5,R", "holding 0-1")]
#[case::plain_40000("Address,Access\n40000,R\n\"40,001\",R", "holding 40000-40001")]
fn spellings(#[case] text: &str, #[case] expected: &str) {
    assert_eq!(areas(&imported(text, &holding())), expected);
}

#[test]
fn base_1_understands_references() {
    let text = "Register,Access\n00001,R\n10002,R\n30003,R\n40001,RW\n400002,RW\n465536,R";
    assert_eq!(
        areas(&imported(text, &options(Base::One))),
        "coils 0, discrete 1, holding 0-1!, holding 65535, input 2"
    );
    assert_eq!(
        areas(&imported(
            "Register,Access\n40001,R",
            &Options { base: Some(Base::One), plain_addresses: true, ..holding() }
        )),
        "holding 40000"
    );
}

#[test]
fn the_base_is_asked_for_with_both_meanings() {
    let error = import("map", b"Address,Name\n40001,Speed", &Options::default()).unwrap_err().to_string();
    assert!(
        error.contains("line 2 (\"Speed\")")
            && error.contains("--base 0   address 40001")
            && error.contains("--base 1   holding address 0"),
        "{error}"
    );
}

#[test]
fn every_skipped_row_is_reported_with_its_line() {
    let notes = imported("Title\nAddress,Name\n\n\n1,\"two\nlines\"\nn/a,x\n# section\n70000,y\n,z", &holding()).notes;
    let skipped: Vec<&str> = notes.iter().filter_map(|note| Some(note.split_once(" skipped")?.0)).collect();
    assert_eq!(skipped, ["line 1", "line 7", "line 8", "line 10", "line 9"]);
}

#[test]
fn columns_can_be_named_where_there_is_no_header() {
    let columns = [(Role::Address, "B".to_owned()), (Role::Type, "3".to_owned())].into();
    assert_eq!(areas(&imported("Speed,0,u32\nMode,2,u16", &Options { columns, ..holding() })), "holding 0-2!");
}

#[rstest]
#[case("Speed,0\nMode,2", "--address-column")]
#[case("Address\n10\n1A", "looks like hex")]
fn what_is_ambiguous_is_refused(#[case] text: &str, #[case] cause: &str) {
    assert!(import("map", text.as_bytes(), &holding()).unwrap_err().to_string().contains(cause));
}

fn workbook(sheets: &[(&str, &[&[&str]])], padding: usize) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, content: &[u8]| {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    };
    let each = |entry: &dyn Fn(usize, &str) -> String| {
        sheets.iter().enumerate().map(|(index, (name, _))| entry(index + 1, name)).collect::<String>()
    };
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    add("_rels/.rels", format!(r#"<Relationships><Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#).as_bytes());
    add(
        "xl/workbook.xml",
        format!(
            r#"<workbook xmlns:r="{kind}"><sheets>{}</sheets></workbook>"#,
            each(&|n, name| format!(r#"<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>"#))
        )
        .as_bytes(),
    );
    let links =
        each(&|n, _| format!(r#"<Relationship Id="r{n}" Type="{kind}/worksheet" Target="worksheets/sheet{n}.xml"/>"#));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>").as_bytes());
    for (index, (_, rows)) in sheets.iter().enumerate() {
        let cell = |text: &&str| {
            if text.parse::<u32>().is_ok() {
                format!("<c><v>{text}</v></c>")
            } else {
                format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#)
            }
        };
        let rows: String =
            rows.iter().map(|row| format!("<row>{}</row>", row.iter().map(cell).collect::<String>())).collect();
        add(
            &format!("xl/worksheets/sheet{}.xml", index + 1),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>").as_bytes(),
        );
    }
    add("padding", &vec![0; padding]);
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_workbook_gives_the_sheets_that_have_addresses() {
    let fields: &[&[&str]] =
        &[&["A note"], &["Address", "Type", "writable"], &["800", "string[6]", "no"], &["806", "uint32", "yes"]];
    let book =
        workbook(&[("Fields", fields), ("History", &[&["Rev", "Change"]]), ("Coils", &[&["Address"], &["4"]])], 0);
    let all = import("map", &book, &holding()).unwrap();
    assert_eq!(areas(&all), "holding 4!, holding 800-805, holding 806-807!");
    assert!(all.notes.iter().any(|note| note.contains("\"History\" skipped")));
    assert_eq!(
        areas(&import("map", &book, &Options { sheet: Some("coils".into()), ..options(Base::Zero) }).unwrap()),
        "coils 4!"
    );
}

#[test]
fn limits_are_refused_by_name() {
    let refusal = |bytes: &[u8]| import("map", bytes, &holding()).unwrap_err().to_string();
    assert!(refusal(&workbook(&[], (256 << 20) + 1)).contains("256 MiB"));
    assert!(refusal(format!("Address\n{}", "1\n".repeat(200_000)).as_bytes()).contains("200000 rows"));
    assert!(refusal(format!("Address\n{}", "0-65535\n".repeat(100)).as_bytes()).contains("4000000 addresses"));
}

#[test]
fn any_map_is_refused_or_gives_a_profile_that_loads() {
    let mut random = fastrand::Rng::with_seed(1);
    let cells = [
        "0",
        "1",
        "7~9",
        "9.b8",
        "40001",
        "465536",
        "65535",
        "0x10",
        "3/4",
        "16",
        "float",
        "u64",
        "string[0]",
        "string[99]",
        "R",
        "W",
        "rw",
        "coil",
        "",
        "\"",
        "ü\\",
        "#",
    ];
    let mut accepted = 0;
    for _ in 0..3000 {
        let rows: Vec<String> = (0..random.u8(..6))
            .map(|_| (0..5).map(|_| random.choice(cells).unwrap()).collect::<Vec<_>>().join(","))
            .collect();
        let options = Options { base: random.choice([Base::Zero, Base::One]), ..holding() };
        if let Ok(imported) =
            import("map", format!("Address,FC,Type,Access,Name\n{}", rows.join("\n")).as_bytes(), &options)
        {
            accepted += usize::from(!areas(&imported).is_empty());
        }
    }
    assert!(accepted > 300, "only {accepted} were accepted");
}
