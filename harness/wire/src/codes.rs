//! Function, sub-function, exception and event codes. Any value can be held, assigned or not.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Table, hex};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Function(pub u8);

impl Function {
    pub const READ_COILS: Self = Self(1);
    pub const READ_DISCRETE: Self = Self(2);
    pub const READ_HOLDING: Self = Self(3);
    pub const READ_INPUT: Self = Self(4);
    pub const WRITE_COIL: Self = Self(5);
    pub const WRITE_REGISTER: Self = Self(6);
    pub const EXCEPTION_STATUS: Self = Self(7);
    pub const DIAGNOSTICS: Self = Self(8);
    pub const EVENT_COUNTER: Self = Self(11);
    pub const EVENT_LOG: Self = Self(12);
    pub const WRITE_COILS: Self = Self(15);
    pub const WRITE_REGISTERS: Self = Self(16);
    pub const SERVER_ID: Self = Self(17);
    pub const READ_FILE: Self = Self(20);
    pub const WRITE_FILE: Self = Self(21);
    pub const MASK_WRITE: Self = Self(22);
    pub const READ_WRITE: Self = Self(23);
    pub const READ_FIFO: Self = Self(24);
    pub const ENCAPSULATED: Self = Self(43);

    /// The eight functions that read and write the four tables.
    pub const BASIC: [Self; 8] = [Self(1), Self(2), Self(3), Self(4), Self(5), Self(6), Self(15), Self(16)];

    const EXCEPTION_FLAG: u8 = 0x80;

    /// Every function that the application protocol defines.
    pub fn standard() -> impl Iterator<Item = Self> {
        (1..Self::EXCEPTION_FLAG).map(Self).filter(|function| function.name().is_some())
    }

    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::READ_COILS => "read coils",
            Self::READ_DISCRETE => "read discrete inputs",
            Self::READ_HOLDING => "read holding registers",
            Self::READ_INPUT => "read input registers",
            Self::WRITE_COIL => "write coil",
            Self::WRITE_REGISTER => "write register",
            Self::EXCEPTION_STATUS => "read exception status",
            Self::DIAGNOSTICS => "diagnostics",
            Self::EVENT_COUNTER => "get event counter",
            Self::EVENT_LOG => "get event log",
            Self::WRITE_COILS => "write coils",
            Self::WRITE_REGISTERS => "write registers",
            Self::SERVER_ID => "report server id",
            Self::READ_FILE => "read file record",
            Self::WRITE_FILE => "write file record",
            Self::MASK_WRITE => "mask write register",
            Self::READ_WRITE => "read/write registers",
            Self::READ_FIFO => "read FIFO queue",
            Self::ENCAPSULATED => "read device identification",
            _ => return None,
        })
    }

    /// The function that reads `table`.
    pub fn reading(table: Table) -> Self {
        match table {
            Table::Coils => Self::READ_COILS,
            Table::Discrete => Self::READ_DISCRETE,
            Table::Holding => Self::READ_HOLDING,
            Table::Input => Self::READ_INPUT,
            Table::File(_) => Self::READ_FILE,
        }
    }

    /// The functions that write `table`, the most useful first.
    pub fn writing(table: Table) -> &'static [Self] {
        match table {
            Table::Coils => &[Self::WRITE_COILS, Self::WRITE_COIL],
            Table::Holding => &[Self::WRITE_REGISTERS, Self::WRITE_REGISTER, Self::READ_WRITE, Self::MASK_WRITE],
            Table::File(_) => &[Self::WRITE_FILE],
            Table::Discrete | Table::Input => &[],
        }
    }

    /// The table that the function's first two data bytes address.
    pub fn table(self) -> Option<Table> {
        Table::PRIMARY.into_iter().find(|&table| self == Self::reading(table) || Self::writing(table).contains(&self))
    }

    pub fn writes(self) -> bool {
        matches!(self.0, 5 | 6 | 15 | 16 | 21 | 22 | 23)
    }

    /// Whether the request names one coil or register and has no quantity.
    pub fn is_single(self) -> bool {
        matches!(self, Self::WRITE_COIL | Self::WRITE_REGISTER | Self::MASK_WRITE)
    }

    pub fn is_serial_only(self) -> bool {
        matches!(self.0, 7 | 8 | 11 | 12 | 17)
    }

    pub fn is_exception(self) -> bool {
        self.0 & Self::EXCEPTION_FLAG != 0
    }

    pub fn as_exception(self) -> Self {
        Self(self.0 | Self::EXCEPTION_FLAG)
    }

    pub fn without_exception(self) -> Self {
        Self(self.0 & !Self::EXCEPTION_FLAG)
    }

    /// As it stands in case ids: `fc03`, in decimal like the manuals.
    pub fn slug(self) -> String {
        format!("fc{:02}", self.0)
    }
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FC {:02}", self.0)
    }
}

/// A sub-function of FC 08.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubFunction(pub u16);

impl SubFunction {
    pub const ECHO: Self = Self(0x00);
    pub const RESTART: Self = Self(0x01);
    pub const REGISTER: Self = Self(0x02);
    pub const ASCII_DELIMITER: Self = Self(0x03);
    pub const LISTEN_ONLY: Self = Self(0x04);
    pub const CLEAR_COUNTERS: Self = Self(0x0A);
    pub const BUS_MESSAGES: Self = Self(0x0B);
    pub const BUS_ERRORS: Self = Self(0x0C);
    pub const EXCEPTIONS: Self = Self(0x0D);
    pub const OWN_MESSAGES: Self = Self(0x0E);
    pub const UNANSWERED: Self = Self(0x0F);
    pub const CLEAR_OVERRUN: Self = Self(0x14);

    pub fn is_standard(self) -> bool {
        matches!(self.0, 0..=4 | 0x0A..=0x12 | 0x14)
    }

    pub fn is_counter(self) -> bool {
        matches!(self.0, 0x0B..=0x12)
    }

    pub fn only_reads(self) -> bool {
        self.is_counter() || matches!(self, Self::ECHO | Self::REGISTER)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ExceptionCode(pub u8);

impl ExceptionCode {
    pub const ILLEGAL_FUNCTION: Self = Self(1);
    pub const ILLEGAL_ADDRESS: Self = Self(2);
    pub const ILLEGAL_VALUE: Self = Self(3);
    pub const GATEWAY_PATH: Self = Self(0x0A);
    pub const GATEWAY_TARGET: Self = Self(0x0B);
}

impl fmt::Display for ExceptionCode {
    /// Codes above 9 get their decimal value and no name: vendors give them meanings of their own.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exception {:02X}", self.0)?;
        match self.0 {
            1 => f.write_str(" (illegal function)"),
            2 => f.write_str(" (illegal address)"),
            3 => f.write_str(" (illegal value)"),
            4 => f.write_str(" (device failure)"),
            6 => f.write_str(" (busy)"),
            10.. => write!(f, " (decimal {})", self.0),
            _ => Ok(()),
        }
    }
}

/// A vendor's diagnostic event or STATUS word. It never travels on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct EventCode(pub u16);

impl EventCode {
    fn parse(text: &str) -> Result<Self, std::num::ParseIntError> {
        if let [a, b, b' ', c, d] = *text.as_bytes()
            && let (Some(class), Some(number)) = (hex::byte(&[a, b]), hex::byte(&[c, d]))
        {
            return Ok(Self(u16::from_be_bytes([class, number])));
        }
        u16::from_str_radix(&text.replace(' ', ""), 16).map(Self)
    }
}

impl Serialize for EventCode {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.to_be_bytes() {
            bytes @ [..0x80, _] => hex::serialize(&bytes, serializer),
            _ => serializer.collect_str(self),
        }
    }
}

impl<'de> Deserialize<'de> for EventCode {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        hex::deserialize_text(deserializer, Self::parse)
    }
}

impl fmt::Display for EventCode {
    /// As the manuals print them: an event as class and number, a STATUS (top bit set) as one word.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.to_be_bytes() {
            [class @ ..0x80, number] => write!(f, "{class:02X} {number:02X}"),
            _ => write!(f, "{:04X}", self.0),
        }
    }
}

impl From<EventCode> for String {
    fn from(code: EventCode) -> Self {
        code.to_string()
    }
}

impl TryFrom<String> for EventCode {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text)
    }
}
