//! A register map from a spreadsheet, as a draft profile.
//!
//! A file gives sheets, a sheet blocks, and a block a layout and entries. Those become values, which are checked against
//! each other and merged into areas.

mod areas;
mod blocks;
mod cells;
mod checks;
mod entries;
mod layout;
mod limits;
mod notes;
mod options;
mod reading;
mod sheet;
mod values;

use std::collections::BTreeSet;

use mbspec_wire::{Framing, Line, Parity, Table, Unit};

use crate::draft::{Annotations, Draft, DraftArea};
use crate::file::{Access, MOST_ENTRIES};
use entries::Entry;
use notes::{Notes, Weight, shortened};
use options::Remedy;
pub use options::{Base, Choices, Options, Role, TableNumbers};
use reading::Reading;
use values::{Locator, Value};

/// The largest register map file.
pub const LIMIT_MEBIBYTES: u64 = 64;
/// Rows may overlap, but not without end.
const MOST_ADDRESSES: u64 = 4_000_000;
const PREVIEWED_ROWS: usize = 5;
/// One remedy may bring the need for another to light.
const MOST_REMEDIES: usize = 5;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ImportError {
    message: String,
    remedy: Option<Remedy>,
    to_try: Option<Box<Choices>>,
}

impl ImportError {
    fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), remedy: None, to_try: None }
    }

    /// Choices under which the file does import. Whether rightly is for the user to say.
    pub fn to_try(&self) -> Option<&Choices> {
        self.to_try.as_deref()
    }
}

#[derive(Debug, Clone)]
pub struct Imported {
    pub draft: Draft,
    /// The preview, the rows that were skipped, and all that was assumed. Each of those last begins with `warning:`.
    pub notes: Vec<String>,
}

/// As [`import_with`], but a row that is not understood is only warned of.
pub fn import(name: &str, bytes: &[u8], options: &Options) -> Result<Imported, ImportError> {
    let choices = Choices { lenient: true, ..Choices::from(options.clone()) };
    import_with(name, bytes, &choices).map(|(imported, _)| imported)
}

/// The annotations are for [`Draft::annotated`].
pub fn import_with(name: &str, bytes: &[u8], choices: &Choices) -> Result<(Imported, Annotations), ImportError> {
    let mut error = match attempt(name, bytes, choices) {
        Ok(imported) => return Ok(imported),
        Err(error) => error,
    };
    let (mut mended, mut remedy) = (choices.clone(), error.remedy);
    for _ in 0..MOST_REMEDIES {
        let Some(next) = remedy else { break };
        next.apply(&mut mended, name);
        match attempt(name, bytes, &mended) {
            Ok(_) => {
                error.to_try = Some(Box::new(mended));
                break;
            }
            Err(further) => remedy = further.remedy,
        }
    }
    Err(error)
}

fn attempt(name: &str, bytes: &[u8], choices: &Choices) -> Result<(Imported, Annotations), ImportError> {
    let (mut notes, mut remedies, options) = (Notes::default(), Vec::new(), &choices.options);
    let sheets = sheet::read(bytes, &mut notes)?;
    let Reading { entries, mut preview, rows } = reading::read(&sheets, choices, &mut notes, &mut remedies)?;
    let has_references = values::has_references(&entries, options);
    let base = match (options.base, entries.first()) {
        (Some(base), _) => base,
        (None, Some(first)) => return Err(ask_for_base(first, has_references, options)),
        (None, None) => Base::Zero,
    };
    let values = Locator { options, base, has_references, notes: &mut notes, remedies: &mut remedies }.values(&entries);
    if values.iter().map(|value| u64::from(value.span.count())).sum::<u64>() > MOST_ADDRESSES {
        return Err(ImportError::new(format!(
            "the rows cover more than the limit of {MOST_ADDRESSES} addresses, counting overlaps"
        )));
    }
    checks::check(&values, &mut notes, &mut remedies);
    if entries.iter().any(|entry| entry.base.is_some_and(|shown| shown != base)) {
        notes.of_file(Weight::Warning, format!("two columns give the addresses, one higher by 1. The lower is taken for the one on the wire, whatever --base {base} says; with --address-column, --base counts"));
    }
    let unclear = notes.lines(Weight::Unclear);
    let remedy = remedies.iter().copied().min();
    if values.is_empty()
        || remedy.is_some_and(|remedy| !choices.lenient || remedy == Remedy::Table && options.table.is_none())
    {
        return Err(refusal(&preview, &notes, remedy));
    }

    let mut annotations = Annotations::default();
    let areas = areas::areas(&values, &mut annotations);
    if areas.len() > MOST_ENTRIES {
        return Err(ImportError::new(format!(
            "the rows make {} areas, and a profile has 1 to {MOST_ENTRIES}",
            areas.len()
        )));
    }
    let skipped_or_merged = unclear.iter().map(|line| format!("{line}. Such rows were skipped or merged"));
    let warnings: Vec<String> =
        skipped_or_merged.chain(notes.lines(Weight::Warning)).map(|line| format!("warning: {line}")).collect();
    preview.extend(first_rows(&values, rows));
    let notes = [preview, notes.lines(Weight::Remark), notes.lines(Weight::Skipped), warnings.clone()].concat();
    let mut draft = draft(name, base, &values, areas);
    draft.comments.extend(warnings);
    Ok((Imported { draft, notes }, annotations))
}

fn refusal(preview: &[String], notes: &Notes, remedy: Option<Remedy>) -> ImportError {
    let (opening, lines) = match notes.lines(Weight::Unclear) {
        unclear if unclear.is_empty() => (
            "no rows with addresses were found. Name the column with --address-column, by its header, its number from 1 or its letter",
            [notes.lines(Weight::Warning), notes.lines(Weight::Remark), notes.lines(Weight::Skipped), preview.to_vec()]
                .concat(),
        ),
        unclear => ("a guess here could lose or merge rows", unclear),
    };
    let lines: String = lines.iter().map(|line| format!("\n  {line}")).collect();
    ImportError { remedy, ..ImportError::new(format!("{opening}{}{lines}", if lines.is_empty() { "" } else { ":" })) }
}

/// The first rows as they were understood, and how many of all `rows` were used.
fn first_rows(values: &[Value<'_>], rows: usize) -> Vec<String> {
    let mut in_order: Vec<&Value<'_>> = values.iter().filter(|value| !value.entry.is_outline).collect();
    in_order.sort_by_key(|value| value.position);
    in_order.dedup_by_key(|value| value.position);
    let line = |value: &&Value<'_>| {
        let access = match value.entry.access {
            _ if !value.table.takes_writes() => Access::ReadOnly.to_string(),
            access => access.map_or_else(|| "access unknown".to_owned(), |access| access.to_string()),
        };
        let (line, addresses) = (value.entry.place.line, format!("{} {}", value.table, value.span));
        format!("  line {line:<4} {addresses:<20} {access:<15} {}", shortened(&value.entry.name, 48))
            .trim_end()
            .to_owned()
    };
    let count = format!("Rows: {rows} read, {} used, {} skipped.", in_order.len(), rows - in_order.len());
    let opening = "The first rows, with their addresses on the wire:".to_owned();
    [opening].into_iter().chain(in_order.iter().take(PREVIEWED_ROWS).map(line)).chain([count]).collect()
}

fn draft(name: &str, base: Base, values: &[Value<'_>], areas: Vec<DraftArea>) -> Draft {
    let comments = vec![
        format!("Imported with --base {base}. Addresses here are the ones on the wire, from 0, and `to` is included."),
        "A register map does not give the unit, the line settings or the functions: check them against the manual. Read-only \
         areas are marked `volatile`, as most hold measurements; delete that line where the values are fixed."
            .to_owned(),
    ];
    let mirrors = values.iter().filter(|value| value.entry.tables.len() > 1 && !value.table.takes_writes());
    Draft {
        name: name.to_owned(),
        comments,
        unit: Unit(1),
        framing: Framing::Rtu,
        line: Line { baud: 19200, data_bits: 8, parity: Parity::Even, stop_bits: 1 },
        timeout_ms: 1000,
        functions: areas::functions(values, &areas),
        sub_functions: Vec::new(),
        mirrored: mirrors.map(|value| value.table).collect::<BTreeSet<Table>>(),
        read_bits: None,
        read_registers: None,
        areas,
    }
}

fn ask_for_base(first: &Entry, has_references: bool, options: &Options) -> ImportError {
    let number = first.address.first;
    let table = first.tables.first().copied().or(first.section).or(options.table);
    let meaning = |table: Option<Table>, address: Option<u32>| match (table, address) {
        (_, None) => "nothing: there is no address 0".to_owned(),
        (Some(table), Some(address)) => format!("{table} address {address} on the wire"),
        (None, Some(address)) => format!("address {address} on the wire; give --table too"),
    };
    let from_one = match number.as_reference().filter(|_| has_references) {
        Some((table, number)) => meaning(Some(table), number.checked_sub(1)),
        None => meaning(table, number.value.checked_sub(1)),
    };
    let name = if first.name.is_empty() { String::new() } else { format!(" ({:?})", shortened(&first.name, 48)) };
    ImportError::new(format!(
        "does this map count its addresses from 0 or from 1? That cannot be told from the file, so see the device's manual. \
         In {}{name}, {} would mean:\n  --base 0   {}\n  --base 1   {from_one}",
        first.place,
        number.value,
        meaning(table, Some(number.value)),
    ))
}
