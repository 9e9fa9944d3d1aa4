//! What is asked of a Freeport port. All of it shows only in what its program sends back.

use mbspec_profile::family::documents::CM_PTP;

use crate::dialogue::Rule;

const SENDING: (&str, &str) = (CM_PTP, "4.3.3, 5.4.1.5");
const RECEIVING: (&str, &str) = (CM_PTP, "4.3.4, 5.4.1.6");
const FLOW: (&str, &str) = (CM_PTP, "3.6, 5.4.1.4");

pub(super) const FRAMES: &Rule = &Rule::stated(
    "frames",
    (CM_PTP, "4.3.3 to 4.3.5"),
    "A frame that meets the conditions is delivered whole, whatever its data, and is sent with the set delimiters",
    "A good frame does not come back as it should",
);
pub(super) const IN_ORDER: &Rule = &Rule::stated(
    "in-order",
    (CM_PTP, "4.3.6"),
    "Frames are delivered oldest first",
    "Frames in a row are lost or out of order",
);
pub(super) const START_ANY: &Rule = &Rule::stated(
    "start-any",
    RECEIVING,
    "With no start condition, any byte starts a frame",
    "Not every byte starts a frame",
);
pub(super) const START_BREAK: &Rule =
    &Rule::stated("start-break", RECEIVING, "A frame starts only after a break", "A frame starts with no break");
pub(super) const START_IDLE: &Rule =
    &Rule::stated("start-idle", RECEIVING, "A frame starts only after the set quiet", "The idle line is not as set");
pub(super) const START_CHARACTER: &Rule = &Rule::stated(
    "start-character",
    RECEIVING,
    "A frame starts at the start character, and at no other byte",
    "The start character is mishandled",
);
pub(super) const START_SEQUENCE: &Rule = &Rule::stated(
    "start-sequence",
    RECEIVING,
    "A frame starts at each start sequence and at no near miss, and a gap or an error cancels a sequence",
    "A start sequence is mishandled",
);
pub(super) const START_KEPT: &Rule =
    &Rule::inferred("start-kept", RECEIVING, "The start bytes belong to the frame", "The start bytes are dropped");
pub(super) const EARLIEST: &Rule = &Rule::inferred(
    "earliest-sequence",
    (CM_PTP, "4.3.4"),
    "A start sequence that is under way beats a later one that is complete sooner",
    "A later start sequence wins",
);
pub(super) const END_GAP: &Rule = &Rule::stated(
    "end-gap",
    RECEIVING,
    "A gap over the character delay ends a frame, and a shorter one does not",
    "The character gap is not as set",
);
pub(super) const END_TIMEOUT: &Rule = &Rule::stated(
    "end-timeout",
    RECEIVING,
    "The message timeout, from the frame's start, ends it",
    "The message timeout is not as set",
);
pub(super) const END_FIXED: &Rule = &Rule::stated(
    "end-fixed",
    RECEIVING,
    "A frame has the fixed length, and one that another condition ends sooner is dropped",
    "The fixed length is mishandled",
);
pub(super) const END_MAX: &Rule = &Rule::stated(
    "end-max",
    RECEIVING,
    "A frame ends at the maximum length, and further bytes wait for a new start",
    "The maximum length is mishandled",
);
pub(super) const END_LENGTH: &Rule = &Rule::stated(
    "end-length",
    RECEIVING,
    "A frame ends when it has the bytes that its length field gives, and the uncounted ones",
    "The length field is mishandled",
);
pub(super) const END_SEQUENCE: &Rule = &Rule::stated(
    "end-sequence",
    RECEIVING,
    "A frame ends with the end sequence, and at no near miss",
    "The end sequence is mishandled",
);
pub(super) const SHORT_FRAME: &Rule = &Rule::inferred(
    "short-frame",
    RECEIVING,
    "A frame that a timer ends before its length field or end sequence does is good",
    "A frame that a timer ends is dropped",
);
pub(super) const LINE_ERROR: &Rule = &Rule::stated(
    "line-error",
    (CM_PTP, "5.4.1.16"),
    "A parity error, a framing error or a break aborts a frame",
    "A frame with a damaged character is delivered",
);
pub(super) const TOO_LONG: &Rule = &Rule::stated(
    "too-long",
    (CM_PTP, "5.4.1.16"),
    "A frame that reaches the module's limit with no end is aborted",
    "A frame over the module's limit is delivered",
);
pub(super) const SEND_DELIMITER: &Rule = &Rule::stated(
    "send-delimiter",
    SENDING,
    "Sending stops after the end delimiter",
    "Sending does not stop at the delimiter",
);
pub(super) const SEND_IDLE: &Rule = &Rule::stated(
    "send-idle",
    SENDING,
    "The set quiet comes before each frame that it sends",
    "It keeps no idle line before sending",
);
pub(super) const XOFF: &Rule = &Rule::stated(
    "xoff",
    FLOW,
    "XOFF halts sending until XON, and after the wait time the job fails",
    "XOFF is mishandled",
);
pub(super) const XON_NO_DATA: &Rule = &Rule::inferred(
    "xon-is-no-data",
    FLOW,
    "XON and XOFF are no part of a frame, and sending resumes in place",
    "XON or XOFF spoils a frame",
);
pub(super) const SURVIVES: &Rule = &Rule::stated(
    "survives",
    RECEIVING,
    "Whatever it is sent, it goes on delivering frames",
    "It hangs, crashes or babbles",
);

pub(super) const ALL: &[&Rule] = &[
    FRAMES,
    IN_ORDER,
    START_ANY,
    START_BREAK,
    START_IDLE,
    START_CHARACTER,
    START_SEQUENCE,
    START_KEPT,
    EARLIEST,
    END_GAP,
    END_TIMEOUT,
    END_FIXED,
    END_MAX,
    END_LENGTH,
    END_SEQUENCE,
    SHORT_FRAME,
    LINE_ERROR,
    TOO_LONG,
    SEND_DELIMITER,
    SEND_IDLE,
    XOFF,
    XON_NO_DATA,
    SURVIVES,
];

pub(super) const UNTESTED: &[(&str, &str)] = &[
    ("The RTS delays, hardware flow control, DTR and DSR", "mbspec does not watch or drive the modem lines"),
    (
        "A break before each frame that it sends, and its place among the delays",
        "a port hands a break over as the byte 00, which is allowed for",
    ),
    ("The response timeout, and every STATUS", "they do not show on the wire"),
    (
        "A full buffer, the XOFF that it causes, overruns, and what STOP and RUN do",
        "they need a program that stops reading",
    ),
    ("The XON that is sent when the mode is set", "it comes before a run begins"),
    ("Mark, space and any parity", "a profile cannot give them"),
];
