//! Reading a record line by line, so that it needs no memory for the whole.

use std::io::Read;
use std::path::Path;

use serde::Deserialize;

use crate::writer::Observation;
use crate::{BaselineResult, CaseRecord, Copies, Header, Lines, Protocol, RECORD_FILE, RecordError, Summary};

#[derive(Deserialize)]
struct Compared {
    baseline: Option<BaselineResult>,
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
