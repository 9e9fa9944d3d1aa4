//! Finding the reply in what arrived, and naming what else is there.

use mbspec_wire::{Adu, FrameError, Framing, Length, pdu};

use crate::modbus_slave::record::Exchange;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Garble {
    /// It stops short, by this many bytes if its length can be told.
    Cut(Option<usize>),
    /// It would be a good frame if it began with the right address.
    FirstByte,
    Other(FrameError),
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Heard {
    pub frame: Option<Adu>,
    /// Set if there are bytes, other than stray zeros, but no frame.
    pub garble: Option<Garble>,
    /// Whether 00 bytes lie around the frame on a serial link, or are all there is.
    pub zeros: bool,
    /// How many other bytes come before and after the frame.
    pub before: usize,
    pub after: usize,
}

impl Heard {
    pub fn is_silence(&self) -> bool {
        self.frame.is_none() && self.garble.is_none()
    }

    /// One good frame, with at most zeros around it.
    pub fn is_clean(&self) -> bool {
        self.frame.is_some() && self.before + self.after == 0
    }
}

fn leading_zeros(framing: Framing, bytes: &[u8]) -> usize {
    if framing.is_serial() { bytes.iter().take_while(|&&byte| byte == 0).count() } else { 0 }
}

/// Where a reply to `sent` would begin, past any stray zeros.
pub(crate) fn reply_start(framing: Framing, sent: &[u8], received: &[u8]) -> usize {
    let address_begins_with_zero = framing == Framing::RtuExtended && sent.first() == Some(&0);
    leading_zeros(framing, received).saturating_sub(address_begins_with_zero.into())
}

/// The length of the reply that begins with `bytes`. FC 08, which does not fix it, answers with as much as it got.
pub(crate) fn reply_len(framing: Framing, sent: &[u8], bytes: &[u8]) -> Option<usize> {
    match framing.reply_len(bytes) {
        Length::Exactly(length) => Some(length),
        Length::Unknown => Some(sent.len()),
        Length::Pending => None,
    }
}

pub fn hear(framing: Framing, sent: &[u8], received: &[u8]) -> Heard {
    let zeros = leading_zeros(framing, received);
    if zeros == received.len() {
        return Heard { zeros: zeros > 0, ..Heard::default() };
    }
    let found = |start: usize, length: usize| {
        let frame = framing.decode(received.get(start..start + length)?).ok()?;
        let rest = &received[start + length..];
        let (before, after) = (
            if start <= zeros { 0 } else { start },
            if leading_zeros(framing, rest) == rest.len() { 0 } else { rest.len() },
        );
        Some(Heard { frame: Some(frame), garble: None, zeros: start > before || rest.len() > after, before, after })
    };
    let by_length = |start: usize| found(start, reply_len(framing, sent, &received[start..])?);
    let start = reply_start(framing, sent, received);
    let whole = || (start..=zeros).chain([0]).find_map(|start| found(start, received.len() - start));
    let good = by_length(start).or_else(whole).or_else(|| (0..received.len()).find_map(by_length));
    good.unwrap_or_else(|| Heard { garble: Some(garble(framing, sent, &received[start..])), ..Heard::default() })
}

fn garble(framing: Framing, sent: &[u8], bytes: &[u8]) -> Garble {
    let with_first =
        |skipped: usize| [sent.get(..1).unwrap_or_default(), bytes.get(skipped..).unwrap_or_default()].concat();
    let error = framing.decode(bytes).err().unwrap_or(FrameError::TooShort);
    match reply_len(framing, sent, bytes) {
        _ if !framing.is_serial() && error != FrameError::TooShort => Garble::Other(error),
        _ if framing.is_serial() && [0, 1].into_iter().any(|skipped| framing.decode(&with_first(skipped)).is_ok()) => {
            Garble::FirstByte
        }
        Some(length) if length > bytes.len() => Garble::Cut(Some(length - bytes.len())),
        Some(_) => Garble::Other(error),
        None => Garble::Cut(None),
    }
}

/// What an exchange came to, for whoever needs the device's answer and not a verdict on it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The PDU of a normal reply to this request.
    Served(Vec<u8>),
    /// Exception 06.
    Busy,
    Refused,
    /// Bytes that are no frame, or a frame that answers something else.
    Garbled,
    Nothing,
}

pub(crate) fn answer(framing: Framing, exchange: &Exchange) -> Answer {
    let heard = hear(framing, &exchange.sent, &exchange.received);
    if heard.is_silence() {
        return Answer::Nothing;
    }
    let (Some(reply), Some(request)) = (heard.frame, framing.peek(&exchange.sent)) else { return Answer::Garbled };
    match (pdu::function(&reply.pdu), pdu::function(&request.pdu)) {
        (Some(answered), Some(asked)) if answered == asked && !asked.is_exception() => Answer::Served(reply.pdu),
        (Some(answered), Some(asked)) if answered == asked.as_exception() => match reply.pdu.get(1) {
            Some(6) => Answer::Busy,
            _ => Answer::Refused,
        },
        _ => Answer::Garbled,
    }
}
