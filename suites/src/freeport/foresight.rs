//! What a port with these settings must send back for a stimulus, under each reading that the manual allows.

use std::time::Duration;

use mbspec_profile::freeport::{PortFile, Position, Receive};

use super::{Freeport, rules};
use crate::dialogue::{Conditions, Profile, Rule};

/// A rest is longer than any timer.
const AGES: Duration = Duration::from_secs(1_000_000);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Timer {
    Gap,
    Message,
    Idle,
}

/// One part of a stimulus.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Piece {
    Bytes(Vec<u8>),
    Damaged(u8),
    Break,
    /// A pause that is surely shorter than this timer, and one that is surely longer.
    Under(Timer),
    Over(Timer),
    /// What is left of `Over` after `Under`, which by itself is still shorter than the timer.
    Remainder(Timer),
    /// A pause that is shorter than every timer.
    Moment,
    /// Until every timer has run out, and all that is due has come back.
    Rest,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Ours,
    /// After a sequence has failed, the search goes on at the byte that failed it, or after that one.
    GoesOnAtMiss,
    GoesOnAfterMiss,
    /// After the idle line or the break, the start may come later than at the first byte.
    StaysArmed,
    NoAppendAfterDelimiter,
    BreakIsZero,
    DropsStart,
    SoonestComplete,
    TimerDrops,
}

impl Reading {
    pub(super) const ALL: [Self; 9] = [
        Self::Ours,
        Self::GoesOnAtMiss,
        Self::GoesOnAfterMiss,
        Self::StaysArmed,
        Self::NoAppendAfterDelimiter,
        Self::BreakIsZero,
        Self::DropsStart,
        Self::SoonestComplete,
        Self::TimerDrops,
    ];

    /// The inferred rule that a port of this reading breaks. With none, the matter is open.
    pub(super) fn departs_from(self) -> Option<&'static Rule> {
        match self {
            Self::DropsStart => Some(rules::START_KEPT),
            Self::SoonestComplete => Some(rules::EARLIEST),
            Self::TimerDrops => Some(rules::SHORT_FRAME),
            _ => None,
        }
    }
}

/// The timers as set, and the pauses that go with them on one link.
#[derive(Clone, Copy)]
pub(super) struct Clock<'p> {
    pub(super) profile: &'p Profile<Freeport>,
    pub(super) conditions: Conditions,
}

impl Clock<'_> {
    pub(super) fn timer(self, timer: Timer) -> Option<Duration> {
        let (receive, bits) = (&self.profile.file.receive, |bits: u16| self.profile.line.bit_times(bits.into()));
        match timer {
            Timer::Gap => receive.gap_bits().map(bits),
            Timer::Idle => receive.idle_line_bits.map(bits),
            Timer::Message => receive.message_timeout_ms.map(|ms| Duration::from_millis(ms.into())),
        }
    }

    pub(super) fn timers(self) -> impl Iterator<Item = Duration> {
        [Timer::Gap, Timer::Message, Timer::Idle].into_iter().filter_map(move |timer| self.timer(timer))
    }

    pub(super) fn over(self, timer: Duration) -> Duration {
        self.conditions.latest(self.profile.line, timer)
    }

    pub(super) fn pause(self, piece: &Piece) -> Duration {
        match *piece {
            Piece::Under(timer) => self.conditions.within(self.timer(timer).unwrap_or_default()),
            Piece::Over(timer) => self.over(self.timer(timer).unwrap_or_default()),
            Piece::Remainder(timer) => self.pause(&Piece::Over(timer)) - self.pause(&Piece::Under(timer)),
            Piece::Moment => self.timers().fold(Duration::from_millis(60), |least, timer| least.min(timer * 2 / 5)),
            _ => Duration::ZERO,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Symbol {
    Byte(u8),
    Damaged,
    Break,
}

struct Character {
    symbol: Symbol,
    /// The quiet before it, and when it ends.
    quiet: Duration,
    end: Duration,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Forecast {
    /// All that comes back.
    pub(super) echo: Vec<u8>,
    /// For each piece, how much of that is due by its end.
    pub(super) due: Vec<usize>,
    /// The stimulus leaves a frame unfinished, or does something whose result is open.
    pub(super) is_unfinished: bool,
    pub(super) is_open: bool,
    /// A time is too near a timer to say which is longer.
    pub(super) is_close: bool,
    pub(super) needs_a_timer: bool,
}

struct Search<'a> {
    clock: Clock<'a>,
    receive: &'a Receive,
    reading: Reading,
    characters: Vec<Character>,
    forecast: Forecast,
}

/// `character` is how long one takes on the link.
pub(super) fn foresee(clock: Clock<'_>, pieces: &[Piece], reading: Reading, character: Duration) -> Forecast {
    let (mut characters, mut ends, mut now, mut quiet) = (Vec::new(), Vec::new(), AGES, AGES);
    for piece in pieces {
        let (symbols, pause): (Vec<Symbol>, Duration) = match piece {
            Piece::Bytes(bytes) => (bytes.iter().copied().map(Symbol::Byte).collect(), Duration::ZERO),
            Piece::Damaged(_) => (vec![Symbol::Damaged], Duration::ZERO),
            Piece::Break => (vec![Symbol::Break], Duration::ZERO),
            Piece::Rest => (Vec::new(), AGES),
            pause => (Vec::new(), clock.pause(pause)),
        };
        (now, quiet) = (now + pause, quiet + pause);
        for symbol in symbols {
            now += character;
            characters.push(Character { symbol, quiet: std::mem::take(&mut quiet), end: now });
        }
        ends.push(now);
    }
    let mut search =
        Search { clock, receive: &clock.profile.file.receive, reading, characters, forecast: Forecast::default() };
    let (mut next, mut sent) = (0, Vec::new());
    while let Some((first, body)) = search.start(next) {
        let (end, ready) = search.end(first, body);
        if let Some(ready) = ready {
            let frame = search.bytes(
                if reading == Reading::DropsStart && has_start_bytes(search.receive) { body } else { first },
                end,
            );
            search.send(&clock.profile.file, frame);
            sent.push((ready, search.forecast.echo.len()));
        }
        next = end;
    }
    let due_by =
        |end: &Duration| sent.iter().filter(|(ready, _)| ready <= end).map(|&(_, length)| length).max().unwrap_or(0);
    Forecast { due: ends.iter().map(due_by).collect(), ..search.forecast }
}

fn has_start_bytes(receive: &Receive) -> bool {
    receive.start_character.is_some() || !receive.start_sequences.is_empty()
}

/// Each without the wild positions at its end, which are not waited for. With none set, any one byte.
pub(super) fn starts(receive: &Receive) -> Vec<Vec<Position>> {
    let trimmed = |sequence: &Vec<Position>| {
        sequence[..sequence.iter().rposition(|position| position.byte().is_some()).map_or(0, |last| last + 1)].to_vec()
    };
    receive
        .start_character
        .map(|byte| vec![Position::Byte(byte)])
        .into_iter()
        .chain(receive.start_sequences.iter().map(trimmed))
        .collect()
}

impl Search<'_> {
    fn byte(&self, index: usize) -> Option<u8> {
        if let Symbol::Byte(byte) = self.characters.get(index)?.symbol { Some(byte) } else { None }
    }

    fn bytes(&self, from: usize, to: usize) -> Vec<u8> {
        (from..to).filter_map(|index| self.byte(index)).collect()
    }

    fn exceeds(&mut self, time: Duration, timer: Timer) -> bool {
        let Some(timer) = self.clock.timer(timer) else { return false };
        // Bytes that are sent in one go have no pause between them on any link.
        let is_near = time > timer * 7 / 10 || !time.is_zero() && time + self.clock.conditions.slack() >= timer;
        self.forecast.is_close |= is_near && time < self.clock.over(timer);
        time > timer
    }

    /// How many of the sequence's positions are met from `first` on.
    fn matched(&mut self, first: usize, sequence: &[Position]) -> usize {
        for (offset, position) in sequence.iter().enumerate() {
            let Some(byte) = self.byte(first + offset) else { return offset };
            if offset > 0 && self.exceeds(self.characters[first + offset].quiet, Timer::Gap) || !position.takes(byte) {
                return offset;
            }
        }
        sequence.len()
    }

    /// Whether the break and the idle line, as far as they are set, have come directly before this character.
    fn is_announced(&mut self, index: usize) -> bool {
        let has_break = !self.receive.line_break || index > 0 && self.characters[index - 1].symbol == Symbol::Break;
        has_break && (self.receive.idle_line_bits.is_none() || self.exceeds(self.characters[index].quiet, Timer::Idle))
    }

    /// The next frame's first character, and the one after its start bytes.
    fn start(&mut self, mut first: usize) -> Option<(usize, usize)> {
        let (starts, mut is_armed) = (starts(self.receive), false);
        while first < self.characters.len() {
            is_armed = self.is_announced(first) || is_armed && self.reading == Reading::StaysArmed;
            if !is_armed || self.byte(first).is_none() {
                first += 1;
                continue;
            }
            let matched: Vec<usize> = starts.iter().map(|sequence| self.matched(first, sequence)).collect();
            let whole = starts
                .iter()
                .zip(&matched)
                .filter(|(sequence, matched)| sequence.len() == **matched)
                .map(|(_, &length)| length)
                .min();
            if let Some(length) = whole.or(starts.is_empty().then_some(1)) {
                return Some(self.sooner(&starts, first, first + length).unwrap_or((first, first + length)));
            }
            let longest = matched.into_iter().max().unwrap_or(0);
            self.forecast.is_unfinished |=
                first + longest == self.characters.len() && self.receive.gap_bits().is_none();
            first += match self.reading {
                Reading::GoesOnAtMiss => longest.max(1),
                Reading::GoesOnAfterMiss => longest + 1,
                _ => 1,
            };
        }
        None
    }

    /// Under that reading, a start within `first..body` that is complete before the one at `first`.
    fn sooner(&mut self, starts: &[Vec<Position>], first: usize, body: usize) -> Option<(usize, usize)> {
        if self.reading != Reading::SoonestComplete {
            return None;
        }
        let places = (first + 1..body).flat_map(|later| starts.iter().map(move |sequence| (later, sequence)));
        let whole = places.filter(|&(later, sequence)| self.matched(later, sequence) == sequence.len());
        whole
            .map(|(later, sequence)| (later, later + sequence.len()))
            .filter(|&(_, end)| end < body)
            .min_by_key(|&(_, end)| end)
    }

    fn stated_length(&self, first: usize, end: usize) -> Option<usize> {
        let field = self.receive.length_field?;
        let from = first + usize::from(field.offset);
        let mut bytes =
            (from + usize::from(field.size) <= end).then(|| self.bytes(from, from + usize::from(field.size)))?;
        if field.low_byte_first {
            bytes.reverse();
        }
        Some(
            bytes
                .into_iter()
                .fold(0, |value: usize, byte| value << 8 | usize::from(byte))
                .saturating_add(field.overhead()),
        )
    }

    /// Where the frame ends, and when it is delivered, unless it is dropped.
    fn end(&mut self, first: usize, body: usize) -> (usize, Option<Duration>) {
        let (receive, started) = (self.receive, self.characters[body - 1].end);
        // With no start bytes, the first byte may already be the end.
        let scanned_from = if has_start_bytes(receive) { body } else { first };
        for end in body.. {
            let (length, last, sequence) = (end - first, self.characters[end - 1].end, &receive.end_sequence);
            let tail = self.bytes(end.saturating_sub(sequence.len()).max(scanned_from), end);
            let has_sequence = !sequence.is_empty()
                && tail.len() == sequence.len()
                && sequence.iter().zip(tail).all(|(position, byte)| position.takes(byte));
            let has_reached = |limit: Option<u16>| limit.is_some_and(|limit| length >= limit.into());
            let (stated, is_whole) =
                (self.stated_length(first, end), receive.fixed_length.is_none() || has_reached(receive.fixed_length));
            if has_sequence
                || has_reached(receive.fixed_length)
                || has_reached(receive.max_length)
                || stated.is_some_and(|stated| length >= stated)
            {
                return (end, is_whole.then_some(last));
            }
            self.forecast.is_open |=
                length >= receive.longest() || stated.is_some_and(|stated| stated > receive.longest());
            let (quiet, next_end) = self.characters.get(end).map_or((AGES, last + AGES), |next| (next.quiet, next.end));
            let by_gap =
                self.exceeds(quiet, Timer::Gap).then(|| self.clock.timer(Timer::Gap).map(|gap| last + gap)).flatten();
            let by_timeout = self
                .exceeds(next_end - started, Timer::Message)
                .then(|| self.clock.timer(Timer::Message).map(|time| started + time))
                .flatten();
            if let Some(ready) = by_gap.into_iter().chain(by_timeout).min() {
                let is_short = receive.length_field.is_some() || !sequence.is_empty();
                self.forecast.needs_a_timer = true;
                return (end, (is_whole && !(is_short && self.reading == Reading::TimerDrops)).then_some(ready));
            }
            match self.characters.get(end).map(|next| next.symbol) {
                Some(Symbol::Byte(_)) => {}
                Some(_) => return (end + 1, None),
                None => break,
            }
        }
        self.forecast.is_unfinished = true;
        (self.characters.len(), None)
    }

    fn send(&mut self, file: &PortFile, mut frame: Vec<u8>) {
        let (send, echo) = (&file.send, &mut self.forecast.echo);
        let (delimiter, append) = (&send.end_delimiter[..], &send.append[..]);
        if !delimiter.is_empty() {
            match frame.windows(delimiter.len()).position(|window| window == delimiter) {
                Some(at) => frame.truncate(at + delimiter.len()),
                None => self.forecast.is_open = true,
            }
        }
        echo.extend((self.reading == Reading::BreakIsZero && send.break_bits > 0).then_some(0));
        echo.extend(frame);
        echo.extend(if self.reading == Reading::NoAppendAfterDelimiter && !delimiter.is_empty() {
            &[]
        } else {
            append
        });
    }
}
