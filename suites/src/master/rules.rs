//! What is asked of a master, and where each family's manuals say so.

use mbspec_profile::family::documents::{AC500, APP, CM_PTP, MODBUS_PN, SER, TCP};
use mbspec_profile::master::{MasterFamily, MasterProfile};
use mbspec_record::{Basis, Level, Requirement, Verdict};
use mbspec_wire::Framing;
use serde::{Deserialize, Serialize};
use strum::{EnumMessage, VariantArray};

/// Each has its wording, and then the title of the cause when it is broken.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    EnumMessage,
    VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Rule {
    #[strum(
        message = "A request is one frame, with the right checksum or header",
        detailed_message = "Requests are not good frames"
    )]
    RequestFrame,
    #[strum(
        message = "A request has the job's function, address, quantity and values, high byte and lowest bit first",
        detailed_message = "Requests do not say what the job does"
    )]
    Request,
    #[strum(
        message = "No request has a quantity beyond its function's limits, or a byte count that does not fit",
        detailed_message = "Requests are sent that the standard forbids"
    )]
    RequestLimits,
    #[strum(message = "The spare bits of FC 15's last byte are zero", detailed_message = "Spare bits are not zero")]
    SpareBits,
    #[strum(
        message = "A job that no legal request can express is not sent, and is not reported as done",
        detailed_message = "An impossible job is not refused"
    )]
    ImpossibleJob,
    #[strum(message = "Every unit can be reached", detailed_message = "A job does not go to its unit")]
    Units,
    #[strum(
        message = "A good reply's values are reported unchanged, and a confirmed write as done",
        detailed_message = "A good reply is not reported as it came"
    )]
    Values,
    #[strum(
        message = "A good reply counts when it arrives in pieces",
        detailed_message = "A reply in pieces is not put together"
    )]
    Pieces,
    #[strum(
        message = "An exception is not reported as success",
        detailed_message = "An exception is taken for success"
    )]
    Refused,
    #[strum(
        message = "An exception is reported with its code",
        detailed_message = "An exception is not reported as itself"
    )]
    Exception,
    #[strum(
        message = "An exception whose code the standard does not list is reported with that code",
        detailed_message = "An unlisted exception is not reported as itself"
    )]
    UnlistedException,
    #[strum(
        message = "A reply with another function is an error",
        detailed_message = "Another function's reply is taken"
    )]
    OtherFunction,
    #[strum(
        message = "Another function's exception is an error, and not this job's exception",
        detailed_message = "Another function's exception is taken for the job's own"
    )]
    OtherException,
    #[strum(
        message = "A reply whose length does not fit its function or its byte count is an error",
        detailed_message = "A malformed reply is taken"
    )]
    Malformed,
    #[strum(
        message = "A reply with too few or too many values is an error",
        detailed_message = "A reply with the wrong number of values is taken"
    )]
    WrongQuantity,
    #[strum(
        message = "A write's reply with another address, value or quantity is an error",
        detailed_message = "A wrong echo is taken for a confirmation"
    )]
    WrongEcho,
    #[strum(
        message = "A reply with a wrong checksum is an error",
        detailed_message = "A reply with a wrong checksum is taken"
    )]
    Checksum,
    #[strum(
        message = "A reply with a parity error is an error",
        detailed_message = "A reply with a parity error is taken"
    )]
    Parity,
    #[strum(message = "A reply that is cut short is an error", detailed_message = "A reply that is cut short is taken")]
    CutShort,
    #[strum(
        message = "A reply with a pause of over 1.5 characters in it is dropped",
        detailed_message = "A reply with a long pause in it is taken"
    )]
    Gap,
    #[strum(
        message = "An ASCII reply that is not pairs of hex digits and then CR LF is an error",
        detailed_message = "A reply that is no ASCII frame is taken"
    )]
    AsciiFrame,
    #[strum(
        message = "A colon drops the ASCII frame so far, and the reply that it begins counts",
        detailed_message = "A colon does not begin a new frame"
    )]
    Colon,
    #[strum(message = "Another unit's reply is not used", detailed_message = "Another unit's reply is taken")]
    OtherUnit,
    #[strum(
        message = "A reply with a transaction id that is not pending is not used",
        detailed_message = "Another transaction's reply is taken"
    )]
    OtherTransaction,
    #[strum(
        message = "After a reply that is not its own it goes on waiting, and its own still counts",
        detailed_message = "It gives up at a reply that is not its own"
    )]
    WaitsOn,
    #[strum(
        message = "A reply whose protocol id is not 0 is an error",
        detailed_message = "A reply with another protocol id is taken"
    )]
    ProtocolId,
    #[strum(
        message = "The header's length delimits a reply, so one with a wrong length is an error",
        detailed_message = "A reply with a wrong header length is taken"
    )]
    HeaderLength,
    #[strum(
        message = "The unit id in the reply of a server that is reached directly is ignored",
        detailed_message = "A direct server's unit id is not ignored"
    )]
    DirectUnit,
    #[strum(
        message = "The connection is kept between requests",
        detailed_message = "It closes the connection after good replies"
    )]
    KeepsConnection,
    #[strum(
        message = "A close by the server is accepted, and fails no more than the job in hand",
        detailed_message = "A close by the server is mishandled"
    )]
    ServerClose,
    #[strum(
        message = "What is left of an earlier job or its reply has no effect on the next",
        detailed_message = "An earlier job or reply spoils the next"
    )]
    Leftovers,
    #[strum(
        message = "After any reply, good jobs come to get their own replies again",
        detailed_message = "It does not get back in step"
    )]
    Recovers,
    #[strum(message = "Every job ends with a result, whatever the reply", detailed_message = "It crashes or hangs")]
    Survives,
    #[strum(
        message = "It waits for a reply as long as its timeout, and then reports an error",
        detailed_message = "Its timeout is not the profile's"
    )]
    Timeout,
    #[strum(
        message = "An unanswered request is repeated as often as its settings say",
        detailed_message = "Its retries are not the profile's"
    )]
    Retries,
    #[strum(
        message = "A job with a good reply takes one request, and nothing more is sent meanwhile",
        detailed_message = "It sends more than the job's one request"
    )]
    OneRequest,
    #[strum(
        message = "A request follows at least 3.5 characters of silence",
        detailed_message = "It keeps no silence before a request"
    )]
    FrameGap,
    #[strum(
        message = "A broadcast is sent once, and no reply is awaited",
        detailed_message = "It awaits a reply to a broadcast"
    )]
    Broadcast,
    #[strum(message = "Only writes are broadcast", detailed_message = "It broadcasts a read")]
    BroadcastRead,
    #[strum(
        message = "A turnaround delay follows a broadcast",
        detailed_message = "It keeps no turnaround delay after a broadcast"
    )]
    Turnaround,
    #[strum(
        message = "The manual's example jobs give its printed requests",
        detailed_message = "A printed request comes out differently"
    )]
    Printed,
    #[strum(
        message = "MODE, DATA_ADDR and DATA_LEN give the function and the address of the manual's table",
        detailed_message = "The MODE table is not followed"
    )]
    ModeTable,
    #[strum(
        message = "Each cause of failure gives the STATUS that the manual lists for it",
        detailed_message = "The STATUS is not the manual's"
    )]
    Status,
    #[strum(
        message = "A cause of failure gives the STATUS whose description fits it",
        detailed_message = "The STATUS is not the likely one"
    )]
    LikelyStatus,
    #[strum(
        message = "It closes the connection where the manual says so",
        detailed_message = "It does not close the connection"
    )]
    Closes,
    #[strum(
        message = "The connection stays open after the errors for which the manual names no close",
        detailed_message = "It closes the connection though the manual does not say so"
    )]
    StaysOpen,
    #[strum(
        message = "The transaction id goes up by 1 with each job",
        detailed_message = "Transaction ids do not count up"
    )]
    CountsUp,
}

#[derive(Debug, Clone, Copy)]
struct Clause(&'static str, &'static str, Level, Basis);

const fn stated(document: &'static str, section: &'static str) -> Option<Clause> {
    Some(Clause(document, section, Level::Must, Basis::Stated))
}

const fn inferred(document: &'static str, section: &'static str) -> Option<Clause> {
    Some(Clause(document, section, Level::Must, Basis::Inferred))
}

const fn should(document: &'static str, section: &'static str) -> Option<Clause> {
    Some(Clause(document, section, Level::Should, Basis::Stated))
}

impl Rule {
    pub fn all() -> &'static [Self] {
        Self::VARIANTS
    }

    pub fn id(self, profile: &MasterProfile) -> String {
        format!("{}.{self}", profile.family())
    }

    pub fn with_id(profile: &MasterProfile, id: &str) -> Option<Self> {
        let (family, name) = id.split_once('.')?;
        name.parse().ok().filter(|_| family == profile.family().to_string())
    }

    /// What a master that breaks it does.
    pub fn lapse(self) -> &'static str {
        self.get_detailed_message().unwrap_or_default()
    }

    /// `None` if it does not bind this master.
    pub fn requirement(self, profile: &MasterProfile) -> Option<Requirement> {
        let Clause(document, section, level, basis) = self.clause(profile)?;
        let wording = format!("{}.", self.get_message().unwrap_or_default());
        Some(Requirement {
            id: self.id(profile),
            wording,
            document: document.into(),
            section: section.into(),
            level,
            basis,
        })
    }

    /// What breaking it comes to. Only a stated must fails a master.
    pub fn verdict(self, profile: &MasterProfile) -> Option<Verdict> {
        let Clause(_, _, level, basis) = self.clause(profile)?;
        Some(if (level, basis) == (Level::Must, Basis::Stated) { Verdict::Fail } else { Verdict::Warn })
    }

    fn clause(self, profile: &MasterProfile) -> Option<Clause> {
        let standard =
            if profile.framing.is_serial() { self.on_a_line() } else { self.on_tcp() }.or(self.on_any_link());
        let disconnects = profile.file.modbuspn.is_some_and(|block| block.disconnect);
        match (profile.family(), self) {
            (_, Self::AsciiFrame | Self::Colon) if profile.framing != Framing::Ascii => None,
            (_, Self::Gap | Self::FrameGap) if !profile.framing.is_rtu() => None,
            (
                MasterFamily::CmPtpMaster,
                Self::WaitsOn | Self::Turnaround | Self::Gap | Self::Exception | Self::UnlistedException,
            ) => None,
            (MasterFamily::CmPtpMaster, Self::Timeout | Self::Retries) => stated(CM_PTP, "5.4.2.3"),
            (MasterFamily::CmPtpMaster, Self::ModeTable | Self::Units) => stated(CM_PTP, "5.4.2.4"),
            (MasterFamily::CmPtpMaster, Self::Status | Self::OtherFunction) => stated(CM_PTP, "5.4.2.7"),
            (MasterFamily::CmPtpMaster, Self::LikelyStatus) => inferred(CM_PTP, "5.4.2.7"),
            (
                MasterFamily::ModbusPnClient,
                Self::WaitsOn | Self::DirectUnit | Self::Exception | Self::UnlistedException,
            ) => None,
            (MasterFamily::ModbusPnClient, Self::KeepsConnection | Self::StaysOpen) if disconnects => None,
            (MasterFamily::ModbusPnClient, Self::Status | Self::Closes | Self::OtherUnit | Self::WrongEcho) => {
                stated(MODBUS_PN, "8.2")
            }
            (MasterFamily::ModbusPnClient, Self::LikelyStatus | Self::StaysOpen) => inferred(MODBUS_PN, "8.2"),
            (MasterFamily::ModbusPnClient, Self::Retries) => inferred(MODBUS_PN, "6.2"),
            (MasterFamily::ModbusPnClient, Self::CountsUp) => stated(MODBUS_PN, "6.4"),
            (MasterFamily::Ac500Master, Self::Printed | Self::Request) => stated(AC500, "11.5"),
            // Acting on a damaged frame and not getting back in step fail any device.
            (
                MasterFamily::Ac500Master,
                Self::RequestFrame | Self::Checksum | Self::Values | Self::Recovers | Self::Survives,
            ) => standard,
            (MasterFamily::Ac500Master, _) => {
                standard.map(|Clause(document, section, level, _)| Clause(document, section, level, Basis::Inferred))
            }
            _ => standard,
        }
    }

    fn on_any_link(self) -> Option<Clause> {
        match self {
            Self::Request | Self::Values => stated(APP, "4.2, 6.1 to 6.12"),
            Self::RequestLimits => stated(APP, "6.1 to 6.12"),
            Self::SpareBits => should(APP, "6.11"),
            Self::ImpossibleJob => inferred(APP, "4.4, 6"),
            Self::Refused => stated(APP, "7"),
            Self::Exception | Self::UnlistedException | Self::OtherException => inferred(APP, "7"),
            Self::WrongQuantity | Self::WrongEcho | Self::OtherFunction | Self::Malformed => {
                inferred(APP, "6.1 to 6.12")
            }
            _ => None,
        }
    }

    fn on_a_line(self) -> Option<Clause> {
        match self {
            Self::RequestFrame => stated(SER, "2.5.1, 2.5.2"),
            Self::Units => stated(SER, "2.2"),
            Self::Pieces | Self::FrameGap => stated(SER, "2.5.1.1, 2.5.2.1"),
            Self::Checksum | Self::Parity | Self::CutShort => stated(SER, "2.4.1, 2.6"),
            Self::Gap => should(SER, "2.5.1.1"),
            Self::Leftovers => inferred(SER, "2.4.1"),
            // It gives the form of a frame and the receiver's states, and not what becomes of the job.
            Self::AsciiFrame | Self::Colon => inferred(SER, "2.5.2.1"),
            Self::Broadcast | Self::BroadcastRead | Self::OneRequest => stated(SER, "2.1, 2.4.1"),
            Self::OtherUnit | Self::WaitsOn | Self::Recovers | Self::Survives => stated(SER, "2.4.1"),
            Self::Timeout | Self::Retries | Self::Turnaround => stated(SER, "2.4.1"),
            _ => None,
        }
    }

    fn on_tcp(self) -> Option<Clause> {
        match self {
            Self::RequestFrame | Self::Units => stated(TCP, "3.1.3"),
            Self::Pieces | Self::CutShort | Self::HeaderLength => stated(TCP, "3.1.2, 4.4.1.3"),
            Self::Exception | Self::OtherFunction | Self::Malformed | Self::OtherTransaction | Self::ProtocolId => {
                stated(TCP, "4.4.1.3")
            }
            Self::Recovers | Self::Survives => stated(TCP, "4.4.1.3"),
            // That the unit id is to be "discarded" can be read as ignoring it, or as dropping the reply.
            Self::OtherUnit | Self::WaitsOn | Self::DirectUnit | Self::Leftovers => inferred(TCP, "4.4.1.3"),
            Self::KeepsConnection => should(TCP, "4.2.1.1"),
            Self::ServerClose => stated(TCP, "4.2.1.1"),
            Self::Timeout | Self::Retries => stated(TCP, "4.4.1.1, 4.4.1.4"),
            Self::OneRequest => inferred(TCP, "4.4.1.2"),
            _ => None,
        }
    }
}

/// The manuals' rules for this master that no case tests, each with the reason.
pub fn untestable(profile: &MasterProfile) -> Vec<(&'static str, &'static str)> {
    let mut list = vec![("Repeating a job later after exception 06", "whether the master or its user does so is open")];
    if profile.framing.is_serial() {
        list.push(("Pauses within a request", "adapters and ptys hand bytes over in bursts"));
        list.push(("A late reply that follows the next request", "no master can tell it from that request's own"));
    } else {
        list.push((
            "Several pending requests, and their different ids",
            "a driver is given one job at a time, and polls are answered one at a time",
        ));
        list.push(("Unit 255 or 0 for a server that is reached directly", "the job names the unit"));
        list.push((
            "One request in a segment; the local port; closing when finished",
            "mbspec does not look below the byte stream",
        ));
    }
    match profile.family() {
        MasterFamily::CmPtpMaster => list.extend([
            (
                "STATUS 80E2 and 80E3, and those of the block's own parameters and the module",
                "no reply that mbspec can send causes them",
            ),
            (
                "Compatibility_Mode, ICHAR_GAP, STATUS 8200, and FC 05 from a word that is not FF00 or 0000",
                "a job cannot express them",
            ),
        ]),
        MasterFamily::ModbusPnClient => {
            list.push((
                "STATUS A003, A004, A006, A007, A011, A080, A083, A086, A090 and A101",
                "they come of the block's set-up, and not of a job or a reply",
            ));
        }
        MasterFamily::Ac500Master => list.push(("The block's outputs and error numbers", "the manual gives none")),
        _ => {}
    }
    list
}
