//! Replies whose length or content the profile does not fix, and what can be required of them all the same.

use std::fmt;
use std::ops::RangeInclusive;

use mbspec_wire::{Function, Length, hex, pdu};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    /// FC 08, 11 or 12 with a count from `least` to `most`, or that much above the count in step `since`.
    ///
    /// Of FC 12 it is the event count, but the message count if step `since` is FC 08, and the events if there is none.
    Count {
        since: Option<usize>,
        least: u16,
        most: u16,
    },
    ServerId {
        id: Option<Vec<u8>>,
    },
    Fifo {
        no_shorter_than_step: Option<usize>,
    },
    /// FC 43/14, beginning with object `first`, with these texts for those objects that it holds.
    Identification {
        first: u8,
        texts: Vec<(u8, String)>,
    },
    /// A reply as long as this one, with other data.
    OtherThan(#[serde(with = "hex")] Vec<u8>),
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Count { since: None, least: 0, most: u16::MAX } => f.write_str("a count"),
            Self::Count { since: None, most, .. } => write!(f, "a count of at most {most}"),
            Self::Count { least, most, .. } if least == most => write!(f, "a count that has risen by {least}"),
            Self::Count { least, most, .. } => write!(f, "a count that has risen by {least} to {most}"),
            Self::ServerId { .. } => f.write_str("a server id"),
            Self::Fifo { .. } => f.write_str("a queue"),
            Self::Identification { first, .. } => write!(f, "identification from object {first}"),
            Self::OtherThan(_) => f.write_str("data other than the refused write's"),
        }
    }
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise()) }
}

/// Of FC 12, the most recent first.
fn events(reply: &[u8]) -> &[u8] {
    reply.get(8..).unwrap_or_default()
}

/// A receive event, a send event, listen-only mode or a restart. The standard's own example has 20 for listen-only mode.
fn is_event(byte: u8) -> bool {
    byte >= 0x40 || matches!(byte, 0x04 | 0x20 | 0x00)
}

/// Whether the earlier events have moved back to make room for a few new ones.
fn is_pushed_back(earlier: &[u8], now: &[u8]) -> bool {
    const MOST_NEW: usize = 16;
    let least_new = now.len().saturating_sub(earlier.len()).max(1);
    (least_new..=MOST_NEW.max(least_new))
        .any(|new| now.iter().skip(new).zip(earlier).all(|(now, earlier)| now == earlier))
}

fn log(reply: &[u8], earlier: Option<&[u8]>, range: RangeInclusive<u16>) -> Result<(), String> {
    let (event_count, word) = (count(reply, reply)?, |pdu: &[u8], at: usize| pdu::word(pdu, at).unwrap_or_default());
    let Some(earlier) = earlier else {
        // A log that has been cleared may be filled with zeros.
        let held = events(reply).iter().filter(|&&event| event != 0).count() as u16;
        return require(range.contains(&held), || format!("the log holds {held} events"));
    };
    let (what, before, now) = match pdu::function(earlier) {
        Some(Function::DIAGNOSTICS) => ("message count", word(earlier, 3), word(reply, 6)),
        Some(Function::EVENT_LOG) => ("count", word(earlier, 4), event_count),
        _ => ("count", word(earlier, 3), event_count),
    };
    require(range.contains(&now.wrapping_sub(before)), || format!("the {what} went from {before} to {now}"))?;
    require(earlier[0] != reply[0] || is_pushed_back(events(earlier), events(reply)), || {
        "the new events are not in front of the earlier ones".into()
    })
}

/// The count in a reply to FC 08, 11 or 12.
fn count(request: &[u8], reply: &[u8]) -> Result<u16, String> {
    let status_is_valid = |offset| {
        require(matches!(pdu::word(reply, offset), Some(0 | 0xFFFF)), || "the status is neither 0000 nor FFFF".into())
    };
    let offset = match pdu::function(reply) {
        Some(Function::EVENT_LOG) => {
            require((8..=72).contains(&reply.len()), || "an event log has 6 to 70 bytes".into())?;
            if let Some(event) = events(reply).iter().find(|&&event| !is_event(event)) {
                return Err(format!("{event:02X} is none of the four kinds of event"));
            }
            status_is_valid(2).map(|()| 4)?
        }
        Some(Function::EVENT_COUNTER) => status_is_valid(1).map(|()| 3)?,
        _ => require(reply.len() == 5 && reply.get(..3) == request.get(..3), || {
            "it is not the sub-function and one word".into()
        })
        .map(|()| 3)?,
    };
    pdu::word(reply, offset).ok_or_else(|| "it holds no count".into())
}

fn identification(request: &[u8], reply: &[u8], first: u8, texts: &[(u8, String)]) -> Result<(), String> {
    let &[_, _, code, level, more, next, _, ref list @ ..] = reply else { return Err("it is too short".into()) };
    require(reply.get(..3) == request.get(..3), || "the MEI type and read code are not the request's".into())?;
    require(matches!(level & 0x7F, 1..=3), || format!("{level:02X} is no conformity level"))?;
    require(matches!((more, next), (0, 0) | (0xFF, _)), || {
        "\"more follows\" must be FF, or 00 with a next object of 00".into()
    })?;
    let (mut ids, mut rest) = (Vec::new(), list);
    while let Some((&[id, length], tail)) = rest.split_first_chunk() {
        let (text, tail) = tail.split_at_checked(length.into()).ok_or("an object is cut short")?;
        if let Some((_, known)) = texts.iter().find(|(known, _)| *known == id) {
            require(text == known.as_bytes(), || {
                format!("object {id} is {:?}, not {known:?}", String::from_utf8_lossy(text))
            })?;
        }
        ids.push(id);
        rest = tail;
    }
    require(ids.first() == Some(&first), || format!("it does not begin with object {first}"))?;
    require(ids.is_sorted_by(|a, b| a < b), || "its objects are not in order".into())?;
    if code == 4 {
        return require(ids.len() == 1 && more == 0, || "individual access gives one object".into());
    }
    require(more == 0 || ids.last().is_some_and(|&last| last < next), || {
        format!("more is to follow from object {next}, which would never end the stream")
    })?;
    let last_of_category = [2, 0x7F, 0xFF][usize::from(code.clamp(1, 3)) - 1];
    require(ids.iter().all(|&id| id <= last_of_category), || "it holds an object of a higher category".into())?;
    let reached = first..=if more == 0 { last_of_category } else { next.saturating_sub(1) };
    let mut wanted = (0..=2).chain(texts.iter().map(|&(id, _)| id));
    wanted
        .find(|id| reached.contains(id) && !ids.contains(id))
        .map_or(Ok(()), |id| Err(format!("object {id} is missing")))
}

impl Shape {
    /// Says what is wrong with a normal reply. `earlier` gives the reply PDU of an earlier step.
    pub fn check<'a>(
        &self,
        request: &[u8],
        reply: &[u8],
        earlier: impl Fn(usize) -> Option<&'a [u8]>,
    ) -> Result<(), String> {
        let length = pdu::reply_len(reply);
        require(length == Length::Unknown || length == Length::Exactly(reply.len()), || {
            "its length fields do not match its length".into()
        })?;
        match self {
            &Self::Count { since, least, most } if pdu::function(reply) == Some(Function::EVENT_LOG) => {
                match since.map(&earlier) {
                    Some(None) => count(request, reply).map(drop),
                    earlier => log(reply, earlier.flatten(), least..=most),
                }
            }
            &Self::Count { since, least, most } => {
                let now = count(request, reply)?;
                let before = since.and_then(&earlier).and_then(|reply| count(reply, reply).ok());
                let is_unknown = since.is_some() && before.is_none();
                require(
                    is_unknown || (least..=most).contains(&now.wrapping_sub(before.unwrap_or(0))),
                    || match before {
                        Some(before) => format!("the count went from {before} to {now}"),
                        None => format!("the count is {now}"),
                    },
                )
            }
            Self::ServerId { id: None } => {
                require(reply.iter().skip(2).any(|byte| matches!(byte, 0 | 0xFF)), || "it has no run indicator".into())
            }
            Self::ServerId { id: Some(id) } => {
                let after_id = reply
                    .get(2..)
                    .and_then(|body| body.strip_prefix(id.as_slice()))
                    .ok_or("the id is not the profile's")?;
                require(matches!(after_id.first(), Some(0 | 0xFF)), || "the run indicator is neither 00 nor FF".into())
            }
            &Self::Fifo { no_shorter_than_step } => {
                let entries = pdu::word(reply, 3).map_or(usize::MAX, usize::from);
                require(entries <= 31 && reply.len() == 5 + 2 * entries, || {
                    "its count does not match its values, or is above 31".into()
                })?;
                require(no_shorter_than_step.and_then(earlier).is_none_or(|before| reply.len() >= before.len()), || {
                    "reading emptied the queue".into()
                })
            }
            Self::Identification { first, texts } => identification(request, reply, *first, texts),
            Self::OtherThan(refused) => {
                require(reply.len() == refused.len(), || "it has the wrong length".into())?;
                require(reply != refused, || "it holds the data of the refused write".into())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn check(shape: &Shape, request: &str, reply: &str, earlier: &str) -> Result<(), String> {
        let [request, reply, earlier] = [request, reply, earlier].map(|text| hex::parse(text).unwrap());
        shape.check(&request, &reply, |_| Some(&earlier[..]))
    }

    #[rstest]
    #[case("2B 0E 01 01 FF 01 01 00 01 41", true)]
    #[case("2B 0E 01 01 FF 00 01 00 01 41", false)]
    #[case("2B 0E 01 01 00 00 01 00 01 41", false)]
    #[case("2B 0E 01 01 FF 02 01 00 01 41", false)]
    fn more_follows_from_the_next_object(#[case] reply: &str, #[case] is_right: bool) {
        let shape = Shape::Identification { first: 0, texts: Vec::new() };
        assert_eq!(check(&shape, "2B 0E 01 00", reply, "").is_ok(), is_right);
    }

    #[test]
    fn the_standards_own_log_is_a_good_one() {
        let any = Shape::Count { since: None, least: 0, most: u16::MAX };
        assert_eq!(check(&any, "0C", "0C 08 0000 0108 0121 20 00", ""), Ok(()));
        assert!(check(&any, "0C", "0C 08 0000 0108 0121 13 00", "").is_err());
    }
}
