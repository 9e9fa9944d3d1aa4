//! A trace's bytes put together into frames, among its other events.

use super::{Entry, kind};

/// As the module sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flow {
    Received,
    Sent,
}

/// What ends a frame, besides the module's own events.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Splitting {
    /// Nothing, unless the module marks no end at all: the line is full duplex.
    ByEvents,
    /// A byte in the other direction.
    ByTurns,
    /// That, or a pause.
    ByTurnsAndPauses,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Framed {
    pub flow: Flow,
    pub bytes: Vec<u8>,
    /// Whether one of them had a parity or framing error.
    pub is_damaged: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Happening {
    Frame(Framed),
    Event(Entry),
}

fn flow_of(entry: &Entry) -> Option<Flow> {
    match entry.kind {
        kind::BYTE_RECEIVED | kind::PARITY_ERROR | kind::FRAMING_ERROR => Some(Flow::Received),
        kind::BYTE_SENT => Some(Flow::Sent),
        _ => None,
    }
}

/// The trace does not give the baud rate in a form that we know, so this is three times the usual step between bytes.
fn shortest_pause(entries: &[Entry]) -> u64 {
    let bytes: Vec<&Entry> = entries.iter().filter(|entry| flow_of(entry).is_some()).collect();
    let in_a_row = bytes.windows(2).filter(|pair| flow_of(pair[0]) == flow_of(pair[1]));
    let mut steps: Vec<u64> = in_a_row.map(|pair| pair[1].time_us.wrapping_sub(pair[0].time_us).into()).collect();
    steps.sort_unstable();
    (3 * steps.get(steps.len() / 2).copied().unwrap_or(0)).max(1000)
}

/// Each with its time in microseconds, counted on across the clock's wraps. A frame has that of its first byte.
pub fn timeline(entries: &[Entry], splitting: Splitting) -> Vec<(u64, Happening)> {
    let marks_ends = entries.iter().any(|entry| entry.kind == kind::FRAME_END);
    let splitting =
        if splitting == Splitting::ByEvents && !marks_ends { Splitting::ByTurnsAndPauses } else { splitting };
    let pause = if splitting == Splitting::ByTurnsAndPauses { shortest_pause(entries) } else { u64::MAX };
    let (mut all, mut now): (Vec<(u64, Happening)>, u64) =
        (Vec::new(), entries.first().map_or(0, |first| first.time_us.into()));
    // For each direction, the place of its unfinished frame, and the time of that frame's last byte.
    let mut open: [Option<(usize, u64)>; 2] = [None; 2];
    for &entry in entries {
        // A time that is a little earlier than the one before is no wrap.
        let step = entry.time_us.wrapping_sub(now as u32);
        now += if step > u32::MAX - 1_000_000 { 0 } else { u64::from(step) };
        let Some(flow) = flow_of(&entry) else {
            match entry.kind {
                kind::FRAME_END => open[Flow::Received as usize] = None,
                kind::SENDING_BEGAN | kind::SENDING_ENDED | kind::SENDING_BROKEN_OFF => {
                    open[Flow::Sent as usize] = None
                }
                _ => {}
            }
            all.push((now, Happening::Event(entry)));
            continue;
        };
        let place = open[flow as usize].filter(|&(_, last)| now - last < pause).map_or(all.len(), |(place, _)| place);
        if place == all.len() {
            all.push((now, Happening::Frame(Framed { flow, bytes: Vec::new(), is_damaged: false })));
        }
        let is_damaged = matches!(entry.kind, kind::PARITY_ERROR | kind::FRAMING_ERROR);
        if let (_, Happening::Frame(frame)) = &mut all[place] {
            frame.bytes.push(entry.info);
            frame.is_damaged |= is_damaged;
        }
        all.extend(is_damaged.then_some((now, Happening::Event(entry))));
        if splitting != Splitting::ByEvents {
            open = [None; 2];
        }
        open[flow as usize] = Some((place, now));
    }
    all
}
