//! The profiles of a USS drive and of a USS master, and a master's jobs.

use std::time::Duration;

use mbspec_wire::uss::Pkw;
use mbspec_wire::{Line, Parity};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Number;

use crate::Problem;
use crate::dialogue::{Settings, profile_file};

/// As a value of `pkw_words`, the way that Siemens drives set it.
pub const VARIABLE: u8 = 127;

profile_file!(DriveFile {
    /// The drive's address, from 0 to 31.
    unit: u16,
    #[serde(default)]
    uss: Channel,
    /// A number that is not listed must be refused.
    #[serde(default)]
    parameter: Vec<Parameter>,
});

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Channel {
    /// 0, 3, 4, or 127 for a variable length.
    pub pkw_words: u8,
    #[schemars(range(max = 16))]
    pub pzd_words: u8,
    /// It returns mirror frames.
    pub mirror: bool,
    /// Whether it acts on broadcasts. If left out, either will do.
    pub broadcast: Option<bool>,
}

impl Default for Channel {
    fn default() -> Self {
        Self { pkw_words: 4, pzd_words: 2, mirror: false, broadcast: None }
    }
}

impl Channel {
    /// The parameter area's share of a telegram of so many words.
    pub fn pkw_of(self, words: usize) -> usize {
        if self.pkw_words == VARIABLE { words.saturating_sub(self.pzd_words.into()) } else { self.pkw_words.into() }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    #[default]
    Word,
    Double,
    Real,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Access {
    #[default]
    ReadWrite,
    ReadOnly,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Parameter {
    pub number: u16,
    pub name: Option<String>,
    #[serde(rename = "type", default)]
    pub kind: Kind,
    #[serde(default)]
    pub access: Access,
    /// One below 0 makes a word or a double word signed.
    pub min: Option<Number>,
    pub max: Option<Number>,
    /// For an array: how many, from index 0.
    #[schemars(range(min = 1, max = 254))]
    pub elements: Option<u8>,
    /// No frame may try to write to it.
    #[serde(default)]
    pub keep_out: bool,
    /// It changes by itself, so it is never written.
    #[serde(default)]
    pub volatile: bool,
}

impl Parameter {
    pub fn least(&self) -> Option<f64> {
        self.min.as_ref()?.as_f64()
    }

    pub fn most(&self) -> Option<f64> {
        self.max.as_ref()?.as_f64()
    }

    /// All that its type can hold.
    pub fn capacity(&self) -> (f64, f64) {
        match (self.kind, self.least().is_some_and(|least| least < 0.0)) {
            (Kind::Word, false) => (0.0, u16::MAX.into()),
            (Kind::Word, true) => (i16::MIN.into(), i16::MAX.into()),
            (Kind::Double, false) => (0.0, u32::MAX.into()),
            (Kind::Double, true) => (i32::MIN.into(), i32::MAX.into()),
            (Kind::Real, _) => (f32::MIN.into(), f32::MAX.into()),
        }
    }

    /// As it stands in PWE.
    pub fn bits(&self, value: f64) -> u32 {
        match self.kind {
            Kind::Word => (value as i64 as u16).into(),
            Kind::Double => value as i64 as u32,
            Kind::Real => (value as f32).to_bits(),
        }
    }

    pub fn value(&self, bits: u32) -> f64 {
        match (self.kind, self.capacity().0 < 0.0) {
            (Kind::Word, true) => (bits as i16).into(),
            (Kind::Word, false) => (bits as u16).into(),
            (Kind::Double, true) => (bits as i32).into(),
            (Kind::Double, false) => bits.into(),
            (Kind::Real, _) => f32::from_bits(bits).into(),
        }
    }

    fn check(&self, key: &str) -> Result<(), Problem> {
        Problem::unless(Pkw::of(0, self.number, 0, 0).is_some(), || {
            let help = "the pages have 2000 numbers each, from 0, 2000, 6000, 8000, 10000, 20000, 30000 and 60000";
            Problem::new(format!("{key}.number"), format!("parameter {} is on no known page", self.number), help)
        })?;
        let (lowest, highest) = self.capacity();
        let (least, most) = (self.least().unwrap_or(lowest), self.most().unwrap_or(highest));
        let is_whole = self.kind == Kind::Real || least.fract() == 0.0 && most.fract() == 0.0;
        Problem::unless(is_whole && lowest <= least && least <= most && most <= highest, || {
            Problem::new(
                key,
                format!("a {} cannot have these limits", self.kind),
                "give `min` and `max` as they go on the wire, the smaller first",
            )
        })
    }
}

fn needs_eight_bits(line: Line) -> Result<(), Problem> {
    Problem::unless(line.data_bits == 8, || {
        Problem::new("line.data_bits", "USS needs 8 data bits", "remove `data_bits`")
    })
}

impl Settings for DriveFile {
    const USUAL_PARITY: Parity = Parity::Even;
    const USUAL_TIMEOUT_MS: u32 = 100;

    fn check(&self, line: Line) -> Result<(), Problem> {
        needs_eight_bits(line)?;
        Problem::unless(self.unit <= 31, || {
            Problem::new("unit", format!("{} is no USS address", self.unit), "give one from 0 to 31")
        })?;
        let Channel { pkw_words, pzd_words, .. } = self.uss;
        Problem::unless(matches!(pkw_words, 0 | 3 | 4 | VARIABLE) && (pkw_words, pzd_words) != (0, 0), || {
            Problem::new(
                "uss.pkw_words",
                "no drive has such a telegram",
                "write 3, 4, 127 for a variable length, or 0 beside some `pzd_words`",
            )
        })?;
        Problem::unless(pkw_words > 0 || self.parameter.is_empty(), || {
            Problem::new(
                "uss.pkw_words",
                "with no PKW, no parameter can be reached",
                "give it 3 or 4 words, or remove each [[parameter]]",
            )
        })?;
        for (index, parameter) in self.parameter.iter().enumerate() {
            let key = format!("parameter.{index}");
            parameter.check(&key)?;
            Problem::unless(self.parameter[..index].iter().all(|earlier| earlier.number != parameter.number), || {
                Problem::new(
                    format!("{key}.number"),
                    format!("parameter {} is listed twice", parameter.number),
                    "keep one of the two",
                )
            })?;
        }
        Ok(())
    }

    fn unit(&mut self) -> Option<&mut u16> {
        Some(&mut self.unit)
    }
}

profile_file!(MasterFile {
    #[serde(default)]
    uss: Network,
});

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Network {
    /// Those that it polls and mbspec answers as.
    pub drives: Vec<u8>,
    /// Those that it polls and that are really on the bus.
    pub other_drives: Vec<u8>,
    /// PZD_LEN: 2, 4, 6 or 8.
    pub pzd_words: u8,
    #[serde(rename = "RETRIES_MAX")]
    #[schemars(range(max = 20))]
    pub retries_max: u8,
    /// How often its program calls USS_Port_Scan.
    #[schemars(range(min = 1, max = 1000))]
    pub cycle_ms: u32,
}

impl Default for Network {
    fn default() -> Self {
        Self { drives: vec![1], other_drives: Vec::new(), pzd_words: 2, retries_max: 2, cycle_ms: 20 }
    }
}

/// RCVTIME and MSGTIME, from the CM PtP manual's 5.4.3.3.
pub fn waits(baud: u32) -> Option<(Duration, Duration)> {
    let (begin, end) = match baud {
        1200 => (100, 460),
        2400 => (100, 240),
        4800 => (100, 124),
        9600 => (72, 72),
        19_200 => (56, 56),
        38_400 => (33, 33),
        57_600 => (29, 29),
        115_200 => (25, 25),
        _ => return None,
    };
    Some((Duration::from_millis(begin), Duration::from_millis(end)))
}

impl Network {
    /// The longest that the master may take to come back to a drive.
    pub fn longest_round(&self, line: Line) -> Duration {
        let (begin, end) = waits(line.baud).unwrap_or_default();
        let frame = line.characters(12 + 2 * usize::from(self.pzd_words));
        let one_try = Duration::from_millis(self.cycle_ms.into()) * 5 + frame + begin + end;
        one_try * (u32::from(self.retries_max) + 1) * (self.drives.len() + self.other_drives.len()) as u32
    }
}

impl Settings for MasterFile {
    const USUAL_PARITY: Parity = Parity::Even;
    const USUAL_TIMEOUT_MS: u32 = 0;

    fn check(&self, line: Line) -> Result<(), Problem> {
        needs_eight_bits(line)?;
        Problem::unless(self.line.response_timeout_ms.is_none(), || {
            Problem::new("line.response_timeout_ms", "this master's timeouts follow from its baud rate", "remove it")
        })?;
        Problem::unless(waits(line.baud).is_some(), || {
            Problem::new(
                "line.baud",
                "the master has no such baud rate",
                "write 1200, 2400, 4800, 9600, 19200, 38400, 57600 or 115200",
            )
        })?;
        Problem::unless(matches!(self.uss.pzd_words, 2 | 4 | 6 | 8), || {
            Problem::new("uss.pzd_words", "the master has no such length", "write 2, 4, 6 or 8")
        })?;
        let all = [&self.uss.drives[..], &self.uss.other_drives].concat();
        let is_good = |(index, drive): (usize, &u8)| (1..=31).contains(drive) && !all[..index].contains(drive);
        Problem::unless(!self.uss.drives.is_empty() && all.iter().enumerate().all(is_good), || {
            Problem::new(
                "uss.drives",
                "these are not the addresses of drives",
                "list at least one from 1 to 31, and each only once",
            )
        })
    }
}

/// One line to a USS master's driver.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "job", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Job {
    /// USS_Read_Param.
    Read {
        drive: u8,
        param: u16,
        index: u16,
        #[serde(rename = "type")]
        kind: Kind,
    },
    /// USS_Write_Param. `value` is the bits of PWE.
    Write {
        drive: u8,
        param: u16,
        index: u16,
        #[serde(rename = "type")]
        kind: Kind,
        value: u32,
        eeprom: bool,
    },
    /// USS_Drive_Control. It ends with the next poll of the drive.
    Control { drive: u8, inputs: Inputs },
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub struct Inputs {
    pub run: bool,
    pub off2: bool,
    pub off3: bool,
    pub f_ack: bool,
    /// In percent.
    pub speed_sp: i16,
    /// CTRL3 to CTRL8.
    pub ctrl: [u16; 6],
}
