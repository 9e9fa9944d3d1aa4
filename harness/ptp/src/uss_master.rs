//! The CM PtP as a USS master, as in its manual's 5.4.3.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mbspec_link::{Action, Signal, Station};
use mbspec_profile::dialogue::Checked;
use mbspec_profile::reported::{Report, Reported};
use mbspec_profile::uss::{Inputs, Job, Kind, MasterFile, waits};
use mbspec_wire::uss::{MIRROR, Pkw, Telegram, TelegramError, request, response};

use crate::Pacing;

faults! {
    BccWithoutStx: "frame", "the BCC leaves out STX";
    MirrorBitSet: "plain-address", "a repeat has the mirror bit set";
    DropsSilentDrive: "polls", "a drive that has failed once is not polled again";
    HalfTheWait: "waits", "it waits for a reply half as long as it should";
    NoQuiet: "quiet", "a request follows a reply at once";
    OneRetryMore: "retries", "it repeats a request once more than it should";
    IndexLost: "parameter-request", "the high byte of INDEX is not sent";
    WordsSwapped: "result", "a double word is reported low word first";
    BccUnchecked: "result", "the reply's BCC is not compared";
    RequestLingers: "empty-request", "a parameter request goes on after its job";
    OffBitsSwapped: "control-word", "OFF2 and OFF3 are exchanged";
    EveryErrorIsSilence: "status", "every bad reply gives STATUS 818B";
    RefusalsSwapped: "likely-status", "818C and 818D are exchanged";
    HangsOnCutReply: "survives", "it waits for ever for the rest of a reply";
}

/// The operation is enabled, and the PLC is in control.
const FIXED_BITS: u16 = 0x0478;

enum State {
    /// Until the next request.
    Pausing(Duration),
    /// Until the reply is too late. The request carries the job in hand if it is `Some`.
    Waiting(Duration, Option<Job>),
}

struct Machine {
    profile: Checked<MasterFile>,
    faults: Vec<Fault>,
    pacing: Pacing,
    /// The one whose turn it is comes first.
    drives: Vec<u8>,
    repeats: u8,
    state: State,
    inbox: Vec<u8>,
    inputs: BTreeMap<u8, Inputs>,
    job: Option<Job>,
    /// Whether the last request carried it.
    carried: bool,
    lingering: Option<Job>,
    result: Option<Reported>,
}

/// Its clones are the same master.
#[derive(Clone)]
pub struct Master(Arc<Mutex<Machine>>);

impl Master {
    pub fn new(profile: &Checked<MasterFile>, faults: &[Fault], pacing: Pacing) -> Self {
        Self(Arc::new(Mutex::new(Machine::new(profile.clone(), faults.to_vec(), pacing))))
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn give(&self, job: Job) {
        self.machine().give(job);
    }

    pub fn take_result(&self) -> Option<Reported> {
        self.machine().result.take()
    }

    pub fn restart(&self) {
        let machine = &mut *self.machine();
        *machine = Machine::new(machine.profile.clone(), machine.faults.clone(), machine.pacing);
    }
}

fn failure(status: u16) -> Reported {
    Reported::new(Report::Error("the job has failed".to_owned()), Some(format!("{status:04X}")))
}

fn drive_of(job: &Job) -> Option<u8> {
    match *job {
        Job::Read { drive, .. } | Job::Write { drive, .. } | Job::Control { drive, .. } => Some(drive),
        _ => None,
    }
}

impl Machine {
    fn new(profile: Checked<MasterFile>, faults: Vec<Fault>, pacing: Pacing) -> Self {
        let (drives, state) = (profile.file.uss.drives.clone(), State::Pausing(Duration::ZERO));
        let (inbox, inputs, lingering) = (Vec::new(), BTreeMap::new(), None);
        Self {
            profile,
            faults,
            pacing,
            drives,
            repeats: 0,
            state,
            inbox,
            inputs,
            job: None,
            carried: false,
            lingering,
            result: None,
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }

    fn give(&mut self, job: Job) {
        let drive = drive_of(&job).unwrap_or(0);
        let refusal = match job {
            _ if !(1..=31).contains(&drive) => Some(0x8185),
            _ if !self.profile.file.uss.drives.contains(&drive) => Some(0x818E),
            Job::Read { param: 2048.., .. } | Job::Write { param: 2048.., .. } => Some(0x8181),
            Job::Control { inputs, .. } if inputs.speed_sp.unsigned_abs() > 200 => Some(0x8186),
            _ => None,
        };
        if let (Job::Control { inputs, .. }, None) = (&job, refusal) {
            self.inputs.insert(drive, *inputs);
        }
        (self.result, self.job) = (refusal.map(failure), refusal.is_none().then_some(job));
    }

    fn parameter_request(&self, job: Option<&Job>) -> Pkw {
        let ind = |index: u16| if self.has(Fault::IndexLost) { index & 0xFF } else { index };
        match job {
            Some(&Job::Read { param, index, .. }) => Pkw::new(request::READ_ELEMENT, param, ind(index), 0),
            Some(&Job::Write { param, index, kind, value, eeprom, .. }) => {
                let id = match (kind, eeprom) {
                    (Kind::Word, false) => request::WRITE_WORD_ELEMENT,
                    (Kind::Word, true) => request::STORE_WORD_ELEMENT,
                    (_, false) => request::WRITE_DOUBLE_ELEMENT,
                    (_, true) => request::STORE_DOUBLE_ELEMENT,
                };
                Pkw::new(id, param, ind(index), value)
            }
            _ => Pkw::default(),
        }
    }

    fn process_data(&self, drive: u8) -> Vec<u16> {
        let count = self.profile.file.uss.pzd_words.into();
        // With no inputs given it sends zeros, so that it moves no drive that it is pointed at.
        let Some(inputs) = self.inputs.get(&drive).filter(|&&inputs| inputs != Inputs::default()) else {
            return vec![0; count];
        };
        let (off2, off3) =
            if self.has(Fault::OffBitsSwapped) { (inputs.off3, inputs.off2) } else { (inputs.off2, inputs.off3) };
        let control = FIXED_BITS
            | u16::from(inputs.run)
            | u16::from(off2) << 1
            | u16::from(off3) << 2
            | u16::from(inputs.f_ack) << 7;
        let setpoint = (i32::from(inputs.speed_sp) * 0x4000 / 100).min(0x7FFF) as u16;
        [control, setpoint].into_iter().chain(inputs.ctrl).take(count).collect()
    }

    fn send(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let drive = self.drives[0];
        // A job begins with a first attempt, so that it has all its retries.
        let is_due = |job: &Job| drive_of(job) == Some(drive) && (self.repeats == 0 || self.carried);
        let job = self.job.clone().filter(is_due);
        let lingering = self.lingering.as_ref().filter(|job| drive_of(job) == Some(drive));
        let words = [self.parameter_request(job.as_ref().or(lingering)).to_words(4), self.process_data(drive)].concat();
        let mut frame = Telegram::new(
            if self.repeats > 0 && self.has(Fault::MirrorBitSet) { drive | MIRROR } else { drive },
            words,
        )
        .encode();
        if let (Some(bcc), true) = (frame.last_mut(), self.has(Fault::BccWithoutStx)) {
            *bcc ^= 0x02;
        }
        let (begin, _) = waits(self.profile.line.baud).unwrap_or_default();
        let end = now + self.pacing.character(self.profile.line) * frame.len() as u32;
        actions.push(Action::Send { at: now, bytes: frame });
        self.inbox.clear();
        self.carried = job.is_some();
        self.state =
            State::Waiting(end + self.pacing.slack() + begin / if self.has(Fault::HalfTheWait) { 2 } else { 1 }, job);
    }

    /// The reply's words, or a STATUS.
    fn reply(&self) -> Result<Vec<u16>, u16> {
        let mut frame = self.inbox.clone();
        if let (Err(TelegramError::Bcc { due, .. }), Some(bcc), true) =
            (Telegram::decode(&frame), frame.last_mut(), self.has(Fault::BccUnchecked))
        {
            *bcc = due;
        }
        match Telegram::decode(&frame) {
            Ok(reply)
                if reply.words.len() == 4 + usize::from(self.profile.file.uss.pzd_words)
                    && reply.adr == self.drives[0] =>
            {
                Ok(reply.words)
            }
            _ if frame.is_empty() || self.has(Fault::EveryErrorIsSilence) => Err(0x818B),
            Err(TelegramError::Bcc { .. }) => Err(0x8184),
            Ok(reply) if reply.adr != self.drives[0] => Err(0x8187),
            _ => Err(0x8180),
        }
    }

    fn outcome(&self, job: &Job, words: &[u16]) -> Reported {
        let (pkw, done) =
            (Pkw::from_words(&words[..4]), |report: Report| Reported::new(report, Some("0000".to_owned())));
        let (Job::Read { kind, .. } | Job::Write { kind, .. }) = *job else {
            return done(Report::Values(words[4..].iter().map(|&word| word.into()).collect()));
        };
        match (pkw.id, kind, self.has(Fault::RefusalsSwapped)) {
            (response::REFUSED, _, false) | (response::NO_RIGHT, _, true) => failure(0x818C),
            (response::REFUSED | response::NO_RIGHT, ..) => failure(0x818D),
            (response::DOUBLE | response::DOUBLE_ELEMENT, Kind::Word, _) => failure(0x8182),
            (response::WORD | response::WORD_ELEMENT, Kind::Double | Kind::Real, _) => failure(0x8183),
            _ if matches!(job, Job::Write { .. }) => done(Report::Ok(true)),
            _ if kind != Kind::Word && self.has(Fault::WordsSwapped) => {
                done(Report::Values(vec![pkw.value.rotate_left(16).into()]))
            }
            _ => done(Report::Values(vec![pkw.value.into()])),
        }
    }

    fn finish(&mut self, job: Option<Job>, now: Duration) {
        let (reply, network) = (self.reply(), &self.profile.file.uss);
        let pause = Duration::from_millis(network.cycle_ms.into()).max(self.profile.line.characters(3));
        self.state =
            State::Pausing(now + if self.has(Fault::NoQuiet) && reply.is_ok() { Duration::ZERO } else { pause });
        if reply.is_err() && self.repeats < network.retries_max + u8::from(self.has(Fault::OneRetryMore)) {
            self.repeats += 1;
            return;
        }
        if let Some(job) = job {
            self.result =
                Some(reply.as_ref().map_or_else(|&status| failure(status), |words| self.outcome(&job, words)));
            self.lingering = self.has(Fault::RequestLingers).then_some(job);
            self.job = None;
        }
        self.repeats = 0;
        self.drives.rotate_left(1);
        if reply.is_err() && self.has(Fault::DropsSilentDrive) && self.drives.len() > 1 {
            self.drives.pop();
        }
    }
}

impl Station for Master {
    fn hear(&mut self, now: Duration, signal: Signal<'_>, _: &mut Vec<Action>) {
        let machine = &mut *self.machine();
        let (is_first, hangs) = (machine.inbox.is_empty(), machine.has(Fault::HangsOnCutReply));
        let State::Waiting(until, job) = &mut machine.state else { return };
        machine.inbox.extend(if let Signal::Bytes(bytes) = signal { &bytes[..bytes.len().min(300)] } else { &[0] });
        if is_first {
            *until = now + waits(machine.profile.line.baud).unwrap_or_default().1 + machine.pacing.slack();
        }
        if machine.inbox.get(1).is_some_and(|&length| machine.inbox.len() >= usize::from(length) + 2) {
            let job = job.take();
            machine.finish(job, now);
        } else if hangs && machine.inbox.len() > 4 {
            *until = Duration::MAX;
        }
    }

    fn alarm(&self) -> Option<Duration> {
        match self.machine().state {
            State::Pausing(until) | State::Waiting(until, _) => (until < Duration::MAX).then_some(until),
        }
    }

    fn wake(&mut self, now: Duration, actions: &mut Vec<Action>) {
        let machine = &mut *self.machine();
        match &mut machine.state {
            State::Pausing(until) if *until <= now => machine.send(now, actions),
            State::Waiting(until, job) if *until <= now => {
                let job = job.take();
                machine.finish(job, now);
            }
            _ => {}
        }
    }
}
