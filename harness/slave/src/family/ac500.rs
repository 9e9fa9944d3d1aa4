//! An AC500 CPU: two segments of %M memory, seen as bits and as words.

use mbspec_profile::Profile;
use mbspec_profile::family::ac500::{Ac500, CouplerFirmware};
use mbspec_wire::{EventCode, Function, Span, Table};

use super::{Built, Reception};
use crate::device::{Addressing, Device, Intent, Reason, Response};
use crate::memory::{Bank, Memory, Place};
use crate::transfer::{Capacity, Transfer, exact_len, is_plain_write, require};

struct Cpu {
    settings: Ac500,
    memory: Memory,
    capacity: Capacity,
}

pub(super) fn build(profile: &Profile, settings: &Ac500, mut memory: Memory, standard: Reception) -> Built {
    memory.add(Bank::Segment(0), usize::from(settings.segment0.words) * 2);
    memory.add(Bank::Segment(1), settings.segment1.map_or(0, |segment| usize::from(segment.words) * 2));
    let capacity = match (profile.framing.is_serial(), settings.coupler_firmware) {
        (true, _) => Capacity::STANDARD,
        (false, CouplerFirmware::UpTo33) => Capacity::new(255, 100, 255, 100),
        (false, CouplerFirmware::From41) => Capacity::new(1800, 100, 1800, 100),
    };
    (Box::new(Cpu { settings: settings.clone(), memory, capacity }), standard)
}

impl Device for Cpu {
    fn execute(&mut self, function: Function, request: &[u8], addressing: Addressing) -> Result<Vec<u8>, Reason> {
        require(addressing == Addressing::Direct || is_plain_write(function), Reason::NotForBroadcast)?;
        match function {
            Function::EXCEPTION_STATUS => exact_len(request, 1).map(|()| vec![function.0, 0]),
            _ => Transfer::parse(function, request, self.capacity)?.run(self),
        }
    }

    fn refuse(&mut self, function: Function, reason: Reason, _: Addressing) -> (Response, Option<EventCode>) {
        use Reason::*;
        let code = match reason {
            Function => 1,
            NoArea | PastArea | CrossesBlock => 2,
            CoilValue | NoQuantity | ReadBarred | WriteBarred => 3,
            ByteCount | TooShort | TooLong => 10,
            TooMany => 12,
            HeaderLength => return (Response::Close, None),
            _ => return (Response::Silence, None),
        };
        (Response::exception(function, code), None)
    }

    /// Section 11.4.1: bit `a` is %MX0.(a / 8).(a mod 8), and the top bit of a word address is the segment.
    fn locate(&mut self, table: Table, span: Span, intent: Intent) -> Result<Place<'_>, Reason> {
        let (number, first_bit) =
            if table.holds_bits() { (0, span.start) } else { ((span.start >> 15) as u8, (span.start & 0x7FFF) * 16) };
        let bits = span.count() * table.value_bits();
        let words = Span { start: first_bit / 16, end: (first_bit + bits).div_ceil(16) };
        let segment = if number == 0 { Some(self.settings.segment0) } else { self.settings.segment1 };
        let segment = segment.filter(|segment| words.start < segment.words.into()).ok_or(Reason::NoArea)?;
        require(span.end <= 0x1_0000, Reason::PastArea)?;
        require(words.end <= 0x8000, Reason::CrossesBlock)?;
        let place = self.memory.place(Bank::Segment(number), first_bit, bits).ok_or(Reason::PastArea)?;
        let (protected, barred) = match intent {
            Intent::Read => (segment.read_protected, Reason::ReadBarred),
            Intent::Write => (segment.write_protected, Reason::WriteBarred),
            Intent::Inspect => return Ok(place),
        };
        require(protected.is_none_or(|range| Span::inclusive(range.from, range.to).overlap(words).is_none()), barred)?;
        Ok(place)
    }

    fn bank(&mut self, bank: Bank) -> Option<&mut [u8]> {
        self.memory.bank(bank)
    }
}
