//! Writing and reading a record line by line, so that neither needs memory for the whole.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use mbspec_profile::Supplement;
use mbspec_profile::document::check_format;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{CaseRecord, Header, Observed, Summary};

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

/// Each line goes to the system whole and at once, so a killed run leaves a readable record.
pub struct Writer {
    sink: Option<Box<dyn Write>>,
    line: Vec<u8>,
}

#[derive(Serialize)]
struct Tagged<'a> {
    r#type: &'static str,
    #[serde(flatten)]
    summary: &'a Summary,
}

/// A line with more keys than its released type has.
#[derive(Serialize)]
struct Extended<'a, L, M> {
    #[serde(flatten)]
    line: &'a L,
    #[serde(flatten)]
    more: M,
}

#[derive(Serialize, Deserialize)]
struct Observation<T> {
    observed: Option<T>,
}

impl Writer {
    pub fn new(sink: impl Write + 'static) -> Self {
        Self { sink: Some(Box::new(sink)), line: Vec::new() }
    }

    /// For a run whose listener hears all that is wanted of it.
    pub fn discarding() -> Self {
        Self { sink: None, line: Vec::new() }
    }

    /// Fails if the folder already holds a record.
    pub fn create(folder: &Path) -> io::Result<Self> {
        File::create_new(folder.join(RECORD_FILE)).map(Self::new)
    }

    pub fn write(&mut self, line: &impl Serialize) -> io::Result<()> {
        let Some(sink) = &mut self.sink else { return Ok(()) };
        self.line.clear();
        serde_json::to_writer(&mut self.line, line)?;
        self.line.push(b'\n');
        sink.write_all(&self.line)
    }

    /// The first line, with the sections of the profile that a header has no room for.
    pub fn begin(&mut self, header: &Header, supplement: &Supplement) -> io::Result<()> {
        self.write(&Extended { line: header, more: supplement })
    }

    pub fn case(&mut self, case: &CaseRecord, observed: Option<&Observed>) -> io::Result<()> {
        match observed {
            None => self.write(case),
            Some(_) => self.write(&Extended { line: case, more: Observation { observed } }),
        }
    }

    pub fn end(&mut self, summary: &Summary, finished: bool) -> io::Result<()> {
        self.write(&Tagged { r#type: if finished { "summary" } else { "stop" }, summary })
    }
}

#[derive(Deserialize)]
struct Label {
    r#type: String,
    format: Option<i64>,
}

/// The lines of a JSON Lines file whose writer may have been killed.
pub(crate) struct Lines {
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

    pub(crate) fn open(path: &Path) -> Result<Self, RecordError> {
        File::open(path).map(|file| Self::new(path, file)).map_err(|source| match (source.kind(), path.parent()) {
            (io::ErrorKind::NotFound | io::ErrorKind::NotADirectory, Some(folder)) => {
                RecordError::NoRun(folder.to_owned())
            }
            _ => RecordError::Unreadable { path: path.to_owned(), source },
        })
    }

    pub(crate) fn damaged(&self, problem: impl Into<String>) -> RecordError {
        RecordError::Damaged { path: self.path.clone(), line: self.number.max(1), problem: problem.into() }
    }

    /// Moves to the next line and gives its type. A last line that was cut off counts as the end.
    pub(crate) fn advance(&mut self) -> Result<Option<String>, RecordError> {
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

    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T, RecordError> {
        serde_json::from_slice(&self.line).map_err(|error| {
            let text = error.to_string();
            self.damaged(format!(
                "it is damaged at column {}: {}",
                error.column(),
                text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause)
            ))
        })
    }

    /// Spares most lines a second parse.
    fn observed(&self) -> Result<Option<Observed>, RecordError> {
        // As we write a case, it ends with a list of exchanges unless `observed` follows.
        if self.line.ends_with(b"]}\n") && self.line.starts_with(CASE_START) {
            return Ok(None);
        }
        self.parse().map(|line: Observation<Observed>| line.observed)
    }

    /// Reads the first line, which must be of this type and of our format.
    pub(crate) fn first<T: DeserializeOwned>(&mut self, kind: &str, name: &str) -> Result<T, RecordError> {
        if self.advance()?.as_deref() != Some(kind) {
            return Err(self.damaged(format!("this is not a {name}: it does not begin with a line of type \"{kind}\"")));
        }
        check_format(name, self.parse::<Label>()?.format)
            .map_err(|problem| self.damaged(format!("{}; {}", problem.message, problem.help)))?;
        self.parse()
    }
}

/// Gives the cases of a record in order.
pub struct Reader {
    lines: Lines,
    pub header: Header,
    /// The rest of the header's profile.
    pub supplement: Supplement,
    /// Of the case given last.
    pub observed: Option<Observed>,
    /// Set once the cases have run out, if the record has a last line.
    pub summary: Option<Summary>,
    /// Whether that line is a summary, and not a stop.
    pub finished: bool,
    failed: bool,
}

impl Reader {
    pub fn open(folder: &Path) -> Result<Self, RecordError> {
        Self::begin(Lines::open(&folder.join(RECORD_FILE))?)
    }

    pub fn from_source(source: impl Read + 'static) -> Result<Self, RecordError> {
        Self::begin(Lines::new(Path::new(RECORD_FILE), source))
    }

    fn begin(mut lines: Lines) -> Result<Self, RecordError> {
        let (header, supplement) = (lines.first("run", "record")?, lines.parse()?);
        Ok(Self { header, supplement, observed: None, lines, summary: None, finished: false, failed: false })
    }

    /// The line of the case given last.
    pub fn line(&self) -> u64 {
        self.lines.number
    }

    fn next_case(&mut self) -> Result<Option<CaseRecord>, RecordError> {
        while let Some(kind) = self.lines.advance()? {
            match kind.as_str() {
                _ if self.summary.is_some() => return Err(self.lines.damaged("it follows the record's last line")),
                "case" => {
                    let case = self.lines.parse()?;
                    self.observed = self.lines.observed()?;
                    return Ok(Some(case));
                }
                "summary" | "stop" => (self.summary, self.finished) = (Some(self.lines.parse()?), kind == "summary"),
                _ => return Err(self.lines.damaged(format!("a line of type {kind:?} does not belong here"))),
            }
        }
        Ok(None)
    }
}

impl Iterator for Reader {
    type Item = Result<CaseRecord, RecordError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = if self.failed { Ok(None) } else { self.next_case() };
        self.failed |= next.is_err();
        next.transpose()
    }
}
