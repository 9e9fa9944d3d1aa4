//! USS telegrams: STX LGE ADR, the parameter area (PKW), the process data (PZD), and a BCC.

use crate::xor;

pub const STX: u8 = 0x02;
/// The bits of ADR.
pub const ADDRESS: u8 = 0x1F;
pub const BROADCAST: u8 = 0x20;
pub const MIRROR: u8 = 0x40;
pub const SPECIAL: u8 = 0x80;

/// The high byte of IND, and what it adds to a parameter's number.
const PAGES: [(u8, u16); 8] =
    [(0, 0), (0x80, 2000), (0x90, 6000), (0x20, 8000), (0xA0, 10_000), (0x50, 20_000), (0xF0, 30_000), (0x74, 60_000)];
const PAGE_SIZE: u16 = 2000;

/// Bits 12 to 15 of PKE, from the master.
pub mod request {
    pub const NONE: u8 = 0;
    pub const READ: u8 = 1;
    pub const WRITE_WORD: u8 = 2;
    pub const WRITE_DOUBLE: u8 = 3;
    pub const DESCRIPTION: u8 = 4;
    pub const READ_ELEMENT: u8 = 6;
    pub const WRITE_WORD_ELEMENT: u8 = 7;
    pub const WRITE_DOUBLE_ELEMENT: u8 = 8;
    pub const ARRAY_SIZE: u8 = 9;
    pub const STORE_DOUBLE_ELEMENT: u8 = 11;
    pub const STORE_WORD_ELEMENT: u8 = 12;
    pub const STORE_DOUBLE: u8 = 13;
    pub const STORE_WORD: u8 = 14;
}

/// Bits 12 to 15 of PKE, from the drive.
pub mod response {
    pub const NONE: u8 = 0;
    pub const WORD: u8 = 1;
    pub const DOUBLE: u8 = 2;
    pub const DESCRIPTION: u8 = 3;
    pub const WORD_ELEMENT: u8 = 4;
    pub const DOUBLE_ELEMENT: u8 = 5;
    pub const ARRAY_SIZE: u8 = 6;
    pub const REFUSED: u8 = 7;
    pub const NO_RIGHT: u8 = 8;
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Telegram {
    pub adr: u8,
    /// PKW, and then PZD.
    pub words: Vec<u16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TelegramError {
    #[error("it does not begin with STX")]
    Start,
    #[error("its LGE does not fit its {0} bytes")]
    Length(usize),
    #[error("its BCC is {found:02X}, and {due:02X} is due")]
    Bcc { found: u8, due: u8 },
}

impl Telegram {
    pub fn new(adr: u8, words: Vec<u16>) -> Self {
        Self { adr, words }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut frame = vec![STX, (2 * self.words.len() + 2) as u8, self.adr];
        frame.extend(self.words.iter().flat_map(|word| word.to_be_bytes()));
        frame.push(xor(&frame));
        frame
    }

    pub fn decode(frame: &[u8]) -> Result<Self, TelegramError> {
        if frame.first() != Some(&STX) {
            return Err(TelegramError::Start);
        }
        let [_, length, adr, data @ .., found] = frame else { return Err(TelegramError::Length(frame.len())) };
        let (words, odd) = data.as_chunks();
        if usize::from(*length) + 2 != frame.len() || !odd.is_empty() {
            return Err(TelegramError::Length(frame.len()));
        }
        let due = xor(&frame[..frame.len() - 1]);
        if *found != due {
            return Err(TelegramError::Bcc { found: *found, due });
        }
        Ok(Self { adr: *adr, words: words.iter().copied().map(u16::from_be_bytes).collect() })
    }
}

/// A parameter request or its response.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pkw {
    pub id: u8,
    /// Bits 0 to 11 of PKE.
    pub pnu: u16,
    pub ind: u16,
    /// PWE1 and PWE2.
    pub value: u32,
}

impl Pkw {
    pub fn new(id: u8, pnu: u16, ind: u16, value: u32) -> Self {
        Self { id, pnu, ind, value }
    }

    /// `None` for a number that is on no known page.
    pub fn of(id: u8, number: u16, index: u8, value: u32) -> Option<Self> {
        let (page, first) = PAGES.into_iter().find(|&(_, first)| (first..first + PAGE_SIZE).contains(&number))?;
        Some(Self { id, pnu: number - first, ind: u16::from_be_bytes([page, index]), value })
    }

    /// With its page.
    pub fn number(self) -> Option<u16> {
        let (_, first) = PAGES.into_iter().find(|&(page, _)| page == self.ind.to_be_bytes()[0])?;
        first.checked_add(self.pnu)
    }

    pub fn index(self) -> u8 {
        self.ind.to_be_bytes()[1]
    }

    /// For an area of 0, 3 or 4 words. Three have no room for PWE1.
    pub fn to_words(self, count: usize) -> Vec<u16> {
        let (pke, high, low) = (u16::from(self.id) << 12 | self.pnu, (self.value >> 16) as u16, self.value as u16);
        match count {
            0 => Vec::new(),
            3 => vec![pke, self.ind, low],
            _ => vec![pke, self.ind, high, low],
        }
    }

    /// What the area lacks is zero.
    pub fn from_words(words: &[u16]) -> Self {
        let word = |index: usize| words.get(index).copied().unwrap_or(0);
        let value = words.iter().skip(2).take(2).fold(0, |value: u32, &word| value << 16 | u32::from(word));
        Self { id: (word(0) >> 12) as u8, pnu: word(0) & 0x0FFF, ind: word(1), value }
    }

    fn describe(self, side: Side) -> String {
        const REQUESTS: [&str; 16] = [
            "no request",
            "read",
            "write word",
            "write double",
            "description of",
            "request 5 for",
            "read element",
            "write word element",
            "write double element",
            "array size of",
            "request 10 for",
            "store double element",
            "store word element",
            "store double",
            "store word",
            "request 15 for",
        ];
        let number = self
            .number()
            .map_or_else(|| format!("{} on page {:02X}", self.pnu, self.ind >> 8), |number| number.to_string());
        let parameter = if self.index() == 0 { format!("p{number}") } else { format!("p{number}[{}]", self.index()) };
        match (side, self.id) {
            (Side::Master, request::NONE) => REQUESTS[0].to_owned(),
            (Side::Master, 2 | 3 | 7 | 8 | 11..=14) => {
                format!("{} {parameter} = 0x{:X}", REQUESTS[usize::from(self.id)], self.value)
            }
            (Side::Master, id) => format!("{} {parameter}", REQUESTS[usize::from(id & 15)]),
            (_, response::NONE) => "no response".to_owned(),
            (_, response::WORD | response::WORD_ELEMENT) => format!("{parameter} is 0x{:04X}", self.value as u16),
            (_, response::DOUBLE | response::DOUBLE_ELEMENT) => format!("{parameter} is 0x{:08X}", self.value),
            (_, response::REFUSED) => format!("{parameter} refused with error {}", self.value as u16),
            (_, response::NO_RIGHT) => format!("no right to change {parameter}"),
            (_, id) => format!("response {id} for {parameter}: 0x{:X}", self.value),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    Master,
    Drive,
}

/// The first telegram in `bytes`. `pkw_words` gives the parameter area's share of a telegram of so many words.
pub fn describe(side: Side, bytes: &[u8], pkw_words: impl Fn(usize) -> usize) -> String {
    let first = bytes.get(1).and_then(|&length| bytes.get(..usize::from(length) + 2)).unwrap_or(bytes);
    let telegram = match Telegram::decode(first) {
        Ok(telegram) => telegram,
        Err(error) => return format!("no good telegram: {error}"),
    };
    let (pkw, pzd) = telegram.words.split_at(pkw_words(telegram.words.len()).min(telegram.words.len()));
    let mut parts = vec![format!("drive {}", telegram.adr & ADDRESS)];
    for (bit, name) in [(BROADCAST, "broadcast"), (MIRROR, "mirror"), (SPECIAL, "special format")] {
        parts.extend((telegram.adr & bit != 0).then(|| name.to_owned()));
    }
    parts.extend((!pkw.is_empty()).then(|| Pkw::from_words(pkw).describe(side)));
    let names = if side == Side::Master { ["control word", "setpoint"] } else { ["status word", "actual value"] };
    parts.extend(names.iter().zip(pzd).map(|(name, word)| format!("{name} {word:04X}")));
    parts.extend((first.len() < bytes.len()).then(|| format!("and then {} bytes more", bytes.len() - first.len())));
    parts.join(", ")
}
