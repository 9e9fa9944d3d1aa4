//! What is asked of a 3964(R) partner.

use mbspec_profile::family::documents::CM_PTP;

use crate::dialogue::Rule;

const BLOCK: (&str, &str) = (CM_PTP, "4.4.3, 4.4.4");
const PRIORITY: (&str, &str) = (CM_PTP, "4.4.3");
const SENDING: (&str, &str) = (CM_PTP, "4.4.5");
const RECEIVING: (&str, &str) = (CM_PTP, "4.4.6");
const STATUS: (&str, &str) = (CM_PTP, "5.4.1.16");

pub(super) const CONNECTS: &Rule =
    &Rule::stated("connects", RECEIVING, "STX in the idle state is answered with DLE", "STX is not answered with DLE");
pub(super) const ACCEPTS: &Rule = &Rule::stated(
    "accepts",
    RECEIVING,
    "A good block is acknowledged with DLE, whatever its data",
    "A good block is not acknowledged",
);
pub(super) const DELIVERS: &Rule = &Rule::stated(
    "delivers",
    RECEIVING,
    "The program gets a good block's data unchanged, with a doubled DLE once",
    "The data does not come back as it was sent",
);
pub(super) const ONLY_GOOD: &Rule = &Rule::stated(
    "delivers-only-good",
    RECEIVING,
    "The program gets each good block once, and no other",
    "It sends a block that it was not given",
);
pub(super) const WRONG_BCC: &Rule = &Rule::stated(
    "wrong-bcc",
    RECEIVING,
    "A block with a wrong BCC is answered with NAK",
    "A wrong BCC is not refused",
);
pub(super) const PAUSES: &Rule = &Rule::stated(
    "pauses",
    RECEIVING,
    "Pauses within the character delay do not spoil a block",
    "A pause within the character delay spoils a block",
);
pub(super) const CHARACTER_DELAY: &Rule = &Rule::stated(
    "character-delay",
    RECEIVING,
    "Silence for the character delay at any point of a block is answered with NAK",
    "Silence in a block is not met with NAK at the character delay",
);
pub(super) const LINE_ERROR: &Rule = &Rule::stated(
    "line-error",
    RECEIVING,
    "After a parity or framing error it reads on to the block's end, and then sends NAK",
    "A damaged character is mishandled",
);
pub(super) const LONE_DLE: &Rule = &Rule::stated(
    "lone-dle",
    STATUS,
    "A block in which DLE is followed by neither DLE nor ETX is not acknowledged",
    "A block with a lone DLE is acknowledged",
);
pub(super) const LONE_DLE_NAK: &Rule = &Rule::inferred(
    "lone-dle-nak",
    STATUS,
    "A block with a lone DLE is answered with NAK",
    "A block with a lone DLE gets no NAK",
);
pub(super) const TOO_LONG: &Rule = &Rule::inferred(
    "too-long",
    (CM_PTP, "2.1, 5.4.1.16"),
    "The length limit counts data before doubling, and a block over it is answered with NAK",
    "Its length limit is not the profile's",
);
pub(super) const TAKES_REPEAT: &Rule = &Rule::stated(
    "takes-repeat",
    RECEIVING,
    "After a NAK, a repeat within the block wait time is taken",
    "A repeated block is not taken",
);
pub(super) const STRAY_BYTE: &Rule = &Rule::stated(
    "stray-byte",
    RECEIVING,
    "In the idle state, a byte other than STX and NAK is answered with NAK after the character delay",
    "A stray byte is not met with NAK at the character delay",
);
pub(super) const STAYS_QUIET: &Rule = &Rule::inferred(
    "stays-quiet",
    RECEIVING,
    "It sends nothing for a NAK in the idle state or when the block wait runs out, and one NAK for a burst",
    "It sends a byte where none is due",
);
pub(super) const SENDS_BLOCK: &Rule = &Rule::stated(
    "sends-block",
    BLOCK,
    "After DLE it sends the data with each DLE doubled, DLE ETX and any BCC, with no pause over the character delay",
    "Its block is not well formed",
);
pub(super) const AWAITS_DLE: &Rule = &Rule::stated(
    "awaits-dle",
    SENDING,
    "It waits for DLE as long as the acknowledgment delay, and no longer",
    "Its acknowledgment delay is not the profile's",
);
pub(super) const CONNECTS_AGAIN: &Rule = &Rule::stated(
    "connects-again",
    SENDING,
    "If STX is answered with anything but DLE or STX, or not at all, it sends STX again",
    "A refused STX is not repeated",
);
pub(super) const CONNECTION_ATTEMPTS: &Rule = &Rule::stated(
    "connection-attempts",
    SENDING,
    "It makes the set number of connection attempts for each block, and then sends NAK",
    "Its connection attempts are not as set",
);
pub(super) const SENDS_AGAIN: &Rule = &Rule::stated(
    "sends-again",
    SENDING,
    "If a block is answered with anything but DLE, or not at all, it starts again with STX",
    "A refused block is not repeated",
);
pub(super) const TRANSMISSION_ATTEMPTS: &Rule = &Rule::stated(
    "transmission-attempts",
    SENDING,
    "It makes the set number of transmission attempts for each block, and then sends NAK",
    "Its transmission attempts are not as set",
);
pub(super) const COUNTING: &Rule = &Rule::inferred(
    "counting",
    SENDING,
    "The first attempt counts as one, and each transmission attempt has all the connection attempts",
    "It counts its attempts in another way",
);
pub(super) const NAK_IN_BLOCK: &Rule = &Rule::stated(
    "nak-in-block",
    SENDING,
    "NAK during its block makes it start again with STX",
    "NAK during its block is not heeded",
);
pub(super) const BYTE_IN_BLOCK: &Rule = &Rule::stated(
    "byte-in-block",
    SENDING,
    "After another byte during its block it waits the character delay, sends NAK, and starts again",
    "A byte during its block is mishandled",
);
pub(super) const CONFLICT: &Rule = &Rule::stated(
    "priority",
    PRIORITY,
    "When both send STX, the partner of low priority gives way, and the other does not",
    "It does not keep to its priority",
);
pub(super) const AFTER_CONFLICT: &Rule = &Rule::inferred(
    "after-conflict",
    SENDING,
    "With high priority, it sends its block once the partner has given way",
    "Its block does not follow a conflict",
);
pub(super) const SURVIVES: &Rule = &Rule::stated(
    "survives",
    RECEIVING,
    "Whatever it is sent, it returns to the idle state",
    "It hangs, crashes or babbles",
);

pub(super) const ALL: &[&Rule] = &[
    CONNECTS,
    ACCEPTS,
    DELIVERS,
    ONLY_GOOD,
    WRONG_BCC,
    PAUSES,
    CHARACTER_DELAY,
    LINE_ERROR,
    LONE_DLE,
    LONE_DLE_NAK,
    TOO_LONG,
    TAKES_REPEAT,
    STRAY_BYTE,
    STAYS_QUIET,
    SENDS_BLOCK,
    AWAITS_DLE,
    CONNECTS_AGAIN,
    CONNECTION_ATTEMPTS,
    SENDS_AGAIN,
    TRANSMISSION_ATTEMPTS,
    COUNTING,
    NAK_IN_BLOCK,
    BYTE_IN_BLOCK,
    CONFLICT,
    AFTER_CONFLICT,
    SURVIVES,
];

pub(super) const UNTESTED: &[(&str, &str)] = &[
    ("The wait for a free buffer, and a byte during it", "they need a program that stops reading"),
    ("Every STATUS, and giving a receive job up", "they do not show on the wire"),
    (
        "What becomes of its own block after it has given way",
        "4.4.3 cancels it and the CP 440 manual sends it later, so either will do",
    ),
    ("The limits of the optimised mode and of the program's buffer", "whether they show as NAK is open"),
    ("What it sends at start-up, and XON or XOFF settings", "the manual is silent"),
];
