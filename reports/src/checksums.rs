//! `SHA256SUMS`, in the form that `sha256sum --check` reads.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use mbspec_record::{RECORD_FILE, RecordError};
use sha2::{Digest, Sha256};

use crate::{ReportError, unwritable};

pub(crate) const FILE: &str = "SHA256SUMS";

pub(crate) fn in_hex(hasher: Sha256) -> String {
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) fn of_file(path: &Path) -> io::Result<String> {
    let (mut file, mut hasher, mut buffer) = (File::open(path)?, Sha256::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(in_hex(hasher)),
            count => hasher.update(&buffer[..count]),
        }
    }
}

pub(crate) fn of_record(folder: &Path) -> Result<String, ReportError> {
    let path = folder.join(RECORD_FILE);
    Ok(of_file(&path).map_err(|source| RecordError::Unreadable { path, source })?)
}

/// Each file's name and sum.
pub(crate) fn read(folder: &Path) -> io::Result<Vec<(String, String)>> {
    let text = mbspec_record::text::read(&folder.join(FILE), 1)?.content;
    let entry = |line: &str| {
        line.trim().split_once(' ').map(|(sum, name)| {
            (name.trim_start_matches([' ', '*']).trim_start_matches("./").to_owned(), sum.to_ascii_lowercase())
        })
    };
    Ok(text.lines().filter_map(entry).collect())
}

/// `known` has the names and sums of files that need not be read again.
pub(crate) fn write(folder: &Path, names: &[&str], known: &[(&str, &str)]) -> Result<(), ReportError> {
    // Making the reports again must not vouch for a record that has changed since the run.
    let kept = read(folder).unwrap_or_default().into_iter().find(|(name, _)| name == RECORD_FILE);
    let line = |&name: &&str| {
        let sum = match (&kept, known.iter().find(|&&(other, _)| other == name)) {
            (Some((_, sum)), _) if name == RECORD_FILE => sum.clone(),
            (_, Some(&(_, sum))) => sum.to_owned(),
            _ => of_file(&folder.join(name))?,
        };
        Ok(format!("{sum}  {name}\n"))
    };
    names
        .iter()
        .map(line)
        .collect::<io::Result<String>>()
        .and_then(|text| fs::write(folder.join(FILE), text))
        .map_err(unwritable(folder.join(FILE)))
}
