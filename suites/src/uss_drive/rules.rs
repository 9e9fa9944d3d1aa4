//! What is asked of a USS drive. What rests only on the manual of one Siemens drive is inferred for any other.

use mbspec_profile::family::documents::CM_PTP;

use crate::dialogue::Rule;

const OVERVIEW: (&str, &str) = (CM_PTP, "4.6.2");
const FIELDBUSES: (&str, &str) = ("SINAMICS Fieldbuses (04/2018)", "5.3");
const CU240S: (&str, &str) = ("SINAMICS CU240S operating instructions (A5E00766042B)", "6.6");
const V20: (&str, &str) = ("SINAMICS V20 operating instructions (07/2012)", "6.1");

pub(super) const ANSWERS: &Rule = &Rule::stated(
    "answers",
    OVERVIEW,
    "A sound telegram with its address gets a reply, within the profile's timeout",
    "A sound telegram is not answered",
);
pub(super) const REPLY_FRAME: &Rule = &Rule::stated(
    "reply-frame",
    OVERVIEW,
    "A reply has STX, an LGE that fits, and a BCC made like the one that the drive accepts",
    "Its reply is no good telegram",
);
pub(super) const REPLY_FORM: &Rule = &Rule::inferred(
    "reply-form",
    (CM_PTP, "5.4.3.9"),
    "A reply has the drive's own address and the set length",
    "Its reply has another address or length",
);
pub(super) const UNASKED: &Rule = &Rule::stated(
    "unasked",
    OVERVIEW,
    "It sends one reply to a telegram, and nothing by itself",
    "It sends without being asked",
);
pub(super) const OTHER_ADDRESS: &Rule = &Rule::stated(
    "other-address",
    OVERVIEW,
    "A telegram for another address is not answered",
    "It answers other addresses",
);
pub(super) const BROADCAST: &Rule =
    &Rule::stated("broadcast", OVERVIEW, "A broadcast is not answered", "It answers broadcasts");
pub(super) const BROADCAST_EFFECT: &Rule = &Rule::inferred(
    "broadcast-effect",
    CU240S,
    "It acts on a broadcast if the profile says so, and otherwise does not",
    "It does not treat broadcasts as the profile says",
);
pub(super) const DAMAGED: &Rule = &Rule::stated(
    "damaged",
    (CM_PTP, "4.6.2, 3.2"),
    "A damaged telegram is neither answered nor acted on",
    "It takes a damaged telegram",
);
pub(super) const RECOVERS: &Rule = &Rule::stated(
    "recovers",
    OVERVIEW,
    "The sound telegram after one that it had to ignore is answered",
    "It misses the telegram after one that it ignored",
);
pub(super) const MIRROR: &Rule = &Rule::inferred(
    "mirror",
    FIELDBUSES,
    "A mirror telegram with its address comes back unchanged",
    "It does not return mirror telegrams",
);
pub(super) const REPLY_DELAY: &Rule = &Rule::inferred(
    "reply-delay",
    FIELDBUSES,
    "A reply begins after more than 2 characters, and within 20 ms",
    "Its reply delay is outside the limits",
);
pub(super) const REPLY_GAPS: &Rule = &Rule::inferred(
    "reply-gaps",
    FIELDBUSES,
    "A reply has no gap of 2 characters, and takes under 1.5 times its gapless time",
    "Its reply is too slow on the line",
);
pub(super) const REQUEST_TIMING: &Rule = &Rule::inferred(
    "request-timing",
    CU240S,
    "A telegram with no quiet before it or with a long gap in it is ignored, and one with short gaps is not",
    "It does not check a telegram's timing",
);
pub(super) const RESPONSE: &Rule = &Rule::inferred(
    "parameter-response",
    V20,
    "A parameter request gets its response id, with the same number and index, and no request gets none",
    "A parameter request gets the wrong response",
);
pub(super) const STORES: &Rule = &Rule::inferred(
    "parameter-write",
    V20,
    "A write within the limits sets that parameter or element, and no other",
    "A parameter write is not stored as given",
);
pub(super) const REFUSES: &Rule = &Rule::inferred(
    "parameter-refusal",
    V20,
    "A request for an unknown parameter or index, of the wrong type, beyond the limits, or to change a read-only one is refused",
    "A request that must be refused is served",
);
pub(super) const ERROR_NUMBER: &Rule = &Rule::inferred(
    "error-number",
    V20,
    "A refusal has the error number of its cause",
    "A refusal has another error number",
);
pub(super) const UNCHANGED: &Rule = &Rule::stated(
    "refusal-changes-nothing",
    (CM_PTP, "5.4.3.9"),
    "A write that is refused changes nothing",
    "A refused write changes the parameter",
);
pub(super) const SURVIVES: &Rule =
    &Rule::stated("survives", OVERVIEW, "Whatever it is sent, it goes on answering", "It hangs, crashes or babbles");

pub(super) const ALL: &[&Rule] = &[
    ANSWERS,
    REPLY_FRAME,
    REPLY_FORM,
    UNASKED,
    OTHER_ADDRESS,
    BROADCAST,
    BROADCAST_EFFECT,
    DAMAGED,
    RECOVERS,
    MIRROR,
    REPLY_DELAY,
    REPLY_GAPS,
    REQUEST_TIMING,
    RESPONSE,
    STORES,
    REFUSES,
    ERROR_NUMBER,
    UNCHANGED,
    SURVIVES,
];

pub(super) const UNTESTED: &[(&str, &str)] = &[
    ("The watchdog", "tripping it leaves a fault that only a control word can acknowledge"),
    (
        "The bits of the control and status words, the setpoint and the actual value",
        "they differ between drives, and no case starts a motor",
    ),
    ("That a write to EEPROM outlasts a power cut", "mbspec does not switch the drive off"),
    ("Refusals for a state, a password or an access group", "a profile cannot bring them about"),
];
