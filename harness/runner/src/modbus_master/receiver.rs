//! Taking a master's requests off the link.

use std::time::Duration;

use mbspec_link::{Arrival, Echo, EchoFilter, Link, LinkError};
use mbspec_suites::{Content, Piece};
use mbspec_wire::{Framing, Length, Line};

/// Bytes beyond so many with no frame in them are one bad request.
const MOST_BYTES: usize = 1024;

pub(super) enum Heard {
    Nothing,
    /// With the time of its first bytes. It need not be a good frame.
    Frame(Vec<u8>, Duration),
    Closed,
}

pub(super) struct Receiver<'a> {
    pub(super) link: Box<dyn Link + 'a>,
    framing: Framing,
    echo: EchoFilter,
    bytes: Vec<u8>,
    first_at: Duration,
    last_at: Duration,
    /// After this long, what is no frame yet will not become one.
    patience: Duration,
}

impl<'a> Receiver<'a> {
    pub(super) fn new(link: Box<dyn Link + 'a>, framing: Framing, line: Line, echo: Echo) -> Self {
        let traits = link.traits();
        let patience = 2 * line.frame_gap()
            + 2 * traits.resolution
            + if framing.is_rtu() { Duration::ZERO } else { Duration::from_millis(100) };
        Self {
            link,
            framing,
            echo: EchoFilter::new(echo),
            bytes: Vec::new(),
            first_at: Duration::ZERO,
            last_at: Duration::ZERO,
            patience,
        }
    }

    pub(super) fn is_within_a_frame(&self) -> bool {
        !self.bytes.is_empty()
    }

    pub(super) fn send(&mut self, piece: &Piece) -> Result<(), LinkError> {
        match piece.content {
            Content::BadCharacter(byte) => self.link.disturb(mbspec_link::Disturbance::BadCharacter(byte))?,
            _ => self.link.send(piece.bytes())?,
        }
        self.echo.sent(self.link.now(), piece.bytes());
        Ok(())
    }

    /// Closes the connection, and is ready for the next. On a pty of ours, clears what the master left.
    pub(super) fn hang_up(&mut self) -> Result<(), LinkError> {
        self.bytes.clear();
        self.link.hang_up();
        self.link.dial()
    }

    pub(super) fn listen(&mut self, deadline: Duration) -> Result<Heard, LinkError> {
        if self.frame_len().is_none() {
            let mut more = Vec::new();
            match self.link.receive(&mut more, deadline)? {
                Arrival::Closed => return self.hang_up().map(|()| Heard::Closed),
                Arrival::Bytes => {
                    self.last_at = self.link.now();
                    if self.bytes.is_empty() {
                        self.first_at = self.last_at;
                    }
                    self.bytes.extend(self.echo.filter(self.last_at, &more));
                }
                Arrival::Quiet if self.link.now() > self.last_at + self.patience => {
                    return Ok(self.take(self.bytes.len()));
                }
                Arrival::Quiet => {}
            }
        }
        Ok(self.take(self.frame_len().unwrap_or(0)))
    }

    fn take(&mut self, length: usize) -> Heard {
        let mut frame: Vec<u8> = self.bytes.drain(..length).collect();
        // A line that floats gives 00 bytes between frames.
        if self.link.traits().is_physical() && self.framing.decode(&frame).is_err() {
            frame.drain(..frame.iter().take_while(|&&byte| byte == 0).count());
        }
        let first_at = if length > 0 { std::mem::replace(&mut self.first_at, self.last_at) } else { self.first_at };
        if frame.is_empty() { Heard::Nothing } else { Heard::Frame(frame, first_at) }
    }

    /// Of a whole frame at the start. On a shared bus that may be another slave's reply.
    fn frame_len(&self) -> Option<usize> {
        let (framing, bytes) = (self.framing, &self.bytes);
        let is_whole = |&length: &usize| {
            bytes.get(..length).is_some_and(|frame| !framing.is_rtu() || framing.decode(frame).is_ok())
        };
        let stated = |length: Length| match length {
            Length::Exactly(length) => Some(length),
            Length::Unknown => Some(bytes.len()),
            Length::Pending => None,
        };
        let is_all_here = matches!(framing.request_len(bytes), Length::Exactly(length) if length <= bytes.len());
        let as_reply = || stated(framing.reply_len(bytes)).filter(|_| is_all_here).filter(is_whole);
        stated(framing.request_len(bytes))
            .filter(is_whole)
            .or_else(as_reply)
            .or((bytes.len() >= MOST_BYTES).then_some(bytes.len()))
    }
}
