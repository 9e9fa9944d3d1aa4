//! What a mapping case saw of the PLC's memory. With the case's exchanges, it is all that its verdict rests on.

use mbspec_profile::PlcBits;
use mbspec_wire::{Span, hex};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sighting {
    /// The whole bytes that each look takes in: those behind the case's addresses, and their neighbours.
    pub(crate) window: PlcBits,
    /// The first is the case itself. Any others play it again, the last two slowly.
    pub(crate) rounds: Vec<Vec<Look>>,
    /// With no Modbus write, to show what the PLC's program does.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) control: Vec<Look>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) found: Option<Found>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Look {
    /// What was done since the look before.
    pub(crate) after: Action,
    #[serde(with = "hex")]
    pub(crate) bytes: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Action {
    Nothing,
    Read(ExchangeAt),
    /// With any read that follows it.
    Write(ExchangeAt),
    /// From the PLC's side.
    Set {
        bits: Span,
        #[serde(with = "hex")]
        data: Vec<u8>,
    },
}

/// A position in the case's `exchanges`, or in its `upkeep`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ExchangeAt {
    Step(usize),
    Upkeep(usize),
}

/// Where an address leads that does not lead to its own place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Found {
    pub(crate) address: u32,
    pub(crate) place: PlcBits,
    pub(crate) order: Order,
}

/// How the values of a request lie in memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Order {
    Straight,
    BytesSwapped,
    /// Within each byte.
    BitsReversed,
    WordsReversed,
    WordsSwapped,
}
