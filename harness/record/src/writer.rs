//! Writing a record line by line.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::scribe::{Copies, Line, Scribe};
use crate::{BaselineResult, CaseRecord, Header, Protocol, RECORD_FILE, Summary};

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

/// A line with more keys than its released type has.
#[derive(Serialize)]
struct Extended<'a, L, M> {
    #[serde(flatten)]
    line: &'a L,
    #[serde(flatten)]
    more: M,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Observation<T> {
    pub(crate) observed: Option<T>,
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
