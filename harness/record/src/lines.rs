//! Reading a file of JSON lines, and saying where it is damaged.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::check_format;

pub const RECORD_FILE: &str = "run.jsonl";
const CASE_START: &[u8] = br#"{"type":"case","#;
const LONGEST_LINE: u64 = 256 << 20;

#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error("cannot read {path}: {source}")]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("{0} is not a run's folder: it holds no {RECORD_FILE}")]
    NoRun(PathBuf),
    #[error("{path}, line {line}: {problem}")]
    Damaged { path: PathBuf, line: u64, problem: String },
}

#[derive(Deserialize)]
struct Label {
    r#type: String,
    format: Option<i64>,
}

/// The lines of a JSON Lines file whose writer may have been killed.
pub struct Lines {
    source: Box<dyn BufRead>,
    path: PathBuf,
    line: Vec<u8>,
    number: u64,
}

impl Lines {
    pub(crate) fn new(path: &Path, source: impl Read + 'static) -> Self {
        Self {
            source: Box::new(BufReader::with_capacity(1 << 16, source)),
            path: path.to_owned(),
            line: Vec::new(),
            number: 0,
        }
    }

    pub fn open(path: &Path) -> Result<Self, RecordError> {
        File::open(path).map(|file| Self::new(path, file)).map_err(|source| match (source.kind(), path.parent()) {
            (io::ErrorKind::NotFound | io::ErrorKind::NotADirectory, Some(folder)) => {
                RecordError::NoRun(folder.to_owned())
            }
            _ => RecordError::Unreadable { path: path.to_owned(), source },
        })
    }

    pub fn damaged(&self, problem: impl Into<String>) -> RecordError {
        RecordError::Damaged { path: self.path.clone(), line: self.number.max(1), problem: problem.into() }
    }

    /// Moves to the next line and gives its type. A last line that was cut off counts as the end.
    pub fn advance(&mut self) -> Result<Option<String>, RecordError> {
        loop {
            self.line.clear();
            self.number += 1;
            let read = (&mut self.source).take(LONGEST_LINE).read_until(b'\n', &mut self.line);
            match read.map_err(|source| RecordError::Unreadable { path: self.path.clone(), source })? as u64 {
                0 => return Ok(None),
                LONGEST_LINE => return Err(self.damaged("the line is longer than the limit of 256 MiB")),
                _ if self.line.trim_ascii().is_empty() => continue,
                _ => {}
            }
            if self.number == 1 && self.line.starts_with(b"\xEF\xBB\xBF") {
                self.line.drain(..3);
            }
            let is_whole = self.line.ends_with(b"\n");
            if is_whole && self.line.starts_with(CASE_START) {
                return Ok(Some("case".to_owned()));
            }
            return match self.parse::<Label>() {
                Ok(label) => Ok(Some(label.r#type)),
                Err(_) if !is_whole && self.number > 1 => Ok(None),
                Err(error) => Err(error),
            };
        }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, RecordError> {
        // Text that is checked once is read faster than bytes, whose strings are each checked.
        let parsed = match std::str::from_utf8(&self.line) {
            Ok(text) => serde_json::from_str(text),
            Err(_) => serde_json::from_slice(&self.line),
        };
        parsed.map_err(|error| {
            let text = error.to_string();
            self.damaged(format!(
                "it is damaged at column {}: {}",
                error.column(),
                text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause)
            ))
        })
    }

    /// Whether this is a case with no key after its exchanges. It spares most lines a second parse.
    pub(crate) fn is_plain_case(&self) -> bool {
        self.line.ends_with(b"]}\n") && self.line.starts_with(CASE_START)
    }

    /// A quote within a string is escaped, so these keys cannot be mistaken. Any other form of line is left whole.
    pub(crate) fn drop_exchanges_of_a_pass(&mut self) {
        const PASS: &[u8] = br#","verdict":"pass","duration_us":"#;
        const EXCHANGES: &[u8] = br#","exchanges":["#;
        let find = |key: &[u8], within: &[u8]| within.windows(key.len()).position(|window| window == key);
        if self.is_plain_case()
            && let Some(at) = find(EXCHANGES, &self.line)
            && find(PASS, &self.line[..at]).is_some()
        {
            self.line.truncate(at + EXCHANGES.len());
            self.line.extend(b"]}\n");
        }
    }

    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    /// Reads the first line, which must be of this type and of our format.
    pub fn first<T: DeserializeOwned>(&mut self, kind: &str, name: &str) -> Result<T, RecordError> {
        if self.advance()?.as_deref() != Some(kind) {
            return Err(self.damaged(format!("this is not a {name}: it does not begin with a line of type \"{kind}\"")));
        }
        check_format(name, self.parse::<Label>()?.format).map_err(|unknown| self.damaged(unknown.to_string()))?;
        self.parse()
    }
}
