//! CSV, TSV and their kin.

use super::{DITTO, Sheet};
use crate::import::ImportError;
use crate::import::notes::{Notes, Place, Weight};

/// The lines in which the delimiter is looked for.
const TOP_LINES: usize = 100;
/// As in Excel.
const LONGEST_CELL: usize = 32_767;

pub(super) fn read(content: &str, notes: &mut Notes) -> Result<Sheet, ImportError> {
    let stated =
        content.lines().next().and_then(|line| line.trim_matches(['"', ' ']).strip_prefix("sep=")?.chars().next());
    let stated = stated.filter(char::is_ascii);
    let likeliest = ['|', ',', ';', '\t'].into_iter().max_by_key(|&delimiter| usual_count(content, delimiter));
    let delimiter = stated.or(likeliest.filter(|&best| usual_count(content, best).is_some())).unwrap_or(',');
    let content = without_stray_quotes(content, delimiter, notes);
    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.delimiter(delimiter as u8).has_headers(false).flexible(true).from_reader(content.as_bytes());
    let mut sheet = Sheet::default();
    for record in reader.records().skip(stated.is_some().into()).map_while(Result::ok) {
        let Some(position) = record.position() else { continue };
        // A record's position lies before the blank lines that the reader passed over.
        let blank = content.as_bytes().iter().skip(position.byte() as usize).take_while(|&&byte| byte == b'\n').count();
        for (column, cell) in record.iter().enumerate() {
            sheet.put(position.line() as usize + blank, column, cell)?;
        }
    }
    Ok(sheet)
}

/// How many lines agree on a number of delimiters outside quotes, and that number.
fn usual_count(content: &str, delimiter: char) -> Option<(usize, usize)> {
    let outside_quotes = |line: &str| line.split('"').step_by(2).map(|part| part.matches(delimiter).count()).sum();
    let counts: Vec<usize> = content.lines().map(outside_quotes).filter(|&count| count > 0).take(TOP_LINES).collect();
    counts.iter().map(|count| (counts.iter().filter(|&other| other == count).count(), *count)).max()
}

/// A quote that opens a cell and is not meant to would swallow the rows after it.
fn without_stray_quotes(content: &str, delimiter: char, notes: &mut Notes) -> String {
    let usual = usual_count(content, delimiter).map_or(0, |(_, count)| count);
    let is_whole_row = |line: &str| usual > 0 && line.matches(delimiter).count() >= usual;
    let (mut mended, mut rest) = (String::with_capacity(content.len()), content);
    let (mut line_number, mut line) = (1, first_line(content));
    while !rest.is_empty() {
        let plain = &rest[..rest.find([delimiter, '\n']).unwrap_or(rest.len())];
        let is_lone = plain.trim_end() == "\"";
        let is_meant = |quoted: &&str| match quoted.find('\n') {
            None => !is_lone || line.matches(delimiter).count() != usual,
            Some(end) => {
                let next = rest[end..].lines().find(|next| !next.trim().is_empty());
                !(next.is_some_and(is_whole_row) && (is_lone || is_whole_row(line)))
            }
        };
        let (kept, length) = match quoted_cell(rest, delimiter).filter(is_meant) {
            Some(quoted) => (quoted, quoted.len()),
            None if is_lone => (DITTO, plain.len()),
            None if plain.starts_with('"') => {
                notes.add(Weight::Remark, &Place::of_line(line_number), "a quote that closes no cell was left out", "");
                (plain.trim_start_matches('"'), plain.len())
            }
            None => (plain, plain.len()),
        };
        // The delimiter or line end that follows is one byte.
        let (cell, after) = rest.split_at(rest.len().min(length + 1));
        mended.extend([kept, &cell[length..]]);
        line_number += cell.matches('\n').count();
        if cell.ends_with('\n') {
            line = first_line(after);
        }
        rest = after;
    }
    mended
}

fn first_line(text: &str) -> &str {
    text.lines().next().unwrap_or_default()
}

/// The cell that `text` begins with, if it is in quotes that close at a delimiter or a line's end.
fn quoted_cell(text: &str, delimiter: char) -> Option<&str> {
    let mut characters = text.strip_prefix('"')?.char_indices().take(LONGEST_CELL).peekable();
    while let Some((index, character)) = characters.next() {
        if character == '"' && characters.next_if(|&(_, next)| next == '"').is_none() {
            let after = text[index + 2..].trim_start_matches(' ');
            let is_closed = after.is_empty() || after.starts_with([delimiter, '\n']);
            return is_closed.then(|| &text[..text.len() - after.len()]);
        }
    }
    None
}
