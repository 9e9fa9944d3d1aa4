//! Reading a record while it is still being written.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use mbspec_record::{Protocol, RECORD_FILE, Reader, RecordError};
use sha2::{Digest, Sha256};

use crate::checksums;

const POLL: Duration = Duration::from_millis(5);

/// Whether the run may still add to its record, and the checksum of what has been read of it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Growth {
    has_ended: Arc<AtomicBool>,
    hasher: Arc<Mutex<Sha256>>,
}

impl Growth {
    pub(crate) fn end(&self) {
        self.has_ended.store(true, Ordering::Release);
    }

    pub(crate) fn checksum(&self) -> String {
        checksums::in_hex(self.hasher.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }

    /// A reader that waits for further lines until [`Self::end`].
    pub(crate) fn follow<P: Protocol>(&self, folder: &Path) -> Result<Reader<P>, RecordError> {
        let path = folder.join(RECORD_FILE);
        match File::open(&path) {
            Ok(file) => Reader::from_source(Growing { file, growth: self.clone() }),
            Err(source) => Err(RecordError::Unreadable { path, source }),
        }
    }
}

struct Growing {
    file: File,
    growth: Growth,
}

impl Read for Growing {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            // Looked at first, so that nothing written before the end is missed.
            let has_ended = self.growth.has_ended.load(Ordering::Acquire);
            match self.file.read(buffer)? {
                0 if !has_ended => std::thread::sleep(POLL),
                count => {
                    self.growth.hasher.lock().unwrap_or_else(PoisonError::into_inner).update(&buffer[..count]);
                    return Ok(count);
                }
            }
        }
    }
}

/// Ends the growth also if the run panics, since its readers would wait for ever.
pub(crate) struct Ending<'a>(pub(crate) &'a Growth);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}
