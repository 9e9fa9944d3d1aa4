//! Keeps a served station from hearing its own replies through an adapter that echoes.

use std::time::Duration;

use crate::Echo;

/// How long after a transmission its echo may still be in the adapter.
const ECHO_WINDOW: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub struct EchoFilter {
    echo: Echo,
    sent: Vec<u8>,
    /// Received bytes that match the start of `sent` so far.
    held: Vec<u8>,
    expiry: Duration,
}

impl EchoFilter {
    pub fn new(echo: Echo) -> Self {
        Self { echo, sent: Vec::new(), held: Vec::new(), expiry: Duration::ZERO }
    }

    pub fn sent(&mut self, now: Duration, bytes: &[u8]) {
        if self.echo != Echo::Absent {
            self.sent.extend_from_slice(bytes);
            self.expiry = now + ECHO_WINDOW;
        }
    }

    /// What is left of `bytes` for the station.
    pub fn filter(&mut self, now: Duration, bytes: &[u8]) -> Vec<u8> {
        self.held.extend_from_slice(bytes);
        if !self.sent.is_empty() {
            let in_time = now <= self.expiry || self.echo == Echo::Present;
            let matches = in_time && self.held.iter().zip(&self.sent).all(|(heard, sent)| heard == sent);
            if matches && self.held.len() < self.sent.len() {
                return Vec::new();
            }
            self.held.drain(..if matches { self.sent.len() } else { 0 });
            if self.echo == Echo::Unknown {
                self.echo = if matches { Echo::Present } else { Echo::Absent };
            }
            self.sent.clear();
        }
        std::mem::take(&mut self.held)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_echo_in_pieces_is_removed() {
        let mut filter = EchoFilter::new(Echo::Unknown);
        filter.sent(Duration::ZERO, &[1, 2, 3]);
        assert_eq!(filter.filter(Duration::ZERO, &[1, 2]), []);
        assert_eq!(filter.filter(Duration::ZERO, &[3, 9]), [9]);
    }

    #[test]
    fn a_request_that_begins_like_the_reply_is_kept_and_settles_the_question() {
        let mut filter = EchoFilter::new(Echo::Unknown);
        filter.sent(Duration::ZERO, &[1, 2, 3]);
        assert_eq!(filter.filter(Duration::ZERO, &[1, 2]), []);
        assert_eq!(filter.filter(Duration::ZERO, &[7]), [1, 2, 7]);
        filter.sent(Duration::ZERO, &[4]);
        assert_eq!(filter.filter(Duration::ZERO, &[4]), [4]);
    }
}
