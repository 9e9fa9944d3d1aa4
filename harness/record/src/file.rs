//! Writing and reading a record line by line, so that neither needs memory for the whole.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::scribe::{Copies, Line, Scribe};
use crate::{BaselineResult, CaseRecord, Header, Lines, Protocol, RECORD_FILE, RecordError, Summary};

type Compare = Box<dyn FnOnce() -> io::Result<BaselineResult>>;

/// Each line goes to the system whole and at once, so a killed run leaves a readable record.
pub struct Writer<P: Protocol> {
    sink: Sink,
    /// While it is there, it writes to the sink in our place.
    scribe: Option<Scribe<P>>,
    line: Vec<u8>,
    compare: Option<Compare>,
}

enum Sink {
    File(File),
    Other(Box<dyn Write>),
    Discarded,
}

#[derive(Serialize)]
struct Tagged<'a, S> {
    r#type: &'static str,
    #[serde(flatten)]
    summary: &'a S,
    #[serde(skip_serializing_if = "Option::is_none")]
    baseline: Option<BaselineResult>,
}

#[derive(Deserialize)]
struct Compared {
    baseline: Option<BaselineResult>,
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

fn append(text: &mut Vec<u8>, line: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *text, line)?;
    text.push(b'\n');
    Ok(())
}

pub(crate) fn append_case<P: Protocol>(
    text: &mut Vec<u8>,
    case: &CaseRecord<P>,
    observed: Option<&P::Observed>,
) -> io::Result<()> {
    match observed {
        None => append(text, case),
        Some(_) => append(text, &Extended { line: case, more: Observation { observed } }),
    }
}

impl<P: Protocol> Writer<P> {
    pub fn new(sink: impl Write + 'static) -> Self {
        Self::to(Sink::Other(Box::new(sink)))
    }

    fn to(sink: Sink) -> Self {
        Self { sink, scribe: None, line: Vec::new(), compare: None }
    }

    /// For a run whose listener hears all that is wanted of it.
    pub fn discarding() -> Self {
        Self::to(Sink::Discarded)
    }

    /// Fails if the folder already holds a record.
    pub fn create(folder: &Path) -> io::Result<Self> {
        File::create_new(folder.join(RECORD_FILE)).map(Sink::File).map(Self::to)
    }

    /// Leaves the writing of a record that [`Self::create`] has made to another thread, until [`Self::end`].
    /// Somebody must take the copies, or drop them.
    pub fn write_beside(&mut self) -> Option<Copies<P>>
    where
        CaseRecord<P>: Send,
        P::Observed: Send,
    {
        let Sink::File(file) = &self.sink else { return None };
        let (scribe, copies) = Scribe::start(file.try_clone().ok()?);
        self.scribe = Some(scribe);
        Some(copies)
    }

    pub fn write(&mut self, line: &impl Serialize) -> io::Result<()> {
        self.write_line(&|text| append(text, line))
    }

    fn write_line(&mut self, append: &dyn Fn(&mut Vec<u8>) -> io::Result<()>) -> io::Result<()> {
        let sink: &mut dyn Write = match &mut self.sink {
            Sink::File(file) => file,
            Sink::Other(sink) => sink,
            Sink::Discarded => return Ok(()),
        };
        self.line.clear();
        append(&mut self.line)?;
        let Some(scribe) = self.scribe.take() else { return sink.write_all(&self.line) };
        self.scribe = Some(scribe.add(Line::Other(self.line.clone()))?);
        Ok(())
    }

    /// The first line, with the sections of the profile that a header has no room for.
    pub fn begin(&mut self, header: &Header<P>, supplement: &P::Supplement) -> io::Result<()> {
        self.write(&Extended { line: header, more: supplement })
    }

    pub fn case(&mut self, case: &CaseRecord<P>, observed: Option<&P::Observed>) -> io::Result<()> {
        if self.scribe.is_some() {
            return self.take_case(case.clone(), observed.cloned());
        }
        self.write_line(&|text| append_case(text, case, observed))
    }

    /// As [`Self::case`], which would have to copy it for another thread.
    pub fn take_case(&mut self, case: CaseRecord<P>, observed: Option<P::Observed>) -> io::Result<()> {
        let Some(scribe) = self.scribe.take() else { return self.case(&case, observed.as_ref()) };
        self.scribe = Some(scribe.add(Line::Case((case, observed)))?);
        Ok(())
    }

    /// `compare` is called when all the cases have been written, and what it gives goes into the last line.
    pub fn compare_at_end(&mut self, compare: impl FnOnce() -> io::Result<BaselineResult> + 'static) {
        self.compare = Some(Box::new(compare));
    }

    pub fn end(&mut self, summary: &Summary<P>, finished: bool) -> io::Result<()> {
        if let Some(scribe) = self.scribe.take() {
            scribe.finish()?;
        }
        let (baseline, compared) = match self.compare.take().map(|compare| compare()).transpose() {
            Ok(baseline) => (baseline, Ok(())),
            Err(error) => (None, Err(error)),
        };
        let r#type = if finished && compared.is_ok() { "summary" } else { "stop" };
        self.write(&Tagged { r#type, summary, baseline }).and(compared)
    }
}

/// Gives the cases of a record in order.
pub struct Reader<P: Protocol> {
    lines: Lines,
    pub header: Header<P>,
    /// The rest of the header's profile.
    pub supplement: P::Supplement,
    /// Of the case given last.
    pub observed: Option<P::Observed>,
    /// Set once the cases have run out, if the record has a last line.
    pub summary: Option<Summary<P>>,
    /// Whether that line is a summary, and not a stop.
    pub finished: bool,
    /// Set with the summary, if the run had a baseline.
    pub baseline: Option<BaselineResult>,
    failed: bool,
    skips_exchanges_of_passes: bool,
    copies: Option<Copies<P>>,
}

impl<P: Protocol> Reader<P> {
    pub fn open(folder: &Path) -> Result<Self, RecordError> {
        Self::begin(Lines::open(&folder.join(RECORD_FILE))?)
    }

    pub fn from_source(source: impl Read + 'static) -> Result<Self, RecordError> {
        Self::begin(Lines::new(Path::new(RECORD_FILE), source))
    }

    fn begin(mut lines: Lines) -> Result<Self, RecordError> {
        let (header, supplement) = (lines.first("run", "record")?, lines.parse()?);
        Ok(Self {
            header,
            supplement,
            observed: None,
            lines,
            summary: None,
            finished: false,
            baseline: None,
            failed: false,
            skips_exchanges_of_passes: false,
            copies: None,
        })
    }

    /// For a reader that needs frames only to show findings. They are most of a record.
    pub fn without_exchanges_of_passes(self) -> Self {
        Self { skips_exchanges_of_passes: true, ..self }
    }

    /// For a record that is still being written, and of which no case has been read.
    pub fn with_copies(self, copies: Option<Copies<P>>) -> Self {
        Self { copies, ..self }
    }

    /// For a case that is no longer needed. If it is a copy, that speeds its writer up.
    pub fn give_back(&self, case: CaseRecord<P>) {
        if let Some(copies) = &self.copies {
            copies.give_back(case);
        }
    }

    /// The line of the case given last.
    pub fn line(&self) -> u64 {
        self.lines.number()
    }

    fn next_case(&mut self) -> Result<Option<CaseRecord<P>>, RecordError> {
        while let Some(kind) = self.lines.advance()? {
            match kind.as_str() {
                _ if self.summary.is_some() => return Err(self.lines.damaged("it follows the record's last line")),
                "case" if let Some((case, observed)) = self.copies.as_ref().and_then(Copies::next) => {
                    self.observed = observed;
                    return Ok(Some(case));
                }
                "case" => {
                    if self.skips_exchanges_of_passes {
                        self.lines.drop_exchanges_of_a_pass();
                    }
                    let case = self.lines.parse()?;
                    self.observed = if self.lines.is_plain_case() {
                        None
                    } else {
                        self.lines.parse::<Observation<P::Observed>>()?.observed
                    };
                    return Ok(Some(case));
                }
                "summary" | "stop" => {
                    (self.summary, self.finished) = (Some(self.lines.parse()?), kind == "summary");
                    self.baseline = self.lines.parse::<Compared>()?.baseline;
                }
                _ => return Err(self.lines.damaged(format!("a line of type {kind:?} does not belong here"))),
            }
        }
        Ok(None)
    }
}

impl<P: Protocol> Iterator for Reader<P> {
    type Item = Result<CaseRecord<P>, RecordError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = if self.failed { Ok(None) } else { self.next_case() };
        self.failed |= next.is_err();
        next.transpose()
    }
}

/// The `family` of the profile that the run in `folder` was made with, if its record states one.
pub fn family_of_run(folder: &Path) -> Option<String> {
    #[derive(Deserialize)]
    struct Profile {
        family: String,
    }
    #[derive(Deserialize)]
    struct FirstLine {
        profile: Profile,
    }
    let first: FirstLine = Lines::open(&folder.join(RECORD_FILE)).ok()?.first("run", "record").ok()?;
    Some(first.profile.family)
}
