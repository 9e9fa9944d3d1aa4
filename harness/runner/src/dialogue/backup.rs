//! Saving a device's values before they are overwritten, and putting them back.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use mbspec_record::{FORMAT, Lines, RecordError, check_format};
use mbspec_suites::dialogue::{Exchange, Item, Room};
use serde::{Deserialize, Serialize};

use super::{Live, Lost};
use crate::{JOURNAL_FILE, RunError, restore_file};

/// Restoring is the most patient thing that a run does.
const TRIES: u32 = 6;
const PAUSE: Duration = Duration::from_millis(200);
/// For a write that shows late.
const LANDING: Duration = Duration::from_millis(60);

/// A line of the restore file. The run's record has the profile and the target.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Entry {
    Parameters {
        format: u32,
    },
    Saved {
        item: Item,
        value: u32,
    },
    /// It is about to be written.
    Touched {
        item: Item,
    },
    Back {
        item: Item,
    },
}

#[derive(Default)]
pub struct Backup {
    /// Where the restore file is, if one is kept.
    folder: Option<PathBuf>,
    file: Option<File>,
    saved: BTreeMap<Item, u32>,
    is_made: bool,
    /// All that was ever written, and what of it is not known to be back.
    touched: BTreeSet<Item>,
    outstanding: BTreeSet<Item>,
    /// Whether anything has been written since all values were last compared.
    needs_sweep: bool,
}

/// A value that no run has written, and that is not as it was saved.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Mismatch {
    pub item: Item,
}

fn unwritable(source: io::Error) -> RunError {
    RunError::Disk { what: JOURNAL_FILE, source }
}

/// A value counts once two reads agree on it.
fn read<R: Room>(live: &mut Live<'_, R>, log: &mut Vec<Exchange>, item: Item) -> Result<Option<u32>, RunError> {
    let mut last = None;
    for _ in 0..3 {
        let value = live.talk(log, |profile, talk| R::read_item(profile, item, talk))?.outcome.ok();
        if value.is_some() && value == last {
            return Ok(value);
        }
        last = value;
    }
    Ok(None)
}

impl Backup {
    pub fn kept_in(folder: &Path) -> Self {
        Self { folder: Some(folder.to_owned()), ..Self::default() }
    }

    /// What a run has left in its folder. A line that was cut off counts for nothing.
    pub fn resume(folder: &Path) -> Result<Self, RecordError> {
        let (path, mut backup) = (folder.join(JOURNAL_FILE), Self::kept_in(folder));
        let mut lines = match Lines::open(&path) {
            Err(RecordError::NoRun(_)) => return Ok(backup),
            other => other?,
        };
        while lines.advance()?.is_some() {
            let entry: Entry = lines.parse()?;
            if let Entry::Parameters { format } = entry {
                check_format("restore file", Some(format.into())).map_err(|error| lines.damaged(error.to_string()))?;
            }
            backup.apply(&entry);
        }
        Ok(backup)
    }

    fn apply(&mut self, entry: &Entry) {
        match *entry {
            Entry::Parameters { .. } => self.is_made = true,
            Entry::Saved { item, value } => _ = self.saved.insert(item, value),
            Entry::Touched { item } => {
                self.touched.insert(item);
                self.outstanding.insert(item);
            }
            Entry::Back { item } => _ = self.outstanding.remove(&item),
        }
    }

    /// It is on the disk when this returns.
    fn note(&mut self, entry: &Entry) -> Result<(), RunError> {
        self.apply(entry);
        let Some(folder) = &self.folder else { return Ok(()) };
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let path = folder.join(JOURNAL_FILE);
                let file = restore_file::open_at_end(&path).map_err(unwritable)?;
                restore_file::sync_folders(&path).map_err(unwritable)?;
                none.insert(file)
            }
        };
        let line = serde_json::to_string(entry).map_err(|error| unwritable(error.into()))? + "\n";
        file.write_all(line.as_bytes()).and_then(|()| file.sync_data()).map_err(unwritable)
    }

    pub fn touched(&self) -> u64 {
        self.touched.len() as u64
    }

    pub fn lost(&self) -> Vec<Lost> {
        self.outstanding.iter().filter_map(|&item| Some(Lost { item, saved: *self.saved.get(&item)? })).collect()
    }

    /// Counts all that was ever written as not yet back.
    pub fn again(&mut self) {
        self.outstanding.clone_from(&self.touched);
    }

    /// Readies these to be written. If one has no trusted value, it returns that one and readies none.
    pub(super) fn cover<R: Room>(
        &mut self,
        live: &mut Live<'_, R>,
        log: &mut Vec<Exchange>,
        items: &[Item],
    ) -> Result<Option<Item>, RunError> {
        if !items.is_empty() && !self.is_made {
            self.note(&Entry::Parameters { format: FORMAT })?;
            for item in R::items(live.profile) {
                if let Some(value) = read(live, log, item)? {
                    self.note(&Entry::Saved { item, value })?;
                }
            }
        }
        if let Some(&unsaved) = items.iter().find(|item| !self.saved.contains_key(item)) {
            return Ok(Some(unsaved));
        }
        self.needs_sweep |= !items.is_empty();
        for &item in items {
            self.note(&Entry::Touched { item })?;
        }
        Ok(None)
    }

    /// Finds what a stray write has changed, so that it is put back too.
    pub(super) fn sweep<R: Room>(&mut self, live: &mut Live<'_, R>, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        if !std::mem::take(&mut self.needs_sweep) {
            return Ok(());
        }
        for (item, saved) in self.saved.clone() {
            if read(live, log, item)?.is_some_and(|value| value != saved) {
                self.note(&Entry::Touched { item })?;
            }
        }
        Ok(())
    }

    /// Whether the device at hand is the one that the values were saved from, as far as the others can tell.
    pub fn mismatch<R: Room>(&self, live: &mut Live<'_, R>) -> Result<Option<Mismatch>, RunError> {
        for (&item, &saved) in self.saved.iter().filter(|(item, _)| !self.outstanding.contains(item)) {
            if read(live, &mut Vec::new(), item)?.is_some_and(|value| value != saved) {
                return Ok(Some(Mismatch { item }));
            }
        }
        Ok(None)
    }

    /// Once through. It writes only what differs, and takes nothing for back that it has not read.
    pub(super) fn put_back<R: Room>(
        &mut self,
        live: &mut Live<'_, R>,
        log: &mut Vec<Exchange>,
    ) -> Result<(), RunError> {
        for Lost { item, saved } in self.lost() {
            let mut value = read(live, log, item)?;
            if value != Some(saved) {
                live.talk(log, |profile, talk| R::write_item(profile, item, saved, talk))?;
                value = read(live, log, item)?;
            }
            if value == Some(saved) {
                self.note(&Entry::Back { item })?;
            }
        }
        Ok(())
    }

    pub fn restore<R: Room>(&mut self, live: &mut Live<'_, R>, log: &mut Vec<Exchange>) -> Result<(), RunError> {
        if self.needs_sweep {
            live.link.pause_until(live.link.now() + LANDING);
            self.sweep(live, log)?;
        }
        for tries in 0..TRIES {
            if self.outstanding.is_empty() {
                break;
            }
            live.link.pause_until(live.link.now() + PAUSE * tries);
            live.talk(log, R::recover)?;
            self.put_back(live, log)?;
        }
        Ok(())
    }
}
