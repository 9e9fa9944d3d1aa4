//! The profile of a Freeport port. The keys are those of the CM PtP's `Receive_Config`, `Send_Config` and `Port_Config`.

use mbspec_wire::{Line, Parity};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Problem;
use crate::dialogue::{Settings, profile_file};

const LONGEST_SEQUENCE: usize = 5;
const MOST_START_SEQUENCES: usize = 4;
const USUAL_GAP_BITS: u16 = 12;

profile_file!(PortFile {
    #[serde(default)]
    receive: Receive,
    #[serde(default)]
    send: Sending,
    /// Software flow control is on if this section is there.
    xon_xoff: Option<XonXoff>,
});

/// A byte of a sequence, or "xx" for any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Position {
    Byte(u8),
    Any(Wild),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Wild {
    Xx,
}

impl Position {
    pub fn byte(self) -> Option<u8> {
        if let Self::Byte(byte) = self { Some(byte) } else { None }
    }

    pub fn takes(self, byte: u8) -> bool {
        self.byte().is_none_or(|own| own == byte)
    }
}

/// With no start condition, any byte starts a frame. With no end condition, a gap of 12 bit times ends it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Receive {
    /// A frame starts only after a break.
    pub line_break: bool,
    /// A frame starts only after so many bit times of quiet.
    #[schemars(range(min = 1))]
    pub idle_line_bits: Option<u16>,
    pub start_character: Option<u8>,
    /// Up to four, of up to five positions each.
    pub start_sequences: Vec<Vec<Position>>,
    #[schemars(range(min = 1))]
    pub message_timeout_ms: Option<u16>,
    /// It does not show on the wire.
    #[schemars(range(min = 1))]
    pub response_timeout_ms: Option<u16>,
    #[schemars(range(min = 1))]
    pub character_gap_bits: Option<u16>,
    #[schemars(range(min = 1, max = 4096))]
    pub fixed_length: Option<u16>,
    #[schemars(range(min = 1, max = 4096))]
    pub max_length: Option<u16>,
    pub length_field: Option<LengthField>,
    /// Up to five positions.
    pub end_sequence: Vec<Position>,
    /// The module's. If left out, frames of 1024 bytes must pass, and those over 4096 must not.
    #[schemars(range(min = 8, max = 4096))]
    pub longest_frame: Option<u16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LengthField {
    /// From 0.
    #[schemars(range(max = 4095))]
    pub offset: u16,
    /// 1, 2 or 4 bytes.
    pub size: u8,
    /// Bytes at the end that the field does not count.
    #[serde(default)]
    pub uncounted: u8,
    /// The manual gives no byte order.
    #[serde(default)]
    pub low_byte_first: bool,
}

impl LengthField {
    /// The length of a frame whose field says 0.
    pub fn overhead(self) -> usize {
        usize::from(self.offset) + usize::from(self.size) + usize::from(self.uncounted)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Sending {
    /// A break before each frame.
    pub break_bits: u16,
    /// Quiet before each frame.
    pub idle_line_bits: u16,
    /// One or two bytes, after which a frame stops.
    pub end_delimiter: Vec<u8>,
    /// Up to five bytes that are added to each frame.
    pub append: Vec<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct XonXoff {
    #[schemars(range(max = 127))]
    pub xon: u8,
    #[schemars(range(max = 127))]
    pub xoff: u8,
    /// How long it waits for XON.
    #[schemars(range(min = 1))]
    pub wait_ms: u16,
}

impl Default for XonXoff {
    fn default() -> Self {
        Self { xon: 0x11, xoff: 0x13, wait_ms: 2000 }
    }
}

impl Receive {
    pub fn longest(&self) -> usize {
        self.longest_frame.unwrap_or(1024).into()
    }

    pub fn gap_bits(&self) -> Option<u16> {
        let has_another_end = self.message_timeout_ms.or(self.fixed_length).or(self.max_length).is_some()
            || self.length_field.is_some()
            || !self.end_sequence.is_empty();
        if has_another_end { self.character_gap_bits } else { self.character_gap_bits.or(Some(USUAL_GAP_BITS)) }
    }
}

impl Settings for PortFile {
    const USUAL_PARITY: Parity = Parity::None;
    const USUAL_TIMEOUT_MS: u32 = 1000;

    fn check(&self, line: Line) -> Result<(), Problem> {
        let (receive, send) = (&self.receive, &self.send);
        let is_sequence = |sequence: &Vec<Position>| {
            sequence.len() <= LONGEST_SEQUENCE && sequence.iter().any(|position| position.byte().is_some())
        };
        let starts = &receive.start_sequences;
        let fits = |length: Option<u16>| length.is_none_or(|length| usize::from(length) <= receive.longest());
        let sequence_help = "give one to five positions, of which not all are \"xx\"";
        let positions = starts.iter().flatten().chain(&receive.end_sequence).filter_map(|position| position.byte());
        let mut bytes =
            positions.chain(receive.start_character).chain(send.end_delimiter.iter().chain(&send.append).copied());
        let is_usable = |byte: u8| {
            u32::from(byte) >> line.data_bits == 0
                && self.xon_xoff.is_none_or(|flow| byte != flow.xon && byte != flow.xoff)
        };
        let checks = [
            ("receive.start_sequences", starts.len() <= MOST_START_SEQUENCES, "give at most four"),
            ("receive.start_sequences", starts.iter().all(is_sequence), sequence_help),
            (
                "receive.end_sequence",
                receive.end_sequence.is_empty() || is_sequence(&receive.end_sequence),
                sequence_help,
            ),
            ("receive.fixed_length", fits(receive.fixed_length), "give at most `longest_frame`"),
            ("receive.max_length", fits(receive.max_length), "give at most `longest_frame`"),
            (
                "receive.length_field.size",
                receive.length_field.is_none_or(|field| matches!(field.size, 1 | 2 | 4)),
                "write 1, 2 or 4",
            ),
            (
                "receive.length_field",
                receive.length_field.is_none_or(|field| field.overhead() <= receive.longest()),
                "keep its sum within `longest_frame`",
            ),
            ("send.end_delimiter", send.end_delimiter.len() <= 2, "give one or two bytes"),
            ("send.append", send.append.len() <= LONGEST_SEQUENCE, "give at most five bytes"),
            ("xon_xoff", self.xon_xoff.is_none_or(|flow| flow.xon != flow.xoff), "give two different characters"),
            ("receive", bytes.all(is_usable), "use only bytes that fit the data bits, and neither XON nor XOFF"),
        ];
        match checks.into_iter().find(|&(_, holds, _)| !holds) {
            Some((key, _, help)) => Err(Problem::new(key, "the port cannot have this setting", help)),
            None => Ok(()),
        }
    }
}
