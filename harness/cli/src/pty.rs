//! A new pty that users find by a symbolic link.

use std::path::{Path, PathBuf};

use mbspec_link::Pty;

use crate::exit::Failure;

/// It goes when we do.
pub(crate) struct Symlink(PathBuf);

impl Drop for Symlink {
    fn drop(&mut self) {
        // One that is left behind is replaced by the next `serve`.
        let _ = std::fs::remove_file(&self.0);
    }
}

/// The link is kept in `link`.
pub(crate) fn linked_at(path: &Path, link: &mut Option<Symlink>) -> Result<Pty, Failure> {
    let pty = Pty::new()?;
    // A link to a pty that is newer than the link is left over from a killed `serve`, and its number has been reused.
    let changed = |metadata: std::fs::Metadata| {
        (std::os::unix::fs::MetadataExt::ctime(&metadata), std::os::unix::fs::MetadataExt::ctime_nsec(&metadata))
    };
    let is_stale = |target: PathBuf| {
        target.parent() == pty.path().parent()
            && (target == pty.path()
                || std::fs::metadata(&target)
                    .map_or(true, |now| std::fs::symlink_metadata(path).is_ok_and(|then| changed(now) > changed(then))))
    };
    if std::fs::read_link(path).is_ok_and(is_stale) {
        drop(Symlink(path.to_owned()));
    }
    std::os::unix::fs::symlink(pty.path(), path).map_err(|error| {
        Failure::input(format!(
            "cannot make the link {}: {error}. Give a path at which there is nothing yet",
            path.display()
        ))
    })?;
    *link = Some(Symlink(path.to_owned()));
    Ok(pty)
}
