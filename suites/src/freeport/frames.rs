//! Frames that meet a port's conditions, and the parts that they are made of.

use mbspec_profile::freeport::{PortFile, Position};

use super::foresight::{Piece, Timer, starts};

pub(super) struct Frames<'p> {
    pub(super) file: &'p PortFile,
    /// The bytes that mean nothing to the port.
    plain: Vec<u8>,
    /// Those that can be data at all.
    pub(super) usable: Vec<u8>,
}

impl<'p> Frames<'p> {
    pub(super) fn new(file: &'p PortFile, data_bits: u8) -> Self {
        let is_flow = |byte: &u8| file.xon_xoff.is_some_and(|flow| [flow.xon, flow.xoff].contains(byte));
        let usable: Vec<u8> = (0..=u8::MAX >> (8 - data_bits)).filter(|byte| !is_flow(byte)).collect();
        let positions = starts(&file.receive).into_iter().flatten().chain(file.receive.end_sequence.clone());
        let special: Vec<u8> = positions
            .filter_map(Position::byte)
            .chain(file.send.end_delimiter.clone())
            .chain(file.send.append.clone())
            .collect();
        let plain =
            usable.iter().copied().filter(|byte| (0x30..0x7B).contains(byte) && !special.contains(byte)).collect();
        Self { file, plain, usable }
    }

    /// Another `seed` gives other bytes.
    pub(super) fn filler(&self, length: usize, seed: usize) -> Vec<u8> {
        self.plain.iter().copied().cycle().skip(seed * 7).take(length).collect()
    }

    /// With something in each wild position.
    pub(super) fn spell(&self, sequence: &[Position], seed: usize) -> Vec<u8> {
        sequence
            .iter()
            .zip(self.filler(sequence.len(), seed))
            .map(|(position, filler)| position.byte().unwrap_or(filler))
            .collect()
    }

    /// With each of the lowest and the highest byte in all its wild positions.
    pub(super) fn wild_variants(&self, sequence: &[Position]) -> impl Iterator<Item = Vec<u8>> {
        let extremes = self.usable.first().into_iter().chain(self.usable.last());
        extremes.map(|&wild| sequence.iter().map(|position| position.byte().unwrap_or(wild)).collect())
    }

    pub(super) fn start(&self) -> Vec<u8> {
        starts(&self.file.receive).first().map_or_else(Vec::new, |sequence| self.spell(sequence, 3))
    }

    pub(super) fn end(&self) -> Vec<u8> {
        self.spell(&self.file.receive.end_sequence, 5)
    }

    /// What every frame has at its end: the delimiter for sending, unless the end sequence has it, and that sequence.
    fn tail(&self) -> Vec<u8> {
        let (delimiter, end) = (&self.file.send.end_delimiter, self.end());
        let has_it = delimiter.is_empty() || end.windows(delimiter.len()).any(|window| window == delimiter);
        if has_it { end } else { [delimiter.clone(), end].concat() }
    }

    /// How many bytes come before the data.
    fn head_length(&self, start: &[u8]) -> usize {
        self.file
            .receive
            .length_field
            .map_or(0, |field| usize::from(field.offset) + usize::from(field.size))
            .max(start.len())
    }

    /// The most data that a frame has room for.
    pub(super) fn room(&self) -> usize {
        let receive = &self.file.receive;
        let by_field = receive.length_field.filter(|field| field.size == 1).map(|field| field.overhead() + 255);
        let limits = [receive.fixed_length, receive.max_length].into_iter().flatten().map(usize::from).chain(by_field);
        // Whether a frame that a timer ends may have the module's very last byte is open.
        let longest =
            receive.longest() - usize::from(receive.end_sequence.is_empty() && receive.length_field.is_none());
        limits.min().unwrap_or(longest).saturating_sub(self.head_length(&self.start()) + self.tail().len())
    }

    /// Whether only its length can end a frame, or must.
    fn must_be_full(&self) -> bool {
        let receive = &self.file.receive;
        let has_another_end = receive.gap_bits().or(receive.message_timeout_ms).is_some()
            || receive.length_field.is_some()
            || !receive.end_sequence.is_empty();
        receive.fixed_length.is_some() || !has_another_end
    }

    /// A good frame with this start and as much of this data as fits.
    pub(super) fn with(&self, start: &[u8], data: &[u8]) -> Vec<u8> {
        let (receive, tail) = (&self.file.receive, self.tail());
        let room = (self.room() + self.head_length(&self.start())).saturating_sub(self.head_length(start));
        let mut frame =
            [start, &self.filler(self.head_length(start) - start.len(), 1), &data[..data.len().min(room)]].concat();
        let by_field = receive.length_field.map_or(0, |field| field.overhead().saturating_sub(tail.len()));
        let least = if self.must_be_full() { self.head_length(start) + room } else { by_field };
        frame.extend(self.filler(least.saturating_sub(frame.len()), 2));
        frame.extend(tail);
        if let Some(field) = receive.length_field {
            let value = (frame.len().saturating_sub(field.overhead()) as u32).to_le_bytes();
            for index in 0..usize::from(field.size) {
                let significance = if field.low_byte_first { index } else { usize::from(field.size) - 1 - index };
                frame[usize::from(field.offset) + index] = value[significance];
            }
        }
        frame
    }

    pub(super) fn of(&self, data: &[u8]) -> Vec<u8> {
        self.with(&self.start(), data)
    }

    pub(super) fn plain(&self, seed: usize) -> Vec<u8> {
        self.of(&self.filler(6, seed))
    }

    /// The break and the idle line, as far as they are set.
    pub(super) fn announcement(&self) -> Vec<Piece> {
        let receive = &self.file.receive;
        let idle = receive.idle_line_bits.map(|_| Piece::Over(Timer::Idle));
        receive.line_break.then_some(Piece::Break).into_iter().chain(idle).collect()
    }

    /// These bytes as they would start a frame, and then a rest.
    pub(super) fn alone(&self, bytes: Vec<u8>) -> Vec<Piece> {
        [self.announcement(), vec![Piece::Bytes(bytes), Piece::Rest]].concat()
    }
}
