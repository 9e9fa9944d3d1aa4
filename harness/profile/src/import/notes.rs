//! What an import has to say of its rows. What holds for many is said once.

use std::fmt;
use std::rc::Rc;

const LISTED_PLACES: usize = 5;
const LISTED_VALUES: usize = 6;
const LONGEST_VALUE: usize = 60;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) sheet: Option<Rc<str>>,
    pub(super) line: usize,
}

impl Place {
    pub(super) fn of_line(line: usize) -> Self {
        Self { sheet: None, line }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(sheet) = &self.sheet {
            write!(f, "sheet {sheet:?}, ")?;
        }
        write!(f, "line {}", self.line)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Weight {
    Remark,
    /// The row lists no address.
    Skipped,
    /// Something was assumed, or looks misread.
    Warning,
    /// Going on would lose or merge rows.
    Unclear,
}

struct Note {
    weight: Weight,
    text: String,
    places: Vec<Place>,
    count: usize,
    /// One more than is listed shows that there are more.
    values: Vec<String>,
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, place) in self.places.iter().enumerate() {
            match index.checked_sub(1).map(|before| &self.places[before]) {
                None => write!(f, "{place}")?,
                Some(before) if before.sheet == place.sheet => write!(f, ", line {}", place.line)?,
                Some(_) => write!(f, "; {place}")?,
            }
        }
        if self.count > self.places.len() {
            write!(f, " and {} more", self.count - self.places.len())?;
        }
        match (self.places.is_empty(), self.weight) {
            (true, _) => write!(f, "{}", self.text)?,
            (false, Weight::Skipped) => write!(f, " skipped: {}", self.text)?,
            (false, _) => write!(f, ": {}", self.text)?,
        }
        if !self.values.is_empty() {
            let listed: Vec<String> =
                self.values.iter().take(LISTED_VALUES).map(|value| format!("{value:?}")).collect();
            write!(f, " ({}{})", listed.join(", "), if self.values.len() > LISTED_VALUES { ", ..." } else { "" })?;
        }
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Notes(Vec<Note>);

impl Notes {
    fn note(&mut self, weight: Weight, text: &str) -> &mut Note {
        let index = self.0.iter().position(|note| note.weight == weight && note.text == text).unwrap_or_else(|| {
            self.0.push(Note { weight, text: text.to_owned(), places: Vec::new(), count: 0, values: Vec::new() });
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    /// `value` is the cell that it is about, or empty.
    pub(super) fn add(&mut self, weight: Weight, place: &Place, text: &str, value: &str) {
        let note = self.note(weight, text);
        note.count += 1;
        note.places.push(place.clone());
        note.places.sort();
        note.places.truncate(LISTED_PLACES);
        self.with_value(weight, text, value);
    }

    pub(super) fn of_file(&mut self, weight: Weight, text: impl AsRef<str>) {
        self.note(weight, text.as_ref());
    }

    /// For what is about sheets or columns, and not about rows.
    pub(super) fn with_value(&mut self, weight: Weight, text: &str, value: &str) {
        let (note, value) = (self.note(weight, text), shortened(value, LONGEST_VALUE));
        if !value.is_empty() && note.values.len() <= LISTED_VALUES && !note.values.contains(&value) {
            note.values.push(value);
        }
    }

    pub(super) fn lines(&self, weight: Weight) -> Vec<String> {
        self.0.iter().filter(|note| note.weight == weight).map(Note::to_string).collect()
    }
}

/// On one line, and with no more than `most` characters.
pub(super) fn shortened(text: &str, most: usize) -> String {
    let start: String = text.chars().take(2 * most).collect();
    start.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(most).collect()
}
