//! Opening a restore file to add to it.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek, SeekFrom};
use std::path::Path;

/// Makes the file if there is none. A line that a kill cut off is dropped, since it must not run into the next.
pub(crate) fn open_at_end(path: &Path) -> io::Result<File> {
    let existing = std::fs::read(path).unwrap_or_default();
    // Windows does not let a file be shortened that was opened to append.
    let mut file = OpenOptions::new().create(true).write(true).truncate(false).open(path)?;
    file.set_len(existing.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end as u64 + 1))?;
    file.seek(SeekFrom::End(0))?;
    Ok(file)
}

/// So that a power cut takes neither the file's name nor its folder's.
pub(crate) fn sync_folders(path: &Path) -> io::Result<()> {
    if cfg!(unix) {
        for folder in path.canonicalize()?.ancestors().skip(1).take(2) {
            File::open(folder)?.sync_all()?;
        }
    }
    Ok(())
}
