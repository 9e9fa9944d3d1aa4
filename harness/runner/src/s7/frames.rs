//! The few frames of the S7 protocol that mbspec sends: connect, set up, read and write. There is none that stops,
//! starts or loads a CPU.

use mbspec_profile::{Memory, PlcBits};

/// RFC 1006: a version, a reserved byte and the whole length.
pub(super) const TPKT_LEN: usize = 4;
const TPKT_VERSION: u8 = 3;
/// ISO 8073: the types of transport unit, and the header of one with data that ends its message.
const CONNECTION_REQUEST: u8 = 0xE0;
const CONNECTION_CONFIRM: u8 = 0xD0;
const LAST_DATA: [u8; 3] = [2, 0xF0, 0x80];

const S7: u8 = 0x32;
const JOB: u8 = 1;
const ACK: u8 = 2;
const ACK_WITH_DATA: u8 = 3;
const SET_UP: u8 = 0xF0;
const READ: u8 = 4;
const WRITE: u8 = 5;
const ITEM_OK: u8 = 0xFF;
/// The size of message that we ask for. A CPU may grant less.
const WANTED_PDU: u16 = 480;
/// What a write request needs besides its data, which is more than the reply to a read does.
const OVERHEAD: u16 = 28;
/// An address has 24 bits.
const ADDRESS_END: u32 = 1 << 24;

/// Why a reply does not give what was asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    Malformed,
    /// The error class and code of the whole job.
    Job(u16),
    /// The return code of its one item.
    Item(u8),
}

fn packet(parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let length = (TPKT_LEN + body.len()) as u16;
    [&[TPKT_VERSION, 0][..], &length.to_be_bytes(), &body].concat()
}

/// How many bytes follow this header.
pub(super) fn body_len([version, _, high, low]: [u8; TPKT_LEN]) -> Option<usize> {
    usize::from(u16::from_be_bytes([high, low])).checked_sub(TPKT_LEN).filter(|_| version == TPKT_VERSION)
}

/// As a programming device, to the module in this rack and slot.
pub(super) fn connection_request(rack: u8, slot: u8) -> Vec<u8> {
    let (unit_size, own, remote) = ([0xC0, 1, 10], [0xC1, 2, 1, 0], [0xC2, 2, 1, rack << 5 | slot]);
    packet(&[&[17, CONNECTION_REQUEST, 0, 0, 0, 1, 0], &unit_size, &own, &remote])
}

pub(super) fn confirms_connection(body: &[u8]) -> bool {
    body.get(1).is_some_and(|kind| kind & 0xF0 == CONNECTION_CONFIRM)
}

/// Some CPUs send a data unit with nothing in it ahead of their reply.
pub(super) fn is_empty_data(body: &[u8]) -> bool {
    body.len() == LAST_DATA.len() && body[..2] == LAST_DATA[..2]
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Job {
    parameters: Vec<u8>,
    data: Vec<u8>,
}

impl Job {
    pub(super) fn set_up() -> Self {
        let one_job_at_a_time = [SET_UP, 0, 0, 1, 0, 1];
        Self { parameters: [&one_job_at_a_time[..], &WANTED_PDU.to_be_bytes()].concat(), data: Vec::new() }
    }

    /// Of whole bytes. `None` if the protocol cannot address them.
    pub(super) fn read(place: PlcBits) -> Option<Self> {
        Some(Self { parameters: item(READ, place)?, data: Vec::new() })
    }

    /// Of one bit, or of whole bytes.
    pub(super) fn write(place: PlcBits, data: &[u8]) -> Option<Self> {
        let (as_bit, as_bytes) = (3, 4);
        let size = if place.bits.count() == 1 { as_bit } else { as_bytes };
        let bits = u16::try_from(place.bits.count()).ok()?;
        Some(Self { parameters: item(WRITE, place)?, data: [&[0, size][..], &bits.to_be_bytes(), data].concat() })
    }

    pub(super) fn frame(&self, reference: u16) -> Vec<u8> {
        let lengths = [reference, self.parameters.len() as u16, self.data.len() as u16].map(u16::to_be_bytes);
        packet(&[&LAST_DATA, &[S7, JOB, 0, 0], lengths.as_flattened(), &self.parameters, &self.data])
    }

    /// `body` is what follows the header of RFC 1006.
    pub(super) fn reply<'b>(&self, reference: u16, body: &'b [u8]) -> Result<Reply<'b>, Refusal> {
        let message = body.strip_prefix(&LAST_DATA).ok_or(Refusal::Malformed)?;
        let (head, rest) = message.split_first_chunk::<12>().ok_or(Refusal::Malformed)?;
        let word = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
        if head[0] != S7 || ![ACK, ACK_WITH_DATA].contains(&head[1]) {
            return Err(Refusal::Malformed);
        }
        if word(10) != 0 {
            return Err(Refusal::Job(word(10)));
        }
        let (parameters, data) = rest.split_at_checked(word(6).into()).ok_or(Refusal::Malformed)?;
        let is_ours = word(4) == reference && parameters.first() == self.parameters.first();
        if is_ours { Ok(Reply { parameters, data }) } else { Err(Refusal::Malformed) }
    }
}

fn item(function: u8, place: PlcBits) -> Option<Vec<u8>> {
    let (area, block) = match place.memory {
        Memory::Inputs => (0x81, 0),
        Memory::Outputs => (0x82, 0),
        Memory::Flags => (0x83, 0),
        Memory::DataBlock(number) => (0x84, u16::try_from(number).ok()?),
        _ => return None,
    };
    if place.bits.end > ADDRESS_END {
        return None;
    }
    let (bit, byte) = (1, 2);
    let unit = if place.bits.count() == 1 { bit } else { byte };
    let count = u16::try_from(place.bytes().count()).ok()?;
    let one_address = [function, 1, 0x12, 10, 0x10, unit];
    Some(
        [&one_address[..], &count.to_be_bytes(), &block.to_be_bytes(), &[area], &place.bits.start.to_be_bytes()[1..]]
            .concat(),
    )
}

pub(super) struct Reply<'b> {
    parameters: &'b [u8],
    data: &'b [u8],
}

impl Reply<'_> {
    /// To a set-up: the most bytes that one read or write may carry.
    pub(super) fn most_bytes(&self) -> Result<u32, Refusal> {
        let granted = self.parameters.get(6..8).ok_or(Refusal::Malformed)?;
        match u16::from_be_bytes([granted[0], granted[1]]).min(WANTED_PDU).checked_sub(OVERHEAD) {
            // Even, so that no word is torn.
            Some(most @ 2..) => Ok((most & !1).into()),
            _ => Err(Refusal::Malformed),
        }
    }

    pub(super) fn item_is_ok(&self) -> Result<(), Refusal> {
        match self.data.first() {
            Some(&ITEM_OK) => Ok(()),
            Some(&code) => Err(Refusal::Item(code)),
            None => Err(Refusal::Malformed),
        }
    }

    /// To a read of `count` bytes.
    pub(super) fn bytes(&self, count: u32) -> Result<Vec<u8>, Refusal> {
        self.item_is_ok()?;
        self.data.get(4..4 + count as usize).map(<[u8]>::to_vec).ok_or(Refusal::Malformed)
    }
}

#[cfg(test)]
mod tests {
    use mbspec_wire::{Span, hex};
    use rstest::rstest;

    use super::*;

    fn word() -> Job {
        Job::read(PlcBits::of_bytes(Memory::DataBlock(801), Span::at(160, 2))).unwrap()
    }

    #[test]
    fn a_read_names_the_block_and_the_bit_address() {
        let frame = "03 00 00 1F 02 F0 80 32 01 00 00 00 07 00 0E 00 00 04 01 12 0A 10 02 00 02 03 21 84 00 05 00";
        assert_eq!(hex::spaced(&word().frame(7)), frame);
    }

    #[test]
    fn a_bit_is_written_by_itself() {
        let frame = Job::write(PlcBits::new(Memory::Outputs, Span::at(8 * 257 + 1, 1)), &[1]).unwrap().frame(0);
        assert_eq!(hex::spaced(&frame[17..]), "05 01 12 0A 10 01 00 01 00 00 82 00 08 09 00 03 00 01 01");
    }

    #[rstest]
    #[case("32 03 00 00 00 07 00 02 00 06 00 00 04 01 FF 04 00 10 AB CD", Ok(vec![0xAB, 0xCD]))]
    #[case::put_get_off("32 02 00 00 00 00 00 00 00 00 81 04", Err(Refusal::Job(0x8104)))]
    #[case::no_block("32 03 00 00 00 07 00 02 00 04 00 00 04 01 0A 00 00 00", Err(Refusal::Item(10)))]
    #[case::short("32 03 00 00 00 07 00 02 00 05 00 00 04 01 FF 04 00 08 AB", Err(Refusal::Malformed))]
    #[case::stale("32 03 00 00 00 06 00 02 00 06 00 00 04 01 FF 04 00 10 AB CD", Err(Refusal::Malformed))]
    #[case::too_many_parameters("32 03 00 00 00 07 FF FF 00 00 00 00", Err(Refusal::Malformed))]
    #[case::cut("32 03 00", Err(Refusal::Malformed))]
    fn a_reply_gives_all_its_bytes_or_none(#[case] message: &str, #[case] result: Result<Vec<u8>, Refusal>) {
        let body = hex::parse(&format!("02 F0 80 {message}")).unwrap();
        assert_eq!(word().reply(7, &body).and_then(|reply| reply.bytes(2)), result);
    }
}
