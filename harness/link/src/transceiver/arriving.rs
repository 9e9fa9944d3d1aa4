//! What has come in since the last transmission, with the adapter's echo told from the device's own bytes.

use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EchoEnd {
    /// What has come so far could still be the echo's beginning.
    Pending,
    /// The device's own bytes begin here: at 0 if there was no echo.
    At(usize),
}

#[derive(Debug)]
pub struct Arriving {
    pub(super) raw: Vec<u8>,
    /// What the adapter would echo.
    pub(super) sent: Vec<u8>,
    pub(super) echo_end: EchoEnd,
    pub(super) first_at: Option<Duration>,
    pub(super) closed: bool,
}

impl Arriving {
    /// A device that babbles is cut off after this many bytes.
    pub const MOST_BYTES: usize = 2048;

    /// The device's own bytes.
    pub fn bytes(&self) -> &[u8] {
        match self.echo_end {
            EchoEnd::Pending => &[],
            EchoEnd::At(end) => self.raw.get(end..).unwrap_or_default(),
        }
    }

    /// When the device's first byte came, or its close. A stray 00 on a serial link is no first byte.
    pub fn first_at(&self) -> Option<Duration> {
        self.first_at
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    /// Where an echo of what was sent ends, if one begins within the first `zeros` stray bytes.
    pub(super) fn end_of_matching_echo(&self, zeros: usize) -> Option<usize> {
        let begins_echo =
            |&offset: &usize| self.raw[offset..].iter().zip(&self.sent).all(|(heard, sent)| heard == sent);
        (0..=zeros).find(begins_echo).map(|offset| offset + self.sent.len())
    }
}
