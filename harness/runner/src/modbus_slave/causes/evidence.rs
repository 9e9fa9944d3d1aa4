//! One pass over the cases: a clue for each finding, and what has passed.

use mbspec_profile::Profile;
use mbspec_record::Finding;
use mbspec_record::explain::FindingAt;
use mbspec_suites::{Outcome, Shape};
use mbspec_wire::{ExceptionCode, Framing, Function, pdu};

use super::condition::Passes;
use super::damage::{Damage, WrongValues, needs_several};
use super::request::{Due, Request};
use crate::modbus_slave::Judging;
use crate::modbus_slave::judge::{Answer, Kind, Symptom, answer, hear};
use crate::modbus_slave::record::{CaseRecord, Exchange, Observed, Purpose};

/// What one finding says about its cause.
#[derive(Debug, Clone)]
pub(super) struct Clue {
    pub(super) at: FindingAt,
    pub(super) symptom: Symptom,
    /// The one that went wrong. For wrong values it is the write that they come from, if there is one.
    pub(super) request: Request,
    /// For wrong values, with the read that has shown them.
    pub(super) values: Option<(WrongValues, Request)>,
    /// The steps before it, where the reply is a count of what they did.
    pub(super) counted: Vec<Request>,
    /// The requests that were sent to narrow it down, and failed too.
    pub(super) narrowed: Vec<Request>,
    pub(super) passed_when_repeated: bool,
    /// What it was answered with, if with an exception.
    pub(super) exception: Option<ExceptionCode>,
    /// Of FC 08.
    pub(super) sub_function: Option<u16>,
    pub(super) message: String,
    /// The bytes of its case up to here.
    pub(super) size: usize,
}

impl Clue {
    pub(super) fn damage(&self) -> &[Damage] {
        self.values.as_ref().map_or(&[], |(values, _)| &values.damage)
    }

    pub(super) fn read(&self) -> Option<&Request> {
        self.values.as_ref().map(|(_, read)| read)
    }

    /// The write that wrong values come from, if it was to be carried out.
    pub(super) fn good_write(&self) -> Option<&Request> {
        let (values, _) = self.values.as_ref()?;
        (values.write.is_some() && self.request.sort.is_good()).then_some(&self.request)
    }
}

fn exception_in(framing: Framing, exchange: &Exchange) -> Option<ExceptionCode> {
    match hear(framing, &exchange.sent, &exchange.received).frame?.pdu[..] {
        [function, code] if Function(function).is_exception() => Some(ExceptionCode(code)),
        _ => None,
    }
}

pub(super) struct Evidence<'p> {
    pub(super) profile: &'p Profile,
    judging: Judging,
    pub(super) clues: Vec<Clue>,
    pub(super) passes: Passes,
    cases: usize,
}

impl<'p> Evidence<'p> {
    pub(super) fn new(profile: &'p Profile) -> Self {
        Self { profile, judging: Judging::new(profile), clues: Vec::new(), passes: Passes::default(), cases: 0 }
    }

    pub(super) fn add(&mut self, case: &CaseRecord, observed: Option<&Observed>) {
        let number = self.cases;
        self.cases += 1;
        if observed.is_some_and(|observed| observed.habits().is_some()) {
            return;
        }
        let requests = Request::all_of(self.profile, &case.exchanges);
        let mut suspects = Vec::new();
        for (index, finding) in case.findings.iter().enumerate() {
            let Some(mut clue) = self.clue(case, finding, &requests, FindingAt::new(number, index)) else { continue };
            if matches!(observed, Some(Observed::Hang(hang)) if index == 0 && hang.exchange == finding.exchange) {
                (clue.symptom, clue.message) = (Symptom::Hang, finding.message.clone());
            }
            if !finding.of_line {
                self.add_narrowing(case, &mut clue);
            }
            if !finding.in_upkeep && !finding.of_line {
                suspects.push(finding.exchange);
                suspects.extend(clue.values.as_ref().and_then(|(values, _)| values.write));
            }
            self.clues.push(clue);
        }
        // A case has each kind of finding once, so what follows its first may have gone wrong too.
        let sound = suspects.iter().copied().min().unwrap_or(if case.reason.is_none() { requests.len() } else { 0 });
        for request in requests.iter().take(sound).filter(|request| !request.is_for_a_twin) {
            self.passes.add(self.profile, request);
        }
    }

    fn clue(&self, case: &CaseRecord, finding: &Finding, requests: &[Request], at: FindingAt) -> Option<Clue> {
        let exchange = case.exchange_of(finding)?;
        let (exchanges, mut request) = if finding.in_upkeep {
            (std::slice::from_ref(exchange), Request::of(self.profile, exchange, None))
        } else {
            (&case.exchanges[..=finding.exchange], requests[finding.exchange])
        };
        let mut judge = self.judging.judge();
        let deviations = exchanges.iter().map(|exchange| judge.step(exchange)).last()?;
        let deviation = deviations.iter().rfind(|deviation| !finding.of_line || deviation.kind == Kind::Zeros);
        // Without one it is a hang, or a read of the backup that no habit allows.
        let mut symptom = deviation.map_or(Symptom::WrongValues, |deviation| deviation.symptom);

        if symptom == Symptom::Served
            && let Some(deviation) = deviation
        {
            // To serve a function that the profile leaves out breaks another rule than to mishandle it.
            request.sort.rule = deviation.blame.0;
        }

        // A soak run records only its last few requests, which need not include the write that is at fault.
        let history = if case.suite() == "soak" { std::slice::from_ref(exchange) } else { exchanges };
        let mut values = None;
        if symptom == Symptom::WrongValues
            && let Some((table, read)) = judge.values_of(exchange)
            && let Some(mut wrong) = WrongValues::of(self.profile.framing, history, table, &read)
        {
            let read = request;
            request = wrong.write.and_then(|write| requests.get(write).copied()).unwrap_or(read);
            if !request.sort.is_good() && wrong.is_within_the_write {
                symptom = Symptom::Stored;
            }
            wrong.damage.retain(|&damage| !needs_several(damage, request.function()));
            values = Some((wrong, read));
        }
        if matches!(exchange.expect.accept.first(), Some(Outcome::Shape(Shape::OtherThan(_))))
            && symptom == Symptom::Implausible
            && let Some(&refused) = requests.iter().take(exchanges.len()).rfind(|request| request.function().writes())
        {
            (symptom, request) = (Symptom::Stored, refused);
        }
        let is_a_count = matches!(symptom, Symptom::Implausible | Symptom::WrongEvents);
        let sent = self.profile.framing.peek(&exchange.sent).filter(|_| request.function() == Function::DIAGNOSTICS);
        Some(Clue {
            at,
            symptom,
            request,
            values,
            counted: if is_a_count { requests[..exchanges.len() - 1].to_vec() } else { Vec::new() },
            narrowed: Vec::new(),
            passed_when_repeated: false,
            exception: exception_in(self.profile.framing, exchange),
            sub_function: sent.and_then(|sent| pdu::word(&sent.pdu, 1)),
            message: deviation.map_or(&finding.message, |deviation| &deviation.message).clone(),
            size: exchanges.iter().map(|exchange| exchange.sent.len() + exchange.received.len()).sum(),
        })
    }

    /// Takes in the requests that the run sent after `clue` to find where it begins.
    fn add_narrowing(&mut self, case: &CaseRecord, clue: &mut Clue) {
        if !matches!(
            clue.symptom,
            Symptom::Refused(_) | Symptom::NoAnswer | Symptom::Closed | Symptom::Late | Symptom::Garbled
        ) {
            return;
        }
        let is_narrowing = |exchange: &&Exchange| exchange.purpose == Some(Purpose::Probe);
        for exchange in case.upkeep.iter().filter(is_narrowing) {
            let request = Request::of(self.profile, exchange, None);
            if request.function() != clue.request.function() || request.sort.due != Due::Service {
                continue;
            }
            if self.judging.judge().step(exchange).is_empty() {
                clue.passed_when_repeated |= request.addresses == clue.request.addresses;
                self.passes.add(self.profile, &request);
            } else if answer(self.profile.framing, exchange) != Answer::Busy {
                clue.narrowed.push(request);
            }
        }
    }
}
