//! `restore.jsonl`: the saved values, on disk before the writes that they guard.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use mbspec_link::UsbIdentity;
use mbspec_profile::document::FORMAT;
use mbspec_profile::file::ProfileFile;
use mbspec_profile::{PlcBits, Supplement};
use mbspec_record::{Lines, RecordError, Target};
use mbspec_wire::{Span, Table};
use serde::{Deserialize, Serialize};

use super::borrowed::Borrowed;
use crate::rig::RigFile;
use crate::s7::Endpoint;
use crate::{JOURNAL_FILE, RunError, restore_file};

/// The first line: what `restore` needs to reach the device again.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "type", rename = "restore")]
struct Opening {
    format: u32,
    profile: ProfileFile,
    target: Target,
    rig: Option<RigFile>,
    #[serde(default)]
    supplement: Supplement,
    #[serde(default)]
    origin: Origin,
    /// Whether each value that a register is sent has its entry.
    #[serde(default)]
    lists_patterns: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    plc: Option<Endpoint>,
}

/// What lay behind the target's name, which may lead elsewhere by the time that the values are put back.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Origin {
    #[default]
    Unknown,
    Usb {
        vendor_id: u16,
        product_id: u16,
        serial_number: Option<String>,
    },
    /// The command of `--exec`.
    Program(String),
}

impl std::fmt::Display for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unknown => f.write_str("unknown"),
            Self::Usb { vendor_id, product_id, serial_number } => {
                write!(f, "USB {vendor_id:04x}:{product_id:04x}")?;
                serial_number.as_ref().map_or(Ok(()), |number| write!(f, ", serial number {number}"))
            }
            Self::Program(command) => write!(f, "the program `{command}`"),
        }
    }
}

impl From<UsbIdentity> for Origin {
    fn from(usb: UsbIdentity) -> Self {
        Self::Usb { vendor_id: usb.vendor_id, product_id: usb.product_id, serial_number: usb.serial_number }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Entry {
    Saved {
        table: Table,
        at: u32,
        values: Vec<u16>,
    },
    /// Never written, and only kept to know the device by.
    Witness {
        table: Table,
        at: u32,
        values: Vec<u16>,
    },
    /// A write is about to be aimed at these addresses.
    Touched {
        table: Table,
        span: Span,
    },
    /// Holding registers are about to be sent these values.
    Pattern {
        at: u32,
        values: Vec<u16>,
    },
    /// Memory is about to be set from the PLC's side.
    Borrowed(Borrowed),
    Returned {
        place: PlcBits,
    },
    /// Every touched address holds its saved value again.
    Restored,
}

impl Entry {
    fn span(&self) -> Option<Span> {
        match self {
            Self::Saved { at, values, .. } | Self::Witness { at, values, .. } | Self::Pattern { at, values } => {
                Some(Span::from(*at..at.saturating_add(values.len() as u32)))
            }
            Self::Touched { span, .. } => Some(*span),
            Self::Borrowed(borrowed) => borrowed.addresses.map(|(_, span)| span),
            Self::Returned { .. } | Self::Restored => None,
        }
    }
}

pub struct Journal {
    /// `None` if nothing is to be kept beyond the run.
    path: Option<PathBuf>,
    opening: Opening,
    /// Made when there is first something to keep, so that a run without writes leaves none.
    file: Option<File>,
    is_done: bool,
}

impl Journal {
    pub fn new(folder: &Path, profile: ProfileFile, target: Target, rig: Option<RigFile>) -> Self {
        Self { path: Some(folder.join(JOURNAL_FILE)), ..Self::with(profile, target, rig) }
    }

    /// One that writes no file, for a simulated device.
    pub fn in_memory(profile: ProfileFile) -> Self {
        Self::with(profile, Target::Simulated, None)
    }

    fn with(profile: ProfileFile, target: Target, rig: Option<RigFile>) -> Self {
        let (supplement, origin) = (Supplement::default(), Origin::Unknown);
        let opening =
            Opening { format: FORMAT, profile, target, rig, supplement, origin, lists_patterns: true, plc: None };
        Self { path: None, opening, file: None, is_done: false }
    }

    /// Adds the rest of the profile, and what lies behind the target.
    pub fn describing(mut self, supplement: Supplement, origin: Origin) -> Self {
        (self.opening.supplement, self.opening.origin) = (supplement, origin);
        self
    }

    pub fn with_plc(mut self, plc: Option<Endpoint>) -> Self {
        self.opening.plc = plc;
        self
    }

    pub fn plc(&self) -> Option<&Endpoint> {
        self.opening.plc.as_ref()
    }

    pub(super) fn read(folder: &Path) -> Result<(Self, Vec<Entry>), RecordError> {
        let path = folder.join(JOURNAL_FILE);
        let mut lines = Lines::open(&path)?;
        let opening = lines.first("restore", "restore file")?;
        let mut entries: Vec<Entry> = Vec::new();
        while lines.advance()?.is_some() {
            let entry: Entry = lines.parse()?;
            if entry.span().is_some_and(|span| span.overlap(Span::ALL) != Some(span)) {
                return Err(lines.damaged("its addresses are not between 0 and 65535"));
            }
            if matches!(&entry, Entry::Borrowed(borrowed) if !borrowed.is_whole()) {
                return Err(lines.damaged("its bytes do not fit its place in the PLC"));
            }
            entries.push(entry);
        }
        let is_done = entries.iter().any(|entry| matches!(entry, Entry::Restored));
        Ok((Self { path: Some(path), opening, file: None, is_done }, entries))
    }

    pub fn supplement(&self) -> &Supplement {
        &self.opening.supplement
    }

    pub fn origin(&self) -> &Origin {
        &self.opening.origin
    }

    pub(super) fn lists_patterns(&self) -> bool {
        self.opening.lists_patterns
    }

    /// For a soak run, whose random values would make the file grow without end.
    pub(super) fn list_no_patterns(&mut self) {
        self.opening.lists_patterns = false;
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
    pub(super) fn append(&mut self, entries: &[Entry]) -> Result<(), RunError> {
        // Our own slave's memory does not outlive a power cut, so its values need not either.
        self.write(entries, self.opening.target.is_outside())
            .map_err(|source| RunError::Disk { what: JOURNAL_FILE, source })
    }

    /// For entries that only help to know the device again, and that a power cut may take.
    pub(super) fn append_lightly(&mut self, entries: &[Entry]) -> Result<(), RunError> {
        if entries.is_empty() || !self.opening.target.is_outside() {
            return Ok(());
        }
        self.write(entries, false).map_err(|source| RunError::Disk { what: JOURNAL_FILE, source })
    }

    fn write(&mut self, entries: &[Entry], is_durable: bool) -> io::Result<()> {
        let (Some(path), mut text) = (&self.path, Vec::new()) else { return Ok(()) };
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let is_new = !std::fs::metadata(path).is_ok_and(|file| file.len() > 0);
                let file = restore_file::open_at_end(path)?;
                if is_new {
                    serde_json::to_writer(&mut text, &self.opening)?;
                    text.push(b'\n');
                }
                if is_durable {
                    restore_file::sync_folders(path)?;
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
