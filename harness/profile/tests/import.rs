#![cfg(test)]

use std::io::{Cursor, Write};

use mbspec_profile::import::{Base, Imported, Options, Role, import, import_with};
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
#[case::french("Adresse;Libellé;Taille (octets);Accès\n0;Débit;4;L\n2;Consigne;2;L/E", "holding 0-1, holding 2!")]
#[case::chinese("地址,名称,数据类型,读写\n0,电压,浮点数,只读\n2,设定,16位整数,读写", "holding 0-1, holding 2!")]
#[case::unknown_language(
    "Nro,Osoite,Nimi,Koko,Oikeus\n1,10,a,2,R\n2,12,b,1,RW\n3,13,c,4,RW\n4,17,d,1,R",
    "holding 10-11, holding 12-16!, holding 17"
)]
#[case::size_in_bits("Address,Size,Access\n0,32,R\n2,16,R", "holding 0-2")]
#[case::first_and_last("From,To,Access\n0,3,R\n8,9,RW", "holding 0-3, holding 8-9!")]
#[case::sections("Address,Type\nInput registers,\n0,u16\nHeating coil,\n1,u16\nCoils,\n0,bool", "coils 0!, input 0-1")]
#[case::a_second_header("Address,Type\n0,u32\nName,Access,Register\na,R,5", "holding 0-1!, holding 5")]
#[case::reference_beside_offset("Register,Address,Type\n30001,0,u32\n40011,10,u16", "holding 10!, input 0-1")]
#[case::read_and_write_codes("Address,Read FC,Write FC\n0,3,\n1,3,6", "holding 0, holding 1!")]
#[case::read_and_write_marks("Address,Read,Write\n0,R,\n1,R,W", "holding 0, holding 1!")]
#[case::two_ditto_marks("Address,Access,Unit\n0,R,mm\n1,R,\"\n2,RW,s\n3,\",\"", "holding 0-1, holding 2-3!")]
#[case::a_quote_left_open(
    "Address,Name,Access\n0,\"Level,R\n1,Baud rate,RW\n2,Pipe 5\",R",
    "holding 0, holding 1!, holding 2"
)]
#[case::read_only_section("Address,Type\nMeasurements (read only)\n0,u16\nSettings\n1,u16", "holding 0, holding 1!")]
#[case::markdown("| Registers | R/W |\n|---|---|\n| **100** | R |\n| `101` | RW |", "holding 100, holding 101!")]
#[case::wide_characters("Address,Access\n１０,Ｒ", "holding 10")]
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
    assert_eq!(skipped, ["Rows: 6 read, 1 used, 5", "line 1", "line 7, line 8", "line 10", "warning: line 9:"]);
}

#[test]
fn columns_can_be_named_where_there_is_no_header() {
    let columns = [(Role::Address, "B".to_owned()), (Role::Type, "3".to_owned())].into();
    assert_eq!(areas(&imported("Speed,0,u32\nMode,2,u16", &Options { columns, ..holding() })), "holding 0-2!");
}

#[rstest]
#[case::one_letter("Address\n10\n1A", "\"1A\"", "holding 16!, holding 26!")]
#[case::table_as_a_digit("Table,Address\n3,0\n4,1", "first digit of a reference", "holding 0!, input 1")]
#[case::unknown_table("Table,Address\nHolding,0\nHolding,1\nEEPROM,0", "\"EEPROM\"", "holding 0-1!")]
#[case::no_table("Address,Access\n0,R", "which table", "holding 0")]
#[case::no_table_and_an_odd_address("Address,Access\n0,R\n1 or so,R", "\"1 or so\"", "holding 0")]
fn what_could_lose_rows_is_refused_with_choices_that_work(#[case] text: &str, #[case] cause: &str, #[case] then: &str) {
    let error = import_with("map", text.as_bytes(), &options(Base::Zero).into()).unwrap_err();
    assert!(error.to_string().contains(cause), "{error}");
    assert_eq!(areas(&import_with("map", text.as_bytes(), error.to_try().unwrap()).unwrap().0), then);
}

#[test]
fn tables_that_nothing_names_are_not_merged_by_the_table_option() {
    let text = "Kind of point,Address,Name\nM,0,Flow\nM,1,Level\nS,0,Target\nS,1,Limit";
    let error = import_with("map", text.as_bytes(), &holding().into()).unwrap_err();
    assert!(error.to_string().contains("--table would merge them"), "{error}");
}

#[rstest]
#[case::holes("Address,Type,Access\n0,int,R\n2,int,R\n4,int,R", "a hole follows each value")]
#[case::no_types("Address,Access\n0,R\n2,R\n4,R", "lie 2 addresses apart")]
#[case::overlap("Address,Type,Access\n0,float,R\n1,u16,R", "begins within the value before it")]
#[case::twice("Address,Type,Access\n0,u16,R\n0,u16,RW", "listed twice")]
#[case::lost_address("Address,Name,Type,Access\n0,a,u16,R\n#REF!,b,u16,R\n,c,u16,R", "line 3, line 4: skipped")]
#[case::no_access("Address,Type\n0,u16", "access is not given")]
#[case::ignored_tables("Address,Type,Access,X\n0,u16,R,3\n1,u16,R,4", "looks like tables")]
#[case::ignored_access("Address,Type,Access,Service\n0,u16,R,RW\n1,u16,R,RW", "looks like access")]
fn a_sign_of_misreading_is_a_warning_and_a_comment(#[case] text: &str, #[case] sign: &str) {
    let imported = imported(text, &holding());
    let is_it = |line: &String| line.starts_with("warning: ") && line.contains(sign);
    assert!(imported.notes.iter().any(is_it) && imported.draft.comments.iter().any(is_it), "{:?}", imported.notes);
}

#[test]
fn a_note_on_thousands_of_rows_is_one_line() {
    let rows: String = (0..3000).map(|address| format!("{address},u16,R\nsee note {address},,\n")).collect();
    let notes = imported(&format!("Address,Type,Access\n{rows}"), &holding()).notes;
    assert!(notes.len() < 15 && notes.last().unwrap().contains("line 11 and 2995 more skipped"), "{notes:?}");
}

#[test]
fn names_and_limits_reach_the_draft() {
    let text = "Address,Name,Type,Access,Min,Max\n0,Speed,u16,RW,10,90\n1,Offset,s16,RW,-5,5\n2,Total,u32,R,,";
    let (imported, annotations) = import_with("map", text.as_bytes(), &holding().into()).unwrap();
    let draft = imported.draft.annotated(&annotations);
    assert!(
        draft.contains("# min = 10\n# max = 90\n") && draft.contains("# The map gives min -5 and max 5."),
        "{draft}"
    );
    let profile = Profile::parse("draft", &draft.replace("\n# m", "\nm"), &Overrides::default()).unwrap();
    assert_eq!(profile.map.area_at(Table::Holding, 0).unwrap().values, 10..=90);
    assert_eq!(
        [1, 3].map(|address| profile.map.name_of(Table::Holding, address)),
        [Some("Offset"), Some("Total, 2 of 2")]
    );
}

#[test]
fn excel_2003_xml_is_read_with_its_gaps_and_merges() {
    let cell =
        |attributes: &str, text: &str| format!(r#"<Cell {attributes}><Data ss:Type="String">{text}</Data></Cell>"#);
    let rows = [
        cell("", "Table") + &cell("", "Address") + &cell("", "Type"),
        cell(r#"ss:MergeDown="1""#, "Input") + &cell("", "0") + &cell("", "float"),
        cell(r#"ss:Index="2""#, "2") + &cell("", "u16"),
    ];
    let space = "urn:schemas-microsoft-com:office:spreadsheet";
    let text = format!(
        r#"<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}"><Worksheet ss:Name="Map"><Table><Row>{}</Row></Table></Worksheet></Workbook>"#,
        rows.join("</Row><Row>")
    );
    let imported = imported(&text, &options(Base::Zero));
    assert!(areas(&imported) == "input 0-2" && !imported.notes.concat().contains("warning"), "{:?}", imported.notes);
}

#[test]
fn a_map_in_a_cyrillic_code_page_keeps_its_names() {
    let text = "Адрес;Наименование;Доступ\n0;Температура подачи;чтение\n1;Уставка температуры;чтение/запись";
    let imported = import("map", &encoding_rs::WINDOWS_1251.encode(text).0, &holding()).unwrap();
    assert_eq!(
        (areas(&imported).as_str(), imported.draft.areas[0].name.as_deref()),
        ("holding 0, holding 1!", Some("Температура подачи"))
    );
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
    assert_eq!(areas(&all), "coils 4!, holding 800-805, holding 806-807!");
    assert!(all.notes.iter().any(|note| note.contains("was skipped (\"History\")")));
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
