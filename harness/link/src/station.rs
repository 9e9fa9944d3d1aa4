//! The far end of a link, free of sockets and clocks.

use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal<'a> {
    Bytes(&'a [u8]),
    /// A character with a parity or framing error.
    BadCharacter(u8),
    Break,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// Begins at this time, or at once if it has passed.
    Send { at: Duration, bytes: Vec<u8> },
    /// Ends the connection once all that came before has been sent.
    Close,
}

pub trait Station: Send {
    /// `now` is when the signal's last character ended.
    fn hear(&mut self, now: Duration, signal: Signal<'_>, actions: &mut Vec<Action>);

    /// When it wants [`Self::wake`] called, if nothing is heard first.
    fn alarm(&self) -> Option<Duration>;

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>);

    /// Whether it would only collect further characters of this length that follow without a pause. A simulated line
    /// may then give it many at once, which is quicker.
    fn only_collects(&self, _character: Duration) -> bool {
        false
    }
}

/// Gives the station for a new connection at this time, or `None` to turn it away.
pub type Acceptor = Box<dyn FnMut(Duration) -> Option<Box<dyn Station>> + Send>;
