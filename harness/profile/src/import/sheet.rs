//! Rows of text out of a CSV, TSV or XLSX file.

use std::io::{self, Cursor, Read};

use calamine::{Data, Reader, Xlsx};

use super::ImportError;
use crate::text;

const MOST_ROWS: usize = 200_000;
const MOST_COLUMNS: usize = 256;
const UNPACKED_MEBIBYTES: u64 = 256;
/// The rows in which the delimiter and the header are looked for.
pub(super) const TOP_ROWS: usize = 100;

pub(super) struct Row {
    /// As an editor or a spreadsheet numbers it.
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

impl Row {
    pub(super) fn cell(&self, column: Option<usize>) -> &str {
        column.and_then(|column| self.cells.get(column)).map_or("", String::as_str)
    }
}

pub(super) struct Sheet {
    /// `None` for a text file.
    pub(super) name: Option<String>,
    /// Without the blank ones.
    pub(super) rows: Vec<Row>,
}

fn tidy(cell: &str) -> String {
    // A spreadsheet keeps a number as text by a leading apostrophe or by a formula.
    let cell = cell.trim().trim_start_matches('\'');
    cell.strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(cell)
        .trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\u{200B}')
        .to_owned()
}

fn too_many_rows() -> ImportError {
    ImportError(format!("the file has more than the limit of {MOST_ROWS} rows"))
}

/// The sheets, and a note if the encoding had to be assumed.
pub(super) fn read(bytes: &[u8]) -> Result<(Vec<Sheet>, Option<&'static str>), ImportError> {
    if bytes.starts_with(b"PK\x03\x04") {
        return workbook(bytes).map(|sheets| (sheets, None));
    }
    if bytes.starts_with(b"\xD0\xCF\x11\xE0") || bytes.starts_with(b"%PDF") {
        return Err(ImportError(
            "this is a PDF or an old or encrypted Excel file. Save the register list as XLSX or CSV".into(),
        ));
    }
    let text = text::decode(bytes);
    let stated =
        text.content.lines().next().and_then(|line| line.trim_matches(['"', ' ']).strip_prefix("sep=")?.bytes().next());
    let rows = delimited(&text.content, stated.unwrap_or_else(|| delimiter(&text.content)), MOST_ROWS + 1);
    if rows.len() > MOST_ROWS {
        return Err(too_many_rows());
    }
    Ok((vec![Sheet { name: None, rows: rows.into_iter().skip(stated.is_some().into()).collect() }], text.note))
}

/// The one that splits the most rows into the same number of cells.
fn delimiter(content: &str) -> u8 {
    let score = |&delimiter: &u8| {
        let widths: Vec<usize> = delimited(content, delimiter, TOP_ROWS)
            .iter()
            .map(|row| row.cells.len())
            .filter(|&width| width > 1)
            .collect();
        widths.iter().map(|width| (widths.iter().filter(|&other| other == width).count(), *width)).max()
    };
    [b'|', b',', b';', b'\t'].into_iter().max_by_key(score).filter(|best| score(best).is_some()).unwrap_or(b',')
}

fn delimited(content: &str, delimiter: u8, most: usize) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(content.as_bytes());
    let row = |record: csv::StringRecord| {
        // A record's position lies before the blank lines that the reader passed over.
        let position = record.position()?;
        let blank = content.as_bytes().iter().skip(position.byte() as usize).take_while(|&&byte| byte == b'\n').count();
        Some(Row {
            line: position.line() as usize + blank,
            cells: record.iter().take(MOST_COLUMNS).map(tidy).collect(),
        })
    };
    reader
        .records()
        .map_while(Result::ok)
        .filter_map(row)
        .filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
        .take(most)
        .collect()
}

fn unreadable(error: impl std::fmt::Display) -> ImportError {
    ImportError(format!("this is not a readable XLSX workbook: {error}"))
}

/// Unpacks without keeping anything, since the sizes that an archive states need not be true.
fn check_unpacked_size(bytes: &[u8]) -> Result<(), ImportError> {
    let too_large = || ImportError(format!("the workbook unpacks to more than the limit of {UNPACKED_MEBIBYTES} MiB"));
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut left = UNPACKED_MEBIBYTES << 20;
    if archive.decompressed_size().is_some_and(|size| size > left.into()) {
        return Err(too_large());
    }
    for index in 0..archive.len() {
        let size = io::copy(&mut archive.by_index(index).map_err(unreadable)?.take(left + 1), &mut io::sink())
            .map_err(unreadable)?;
        left = left.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

fn workbook(bytes: &[u8]) -> Result<Vec<Sheet>, ImportError> {
    check_unpacked_size(bytes)?;
    let mut book = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let (mut sheets, mut total) = (Vec::new(), 0);
    for name in book.sheet_names() {
        let mut rows: Vec<Row> = Vec::new();
        // Cell by cell: a range would allocate all that lies between two far corners.
        let mut reader = match book.worksheet_cells_reader(&name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => continue,
            other => other.map_err(unreadable)?,
        };
        while let Some(cell) = reader.next_cell().map_err(unreadable)? {
            let (line, column) = (cell.get_position().0 as usize + 1, cell.get_position().1 as usize);
            let content = tidy(&Data::from(cell.get_value().clone()).to_string());
            if content.is_empty() || column >= MOST_COLUMNS {
                continue;
            }
            if rows.last().is_none_or(|row| row.line != line) {
                total += 1;
                if total > MOST_ROWS {
                    return Err(too_many_rows());
                }
                rows.push(Row { line, cells: Vec::new() });
            }
            if let Some(row) = rows.last_mut() {
                row.cells.resize(row.cells.len().max(column + 1), String::new());
                row.cells[column] = content;
            }
        }
        sheets.push(Sheet { name: Some(name), rows });
    }
    Ok(sheets)
}
