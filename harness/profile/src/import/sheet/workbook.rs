//! XLSX, XLS and ODS.

use std::io::{self, Cursor, Read};

use calamine::{Data, Dimensions, Reader, SheetVisible, Xls, Xlsx};

use super::{DATE, Sheet, xml};
use crate::import::ImportError;

const UNPACKED_MEBIBYTES: u64 = 256;

type Source<'b> = Cursor<&'b [u8]>;

fn unreadable(error: impl std::fmt::Display) -> ImportError {
    ImportError::new(format!("this workbook cannot be read: {error}. If it has a password, save it without one"))
}

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Sheet>, ImportError> {
    if !bytes.starts_with(b"PK") {
        // The crate panics on some damaged files of this format.
        let read = std::panic::catch_unwind(|| xls(Xls::new(Cursor::new(bytes)).map_err(unreadable)?));
        return read.unwrap_or_else(|_| Err(unreadable("it is damaged")));
    }
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    check_unpacked_size(&mut archive)?;
    if let Ok(content) = archive.by_name("content.xml") {
        return xml::open_document(&io::read_to_string(content).map_err(unreadable)?);
    }
    xlsx(Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?)
}

/// Unpacks without keeping anything, since the sizes that an archive states need not be true.
fn check_unpacked_size(archive: &mut zip::ZipArchive<Source<'_>>) -> Result<(), ImportError> {
    let too_large =
        || ImportError::new(format!("the workbook unpacks to more than the limit of {UNPACKED_MEBIBYTES} MiB"));
    let mut left = UNPACKED_MEBIBYTES << 20;
    if archive.decompressed_size().is_some_and(|size| size > left.into()) {
        return Err(too_large());
    }
    for index in 0..archive.len() {
        let mut file = archive.by_index(index).map_err(unreadable)?.take(left + 1);
        left = left.checked_sub(io::copy(&mut file, &mut io::sink()).map_err(unreadable)?).ok_or_else(too_large)?;
    }
    Ok(())
}

fn empty_sheets<'b>(book: &impl Reader<Source<'b>>) -> Vec<Sheet> {
    let sheet = |sheet: &calamine::Sheet| Sheet {
        name: Some(sheet.name.clone()),
        is_hidden: sheet.visible != SheetVisible::Visible,
        rows: Vec::new(),
    };
    book.sheets_metadata().iter().map(sheet).collect()
}

fn xls(mut book: Xls<Source<'_>>) -> Result<Vec<Sheet>, ImportError> {
    let mut sheets = empty_sheets(&book);
    for (index, sheet) in sheets.iter_mut().enumerate() {
        let range = book.worksheet_range(sheet.name.as_deref().unwrap_or_default()).map_err(unreadable)?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            sheet.put(top as usize + row + 1, left as usize + column, &shown(value, ""))?;
        }
        merge(sheet, book.merge_cells_by_sheet_id(index).unwrap_or_default());
    }
    Ok(sheets)
}

fn xlsx(mut book: Xlsx<Source<'_>>) -> Result<Vec<Sheet>, ImportError> {
    let mut sheets = empty_sheets(&book);
    for sheet in &mut sheets {
        let name = sheet.name.clone().unwrap_or_default();
        // Cell by cell: a range would allocate all that lies between two far corners.
        let mut reader = match book.worksheet_cells_reader(&name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => continue,
            other => other.map_err(unreadable)?,
        };
        while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(unreadable)? {
            let format = reader.styles().get(style).and_then(|style| style.number_format.as_ref());
            let text = shown(&cell.get_value().clone().into(), format.map_or("", |format| &format.format_code));
            sheet.put(cell.get_position().0 as usize + 1, cell.get_position().1 as usize, &text)?;
        }
        drop(reader);
        sheet.rows.sort_by_key(|row| row.line);
        merge(sheet, book.merge_cells_by_sheet_name(&name).map_err(unreadable)?);
    }
    Ok(sheets)
}

fn merge(sheet: &mut Sheet, ranges: Vec<Dimensions>) {
    let range =
        |Dimensions { start: (top, left), end: (bottom, _) }| (left as usize, top as usize + 1, bottom as usize + 1);
    sheet.merge_down(ranges.into_iter().map(range));
}

fn shown(value: &Data, format: &str) -> String {
    match value {
        Data::DateTime(_) | Data::DateTimeIso(_) | Data::DurationIso(_) => DATE.to_owned(),
        Data::Int(_) | Data::Float(_) => formatted(&value.to_string(), format),
        other => other.to_string(),
    }
}

/// A whole number under a format of some fixed text and then zeros: `"4"0000` shows 1 as 40001.
fn formatted(number: &str, format: &str) -> String {
    let literal = format.trim_end_matches('0');
    let (width, prefix) = (format.len() - literal.len(), literal.replace(['"', '\\'], ""));
    let is_simple = prefix.len() <= 2 && prefix.chars().all(|c| c.is_ascii_digit() || c == 'x');
    if width > 0 && is_simple && number.bytes().all(|byte| byte.is_ascii_digit()) {
        return format!("{prefix}{number:0>width$}");
    }
    number.to_owned()
}
