//! Why a run ends early.

use mbspec_link::LinkError;

/// What keeps a run from going on.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("{0}")]
    NoDevice(String),
    #[error("interrupted")]
    Interrupted,
    #[error("cannot write {what}: {source}")]
    Disk { what: &'static str, source: std::io::Error },
}
