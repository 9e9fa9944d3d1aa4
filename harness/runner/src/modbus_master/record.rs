//! What the test of a Modbus master puts into a record.

use mbspec_profile::master::{Job, MasterFile, Reported};
use mbspec_record::{Device, Frame, Protocol, Sender, Waiver};
use mbspec_suites::master::{Attachment, Expect, Rule, SUITES};
use mbspec_wire::{Framing, Unit, hex};
use serde::{Deserialize, Serialize};

use crate::Permissions;
use crate::is_default;
use crate::rig::RigFile;

pub type Header = mbspec_record::Header<ModbusMaster>;
pub type CaseRecord = mbspec_record::CaseRecord<ModbusMaster>;

/// mbspec is the slave, and the device a master or client.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModbusMaster;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Supplement {
    #[serde(default)]
    pub attachment: Attachment,
}

impl Protocol for ModbusMaster {
    const SUITES: &[&str] = SUITES;

    type ProfileFile = MasterFile;
    type Supplement = Supplement;
    type Framing = Framing;
    type Unit = Unit;
    type Rule = Rule;
    type Permissions = Permissions;
    type RigFile = RigFile;
    type Exchange = Exchange;
    type Observed = ();
    type Lost = ();

    fn device(profile: &MasterFile) -> Device {
        let mut device = Device::new(profile.name.clone(), profile.family.to_string());
        device.firmware.clone_from(&profile.device.firmware);
        device.serial_number.clone_from(&profile.device.serial_number);
        device
    }

    fn waivers(profile: &MasterFile) -> &[Waiver] {
        &profile.waiver
    }

    fn set_serial_number(profile: &mut MasterFile, serial_number: Option<String>) {
        profile.device.serial_number = serial_number;
    }
}

/// A request and our answer to it. Times are microseconds on the link's clock.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attempt {
    /// Empty if no request came.
    #[serde(with = "hex")]
    pub received: Vec<u8>,
    #[serde(with = "hex")]
    pub sent: Vec<u8>,
    /// The PDU of the good reply, which the answer was made from.
    #[serde(default, with = "hex", skip_serializing_if = "is_default")]
    pub good: Vec<u8>,
    /// When its first bytes were seen.
    pub received_us: u64,
    /// Just before the answer's last piece was sent.
    pub sent_us: u64,
}

/// One job, or one poll of a master with no driver.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exchange {
    #[serde(flatten)]
    pub first: Attempt,
    /// The further requests for the same job.
    #[serde(default, skip_serializing_if = "is_default")]
    pub repeats: Vec<Attempt>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub job: Option<Job>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reported: Option<Reported>,
    /// Why there is no result or no poll, with the program's last output.
    #[serde(default, skip_serializing_if = "is_default")]
    pub missing: Option<String>,
    /// The master closed the connection: before its request, and after it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub closed_before: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub closed: bool,
    /// When the job was given.
    pub start_us: u64,
    /// When its result was seen.
    pub end_us: u64,
    pub expect: Expect,
}

impl Exchange {
    pub fn attempts(&self) -> impl DoubleEndedIterator<Item = &Attempt> + Clone {
        [&self.first].into_iter().chain(&self.repeats).filter(|attempt| !attempt.received.is_empty())
    }
}

impl mbspec_record::Exchange for Exchange {
    fn start_us(&self) -> u64 {
        self.start_us
    }

    fn frames(&self) -> Vec<Frame<'_>> {
        let both = self.attempts().flat_map(|attempt| {
            let request = Frame::new(Sender::Device, attempt.received_us, 0, &attempt.received);
            [request, Frame::new(Sender::Tester, attempt.sent_us, 0, &attempt.sent)]
        });
        both.filter(|frame| !frame.bytes.is_empty()).collect()
    }

    fn delay(&mut self, microseconds: u64) {
        let attempts = [&mut self.first].into_iter().chain(&mut self.repeats);
        let times = attempts.flat_map(|attempt| [&mut attempt.received_us, &mut attempt.sent_us]);
        for time in times.chain([&mut self.start_us, &mut self.end_us]) {
            *time = time.saturating_add(microseconds);
        }
    }
}
