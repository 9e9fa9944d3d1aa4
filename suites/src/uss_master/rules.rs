//! What is asked of the CM PtP as a USS master.

use mbspec_profile::family::documents::CM_PTP;

use crate::dialogue::Rule;

const TIMES: (&str, &str) = (CM_PTP, "5.4.3.3");
const PARAMETERS: (&str, &str) = (CM_PTP, "5.4.3.6, 5.4.3.7");
const STATUSES: (&str, &str) = (CM_PTP, "5.4.3.9");

pub(super) const FRAME: &Rule = &Rule::stated(
    "frame",
    (CM_PTP, "4.6.2, 5.4.3.8"),
    "A request has STX, LGE and BCC, 4 PKW words, and the set PZD words",
    "Its requests are not good telegrams",
);
pub(super) const PLAIN: &Rule = &Rule::inferred(
    "plain-address",
    (CM_PTP, "5.4.3"),
    "It sends no broadcast and no mirror telegram",
    "It sets the upper bits of ADR",
);
pub(super) const POLLS: &Rule = &Rule::stated(
    "polls",
    (CM_PTP, "4.6.2, 5.4.3.3, 5.4.3.5"),
    "It polls its drives and no others, and comes back to each within the manual's time",
    "It does not poll each of its drives",
);
pub(super) const WAITS: &Rule = &Rule::stated(
    "waits",
    TIMES,
    "It waits RCVTIME for a reply to begin and MSGTIME for it to end, and sends nothing meanwhile",
    "It does not wait for a reply",
);
pub(super) const QUIET: &Rule = &Rule::inferred(
    "quiet",
    ("SINAMICS Fieldbuses (04/2018)", "5.3"),
    "A request follows 2 characters of quiet, and has no gap of 2 characters",
    "It keeps no quiet before a request",
);
pub(super) const RETRIES: &Rule = &Rule::stated(
    "retries",
    (CM_PTP, "5.4.3.4"),
    "An unanswered request is repeated RETRIES_MAX times",
    "Its retries are not the profile's",
);
pub(super) const REQUEST: &Rule = &Rule::inferred(
    "parameter-request",
    PARAMETERS,
    "A parameter job's request has its number, index, type and value, and says whether it is for EEPROM",
    "A parameter request does not say what the job does",
);
pub(super) const RESULT: &Rule = &Rule::stated(
    "result",
    (CM_PTP, "5.4.3.5 to 5.4.3.7"),
    "It reports a good reply's values unchanged, and no bad reply as good",
    "A reply is not reported as it came",
);
pub(super) const EMPTY_REQUEST: &Rule = &Rule::inferred(
    "empty-request",
    PARAMETERS,
    "A request of id 0 follows a parameter job",
    "No empty request follows a parameter job",
);
pub(super) const CONTROL: &Rule = &Rule::inferred(
    "control-word",
    (CM_PTP, "5.4.3.5, 5.4.3.8"),
    "RUN, OFF2, OFF3 and F_ACK are control bits 0, 1, 2 and 7, 100 % is 4000 hex, and CTRL3 on follow",
    "The process data is not what its inputs say",
);
pub(super) const STATUS: &Rule = &Rule::stated(
    "status",
    STATUSES,
    "Each cause of failure gives the STATUS that the manual lists for it",
    "The STATUS is not the manual's",
);
pub(super) const LIKELY_STATUS: &Rule = &Rule::inferred(
    "likely-status",
    STATUSES,
    "Responses 7 and 8 give STATUS 818C and 818D",
    "A refusal's STATUS is not the likely one",
);
pub(super) const SURVIVES: &Rule = &Rule::stated(
    "survives",
    (CM_PTP, "4.6.2"),
    "Whatever the replies, it goes on polling, and each job ends",
    "It hangs, crashes or babbles",
);

pub(super) const ALL: &[&Rule] = &[
    FRAME,
    PLAIN,
    POLLS,
    WAITS,
    QUIET,
    RETRIES,
    REQUEST,
    RESULT,
    EMPTY_REQUEST,
    CONTROL,
    STATUS,
    LIKELY_STATUS,
    SURVIVES,
];

pub(super) const UNTESTED: &[(&str, &str)] = &[
    ("DIR, a negative setpoint, and the fixed bits of the control word", "their coding on the wire is open"),
    (
        "The outputs that it takes from the status word, and its zeros after an error",
        "a driver reports the words as they came",
    ),
    (
        "STATUS 8188, 8189, 818A, 8280, 8281 and 8FFF",
        "they come of the blocks' set-up or the module, and not of one job or a reply",
    ),
    ("The optimised mode's limit of 24 bytes", "what follows from it is open"),
];
