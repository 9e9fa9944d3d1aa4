//! Going through a file's sheets: which of them are read, and what each column was taken for.

use super::blocks::{Block, blocks};
use super::cells::table;
use super::entries::{Entry, Reader};
use super::layout::Layout;
use super::notes::{Notes, Weight};
use super::sheet::Sheet;
use super::{Choices, ImportError, Remedy};

/// Layouts beyond so many are not shown.
const PREVIEWED_LAYOUTS: usize = 4;

pub(super) struct Reading {
    pub(super) entries: Vec<Entry>,
    pub(super) preview: Vec<String>,
    /// All but blank ones and headers, in the sheets that were read.
    pub(super) rows: usize,
}

/// A name goes before a number, since sheets may be named by numbers.
fn wanted<'s>(sheets: &'s [Sheet], name: Option<&str>, notes: &mut Notes) -> Result<Vec<&'s Sheet>, ImportError> {
    let Some(name) = name.map(str::trim) else {
        for hidden in sheets.iter().filter(|sheet| sheet.is_hidden) {
            notes.with_value(
                Weight::Remark,
                "a hidden sheet was skipped; --sheet reads it",
                hidden.name.as_deref().unwrap_or_default(),
            );
        }
        return Ok(sheets.iter().filter(|sheet| !sheet.is_hidden).collect());
    };
    let by_name = sheets
        .iter()
        .find(|sheet| sheet.name.as_ref().is_some_and(|own| own.trim().to_lowercase() == name.to_lowercase()));
    let by_number = || sheets.get(name.parse::<usize>().ok()?.checked_sub(1)?);
    by_name.or_else(by_number).map(|sheet| vec![sheet]).ok_or_else(|| {
        let names: Vec<&str> = sheets.iter().filter_map(|sheet| sheet.name.as_deref()).collect();
        let names = if names.is_empty() { "one, with no name".to_owned() } else { names.join(", ") };
        ImportError::new(format!("there is no such sheet. The file has: {names}"))
    })
}

pub(super) fn read(
    sheets: &[Sheet],
    choices: &Choices,
    notes: &mut Notes,
    remedies: &mut Vec<Remedy>,
) -> Result<Reading, ImportError> {
    let (mut laid_out, mut missing_column) = (Vec::new(), None);
    for sheet in wanted(sheets, choices.options.sheet.as_deref(), notes)? {
        let mut parts: Vec<(Block<'_>, Option<Layout>)> = Vec::new();
        for block in blocks(&sheet.rows) {
            let layout = Layout::of(&block, choices, notes).unwrap_or_else(|error| {
                missing_column.get_or_insert(error);
                None
            });
            parts.push((block, layout));
        }
        laid_out.push((sheet, parts));
    }
    let layouts = || laid_out.iter().flat_map(|(_, parts)| parts).filter_map(|(_, layout)| layout.as_ref());
    let has_sure_layout = layouts().any(|layout| layout.is_sure);
    match missing_column {
        Some(error) if !has_sure_layout => return Err(error),
        None if !has_sure_layout && layouts().next().is_some() => {
            notes.of_file(
                Weight::Warning,
                "only its numbers speak for the address column; --address-column names another",
            );
        }
        _ => {}
    }

    let (mut reading, mut shown) = (Reading { entries: Vec::new(), preview: Vec::new(), rows: 0 }, Vec::new());
    for (sheet, parts) in &laid_out {
        let usable = |layout: &&Layout| layout.is_sure || !has_sure_layout;
        let name = sheet.name.as_deref();
        if !parts.iter().any(|(_, layout)| layout.as_ref().filter(usable).is_some()) {
            if let Some(name) = name {
                notes.with_value(Weight::Remark, "a sheet with no address column was skipped", name);
            }
            continue;
        }
        reading.rows += parts.iter().map(|(block, _)| block.titles.len() + block.rows.len()).sum::<usize>();
        let section = name.and_then(|name| table::in_title(name).or(table::named(name)));
        let mut reader =
            Reader { sheet: name.map(Into::into), section, section_access: None, choices, notes, remedies };
        for (block, layout) in parts {
            let Some(layout) = layout.as_ref().filter(usable) else {
                reader.pass_over(block);
                continue;
            };
            reader.read(block, layout, &mut reading.entries);
            if !shown.contains(&&layout.uses) && shown.len() < PREVIEWED_LAYOUTS {
                shown.push(&layout.uses);
                reading.preview.extend(preview(name, block, layout));
            }
        }
    }
    Ok(reading)
}

fn preview(sheet: Option<&str>, block: &Block<'_>, layout: &Layout) -> Vec<String> {
    let sheet = sheet.map_or_else(String::new, |name| format!(" of sheet {name:?}"));
    let header = block
        .header_rows
        .first()
        .map_or_else(|| "no header".to_owned(), |row| format!("the header in line {}", row.line));
    let width = layout.uses.iter().map(|(title, _)| title.chars().count()).max().unwrap_or(0);
    let columns = layout.uses.iter().map(|(title, role)| format!("  {title:<width$}  {role}"));
    [format!("Columns{sheet}, with {header}:")].into_iter().chain(columns).collect()
}
