//! Why a job fails, and what each family makes of that.

use mbspec_profile::master::{MasterFamily, Report, Reported};

use crate::{Fault, Setup};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Failure {
    BadUnit,
    BadMode,
    BadAddress,
    BadLength,
    Exception(u8),
    Timeout,
    /// The job as a whole has taken too long.
    Blocked,
    Closed,
    Checksum,
    Parity,
    Overflow,
    Unit,
    Transaction,
    Protocol,
    HeaderLength,
    Function,
    /// The byte count does not fit the job.
    ByteCount,
    /// The reply's length does not fit its own fields.
    Length,
    EchoAddress,
    EchoValue,
}

impl Failure {
    /// `function` is the request's.
    pub(crate) fn reported(self, setup: &Setup, function: u8) -> Reported {
        if self == Self::Exception(6) && setup.has(Fault::BusyIsAnError) {
            return Reported::new(Report::Error("busy".to_owned()), None);
        }
        let for_status = match self {
            Self::Function if setup.has(Fault::FunctionStatusWrong) => Self::Unit,
            Self::Exception(_) if setup.has(Fault::ExceptionStatusWrong) => Self::Exception(1),
            other => other,
        };
        let status = match setup.profile.family() {
            MasterFamily::CmPtpMaster => for_status.of_cm_ptp(function),
            MasterFamily::ModbusPnClient => for_status.of_modbus_pn(function),
            _ => None,
        };
        let report = match self {
            Self::Exception(12..) if setup.has(Fault::UnlistedIsFour) => Report::Exception(4),
            Self::Exception(code) => Report::Exception(code.into()),
            other => Report::Error(other.to_string()),
        };
        Reported::new(report, status.map(|status| format!("{status:04X}")))
    }

    fn of_cm_ptp(self, function: u8) -> Option<u16> {
        Some(match (self, function) {
            (Self::BadUnit, _) => 0x8186,
            (Self::BadMode, _) => 0x8188,
            (Self::BadAddress, _) => 0x8189,
            (Self::BadLength, _) => 0x818A,
            (Self::Timeout, _) => 0x80C8,
            (Self::Blocked, _) => 0x80C9,
            (Self::Parity, _) => 0x80E1,
            (Self::Overflow, _) => 0x80E4,
            (Self::Checksum, _) => 0x8380,
            (Self::Exception(1), _) => 0x8381,
            (Self::Exception(2), _) => 0x8383,
            (Self::Exception(3), 5 | 6) => 0x8384,
            (Self::Exception(3), 8) => 0x8385,
            (Self::Exception(3), _) => 0x8382,
            (Self::Function, _) => 0x8386,
            (Self::Unit, _) => 0x8387,
            (Self::EchoAddress | Self::EchoValue, _) => 0x8388,
            _ => return None,
        })
    }

    fn of_modbus_pn(self, function: u8) -> Option<u16> {
        Some(match (self, function) {
            (Self::BadLength, _) => 0xA005,
            (Self::BadAddress, _) => 0xA006,
            (Self::Transaction, _) => 0xA009,
            (Self::Unit, _) => 0xA00A,
            (Self::Function, _) => 0xA00B,
            (Self::ByteCount, _) => 0xA00C,
            (Self::EchoValue, 5) => 0xA081,
            (Self::EchoValue, 6) => 0xA082,
            (Self::EchoAddress | Self::EchoValue, _) => 0xA00D,
            (Self::Length, _) => 0xA00E,
            (Self::Protocol, _) => 0xA00F,
            (Self::HeaderLength, _) => 0xA01A,
            (Self::Exception(code @ 1..=4), _) => 0xA090 + u16::from(code),
            (Self::Exception(_), _) => 0xA095,
            (Self::Timeout, _) => 0xA100,
            _ => return None,
        })
    }

    /// Whether a client gives its connection up, since it may be out of step.
    pub(crate) fn closes(self) -> bool {
        matches!(
            self,
            Self::Timeout | Self::Transaction | Self::Protocol | Self::HeaderLength | Self::ByteCount | Self::Length
        )
    }
}
