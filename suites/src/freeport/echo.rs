//! Playing a stimulus, and comparing what comes back with what was foreseen.

use std::time::Duration;

use mbspec_profile::freeport::XonXoff;
use mbspec_record::text::duration;
use mbspec_wire::hex;

use super::foresight::{Clock, Forecast, Piece, Reading, Timer, foresee};
use super::frames::Frames;
use super::rules;
use crate::dialogue::{Outcome, Rule, Signal, Stop, Talk};

/// If the profile does not say which module it is, only this limit is sure.
const LARGEST_MODULE: usize = 4096;
/// The most single bytes with which a frame of unknown length is brought to its end.
const MOST_NUDGES: usize = 300;

pub(super) struct Echo<'a, 'w> {
    pub(super) talk: &'a mut Talk<'w>,
    pub(super) clock: Clock<'a>,
    pub(super) frames: Frames<'a>,
    /// Since the stimulus began, without XON and XOFF.
    received: Vec<u8>,
    /// The bytes that are no part of an echo.
    flow_characters: Vec<u8>,
}

impl<'a, 'w> Echo<'a, 'w> {
    pub(super) fn new(clock: Clock<'a>, talk: &'a mut Talk<'w>) -> Self {
        // Which of our pieces an echo follows may be chance.
        talk.loosen();
        let flow_characters = clock.profile.file.xon_xoff.iter().flat_map(|flow| [flow.xon, flow.xoff]).collect();
        Self {
            talk,
            clock,
            flow_characters,
            frames: Frames::new(&clock.profile.file, clock.profile.line.data_bits),
            received: Vec::new(),
        }
    }

    fn flow(&self) -> XonXoff {
        self.frames.file.xon_xoff.unwrap_or_default()
    }

    fn collect(&mut self) {
        self.received.extend(self.talk.take_waiting().into_iter().filter(|byte| !self.flow_characters.contains(byte)));
    }

    fn pause(&mut self, length: Duration) -> Outcome {
        self.talk.pause(length)?;
        self.collect();
        Ok(())
    }

    fn longest_timer(&self) -> Duration {
        self.clock.timers().max().map_or(Duration::ZERO, |timer| self.clock.over(timer))
    }

    /// The longest that an echo may take once its frame has ended.
    fn patience(&self) -> Duration {
        let send = &self.frames.file.send;
        self.clock.profile.timeout
            + self.talk.line.bit_times(u64::from(send.idle_line_bits) + u64::from(send.break_bits)) * 2
    }

    /// Until `is_enough` holds of what has come, or nothing more comes.
    fn await_echo(&mut self, is_enough: impl Fn(&[u8]) -> bool) -> Outcome {
        while !is_enough(&self.received) && self.talk.await_bytes(1, self.patience() + self.longest_timer())? {
            self.collect();
        }
        self.pause(self.talk.line.characters(3) + self.talk.conditions.slack() / 4)
    }

    fn send(&mut self, piece: &Piece) -> Outcome {
        match piece {
            Piece::Bytes(bytes) => _ = self.talk.send(bytes)?,
            Piece::Damaged(byte) => _ = self.talk.send_as(Signal::BadCharacter, &[*byte])?,
            Piece::Break => _ = self.talk.send_as(Signal::Break, &[])?,
            Piece::Rest => self.pause(self.longest_timer())?,
            pause => self.pause(self.clock.pause(pause))?,
        }
        Ok(())
    }

    fn forecasts(&self, pieces: &[Piece]) -> Vec<(Reading, Forecast)> {
        Reading::ALL.map(|reading| (reading, foresee(self.clock, pieces, reading, self.talk.line.characters(1)))).into()
    }

    /// Plays `pieces`, and expects what `as_if` would bring back. The two differ only in XON and XOFF.
    fn play_as(&mut self, pieces: &[Piece], as_if: &[Piece], rule: &'static Rule) -> Outcome {
        let mut possible = self.forecasts(as_if);
        let ours = foresee(self.clock, as_if, Reading::Ours, self.talk.line.characters(1));
        let is_paced =
            |piece: &Piece| matches!(piece, Piece::Under(_) | Piece::Over(_) | Piece::Remainder(_) | Piece::Moment);
        if pieces.iter().any(is_paced) || ours.needs_a_timer {
            self.talk.rests_on_time();
        }
        self.received.clear();
        let waits_out_timers = ours.needs_a_timer
            || self.frames.file.receive.idle_line_bits.is_some()
            || ours.echo.is_empty()
            || possible.iter().any(|(_, it)| it.needs_a_timer);
        for (index, piece) in pieces.iter().enumerate() {
            let due = |forecast: &Forecast| forecast.due[index];
            let has_new_bytes = index > 0
                && ours.due[index]
                    > ours.due[..index]
                        .iter()
                        .zip(pieces)
                        .filter(|(_, piece)| **piece == Piece::Rest)
                        .map(|(&due, _)| due)
                        .max()
                        .unwrap_or(0);
            if *piece != Piece::Rest || waits_out_timers || !has_new_bytes {
                self.send(piece)?;
            }
            if *piece == Piece::Rest {
                let most_likely = possible.first().map_or(0, |(_, forecast)| due(forecast));
                self.await_echo(|received| received.len() >= most_likely)?;
            }
            let received = &self.received;
            possible.retain(|(_, it)| {
                if *piece == Piece::Rest {
                    it.echo[..due(it)] == received[..]
                } else {
                    it.echo[..due(it)].starts_with(received)
                }
            });
            if possible.is_empty() {
                return self
                    .talk
                    .fail(rule, difference(&ours.echo[..due(&ours)], &self.received, *piece == Piece::Rest));
            }
        }
        let sent: Vec<u8> = pieces
            .iter()
            .flat_map(|piece| if let Piece::Bytes(bytes) = piece { &bytes[..] } else { &[] })
            .copied()
            .collect();
        self.talk.snapshot(hex::spaced(&sent), hex::spaced(&self.received));
        let Some((reading, forecast)) = possible.first() else { return Ok(()) };
        if let Some(rule) = reading.departs_from() {
            self.talk.note(rule, difference(&ours.echo, &self.received, true));
        }
        if forecast.is_unfinished { Err(Stop::Unsettled) } else { Ok(()) }
    }

    pub(super) fn play(&mut self, pieces: &[Piece], rule: &'static Rule) -> Outcome {
        self.play_as(pieces, pieces, rule)
    }

    /// Sends a good frame with no wait for its echo.
    fn send_frame(&mut self, frame: Vec<u8>) -> Result<Duration, Stop> {
        self.frames.announcement().iter().try_for_each(|piece| self.send(piece))?;
        self.received.clear();
        self.talk.send(&frame)
    }

    /// Whether what comes is this frame's echo, under any reading.
    fn comes_back(&mut self, frame: Vec<u8>) -> Result<bool, Stop> {
        let forecasts = self.forecasts(&self.frames.alone(frame));
        let is_it =
            |received: &[u8]| forecasts.iter().any(|(_, forecast)| !received.is_empty() && forecast.echo == received);
        self.await_echo(is_it)?;
        Ok(is_it(&self.received))
    }

    fn good_frame(&mut self, rule: &'static Rule) -> Outcome {
        self.play(&self.frames.alone(self.frames.plain(9)), rule)
    }

    /// What follows the abort is open.
    pub(super) fn too_long(&mut self) -> Outcome {
        let longest = self.frames.file.receive.longest_frame.map_or(LARGEST_MODULE, usize::from);
        let start = self.frames.start();
        let mut frame = [&start[..], &self.frames.filler(longest + 4 - start.len(), 1), &self.frames.end()].concat();
        if let Some(field) = self.frames.file.receive.length_field {
            frame[field.offset.into()..][..field.size.into()].fill(0x7F);
        }
        self.send_frame(frame.clone())?;
        self.await_echo(|received| received.len() >= longest)?;
        if self.received.len() >= longest && self.received.starts_with(&frame[..longest / 2]) {
            return self.talk.fail(
                rules::TOO_LONG,
                format!("{} bytes came back, and the module's limit is {longest}", self.received.len()),
            );
        }
        Err(Stop::Unsettled)
    }

    /// Every byte but XOFF, of which the port may make what it will.
    pub(super) fn noise(&mut self) -> Outcome {
        self.send_frame(self.frames.usable.iter().rev().copied().collect())?;
        self.pause(self.longest_timer()).and(Err(Stop::Unsettled))
    }

    /// The job fails, and what goes out is open.
    pub(super) fn no_delimiter(&mut self) -> Outcome {
        let (last, filler) = (self.frames.file.send.end_delimiter.last().copied(), self.frames.filler(1, 0)[0]);
        self.send_frame(
            self.frames.plain(1).into_iter().map(|byte| if Some(byte) == last { filler } else { byte }).collect(),
        )?;
        self.pause(self.longest_timer()).and(Err(Stop::Unsettled))
    }

    pub(super) fn idle_before_sending(&mut self) -> Outcome {
        let (frame, idle) =
            (self.frames.plain(1), self.talk.line.bit_times(self.frames.file.send.idle_line_bits.into()));
        let sent = self.send_frame(frame.clone())?;
        self.talk.await_bytes(1, self.patience() + self.longest_timer())?;
        let waited = self.talk.peek().map(|first| first.at.saturating_sub(sent));
        if !self.comes_back(frame)? {
            return self.talk.fail(rules::FRAMES, "a good frame did not come back");
        }
        match waited {
            Some(waited) if waited < idle * 4 / 5 => self.talk.fail(
                rules::SEND_IDLE,
                format!(
                    "it began to send {} after our frame began, and {} of quiet are set",
                    duration(waited),
                    duration(idle)
                ),
            ),
            _ => Ok(()),
        }
    }

    /// Holds it for this long after a frame has ended.
    fn hold(&mut self, frame: Vec<u8>, length: Duration) -> Outcome {
        self.talk.rests_on_time();
        self.talk.send(&[self.flow().xoff])?;
        self.pause(self.talk.short_quiet())?;
        self.send_frame(frame)?;
        self.pause(length)?;
        let has_sent = !self.received.is_empty();
        self.talk.send(&[self.flow().xon])?;
        if has_sent { self.talk.fail(rules::XOFF, "it sent after XOFF, before any XON") } else { Ok(()) }
    }

    fn wait_time(&self) -> Duration {
        Duration::from_millis(self.flow().wait_ms.into())
    }

    /// What ends a good frame: a timer, or its bytes at once.
    fn ending_time(&self) -> Duration {
        let needs_a_timer =
            foresee(self.clock, &self.frames.alone(self.frames.plain(1)), Reading::Ours, Duration::ZERO).needs_a_timer;
        [Timer::Gap, Timer::Message]
            .into_iter()
            .filter_map(|timer| self.clock.timer(timer))
            .min()
            .filter(|_| needs_a_timer)
            .unwrap_or_default()
    }

    pub(super) fn xoff_then_xon(&mut self) -> Outcome {
        let frame = self.frames.plain(1);
        self.hold(frame.clone(), self.ending_time() + self.wait_time() / 2)?;
        if self.comes_back(frame)? {
            Ok(())
        } else {
            self.talk.fail(rules::XOFF, "the frame did not come back after XON")
        }
    }

    pub(super) fn no_xon(&mut self) -> Outcome {
        self.hold(self.frames.plain(1), self.clock.over(self.ending_time() + self.wait_time()))?;
        self.pause(self.talk.short_quiet())?;
        if !self.received.is_empty() {
            return self.talk.fail(rules::XOFF, "it still sent the frame at an XON that came after the wait time");
        }
        self.good_frame(rules::XOFF)
    }

    pub(super) fn flow_in_frame(&mut self) -> Outcome {
        let (frame, flow) = (self.frames.plain(2), self.flow());
        let (head, tail) = frame.split_at(frame.len().div_ceil(2).max(self.frames.start().len()));
        // One short frame gives it no cause to send these itself.
        self.flow_characters.clear();
        let with_flow = [head, &[flow.xoff, flow.xon], tail].concat();
        self.play_as(&self.frames.alone(with_flow), &self.frames.alone(frame), rules::XON_NO_DATA)
    }

    pub(super) fn xoff_while_sending(&mut self) -> Outcome {
        let frame = self.frames.of(&self.frames.filler(120, 1));
        self.send_frame(frame.clone())?;
        self.talk.await_bytes(1, self.patience() + self.longest_timer())?;
        self.talk.send(&[self.flow().xoff])?;
        self.pause((self.wait_time() / 4).min(Duration::from_millis(200)))?;
        self.talk.send(&[self.flow().xon])?;
        if self.comes_back(frame)? {
            Ok(())
        } else {
            self.talk.fail_on_time(rules::XON_NO_DATA, "a frame that XOFF had halted did not come back whole")
        }
    }

    pub(super) fn recover(&mut self) -> Outcome {
        if self.frames.file.xon_xoff.is_some() {
            self.talk.send(&[self.flow().xon])?;
        }
        let (mut is_alive, frame) = (false, self.frames.plain(9));
        for _ in 0..3 {
            self.pause(self.longest_timer())?;
            self.talk.gather(self.talk.short_quiet(), self.patience())?;
            self.send_frame(frame.clone())?;
            let forecasts = self.forecasts(&self.frames.alone(frame.clone()));
            // Of a port that keeps on sending, a few frames' worth is enough.
            self.await_echo(|received| received.len() >= forecasts[0].1.echo.len().max(1))?;
            if forecasts.iter().any(|(_, forecast)| !self.received.is_empty() && forecast.echo == self.received) {
                // A stimulus takes the line for idle.
                return self.pause(self.clock.pause(&Piece::Over(Timer::Idle)));
            }
            is_alive |= !self.received.is_empty();
            is_alive |= self.nudge()?;
        }
        let rest = self.talk.gather(
            self.talk.short_quiet(),
            self.patience() + self.talk.line.characters(self.frames.file.receive.longest()),
        )?;
        if is_alive && rest.len() <= self.frames.file.receive.longest() { Ok(()) } else { Err(Stop::Unsettled) }
    }

    /// Where only a count ends a frame, sends single bytes until one comes back. Returns whether one did.
    fn nudge(&mut self) -> Result<bool, Stop> {
        let receive = &self.frames.file.receive;
        let counts_alone = self.clock.timer(Timer::Gap).or(self.clock.timer(Timer::Message)).is_none()
            && receive.end_sequence.is_empty();
        let most =
            if counts_alone { receive.fixed_length.or(receive.max_length).map_or(MOST_NUDGES, usize::from) } else { 0 };
        for _ in 0..most.min(MOST_NUDGES) {
            self.talk.send(&[0])?;
            if self.talk.next(self.talk.short_quiet() + self.patience() / 30)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// `is_final` if nothing more was to come.
fn difference(due: &[u8], got: &[u8], is_final: bool) -> String {
    let first = due.iter().zip(got).position(|(due, got)| due != got).unwrap_or(due.len().min(got.len()));
    let shown = |bytes: &[u8]| {
        let part = hex::spaced(&bytes[first.saturating_sub(3)..bytes.len().min(first + 9)]);
        let (before, after) = (if first > 3 { "... " } else { "" }, if bytes.len() > first + 9 { " ..." } else { "" });
        if bytes.is_empty() { "nothing".to_owned() } else { format!("{before}{part}{after}") }
    };
    format!("{} came back, and {} was due{}", shown(got), shown(due), if is_final { "" } else { " so far" })
}
