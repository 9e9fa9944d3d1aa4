//! What the judge finds wrong with one exchange.

use mbspec_suites::{Blame, Recall};
use mbspec_wire::ExceptionCode;

/// What a deviation means for the rest of its case. A case has one finding for each rule and kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Stray zeros, which say nothing about the device.
    Zeros,
    /// No frame came, or the connection closed.
    Unanswered,
    /// The bytes are not exactly one frame.
    Framing,
    /// A good frame, but the wrong one.
    Reply,
    /// Data that differs from an earlier read of the same addresses.
    Drift(Recall),
    /// A counter has gone back.
    Torn,
    Events,
    Mapping,
}

/// What the device did, whichever rule that breaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Symptom {
    Hang,
    NoAnswer,
    /// In place of a reply.
    Closed,
    Late,
    /// Where a normal reply or another exception is due.
    Refused(ExceptionCode),
    /// Where a refusal is due.
    Served,
    /// Where silence is due.
    Answered,
    /// A write that was refused or ignored has had an effect.
    Stored,
    Garbled,
    SurplusBytes,
    StrayBytes,
    WrongTransaction,
    WrongUnit,
    WrongFunction,
    MalformedException,
    WrongLength,
    /// Outside the values of a read.
    WrongField,
    SpareBits,
    WrongValues,
    /// In a reply whose content the profile does not fix.
    Implausible,
    TornCounter,
    ClosedAfterReply,
    TooEarly,
    WrongEvents,
    Zeros,
    Habit,
    /// Right on the wire, and wrong in the PLC's memory.
    Mapping,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Deviation {
    pub(crate) kind: Kind,
    pub(crate) symptom: Symptom,
    pub(crate) blame: Blame,
    pub(crate) message: String,
}

impl Deviation {
    pub(super) fn new(symptom: Symptom, blame: Blame, message: impl Into<String>) -> Self {
        let kind = match symptom {
            Symptom::Zeros => Kind::Zeros,
            Symptom::Hang | Symptom::NoAnswer | Symptom::Closed | Symptom::Late => Kind::Unanswered,
            Symptom::Garbled | Symptom::SurplusBytes | Symptom::StrayBytes => Kind::Framing,
            Symptom::TornCounter => Kind::Torn,
            Symptom::WrongEvents => Kind::Events,
            Symptom::Mapping => Kind::Mapping,
            _ => Kind::Reply,
        };
        Self { kind, symptom, blame, message: message.into() }
    }

    pub(super) fn of_kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }
}
