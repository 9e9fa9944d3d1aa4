//! The events of a trace in words.

use std::fmt;

use super::Entry;

/// The types that frames are rebuilt from.
pub mod kind {
    pub const BYTE_RECEIVED: u8 = 50;
    pub const PARITY_ERROR: u8 = 51;
    pub const FRAMING_ERROR: u8 = 52;
    pub const FRAME_END: u8 = 56;
    pub const BYTE_SENT: u8 = 100;
    pub const SENDING_BROKEN_OFF: u8 = 106;
    pub const SENDING_BEGAN: u8 = 107;
    pub const SENDING_ENDED: u8 = 108;
    pub const RECORDING_BEGAN: u8 = 200;
    pub const CLOCK_WRAPPED: u8 = 205;
}

/// What an event's info byte is.
enum Info {
    None,
    Byte,
    Number,
    OneOf(&'static [(u8, &'static str)]),
}

const SWITCH: Info = Info::OneOf(&[(0, "off"), (1, "on")]);
const PRESENCE: Info = Info::OneOf(&[(0, "gone"), (1, "present")]);
const RESULT: Info = Info::OneOf(&[
    (0, "good"),
    (0xA2, "module fault"),
    (0xB0, "wrong index"),
    (0xB1, "wrong length"),
    (0xB5, "wrong state"),
    (0xE1, "wrong parameter"),
]);
const STARTS: Info = Info::OneOf(&[
    (0x01, "start character"),
    (0x02, "any character"),
    (0x04, "break"),
    (0x08, "idle line"),
    (0x10, "sequence 1"),
    (0x20, "sequence 2"),
    (0x40, "sequence 3"),
    (0x80, "sequence 4"),
]);
const ENDS: Info = Info::OneOf(&[
    (0x94, "length"),
    (0x95, "message timeout"),
    (0x96, "character delay"),
    (0x97, "response timeout"),
    (0x98, "length field"),
    (0x99, "end sequence"),
]);
const ABORTS: Info = Info::OneOf(&[
    (0xE0, "buffer full"),
    (0xE1, "parity error"),
    (0xE2, "framing error"),
    (0xE3, "overrun"),
    (0xE4, "bad length field"),
    (0xE5, "break"),
    (0xE8, "timeout at fixed length"),
    (0xEB, "too long"),
]);

fn meaning(entry: Entry) -> Option<(&'static str, Info)> {
    Some(match entry.kind {
        0 => ("module started", Info::None),
        1 => ("configuration", Info::OneOf(&[(0, "new"), (1, "deleted")])),
        2 => ("settings received, record", Info::Number),
        50 => ("byte received", Info::Byte),
        51 => ("byte received with a parity error", Info::Byte),
        52 => ("byte received with a framing error", Info::Byte),
        53 => ("overrun, after the byte", Info::Byte),
        54 => ("reception interrupted, after the byte", Info::Byte),
        55 => ("frame start", STARTS),
        56 if entry.info >= 0xE0 => ("frame aborted", ABORTS),
        56 => ("frame end", ENDS),
        57 => ("XOFF received", Info::Byte),
        58 => ("XON received", Info::Byte),
        59 => ("CTS", SWITCH),
        60 => ("DSR", SWITCH),
        61 => ("buffer full", Info::None),
        62 => ("frame too long", Info::None),
        63 => ("oldest frame overwritten", Info::Byte),
        64 => ("CRC error", Info::None),
        100 => ("byte sent", Info::Byte),
        101 => (
            "cannot send",
            Info::OneOf(&[(0, "another reason"), (1, "DSR"), (2, "CTS"), (3, "DTR"), (4, "RTS"), (5, "XOFF")]),
        ),
        102 => ("XOFF sent", Info::Byte),
        103 => ("XON sent", Info::Byte),
        104 => ("RTS", SWITCH),
        105 => ("DTR", SWITCH),
        106 => (
            "sending broken off",
            Info::OneOf(&[(0xD1, "the wait for CTS ran out"), (0xD2, "DSR off"), (0xD5, "STOP or wire break")]),
        ),
        107 => ("sending began", Info::None),
        108 => ("sending ended", Info::None),
        109 => ("the program handed over a frame, low byte of its length", Info::Number),
        149 => ("the CPU read record 49", RESULT),
        150 => ("the CPU read record 50", RESULT),
        151 => ("the CPU wrote record 48", RESULT),
        152 => ("the CPU wrote record 62", RESULT),
        153 => ("the CPU wrote record 53", RESULT),
        154 => ("the CPU wrote record 54, a buffer reset", RESULT),
        155 => ("a frame was put in the input data", Info::None),
        156 => ("a frame came from the CPU", Info::None),
        200 => ("recording began", Info::None),
        201 => ("reading mode", Info::None),
        202 => ("logging mode", Info::None),
        205 => ("the clock wrapped", Info::None),
        206 => ("receive buffer emptied", Info::None),
        207 => ("a frame is ready for the CPU, low byte of its length", Info::Number),
        208 => ("wire break seen", PRESENCE),
        209 => ("wire break reported", PRESENCE),
        210 => ("bad settings reported", PRESENCE),
        _ => return None,
    })
}

/// What the manual does not list is shown raw.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let info = self.info;
        match meaning(*self) {
            None => write!(f, "event {}, info {info:02X}", self.kind),
            Some((name, Info::None)) => f.write_str(name),
            Some((name, Info::Number)) => write!(f, "{name}: {info}"),
            Some((name, Info::OneOf(known))) if let Some((_, word)) = known.iter().find(|(code, _)| *code == info) => {
                write!(f, "{name}: {word}")
            }
            Some((name, _)) => write!(f, "{name}: {info:02X}"),
        }
    }
}
