//! What a step accepts. Records keep it beside each exchange, so that a verdict can be worked out again.

use std::fmt;

use mbspec_profile::{Clause, Rule};
use mbspec_wire::{EventCode, ExceptionCode, Unit};
use serde::{Deserialize, Serialize};

use crate::{Pattern, Shape, Verdict};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Pdu(Pattern),
    Shape(Shape),
    /// Any normal reply of the request's function.
    Served,
    Exception(ExceptionCode),
    AnyException,
    Silence,
    Close,
    /// Even bytes that are no frame.
    Anything,
}

impl Outcome {
    pub fn is_service(&self) -> bool {
        matches!(self, Self::Pdu(_) | Self::Shape(_) | Self::Served)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pdu(_) | Self::Served => f.write_str("a normal reply"),
            Self::Shape(shape) => shape.fmt(f),
            Self::Exception(code) => code.fmt(f),
            Self::AnyException => f.write_str("any exception"),
            Self::Silence => f.write_str("silence"),
            Self::Close => f.write_str("a closed connection"),
            Self::Anything => f.write_str("anything"),
        }
    }
}

/// The rule that a deviation breaks, and the verdict for that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blame(pub Rule, pub Verdict);

impl From<&Clause> for Blame {
    fn from(clause: &Clause) -> Self {
        Self(clause.rule, if clause.is_binding() { Verdict::Fail } else { Verdict::Warn })
    }
}

/// Bits of this reply that must equal bits of an earlier one in the same case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recall {
    pub step: usize,
    /// Bit offsets into the earlier PDU and into this one.
    pub from: usize,
    pub to: usize,
    pub bits: usize,
    /// The addresses may be counting, which is then no fault of the profile.
    #[serde(default, skip_serializing_if = "is_default")]
    pub restless: bool,
}

/// The diagnostic events that a step must log, where they can be seen.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Events {
    #[default]
    Unchecked,
    None,
    OneOf(Vec<EventCode>),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Expect {
    /// These pass. The first is what the manual leads us to expect.
    pub accept: Vec<Outcome>,
    /// These give a warning.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tolerate: Vec<Outcome>,
    /// For any other outcome.
    pub blame: Blame,
    /// For the right form with the wrong data, where that breaks another rule.
    #[serde(default, skip_serializing_if = "is_default")]
    pub content: Option<Blame>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub recalls: Vec<Recall>,
    /// How many bits at the top of the last byte must be zero.
    #[serde(default, skip_serializing_if = "is_default")]
    pub spare_bits: u8,
    #[serde(default, skip_serializing_if = "is_default")]
    pub events: Events,
    /// The good request after abuse: no answer means that the device has not recovered.
    #[serde(default, skip_serializing_if = "is_default")]
    pub recovery: bool,
    /// The transaction, unit and function that the reply is to, where the bytes sent do not begin with them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reply_to: Option<(u16, Unit, mbspec_wire::Function)>,
    /// Another reply is to follow this one. Any mishandling of the two is then `blame`'s.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pipelined: bool,
    /// The least time from the end of the request to the reply or the close.
    #[serde(default, skip_serializing_if = "is_default")]
    pub not_before_us: u64,
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Expect {
    pub fn new(outcome: Outcome, blame: Blame) -> Self {
        Self {
            accept: vec![outcome],
            tolerate: Vec::new(),
            blame,
            content: None,
            recalls: Vec::new(),
            spare_bits: 0,
            events: Events::Unchecked,
            recovery: false,
            reply_to: None,
            pipelined: false,
            not_before_us: 0,
        }
    }

    /// Whether the request is meant to be carried out and answered.
    pub fn wants_service(&self) -> bool {
        self.accept.first().is_some_and(Outcome::is_service)
    }

    /// Whether the next step begins at once, and the reply is left for a later one.
    pub fn is_not_awaited(&self) -> bool {
        self.pipelined && self.accept == [Outcome::Anything]
    }

    pub fn passes_silence(&self) -> bool {
        self.accept.iter().any(|outcome| matches!(outcome, Outcome::Silence | Outcome::Anything))
    }

    /// The accepted outcomes in words.
    pub fn describe(&self) -> String {
        self.accept.iter().map(Outcome::to_string).collect::<Vec<_>>().join(" or ")
    }
}
