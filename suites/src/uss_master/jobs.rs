//! The cases that need a driver: parameter jobs, process data, and STATUS.

use mbspec_profile::reported::{Report, Reported};
use mbspec_profile::uss::{Inputs, Job, Kind};
use mbspec_wire::uss::{Pkw, request, response};

use super::drives::{Bad, Drives, Poll};
use super::{UssMaster, rules};
use crate::dialogue::{Outcome, Profile, Rule, Stop};

/// The control bits that the inputs decide.
const INPUT_BITS: u16 = 0x0087;
const FULL_SPEED: i32 = 0x4000;

#[derive(Debug, Clone, Copy)]
enum Answer {
    /// The response that the job's type calls for, with this value if it is a read.
    Good(u32),
    /// A response of this id.
    Id(u8),
    Bad(Bad),
}

#[derive(Debug, Clone)]
pub(super) struct Task {
    job: Job,
    answer: Answer,
    /// If it must fail: with one of these.
    statuses: &'static [&'static str],
}

fn inputs(change: impl FnOnce(&mut Inputs)) -> Inputs {
    let mut inputs = Inputs::default();
    change(&mut inputs);
    inputs
}

pub(super) fn cases(profile: &Profile<UssMaster>) -> Vec<(String, &'static Rule, Task)> {
    let network = &profile.file.uss;
    let (drive, last) = (network.drives[0], network.drives[network.drives.len() - 1]);
    let read = |drive: u8, param: u16, index: u16, kind: Kind| Job::Read { drive, param, index, kind };
    let write = |kind: Kind, value: u32, eeprom: bool| Job::Write { drive, param: 1120, index: 0, kind, value, eeprom };
    let control = |inputs: Inputs| Job::Control { drive, inputs };
    let good = [
        ("read/word", rules::RESULT, read(drive, 18, 0, Kind::Word), 0xA153),
        ("read/double", rules::RESULT, read(last, 1120, 0, Kind::Double), 0x8102_A304),
        ("read/element", rules::REQUEST, read(drive, 29, 0x8005, Kind::Word), 0x0210),
        ("read/highest", rules::REQUEST, read(drive, 2047, 0, Kind::Word), 1),
        ("write/word", rules::EMPTY_REQUEST, write(Kind::Word, 0xB7E5, false), 0),
        ("write/double", rules::REQUEST, write(Kind::Double, 0x0102_0304, false), 0),
        ("write/real", rules::REQUEST, write(Kind::Real, 5.0_f32.to_bits(), false), 0),
        ("write/eeprom", rules::REQUEST, write(Kind::Word, 7, true), 0),
        ("control/at-rest", rules::RESULT, control(Inputs::default()), 0),
        (
            "control/run",
            rules::CONTROL,
            control(inputs(|it| (it.run, it.off2, it.off3, it.speed_sp) = (true, true, true, 50))),
            0,
        ),
        ("control/off2", rules::CONTROL, control(inputs(|it| (it.off2, it.speed_sp) = (true, 100))), 0),
        (
            "control/acknowledge",
            rules::CONTROL,
            control(inputs(|it| (it.f_ack, it.ctrl) = (true, [0x0103, 0x0204, 0x0305, 0x0406, 0x0507, 0x8608]))),
            0,
        ),
    ];
    let (word, double) = (|| read(drive, 18, 0, Kind::Word), || read(drive, 1120, 0, Kind::Double));
    let unpolled = (1..=16).find(|it| !network.drives.contains(it) && !network.other_drives.contains(it));
    let mut failing: Vec<(&'static [&'static str], &str, &'static Rule, Job, Answer)> = vec![
        (&["818B"], "silence", rules::STATUS, word(), Answer::Bad(Bad::Silence)),
        (&["818B"], "retries", rules::RETRIES, word(), Answer::Bad(Bad::Silence)),
        (&["8184"], "wrong-bcc", rules::STATUS, word(), Answer::Bad(Bad::WrongBcc)),
        (&["8187"], "other-drive", rules::STATUS, word(), Answer::Bad(Bad::OtherDrive)),
        (&["8180"], "shorter", rules::STATUS, word(), Answer::Bad(Bad::Shorter)),
        (&["8180"], "longer", rules::STATUS, word(), Answer::Bad(Bad::Longer)),
        (&["8182"], "double-for-word", rules::STATUS, word(), Answer::Id(response::DOUBLE)),
        (&["8183"], "word-for-double", rules::STATUS, double(), Answer::Id(response::WORD)),
        (&["818C"], "refused", rules::LIKELY_STATUS, word(), Answer::Id(response::REFUSED)),
        (&["818D"], "no-right", rules::LIKELY_STATUS, write(Kind::Word, 1, false), Answer::Id(response::NO_RIGHT)),
        (&["8181", "818F"], "param", rules::STATUS, read(drive, 2048, 0, Kind::Word), Answer::Good(0)),
        (&["8185"], "drive", rules::STATUS, read(0, 18, 0, Kind::Word), Answer::Good(0)),
        (&["8186"], "setpoint", rules::STATUS, control(inputs(|it| it.speed_sp = 201)), Answer::Good(0)),
    ];
    failing.extend(unpolled.map(|other| {
        (&["818E"][..], "unpolled-drive", rules::STATUS, read(other, 18, 0, Kind::Word), Answer::Good(0))
    }));
    let good = good.map(|(name, rule, job, value)| {
        (format!("jobs/{name}"), rule, Task { job, answer: Answer::Good(value), statuses: &[] })
    });
    let failing = failing.into_iter().map(|(statuses, name, rule, job, answer)| {
        (format!("status/{}/{name}", statuses[0].to_lowercase()), rule, Task { job, answer, statuses })
    });
    good.into_iter().chain(failing).collect()
}

impl Task {
    pub(super) fn sets_the_control_word(&self) -> bool {
        matches!(self.job, Job::Control { inputs, .. } if inputs != Inputs::default())
    }

    pub(super) fn play(&self, drives: &mut Drives<'_, '_>, rule: &'static Rule) -> Outcome {
        // A reply of ours that a busy machine holds up is one that the master does not get.
        drives.talk.rests_on_time();
        for (word, index) in drives.process_data.iter_mut().zip(0..).skip(1) {
            *word = 0x2107 + 0x1111 * index;
        }
        let outcome =
            self.carry_out(drives).and_then(|(reported, requests)| self.judge(drives, rule, &reported, requests));
        if let (Job::Control { drive, .. }, true) = (&self.job, self.sets_the_control_word()) {
            Self {
                job: Job::Control { drive: *drive, inputs: Inputs::default() },
                answer: Answer::Good(0),
                statuses: &[],
            }
            .carry_out(drives)?;
        }
        outcome
    }

    /// Returns the result, and how many requests carried the job.
    fn carry_out(&self, drives: &mut Drives<'_, '_>) -> Result<(Reported, u32), Stop> {
        drives.talk.give(&self.job)?;
        let (deadline, mut requests) = (drives.talk.now() + 4 * drives.longest_round, 0);
        let mut wrong_request = None;
        while drives.talk.now() < deadline {
            let poll = drives.poll()?;
            if poll.pkw.id == request::NONE {
                drives.answer(&poll)?;
            } else {
                requests += 1;
                wrong_request = wrong_request.or(self.flaw(&poll));
                self.respond(drives, &poll)?;
            }
            match (drives.talk.result()?, &wrong_request) {
                (Some(_), Some(flaw)) => return drives.talk.fail(rules::REQUEST, flaw),
                (Some(reported), None) => return Ok((reported, requests)),
                (None, _) => {}
            }
        }
        drives.talk.fail(rules::SURVIVES, "its job gave no result")
    }

    /// Whether it uses the ids for arrays or the plain ones is open.
    fn flaw(&self, poll: &Poll) -> Option<String> {
        let (drive, param, index, ids, value) = match self.job {
            Job::Read { drive, param, index, .. } => {
                (drive, param, index, [request::READ, request::READ_ELEMENT], None)
            }
            Job::Write { drive, param, index, kind, value, eeprom } => {
                let ids = match (kind, eeprom) {
                    (Kind::Word, false) => [request::WRITE_WORD, request::WRITE_WORD_ELEMENT],
                    (Kind::Word, true) => [request::STORE_WORD, request::STORE_WORD_ELEMENT],
                    (_, false) => [request::WRITE_DOUBLE, request::WRITE_DOUBLE_ELEMENT],
                    (_, true) => [request::STORE_DOUBLE, request::STORE_DOUBLE_ELEMENT],
                };
                (drive, param, index, ids, Some(value))
            }
            _ => return None,
        };
        let pkw = poll.pkw;
        let is_right = (poll.drive, pkw.pnu, pkw.ind) == (drive, param, index)
            && ids.contains(&pkw.id)
            && value.is_none_or(|value| value == pkw.value);
        (!is_right).then(|| {
            format!(
                "it sent drive {} id {} for number {}, IND {:04X}, with 0x{:X}",
                poll.drive, pkw.id, pkw.pnu, pkw.ind, pkw.value
            )
        })
    }

    fn respond(&self, drives: &mut Drives<'_, '_>, poll: &Poll) -> Outcome {
        let is_word = matches!(self.job, Job::Read { kind: Kind::Word, .. } | Job::Write { kind: Kind::Word, .. });
        let to_array = if matches!(poll.pkw.id, 6..=8 | 11 | 12) { response::WORD_ELEMENT - response::WORD } else { 0 };
        let due = to_array + if is_word { response::WORD } else { response::DOUBLE };
        let (id, value) = match (self.answer, &self.job) {
            (Answer::Id(id @ (response::WORD | response::DOUBLE)), _) => (id + to_array, 1),
            (Answer::Id(id), _) => (id, 1),
            (Answer::Good(value), Job::Read { .. }) => (due, value),
            _ => (due, poll.pkw.value),
        };
        let reply = drives.reply_to(poll, Pkw::new(id, poll.pkw.pnu, poll.pkw.ind, value));
        if let Answer::Bad(how) = self.answer { drives.answer_badly(reply, how) } else { drives.send(&reply.encode()) }
    }

    fn judge(&self, drives: &mut Drives<'_, '_>, rule: &'static Rule, reported: &Reported, requests: u32) -> Outcome {
        let said = serde_json::to_string(reported).unwrap_or_default();
        let status = reported.status.as_deref().unwrap_or("none").trim_start_matches("16#").to_uppercase();
        let outcome = if reported.is_success() { "success" } else { "error" };
        drives.talk.snapshot(
            "job".to_owned(),
            format!(
                "reports {outcome} status-{}",
                status.replace(|c: char| !c.is_ascii_alphanumeric(), "").to_lowercase()
            ),
        );
        let tries = u32::from(drives.network.retries_max) + 1;
        match self.statuses {
            [] => self.judge_success(drives, reported, &said),
            _ if reported.is_success() => {
                drives.talk.fail(rules::RESULT, format!("it reported {said}, and a failure was due"))
            }
            _ if rule == rules::RETRIES && requests != tries => drives
                .talk
                .fail(rule, format!("it sent the request {requests} times, and RETRIES_MAX is {}", tries - 1)),
            due if rule != rules::RETRIES && !due.contains(&&*status) => {
                drives.talk.fail(rule, format!("it reported STATUS {status}, and {} was due", due.join(" or ")))
            }
            _ => Ok(()),
        }
    }

    fn judge_success(&self, drives: &mut Drives<'_, '_>, reported: &Reported, said: &str) -> Outcome {
        let (drive, due) = match (&self.job, self.answer) {
            (&Job::Read { drive, .. }, Answer::Good(value)) => (drive, Report::Values(vec![value.into()])),
            (&Job::Control { drive, .. }, _) => {
                (drive, Report::Values(drives.process_data.iter().map(|&word| word.into()).collect()))
            }
            (&Job::Write { drive, .. }, _) => (drive, Report::Ok(true)),
            _ => return Ok(()),
        };
        if reported.report != due {
            return drives.talk.fail(rules::RESULT, format!("it reported {said} for a good reply"));
        }
        let next = drives.poll_of(drive)?;
        drives.answer(&next)?;
        let Job::Control { inputs, .. } = self.job else {
            return if next.pkw.id == request::NONE {
                Ok(())
            } else {
                drives.talk.fail(rules::EMPTY_REQUEST, "it sent the request again after its result")
            };
        };
        let bits = u16::from(inputs.run)
            | u16::from(inputs.off2) << 1
            | u16::from(inputs.off3) << 2
            | u16::from(inputs.f_ack) << 7;
        // How it codes the direction is open.
        let is_right_speed =
            (i32::from(next.pzd[1] as i16).abs() - FULL_SPEED * i32::from(inputs.speed_sp) / 100).abs() <= 1;
        if next.pzd[0] & INPUT_BITS != bits || !is_right_speed || !inputs.ctrl.starts_with(&next.pzd[2..]) {
            return drives.talk.fail(rules::CONTROL, format!("it sent the process data {:04X?}", next.pzd));
        }
        Ok(())
    }
}
