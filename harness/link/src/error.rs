//! The rig's troubles, each with its likely cause.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("there is no port {0}. Is the adapter plugged in? `mbspec ports` lists the ports that exist")]
    NoSuchPort(String),
    #[error(
        "port {0} is in use by another program. Close that one first; ModemManager and terminal programs are the usual holders"
    )]
    Busy(String),
    #[error(
        "no permission to open {0}. Add yourself to the group that owns it (often dialout or uucp) and log in again"
    )]
    Denied(String),
    #[error("{0} is not a serial port. `mbspec ports` lists the ports that exist")]
    NotAPort(String),
    #[error("port {port} cannot {action}: {source}")]
    Unsupported { port: String, action: &'static str, source: io::Error },
    #[error("{0}")]
    NoSuchAdapter(String),
    #[error("lost {name}: {source}. Was the cable pulled, or did the program at the far end stop?")]
    Lost { name: String, source: io::Error },
    #[error(
        "cannot connect to {address}: {source}. Check the address and port, and that the server is running and has a free connection"
    )]
    Unreachable { address: String, source: io::Error },
    #[error("cannot {action}: {source}")]
    System { action: String, source: io::Error },
    #[error("this link cannot send a bad character or a BREAK")]
    CannotDisturb,
}

impl LinkError {
    pub(crate) fn system(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |source| Self::System { action: action.into(), source }
    }

    pub(crate) fn lost(name: &str, source: io::Error) -> Self {
        Self::Lost { name: name.to_owned(), source }
    }
}
