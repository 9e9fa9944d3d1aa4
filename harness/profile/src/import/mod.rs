//! A register map from a spreadsheet, as a draft profile.

mod columns;
mod entries;
mod fields;
mod sheet;

use std::collections::{BTreeMap, BTreeSet};

use mbspec_wire::{Framing, Function, Line, Parity, Table, Unit};

use crate::draft::Draft;
use crate::file::{Access, MOST_ENTRIES};
use columns::Columns;
pub use columns::Role;
use entries::{Entry, Merger};
use sheet::{Row, Sheet};

/// The largest register map file.
pub const LIMIT_MEBIBYTES: u64 = 64;
/// Rows may overlap, but not without end.
const MOST_ADDRESSES: u64 = 4_000_000;

/// The number that the map gives to the first address on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString)]
pub enum Base {
    #[strum(to_string = "0")]
    Zero,
    #[strum(to_string = "1")]
    One,
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub base: Option<Base>,
    /// For rows that name none.
    pub table: Option<Table>,
    pub sheet: Option<String>,
    /// Each by header, number or letter.
    pub columns: BTreeMap<Role, String>,
    /// 40001 is the 40001st register, not a reference.
    pub plain_addresses: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ImportError(String);

#[derive(Debug, Clone)]
pub struct Imported {
    pub draft: Draft,
    /// Every row that was skipped and all that was assumed, with the lines.
    pub notes: Vec<String>,
}

#[derive(Default)]
struct Notes {
    lines: Vec<String>,
    /// What holds for many rows is said once: the first place, and how many there are.
    repeated: BTreeMap<String, (String, usize)>,
}

impl Notes {
    fn skipped(&mut self, place: &str, reason: &str) {
        self.lines.push(format!("{place} skipped: {reason}"));
    }

    fn assumed(&mut self, place: &str, what: String) {
        self.repeated.entry(what).or_insert_with(|| (place.to_owned(), 0)).1 += 1;
    }

    fn into_lines(self) -> Vec<String> {
        let once = |(what, (place, count)): (String, (String, usize))| {
            if count > 1 { format!("{place} and {} more: {what}", count - 1) } else { format!("{place}: {what}") }
        };
        self.lines.into_iter().chain(self.repeated.into_iter().map(once)).collect()
    }
}

pub fn import(name: &str, bytes: &[u8], options: &Options) -> Result<Imported, ImportError> {
    let (sheets, encoding) = sheet::read(bytes)?;
    let mut notes = Notes { lines: encoding.map(str::to_owned).into_iter().collect(), ..Notes::default() };
    let entries = read_entries(&sheets, options, &mut notes)?;
    let uses_references = !options.plain_addresses && entries.iter().any(Entry::suggests_references);
    let base = options.base.ok_or_else(|| ask_for_base(&entries[0], uses_references))?;
    if uses_references && base == Base::Zero {
        let doubt = "some addresses look like references such as 40001, which only --base 1 takes as such";
        if entries.iter().all(|entry| entry.tables.is_empty()) {
            return Err(ImportError(format!(
                "{doubt}. If they are plain addresses, say which table they are in with --table"
            )));
        }
        notes.lines.push(format!("{doubt}; here they are plain addresses"));
    }
    if entries.iter().all(|entry| entry.tables.is_empty()) && !(uses_references && base == Base::One) {
        return Err(ImportError("the map does not say which table its rows are in. Give --table holding, input, coils or discrete, or --table-column".into()));
    }

    let (mut merger, mut functions, mut mirrored) = (Merger::default(), BTreeSet::new(), BTreeSet::new());
    let mut addresses = 0;
    for entry in &entries {
        match entry.resolve(base, uses_references) {
            Ok((tables, span)) => {
                addresses += u64::from(span.count());
                if addresses > MOST_ADDRESSES {
                    return Err(ImportError(format!(
                        "the rows cover more than the limit of {MOST_ADDRESSES} addresses, counting overlaps"
                    )));
                }
                for &table in &tables {
                    merger.add(entry, table, span);
                }
                functions.extend(&entry.functions);
                mirrored.extend(tables.iter().skip(1).filter(|table| !table.takes_writes()));
            }
            Err(reason) => notes.skipped(&entry.place, &reason),
        }
    }
    let areas = merger.areas();
    if !(1..=MOST_ENTRIES).contains(&areas.len()) {
        let why = notes
            .lines
            .iter()
            .find(|note| note.contains(" skipped: ") && areas.is_empty())
            .map_or_else(String::new, |note| format!(" The first: {note}"));
        return Err(ImportError(format!(
            "the rows make {} areas, and a profile has 1 to {MOST_ENTRIES}.{why}",
            areas.len()
        )));
    }
    for area in &areas {
        let writing =
            Function::writing(area.table).iter().copied().filter(|function| Function::BASIC.contains(function));
        let is_stated = Function::writing(area.table)
            .iter()
            .any(|function| entries.iter().take(1000).any(|entry| entry.functions.contains(function)));
        if area.access != Access::ReadOnly && !is_stated {
            functions.extend(writing);
        }
        functions.insert(Function::reading(area.table));
    }
    let comments = vec![
        format!("Imported with --base {base}. Addresses here are the ones on the wire, from 0, and `to` is included."),
        "A register map does not give the unit, the line settings or the functions: check them against the manual. Read-only areas are marked \
         `volatile`, as most hold measurements; delete that line where the values are fixed."
            .to_owned(),
    ];
    let line = Line { baud: 19200, data_bits: 8, parity: Parity::Even, stop_bits: 1 };
    let (name, unit, framing) = (name.to_owned(), Unit(1), Framing::Rtu);
    let draft = Draft {
        name,
        comments,
        unit,
        framing,
        line,
        timeout_ms: 1000,
        functions,
        sub_functions: Vec::new(),
        mirrored,
        read_bits: None,
        read_registers: None,
        areas,
    };
    Ok(Imported { draft, notes: notes.into_lines() })
}

fn ask_for_base(first: &Entry, uses_references: bool) -> ImportError {
    let meaning = |base| {
        // The table does not matter to the question, so a row without one borrows any.
        let borrowed = Entry {
            tables: vec![Table::Holding],
            place: String::new(),
            functions: Vec::new(),
            name: String::new(),
            ..*first
        };
        match (first.resolve(base, uses_references), borrowed.resolve(base, false)) {
            (Ok((tables, span)), _) => format!("{} address {} on the wire", tables[0], span.start),
            (_, Ok((_, span))) if first.tables.is_empty() => format!("address {} on the wire", span.start),
            (Err(reason), _) => format!("nothing: {reason}"),
        }
    };
    let name = if first.name.is_empty() { String::new() } else { format!(" ({:?})", first.name) };
    ImportError(format!(
        "does this map count its addresses from 0 or from 1? That cannot be told from the file, so see the device's manual. \
         In {}{name}, {} would mean:\n  --base 0   {}\n  --base 1   {}",
        first.place,
        first.address.first.value,
        meaning(Base::Zero),
        meaning(Base::One)
    ))
}

/// At least one.
fn read_entries(sheets: &[Sheet], options: &Options, notes: &mut Notes) -> Result<Vec<Entry>, ImportError> {
    let is_wanted = |index: usize, sheet: &Sheet| {
        options.sheet.as_ref().is_none_or(|wanted| {
            sheet.name.as_ref().is_some_and(|name| name.trim().eq_ignore_ascii_case(wanted.trim()))
                || wanted.parse() == Ok(index + 1)
        })
    };
    if !sheets.iter().enumerate().any(|(index, sheet)| is_wanted(index, sheet)) {
        let names: Vec<&str> = sheets.iter().filter_map(|sheet| sheet.name.as_deref()).collect();
        return Err(ImportError(format!(
            "there is no such sheet. The file has: {}",
            if names.is_empty() { "one, with no name".to_owned() } else { names.join(", ") }
        )));
    }
    let mut entries = Vec::new();
    for (_, sheet) in sheets.iter().enumerate().filter(|&(index, sheet)| is_wanted(index, sheet)) {
        let place = |row: &Row| {
            sheet
                .name
                .as_ref()
                .map_or_else(|| format!("line {}", row.line), |name| format!("sheet {name:?}, line {}", row.line))
        };
        let Some(columns) = Columns::find(sheet, options)? else {
            if let Some(name) = &sheet.name {
                notes.lines.push(format!("sheet {name:?} skipped: it has no address column"));
            }
            continue;
        };
        let (above, rows) = sheet.rows.split_at(columns.first_row);
        if let Some((header, titles)) = above.split_last() {
            for row in titles {
                notes.skipped(&place(row), "it is above the header");
            }
            notes.lines.push(format!("{} is the header: {}", place(header), columns.describe()));
        }
        let address_of = |row: &Row, is_hex| fields::address(row.cell(columns.of(Role::Address)), is_hex);
        let has_digit = |row: &Row| row.cell(columns.of(Role::Address)).starts_with(|c: char| c.is_ascii_digit());
        let bare_hex =
            rows.iter().find(|row| has_digit(row) && address_of(row, false).is_err() && address_of(row, true).is_ok());
        if let Some(row) = bare_hex
            && !columns.manner(Role::Address).hex
        {
            let cell = row.cell(columns.of(Role::Address));
            return Err(ImportError(format!(
                "{}: {cell:?} looks like hex, so the other addresses may be hex too. Put \"hex\" in the column's header, or write 0x before each",
                place(row)
            )));
        }
        let by_sheet = sheet
            .name
            .as_deref()
            .and_then(|name| fields::tables(name, false).ok())
            .and_then(|(tables, _)| tables.first().copied());
        for row in rows {
            match entry(row, place(row), &columns, options.table.or(by_sheet), notes) {
                Ok(entry) => entries.push(entry),
                Err(reason) => notes.skipped(&place(row), &reason),
            }
        }
    }
    if entries.is_empty() {
        let why = notes
            .lines
            .iter()
            .find(|note| note.starts_with("line") && note.contains(" skipped: ") && !note.contains("above"))
            .map_or_else(String::new, |note| format!(" ({note})"));
        return Err(ImportError(format!(
            "no rows with addresses were found{why}. Name the column with --address-column, by its header, its number from 1 or its letter"
        )));
    }
    Ok(entries)
}

fn entry(
    row: &Row,
    place: String,
    columns: &Columns,
    default_table: Option<Table>,
    notes: &mut Notes,
) -> Result<Entry, String> {
    let cell = |role| row.cell(columns.of(role));
    if row.cells.first().is_some_and(|first| first.starts_with('#')) {
        return Err("it is a comment or a section title".to_owned());
    }
    let is_hex = columns.manner(Role::Address).hex;
    let mut address = fields::address(cell(Role::Address), is_hex)?;
    address.last = address.last.or_else(|| fields::number(cell(Role::End), is_hex || columns.manner(Role::End).hex));
    let (tables, functions) = match cell(Role::Table) {
        "" => (default_table.into_iter().collect(), Vec::new()),
        text => fields::tables(text, columns.manner(Role::Table).function_codes)?,
    };
    let in_bytes = columns.manner(Role::Length).bytes;
    let length = fields::number(cell(Role::Length), false)
        .map(|length| if in_bytes { length.value.div_ceil(2) } else { length.value });
    let width = if address.is_bit_field { Some(1) } else { length.or_else(|| fields::width(cell(Role::Type))) };
    if width.is_none() && address.last.is_none() && !cell(Role::Type).is_empty() {
        notes.assumed(&place, format!("type {:?} gives no width, so one register is assumed", cell(Role::Type)));
    }
    let access = fields::access(cell(Role::Access), columns.manner(Role::Access));
    if access.is_none() && columns.of(Role::Access).is_some() && tables.iter().all(|table: &Table| table.takes_writes())
    {
        notes.assumed(
            &place,
            format!("access {:?} is not clear, so the row is taken as writable and kept out", cell(Role::Access)),
        );
    }
    Ok(Entry { place, address, tables, functions, width, access, name: cell(Role::Name).to_owned() })
}
