//! `restore.jsonl`: the saved values, on disk before the writes that they guard.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use mbspec_profile::document::FORMAT;
use mbspec_profile::file::ProfileFile;
use mbspec_wire::{Span, Table};
use serde::{Deserialize, Serialize};

use super::{Cells, Saved};
use crate::record::{Lines, RecordError, Target};
use crate::rig::RigFile;

pub const JOURNAL_FILE: &str = "restore.jsonl";

/// The first line: what `restore` needs to reach the device again.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "type", rename = "restore")]
struct Opening {
    format: u32,
    profile: ProfileFile,
    target: Target,
    rig: Option<RigFile>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Entry {
    Saved {
        table: Table,
        at: u32,
        values: Vec<u16>,
    },
    /// A write is about to be aimed at these cells.
    Touched {
        table: Table,
        span: Span,
    },
    /// Every touched cell holds its saved value again.
    Restored,
}

pub struct Journal {
    path: PathBuf,
    opening: Opening,
    /// Made when there is first something to keep, so that a run without writes leaves none.
    file: Option<File>,
    is_done: bool,
}

impl Journal {
    pub fn new(folder: &Path, profile: ProfileFile, target: Target, rig: Option<RigFile>) -> Self {
        Self {
            path: folder.join(JOURNAL_FILE),
            opening: Opening { format: FORMAT, profile, target, rig },
            file: None,
            is_done: false,
        }
    }

    pub(super) fn read(folder: &Path) -> Result<(Self, Saved, Cells), RecordError> {
        let path = folder.join(JOURNAL_FILE);
        let mut lines = Lines::open(&path)?;
        let opening = lines.first("restore", "restore file")?;
        let (mut saved, mut touched, mut is_done) = (Saved::new(), Cells::default(), false);
        while lines.advance()?.is_some() {
            let fits = |span: Span| {
                if span.overlap(Span::ALL) == Some(span) {
                    Ok(span)
                } else {
                    Err(lines.damaged("its addresses are not between 0 and 65535"))
                }
            };
            match lines.parse()? {
                Entry::Saved { table, at, values } => saved.extend(
                    fits(Span::at(at, values.len() as u32))?.addresses().map(|address| (table, address)).zip(values),
                ),
                Entry::Touched { table, span } => touched.extend([(table, fits(span)?)]),
                Entry::Restored => is_done = true,
            }
        }
        Ok((Self { path, opening, file: None, is_done }, saved, touched))
    }

    pub fn profile(&self) -> &ProfileFile {
        &self.opening.profile
    }

    pub fn target(&self) -> &Target {
        &self.opening.target
    }

    pub fn rig(&self) -> Option<&RigFile> {
        self.opening.rig.as_ref()
    }

    /// Whether the values have been put back already.
    pub fn is_done(&self) -> bool {
        self.is_done
    }

    /// Returns once the entries are on the disk.
    pub(super) fn append(&mut self, entries: &[Entry]) -> io::Result<()> {
        let mut text = Vec::new();
        // Our own slave's memory does not outlive a power cut, so its values need not either.
        let is_durable = self.opening.target.is_outside();
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let existing = std::fs::read(&self.path).unwrap_or_default();
                let file = OpenOptions::new().create(true).append(true).open(&self.path)?;
                // A line that a kill cut off must not run into the next.
                file.set_len(existing.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end as u64 + 1))?;
                if existing.is_empty() {
                    serde_json::to_writer(&mut text, &self.opening)?;
                    text.push(b'\n');
                }
                if is_durable && cfg!(unix) {
                    self.path
                        .canonicalize()?
                        .ancestors()
                        .skip(1)
                        .take(2)
                        .try_for_each(|folder| File::open(folder)?.sync_all())?;
                }
                none.insert(file)
            }
        };
        for entry in entries {
            serde_json::to_writer(&mut text, entry)?;
            text.push(b'\n');
        }
        file.write_all(&text)?;
        if is_durable { file.sync_data() } else { Ok(()) }
    }
}
