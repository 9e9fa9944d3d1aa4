//! The blocks of procedure 3964 and 3964R.

use crate::{hex, xor};

pub const STX: u8 = 0x02;
pub const ETX: u8 = 0x03;
pub const DLE: u8 = 0x10;
pub const NAK: u8 = 0x15;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    Plain,
    /// 3964R.
    WithBcc,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    #[error("it has no end")]
    Unfinished,
    #[error("it has a DLE that is not doubled")]
    LoneDle,
    #[error("its BCC is {found:02X}, and {due:02X} is due")]
    Bcc { found: u8, due: u8 },
}

impl Variant {
    /// What follows STX and its DLE.
    pub fn encode(self, data: &[u8]) -> Vec<u8> {
        let doubled = data.iter().flat_map(|&byte| std::iter::repeat_n(byte, if byte == DLE { 2 } else { 1 }));
        let mut block: Vec<u8> = doubled.chain([DLE, ETX]).collect();
        if self == Self::WithBcc {
            block.push(xor(&block));
        }
        block
    }

    /// The data of the block at the start of `bytes`, and that block's length.
    pub fn decode(self, bytes: &[u8]) -> Result<(Vec<u8>, usize), BlockError> {
        let (mut data, mut rest) = (Vec::new(), bytes);
        let after_end = loop {
            rest = match rest {
                [] | [DLE] => return Err(BlockError::Unfinished),
                [DLE, ETX, after @ ..] => break after,
                [DLE, DLE, after @ ..] => {
                    data.push(DLE);
                    after
                }
                [DLE, ..] => return Err(BlockError::LoneDle),
                [byte, after @ ..] => {
                    data.push(*byte);
                    after
                }
            };
        };
        let length = bytes.len() - after_end.len();
        match (self, after_end.first(), xor(&bytes[..length])) {
            (Self::Plain, ..) => Ok((data, length)),
            (_, None, _) => Err(BlockError::Unfinished),
            (_, Some(&found), due) if found != due => Err(BlockError::Bcc { found, due }),
            _ => Ok((data, length + 1)),
        }
    }

    /// What one side has sent while the other was silent.
    pub fn describe(self, bytes: &[u8]) -> String {
        let name = |byte: &u8| match *byte {
            STX => Some("STX"),
            DLE => Some("DLE"),
            NAK => Some("NAK"),
            _ => None,
        };
        let controls =
            |bytes: &[u8]| bytes.iter().map(name).collect::<Option<Vec<&str>>>().map(|names| names.join(", "));
        match (self.decode(bytes), controls(bytes)) {
            (Ok((data, length)), _) => {
                let shown = if data.len() <= 16 { hex::spaced(&data) } else { format!("{} bytes", data.len()) };
                let after = controls(&bytes[length..]).unwrap_or_else(|| "further bytes".to_owned());
                let after = if after.is_empty() { after } else { format!(", and then {after}") };
                format!("a block of {}{after}", if data.is_empty() { "no data" } else { &shown })
            }
            (_, Some(names)) => names,
            (Err(BlockError::Unfinished), _) => "no whole block".to_owned(),
            (Err(error), _) => format!("a bad block: {error}"),
        }
    }
}
