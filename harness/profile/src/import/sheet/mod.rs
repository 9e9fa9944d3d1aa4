//! Rows of text out of a delimited file or a workbook.

mod delimited;
mod workbook;
mod xml;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{BIG5, EUC_JP, EUC_KR, GBK, IBM866, KOI8_U, SHIFT_JIS, WINDOWS_1251};

use super::ImportError;
use super::notes::{Notes, Weight};
use crate::text;

const MOST_ROWS: usize = 200_000;
const MOST_COLUMNS: usize = 256;
/// The rest of a cell is of no use here, and a repeated one could fill the memory.
const LONGEST_CELL: usize = 200;
/// Stands for the cell above.
const DITTO: &str = "〃";
/// What a cell is read as that the spreadsheet has made a date of, as it does with `3-4`.
pub(super) const DATE: &str = "a date; type it again as text";

pub(super) struct Row {
    /// As an editor or a spreadsheet numbers it.
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
    /// The columns whose cells are those of the row above, by a merge or a ditto mark.
    pub(super) repeated: Vec<usize>,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub(super) fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }
}

#[derive(Default)]
pub(super) struct Sheet {
    /// `None` for a text file.
    pub(super) name: Option<String>,
    pub(super) is_hidden: bool,
    /// In order, and without the blank ones.
    pub(super) rows: Vec<Row>,
}

impl Sheet {
    /// Cells must come row by row.
    fn put(&mut self, line: usize, column: usize, content: &str) -> Result<(), ImportError> {
        let content = tidy(content);
        if content.is_empty() || column >= MOST_COLUMNS {
            return Ok(());
        }
        if self.rows.last().is_none_or(|row| row.line != line) {
            check_row_count(self.rows.len() + 1)?;
            self.rows.push(Row { line, cells: Vec::new(), repeated: Vec::new() });
        }
        if let Some(row) = self.rows.last_mut() {
            set(row, column, content);
        }
        Ok(())
    }

    /// Repeats the first cell of each merged range in the rows below it. Each has its column, first line and last line.
    fn merge_down(&mut self, ranges: impl IntoIterator<Item = (usize, usize, usize)>) {
        for (column, first_line, last_line) in ranges {
            let start = self.rows.partition_point(|row| row.line < first_line);
            let Some((top, below)) = self.rows[start..].split_first_mut() else { continue };
            if top.line != first_line || top.cell(column).is_empty() {
                continue;
            }
            for row in below.iter_mut().take_while(|row| row.line <= last_line && !row.repeated.contains(&column)) {
                set(row, column, top.cell(column).to_owned());
                row.repeated.push(column);
            }
        }
    }

    fn resolve_dittos(&mut self) {
        for index in 1..self.rows.len() {
            let (above, rest) = self.rows.split_at_mut(index);
            let row = &mut rest[0];
            for (column, cell) in row.cells.iter_mut().enumerate().filter(|(_, cell)| *cell == DITTO) {
                above[index - 1].cell(column).clone_into(cell);
                row.repeated.push(column);
            }
        }
    }
}

fn set(row: &mut Row, column: usize, content: String) {
    row.cells.resize(row.cells.len().max(column + 1), String::new());
    row.cells[column] = content;
}

fn tidy(cell: &str) -> String {
    if ["\"", "''", "-\"-", "„", "”"].contains(&cell.trim()) {
        return DITTO.to_owned();
    }
    // A spreadsheet keeps a number as text by a leading apostrophe or by a formula.
    let cell = cell.trim().trim_start_matches('\'');
    // Markdown has its own marks around a cell's text.
    let cell = ["**", "`"]
        .into_iter()
        .fold(cell, |cell, mark| cell.strip_prefix(mark).and_then(|rest| rest.strip_suffix(mark)).unwrap_or(cell));
    cell.strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(cell)
        .trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\u{200B}')
        .chars()
        .take(LONGEST_CELL)
        .map(narrow)
        .collect()
}

/// East Asian keyboards type ASCII's characters in a wide form.
fn narrow(character: char) -> char {
    match character {
        '！'..='～' => char::from_u32(u32::from(character) - u32::from('！') + u32::from('!')).unwrap_or(character),
        other => other,
    }
}

fn check_row_count(count: usize) -> Result<(), ImportError> {
    if count > MOST_ROWS {
        return Err(ImportError::new(format!("the file has more than the limit of {MOST_ROWS} rows")));
    }
    Ok(())
}

pub(super) fn read(bytes: &[u8], notes: &mut Notes) -> Result<Vec<Sheet>, ImportError> {
    let save_it = |what: &str| ImportError::new(format!("this is {what}. Save the register list as XLSX or CSV"));
    let mut sheets = if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        workbook::read(bytes)?
    } else if bytes.starts_with(b"%PDF") {
        return Err(save_it("a PDF"));
    } else {
        let content = decode(bytes, notes);
        let start = content.trim_start().chars().take(9).collect::<String>().to_lowercase();
        if content.trim_start().starts_with('<') && content.contains(xml::EXCEL_NAMESPACE) {
            xml::excel(content.trim_start())?
        } else if ["<?xml", "<html", "<!doctype", "<table"].iter().any(|tag| start.starts_with(tag)) {
            return Err(save_it("HTML, or XML that is not Excel's"));
        } else {
            vec![delimited::read(&content, notes)?]
        }
    };
    check_row_count(sheets.iter().map(|sheet| sheet.rows.len()).sum())?;
    for sheet in &mut sheets {
        sheet.resolve_dittos();
    }
    Ok(sheets)
}

/// Headers in Cyrillic or Chinese only help if they are decoded, so a map's encoding is guessed where a profile's is not.
fn decode(bytes: &[u8], notes: &mut Notes) -> String {
    let text = text::decode(bytes);
    let Some(note) = text.note else { return text.content };
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[..bytes.len().min(1 << 16)], true);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    // Western text has its accents one or two at a time.
    let has_foreign_word = bytes.windows(4).any(|run| run.iter().filter(|byte| !byte.is_ascii()).count() >= 3);
    if has_foreign_word && [BIG5, EUC_JP, EUC_KR, GBK, IBM866, KOI8_U, SHIFT_JIS, WINDOWS_1251].contains(&encoding) {
        let name = encoding.name();
        notes.of_file(
            Weight::Remark,
            format!("the file is not UTF-8 and was read as {name}; if names look wrong, save it as UTF-8"),
        );
        return text::decode(encoding.decode(bytes).0.as_bytes()).content;
    }
    notes.of_file(Weight::Remark, note);
    text.content
}
