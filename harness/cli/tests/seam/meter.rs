//! A made-up protocol in which the device speaks first. It uses nothing of Modbus.
//!
//! A meter calls out a numbered reading. After ACK it calls out the next, and after NAK the same again.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::time::Duration;

use mbspec_link::{Action, Signal, Station, Transceiver};
use mbspec_record::explain::{Explain, Packet, Page, Recheck, Row, RunExtent, Section, Snapshot};
use mbspec_record::*;
use mbspec_runner::run::Tester;
use mbspec_runner::{Allow, Cases, Interrupt, Permissions, Played, Progress, Recording, RunError, Schedule};
use serde::{Deserialize, Serialize};

const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct ReferenceMeter {
    pub(crate) takes_nak_for_ack: bool,
    pub(crate) reading: u8,
    pub(crate) calls_at: Option<Duration>,
}

impl Station for ReferenceMeter {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, _: &mut Vec<Action>) {
        self.reading += u8::from(signal == Signal::Bytes(&[ACK]) || self.takes_nak_for_ack);
        self.calls_at = Some(now + PAUSE);
    }

    fn alarm(&self) -> Option<Duration> {
        self.calls_at
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        actions.push(Action::Send { at: now, bytes: vec![self.reading] });
        self.calls_at = None;
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Meter;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MeterProfile {
    pub(crate) name: String,
    pub(crate) family: String,
}

/// The meter's call, and our answer to it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Turn {
    received: Vec<u8>,
    sent: [u8; 1],
    start_us: u64,
}

impl Exchange for Turn {
    fn start_us(&self) -> u64 {
        self.start_us
    }

    fn frames(&self) -> Vec<Frame<'_>> {
        let call = Frame::new(Sender::Device, self.start_us, 0, &self.received);
        vec![call, Frame::new(Sender::Tester, self.start_us + 1, 0, &self.sent)]
    }

    fn delay(&mut self, microseconds: u64) {
        self.start_us += microseconds;
    }
}

impl Protocol for Meter {
    const SUITES: &[&str] = &["ack", "nak"];

    type ProfileFile = MeterProfile;
    type Supplement = NoSupplement;
    type Framing = u8;
    type Unit = ();
    type Rule = ();
    type Permissions = Permissions;
    type RigFile = ();
    type Exchange = Turn;
    type Observed = ();
    type Lost = ();

    fn device(profile: &MeterProfile) -> Device {
        Device::new(profile.name.clone(), profile.family.clone())
    }

    fn waivers(_: &MeterProfile) -> &[Waiver] {
        &[]
    }

    fn set_serial_number(_: &mut MeterProfile, _: Option<String>) {}
}

fn judge(case: &mut CaseRecord<Meter>) {
    case.findings.clear();
    for (index, [before, now]) in case.exchanges.array_windows().enumerate() {
        let due = before.received[0] + u8::from(before.sent == [ACK]);
        if now.received != [due] {
            case.findings.push(Finding {
                requirement: case.requirement.clone(),
                verdict: Verdict::Fail,
                message: format!("it called out {:?}, and {due} was due", now.received),
                exchange: index + 1,
                in_upkeep: false,
                of_line: false,
                waiver: None,
            });
        }
    }
    let floor = if case.reason.is_some() { Verdict::Skip } else { Verdict::Pass };
    case.verdict = if case.findings.is_empty() { floor } else { Verdict::Fail };
}

/// Each case's id, and our answers in it.
pub(crate) const CASES: [(&str, &[u8]); 4] =
    [("ack/once", &[ACK, ACK]), ("nak/once", &[NAK, ACK]), ("nak/twice", &[NAK, NAK, ACK]), ("ack/twice", &[ACK; 3])];

pub(crate) struct MeterCases(pub(crate) Permissions);

impl Cases for MeterCases {
    type Protocol = Meter;
    type Case = (&'static str, &'static [u8]);

    fn generate(&self, is_wanted: &dyn Fn(&str, &str) -> bool, sink: &mut dyn FnMut(Self::Case) -> ControlFlow<()>) {
        let _ = CASES.into_iter().filter(|case| is_wanted(case.0, &self.requirement(case))).try_for_each(sink);
    }

    fn id<'c>(&self, case: &'c Self::Case) -> &'c str {
        case.0
    }

    fn requirement(&self, case: &Self::Case) -> String {
        format!("meter.{}", &case.0[..3])
    }

    fn skip_reason(&self, case: &Self::Case) -> Option<Reason> {
        let needed = case.1.contains(&NAK).then_some(Allow::Intrusive);
        self.0.lacking(needed).map(|text| Reason::new(ReasonKind::NotAllowed, text))
    }

    fn estimate(&self, case: &Self::Case) -> Duration {
        PAUSE * case.1.len() as u32
    }
}

pub(crate) struct MeterTester<'a> {
    pub(crate) link: Transceiver<'a>,
    pub(crate) interrupt: Interrupt,
    pub(crate) progress: &'a mut dyn Progress<Meter>,
}

impl MeterTester<'_> {
    fn turn(&mut self, answer: u8) -> Result<Turn, RunError> {
        self.interrupt.check()?;
        let mut arriving = self.link.start_listening();
        self.link.receive(&mut arriving, self.link.now() + 10 * PAUSE)?;
        let start = arriving.first_at().ok_or(RunError::NoDevice("the meter does not call".into()))?;
        self.link.send(&[answer])?;
        Ok(Turn { received: arriving.bytes().to_vec(), sent: [answer], start_us: start.as_micros() as u64 })
    }
}

impl Tester for MeterTester<'_> {
    type Protocol = Meter;
    type Found = Result<(), RunError>;

    fn find_device(&mut self, header: &mut Header<Meter>) -> Self::Found {
        header.upkeep.push(self.turn(ACK)?);
        Ok(())
    }

    fn supplement(&self) -> NoSupplement {
        NoSupplement::default()
    }

    fn test(&mut self, found: Self::Found, recording: &mut Recording<Meter>) -> Result<(), RunError> {
        found?;
        let cases = MeterCases(recording.header.options.allow.clone());
        let mut schedule =
            Schedule::new(&recording.header, &recording.header.options.selection, self.interrupt.clone());
        let end = schedule.walk(&cases, |case, reason| {
            let mut record = CaseRecord::new(case.0.to_owned(), cases.requirement(case));
            if reason.is_none() {
                record.exchanges = case.1.iter().map(|&answer| self.turn(answer)).collect::<Result<_, _>>()?;
            }
            record.reason = reason;
            judge(&mut record);
            recording.case(record, None, case.1.len(), self.progress)?;
            Ok(if recording.has_failure() { Played::SomethingFailed } else { Played::NothingFailed })
        })?;
        recording.summary.stopped = schedule.why_stopped(end);
        Ok(())
    }

    /// Leaves no call unanswered.
    fn restore(&mut self, _: Option<&RunError>, recording: &mut Recording<Meter>) -> Result<(), RunError> {
        recording.summary.upkeep.push(self.turn(ACK)?);
        Ok(())
    }

    fn interrupt(&mut self) -> &mut Interrupt {
        &mut self.interrupt
    }

    fn now(&self) -> Duration {
        self.link.now()
    }
}

impl Explain for Meter {
    const NAME: &str = "Meter";
    const DEVICE: &str = "meter";
    const CERTIFIER: &str = "weights and measures";

    type Profile = ();
    /// How many calls there were.
    type Notes = usize;

    fn profile(_: &MeterProfile, _: &NoSupplement) -> Result<(), String> {
        Ok(())
    }

    fn note(_: &(), calls: &mut usize, case: &CaseRecord<Self>, _: Option<&()>) -> Option<&'static str> {
        *calls += case.exchanges.len();
        None
    }

    fn section(_: &(), calls: &usize, _: &Header<Self>, _: Option<&Summary<Self>>) -> Section {
        let mut section = Section::default();
        section.page = Some(Page::new("calls", "Calls", format!("<p>{calls} calls</p>")));
        section
    }

    fn frames(_: &(), case: &CaseRecord<Self>, finding: &Finding) -> Vec<Row> {
        let call = &case.exchange_of(finding).unwrap().received;
        vec![Row::new("Called", format!("{call:02X?}"), "a reading".into())]
    }

    fn packet(_: &(), frame: Frame<'_>) -> Packet {
        Packet::new("data", frame.bytes.to_vec())
    }
}

impl Snapshot for Meter {
    const LEGEND: &str = "< call, > answer";
    const FRAMINGS: &[(&str, u8)] = &[("eight-bits", 8)];

    fn lines(_: u8, turn: &Turn) -> Vec<(Sender, String)> {
        vec![(Sender::Device, "??".into()), (Sender::Tester, format!("{:02X}", turn.sent[0]))]
    }

    fn spelling(token: &str) -> Option<String> {
        Some(token.to_uppercase())
    }

    fn meaning(_: &(), _: Sender, _: &str) -> Option<String> {
        None
    }

    fn existing(_: &(), ids: &BTreeSet<&str>) -> BTreeSet<String> {
        CASES.iter().filter(|case| ids.contains(case.0)).map(|case| case.0.to_owned()).collect()
    }
}

impl Recheck for Meter {
    fn judge(_: &(), _: &Header<Self>) -> impl Fn(&mut CaseRecord<Self>, Option<&()>) {
        |case, _| judge(case)
    }

    fn compare_cases(
        _: &(),
        _: &usize,
        _: &Header<Self>,
        _: RunExtent,
        cases: impl Iterator<Item = Result<CaseRecord<Self>, RecordError>>,
        differs: &mut dyn FnMut(String),
    ) -> Result<(), RecordError> {
        for case in cases {
            let id = case?.id;
            if CASES.iter().all(|known| known.0 != id) {
                differs(format!("{id} is no case of a meter"));
            }
        }
        Ok(())
    }
}
